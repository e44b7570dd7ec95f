"""Records of individuals by stage: from their tables to transitions, and on to a matrix for each group and year.

Their reproduction gives as many recruits, and in such stages, as the user has declared or the records show.
"""

import difflib
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.comparison import merged
from demography.estimation.missed import recapture_checks, young_checks
from demography.estimation.stages.matrix_checks import plausible_growth
from demography.estimation.stages.recruit_ratio import Recruitment, claims_on_recruits, output_of_transitions
from demography.estimation.stages.tally import Fertility, Individuals, Tally, sample_checks, with_own_stages
from demography.estimation.transition_checks import newcomer_checks
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check, Notes, Refusal
from demography.io.by_name import is_named, numbers_by_name, plain_number
from demography.io.census.field_table import FieldTable, group_members
from demography.io.census.outcomes import accounts_of, read_transitions
from demography.io.census.record_checks import table_checks
from demography.io.formats.cells import Date
from demography.io.formats.sheet import MOST_ROWS, Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.columns import (
    likely_recruit_stage,
    reproduction_columns,
    stage_named,
    stage_of_column,
)
from demography.io.guess.matrix_names import Groups, doubt_names, groups_from_names, note_groups
from demography.io.matrices.block import check_count
from demography.io.options import Options
from demography.io.study import Study
from demography.io.table.columns_by_year import yearly_headings, yearly_pattern
from demography.io.table.from_sheet import read_table
from demography.io.table.roles import FIRST_STAGE, INDIVIDUALS, NEXT_STAGE, OFFSPRING, SURVIVED, YEAR, heading_key
from demography.io.table.table import Table
from demography.names import counted, key, listed, numbered

SHEET = "sheet"  # the heading of a column that holds the name of each record's sheet


class Output(NamedTuple):
    """The columns of reproduction, by heading. With `is_effort`, they count fruits or the like, and not recruits."""

    columns: dict[str, Array]
    is_effort: bool


def read_individuals(tables: list[tuple[str, Table]], options: Options, notes: Notes) -> Study:
    """The study in some `tables`, each with the name of its sheet or file."""
    table = _stage_table(tables, options)
    steps = _read_stages(table, options, tables[0][0])
    checks.whole_number("The number of individuals", steps.count.sum(), 1, MOST_ROWS * 5)
    output = _read_output(table, steps.stages or ())
    years = options.kept(list(dict.fromkeys(steps.year)), notes)
    found = table_checks(table, steps, *output.columns)
    if options.are_recruits_given:  # then λ does not rest on the newcomers that were recorded
        found = tuple(check for check in found if check.name != "recruits recorded")
    whole = Study({}, notes, None, transitions=steps, accounts=accounts_of(table, steps), options=options)
    if not (members := group_members(steps.group)):
        individuals, own = _population(table, steps, output, years, options, notes)
        return replace(whole, models=individuals.models, individuals=individuals, checks=(*found, *own))
    if counts := [name for name in ("recruits", "breeders") if getattr(options, name)]:
        text = f"{counts[0]} counts one population, but there are {len(members)}. Set keep_if to choose one."
        raise Refusal("several populations", text, parameters=["keep_if"])
    groups, refusals = {}, {}
    for name, rows in members.items():
        own_notes, own_steps = Notes(), steps.take(rows)
        try:
            individuals, own = _population(table, own_steps, output, years, options, own_notes)
        except Refusal as refusal:
            refusals[name] = refusal
            continue
        groups[name] = replace(whole, models=individuals.models, notes=own_notes, individuals=individuals)
        groups[name] = replace(groups[name], name=name, checks=(*own_notes.checks, *own), transitions=own_steps)
        notes.keep(own_notes.in_group(name))
    if not groups:
        name, first = next(iter(refusals.items()))
        raise Refusal(first.name, f"In {name}, as in every group, there is no matrix. {first}", None, first.parameters)
    own_checks = {name: (*group.checks, Check("a matrix for each group", True, "")) for name, group in groups.items()}
    for name, each in refusals.items():
        own_checks[name] = (Check("a matrix for each group", False, str(each), parameters=each.parameters),)
    models = {f"{name} {year}": model for name, group in groups.items() for year, model in group.models.items()}
    return replace(whole, models=models, groups=groups, checks=(*found, *merged(own_checks)))


