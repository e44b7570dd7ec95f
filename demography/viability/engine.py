"""One block of replicates, through sampling error, environment, density dependence and demographic noise."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from demography.checks import ROUNDING, Array
from demography.environments.base import Environment, Year
from demography.environments.kernel_selection import SelectedYear
from demography.environments.rates import RESCALED, years_around
from demography.viability.demographic import Chance, Rates
from demography.viability.density import Ceiling, DensityDependence
from demography.viability.draws import MOST_EXACT, Draws
from demography.viability.risk import first_passage
from demography.viability.sampling import Estimates

# Stopping here leaves room for one more year, and for sums over replicates, below the largest float.
LARGEST_COUNT = 1e280
SAMPLING, ENVIRONMENT, DEMOGRAPHY = range(3)


@dataclass(frozen=True)
class Plan:
    """Everything that a worker needs, already checked."""

    environment: Environment
    stages: tuple[str, ...]
    initial: Array
    years: int
    replicates: int
    block_size: int
    entropy: tuple[int, ...]
    chance: Chance | None
    rules: tuple[Ceiling | DensityDependence, ...]
    thinned: bool  # whether crowding scales the counts that act, which spares a matrix for each replicate
    estimates: Estimates | None
    counted: Array
    fixed_sequence: bool
    paired: bool
    kept: int  # how many trajectories to return
    keep_stages: bool
    thresholds: tuple[tuple[float, bool], ...]
    multipliers: Array | None = None  # of each entry of each part, for sensitivities

    def stream(self, block: int, purpose: int) -> np.random.Generator:
        """Each source of chance has its own, so that a change in one leaves the others' draws as they were."""
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(block, purpose)))


class Block(NamedTuple):
    totals: Array
    counts: Array | None
    ends: Array  # final, lowest and highest totals
    sums: Array
    passages: list[Array]
    repairs: dict[str, int]
    approximated: int


def run_block(plan: Plan, block: int) -> Block:
    """The result depends only on the plan and the block's number, never on where or when it runs."""
    start = block * plan.block_size
    size = min(plan.block_size, plan.replicates - start)
    totals, repairs, huge = np.empty((plan.years + 1, size)), Counter[str](), np.zeros(size, dtype=bool)
    history = np.empty((size, plan.years + 1, len(plan.stages))) if plan.keep_stages else None
    for year, counts in enumerate(_censuses(plan, block, size, repairs)):
        largest = counts.max()
        if not largest < LARGEST_COUNT:
            raise ValueError(
                f"The population passes {LARGEST_COUNT:.0e} in year {year}, near the largest number that a computer "
                "holds. Use fewer years, or add density dependence such as a Ceiling."
            )
        if plan.chance and largest > MOST_EXACT:
            huge |= counts.max(axis=0) > MOST_EXACT
        totals[year] = (counts if plan.counted.all() else counts[plan.counted]).sum(axis=0)
        if history is not None:
            history[:, year] = counts.T
    return Block(
        totals=totals.T[: max(plan.kept - start, 0)].copy(),
        counts=history,
        ends=np.stack([totals[-1], totals.min(axis=0), totals.max(axis=0)]),
        sums=totals.sum(axis=1),
        passages=[first_passage(totals.T, *threshold) for threshold in plan.thresholds],
        repairs=dict(repairs),
        approximated=int(huge.sum()),
    )


