"""Plots of estimates of λ, with their errors. Each takes and returns an `ax`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from demography.display.plots import label_categories
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes
from demography.display.text import plot_text
from demography.estimation.bootstrap import Bootstrap
from demography.estimation.comparison import Comparison
from demography.estimation.sizes.variation import YearlyModels
from demography.io.study import Study
from demography.results import drawing_of

MOST_GROUPS_NAMED = 40
MOST_YEARS_NAMED = 40


@drawing_of(Bootstrap)
def plot_resamples(result: Bootstrap, *, ax: Axes | None = None) -> Axes:
    """Draw a histogram of λ in the bootstrap's resamples, with the estimate and its 95% interval."""
    ax = axes(ax)
    ax.hist(result.samples(), bins=25, color="0.8")
    ax.axvline(result.estimate(), color=BLUE, label="estimate")
    ax.axvspan(*result.interval(), color=BLUE, alpha=0.1, label="95% interval")
    ax.set(xlabel="Growth rate λ", ylabel="Resamples")
    legend_above(ax)
    return ax


@drawing_of(Study)
@drawing_of(YearlyModels)
def plot_yearly_growth(result: Study | YearlyModels, *, ax: Axes | None = None) -> Axes:
    """Draw λ for each year's model, with its interval if it has one."""
    ax, years = axes(ax), list(result.models)
    if isinstance(result, YearlyModels) and result.intervals is not None:
        ax.vlines(range(len(years)), *result.intervals.T, color=BLUE)
    ax.plot([model.growth_rate for model in result.models.values()], "o", color=BLUE)
    ax.axhline(1, color=GREY, linestyle=":")
    if len(years) <= MOST_YEARS_NAMED:
        label_categories(ax, years)
    ax.set(xlabel="Year" if len(years) <= MOST_YEARS_NAMED else "Years, in order", ylabel="Growth rate λ")
    return ax


@drawing_of(Comparison)
def plot_groups(comparison: Comparison, covariate: str = "", *, ax: Axes | None = None) -> Axes:
    """Draw each group's growth rate on a line of its own, the first at the top; or against the `covariate`."""
    if covariate:
        return _plot_groups_along(comparison.results, covariate, ax=ax)
    table = comparison.table().astype(float)
    ax, places = axes(ax), np.arange(len(table))
    if "95% lower" in table:
        ax.hlines(places, table["95% lower"], table["95% upper"], color=BLUE, label="95% interval of λ")
    ax.plot(table["λ"], places, "o", color=BLUE, label="λ")
    if "λs" in table:
        ax.plot(table["λs"], places, "x", color=VERMILION, label="λs")
    ax.axvline(1, color=GREY, linestyle=":")
    if len(table) <= MOST_GROUPS_NAMED:
        ax.set_yticks(places, map(plot_text, table.index))
    else:
        ax.set(ylabel="Groups, in order", yticks=[])
    ax.set(xlabel="Growth rate in a year", ylim=(len(table) - 0.5, -0.5))
    legend_above(ax, 3)
    return ax


def _plot_groups_along(results: Mapping[str, Mapping[str, Any]], covariate: str, *, ax: Axes | None = None) -> Axes:
    """Draw a curve of λ against the covariate, for each group whose results have one."""
    ax, curves = axes(ax), {name: own for name, own in results.items() if "covariate" in own}
    lines = [ax.plot(own["covariate"], own["growth_rate_by_covariate"])[0] for own in curves.values()]
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set(xlabel=plot_text(covariate), ylabel="Growth rate in a year")
    if len(curves) <= len(PALETTE):  # past that, the colours repeat
        ax.legend(lines, list(map(plot_text, curves)), loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def legend_above(ax: Axes, columns: int = 2) -> None:
    ax.legend(ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))