def _population(
    table: FieldTable, steps: Transitions, output: Output, kept_years: list[str], options: Options, notes: Notes
) -> tuple[Individuals, tuple[Check, ...]]:
    """The matrices of one population, and their checks."""
    kept = np.isfinite(steps.survived) & (steps.count > 0) & np.isin(steps.year, kept_years)
    _require_rates(table, steps, kept)
    steps = with_own_stages(steps, kept)
    years = list(dict.fromkeys(steps.year))
    if all(name.isdecimal() for name in years):  # records are often sorted by individual
        years.sort(key=int)
    year = numbered([*years, *steps.year])[len(years) :]
    check_count(table.sheet.title, len(steps.stages or ()), len(years))
    fertility, found = _fertility_of(steps, kept, years, year, output, options, notes)
    if not fertility.output[kept].any():
        text = (
            "The records show no reproduction, so the matrices hold survival alone, and their λ is not the "
            "population's growth rate. Set offspring_column to each individual's young, fruits or the like."
        )
        notes.note("no reproduction", text, "offspring_column", warn=True)
    tally = Tally(steps, kept, years, year, fertility)
    individuals = tally.individuals(options.sampling, notes)
    if "fate" not in table and tally.dead_ends and not options.dead:
        text = (
            f"Nobody in {listed(tally.dead_ends)} survives or breeds, yet they count as alive in lifespans and the "
            "risk. If that marks death, set dead to it; if not, set dead to 'blank'."
        )
        notes.fail("stage may mark death", text, "dead")
    if tally.effort.any() and not options.seasons:
        found += (plausible_growth({"": individuals.census.model}, options.interval),)
    if not options.recruit_if and not (options.are_recruits_given and options.recruit_stage):
        found += newcomer_checks(steps, tally.breeding)
    if fertility.parents is not None:
        found += young_checks(steps, options.recruits_missed, are_marked=bool(options.recruit_if))
    return individuals, (*sample_checks(individuals), *recapture_checks(steps), *found)


def _require_rates(table: FieldTable, steps: Transitions, kept: Array) -> None:
    """Refuse a stage that individuals enter, but in which none of known fate starts."""
    if not kept.any():
        text = "no individual has a known fate. Check keep_if, leave_out and dead."
        raise table.sheet.place.refusal("no known fate", text, "keep_if", "leave_out", "dead")
    is_used = kept | steps.having(Outcome.RECRUIT)
    unstarted = is_used & np.isfinite(steps.next_state) & ~np.isin(steps.next_state, steps.state[kept])
    if not unstarted.any():
        return
    stages, heading = steps.stages or (), table.roles.get("fate", table["stage"])
    ends = [stages[int(stage)] for stage in dict.fromkeys(steps.next_state[unstarted])]
    others = [stage for stage in stages if stage not in ends]
    remedies = {"dead": "If that marks death, set dead to it."}
    if len(ends) > 1:
        remedies = {"dead_if": f"If those mark death, set dead_if to '{heading} = {'|'.join(ends[:8])}'."}
    if "fate" in table:  # in a census, to leave out such rows would be to leave out deaths
        remedies["keep_if"] = f"For unknown fates, set keep_if to '{heading} != {'|'.join(ends[:8])}'."
    remedies[""] = f"A stage that is misspelt or rare must be merged, in the file, with one of {listed(others)}."
    if "fate" in table and _is_another_classing(table, ""):
        text = f"If {heading!r} is not the next stage, set fate_column; or id_column, for a row at each census."
        remedies = {"fate_column": text, **remedies}
    elif difflib.get_close_matches(ends[0], others, cutoff=0.75):
        remedies = {"": remedies[""], **remedies}
    text = f"no individual of known fate starts in {listed(ends)}, so the rates there are unknown. "
    place = table.where(steps.record[unstarted.argmax()], heading)
    raise place.refusal("stage with no rates", text + " ".join(remedies.values()), *filter(None, remedies))


