"""How a fitted IPM differs between years, and along a covariate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demography.checks import Array
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection
from demography.estimation.sizes.mesh_audit import evicted_percent
from demography.estimation.sizes.rates import FEWEST_YEARS, VitalRates, normal_years
from demography.estimation.sizes.records import SizeRecords
from demography.models.ipm import IPM
from demography.results import Result, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class YearlyModels(Result):
    """Each year's `rates`, and its IPM in `models`."""

    records: SizeRecords
    rates: dict[str, VitalRates]
    models: dict[str, IPM]

    @property
    def growth_rates(self) -> Array:
        return np.array([model.growth_rate for model in self.models.values()])

    def environments(self) -> dict[str, Environment]:
        """The models of future years that these support: "kernel selection" and, from three, "parameter selection"."""
        found: dict[str, Environment] = {"kernel selection": KernelSelection(self.models)}
        if len(self.models) >= FEWEST_YEARS:
            model = next(iter(self.models.values()))
            found["parameter selection"] = normal_years(self.rates, model.mesh, model.eviction)
        return found

    def table(self) -> "pd.DataFrame":
        """A row for each year."""
        columns = {
            "rows": [int((self.records.year == year).sum()) for year in self.models],
            "recruits per offspring": [rates.establishment for rates in self.rates.values()],
            "evicted (%)": [evicted_percent(model) for model in self.models.values()],
            "λ": self.growth_rates,
        }
        return frame(columns, list(self.models), "year")

    def plot(self, *, ax: Any = None) -> Any:
        """λ in each year."""
        from demography.display.fits import plot_yearly_growth

        return plot_yearly_growth(list(self.models), self.growth_rates, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ if every year were like this one", dict(zip(self.models, self.growth_rates, strict=True))


@dataclass(frozen=True, repr=False, eq=False)
class CovariateModels(Result):
    """The IPM in `models` at each of the covariate's `values`; and, for comparison, the `yearly` ones if there are."""

    records: SizeRecords
    values: Array
    models: tuple[IPM, ...]
    yearly: YearlyModels | None

    @property
    def name(self) -> str:
        return self.records.columns["covariate"]

    @property
    def growth_rates(self) -> Array:
        return np.array([model.growth_rate for model in self.models])

    @property
    def distinct_values(self) -> int:
        """How many the curve rests on."""
        return len(np.unique(self.records.covariate[np.isfinite(self.records.covariate)]))

    def table(self) -> "pd.DataFrame":
        """A row for each value."""
        evicted = [evicted_percent(model) for model in self.models]
        return frame({"evicted (%)": evicted, "λ": self.growth_rates}, self.values, "covariate")

    def plot(self, *, ax: Any = None) -> Any:
        """λ against the covariate."""
        from demography.display.fits import plot_covariate

        return plot_covariate(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        rates = zip(self.values, self.growth_rates, strict=True)
        return f"λ along {self.name}", {f"{value:.6g}": rate for value, rate in rates}
