"""The trend of counts, exact or with observation error (Dennis et al. 1991; Morris & Doak 2002, chapter 3).

Over Δt years, ln N changes by a normal amount with mean μ Δt and variance σ² Δt. For exact counts, μ and σ² are the
slope and the residual variance of ln(N'/N) / √Δt on √Δt, through the origin.

With observation error it is a state-space model, fitted by restricted likelihood (REML). Each log count misses the true
ln N by an independent normal error. An error enters two successive changes, with opposite signs. So the changes,
divided by √Δt, have the covariance σ² I + ω² W, where W is known. Along the eigenvectors of W they are independent,
which makes the likelihood cheap enough to map on a grid.

The variances get profile-likelihood intervals. μ and the risk are averaged over the grid, with a prior that is flat
in the log of the total variance and leans to real change. An interval that took an estimate of σ² = 0 at its word would
be far too narrow.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from demography.checks import Array, locked
from demography.estimation.counts.series import Counts
from demography.findings import Undefined
from demography.markup import format_value
from demography.results import DataFrame, Result, frame

TAILS = np.array([0.025, 0.975])
# Multiples of the variance of exact counts, from nearly 0 to 150. The larger ones are 2% apart.
_GRID = (np.sinh(np.linspace(0.005, 5.5, 550)) / 10) ** 2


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

    def table(self) -> DataFrame:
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


class StateSpace:
    """The likelihood of a series, given the `process` variance σ² and the `error` variance ω².

    If the counts came with their errors, those are held in W, and ω² is 1.
    """

    def __init__(self, series: Counts) -> None:
        roots = np.sqrt(series.intervals)
        errors = np.ones(len(series.counts)) if series.cv is None else np.log1p(series.cv**2)
        differences = np.diff(np.eye(len(errors)), axis=0) / roots[:, None]
        eigenvalues, vectors = np.linalg.eigh(differences * errors @ differences.T)
        self.eigenvalues = np.maximum(eigenvalues, 0)
        self.changes, self.times = series.changes / roots @ vectors, roots @ vectors
        self.last_error, self.last_covariance = errors[-1], errors[-1] / roots[-1] * vectors[-1]

    def variances(self, process: Any, error: Any) -> Array:
        """The variances of the independent changes, which lie along the last axis."""
        return np.asarray(process)[..., None] + np.asarray(error)[..., None] * self.eigenvalues

    def mean(self, variances: Array) -> tuple[Array, Array]:
        """μ by weighted least squares, and its precision."""
        precision = (1 / variances) @ self.times**2
        return (1 / variances) @ (self.times * self.changes) / precision, precision

    def deviance(self, process: Any, error: Any) -> Array:
        """-2 times the restricted log-likelihood, less a constant."""
        variances = self.variances(process, error)
        mean, precision = self.mean(variances)
        misfit = (self.changes - mean[..., None] * self.times) ** 2 / variances
        return np.sum(np.log(variances) + misfit, axis=-1) + np.log(precision)

    def miscount(self, mean: Array, process: Any, error: Any) -> tuple[Array, Array]:
        """The mean and standard deviation of the error in the last log count, given all the counts."""
        covariance = np.asarray(error)[..., None] * self.last_covariance
        slopes = covariance / self.variances(process, error)
        left = error * self.last_error - np.sum(slopes * covariance, axis=-1)
        return np.sum(slopes * (self.changes - mean[..., None] * self.times), axis=-1), np.sqrt(np.maximum(left, 0))


def trend_with_error(series: Counts) -> Trend:
    """The trend that allows for observation error. That error is estimated, unless the series states it."""
    from scipy import optimize, special

    model, is_known = StateSpace(series), series.cv is not None
    typical = model.eigenvalues.mean()
    processes = _GRID * np.mean(residuals(series) ** 2)
    errors = np.ones(1) if is_known else processes / typical
    deviance = np.array([model.deviance(process, errors) for process in processes])

    def variances(roots: Array) -> tuple[float, float]:
        return float(roots[0] ** 2 + 1e-9 * processes[0]), 1.0 if is_known else float(roots[1] ** 2)

    row, column = np.unravel_index(deviance.argmin(), deviance.shape)
    start = np.sqrt([processes[row]] if is_known else [processes[row], errors[column]])
    best = optimize.minimize(
        lambda roots: model.deviance(*variances(roots)), start, method="Nelder-Mead", options={"xatol": 1e-8}
    )
    process, error = variances(best.x)
    excess = deviance - best.fun
    mean = model.mean(model.variances(process, error))[0]

    # Each cell's share of the posterior. The prior is a density over σ², and over ω if that is unknown.
    prior = (processes[:, None] + typical * errors) ** (-1 if is_known else -1.5)
    weights = np.exp(-excess / 2) * prior * np.gradient(processes)[:, None]
    weights *= 1 if is_known else np.gradient(np.sqrt(errors))
    cells = np.searchsorted(np.cumsum(weights) / weights.sum(), even_chances()[0])
    rows, columns = np.unravel_index(cells, weights.shape)
    centres, precisions = model.mean(model.variances(processes[rows], errors[columns]))
    means = centres + special.ndtri(even_chances()[1]) / np.sqrt(precisions)
    miscounts, spreads = model.miscount(means, processes[rows], errors[columns])
    log_sizes = np.log(series.counts[-1]) - miscounts + special.ndtri(even_chances()[2]) * spreads

    freedom = len(series.changes) - 1
    return Trend(
        "allowing for the stated error" if is_known else "allowing for observation error",
        IntervalEstimate(float(mean), *np.quantile(means, TAILS).tolist()),
        _profiled(process, processes, excess.min(axis=1), freedom),
        float(series.counts[-1] / np.exp(model.miscount(mean, process, error)[0])),
        PlausibleTrends(means, processes[rows], errors[columns], log_sizes),
        None if is_known else _profiled(error, errors, excess.min(axis=0), freedom),
    )


def _profiled(best: float, grid: Array, excess: Array, freedom: int) -> IntervalEstimate:
    """The values that a likelihood-ratio test accepts, at the cut-off of a t test, as series are short."""
    from scipy import stats

    accepted = grid[excess <= (freedom + 1) * np.log1p(stats.t.ppf(TAILS[1], freedom) ** 2 / freedom)]
    return IntervalEstimate(*(float(value) if value > grid[0] else 0.0 for value in (best, accepted[0], accepted[-1])))
