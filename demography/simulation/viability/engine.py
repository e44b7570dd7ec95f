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
from demography.simulation.environments.shared_luck import key_of
from demography.simulation.viability.draws import MOST_EXACT, CountSampler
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
from demography.simulation.viability.site_draws import SiteYear, dispersed, fates_and_births
from demography.viability.density_dependence import Ceiling, DensityDependence
from demography.viability.occupancy import Occupancy, SiteTally
from demography.viability.risk import KeptReplicates, Projection, first_passage
from demography.viability.sampling_error import Years
from demography.viability.scenario import LARGEST_COUNT, Scenario

# A count of repairs is named by what was drawn, and then by the kind of repair.
IN_YEARS, IN_MODELS = "years in which ", "sampled models in which "
MOST_WORK = 5_000_000_000  # replicates × years × classes in one call, without an executor
LONG_SITE_YEARS = 2_000  # a block with more sites × years than this takes seconds, which repays starting processes
MOVEMENT = CEILINGS + 1  # the purpose of the random numbers that say where those who leave a site go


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
        scenario = plans[0].scenario
        are_long = bool(scenario.links) and len(scenario.sites) * scenario.years > LONG_SITE_YEARS
        blocks = in_processes(run_block, tasks, len(tasks), are_long=are_long)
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
    by_site: Array | None


