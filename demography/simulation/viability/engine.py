"""Running a projection. The blocks of a `Plan` are shared among workers and gathered.

`run_block` simulates one block, and `_censuses` has the order of a year's events.
"""

import pickle
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from demography.checks import ROUNDING, Array
from demography.cores import free_cores, in_executor, in_processes, in_threads
from demography.environments.year import RESCALED, Year
from demography.findings import Undefined
from demography.processes import is_portable
from demography.progress import progress
from demography.simulation.viability.draws import MOST_EXACT
from demography.simulation.viability.fates import expected_counts
from demography.simulation.viability.plan import (
    CEILINGS,
    DEMOGRAPHY,
    ENVIRONMENT,
    MANAGEMENT,
    Plan,
    falling_rates,
    thins_counts,
)
from demography.viability.density_dependence import Ceiling, DensityDependence
from demography.viability.risk import KeptReplicates, Projection, first_passage
from demography.viability.scenario import LARGEST_COUNT, Scenario

# A count of repairs is named by what was drawn, and then by the kind of repair.
IN_YEARS, IN_MODELS = "years in which ", "sampled models in which "
MOST_WORK = 5_000_000_000  # replicates × years × classes in one call, without an executor


def _check_work(plan: Plan, runs: int, executor: Any) -> None:
    """Refuse an executor that cannot take the plan, or so many `runs` of it that one machine would take too long."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ValueError(f"executor is {executor!r}. Give a concurrent.futures executor or a Dask Client.")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(plan)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                f"The model cannot be sent to the executor's processes ({error}). Define its functions at the top "
                "level of a module, or use a Dask Client or a ThreadPoolExecutor, which can take any function."
            ) from None
    each = runs * plan.scenario.years * len(plan.scenario.stages)
    if executor is None and plan.replicates * each > MOST_WORK:
        raise Undefined(
            f"Replicates × years × classes is {plan.replicates * each:,} in all, past the limit of {MOST_WORK:,} for "
            f"one call. Use at most {MOST_WORK // each:,} replicates, or spread the work with "
            "executor=concurrent.futures.ProcessPoolExecutor() or a Dask Client."
        )


def run_plans(plans: Sequence[Plan], executor: Any) -> Generator[Projection, None, None]:
    """Yield each plan's projection. All blocks share the workers, and are gathered in order, so sums round alike."""
    _check_work(plans[0], len(plans), executor)
    tasks = [(plan, number) for plan in plans for number in range(plan.blocks)]
    if executor is not None:
        blocks = in_executor(run_block, tasks, executor)
    # A user's own class may not be safe in threads. Finding that out copies the plan, so it is asked last.
    elif min(free_cores(), len(tasks)) > 1 and plans[0].suits_threads and is_portable(plans[0]):
        blocks = in_threads(run_block, tasks, len(tasks))
    else:
        blocks = in_processes(run_block, tasks, len(tasks))
    with closing(blocks), progress(sum(plan.replicates for plan in plans), "Projecting") as bar:
        for plan in plans:
            yield _gathered(plan, islice(blocks, plan.blocks), bar)


def run_plan(plan: Plan, executor: Any = None) -> Projection:
    (runs,) = run_plans([plan], executor)
    return runs


class BlockOutcome(NamedTuple):
    """What one block of replicates adds to the `KeptReplicates` of a projection."""

    totals: Array
    counts: Array | None
    ends: Array  # final, lowest and highest totals
    sums: Array  # over the replicates, by year
    passages: list[Array]
    repairs: dict[str, int]
    approximated: int  # the replicates that grew too large for exact draws


def _gathered(plan: Plan, blocks: Iterable[BlockOutcome], bar: Any) -> Projection:
    years, block_size = plan.scenario.years, plan.block_size
    kept, ends = np.empty((plan.kept, years + 1)), np.empty((3, plan.replicates))
    counts = np.empty((*kept.shape, len(plan.scenario.stages))) if plan.keep_stages else None
    passages = np.empty((len(plan.thresholds), plan.replicates), dtype=np.int32)
    sums, repairs, approximated = np.zeros(years + 1), Counter[str](), 0
    for number, block in enumerate(blocks):
        start = number * block_size
        rows = slice(start, start + block_size)
        kept[rows], ends[:, rows] = block.totals, block.ends
        for row, passage in zip(passages, block.passages, strict=True):
            row[rows] = passage
        if counts is not None:
            counts[rows] = block.counts
        sums += block.sums
        repairs.update(block.repairs)
        approximated += block.approximated
        bar.update(block.ends.shape[1])
    timed = dict(zip(plan.thresholds, passages, strict=True))
    record = KeptReplicates(kept, ends, sums / plan.replicates, timed, counts, _notes(plan, repairs, approximated))
    return Projection(record, repairs=repairs)


