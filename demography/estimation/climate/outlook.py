"""What each scenario of the climate does to long-run growth, or to the sizes in a cohort.

Every scenario meets the same random numbers, so that only the climate differs. For an interval, each replicate lives
the same years twice: with the fitted levels and slopes, and with its own draw of their errors. How far its result
moves is one draw of the doubt, and the difference between two scenarios' moves is one draw of the doubt in the change.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from demography.analysis.stochastic_growth import stochastic_growth
from demography.checks import Array
from demography.environments.parameter_selection import ParameterSelection
from demography.environments.year import Year
from demography.estimation.climate.driven_years import DrivenYears
from demography.estimation.climate.weather import OBSERVED
from demography.findings import Check
from demography.progress import progress
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.analysis.mixing import Lineage, positive_vectors

# Growth in reproductive value responds to a change at once, so that a short run shows the long-run effect of an error.
YEARS_EACH = 20
FEW_LARGER = 0.05


def _twice(
    measure: Callable[[Iterator[Year]], Array],
    years: DrivenYears,
    environment: ParameterSelection,
    count: int,
    seed: int,
) -> tuple[Array, Array]:
    """A `measure` of each of `count` runs of years as fitted, and how far it moves under each run's own errors."""
    parameters = environment.parameter_models.parameters
    errors = parameters.errors(years.sampling_error, count, np.random.default_rng([seed, 1]))
    fitted = measure(environment.years_shifted(0 * errors, count, np.random.default_rng(seed)))
    return fitted, measure(environment.years_shifted(errors, count, np.random.default_rng(seed))) - fitted


def _limits(estimate: Any, doubt: Array) -> Array:
    """The 95% limits of an estimate, from draws of its doubt along the first axis."""
    return estimate + np.quantile(doubt, [0.025, 0.975], axis=0)


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioGrowth(Result):
    """The `results` of each scenario that has a λs, by their names in results.json."""

    results: dict[str, dict[str, float]]

    def table(self) -> DataFrame:
        """A row for each scenario, with λs and its change from the observed climate, and their 95% limits."""
        headings = ["λs", "simulation error", "95% lower", "95% upper", "change", "lower", "upper"]
        rows = [dict(zip(headings, own.values(), strict=False)) for own in self.results.values()]
        return frame(rows, list(self.results), "scenario")

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λs in each climate", {name: own["stochastic_growth_rate"] for name, own in self.results.items()}


def scenario_growth(
    years: DrivenYears, environments: dict[str, ParameterSelection], steps: int, resamples: int, seed: int
) -> ScenarioGrowth:
    """λs in each of the stationary `environments`, of which the observed comes first."""
    results: dict[str, dict[str, float]] = {}
    with progress(len(environments), "Climates") as bar:
        for name, environment in environments.items():
            growth = stochastic_growth(environment, steps, rng=seed)
            population = Lineage(environment, *positive_vectors(environment.typical_model))
            doubt = _twice(partial(_mean_log_growth, population, resamples), years, environment, resamples, seed)[1]
            rates = growth.rate * np.exp(doubt)
            if name == OBSERVED:
                observed, observed_rates = growth.rate, rates
            found = [growth.rate, growth.rate * growth.standard_error, *_limits(0, rates)]
            endings = ("", "_error", "_lower", "_upper")
            results[name] = {
                f"stochastic_growth_rate{end}": float(each) for end, each in zip(endings, found, strict=True)
            }
            if name != OBSERVED:
                lower, upper = _limits(0, rates - observed_rates).tolist()
                results[name] |= {"change": growth.rate - observed, "change_lower": lower, "change_upper": upper}
            bar.update(1)
    return ScenarioGrowth(results)


def _mean_log_growth(population: Lineage, chains: int, run: Iterator[Year]) -> Array:
    """Each chain's mean log growth in reproductive value, over a short `run` of years."""
    counts, total = population.starts(chains), np.zeros(chains)
    for year in islice(run, YEARS_EACH):
        counts, growth = population.advance(year, counts)
        total += np.log(growth)
    return total / YEARS_EACH


