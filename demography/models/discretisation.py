"""A distribution of next size, put on a mesh: where individuals go, how many leave, and how far to trust it.

From size z, node i gets weights[i] × g(nodes[i], z) (Easterling, Ellner & Dixon 2000, Ecology 81: 694). A column of
these falls short of 1 for two reasons, which need different remedies and so are measured apart: eviction, the mass
of g beyond the mesh (Williams, Miller & Ellner 2012, Ecology 93: 2008), and quadrature error, which is the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array, highest, lowest
from demography.models.mesh import Mesh
from demography.models.size_distributions import Normals, Placed, Shares, SizeDistribution
from demography.simulation.models.size_functions import Covariates, Rate, evaluate, require

EVICTIONS = ("renormalise", "clamp", "lose")
NOBODY = 1e-100  # a share too small to scale up

# Where warnings start: for the population as a whole, and for the individuals of any one size.
LARGE = {"error": (0.003, 0.01), "distortion": (0.1, 0.2), "eviction": (0.01, 0.25)}


class Problem(NamedTuple):
    """Something to warn about. More nodes cure the kinds "error" and "distortion", but not "eviction"."""

    name: str
    kind: str
    message: str


@dataclass(frozen=True)
class Transition:
    """`matrix[i, j]` is the chance of going from `sizes[j]` to node i. The other arrays have one entry for each size.

    below, above  the chance of leaving the mesh, before any correction
    error         what the nodes sum to, less what they should
    distortion    how far the mesh moves a narrow distribution's mean or sd, as a share of the step taken
    """

    name: str
    sizes: Array
    mesh: Mesh
    eviction: str
    matrix: Array
    below: Array
    above: Array
    error: Array
    distortion: Array
    has_source: bool = True

    @property
    def evicted(self) -> Array:
        return np.minimum(self.below + self.above, 1)

    def problems(self, rates: Array, population: Callable[[], Array]) -> list[Problem]:
        """What to warn about, when each individual sends `rates` through. `population` is called only if needed."""
        found = []
        spread_back = self.evicted * (self.eviction == "renormalise")
        for kind, values, describe in (
            ("error", np.abs(self.error), self._describe_error),
            ("distortion", self.distortion, self._describe_distortion),
            ("eviction", spread_back, self._describe_eviction),
        ):
            overall, at_a_size = LARGE[kind]
            if values.max() > overall:
                felt = values * np.minimum(rates, 1)
                if felt.max() > at_a_size or average(values, rates * population()) > overall:
                    found.append(Problem(self.name, kind, describe(int(felt.argmax()))))
        return found

    def _source(self, at: int) -> str:
        return f"from size {self.sizes[at]:.4g}, " if self.has_source else ""

    def _describe_error(self, at: int) -> str:
        due = 1 - self.evicted[at]
        return (
            f"The mesh is too coarse for {self.name}, or {self.name} is not a density in its first argument: "
            f"{self._source(at)}it sums to {max(due + self.error[at], 0):.3f} over the nodes, where {due:.3f} is due. "
            "Use more nodes, put breaks where it jumps, or use a ready-made distribution such as NormalSize."
        )

    def _describe_distortion(self, at: int) -> str:
        return (
            f"The mesh is too coarse for {self.name}: {self._source(at)}most individuals land in one or two bins, "
            "which distorts the mean or spread of their sizes. Use more nodes."
        )

    def _describe_eviction(self, at: int) -> str:
        side = f"below {self.mesh.lower:g}" if self.below[at] > self.above[at] else f"above {self.mesh.upper:g}"
        return (
            f"Eviction is large: {self._source(at)}{self.name} puts {self.evicted[at]:.0%} of individuals outside the "
            f'mesh, mostly {side}. They were spread back over it. Widen the mesh, or choose eviction="clamp" or "lose" '
            "if its limits are real."
        )


def average(values: Array, weights: Array) -> float:
    """A weighted mean that is 0 when there is nobody to average over."""
    total = weights.sum()
    return float(values @ weights / total) if total > 0 else 0.0


def discretise(
    name: str, density: Rate, sizes: Array, mesh: Mesh, eviction: str, covariates: Covariates, *, step: bool = False
) -> Transition:
    """Put `density(z_next, z)` on `mesh`, from each of `sizes`. With `step`, it is growth, whose errors add up."""
    checks.choice("eviction", eviction, EVICTIONS)
    return place(name, density, sizes, mesh, eviction, covariates).transition(step)


def place(name: str, density: Rate, sizes: Array, mesh: Mesh, eviction: str, covariates: Covariates) -> "Arrival":
    """Call the user's functions, and check what they give."""
    if isinstance(density, SizeDistribution):
        return Arrival(name, sizes, mesh, eviction, density.at(name, sizes, covariates))
    return Arrival(name, sizes, mesh, eviction, _PlainDensity(name, density, sizes, mesh, eviction, covariates))


