"""Plots of integral projection models and cohorts. Each takes and returns an `ax`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator, PercentFormatter

from demography import checks
from demography.display.by_state import plot_curves, plot_surface
from demography.display.style import PALETTE, axes
from demography.display.text import plot_text
from demography.models.cohort import Cohort
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel
from demography.models.refinement import Refinement
from demography.results import drawing_of, frame

SURFACES = {"kernel": "matrix", "sensitivity": "sensitivity", "elasticity": "elasticity"}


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
        shapes = []
        for age, density in zip(cohort.ages, cohort.density, strict=True):
            seen = np.flatnonzero(density > 0.004 * density.max())
            if len(seen):
                shown = slice(seen[0], seen[-1] + 1)
                width, sizes = 0.46 * density[shown] / tallest, cohort.mesh.nodes[shown]
                shapes.append(
                    np.column_stack([age + np.r_[left * width, right * width[::-1]], np.r_[sizes, sizes[::-1]]])
                )
        # One collection draws much faster than a filled curve for each age, which matters behind a slider.
        ax.add_collection(PolyCollection(shapes, facecolors=colour, alpha=0.35, linewidths=0))
        ax.plot(cohort.ages, cohort.mean, color=colour, marker="os"[index % 2], markersize=4.5, label=plot_text(name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Age (years)", ylabel=plot_text(size))
    if len(named) > 1:
        ax.legend(loc="upper left")
    return ax
