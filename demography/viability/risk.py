"""Replicate trajectories, and the risks that are read from them.

The risk of quasi-extinction by year t is the share of replicates whose total has been below a threshold at some census
up to t. That count is binomial, so its Monte Carlo error is √(P (1 - P) / replicates).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, Immutable, locked
from demography.findings import Refusal
from demography.markup import format_value
from demography.results import DataFrame, Result, draw, frame
from demography.viability.occupancy import Occupancy


def chance_interval(successes: Any, trials: int, level: float = 0.95) -> tuple[Array, Array]:
    """Clopper and Pearson's interval for a binomial chance, which keeps its coverage at and near zero."""
    from scipy.special import betaincinv

    tail, failures = (1 - level) / 2, trials - np.asarray(successes)
    lower = np.where(successes > 0, betaincinv(np.maximum(successes, 1), failures + 1, tail), 0)
    upper = np.where(failures > 0, betaincinv(successes + 1, np.maximum(failures, 1), 1 - tail), 1)
    return lower, upper


def checked_threshold(threshold: Any) -> float:
    if (value := checks.number("threshold", threshold)) <= 0:
        raise Refusal(
            "threshold not positive",
            f"threshold is {value:g}, but no population falls below that. For extinction itself, give 1.",
            parameters=["threshold"],
        )
    return value


def event_name(threshold: float, above: bool) -> str:
    return f"{'reaching' if above else 'falling below'} {threshold:,.12g}"


def _passes(totals: Array, threshold: float, above: bool) -> Array:
    """Whether totals are below the threshold, or with `above` at or above it. Rounding error in a sum is neither."""
    edge = threshold * (1 - 1e-13)
    return totals >= edge if above else totals < edge


def first_passage(totals: Array, threshold: float, above: bool) -> Array:
    """The first census at which each row passes the threshold; -1 if there is none."""
    passed = _passes(totals, threshold, above)
    return np.where(passed.any(axis=1), passed.argmax(axis=1), -1).astype(np.int32)


@dataclass(frozen=True, repr=False, eq=False)
class Risk(Result):
    """The chance that the total has fallen below `threshold` at some census, or with `above` has reached it.

    probability, standard_error, interval   by the last year; the interval is Monte Carlo error alone
    by_year, lower, upper                   the same for each year from 0
    times                                   the year of passing, for each replicate that passed
    """

    threshold: float
    above: bool
    level: float
    replicates: int
    years: int
    times: Array

    @property
    def event(self) -> str:
        return event_name(self.threshold, self.above)

    @cached_property
    def _passed(self) -> Array:
        return np.cumsum(np.bincount(self.times, minlength=self.years + 1))

    @property
    def by_year(self) -> Array:
        return self._passed / self.replicates

    @property
    def lower(self) -> Array:
        return chance_interval(self._passed, self.replicates, self.level)[0]

    @property
    def upper(self) -> Array:
        return chance_interval(self._passed, self.replicates, self.level)[1]

    @property
    def probability(self) -> float:
        return len(self.times) / self.replicates

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.probability * (1 - self.probability) / self.replicates)

    @property
    def interval(self) -> tuple[float, float]:
        lower, upper = chance_interval(len(self.times), self.replicates, self.level)
        return float(lower), float(upper)

    @property
    def median_time(self) -> float:
        """The year by which half of all replicates have passed; NaN if that lies beyond the horizon."""
        return float(np.argmax(self.by_year >= 0.5)) if self.probability >= 0.5 else math.nan

    @property
    def conditional_mean_time(self) -> float:
        """The mean year of passing among those that passed in time; NaN if none did. It grows with the horizon."""
        return float(self.times.mean()) if len(self.times) else math.nan

    def table(self) -> DataFrame:
        """The chance by each year, with the limits of its Monte Carlo interval."""
        columns = {"probability": self.by_year, "lower": self.lower, "upper": self.upper}
        return frame(columns, range(self.years + 1), "year")

    def plot(self, *, ax: Any = None) -> Any:
        """The chance by each year, with its Monte Carlo band."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        median = f"beyond year {self.years}" if math.isnan(self.median_time) else int(self.median_time)
        return f"Chance of {self.event} within {self.years} years", {
            "probability": self.probability,
            f"{100 * self.level:g}% Monte Carlo interval": " to ".join(map(format_value, self.interval)),
            "replicates that did": f"{len(self.times):,} of {self.replicates:,}",
            "median year, of all replicates": median,
            "mean year, of those that did": format_value(self.conditional_mean_time, 1),
        }


class KeptReplicates(NamedTuple):
    """What was kept of a projection's replicates."""

    kept: Array  # every trajectory, or the first few thousand
    ends: Array  # the final, lowest and highest total of each
    mean: Array
    passages: Mapping[tuple[float, bool], Array]  # by threshold and side, where they were timed along the way
    counts: Array | None
    notes: Mapping[str, object]
    occupancy: Occupancy | None = None


def _record(totals: Any) -> KeptReplicates:
    """What is kept of a user's own array of trajectories, once it has been checked."""
    if matching.is_table(totals) and totals.columns.dtype.kind in "if" and not totals.columns.is_monotonic_increasing:
        raise ValueError("The columns of totals are years, but are not in order. Sort them: .sort_index(axis=1).")
    values = checks.array("totals", totals)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"totals has shape {values.shape}. Give a row for each replicate, a column for each year.")
    if not (np.isfinite(values.max()) and values.min() >= 0):
        raise ValueError("totals has a negative, missing or infinite entry. Give finite sizes, zero or more.")
    ends = np.stack([values[:, -1], values.min(axis=1), values.max(axis=1)])
    return KeptReplicates(values, ends, (values / len(values)).sum(axis=0), {}, None, {})


