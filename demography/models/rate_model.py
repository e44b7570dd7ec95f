"""A matrix model whose entries are functions of named rates: A = A(θ).

One rate may stand in several entries, which then move together. By the chain rule, the sensitivity of λ to a rate is
∂λ/∂θ = Σ v[i] w[j] ∂A[i, j]/∂θ (Caswell 2001, Matrix Population Models, chapter 9).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from demography import checks
from demography.checks import Array, locked
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import CHANCE, NUMBER, RateEstimate, linked, moved
from demography.models.states import States
from demography.results import DataFrame, frame

# From rates by name, each with shape (count,), to the parts of so many models, with shape (parts, count, to, from).
FromRates: TypeAlias = Callable[[Mapping[str, Array]], Array]


class RateModel(MatrixModel):
    """The model that `build` makes of some `rates`, which are the values of the `estimates` unless they are given."""

    TABLES = (*MatrixModel.TABLES, "rates")

    build: FromRates
    estimates: dict[str, RateEstimate]
    rates: dict[str, float]

    def __init__(
        self,
        build: FromRates,
        estimates: Mapping[str, RateEstimate],
        states: States,
        rates: Mapping[str, float] | None = None,
    ) -> None:
        self.build, self.estimates, self.states = build, dict(estimates), states
        self.rates = {name: own.value for name, own in estimates.items()} | dict(rates or {})
        parts = np.maximum(self.stacks({})[:, 0], 0)
        if len(parts) == 2:  # the reader has let an excess from rounding pass
            parts[0] /= np.maximum(parts[0].sum(axis=0), 1)
        self.parts = tuple(map(locked, parts))

    def stacks(self, rates: Mapping[str, Array]) -> Array:
        """The unchecked parts, with shape (parts, count, to, from), for `count` values of some of the rates."""
        return self.build({name: np.atleast_1d(rates.get(name, value)) for name, value in self.rates.items()})

    def moved(self, departures: Mapping[str, Array]) -> dict[str, Array]:
        """The rates after `departures` from their present values. See `RateEstimate`."""
        return {name: moved(self.estimates[name].kind, self.rates[name], own) for name, own in departures.items()}

    def errors(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """The departures of `count` replicates, for each rate that is in doubt."""
        seed = int(rng.integers(2**63))
        return {name: own.errors(count, seed) for name, own in self.estimates.items() if own.doubt}

    @property
    def named_rates(self) -> dict[str, float]:
        return self.rates

    def values(self) -> dict[str, float]:
        return dict(self.rates)

    def with_values(self, changes: Mapping[str, float]) -> "RateModel":
        rates = checks.updated(self.rates, changes, "A rate")
        for name, value in changes.items():
            kind = self.estimates[name].kind
            checks.number(
                f"The rate {name!r}", value, -np.inf if kind == NUMBER else 0, 1 if kind == CHANCE else np.inf
            )
        return RateModel(self.build, self.estimates, self.states, rates)

    def departing(self, name: str, value: float) -> "RateModel":
        """The model in which a rate acts as if it had this value, while the other years' models keep it as it is."""
        kind = self.estimates[name].kind
        build = partial(_after_moving, self.build, name, kind, linked(kind, value) - linked(kind, self.rates[name]))
        return RateModel(build, self.estimates, self.states, self.rates)

    def mapped(self, step: Callable[[Array], Array]) -> "RateModel":
        return RateModel(partial(_then, self.build, step), self.estimates, self.states, self.rates)

    @staticmethod
    def combined(
        models: Sequence["RateModel"], combine: Callable[[Array], Any], states: States | None = None
    ) -> "RateModel":
        """The model that `combine` makes of several. It gets an array of shape (models, parts, count, to, from)."""
        estimates = {name: own for model in models for name, own in model.estimates.items()}
        rates = {name: value for model in models for name, value in model.rates.items()}
        return RateModel(partial(_combined, tuple(models), combine), estimates, states or models[0].states, rates)

    @property
    def rate_sensitivity(self) -> dict[str, float]:
        """The sensitivity ∂λ/∂θ to each of `rates`, by a central difference in the entries."""
        slopes = {}
        for name, value in self.rates.items():
            step = 1e-6 * (abs(value) or 1)
            low, high = self.stacks({name: value + np.array([-step, step])}).sum(axis=0)
            slopes[name] = float((self.sensitivity * (high - low)).sum() / (2 * step))
        return slopes

    def table(self, quantity: str = "matrix") -> DataFrame:
        """Any table of a `MatrixModel`; or the named "rates", with their sensitivities and elasticities."""
        if quantity != "rates":
            return super().table(quantity)
        table = frame({"value": self.rates, "sensitivity": self.rate_sensitivity}, name="rate")
        return table.assign(elasticity=table["sensitivity"] * table["value"] / self.growth_rate)


def _then(build: FromRates, step: Callable[[Array], Array], rates: Mapping[str, Array]) -> Array:
    return step(build(rates))


def _after_moving(build: FromRates, name: str, kind: str, departure: Array, rates: Mapping[str, Array]) -> Array:
    return build({**rates, name: moved(kind, rates[name], departure)})


def _combined(models: Sequence[RateModel], combine: Callable[[Array], Any], rates: Mapping[str, Array]) -> Array:
    return np.asarray(combine(np.stack(np.broadcast_arrays(*(model.stacks(rates) for model in models)))))


def mean_of(models: Sequence[RateModel], weights: Array) -> RateModel:
    """The mean of the models, with a row of `weights` for each: one weight, or one for each stage."""
    return models[0] if len(models) == 1 else RateModel.combined(models, partial(_weighted, weights))


def _weighted(weights: Array, parts: Array) -> Array:
    return (weights.reshape(len(parts), 1, 1, 1, -1) * parts).sum(axis=0)
