"""Matrices from records of individuals: each one's stage, its fate a year later, and its offspring."""

from collections import Counter

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.census import Census
from demography.io import vocabulary as words
from demography.io.block import check_count
from demography.io.columns import Columns, Role, thing_counted
from demography.io.fates import DEAD, NEW, UNKNOWN, Fates
from demography.io.files import natural_order
from demography.io.options import Options
from demography.io.sheet import MOST_ROWS, Notes, Unreadable, counted, is_number, key, listed
from demography.io.study import Individuals
from demography.models.matrix import MatrixModel

OFFSPRING = Role("offspring", words.OFFSPRING, thing_counted, ranked=False)
EFFORT = Role(
    "offspring", (*words.EFFORT, *(word.removesuffix("s") for word in words.EFFORT)), thing_counted, ranked=False
)


def read_individuals(tables: list[tuple[str, Columns]], options: Options, notes: Notes) -> Individuals:
    """`tables` holds a name for each sheet, and its columns, among which the stage and the fate have been found."""
    fates = Fates(tables, options)
    kept = (fates.stage >= 0) & (fates.fate != UNKNOWN) & (fates.count > 0)
    kept &= np.isin(fates.years, options.kept(fates.years, notes))[fates.year]
    checks.whole_number("The number of individuals", fates.count.sum(), 1, MOST_ROWS * 5)
    unstarted = np.setdiff1d(range(len(fates.stages)), fates.stage[kept]).tolist()
    if unstarted:
        raise Unreadable(
            f"{fates.mention(unstarted[0])}: no individual of known fate starts in {fates.stages[unstarted[0]]!r}, so "
            f"its rates are unknown. Check the spelling of {listed(fates.stages)}, or merge it with another stage. If "
            "it marks death, set dead to it; if it means not found, leave those fates blank."
        )
    sources, is_effort = _offspring_columns(fates)
    size = len(fates.stages)
    outputs = np.column_stack([_output(fates, name, kept, notes) for name in sources] or [np.zeros(len(kept))])
    shares = _destinations(fates, sources, options, notes)
    if sources and (is_effort or options.recruits_per_offspring):
        rate = options.recruits_per_offspring or _recruits_per_unit(fates, outputs[:, 0], shares[0], sources[0], notes)
        shares = shares * rate
        if options.recruits_per_offspring:
            notes.add(f"Each unit of {listed(sources)} gives {rate:g} recruits, as recruits_per_offspring says.")
    elif sources:
        notes.add(
            f"{listed(sources)} was read as the recruits that each individual left alive at the next census. If it "
            "counts both sexes, or young that may die before then, set recruits_per_offspring."
        )
    if not outputs[kept].any():
        notes.add(
            "The records show no reproduction, so the matrices hold survival alone, and their λ is not the "
            "population's growth rate. Add a column named offspring, or set offspring_column.",
            warn=True,
        )
    rows = np.repeat(np.flatnonzero(kept), fates.count[kept].astype(int))
    stage, fate, output = fates.stage[rows], np.where(fates.fate[rows] == DEAD, size, fates.fate[rows]), outputs[rows]
    present, year = np.unique(fates.year[rows], return_inverse=True)
    years = [fates.years[index] for index in present]
    check_count(tables[0][1].sheet.title, size, len(years))
    moves, births = np.zeros((len(years), size + 1, size)), np.zeros((len(years), size, outputs.shape[1]))
    np.add.at(moves, (year, fate, stage), 1)
    np.add.at(births, (year, stage), output)
    births = (births @ shares).swapaxes(1, 2)
    order = _life_order(fates.stages, moves.sum(axis=0), shares.sum(axis=0))
    stages = [fates.stages[index] for index in order]
    sizes = moves.sum(axis=1)
    if gaps := [f"{fates.stages[at]} in {years[when]}" for when, at in np.argwhere(sizes == 0)]:
        notes.add(
            f"Nobody started in a stage in {counted(len(gaps), 'case')}: {listed(gaps)}. Its rates there are those of "
            "all years together, so the years vary less than they really did.",
            warn=True,
        )
    survival, fecundity = (
        np.where(sizes[:, None] > 0, tally / np.maximum(sizes[:, None], 1), tally.sum(axis=0) / sizes.sum(axis=0))
        for tally in (moves[:, :size], births)
    )
    grid = np.ix_(order, order)
    models = {
        name: MatrixModel(survival=survival[index][grid], fecundity=fecundity[index][grid], stages=stages)
        for index, name in enumerate(years)
    }
    # An estimated number of recruits for each fruit has sampling error of its own, which the anonymous form carries.
    entering = {fates.stages[at]: output @ shares[:, at] for at in np.flatnonzero(shares.any(axis=0))}
    totals = {name: values.sum() for name, values in entering.items()}
    estimated = is_effort and not options.recruits_per_offspring
    form = {"recruits": totals, "effort": output[:, 0]} if estimated else {"offspring": entering}
    labels = np.array([*fates.stages, "dead"], dtype=object)
    return Individuals(models, sizes[:, order].astype(int), Census(labels[stage], labels[fate], stages=stages, **form))


