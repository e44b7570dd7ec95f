"""Plots over size: of cohorts, and of IPMs with any number of states. Each takes and returns an `ax`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from demography import checks
from demography.checks import Array
from demography.display.plots import plot_matrix
from demography.display.style import GREY, PALETTE, axes
from demography.display.text import plot_text
from demography.models.cohort import Cohort
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel
from demography.models.mesh import Mesh
from demography.models.refinement import Refinement
from demography.results import drawing_of, frame

SURFACES = {"kernel": "matrix", "sensitivity": "sensitivity", "elasticity": "elasticity"}
STRIP = 0.08  # the width at which a discrete state is drawn, as a share of the mesh's range
MOST_NAMED = 6
DASHES: Any = ("-", "--", ":", "-.")


def plot_kernel(
    model: MatrixModel,
    surface: str = "kernel",
    *,
    size: str = "Size",
    source: str | None = None,
    target: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The "kernel", "sensitivity" or "elasticity" surface, on a square-root scale so that a spike hides nothing.

    `source` and `target` choose two states of a general IPM. Without them, its discrete states are strips beside the
    mesh; and if it has several meshes, each pair of states gets one cell.
    """
    checks.choice("surface", surface, SURFACES)
    if not isinstance(model, MatrixModel) or not model.states.has_mesh:
        raise ValueError(f"This {type(model).__name__} has no mesh. Give an IPM, or use plot_matrix for a matrix.")
    return plot_surface(model, getattr(model, SURFACES[surface]), surface, size=size, pair=(source, target), ax=ax)


def plot_eviction(model: GeneralIPM, *, size: str = "Size", ax: Axes | None = None) -> Axes:
    """The chance that a survivor, or an offspring, leaves the mesh from each size, before any correction."""
    if not isinstance(model, GeneralIPM) or not model.states.has_mesh:
        raise ValueError(f"This {type(model).__name__} has no record of eviction. Give an IPM.")
    ax = axes(ax)
    if model.mesh is None:
        table = frame(
            {"survivors": model.evicted_survivors, "offspring": model.evicted_offspring}, model.states.index()
        )
        plot_curves(table, ylabel="", size=size, style=".1%", ax=ax)
    else:
        ax.plot(model.mesh.nodes, model.evicted_survivors, label="survivors")
        ax.plot(model.mesh.nodes, model.evicted_offspring, label="offspring", linestyle="--")
        ax.legend()
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel=plot_text(f"{size}, this year"), ylabel="Share that leaves the mesh")
    ax.set_ylim(0, max(ax.get_ylim()[1], 0.01))
    return ax


@drawing_of(Refinement)
def plot_refinement(refinement: Refinement, *, ax: Axes | None = None) -> Axes:
    """Draw λ against the nodes. The axis spans at least 0.002, so that rounding does not look like a trend."""
    ax = axes(ax)
    ax.plot(refinement.nodes, refinement.growth_rates, "o-")
    margin = 1.2 * max(1e-3, np.ptp(refinement.growth_rates))
    ax.set(xlabel="Nodes", ylabel="Growth rate λ")
    ax.set_ylim(refinement.growth_rate - margin, refinement.growth_rate + margin)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


