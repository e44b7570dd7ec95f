"""Count-based viability analysis, by the diffusion approximation (Dennis et al. 1991; Morris & Doak 2002, chapter 3).

The yearly change in ln N is taken to be normal, with the mean μ and the variance σ², which `estimation/counts` fits to
a series. From d = ln(N / threshold), the chance of touching the quasi-extinction threshold by time t is

    Φ((-d - μt) / √(σ²t)) + exp(-2μd / σ²) Φ((-d + μt) / √(σ²t)).

A `CountFit` joins the fit to that risk, and says how far to trust the result.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.estimation.counts import assumptions
from demography.estimation.counts.density_fit import DensityFit, fit_density_dependence
from demography.estimation.counts.series import Counts
from demography.estimation.counts.trend import TAILS, Trend, exact_trend, trend_with_error
from demography.findings import Check
from demography.results import DataFrame, Result, draw, frame

WIDEST_USEFUL_BAND = 0.2


def passage_chance(distance: Any, mean: Any, variance: Any, time: Any) -> Array:
    """The chance of touching the threshold by `time`. The second term is in logs, or a small σ² would overflow it."""
    from scipy.special import log_ndtr, ndtr

    above, variance = np.maximum(distance, 0), np.maximum(variance, 1e-12)
    spread = np.sqrt(variance * time)
    recovered = np.exp(-2 * mean * above / variance + log_ndtr((mean * time - above) / spread))
    return np.where(above > 0, np.minimum(ndtr((-above - mean * time) / spread) + recovered, 1), 1)


def percent(chance: float) -> str:
    """A chance as a percentage in words. It is never 0% or 100%, which no model of counts can promise."""
    if not 0.001 <= chance <= 0.999:
        return "under 0.1%" if chance < 0.001 else "over 99.9%"
    return f"{chance:.0%}" if 0.1 <= chance <= 0.99 else f"{chance:.1%}"


@dataclass(frozen=True, repr=False, eq=False)
class DiffusionRisk(Result):
    """The chance `by_year`, from year 0, with the `lower` and `upper` limits of its 95% confidence band."""

    threshold: float
    years: int
    by_year: Array
    lower: Array
    upper: Array

    @property
    def event(self) -> str:
        return f"falling to {self.threshold:,.12g}"  # unlike a simulation, the formula counts a touch

    @property
    def probability(self) -> float:
        return float(self.by_year[-1])

    @property
    def interval(self) -> tuple[float, float]:
        return float(self.lower[-1]), float(self.upper[-1])

    @property
    def in_words(self) -> str:
        lower, upper = map(percent, self.interval)
        band = "throughout its 95% interval" if lower == upper else f"95% interval from {lower} to {upper}"
        return f"{percent(self.probability)} ({band})"

    def table(self) -> DataFrame:
        """The chance by each year, with its confidence band."""
        columns = {"probability": self.by_year, "95% lower": self.lower, "95% upper": self.upper}
        return frame(columns, range(self.years + 1), "years ahead")

    def plot(self, *, ax: Any = None) -> Any:
        """The chance by each year, with its confidence band."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Chance of {self.event} within {self.years} years", {"probability": self.in_words}


