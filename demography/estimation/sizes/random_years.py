"""Chosen curves in each year and along a covariate, with the years as random effects.

Each rate is a regression with a random intercept for each year, by maximum likelihood and Laplace's approximation.
Year t adds u = σ b to the linear predictor, with b standard normal. With W the information in that year's rows, minus
the log likelihood is, at the modes of b, the rows' own loss + Σ b² / 2 + Σ log(1 + σ² W) / 2. This is what lme4
minimises (Bates et al. 2015, Journal of Statistical Software 67: 1), and it is exact for a normal response.
statsmodels has no such fit for chances or counts.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.sizes import recruitment
from demography.estimation.sizes.curve_method import SIZED_RATES, CurveMethod
from demography.estimation.sizes.curves import ROWS_EACH, Curve
from demography.estimation.sizes.families import COUNT, MOST_STEPS, SIZE, Family, newton
from demography.estimation.sizes.vital_rates import VitalRates
from demography.findings import Undefined

ESTABLISHMENT = "establishment"


class YearEffects(NamedTuple):
    """A fitted mixed model. `modes` are the years' effects, with root mean square `errors`; `sd` is their spread σ."""

    coefficients: Array
    standard_errors: Array
    sd: float
    modes: Array
    errors: Array
    dispersion: float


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
) -> YearEffects:
    """Fit the model, starting from the coefficients `start` of the fit without years. `year` counts from 0.

    `dispersion` multiplies the family's variance. For a normal response it is only a starting value.
    """
    from scipy.optimize import minimize

    def totals(linear: Array, scale: float) -> tuple[Array, Array]:
        score, information = family.slopes(response, linear)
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
        own = (family.loss(response, linear + sd * modes[year]) - baseline).sum() / scale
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
    weighted = design.T * family.slopes(response, linear)[1] / scale
    by_year = np.array([np.bincount(year, column, years) for column in weighted])
    left = weighted @ design - (by_year * sd**2 / (1 + sd**2 * information)) @ by_year.T
    errors = _errors(modes, score, information, 4 * max(sd, sd_unit))
    return YearEffects(coefficients, np.sqrt(np.abs(np.linalg.pinv(left).diagonal())), sd, modes, errors, scale)


