"""Headings that name a matrix's entries, as a21 and "young to adult" do, and columns that hold whole matrices."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from demography.io.formats.sheet import Sheet
from demography.io.guess.table_rows import header_row
from demography.io.guess.vocabulary import part_named, stage_key
from demography.names import key

# Four numbers or more in square brackets, unlike a confidence interval.
FLAT = re.compile(r"\[[\s\[]*+((NA|[-+.\d][^\s;\]]*+)[\s;,\[\]]++){4,}+")
_INDEXED = re.compile(r"([a-z]{1,9})[ _.\[(]*(?:(\d{1,3})[ _.,;\]\[]+(\d{1,3})|(10|\d)(10|\d))[.\])]?")
_NAMED = re.compile(r"(?i)(?:from[ _.])?(.+?)(?:[ _.]to[ _.]| ?(?:-+>|→) ?)(.+)")


class EntryHeading(NamedTuple):
    """The stages that an entry leads from and to. Its `letter` is the a of a21, or "" for "young to adult"."""

    letter: str
    start: str
    end: str


def entry_headings(headings: Iterable[str]) -> dict[str, EntryHeading]:
    """The entry that each heading names, of those that name one."""
    entries = {}
    for heading in headings:
        if indexed := _INDEXED.fullmatch(key(heading)):
            row, column = indexed[2] or indexed[4], indexed[3] or indexed[5]
            entries[heading] = EntryHeading(indexed[1], str(int(column)), str(int(row)))
        elif named := _NAMED.fullmatch(heading):
            entries[heading] = EntryHeading("", named[1], named[2])
    return entries


def has_entry_headings(sheet: Sheet) -> bool:
    """Whether the headings lead round a life cycle, as entries do. Stages such as a11, a12 or "1 to 5" do not."""
    top = header_row(sheet)
    entries = entry_headings(sheet.rows[top])
    moves = [(stage_key(each.start), stage_key(each.end)) for each in entries.values()]
    passed_through = {start for start, _ in moves} & {end for _, end in moves}
    returning = sum(set(move) <= passed_through for move in moves)
    are_row_labels = any(cell in entries for row in sheet.rows[top + 1 : top + 3] for cell in row)
    return len(passed_through) > 1 and returning > max(2, len(entries) / 2) and not are_row_labels


def flat_headings(sheet: Sheet) -> list[str]:
    """The headings of the columns that hold a whole matrix in each cell, as Rcompadre writes them."""
    top = header_row(sheet)
    return [
        heading
        for column, heading in enumerate(sheet.rows[top])
        if part_named(heading) or key(heading) in ("mat", "matrix")
        if any(FLAT.fullmatch(sheet.cell(row, column)) for row in range(top + 1, len(sheet.rows))[:50])
    ]
