"""Chosen curves in each year and along covariates, with the years as random effects.

Each rate is a mixed model of its own, as in `mixed_model.py`. Establishment is one too: a Poisson regression of the
recruits, with the offspring of the year before as their exposure.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Array
from demography.estimation.sizes import recruitment
from demography.estimation.sizes.curve_method import SIZED_RATES, CurveMethod
from demography.estimation.sizes.curves import ROWS_EACH, Curve
from demography.estimation.sizes.families import COUNT, SIZE, newton
from demography.estimation.sizes.mixed_model import YearEffects, fit_years
from demography.estimation.sizes.vital_rates import VitalRates
from demography.findings import Undefined

ESTABLISHMENT = "establishment"
LEAST_WORTH = 0.05  # of a year's information, so that every year keeps some


def shifted(rates: VitalRates, shifts: Mapping[str, Any]) -> VitalRates:
    """The rates of a year with these effects, each on the scale of its own mixed model."""
    changes = {f"{rate}_shift": shift for rate, shift in shifts.items() if rate != ESTABLISHMENT}
    return rates.with_parameters(changes | recruitment.scaled(rates, np.exp(shifts.get(ESTABLISHMENT, 0))))


def mean_crop(shifts: Mapping[str, Array]) -> float:
    """The mean of the factor by which some years' effects multiply the recruits of each parent that reproduces."""
    return float(np.exp(shifts.get("offspring", 0) + shifts.get(ESTABLISHMENT, 0)).mean())


def stretched(fitted: Mapping[str, YearEffects]) -> dict[str, Array]:
    """Each rate's yearly effects, which the fit shrinks towards 0, stretched back to their fitted sd."""
    modes = {rate: effects.modes for rate, effects in fitted.items()}
    shifts = {rate: own * fitted[rate].sd / (own.std() or 1) for rate, own in modes.items()}
    if ESTABLISHMENT in shifts:  # on the log scale, a wider spread would raise the mean
        shifts[ESTABLISHMENT] += np.log(mean_crop(modes) / mean_crop(shifts))
    return shifts


