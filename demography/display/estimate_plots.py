"""Plots of what is estimated from data: λ, fitted vital rates, and counts. Each takes and returns an `ax`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from demography import checks
from demography.checks import Array
from demography.display.plots import label_categories
from demography.display.risk import mark_whole_years
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes
from demography.display.text import plot_text
from demography.estimation.bootstrap import Bootstrap
from demography.estimation.comparison import Comparison
from demography.estimation.counts.density_fit import NAMES, DensityFit
from demography.estimation.counts.series import Counts
from demography.estimation.sizes.elasticities import WORDS, RateElasticities
from demography.estimation.sizes.fit import SizeFit
from demography.estimation.sizes.goodness_of_fit import normal_scores, size_bins
from demography.estimation.sizes.observations import FAMILIES, label
from demography.estimation.sizes.variation import CovariateModels, YearlyModels
from demography.io.study import Study
from demography.results import drawing_of
from demography.simulation.models.size_functions import Covariates

MOST_LABELS = 40  # years or groups, along an axis
MOST_POINTS = 3_000
RATES = ("survival", "growth", "reproduction", "offspring", "recruit", "dormancy")


@drawing_of(Bootstrap)
def plot_resamples(result: Bootstrap, *, ax: Axes | None = None) -> Axes:
    """Draw a histogram of λ in the bootstrap's resamples, with the estimate and its 95% interval."""
    ax = axes(ax)
    ax.hist(result.samples(), bins=25, color="0.8")
    ax.axvline(result.estimate(), color=BLUE, label="estimate")
    ax.axvspan(*result.interval(), color=BLUE, alpha=0.1, label="95% interval")
    ax.set(xlabel="Growth rate λ", ylabel="Resamples")
    _legend_above(ax)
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
    if len(years) <= MOST_LABELS:
        label_categories(ax, years)
    ax.set(xlabel="Year" if len(years) <= MOST_LABELS else "Years, in order", ylabel="Growth rate λ")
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
    if len(table) <= MOST_LABELS:
        ax.set_yticks(places, map(plot_text, table.index))
    else:
        ax.set(ylabel="Groups, in order", yticks=[])
    ax.set(xlabel="Growth rate in a year", ylim=(len(table) - 0.5, -0.5))
    _legend_above(ax, 3)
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


def _legend_above(ax: Axes, columns: int = 2) -> None:
    ax.legend(ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))


@drawing_of(SizeFit)
def plot_size_fit(fit: SizeFit, rate: str | None, *, ax: Any) -> Any:
    """Draw one `rate`; or all of them, or the "residuals", or the "sizes"."""
    overviews = {None: plot_fits, "residuals": plot_residuals, "sizes": plot_sizes}
    return overviews[rate](fit, ax=ax) if rate in overviews else plot_fit(fit, str(rate), ax=ax)


def _shown(fit: SizeFit) -> list[str]:
    """The rates that have observations to draw."""
    return [rate for rate in RATES if np.isfinite(fit.observations.responses.get(rate, np.nan)).any()]


def _grid(ax: Any, needed: int) -> tuple[Any, list[Axes]]:
    """The given or a new 2 × 3 grid of axes, and the same as a list. Those beyond the `needed` are turned off."""
    ax = axes(ax, nrows=2, ncols=3, figsize=(9.6, 5.8))
    panels = list(np.ravel(ax))
    if len(panels) < needed:
        raise ValueError(f"All the rates need a 2 × 3 grid of axes. For one, name it: {', '.join(RATES)}.")
    for panel in panels[needed:]:
        panel.axis("off")
    return ax, panels


def _binned(size: Array, values: Array) -> tuple[Array, Array, Array]:
    """The mean size, the mean value and the number of rows in each class of size."""
    bins = np.searchsorted(size_bins(size), size)
    counts = np.bincount(bins)
    return np.bincount(bins, size) / counts, np.bincount(bins, values) / counts, counts


def plot_fit(fit: SizeFit, rate: str, *, ax: Axes | None = None) -> Axes:
    """Draw one rate: its observations in grey, their means in up to ten equal groups, and the fitted curve."""
    ax, records, rates = axes(ax), fit.records.of(rate), fit.rates
    size, response = fit.observations.rows(checks.choice("rate", rate, _shown(fit)))
    name = plot_text(records.size_label)
    if rate == "recruit":
        margin = 1.5 * response.std() or 1
        grid = np.linspace(max(response.min() - margin, fit.mesh.lower), response.max() + margin, 200)
        ax.hist(response, bins="sturges", density=True, color=GREY, alpha=0.35)
        ax.plot(grid, rates.distribution(rate)(grid, fit.mesh.nodes[0]), color=BLUE)
        ax.set(title="Size of recruits", xlabel=name, ylabel="Density")
        return ax
    grid = np.linspace(size.min(), size.max(), 200)
    ax.plot(
        size, response, ".", color=GREY, alpha=0.3, markeredgewidth=0, markersize=2 if len(size) > MOST_POINTS else 6
    )
    ax.plot(grid, rates.at(rate, grid), color=BLUE)
    ax.plot(*_binned(size, response)[:2], "o", color=VERMILION, markersize=4)
    if rate == "growth":
        sizes = np.linspace(fit.mesh.lower, fit.mesh.upper, 400)
        passed = rates.distribution(rate).at(rate, grid, Covariates()).cdf(sizes[:, None])
        band = np.array([np.interp([0.025, 0.975], column, sizes) for column in passed.T])
        ax.fill_between(grid, *band.T, color=BLUE, alpha=0.12, linewidth=0)
        ax.plot(grid, grid, ":", color="black", linewidth=1)
    cycle, counted = rates.cycle, plot_text(records.columns.get("offspring", ""))
    is_share = rate == "offspring" and records.is_shared_by_size
    ylabels = {
        "survival": "Chance, if it does not flower"
        if cycle.is_fatal and not cycle.survivors_breed
        else "Chance of surviving",
        "growth": f"Next {name}",
        "reproduction": "Chance, if it survives" if cycle.survivors_breed else "Chance of reproducing",
        "offspring": f"In proportion to {counted}" if is_share else counted,
        "dormancy": "Chance, if it survives",
    }
    ax.set(title="Assumed share of recruits" if is_share else rate.capitalize(), xlabel=name, ylabel=ylabels[rate])
    return ax


