"""Plots of vital rates that follow the weather, and of what each scenario of the climate brings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from demography.display.plots import plot_bars
from demography.display.risk import mark_whole_years
from demography.display.style import BLUE, GREY, PALETTE, VERMILION, axes
from demography.display.text import plot_text
from demography.estimation.climate.fit import RATES, ClimateFit
from demography.estimation.climate.outlook import CohortSizes
from demography.estimation.climate.response import DriverResponse
from demography.estimation.climate.weather import CHANGED, OBSERVED
from demography.estimation.sizes.families import CHANCE, SIZE
from demography.estimation.sizes.observations import FAMILIES, label
from demography.results import drawing_of


def _panels(ax: Any, rows: int, columns: int) -> tuple[Any, Any]:
    """The given or a new grid of axes, and the same as an array of that shape."""
    ax = axes(ax, nrows=rows, ncols=columns, figsize=(1.2 + 2.8 * columns, 1.2 + 1.8 * rows))
    if np.size(ax) != rows * columns:
        raise ValueError(f"This plot needs a {rows} × {columns} grid of axes, but ax has {np.size(ax)}.")
    return ax, np.reshape(ax, (rows, columns))


def _share_scale(panels: Any) -> None:
    """Give a row of axes one vertical scale. This comes before any drawing, so that the scale holds all of it."""
    for panel in panels[1:]:
        panel.sharey(panels[0])


def _style(place: int) -> dict[str, Any]:
    """The colour and the dashes of the scenario in this place."""
    return {"color": PALETTE[place % len(PALETTE)], "linestyle": "--" if place >= len(PALETTE) else "-"}


@drawing_of(ClimateFit)
def plot_slopes(driven: ClimateFit, *, ax: Any = None) -> Any:
    """Draw each rate's yearly values against each driver, less the fitted effects of the other drivers."""
    ax, panels = _panels(ax, len(driven.slopes), len(driven.climate.drivers))
    anomalies = driven.seen - driven.seen.mean(axis=0)
    for row, (rate, values) in zip(panels, driven.yearly_values().items(), strict=True):
        _share_scale(row)
        effects = anomalies * [own["slope"] for own in driven.slopes[rate].values()]
        for place, (panel, own) in enumerate(zip(row, driven.slopes[rate].values(), strict=True)):
            weather, line = driven.seen[:, place], effects[:, place]
            panel.plot(weather, values - effects.sum(axis=1) + line, "o", color=VERMILION, markersize=3.5)
            order = weather.argsort()
            panel.plot(weather[order], line[order], "-" if own["is_clear"] else ":", color=BLUE)
            panel.locator_params(nbins=4)
        family = FAMILIES.get(RATES[rate])
        unit = "logit" if family is CHANCE else plot_text(driven.fit.records.size_label) if family is SIZE else "log"
        row[0].set_ylabel(f"{label(RATES[rate]).capitalize()},\n{unit}")
    for column, driver in zip(panels.T, driven.climate.drivers, strict=True):
        column[-1].set_xlabel(plot_text(driver.name))
        if len(column) > 2:  # a tall figure is read from its top
            column[0].set_title(plot_text(driver.name))
    return ax


@drawing_of(DriverResponse)
def plot_response(response: DriverResponse, quantity: str, *, ax: Any = None) -> Any:
    """Draw the "curves" of λ along the drivers, the parts of the "rates" in those, or λ in all the "years"."""
    if quantity == "years":
        return _plot_years(response, axes(ax))
    if quantity == "rates":
        parts = response.contributions
        ax = plot_bars(list(parts.index), dict(parts.items()), ylabel="Contribution to λ", ax=ax)
        ax.axhline(0, color=GREY, linewidth=0.8)
        return ax
    ax, (panels,) = _panels(ax, 1, len(response.climate.drivers))
    _share_scale(panels)
    for place, (name, curve) in enumerate(response.curves.groupby("driver", sort=False)):
        panel = panels[place]
        panel.fill_between(curve["value"], curve["95% lower"], curve["95% upper"], color=BLUE, alpha=0.15, linewidth=0)
        panel.plot(curve["value"], curve["λ"], color=BLUE)
        panel.plot(
            response.seen[:, place],
            0 * response.seen[:, place],
            "|",
            color=GREY,
            transform=panel.get_xaxis_transform(),
            markersize=12,
        )
        panel.axhline(1, color=GREY, linestyle=":")
        panel.set(xlabel=plot_text(name), ylabel="" if place else "Growth rate λ")
        panel.locator_params("x", nbins=4)
    return ax


def _plot_years(response: DriverResponse, ax: Axes) -> Axes:
    lines = {}
    for place, (name, own) in enumerate(response.by_year.groupby("scenario", sort=False)):
        # A line does not cross the years that the record lacks.
        rates = own.set_index("year")["λ"].reindex(range(own["year"].min(), own["year"].max() + 1))
        width = 0.7 if name == CHANGED else 1.2
        (lines[plot_text(name)],) = ax.plot(rates, marker=".", markersize=2, linewidth=width, **_style(place))
        if name == OBSERVED:
            studied = rates.reindex(response.study_years.astype(int))
            (lines["years of the study"],) = ax.plot(studied, "o", color="black", markersize=3, zorder=3)
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set(xlabel="Year", ylabel="Growth rate λ")
    mark_whole_years(ax)
    ax.legend(lines.values(), lines.keys(), loc="upper left", bbox_to_anchor=(1, 1))
    return ax


@drawing_of(CohortSizes)
def plot_cohort_sizes(cohorts: CohortSizes, *, ax: Any = None) -> Any:
    """Draw the mean size by age in each scenario; and beside it, the change from the observed climate, with limits."""
    ax, ((left, right),) = _panels(ax, 1, 2)
    lines = {}
    for place, (name, own) in enumerate(cohorts.rows.groupby("scenario", sort=False)):
        (lines[plot_text(name)],) = left.plot(own["age"], own["mean size"], **_style(place))
        right.plot(own["age"], own["change"], **_style(place))
        right.fill_between(
            own["age"], own["lower"], own["upper"], color=_style(place)["color"], alpha=0.15, linewidth=0
        )
    left.set(xlabel="Age", ylabel=f"Mean {plot_text(cohorts.size)}")
    right.set(xlabel="Age", ylabel="Change from the observed climate")
    left.legend(lines.values(), lines.keys())
    mark_whole_years(left)
    mark_whole_years(right)
    return ax