def _stage_named(name: str, stages: list[str]) -> int | None:
    """The stage that a column is named after, in the singular or the plural."""
    keys = [words.stage_key(stage).removesuffix("s") for stage in stages]
    own = words.stage_key(name).removesuffix("s")
    return keys.index(own) if own in keys else None


def _is_effort(name: str) -> bool:
    return bool(EFFORT.matches([name]))


def _offspring_columns(fates: Fates) -> tuple[list[str], bool]:
    """The columns that hold reproduction, and whether they count fruits or the like rather than recruits."""
    columns = fates.tables[0]
    headings = columns.records.columns
    # "flowers" beside a stage called "flower" counts blooms, not recruits into that stage.
    by_stage = [name for name in headings if _stage_named(name, fates.stages) is not None]
    by_stage = [name for name in by_stage if not _is_effort(name) or words.NEWBORN.search(key(name))]
    if by_stage and "offspring" not in columns.named and set(OFFSPRING.matches(headings)) <= set(by_stage):
        sources = by_stage
    else:
        source = columns.find(OFFSPRING) or columns.find(EFFORT)
        sources = [source] if source else []
    if unused := columns.unused(*sources):
        columns.sheet.note(f"the columns {listed(unused)} were not used: all individuals are one population.")
        _doubt_tallies(columns, [*columns.headings.values(), *sources], unused)
    return sources, bool(sources) and _is_effort(sources[0]) and sources[0] not in by_stage


def _doubt_tallies(columns: Columns, used: list[str], unused: list[str]) -> None:
    """Records of individuals repeat one another. Where none does, each row may be a tally under another heading."""
    records = columns.records
    if "count" in columns or not records.all_differ(used):
        return
    for name in unused:
        cells = records.cells(name)
        if all(map(str.isdecimal, cells)) and len(set(cells)) > 1 and cells != list(map(str, range(1, len(cells) + 1))):
            columns.sheet.note(
                f"each row was taken as one individual, but no two are alike. If {name!r} is a number of individuals, "
                "rename it count.",
                warn=True,
            )


def _output(fates: Fates, name: str, kept: Array, notes: Notes) -> Array:
    """A column of reproduction, with its blanks filled."""
    values = np.concatenate([columns.counts(name) for columns in fates.tables])
    blank, dead = np.isnan(values), fates.fate == DEAD
    # Where zeros are never written, or never for the dead, a blank is a zero. Elsewhere it is a missed count.
    zero = blank if not (values == 0).any() else blank & dead if blank[dead].all() else np.zeros_like(blank)
    values[zero] = 0
    missed = 0
    for stage in range(len(fates.stages)):
        members = fates.stage == stage
        known = values[members & ~np.isnan(values)]
        mean = known.mean() if len(known) else 0
        missed += int((members & kept & np.isnan(values)).sum()) if mean else 0
        values[members & np.isnan(values)] = mean
    if zeros := int((blank & kept).sum()) - missed:
        notes.add(f"{counted(zeros, 'blank')} in {name!r} counted as no offspring.")
    if missed:
        notes.add(f"{counted(missed, 'blank')} in {name!r} took the mean of the stage. Write 0 for none.", warn=True)
    return np.nan_to_num(values)


