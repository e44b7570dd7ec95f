"""An individual-based simulation of lives, which checks the formulas of `life_history` by using none of them.

Each year an individual in stage j has a Poisson litter with mean Σ F[:, j], and then moves to stage i with the chance
U[i, j] or dies. Every quantity is counted from the lives (compare Hernandez-Suarez, Rabinovich & Hernandez 2012).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from demography import checks, findings
from demography.analysis.life_history import finite_environment
from demography.checks import Array, Seed
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.markov import cumulative_chances, draw_categories
from demography.models.matrix import MatrixModel
from demography.progress import progress
from demography.results import DataFrame, Result, frame

# Independent lines of descent. The spread between them gives the standard errors.
LINEAGES = 40


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedLives(Result):
    """Estimates named as in `LifeHistory`. `standard_error` maps each name to its Monte Carlo error."""

    births: Array
    deaths: Array
    starts: Array
    net_reproductive_rate: float
    longevity_mean: float
    longevity_variance: float
    cohort_generation_time: float
    mean_parent_age: float
    standard_error: dict[str, Any]
    environments: tuple[str, ...] = ()

    def table(self) -> DataFrame:
        """Each estimate with its simulation error. A share has a row for each environment."""
        rows: dict[str, Array] = {}
        for name, error in self.standard_error.items():
            labels = [f"{name} in {each}" for each in self.environments] if np.ndim(error) else [name]
            rows |= dict(zip(labels, np.column_stack([getattr(self, name), error]), strict=True))
        return frame(list(rows.values()), list(rows), "quantity", columns=["value", "simulation error"])

    def summary(self) -> tuple[str, dict[str, object]]:
        errors = {name: error for name, error in self.standard_error.items() if np.ndim(error) == 0}
        values: dict[str, object] = {
            name.replace("_", " "): f"{getattr(self, name):.4f} ± {error:.4f}" for name, error in errors.items()
        }
        return "Simulated lives (± one standard error)", values


class _Generation(NamedTuple):
    """What happened to one lineage's generation: a row for each life, then a row for each litter."""

    start: Array
    lifespan: Array
    last_environment: Array
    parent: Array
    parent_age: Array
    litter_size: Array
    birth_environment: Array
    newborn_start: Array


def _live(years: FiniteEnvironment, start: Array, rng: np.random.Generator) -> _Generation:
    """Follow each individual, through weather of its own, until it dies. Its state is environment × stages + stage."""
    stages = len(years.models[0].stages)
    moves, recruits = (np.hstack(list(stack)).T for stack in years.stacks)  # a row for each state
    weather, fertility = cumulative_chances(years.transition), recruits.sum(axis=1)
    fates = cumulative_chances(np.column_stack([moves, np.maximum(1 - moves.sum(axis=1), 0)]))  # the last is death
    newborn_stages = cumulative_chances(np.where(fertility[:, None] > 0, recruits, 1))
    lifespan, last_environment = np.zeros((2, len(start)), dtype=int)
    who, state, age, litters = np.arange(len(start)), start, 0, []
    while len(who):
        environment = state // stages
        following = draw_categories(weather[environment], rng.random(len(who))) * stages
        size = rng.poisson(fertility[state])
        bred = np.flatnonzero(size)
        newborn = following[bred] + draw_categories(newborn_stages[state[bred]], rng.random(len(bred)))
        litters.append((who[bred], np.full(len(bred), age), size[bred], environment[bred], newborn))
        stage = draw_categories(fates[state], rng.random(len(who)))
        age += 1
        lifespan[who], last_environment[who] = age, environment
        alive = stage < stages
        who, state = who[alive], (following + stage)[alive]
    cohort = _Generation(start, lifespan, last_environment, *map(np.concatenate, zip(*litters, strict=True)))
    if not len(cohort.parent):
        raise ValueError(f"A lineage of {len(start):,} lives left no offspring. Check fecundity, or use more lives.")
    return cohort


