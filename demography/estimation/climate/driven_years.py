"""Fitted rates that follow the weather, as the `build` and the parameters of a ParameterSelection.

A year's parameters are its weather, a random effect for each rate, and the slopes. Those last do not vary between
years, but as parameters they can differ between the replicates of a projection, which is their sampling error.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Array
from demography.environments.parameter_distributions import NormalParameters, Parameters, ParameterTable
from demography.environments.parameter_selection import ParameterSelection
from demography.estimation.climate.slopes import RateSlopes, joint_covariance
from demography.estimation.climate.weather import Climate
from demography.estimation.sizes.random_years import ESTABLISHMENT, mean_crop, stretched
from demography.estimation.sizes.shifted_kernels import ShiftedKernels
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel

NUDGE = 1e-4


class DrivenYears:
    """The model of any year. `seen` has the drivers' values in the years to which the `rates` were fitted."""

    def __init__(self, kernels: ShiftedKernels, rates: dict[str, RateSlopes], climate: Climate, seen: Array) -> None:
        self.kernels, self.rates, self.drivers, self.lags = kernels, rates, climate.drivers, climate.lags
        self.centres, self.sds = seen.mean(axis=0), seen.std(axis=0)
        # For one unit of a driver, by rate (the rows) and driver.
        self.slopes = np.array([own.slopes / self.sds if own.count else 0 * self.sds for own in rates.values()])

    def _names(self, rate: str) -> list[str]:
        """The parameters of one rate: its random effect, and then its slopes."""
        return [f"year effect on {rate}", *(f"slope of {rate} on {each.name}" for each in self.drivers)]

    def shifts(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The shift in each rate, from the parameters of one year or of many."""
        anomalies = [values[each.parameter] - centre for each, centre in zip(self.drivers, self.centres, strict=True)]
        found = {}
        for rate in self.rates:
            effect, *slopes = (values[name] for name in self._names(rate))
            found[rate] = effect + sum(slope * anomaly for slope, anomaly in zip(slopes, anomalies, strict=True))
        return found

    def build(self, values: dict[str, float]) -> GeneralIPM:
        return self.kernels.model(self.shifts(values))

    def batch(self, values: dict[str, Array]) -> tuple[Array, Array]:
        return self.kernels.stacks(self.shifts(values))

    def environment(self, weather: Parameters, *, is_normal: bool = True) -> ParameterSelection:
        """Years with this `weather`. Their random effects are normal, or else those of a year of the study."""
        effects = stretched({rate: own.effects for rate, own in self.rates.items()})
        table = ParameterTable({self._names(rate)[0]: values for rate, values in effects.items()})
        means, covariance = table.means.copy(), table.covariance(0)
        if ESTABLISHMENT in effects:  # lognormal crops keep the mean of those that were seen
            is_crop = np.isin(list(effects), ["offspring", ESTABLISHMENT])
            lognormal = means @ is_crop + is_crop @ covariance @ is_crop / 2
            means[list(effects).index(ESTABLISHMENT)] += math.log(mean_crop(effects)) - lognormal
        years = NormalParameters(dict(zip(table.names, means, strict=True)), covariance=covariance)
        names = [name for rate in self.rates for name in self._names(rate)[1:]]
        slopes = ParameterTable(dict(zip(names, self.slopes.reshape(-1, 1), strict=True)))
        sources = [weather, years if is_normal else table, slopes]
        return ParameterSelection(self.build, sources, lags=self.lags, batch=self.batch)

    @cached_property
    def sampling_error(self) -> NormalParameters:
        """The errors in each rate's level and slopes."""
        names = [name for rate, own in self.rates.items() for name in self._names(rate)[: 1 + own.count]]
        units = np.concatenate([[1, *(1 / self.sds)[: own.count]] for own in self.rates.values()])
        covariance = joint_covariance(list(self.rates.values())) * np.outer(units, units)
        return NormalParameters(dict.fromkeys(names, 0), covariance=covariance, truncate=None)

    # Years whose random effects are 0. Each has a row of `shifts`, with a column for each rate.

    def shifts_at(self, drivers: Array) -> Array:
        """The shifts for these values of the drivers."""
        return (drivers - self.centres) @ self.slopes.T

    def models(self, shifts: Array) -> list[MatrixModel]:
        stacks = self.kernels.stacks(dict(zip(self.rates, shifts.T, strict=True)))
        return [MatrixModel.from_parts(parts, self.kernels.states) for parts in zip(*stacks, strict=True)]

    def growth_rates(self, shifts: Array) -> Array:
        """λ, if every year were like each of these."""
        return np.array([self.models(row[None])[0].growth_rate for row in shifts])

    def sensitivities(self, shifts: Array) -> Array:
        """The slope of λ in each rate's shift, for one year: <v, ∂K w>."""
        model, *nudged = self.models(shifts + NUDGE * np.eye(len(shifts) + 1, len(shifts), -1))
        left, right = model.spectrum.left, model.spectrum.right
        return np.array([left @ (each.matrix - model.matrix) @ right for each in nudged]) / NUDGE

    def standard_error(self, drivers: Array) -> float:
        """The error of λ at one set of values of the drivers, to first order."""
        terms = np.append(1, drivers - self.centres)
        pairs = zip(self.sensitivities(self.shifts_at(drivers)), self.rates.values(), strict=True)
        slopes = np.concatenate([sensitivity * terms[: 1 + own.count] for sensitivity, own in pairs])
        return math.sqrt(max(slopes @ self.sampling_error.covariance(0) @ slopes, 0))
