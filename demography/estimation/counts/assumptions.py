"""Checks of the diffusion model against a series of counts.

Each of the three tests alarms for `ALARMS` of sound series, so that fewer than one in ten fail any. Where the counts
have a stated error, the tests allow for it: it makes rises that are undone, and is then no fault.
"""

import numpy as np

from demography.checks import Array
from demography.estimation.counts.series import Counts
from demography.estimation.counts.trend import StateSpace, residuals, trend_with_error
from demography.findings import Check

ALARMS = 0.025
FEW_COUNTS = 10
USUAL_FORECAST = 50  # years: this is the default, so it is no fault of the user's


def _departures(series: Counts) -> Array:
    """The matrix that turns the changes into residuals about the trend, which are uncorrelated but for that fit."""
    covariance = np.diag(series.intervals)
    if series.cv is not None:
        differences = np.diff(np.eye(len(series.counts)), axis=0)
        errors = differences * np.log1p(series.cv**2) @ differences.T
        covariance = trend_with_error(series).variance.value * covariance + errors
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    times = whitening @ series.intervals
    return whitening - np.outer(times, times @ whitening) / (times @ times)


def outlying_years(series: Counts) -> Check:
    """Check the studentised residuals, by Bonferroni's limit. A wrong count spoils two changes, and has its own."""
    from scipy import stats

    jumps, years = _departures(series), series.years
    steps = jumps @ series.changes
    # Each column is the mark that one wrong change, or one wrong count, would leave on the residuals.
    marks = np.hstack([jumps, np.diff(jumps)])
    departures, freedom = np.abs(steps @ marks) / np.linalg.norm(marks, axis=0), len(steps) - 2
    worst = int(departures.argmax())
    others = (steps @ steps - departures[worst] ** 2) / freedom
    if departures[worst] ** 2 <= others * stats.t.isf(ALARMS / 2 / len(departures), freedom) ** 2:
        return Check("Outlying years", True, "No count or change stands out from the rest.")
    if worst < len(jumps):
        before, after = (f"{series.counts[index]:,.10g} in {years[index]:g}" for index in (worst, worst + 1))
        message = (
            f"The change from {before} to {after} is far beyond the others. If a count is wrong, correct it or put its "
            "year in leave_out. If the method changed, use keep_if to keep the years on one side. If the change was "
            "real, keep it, but the model allows poorly for such years."
        )
    else:
        index = worst - len(jumps) + 1
        message = (
            f"The count of {series.counts[index]:,.10g} in {years[index]:g} is far from those on both sides of it, "
            "which inflates the variance and the risk. If it is wrong, correct it or put its year in leave_out."
        )
    return Check("Outlying years", False, message, parameters=["leave_out", "keep_if"])


def autocorrelation(series: Counts) -> Check:
    """Check by Durbin and Watson's test, with the exact mean and variance of their statistic for these intervals."""
    from scipy import stats

    departures = _departures(series)
    steps, freedom, limit = departures @ series.changes, len(departures) - 1, stats.norm.isf(ALARMS / 2)
    differences = np.diff(np.linalg.svd(departures)[0][:, :freedom], axis=0)  # of a basis for the residuals
    form = differences.T @ differences
    mean = np.trace(form) / freedom
    variance = 2 * (np.sum(form**2) - freedom * mean**2) / (freedom * (freedom + 2))
    score = (np.sum(np.diff(steps) ** 2) / (steps @ steps) - mean) / np.sqrt(variance)
    message = f"One change and the next have a correlation of {steps[1:] @ steps[:-1] / (steps @ steps):z.2f}"
    if series.cv is not None:
        message += " beyond that of the stated error"
    if score > limit:
        message += (
            ": rises tend to be undone. Observation error and density dependence both do that, and the risk for exact "
            "counts is then usually too high. Quote the one that allows for error beside it, and set observation_cv if "
            "you know the error."
        )
    elif score < -limit:
        message += (
            ": good and bad years come in runs, the trend has changed, or the counts were smoothed. The intervals are "
            "then too narrow, and a small risk too low. Use raw counts, and try the later years alone with keep_if."
        )
    else:
        message += ", which chance can explain."
    return Check("Autocorrelation", bool(abs(score) <= limit), message, parameters=["observation_cv", "keep_if"])


def stated_error(series: Counts) -> Check:
    """Check that the counts scatter as much as their stated error says, as they must even about a steady trend."""
    from scipy import stats

    # From error alone, the sum of squares is close to a scaled χ² with the same mean and variance.
    parts = StateSpace(series).eigenvalues
    scale = parts @ parts / parts.sum()
    if stats.chi2.cdf(np.sum(residuals(series) ** 2), parts.sum() / scale, scale=scale) >= ALARMS:
        return Check("Stated error", True, "The counts scatter enough to have the error stated for them.")
    message = (
        "The counts scatter less than their stated error alone would make them, so the risk that allows for it is too "
        "low. Check that it is a standard error, and independent from year to year; or leave it to be estimated."
    )
    return Check("Stated error", False, message, parameters=["error_column", "observation_cv"])


def zeros(series: Counts) -> Check:
    """Check that no count of 0 was left out, but for any before the population began."""
    years = ", ".join(f"{year:g}" for year in series.zero_years if year > series.years[0])
    message = f"The counts of 0 in {years} were left out. They were the lowest, so the risk is probably too low."
    if series.ends_in_zero:
        message += f" The population may be gone already: the results are the outlook in {series.years[-1]:g}."
    message += " If nobody counted in those years, put them in leave_out."
    return Check("Zeros", not years, message if years else "No count used is 0.", parameters=["leave_out"])


def length(series: Counts, years: int) -> Check:
    """Check that the series is not far too short. The answer itself says when a forecast merely passes its reach."""
    message = f"There are {len(series.counts)} counts over {series.span:g} years, for a forecast of {years}."
    if len(series.counts) >= FEW_COUNTS and years <= max(2 * series.span, USUAL_FORECAST):
        return Check("Length of the series", True, message)
    message += (
        f" With under {FEW_COUNTS} counts, or for so far beyond their span, the risk is little more than a guess. "
        "Quote its interval and not the single figure, or lower years."
    )
    return Check("Length of the series", False, message, parameters=["years"])
