"""Plots of a population that is known only by its total: counts, and unstructured models."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from demography import checks
from demography.display.risk import mark_whole_years
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes
from demography.display.text import plot_text
from demography.estimation.counts.density_fit import NAMES, DensityFit
from demography.estimation.counts.series import Counts
from demography.models.unstructured import UnstructuredModel
from demography.results import drawing_of
from demography.viability.diffusion import DiffusionRisk


@drawing_of(Counts)
def plot_counts(series: Counts, *, ax: Axes | None = None) -> Axes:
    """Draw the counts by year. The line is dotted across missed years, and a cross marks a count of zero."""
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
    """Draw the risk by year from the diffusion approximation, with its confidence band."""
    ax = axes(ax)
    ax.fill_between(range(risk.years + 1), risk.lower, risk.upper, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(risk.by_year, color=BLUE, clip_on=False, zorder=3)
    mark_whole_years(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(xlabel="Years after the last count", ylabel=f"Chance of {risk.event}", xlim=(0, risk.years), ylim=(0, 1))
    return ax


@drawing_of(DensityFit)
def plot_density_dependence(fit: DensityFit, *, ax: Axes | None = None) -> Axes:
    """Draw each year's growth against its count, with a curve for each form of density dependence."""
    ax, sizes = axes(ax), np.linspace(fit.sizes.min(), fit.sizes.max(), 200)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=1)
    ax.plot(fit.sizes, np.exp(fit.changes), "o", color=GREY, markersize=4)
    for (form, model), colour, dashes in zip(fit.models.items(), PALETTE, ("-", "-", "--", "-"), strict=False):
        ax.plot(sizes, model.next_size(sizes) / sizes, dashes, color=colour, label=NAMES[form])
    ax.set(xlabel="Count", ylabel="Next year's count / this year's")
    ax.margins(y=0.2)
    ax.legend(loc="upper right", ncols=2)
    return ax


@drawing_of(UnstructuredModel)
def plot_replacement(
    model: UnstructuredModel,
    *,
    largest: float | None = None,
    initial: float | None = None,
    years: int = 30,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw next year's size against this year's, up to `largest`, with the line on which they are equal.

    With `initial`, it also traces the path from that size for `years`, as a cobweb.
    """
    path = None
    if initial is not None:
        if model.lag or model.order:
            raise ValueError(
                "With a lag or a changing R, a population does not follow one replacement curve. Leave out initial."
            )
        path = model.project(initial, years)
    if largest is None:
        largest = 2.5 * (model.capacity or max(model.allee, 40))
        largest = largest if path is None else max(largest, 1.05 * path.max())
    sizes = np.linspace(0, checks.number("largest", largest, 0, strict=True), 501)
    ax = axes(ax)
    if not ax.lines:
        ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1)
    ax.plot(sizes, model.next_size(sizes), label=plot_text(label), color=None if path is None else BLUE)
    if path is not None:
        corners = np.repeat(path, 2)
        ax.plot(corners[:-1], [0, *corners[2:]], color=VERMILION, linewidth=0.7)
    ax.set(xlim=(0, largest), xlabel="Individuals this year", ylabel="Individuals next year")
    ax.set_ylim(0, 1.05 * max(np.max(line.get_ydata()) for line in ax.lines))
    if label:
        ax.legend()
    return ax