def _destinations(fates: Fates, sources: list[str], options: Options, notes: Notes) -> Array:
    """For each column of reproduction, the share of its recruits that enters each stage."""
    stages, unit = fates.stages, np.eye(len(fates.stages))
    if options.recruit_stage:
        chosen = _stage_named(options.recruit_stage, stages)
        if chosen is None or len(sources) > 1:
            cause = "is not a stage" if chosen is None else "cannot apply to several columns: set offspring_column too"
            raise Unreadable(
                f"recruit_stage {options.recruit_stage!r} {cause}. {checks.suggest(options.recruit_stage, stages)}"
            )
        return unit[[chosen]]
    named = [_stage_named(name, stages) for name in sources if words.NEWBORN.search(key(name)) or not _is_effort(name)]
    if named and None not in named:
        notes.add(f"The recruits in {listed(sources)} enter the stage of that name.")
        return unit[np.array(named)]
    new = (fates.stage == NEW) & (fates.fate >= 0)
    if new.any():
        notes.add(f"Recruits enter the stages as the {fates.count[new].sum():,.0f} with no first stage did.")
        return np.bincount(fates.fate[new], fates.count[new], len(stages))[None] / fates.count[new].sum()
    moved = (fates.stage >= 0) & (fates.fate >= 0) & (fates.fate != fates.stage)
    unreached = np.setdiff1d(range(len(stages)), fates.fate[moved]).tolist()
    young = [index for index, stage in enumerate(stages) if words.NEWBORN.search(key(stage))]
    clues = {
        "the lowest": [stages.index(min(stages, key=natural_order))] if _are_numbered(stages) else [],
        "the only one that no other stage leads to": unreached,
        "going by its name": [index for index in young if index in unreached] or young,
        "the smallest": [index for index, stage in enumerate(stages) if key(stage) == "small" and not young],
    }
    for reason, candidates in clues.items():
        if len(candidates) == 1:
            if sources:
                notes.add(f"Recruits enter the stage {stages[candidates[0]]!r}, {reason}. If not, set recruit_stage.")
            return unit[candidates]
    if not sources:
        return unit[:1]
    raise Unreadable(
        f"{fates.tables[0].sheet.title} does not show which stage recruits enter. Set recruit_stage to one of "
        f"{listed(stages)}."
    )


def _are_numbered(stages: list[str]) -> bool:
    """Whether the names are one pattern with a number in it, as 1, 2, 3+ or age0, age1."""
    parts = [natural_order(stage) for stage in stages]
    return all(len(part) > 1 for part in parts) and len({part[0] for part in parts}) == 1


def _recruits_per_unit(fates: Fates, effort: Array, shares: Array, name: str, notes: Notes) -> float:
    """The newcomers of each year, over the fruits (or the like) of the year before, for all years together."""
    standing, new = fates.stage >= 0, (fates.stage == NEW) & (fates.fate >= 0)
    effort = np.bincount(fates.year[standing], (effort * fates.count)[standing], len(fates.years))
    if new.any():
        followed = np.unique(fates.year[standing & (fates.fate != UNKNOWN)])
        recruits, total = fates.count[new].sum(), effort[followed].sum()
    else:
        stage, numbered = shares.argmax(), {int(year): at for at, year in enumerate(fates.years) if year.isdecimal()}
        present, stayed = Counter[int](), Counter[int]()
        for tally, chosen in ((present, fates.stage == stage), (stayed, fates.fate == stage)):
            tally.update(dict(enumerate(np.bincount(fates.year[chosen], fates.count[chosen]))))
        pairs = [(at, numbered[year + 1]) for year, at in numbered.items() if year + 1 in numbered]
        recruits = sum(max(present[later] - stayed[at], 0) for at, later in pairs)
        total = sum(effort[at] for at, _ in pairs)
    if not recruits or not total:
        raise Unreadable(
            f"{fates.tables[0].sheet.title}: {name!r} does not count recruits, and the records do not show how many "
            "recruits followed. Set recruits_per_offspring to the number that each gives by the next census."
        )
    notes.add(
        f"{name!r} does not count recruits. In all, {total:,.0f} were followed by {recruits:,.0f} new individuals a "
        f"year later, so each is taken to give {recruits / total:.4g} recruits, in every year. That assumes that the "
        "same plots were searched each year, with no seed bank or immigration. To use another number, set "
        "recruits_per_offspring.",
        warn=True,
    )
    return float(recruits / total)


def _life_order(stages: list[str], moves: Array, entering: Array) -> list[int]:
    """Numbered stages by their numbers, and others by the mean age of reaching them, whatever the order of the rows."""
    if _are_numbered(stages) and not any("." in stage and is_number(stage) for stage in stages):
        return sorted(range(len(stages)), key=lambda index: natural_order(stages[index]))
    survival = 0.99 * moves[:-1] / moves.sum(axis=0)  # a little death, so that every age is finite
    times = np.linalg.inv(np.eye(len(stages)) - survival)
    lived = times @ entering
    age = np.divide(times @ lived, lived, out=np.full(len(stages), np.inf), where=lived > 1e-12)
    age -= (times @ times).diagonal() / times.diagonal()  # the mean wait since first reaching the stage
    return sorted(range(len(stages)), key=lambda at: (at != entering.argmax(), round(age[at], 9), key(stages[at])))
