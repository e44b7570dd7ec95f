"""Many independent trajectories (chains) at once, each giving its mean log growth.

log λs is the long-run mean of log V(t + 1)/V(t), where V = <v, n> is the total under any positive weights v (Caswell
2001, Matrix Population Models, chapter 14). Weighting by reproductive value hides the passing swings of the
structure, and so leaves less noise. Two devices remove most of the rest, and neither changes the mean:

- In a finite environment, a year's log growth is replaced by its mean over the years that could have come.
- Each chain also gives the means of control variates, whose true means are 0, for `monte_carlo.controlled`.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np

from demography.checks import Array
from demography.environments.base import FiniteEnvironment
from demography.simulation.analysis.mixing import DiedOut, Lineage
from demography.simulation.environments.products import multiply_selected

# A progress bar's `update`, which is told how many steps have just been taken.
Tick = Callable[[int], object]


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
