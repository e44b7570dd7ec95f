"""Tables of individuals by stage, as transitions."""

from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.transitions import Outcome, Transitions
from demography.io.census.field_table import FieldTable, declares_years
from demography.io.census.outcomes import read_transitions
from demography.io.columns import Columns, Role
from demography.io.formats.cells import Date
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.guess import vocabulary as words
from demography.io.guess.named_groups import Groups, groups_from_names, note_groups, note_if_not_years
from demography.io.matrices.block import check_count
from demography.io.options import COUNT, SURVIVED, YEAR, Options
from demography.io.records import Records, column_key, header_row
from demography.io.table.columns_by_year import Part, Stacked, yearly_pattern
from demography.names import counted, key

STAGE, FATE = Role("stage", words.STAGE + words.FROM), Role("fate", words.FATE + words.TO)
SHEET = "sheet"


def censuses_on(sheet: Sheet, options: Options) -> Columns | None:
    """The sheet's columns, if it is known to hold individuals that were followed from census to census."""
    is_declared = options.id_column or declares_years(options, options.columns.values())
    header = sheet.rows[header_row(sheet)] if sheet.rows and options.layout in ("auto", "records") else []
    if not header or not (is_declared or yearly_pattern(header, STAGE, options.stage_column, declared=False)):
        return None
    columns = Columns(Records(sheet), options.columns)
    if not yearly_pattern(columns.records.columns, STAGE, options.stage_column, declared=not options.id_column):
        columns.find(STAGE)
        columns.find(FATE)
    return columns


def stage_table(tables: list[tuple[str, Columns]], options: Options) -> FieldTable:
    """`tables` holds a name for each sheet, and its columns. Where it has no column of years, the name is its year."""
    first = tables[0][1]
    named = options.columns | {role: first[role] for role in ("stage", "fate") if role in first}
    records = first.records
    if len(tables) > 1:
        groups = _groups_of_sheets(tables, options)
        records = _stacked(tables, groups)
        if groups:
            options = replace(options, group_column=(SHEET,))
    table = FieldTable(records, STAGE, named, options, "{role}_column")
    for role in (STAGE, YEAR, SURVIVED, COUNT) if table.is_wide else (STAGE, FATE, YEAR, SURVIVED, COUNT):
        table.find(role)
    hint = "If the stage a year later is in the same row, set fate_column instead."
    table.require({("stage",): "For a column in each year, write it as stage{year}.", ("year", "fate"): hint})
    return table


def _groups_of_sheets(tables: list[tuple[str, Columns]], options: Options) -> Groups:
    """The groups that the names of sheets or files show, as in "Fen 2001"."""
    names, first = [name for name, _ in tables], tables[0][1]
    is_by_name = options.groups_by_name and not first.records.has("name")
    if options.group_column and not is_by_name:
        return {}
    groups = groups_from_names(names, declared=is_by_name)
    if groups and not is_by_name:
        note_groups(list(groups), first.sheet.notes, warn=True)
    elif not groups and "stage" in first and not first.find(YEAR):
        note_if_not_years(names, first.sheet.notes)
    return groups


def _stacked(tables: list[tuple[str, Columns]], groups: Groups) -> Records:
    headings: dict[str, str] = {}  # by role, as the first sheet that has it spells it
    for _, columns in tables:
        for role in (YEAR, SURVIVED, COUNT):
            columns.find(role)
        headings = columns.headings | headings
    names = list(dict.fromkeys([*tables[0][1].records.columns, *headings.values()]))
    # Either the sheets' names are the years, or they may be sites.
    are_years = "stage" in headings and "year" not in headings
    added = [headings.setdefault("year", "year")] if are_years else []
    if (groups or not are_years) and column_key(SHEET) not in map(column_key, names):
        added.append(SHEET)
    split = {name: (group, year) for group, own in groups.items() for year, name in own.items()}
    parts = []
    for name, columns in tables:
        group, year = split.get(name, (name, name))
        defaults = {"year": year or name, "survived": "", "count": "1"}
        constants = {
            headings[role]: value for role, value in defaults.items() if role in headings and role not in columns
        }
        constants |= {SHEET: group} if SHEET in added else {}
        parts.append(Part(columns.records, {headings[role]: columns[role] for role in columns.headings}, constants))
    return Stacked(parts, list(dict.fromkeys([*names, *added])))


