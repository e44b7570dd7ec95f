"""Criterion E of the IUCN Red List Categories and Criteria (version 3.1): the chance of extinction in the wild.

    Critically Endangered   50% or more within 10 years or 3 generations
    Endangered              20% or more within 20 years or 5 generations
    Vulnerable              10% or more within 100 years

Of each pair the longer time counts, up to 100 years, and a generation is the mean age of parents. Extinction is that
of the last individual, in any stage and at any site. Releases are left out, since one a year would make the chance 0
whatever became of it. This is one criterion of five, and so is not an assessment.
"""

from dataclasses import dataclass, replace

import numpy as np

from demography.checks import Array
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, frame
from demography.simulation.viability.engine import run_plan
from demography.viability.across_doubt import plan_by_draw, years_of_loss
from demography.viability.forecast import FATES, SAMPLING, Forecast, sources_of_chance
from demography.viability.risk import Risk
from demography.viability.scenario import Scenario

# The least chance of extinction for each category, and the years and the generations within which it must come.
CRITERION = {"Critically Endangered": (0.5, 10, 3), "Endangered": (0.2, 20, 5), "Vulnerable": (0.1, 100, 0)}
NO_CATEGORY = "none"
LONGEST, MOST_STEPS = 100, 1_200
REPEATS = 100  # replicates for each draw of the rates
_LEVELS = np.array([chance for chance, _, _ in CRITERION.values()])


@dataclass(frozen=True, repr=False, eq=False)
class RedList(Result):
    """The `extinction` by each step, read at the `horizons` (in steps of `interval` years) of the three categories.

    `by_draw` has those three chances under each draw of the rates (rows), or is None if the rates are taken as exact.
    """

    extinction: Risk
    horizons: Array
    generation_length: float
    interval: float
    by_draw: Array | None

    @property
    def category(self) -> str:
        """The highest category whose threshold the chance of extinction meets, or "none"."""
        return _category(self.extinction.by_year[self.horizons])

    @property
    def within_error(self) -> list[str]:
        """Any other categories that the simulation's own 95% error leaves open."""
        ends = [_category(limit[self.horizons]) for limit in (self.extinction.lower, self.extinction.upper)]
        return [category for category in dict.fromkeys(ends) if category != self.category]

    @property
    def across_doubt(self) -> dict[str, float]:
        """The share of the draws of the rates that fall in each category. It is empty if the rates are exact."""
        if self.by_draw is None:
            return {}
        found = list(map(_category, self.by_draw))
        return {category: found.count(category) / len(found) for category in (*CRITERION, NO_CATEGORY)}

    @property
    def draws(self) -> int:
        """The number of draws of the rates behind `across_doubt`."""
        return 0 if self.by_draw is None else len(self.by_draw)

    def table(self) -> DataFrame:
        """A row for each category: its threshold, the chance of extinction, and how that ranges across the doubt."""
        chances = self.extinction.by_year[self.horizons]
        columns = {
            "years": self.horizons * self.interval,
            "threshold": _LEVELS,
            "chance of extinction": chances,
            "simulation error": np.sqrt(chances * (1 - chances) / self.extinction.replicates),
        }
        if self.by_draw is not None:
            low, high = np.quantile(self.by_draw, [0.025, 0.975], axis=0)
            meeting = (self.by_draw >= _LEVELS).mean(axis=0)
            columns |= {"95% of draws, from": low, "to": high, "share of draws that meet it": meeting}
        return frame(columns, list(CRITERION), "category")

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Red List criterion E alone, which is not an assessment", {"threshold met": self.category}


def _category(chances: Array) -> str:
    return next((category for category, met in zip(CRITERION, chances >= _LEVELS, strict=True) if met), NO_CATEGORY)


def red_list(forecast: Forecast, model: MatrixModel, interval: float = 1) -> RedList:
    """Criterion E for the scenario of a `forecast`. The mean `model` gives the generation, in steps of `interval`."""
    if FATES not in (sources := sources_of_chance(forecast.scenario)):
        raise Undefined("The last individual dies only by chance, so true extinction needs demographic stochasticity.")
    generation = interval * model.generation_time("parent_age")
    spans = [min(max(years, generations * generation), LONGEST) for _, years, generations in CRITERION.values()]
    horizons = np.maximum(np.rint(np.array(spans) / interval), 1).astype(int)
    if horizons[-1] > MOST_STEPS:
        raise Undefined(f"{LONGEST} years are {horizons[-1]:,} steps, past the limit of {MOST_STEPS:,}.")
    steps = int(horizons[-1])

    def left_alone(site: Scenario) -> Scenario:
        management = replace(site.management, release=0 * site.management.release)
        return replace(site, years=steps, counted=site.counted | True, management=management)

    scenario = forecast.scenario.at_each_site(left_alone)
    runs = run_plan(replace(forecast.plan, scenario=scenario, thresholds=((1, False),), kept=0))
    by_draw = None
    if SAMPLING in sources:
        by_draw = (years_of_loss(plan_by_draw(forecast, scenario, 1, REPEATS))[:, :, None] <= horizons).mean(axis=1)
    return RedList(runs.risk(1), horizons, generation, interval, by_draw)
