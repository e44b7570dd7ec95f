"""Stacks of matrices in which only the entries that can be above 0 are held.

A Leslie matrix of 150 ages has 22,500 entries, but only 300 rates. That matters where each replicate has its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from demography.checks import Array

# Results for a seed depend on these. With fewer classes, or more entries in a column, whole matrices are as quick.
FEWEST_CLASSES, MOST_PER_COLUMN = 13, 10


def is_sparse(possible: Array) -> bool:
    """Whether a matrix has many classes, but only a few `possible` entries for each."""
    return len(possible) >= FEWEST_CLASSES and 0 < int(possible.sum()) <= MOST_PER_COLUMN * len(possible)


class Entries:
    """The entries that are held of each matrix: the `possible` ones, laid in one row, or else the whole matrix."""

    def __init__(self, classes: int, possible: Array | None = None) -> None:
        self.classes, self.is_whole = classes, possible is None
        self.rows, self.columns = np.nonzero(np.ones((classes, classes)) if possible is None else possible)
        self.count = len(self.rows)
        self.shape = (classes, classes) if self.is_whole else (1, self.count)

    def of(self, matrices: Array) -> Array:
        """The entries of whole `matrices`, which lie along the last two axes."""
        return matrices if self.is_whole else matrices[..., self.rows, self.columns][..., None, :]

    def summed(self, values: Array, into: Array) -> Array:
        """The sums (classes, matrices) of `values` (entries, matrices), by their `rows` or their `columns`."""
        from scipy.sparse import csc_array

        return csc_array((np.ones(self.count), into, np.arange(self.count + 1)), (self.classes, self.count)) @ values

    def totals(self, held: Array) -> Array:
        """The total of each held entry's column."""
        if self.is_whole:
            return held.sum(axis=-2, keepdims=True)
        return self.summed(held.reshape(-1, self.count).T, self.columns)[self.columns].T.reshape(held.shape)

    def stack(self, held: Array) -> Any:
        """The stack of matrices that have the `held` entries."""
        return held if self.is_whole else SparseStack(self, np.ascontiguousarray(held[:, 0].T))


@dataclass(frozen=True, eq=False)
class SparseStack:
    """A stand-in for an array (matrices, classes, classes). Work that is not listed here is done on that array."""

    entries: Entries
    values: Array  # (entries, matrices)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        whole = np.zeros((self.entries.classes, self.entries.classes, len(self)), dtype)
        whole[self.entries.rows, self.entries.columns] = self.values
        return whole.transpose(2, 0, 1)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __len__(self) -> int:
        return self.values.shape[1]

    def __getitem__(self, matrices: Any) -> Any:
        if isinstance(matrices, int | np.integer | tuple):
            return np.asarray(self)[matrices]
        return SparseStack(self.entries, self.values.take(np.arange(len(self))[matrices], axis=1))

    def __setitem__(self, matrices: Array, other: "SparseStack") -> None:
        self.values[:, matrices] = other.values

    def __add__(self, other: "SparseStack") -> "SparseStack":
        assert other.entries is self.entries
        return SparseStack(self.entries, self.values + other.values)

    def __mul__(self, factors: Array) -> "SparseStack":
        shape = np.broadcast_shapes(np.shape(factors), (1, self.entries.classes, self.entries.classes))
        return SparseStack(self.entries, self.values * self.entries.of(np.broadcast_to(factors, shape))[:, 0].T)

    def __truediv__(self, divisors: Array) -> "SparseStack":
        return self * (1 / divisors)

    def copy(self, order: Any = "K") -> "SparseStack":
        return SparseStack(self.entries, self.values.copy(order))

    def sum(self, axis: Any = None, keepdims: bool = False) -> Array:
        if axis != 1:
            return np.sum(np.asarray(self), axis, keepdims=keepdims)
        totals = self.entries.summed(self.values, self.entries.columns).T
        return totals[:, None] if keepdims else totals

    def project(self, counts: Array) -> Array:
        """The product of each matrix with its row of `counts`."""
        return self.entries.summed(self.values * counts.T[self.entries.columns], self.entries.rows).T


def possible_entries(stack: Array | SparseStack) -> Array:
    """Marks on the entries that are above 0 in any matrix of a stack."""
    if isinstance(stack, SparseStack):
        return np.asarray(SparseStack(stack.entries, stack.values.max(axis=1, keepdims=True)))[0] > 0
    return np.asarray(stack.any(axis=0))


def joined(stacks: Sequence[Any]) -> Any:
    """Stacks of one kind, end to end."""
    if isinstance(stacks[0], SparseStack):
        return SparseStack(stacks[0].entries, np.hstack([stack.values for stack in stacks]))
    return np.concatenate(stacks)
