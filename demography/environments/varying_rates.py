"""Years that are built from named rates: K(t) = A_e(t)(θ(t)).

The kind of year e(t) picks the formulas, if there are several sets. Each rate in θ(t) is beta or gamma with its own
`sd`, independently of the others, and one draw serves every entry that holds it. Its quantile is that of a normal
score, so that years can come in runs, and a changed rate meets the same luck.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from demography import checks
from demography.checks import Array
from demography.environments.base import VARIANCE, Environment, FiniteEnvironment
from demography.environments.noise import gaussian_scores
from demography.environments.year import Year, repaired
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel, mean_of

MOST_CONTROLS = 40


def with_rates_varying(kinds: FiniteEnvironment, autocorrelation: float = 0) -> Environment:
    """The environment with the yearly variation of its models' named rates, or as it is if they have none."""
    return VaryingRates(kinds, autocorrelation) if kinds.models[0].named_rates else kinds


class VaryingRates(Environment):
    """The `kinds` of year, whose models are of named rates. Each rate's sd is multiplied by `scale`."""

    kinds: FiniteEnvironment
    autocorrelation: float
    scale: float
    _models: tuple[RateModel, ...]

    def __init__(self, kinds: FiniteEnvironment, autocorrelation: float = 0, scale: float = 1) -> None:
        self.kinds, self.scale = kinds, scale
        self.autocorrelation = checks.number("autocorrelation", autocorrelation, -1, 1, strict=True)
        self._models = tuple(model for model in kinds.models if isinstance(model, RateModel))
        if len(self._models) < len(kinds.models):
            raise ValueError("Only some of the models are of named rates. Read them all from one study.")

    @cached_property
    def typical_model(self) -> RateModel:
        return mean_of(self._models, self.kinds.probabilities)

    @property
    def named_rates(self) -> dict[str, float]:
        return self.typical_model.rates

    @cached_property
    def _spreads(self) -> dict[str, float]:
        return {name: self.scale * own.sd for name, own in self.typical_model.estimates.items() if self.scale * own.sd}

    @cached_property
    def finite(self) -> FiniteEnvironment | None:
        if self._spreads:
            return None
        return self.kinds if self.scale == 1 else self.kinds.with_models(self._drawn_in)

    @cached_property
    def _drawn_in(self) -> Sequence[RateModel]:
        """The kinds of year, with their departures from the mean times `scale`."""
        if self.scale == 1 or len(self._models) == 1:
            return self._models
        shares = np.array([self.scale, 1 - self.scale])
        return [mean_of([model, self.typical_model], shares) for model in self._models]

    @property
    def is_independent(self) -> bool:
        return self.kinds.is_independent and not (self._spreads and self.autocorrelation)

    @property
    def period(self) -> int:
        return self.kinds.period

    @property
    def longest_wait(self) -> float:
        return max(self.kinds.longest_wait if len(self._models) > 1 else 1, 1 / (1 - abs(self.autocorrelation)))

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return self.years_shifted(np.zeros((chains, len(self.named_rates))), chains, rng)

    def years_shifted(self, shifts: Array, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """The `shifts` have a column of departures for each of `named_rates`."""
        model, errors = self.typical_model, dict(zip(self.named_rates, shifts.T, strict=True))
        estimates, lasting = model.estimates, model.moved({name: own for name, own in errors.items() if own.any()})
        roles = sorted({estimates[name].role for name in self._spreads})
        # Scores are drawn even where no rate varies, so that the kinds of year then come in the same order.
        all_scores = gaussian_scores(
            (1 + max(own.role for own in estimates.values()), chains), self.autocorrelation, rng
        )
        for selected, scores in zip(self.kinds.states(chains, rng), all_scores, strict=True):
            departures = {
                name: errors[name] + estimates[name].departures(scores[estimates[name].role], spread)
                for name, spread in self._spreads.items()
            }
            controls = scores[roles].T if 0 < len(roles) <= MOST_CONTROLS else None
            yield self._year(np.broadcast_to(selected, len(shifts)), lasting | model.moved(departures), controls, {})

    def _year(
        self, selected: Array, rates: Mapping[str, Array], controls: Array | None, factors: Mapping[str, Array]
    ) -> Year:
        """The year in which each trajectory has its `selected` model, and its own `rates` times any `factors`."""
        rates = {**rates, **{name: by * rates.get(name, self.named_rates[name]) for name, by in factors.items()}}
        count = max([len(selected), *map(len, rates.values())])
        selected, first = np.broadcast_to(selected, count), self._models[0]
        # Trajectories lie along the last axis, so that the work on each entry is one contiguous run.
        parts = np.empty((len(first.parts), *first.matrix.shape, count)).transpose(0, 3, 1, 2)
        for index in np.unique(selected):
            model = self._drawn_in[index]
            chosen = slice(None) if len(self._models) == 1 else np.flatnonzero(selected == index)
            own = {name: np.broadcast_to(rates[name], count)[chosen] for name in model.rates if name in rates}
            parts[:, chosen] = model.stacks(own)
        year = repaired(tuple(parts), controls)
        year.scaled = partial(self._year, selected, rates, controls)
        return year

    @property
    def estimated_models(self) -> dict[str, MatrixModel]:
        return self.kinds.estimated_models

    def with_models(self, models: Sequence[MatrixModel]) -> "VaryingRates":
        return VaryingRates(self.kinds.with_models(models), self.autocorrelation, self.scale)

    def values(self) -> dict[str, float]:
        varies = len(self._models) > 1 or any(own.sd for own in self.typical_model.estimates.values())
        return {VARIANCE: 1} if varies and self.scale else {}

    def with_noise_scaled(self, scale: float) -> "VaryingRates":
        checks.number("The scale of the noise, for named rates,", scale, 0, 1)  # more could be too much for a chance
        return VaryingRates(self.kinds, self.autocorrelation, self.scale * scale)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Years built from named rates", {f"sd of {name}": spread for name, spread in self._spreads.items()}
