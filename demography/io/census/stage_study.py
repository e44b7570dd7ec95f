"""Matrices from records of individuals: each one's stage, its fate a year later, and its offspring."""

import math
from dataclasses import replace

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.by_group import merged
from demography.estimation.stages.census import Census
from demography.estimation.stages.matrix_checks import plausible_growth
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check, Notes, Refusal
from demography.io.census import reproduction
from demography.io.census.anonymous import given_recruits, sharing_by_stage
from demography.io.census.field_table import FieldTable, numbered
from demography.io.census.outcomes import accounts_of
from demography.io.census.record_checks import newcomer_checks, table_checks
from demography.io.census.reproduction import Output, Recruitment
from demography.io.census.stage_records import read_stages, stage_table
from demography.io.columns import Columns
from demography.io.formats.cells import is_number
from demography.io.formats.sheet import MOST_ROWS, Unreadable
from demography.io.matrices.block import check_count
from demography.io.options import Options
from demography.io.study import Individuals, Study
from demography.models.matrix import MatrixModel
from demography.names import counted, key, listed, natural_order

FEWEST_IN_A_YEAR = 10  # in each stage


def read_individuals(tables: list[tuple[str, Columns]], options: Options, notes: Notes) -> Study:
    """`tables` holds a name for each sheet, and its columns."""
    table = stage_table(tables, options)
    steps = read_stages(table, options, tables[0][0])
    checks.whole_number("The number of individuals", steps.count.sum(), 1, MOST_ROWS * 5)
    output = reproduction.read_output(table, steps.stages or ())
    years = options.kept(list(dict.fromkeys(steps.year)), notes)
    found = table_checks(table, steps, *output.sources)
    whole = Study({}, notes, None, transitions=steps, accounts=accounts_of(table, steps), options=options)
    if not (members := table.members(steps.group)):
        individuals, own = _population(table, steps, output, years, options, notes)
        return replace(whole, models=individuals.models, individuals=individuals, checks=(*found, *own))
    if counts := [name for name in ("recruits", "breeders") if getattr(options, name)]:
        raise Unreadable(f"{counts[0]} counts one population, but there are {len(members)}. Set keep_if to choose one.")
    groups, reasons = {}, {}
    for name, rows in members.items():
        own_notes, own_steps = Notes(), steps.take(rows)
        try:
            individuals, own = _population(table, own_steps, output, years, options, own_notes)
        except Refusal as error:
            reasons[name] = str(error)
            continue
        groups[name] = replace(whole, models=individuals.models, notes=own_notes, individuals=individuals)
        groups[name] = replace(groups[name], name=name, checks=own, transitions=own_steps)
        for note in own_notes:
            notes.add(f"In {name}: {note}", warn=note in own_notes.warnings)
    if not groups:
        raise Unreadable("In {}, as in every group, there is no matrix. {}".format(*next(iter(reasons.items()))))
    own_checks = {name: (*group.checks, Check("a matrix for each group", True, "")) for name, group in groups.items()}
    own_checks |= {name: (Check("a matrix for each group", False, reason),) for name, reason in reasons.items()}
    models = {f"{name} {year}": model for name, group in groups.items() for year, model in group.models.items()}
    return replace(whole, models=models, groups=groups, checks=(*found, *merged(own_checks)))


