"""Fitting with straight lines: a line in size for every rate, an intercept for each year, and normal sizes.

The mean is X b for next size, exp(X b) for counts, and 1 / (1 + exp(-X b)) for chances (Ellner, Childs & Rees 2016,
chapter 2). Each is fitted on Q, where X = Q R has orthogonal columns, and b is then R⁻¹ times those coefficients.
Where the data cannot support a regression, the error gives a plain explanation.
"""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.sizes import recruitment
from demography.estimation.sizes.families import CHANCE, COUNT, SIZE
from demography.estimation.sizes.observations import FAMILIES, FEWEST_RECRUITS, Observations
from demography.estimation.sizes.vital_rates import VitalRates
from demography.findings import Undefined

FEWEST_ROWS = 10
# The rates that have a straight line, and what a row needs to count towards each.
NEEDS = {
    "survival": "a size and a known fate",
    "growth": "both a size and a next size",
    "reproduction": "a size and known reproduction",
    "offspring": "a size and a count of offspring",
    "recruit": "a next size but no first size, which marks a recruit",
}


class Regression(NamedTuple):
    """A fitted line, with its coefficients by the names of their terms. `sd` is the residual sd of a size."""

    coefficients: dict[str, float]
    standard_errors: dict[str, float]
    sd: float | None
    rows: int


class LineMethod:
    """The `regressions` that the records call for, and the `rates` that they give. The `given` values stand."""

    among_years = None  # only individuals are resampled

    def __init__(self, observations: Observations, given: dict[str, float]) -> None:
        self.observations, self.given = observations, given
        self.regressions = {rate: fit_line(observations, rate) for rate in _needed(observations, given)}
        parameters = line_parameters(self.regressions, {"intercept": 1})
        if "establishment_root" not in given:
            born = recruitment.offspring_of(observations, VitalRates(parameters))
            recruits = recruitment.recruits_of(observations.records)
            parameters["establishment_root"] = math.sqrt(recruits.sum() / born.sum())
        self.rates = VitalRates(parameters | given)

    def choose(self, rng: np.random.Generator) -> Array:
        """The rows of one resample, in which whole individuals are drawn with replacement."""
        records = self.observations.records
        individual = self.observations.individual[: len(records)]
        rows = rng.integers(individual.max() + 1, size=individual.max() + 1)
        if len(rows) < len(records):
            rows = np.repeat(np.arange(len(records)), np.bincount(rows, minlength=len(rows))[individual])
        return rows

    def resampled(self, rows: Array) -> VitalRates:
        """The rates fitted to those rows."""
        weights = np.bincount(rows, minlength=len(self.observations))
        records = self.observations.with_detection_of(weights).records.take(rows)
        return LineMethod(replace(self.observations, records=records), self.given).rates

    def by_year(self) -> dict[str, VitalRates]:
        """The rates of each year, with its own intercepts. Every year is given one extra, average individual.

        That keeps the estimates finite if all survived, and gives the overall rate to a year with no data on it.
        """
        records, years = self.observations.records, self.observations.checked_years()
        member = records.year[:, None] == np.array(years)
        regressions = {}
        for rate in self.regressions:
            response = np.where(member.any(axis=1), records.response(rate), np.nan)
            if np.isnan(response).all():  # none of its rows has a year, so the overall rate stands
                continue
            terms = {f"year {name}": np.append(member[:, at], np.eye(len(years))[at]) for at, name in enumerate(years)}
            if rate == "recruit":
                average = np.full(len(years), self.rates.parameters["recruit_intercept"])
            else:
                middle = np.full(len(years), records.size[np.isfinite(records.response(rate))].mean())
                terms["size"], average = np.append(records.size, middle), self.rates.at(rate, middle)
            regressions[rate] = regress(rate, np.append(response, average), terms, check=False)
        yearly, share = {}, recruitment.dated_share(records, recruitment.offspring_of(self.observations, self.rates))
        for name, rows in zip(years, member.T, strict=True):
            parameters = self.rates.parameters | line_parameters(regressions, {f"year {name}": 1})
            born = recruitment.offspring_of(self.observations, VitalRates(parameters))
            extra = born[~records.is_recruit].mean()
            if share:
                recruits = recruitment.recruits_of(records)[rows].sum() / share + extra * self.rates.establishment
                parameters["establishment_root"] = math.sqrt(recruits / (born[rows].sum() + extra))
            yearly[name] = VitalRates(parameters | self.given)
        return yearly

    def along_covariate(self, points: Array) -> list[VitalRates]:
        """The rates at each of the covariate's `points`, with the covariate as one more term in each regression."""
        records, regressions = self.observations.records, dict(self.regressions)
        covariate = self.observations.column("covariate")
        for rate in self.regressions:
            if rate != "recruit" or recruitment.recruits_vary(records):
                regressions[rate] = fit_line(self.observations, rate, covariate=covariate)
        slope = recruitment.plain_slope(self.observations, self.rates, self.given)
        factors = recruitment.along_covariate(self.observations, self.rates, slope, points)
        lines = (line_parameters(regressions, {"intercept": 1, "covariate": point}) for point in points)
        return [
            VitalRates(line | recruitment.scaled(self.rates, factor) | self.given)
            for line, factor in zip(lines, factors, strict=True)
        ]


