"""Fitting with straight lines: a line in size for every rate, an intercept for each year, and normal sizes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.sizes import recruitment
from demography.estimation.sizes.line_regression import NEEDS, Regression, regress
from demography.estimation.sizes.observations import Observations
from demography.estimation.sizes.vital_rates import VitalRates
from demography.findings import Undefined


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
        records = self.observations.records.take(rows)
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
            terms = {f"year {name}": np.append(member[:, at], np.eye(len(years))[at]) for at, name in enumerate(years)}
            if rate == "recruit":
                average = np.full(len(years), self.rates.parameters["recruit_intercept"])
            else:
                middle = np.full(len(years), records.size[np.isfinite(records.response(rate))].mean())
                terms["size"], average = np.append(records.size, middle), self.rates.at(rate, middle)
            regressions[rate] = regress(rate, np.append(response, average), terms, check=False)
        yearly = {}
        for name, rows in zip(years, member.T, strict=True):
            parameters = line_parameters(regressions, {f"year {name}": 1})
            born = recruitment.offspring_of(self.observations, VitalRates(parameters))
            extra = born[~records.is_recruit].mean()
            recruits = recruitment.recruits_of(records)[rows].sum() + extra * self.rates.establishment
            parameters["establishment_root"] = math.sqrt(recruits / (born[rows].sum() + extra))
            yearly[name] = VitalRates(parameters | self.given)
        return yearly

    def along_covariate(self, points: Array) -> list[VitalRates]:
        """The rates at each of the covariate's `points`, with the covariate as one more term in each regression."""
        records, regressions = self.observations.records, dict(self.regressions)
        covariate = self.observations.padded(records.covariate)
        for rate in self.regressions:
            if rate != "recruit" or recruitment.recruits_vary(records):
                regressions[rate] = fit_line(self.observations, rate, covariate=covariate)
        factors = recruitment.along_covariate(self.observations, self.rates, self.given, points)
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