@dataclass(frozen=True, repr=False, eq=False)
class CohortSizes(Result):
    """A cohort's mean size at each age in each scenario, in `rows`. Sizes are as measured, in the column `size`.

    `followed` has the sizes from which growth was measured.
    """

    rows: DataFrame
    size: str
    followed: Array

    @property
    def checks(self) -> tuple[Check, ...]:
        """A check that the cohort keeps to sizes at which growth was measured."""
        large = np.quantile(self.followed, 1 - FEW_LARGER)
        ages = self.rows["age"][(self.rows["mean size"] > large) & (self.rows["age"] < self.rows["age"].max())]
        if not len(ages):
            return (Check("beyond the data", True, "The cohort keeps to sizes at which growth was measured."),)
        message = (
            f"By age {ages.min()}, the mean size is past {large:.4g}, as only {FEW_LARGER:.0%} of those followed were. "
            "Older ages extend the growth curve as a straight line, and as far as size_limits, which no interval "
            f"covers. To keep to the data, set oldest_age to {max(ages.min(), 1)}."
        )
        return (Check("beyond the data", False, message, parameters=["oldest_age"]),)

    @property
    def results(self) -> dict[str, dict[str, list[float]]]:
        """Each scenario's numbers by age, under their names in results.json."""
        names = ["mean_size", "mean_size_error", "mean_size_lower", "mean_size_upper"]
        names += ["change", "change_lower", "change_upper"]
        by_scenario = self.rows.set_axis(["scenario", "age", *names], axis=1).groupby("scenario", sort=False)
        return {name: own[names].to_dict("list") for name, own in by_scenario}

    def table(self) -> DataFrame:
        """A row for each scenario and age, with the mean size and its change from the observed climate's."""
        return self.rows.copy()

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the mean size by age, and its change, on a pair of axes."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = f"Mean {self.size} at age {self.rows['age'].max()}"
        return title, {name: own["mean_size"][-1] for name, own in self.results.items()}


def _mean_sizes(years: DrivenYears, names: tuple[str, ...], sizes: Array, ages: int, run: Iterator[Year]) -> Array:
    """The mean of the nodes' `sizes` at each age (the columns), in each chain of a `run` of years with no births.

    As in `project_cohort`, the first year also sets the size at age 0. `names` are those of the years' parameters.
    """
    means: list[Array] = []
    for year in islice(run, ages):
        if not means:
            assert year.parameters is not None
            shifts, cohorts = years.shifts(dict(zip(names, year.parameters.T, strict=True))), len(year.parameters)
            born = years.kernels.arrivals("recruit", shifts.get("recruit", np.zeros(cohorts)), np.ones((cohorts, 1)))
            counts = born[:, :, 0]
            means.append(counts @ sizes / counts.sum(axis=1))
        counts = year.project(counts)
        means.append(counts @ sizes / counts.sum(axis=1))
    return np.array(means).T


def cohort_sizes(
    years: DrivenYears, environments: dict[str, ParameterSelection], sizes: Array, ages: int, resamples: int, seed: int
) -> DataFrame:
    """The rows of `CohortSizes`, for `environments` of which the observed comes first."""
    rows = []
    for name, environment in environments.items():
        measure = partial(_mean_sizes, years, environment.names, sizes, ages)
        runs, doubt = _twice(measure, years, environment, resamples, seed)
        mean = runs.mean(axis=0)
        if name == OBSERVED:
            observed, observed_doubt = mean, doubt
        columns = [mean, runs.std(axis=0, ddof=1) / math.sqrt(resamples), *_limits(mean, doubt)]
        columns += [mean - observed, *_limits(mean - observed, doubt - observed_doubt)]
        rows += [(name, age, *values) for age, values in enumerate(np.array(columns).T)]
    headings = ["mean size", "simulation error", "95% lower", "95% upper", "change", "lower", "upper"]
    return frame(rows, columns=["scenario", "age", *headings])
