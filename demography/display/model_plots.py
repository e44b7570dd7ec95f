"""Plots of models and of their analyses. Each takes and returns an `ax`."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle
from matplotlib.path import Path
from numpy.typing import ArrayLike

from demography import checks, findings
from demography.analysis.life_history import LifeHistory
from demography.analysis.ltre import LTRE
from demography.analysis.small_noise import SmallNoise
from demography.analysis.stochastic_growth import StochasticGrowth
from demography.analysis.stochastic_sensitivity import MEASURES, StochasticSensitivity
from demography.analysis.transients import Transients
from demography.display.ipm_plots import plot_curves, plot_surface
from demography.display.plots import plot_bars, plot_matrix, plot_ranked, plot_table
from demography.display.style import BLUE, GREY, VERMILION, axes, widen_to_log
from demography.display.text import plot_text
from demography.io.databases.collection import Collection
from demography.models.matrix import MATRICES, MatrixModel
from demography.models.unstructured import UnstructuredModel
from demography.results import drawing_of

MOST_ENTRIES = 15
MOST_STAGES = 30
MOST_STAGES_NAMED = 10
MOST_RATES_WRITTEN = 40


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


def plot_life_cycle(model: MatrixModel, *, ax: Axes | None = None) -> Axes:
    """Draw the stages in a row, with an arrow for each entry: above the row to later stages, and below to earlier.

    Where the names do not fit, the stages are numbered from 1. Beyond 40 arrows, their rates are left off.
    """
    size = len(model.stages)
    if size > MOST_STAGES:
        raise ValueError(f"A diagram of {size} stages cannot be read; the limit is {MOST_STAGES}. Use plot_matrix.")
    ax = axes(ax)
    kinds: dict[str, Any] = {"": (model.matrix, BLUE, "-")}
    if model.is_split:
        kinds = {"survival": (model.survival, BLUE, "-"), "births": (model.fecundity, VERMILION, "--")}
    written = sum(np.count_nonzero(rates) for rates, _, _ in kinds.values()) <= MOST_RATES_WRITTEN
    heights, edge = [-1.0, 1.0], 0.12 + 0.025 * size  # edge is half the height of a box
    for kind, (rates, colour, dashes) in kinds.items():
        for to, origin in np.argwhere(rates > 0).tolist():
            second = kind == "births" and model.survival[to, origin] > 0
            heights.append(height := _arrow(ax, origin, to, edge, colour, dashes, second=second))
            if written:
                rate = rates[to, origin]
                box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
                text = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}" if rate >= 1 else f"{rate:.2g}"
                ax.text((origin + to) / 2, height, text, color=colour, size=8, ha="center", va="center", bbox=box)
    lines_of = [textwrap.wrap(stage, (72 if size <= 7 else 96) // size) for stage in model.stages]
    fit = max(map(len, lines_of)) <= (2 if size <= MOST_STAGES_NAMED else 1)
    for index, wrapped in enumerate(lines_of):
        name = plot_text("\n".join(wrapped)) if fit else str(index + 1)
        ax.add_patch(Rectangle((index - 0.4, -edge), 0.8, 2 * edge, facecolor="#F2F2F2", edgecolor=GREY))
        ax.text(index, 0, name, size=10 if size <= 7 else 8, ha="center", va="center")
    ax.set(xlim=(-0.5, size - 0.5), ylim=(min(heights) - 0.25, max(heights) + 0.25))
    ax.set_axis_off()
    if model.is_split:
        lines = [Line2D([], [], color=colour, linestyle=dashes) for _, colour, dashes in kinds.values()]
        ax.legend(lines, list(kinds), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)
    return ax


def _arrow(ax: Axes, origin: int, to: int, edge: float, colour: str, dashes: str, *, second: bool) -> float:
    """Draw an arch, and return the height of its top. Longer ones start nearer the middle, so that they nest."""
    span, side = abs(to - origin), 1 if to >= origin else -1
    if span == 0:
        side = -1 if second else 1
        start, end, flare, height = origin - 0.04, origin + 0.04, 0.16, 0.5
    else:
        inset = side * (0.04 + 0.3 / (span + 0.5 * second))
        start, end, flare, height = origin + inset, to - inset, 0, 0.55 * span**0.9 - 0.15 + 0.25 * second
    base, control = side * edge, side * (edge + height / 0.75)
    points = [(start, base), (start - flare, control), (end + flare, control), (end, base)]
    path = Path(points, [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4])
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-", color=colour, linestyle=dashes, linewidth=1.1))
    # The head is drawn apart, since dashes would break its outline.
    before = (end + 0.03 * flare, base + 0.03 * (control - base))
    head: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
    ax.add_patch(FancyArrowPatch(before, (end, base), color=colour, **head))
    return side * (edge + height)
