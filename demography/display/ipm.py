"""Plots of integral projection models and cohorts. Each takes and returns an `ax`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from demography import checks
from demography.checks import Array
from demography.display.style import PALETTE, axes
from demography.display.text import plot_text
from demography.models.cohort import Cohort
from demography.models.ipm import IPM
from demography.models.matrix import MatrixModel
from demography.models.refinement import Refinement

SURFACES = {"kernel": "kernel", "sensitivity": "sensitivity_surface", "elasticity": "elasticity_surface"}


def plot_kernel(model: MatrixModel, surface: str = "kernel", *, size: str = "Size", ax: Axes | None = None) -> Axes:
    """The "kernel", "sensitivity" or "elasticity" surface, on a square-root scale so that a spike hides nothing."""
    checks.choice("surface", surface, SURFACES)
    mesh = getattr(model, "mesh", None)
    if mesh is None:
        raise ValueError(f"This {type(model).__name__} has no mesh. Give an IPM, or use plot_matrix for a matrix.")
    return plot_surface(getattr(model, SURFACES[surface]), mesh, surface, size=size, ax=ax)


def plot_surface(values: Array, mesh: Any, name: str, *, size: str, ax: Axes | None) -> Axes:
    """Any function of size and next size that is never negative."""
    ax = axes(ax)
    # The colours stop short of a peak that covers less than a thousandth of the picture.
    areas = np.outer(mesh.weights, mesh.weights)
    top = np.quantile(values, 0.999, weights=areas, method="inverted_cdf") or values.max() or 1
    norm, extend = PowerNorm(0.5, 0, top), "max" if values.max() > 1.1 * top else "neither"
    image = ax.pcolormesh(mesh.edges, mesh.edges, values, norm=norm, rasterized=True)
    ax.figure.colorbar(image, ax=ax, extend=extend, label=f"{name.capitalize()} (square-root scale)")
    ax.plot([mesh.lower, mesh.upper], [mesh.lower, mesh.upper], color="white", linewidth=0.7, linestyle=":")
    ax.set(xlabel=plot_text(f"{size}, this year"), ylabel=plot_text(f"{size}, next year"))
    return ax


def plot_eviction(model: IPM, *, size: str = "Size", ax: Axes | None = None) -> Axes:
    """The chance that a survivor, or an offspring, leaves the mesh from each size, before any correction."""
    if not isinstance(model, IPM):
        raise ValueError(f"This {type(model).__name__} has no record of eviction. Give an IPM.")
    ax = axes(ax)
    ax.plot(model.mesh.nodes, model.evicted_survivors, label="survivors")
    ax.plot(model.mesh.nodes, model.evicted_offspring, label="offspring", linestyle="--")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel=plot_text(f"{size}, this year"), ylabel="Share that leaves the mesh")
    ax.set_ylim(0, max(ax.get_ylim()[1], 0.01))
    ax.legend()
    return ax


def plot_refinement(refinement: Refinement, *, ax: Axes | None = None) -> Axes:
    """λ against the nodes. The axis spans at least 0.002, so that rounding noise is not magnified into a trend."""
    ax = axes(ax)
    ax.plot(refinement.nodes, refinement.growth_rates, "o-")
    margin = 1.2 * max(1e-3, np.ptp(refinement.growth_rates))
    ax.set(xlabel="Nodes", ylabel="Growth rate λ")
    ax.set_ylim(refinement.growth_rate - margin, refinement.growth_rate + margin)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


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
