"""Fitted vital rates drawn over the data."""

import numpy as np
from matplotlib.axes import Axes

from demography import checks
from demography.checks import Array
from demography.display.style import BLUE, GREY, VERMILION, axes
from demography.display.text import plot_text
from demography.estimation.size_fits import SizeFit

MOST_POINTS = 3_000


def plot_fit(fit: SizeFit, rate: str, *, ax: Axes | None = None) -> Axes:
    """One of `fit.regressions`: the observations in grey, the means of ten equal groups, and the fitted curve."""
    ax, records, rates = axes(ax), fit.records, fit.rates
    response = fit._responses[checks.choice("rate", rate, fit.regressions)]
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
    ax.plot(*_group_means(size, response), "o", color=VERMILION, markersize=4, label="group means")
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
