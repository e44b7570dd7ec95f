"""Running a projection: its size is checked, and its blocks are shared among workers and gathered."""

import pickle
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Seed
from demography.cores import free_cores, in_executor, in_processes, in_threads
from demography.findings import Refusal, Undefined
from demography.processes import is_portable
from demography.progress import progress
from demography.simulation.viability.engine import BlockOutcome, Plan, repair_shares, run_block
from demography.viability.risk import KeptReplicates, Projection
from demography.viability.scenario import Scenario

MOST_REPLICATES = 10_000_000
MOST_NUMBERS_KEPT = 120_000_000
MOST_WORK = 5_000_000_000  # replicates × years × classes, without an executor
SUMMARY_TRAJECTORIES = 20_000


def make_plan(
    scenario: Scenario,
    replicates: int,
    rng: Seed,
    *,
    keep: str,
    thresholds: tuple[tuple[float, bool], ...] = (),
    paired: bool,
) -> Plan:
    """Check the size of a run, and fix its seed, before any work is done."""
    replicates = checks.whole_number("replicates", replicates, 1)
    summaries = checks.choice("keep", keep, ("totals", "stages", "summaries")) == "summaries"
    _check_size(scenario.years, replicates, len(scenario.stages), keep, len(thresholds))
    plan = Plan(
        scenario=scenario,
        replicates=replicates,
        entropy=tuple(checks.generator(rng).integers(2**63, size=2).tolist()),
        paired=checks.flag("paired", paired),
        kept=min(replicates, SUMMARY_TRAJECTORIES, 20_000_000 // scenario.years) if summaries else replicates,
        keep_stages=keep == "stages",
        thresholds=thresholds if summaries else (),
    )
    if plan.block_size == 1:
        scenario.environment.typical_model.states.refuse_many("A projection with a matrix for each replicate")
    return plan


def _check_size(years: int, replicates: int, classes: int, keep: str, thresholds: int) -> None:
    if replicates > MOST_REPLICATES:
        raise Refusal(
            "too many replicates",
            f"replicates is {replicates:,}, past the limit of {MOST_REPLICATES:,} for one call. Make several with "
            'keep="summaries" and different seeds, and average their risks.',
            parameters=["replicates"],
        )
    each = {"summaries": 3 + thresholds, "totals": years + 1, "stages": (years + 1) * (classes + 1)}[keep]
    if replicates * each > MOST_NUMBERS_KEPT:
        remedy = "Time fewer thresholds" if keep == "summaries" else 'Pass keep="summaries"'
        raise Refusal(
            "too many replicates",
            f"{replicates:,} replicates of {years:,} years would keep {replicates * each * 8 / 1e9:,.1f} GB, past the "
            f"limit of {MOST_NUMBERS_KEPT:,} numbers. {remedy}, or use {MOST_NUMBERS_KEPT // each:,} replicates.",
            parameters=["replicates", "years"],
        )


def check_work(plan: Plan, runs: int, executor: Any) -> None:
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


def run_plans(plans: Sequence[Plan], executor: Any, bar: Any) -> Generator[Projection, None, None]:
    """Yield each plan's projection. All blocks share the workers, and are gathered in order, so sums round alike."""
    tasks = [(plan, number) for plan in plans for number in range(plan.blocks)]
    if executor is not None:
        blocks = in_executor(run_block, tasks, executor)
    # A user's own class may not be safe in threads. Finding that out copies the plan, so it is asked last.
    elif min(free_cores(), len(tasks)) > 1 and plans[0].suits_threads and is_portable(plans[0]):
        blocks = in_threads(run_block, tasks, len(tasks))
    else:
        blocks = in_processes(run_block, tasks, len(tasks))
    with closing(blocks):
        for plan in plans:
            yield _gathered(plan, islice(blocks, plan.blocks), bar)


def run_plan(plan: Plan, executor: Any = None) -> Projection:
    check_work(plan, 1, executor)
    with progress(plan.replicates, "Projecting") as bar:
        (runs,) = run_plans([plan], executor, bar)
    return runs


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