def census_table(sheet: Sheet, options: Options) -> Table:
    """The table on a sheet of individuals that have tags, or columns for each year. It must have what is declared."""
    table = read_table(sheet, options.columns)
    for name in options.id_column:
        table.heading(name, "id_column")
    if pattern := yearly_pattern(table.headings, FIRST_STAGE, options.stage_column, is_wide=not options.id_column):
        yearly_headings(table, pattern, FIRST_STAGE)
    else:
        table.find(FIRST_STAGE)
        table.find(NEXT_STAGE)
        table.require({("stage",): "For a column in each year, write it as stage{year}."})
    return table


def _is_another_classing(table: Table, dead: str) -> bool:
    """Whether most labels in the column of fates are not stages. One alone may be a word for death, or misspelt."""
    stages, fates = ({*map(words.stage_key, set(table.text(table[role])))} for role in ("stage", "fate"))
    living = fates - {"", *words.DEAD, *words.UNSEEN, words.stage_key(dead)}
    return len(living - stages) > max(1, len(living) / 2)


def _stage_table(tables: list[tuple[str, Table]], options: Options) -> FieldTable:
    """One table from `tables`, each with the name of its sheet. Where they have no years, the names are the years."""
    whole = first = tables[0][1]
    if len(tables) > 1:
        groups = _groups_of_sheets(tables, options)
        whole = _stacked(tables, groups)
        if groups:
            options = replace(options, group_column=(SHEET,))
    whole.declared |= {role: first[role] for role in ("stage", "fate") if role in first}
    table = FieldTable(whole, FIRST_STAGE, options)
    for role in (FIRST_STAGE, NEXT_STAGE, YEAR, SURVIVED, INDIVIDUALS):
        if role is not NEXT_STAGE or not table.is_wide:
            table.find(role)
    is_guessed = "stage" in table and "fate" in table and not options.fate_column
    if options.id_column and is_guessed and _is_another_classing(table, options.dead):
        text = f"{table.roles.pop('fate')!r} was not taken for the next stage, as its labels are not the stages."
        table.sheet.note("not the fate", text, "fate_column")
    needs = {
        ("stage",): "For a column in each year, write it as stage{year}.",
        ("year", "fate"): "If the stage a year later is in the same row, set fate_column instead.",
    }
    table.require(needs, "fate_column")
    table.require_apart("stage", "fate", "year")
    return table


def _groups_of_sheets(tables: list[tuple[str, Table]], options: Options) -> Groups:
    """The groups that the names of sheets or files show, as in "Fen 2001"."""
    names, first = [name for name, _ in tables], tables[0][1]
    is_by_name = options.groups_by_name and not first.has("name")
    if options.group_column and not is_by_name:
        return {}
    groups = groups_from_names(names, declared=is_by_name)
    if groups and not is_by_name:
        note_groups(list(groups), first.sheet.notes, warn=True)
    elif not groups and not options.are_years and "stage" in first and not first.find(YEAR):
        doubt_names(names, first.sheet.notes)
    return groups


def _stacked(tables: list[tuple[str, Table]], groups: Groups) -> Table:
    """The tables one below another, with one heading for each column however the sheets spell it."""
    by_role: dict[str, str] = {}  # each role's heading, as the first sheet that has it spells it
    for _, table in tables:
        for role in (YEAR, SURVIVED, INDIVIDUALS):
            table.find(role)
        by_role = table.roles | by_role
    # Either the sheets' names are the years, or they may be sites.
    are_years = "stage" in by_role and "year" not in by_role
    if are_years:
        by_role["year"] = "year"
    has_sheet_column = (groups or not are_years) and not tables[0][1].has(SHEET)
    split = {name: (group, year) for group, own in groups.items() for year, name in own.items()}
    spellings: dict[str, str] = {}
    parts = []
    for name, table in tables:
        group, year = split.get(name, (name, name))
        headings = {by_role[role]: heading for role, heading in table.roles.items()}
        for heading in table.unused():
            usual = spellings.setdefault(heading_key(heading), heading)
            headings.setdefault(heading if usual in table.headings else usual, heading)
        defaults = {"year": year or name, "survived": "", "count": "1"}
        constants = {by_role[role]: value for role, value in defaults.items() if role in by_role and role not in table}
        parts.append(table.select(headings, constants | ({SHEET: group} if has_sheet_column else {})))
    return Table.stacked(parts)


