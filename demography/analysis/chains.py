"""Many independent trajectories at once, each giving its mean log growth and the means of its control variates."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from demography.analysis.mixing import DiedOut, Population
from demography.checks import Array
from demography.environments.kernel_selection import KernelSelection, SelectedYear

# Up to this many rows in all the matrices together, multiplying by every one and then picking is the quicker way.
STACKED_ROWS = 100

# Told how many steps have just been taken.
Tick = Callable[[int], object]


def realised_growth(
    population: Population, chains: int, burn_in: int, length: int, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """The mean of log V(t + 1)/V(t) along each chain, in any environment."""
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
    population: Population, chains: int, burn_in: int, length: int, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """The mean of E[log V(t + 1)/V(t) | the structure and the last year], in a finite environment.

    Averaging over every year that could come next, in place of the one that does, removes most of the noise. It
    is the same as a control variate with a known slope. The frequencies of the environments explain most of the rest.
    """
    environment = population.environment
    assert isinstance(environment, KernelSelection)
    chances, kinds = environment.probabilities, len(environment.models)
    structure = np.where(population.start > 0, population.start, population.start.mean())
    next_totals = _next_totals(environment, population.weights, structure / (population.weights @ structure), burn_in)
    # Each year's growth at a fixed structure has a known mean, so only the departure from it is simulated.
    usual = next_totals @ structure / (population.weights @ structure)
    logs, visits = np.zeros(chains), np.zeros(kinds * chains)
    onward, independent = np.ascontiguousarray(environment.transition.T), environment.is_independent
    some_impossible = not onward.all()
    with np.errstate(divide="ignore", invalid="ignore"):
        run = _walk(environment, population.starts(chains), next_totals, usual, rng)
        for elapsed, (last, slots, growth) in enumerate(islice(run, burn_in - 1, burn_in - 1 + length)):
            visits[slots] += 1
            growth = np.log(growth)
            if independent:
                logs += chances @ growth
            else:
                odds = onward.take(last, axis=1)
                logs += np.einsum("kc,kc->c", odds, np.where(odds > 0, growth, 0) if some_impossible else growth)
            if elapsed % 16 == 0:
                tick(16 * chains)
    if not np.isfinite(logs).all():
        raise DiedOut
    frequencies = visits.reshape(kinds, chains).T / length - chances
    return logs / length + chances @ np.log(usual), frequencies[:, np.argsort(-chances, kind="stable")[:-1]]


def _next_totals(environment: KernelSelection, weights: Array, structure: Array, rounds: int) -> Array:
    """Row k gives the total after a year of kind k, from the counts before it.

    An individual's worth depends on the years that are likely to follow, so reproductive values are refined for
    each kind of year. Any positive values give the same mean. Equal weights, which measure size, stay as they are.
    """
    totals = weights @ environment.matrices
    for _ in range(min(rounds, 50) if np.ptp(weights) else 0):
        values = environment.transition @ (totals / (totals @ structure)[:, None]) + 1e-9 * weights
        totals = np.matmul(values[:, None, :], environment.matrices)[:, 0, :]
    return totals


def _walk(
    environment: KernelSelection, start: Array, next_totals: Array, usual: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """After each year: its environments, their flat positions in an array (environments, chains), and such an
    array of the growth, over `usual`, that each environment would bring next."""
    (chains, classes), kinds = start.shape, len(usual)
    next_totals = next_totals / usual[:, None]
    stacked = (environment.matrices / usual[:, None, None]).transpose(1, 0, 2).reshape(-1, classes)
    columns = np.arange(chains)
    counts = start.T  # chains run along the rows, where NumPy's inner loops are long
    growth = next_totals @ counts
    for selected in environment.states(chains, rng):
        slots = selected * chains + columns
        if kinds * classes <= STACKED_ROWS:
            counts = (stacked @ counts).reshape(classes, -1).take(slots, axis=1)
            counts *= 1 / growth.take(slots)
        else:
            counts = SelectedYear(environment, selected).project(counts.T).T
            counts *= 1 / (growth.take(slots) * usual[selected])
        growth = next_totals @ counts
        yield selected, slots, growth