def _population(
    table: FieldTable, steps: Transitions, output: Output, kept_years: list[str], options: Options, notes: Notes
) -> tuple[Individuals, tuple[Check, ...]]:
    kept = np.isfinite(steps.survived) & (steps.count > 0) & np.isin(steps.year, kept_years)
    steps = _with_own_stages(table, steps, kept)
    stages, sources = steps.stages or (), output.sources
    years = list(dict.fromkeys(steps.year))
    if all(name.isdecimal() for name in years):  # records are often sorted by individual
        years.sort(key=int)
    year = numbered([*years, *steps.year])[len(years) :]
    check_count(table.sheet.title, len(stages), len(years))
    values = reproduction.filled(output, steps, notes)
    if sharing := sharing_by_stage(steps, kept, sources, options):
        sources, values = [sharing.source], sharing.effort[:, None]
    shares = reproduction.destinations(steps, sources, options, notes)
    entry, step = int(shares[0].argmax()), math.ceil(options.interval)
    if options.recruits:
        recruitment = given_recruits(steps, kept, years, year, values, options, notes)
        options = replace(options, recruitment="yearly") if options.has_yearly_recruits else options
    else:
        recruitment = Recruitment.counted(steps, years, year, values.sum(axis=1), entry, step)
    found: tuple[Check, ...] = ()
    rate = options.recruits_per_offspring or 1
    is_effort = bool(output.is_effort or sharing or options.recruits)
    rates, is_estimated = np.full(len(years), rate), is_effort and not options.recruits_per_offspring
    if is_estimated:
        rate, rates = recruitment.per_unit(sources[0], options, notes)
        found = recruitment.evenness(sources[0]) if options.recruitment == "pooled" and not options.recruits else ()
    elif sources and options.recruits_per_offspring:
        notes.add(f"Each unit of {listed(sources)} gives {rate:g} recruits, as recruits_per_offspring says.")
    elif sources:
        notes.add(
            f"{listed(sources)} was read as the recruits that each individual left alive at the next census. If it "
            "counts both sexes, or young that may die before then, set recruits_per_offspring."
        )
        if steps.having(Outcome.RECRUIT).any() or not (len(sources) > 1 or reproduction.OFFSPRING.matches(sources)):
            found = recruitment.agreement(sources[0])
    if options.recruitment == "yearly" and not is_estimated:
        notes.add("recruitment had no effect, as no ratio of recruits to fruits or the like is estimated.", warn=True)
    if not values[kept].any():
        notes.add(
            "The records show no reproduction, so the matrices hold survival alone, and their λ is not the "
            "population's growth rate. Add a column named offspring, or set offspring_column.",
            warn=True,
        )

    rows, fate, count = _fates(steps, kept)
    stage, values = steps.state[rows].astype(int), values[rows]
    present, year = np.unique(year[rows], return_inverse=True)
    size, years = len(stages), [years[at] for at in present]
    moves, effort = np.zeros((len(years), size + 1, size)), np.zeros((len(years), size, values.shape[1]))
    np.add.at(moves, (year, fate, stage), count)
    np.add.at(effort, (year, stage), values * count[:, None])
    order = _life_order(stages, moves.sum(axis=0), shares.sum(axis=0))
    names, sizes = [stages[at] for at in order], np.rint(moves.sum(axis=1)).astype(int)
    if gaps := [f"{stages[at]} in {years[when]}" for when, at in np.argwhere(sizes == 0)]:
        notes.add(
            f"Nobody started in a stage in {counted(len(gaps), 'case')}: {listed(gaps)}. Its rates there are those of "
            "all years together, so the years vary less than they really did.",
            warn=True,
        )
    is_dead_end = ~moves[:, :size].any(axis=(0, 1)) & ~effort.any(axis=(0, 2)) & moves[:, :size].any(axis=(0, 2))
    if "fate" not in table and (ends := np.flatnonzero(is_dead_end).tolist()):
        notes.add(
            f"Nobody in {listed([stages[at] for at in ends])} survives or breeds. If that marks death, set dead to it.",
            warn=True,
        )
    survival, fecundity = (
        np.where(sizes[:, None] > 0, tally / np.maximum(sizes[:, None], 1), tally.sum(axis=0) / sizes.sum(axis=0))
        for tally in (moves[:, :size], (effort @ shares).swapaxes(1, 2))
    )
    grid = np.ix_(order, order)
    models = {
        name: MatrixModel(survival=lived[grid], fecundity=own_rate * born[grid], stages=names)
        for name, lived, born, own_rate in zip(years, survival, fecundity, rates[present], strict=True)
    }
    # An estimated number of recruits for each fruit has sampling error of its own, which the anonymous form carries.
    entering = {stages[at]: values @ (shares[:, at] * rate) for at in np.flatnonzero(shares.any(axis=0))}
    totals = {name: own @ count for name, own in entering.items()}
    form = {"recruits": totals, "effort": values[:, 0]} if is_estimated else {"offspring": entering}
    if sharing:
        form = {"recruits": totals, **sharing.form}
    labels = np.array([*stages, "dead"], dtype=object)
    census = Census(labels[stage], labels[fate], stages=names, count=count, sampling=options.sampling, **form)
    spread = _variance_within_years(values.sum(axis=1) * rates[present][year], year, stage, count)[order]
    if is_estimated and options.recruitment == "yearly":  # then each year's number of recruits is chance too
        spread += census.model.fecundity.sum(axis=0)
    individuals = Individuals(models, sizes[:, order], census, spread)
    if values.any() and not options.seasons:
        found += (plausible_growth({"": individuals.census.model}, options.interval),)
    if not options.recruit_if:
        by_stage = effort.sum(axis=(0, 2))
        found += newcomer_checks(steps, breeding=by_stage / sizes.sum(axis=0) > by_stage.sum() / sizes.sum())
    return individuals, (*_sample_checks(individuals), *found)


