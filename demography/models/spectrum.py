"""The dominant eigenvalue and eigenvectors of any non-negative matrix: reducible and periodic ones too.

By the Perron-Frobenius theorem (Caswell 2001, Matrix Population Models, section 4.5), a matrix whose classes all lead
to one another has a positive eigenvalue that no other passes in modulus, with positive eigenvectors. Any other matrix
falls into such blocks, and its root λ is the largest of theirs. The right eigenvector is that of the leading block,
extended to the classes f that it feeds by (λ I - A[f, f]) w[f] = A[f, block] w[block], and is 0 elsewhere. The left
one is the same for the transpose. Where blocks tie for the lead, an eigenvector may not be unique, and is refused.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from demography.checks import ROUNDING, Array
from demography.findings import Undefined
from demography.simulation.models.iterative_roots import ITERATIVE_SIZE, arnoldi_root


def reachable(links: Array, sources: Array) -> Array:
    """A mask of the classes that can be reached from those in `sources`, where `links[i, j]` leads from j to i."""
    found, newest = sources.copy(), sources
    while newest.any():
        newest = links[:, newest].any(axis=1) & ~found
        found |= newest
    return found


def communicating_classes(links: Array) -> list[Array]:
    """The groups of indices that can all reach one another."""
    first = np.arange(len(links)) == 0
    if reachable(links, first).all() and reachable(links.T, first).all():
        return [np.arange(len(links))]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count, membership = connected_components(csr_array(links), connection="strong")
    return [np.flatnonzero(membership == index) for index in range(count)]


def depths(links: Array) -> Array:
    """The fewest steps from the first class to each, in an irreducible graph."""
    depth = np.where(np.arange(len(links)) == 0, 0, -1)
    while (depth < 0).any():
        depth[links[:, depth == depth.max()].any(axis=1) & (depth < 0)] = depth.max() + 1
    return depth


def cycle_length(links: Array) -> int:
    """The greatest common divisor of the lengths of the loops in an irreducible graph."""
    if links.diagonal().any() or not links.any():
        return 1
    depth = depths(links)
    to, origin = np.nonzero(links)
    return int(np.gcd.reduce(depth[origin] + 1 - depth[to]))


def _irreducible_root(block: Array) -> tuple[float, Array]:
    """The Perron root and its right eigenvector. Others may match its modulus, but never its real part."""
    if len(block) == 1:
        return float(block[0, 0]), np.ones(1)
    if len(block) > ITERATIVE_SIZE and (found := arnoldi_root(block)):
        return found
    values, vectors = np.linalg.eig(block)
    best = np.argmax(values.real)
    return float(values[best].real), np.abs(vectors[:, best])


class Spectrum:
    """The dominant eigenvalue `root` of a matrix, and its eigenvectors. Messages call the root `symbol`."""

    def __init__(self, matrix: Array, stages: Sequence[str], symbol: str = "λ") -> None:
        self._matrix, self._stages, self._symbol = matrix, stages, symbol
        self._links = matrix > 0
        groups = communicating_classes(self._links)
        solved = [(group, *_irreducible_root(self._block(matrix, group))) for group in groups]
        self.root = max(root for _, root, _ in solved)
        self._leading = [(group, vector) for group, root, vector in solved if root >= self.root * (1 - ROUNDING)]

    @staticmethod
    def _block(matrix: Array, group: Array) -> Array:
        return matrix if len(group) == len(matrix) else matrix[np.ix_(group, group)]

    def _downstream(self, links: Array, group: Array) -> Array:
        """A mask of the classes outside `group` that can be reached from it."""
        inside = np.isin(np.arange(len(links)), group)
        return reachable(links, inside) & ~inside

    def refuse_zero_root(self) -> None:
        """Raise `Undefined` if the root is 0, since there are then no eigenvectors worth giving."""
        if self.root == 0:
            raise Undefined(
                f"{self._symbol} is 0: no stage leads back to itself, so the population dies out and has no long-run "
                "structure or reproductive value. Check that the births and the survival are both in the model."
            )

    def _tie(self, quantity: str) -> Undefined:
        first, second = (self._stages[group[0]] for group, _ in self._leading[:2])
        return Undefined(
            f"There is no single {quantity}: stages {first!r} and {second!r} lie in separate parts of the life cycle "
            f"that share {self._symbol} = {self.root:.6g}. Analyse each part alone, or project from your own start."
        )

    def _extend(self, matrix: Array, group: Array, vector: Array) -> Array:
        """An eigenvector of one block, extended to the classes that the block feeds. The rest are exactly zero."""
        result = np.zeros(len(matrix))
        result[group] = vector
        fed = np.flatnonzero(self._downstream(matrix > 0, group))
        system = self.root * np.eye(len(fed)) - matrix[np.ix_(fed, fed)]
        result[fed] = np.abs(np.linalg.solve(system, matrix[np.ix_(fed, group)] @ vector))
        return result

    @cached_property
    def right(self) -> Array:
        """The right eigenvector, summing to 1."""
        self.refuse_zero_root()
        leaders = np.concatenate([group for group, _ in self._leading])
        last = [pair for pair in self._leading if not self._downstream(self._links, pair[0])[leaders].any()]
        if len(last) > 1:
            raise self._tie("long-run structure")
        vector = self._extend(self._matrix, *last[0])
        return vector / vector.sum()

    @cached_property
    def left(self) -> Array:
        """The left eigenvector, with <left, right> = 1."""
        self.refuse_zero_root()
        if self.is_tied:
            raise self._tie("reproductive value")
        group = self._leading[0][0]
        vector = self._extend(self._matrix.T, group, _irreducible_root(self._block(self._matrix, group).T)[1])
        return vector / (vector @ self.right)

    @cached_property
    def period(self) -> int:
        """The length of the cycle that the structure settles into; 1 when it converges."""
        return int(np.lcm.reduce([cycle_length(self._block(self._links, group)) for group, _ in self._leading]))

    @property
    def is_tied(self) -> bool:
        """Whether separate parts of the life cycle share the root."""
        return len(self._leading) > 1

    @cached_property
    def damping_ratio(self) -> float:
        """The root over the modulus of the second eigenvalue: λ / |λ2|."""
        self.refuse_zero_root()
        if self.period > 1 or self.is_tied:
            return 1.0
        # Block by block, since rounding scatters the repeated eigenvalues of a triangular matrix.
        blocks = (self._block(self._matrix, group) for group in communicating_classes(self._links))
        moduli = np.sort(np.abs(np.concatenate([[0.0], *map(np.linalg.eigvals, blocks)])))
        return self.root / float(moduli[-2]) if moduli[-2] > 1e-14 * self.root else math.inf
