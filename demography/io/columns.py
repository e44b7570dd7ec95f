"""The one finder of columns, and the checks that hold for every kind of record."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.findings import Refusal
from demography.io.formats.cells import Formula, is_text
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.records import Records, column_key, header_row
from demography.names import counted, key, listed

MISSING_CODES = (-9999, -999, -99, 9999, 99999)

_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|[A-Z]+[!?])|Err:\d{3}")


class Role(NamedTuple):
    """What a column holds, and the `headings` under which it is found unasked, as `spelling` reduces them.

    Where a table has several of them, the earliest is taken if they are `ranked`; otherwise the user must choose.
    """

    name: str
    headings: tuple[str, ...]
    spelling: Callable[[str], str] = column_key
    ranked: bool = True

    def matches(self, headings: list[str]) -> list[str]:
        found = [heading for heading in headings if self.spelling(heading) in self.headings]
        return sorted(found, key=lambda heading: self.headings.index(self.spelling(heading))) if self.ranked else found


def without_units(heading: str) -> str:
    """The heading without its units, case, spaces or punctuation."""
    heading = re.sub(r"(?i)(?<=t)\s*[-−–]\s*1", "minus1", heading)  # size_t-1 comes before size_t, unlike size_t1
    return re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[](?!t)[^)\]]*[)\]]$", "", heading.casefold()))


def thing_counted(heading: str) -> str:
    """The word "seeds", from a heading such as n_seeds, "No. of seeds" or "Seeds (total)"."""
    parts = re.findall(r"[^\W_]+", key(heading))
    return " ".join(part for part in parts if part not in ("n", "no", "num", "number", "of", "count", "total"))


@contextmanager
def headings_shown(sheet: Sheet) -> Iterator[None]:
    """Add a table's headings to any refusal of it."""
    try:
        yield
    except Refusal as error:
        headings = [cell for cell in sheet.rows[header_row(sheet)] if cell] if sheet.rows else []
        if sum(map(is_text, headings)) > 1:
            error.args = (f"{error}\nThe table's headings are {listed(headings, 60)}.",)
        raise