def simulate_lives(
    environment: Environment | MatrixModel,
    *,
    lives: int = 250_000,
    generations: int = 10,
    census_offset: float = 1,
    rng: Seed = None,
) -> SimulatedLives:
    """Follow `lives` individuals from birth to death, with Poisson litters.

    Each generation is drawn from the offspring of the last, and only the final one is measured, so that the
    distribution of newborns emerges by itself. Persistent environments need more `generations`.
    """
    finite = finite_environment(environment)
    lives = checks.whole_number("lives", lives, 100 * LINEAGES, 20_000_000)
    generations = checks.whole_number("generations", generations, 2)
    offset = checks.number("census_offset", census_offset, 0, 1)
    finite.megamatrix.refuse_immortals()
    generator, environments = checks.generator(rng), len(finite.models)
    founders = np.outer(finite.probabilities, finite.mean_model.fecundity.sum(axis=1) + 1e-300).ravel()
    estimates, drifts = [], []
    with progress(LINEAGES, "Simulating lives") as bar:
        for lineage in range(LINEAGES):
            size = (lives + lineage) // LINEAGES
            cohort = _live(finite, generator.choice(len(founders), size, p=founders / founders.sum()), generator)
            rates = []
            for _ in range(generations - 1):
                rates.append(cohort.litter_size.mean() * len(cohort.parent) / size)
                cohort = _live(finite, _next_starts(cohort, generator), generator)
            estimates.append(_measure(cohort, environments, len(finite.models[0].stages), offset))
            drifts.append(estimates[-1]["net_reproductive_rate"] - rates[len(rates) * 2 // 3])
            bar.update(1)
    if abs(np.mean(drifts)) > 5 * np.std(drifts, ddof=1) / np.sqrt(LINEAGES):
        text = f"The lives were still changing after {generations} generations. Raise generations."
        findings.warn("too few generations", text, parameters=["generations"])
    columns = {name: np.array([estimate[name] for estimate in estimates]) for name in estimates[0]}
    errors = {name: values.std(axis=0, ddof=1) / np.sqrt(LINEAGES) for name, values in columns.items()}
    means = {name: values.mean(axis=0) for name, values in columns.items()}
    return SimulatedLives(**means, standard_error=errors, environments=finite.names)


def _next_starts(cohort: _Generation, rng: np.random.Generator) -> Array:
    """A random sample of the offspring. A fifth repeat their parents' starts, which damps periodic environments."""
    offspring = rng.choice(cohort.newborn_start, len(cohort.start), p=cohort.litter_size / cohort.litter_size.sum())
    return np.where(rng.random(len(offspring)) < 0.2, cohort.start, offspring)


def _measure(cohort: _Generation, environments: int, stages: int, offset: float) -> dict[str, Any]:
    """One lineage's estimate of each quantity in `SimulatedLives`."""
    lives, offspring = len(cohort.start), cohort.litter_size.sum()
    return {
        "births": np.bincount(cohort.birth_environment, cohort.litter_size, environments) / offspring,
        "deaths": np.bincount(cohort.last_environment, minlength=environments) / lives,
        "starts": np.bincount(cohort.start // stages, minlength=environments) / lives,
        "net_reproductive_rate": offspring / lives,
        "longevity_mean": cohort.lifespan.mean(),
        "longevity_variance": cohort.lifespan.var(ddof=1),
        "cohort_generation_time": np.average(cohort.parent_age, weights=cohort.litter_size) + offset,
        "mean_parent_age": _parent_age(cohort, environments * stages) + offset,
    }


def _parent_age(cohort: _Generation, states: int) -> float:
    """Solve the Euler-Lotka equation for the observed litters, by the starting states of parent and offspring.

    In a population growing by λ, parents born a years ago are rarer by λ^-a.
    """
    keys = np.ravel_multi_index(
        (cohort.start[cohort.parent], cohort.newborn_start, cohort.parent_age), (states, states, cohort.lifespan.max())
    )
    kinds, which = np.unique(keys, return_inverse=True)
    parent, child, age = np.unravel_index(kinds, (states, states, cohort.lifespan.max()))
    followed = np.bincount(cohort.start, minlength=states)
    births = np.bincount(which, cohort.litter_size) / followed[parent]
    newborns, log_rate = followed / followed.sum(), 0.0
    for _ in range(300):
        exponents = -log_rate * (age + 1)
        weights = births * newborns[parent] * np.exp(exponents - exponents.max())
        mean_age = np.average(age, weights=weights)
        log_rate += (np.log(weights.sum()) + exponents.max()) / (mean_age + 1)  # Newton's step towards a sum of 1
        newborns = newborns + np.bincount(child, weights / weights.sum(), states) * (followed > 0)
        newborns /= newborns.sum()
    return float(mean_age)