def _read_stages(table: FieldTable, options: Options, name: str) -> Transitions:
    """The transitions in a table of stages. `name` stands for the year, if the table has none."""
    is_paired, sheet = "fate" in table, table.sheet
    years = table.filled_down(table["year"], needed=is_paired) if "year" in table else [name] * len(table)
    absent_died = key(options.dead) == "blank" if options.dead else None
    states = _StageReader(table, options.dead)
    transitions = read_transitions(table, states, years, count=_counts(table), absent_died=absent_died)
    if not states.stages:
        text = f"the table has no living stage. Check the column {table['stage']!r}."
        raise sheet.place.refusal("no living stage", text, "stage_column")
    how = f"the fate in {table['fate']!r}" if is_paired else "each individual followed from census to census"
    by_year = f", by {table['year']!r}" if "year" in table else ""
    text = f"read as {counted(len(table), 'record')}, with the stage in {table['stage']!r} and {how}{by_year}."
    sheet.note("read as records", text, "layout")
    vanished, lost, unfollowed = (
        table.marked(transitions.record[transitions.having(outcome)])
        for outcome in (Outcome.VANISHED, Outcome.LOST, Outcome.UNFOLLOWED)
    )
    if is_paired and vanished.any() and not (options.dead or options.dead_if or transitions.having(Outcome.DIED).any()):
        text = (
            "the fate is blank, and nobody is marked dead. If blanks are deaths, set dead to 'blank'. If they are "
            "unknown fates, set dead to 'dead'."
        )
        raise table.where(vanished, table["fate"]).refusal("blank fates", text, "dead")
    if vanished.any():
        sheet.note("blank fates", f"{counted(int(vanished.sum()), 'blank fate')} counted as deaths.", "dead")
    dropped = {"whose fate is unknown; if those died, set dead to 'blank'": lost}
    if is_paired:
        dropped["from a last census, or before a missed visit"] = unfollowed
        dropped["with no living stage at either census"] = table.used & ~table.marked(transitions.record)
    for reason, rows in dropped.items():
        if rows.any():
            text = f"left out {counted(int(rows.sum()), 'record')} ({table.rows_named(rows)}) {reason}."
            sheet.note("records left out", text, *(["dead"] if rows is lost else []), warn=True)
    return transitions


class _StageReader:
    """The `StateReader` for stages, which numbers them as they appear. `dead` is the user's own word for death."""

    first, second = "stage", "fate"

    def __init__(self, table: FieldTable, dead: str) -> None:
        self._table, self._positions = table, dict[str, int]()
        self.stages: tuple[str, ...] | None = ()
        starting = set(map(words.stage_key, set(table.text(table["stage"]))))
        # D could be dormant, and 0 an age, but then somebody would start there.
        self._deaths = {*words.DEAD, *({"d", "x", "0"} - starting), words.stage_key(dead)} - {"", "blank"}

    def says_dead(self, heading: str) -> Array:
        labels = self._table.text(heading)
        marks = [label for label in dict.fromkeys(labels) if words.stage_key(label) in self._deaths]
        for label in marks:
            if words.stage_key(label) not in words.DEAD:
                self._table.sheet.note("read as dead", f"{label!r} was read as dead.", "dead")
        return np.isin(labels, marks)

    def read(self, heading: str, skip: Array, dormant: Array) -> Array:
        table = self._table
        labels = np.where(dormant, "dormant", np.array(table.labels(heading), dtype=object))
        labels[skip | ~table.used] = ""
        codes = {label: self._position(label) if label else np.nan for label in dict.fromkeys(labels)}
        if any(isinstance(cell, Date) for cell in table.written(heading)):
            text = "some stage names are dates, as Excel makes of 1-2. Type them again as text."
            table.sheet.note("stages are dates", text, warn=True)
        return np.array([codes[label] for label in labels], dtype=float)

    def _position(self, label: str) -> int:
        own = words.stage_key(label)
        if own not in self._positions:
            self._positions[own] = len(self._positions)
            self.stages = (*(self.stages or ()), words.stage_name(label))
            check_count(self._table.sheet.title, len(self._positions))
        return self._positions[own]


