"""A user's formula for the density of next size, which has no CDF to say how much of it lies beyond the mesh."""

import math
from functools import cached_property

import numpy as np

from demography.checks import Array, highest, lowest
from demography.models.mesh import Mesh
from demography.models.size_distributions import Shares
from demography.simulation.models.size_functions import Covariates, Rate, evaluate, require

NOBODY = 1e-100  # a share too small to scale up


class PlainDensity:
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
        """The chances of going to each node. The tails are costly, so they are 0 unless the matrix depends on them."""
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