def read_stages(table: FieldTable, options: Options, name: str) -> Transitions:
    """`name` stands for the year, if the table has none."""
    is_paired, sheet = "fate" in table, table.sheet
    years = table.years(table["year"], needed=is_paired) if "year" in table else [name] * len(table.records)
    absent_died = key(options.dead) == "blank" if options.dead else None
    states = _Stages(table, options.dead)
    transitions = read_transitions(table, states, years, count=_counts(table), absent_died=absent_died)
    if not states.stages:
        raise Unreadable(f"{sheet.title} has no living stage. Check the column {table['stage']!r}.")
    how = f"the fate in {table['fate']!r}" if is_paired else "each individual followed from census to census"
    by_year = f", by {table['year']!r}" if "year" in table else ""
    sheet.note(
        f"read as {counted(len(table.records), 'record')}, with the stage in {table['stage']!r} and {how}{by_year}."
    )
    vanished, lost, unfollowed = (
        table.marked(transitions.record[transitions.having(outcome)])
        for outcome in (Outcome.VANISHED, Outcome.LOST, Outcome.UNFOLLOWED)
    )
    if is_paired and vanished.any() and not (options.dead or options.dead_if or transitions.having(Outcome.DIED).any()):
        raise Unreadable(
            f"{table.where(vanished, table['fate'])}: the fate is blank, and nobody is marked dead. If "
            "blanks are deaths, set dead to 'blank'. If they are unknown fates, set dead to 'dead'."
        )
    if vanished.any():
        sheet.note(f"{counted(int(vanished.sum()), 'blank fate')} counted as deaths.")
    dropped = {"whose fate is unknown; if those died, set dead to 'blank'": lost}
    if is_paired:
        dropped["from a last census, or before a missed visit"] = unfollowed
        dropped["with no living stage at either census"] = table.used & ~table.marked(transitions.record)
    for reason, rows in dropped.items():
        if rows.any():
            sheet.note(f"left out {counted(int(rows.sum()), 'record')} ({table.rows_named(rows)}) {reason}.", warn=True)
    return replace(transitions, stages=states.stages)


class _Stages:
    """Numbers the stages as they appear."""

    first, second = "stage", "fate"

    def __init__(self, table: FieldTable, dead: str) -> None:
        self._table, self._positions = table, dict[str, int]()
        self.stages: tuple[str, ...] | None = ()
        starting = set(map(words.stage_key, set(table.records.text(table["stage"]))))
        # D could be dormant, and 0 an age, but then somebody would start there.
        self._deaths = {*words.DEAD, *({"d", "x", "0"} - starting), words.stage_key(dead)} - {"", "blank"}

    def says_dead(self, heading: str) -> Array:
        labels = self._table.records.text(heading)
        marks = [label for label in dict.fromkeys(labels) if words.stage_key(label) in self._deaths]
        for label in marks:
            if words.stage_key(label) not in words.DEAD:
                self._table.sheet.note(f"{label!r} was read as dead.")
        return np.isin(labels, marks)

    def read(self, heading: str, skip: Array, dormant: Array) -> Array:
        table = self._table
        labels = np.where(dormant, "dormant", np.array(table.labels(heading), dtype=object))
        labels[skip | ~table.used] = ""
        codes = {label: self._position(label) if label else np.nan for label in dict.fromkeys(labels)}
        if any(isinstance(cell, Date) for cell in table.records.cells(heading)):
            table.sheet.note("some stage names are dates, as Excel makes of 1-2. Type them again as text.", warn=True)
        return np.array([codes[label] for label in labels], dtype=float)

    def _position(self, label: str) -> int:
        own = words.stage_key(label)
        if own not in self._positions:
            self._positions[own] = len(self._positions)
            self.stages = (*(self.stages or ()), words.stage_name(label))
            check_count(self._table.sheet.title, len(self._positions))
        return self._positions[own]


def _counts(table: FieldTable) -> Array | None:
    if "count" not in table or "fate" not in table:
        table.headings.pop("count", None)  # a census follows single individuals
        return None
    name = table["count"]
    counts = table.counts(name)
    remedy = "Give a whole number; or, if the column holds rates, set value_column to it"
    table.refuse(counts != np.rint(counts), name, f"this is not a number of individuals. {remedy}")
    table.sheet.note(
        f"each row stands for as many individuals as {name!r} says, each with that row's offspring.", warn=True
    )
    return counts