def _counts(table: FieldTable) -> Array | None:
    """The individuals that each record stands for, if the table has a column of them."""
    if "count" not in table or "fate" not in table:
        table.roles.pop("count", None)  # a census follows single individuals
        return None
    name = table["count"]
    counts = table.counts(name)
    text = "this is not a number of individuals. Give a whole number; or, if it is a rate, set value_column to it"
    table.refuse("not a whole number", counts != np.rint(counts), name, text, "value_column")
    text = f"each row stands for as many individuals as {name!r} says, each with that row's offspring."
    table.sheet.note("rows are tallies", text, warn=True)
    return counts


def _read_output(table: FieldTable, stages: tuple[str, ...]) -> Output:
    """The table's reproduction."""
    headings, is_effort = reproduction_columns(table, stages)
    return Output({heading: table.counts(heading) for heading in headings}, is_effort)


def _fertility_of(
    steps: Transitions, kept: Array, years: list[str], year: Array, output: Output, options: Options, notes: Notes
) -> tuple[Fertility, tuple[Check, ...]]:
    """How one population's reproduction becomes recruits, with the checks of that. The arguments are as for `Tally`."""
    names, values = (
        list(output.columns),
        output_of_transitions(output.columns, steps, options.blank_reproduction, notes),
    )
    parents: dict[str, Any] = {}
    if by_stage := _parents_by_stage(steps.stages or (), names, options):
        names = [" and ".join(by_stage)]
        numbers = {name.removeprefix("relative_"): own for name, own in by_stage.items()}
        values = claims_on_recruits(steps, kept, options.timing, **numbers)[:, None]
        parents = {name: dict(zip(steps.stages or (), own, strict=True)) for name, own in numbers.items()}
        parents["timing"] = options.timing
    shares = _destinations(steps, names, options, notes)
    if options.recruits:
        recruitment = _given_recruits(steps, kept, years, year, values, options, notes)
    else:
        entry, step = int(shares[0].argmax()), math.ceil(options.interval)
        recruitment = Recruitment.counted(steps, years, year, values.sum(axis=1), entry, step)
    is_yearly = options.recruitment == "yearly" or options.has_yearly_recruits
    if (output.is_effort or by_stage or options.recruits) and not options.recruits_per_offspring:
        ratio, ratios = recruitment.per_unit(names[0], notes, yearly=is_yearly, is_given=bool(options.recruits))
        found = () if is_yearly or options.recruits else recruitment.evenness(names[0])
        return Fertility(values, shares, ratio, ratios, parents, is_yearly), found
    ratio, found = options.recruits_per_offspring or 1, ()
    if names and options.recruits_per_offspring:
        text = f"Each unit of {listed(names)} gives {ratio:g} recruits, as recruits_per_offspring says."
        notes.note("recruits per unit", text, "recruits_per_offspring")
    elif names:
        text = (
            f"{listed(names)} was read as the recruits that each individual left alive at the next census. If it "
            "counts both sexes, or young that may die before then, set recruits_per_offspring."
        )
        notes.note("offspring are recruits", text, "recruits_per_offspring")
        if steps.having(Outcome.RECRUIT).any() or not (len(names) > 1 or OFFSPRING.fits(names[0])):
            found = recruitment.agreement(names[0])
    if is_yearly:
        text = "recruitment had no effect, as no ratio of recruits to fruits or the like is estimated."
        notes.note("no effect", text, "recruitment", warn=True)
    return Fertility(values, shares, ratio, np.full(len(years), ratio), parents or None), found


def _parents_by_stage(stages: tuple[str, ...], headings: list[str], options: Options) -> dict[str, Array]:
    """The numbers in `relative_fertility` and `breeders`, of those that are set: types I and II of Arrontes (2021)."""
    given = {name: getattr(options, name) for name in ("relative_fertility", "breeders") if getattr(options, name)}
    if given and headings:
        text = (
            f"{' and '.join(given)} is for records with no column of reproduction, but these have {listed(headings)}. "
            "Leave it empty, or set offspring_column to 'none'."
        )
        raise Refusal("two kinds of parents", text, parameters=[*given, "offspring_column"])
    if given and options.timing == "unknown":
        text = (
            f"With {' and '.join(given)}, the time of the census decides who the parents are. Set timing to "
            "'prebreeding' if it came just before the births, or to 'postbreeding' if just after."
        )
        raise Refusal("no timing", text, parameters=["timing"])
    for name, items in given.items():
        if not all(map(is_named, items)):  # records have no order of stages that the user could know
            text = f"{name} must name its stages, as {stages[-1]} = 2. They are {listed(stages, 30)}."
            raise Refusal("stages not named", text, parameters=[name])
    return {name: numbers_by_name(name, items, stages) for name, items in given.items()}