def _variance_within_years(values: Array, year: Array, stage: Array, count: Array) -> Array:
    """By stage, the variance among individuals about their own year's mean."""
    sizes, sums = np.zeros((2, year.max() + 1, stage.max() + 1))
    np.add.at(sizes, (year, stage), count)
    np.add.at(sums, (year, stage), values * count)
    departures = values - (sums / np.maximum(sizes, 1e-300))[year, stage]
    return np.bincount(stage, count * departures**2) / np.maximum(np.maximum(sizes - 1, 0).sum(axis=0), 1)


def _with_own_stages(table: FieldTable, steps: Transitions, kept: Array) -> Transitions:
    """Without the stages that this population never has. Any other needs individuals that start in it."""
    stages = steps.stages or ()
    is_used = kept | steps.having(Outcome.RECRUIT)
    unstarted = is_used & np.isfinite(steps.next_state) & ~np.isin(steps.next_state, steps.state[kept])
    if not kept.any():
        raise Unreadable(f"{table.sheet.title}: no individual has a known fate. Check keep_if, leave_out and dead.")
    if unstarted.any():
        first = int(unstarted.argmax())
        place = table.records.where(steps.record[first], table.headings.get("fate", table["stage"]))
        stage = stages[int(steps.next_state[first])]
        raise Unreadable(
            f"{place} leads to a stage whose rates are unknown: no individual of known fate starts in {stage!r}. Check "
            f"the spelling of {listed(list(stages))}, or merge it with another stage. If it marks death, set dead to "
            "it; if it means not found, set keep_if to leave those rows out."
        )
    own = np.unique(steps.state[kept]).astype(int)
    positions = np.full(len(stages) + 1, np.nan)
    positions[own] = range(len(own))
    state, next_state = (positions[np.nan_to_num(each, nan=-1).astype(int)] for each in (steps.state, steps.next_state))
    return replace(steps, state=state, next_state=next_state, stages=tuple(stages[at] for at in own))


def _fates(steps: Transitions, kept: Array) -> tuple[Array, Array, Array]:
    """A transition, a fate and a number of individuals. Death is one past the last stage.

    One that lived but was not seen is shared among the stages, as the survivors from its own stage were.
    """
    size = len(steps.stages or ())
    seen = kept & np.isfinite(steps.next_state)
    moves = np.zeros((size, size))
    np.add.at(moves, (steps.state[seen].astype(int), steps.next_state[seen].astype(int)), steps.count[seen])
    moves += np.diag(moves.sum(axis=1) == 0)
    dead, unseen = np.flatnonzero(kept & (steps.survived < 1)), np.flatnonzero(kept & ~seen & (steps.survived > 0))
    chances = (moves / moves.sum(axis=1, keepdims=True))[steps.state[unseen].astype(int)]
    which, to = np.nonzero(chances)
    rows = np.r_[np.flatnonzero(seen), dead, unseen[which]]
    shares = np.r_[np.ones(seen.sum()), 1 - steps.survived[dead], steps.survived[unseen[which]] * chances[which, to]]
    return rows, np.r_[steps.next_state[seen].astype(int), np.full(len(dead), size), to], shares * steps.count[rows]


def _sample_checks(individuals: Individuals) -> tuple[Check, ...]:
    if len(individuals.models) == 1:
        return ()
    fewest = individuals.sample_sizes.min(axis=1)
    thin = [name for name, size in zip(individuals.models, fewest, strict=True) if size < FEWEST_IN_A_YEAR]
    message = f"Every stage has at least {FEWEST_IN_A_YEAR} individuals in every year."
    if thin:
        message = (
            f"Some stage has fewer than {FEWEST_IN_A_YEAR} individuals in {listed(thin, 20, quoted=False)}. Those "
            "rates are mostly chance, yet each matrix counts as a full year in λs and in the risk with varying "
            "years. To drop a year, set leave_out."
        )
    return (Check("individuals in each year", not thin, message),)


def _life_order(stages: tuple[str, ...], moves: Array, entering: Array) -> list[int]:
    """Numbered stages by their numbers, and others by the mean age of reaching them, whatever the order of the rows."""
    if reproduction.are_numbered(stages) and not any("." in stage and is_number(stage) for stage in stages):
        return sorted(range(len(stages)), key=lambda index: natural_order(stages[index]))
    survival = 0.99 * moves[:-1] / moves.sum(axis=0)  # a little death, so that every age is finite
    times = np.linalg.inv(np.eye(len(stages)) - survival)
    lived = times @ entering
    age = np.divide(times @ lived, lived, out=np.full(len(stages), np.inf), where=lived > 1e-12)
    age -= (times @ times).diagonal() / times.diagonal()  # the mean wait since first reaching the stage
    return sorted(
        range(len(stages)), key=lambda at: (entering[at] < entering.max(), round(age[at], 9), key(stages[at]))
    )