def _errors(modes: Array, score: Array, information: Array, largest_sd: float) -> Array:
    """The error of each year's effect, averaged over what σ may be, since σ is often estimated as 0.

    See Gelman et al. (2013), Bayesian Data Analysis, section 5.4.
    """
    information = np.maximum(information, 1e-9)
    alone = modes + score / information  # each year's effect, from its own rows only
    variance = np.linspace(0, largest_sd, 200)[:, None] ** 2
    precision = information / (1 + variance * information)
    centre = (precision * alone).sum(axis=1, keepdims=True) / precision.sum(axis=1, keepdims=True)
    deviance = (np.log1p(variance * information) + precision * (alone - centre) ** 2).sum(axis=1)
    deviance += np.log(precision.sum(axis=1))
    chance = np.exp((deviance.min() - deviance) / 2)
    expected = centre + variance * precision * (alone - centre)
    return np.sqrt(chance @ ((expected - modes) ** 2 + variance / (1 + variance * information)) / chance.sum())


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

    def _mixed(self, rate: str, year: Array, covariate: Array | None = None) -> YearEffects:
        """One rate's mixed model, without the rows whose `year` is -1. A covariate's slope is the last coefficient."""
        curve, sd = self._varying[rate], self._sd(rate)
        design, response, start = curve.design / sd[:, None], curve.response / sd, curve.coefficients
        used = year[curve.rows] >= 0
        if covariate is not None:
            design, start = np.column_stack([design, covariate[curve.rows]]), np.append(start, 0)
        dispersion = 1 if curve.family is SIZE else 1 / curve.precision[0]
        start = newton(curve.family, response[used], design[used], np.full(used.sum(), 1 / dispersion), start)
        arguments = (response[used], design[used], year[curve.rows][used], year.max() + 1, start)
        return fit_years(curve.family, *arguments, dispersion=dispersion)

    @cached_property
    def effects(self) -> dict[str, YearEffects]:
        """The year effects on each rate. Those on establishment are on the log scale."""
        years, year = len(self.observations.checked_years()), self.observations.year
        found = {
            rate: self._mixed(rate, year) for rate, curve in self._varying.items() if (year[curve.rows] >= 0).any()
        }
        if "establishment_root" not in self.given:
            records = self.observations.records
            for rate in ("reproduction", "offspring"):
                # The recruits already show a good crop. Its effect from another table would count it a second time.
                if records.of(rate) is not records and not (rate == "reproduction" and self.observations.is_fatal):
                    found.pop(rate, None)
            born, recruits = recruitment.offspring_of(self.observations, self.rates), recruitment.recruits_of(records)
            # A seed bank's recruits do not follow the year's crop.
            expected, is_parent = born * self.rates.establishment, ~records.is_recruit
            expected[is_parent] += max(recruits.sum() - expected.sum(), 0) / is_parent.sum()
            place = year[: len(records)] + 1
            counted, due = (np.bincount(place, values, years + 1)[1:] for values in (recruits, expected))
            offset = np.log(np.maximum(due, expected[is_parent].mean()))  # a year's parents may have had no offspring
            if share := recruitment.dated_share(records, expected):
                offset += math.log(share)
                found[ESTABLISHMENT] = fit_years(
                    COUNT, counted, np.ones((years, 1)), np.arange(years), years, np.zeros(1), offset=offset
                )
        return found

    def by_year(self, *, full_spread: bool = False) -> dict[str, VitalRates]:
        """Each year's rates. Its effects are shrunk towards 0, but `full_spread` stretches them to the fitted sd."""
        shifts = {rate: effects.modes for rate, effects in self.effects.items()}
        if full_spread:
            crops = np.exp(shifts.get("offspring", 0) + shifts.get(ESTABLISHMENT, 0)).mean()
            shifts = {rate: modes * self.effects[rate].sd / (modes.std() or 1) for rate, modes in shifts.items()}
            if ESTABLISHMENT in shifts:  # on the log scale, a wider spread would raise the mean
                stretched = np.exp(shifts.get("offspring", 0) + shifts[ESTABLISHMENT]).mean()
                shifts[ESTABLISHMENT] += np.log(crops / stretched)
        return {
            name: self.moved({rate: values[place] for rate, values in shifts.items()})
            for place, name in enumerate(self.observations.checked_years())
        }

    @cached_property
    def _median_year(self) -> VitalRates:
        """The rates of a year whose effects are all 0."""
        curves, rates = dict(self.rates.curves), self.rates
        for rate, effects in self.effects.items():
            if rate == ESTABLISHMENT:
                rates = rates.with_parameters(recruitment.scaled(rates, np.exp(effects.coefficients[0])))
            else:
                curves[rate] = replace(self._varying[rate], coefficients=effects.coefficients)
            if rate in rates.shapes:
                rates = rates.with_parameters({f"{rate}_narrowing": effects.dispersion**0.5})
        return replace(rates, curves=curves)

    def moved(self, shifts: dict[str, float]) -> VitalRates:
        """The rates of a year with these effects."""
        changes = {f"{rate}_shift": float(shift) for rate, shift in shifts.items() if rate != ESTABLISHMENT}
        factor = np.exp(shifts.get(ESTABLISHMENT, 0))
        return self._median_year.with_parameters(changes | recruitment.scaled(self._median_year, factor))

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
        for rate, curve in self._varying.items():
            values = scores[curve.rows][year[curve.rows] >= 0]
            if len(values) >= ROWS_EACH and np.ptp(values) > 0:
                effects = self._mixed(rate, year, np.nan_to_num(scores))
                found[rate] = (effects.coefficients[-1] / sd, effects.standard_errors[-1] / sd)
        if "growth" not in found and "survival" not in found:
            raise Undefined("Too few rows with a size differ in the covariate to show its effect. Check its column.")
        return found

    def along_covariate(self, points: Array) -> list[VitalRates]:
        """The rates at each point. The curves are refitted around the `slopes`, so that they stay means over years."""
        scores, mean, sd = self._covariate
        curves, rates = dict(self.rates.curves), self.rates
        for rate, (slope, _) in self.slopes.items():
            curve = self._varying[rate]
            offset = slope * sd * np.nan_to_num(scores)[curve.rows]
            curves[rate] = curve = curve.refitted(np.ones(len(scores)), offset * self._sd(rate))
            if curve.family is SIZE:
                left = (curve.response - curve.fitted) / self._sd(rate) - offset
                rates = rates.with_parameters({f"{rate}_narrowing": float(left.std())})
        rates = replace(rates, curves=curves)
        factors = recruitment.along_covariate(self.observations, self.rates, self.given, points)
        return [
            rates.with_parameters(
                {f"{rate}_shift": slope * (point - mean) for rate, (slope, _) in self.slopes.items()}
                | recruitment.scaled(rates, factor)
            )
            for point, factor in zip(points, factors, strict=True)
        ]
