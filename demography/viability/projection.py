"""Population viability analysis: many replicate futures of a structured population."""

import pickle
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, Seed, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.environments.rates import chosen_stages
from demography.models.matrix import MatrixModel
from demography.progress import progress
from demography.viability.demographic import Chance, DemographicNoise
from demography.viability.density import DensityDependence, density_rules
from demography.viability.engine import LARGEST_COUNT, Block, Plan, run_block
from demography.viability.risk import Projection, checked_threshold
from demography.viability.sampling import Estimates

MOST_YEARS = 10_000
MOST_REPLICATES = 10_000_000
MOST_NUMBERS_KEPT = 120_000_000
MOST_WORK = 5_000_000_000  # replicates × years × classes, without an executor
SUMMARY_TRAJECTORIES = 20_000
# Results for a seed depend on how replicates are split, so these two must not change.
BLOCK_REPLICATES, BLOCK_NUMBERS = 2_500, 2_000_000


def project(
    source: MatrixModel | Environment,
    initial: float | ArrayLike | Mapping[str, float],
    years: int = 50,
    replicates: int = 10_000,
    *,
    demographic: bool | DemographicNoise = True,
    density_dependence: Any = None,
    sampling_error: Any = None,
    fixed_sequence: bool = False,
    counted: Any = None,
    keep: str = "totals",
    low_thresholds: Iterable[float] = (1,),
    high_thresholds: Iterable[float] = (),
    paired: bool = False,
    rng: Seed = None,
    executor: Any = None,
) -> Projection:
    """Project a model or an environment many times (Arrontes 2021, with the corrections in docs/viability.md).

    Each replicate draws its model (sampling error). Each year then applies the environment, density dependence and
    demographic noise, in that order.

    initial             a count for each stage, a mapping from stages, or one total to spread as the stable structure
    demographic         True for multinomial fates and Poisson births, False for none, or a DemographicNoise
    density_dependence  a Ceiling, a DensityDependence, or a list of them
    sampling_error      a Census to bootstrap, or SamplingRanges; for a set of models, a list or mapping of them
    fixed_sequence      whether all replicates meet the same run of years
    counted             the stages that make up the total; all by default
    keep                "totals", "stages" (counts by stage too), or "summaries" for very many replicates. That times
                        only `low_thresholds` and `high_thresholds`, and keeps only the first trajectories.
    paired              slower demographic draws that stay in step between scenarios run from one seed
    executor            a concurrent.futures executor or a Dask Client. It does not change the result.
    """
    plan = make_plan(
        source,
        initial,
        years,
        replicates,
        demographic=demographic,
        density_dependence=density_dependence,
        sampling_error=sampling_error,
        fixed_sequence=fixed_sequence,
        counted=counted,
        keep=keep,
        thresholds=[*_thresholds("low", low_thresholds), *_thresholds("high", high_thresholds)],
        paired=paired,
        rng=rng,
    )
    check_work(plan, 1, executor)
    with progress(plan.replicates, "Projecting") as bar:
        return run_plan(plan, executor, bar)


