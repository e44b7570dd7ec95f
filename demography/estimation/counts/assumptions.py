"""Checks of the diffusion model against a series of counts. Each test is set to alarm for 5% of sound series."""

import numpy as np

from demography.estimation.counts.series import Counts
from demography.estimation.counts.trend import StateSpace, residuals
from demography.findings import Check

FEW_COUNTS = 10


def outlying_years(series: Counts) -> Check:
    """Check the studentised residuals, by Bonferroni's limit. A wrong count spoils two changes, and has its own."""
    from scipy import stats

    steps, years, intervals = residuals(series), series.years, series.intervals
    jumps = steps / np.sqrt(1 - intervals / series.span)
    spikes = np.diff(series.changes / intervals) / np.sqrt(1 / intervals[:-1] + 1 / intervals[1:])
    departures, freedom = np.abs(np.r_[jumps, spikes]), len(steps) - 2
    worst = int(departures.argmax())
    others = (steps @ steps - departures[worst] ** 2) / freedom
    if departures[worst] ** 2 <= others * stats.t.isf(0.025 / len(departures), freedom) ** 2:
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
    steps, roots = residuals(series), np.sqrt(series.intervals)
    count, freedom = len(steps), len(steps) - 1
    differences = np.diff(np.eye(count) - np.outer(roots, roots) / series.span, axis=0)
    form = differences.T @ differences
    mean = np.trace(form) / freedom
    variance = 2 * (np.sum(form**2) - freedom * mean**2) / (freedom * (freedom + 2))
    score = (np.sum(np.diff(steps) ** 2) / (steps @ steps) - mean) / np.sqrt(variance)
    message = f"One change and the next have a correlation of {steps[1:] @ steps[:-1] / (steps @ steps):z.2f}"
    if score > 1.96:
        message += (
            ": rises tend to be undone. Observation error and density dependence both do that, and the risk for exact "
            "counts is then usually too high. Quote the one that allows for error beside it."
        )
    elif score < -1.96:
        message += (
            ": good and bad years come in runs, the trend has changed, or the counts were smoothed. The intervals are "
            "then too narrow, and a small risk too low. Use raw counts, and try the later years alone with keep_if."
        )
    else:
        message += ", which chance can explain."
    return Check("Autocorrelation", bool(abs(score) <= 1.96), message)


def stated_error(series: Counts) -> Check:
    """Check that the counts scatter as much as their stated error says, as they must even about a steady trend."""
    from scipy import stats

    # From error alone, the sum of squares is close to a scaled χ² with the same mean and variance.
    parts = StateSpace(series).eigenvalues
    scale = parts @ parts / parts.sum()
    if stats.chi2.cdf(np.sum(residuals(series) ** 2), parts.sum() / scale, scale=scale) >= 0.05:
        return Check("Stated error", True, "The counts scatter enough to have the error stated for them.")
    message = (
        "The counts scatter less than their stated error alone would make them, so the risk that allows for it is too "
        "low. Check that it is a standard error, and independent from year to year; or leave it to be estimated."
    )
    return Check("Stated error", False, message, parameters=["error_column", "observation_cv"])


def zeros(series: Counts) -> Check:
    """Check that no count of 0 was left out."""
    years = ", ".join(f"{year:g}" for year in series.zero_years)
    message = f"The counts of 0 in {years} were left out. They were the lowest, so the risk is probably too low."
    if series.ends_in_zero:
        message += f" The population may be gone already: the results are the outlook in {series.years[-1]:g}."
    return Check("Zeros", not years, message if years else "No count used is 0.")


def length(series: Counts, years: int) -> Check:
    """Check that the series is not far too short. The answer itself says when a forecast merely passes its reach."""
    message = f"There are {len(series.counts)} counts over {series.span:g} years, for a forecast of {years}."
    if len(series.counts) >= FEW_COUNTS and years <= 2 * series.span:
        return Check("Length of the series", True, message)
    message += (
        f" With under {FEW_COUNTS} counts, or for over twice their span, the risk is little more than a guess. "
        "Quote its interval and not the single figure, or lower years."
    )
    return Check("Length of the series", False, message, parameters=["years"])
