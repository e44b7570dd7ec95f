"""A regression with a random intercept for each year, by maximum likelihood and Laplace's approximation.

Year t adds u = σ b to the linear predictor, with b standard normal. With W the information in that year's rows, minus
the log likelihood is, at the modes of b, the rows' own loss + Σ b² / 2 + Σ log(1 + σ² W) / 2. This is what lme4
minimises (Bates et al. 2015, Journal of Statistical Software 67: 1), and it is exact for a normal response.
statsmodels has no such fit for chances or counts.
"""

import math
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.sizes.families import MOST_STEPS, SIZE, Family


class YearEffects(NamedTuple):
    """A fitted mixed model. `modes` are the years' effects, with root mean square `errors`; `sd` is their spread σ.

    `alone` is each year's effect from its own rows, with no shrinking, and 1 / `information` its sampling variance.
    """

    coefficients: Array
    standard_errors: Array
    sd: float
    modes: Array
    errors: Array
    dispersion: float
    alone: Array
    information: Array


def fit_years(
    family: Family,
    response: Array,
    design: Array,
    year: Array,
    years: int,
    start: Array,
    *,
    dispersion: float = 1,
    offset: Array | float = 0,
    worth: Array | None = None,
) -> YearEffects:
    """Fit the model, starting from the coefficients `start` of the fit without years. `year` counts from 0.

    `dispersion` multiplies the family's variance. For a normal response it is only a starting value. `worth` is the
    share of its information that each year truly has, if some responses were estimated and not seen.
    """
    from scipy.optimize import minimize

    weights = np.ones(len(year)) if worth is None else worth[year]

    def totals(linear: Array, scale: float) -> tuple[Array, Array]:
        score, information = weights * family.slopes(response, linear)
        return np.bincount(year, score, years) / scale, np.bincount(year, information, years) / scale

    def modes_at(linear: Array, sd: float, scale: float) -> tuple[Array, Array]:
        modes = np.zeros(years)
        for _ in range(MOST_STEPS):
            score, information = totals(linear + sd * modes[year], scale)
            step = (sd * score - modes) / (1 + sd**2 * information)
            if np.abs(step).max() < 1e-10:
                break
            modes += step if family is SIZE else step / np.maximum(abs(sd * step), 1)
        return modes, information

    # The search is in units of about one standard error in every direction.
    rows = family.slopes(response, offset + design @ start)[1] / dispersion
    units = np.linalg.inv(np.linalg.cholesky((design.T * rows) @ design + 1e-9 * np.eye(len(start)))).T
    sd_unit = math.sqrt(years / max(rows.sum(), 1e-9))

    def unpacked(point: Array) -> tuple[Array, float, float]:
        stretch = math.exp(point[-1] * math.sqrt(2 / len(response))) if family is SIZE else 1
        return start + units @ point[: len(start)], abs(point[len(start)]) * sd_unit, dispersion * stretch

    def loss(point: Array) -> float:
        coefficients, sd, scale = unpacked(point)
        linear = offset + design @ coefficients
        modes, information = modes_at(linear, sd, scale)
        own = weights @ (family.loss(response, linear + sd * modes[year]) - baseline) / scale
        return own + (modes @ modes + np.log1p(sd**2 * information).sum() + len(response) * math.log(scale)) / 2

    # Subtracted to keep the digits that differ. A normal response has its dispersion to find too, so it needs them all.
    baseline = 0 if family is SIZE else family.loss(response, offset + design @ start)
    first = np.append(np.zeros(len(start)), [1, 0] if family is SIZE else [1])
    best = minimize(loss, first, method="BFGS", options={"eps": 1e-6, "gtol": 1e-4}).x
    coefficients, sd, scale = unpacked(best)
    sd = sd if sd > 0.02 * sd_unit else 0.0
    modes = sd * modes_at(offset + design @ coefficients, sd, scale)[0]
    linear = offset + design @ coefficients + modes[year]
    score, information = totals(linear, scale)
    weighted = design.T * weights * family.slopes(response, linear)[1] / scale
    by_year = np.array([np.bincount(year, column, years) for column in weighted])
    left = weighted @ design - (by_year * sd**2 / (1 + sd**2 * information)) @ by_year.T
    standard_errors = np.sqrt(np.abs(np.linalg.pinv(left).diagonal()))
    alone = modes + score / np.maximum(information, 1e-9)
    errors = _errors(modes, alone, information, 4 * max(sd, sd_unit))
    return YearEffects(coefficients, standard_errors, sd, modes, errors, scale, alone, information)


def _errors(modes: Array, alone: Array, information: Array, largest_sd: float) -> Array:
    """The error of each year's effect, averaged over what σ may be, since σ is often estimated as 0.

    See Gelman et al. (2013), Bayesian Data Analysis, section 5.4.
    """
    information = np.maximum(information, 1e-9)
    variance = np.linspace(0, largest_sd, 200)[:, None] ** 2
    precision = information / (1 + variance * information)
    centre = (precision * alone).sum(axis=1, keepdims=True) / precision.sum(axis=1, keepdims=True)
    deviance = (np.log1p(variance * information) + precision * (alone - centre) ** 2).sum(axis=1)
    deviance += np.log(precision.sum(axis=1))
    chance = np.exp((deviance.min() - deviance) / 2)
    expected = centre + variance * precision * (alone - centre)
    return np.sqrt(chance @ ((expected - modes) ** 2 + variance / (1 + variance * information)) / chance.sum())
