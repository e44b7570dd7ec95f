"""Plots for a series of counts. Each takes and returns an `ax`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from demography.display.risk import mark_whole_years
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes
from demography.estimation.counts.density_fit import NAMES, DensityFit
from demography.estimation.counts.series import Counts
from demography.results import drawing_of
from demography.viability.diffusion import DiffusionRisk


@drawing_of(Counts)
def plot_counts(series: Counts, *, ax: Axes | None = None) -> Axes:
    ax, years, counts = axes(ax), series.years, series.counts
    gaps = np.flatnonzero(series.intervals > 1.5) + 1
    ax.plot(years, counts, ":", color=BLUE, linewidth=1)
    ax.plot(np.insert(years, gaps, np.nan), np.insert(counts, gaps, np.nan), "o-", color=BLUE, markersize=4)
    if series.cv is not None:
        ax.vlines(years, counts * (1 - series.cv), counts * (1 + series.cv), color=BLUE, linewidth=0.8)
    if series.zero_years:
        ax.plot(series.zero_years, np.zeros(len(series.zero_years)), "x", color=VERMILION, clip_on=False)
    mark_whole_years(ax)
    ax.set(xlabel="Year", ylabel="Count", ylim=(0, None))
    return ax


@drawing_of(DiffusionRisk)
def plot_diffusion_risk(risk: DiffusionRisk, *, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.fill_between(range(risk.years + 1), risk.lower, risk.upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(risk.by_year, color=BLUE, clip_on=False, zorder=3)
    mark_whole_years(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Years after the last count", ylabel=f"Chance of {risk.event}", xlim=(0, risk.years), ylim=(0, 1))
    return ax


@drawing_of(DensityFit)
def plot_crowding(crowding: DensityFit, *, ax: Axes | None = None) -> Axes:
    ax, sizes = axes(ax), np.linspace(crowding.sizes.min(), crowding.sizes.max(), 200)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=1)
    ax.plot(crowding.sizes, np.exp(crowding.changes), "o", color=GREY, markersize=4)
    for (form, model), colour, dashes in zip(crowding.models.items(), PALETTE, ("-", "-", "--", "-"), strict=False):
        ax.plot(sizes, model.next_size(sizes) / sizes, dashes, color=colour, label=NAMES[form])
    ax.set(xlabel="Count", ylabel="Next year's count / this year's")
    ax.margins(y=0.2)
    ax.legend(loc="upper right", ncols=2)
    return ax