def _notes(plan: Plan, repairs: Counter[str], approximated: int) -> dict[str, object]:
    """The lines of a projection's summary that say what was repaired, approximated or not kept."""
    notes: dict[str, object] = {}
    for kind, share in repair_shares(repairs, plan.replicates, plan.scenario.years).items():
        notes[kind] = f"{repairs[kind]:,} of {round(repairs[kind] / share):,} ({share:.1%})"
    if plan.scenario.fixed_sequence:
        notes["environment"] = "one run of years for all; risks hold for that run only"
    if approximated:
        notes["replicates past 2⁵³ in a class, where draws are normal"] = approximated
    if plan.kept < plan.replicates:
        notes["trajectories kept for quantile bands"] = plan.kept
    return notes


def run_block(task: tuple[Plan, int]) -> BlockOutcome:
    """Simulate one block. The result depends only on the plan and the block's number, and not on where it runs."""
    plan, block = task
    scenario, start = plan.scenario, block * plan.block_size
    size = plan.size_of(block)
    totals, repairs, huge = np.empty((scenario.years + 1, size)), Counter[str](), np.zeros(size, dtype=bool)
    history = np.empty((size, scenario.years + 1, len(scenario.stages))) if plan.keep_stages else None
    for year, counts in enumerate(_censuses(plan, block, size, repairs)):
        largest = counts.max()
        refuse_overflow(largest, year)
        if scenario.noise and largest > MOST_EXACT:
            huge |= counts.max(axis=0) > MOST_EXACT
        totals[year] = (counts if scenario.counted.all() else counts[scenario.counted]).sum(axis=0)
        if history is not None:
            history[:, year] = counts.T
    return BlockOutcome(
        totals=totals.T[: max(plan.kept - start, 0)].copy(),
        counts=history,
        ends=np.stack([totals[-1], totals.min(axis=0), totals.max(axis=0)]),
        sums=totals.sum(axis=1),
        passages=[first_passage(totals.T, *threshold) for threshold in plan.thresholds],
        repairs=dict(repairs),
        approximated=int(huge.sum()),
    )


def refuse_overflow(largest: float, year: int) -> None:
    """Stop a projection whose largest count in this year is about to overflow."""
    if not largest < LARGEST_COUNT:
        raise Undefined(
            f"The population passes {LARGEST_COUNT:.0e} in year {year}, near the largest number that a computer "
            "holds. Use fewer years, or add density dependence such as a ceiling."
        )


def repair_shares(repairs: Mapping[str, int], replicates: int, years: int) -> dict[str, float]:
    """For each repair that was needed, the share of the simulated years, or of the sampled models, that needed it."""
    return {kind: n / replicates / (years if kind.startswith(IN_YEARS) else 1) for kind, n in repairs.items() if n}


def _censuses(plan: Plan, block: int, size: int, repairs: Counter[str]) -> Iterator[Array]:
    """Yield the counts (classes, replicates) at each census from year 0, and count the `repairs` along the way."""
    scenario, draws = plan.scenario, plan.draws(block, DEMOGRAPHY)
    ceilings = [(rule.limit, *rule.marks(scenario.stages)) for rule in scenario.rules if isinstance(rule, Ceiling)]
    rules, thins = falling_rates(scenario), thins_counts(scenario)
    counts = np.repeat(scenario.initial[:, None], size, axis=1)
    counts = draws.rounded(counts) if scenario.noise else counts
    yield counts
    for step, year in zip(range(1, scenario.years + 1), _years(plan, block, size, repairs), strict=False):
        rounding = draws
        if plan.shared_block:
            draws, rounding = plan.draws(block, DEMOGRAPHY, step), plan.draws(block, CEILINGS, step)
        # Density dependence: first the ceilings, and then the rates. `acting` are those who may survive, and breed.
        for ceiling in ceilings:
            counts = _capped(counts, *ceiling)
            counts = rounding.rounded(counts) if scenario.noise else counts
        for rule in scenario.rules:
            if isinstance(rule, DensityDependence) and rule.named and year.scaled:
                year = year.scaled(dict.fromkeys(rule.named, rule.factor(counts[rule.drivers].sum(axis=0))))
        parts = _rates(scenario, year, size, repairs)
        acting = [counts] * len(parts)
        if thins:
            factors = _column_factors(rules, counts)
            acting = [counts * factor for factor in factors[: len(parts)]]
            if scenario.noise:
                acting[0] = draws.binomial(counts.ravel(), factors[0].ravel()).reshape(counts.shape)
        else:
            for rule in rules:
                parts = _scaled_by_density(parts, rule, counts)
        if scenario.noise:
            counts = scenario.noise.step(acting[0], acting[1], parts[0], parts[1], draws)
        else:
            counts = np.sum([expected_counts(*pair) for pair in zip(parts, acting, strict=True)], axis=0)
        if scenario.management.acts:
            chance = plan.draws(block, MANAGEMENT, step) if scenario.noise else None
            counts = scenario.management.applied(counts, step, chance)
        yield counts


