"""What every source of sampling error offers, so that intervals and projections are each written once."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel


@runtime_checkable
class Fitted(Protocol):
    """A model estimated from data, with the others that the same study might have given."""

    @property
    def model(self) -> MatrixModel:
        """The estimate from the data themselves."""

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        """The parts of `count` plausible models, as in `model.parts`, each with shape (count, states, states)."""


@dataclass(frozen=True)
class FittedRates:
    """A `Fitted` model of named rates, whose doubt is that of their standard errors or their draws."""

    model: RateModel

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        parts = self.model.stacks(self.model.moved(self.model.errors(count, checks.generator(rng))))
        return tuple(np.broadcast_to(part, (count, *part.shape[1:])).copy() for part in parts)


def fitted_rates(model: MatrixModel) -> FittedRates | None:
    """The `FittedRates` of a model, if it has named rates and any of them is in doubt."""
    if isinstance(model, RateModel) and any(rate.doubt for rate in model.estimates.values()):
        return FittedRates(model)
    return None
