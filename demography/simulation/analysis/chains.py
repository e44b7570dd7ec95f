"""Many independent trajectories (chains) at once, each giving its mean log growth.

log λs is the long-run mean of log V(t + 1)/V(t), where V = <v, n> is the total under any positive weights v (Caswell
2001, Matrix Population Models, chapter 14). Weighting by reproductive value hides the passing swings of the
structure, and so leaves less noise. Two devices remove most of the rest, and neither changes the mean:

- In a finite environment, a year's log growth is replaced by its mean over the years that could have come.
- Each chain also gives the means of control variates, whose true means are 0, for `monte_carlo.controlled`.

A year of a finite environment costs one product with a stored matrix. Any other must be built, so its runs are shorter.
"""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from demography import findings
from demography.checks import Array
from demography.environments.base import Environment, FiniteEnvironment
from demography.findings import Undefined
from demography.simulation.analysis.fatal_years import is_fatal
from demography.simulation.analysis.mixing import DiedOut, Lineage
from demography.simulation.environments.products import multiply_selected

# With fewer, the error is itself too uncertain. With more, they no longer fit in the processor's cache.
FEWEST_CHAINS, MOST_CHAINS = 64, 2_048
MOST_NUMBERS = 2_000_000
# A run should meet the rarest kind of year this often.
MEETINGS = 50

# A progress bar's `update`, which is told how many steps have just been taken.
Tick = Callable[[int], object]


def simulated(environment: Environment) -> Environment:
    """The environment whose years are simulated: its finite form, if it has one."""
    if not environment.finite:
        environment.typical_model.states.refuse_many("A simulation that builds each year's matrix")
    return environment.finite or environment


def default_steps(environment: Environment) -> int:
    """The years to simulate if the user does not say."""
    return 100_000 if environment.finite else 10_000


def enough_steps(environment: Environment, steps: int, classes: int) -> int:
    """`steps`, raised until the rarest kind of year is met often. If that would take long, it warns instead."""
    wait = environment.longest_wait
    needed = math.ceil(wait * MEETINGS)
    affordable = max(steps, 50_000_000 // max(classes, 10) if environment.finite else 20_000)
    if affordable >= wait * MEETINGS / 2:
        return max(steps, min(needed, affordable))
    text = (
        f"The rarest kind of year begins once in {wait:,.0f} years, which {steps:,} steps meet too seldom. The "
        f"true error may be larger than the one reported. Use at least {needed:,} steps."
    )
    findings.warn("rare years seldom met", text, parameters=["steps"])
    return steps


def chain_count(population: Lineage, steps: int, burn_in: int) -> int:
    """The number of chains: as many as can each run for 12 times their burn-in, and fit in memory."""
    classes = len(population.start)
    most = min(MOST_CHAINS, MOST_NUMBERS // (classes if population.environment.finite else classes**2))
    return max(min(steps // (12 * burn_in), most), FEWEST_CHAINS)


def doubt_extinction(population: Lineage) -> None:
    """Refuse or warn, where a simulated population that reached 0 may not really have died out."""
    if (finite := population.environment.finite) and is_fatal(finite) is False:
        raise Undefined(
            "The population rests on classes that become too rare to hold in a floating-point number "
            "(1e-308 of the total). Shorten the spells of the environment, or link those classes to others."
        ) from None
    if population.environment.floors_rates:
        findings.warn(
            "extinction from floored rates",
            "A run of years left nobody in some loop of the life cycle. This noise can draw negative rates, which "
            "are set to 0, so the result may be an artefact that changes with the seed. Narrow the noise, or let "
            "the rates vary on a log or logit scale with ParameterSelection.",
        )


def realised_growth(
    population: Lineage, chains: int, burn_in: int, length: int, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """Each chain's mean of log V(t + 1)/V(t) over `length` years, and the means of its control variates."""
    counts, logs = population.starts(chains), np.zeros(chains)
    controls = np.zeros((chains, 0))
    for elapsed, year in enumerate(islice(population.environment.years(chains, rng), burn_in + length)):
        counts, totals = population.advance(year, counts)
        if elapsed >= burn_in:
            logs += np.log(totals)
            if (latest := year.controls) is not None:
                controls = controls + latest if controls.size else latest
        tick(chains)
    return logs / length, controls / length


def expected_growth(
    population: Lineage, chains: int, burn_in: int, length: int, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """The same for E[log V(t + 1)/V(t) | the structure and the last year], in a finite environment.

    The control variates are the frequencies of the kinds of year in each chain, less their long-run frequencies.
    """
    environment = population.environment.finite
    assert environment is not None
    chances, kinds = environment.probabilities, len(environment.models)
    structure = np.where(population.start > 0, population.start, population.start.mean())
    next_totals = _next_totals(environment, population.weights, structure / (population.weights @ structure), burn_in)
    # Each year's growth at a fixed structure has a known mean, so only the departure from it is simulated. With many
    # kinds of year, there are too few chains for the control variates to remove that noise instead.
    usual = next_totals @ structure / (population.weights @ structure)
    matrices, next_totals = environment.matrices / usual[:, None, None], next_totals / usual[:, None]
    transposed = np.ascontiguousarray(matrices.transpose(0, 2, 1))
    counts, each = population.starts(chains), np.arange(chains)
    growth, logs, visits = counts @ next_totals.T, np.zeros(chains), np.zeros((chains, kinds))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for elapsed, last in enumerate(islice(environment.states(chains, rng), burn_in - 1 + length), 1):
            counts = multiply_selected(counts, transposed, last) / growth[each, last][:, None]
            growth = counts @ next_totals.T  # what each kind of year would bring next
            if elapsed >= burn_in:
                visits[each, last] += 1
                onward = environment.transition[last]
                logs += np.einsum("ck,ck->c", onward, np.log(np.where(onward > 0, growth, 1)))
            tick(chains)
    if not np.isfinite(logs).all():
        raise DiedOut
    frequencies = visits / length - chances
    return logs / length + chances @ np.log(usual), frequencies[:, np.argsort(-chances, kind="stable")[:-1]]


def _next_totals(environment: FiniteEnvironment, weights: Array, structure: Array, rounds: int) -> Array:
    """Row k gives the total after a year of kind k, from the counts before it.

    An individual's worth depends on the years that are likely to follow, so reproductive values are refined for
    each kind of year. Any positive values give the same mean. Equal weights, which measure size, stay as they are.
    """
    totals = weights @ environment.matrices
    for _ in range(min(rounds, 50) if np.ptp(weights) else 0):
        values = environment.transition @ (totals / (totals @ structure)[:, None]) + 1e-9 * weights
        totals = np.matmul(values[:, None, :], environment.matrices)[:, 0, :]
    return totals
