"""What every environment offers: an endless run of years, for a batch of independent trajectories."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from demography.checks import Array, Immutable
from demography.markup import Summarised
from demography.models.matrix import MatrixModel

if TYPE_CHECKING:
    from demography.environments.kernel_selection import KernelSelection


class Year:
    """One year's matrices for each trajectory of a batch, from (matrix,) or (survival, fecundity).

    Matrices have shape (chains, classes, classes) and vectors (chains, classes).
    """

    def __init__(self, *parts: Array) -> None:
        self._parts = parts

    @property
    def parts(self) -> tuple[Array, ...]:
        """(survival, fecundity), or (matrix,) where they are not known apart."""
        return self._parts

    @cached_property
    def matrix(self) -> Array:
        parts = self.parts
        return parts[0] if len(parts) == 1 else parts[0] + parts[1]

    @property
    def controls(self) -> Array | None:
        """Quantities with a long-run mean of exactly zero, shape (chains, any), that help to explain the year."""
        return None

    def project(self, counts: Array) -> Array:
        """K n for each trajectory."""
        return np.matmul(self.matrix, counts[:, :, None])[:, :, 0]

    def project_back(self, values: Array) -> Array:
        """v K for each trajectory."""
        return np.matmul(values[:, None, :], self.matrix)[:, 0, :]


class Environment(Immutable, Summarised, ABC):
    """A source of yearly models."""

    @property
    @abstractmethod
    def typical_model(self) -> MatrixModel:
        """A model near the middle of the environment's range. It has the stages and mesh of every year's."""

    @abstractmethod
    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """The years of `chains` independent trajectories, without end.

        A random process starts from its stationary distribution; a given sequence starts at its beginning.
        """

    @property
    def is_independent(self) -> bool:
        """True only where it is known that one year says nothing about the next."""
        return False

    @property
    def period(self) -> int:
        """The length of the cycle that the years follow; 1 when there is none. Averages run over whole cycles."""
        return math.lcm(*(inner.period for inner in self._wrapped))

    @property
    def _longest_wait(self) -> float:
        """The mean number of years between spells of the rarest kind of year, as far as it is known."""
        return max((inner._longest_wait for inner in self._wrapped), default=1)

    @property
    def _finite(self) -> "KernelSelection | None":
        """The same environment as a choice among finitely many models, if it is one."""
        return None

    @property
    def _wrapped(self) -> list["Environment"]:
        """The environments that this one is built on."""
        return [value for value in vars(self).values() if isinstance(value, Environment)]