class RandomYears(CurveMethod):
    """The chosen curves, each moved in every year by a random intercept, or along a covariate by a slope."""

    @cached_property
    def _varying(self) -> dict[str, Curve]:
        """The curves that have enough rows for a year or a covariate to move them."""
        return {
            rate: curve
            for rate, curve in self.fitted.items()
            if rate in (*SIZED_RATES, "recruit")
            and len(curve.rows) >= ROWS_EACH
            and not (rate == "offspring" and self.observations.records.of(rate).is_shared_by_size)
        }

    def _sd(self, rate: str) -> Array:
        """The unit of each row's response. A size is in its own standard deviations, which vary with size."""
        curve = self._varying[rate]
        variance = self.fitted[f"{rate}_variance"].fitted if curve.family is SIZE else np.ones(len(curve.rows))
        return variance**0.5

    def typical_sd(self, rate: str) -> float:
        """What an effect of 1 means in the rate's own units. For a size, it is the harmonic mean of the sds."""
        return float(1 / (1 / self._sd(rate)).mean()) if rate in self._varying else 1.0

    def rows_of(self, rate: str) -> Array:
        """The rows that say something of how a rate varies."""
        return self._varying[rate].rows if rate in self._varying else np.arange(len(self.observations.records))

    def mixed(self, rate: str, year: Array, covariates: Array | None = None) -> YearEffects:
        """One rate's mixed model, without the rows whose `year` is -1.

        `covariates` has a column for each, and their slopes are the last coefficients.
        """
        covariates = np.empty((len(year), 0)) if covariates is None else covariates
        if rate == ESTABLISHMENT:
            return self._mixed_establishment(year, covariates)
        curve, sd = self._varying[rate], self._sd(rate)
        design, response = np.hstack([curve.design / sd[:, None], covariates[curve.rows]]), curve.response / sd
        start, used = np.append(curve.coefficients, np.zeros(covariates.shape[1])), year[curve.rows] >= 0
        dispersion = 1 if curve.family is SIZE else 1 / curve.precision[0]
        start = newton(curve.family, response[used], design[used], np.full(used.sum(), 1 / dispersion), start)
        arguments = (response[used], design[used], year[curve.rows][used], year.max() + 1, start)
        fitted = fit_years(curve.family, *arguments, dispersion=dispersion)
        alive = self.observations.responses[rate][curve.rows][used]
        if rate != "survival" or not (unknown := alive * (1 - alive)).any():
            return fitted
        # A fate that was estimated, for one that may have been missed, tells less than one that was seen. Its variance
        # is the information that is lost (Louis 1982, JRSS B 44: 226). Counted in full, it would pass for variation.
        lost = np.bincount(year[curve.rows][used], unknown, year.max() + 1) / np.maximum(fitted.information, 1e-9)
        return fit_years(curve.family, *arguments, worth=np.maximum(1 - lost, LEAST_WORTH))

    @cached_property
    def _expected_recruits(self) -> Array:
        """The recruits that each record's offspring would give at the overall rate of establishment."""
        records = self.observations.records
        expected = recruitment.offspring_of(self.observations, self.rates) * self.rates.establishment
        # A seed bank's recruits do not follow the year's crop.
        is_parent = ~records.is_recruit
        expected[is_parent] += max(recruitment.recruits_of(records).sum() - expected.sum(), 0) / is_parent.sum()
        return expected

    def _mixed_establishment(self, year: Array, covariates: Array) -> YearEffects:
        """The mixed model of the recruits, which are totalled for each year and each value of the covariates."""
        records, expected, years = self.observations.records, self._expected_recruits, year.max() + 1
        share = recruitment.dated_share(records, expected) or 1
        is_parent, year = ~records.is_recruit, year[: len(records)]
        # A year's parents may have had no offspring, so each year is given at least those of one average parent.
        lacking = np.maximum(expected[is_parent].mean() - np.bincount(year + 1, expected), 0)
        expected = expected + is_parent * (lacking / np.maximum(np.bincount(year + 1, is_parent), 1))[year + 1]
        used = year >= 0
        kinds, kind = np.unique(np.column_stack([year, covariates[: len(year)]])[used], axis=0, return_inverse=True)
        counted, due = (np.bincount(kind, values[used]) for values in (recruitment.recruits_of(records), expected))
        design, offset = np.column_stack([np.ones(len(kinds)), kinds[:, 1:]]), np.log(np.maximum(due, 1e-12) * share)
        start = np.zeros(design.shape[1])
        return fit_years(COUNT, counted, design, kinds[:, 0].astype(int), years, start, offset=offset)

    def _shown_by_recruits(self, rate: str) -> bool:
        """Whether the recruits already show a good crop, so that its effect from another table would count twice."""
        records, is_a_fate = self.observations.records, rate == "reproduction" and self.observations.is_fatal
        return rate in ("reproduction", "offspring") and records.of(rate) is not records and not is_a_fate

    @cached_property
    def yearly_rates(self) -> list[str]:
        """The rates that can differ between years."""
        records, year = self.observations.records, self.observations.year
        found = [rate for rate, curve in self._varying.items() if (year[curve.rows] >= 0).any()]
        if "establishment_root" in self.given:
            return found
        is_dated = recruitment.dated_share(records, self._expected_recruits) > 0
        return [rate for rate in found if not self._shown_by_recruits(rate)] + ([ESTABLISHMENT] if is_dated else [])

    @cached_property
    def effects(self) -> dict[str, YearEffects]:
        """The year effects on each rate. Those on establishment are on the log scale."""
        self.observations.checked_years()
        return {rate: self.mixed(rate, self.observations.year) for rate in self.yearly_rates}

    def by_year(self, *, full_spread: bool = False) -> dict[str, VitalRates]:
        """Each year's rates. Its effects are shrunk towards 0, but `full_spread` stretches them to the fitted sd."""
        shifts = stretched(self.effects) if full_spread else {rate: each.modes for rate, each in self.effects.items()}
        return {
            name: self.moved({rate: values[place] for rate, values in shifts.items()})
            for place, name in enumerate(self.observations.checked_years())
        }

    def median_year(self, fitted: Mapping[str, YearEffects]) -> VitalRates:
        """The rates of a year in which the random effects and any covariates of these mixed models are all 0."""
        curves, rates = dict(self.rates.curves), self.rates
        for rate, effects in fitted.items():
            if rate == ESTABLISHMENT:
                rates = shifted(rates, {rate: effects.coefficients[0]})
            else:
                curve = self._varying[rate]
                curves[rate] = replace(curve, coefficients=effects.coefficients[: len(curve.coefficients)])
            if rate in rates.shapes:
                rates = rates.with_parameters({f"{rate}_narrowing": effects.dispersion**0.5})
        return replace(rates, curves=curves)

    def moved(self, shifts: dict[str, float]) -> VitalRates:
        """The rates of a year with these effects."""
        return shifted(self.median_year(self.effects), {rate: float(shift) for rate, shift in shifts.items()})

    @cached_property
    def _covariate(self) -> tuple[Array, float, float]:
        """The covariate in each row as a standard score, then its mean and its sd."""
        values = self.observations.column("covariate")
        mean, sd = float(np.nanmean(values)), float(np.nanstd(values))
        if not sd > 1e-12 * abs(mean):
            raise Undefined("The covariate is the same in every row, so it can explain nothing. Check its column.")
        return (values - mean) / sd, mean, sd

    @cached_property
    def slopes(self) -> dict[str, tuple[float, float]]:
        """Each rate's shift for one unit of the covariate, with a standard error that allows for the years."""
        (scores, _, sd), year = self._covariate, np.zeros(len(self.observations), int)
        with suppress(Undefined):
            if len(self.observations.checked_years()) > 2:  # two years leave nothing once a slope is fitted
                year = self.observations.year
        year, found = np.where(np.isfinite(scores), year, -1), {}
        rates = list(self._varying)
        if recruitment.plain_slope(self.observations, self.rates, self.given, year >= 0) is not None:
            rates = [*(rate for rate in rates if not self._shown_by_recruits(rate)), ESTABLISHMENT]
        for rate in rates:
            values = scores[self.rows_of(rate)][year[self.rows_of(rate)] >= 0]
            if len(values) >= ROWS_EACH and np.ptp(values) > 0:
                effects = self.mixed(rate, year, np.nan_to_num(scores)[:, None])
                found[rate] = (effects.coefficients[-1] / sd, effects.standard_errors[-1] / sd)
        if "growth" not in found and "survival" not in found:
            raise Undefined("Too few rows with a size differ in the covariate to show its effect. Check its column.")
        return found

    def along_covariate(self, points: Array) -> list[VitalRates]:
        """The rates at each point. The curves are refitted around the `slopes`, so that they stay means over years."""
        scores, mean, sd = self._covariate
        curves, rates = dict(self.rates.curves), self.rates
        slopes = {rate: slope for rate, (slope, _) in self.slopes.items()}
        factors = recruitment.along_covariate(self.observations, rates, slopes.pop(ESTABLISHMENT, None), points)
        for rate, slope in slopes.items():
            curve = self._varying[rate]
            offset = slope * sd * np.nan_to_num(scores)[curve.rows]
            curves[rate] = curve = curve.refitted(np.ones(len(scores)), offset * self._sd(rate))
            if curve.family is SIZE:
                left = (curve.response - curve.fitted) / self._sd(rate) - offset
                rates = rates.with_parameters({f"{rate}_narrowing": float(left.std())})
        rates = replace(rates, curves=curves)
        return [
            rates.with_parameters(
                {f"{rate}_shift": slope * (point - mean) for rate, slope in slopes.items()}
                | recruitment.scaled(rates, factor)
            )
            for point, factor in zip(points, factors, strict=True)
        ]
