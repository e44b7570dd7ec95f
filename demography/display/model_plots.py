"""Pictures of a model's tables. Each takes and returns an `ax`."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from demography import checks
from demography.analysis.life_history import LifeHistory
from demography.analysis.ltre import LTRE
from demography.analysis.transients import Transients
from demography.display.by_state import plot_curves, plot_surface
from demography.display.life_cycle_diagram import MOST_STAGES, plot_life_cycle
from demography.display.plots import plot_bars, plot_matrix, plot_ranked, plot_table
from demography.display.style import BLUE, GREY, VERMILION, axes, widen_to_log
from demography.io.databases.collection import Collection
from demography.models.matrix import MATRICES, MatrixModel
from demography.results import drawing_of

MOST_ENTRIES = 15


@drawing_of(MatrixModel)
def plot_model(
    model: MatrixModel, quantity: str | None, *, size: str, pair: tuple[str | None, str | None], ax: Axes | None
) -> Axes:
    """Draw one `quantity` of a model's tables; by default its life cycle, or an IPM's kernel."""
    if model.states.has_mesh and (quantity or "matrix") in MATRICES:
        values = getattr(model, quantity or "matrix")
        return plot_surface(
            model, values, (quantity or "matrix").replace("matrix", "kernel"), size=size, pair=pair, ax=ax
        )
    if pair != (None, None):
        raise ValueError("source and target choose part of an IPM's surface, which this plot is not. Leave them out.")
    if quantity is None and len(model.stages) <= MOST_STAGES:
        return plot_life_cycle(model, ax=ax)
    quantity = checks.choice("quantity", quantity or "matrix", model.TABLES)
    table = model.table(quantity)
    if quantity in MATRICES:
        return plot_matrix(table, model.stages, label=quantity.replace("matrix", "entry").capitalize(), ax=ax)
    if quantity in ("entries", "rates", "flows"):
        return _plot_largest(table["elasticity"], "Elasticity of λ", ax)
    if quantity == "states":
        return plot_table(table[["stable share", "elasticity"]], ylabel="Share of the total", ax=ax)
    if quantity == "seasons":
        counts = table["count at the start"].dropna()
        totals = counts.groupby(level="season", sort=False).sum()
        ylabel = "Individuals, for each at the annual census"
        return plot_bars(list(totals.index), {"total": totals}, xlabel="Start of season", ylabel=ylabel, ax=ax)
    return _plot_eigenvectors(model, table, size, ax)


@drawing_of(LifeHistory)
def plot_life_history(history: LifeHistory, quantity: str | None, *, ax: Axes | None) -> Axes:
    """Draw a life history's table of "environments" or of "longevity"."""
    labels = {"environments": "Share", "longevity": "Mean years of life left"}
    default = "environments" if len(history.environment.models) > 1 else "longevity"
    quantity = checks.choice("quantity", quantity or default, labels)
    return _plot_by_state(history.table(quantity), labels[quantity], "Size", ax)


@drawing_of(LTRE)
def plot_contributions(ltre: LTRE, quantity: str | None, *, size: str, ax: Axes | None) -> Axes:
    """Draw any table of a life table response experiment."""
    table, states, label = ltre.table(quantity), ltre.models[0].states, f"Contribution to the {ltre.quantity}"
    if "contribution" in table:
        return _plot_largest(table["contribution"], label, ax)
    if states.has_mesh:
        table, label = table.div(states.widths, axis=0), f"{label},\nper unit of size"
    ax = _plot_by_state(table, label, size, ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    low, high = min(ax.dataLim.y0, 0), max(ax.dataLim.y1, 0)
    span = high - low or 1
    ax.set_ylim(low - 0.05 * span, high + 0.3 * span)  # room for the legend
    return ax


@drawing_of(Transients)
def plot_transients(transients: Transients, steps: int, *, ax: Axes | None) -> Axes:
    """Draw the band of relative sizes within which every start stays, and the path from the given start."""
    ax, table = axes(ax), transients.by_step(steps)
    ax.fill_between(table.index, table["lowest"], table["highest"], color=BLUE, alpha=0.25, label="any start")
    ax.axhline(1, color=GREY, linestyle=":", label="a stable start")
    if "from the start" in table:
        ax.plot(table.index, table["from the start"], color=VERMILION, label="this start")
    widen_to_log(ax, "y")
    ax.margins(x=0, y=0.2)
    ax.locator_params("x", integer=True)
    ax.set(xlabel="Step", ylabel="Size, relative to a stable population")
    ax.legend(loc="upper right", ncols=3)
    return ax


@drawing_of(Collection)
def plot_collection(collection: Collection, row: int | None, *, ax: Axes | None) -> Axes:
    """Draw yearly growth against generation time for a database's models, and mark the one in `row`."""
    ax, table = axes(ax), collection.comparable()
    ax.axhline(1, color=GREY, linestyle=":")
    ax.plot(table["generation_time"], table["growth_rate"], ".", color=BLUE, alpha=0.5)
    if row in table.index:
        own = table.loc[row]
        ax.plot(own["generation_time"], own["growth_rate"], "D", color=VERMILION, label=f"row {row}")
        ax.legend(loc="upper right", frameon=True)
    widen_to_log(ax, "x")
    widen_to_log(ax, "y")
    ax.set(xlabel="Generation time (years)", ylabel="λ, for a year")
    return ax


def _plot_largest(values: Any, label: str, ax: Axes | None) -> Axes:
    """Draw the values that are furthest from 0, as ranked bars."""
    largest = values.sort_values(key=abs, ascending=False, kind="stable")[:MOST_ENTRIES]
    names = [name if isinstance(name, str) else _arrow_text(name) for name in largest.index]
    shown = f", the {MOST_ENTRIES} largest of {len(values):,}" if len(values) > MOST_ENTRIES else ""
    return plot_ranked(dict(zip(names, largest, strict=True)), xlabel=f"{label}{shown}", ax=ax)


def _arrow_text(levels: tuple[str | float, ...]) -> str:
    """The label "from → to" for a row of a table of entries. A discrete state's size is NaN, and is left out."""
    words = [level if isinstance(level, str) else "" if math.isnan(level) else f"{level:.4g}" for level in levels]
    middle = (len(words) + 1) // 2
    return " → ".join(" ".join(end).strip() for end in (words[:middle], words[middle:]))


def _plot_eigenvectors(model: MatrixModel, table: Any, size: str, ax: Axes | None) -> Axes:
    table, has_mesh = table.rename(columns=lambda name: name.replace("_", " ")), model.states.has_mesh
    if "stable structure" in table:
        table["stable structure"] /= model.states.widths
    if len(table.columns) > 1:  # their units differ, so only their shapes can share an axis
        drawn = np.isfinite(model.states.sizes) | (not has_mesh)
        table[drawn] /= table[drawn].max()
        ylabel = "Relative to its largest value" if drawn.all() else "Each curve, relative to its peak"
    elif "stable structure" in table:
        ylabel = "Stable density" if has_mesh else "Stable share"
    else:
        ylabel = "Reproductive value"
    return _plot_by_state(table, ylabel, size, ax)


def _plot_by_state(table: Any, ylabel: str, size: str, ax: Axes | None) -> Axes:
    """Draw a table that has a row for each state: as bars for stages, and as curves over `size` for nodes."""
    if table.index.nlevels > 1:
        return plot_curves(table, ylabel=ylabel, size=size, ax=ax)
    return plot_table(table, ylabel=ylabel, xlabel=size if table.index.name == "size" else "", ax=ax)
