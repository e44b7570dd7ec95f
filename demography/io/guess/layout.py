"""Which layout a sheet has. The user can declare it with `layout`, or by naming columns that only one layout has."""

import re
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from demography.findings import Refusal
from demography.io.formats.cells import is_fraction, is_number, is_text
from demography.io.formats.frames import MatrixCell
from demography.io.formats.sheet import Sheet
from demography.io.guess.surroundings import likely_matrix
from demography.io.guess.table_rows import header_row
from demography.io.guess.vocabulary import DEAD, part_named, stage_key
from demography.io.options import Options
from demography.io.table import roles
from demography.io.table.columns_by_year import patterns, yearly_pattern
from demography.io.table.roles import Role, heading_key
from demography.io.table.table import Table
from demography.names import in_formula, key

# A table of moves from stage to stage, of which only its `value_columns` show whether it holds rates or individuals.
MOVES = "long_table or records"

_SURVIVORS = {"nx", "lx", "px", "qx"}
_NOT_VALUES = ("id", "tag", "plant", "individual", "plot", "site")
# Four numbers or more in square brackets, unlike a confidence interval.
FLAT = re.compile(r"\[[\s\[]*+((NA|[-+.\d][^\s;\]]*+)[\s;,\[\]]++){4,}+")
_INDEXED = re.compile(r"([a-z]{1,9})[ _.\[(]*(?:(\d{1,3})[ _.,;\]\[]+(\d{1,3})|(10|\d)(10|\d))[.\])]?")
_NAMED = re.compile(r"(?i)(?:from[ _.])?(.+?)(?:[ _.]to[ _.]| ?(?:-+>|→) ?)(.+)")


def is_description(sheet: Sheet) -> bool:
    """Whether a sheet is named as notes on the data are. That matters only where it cannot be read as data."""
    name = key(sheet.name or sheet.file)
    return name.startswith(("readme", "read me", "notes", "metadata", "info", "about", "legend", "licen"))


def likely_layout(sheet: Sheet, options: Options) -> str:
    """One of the choices for `layout`, or `MOVES`, for a sheet that is not empty."""
    if is_census(sheet, options):
        return "records"
    if options.fate_column:
        return MOVES
    if rates := _layout_of_rates(sheet):
        return rates
    if options.stage_column:
        return MOVES
    if flat_headings(sheet) or has_entry_headings(sheet):
        return "matrix_per_row"
    return MOVES if _usual_stage_roles(sheet) else "matrix"


def is_census(sheet: Sheet, options: Options) -> bool:
    """Whether a sheet follows individuals from census to census, by their tags or in columns for each year."""
    if options.id_column or options.declares_years(options.columns.values()):
        return True
    return bool(yearly_pattern(sheet.rows[header_row(sheet)], roles.FIRST_STAGE, options.stage_column, is_wide=False))


def stage_roles(sheet: Sheet) -> tuple[Role, Role]:
    """The roles of the first and the next stage, in a table of moves."""
    return _usual_stage_roles(sheet) or (roles.FIRST_STAGE, roles.NEXT_STAGE)


def _usual_stage_roles(sheet: Sheet) -> tuple[Role, Role] | None:
    """A heading says "from" or "to" only beside its partner: a lone "source" column is a citation."""
    headings = _headings_of_labels(sheet)
    pairs = ((roles.FROM, roles.TO), (roles.STAGE, roles.FATE), (roles.FIRST_STAGE, roles.NEXT_STAGE))
    return next((pair for pair in pairs if all(role.likeliest(headings) for role in pair)), None)


def _headings_of_labels(sheet: Sheet) -> list[str]:
    """Stage1 and Stage2 may head the first and the next stage. Over rates, they are themselves stages."""
    top = header_row(sheet)
    header, below = sheet.rows[top], sheet.rows[top + 1 : top + 200]
    numbered = [column for column, heading in enumerate(header) if re.fullmatch(r"stage\d+", heading_key(heading))]
    cells = [row[column] for row in below for column in numbered if column < len(row)]
    is_square = len(below) == len(numbered) and not any(map(is_text, cells))
    are_stages = (is_square or any(map(is_fraction, cells))) and not roles.VALUE.likeliest(header)
    return [heading for column, heading in enumerate(header) if not (are_stages and column in numbered)]


def _layout_of_rates(sheet: Sheet) -> str:
    """The layout "life_table" or "vital_rates", or "" for a sheet that holds neither."""

    def roles_among(headings: set[str]) -> set[str]:
        return {name for name, role in roles.RATE_ROLES.items() if role.likeliest(headings)}

    start = header_row(sheet)
    across = {heading_key(cell) for cell in sheet.rows[start] if cell}
    down = {heading_key(sheet.cell(row, 0)) for row in range(start + 1, len(sheet.rows))[:50]}
    # A matrix has its stages on both sides, whatever else is beside it. A square DataFrame has any headings there.
    is_matrix = len(across & down) > 1 and "fertility" not in roles_among(across & down)
    if is_matrix or roles.NEXT_STAGE.likeliest(across):
        return ""
    found = roles_among(across)
    has_rates = "survival" in found and ("fertility" in found or bool(roles.OFFSPRING.likeliest(across)))
    if has_rates and found & {"growth", "duration"} and "lx" not in found:
        return "vital_rates"
    if sum(("age" in found, has_rates or "fertility" in found, bool(found & _SURVIVORS))) > 1:
        return "life_table"
    if has_rates and "stage" in found:
        return "vital_rates"
    if "fertility" in roles_among(down) and roles_among(down) & _SURVIVORS:
        text = "this is a life table on its side. Transpose it, to give each age a row."
        raise sheet.place.refusal("life table on its side", text)
    return ""


