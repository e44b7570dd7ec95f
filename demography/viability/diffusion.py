"""The chance of quasi-extinction by the diffusion approximation (Dennis et al. 1991; Morris & Doak 2002, chapter 3).

From d = ln(N / threshold), the chance of touching the threshold by time t is

    Φ((-d - μt) / √(σ²t)) + exp(-2μd / σ²) Φ((-d + μt) / √(σ²t)).
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.counts.trend import TAILS, Trend
from demography.results import Result, draw, frame
from demography.viability.risk import event_name

if TYPE_CHECKING:
    import pandas as pd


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
        return event_name(self.threshold, above=False)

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

    def table(self) -> "pd.DataFrame":
        """The chance by each year, with its confidence band."""
        columns = {"probability": self.by_year, "95% lower": self.lower, "95% upper": self.upper}
        return frame(columns, range(self.years + 1), "years ahead")

    def plot(self, *, ax: Any = None) -> Any:
        """The chance by each year, with its confidence band."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Chance of {self.event} within {self.years} years", {"probability": self.in_words}


def diffusion_risk(trend: Trend, threshold: float, years: int) -> DiffusionRisk:
    """The risk in each year from a fitted trend. Its band holds the middle 95% of the plausible trends' risks."""
    threshold = checks.number("threshold", threshold, 0, strict=True)
    years = checks.whole_number("years", years, 1, 1_000)
    times, draws = np.arange(1, years + 1), trend.draws
    distance, distances = np.log(trend.size) - np.log(threshold), draws.log_size - np.log(threshold)
    by_year = np.r_[distance <= 0, passage_chance(distance, trend.mean.value, trend.variance.value, times)]
    plausible = np.vstack([distances <= 0, passage_chance(distances, draws.mean, draws.variance, times[:, None])])
    lower, upper = np.quantile(plausible, TAILS, axis=1)
    # A variance estimated as 0 lies at the edge of what is plausible, and its risk can lie outside the band.
    return DiffusionRisk(threshold, years, by_year, np.minimum(lower, by_year), np.maximum(upper, by_year))
