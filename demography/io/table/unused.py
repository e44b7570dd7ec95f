"""The one test of the columns that a reader did not use: does any of them bear on the answer?

Each reader brings the questions that suit its data, and each question goes by a column's values. A column that raises
a doubt fails a check, which `ignore_columns` clears.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from demography.checks import Array
from demography.findings import Check
from demography.io.formats.cells import number_or_nan
from demography.io.table.roles import heading_key
from demography.io.table.table import Table
from demography.names import counted, in_formula, listed

NEARLY_ALL = 0.8  # two columns that agree in this share of their rows hold the same thing
FEWEST_MEASUREMENTS = 10  # with fewer distinct values, two columns may agree by chance


class Column(NamedTuple):
    """A column's `labels`, with "" for a blank; and its `numbers`, which are all NaN if it holds any word."""

    heading: str
    labels: Array
    numbers: Array

    @classmethod
    def of(cls, table: Table, heading: str) -> "Column":
        """A column of the table, blank in the records that are not in use. Nothing in it is refused."""
        labels = np.where(table.used, np.array(table.text(heading), dtype=object), "")
        known = {label: number_or_nan(label.replace(",", ".")) for label in set(labels)}
        numbers = np.array([known[label] for label in labels], dtype=float)
        has_words = (np.isnan(numbers) & (labels != "")).any()
        return cls(heading, labels, np.full(len(labels), np.nan) if has_words else numbers)

    @property
    def is_numeric(self) -> bool:
        return bool(np.isfinite(self.numbers).any())

    def condition(self, labels: Sequence[str], sign: str = "=") -> str:
        """The condition on rows that chooses these labels, or all others, as keep_if and the like take it."""
        return f"{self.heading} {sign} {'|'.join(labels)}"


# A question gives None if it does not apply to a column. The message of a check that passed leads into the headings.
Question: TypeAlias = Callable[[Column], Check | None]


def account_for_columns(table: Table, unused: list[str], *questions: Question, also: Sequence[str] = ()) -> list[Check]:
    """Put the `questions` to each of the `unused` columns, and to those in `also`, until one finds a doubt.

    The checks that fail are kept with the table's notes, one of each name. Those that passed are returned.
    """
    sheet = table.sheet
    unused = [heading for heading in unused if heading_key(heading) not in sheet.sources]
    uses = dict.fromkeys(table.headings, "used") | dict.fromkeys(unused, "")
    uses |= {heading: role for role, heading in reversed(table.roles.items())}
    sheet.notes.roles |= {(sheet.file, heading): use for heading, use in uses.items()}
    if unused:
        sheet.note("columns not used", f"did not use {listed(unused, 30)}.", "ignore_columns")
    if idle := [heading for heading in unused if heading_key(heading) in sheet.computed]:
        text = (
            f"compute made {listed(idle)}, which nothing uses. Name it after what it holds, such as size, count or nx, "
            "or give its name as the heading of that column."
        )
        sheet.notes.fail("computed column", text, "compute", place=sheet.place)
    asked = [heading for heading in (*unused, *also) if not table.is_ignored(heading)]
    failed, passed = dict[str, dict[str, Check]](), dict[str, dict[str, Check]]()
    questions = (_contradicting(table), *questions) if asked else ()
    for column in (Column.of(table, heading) for heading in asked):
        for check in filter(None, (question(column) for question in questions)):
            (passed if check.passed else failed).setdefault(check.name, {})[column.heading] = check
            if not check.passed:
                break
    for name, own in failed.items():
        (heading, first), others = next(iter(own.items())), list(own)[1:]
        text = first.message + (f" The same goes for {listed(others)}." if others else "")
        text += f" To keep this reading, add {listed(own)} to ignore_columns."
        place = first.place or sheet.place.of_column(heading)
        sheet.notes.fail(name, text, *first.parameters, "ignore_columns", place=place, otherwise=first.otherwise)
    firsts = [(next(iter(own.values())), listed(own)) for name, own in passed.items() if name not in failed]
    return [check.reworded(f"{check.message} {headings}.") for check, headings in firsts]


def _contradicting(table: Table) -> Question:
    """Does a column hold the same measurements as one that is used, but for a few? One of them was corrected."""
    measured = []
    for role, heading in table.roles.items():
        used = Column.of(table, heading)
        if role != "year" and len(np.unique(used.numbers)) > FEWEST_MEASUREMENTS:
            # Any two columns of counts agree in their zeros.
            commonest = Counter(used.numbers[np.isfinite(used.numbers)].tolist()).most_common(1)[0][0]
            measured.append((used, np.isfinite(used.numbers) & (used.numbers != commonest)))

    def question(column: Column) -> Check | None:
        for used, is_telling in measured:
            both = is_telling & np.isfinite(column.numbers)
            agrees = (column.numbers == used.numbers)[both]
            differs = np.abs(column.numbers - used.numbers) > 0.01 * np.abs(used.numbers)
            if both.sum() >= FEWEST_MEASUREMENTS and agrees.mean() >= NEARLY_ALL and differs.mean() > 0.002:
                renaming = f"{in_formula(used.heading)} = {in_formula(column.heading)}"
                text = (
                    f"{column.heading!r} is the same as {used.heading!r}, which was used, but for "
                    f"{counted(int(differs.sum()), 'row')} ({table.rows_named(differs)}). If it is the right one, add "
                    f"{renaming!r} to compute."
                )
                place, otherwise = table.where(differs, column.heading), {"compute": [renaming]}
                return Check("columns disagree", False, text, place=place, parameters=["compute"], otherwise=otherwise)
        return None

    return question
