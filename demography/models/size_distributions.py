"""Ready-made distributions g(z', z) of next size z', for an IPM's growth and offspring.

Each knows its cumulative distribution function G. So the share that stays on a mesh is exactly G(upper) - G(lower),
however coarse the mesh is, and no mesh gains or loses individuals by accident.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import ROUNDING, Array, Immutable, highest, lowest
from demography.models.mesh import Mesh
from demography.simulation.models.size_functions import Covariates, Rate, evaluate, number_or_function, rate, require

# Standard deviations, in bin widths. Below the first, bins take their share of the CDF; above the second, nodes take
# their share of the density. Between them the two are blended, so that results are continuous in the parameters.
NARROW, WIDE = 0.4, 0.7


class Shares(NamedTuple):
    """The chances of going to each node, below the mesh and above it. The last axis is the present size."""

    inside: Array
    below: Array
    above: Array


class NextSizes(NamedTuple):
    """The distribution of next size from each of some present sizes, which are the last axis of every result."""

    density: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    shares: Callable[[Mesh], Shares]


class NormalNextSizes(NamedTuple):
    """Normal `NextSizes`. The parameters are kept as arrays, so that those of many years can be joined."""

    mean: Array
    sd: Array

    def density(self, x: Array) -> Array:
        return np.exp(-0.5 * ((x - self.mean) / self.sd) ** 2) / (self.sd * math.sqrt(2 * math.pi))

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((x - self.mean) / self.sd)

    def shares(self, mesh: Mesh) -> Shares:
        """The chances of going to each node. They sum to the share that the CDF puts on the mesh.

        Nodes share that total by the density, unless it is too narrow to sample; then bins share it by the CDF. Bins
        are the last resort: a width h adds h²/12 to the variance each step, and makes Gauss-Legendre second-order.
        """
        from scipy.special import ndtr

        mean, sd = self
        low, high = (mesh.lower - mean) / sd, (mesh.upper - mean) / sd
        below, above = ndtr(low), ndtr(-high)
        total = 1 - below - above
        if (far := (low > 0) | (high < 0)).any():  # a small total keeps its digits as a difference of small tails
            total[far] = ndtr(np.minimum(-low, high)[far]) - np.minimum(below, above)[far]
        # (node - mean)² / 2 sd². As a product of matrices, the subtraction and the division take one pass.
        nodes, unit = mesh.nodes - mesh.lower, math.sqrt(0.5)
        inside = np.column_stack([nodes, np.ones(len(mesh))]) @ np.array([unit / sd, unit * low])
        np.square(inside, out=inside)
        # The floor keeps subnormal numbers, which are very slow, out of exp and of every later product.
        negligible = inside > 299 if inside[[0, -1]].max(initial=0) > 299 else None
        if negligible is not None:
            inside[negligible] = 0
        np.exp(np.subtract(np.log(mesh.weights[:, None]), inside, out=inside), out=inside)
        if negligible is not None:
            inside[negligible] = 0
        inside *= total / np.maximum(np.ones(len(mesh)) @ inside, 1e-300)
        narrow = np.flatnonzero(sd < WIDE * mesh.weights.max())
        if len(narrow):
            binned = np.maximum(np.diff(ndtr((mesh.edges[:, None] - mean[narrow]) / sd[narrow]), axis=0), 0)
            width = np.maximum(mesh.weights @ binned, 1e-300) / np.maximum(binned.sum(axis=0), 1e-300)
            sampled = np.clip((sd[narrow] / width - NARROW) / (WIDE - NARROW), 0, 1)
            inside[:, narrow] = sampled * inside[:, narrow] + (1 - sampled) * binned
        return Shares(inside, below, above)


class SizeDistribution(Immutable, ABC):
    """A distribution of next size, given size. Calling it gives the density."""

    @abstractmethod
    def at(self, name: str, sizes: Array, covariates: Covariates) -> NextSizes | NormalNextSizes:
        """The distribution of next size from each of `sizes`. Error messages call it `name`."""

    def __call__(self, z_next: ArrayLike, z: ArrayLike = 0.0, **covariates: Any) -> Array:
        following, sizes = np.broadcast_arrays(checks.array("z_next", z_next), checks.array("z", z))
        placed = self.at(type(self).__name__, sizes.ravel(), Covariates(covariates))
        return placed.density(following.ravel()).reshape(sizes.shape)[()]

    def __repr__(self) -> str:
        shown = (f"{name}={'a function' if callable(value) else f'{value:g}'}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"


def _finite(name: str, function: Rate, sizes: Array, covariates: Covariates) -> Array:
    """The value of a distribution's parameter at each size, which must be finite."""
    if not callable(function):
        return np.full(sizes.shape, function, float)
    values = evaluate(name, function, (sizes,), covariates)
    if values.size and not -math.inf < lowest(values) <= highest(values) < math.inf:
        require(name, values, np.isfinite(values), (sizes,), "It must be a finite number at every size on the mesh.")
    return values


