"""What every source of sampling error offers, so that intervals and projections are each written once."""

from typing import Protocol, runtime_checkable

from demography.checks import Array, Seed
from demography.models.matrix import MatrixModel


@runtime_checkable
class Fitted(Protocol):
    """A model estimated from data, with the others that the same study might have given."""

    @property
    def model(self) -> MatrixModel:
        """The estimate from the data themselves."""

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        """The parts of `count` plausible models, as in `model.parts`, each with shape (count, states, states)."""
