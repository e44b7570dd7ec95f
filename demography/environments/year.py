"""One year of many trajectories: the only thing that an environment hands to an analysis.

Trajectory c meets the matrix K_c = U_c + F_c, its survival plus its fecundity. A `Year` projects counts forwards, n → K
n, and reproductive values backwards, v → v K, without copying a matrix that trajectories share.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from demography.checks import NOISE, ROUNDING, Array
from demography.simulation.environments.products import multiply, multiply_selected
from demography.simulation.environments.sparse import Entries, SparseStack

# (survival, fecundity) or (matrix,), each a stack of matrices with shape (any, classes, classes). Under sampling
# error, a `SparseStack` may stand for such an array.
Stacks: TypeAlias = Sequence[Array]

FLOORED, RESCALED = "a negative rate was set to 0", "survival above 1 was scaled to 1"


class Builder(Protocol):
    """Something that makes a matrix for each row of parameters, or projects counts by those matrices."""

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
    scaled      if the year was built from named rates, it gives the same year with some of those times a factor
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
        scaled: "Callable[[Mapping[str, Array]], Year] | None" = None,
    ) -> None:
        self._stacks = stacks
        self.selected = selected
        self.parameters = self.values = parameters  # the second name is a released one
        self.controls = controls
        self.repairs = repairs or {}
        self.environment = environment
        self.scaled = scaled
        if matrices is not None:
            self.matrices = matrices

    @property
    def stacks(self) -> Stacks:
        """The year's (survival, fecundity) or (matrices,), which a `Builder` makes when they are first asked for."""
        if not isinstance(self._stacks, Sequence):
            assert self.parameters is not None
            self._stacks = self._stacks.stacks(self.parameters)
        return self._stacks

    @cached_property
    def matrices(self) -> Array:
        """The stack of whole matrices."""
        return self.stacks[0] if len(self.stacks) == 1 else self.stacks[0] + self.stacks[1]

    def pick(self, values: Array) -> Array:
        """Each trajectory's entry of `values`, which has one for each matrix. A single entry may stand for all."""
        return values if self.selected is None else values[self.selected]

    @property
    def parts(self) -> tuple[Array, ...]:
        """The (survival, fecundity) or (matrix,) that each trajectory meets."""
        return tuple(map(self.pick, self.stacks))

    @property
    def matrix(self) -> Array:
        """The whole matrix for each trajectory."""
        return self.pick(self.matrices)

    def built(self) -> "Year":
        """The same year with its matrices kept, for when it is to be used more than once."""
        return Year(self.stacks, selected=self.selected, parameters=self.parameters, matrices=self.matrices)

    def apart(self) -> list["Year"]:
        """A year of survival alone and a year of fecundity alone; or just the whole, if the model is not split."""
        if self.selected is not None and 1 in (len(self.selected), len(self.stacks[0])):
            return [Year([stack[self.selected[0]][None]]) for stack in self.stacks]
        return [self.with_matrices(stack) for stack in self.stacks]

    def with_matrices(self, matrices: Array) -> "Year":
        """A year in which the trajectories pick as they do here, but from another stack."""
        return Year([matrices], selected=self.selected)

    def project(self, counts: Array) -> Array:
        """Next year's expected counts K n, for each trajectory."""
        if self.selected is not None:
            return multiply_selected(counts, self.matrices.transpose(0, 2, 1), self.selected)
        if isinstance(self._stacks, Sequence):
            matrices = self.matrices
            return matrices.project(counts) if isinstance(matrices, SparseStack) else multiply(matrices, counts)
        assert self.parameters is not None
        return self._stacks.project(self.parameters, counts)

    def project_back(self, values: Array) -> Array:
        """This year's reproductive values v K from next year's, for each trajectory."""
        if self.selected is not None:
            return multiply_selected(values, self.matrices, self.selected)
        return multiply(self.matrices.transpose(0, 2, 1), values)


def repaired(parts: Stacks, controls: Array | None = None, entries: Entries | None = None) -> Year:
    """A year from drawn rates, which are changed in place: negative ones to 0, and survival above 1 down to 1."""
    floored = np.zeros(len(parts[0]), dtype=bool)
    for part in parts:
        if part.min() < 0:
            floored |= part.min(axis=(1, 2)) < -NOISE
            np.maximum(part, 0, out=part)
    repairs = {FLOORED: floored}
    if len(parts) == 2:
        totals = entries.totals(parts[0]) if entries else parts[0].sum(axis=1, keepdims=True)
        repairs[RESCALED] = totals.max(axis=(1, 2)) > 1 + ROUNDING
        if repairs[RESCALED].any():
            np.divide(parts[0], np.maximum(totals, 1), out=parts[0])
    return Year(parts, controls=controls, repairs=repairs)