def make_plan(
    source: Any,
    initial: Any,
    years: int,
    replicates: int,
    *,
    demographic: Any,
    density_dependence: Any,
    sampling_error: Any,
    fixed_sequence: bool,
    counted: Any,
    keep: str,
    thresholds: list[tuple[float, bool]],
    paired: bool,
    rng: Seed,
) -> Plan:
    """Check a request, before any work is done."""
    environment = as_environment(source)
    model = environment.typical_model
    years, replicates = checks.whole_number("years", years, 1), checks.whole_number("replicates", replicates, 1)
    keep = checks.choice("keep", keep, ("totals", "stages", "summaries"))
    _check_size(years, replicates, len(model.stages), keep, len(thresholds))
    if not isinstance(demographic, DemographicNoise):
        demographic = DemographicNoise() if checks.flag("demographic", demographic) else None
    chance = Chance(demographic, model) if demographic else None
    chance = chance if chance and chance.marked.any() else None
    rules = density_rules(density_dependence, model)
    estimates = None if sampling_error is None else Estimates(sampling_error, environment)
    functions = [rule for rule in rules if isinstance(rule, DensityDependence)]
    plain = chance is None or (chance.fates.all() and not chance.litters)
    by_column = all((rule._affected == rule._affected[:, :1]).all() for rule in functions)
    thinned = bool(functions and plain and by_column and len(model.stages) > 12)
    # A replicate holds only its counts while it shares its matrices with the others.
    shared = environment._finite is not None and (thinned or not functions)
    held = model.matrix.size * len(estimates.sources) if estimates else 8 * len(model.stages) if shared else 0
    return Plan(
        environment=environment,
        stages=model.stages,
        initial=_initial_counts(initial, model, whole=chance is not None),
        years=years,
        replicates=replicates,
        block_size=int(np.clip(BLOCK_NUMBERS // (held or model.matrix.size), 1, BLOCK_REPLICATES)),
        entropy=tuple(checks.generator(rng).integers(2**63, size=2).tolist()),
        chance=chance,
        rules=rules,
        thinned=thinned,
        estimates=estimates,
        counted=chosen_stages("counted", counted, model.stages),
        fixed_sequence=checks.flag("fixed_sequence", fixed_sequence),
        paired=checks.flag("paired", paired),
        kept=min(replicates, SUMMARY_TRAJECTORIES, 20_000_000 // years) if keep == "summaries" else replicates,
        keep_stages=keep == "stages",
        thresholds=tuple(thresholds) if keep == "summaries" else (),
    )


def _thresholds(side: str, values: Any) -> list[tuple[float, bool]]:
    values = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return [(checked_threshold(value), side == "high") for value in values]


def _initial_counts(initial: Any, model: MatrixModel, *, whole: bool) -> Array:
    if not hasattr(initial, "keys") and checks.array("initial", initial).ndim == 0:
        total = checks.number("initial", initial, 0, LARGEST_COUNT)
        counts = total * model.stable_structure if len(model.stages) > 1 else np.array([total])
        fractional = not total.is_integer()
    else:
        counts = matching.amounts("initial", initial, model.stages)
        fractional = bool((np.abs(counts - np.rint(counts)) > 1e-9).any())
    if whole and fractional:
        checks.warn(
            f"initial has fractions of individuals ({counts.sum():,.6g} in all), but demographic noise needs whole "
            "ones. Each replicate rounds them at random, keeping their means. To avoid this, give whole counts, or "
            "one whole total to be spread as the stable structure."
        )
    return counts


def _check_size(years: int, replicates: int, classes: int, keep: str, thresholds: int) -> None:
    if years > MOST_YEARS:
        raise ValueError(
            f"years is {years:,}, past the limit of {MOST_YEARS:,}. Use fewer; stochastic_growth gives the long run."
        )
    if replicates > MOST_REPLICATES:
        raise ValueError(
            f"replicates is {replicates:,}, past the limit of {MOST_REPLICATES:,} for one call. Make several with "
            'keep="summaries" and different seeds, and average their risks.'
        )
    each = {"summaries": 3 + thresholds, "totals": years + 1, "stages": (years + 1) * (classes + 1)}[keep]
    if replicates * each > MOST_NUMBERS_KEPT:
        remedy = "Time fewer thresholds" if keep == "summaries" else 'Pass keep="summaries"'
        raise ValueError(
            f"{replicates:,} replicates of {years:,} years would keep {replicates * each * 8 / 1e9:,.1f} GB, past the "
            f"limit of {MOST_NUMBERS_KEPT:,} numbers. {remedy}, or use {MOST_NUMBERS_KEPT // each:,} replicates."
        )


def check_work(plan: Plan, runs: int, executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ValueError(f"executor is {executor!r}. Give a concurrent.futures executor or a Dask Client.")
    each = runs * plan.years * len(plan.stages)
    if executor is None and plan.replicates * each > MOST_WORK:
        raise ValueError(
            f"Replicates × years × classes is {plan.replicates * each:,} in all, past the limit of {MOST_WORK:,} for "
            f"one process. Use at most {MOST_WORK // each:,} replicates, or spread the work with "
            "executor=concurrent.futures.ProcessPoolExecutor() or a Dask Client."
        )


def _blocks(plan: Plan, executor: Any) -> Iterator[Block]:
    """The blocks in order, so that sums over them round alike wherever they ran."""
    numbers = range(-(-plan.replicates // plan.block_size))
    if executor is None:
        yield from (run_block(plan, number) for number in numbers)
        return
    waiting: deque[Any] = deque()
    try:
        for number in numbers:
            waiting.append(executor.submit(run_block, plan, number))
            if len(waiting) >= 512:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if "pickle" not in str(error).lower():
            raise
        raise ValueError(
            f"The model cannot be sent to the executor's processes ({error}). Define its functions at the top level of "
            "a module, or use a Dask Client or a ThreadPoolExecutor, which can take any function."
        ) from None
    finally:
        for future in waiting:
            future.cancel()


def run_plan(plan: Plan, executor: Any, bar: Any) -> Projection:
    kept, ends = np.empty((plan.kept, plan.years + 1)), np.empty((3, plan.replicates))
    counts = np.empty((*kept.shape, len(plan.stages))) if plan.keep_stages else None
    passages = np.empty((len(plan.thresholds), plan.replicates), dtype=np.int32)
    sums, repairs, approximated = np.zeros(plan.years + 1), Counter[str](), 0
    for number, block in enumerate(_blocks(plan, executor)):
        start = number * plan.block_size
        rows = slice(start, start + plan.block_size)
        kept[rows], ends[:, rows] = block.totals, block.ends
        for row, passage in zip(passages, block.passages, strict=True):
            row[rows] = passage
        if counts is not None:
            counts[rows] = block.counts
        sums += block.sums
        repairs.update(block.repairs)
        approximated += block.approximated
        bar.update(block.ends.shape[1])
    notes: dict[str, object] = {}
    for kind, count in (+repairs).items():
        drawn = plan.replicates * (plan.years if kind.startswith("years") else 1)
        notes[kind] = f"{count:,} of {drawn:,} ({count / drawn:.1%})"
    if plan.fixed_sequence:
        notes["environment"] = "one run of years for all; risks hold for that run only"
    if approximated:
        notes["replicates past 2⁵³ in a class, where draws are normal"] = approximated
    if plan.kept < plan.replicates:
        notes["trajectories kept for quantile bands"] = plan.kept
    result = object.__new__(Projection)
    timed, counts = dict(zip(plan.thresholds, passages, strict=True)), None if counts is None else locked(counts)
    result._store(kept, ends, sums / plan.replicates, dict(repairs), _passages=timed, _notes=notes, _counts=counts)
    return result