class Arrival(NamedTuple):
    """The `distribution` of next size from each of `sizes`. What remains to do is arithmetic, which cannot fail."""

    name: str
    sizes: Array
    mesh: Mesh
    eviction: str
    distribution: "Placed | Normals | _PlainDensity"

    def transition(self, step: bool = False) -> Transition:
        name, sizes, mesh, eviction, distribution = self
        matrix, below, above = distribution.shares(mesh)
        if isinstance(distribution, _PlainDensity):
            below, above = distribution.tails
        if matrix.shape[1] < len(sizes):
            matrix, below, above = (np.repeat(each, len(sizes), axis=-1) for each in (matrix, below, above))
        totals, due = matrix.sum(axis=0), np.maximum(1 - below - above, 0)
        distortion = _distortion(matrix, distribution, sizes, mesh, step)
        scale, first, last = treat_eviction(eviction, totals, below, above)
        matrix = matrix * scale
        matrix[0] += first
        matrix[-1] += last
        return Transition(name, sizes, mesh, eviction, matrix, below, above, totals - due, distortion)


def treat_eviction(eviction: str, totals: Array, below: Array, above: Array) -> tuple[Array, Array, Array]:
    """For columns with these totals: what to multiply each by, and then what to add at its first and last nodes."""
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


class _PlainDensity:
    """A density known only by its values. Its tails are integrated apart, to tell eviction from quadrature error."""

    def __init__(
        self, name: str, function: Rate, sizes: Array, mesh: Mesh, eviction: str, covariates: Covariates
    ) -> None:
        self.name, self.function, self.sizes, self.mesh, self.covariates = name, function, sizes, mesh, covariates
        grid = (mesh.nodes[:, None], sizes[None, :])
        values = evaluate(name, function, grid, covariates)
        least = lowest(values)
        if not (least >= 0 and highest(values) < math.inf):
            remedy = "A density must be a finite number, zero or more. Check its formula, and that any sd is above 0."
            require(name, values, (values >= 0) & (values < math.inf), grid, remedy)
        self.inside = values * mesh.weight_column
        self.outside = np.zeros((2, values.shape[1]))
        if least < NOBODY:
            self.inside[self.inside < 1e-130] = 0  # subnormal numbers slow every later product
        if eviction == "clamp" or (
            eviction == "renormalise" and least < 1e-50 and lowest(self.inside.sum(axis=0)) < NOBODY
        ):
            self.outside = self.tails

    def shares(self, mesh: Mesh) -> Shares:
        """The tails cost more than all the rest, and so are given as 0 where the matrix does not depend on them."""
        return Shares(self.inside, self.outside[0], self.outside[1])

    def probe(self, points: Array, columns: Array) -> Array:
        """The density off the nodes, where it need not be defined: the logarithm of a negative size, say."""
        values = evaluate(self.name, self.function, (points, self.sizes[None, columns]), self.covariates, strict=False)
        return np.where((values > 0) & (values < math.inf), values, 0)

    @cached_property
    def tails(self) -> Array:
        """The chances of going below the mesh, and above it."""
        mesh, totals = self.mesh, self.inside.sum(axis=0)
        tails = np.zeros((2, len(totals)))
        doubtful = np.flatnonzero(np.abs(totals - 1) > 1e-8)
        if len(doubtful):
            tails[:, doubtful], rough = self._tails(mesh, doubtful, 0.2)
            again = doubtful[rough | (totals + tails.sum(axis=0) < 0.01)[doubtful]]
            if len(again):
                tails[:, again] = self._tails(mesh, again, 0.01)[0]
        outside = tails.sum(axis=0)
        # A formula scaled to integrate to 1 on the mesh, or a constant, says nothing about sizes beyond it.
        if np.abs(totals - 1).max() < min(0.01, np.abs(totals + outside - 1).max()):
            tails[:] = 0
        tails[:, outside > 1.5] = 0
        return tails / np.maximum(tails.sum(axis=0), 1)

    def _tails(self, mesh: Mesh, columns: Array, spacing: float) -> tuple[Array, Array]:
        """The mass below and above the mesh, by the trapezium rule in log distance; and where that is only rough."""
        distances = (mesh.upper - mesh.lower) * np.exp(np.arange(-17, 4, spacing))
        points = np.concatenate([mesh.lower - distances, mesh.upper + distances])
        terms = self.probe(points[:, None], columns).reshape(2, len(distances), -1) * (spacing * distances[:, None])
        rough = np.abs(terms[:, ::2].sum(axis=1) - terms[:, 1::2].sum(axis=1)).max(axis=0) > 1e-3
        return terms.sum(axis=1), rough


def _distortion(matrix: Array, source: Placed | Normals | _PlainDensity, sizes: Array, mesh: Mesh, step: bool) -> Array:
    """Where one node takes most of a column, compare the bins around it with the same bins cut much finer."""
    result = np.zeros(len(sizes))
    columns = np.flatnonzero(matrix.max(axis=0) > 0.45)
    if not len(columns):
        return result
    span = min(5, len(mesh))
    bins = np.clip(matrix.argmax(axis=0) - 2, 0, len(mesh) - span) + np.arange(span)[:, None]
    cuts = np.linspace(mesh.edges[bins[0]], mesh.edges[bins[-1] + 1], 161)
    middles = ((cuts[1:] + cuts[:-1]) / 2)[:, columns]
    if isinstance(source, _PlainDensity):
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
    shares = masses / np.maximum(masses.sum(axis=0), 1e-300)
    mean = (shares * points).sum(axis=0)
    return mean, np.sqrt((shares * (points - mean) ** 2).sum(axis=0))
