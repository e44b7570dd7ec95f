"""How λ responds to the weather, in years whose random effects are 0: along each driver, by rate, and year by year.

The LTRE follows the straight line from one sd below a driver's mean to one above. A rate's contribution is its shift
along that line times the mean of λ's sensitivity to it, so the contributions sum to the change in λ, as in `ltre.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.climate.driven_years import DrivenYears
from demography.estimation.climate.weather import Climate
from demography.estimation.sizes.observations import label
from demography.results import DataFrame, Result, draw, frame

POINTS = 11  # along a driver
LTRE_POINTS = 8


@dataclass(frozen=True, repr=False, eq=False)
class DriverResponse(Result):
    """λ under the weather. `seen` has the drivers' values in the `study_years`."""

    years: DrivenYears
    climate: Climate
    seen: Array
    study_years: Array

    @cached_property
    def curves(self) -> DataFrame:
        """λ and its 95% limits across the range that the study saw of each driver, with the others at their means."""
        rows = []
        for place, driver in enumerate(self.climate.drivers):
            points = np.tile(self.years.centres, (POINTS, 1))
            points[:, place] = np.linspace(self.seen[:, place].min(), self.seen[:, place].max(), POINTS)
            for point, rate in zip(points, self.years.growth_rates(self.years.shifts_at(points)), strict=True):
                factor = np.exp(1.96 * self.years.standard_error(point) / rate)
                rows.append((driver.name, point[place], rate, rate / factor, rate * factor))
        return frame(rows, columns=["driver", "value", "λ", "95% lower", "95% upper"])

    @cached_property
    def contributions(self) -> DataFrame:
        """Each rate's part in the change in λ across two sds of each driver, which has a column."""
        nodes, weights = np.polynomial.legendre.leggauss(LTRE_POINTS)
        found = {}
        for driver, shifts in zip(self.climate.drivers, (self.years.slopes * self.years.sds).T, strict=True):
            found[driver.name] = shifts * (weights @ [self.years.sensitivities(node * shifts) for node in nodes])
        is_driven = [own.count > 0 for own in self.years.rates.values()]
        return frame(found, list(map(label, self.years.rates)), "rate")[is_driven]

    @cached_property
    def by_year(self) -> DataFrame:
        """λ if every year had the weather of each year of each scenario."""
        rows: list[tuple[str, int, float]] = []
        for name, weather in self.climate.scenarios.items():
            years, values = weather.driven_years(self.climate.drivers)
            rates = self.years.growth_rates(self.years.shifts_at(values))
            rows += [(name, int(year), rate) for year, rate in zip(years, rates, strict=True)]
        return frame(rows, columns=["scenario", "year", "λ"])

    @property
    def in_words(self) -> str:
        """A sentence on the driver that moves λ most, and the rate that carries its effect."""
        driver = self.contributions.sum().abs().idxmax()
        parts = self.contributions[driver]
        rate = (parts * np.sign(parts.sum())).idxmax()
        most = " most" if len(self.climate.drivers) > 1 else ""
        offset = ", which other rates partly undo" if abs(parts[rate]) > 1.05 * abs(parts.sum()) else ""
        return (
            f"As fitted, {driver} moves λ{most}: by {parts.sum():+.3f} from one sd below its mean to one above. The "
            f"largest part of that is through {rate} ({parts[rate]:+.3f}){offset}."
        )

    def table(self, quantity: str = "curves") -> DataFrame:
        """The "curves" along each driver, the LTRE by "rates", or λ in all the "years"."""
        if checks.choice("quantity", quantity, ("curves", "rates", "years")) == "rates":
            return self.contributions.T.assign(total=self.contributions.sum()).rename_axis("driver", axis=0)
        return (self.curves if quantity == "curves" else self.by_year).copy()

    def plot(self, quantity: str = "curves", *, ax: Any = None) -> Any:
        """Draw any `quantity` that `table` gives. The "curves" need one axes for each driver."""
        return draw(self, checks.choice("quantity", quantity, ("curves", "rates", "years")), ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Change in λ across two sds of each driver", dict(self.contributions.sum())
