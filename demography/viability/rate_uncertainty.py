"""How the doubt in the rates carries over to λ, R0, the generation time and λs, and which rate it is owed to.

Each draw of the rates gives a model, and the limits of an interval are quantiles over those. The share of a result Y
that is owed to the rate θ is Var(E[Y | θ]) / Var(Y): what would be gone if θ were known exactly. It is found by
regressing Y on a smooth curve in θ, as the R package voi finds the value of information.
The shares sum to less than 1 where rates act together, and may sum to more where their draws are correlated.
"""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from demography import checks
from demography.analysis.stochastic_growth import stochastic_growth
from demography.checks import Array, Seed
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.environments.year import Year, repaired
from demography.estimation.bootstrap import dominant, growth_verdict
from demography.estimation.fitted import Fitted, FittedRates, fitted_rates
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, frame
from demography.simulation.analysis.mixing import positive_vectors
from demography.viability.sampling_error import sampler_of

MOST_ENTRIES_DRAWN = 5_000_000
FEWEST_DRAWS = 100
# λs is simulated for fewer of the draws, each over the same years. It may take up to so many products of entries.
MOST_DRAWS_OF_YEARS, BURN_IN, YEARS, MOST_PRODUCTS = 2_000, 50, 300, 200_000_000
CURVE_DEGREE, GROUPS_LEFT_OUT = 5, 10
LABELS = {
    "growth_rate": "λ",
    "net_reproductive_rate": "R0",
    "generation_time": "generation time",
    "stochastic_growth_rate": "λs",
}


@dataclass(frozen=True, repr=False, eq=False)
class RateUncertainty(Result):
    """For each of `LABELS` that the model has, its value in `estimates`, and its `samples` across the doubt.

    The generation time is the mean age of the parents at the stable structure. `errors` has the draws of each named
    rate that is in doubt, as departures from its value.
    """

    estimates: Mapping[str, float]
    samples: Mapping[str, Array]
    errors: Mapping[str, Array]

    def interval(self, quantity: str = "growth_rate", level: float = 0.95) -> tuple[float, float]:
        """The lower and upper limits of one of the `estimates`."""
        tail = (1 - checks.number("level", level, 0, 1, strict=True)) / 2
        low, high = np.quantile(self.samples[checks.choice("quantity", quantity, self.samples)], [tail, 1 - tail])
        return float(low), float(high)

    @property
    def verdict(self) -> str:
        """What the 95% interval of λ says, as the end of a sentence that starts "The data"."""
        return growth_verdict(*self.interval())

    def table(self) -> DataFrame:
        """Each estimate, with its mean and its 95% limits."""
        rows = {}
        for name, samples in self.samples.items():
            # The error of a limit is that of its rank, which is binomial.
            ranks = np.array([[0.025], [0.975]]) + np.array([-1, 0, 1]) * np.sqrt(0.025 * 0.975 / len(samples))
            limits = np.quantile(samples, np.clip(ranks, 0, 1))
            rows[LABELS[name]] = [self.estimates[name], samples.mean(), *limits[:, 1], np.ptp(limits, axis=1).max() / 2]
        columns = ["estimate", "mean", "95% lower", "95% upper", "simulation error of a limit"]
        return frame(list(rows.values()), list(rows), "quantity", columns=columns)

    def shares(self) -> DataFrame:
        """Each named rate's share of the variance in λ, the largest first, with its simulation error."""
        return variance_shares(self.samples["growth_rate"], self.errors)

    def summary(self) -> tuple[str, dict[str, object]]:
        limits = {LABELS[name]: "{:.3f} to {:.3f}".format(*self.interval(name)) for name in self.samples}
        return f"95% intervals from {len(self.samples['growth_rate']):,} draws of the rates", dict(limits)


