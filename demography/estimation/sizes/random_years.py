"""Chosen curves in each year and along a covariate, with the years as random effects."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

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


class RandomYears:
    """The curves of `method`, each moved in every year by a random intercept, or along a covariate by a slope."""

    def __init__(self, method: CurveMethod) -> None:
        self.method, self.observations, self.rates = method, method.observations, method.rates

    @cached_property
    def _varying(self) -> dict[str, Curve]:
        """The curves that have enough rows for a year or a covariate to move them."""
        return {
            rate: curve
            for rate, curve in self.method.fitted.items()
            if rate in (*SIZED_RATES, "recruit")
            and len(curve.rows) >= ROWS_EACH
            and not (rate == "offspring" and self.observations.records.is_shared_by_size)
        }

    def _sd(self, rate: str) -> Array:
        """The unit of each row's response. A size is in its own standard deviations, which vary with size."""
        curve = self._varying[rate]
        variance = self.method.fitted[f"{rate}_variance"].fitted if curve.family is SIZE else np.ones(len(curve.rows))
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
        if "establishment_root" not in self.method.given:
            records = self.observations.records
            born, recruits = recruitment.offspring_of(self.observations, self.rates), recruitment.recruits_of(records)
            # A seed bank's recruits do not follow the year's crop.
            expected, is_parent = born * self.rates.establishment, ~records.is_recruit
            expected[is_parent] += max(recruits.sum() - expected.sum(), 0) / is_parent.sum()
            place = year[: len(records)] + 1
            counted, due = (np.bincount(place, values, years + 1)[1:] for values in (recruits, expected))
            offset = np.log(np.maximum(due, expected[is_parent].mean()))  # a year's parents may have had no offspring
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
        values = self.observations.padded(self.observations.records.covariate)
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
        factors = recruitment.along_covariate(self.observations, self.rates, self.method.given, points)
        return [
            rates.with_parameters(
                {f"{rate}_shift": slope * (point - mean) for rate, (slope, _) in self.slopes.items()}
                | recruitment.scaled(rates, factor)
            )
            for point, factor in zip(points, factors, strict=True)
        ]
