"""Pictures of a model's tables. Each takes and returns an `ax`."""

from typing import Any

from matplotlib.axes import Axes

from demography import checks
from demography.display.ipm import SURFACES, plot_kernel, plot_surface
from demography.display.life_cycle import MOST_STAGES, plot_life_cycle
from demography.display.plots import plot_bars, plot_matrix, plot_ranked, plot_table
from demography.models.matrix import MATRICES, MatrixModel
from demography.models.states import PARTS

MOST_ENTRIES = 15


def plot_model(model: MatrixModel, quantity: str | None, *, size: str, ax: Axes | None) -> Axes:
    """What `model.plot` draws."""
    if quantity is None and model.mesh is None and len(model.stages) <= MOST_STAGES:
        return plot_life_cycle(model, ax=ax)
    quantity = checks.choice("quantity", quantity or "matrix", model.TABLES)
    surface = "kernel" if quantity == "matrix" else quantity
    if model.mesh is not None and surface in SURFACES:
        return plot_kernel(model, surface, size=size, ax=ax)
    if model.mesh is not None and quantity in PARTS:
        density = getattr(model, quantity) / model.states.widths[:, None]
        return plot_surface(density, model.mesh, quantity, size=size, ax=ax)
    table = model.table(quantity)
    if quantity in MATRICES:
        return plot_matrix(table, model.stages, label=quantity.replace("matrix", "entry").capitalize(), ax=ax)
    if quantity in ("entries", "rates"):
        return _plot_elasticities(table, ax)
    if quantity == "seasons":
        counts = table["count at the start"].dropna()
        totals = counts.groupby(level="season", sort=False).sum()
        ylabel = "Individuals, for each at the annual census"
        return plot_bars(list(totals.index), {"total": totals}, xlabel="Start of season", ylabel=ylabel, ax=ax)
    return _plot_eigenvectors(model, table, size, ax)


def _plot_elasticities(table: Any, ax: Axes | None) -> Axes:
    largest = table["elasticity"].sort_values(key=abs, ascending=False, kind="stable")[:MOST_ENTRIES]
    names = [name if isinstance(name, str) else " → ".join(map(_state_text, name)) for name in largest.index]
    shown = f", the {MOST_ENTRIES} largest of {len(table):,}" if len(table) > MOST_ENTRIES else ""
    return plot_ranked(dict(zip(names, largest, strict=True)), xlabel=f"Elasticity of λ{shown}", ax=ax)


def _state_text(state: str | float) -> str:
    return state if isinstance(state, str) else f"{state:.4g}"


def _plot_eigenvectors(model: MatrixModel, table: Any, size: str, ax: Axes | None) -> Axes:
    table = table.rename(columns=lambda name: name.replace("_", " "))
    if model.mesh is not None and "stable structure" in table:
        table["stable structure"] /= model.mesh.weights
    if len(table.columns) > 1:  # their units differ, so only their shapes can share an axis
        table, ylabel = table / table.max(), "Relative to its largest value"
    elif "stable structure" in table:
        ylabel = "Stable share" if model.mesh is None else "Stable density"
    else:
        ylabel = "Reproductive value"
    return plot_table(table, ylabel=ylabel, xlabel="Stage" if model.mesh is None else size, ax=ax)