def _censuses(plan: Plan, block: int, size: int, repairs: Counter[str]) -> Iterator[Array]:
    """The counts (classes, replicates) from year 0."""
    draws = Draws(plan.stream(block, DEMOGRAPHY), plan.paired)
    ceilings = [(rule.limit, *rule._marks(plan.stages)) for rule in plan.rules if isinstance(rule, Ceiling)]
    functions = [rule for rule in plan.rules if isinstance(rule, DensityDependence)]
    counts = np.repeat(plan.initial[:, None], size, axis=1)
    counts = draws.rounded(counts) if plan.chance else counts
    yield counts
    for _, year in zip(range(plan.years), _years(plan, block, size, repairs), strict=False):
        parts = _rates(plan, year, size, repairs)
        for ceiling in ceilings:
            counts = _capped(counts, *ceiling)
            counts = draws.rounded(counts) if plan.chance else counts
        acting = [counts] * len(parts)
        if plan.thinned:
            factors = _column_factors(functions, counts)
            acting = [counts * factor for factor in factors[: len(parts)]]
            if plan.chance:
                acting[0] = draws.binomial(counts.ravel(), factors[0].ravel()).reshape(counts.shape)
        else:
            for rule in functions:
                parts = _crowded(parts, rule, counts)
        if plan.chance:
            counts = plan.chance.step(acting[0], acting[1], parts[0], parts[1], draws)
        else:
            counts = np.sum([part.times(numbers) for part, numbers in zip(parts, acting, strict=True)], axis=0)
        yield counts


def _years(plan: Plan, block: int, size: int, repairs: Counter[str]) -> Iterator[Year]:
    means = None
    if plan.estimates:
        drawn = plan.estimates.draw(plan.environment, size, plan.stream(block, SAMPLING))
        for kind in drawn[0].repairs:
            needed = np.any([estimate.repairs[kind] for estimate in drawn], axis=0)
            repairs[f"sampled models in which {kind}"] += int(needed.sum())
        means = [estimate.parts for estimate in drawn]
    if plan.fixed_sequence:
        return years_around(plan.environment, means, 1, plan.stream(0, ENVIRONMENT))
    return years_around(plan.environment, means, size, plan.stream(block, ENVIRONMENT))


def _rates(plan: Plan, year: Year, size: int, repairs: Counter[str]) -> list[Rates]:
    """The year's parts, with survival that can serve as chances, and its repairs counted."""
    if not isinstance(year, SelectedYear):
        parts = [Rates(part) for part in year.parts]
    elif len(year.selected) == 1 or len(year.environment.models) == 1:
        parts = [Rates(stack[year.selected[0]][None]) for stack in year.environment._stacks]
    else:
        parts = [Rates(stack, year.selected) for stack in year.environment._stacks]
    needed = dict(getattr(year, "repairs", {}))
    if plan.multipliers is not None:
        parts = [Rates(part.matrices * by, part.selected) for part, by in zip(parts, plan.multipliers, strict=True)]
    if plan.chance and RESCALED not in needed:  # a coarse mesh can leave an IPM's survival above 1
        totals = parts[0].matrices.sum(axis=1, keepdims=True)
        if (excess := totals.max(axis=(1, 2)) > 1 + ROUNDING).any():
            needed[RESCALED] = parts[0].pick(excess)
            parts[0] = Rates(parts[0].matrices / np.maximum(totals, 1), parts[0].selected)
    for kind, replicates in needed.items():
        repairs[f"years in which {kind}"] += int(np.count_nonzero(replicates)) * (size // len(replicates))
    return parts


def _capped(counts: Array, limit: float, affected: Array, drivers: Array) -> Array:
    room = np.maximum(limit - counts[drivers & ~affected].sum(axis=0), 0)
    present = counts[affected].sum(axis=0)
    kept = np.divide(room, present, out=np.ones(len(room)), where=present > room)
    return np.where(affected[:, None], counts * kept, counts)


def _column_factors(rules: list[DensityDependence], counts: Array) -> Array:
    """What survival and fecundity are multiplied by, for each class and replicate."""
    factors = np.ones((2, *counts.shape))
    for rule in rules:
        factors *= np.where(rule._affected[:, 0, :, None], rule.factor(counts[rule._drivers].sum(axis=0)), 1)
    return factors


def _crowded(parts: list[Rates], rule: DensityDependence, counts: Array) -> list[Rates]:
    factor, result = rule.factor(counts[rule._drivers].sum(axis=0)), []
    for part, affected in zip(parts, (rule._affected[0], rule._affected[-1]), strict=False):
        if affected.any():
            factors = factor if affected.all() else np.where(affected[:, :, None], factor, 1)
            part = Rates((part.pick(part.matrices).transpose(1, 2, 0) * factors).transpose(2, 0, 1))
        result.append(part)
    return result
