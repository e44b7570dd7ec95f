"""The trend of counts with observation error: a state-space model, fitted by restricted likelihood (REML).

The true ln N moves as in `trend.py`, and each log count misses it by an independent normal error. An error enters two
successive changes, with opposite signs. So the changes, divided by √Δt, have the covariance σ² I + ω² W, where W is
known. Along the eigenvectors of W they are independent, which makes the likelihood cheap enough to map on a grid.

The variances get profile-likelihood intervals. μ and the risk are averaged over the grid, with a prior that is flat
in the log of the total variance and leans to real change. An interval that took an estimate of σ² = 0 at its word would
be far too narrow.
"""

from typing import Any

import numpy as np

from demography.checks import Array
from demography.estimation.counts.series import Counts
from demography.estimation.counts.trend import TAILS, IntervalEstimate, PlausibleTrends, Trend, even_chances, residuals

# Multiples of the variance of exact counts, from nearly 0 to 150. The larger ones are 2% apart.
_GRID = (np.sinh(np.linspace(0.005, 5.5, 550)) / 10) ** 2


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
