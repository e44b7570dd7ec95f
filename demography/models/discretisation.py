"""A distribution of next size, put on a mesh: where individuals go, how many leave, and how far to trust it.

From size z, node i gets weights[i] × g(nodes[i], z) (Easterling, Ellner & Dixon 2000, Ecology 81: 694). A column of
these falls short of 1 for two reasons, which need different remedies and so are measured apart: eviction, the mass
of g beyond the mesh (Williams, Miller & Ellner 2012, Ecology 93: 2008), and quadrature error, which is the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from demography import checks
from demography.checks import Array, lowest
from demography.findings import Finding
from demography.models.mesh import Mesh
from demography.models.size_distributions import SizeDistribution
from demography.simulation.models.size_functions import NOBODY, Covariates, PlainDensity, Rate

EVICTIONS = ("renormalise", "clamp", "lose")

# Where warnings start: for the population as a whole, and for the individuals of any one size.
LARGE = {"error": (0.003, 0.01), "distortion": (0.1, 0.2), "eviction": (0.01, 0.25)}


@dataclass(frozen=True)
class MeshFinding(Finding):
    """A warning about a mesh. More nodes cure the `kind`s "error" and "distortion", but not "eviction"."""

    kind: str = ""

    @property
    def message(self) -> str:
        return self.text


class Arrival:
    """The `distribution` of next size from each of `sizes`, for a `density(z_next, z)` that leads to `mesh`.

    Making one calls the user's functions, and checks what they give. What remains is arithmetic, which cannot fail.
    """

    def __init__(
        self, name: str, density: Rate, sizes: Array, mesh: Mesh, eviction: str, covariates: Covariates
    ) -> None:
        self.name, self.sizes, self.mesh = name, sizes, mesh
        self.eviction = checks.choice("eviction", eviction, EVICTIONS)
        self.distribution = (
            density.at(name, sizes, covariates)
            if isinstance(density, SizeDistribution)
            else PlainDensity(name, density, sizes, mesh, eviction, covariates)
        )


class Discretised:
    """An `arrival` on its mesh: `matrix[i, j]` is the chance of going from its size j to node i.

    below, above  for each size, the chance of leaving the mesh, before any correction
    evicted       the chance of leaving it at either end
    error         the quadrature error: what the nodes sum to, less what they should
    distortion    how far the mesh moves a narrow distribution's mean or sd, as a share of the step taken

    With `step` this is growth, where distortion adds up over a life.
    """

    def __init__(self, arrival: Arrival, step: bool = False) -> None:
        matrix, below, above = arrival.distribution.shares(arrival.mesh)
        if isinstance(arrival.distribution, PlainDensity):
            below, above = arrival.distribution.tails
        if matrix.shape[1] < len(arrival.sizes):
            matrix, below, above = (np.repeat(each, len(arrival.sizes), axis=-1) for each in (matrix, below, above))
        totals = matrix.sum(axis=0)
        self.arrival, self.below, self.above, self.evicted = arrival, below, above, np.minimum(below + above, 1)
        self.error = totals - np.maximum(1 - below - above, 0)
        self.distortion = _distortion(matrix, arrival, step)
        scale, first, last = treat_eviction(arrival.eviction, totals, below, above)
        self.matrix = matrix * scale
        self.matrix[0] += first
        self.matrix[-1] += last

    def problems(self, rates: Array, population: Callable[[], Array]) -> list[MeshFinding]:
        """A warning for each fault that is `LARGE`, when an individual of each size sends `rates` individuals here.

        `population` gives the number of each size. It can be slow, so it is called only if it is needed.
        """
        found, spread_back = [], self.evicted * (self.arrival.eviction == "renormalise")
        faults = {"error": np.abs(self.error), "distortion": self.distortion, "eviction": spread_back}
        for kind, values in faults.items():
            overall, at_a_size = LARGE[kind]
            if values.max() > overall:
                felt = values * np.minimum(rates, 1)
                if felt.max() > at_a_size or _average(values, rates * population()) > overall:
                    name, text = f"mesh {kind} in {self.arrival.name}", self._describe(kind, int(felt.argmax()))
                    remedy = "eviction" if kind == "eviction" else "nodes"
                    found.append(MeshFinding("warning", name, text, parameters=(remedy,), kind=kind))
        return found

    def _describe(self, kind: str, at: int) -> str:
        name, sizes, mesh = self.arrival.name, self.arrival.sizes, self.arrival.mesh
        source, due = f"from size {sizes[at]:.4g}, " if len(sizes) > 1 else "", 1 - self.evicted[at]
        if kind == "error":
            return (
                f"The mesh is too coarse for {name}, or {name} is not a density in its first argument: "
                f"{source}it sums to {max(due + self.error[at], 0):.3f} over the nodes, where {due:.3f} is due. "
                "Use more nodes, put breaks where it jumps, or use a ready-made distribution such as NormalSize."
            )
        if kind == "distortion":
            return (
                f"The mesh is too coarse for {name}: {source}most individuals land in one or two bins, "
                "which distorts the mean or spread of their sizes. Use more nodes."
            )
        side = f"below {mesh.lower:g}" if self.below[at] > self.above[at] else f"above {mesh.upper:g}"
        return (
            f"Eviction is large: {source}{name} puts {self.evicted[at]:.0%} of individuals outside the "
            f'mesh, mostly {side}. They were spread back over it. Widen the mesh, or choose eviction="clamp" or "lose" '
            "if its limits are real."
        )


def _average(values: Array, weights: Array) -> float:
    """A weighted mean that is 0 when there is nobody to average over."""
    total = weights.sum()
    return float(values @ weights / total) if total > 0 else 0.0


def treat_eviction(eviction: str, totals: Array, below: Array, above: Array) -> tuple[Array, Array, Array]:
    """How to correct columns that sum to `totals`: a factor for each, then what to add at its first and last nodes."""
    nothing = np.zeros(totals.shape)
    if eviction == "lose":
        return nothing + 1, nothing, nothing
    scale = 1 / np.where(totals > 1e-300, totals, 1)
    if eviction == "renormalise" and lowest(totals) >= NOBODY:
        return scale, nothing, nothing
    # Where all are evicted there is nothing to scale up, and renormalising tends to clamping.
    due = np.maximum(1 - below - above, 0)
    clamped = (eviction == "clamp") | ((totals < NOBODY) & (due < 1e-3))
    outside = np.where(clamped & (totals == 0) & (due < 1e-3), below + above, 1)
    return scale * np.where(clamped, due, 1), clamped * below / outside, clamped * above / outside


def _distortion(matrix: Array, arrival: Arrival, step: bool) -> Array:
    """The error in a column's mean or sd where one node takes most of it, found by cutting the bins much finer."""
    sizes, mesh, source = arrival.sizes, arrival.mesh, arrival.distribution
    result = np.zeros(len(sizes))
    columns = np.flatnonzero(matrix.max(axis=0) > 0.45)
    if not len(columns):
        return result
    span = min(5, len(mesh))
    bins = np.clip(matrix.argmax(axis=0) - 2, 0, len(mesh) - span) + np.arange(span)[:, None]
    cuts = np.linspace(mesh.edges[bins[0]], mesh.edges[bins[-1] + 1], 161)
    middles = ((cuts[1:] + cuts[:-1]) / 2)[:, columns]
    if isinstance(source, PlainDensity):
        fine = source.probe(middles, columns)
    else:
        fine = np.diff(source.cdf(cuts), axis=0)[:, columns]
    mean, sd = _moments(middles, np.maximum(fine, 0))
    on_mesh = _moments(mesh.nodes[bins[:, columns]], matrix[bins[:, columns], columns])
    scale = np.hypot(mean - sizes[columns], sd) if step else (mesh.upper - mesh.lower) / 10
    moved = np.maximum(np.abs(on_mesh[0] - mean), np.abs(on_mesh[1] - sd))
    result[columns] = np.where(fine.any(axis=0), moved / np.maximum(scale, 1e-9 * (mesh.upper - mesh.lower)), 1)
    return result


def _moments(points: Array, masses: Array) -> tuple[Array, Array]:
    """The mean and sd of each column of `points`, weighted by `masses`."""
    shares = masses / np.maximum(masses.sum(axis=0), 1e-300)
    mean = (shares * points).sum(axis=0)
    return mean, np.sqrt((shares * (points - mean) ** 2).sum(axis=0))