class CountFit(Result):
    """The `trend` of a `series` if its counts are exact, and the trend `with_error` in them."""

    def __init__(self, series: Counts) -> None:
        self.series, self.trend = series, exact_trend(series)

    @cached_property
    def with_error(self) -> Trend:
        """The trend from a state-space model. The error is estimated, unless the counts came with theirs."""
        return trend_with_error(self.series)

    def risk(self, threshold: float | None = None, years: int = 50, *, with_error: bool = False) -> DiffusionRisk:
        """The chance by year of falling to `threshold` (a tenth of the last count by default), with its 95% band.
        It starts from the last count; or `with_error`, from the estimated true size in that year."""
        trend = self.with_error if checks.flag("with_error", with_error) else self.trend
        threshold = self.series.default_threshold if threshold is None else threshold
        threshold = checks.number("threshold", threshold, 0, strict=True)
        years = checks.whole_number("years", years, 1, 1_000)
        times, draws = np.arange(1, years + 1), trend.draws
        distance, distances = np.log(trend.size) - np.log(threshold), draws.log_size - np.log(threshold)
        by_year = np.r_[distance <= 0, passage_chance(distance, trend.mean.value, trend.variance.value, times)]
        plausible = np.vstack([distances <= 0, passage_chance(distances, draws.mean, draws.variance, times[:, None])])
        lower, upper = np.quantile(plausible, TAILS, axis=1)  # the middle 95% of the plausible trends' risks
        # A variance estimated as 0 lies at the edge of what is plausible, and its risk can lie outside the band.
        return DiffusionRisk(threshold, years, by_year, np.minimum(lower, by_year), np.maximum(upper, by_year))

    def density_dependence(self, resamples: int = 999, *, rng: Seed = None) -> DensityFit:
        """The forms of density dependence, compared by AICc and tested by simulation. Its `models` can be projected."""
        return fit_density_dependence(self.series, self.trend, self.with_error, resamples, rng)

    @property
    def separation(self) -> str:
        """How well the counts tell real change from observation error, in words."""
        error, is_real = self.with_error.error_variance, self.with_error.variance.lower > 0
        if error is None:
            return f"The stated error explains {'only part' if is_real else 'possibly all'} of the scatter."
        if not is_real:
            possible = "all error about a steady trend" + ("" if error.lower else ", or all real")
            return f"These counts cannot separate real change from observation error. Their scatter may be {possible}."
        lowest, highest = np.sqrt(np.expm1([error.lower, error.upper]))
        return f"Some of the scatter is real change, and a typical count is out by {lowest:.0%} to {highest:.0%}."

    def error_matters(self, threshold: float | None = None, years: int = 50) -> bool:
        """Whether allowing for observation error changes the verdict on the trend, or changes the risk by much.

        Much is over 10 percentage points, or over 1 point and a factor of 2.
        """
        low, high = sorted(self.risk(threshold, years, with_error=choice).probability for choice in (False, True))
        return self.trend.verdict != self.with_error.verdict or high - low > min(0.1, max(high / 2, 0.01))

    def reach(self, threshold: float | None = None) -> int:
        """The years ahead for which the risk's band stays within 20 points; at most as many as the counts span."""
        risk = self.risk(threshold, int(np.clip(self.series.span, 1, 1_000)))
        wide = risk.upper - risk.lower > WIDEST_USEFUL_BAND
        return int(wide.argmax()) - 1 if wide.any() else int(min(risk.years, self.series.span))

    def reach_in_words(self, threshold: float | None = None) -> str:
        reach, span = self.reach(threshold), self.series.span
        cause = "the forecast is longer than the record"
        if reach < int(span):
            cause = f"the risk's interval is wider than {100 * WIDEST_USEFUL_BAND:g} percentage points"
        return f"Counts that span {span:g} years can see {reach} ahead at most. After that, {cause}."

    def checks(self, years: int = 50) -> list[Check]:
        """Outlying years, autocorrelation, zeros, and whether the series is far too short for `years` ahead."""
        tests = [assumptions.zeros, assumptions.outlying_years, assumptions.autocorrelation]
        if self.series.cv is not None:
            tests.append(assumptions.stated_error)
        return [*(test(self.series) for test in tests), *self.series.checks, assumptions.length(self.series, years)]

    def table(self) -> DataFrame:
        """Both trends, with their 95% intervals."""
        import pandas as pd

        return pd.concat({each.method: each.table() for each in (self.trend, self.with_error)}, names=["fit", "value"])

    def plot(self, *, ax: Any = None) -> Any:
        """The counts by year."""
        return self.series.plot(ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return self.trend.summary()


def fit_counts(counts: Counts) -> CountFit:
    """The trend, variance and risk of a population, from the yearly counts that `read_counts` gives.

    >>> import pandas as pd
    >>> import demography as dm
    >>> table = pd.DataFrame({"year": [2001, 2002, 2003, 2006, 2007], "count": [80, 71, 75, 52, 55]})
    >>> fit = dm.fit_counts(dm.read_counts(table))
    >>> round(fit.trend.mean.value, 4)  # ln(55 / 80) / 6
    -0.0624
    """
    if not isinstance(counts, Counts):
        raise ValueError(f"counts is of type {type(counts).__name__}. Give read_counts a file or a DataFrame first.")
    return CountFit(counts)
