"""One year of many trajectories: the only thing that an environment hands to an analysis."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from demography.checks import NOISE, ROUNDING, Array

# (survival, fecundity) or (matrix,), each a stack of matrices with shape (any, classes, classes).
Stacks: TypeAlias = Sequence[Array]

FLOORED, RESCALED = "a negative rate was set to 0", "survival above 1 was scaled to 1"


class Builder(Protocol):
    """Makes a matrix for each of some rows of parameters."""

    def stacks(self, rows: Array) -> Stacks: ...

    def project(self, rows: Array, counts: Array) -> Array: ...


class Year:
    """The matrices that each trajectory meets this year. Vectors have shape (trajectories, classes).

    stacks      one matrix for all trajectories, one for each, or a few from which `selected` picks. Or a `Builder`,
                which makes one for each row of `parameters`, if they are needed.
    matrices    the sum of the stacks, where it is at hand already
    controls    quantities with a long-run mean of exactly 0, shape (trajectories, any), that help to explain the year
    repairs     for each kind of repair, which trajectories needed it
    environment the one whose models `selected` numbers, or whose `build` takes the parameters
    """

    def __init__(
        self,
        stacks: Stacks | Builder,
        *,
        selected: Array | None = None,
        parameters: Array | None = None,
        matrices: Array | None = None,
        controls: Array | None = None,
        repairs: Mapping[str, Array] | None = None,
        environment: object = None,
    ) -> None:
        self._stacks = stacks
        self.selected = selected
        self.parameters = parameters
        self.controls = controls
        self.repairs = repairs or {}
        self.environment = environment
        if matrices is not None:
            self.matrices = matrices

    @property
    def values(self) -> Array | None:
        """Another name for `parameters`."""
        return self.parameters

    @property
    def stacks(self) -> Stacks:
        if not isinstance(self._stacks, Sequence):
            assert self.parameters is not None
            self._stacks = self._stacks.stacks(self.parameters)
        return self._stacks

    @cached_property
    def matrices(self) -> Array:
        """The stack of whole matrices."""
        return self.stacks[0] if len(self.stacks) == 1 else self.stacks[0] + self.stacks[1]

    def pick(self, values: Array) -> Array:
        """From values for each matrix of a stack, those for each trajectory (or one row for all)."""
        return values if self.selected is None else values[self.selected]

    @property
    def parts(self) -> tuple[Array, ...]:
        """(survival, fecundity) or (matrix,) for each trajectory."""
        return tuple(map(self.pick, self.stacks))

    @property
    def matrix(self) -> Array:
        """The whole matrix for each trajectory."""
        return self.pick(self.matrices)

    def built(self) -> "Year":
        """The same year with its matrices kept, for when it is to be used more than once."""
        return Year(self.stacks, selected=self.selected, parameters=self.parameters, matrices=self.matrices)

    def apart(self) -> list["Year"]:
        """A year of survival alone and one of fecundity alone; or one, where they are not known apart."""
        if self.selected is not None and 1 in (len(self.selected), len(self.stacks[0])):
            return [Year([stack[self.selected[0]][None]]) for stack in self.stacks]
        return [self.with_matrices(stack) for stack in self.stacks]

    def with_matrices(self, matrices: Array) -> "Year":
        """A year in which the trajectories pick as they do here, but from another stack."""
        return Year([matrices], selected=self.selected)

    def project(self, counts: Array) -> Array:
        """K n for each trajectory."""
        if self.selected is not None:
            return multiply_selected(counts, self.matrices.transpose(0, 2, 1), self.selected)
        if isinstance(self._stacks, Sequence):
            return multiply(self.matrices, counts)
        assert self.parameters is not None
        return self._stacks.project(self.parameters, counts)

    def project_back(self, values: Array) -> Array:
        """v K for each trajectory."""
        if self.selected is not None:
            return multiply_selected(values, self.matrices, self.selected)
        return multiply(self.matrices.transpose(0, 2, 1), values)


def repaired(parts: Stacks, controls: Array | None = None) -> Year:
    """Floor negative rates at 0, then scale any survival column above 1 down to 1. It works in place."""
    floored = np.zeros(len(parts[0]), dtype=bool)
    for part in parts:
        if part.min() < 0:
            floored |= part.min(axis=(1, 2)) < -NOISE
            np.maximum(part, 0, out=part)
    repairs = {FLOORED: floored}
    if len(parts) == 2:
        totals = parts[0].sum(axis=1, keepdims=True)
        repairs[RESCALED] = totals.max(axis=(1, 2)) > 1 + ROUNDING
        if repairs[RESCALED].any():
            np.divide(parts[0], np.maximum(totals, 1), out=parts[0])
    return Year(parts, controls=controls, repairs=repairs)


def multiply(matrices: Array, vectors: Array) -> Array:
    """matrices[c] @ vectors[c] for each row c, where one matrix may serve all."""
    if len(matrices) == 1:
        return (matrices[0] @ vectors.T).T
    if matrices.strides[0] == matrices.itemsize:  # trajectories lie side by side in memory, which suits einsum
        return np.einsum("cij,cj->ci", matrices, vectors)
    return np.matmul(matrices, vectors[:, :, None])[:, :, 0]


def multiply_selected(vectors: Array, matrices: Array, selected: Array) -> Array:
    """vectors[c] @ matrices[selected[c]] for each row c, in whichever of three ways is quickest."""
    (chains, classes), kinds = vectors.shape, len(matrices)
    if kinds * classes <= 100:
        every = vectors @ matrices.transpose(1, 0, 2).reshape(classes, -1)
        return every.reshape(-1, classes).take(selected + np.arange(0, chains * kinds, kinds), axis=0)
    if chains * classes**2 < 5_000 * min(kinds, chains):
        return np.matmul(vectors[:, None, :], matrices[selected])[:, 0, :]
    # One product for each environment, on the trajectories that have it.
    order = np.argsort(selected)
    grouped, products = vectors.take(order, axis=0).astype(float, copy=False), np.empty(vectors.shape)
    for matrix, (start, end) in zip(matrices, pairwise([0, *np.bincount(selected).cumsum().tolist()]), strict=False):
        if end > start:
            np.matmul(grouped[start:end], matrix, out=products[start:end])
    grouped[order] = products
    return grouped
