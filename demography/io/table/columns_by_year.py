"""Several tables as one: the sheets of a workbook, or the columns of each year."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array
from demography.io.columns import Role
from demography.io.formats.cells import is_year
from demography.io.formats.sheet import Unreadable, check_size
from demography.io.records import Records, column_key
from demography.names import listed

YEAR_MARK = "{year}"


class Part(NamedTuple):
    """A column of the whole is under the heading in `aliases`, or is one of the `constants`, or has its own name."""

    records: Records
    aliases: Mapping[str, str]
    constants: Mapping[str, str]


class Stacked(Records):
    """The records of each part, one below another. Messages still name the cell in the user's file."""

    def __init__(self, parts: Sequence[Part], columns: list[str]) -> None:
        self.parts, self.columns = parts, columns
        self.sheet, self.notes = parts[0].records.sheet, parts[0].records.notes
        self._offsets = np.cumsum([0, *(len(part.records) for part in parts)])
        self._names = {column_key(name): name for name in columns}

    def __len__(self) -> int:
        return int(self._offsets[-1])

    def take(self, kept: Array) -> "Stacked":
        pieces = zip(self.parts, np.split(kept, self._offsets[1:-1]), strict=True)
        return Stacked([part._replace(records=part.records.take(own)) for part, own in pieces], self.columns)

    def has(self, name: str) -> bool:
        return column_key(name) in self._names or self.parts[0].records.has(name)

    def heading(self, name: str) -> str:
        if self.parts[0].records.has(name):
            return self.parts[0].records.heading(name)
        if not self.has(name):
            raise Unreadable(f"{self.sheet.title} has no column {name!r}. {checks.suggest(name, self.columns)}")
        return self._names[column_key(name)]

    def _locate(self, index: int) -> tuple[Part, int]:
        position = int(np.searchsorted(self._offsets, index, side="right")) - 1
        return self.parts[position], index - int(self._offsets[position])

    def row_names(self) -> list[str]:
        several = len({part.records.sheet.title for part in self.parts}) > 1
        return [
            f"{name} of {part.records.sheet.name or part.records.sheet.file}" if several else name
            for part in self.parts
            for name in part.records.row_names()
        ]

    def where(self, index: int, name: str) -> str:
        part, own = self._locate(index)
        name = self.heading(name)
        if name in part.constants:
            return f"{part.records.sheet.title}, row {part.records.row_names()[own]}"
        return part.records.where(own, part.aliases.get(name, name))

    def _gathered(self, name: str, read: Callable[[Records, str], Iterable], convert: Callable[[str], object]) -> list:
        name, values = self.heading(name), list[object]()
        for records, aliases, constants in self.parts:
            values.extend(
                [convert(constants[name])] * len(records)
                if name in constants
                else read(records, aliases.get(name, name))
            )
        return values

    def cells(self, name: str) -> list[str]:
        return self._gathered(name, lambda records, own: records.cells(own), str)

    def numbers(self, name: str) -> Array:
        return np.array(self._gathered(name, lambda records, own: records.numbers(own), self._number), dtype=float)

    def flags(self, name: str) -> Array:
        return np.array(self._gathered(name, lambda records, own: records.flags(own), self._number), dtype=float)

    def _number(self, constant: str) -> float:
        return self.sheet.number(constant) if constant else np.nan


def in_any_year(role: Role) -> Role:
    """The same role, for which `size{year}` is as usual a heading as `size`."""
    return role._replace(spelling=lambda heading: role.spelling(heading.replace(YEAR_MARK, "")))


def patterns(headings: Iterable[str]) -> dict[str, dict[str, str]]:
    """For each pattern such as `size{year}`, its headings by the number in them."""
    found: dict[str, dict[str, str]] = {}
    spellings: dict[str, str] = {}
    for heading in headings:
        for number in re.finditer(r"[0-9]{1,4}(?![0-9])", heading):
            pattern = heading[: number.start()] + YEAR_MARK + heading[number.end() :]
            found.setdefault(spellings.setdefault(column_key(pattern), pattern), {}).setdefault(number[0], heading)
    return found


def yearly_pattern(headings: Sequence[str], role: Role, named: str, *, declared: bool) -> str:
    """The pattern of the columns that hold `role` in each year, or "" if the table is not laid out so.

    Unless the user has `declared` that it is, only a usual heading with whole years, such as size2011, shows it.
    """
    if named or (role.matches(list(headings)) and not declared):
        return named if YEAR_MARK in named else ""
    found = patterns(headings)
    usual = (pattern for pattern in in_any_year(role).matches(list(found)) if len(found[pattern]) > 1)
    return next((pattern for pattern in usual if declared or all(map(is_year, found[pattern]))), "")


def by_year(records: Records, pattern: str) -> Stacked:
    """A record for each row and each year in which `pattern` occurs, with the year in the last column."""
    found = patterns(records.columns)
    numbers = next((list(found[each]) for each in found if column_key(each) == column_key(pattern)), [])
    if len(numbers) < 2:
        options = [each for each in found if len(found[each]) > 1]
        raise Unreadable(
            f"{records.sheet.title} has {len(numbers)} column(s) like {pattern!r}, and two censuses are needed. Write "
            f"{YEAR_MARK} where the year stands in the heading. The table has {listed(options) or 'no such columns'}."
        )
    check_size(f"{records.sheet.title}, with a row for each year,", len(records) * len(numbers), 0, 0)
    matches: dict[str, dict[str, str]] = {}
    years = {number: number for number in numbers}
    for each, headings in found.items():
        for number, heading in headings.items():
            for census in (census for census in numbers if _same_year(census, number)):
                if matches.setdefault(each, {}).setdefault(census, heading) != heading:
                    raise Unreadable(
                        f"{records.sheet.title} has {heading!r} and {matches[each][census]!r}. Rename one."
                    )
                years[census] = max(years[census], number, key=len)
    dated = {heading for headings in matches.values() for heading in headings.values()}
    year = "census year" if records.has("year") else "year"
    parts = []
    for census in numbers:
        aliases = {each: headings[census] for each, headings in matches.items() if census in headings}
        label = years[census] if all(len(label) == 4 for label in years.values()) else census
        parts.append(Part(records, aliases, {each: "" for each in matches if each not in aliases} | {year: label}))
    return Stacked(parts, [*(name for name in records.columns if name not in dated), *matches, year])


def _same_year(first: str, second: str) -> bool:
    """88 is 1988."""
    short, long = sorted((first, second), key=len)
    return int(short) == int(long) or (len(short) == 2 and is_year(long) and long.endswith(short))
