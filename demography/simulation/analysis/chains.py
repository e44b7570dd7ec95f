"""Many independent trajectories (chains) at once, each giving its mean log growth.

log λs is the long-run mean of log V(t + 1)/V(t), where V = <v, n> is the total under any positive weights v (Caswell
2001, Matrix Population Models, chapter 14). Weighting by reproductive value hides the passing swings of the
structure, and so leaves less noise. Two devices remove most of the rest, and neither changes the mean:

- In a finite environment, a year's log growth is replaced by its mean over the years that could have come.
- Each chain also gives the means of control variates, whose true means are 0, for `monte_carlo.controlled`.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from demography.checks import Array
from demography.environments.base import FiniteEnvironment
from demography.simulation.analysis.mixing import DiedOut, Lineage
from demography.simulation.environments.products import multiply_selected

# Told how many steps have just been taken.
Tick = Callable[[int], object]
# From a population, chains, burn-in and length: each chain's mean log growth, and the means of its control variates.
Walk = Callable[[Lineage, int, int, int, np.random.Generator, Tick], tuple[Array, Array]]


def realised_growth(
    population: Lineage, chains: int, burn_in: int, length: int, rng: np.random.Generator, tick: Tick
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
    population: Lineage, chains: int, burn_in: int, length: int, rng: np.random.Generator, tick: Tick
) -> tuple[Array, Array]:
    """The mean of E[log V(t + 1)/V(t) | the structure and the last year], in a finite environment.

    Averaging over every year that could come next, in place of the one that does, removes most of the noise. It
    is the same as a control variate with a known slope. The frequencies of the environments explain most of the rest.
    """
    environment = population.environment.finite
    assert environment is not None
    chances, kinds = environment.probabilities, len(environment.models)
    structure = np.where(population.start > 0, population.start, population.start.mean())
    next_totals = _next_totals(environment, population.weights, structure / (population.weights @ structure), burn_in)
    # Each year's growth at a fixed structure has a known mean, so only the departure from it is simulated.
    usual = next_totals @ structure / (population.weights @ structure)
    matrices, next_totals = environment.matrices / usual[:, None, None], next_totals / usual[:, None]
    counts = population.starts(chains)
    # The reduction costs about as much as 100 steps a class, and is safe where rare classes are soon forgotten.
    if len(structure) > 30 and chains * length > 200 * len(structure) and burn_in < 200 and population.start.all():
        matrices, next_totals, counts = _reduced(matrices, next_totals, counts, population.weights)
    logs, visits, product = np.zeros(chains), np.zeros(kinds * chains), np.ones((kinds, chains))
    onward, independent = np.ascontiguousarray(environment.transition.T), environment.is_independent
    some_impossible = not onward.all()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        run = _walk(environment.states(chains, rng), matrices, next_totals, counts)
        for elapsed, (last, slots, growth) in enumerate(islice(run, burn_in - 1, burn_in - 1 + length), 1):
            np.add.at(visits, slots, 1.0)
            if not independent:
                odds = onward.take(last, axis=1)
                logs += np.einsum(
                    "kc,kc->c", odds, np.log(np.where(odds > 0, growth, 1) if some_impossible else growth)
                )
            else:
                product *= growth  # one logarithm serves four years
                if elapsed % 4 == 0 or elapsed == length:
                    logs += chances @ np.log(product)
                    product.fill(1)
            if elapsed % 16 == 0:
                tick(16 * chains)
    if not np.isfinite(logs).all():
        raise DiedOut
    frequencies = visits.reshape(kinds, chains).T / length - chances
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


def _reduced(matrices: Array, next_totals: Array, counts: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The same three in fewer coordinates: those of the singular vectors that span all the kernels' columns.

    Smooth kernels, to rounding error, only ever make a few shapes.
    """
    valued = weights[:, None] * matrices / weights  # in units of reproductive value, so that no class is slighted
    columns = np.hstack(list(valued))
    sizes = columns.sum(axis=0)
    triangle = np.linalg.qr((columns / np.where(sizes > 0, sizes, 1)).T, mode="r")
    _, strengths, shapes = np.linalg.svd(triangle)
    basis = shapes[strengths > 1e-15 * strengths[0]]
    if len(basis) > 0.7 * len(weights) or sizes.max() > 1e4:
        return matrices, next_totals, counts
    # Any structure that a year can make will do as a start, and lies in the basis.
    return basis @ valued @ basis.T, next_totals / weights @ basis.T, counts * weights @ (basis @ valued.mean(axis=0)).T


def _walk(
    states: Iterator[Array], matrices: Array, next_totals: Array, counts: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """After each year: its environments, their flat positions in an array (environments, chains), and such an
    array of the growth that each environment would bring next."""
    transposed, columns = np.ascontiguousarray(matrices.transpose(0, 2, 1)), np.arange(len(counts))
    totals = next_totals @ counts.T
    for year, selected in enumerate(states):
        slots = selected * len(counts) + columns
        counts, scale = multiply_selected(counts, transposed, selected), 1 / totals.take(slots)
        if year % 4 == 0:  # the matrices are scaled to a growth near 1, so the counts need rescaling only now and then
            counts *= scale[:, None]
            growth = totals = next_totals @ counts.T
        else:
            totals = next_totals @ counts.T
            growth = totals * scale
        yield selected, slots, growth
