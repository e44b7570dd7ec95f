"""A table of individuals, by stage or by size: whose each record is, and an account of every one that is left out."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.io.guess.matrix_names import check_groups
from demography.io.options import Design
from demography.io.table import conditions
from demography.io.table.columns_by_year import melt, yearly_pattern
from demography.io.table.dates import census_times, with_iso_dates
from demography.io.table.roles import YEAR_MARK, Role
from demography.io.table.table import Table
from demography.names import counted, key, listed, natural_order, numbered

FILTERED, DROPPED = "left out by keep_if", "dropped as a contradiction"
MOVES_PER_CLASH = 10  # a tag in two places at once is a slip if it is this rare


class FieldTable(Table):
    """A table read as the user's `design` declares, with each record's group, plot and individual.

    `state` is the role of the stage or the size. If that has a column for each year, each row and year is a record.
    """

    def __init__(self, table: Table, state: Role, design: Design, parameter_hint: str = Table.parameter_hint) -> None:
        declared, is_declared_wide = table.declared, design.declares_years(table.declared.values())
        pattern = yearly_pattern(table.headings, state, declared.get(state.name, ""), is_wide=is_declared_wide)
        if is_declared_wide and not pattern:
            text = (
                f"the table is to have columns for each year, but those of the {state.name} are not known. Set "
                f"{parameter_hint.format(role=state.name)} to their heading, with {YEAR_MARK} for the year."
            )
            raise table.sheet.place.refusal("missing column", text, f"{state.name}_column")
        self.design, self.is_wide, self.file_rows = design, bool(pattern), len(table)
        self._absent: dict[str, list[str]] = {}
        naming = (*design.group_column, *design.plot_column)
        if pattern:
            declarations = (*declared.values(), *design.conditions, *design.id_column, *naming)
            table, self._absent = melt(table, pattern, state, declarations)
        super().__init__(table.cells, table.origins, table.rows, table.declared)
        self.parameter_hint = parameter_hint
        self.used = conditions.rows_kept(self, design.keep_if, naming)
        self.left_out = np.where(self.used, "", FILTERED).astype(object)
        self.dropped: list[tuple[str, str]] = []
        self.census_names: dict[str, str] = {}  # a date keeps its spelling as a name, if that shows its year
        # Unlike matrices, individuals have no names of their own for group_column to mean.
        group_column = () if design.is_one_population else design.group_column
        self.group_headings = [self.heading(name, "group_column") for name in group_column]
        self.plot_headings = [self.heading(name, "plot_column") for name in design.plot_column]
        self.id_headings = [self.heading(name, "id_column") for name in design.id_column]
        self.groups = self._joined([self.filled_down(heading) for heading in self.group_headings])
        self.plots = self._joined([self.filled_down(heading) for heading in self.plot_headings])

    def find(self, role: Role, *, shared: bool = False) -> str:
        heading = super().find(role, shared=shared)
        if absent := self._absent.get(heading):
            text = f"{heading!r} has no column for {listed(absent)}, and is blank there."
            self.sheet.note("year with no column", text, warn=True)
        if heading and role.name in ("year", "next_year"):
            dates = with_iso_dates(self, heading, lambda dates: census_times(dates, self.design.interval)[0])
            labels = self.text(heading)
            as_written, as_dates = (census_times(each, self.design.interval)[0] for each in (labels, dates))
            if np.array_equal(as_written, as_dates, equal_nan=True):
                self.census_names = dict(zip(dates, labels, strict=True)) | self.census_names
            self.cells = self.cells.assign(**{heading: np.array(dates, dtype=object)}).astype(object)
        return heading

    def unused(self, *others: str) -> list[str]:
        marking = [
            conditions.parse(parameter, text, self).heading
            for parameter in ("recruit_if", "dead_if", "dormant_if")
            for text in getattr(self.design, parameter)
            if key(text) != "all"
        ]
        return super().unused(*others, *self.id_headings, *self.plot_headings, *self.group_headings, *marking)

    def _joined(self, columns: Sequence[list[str]]) -> Array:
        """One label for each record, from its labels in several columns."""
        if not columns:
            return np.full(len(self), "", dtype=object)
        # "A 1" with "2" is not "A" with "1 2".
        gap = " / " if any(" " in label for column in columns[1:] for label in set(column)) else " "
        return np.array([gap.join(filter(None, each)) for each in zip(*columns, strict=True)], dtype=object)

    @cached_property
    def individuals(self) -> Array:
        """The name of each record's individual, or "" if it has none.

        Tags may repeat between groups and plots, so an individual is named by all three, unless it moves between them.
        """
        parts = [self.labels(heading) for heading in self.id_headings]
        is_whole = [all(each) for each in zip(*parts, strict=True)] if parts else False
        tags = np.where(is_whole, self._joined(parts), "")
        if self.is_wide:
            tags = np.where(tags == "", "row " + self.row_names, tags)
        places = {*self.group_headings, *self.plot_headings} - set(self.id_headings)
        columns = [self.filled_down(heading) for heading in self.headings if heading in places]
        if columns and "year" in self and len(moved := self._moves(tags, numbered(*columns))):
            text = (
                f"in {counted(len(moved), 'case')} a tag turns up under another {listed(sorted(places))} "
                f"({self.rows_named(moved)}). It is taken to be the same individual, and each interval counts where "
                "it began. If these are different individuals, add that heading to id_column."
            )
            self.sheet.note("tags move", text, "id_column", warn=True)
            return tags
        return np.where(tags == "", "", self._joined([*columns, tags.tolist()]))

    def _moves(self, tags: Array, place: Array) -> Array:
        """The records of a tag that has left a place which is still visited. None, if places share their tags."""
        times = census_times(self.filled_down(self["year"], needed=False), self.design.interval)[0]
        who, when = numbered(tags), np.unique(times, return_inverse=True)[1]
        order = np.lexsort((place, when, who))
        order = order[((tags != "") & np.isfinite(times))[order]]
        before, after = order[:-1], order[1:]
        differs = (who[before] == who[after]) & (place[before] != place[after])
        at_once = differs & (when[before] == when[after])
        is_visited = np.isin(place[before] * len(when) + when[after], place * len(when) + when)
        moved = after[differs & ~at_once & is_visited]
        return np.sort(moved) if len(moved) > MOVES_PER_CLASH * at_once.sum() else moved[:0]

    def marked(self, records: Array) -> Array:
        """Mark the records at these positions."""
        return np.bincount(records, minlength=len(self)) > 0

    def note_role(self, name: str, records: Array, role: str, text: str) -> None:
        """As `note`, for the column of a role, if the table has it."""
        if role in self:
            self.note(name, records, self[role], text)

    def meeting(self, parameter: str) -> list[tuple[conditions.Condition, Array]]:
        """Each of the conditions in a parameter such as dead_if, with the records that meet it."""
        parsed = [conditions.parse(parameter, text, self) for text in getattr(self.design, parameter)]
        return [(condition, condition.holds(self)) for condition in parsed]

    def contradiction(self, name: str, records: Array, heading: str, text: str, *parameters: str) -> None:
        """Refuse these records; or, if the user has said so, drop and list them. The `text` opens with the cause."""
        records = records & self.used
        if self.design.contradictions == "refuse":
            text += ", or set contradictions to 'drop' to leave such rows out"
            self.fault(name, records, heading, text, *parameters, "contradictions")
        elif records.any():
            cause = text.partition(". ")[0]
            self.dropped += [(str(self.where(index, heading)), cause) for index in np.flatnonzero(records).tolist()]
            text = f"dropped {counted(int(records.sum()), 'row')} ({self.rows_named(records)}): {cause}."
            self.sheet.note(name, text, "contradictions", warn=True)
            self.used, self.left_out[records] = self.used & ~records, DROPPED


def group_members(groups: Array) -> dict[str, Array]:
    """For each group, marks for the entries of `groups` that are its own. One group alone is no grouping."""
    names = sorted(set(groups), key=natural_order)
    check_groups(len(names))
    return {name: groups == name for name in names} if len(names) > 1 else {}