class Projection(Immutable, Result):
    """Replicate trajectories of a population's total, from `project` or from any array (replicates, years + 1).

    final_sizes, lowest, highest   for each replicate
    mean                           for each year from 0
    repairs                        how many draws were impossible, by the kind of repair
    """

    replicates: int
    years: int
    final_sizes: Array
    lowest: Array
    highest: Array
    mean: Array
    repairs: dict[str, int]
    _kept: Array
    _record: KeptReplicates

    def __init__(self, totals: ArrayLike | KeptReplicates, *, repairs: Mapping[str, int] | None = None) -> None:
        record = self._record = totals if isinstance(totals, KeptReplicates) else _record(totals)
        self.final_sizes, self.lowest, self.highest = map(locked, record.ends)
        self.mean, self._kept, self.repairs = locked(record.mean), locked(record.kept), dict(repairs or {})
        self.replicates, self.years = len(self.final_sizes), len(self.mean) - 1

    @property
    def totals(self) -> Array:
        """The total in each replicate (rows) at each census from year 0 (columns)."""
        if len(self._kept) < self.replicates:
            raise ValueError('This run kept only summaries. Use .trajectories(count), or project with keep="totals".')
        return self._kept

    @property
    def counts(self) -> Array:
        """The count in each stage, with shape (replicates, years + 1, stages)."""
        if self._record.counts is None:
            raise ValueError('This run did not keep the stages apart. Project with keep="stages".')
        return locked(self._record.counts)

    @property
    def occupancy(self) -> Occupancy:
        """The fate of each of several linked sites, with `risk_by_site`, a `table()` and a `plot()`."""
        if self._record.occupancy is None:
            raise ValueError("This run is of one population. Project a LinkedSites to have the fate of each site.")
        return self._record.occupancy

    @property
    def expected_minimum(self) -> float:
        """The mean over the replicates of the lowest total at any census (McCarthy & Thompson 2001)."""
        return float(self.lowest.mean())

    @property
    def expected_minimum_error(self) -> float:
        """The Monte Carlo standard error of `expected_minimum`."""
        return float(self.lowest.std() / math.sqrt(self.replicates))

    def trajectories(self, count: int = 15) -> Array:
        """The first `count` trajectories, or as many as were kept."""
        return self._kept[: checks.whole_number("count", count)]

    def quantiles(self, levels: ArrayLike = (0.025, 0.25, 0.5, 0.75, 0.975)) -> Array:
        """Quantiles of the total, by level (rows) and year. With keep="summaries", they use the trajectories kept."""
        chances = checks.array("levels", levels)
        for level in chances.ravel():
            checks.number("A quantile level", level, 0, 1)
        # A few years at a time, since sorting copies them.
        spans = np.array_split(self._kept, min(self.years + 1, 1 + self._kept.size // 2_000_000), axis=1)
        return np.concatenate([np.quantile(span, chances, axis=0) for span in spans], axis=-1)

    def risk(self, threshold: float = 1, *, above: bool = False, level: float = 0.95) -> Risk:
        """The chance, by year, of falling below `threshold`; with `above`, of reaching it. Year 0 counts.
        The result has a `table()` and a `plot()`."""
        key = (checked_threshold(threshold), checks.flag("above", above))
        passages, level = self.passages(*key), checks.number("level", level, 0, 1, strict=True)
        return Risk(*key, level, self.replicates, self.years, times=locked(passages[passages >= 0]))

    def passages(self, threshold: float, above: bool) -> Array:
        """The first census at which each replicate passed the threshold, or -1 if it never did."""
        key, timed = (threshold, above), self._record.passages
        if key not in timed and len(self._kept) < self.replicates:
            raise ValueError(
                f"This run kept only summaries, and did not time the threshold {key[0]:,.12g}. Project with "
                f"{'high' if above else 'low'}_thresholds=[{key[0]:.12g}]. Without that, .lowest and .highest still "
                "give the chance by the last year."
            )
        return timed[key] if key in timed else first_passage(self._kept, *key)

    def passed(self, threshold: float, above: bool = False) -> Array:
        """An array with 1 for each replicate that passed the threshold at some census, and 0 for the others."""
        return _passes(self.highest if above else self.lowest, threshold, above).astype(float)

    def extinction_probability(self, threshold: float = 1) -> float:
        """The share of replicates whose total was below `threshold` at some census. `risk` adds its error."""
        return float(self.passed(checked_threshold(threshold)).mean())

    def table(self) -> DataFrame:
        """The mean and the `quantiles` of the total in each year."""
        quantiles = dict(zip(("2.5%", "25%", "median", "75%", "97.5%"), self.quantiles(), strict=True))
        return frame({"mean": self.mean, **quantiles}, range(self.years + 1), "year")

    def plot(self, **options: Any) -> Any:
        """Some trajectories, over the median and its bands. The options are those of `display.plot_trajectories`."""
        return draw(self, **options)

    def summary(self) -> tuple[str, dict[str, object]]:
        low, median, high = (format_value(size, 1) for size in np.quantile(self.final_sizes, [0.025, 0.5, 0.975]))
        interval = chance_interval(int(self.passed(1).sum()), self.replicates)
        values: dict[str, object] = {
            "median final size": median,
            "95% of final sizes": f"{low} to {high}",
            "chance of falling below 1": self.extinction_probability(),
            "its 95% Monte Carlo interval": " to ".join(format_value(float(limit)) for limit in interval),
        }
        values |= {kind: f"{count:,}" for kind, count in self.repairs.items() if count}
        values |= self._record.notes
        return f"Projection of {self.replicates:,} replicates over {self.years:,} years", values
