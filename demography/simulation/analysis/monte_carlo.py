"""Means of independent replicates, with errors that stay honest when there are few.

The interval is Student's, widened for heavy tails and for skew. Control variates are quantities c with a known mean
of 0: replacing y by y - β c keeps the mean, and removes the share of the variance that c explains.
"""

from dataclasses import dataclass

import numpy as np

from demography.checks import Array
from demography.results import DataFrame, Result, frame

# A regression gets one control variate for this many replicates.
REPLICATES_PER_CONTROL = 8
FOLDS = 8


@dataclass(frozen=True, repr=False)
class Estimate(Result):
    """A Monte Carlo mean, with its standard error and 95% interval."""

    value: float
    standard_error: float
    interval: tuple[float, float]

    def table(self, name: str = "estimate") -> DataFrame:
        columns = ["value", "simulation error", "lower", "upper"]
        return frame([[self.value, self.standard_error, *self.interval]], [name], columns=columns)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Estimate", {"value": self.value, "standard error": f"{self.standard_error:.1e}"}


def standard_error(replicates: Array) -> Array:
    """The standard error of the mean over the first axis."""
    return replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))


def estimate(replicates: Array, least_error: float = 0) -> Estimate:
    """The mean with a t interval, which widens when a few replicates carry most of the variance."""
    from scipy.special import stdtrit

    count, mean = len(replicates), float(replicates.mean())
    error, freedom, skewness = float(standard_error(replicates)), count - 1.0, 0.0
    if error > 0:
        scores = (replicates - mean) / replicates.std()
        skewness, kurtosis = float((scores**3).mean()), float((scores**4).mean())
        # Satterthwaite's rule: the degrees of freedom of a chi-square that is as uncertain as this variance.
        freedom = 2 / (2 / freedom + max(kurtosis - 3, 0) / count)
    error = max(error, least_error)
    margin = float(stdtrit(freedom, 0.975)) * error * (1 + 1.08 * skewness**2 / count)  # Edgeworth's term at 95%
    return Estimate(mean, error, (mean - margin, mean + margin))


def controlled(replicates: Array, controls: Array) -> Array:
    """The replicates less what the columns of `controls`, which have mean zero and come best first, explain.

    Each replicate is corrected by a regression on other replicates. So the mean stays unbiased, and a fit that is
    mere chance shows up as a larger error, not a smaller one.
    """
    controls = controls[:, : len(replicates) // REPLICATES_PER_CONTROL]
    folds = np.arange(len(replicates)) % FOLDS
    result = replicates.copy()
    for fold in range(FOLDS if controls.size else 0):
        known, outcomes = controls[folds != fold], replicates[folds != fold]
        centred = known - known.mean(axis=0)
        slopes = np.linalg.lstsq(centred.T @ centred, centred.T @ (outcomes - outcomes.mean()), rcond=1e-10)[0]
        result[folds == fold] -= controls[folds == fold] @ slopes
    # The folds share their errors in the slopes, which the spread among replicates does not show.
    result = result.mean() + (result - result.mean()) * np.sqrt(1 + 1.5 * controls.shape[1] / len(result))
    return result if result.std() < replicates.std() else replicates
