"""An environment in which the entries of one model vary from year to year (Arrontes 2021, Appendix 1).

Each year draws correlated standard normal scores, and turns each into a rate's departure from its mean. Bounding a
score, to a uniform range or by reflection, weakens its correlations. So the scores get whatever correlation ρ gives
the rates the one that was asked for: 2 sin(π r / 6) for uniform rates, and by Mehler's formula for reflected ones.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, locked
from demography.environments.base import VARIANCE, Environment
from demography.environments.kernel_selection import KernelSelection
from demography.environments.noise import covariance_factor, gaussian_scores
from demography.environments.year import Stacks, Year, repaired
from demography.findings import Refusal
from demography.models.matrix import MatrixModel, one_model
from demography.models.states import entries
from demography.simulation.models.rate_choices import range_widths

DISTRIBUTIONS = ("uniform", "normal")
MOST_RATES_IN_A_MATRIX = 2_000


class _Variation(NamedTuple):
    """All that describes the noise in the rates, so that it can be laid around other means."""

    varying: Array  # marks the entries of each part
    standard_deviations: Array
    shape: "_ScoreTransform"
    mixing: Array | float  # a factor of the scores' correlation matrix, or the correlation of every pair
    autocorrelation: float


class RateNoise(Environment):
    """Yearly noise around a model's rates. Build one with `from_ranges`, `from_covariance` or `from_models`.

    `rates` names those that vary, column by column, and `standard_deviations` follows that order. Correlations and
    autocorrelation are those of the rates themselves, not of the normal scores behind them. A negative draw is set
    to 0, and a stage's survival above 1 is scaled to 1; `repair_rates` says how often.

    >>> import demography as dm
    >>> model = dm.MatrixModel([[0, 1.5], [0.4, 0.5]], stages=["young", "adult"])
    >>> dm.RateNoise.from_ranges(model, [[0, 1.0], [0.2, 0]], correlation=0).rates
    ('entry young → adult', 'entry adult → young')
    """

    model: MatrixModel
    distribution: str
    autocorrelation: float
    standard_deviations: Array
    _variation: _Variation

    def __init__(self, model: Any = None, variation: Any = None, **options: object) -> None:
        if not isinstance(variation, _Variation):
            raise ValueError("Build a RateNoise with RateNoise.from_ranges, .from_covariance or .from_models.")
        self.model, self._variation = model, variation
        self.distribution = variation.shape.distribution
        self.autocorrelation = checks.number("autocorrelation", variation.autocorrelation, -1, 1, strict=True)
        self.standard_deviations = locked(variation.standard_deviations)

    @classmethod
    def from_ranges(
        cls,
        model: MatrixModel,
        ranges: ArrayLike | Mapping[str, ArrayLike],
        *,
        distribution: str = "uniform",
        correlation: float | ArrayLike = 0.8,
        autocorrelation: float = 0,
        truncation: float = 1.96,
    ) -> "RateNoise":
        """Each rate varies within a range centred on its value; `ranges` is the matrix of their full widths.

        A "normal" rate has its limits `truncation` standard deviations away, and is reflected at them (A12, A13).
        `correlation` is one number for every pair of rates (0.8 is the paper's default), or a matrix.
        """
        widths = range_widths(ranges, one_model(model))
        varying, limit = widths > 0, checks.number("truncation", truncation, 1, 6)
        shape = _ScoreTransform(distribution, limit)
        spread = widths[entries(varying)] / 2 * shape.spread / (limit if distribution == "normal" else 1)
        mixing: Array | float
        if np.ndim(correlation) == 0:
            wanted = checks.number("correlation", correlation, -1, 1)
            lowest = -1 / max(len(spread) - 1, 1)
            if wanted < lowest - checks.ROUNDING:
                raise Refusal(
                    "impossible correlations",
                    f"correlation is {wanted:g}, but {len(spread)} rates cannot all oppose one another so strongly. "
                    f"Give at least {lowest:.4g}, or a matrix of correlations.",
                    parameters=["correlation"],
                )
            mixing = max(float(shape.score_correlation(wanted)), lowest)
        else:
            factor = _factor("correlation", correlation, model.states.entry_names(varying))
            if not np.allclose(np.square(factor).sum(axis=1), 1):
                raise ValueError("The diagonal of correlation is not all 1. For covariances, use from_covariance.")
            mixing = shape.score_factor(factor)
        return cls(model, _Variation(varying, spread, shape, mixing, autocorrelation))

    @classmethod
    def from_covariance(
        cls, model: MatrixModel, covariance: ArrayLike, *, distribution: str = "normal", autocorrelation: float = 0
    ) -> "RateNoise":
        """Rates with a given covariance matrix, which may be singular (A15 to A17).

        It has a row for each nonzero rate, going down the first column of the model, then the second, and so on. An
        entry with both survival and fecundity has two rows, survival first. A DataFrame may name them in any order.
        """
        present = np.stack(one_model(model).parts) > 0
        factor = _factor("covariance", covariance, model.states.entry_names(present))
        return cls._from_factor(model, present, factor, distribution, autocorrelation)

    @classmethod
    def from_models(
        cls,
        models: Iterable[MatrixModel] | Mapping[Any, MatrixModel],
        *,
        probabilities: ArrayLike | None = None,
        unbiased: bool = False,
        distribution: str = "normal",
        autocorrelation: float = 0,
    ) -> "RateNoise":
        """Rates with the means and covariances of a set of models, as KernelSelection of them has.

        `unbiased` treats them as a sample of years: with n equal chances, it multiplies covariances by n / (n - 1).
        """
        chosen = KernelSelection(models, probabilities)
        model, chances = chosen.mean_model, chosen.probabilities
        if np.count_nonzero(chances) < 2:
            raise ValueError("Only one model occurs, so there is no covariance to estimate. Give at least two.")
        present = np.stack(model.parts) > 0
        values = np.stack(chosen.stacks, axis=-1).transpose(3, 1, 2, 0)[entries(present)]
        deviations = np.where(np.ptp(values, axis=1, keepdims=True) > 0, values - (values @ chances)[:, None], 0)
        weights = chances / (1 - chances @ chances if checks.flag("unbiased", unbiased) else 1)
        return cls._from_factor(model, present, deviations * np.sqrt(weights), distribution, autocorrelation)

    @classmethod
    def _from_factor(
        cls, model: MatrixModel, present: Array, factor: Array, distribution: str, autocorrelation: float
    ) -> "RateNoise":
        """Noise in the entries marked `present`, with the covariance matrix `factor` times its transpose."""
        shape, spread = _ScoreTransform(distribution, None), np.linalg.norm(factor, axis=1)
        varying, varies = np.zeros_like(present), spread > 0
        varying[entries(present)] = varies
        mixing = shape.score_factor(factor[varies] / spread[varies, None])
        return cls(model, _Variation(varying, spread[varies], shape, mixing, autocorrelation))

    @property
    def rates(self) -> tuple[str, ...]:
        """The names of the rates that vary, going down each column of the model in turn."""
        return self.model.states.entry_names(self._variation.varying)

    @property
    def typical_model(self) -> MatrixModel:
        return self.model

    @property
    def is_independent(self) -> bool:
        return self.autocorrelation == 0

    @property
    def longest_wait(self) -> float:
        return 1 / (1 - abs(self.autocorrelation))

    @property
    def floors_rates(self) -> bool:
        shape = self._variation.shape
        reach = 1 if self.distribution == "uniform" else shape.limit or 7  # a normal draw all but never passes 7 sds
        rates = np.stack(self.model.parts)[entries(self._variation.varying)]
        return bool((reach * self.standard_deviations / shape.spread > rates * (1 + checks.ROUNDING)).any())

    @property
    def estimated_models(self) -> dict[str, MatrixModel]:
        return {"1": self.model}

    def with_models(self, models: Sequence[MatrixModel]) -> "RateNoise":
        return RateNoise(models[0], self._variation)

    def values(self) -> dict[str, float]:
        return {VARIANCE: 1}

    def with_noise_scaled(self, scale: float) -> "RateNoise":
        return RateNoise(self.model, self._variation._replace(standard_deviations=scale * self.standard_deviations))

    def _deviations(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield each year's departures from the mean rates, before any repair, with shape (rates, chains)."""
        shape, mixing, count = self._variation.shape, self._variation.mixing, len(self.standard_deviations)
        sources = mixing.shape[1] if isinstance(mixing, np.ndarray) else count
        scale = (self.standard_deviations / shape.spread)[:, None]
        for scores in gaussian_scores((sources, chains), shape.score_correlation(self.autocorrelation), rng):
            if isinstance(mixing, np.ndarray):
                mixed = mixing @ scores
            else:
                # The symmetric root of a matrix of equal correlations, without the matrix.
                own, together = np.sqrt(1 - mixing), np.sqrt(max(1 + (count - 1) * mixing, 0))
                mixed = own * scores
                mixed += (together - own) / max(count, 1) * scores.sum(axis=0)
            values = shape.transform(mixed)
            values *= scale
            yield values

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return self.years_around([[part[None] for part in self.model.parts]], chains, rng)

    def years_around(self, estimates: Sequence[Stacks], chains: int, rng: np.random.Generator) -> Iterator[Year]:
        # Trajectories lie along the last axis, so that the work on each entry is one contiguous run.
        centre = np.stack(estimates[0]).transpose(0, 2, 3, 1).copy()
        where = entries(self._variation.varying)
        middle = centre[where]
        for deviations in self._deviations(chains, rng):
            parts = np.empty((*centre.shape[:3], max(chains, centre.shape[3])))
            parts[...] = centre
            parts[where] = middle + deviations
            yield repaired(tuple(parts.transpose(0, 3, 1, 2)), deviations.T if 0 < len(deviations) <= 40 else None)

    @cached_property
    def repair_rates(self) -> dict[str, float]:
        """The share of years that need each repair, from a fixed sample of up to 40,000."""
        chains = int(np.clip(2_000_000 // self.model.matrix.size, 20, 40_000))
        batches, rng = chains if self.model.matrix.size > 2_000_000 else 1, np.random.default_rng(0)  # to save memory
        repairs = [next(self.years(chains // batches, rng)).repairs for _ in range(batches)]
        return {kind: float(np.mean([each[kind] for each in repairs])) for kind in repairs[0]}

    def summary(self) -> tuple[str, dict[str, object]]:
        values: dict[str, object] = {"distribution": self.distribution, "autocorrelation": self.autocorrelation}
        values |= {f"years in which {kind}": f"about {share:.1%}" for kind, share in self.repair_rates.items()}
        if len(self.standard_deviations) <= 30:
            values |= {f"sd of {name}": sd for name, sd in zip(self.rates, self.standard_deviations, strict=True)}
        return f"RateNoise in {len(self.standard_deviations)} rates", values


class _ScoreTransform:
    """A map from normal scores to uniform ones on ±1, or to normal ones that are reflected at any ±`limit`.

    `spread` is the standard deviation of the result.
    """

    def __init__(self, distribution: str, limit: float | None) -> None:
        self.distribution, self.limit = checks.choice("distribution", distribution, DISTRIBUTIONS), limit
        self.is_plain = distribution == "normal" and limit is None
        self.spread = 3**-0.5 if distribution == "uniform" else 1.0
        if distribution == "normal" and limit is not None:
            # Mehler's formula: scores with correlation ρ give Σ a_n² ρⁿ, for the Hermite coefficients a_n.
            scores = np.linspace(-9, 9, 9001)
            values = self.transform(scores.copy())
            weighted = values * np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
            self.spread = float(np.sqrt(weighted @ values))
            previous, current, self._powers = np.zeros_like(scores), np.ones_like(scores), np.zeros(60)
            for order in range(1, 60):
                previous, current = current, (scores * current - np.sqrt(order - 1) * previous) / np.sqrt(order)
                self._powers[order] = (weighted @ current) ** 2

    def transform(self, scores: Array) -> Array:
        """The transformed scores. The array that is given may be overwritten."""
        if self.distribution == "uniform":
            from scipy.special import erf

            scores *= 0.5**0.5
            return erf(scores, out=scores)
        if self.limit is not None:
            outside = np.abs(scores) > self.limit
            scores[outside] = np.abs((scores[outside] - self.limit) % (4 * self.limit) - 2 * self.limit) - self.limit
        return scores

    def score_correlation(self, wanted: Any) -> Any:
        """The correlation that two scores need for the rates to have `wanted`: the transform weakens it."""
        if self.is_plain:
            return wanted
        if self.distribution == "uniform":
            return np.where(np.abs(wanted) < 1, 2 * np.sin(np.pi * wanted / 6), np.sign(wanted))
        grid = np.linspace(0, 1, 1001)
        reached = np.polynomial.polynomial.polyval(grid, self._powers)
        return np.sign(wanted) * np.interp(np.abs(wanted), (reached - reached[0]) / (reached[-1] - reached[0]), grid)

    def score_factor(self, factor: Array) -> Array:
        """`score_correlation` for the factor of a correlation matrix. A singular one gets the nearest possible."""
        if self.is_plain or not len(factor):
            return factor
        if len(factor) > MOST_RATES_IN_A_MATRIX:
            raise ValueError(
                f"{len(factor):,} rates vary, but at most {MOST_RATES_IN_A_MATRIX:,} can have bounded noise with "
                'correlations of their own. Use from_models with distribution="normal", or a KernelSelection.'
            )
        values, vectors = np.linalg.eigh(self.score_correlation(factor @ factor.T))
        root = (vectors * np.sqrt(np.where(values > 1e-12 * len(values), values, 0))) @ vectors.T
        return root / np.linalg.norm(root, axis=1, keepdims=True)


def _factor(name: str, matrix: Any, rates: tuple[str, ...]) -> Array:
    return covariance_factor(name, matching.square(name, matrix, rates, "rates"), len(rates))
