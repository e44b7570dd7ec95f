"""The shape of a distribution of next size: normal, or that of the residuals themselves, smoothed.

A residual is r = (z' - mean(z)) / sd(z). Each is replaced by a small normal curve (Silverman 1986, Density Estimation),
after moving it towards 0 just enough to keep the variance. Small and large individuals often have opposite skews, so
the shape may be estimated at a few sizes and interpolated between them. The choice is by leave-one-out likelihood,
which AIC approximates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.models.mesh import Mesh
from demography.models.size_distributions import NextSizes, Shares, SizeDistribution
from demography.simulation.models.size_functions import Covariates

ROWS_EACH = {1: 20, 3: 50, 6: 50}  # by the number of sizes at which the shape is estimated
MOST_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Shape:
    """The `residuals`, at their `size` and with their `weights`, smoothed around each of the `centres`."""

    centres: Array
    bandwidth: float
    size: Array
    residuals: Array
    weights: Array

    @property
    def name(self) -> str:
        return "as observed" if len(self.centres) == 1 else f"as observed at {len(self.centres)} sizes"

    def shares(self, size: Array) -> Array:
        """How much each centre (the rows) counts at each size."""
        if len(self.centres) == 1:
            return np.ones((1, len(size)))
        return np.array([np.interp(size, self.centres, row) for row in np.eye(len(self.centres))])

    @cached_property
    def _smoothed(self) -> tuple[Array, Array]:
        """An even grid, and for each centre the weight that lies nearest each point."""
        from scipy.ndimage import gaussian_filter1d

        moved = self.residuals * math.sqrt(1 - self.bandwidth**2)
        low, high = moved.min() - 5 * self.bandwidth, moved.max() + 5 * self.bandwidth
        grid, step = np.linspace(low, high, min(round(10 * (high - low) / self.bandwidth), MOST_POINTS), retstep=True)
        nearest = np.rint((moved - low) / step).astype(int)
        # The trace of weight leaves a shape where a resample has nobody.
        counts = [np.bincount(nearest, share * (self.weights + 1e-9), len(grid)) for share in self.shares(self.size)]
        return grid, gaussian_filter1d(np.array(counts), self.bandwidth / step, mode="constant")

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        grid, masses = self._smoothed
        return grid + (grid[1] - grid[0]) / 2, np.cumsum(masses, axis=1) / masses.sum(axis=1, keepdims=True)

    def cdf(self, residual: Array, size: Array) -> Array:
        """The chance of a residual below each of these, for individuals of the given sizes."""
        edges, passed = self._cumulative
        total = np.zeros(np.broadcast_shapes(residual.shape, size.shape))
        for share, table in zip(self.shares(size), passed, strict=True):
            used = share > 0
            total[..., used] += share[used] * np.interp(residual[..., used], edges, table, left=0)
        return total

    def score(self) -> float:
        """The deviance of the residuals, with each one judged by the shape of all the others."""
        (grid, masses), shares = self._smoothed, self.shares(self.size)
        density = np.array([np.interp(self.residuals, grid, row) for row in masses]) / (grid[1] - grid[0])
        own = _normal(self.residuals * (1 - math.sqrt(1 - self.bandwidth**2)) / self.bandwidth) / self.bandwidth
        others = (density - shares * own) / (shares.sum(axis=1, keepdims=True) - shares)
        # An outlier has no neighbours. It gets the density of one row spread over the whole range.
        return -2 * np.log(np.maximum((shares * others).sum(axis=0), 1 / len(own) / np.ptp(grid))).sum()

    def refitted(self, residuals: Array, weights: Array) -> "Shape":
        # A row that the resample lacks may be far out of its scale.
        return replace(self, residuals=np.where(weights > 0, residuals, 0), weights=weights)


def _normal(score: Array) -> Array:
    return np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)


def choose_shape(size: Array, residuals: Array, rule: str) -> Shape | None:
    """The shape of the residuals, or None for the normal. `rule` is as for `Candidates`; `size` may be all NaN."""
    shapes = []
    width = np.clip(np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34, 0.25, 1)
    for count, rows in ROWS_EACH.items():
        if rule != "linear" and len(size) >= count * rows and (count == 1 or np.isfinite(size).all()):
            centres = np.unique(np.quantile(size, (np.arange(count) + 0.5) / count))
            bandwidth = 0.9 * width * (len(size) / count) ** -0.2
            shapes.append(Shape(centres, bandwidth, size, residuals, np.ones(len(size))))
    if rule == "flexible" and shapes:
        return shapes[-1]
    scores = [(residuals**2 + math.log(2 * math.pi)).sum(), *(shape.score() for shape in shapes)]
    return [None, *shapes][int(np.argmin(scores))]


@dataclass(repr=False, eq=False)
class ShapedSize(SizeDistribution):
    """Next size is `mean` + `sd` × a residual of that `shape`. With `is_positive`, what falls below 0 is reflected."""

    mean: Callable[[Array], Array]
    sd: Callable[[Array], Array]
    shape: Shape | None
    is_positive: bool

    def at(self, name: str, sizes: Array, covariates: Covariates) -> NextSizes:
        from scipy.special import ndtr

        mean, sd = self.mean(sizes), self.sd(sizes)

        def unbounded(x: Array) -> Array:
            return self.shape.cdf((x - mean) / sd, sizes) if self.shape else ndtr((x - mean) / sd)

        def cdf(x: Array) -> Array:
            return np.maximum(unbounded(x) - unbounded(-x), 0) if self.is_positive else unbounded(x)

        def shares(mesh: Mesh) -> Shares:
            passed = cdf(mesh.edges[:, None])
            inside = np.diff(passed, axis=0)
            return Shares(np.where(inside > 1e-130, inside, 0), passed[0], np.maximum(1 - passed[-1], 0))

        return NextSizes(lambda x: (cdf(x + sd / 100) - cdf(x - sd / 100)) / (sd / 50), cdf, shares)

    def __repr__(self) -> str:
        return f"Fitted distribution of next size ({self.shape.name if self.shape else 'normal'})"