class Columns:
    """The columns of `records`, by role. `headings` holds those that have been found.

    `named` has the user's own heading for a role: "" leaves it to be found, and "none" ignores it. `option` is how
    a message tells the user to name one.
    """

    def __init__(self, records: Records, named: Mapping[str, str], option: str = "{role}_column") -> None:
        self.records, self.sheet = records, records.sheet
        self.named = {role: name for role, name in named.items() if name}
        self.headings: dict[str, str] = {}
        self.used = np.ones(len(records), bool)  # the cells of other records are not read
        self._option = option

    def __contains__(self, role: str) -> bool:
        return role in self.headings

    def __getitem__(self, role: str) -> str:
        return self.headings[role]

    def find(self, role: Role, *, shared: bool = False) -> str:
        """The heading that the user named, or else a usual one, or else "". Unless `shared`, it has no other role."""
        if role.name in self.named:
            name = self.named[role.name]
            matches = [] if name.lower() == "none" else [self.records.heading(name)]
        else:
            taken = {column_key(name) for other, name in self.named.items() if other != role.name and not shared}
            matches = role.matches([name for name in self.records.columns if column_key(name) not in taken])
            if matches and role.ranked:
                matches = [self.records.heading(column_key(matches[0]))]  # refuses a heading that comes twice
        if len(matches) > 1:
            raise Unreadable(
                f"{self.sheet.title}: both {matches[0]!r} and {matches[1]!r} could be the {role.name} column. "
                f"Set {self._option.format(role=role.name)} to the right one."
            )
        if matches:
            self.headings[role.name] = matches[0]
        return matches[0] if matches else ""

    def require(self, needs: Mapping[tuple[str, ...], str]) -> None:
        """Refuse a table that lacks any of `needs`: roles of which one will do, each with a hint. All are named."""
        if lacking := [
            f"None is known to hold {' or '.join(roles)}. Set {self._option.format(role=roles[0])} to its "
            f"heading. {hint}".strip()
            for roles, hint in needs.items()
            if not any(role in self for role in roles)
        ]:
            raise Unreadable("\n".join([f"{self.sheet.title} lacks a column that is needed.", *lacking]))

    def unused(self, *others: str) -> list[str]:
        """The headings that have no role, and are not among `others`."""
        return [name for name in self.records.columns if name not in (*self.headings.values(), *others)]

    # Values. Each method takes a heading, and gives NaN for what is unknown.

    def numbers(self, heading: str, *, signed: bool = True, skip: Array | None = None) -> Array:
        """Measurements. A code for "missing", far beyond the other values, is refused."""
        values, rows = np.full(len(self.used), np.nan), self.used if skip is None else self.used & ~skip
        values[rows] = self.records.take(rows).numbers(heading)
        if not signed:
            self.refuse(values < 0, heading, "a count cannot be negative. Leave it blank if it is unknown")
        coded = np.isin(values, MISSING_CODES)
        ordinary = np.abs(values[np.isfinite(values) & ~coded]).max(initial=0)
        far = coded & (np.abs(values) > 3 * ordinary)
        if far.any():
            remedy = f"Leave it blank, or add '{heading} != {values[far][0]:g}' to keep_if"
            self.refuse(far, heading, f"this looks like a code for 'missing'. {remedy}")
        return values

    def counts(self, heading: str) -> Array:
        """Numbers of offspring, fruits or individuals."""
        return self.numbers(heading, signed=False)

    def flags(self, heading: str) -> Array:
        """1 for yes and 0 for no."""
        values = np.full(len(self.used), np.nan)
        values[self.used] = self.records.take(self.used).flags(heading)
        return values

    def labels(self, heading: str) -> list[str]:
        """Names of stages, individuals or the like, with "" for a blank. A spreadsheet's error is no name."""
        cells = self.records.cells(heading)
        errors = {cell for cell in set(cells) if isinstance(cell, Formula) or _SPREADSHEET_ERROR.fullmatch(cell)}
        if errors:
            remedy = "this is a formula that gave no result. Correct it in a spreadsheet, and save the file"
            self.refuse(np.array([cell in errors for cell in cells]), heading, remedy)
        return self.records.text(heading)

    def years(self, heading: str, *, needed: bool = True) -> list[str]:
        """Labels such as years. One written once, at the top of its rows, holds for all of them.

        Any other gap is refused if the labels are `needed`, and is otherwise "".
        """
        labels = self.labels(heading)
        written = [label for label in labels if label]
        if len(written) == len(labels):
            return labels
        only_blanks = set(self.records.cells(heading)) - {""} == set(written)
        if labels[0] and only_blanks and len(set(written)) == len(written):
            blanks = len(labels) - len(written)
            self.sheet.note(f"{blanks:,} blanks in the column {heading!r} took the value above them.")
            for index in range(1, len(labels)):
                labels[index] = labels[index] or labels[index - 1]
        elif needed and (gaps := self.used & (np.array(labels) == "")).any():
            raise Unreadable(
                f"{self.where(gaps, heading)}: the cell is empty. Fill it in, or set keep_if to "
                f"{heading + ' is not blank'!r}."
            )
        return labels

    # Messages. `rows` marks the records concerned.

    def where(self, rows: Array, heading: str) -> str:
        return self.records.where(int(rows.argmax()), heading)

    def refuse(self, rows: Array, heading: str, message: str) -> None:
        if (rows := rows & self.used).any():
            cell = self.records.cells(heading)[int(rows.argmax())]
            more = f" ({rows.sum():,} rows are like this)" if rows.sum() > 1 else ""
            raise Unreadable(f"{self.where(rows, heading)} is {cell!r}: {message}{more}.")

    def note(self, rows: Array, heading: str, message: str) -> None:
        if (rows := rows & self.used).any():
            self.sheet.notes.add(f"{counted(int(rows.sum()), 'row')} {message} (first at {self.where(rows, heading)}).")