def _given_recruits(
    steps: Transitions, kept: Array, years: list[str], year: Array, values: Array, options: Options, notes: Notes
) -> Recruitment:
    """The `recruits` that the user counted: one total, or a number for each year."""
    if options.recruits_per_offspring or values.shape[1] > 1:
        other = "recruits_per_offspring" if options.recruits_per_offspring else "a column for each stage of recruit"
        text = f"recruits and {other} each say how many recruits there were. Give only one."
        raise Refusal("recruits given twice", text, parameters=["recruits", "recruits_per_offspring"])
    if steps.having(Outcome.RECRUIT).any():
        notes.note("newcomers not used", "recruits was used in place of the newcomers in the records.", warn=True)
    # An allowance for missed sightings takes no survival from the last interval, but its parents had recruits too.
    is_set_aside = (steps.outcome < Outcome.LOST) & np.isnan(steps.survived)
    is_parent = kept | (is_set_aside & ~np.isin(steps.year, options.leave_out))
    by_year = np.bincount(year, values[:, 0] * steps.count * steps.weight * is_parent, len(years))
    if not by_year.any():
        text = (
            "recruits is set, but the records do not show who could have bred. Set offspring_column to a column of "
            "fruits or the like, or of 1 for those that bred; or set breeders or relative_fertility."
        )
        raise Refusal("no parents", text, parameters=["offspring_column", "breeders", "relative_fertility"])
    if not options.has_yearly_recruits:
        return Recruitment(years, plain_number("recruits", options.recruits[0]) * by_year / by_year.sum(), by_year)
    found = numbers_by_name("recruits", options.recruits, years)
    if len(options.recruits) < np.count_nonzero(np.bincount(year, is_parent)):
        text = f"recruits leaves out some of {listed(years, 30)}. Give each year its number, 0 if none."
        raise Refusal("year with no number", text, parameters=["recruits"])
    return Recruitment(years, found, by_year)


def _destinations(steps: Transitions, headings: list[str], options: Options, notes: Notes) -> Array:
    """For each column of reproduction, the share of its recruits that enters each stage."""
    stages = steps.stages or ()
    unit = np.eye(len(stages))
    if options.recruit_stage:
        chosen = stage_named(options.recruit_stage, stages)
        if chosen is None or len(headings) > 1:
            cause = "is not a stage" if chosen is None else "cannot apply to several columns: set offspring_column too"
            text = f"recruit_stage {options.recruit_stage!r} {cause}. {checks.suggest(options.recruit_stage, stages)}"
            raise Refusal("wrong recruit stage", text, parameters=["recruit_stage", "offspring_column"])
        return unit[[chosen]]
    named = [stage_of_column(heading, stages) for heading in headings]
    if named and None not in named:
        notes.note("recruits' stage", f"The recruits in {listed(headings)} enter the stage of that name.")
        return unit[np.array(named)]
    if (new := steps.having(Outcome.RECRUIT)).any():
        seen = np.bincount(steps.next_state[new].astype(int), steps.count[new], len(stages))
        notes.note("recruits' stage", f"Recruits enter the stages as the {seen.sum():,.0f} that were seen did.")
        return seen[None] / steps.count[new].sum()
    guess = likely_recruit_stage(steps)
    if guess and headings:
        text = f"Recruits enter the stage {stages[guess[0]]!r}, {guess[1]}. If not, set recruit_stage."
        notes.note("recruits' stage", text, "recruit_stage")
    elif headings:
        text = f"The records do not show which stage recruits enter. Set recruit_stage to one of {listed(stages)}."
        raise Refusal("no recruit stage", text, parameters=["recruit_stage"])
    return unit[[guess[0] if guess else 0]]