def rate_uncertainty(
    source: MatrixModel | Environment, sampling_error: Fitted | None = None, *, resamples: int = 2_000, rng: Seed = None
) -> RateUncertainty:
    """Intervals for λ, R0 and the generation time of the mean model, and for λs if the years of `source` vary.

    `sampling_error` is as in `project`: by default, that of the named rates which `source` is built from.

    >>> import pandas as pd
    >>> import demography as dm
    >>> matrix = pd.DataFrame({"young": [0, "sj"], "adult": ["f", "sa"]}, index=["young", "adult"])
    >>> rates = pd.DataFrame({"name": ["sj", "sa", "f"], "value": [0.5, 0.6, 1.1], "se": [0.02, 0.05, 0.05]})
    >>> doubt = dm.rate_uncertainty(dm.read_study(matrix, estimates=rates).model, rng=1)
    >>> [round(limit, 1) for limit in doubt.interval()], doubt.shares().index[0]
    ([1.0, 1.2], 'sa')
    """
    environment, random = as_environment(source), checks.generator(rng)
    fit = sampling_error or fitted_rates(environment.typical_model)
    if not isinstance(fit, Fitted):
        raise Undefined("No rate has a standard error or draws, and there are no records or sample sizes.")
    model, resamples = fit.model, checks.whole_number("resamples", resamples, 100, 10**6)
    count = min(resamples, max(MOST_ENTRIES_DRAWN // model.matrix.size, FEWEST_DRAWS))
    errors = fit.model.errors(count, copy.deepcopy(random)) if isinstance(fit, FittedRates) else {}
    parts = repaired(tuple(map(np.array, fit.resample(count, random)))).parts
    rates, structures, _ = dominant(np.sum(parts, axis=0))
    samples = {"growth_rate": rates}
    estimates = {"growth_rate": model.growth_rate}
    if model.is_split and len(parts) == 2:
        with suppress(Undefined, np.linalg.LinAlgError):  # where some never die, or never breed
            lives = {"net_reproductive_rate": model.net_reproductive_rate}
            lives["generation_time"] = model.generation_time("parent_age")
            samples |= dict(zip(lives, _generations(parts[0], parts[1], rates, structures), strict=True))
            estimates |= lives
    if any(environment.values().values()) and not (growth := stochastic_growth(environment, rng=random)).hits_zero:
        count = min(count, MOST_DRAWS_OF_YEARS, max(MOST_PRODUCTS // YEARS // model.matrix.size, FEWEST_DRAWS))
        estimates["stochastic_growth_rate"] = growth.rate
        samples["stochastic_growth_rate"] = growth.rate * np.exp(_gains_in_log_growth(environment, fit, count, random))
    return RateUncertainty(estimates, samples, errors)


def _generations(survival: Array, fecundity: Array, rates: Array, structure: Array) -> tuple[Array, Array]:
    """R0 and the mean age of parents for stacks of models with these λ and w, by the formulas of `MatrixModel`."""
    identity, newborn = np.eye(survival.shape[-1]), fecundity.any(axis=(0, 2))
    generation = fecundity[:, newborn] @ np.linalg.solve(identity - survival * (1 - 1e-12), identity[None, :, newborn])
    births, discounted = fecundity.sum(axis=1), survival / np.maximum(rates, 1e-300)[:, None, None] * (1 - 1e-12)
    aged = np.linalg.solve(identity - discounted, discounted @ structure[:, :, None])[:, :, 0]
    ages = 1 + (births * aged).sum(axis=1) / np.maximum((births * structure).sum(axis=1), 1e-300)
    return np.abs(np.linalg.eigvals(generation)).max(axis=1), ages


def _gains_in_log_growth(environment: Environment, fit: Fitted, count: int, rng: np.random.Generator) -> Array:
    """How far log λs is from the estimate's in each draw. All meet one run of years, so its luck cancels."""
    start, weights = positive_vectors(environment.typical_model)

    def mean_log_growth(years: Iterator[Year], chains: int) -> Array:
        counts, logs = np.tile(start, (chains, 1)), np.zeros(chains)
        for elapsed, year in enumerate(islice(years, BURN_IN + YEARS + -YEARS % environment.period), -BURN_IN):
            counts = year.project(counts)
            totals = np.maximum(counts @ weights, 1e-300)
            counts, logs = counts / totals[:, None], logs + np.log(totals) * (elapsed >= 0)
        return logs / (elapsed + 1)

    drawn, _ = sampler_of(fit, environment).years(environment, count, rng, slice(None))
    return mean_log_growth(drawn(1, copy.deepcopy(rng)), count) - mean_log_growth(environment.years(1, rng), 1)


def variance_shares(results: Array, errors: Mapping[str, Array], noise: Any = 0) -> DataFrame:
    """The share of the variance of `results` that each rate's `errors` explain. `noise` is their Monte Carlo one."""
    from scipy.stats import rankdata

    if not errors:
        raise Undefined("That needs named rates with standard errors or draws: see estimates.")
    noise, group = np.broadcast_to(noise, len(results)), np.arange(len(results)) % GROUPS_LEFT_OUT
    samples = [group >= 0, *(group != number for number in range(GROUPS_LEFT_OUT))]  # for a jackknife
    totals = np.array([results[kept].var(ddof=1) - noise[kept].mean() for kept in samples])
    if not totals.min() > max(1e-14, 3 * np.sqrt(2 / len(results)) * noise.mean()):
        raise Undefined("It hardly differs among the draws of the rates.")
    rows = {}
    for name, own in errors.items():
        curve = np.polynomial.legendre.legvander(2 * rankdata(own) / (len(own) + 1) - 1, CURVE_DEGREE)
        curve = np.column_stack([curve, (own - own.mean()) / (own.std() or 1)])
        shares = np.array([_explained(curve[kept], results[kept]) for kept in samples]) / totals
        rows[name] = [np.clip(shares[0], 0, 1), np.sqrt((GROUPS_LEFT_OUT - 1) * shares[1:].var())]
    table = frame(list(rows.values()), list(rows), "rate", columns=["share", "simulation error"])
    return table.sort_values("share", ascending=False, kind="stable")


def _explained(curve: Array, results: Array) -> float:
    """The variance that a least-squares fit explains, less what so many terms would explain by chance."""
    fitted, _, rank, _ = np.linalg.lstsq(curve, results)
    return float(results.var(ddof=1) - np.square(results - curve @ fitted).sum() / (len(results) - rank))