def plot_fits(fit: SizeFit, *, ax: Any = None) -> Any:
    """Draw every rate, on an array of six axes. The last holds the legend, if it is free."""
    rates = _shown(fit)
    ax, panels = _grid(ax, len(rates))
    for panel, rate in zip(panels, rates, strict=False):
        plot_fit(fit, rate, ax=panel)
    keys = [
        Line2D([], [], linestyle="", marker=".", color=GREY, label="observed"),
        Line2D([], [], color=BLUE, label="fitted"),
        Line2D([], [], linestyle="", marker="o", markersize=4, color=VERMILION, label="means by size"),
    ]
    is_free = len(rates) < len(panels)
    panels[-1].legend(handles=keys, loc="center" if is_free else "center right", frameon=not is_free)
    return ax


def plot_residuals(fit: SizeFit, *, ax: Any = None) -> Any:
    """Draw the mean residuals by size, in standard errors, and the spread and shape of growth. It needs six axes."""
    from scipy.special import ndtri

    size, following = fit.observations.rows("growth")
    scores = normal_scores(fit.rates, "growth", size, following)
    residuals: dict[str, Any] = {"growth": (size, scores, 1.0), "spread of growth": (size, scores**2 - 1, 2.0)}
    for rate in ("survival", "reproduction", "offspring"):
        if rate in _shown(fit) and not (rate == "offspring" and fit.records.of(rate).is_shared_by_size):
            size, response = fit.observations.rows(rate)
            fitted = fit.rates.at(rate, size)
            residuals[rate] = (size, response - fitted, FAMILIES[rate].variance(fitted))
    ax, panels = _grid(ax, len(residuals) + 1)
    for panel, (name, (size, left, variance)) in zip([*panels[:2], *panels[3:]], residuals.items(), strict=False):
        centres, means, counts = _binned(size, left)
        spread = np.maximum(_binned(size, left**2)[1], _binned(size, variance * np.ones(len(size)))[1])
        panel.axhspan(-2, 2, color=BLUE, alpha=0.12, linewidth=0)
        panel.axhline(0, color=BLUE)
        panel.plot(centres, means / np.sqrt(np.maximum(spread, 1e-12) / counts), "o", color=VERMILION, markersize=4)
        panel.set(
            title=name.capitalize(), xlabel=plot_text(fit.records.size_label), ylabel="Residual (standard errors)"
        )
        panel.set_ylim(min(-3.5, panel.get_ylim()[0]), max(3.5, panel.get_ylim()[1]))
    chances = (np.arange(min(len(scores), 200)) + 0.5) / min(len(scores), 200)
    panels[2].axline((0, 0), slope=1, color=BLUE)
    panels[2].plot(ndtri(chances), np.quantile(scores, chances), ".", color=VERMILION, markersize=3)
    panels[2].set(title="Shape of growth", xlabel="Fitted quantile, as a normal score", ylabel="Observed quantile")
    return ax


def plot_sizes(fit: SizeFit, *, ax: Axes | None = None) -> Axes:
    """The model's stable distribution over the sizes seen at the second census."""
    ax, sizes = axes(ax), fit.records.next_size
    if "growth" in fit.records.apart:
        sizes = fit.records.of("survival").size  # the census may have measured nobody twice
    density = fit.model.stable_density[: len(fit.mesh)]
    ax.hist(sizes[np.isfinite(sizes)], bins=25, density=True, color="0.8", label="observed")
    ax.plot(fit.mesh.nodes, density / (density @ fit.mesh.weights), color=BLUE, label="stable distribution")
    ax.set(xlabel=plot_text(fit.records.size_label), ylabel="Density")
    _legend_above(ax)
    return ax


@drawing_of(RateElasticities)
def plot_elasticities(result: RateElasticities, *, ax: Axes | None = None) -> Axes:
    """Draw the elasticity to each main rate over size. One that would lie on top of another is left out."""
    ax, table = axes(ax), result.by_size()
    for rate in ("survival", "growth", "offspring", "reproduction", "dormancy"):
        is_twin = rate == "reproduction" and np.allclose(result.values.get(rate, 0), result.values["offspring"])
        if WORDS[rate] in table and not is_twin:
            ax.plot(table.index, table[WORDS[rate]], label=label(rate).replace("growth", "next size"))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel=plot_text(result.records.size_label), ylabel=f"Elasticity of {result.symbol}, per unit of size")
    _legend_above(ax, 3)
    return ax


@drawing_of(CovariateModels)
def plot_covariate(result: CovariateModels, *, ax: Axes | None = None) -> Axes:
    """Draw λ against the covariate, with a point for each year's own model."""
    ax, records = axes(ax), result.records
    ax.plot(result.values, result.growth_rates, color=BLUE, label="fitted with the covariate")
    if result.yearly is not None:
        means = pd.Series(records.covariate).groupby(records.year).mean()[list(result.yearly.models)]
        ax.plot(means, result.yearly.growth_rates, "o", color=VERMILION, label="each year, fitted without it")
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set(xlabel=plot_text(result.name), ylabel="Growth rate λ")
    _legend_above(ax)
    return ax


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
