"""Plots of stochastic growth. Each takes and returns an `ax`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from demography import checks, findings
from demography.analysis.small_noise import SmallNoise
from demography.analysis.stochastic_growth import StochasticGrowth
from demography.analysis.stochastic_sensitivity import MEASURES, StochasticSensitivity
from demography.display.by_state import plot_surface
from demography.display.plots import plot_matrix, plot_ranked
from demography.display.style import BLUE, GREY, VERMILION, axes
from demography.display.text import plot_text
from demography.results import drawing_of


def plot_approximation(
    values: ArrayLike,
    simulated: Sequence[StochasticGrowth],
    approximated: Sequence[SmallNoise],
    *,
    xlabel: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw the simulated log λs at each of `values`, beside its approximation and the mean matrix's growth rate."""
    x = checks.array("values", values)
    if not x.shape == (len(simulated),) == (len(approximated),):
        raise ValueError("values, simulated and approximated differ in length. Give one of each for every point.")
    if any(growth.hits_zero for growth in simulated):
        findings.warn(
            "points left out", "The plot leaves out the points where the population hits zero, and log λs is -inf."
        )
    ax = axes(ax)
    ax.plot(x, [result.mean_term for result in approximated], color=GREY, linestyle="--", label="mean matrix")
    rough, error = np.array([(result.log_rate, result.standard_error["log_rate"]) for result in approximated]).T
    ax.plot(x, rough, color=VERMILION, label="approximation" + (", ± 2 standard errors" if error.any() else ""))
    ax.fill_between(x, rough - 2 * error, rough + 2 * error, color=VERMILION, alpha=0.2, linewidth=0)
    rates = np.array([[np.nan] * 3 if one.hits_zero else [one.log_rate, *one.interval] for one in simulated]).T
    errors = np.abs(rates[1:] - rates[0])
    ax.errorbar(x, rates[0], errors, fmt="o", color=BLUE, markersize=4, label="simulation, with 95% interval")
    ax.set(xlabel=plot_text(xlabel), ylabel="Log growth rate, per year")
    ax.legend()
    return ax


@drawing_of(StochasticSensitivity)
def plot_stochastic_sensitivity(
    result: StochasticSensitivity,
    measure: str = "elasticity",
    *,
    size: str = "Size",
    source: str | None = None,
    target: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one of the four measures: as a surface over size for an IPM, or as a heat map of a matrix's entries."""
    values, model = getattr(result, checks.choice("measure", measure, MEASURES)), result.environment.typical_model
    if result.states.has_mesh or source or target:
        return plot_surface(model, values, measure, size=size, pair=(source, target), linear=True, ax=ax)
    return plot_matrix(values, result.states.labels, label=measure.replace("_to_", " to the ").capitalize(), ax=ax)


@drawing_of(SmallNoise)
def plot_small_noise(result: SmallNoise, *, ax: Axes | None = None) -> Axes:
    """Draw what each term of the small-noise approximation adds to log λs."""
    return plot_ranked(result.table()["value"].iloc[:3].to_dict(), xlabel="Contribution to log λs", ax=ax)