def nearest_rates(sheet: Sheet) -> str:
    """The layout of rates that a sheet of no known layout comes near to, or "". It only chooses a refusal's advice."""
    top = header_row(sheet)
    headings, labels = sheet.rows[top], [row[0] for row in sheet.rows[top + 1 :]]
    found = {name for name, role in roles.RATE_ROLES.items() if role.likeliest(headings)}
    if not all(map(is_text, headings)) or set(map(key, labels)) & set(map(key, headings)):
        return ""
    ages = [str(age) for age in range(len(labels) + 1)]
    if found & _SURVIVORS or (len(labels) > 2 and (labels == ages[:-1] or (labels == ages[1:] and "age" in found))):
        return "life_table"
    is_by_stage = {"stage", "survival"} <= found and all(map(is_text, labels)) and len(set(labels)) == len(labels)
    return "vital_rates" if is_by_stage or {"survival", "duration"} <= found or {"survival", "growth"} <= found else ""


def likely_declaration(sheet: Sheet) -> dict[str, str]:
    """What a table of no known layout seems to need declared, by its values, if anything. It only chooses advice."""
    top = header_row(sheet)
    below = range(top + 1, len(sheet.rows))[:1000]
    columns = {name: [sheet.cell(row, at) for row in below] for at, name in enumerate(sheet.rows[top][:100]) if name}
    words = {name: set(filter(is_text, set(cells))) for name, cells in columns.items()}
    # Two columns of stages share their labels.
    shared = {pair: len(words[pair[0]] & words[pair[1]]) for pair in combinations(words, 2)}
    pair = next((pair for pair, count in shared.items() if count == max(2, *shared.values())), ())
    yearly = {name: own for name, own in patterns(list(columns)).items() if len(own) > 1}
    tags = [name for name in roles.TAG.likeliest(columns) if len(set(columns[name])) < len(below)]
    wide = [name for name, own in yearly.items() if pair and {*pair} <= {*own.values()}]
    if wide and sum(map(len, yearly.values())) > 2:
        return {"stage_column": wide[0]}
    if pair:
        return {"stage_column": pair[0], "fate_column": pair[1]}
    stages = [name for name in columns if len(words[name]) > 1 and name not in tags]
    stages = roles.FIRST_STAGE.likeliest(columns) or stages
    if tags and len(stages) == 1 and roles.YEAR.likeliest(columns):
        return {"id_column": tags[0], "stage_column": stages[0]}
    return {}


def value_columns(table: Table) -> list[str]:
    """The columns that hold the rates in a table of moves. A table with none is one of individuals."""
    if "offspring" in table.declared:
        return []
    if chosen := table.find(roles.VALUE):
        if "value" not in table.declared:
            _refuse_unused_births(table, chosen)
        return [chosen]
    table.find(roles.YEAR)
    if roles.FATE.fits(table["fate"]) and not _lists_entries(table):
        return []
    others = [name for name in table.unused() if any(map(is_number, table.written(name)[:1000]))]
    fractions = [name for name in others if any(map(is_fraction, table.written(name)))]
    if any(map(part_named, fractions)):
        return list(filter(part_named, others))
    if years := [name for name in others if re.search(r"(?<!\d)(1[89]|2[01])\d\d(?!\d)", name)]:
        return years
    of_individuals = roles.OFFSPRING.then(roles.EFFORT).then(roles.SURVIVED)
    return [name for name in fractions if not of_individuals.fits(name) and heading_key(name) not in _NOT_VALUES]


def _lists_entries(table: Table) -> bool:
    """Whether each move comes once in a year, and nobody dies or is counted. Individuals' moves would repeat."""
    deaths = {"", *DEAD} & set(map(key, table.text(table["fate"])))
    return table.all_differ(table.roles.values()) and not deaths and not roles.INDIVIDUALS.likeliest(table.headings)


def _refuse_unused_births(table: Table, value: str) -> None:
    births = roles.OFFSPRING.then(roles.EFFORT).likeliest(table.headings)
    if births and not any(part_named(name) == "survival" for name in table.headings):
        text = (
            f"the table has rates in {value!r}, and {births[0]!r} as well. If {value!r} includes the births, set "
            f"value_column to it. If not, set compute to 'survival = {in_formula(value)}, fecundity = "
            f"{in_formula(births[0])}', with each fecundity in the row from the parent's stage to the newborn's."
        )
        raise table.sheet.place.refusal("births not used", text, "value_column", "compute")


def table_instead(sheet: Sheet, refusal: Refusal) -> str:
    """Where a sheet that was refused as a matrix looks like a table, what to say to a user who meant a matrix.

    A table has one row of headings, and either more rows than a matrix or two words in most of them.
    """
    top, sample = header_row(sheet), sheet.rows[:200]
    if 2 * sum(sum(map(is_text, row)) > 1 for row in sample) > len(sample) + 1:
        return "If it is meant as a matrix, set layout to 'matrix'."
    headings, worded = list(filter(None, sheet.rows[top])), [any(map(is_text, row)) for row in sample[top + 1 :]]
    is_long = len(worded) > len(headings) and (refusal.name == "not a matrix" or all(worded))
    is_table = is_long and sum(map(is_text, headings)) > 1 and not likely_matrix(sheet)
    return f"If it is meant as a matrix: {refusal}" if is_table else ""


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
    """The headings of the columns that hold a whole matrix in each cell, as Rcompadre writes them or R saves them."""
    top, found = header_row(sheet), []
    for column, heading in enumerate(sheet.rows[top]):
        cells = [sheet.cell(row, column) for row in range(top + 1, len(sheet.rows))[:50]]
        is_named = part_named(heading) or key(heading) in ("mat", "matrix")
        if any(isinstance(cell, MatrixCell) or (is_named and FLAT.fullmatch(cell)) for cell in cells):
            found.append(heading)
    return found