def straight_lines(observations: Observations, given: dict[str, float]) -> dict[str, Regression]:
    """The regression of each rate on size, leaving out any that the data cannot support."""
    found = {}
    for rate in _needed(observations, given):
        with suppress(Undefined):
            found[rate] = fit_line(observations, rate)
    return found


def _needed(observations: Observations, given: dict[str, float]) -> list[str]:
    rates = [rate for rate in NEEDS if rate in observations.responses]
    return [rate for rate in rates if rate != "recruit" or "recruit_sd" not in given]


def fit_line(observations: Observations, rate: str, **more: Array) -> Regression:
    """The regression of one rate on size, and on any `more` terms. The recruits' size has no term for size."""
    terms = {"intercept": np.ones(len(observations))} | ({} if rate == "recruit" else {"size": observations.size})
    return regress(rate, observations.responses[rate], terms | more)


def line_parameters(regressions: Mapping[str, Regression], setting: Mapping[str, float]) -> dict[str, float]:
    """Each regression as a line in size, with its other terms at the values in `setting`."""
    parameters = {}
    for rate, fit in regressions.items():
        parameters[f"{rate}_intercept"] = sum(fit.coefficients.get(term, 0) * value for term, value in setting.items())
        if "size" in fit.coefficients:
            parameters[f"{rate}_slope"] = fit.coefficients["size"]
        if fit.sd is not None:
            parameters[f"{rate}_sd"] = fit.sd
    return parameters