class NormalSize(SizeDistribution):
    """Next size is normal. `mean` and `sd` are numbers, or functions of size (and of any covariates)."""

    mean: Rate
    sd: Rate

    def __init__(self, mean: Rate, sd: Rate) -> None:
        self.mean = number_or_function("mean", mean)
        self.sd = sd if callable(sd) else checks.number("sd", sd, 0, strict=True)

    def at(self, name: str, sizes: Array, covariates: Covariates) -> NormalNextSizes:
        mean = _finite(f"The mean of {name}", self.mean, sizes, covariates)
        sd = _finite(f"The sd of {name}", self.sd, sizes, covariates)
        if callable(self.sd):
            require(f"The sd of {name}", sd, sd > 0, (sizes,), "It must be above 0 at every size on the mesh.")
        return NormalNextSizes(mean, sd)


class UniformSize(SizeDistribution):
    """Next size is uniform from `lower` to `upper`, which are numbers or functions of size."""

    lower: Rate
    upper: Rate

    def __init__(self, lower: Rate, upper: Rate) -> None:
        self.lower = number_or_function("lower", lower)
        self.upper = number_or_function("upper", upper)

    def at(self, name: str, sizes: Array, covariates: Covariates) -> NextSizes:
        lower = _finite(f"The lower limit of {name}", self.lower, sizes, covariates)
        upper = _finite(f"The upper limit of {name}", self.upper, sizes, covariates)
        require(f"The upper limit of {name}", upper, upper > lower, (sizes,), "It must be above the lower limit.")

        def cdf(x: Array) -> Array:
            return np.clip((x - lower) / (upper - lower), 0, 1)

        def shares(mesh: Mesh) -> Shares:
            passed = cdf(mesh.edges[:, None])
            return Shares(np.diff(passed, axis=0), passed[0], 1 - passed[-1])

        return NextSizes(lambda x: ((x >= lower) & (x <= upper)) / (upper - lower), cdf, shares)


class SizeMixture(SizeDistribution):
    """Next size is a mixture, as of seedlings and clones. `parts` is a list of (share, distribution).

    The shares are numbers or functions of size, and sum to 1.
    """

    parts: tuple[tuple[Rate, SizeDistribution], ...]

    def __init__(self, parts: Iterable[tuple[Rate, SizeDistribution]]) -> None:
        pairs: list[Any] = (list(parts) if isinstance(parts, Iterable) else []) or [parts]
        for pair in pairs:
            if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[1], SizeDistribution)):
                raise ValueError(
                    f"A part of the mixture is {pair!r}. Give a list of (share, distribution), such as "
                    "[(0.6, UniformSize(0, 1)), (0.4, NormalSize(2, 0.5))]."
                )
        self.parts = tuple((number_or_function("A share", share), part) for share, part in pairs)

    def at(self, name: str, sizes: Array, covariates: Covariates) -> NextSizes:
        parts = [
            (
                rate(f"Share {index} of {name}", share, sizes, covariates, chance=True),
                part.at(f"part {index} of {name}", sizes, covariates),
            )
            for index, (share, part) in enumerate(self.parts, 1)
        ]
        total = np.sum([share for share, _ in parts], axis=0)
        require(f"The sum of the shares of {name}", total, abs(total - 1) <= ROUNDING, (sizes,), "It must be 1.")

        def shares(mesh: Mesh) -> Shares:
            weighted = [[share * values for values in part.shares(mesh)] for share, part in parts]
            return Shares(*(np.sum(values, axis=0) for values in zip(*weighted, strict=True)))

        return NextSizes(
            lambda x: np.sum([share * part.density(x) for share, part in parts], axis=0),
            lambda x: np.sum([share * part.cdf(x) for share, part in parts], axis=0),
            shares,
        )

    def __repr__(self) -> str:
        return f"SizeMixture of {', '.join(repr(part) for _, part in self.parts)}"
