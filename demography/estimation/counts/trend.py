"""The trend of exact counts (Dennis et al. 1991; Morris & Doak 2002, chapter 3).

Over Δt years, ln N changes by a normal amount with mean μ Δt and variance σ² Δt. So μ and σ² are the slope and the
residual variance of ln(N'/N) / √Δt on √Δt, through the origin.
"""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from demography.checks import Array, locked
from demography.estimation.counts.series import Counts
from demography.findings import Undefined
from demography.markup import format_value
from demography.results import Result, frame

if TYPE_CHECKING:
    import pandas as pd

TAILS = np.array([0.025, 0.975])


class IntervalEstimate(NamedTuple):
    """A value, and the limits of its 95% interval."""

    value: float
    lower: float
    upper: float


class PlausibleTrends(NamedTuple):
    """Equally plausible sets of μ, σ², the variance of observation error, and ln N in the last year counted."""

    mean: Array
    variance: Array
    error_variance: Array
    log_size: Array


@dataclass(frozen=True, repr=False, eq=False)
class Trend(Result):
    """The `mean` μ and `variance` σ² of the yearly change in ln N, and the `size` in the last year counted.

    `error_variance` is that of a log count about the true log size, where it was estimated.
    """

    method: str
    mean: IntervalEstimate
    variance: IntervalEstimate
    size: float
    draws: PlausibleTrends
    error_variance: IntervalEstimate | None = None

    @property
    def growth_rate(self) -> IntervalEstimate:
        return IntervalEstimate(*np.exp(self.mean).tolist())

    @property
    def verdict(self) -> str:
        if self.mean.lower > 0:
            return "growing"
        return "declining" if self.mean.upper < 0 else "not clearly growing or declining"

    def _rows(self) -> dict[str, IntervalEstimate]:
        rows = {"mean log growth, μ": self.mean, "yearly growth, exp(μ)": self.growth_rate}
        rows["variance of log growth, σ²"] = self.variance
        return rows | ({"variance of observation error": self.error_variance} if self.error_variance else {})

    def table(self) -> "pd.DataFrame":
        """Each estimate, with its 95% interval."""
        rows = self._rows()
        return frame(list(rows.values()), list(rows), columns=["estimate", "95% lower", "95% upper"])

    def summary(self) -> tuple[str, dict[str, object]]:
        shown = {name: "{} ({} to {})".format(*map(format_value, row)) for name, row in self._rows().items()}
        return f"The trend, {self.method}, with 95% intervals", {**shown}


@cache
def even_chances() -> Array:
    """Three rows of 4,096 chances that fill the unit cube evenly. They stand in for random numbers, with no seed."""
    from scipy.stats import qmc

    return locked(qmc.Sobol(3, scramble=False).random_base2(12).T + 2.0**-13)


def residuals(series: Counts) -> Array:
    """Each change less the trend, scaled so that all have the variance σ²."""
    return (series.changes - series.changes.sum() / series.span * series.intervals) / np.sqrt(series.intervals)


def exact_trend(series: Counts) -> Trend:
    """The trend if the counts have no observation error, with a t interval for μ and a χ² interval for σ²."""
    from scipy import stats

    freedom, size = len(series.changes) - 1, float(series.counts[-1])
    mean, squares = float(series.changes.sum() / series.span), float(np.sum(residuals(series) ** 2))
    if squares < 1e-12:
        raise Undefined(
            f"The counts change by the factor {np.exp(mean):.4g} every year, so they show no variance to build a risk "
            "on. Give the counts as they were made, and not values carried forward or read from a fitted curve."
        )
    mean_limits = stats.t.ppf(TAILS, freedom, mean, np.sqrt(squares / freedom / series.span))
    variance_limits = squares / stats.chi2.isf(TAILS, freedom)
    # The two sampling distributions, turned about: σ² from its χ², then μ given that σ².
    variances = squares / stats.chi2.isf(even_chances()[0], freedom)
    means = stats.norm.ppf(even_chances()[1], mean, np.sqrt(variances / series.span))
    return Trend(
        "if the counts are exact",
        IntervalEstimate(mean, *mean_limits.tolist()),
        IntervalEstimate(squares / freedom, *variance_limits.tolist()),
        size,
        PlausibleTrends(means, variances, np.zeros_like(means), np.full_like(means, np.log(size))),
    )
