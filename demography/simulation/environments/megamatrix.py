"""The model over environments and stages. Its block form makes a large one quick to analyse.

With the transition matrix P and each environment's matrix A_i, block (j, i) is P[i, j] A_i (Hernandez-Suarez,
Rabinovich & Hernandez 2012, eq. 2). Multiplying a vector by it needs only the blocks, so sums over a life, (I - U)⁻¹ n,
come from GMRES, and R0 from Arnoldi iteration on F (I - U)⁻¹, without an inverse.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from demography.checks import ROUNDING, Array, locked
from demography.models.matrix import MatrixModel
from demography.models.states import States

# Up to this many states, inverting the whole matrix is as quick as iterating.
MOST_STATES_INVERTED = 800


class _Perron(NamedTuple):
    root: float
    right: Array


class Megamatrix(MatrixModel):
    """Block (j, i) is transition[i, j] × A_i. Where iteration does not confirm its answer, the dense route is taken."""

    _transition: Array
    _blocks: Sequence[Array]

    def __init__(self, transition: Array, blocks: Sequence[Array], states: States) -> None:
        dense = [
            np.einsum("ij,iab->jaib", transition, stack, order="C").reshape(len(states.labels), -1) for stack in blocks
        ]
        self.states, self.parts = states, tuple(map(locked, dense))
        self._transition, self._blocks = transition, blocks

    @cached_property
    def _iterates(self) -> bool:
        if len(self.stages) <= MOST_STATES_INVERTED or self.immortal.any():
            return False
        return self.survival.sum(axis=0).max() <= 1 + ROUNDING

    def _step(self, part: int, vector: Array, backwards: bool = False) -> Array:
        """Survival (part 0) or fecundity (1) times a vector, at a cost linear in the number of environments."""
        rows = vector.reshape(len(self._transition), -1)
        if backwards:
            return np.matmul((self._transition @ rows)[:, None, :], self._blocks[part]).ravel()
        return (self._transition.T @ np.matmul(self._blocks[part], rows[:, :, None])[:, :, 0]).ravel()

    def _operator(self, product: Any) -> Any:
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator(self.matrix.shape, product, dtype=float)

    def over_life(self, start: Array, *, rate: float = 1, backwards: bool = False) -> Array:
        if self._iterates and (rate != 1 or "fundamental_matrix" not in vars(self)):
            from scipy.sparse.linalg import gmres

            system = self._operator(lambda vector: vector - self._step(0, vector, backwards) / rate)
            total, failed = gmres(system, start, rtol=1e-12, restart=150, maxiter=3)
            if not failed:
                return np.maximum(total, 0) if start.min() >= 0 else total
        return super().over_life(start, rate=rate, backwards=backwards)

    @cached_property
    def generations(self) -> Any:
        if self._iterates:
            # Two starts end apart where the answer is not unique, and the dense route explains that.
            starts = np.ones(len(self.stages)), np.linspace(0.01, 1, len(self.stages)) ** 2
            first, second = map(self._generations_from, starts)
            if first and second:
                same_root = abs(first.root - second.root) < 1e-9 * first.root
                if same_root and np.abs(first.right - second.right).sum() < 1e-8:
                    return first
        return super().generations

    def _generations_from(self, start: Array) -> _Perron | None:
        from scipy.sparse.linalg import ArpackError, eigs

        generation = self._operator(lambda newborns: self._step(1, self.over_life(newborns)))
        try:
            values, vectors = eigs(generation, k=1, which="LR", v0=start, ncv=12, tol=1e-11, maxiter=30)
        except ArpackError:
            return None
        root, vector = float(values[0].real), np.abs(vectors[:, 0])
        following = generation @ vector
        if not np.abs(following - root * vector).sum() < 1e-9 * root * vector.sum():
            return None
        return _Perron(root, following / following.sum())
