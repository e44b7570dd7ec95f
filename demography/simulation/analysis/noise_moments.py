"""The moments of the yearly matrices that the small-noise approximation needs: exact, or from a sample of years.

Let λ1, v and w belong to the mean matrix, M(t) = (K(t) - mean)/λ1 be a year's disturbance, and D = mean/λ1 - w v' say
what is left of a disturbance a year later. To second order (Tuljapurkar 1990; Rees & Ellner 2009),

    log λs ≈ log λ1 - E[<v, M w>²] / 2 + Σ_j E<v, M(j) D^(j-1) M(0) w>

For a Markov chain the sum over lags j is a geometric series of matrices. Otherwise it is carried along sampled runs.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from demography.checks import Array
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.year import Year
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.progress import progress
from demography.simulation.analysis.mixing import LONGEST_BURN_IN

GROUPS = 32
MOST_EXACT_LAGS, MOST_SAMPLED_LAGS = 1_000, 40
MOST_STAGES_PAIRED = 20


@dataclass(frozen=True)
class Moments:
    """The moments of the disturbance M, and of its effect on growth a = <v, M w>, from `steps` years (0 if exact).

    `squares` is E[M²] and `with_growth` is E[a M], by entry. `pairs` is E[M M] by pair of entries, for a small matrix.
    """

    mean: MatrixModel
    sensitivity: Array
    squares: Array
    with_growth: Array
    pairs: Array | None
    by_lag: Array
    # The three terms, with a row for each independent replicate; one row if they are exact.
    terms: Array
    steps: int = 0


def exact_moments(environment: FiniteEnvironment) -> Moments:
    """The moments of a finite environment, as sums over its models."""
    mean, chances = environment.mean_model, environment.probabilities
    varies = bool(np.ptp(environment.matrices[chances > 0], axis=0).any())
    rate, left, right = _eigen(mean, varies=varies)
    noise = (environment.matrices - mean.matrix) / rate
    growth = noise @ right @ left
    flat = noise.reshape(len(noise), -1)
    pairs = flat.T * chances @ flat if _is_small(mean) else None
    by_lag, total = [0.0], 0.0
    if not environment.is_independent and varies:
        # Row k of `carried` is E[D^(j-1) M(0) w, where year j is of kind k].
        onward, damping = (environment.transition - chances).T, _damping(mean).T
        carried = onward @ (chances[:, None] * (noise @ right - np.outer(growth, right)))
        valued = left @ noise
        total = float((valued * _geometric_sum(carried, onward, damping)).sum())
        by_lag, least = [], 1e-12 * np.abs(carried).max()
        while not by_lag or (np.abs(carried).max() > least and len(by_lag) < MOST_EXACT_LAGS):
            by_lag.append(float((valued * carried).sum()))
            carried = onward @ carried @ damping
    terms = np.array([[math.log(rate), -chances @ growth**2 / 2, total]])
    squares, with_growth = np.tensordot(chances, noise**2, 1), np.tensordot(chances * growth, noise, 1)
    return Moments(mean, np.outer(left, right), squares, with_growth, pairs, np.array(by_lag), terms)


def sampled_moments(environment: Environment, steps: int, rng: np.random.Generator) -> Moments:
    """The moments of any environment, from two passes over one sample of years: for the mean, and the departures."""
    typical = environment.typical_model
    size = len(typical.stages)
    chains = GROUPS * max(1, min(steps // 2_000, 10_000 // size**2, 16))
    length = max(math.ceil(steps / chains), 16)
    length += -length % environment.period
    again = copy.deepcopy(rng)
    with progress(2 * chains * length, "Sampling years") as bar:

        def years(generator: np.random.Generator) -> Iterator[Year]:
            for year in environment.years(chains, generator):
                bar.update(chains)
                yield year

        group_means = _group_means(islice(years(again), length))
        mean = MatrixModel.from_parts([group_means.mean(axis=0).clip(0)], typical.states)
        rate, left, right = _eigen(mean, varies=True)
        memory = 0 if environment.is_independent else _memory(mean)
        lag_sums = _LagSums(mean, chains, min(memory, MOST_SAMPLED_LAGS))
        squares, with_growth, variances = np.zeros(size**2), np.zeros(size**2), np.zeros(chains)
        pairs = np.zeros((size**2, size**2)) if _is_small(mean) else None
        for elapsed, year in enumerate(islice(years(rng), length + memory)):
            noise = (year.matrix - mean.matrix) / rate
            if memory:
                lag_sums.add(noise, record=elapsed >= memory)
            if elapsed < length:
                growth, flat = noise @ right @ left, noise.reshape(chains, -1)
                variances += growth**2
                squares += np.einsum("ce,ce->e", flat, flat)
                with_growth += growth @ flat
                if pairs is not None:
                    pairs += flat.T @ flat
    count = chains * length
    squares, with_growth = squares.reshape(size, size) / count, with_growth.reshape(size, size) / count
    terms = np.stack([np.zeros(chains), -variances / 2, lag_sums.totals], axis=1).reshape(GROUPS, -1, 3).mean(axis=1)
    terms = terms / length + _errors_of_the_mean(mean, group_means, with_growth)
    by_lag = lag_sums.by_lag / count if memory else np.zeros(1)
    pairs = None if pairs is None else pairs / count
    return Moments(mean, np.outer(left, right), squares, with_growth, pairs, by_lag, terms, count)


def _group_means(years: Iterator[Year]) -> Array:
    """The mean matrix in each group of chains, less the part of its error that the control variates explain."""
    sums: list[Array] = []
    count = 0
    for year in years:
        flat = year.matrix.reshape(len(year.matrix), -1)
        controls = np.zeros((len(flat), 0)) if year.controls is None else year.controls[:, :40]
        grouped = [part.reshape(GROUPS, len(flat) // GROUPS, part.shape[1]).sum(axis=1) for part in (flat, controls)]
        latest = [*grouped, controls.T @ controls, controls.T @ flat]
        sums = [total + part for total, part in zip(sums, latest, strict=True)] if sums else latest
        count += len(flat)
    matrices, controls, gram, cross = (total / count for total in sums)
    means, centre = matrices * GROUPS, controls.sum(axis=0)
    if centre.size:
        covariances = gram - np.outer(centre, centre), cross - np.outer(centre, matrices.sum(axis=0))
        means = means - GROUPS * controls @ np.linalg.lstsq(*covariances, rcond=1e-10)[0]
    size = math.isqrt(means.shape[1])
    return means.reshape(GROUPS, size, size)


def _errors_of_the_mean(mean: MatrixModel, group_means: Array, with_growth: Array) -> Array:
    """For each group, log λ1 and the error that its mean matrix passes on to the variance term, to first order."""
    rate, left, right = _eigen(mean, varies=True)
    errors = (group_means - group_means.mean(axis=0)) / rate
    growth = errors @ right @ left
    resolvent = np.linalg.inv(np.eye(len(left)) - _damping(mean)) - np.outer(right, left)
    shifts = errors @ right @ (left @ with_growth @ resolvent) + left @ errors @ (resolvent @ with_growth @ right)
    variance = growth * (left @ with_growth @ right) - shifts
    return np.stack([math.log(rate) + growth, variance, np.zeros(len(growth))], axis=1)


class _LagSums:
    """Sums <v, M(t) D^(j-1) M(t - j) w>: for the first `lags` values of j, and over every j for each chain."""

    def __init__(self, mean: MatrixModel, chains: int, lags: int) -> None:
        _, self.left, self.right = _eigen(mean, varies=True)
        self.damping = _damping(mean).T
        self.carried = np.zeros((lags + 1, chains, len(self.left)))  # the last holds all the older lags
        self.by_lag, self.totals = np.zeros(lags), np.zeros(chains)

    def add(self, noise: Array, *, record: bool) -> None:
        if record:
            products = np.einsum("jcn,cn->jc", self.carried, self.left @ noise)
            self.by_lag += products[:-1].sum(axis=1)
            self.totals += products.sum(axis=0)
        aged, pushed = self.carried @ self.damping, noise @ self.right
        aged[-2] += aged[-1]
        self.carried = np.concatenate([[pushed - np.outer(pushed @ self.left, self.right)], aged[:-1]])


def _eigen(mean: MatrixModel, *, varies: bool) -> tuple[float, Array, Array]:
    """λ1, v and w of the mean matrix. If the years vary, a matrix whose structure never settles is refused."""
    if not varies and mean.growth_rate > 0 and mean.spectrum.is_tied:
        return mean.growth_rate, np.zeros(len(mean.stages)), np.zeros(len(mean.stages))  # no noise to weigh
    left, right = mean.spectrum.left, mean.spectrum.right
    if varies and mean.period > 1:
        raise Undefined(
            f"The mean matrix cycles with period {mean.period}, so its structure never recovers from a disturbance "
            "and the small-noise approximation does not hold. Use stochastic_growth."
        )
    return mean.growth_rate, left, right


def _damping(mean: MatrixModel) -> Array:
    """D = mean/λ1 - P0, with P0 = w v': what is left of a disturbance to the structure after a year."""
    return mean.matrix / mean.growth_rate - np.outer(mean.spectrum.right, mean.spectrum.left)


def _is_small(model: MatrixModel) -> bool:
    return not model.states.has_mesh and len(model.stages) <= MOST_STAGES_PAIRED


def _geometric_sum(first: Array, before: Array, after: Array) -> Array:
    """Σ before^j first after^j over all j ≥ 0, doubling the number of terms at each step."""
    total = first
    for _ in range(60):
        total = total + before @ total @ after
        before, after = before @ before, after @ after
        if np.abs(before).max() * np.abs(after).max() < 1e-18:
            return total
    raise Undefined("The sum over lags does not converge: neither the years nor the structure forget. Simulate.")


def _memory(mean: MatrixModel) -> int:
    """The years in which the mean matrix damps a disturbance a hundred-thousandfold."""
    damping, (_, left, right) = _damping(mean), _eigen(mean, varies=True)
    remaining = np.eye(len(left)) - np.outer(right, left)
    for years in range(1, LONGEST_BURN_IN // 10):
        remaining = damping @ remaining
        if (left + 1e-3 * left.mean()) @ np.abs(remaining) @ (right + 1e-3 * right.mean()) < 1e-5:
            return years
    raise Undefined("The mean matrix damps disturbances too slowly to sum over lags. Use stochastic_growth.")
