"""A table of individuals, read as the user has declared, with an account of every row that is left out."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.findings import Refusal
from demography.io.columns import Columns, Role
from demography.io.formats.sheet import Unreadable
from demography.io.guess.named_groups import check_groups
from demography.io.options import Design
from demography.io.records import Records
from demography.io.table import conditions
from demography.io.table.columns_by_year import YEAR_MARK, Stacked, by_year, in_any_year, yearly_pattern
from demography.io.table.dates import census_times
from demography.names import counted, key, listed, natural_order

FILTERED, DROPPED = "left out by keep_if", "dropped as a contradiction"
MOVES_PER_CLASH = 10  # a tag in two places at once is a slip if it is this rare


def declares_years(design: Design, named: Iterable[str]) -> bool:
    """Whether a heading or a condition has {year} in it."""
    texts = (*named, *design.keep_if, *design.recruit_if, *design.dormant_if, *design.dead_if)
    return any(YEAR_MARK in text for text in texts)


def numbered(*labels: Iterable[object]) -> Array:
    """One number for each distinct combination of labels, counting from 0."""
    numbers: dict[tuple[object, ...], int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) for each in zip(*labels, strict=True)], dtype=int)


class FieldTable(Columns):
    """With columns for each year, each row and year is a record. `state` is the role of the stage or size."""

    def __init__(self, records: Records, state: Role, named: Mapping[str, str], design: Design, option: str) -> None:
        declared = declares_years(design, named.values())
        pattern = yearly_pattern(records.columns, state, named.get(state.name, ""), declared=declared)
        if declared and not pattern:
            raise Unreadable(
                f"{records.sheet.title} is to have columns for each year, but those of the {state.name} are not known. "
                f"Set {option.format(role=state.name)} to their heading, with {YEAR_MARK} for the year."
            )
        self.design, self.is_wide, self.file_rows = design, bool(pattern), len(records)
        if pattern:
            records = by_year(records, pattern)
            named = {**named, state.name: pattern, "year": records.columns[-1]}
        super().__init__(records, named, option)
        self.used = conditions.rows_kept(records, design.keep_if)
        self.left_out = np.where(self.used, "", FILTERED).astype(object)
        self.dropped: list[tuple[str, str]] = []
        self.group_headings = () if design.is_one_population else design.group_column
        self.groups = self._joined(self.group_headings, "group_column")
        self.plots = self._joined(design.plot_column, "plot_column")

    def find(self, role: Role, *, shared: bool = False) -> str:
        heading = super().find(in_any_year(role), shared=shared)
        parts = self.records.parts if self.is_wide and isinstance(self.records, Stacked) else []
        if absent := [part.constants[self.named["year"]] for part in parts if part.constants.get(heading) == ""]:
            self.sheet.note(f"{heading!r} has no column for {listed(absent)}, and is blank there.", warn=True)
        return heading

    def _joined(self, headings: Sequence[str], option: str) -> Array:
        """One label for each record, from all of `headings`."""
        columns = [self.years(self._declared(heading, option)) for heading in headings]
        return self._labels(columns)

    def _labels(self, columns: list[list[str]]) -> Array:
        if not columns:
            return np.full(len(self.records), "", dtype=object)
        # "A 1" with "2" is not "A" with "1 2".
        gap = " / " if any(" " in label for column in columns[1:] for label in set(column)) else " "
        return np.array([gap.join(filter(None, each)) for each in zip(*columns, strict=True)], dtype=object)

    def _declared(self, heading: str, option: str) -> str:
        try:
            return self.records.heading(heading)
        except Refusal as error:
            raise Unreadable(f"{error} Set {option} to headings of the table.") from None

    @cached_property
    def tags(self) -> Array:
        """Each record's own name for its individual, or "" if it has none."""
        columns = [self.labels(self._declared(heading, "id_column")) for heading in self.design.id_column]
        is_whole = [all(each) for each in zip(*columns, strict=True)] if columns else False
        return np.where(is_whole, self._labels(columns), "")

    @cached_property
    def names(self) -> Array:
        """Tags may repeat between groups and plots, so an individual is named by all three, unless it moves."""
        tags = self.tags
        if self.is_wide:
            tags = np.where(tags == "", "row " + self.places, tags)
        headings = [*self.group_headings, *self.design.plot_column]
        more = dict.fromkeys(map(self.records.heading, headings)).keys() - map(
            self.records.heading, self.design.id_column
        )
        columns = [self.years(heading) for heading in self.records.columns if heading in more]
        if columns and "year" in self and len(moved := self._moves(tags, numbered(*columns))):
            self.sheet.note(
                f"in {counted(len(moved), 'case')} a tag turns up under another {listed(sorted(more))} "
                f"({self.rows_named(moved)}). It is taken to be the same individual, and each interval counts where "
                "it began. If these are different individuals, add that heading to id_column.",
                warn=True,
            )
            return tags
        return np.where(tags == "", "", self._labels([*columns, tags.tolist()]))

    def _moves(self, tags: Array, place: Array) -> Array:
        """The records of a tag that has left a place which is still visited. None, if places share their tags."""
        times = census_times(self.years(self["year"], needed=False), self.design.interval)[0]
        who, when = numbered(tags), np.unique(times, return_inverse=True)[1]
        order = np.lexsort((place, when, who))
        order = order[((tags != "") & np.isfinite(times))[order]]
        before, after = order[:-1], order[1:]
        differs = (who[before] == who[after]) & (place[before] != place[after])
        at_once = differs & (when[before] == when[after])
        is_visited = np.isin(place[before] * len(when) + when[after], place * len(when) + when)
        moved = after[differs & ~at_once & is_visited]
        return np.sort(moved) if len(moved) > MOVES_PER_CLASH * at_once.sum() else moved[:0]

    @cached_property
    def places(self) -> Array:
        return np.array(self.records.row_names(), dtype=object)

    def unused(self, *others: str) -> list[str]:
        design = self.design
        declared = [*design.id_column, *design.plot_column, *self.group_headings]
        for text in (*design.recruit_if, *design.dead_if, *design.dormant_if):
            declared += [] if key(text) == "all" else [conditions.parse("recruit_if", text, self.records).heading]
        return super().unused(*others, *map(self.records.heading, declared))

    def marked(self, records: Array) -> Array:
        """A mask of the records at these positions."""
        return np.bincount(records, minlength=len(self.used)) > 0

    def members(self, labels: Array) -> dict[str, Array]:
        """Which of `labels` belong to each group. One group alone is no grouping."""
        names = sorted(set(labels), key=natural_order)
        check_groups(len(names))
        return {name: labels == name for name in names} if len(names) > 1 else {}

    def rows_named(self, rows: Array, most: int = 8) -> str:
        """The first few of the records that `rows` marks or lists, for a message."""
        return "row " + listed(list(dict.fromkeys(self.places[rows])), most, quoted=False)

    def meeting(self, option: str) -> list[tuple[conditions.Condition, Array]]:
        """Each of an option's conditions, with the records that meet it."""
        parsed = [conditions.parse(option, text, self.records) for text in getattr(self.design, option)]
        return [(condition, conditions.rows_meeting(option, condition, self.records)) for condition in parsed]

    def contradiction(self, rows: Array, heading: str, message: str) -> None:
        """Refuse these records; or, if the user has said so, drop and list them."""
        rows = rows & self.used
        if self.design.contradictions == "refuse":
            self.refuse(rows, heading, f"{message}, or set contradictions to 'drop' to leave such rows out")
        elif rows.any():
            cause = message.partition(". ")[0]
            self.dropped += [(self.records.where(row, heading), cause) for row in np.flatnonzero(rows).tolist()]
            self.sheet.note(f"dropped {counted(int(rows.sum()), 'row')} ({self.rows_named(rows)}): {cause}.", warn=True)
            self.used, self.left_out[rows] = self.used & ~rows, DROPPED
