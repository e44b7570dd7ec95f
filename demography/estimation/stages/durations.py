"""The chance of moving on from each stage, from how long the stages last.

Those in a stage that lasts d steps, with survival s, have been in it for k = 0, ..., d - 1 steps. In the stable
population their numbers go as (s / λ)^k, and only the oldest move on. So the share of survivors that do is

    γ = 1 / (1 + λ/s + ... + (λ/s)^(d - 1))

(Caswell 2001, Matrix Population Models, chapter 6). With λ from the model that has a class for each age, the stages
have that same λ. The usual γ = 1 / d does not give it.

Time spent in a stage is a legacy of earlier years, so a population's years share one γ, from their mean. A γ from a
barren year's own λ would have all the adults grow old at once.
"""

import numpy as np

from demography.checks import Array
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel


def growth_rate_by_age(steps: Array, survival: Array, fertility: Array) -> float:
    """λ of the mean model with a class for each age. `steps` has each stage's length, with NaN for one with no end.

    `survival` and `fertility` have a row for each year, and a column for each stage.
    """
    classes = np.nan_to_num(steps, nan=1).astype(int)
    survival, fertility = np.repeat(survival, classes, axis=1), np.repeat(fertility, classes, axis=1)
    survival[:, -1] *= np.isnan(steps[-1])
    fertility[:, 0] = 0  # these have only just been born
    years = zip(survival, fertility, strict=True)
    matrices = [LifeCycle(survival=lived, fertility=born, timing="postbreeding").matrix for lived, born in years]
    return MatrixModel(np.mean(matrices, axis=0)).growth_rate


def growth_from_durations(steps: Array, survival: Array, growth_rate: float) -> Array:
    """γ for each stage, from its length in `steps` and its mean `survival`. It is 0 for a stage with no end."""
    classes = np.nan_to_num(steps, nan=1).astype(int)
    with np.errstate(over="ignore"):
        # Where nobody survives, any share would do.
        ratios = np.divide(growth_rate, survival, out=np.ones(len(steps)), where=survival > 0)
        sums = [np.sum(ratio ** np.arange(count)) for ratio, count in zip(ratios, classes, strict=True)]
    return np.isfinite(steps) / np.array(sums)
