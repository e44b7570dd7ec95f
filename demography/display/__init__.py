"""Plots and sliders. Importing this package also registers the drawing behind each result's `plot` method."""

from demography.display import climate_plots, site_plots  # noqa: F401
from demography.display.estimate_plots import plot_fit
from demography.display.ipm_plots import plot_cohort, plot_eviction, plot_kernel
from demography.display.model_plots import (
    plot_approximation,
    plot_life_cycle,
    plot_replacement,
    plot_stochastic_sensitivity,
)
from demography.display.plots import plot_bars, plot_matrix
from demography.display.risk import (
    label_in_years,
    plot_final_sizes,
    plot_risk,
    plot_risk_sensitivity,
    plot_trajectories,
)
from demography.display.sliders import explore, menu, slider
from demography.display.style import PALETTE
from demography.display.text import plot_text

__all__ = [
    "PALETTE",
    "explore",
    "label_in_years",
    "menu",
    "plot_approximation",
    "plot_bars",
    "plot_cohort",
    "plot_eviction",
    "plot_final_sizes",
    "plot_fit",
    "plot_kernel",
    "plot_life_cycle",
    "plot_matrix",
    "plot_replacement",
    "plot_risk",
    "plot_risk_sensitivity",
    "plot_stochastic_sensitivity",
    "plot_text",
    "plot_trajectories",
    "slider",
]
