"""A table with columns for each year, such as size2011 and size2012, melted to a record for each row and year."""

import re
from collections.abc import Iterable, Sequence

from demography.io.formats.cells import is_year
from demography.io.formats.sheet import check_size
from demography.io.table.roles import YEAR_MARK, Role, heading_key
from demography.io.table.table import Table
from demography.names import listed


def patterns(headings: Iterable[str]) -> dict[str, dict[str, str]]:
    """For each pattern such as `size{year}`, its headings by the number in them."""
    found: dict[str, dict[str, str]] = {}
    spellings: dict[str, str] = {}
    for heading in headings:
        for number in re.finditer(r"[0-9]{1,4}(?![0-9])", heading):
            pattern = heading[: number.start()] + YEAR_MARK + heading[number.end() :]
            found.setdefault(spellings.setdefault(heading_key(pattern), pattern), {}).setdefault(number[0], heading)
    return found


def yearly_pattern(headings: Sequence[str], role: Role, declared: str, *, is_wide: bool) -> str:
    """The pattern of the columns that hold `role` in each year, or "" if the table is not laid out so.

    A `declared` heading settles it. Unless the user has said that the table `is_wide`, only a usual heading with whole
    years, such as size2011, shows that it is.
    """
    if declared or (role.likeliest(headings) and not is_wide):
        return declared if YEAR_MARK in declared else ""
    repeated = {pattern: own for pattern, own in patterns(headings).items() if len(own) > 1}
    usual = role.likeliest(pattern for pattern, own in repeated.items() if is_wide or all(map(is_year, own)))
    return usual[0] if usual else ""


def headings_by_year(table: Table, pattern: str) -> dict[str, str]:
    """The headings that fit a pattern, by the number in them."""
    found = patterns(table.headings)
    return next((found[each] for each in found if heading_key(each) == heading_key(pattern)), {})


def yearly_headings(table: Table, pattern: str, role: Role) -> dict[str, str]:
    """As `headings_by_year`, for the pattern of a `role`. There must be two."""
    if len(own := headings_by_year(table, pattern)) < 2:
        found = patterns(table.headings)
        options = listed(each for each in found if len(found[each]) > 1) or "no such columns"
        text = (
            f"the table has {len(own)} column(s) like {pattern!r}, and two censuses are needed. Write {YEAR_MARK} "
            f"where the year stands in the heading. The table has {options}."
        )
        raise table.sheet.place.refusal("missing column", text, f"{role.name}_column")
    return own


def melt(table: Table, pattern: str, role: Role, declarations: Iterable[str]) -> tuple[Table, dict[str, list[str]]]:
    """A record for each row and each year in which `pattern` occurs, with each such pattern as a heading.

    One year's own column also stays if any of the `declarations` names it, as `size2011 > 5` does. The new table
    declares the `role` and the year. With it come, for each pattern, the years that have no such column.
    """
    years = {number: number for number in yearly_headings(table, pattern, role)}
    check_size(f"{table.sheet.title}, with a row for each year,", len(table) * len(years), 0, 0)
    matches: dict[str, dict[str, str]] = {}
    spellings = {heading_key(each): each for each in patterns(table.headings)}
    for heading in table.headings:
        for spelt, (number,) in patterns([heading]).items():
            each = spellings[heading_key(spelt)]
            for census in (census for census in years if same_year(census, number)):
                if (other := matches.setdefault(each, {}).setdefault(census, heading)) != heading:
                    text = f"the table has {heading!r} and {other!r}. Rename one."
                    raise table.sheet.place.refusal("repeated heading", text)
                years[census] = max(years[census], number, key=len)
    if not all(len(label) == 4 for label in years.values()):
        years = {census: census for census in years}
    dated = {heading for headings in matches.values() for heading in headings.values()}
    named = " ".join(f" {heading_key(text)} " for text in declarations)
    whole = {name: name for name in table.headings if name not in dated or f" {heading_key(name)} " in named}
    year = next(name for name in ("year", "census year", "year of the columns") if not table.has(name))
    parts = []
    for census, label in years.items():
        own = {each: headings[census] for each, headings in matches.items() if census in headings}
        parts.append(table.select(whole | own, {each: "" for each in matches if each not in own} | {year: label}))
    absent = {each: [label for census, label in years.items() if census not in own] for each, own in matches.items()}
    melted = Table.stacked(parts)
    melted.declared |= {role.name: pattern, "year": year}
    return melted, absent


def same_year(first: str, second: str) -> bool:
    """Whether two numbers in headings name one year, as 88 and 1988 do."""
    short, long = sorted((first, second), key=len)
    return int(short) == int(long) or (len(short) == 2 and is_year(long) and long.endswith(short))