def _gathered(plan: Plan, blocks: Iterable[BlockOutcome], bar: Any) -> Projection:
    years, block_size = plan.scenario.years, plan.block_size
    kept, ends = np.empty((plan.kept, years + 1)), np.empty((3, plan.replicates))
    counts = np.empty((*kept.shape, len(plan.scenario.stages))) if plan.keep_stages else None
    passages = np.empty((len(plan.thresholds), plan.replicates), dtype=np.int32)
    sums, repairs, approximated = np.zeros(years + 1), Counter[str](), 0
    by_site = np.zeros((years + 2, 2, len(plan.scenario.sites)))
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
        if block.by_site is not None:
            by_site += block.by_site
        bar.update(block.ends.shape[1])
    timed = dict(zip(plan.thresholds, passages, strict=True))
    record = KeptReplicates(kept, ends, sums / plan.replicates, timed, counts, _notes(plan, repairs, approximated))
    if plan.scenario.links:
        record = record._replace(occupancy=Occupancy.from_means(plan.scenario.sites, by_site / plan.replicates))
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
    totals, huge = np.empty((scenario.years + 1, size)), np.zeros(size, dtype=bool)
    sites, tally = _site_runs(plan, block), SiteTally()
    history = np.empty((size, scenario.years + 1, len(scenario.stages))) if plan.keep_stages else None
    for year, counts in enumerate(_censuses(plan, block, sites)):
        largest = counts.max()
        refuse_overflow(largest, year)
        if scenario.noise and largest > MOST_EXACT:
            huge |= counts.max(axis=0) > MOST_EXACT
        totals[year] = (counts if scenario.counted.all() else counts[scenario.counted]).sum(axis=0)
        if scenario.links:
            tally.add((counts * scenario.counted[:, None]).reshape(len(sites), -1, size).sum(axis=1))
        if history is not None:
            history[:, year] = counts.T
    kinds = dict.fromkeys(kind for site in sites for kind in site.repairs)
    return BlockOutcome(
        totals=totals.T[: max(plan.kept - start, 0)].copy(),
        counts=history,
        ends=np.stack([totals[-1], totals.min(axis=0), totals.max(axis=0)]),
        sums=totals.sum(axis=1),
        passages=[first_passage(totals.T, *threshold) for threshold in plan.thresholds],
        # Each kind of repair is counted at the site that needs it most, so that sound sites cannot hide it.
        repairs={kind: max(site.repairs[kind] for site in sites) for kind in kinds},
        approximated=int(huge.sum()),
        by_site=tally.sums() if scenario.links else None,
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


def _censuses(plan: Plan, block: int, sites: list["_SiteRun"]) -> Iterator[Array]:
    """Yield the counts (classes, replicates) at each census from year 0. Linked sites lie one below another."""
    links, counts = plan.scenario.links, [site.start() for site in sites]
    yield np.concatenate(counts)
    noises = [site.scenario.noise for site in sites if site.scenario.noise]
    for step in range(1, plan.scenario.years + 1):
        # One population meets its ceilings before the year, and linked sites after the movement.
        if links is None:
            counts = [sites[0].capped(counts[0], step)]
        years = [site.next_year(own, step) for site, own in zip(sites, counts, strict=True)]
        if noises:
            after = fates_and_births(years, noises)
        else:
            after = np.array([np.sum(list(map(expected_counts, year.parts, year.acting)), axis=0) for year in years])
        if links:
            draws = plan.draws(block, MOVEMENT, step)
            moved = dispersed(after, links.movement, years, draws) if noises else links.movement.expected(after)
            after = np.array([site.capped(own, step) for site, own in zip(sites, moved, strict=True)])
        counts = [site.managed(own, step) for site, own in zip(sites, after, strict=True)]
        yield np.concatenate(counts)


class _SiteRun:
    """A block of replicates at one site: its random numbers, its years, and the `repairs` that those needed."""

    def __init__(self, plan: Plan, block: int, name: str, stream: np.random.Generator) -> None:
        self.plan, self.block, self.size, self.repairs = plan, block, plan.size_of(block), Counter[str]()
        self.scenario = scenario = plan.scenario.sites[name]
        self.key, self.rules, self.thins = _key(name), falling_rates(scenario), thins_counts(scenario)
        self.ceilings = [(own.limit, *own.marks(scenario.stages)) for own in scenario.rules if isinstance(own, Ceiling)]
        self.draws = self._draws(DEMOGRAPHY)
        years: Years = scenario.environment.years
        if scenario.estimates:  # the years then vary about each replicate's own estimate of the model
            sample = plan.sampling(block, *_key(plan.scenario.sample_of(name)))
            years, needed = scenario.estimates.years(scenario.environment, *sample)
            self.repairs.update({IN_MODELS + kind: count for kind, count in needed.items()})
        self.years = years(1 if scenario.fixed_sequence else self.size, stream)

    def _draws(self, purpose: int, *step: int) -> CountSampler:
        return self.plan.draws(self.block, purpose, *self.key, *step)

    def start(self) -> Array:
        counts = np.repeat(self.scenario.initial[:, None], self.size, axis=1)
        return self.draws.rounded(counts) if self.scenario.noise else counts

    def capped(self, counts: Array, step: int) -> Array:
        """The counts under the ceilings."""
        rounding = self._draws(CEILINGS, step) if self.ceilings and self.plan.shared_block else self.draws
        for ceiling in self.ceilings:
            counts = _capped(counts, *ceiling)
            counts = rounding.rounded(counts) if self.scenario.noise else counts
        return counts

    def next_year(self, counts: Array, step: int) -> SiteYear:
        """The next year's rates, as far as the density of the `counts` allows them."""
        scenario, year = self.scenario, next(self.years)
        if self.plan.shared_block:
            self.draws = self._draws(DEMOGRAPHY, step)
        for rule in scenario.rules:
            if isinstance(rule, DensityDependence) and rule.named and year.scaled:
                year = year.scaled(dict.fromkeys(rule.named, rule.factor(counts[rule.drivers].sum(axis=0))))
        parts = _rates(scenario, year, self.size, self.repairs)
        acting = [counts] * len(parts)
        if self.thins:
            factors = _column_factors(self.rules, counts)
            acting = [counts * factor for factor in factors[: len(parts)]]
            if scenario.noise:
                acting[0] = self.draws.binomial(counts.ravel(), factors[0].ravel()).reshape(counts.shape)
        else:
            for rule in self.rules:
                parts = _scaled_by_density(parts, rule, counts)
        return SiteYear(acting, parts, self.draws)

    def managed(self, counts: Array, step: int) -> Array:
        """The counts after the harvest and the release."""
        management = self.scenario.management
        if not management.acts:
            return counts
        return management.applied(counts, step, self._draws(MANAGEMENT, step) if self.scenario.noise else None)


def _key(name: str) -> tuple[int, ...]:
    """What sets a site's random numbers apart. A single population has no name, and needs nothing."""
    return (key_of(name),) if name else ()


def _site_runs(plan: Plan, block: int) -> list[_SiteRun]:
    scenario = plan.scenario
    chains, stream = (1, 0) if scenario.fixed_sequence else (plan.size_of(block), block)
    rng = plan.stream(stream, ENVIRONMENT)
    streams = scenario.links.streams(chains, rng) if scenario.links else {"": rng}
    return [_SiteRun(plan, block, name, own) for name, own in streams.items()]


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