def _years(plan: Plan, block: int, size: int, repairs: Counter[str]) -> Iterator[Year]:
    """The environment's years. With sampling error, they vary about each replicate's own estimate of the model."""
    environment, estimates = plan.scenario.environment, plan.scenario.estimates
    chains, stream = (1, 0) if plan.scenario.fixed_sequence else (size, block)
    if estimates is None:
        return environment.years(chains, plan.stream(stream, ENVIRONMENT))
    years, needed = estimates.years(environment, *plan.sampling(block))
    repairs.update({IN_MODELS + kind: count for kind, count in needed.items()})
    return years(chains, plan.stream(stream, ENVIRONMENT))


def _rates(scenario: Scenario, year: Year, size: int, repairs: Counter[str]) -> list[Year]:
    """The year's parts, with survival that can serve as chances, and its repairs counted."""
    parts, needed = year.apart(), dict(year.repairs)
    if scenario.multipliers is not None:
        parts = [part.with_matrices(part.matrices * by) for part, by in zip(parts, scenario.multipliers, strict=True)]
    # A coarse mesh can leave an IPM's survival above 1, and so can a raised rate.
    raised = scenario.multipliers is not None and scenario.multipliers[0].max() > 1
    if scenario.noise and (RESCALED not in needed or raised):
        totals = parts[0].matrices.sum(axis=1, keepdims=True)
        if (excess := totals.max(axis=(1, 2)) > 1 + ROUNDING).any():
            needed[RESCALED] = parts[0].pick(excess) | needed.get(RESCALED, False)
            parts[0] = parts[0].with_matrices(parts[0].matrices / np.maximum(totals, 1))
    for kind, replicates in needed.items():
        repairs[IN_YEARS + kind] += int(np.count_nonzero(replicates)) * (size // len(replicates))
    return parts


def _capped(counts: Array, limit: float, affected: Array, drivers: Array) -> Array:
    """The counts after a `Ceiling` has removed the excess of its `drivers` from the `affected` stages."""
    room = np.maximum(limit - counts[drivers & ~affected].sum(axis=0), 0)
    present = counts[affected].sum(axis=0)
    kept = np.divide(room, present, out=np.ones(len(room)), where=present > room)
    return np.where(affected[:, None], counts * kept, counts)


def _column_factors(rules: list[DensityDependence], counts: Array) -> Array:
    """What survival and fecundity are multiplied by, for each class and replicate."""
    factors = np.ones((2, *counts.shape))
    for rule in rules:
        factors *= np.where(rule.affected[:, 0, :, None], rule.factor(counts[rule.drivers].sum(axis=0)), 1)
    return factors


def _scaled_by_density(parts: list[Year], rule: DensityDependence, counts: Array) -> list[Year]:
    """The year's survival and fecundity, with the affected rates scaled by each replicate's own density."""
    factor, result = rule.factor(counts[rule.drivers].sum(axis=0)), []
    for part, affected in zip(parts, (rule.affected[0], rule.affected[-1]), strict=False):
        if affected.any():
            factors = factor if affected.all() else np.where(affected[:, :, None], factor, 1)
            part = Year([(part.matrix.transpose(1, 2, 0) * factors).transpose(2, 0, 1)])
        result.append(part)
    return result
