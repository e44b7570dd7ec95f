"""New columns that the user works out from others with `compute`, as in `size = pi * height * (width / 2)^2`.

A formula that is one heading renames that column, whatever it holds. In any other, a column of yes and no counts as 1
and 0, a blank gives a blank, and a word such as "dead" is passed on. A row that has no result is refused only if it is
then read, since `keep_if` comes later.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from demography.checks import Array
from demography.findings import Refusal
from demography.io.formats.cells import Uncomputed, is_blank, is_number, is_text, number_text
from demography.io.formats.sheet import Sheet
from demography.io.guess.table_rows import header_row
from demography.io.table.columns_by_year import headings_by_year, same_year
from demography.io.table.formulas import OF_COLUMNS, Calculator, names_in
from demography.io.table.from_sheet import read_table
from demography.io.table.roles import SIZE_ROLES, YEAR_MARK, heading_key
from demography.io.table.table import FLAGS, Table
from demography.names import counted, key

MOST_LOST = 0.02  # of the rows
_DEFINITION = re.compile(r"(?s)\s*(?:`([^`]+)`|([^=`]*[^=`\s]))\s*=(.+)")
_FORM = (
    "Write NAME = FORMULA, with + - * / ^, exp, log, log10, sqrt, min, max and pi. Write decimals with a point, and "
    "put a heading that has spaces or signs between backticks, as in `S(x)`."
)


def compute_columns(
    definitions: Iterable[str], *tables: Table, ignored: Sequence[str] = (), optional: Collection[str] = ()
) -> list[str]:
    """Add each column, in order, to those of the `tables` that have the headings it names, and list those added.

    At least one table must have them, unless the definition is `optional`.
    The columns that are `ignored` are then not taken for any role, or asked whether they bear on the answer.
    """
    for table in tables:
        table.sheet.ignored.update(map(heading_key, ignored))
    calculator, added = Calculator(OF_COLUMNS), []
    for definition in definitions:
        lacking = []
        for table in tables:
            try:
                _add(table, definition, calculator)
                added.append(definition)
            except Refusal as refusal:
                if refusal.name == "no such column" and definition in optional:
                    continue
                remedy = f" {_FORM}" if refusal.name == "bad formula" else ""
                lacking.append(refusal.reworded(f"compute has {definition[:200]!r}. {refusal.text}{remedy}", "compute"))
                if refusal.name != "no such column" or len(lacking) == len(tables):
                    raise lacking[0 if refusal.name == "no such column" else -1] from None
                table.sheet.note("not computed", f"{definition!r} was not applied, as a heading is lacking.", "compute")
    return added


def compute_on_sheet(definitions: Sequence[str], sheet: Sheet, ignored: Sequence[str] = ()) -> None:
    """Write the computed columns into a sheet, so that its layout is found as if the file had them."""
    sheet.ignored.update(map(heading_key, ignored))
    if definitions and sheet.rows:
        table, top = read_table(sheet, {}), header_row(sheet)
        compute_columns(definitions, table)
        for heading, (position, _) in table.origins[0].columns.items():
            if heading_key(heading) in sheet.computed:
                cells = dict(zip(table.rows.tolist(), table.written(heading), strict=True))
                sheet.write_column(position, {top: heading} | cells)


def split_definition(definition: str) -> tuple[str, str]:
    """The name and the formula in "NAME = FORMULA". The name is "" if there is none."""
    parts = _DEFINITION.fullmatch(definition)
    return (" ".join((parts[1] or parts[2]).split()), parts[3].strip()) if parts else ("", definition)


def _add(table: Table, definition: str, calculator: Calculator) -> None:
    """Add the column of one definition; or, if that has {year} in it, a column for each year."""
    name, formula = split_definition(definition)
    if not name:
        raise Refusal("bad formula", "That does not name a new column.")
    _refuse_two_meanings(table, formula)
    names = [each for each in names_in(formula) if each != "pi"]
    if YEAR_MARK in formula and YEAR_MARK not in name:
        name += YEAR_MARK
    is_renamed = names == [formula]
    for year, sources in list(_sources(table, names)):
        cells = table.written(sources[formula]) if is_renamed else _cells(table, formula, sources, calculator)
        if not is_renamed and not year and any(map(is_text, cells)) and not any(map(is_number, cells)):
            text = f"No row has numbers to work with, only words such as {next(filter(is_text, cells))[:60]!r}."
            raise Refusal("no numbers", text)
        _doubt_blanks(table, name.replace(YEAR_MARK, year), formula, list(sources.values()))
        table.put(name.replace(YEAR_MARK, year), cells)
    table.sheet.computed.add(heading_key(name))
    (table.sheet.ignored if is_renamed else table.sheet.sources).update(map(heading_key, names))
    table.sheet.note("computed column", f"{name!r} was computed as {formula}.", "compute")


def _doubt_blanks(table: Table, name: str, formula: str, headings: list[str]) -> None:
    """Fail a check if many rows lose their result to one blank, though something in them was measured."""
    blanks = {heading: np.array(table.text(heading)) == "" for heading in headings}
    # A first size, or an effort that is never blank, does not show that there was anything to measure.
    is_alike = re.search(r"\+|\b(min|max)\(", re.sub(r"`[^`]*`", "", formula))
    firsts = {key(table.declared.get("size", "")), *map(key, filter(SIZE_ROLES["size"].fits, headings))}
    telling = [~own for heading, own in blanks.items() if is_alike or (own.any() and key(heading) not in firsts)]
    for heading, own in blanks.items():
        is_lost = own & np.any(telling, axis=0)
        if is_lost.mean() > MOST_LOST and not table.is_ignored(heading):
            text = (
                f"{name!r} is blank in {counted(int(is_lost.sum()), 'row')} ({table.rows_named(is_lost)}) that have "
                f"other measurements, because {heading!r} is. A blank size reads as dead, and a blank count as missed. "
                f"Fill those cells in, with 0 for none, or use a formula without them. To keep this reading, add "
                f"{heading!r} to ignore_columns."
            )
            place = table.where(is_lost, heading)
            table.sheet.notes.fail("blanks in a formula", text, "compute", "ignore_columns", place=place)
            return


def _refuse_two_meanings(table: Table, formula: str) -> None:
    """Refuse a formula that could be read, but perhaps not as it was meant."""
    bare = re.sub(r"`[^`]*`", " ", formula)
    if comma := re.search(r"(?<![\w.])\d+,\d+", bare):
        raise Refusal("bad formula", f"The comma in {comma[0]} could be decimal. If it is not, put a space after it.")
    for heading in table.headings:
        # Without its backticks, the heading size_t+1 would be one more than size_t.
        is_ambiguous = heading == "pi" or (re.search(r"\w ?[-+*/^(]", heading) and not is_number(heading))
        if is_ambiguous and re.search(rf"(?<![\w.]){re.escape(heading)}(?![\w.])", bare):
            text = f"{heading} is also a heading. Write `{heading}` for that column, or write the formula another way."
            raise Refusal("heading or formula", text)


def _sources(table: Table, names: list[str]) -> Iterator[tuple[str, dict[str, str]]]:
    """The heading that each name stands for, in each year that has them all. With no {year}, the one year is ""."""
    fixed = {name: table.heading(name.strip("`")) for name in names if YEAR_MARK not in name}
    yearly = {name: headings_by_year(table, name.strip("`")) for name in names if YEAR_MARK in name}
    if lacking := [name for name, own in yearly.items() if not own]:
        text = f"The table has no columns like {lacking[0]!r}. Write {YEAR_MARK} where the year stands in the heading."
        raise table.sheet.place.refusal("no such column", text)
    for year in next(iter(yearly.values()), [""]):
        found = {name: own[number] for name, own in yearly.items() for number in own if same_year(year, number)}
        if len(found) == len(yearly):
            yield year, fixed | found


def _cells(table: Table, formula: str, sources: dict[str, str], calculator: Calculator) -> list[str]:
    """The text of each record's result."""
    written = {name: table.written(heading) for name, heading in sources.items()}
    values: dict[str, Array] = {"pi": np.array(math.pi)}
    is_known = np.ones(len(table), bool)
    for name, heading in sources.items():
        if all(is_blank(cell) or cell.lower() in FLAGS for cell in set(written[name])):
            values[name] = table.flags(heading)
            written[name] = ["" if np.isnan(flag) else f"{flag:g}" for flag in values[name]]
        else:
            values[name] = table.values(heading, np.array([is_number(cell) for cell in written[name]]))
        is_known &= np.isfinite(values[name]) & ~table.are_codes(heading, values[name])
    results = np.where(is_known, calculator.value(formula, values.__getitem__), np.nan)
    cells = [number_text(result) for result in results.tolist()]
    for row in np.flatnonzero(~np.isfinite(results)).tolist():
        inputs = {name: own[row] for name, own in written.items()}
        if words := list(filter(is_text, inputs.values())):
            cells[row] = words[0]
        elif any(map(is_blank, inputs.values())):
            cells[row] = ""
        else:
            where = "".join(f", where {name} is {cell}" for name, cell in inputs.items())
            cause = "has no value" if is_known[row] else "rests on what looks like a code for 'missing'"
            cells[row] = Uncomputed(f"{formula} {cause}{where}")
    return cells
