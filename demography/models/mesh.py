"""Quadrature meshes: the sizes at which an IPM is evaluated, and the width that each stands for.

A mesh replaces ∫ f(z) dz by Σ weights[i] f(nodes[i]). The midpoint rule has equal bins. A Gauss-Legendre rule with n
nodes is exact for polynomials of degree 2n - 1, so it needs far fewer nodes, but only where f is smooth (Easterling,
Ellner & Dixon 2000, Ecology 81: 694, appendix).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from demography import checks
from demography.checks import Array, Immutable, locked
from demography.markup import Summarised

MOST_NODES = 10_000


@dataclass(init=False, repr=False, unsafe_hash=True)
class Mesh(Immutable, Summarised):
    """Nodes and weights on [lower, upper]. Build one with `Mesh.midpoint` or `Mesh.gauss_legendre`.

    >>> import demography as dm
    >>> dm.Mesh.midpoint(0, 10, 4).nodes.tolist()
    [1.25, 3.75, 6.25, 8.75]
    """

    lower: float
    upper: float
    nodes: Array = field(compare=False)
    weights: Array = field(compare=False)
    rule: str
    breaks: tuple[float, ...]
    _count: int

    def __init__(self, rule: str, lower: float, upper: float, nodes: int, breaks: Sequence[float] = ()) -> None:
        rule = checks.choice("rule", rule, ("midpoint", "gauss_legendre"))
        lower = checks.number("lower", lower)
        upper = checks.number("upper", upper, lower, strict=True)
        inner = sorted({checks.number("A break", point, lower, upper, strict=True) for point in np.ravel(breaks)})
        count = checks.whole_number("nodes", nodes, len(inner) + 1, MOST_NODES)
        limits = [lower, *inner, upper]
        points, weights = [], []
        for (start, end), share in zip(pairwise(limits), _nodes_in_pieces(count, np.diff(limits)), strict=True):
            unit_points, unit_weights = _unit_rule(rule, share)
            points.append(start + (end - start) * unit_points)
            weights.append((end - start) * unit_weights)
        self.rule, self.lower, self.upper, self.breaks, self._count = rule, lower, upper, tuple(inner), count
        self.nodes, self.weights = locked(np.concatenate(points)), locked(np.concatenate(weights))

    @classmethod
    def midpoint(cls, lower: float, upper: float, nodes: int) -> "Mesh":
        """A mesh of equal bins, with a node at the middle of each."""
        return _reused("midpoint", lower, upper, nodes)

    @classmethod
    def gauss_legendre(cls, lower: float, upper: float, nodes: int, breaks: Sequence[float] = ()) -> "Mesh":
        """A mesh with a Gauss-Legendre rule between `breaks`, and `nodes` in all. Put breaks where a rate jumps."""
        return _reused("gauss_legendre", lower, upper, nodes, *np.ravel(breaks))

    @cached_property
    def edges(self) -> Array:
        """The limits of the bins: each node lies in a bin as wide as its weight."""
        return locked(np.concatenate([[self.lower], self.lower + np.cumsum(self.weights[:-1]), [self.upper]]))

    def __len__(self) -> int:
        return self._count

    def summary(self) -> tuple[str, dict[str, object]]:
        breaks = ", ".join(f"{point:g}" for point in self.breaks) or None
        return "Mesh", {"rule": self.rule, "from": self.lower, "to": self.upper, "nodes": len(self), "breaks": breaks}


def _reused(rule: str, *numbers: float) -> Mesh:
    """A mesh from the cache, since a model that is built for every year often asks for the same one again."""
    return (_mesh if all(isinstance(number, int | float) for number in numbers) else _mesh.__wrapped__)(rule, *numbers)


@lru_cache(maxsize=32, typed=True)
def _mesh(rule: str, lower: float, upper: float, nodes: int, *breaks: float) -> Mesh:
    return Mesh(rule, lower, upper, nodes, breaks)


def checked_mesh(mesh: object) -> Mesh:
    """The argument `mesh`, which is refused unless it is a `Mesh`."""
    if not isinstance(mesh, Mesh):
        raise ValueError(f"mesh is of type {type(mesh).__name__}. Give a mesh, such as Mesh.midpoint(0, 10, 100).")
    return mesh


def _nodes_in_pieces(count: int, widths: Array) -> list[int]:
    """The number of nodes between each pair of breaks. Half go equally and half by width, so that none gets too few."""
    wanted = (count - len(widths)) * (1 / len(widths) + widths / widths.sum()) / 2
    return (1 + np.diff(np.rint(np.cumsum([0, *wanted])))).astype(int).tolist()


@lru_cache(maxsize=128)
def _unit_rule(rule: str, count: int) -> tuple[Array, Array]:
    """The nodes and weights of a rule on [0, 1]."""
    if rule == "midpoint":
        return (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
    from scipy.special import roots_legendre

    points, weights = roots_legendre(count)
    return (points + 1) / 2, weights / 2
