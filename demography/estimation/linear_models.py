"""Linear models: a line whose scatter may grow with size, mixed models ranked by AIC, and analysis of variance.

The line is y = X b + e, with sd(e) = σ exp(δ s) for a covariate s (Pinheiro & Bates 2000, section 5.2). For a given δ
it is weighted least squares. So only δ is searched for, as the root of the profile likelihood's slope,
Σ s (r² / σ² - f). Here r is the weighted residual, and f is 1 under ML, or 1 minus the row's leverage under REML.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.findings import Undefined
from demography.names import numbered
from demography.results import DataFrame


class Line(NamedTuple):
    """The mean is coefficients[0] + coefficients[1:] · predictors, and the sd is `sd` × exp(`sd_slope` × spread)."""

    coefficients: Array
    sd: float
    sd_slope: float


def fit_line(response: Array, predictors: Sequence[Array], *, spread: Array | None = None, reml: bool = True) -> Line:
    """Least squares; with `spread`, the model of R's gls with varExp. It is quick enough to bootstrap.

    `reml` allows for the fitted coefficients in the variance, as R's lm and gls do; without it the fit is ML.
    """
    from scipy.optimize import brentq

    design = np.column_stack([np.ones(len(response)), *predictors])
    count, terms = design.shape
    if not (np.isfinite(design).all() and np.isfinite(response).all()):
        raise ValueError("The data for a regression have missing values. Leave out those rows.")
    if count <= terms + 1 or np.linalg.matrix_rank(design) < terms:
        raise Undefined(
            f"{terms} coefficients cannot be estimated from these {count} rows. Give more rows, with predictors that "
            "vary and do not repeat each other."
        )
    centre = 0.0 if spread is None else float(spread.mean())
    centred = np.zeros(count) if spread is None else spread - centre

    def solve(slope: float) -> tuple[Array, float, float]:
        """The coefficients, the variance at the centre, and the slope of the profile log likelihood."""
        scale = np.exp(-slope * centred)
        scaled = design * scale[:, None]
        projector = np.linalg.inv(scaled.T @ scaled) @ scaled.T
        coefficients = projector @ (response * scale)
        squares = (response * scale - scaled @ coefficients) ** 2
        freedom = 1 - reml * (scaled.T * projector).sum(axis=0)
        variance = squares.sum() / freedom.sum()
        return coefficients, variance, centred @ (squares / max(variance, 1e-300) - freedom)

    slope = 0.0
    if spread is not None:
        limit = 10 / max(np.ptp(spread), 1e-300)
        if not solve(-limit)[2] * solve(limit)[2] <= 0:
            raise Undefined("No trend in the scatter fits these data. Fit a constant sd instead.")
        slope = brentq(lambda slope: solve(slope)[2], -limit, limit, xtol=1e-10 * limit)
    coefficients, variance, _ = solve(slope)
    return Line(coefficients, math.sqrt(variance) * math.exp(-slope * centre), slope)


def rank_mixed_models(
    data: DataFrame, response: str, candidates: Mapping[str, Sequence[str]], groups: Sequence[str]
) -> DataFrame:
    """Fit each candidate list of predictors by ML, with a crossed random intercept for each of `groups`.

    One row for each candidate, best first: AIC, intercept, slope_1, slope_2, ..., each group's sd, and residual_sd.
    """
    import pandas as pd
    from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

    used = data[list(dict.fromkeys([response, *groups, *(name for names in candidates.values() for name in names)]))]
    if used.isna().any(axis=None):
        name = used.isna().any().idxmax()
        raise ValueError(f"{name} has missing values, and AIC compares only fits to the same rows. Leave those out.")
    # statsmodels crosses effects as variance components within one group that holds every row.
    indicators = [pd.get_dummies(used[group]).astype(float) for group in groups]
    components = VCSpec(list(groups), [[list(each)] for each in indicators], [[each.to_numpy()] for each in indicators])
    rows = {}
    for name, predictors in candidates.items():
        design = np.column_stack([np.ones(len(used)), *(used[predictor] for predictor in predictors)])
        model = MixedLM(used[response].to_numpy(), design, np.zeros(len(used)), exog_vc=components)
        with warnings.catch_warnings():
            # It warns of a variance of 0, which is a result; and its default optimiser can stop short of the maximum.
            warnings.simplefilter("ignore")
            best = model.fit(reml=False, method=["powell", "nm"])
        if not best.converged:
            raise Undefined(f"The mixed model {name!r} did not converge. Check its data, or leave it out.")
        slopes = {f"slope_{index}": value for index, value in enumerate(best.fe_params[1:], 1)}
        spreads = {f"{group}_sd": math.sqrt(variance) for group, variance in zip(groups, best.vcomp, strict=True)}
        rows[name] = {"AIC": best.aic, "intercept": best.fe_params[0], **slopes, **spreads}
        rows[name]["residual_sd"] = math.sqrt(best.scale)
    columns = list(rows[max(rows, key=lambda name: len(rows[name]))])
    return pd.DataFrame.from_dict(rows, orient="index")[columns].sort_values("AIC")


def analysis_of_variance(values: Array, labels: Array, count: Array, strata: Sequence[Array]) -> tuple[float, float]:
    """The share of the variance in `values` that `labels` explain beyond chance, and the p of a one-way F test.

    The means of each of the `strata` are taken out first. An entry stands for `count` observations, and is left out if
    its value is NaN or its label "".
    """
    from scipy.special import fdtrc

    known = np.isfinite(values) & (labels != "") & (count > 0)
    left, count, levels = values[known], count[known], numbered(labels[known])
    if len(set(levels)) < 2:
        return 0, 1
    freedom = count.sum() - levels.max() - 1
    for stratum in (numbered(each[known]) for each in strata):
        left = left - (np.bincount(stratum, left * count) / np.bincount(stratum, count))[stratum]
        freedom -= stratum.max()
    between, total = (np.bincount(levels, left * count) ** 2 / np.bincount(levels, count)).sum(), left**2 @ count
    if freedom < 1 or between < 1e-9:
        return 0, 1
    error = max((total - between) / freedom, 1e-12)
    return (between - levels.max() * error) / total, float(fdtrc(levels.max(), freedom, between / levels.max() / error))