def regress(rate: str, response: Array, terms: Mapping[str, Array], *, check: bool = True) -> Regression:
    """Fit the rows in which nothing is missing. `check` looks for the usual reasons why no fit exists."""
    design = np.column_stack(list(terms.values()))
    known = np.isfinite(response) & np.isfinite(design).all(axis=1)
    response, design = response[known], design[known]
    fewest = max(FEWEST_RECRUITS if rate == "recruit" else FEWEST_ROWS, len(terms) + 1)
    if len(response) < fewest:
        remedy = "Check that the right columns are named."
        if rate in ("survival", "growth", "offspring"):
            remedy += f" If {rate} was measured on other individuals, set {rate}_data to their table."
        if rate == "offspring":
            remedy += " With a reproduced column, you can do without the counts: set offspring_column to 'none'."
        raise Undefined(
            f"There are too few rows to fit {rate}: {len(response)} have {NEEDS[rate]}, and at least {fewest} are "
            f"needed. {remedy}"
        )
    # Centred and scaled, so that sizes in any unit, or a covariate such as the year, converge alike.
    basis, triangle = np.linalg.qr(design)
    redundant = np.abs(triangle.diagonal()) <= 1e-10 * np.linalg.norm(design, axis=0)
    if redundant.any():
        term = list(terms)[redundant.argmax()]
        raise Undefined(
            f"The {rate} fit cannot tell the effect of {term} from the rest: it does not vary among "
            f"those {len(response)} rows, or repeats another column. Check that the right columns are named."
        )
    if check and FAMILIES[rate] is not SIZE:
        _refuse_separation(rate, response, terms["size"][known])
    fit = _fit(rate, response, basis * np.sqrt(len(response)))
    back = np.linalg.inv(triangle) * np.sqrt(len(response))
    errors = np.sqrt((back @ fit.cov_params() @ back.T).diagonal())
    sd = None
    if FAMILIES[rate] is SIZE:
        sd = float(np.sqrt(fit.scale))
        if sd <= 1e-9 * np.abs(response).max():
            text = f"The {rate} sizes have no scatter at all."
            if rate != "recruit":
                raise Undefined(f"{text} Check that the columns are measurements.")
            remedy = "Set recruit_size to their mean and a small sd, on the scale of the analysis."
            raise Undefined(f"{text} {remedy}", name="recruits of one size", parameters=["recruit_size"])
    elif FAMILIES[rate] is COUNT:
        mean = fit.predict()
        errors *= np.sqrt(max(1, ((response - mean) ** 2 / mean).sum() / fit.df_resid))  # counts are overdispersed
    named = [dict(zip(terms, values.tolist(), strict=True)) for values in (back @ fit.params, errors)]
    return Regression(named[0], named[1], sd, len(response))


def _fit(rate: str, response: Array, design: Array) -> Any:
    from statsmodels.discrete.discrete_model import Logit, Poisson
    from statsmodels.regression.linear_model import OLS

    if FAMILIES[rate] is SIZE:
        return OLS(response, design, hasconst=True).fit()
    model = (Logit if FAMILIES[rate] is CHANCE else Poisson)(response, design, hasconst=True, check_rank=False)
    start = np.zeros(design.shape[1])
    if FAMILIES[rate] is COUNT:
        start = design.T @ np.full(len(response), np.log(response.max())) / len(response)  # Newton is safe from above
    with warnings.catch_warnings(), suppress(np.linalg.LinAlgError):
        warnings.simplefilter("ignore")  # each of its warnings ends in the failure explained below
        fit = model.fit(start, maxiter=100, disp=False)
        if fit.mle_retvals["converged"] and fit.bse.max() < 1e3:
            return fit
    raise Undefined(
        f"The {rate} fit does not settle, most likely because the predictors separate the outcomes perfectly, so that "
        "the best slope is infinite. Add rows, or leave out the covariate."
    )


def _refuse_separation(rate: str, response: Array, size: Array) -> None:
    """Raise `Undefined` if all outcomes are alike, or if size divides them perfectly, so that no line fits best."""
    yes, no = size[response > 0], size[response < 1 if rate == "survival" else response == 0]
    did, did_not = ("survived", "died") if rate == "survival" else ("reproduced", "did not reproduce")
    if not len(yes) or (not len(no) and rate != "offspring"):
        remedy, parameters = "Set offspring_data to a table in which some did.", ["offspring_data"]
        if rate == "survival":
            remedy = "If a column marks the dead, set dead_if. If fates are in another table, set survival_data."
            parameters = ["dead_if", "survival_data"]
        text = f"All {len(size)} individuals {did if len(yes) else did_not}, so {rate} cannot be related to size."
        raise Undefined(f"{text} {remedy}", name="one outcome", parameters=parameters)
    if rate != "offspring" and (no.max() <= yes.min() or yes.max() <= no.min()):
        side = "as large as" if no.max() <= yes.min() else "as small as"
        raise Undefined(
            f"Size separates {rate} perfectly: every individual that {did} is at least {side} every one that "
            f"{did_not}. The best curve is then a step with an infinite slope. Set curves to 'auto', which "
            "softens the step.",
            name="separated outcomes",
            parameters=["curves"],
        )
