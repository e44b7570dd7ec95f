"""How a fitted IPM differs between years, and along a covariate."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.analysis.stochastic_growth import StochasticGrowth
from demography.checks import Array, Seed
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection, mean_model
from demography.estimation.bootstrap import Bootstrap
from demography.estimation.few_years import interval_from_years
from demography.estimation.sizes import elasticities
from demography.estimation.sizes.elasticities import RateElasticities
from demography.estimation.sizes.observations import label
from demography.estimation.sizes.other_readings import evicted_percent
from demography.estimation.sizes.random_years import RandomYears
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.sizes.vital_rates import FEWEST_YEARS, SIZED, VitalRates, normal_years
from demography.findings import Undefined
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, draw, frame

NUDGE = 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class YearlyModels(Result):
    """Each year's `rates`, and its IPM in `models`. `random` is None if years are fixed effects."""

    records: SizeRecords
    rates: dict[str, VitalRates]
    models: dict[str, GeneralIPM]
    random: RandomYears | None = None

    @property
    def growth_rates(self) -> Array:
        return np.array([model.growth_rate for model in self.models.values()])

    @cached_property
    def mean_model(self) -> MatrixModel:
        return mean_model(tuple(self.models.values()))

    @property
    def covers(self) -> str:
        """The words that end a sentence on what `interval` covers."""
        years = f"sampling error in the {len(self.models)} years"
        if not self.random:
            return f"{years}, roughly"
        if not self.random.among_years:
            return "sampling error in the individuals, but two years say little about the others"
        return f"{years} and in the individuals"

    def environments(self) -> dict[str, Environment]:
        """The models of future years that these support: "kernel selection" and, from three, "parameter selection"."""
        found: dict[str, Environment] = {"kernel selection": KernelSelection(self.models)}
        if len(self.models) >= FEWEST_YEARS:
            model = next(iter(self.models.values()))
            rates = self.random.by_year(full_spread=True) if self.random else self.rates
            found["parameter selection"] = normal_years(rates, model.states.meshes[SIZED], model.eviction)
        return found

    @cached_property
    def intervals(self) -> Array | None:
        """The 95% limits of each year's λ (rows), from the errors of its own effects and of the shared curves."""
        if not self.random:
            return None
        effects, limits = self.random.effects, []
        for place, model in enumerate(self.models.values()):
            modes = {rate: each.modes[place] for rate, each in effects.items()}
            variance = self.random.among_individuals.standard_error**2
            for rate, each in effects.items():
                nudged = self.random.moved(modes | {rate: modes[rate] + NUDGE})
                moved = nudged.one_of_many(model.states.meshes[SIZED], model.eviction).growth_rate / model.growth_rate
                variance += (math.log(moved) / NUDGE * each.errors[place]) ** 2
            limits.append(model.growth_rate * np.exp(np.array([-1.96, 1.96]) * math.sqrt(variance)))
        return np.array(limits)

    def interval(self, growth: StochasticGrowth, resampled: Bootstrap | None) -> tuple[float, float]:
        """A 95% interval for the λs in `growth`, from the bootstrap of the same fit.

        log λs is log λ, less the cost of variation. So it has λ's error, and that of a variance from so few years.
        Where the bootstrap did not resample years, this is `interval_from_years`, with the individuals' error too if
        that was taken out of the years.
        """
        from scipy.special import chdtri

        if not self.random:
            return interval_from_years(self.models, growth)
        if not self.random.among_years or not resampled:
            of_years = math.log(interval_from_years(self.models, growth)[1]) - growth.log_rate
            margin = math.hypot(of_years, self.random.among_individuals.margin(0.95))
            return math.exp(growth.log_rate - margin), math.exp(growth.log_rate + margin)
        below, above = np.abs(np.log(np.array(resampled.interval()) / resampled.estimate()))
        cost = max(math.log(self.mean_model.growth_rate) - growth.log_rate, 0)
        freedom, simulation = len(self.models) - 1, 1.96 * growth.standard_error
        least, most = cost * freedom / chdtri(freedom, [0.025, 0.975])
        low, high = -math.hypot(below, most - cost, simulation), math.hypot(above, cost - least, simulation)
        return math.exp(growth.log_rate + low), math.exp(growth.log_rate + high)

    def elasticities(self, steps: int = 10_000, *, rng: Seed = None) -> RateElasticities:
        """The elasticity of λs to each vital rate at each size, under kernel selection."""
        return elasticities.of_years(self.records, self.rates, self.models, steps, rng)

    def table(self, quantity: str = "years") -> DataFrame:
        """A row for each of the "years"; or the random "effects", with a row for each rate."""
        if checks.choice("quantity", quantity, ("years", "effects")) == "effects":
            if not self.random:
                text = "With straight lines, years are fixed effects. Set curves to 'auto' for random ones."
                raise Undefined(text, name="years are fixed effects", parameters=["curves"])
            rows = [[each.sd, *each.modes] for each in self.random.effects.values()]
            return frame(rows, list(map(label, self.random.effects)), "rate", columns=["sd", *self.models])
        columns = {
            "rows": [int((self.records.year == year).sum()) for year in self.models],
            "recruits per offspring": [rates.establishment for rates in self.rates.values()],
            "evicted (%)": [evicted_percent(model) for model in self.models.values()],
            "λ": self.growth_rates,
        }
        if self.intervals is not None:
            columns |= {"95% lower": self.intervals[:, 0], "95% upper": self.intervals[:, 1]}
        return frame(columns, list(self.models), "year")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw λ in each year."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ if every year were like this one", dict(zip(self.models, self.growth_rates, strict=True))


@dataclass(frozen=True, repr=False, eq=False)
class CovariateModels(Result):
    """The IPM at each of the covariate's `values`, in `models`. The `yearly` IPMs, if any, are for comparison."""

    records: SizeRecords
    values: Array
    models: tuple[GeneralIPM, ...]
    yearly: YearlyModels | None
    slopes: dict[str, tuple[float, float]]  # of each rate, with the standard error

    @property
    def name(self) -> str:
        return self.records.columns["covariate"]

    @property
    def growth_rates(self) -> Array:
        return np.array([model.growth_rate for model in self.models])

    @property
    def distinct_values(self) -> int:
        """The number of different values of the covariate in the records, on which the whole curve rests."""
        return len(np.unique(self.records.covariate[np.isfinite(self.records.covariate)]))

    def table(self, quantity: str = "values") -> DataFrame:
        """A row for each of the "values"; or the `slopes`, with a row for each rate."""
        if checks.choice("quantity", quantity, ("values", "slopes")) == "slopes":
            names = list(map(label, self.slopes))
            return frame(list(self.slopes.values()), names, "rate", columns=["slope", "standard error"])
        evicted = [evicted_percent(model) for model in self.models]
        return frame({"evicted (%)": evicted, "λ": self.growth_rates}, self.values, "covariate")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw λ against the covariate."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        rates = zip(self.values, self.growth_rates, strict=True)
        return f"λ along {self.name}", {f"{value:.6g}": rate for value, rate in rates}