@drawing_of(Cohort)
def plot_cohort(cohorts: Cohort | Mapping[str, Cohort], *, size: str = "Size", ax: Axes | None = None) -> Axes:
    """The distribution of size at each age, with a line through the means. Named cohorts take alternate sides."""
    named = dict(cohorts) if isinstance(cohorts, Mapping) else {"": cohorts}
    if not named or not all(isinstance(cohort, Cohort) for cohort in named.values()):
        raise ValueError("There is no cohort to plot. Give the result of project_cohort, or a dictionary of them.")
    ax = axes(ax)
    tallest = max(np.nanmax(cohort.density) for cohort in named.values())
    for index, (name, cohort) in enumerate(named.items()):
        colour = PALETTE[index % len(PALETTE)]
        left, right = (-1, 1) if len(named) == 1 else (0, 1) if index % 2 else (-1, 0)
        for age, density in zip(cohort.ages, cohort.density, strict=True):
            seen = np.flatnonzero(density > 0.004 * density.max())
            if len(seen):
                shown = slice(seen[0], seen[-1] + 1)
                width, sizes = 0.46 * density[shown] / tallest, cohort.mesh.nodes[shown]
                ax.fill_betweenx(sizes, age + left * width, age + right * width, color=colour, alpha=0.35, linewidth=0)
        ax.plot(cohort.ages, cohort.mean, color=colour, marker="os"[index % 2], markersize=4.5, label=plot_text(name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Age (years)", ylabel=plot_text(size))
    if len(named) > 1:
        ax.legend(loc="upper left")
    return ax


def plot_surface(
    model: MatrixModel,
    values: Array,
    name: str,
    *,
    size: str,
    pair: tuple[str | None, str | None],
    linear: bool = False,
    ax: Axes | None,
) -> Axes:
    """Draw a matrix over the model's states as a function of size and next size, for a `pair` (source, target).

    With no pair, discrete states are strips beside the one mesh; and several meshes give a total for each pair.
    `name` says what the values are, and so whether they are densities over size, next size or both.
    """
    states, label = model.states, name.replace("_to_", " to the ").capitalize()
    over_size = name == "sensitivity" or name.startswith("elasticity")
    over_next_size = name != "sensitivity"
    if pair != (None, None):
        source, target = (
            checks.choice(f"{end} (a state with a mesh)", state, states.meshes)
            for end, state in zip(("source", "target"), pair, strict=True)
        )
        strips = []
    elif len(states.meshes) == 1:
        source = target = next(iter(states.meshes))
        strips = [state for state in states.blocks if state != source]
    else:
        shares = model.shares_within_states()
        totals = states.totals(values if over_size else values * shares)
        totals = states.totals(totals if over_next_size else totals * shares[:, None], axis=0)
        how = "summed over sizes" if over_size and over_next_size else "at the stable sizes"
        ax = plot_matrix(totals, list(states.blocks), label=f"{label}, {how}", ax=ax)
        ax.set(xlabel="From state", ylabel="To state")
        return ax

    (x, widths), (y, heights) = (_bins(states.meshes[state], len(strips)) for state in (source, target))
    columns, rows = (np.r_[tuple(states.slices[each] for each in [*strips, state])] for state in (source, target))
    shown = values[np.ix_(rows, columns)]
    shown = shown / np.outer(heights if over_next_size else 1, widths if over_size else 1)
    # The colours suit the sizes, since a strip of seeds can outweigh them a millionfold.
    inner = shown[len(strips) :, len(strips) :]
    scaled = inner if inner.any() else shown
    if linear:
        top, signed = float(np.abs(scaled).max()) or 1.0, name == "elasticity_to_sd"
        colours: dict[str, Any] = {"cmap": "RdBu" if signed else "Blues", "norm": Normalize(-top if signed else 0, top)}
    else:
        # They stop short of a peak that covers less than a thousandth of the picture.
        areas = np.outer(states.meshes[target].weights, states.meshes[source].weights)
        top = np.quantile(inner, 0.999, weights=areas, method="inverted_cdf") or scaled.max() or 1
        colours, label = {"norm": PowerNorm(0.5, 0, top)}, f"{label} (square-root scale)"
    ax, ink = axes(ax), GREY if linear else "white"
    image = ax.pcolormesh(x, y, shown, rasterized=True, **colours)
    beyond = int(shown.max() > 1.1 * top) + 2 * int(shown.min() < -1.1 * top)
    ax.figure.colorbar(image, ax=ax, extend=("neither", "max", "min", "both")[beyond], label=label)
    if states.meshes[source] == states.meshes[target]:
        ax.plot(x[[len(strips), -1]], x[[len(strips), -1]], color=ink, linewidth=0.7, linestyle=":")
    if strips:
        _name_strips(ax, strips, x, ink)
    start, end = ("", "") if pair == (None, None) else (f" ({source})", f" ({target})")
    ax.set(xlabel=plot_text(f"{size}, this year{start}"), ylabel=plot_text(f"{size}, next year{end}"))
    return ax


def _bins(mesh: Mesh, strips: int) -> tuple[Array, Array]:
    """The edges and widths of the strips, then of the mesh's bins."""
    width = (mesh.upper - mesh.lower) * min(STRIP, 1 / max(strips, 1))
    return np.r_[mesh.lower - width * np.arange(strips, 0, -1), mesh.edges], np.r_[[width] * strips, mesh.weights]


def _name_strips(ax: Axes, strips: list[str], edges: Array, ink: str) -> None:
    count = len(strips)
    lower, upper = edges[count], edges[-1]
    sizes = [tick for tick in MaxNLocator(5).tick_values(lower, upper) if lower + (upper - lower) / 30 <= tick <= upper]
    ticks = [*(edges[:count] + edges[1 : count + 1]) / 2, *sizes]
    labels = [*map(plot_text, strips), *(f"{tick:g}" for tick in sizes)]
    ax.set_xticks(ticks, labels)
    ax.set_yticks(ticks, labels)
    for label in ax.get_xticklabels()[:count]:
        label.set(rotation=90)
    for edge in edges[1 : count + 1]:
        ax.axvline(edge, color=ink, linewidth=1)
        ax.axhline(edge, color=ink, linewidth=1)


def plot_curves(table: Any, *, ylabel: str, size: str, style: str = ".3g", ax: Axes | None) -> Axes:
    """Each column of a table by state and size. Discrete states have no place on the axis, so the legend has them."""
    ax, sized = axes(ax), table.index.get_level_values(1).notna()
    states, several = list(table.index[sized].unique(0)), len(table.columns) > 1
    shades = PALETTE if len(states) <= MOST_NAMED else colormaps["viridis"](np.linspace(0, 0.92, len(states)))
    keys = []
    for place, column in enumerate(table.columns):
        dashes, own = DASHES[place % len(DASHES)], PALETTE[place % len(PALETTE)]
        for state, shade in zip(states, shades, strict=False):
            curve = table[column][sized].xs(state)
            ax.plot(curve.index, curve, color=shade if len(states) > 1 else own, linestyle=dashes)
        lines = [f"{state}: {value:{style}}" for (state, _), value in table[column][~sized].items()]
        if several:
            label = plot_text("\n   ".join([str(column), *lines]))
            keys.append(Line2D([], [], color=GREY if len(states) > 1 else own, linestyle=dashes, label=label))
        else:
            keys += [Line2D([], [], linestyle="none", label=plot_text(line)) for line in lines]
    if len(states) > 1:
        named = np.unique(np.linspace(0, len(states) - 1, MOST_NAMED).round().astype(int))
        keys += [Line2D([], [], color=shades[index], label=plot_text(states[index])) for index in named]
    ax.set(xlabel=plot_text(size), ylabel=plot_text(ylabel))
    room = 1.4 if several or len(states) > 1 else 1.2  # for the legend above the lines
    ax.set_ylim(min(0, ax.dataLim.y0), room * ax.dataLim.y1 or 1)
    ax.legend(handles=keys, loc="upper right", ncols=2 if several or len(states) > 3 else 1)
    return ax
