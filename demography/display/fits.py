"""Fitted models drawn over their data. Each takes and returns an `ax`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array
from demography.display.plots import label_categories
from demography.display.style import BLUE, GREY, STYLE, VERMILION, axes
from demography.display.text import plot_text
from demography.estimation.bootstrap import Bootstrap
from demography.estimation.sizes.fit import SizeFit
from demography.estimation.sizes.variation import CovariateModels

MOST_POINTS = 3_000
MOST_GROUPS_NAMED = 40
MOST_YEARS_NAMED = 40


def plot_fit(fit: SizeFit, rate: str, *, ax: Axes | None = None) -> Axes:
    """One of `fit.regressions`: the observations in grey, the means of ten equal groups, and the fitted curve."""
    ax, records, rates = axes(ax), fit.records, fit.rates
    response = records.response(checks.choice("rate", rate, fit.regressions))
    size, response = records.size[np.isfinite(response)], response[np.isfinite(response)]
    label = plot_text(records.size_label)
    if rate == "recruit":
        mean, sd = rates.parameters["recruit_intercept"], rates.parameters["recruit_sd"]
        grid = mean + sd * np.linspace(-3.5, 3.5, 200)
        ax.hist(response, bins="sturges", density=True, color=GREY, alpha=0.35)
        ax.plot(grid, np.exp(-0.5 * ((grid - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi)), color=BLUE)
        ax.set(title="Size of recruits", xlabel=label, ylabel="Density")
        return ax
    grid = np.linspace(size.min(), size.max(), 200)
    curve = getattr(rates, rate)(grid)
    many = len(size) > MOST_POINTS
    ax.plot(size, response, "," if many else ".", color=GREY, alpha=0.3, markeredgewidth=0, label="observed")
    ax.plot(grid, curve, color=BLUE, label="fitted")
    ax.plot(*_group_means(size, response), "o", color=VERMILION, markersize=4, label="means by size")
    if rate == "growth":
        spread = 1.96 * rates.parameters["growth_sd"]
        ax.fill_between(grid, curve - spread, curve + spread, color=BLUE, alpha=0.12, linewidth=0)
        ax.plot(grid, grid, ":", color="black", linewidth=1)
    ylabels = {
        "survival": "Chance of surviving",
        "growth": f"Next {label}",
        "reproduction": "Chance of reproducing",
        "offspring": plot_text(records.columns.get("offspring", "")),
    }
    ax.set(title=rate.capitalize(), xlabel=label, ylabel=ylabels[rate])
    return ax


def _group_means(size: Array, response: Array) -> Array:
    groups = np.array_split(np.argsort(size, kind="stable"), min(10, len(size) // 5))
    return np.array([(size[group].mean(), response[group].mean()) for group in groups]).T


def plot_fits(fit: SizeFit, *, ax: Any = None) -> Any:
    """Every regression, on an array of at least six axes. The last holds the legend."""
    if ax is None:
        from matplotlib import pyplot

        with pyplot.rc_context(STYLE):
            ax = pyplot.subplots(2, 3, figsize=(9.6, 5.8), layout="constrained")[1]
    panels = list(np.ravel(ax))
    if len(panels) <= len(fit.regressions):
        raise ValueError(f"All the rates need a 2 × 3 grid of axes. For one, name it: {', '.join(fit.regressions)}.")
    for panel, rate in zip(panels, fit.regressions, strict=False):
        plot_fit(fit, rate, ax=panel)
    for panel in panels[len(fit.regressions) :]:
        panel.axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center")
    return ax


def plot_sizes(fit: SizeFit, *, ax: Axes | None = None) -> Axes:
    """The model's stable distribution over the sizes seen at the second census."""
    ax, sizes = axes(ax), fit.records.next_size
    ax.hist(sizes[np.isfinite(sizes)], bins=25, density=True, color="0.8", label="observed")
    ax.plot(fit.mesh.nodes, fit.model.stable_density, color=BLUE, label="stable distribution")
    ax.set(xlabel=plot_text(fit.records.size_label), ylabel="Density")
    _legend_above(ax)
    return ax


def plot_resamples(result: Bootstrap, *, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.hist(result.samples(), bins=25, color="0.8")
    ax.axvline(result.estimate(), color=BLUE, label="estimate")
    ax.axvspan(*result.interval(), color=BLUE, alpha=0.1, label="95% interval")
    ax.set(xlabel="Growth rate λ", ylabel="Resamples")
    _legend_above(ax)
    return ax


def plot_yearly_growth(years: Sequence[str], growth_rates: ArrayLike, *, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    ax.plot(np.asarray(growth_rates), "o", color=BLUE)
    ax.axhline(1, color=GREY, linestyle=":")
    if len(years) <= MOST_YEARS_NAMED:
        label_categories(ax, years)
    ax.set(xlabel="Year" if len(years) <= MOST_YEARS_NAMED else "Years, in order", ylabel="Growth rate λ")
    return ax


def plot_groups(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """From a `Comparison`'s table: a line for each group, the first at the top."""
    ax, places, table = axes(ax), np.arange(len(table)), table.astype(float)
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
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def plot_covariate(result: CovariateModels, *, ax: Axes | None = None) -> Axes:
    ax, records = axes(ax), result.records
    ax.plot(result.values, result.growth_rates, color=BLUE, label="fitted with the covariate")
    if result.yearly is not None:
        means = [_known_mean(records.covariate[records.year == year]) for year in result.yearly.models]
        ax.plot(means, result.yearly.growth_rates, "o", color=VERMILION, label="each year, fitted without it")
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set(xlabel=plot_text(result.name), ylabel="Growth rate λ")
    _legend_above(ax)
    return ax


def _known_mean(values: Array) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


def _legend_above(ax: Axes) -> None:
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
