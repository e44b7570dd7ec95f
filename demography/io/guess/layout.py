"""Which layout a sheet has, and so which reader takes it."""

import re

from demography.findings import Refusal
from demography.io.columns import Columns, Role
from demography.io.formats.cells import is_number, is_text
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.guess import vocabulary as words
from demography.io.guess.matrix_names import sheet_name
from demography.io.guess.surroundings import likely_matrix
from demography.io.matrices.block import Block
from demography.io.matrices.grids import read_grids
from demography.io.matrices.long_table import is_fraction, read_long_table, value_columns
from demography.io.matrices.matrix_per_row import read_matrix_rows
from demography.io.matrices.r_list import read_r_list
from demography.io.options import Options
from demography.io.records import Records, column_key, header_row
from demography.names import key, listed

_TABLES = (
    "Set stage_column and fate_column to those of the first and the next stage. For a row for each individual and "
    "census, set id_column. For a column in each year, set stage_column to its heading with {year} for the year. For "
    "rates by age or stage, set layout to 'life_table' or 'vital_rates'."
)


def is_description(sheet: Sheet) -> bool:
    name = key(sheet.name or sheet.file)
    return name.startswith(("readme", "read me", "notes", "metadata", "info", "about", "legend", "licen"))


def read_sheet(sheet: Sheet, options: Options, blocks: list[Block], tables: list[tuple[str, Columns]]) -> None:
    """Add the sheet's matrices to `blocks`, or its individuals to `tables`."""
    layout = "auto" if is_description(sheet) else options.layout
    if not sheet.rows:
        _note_unused(sheet)
    elif layout in ("auto", "matrix_per_row") and (found := read_matrix_rows(sheet, options)):
        blocks += found
    elif layout == "matrix_per_row":
        raise sheet.place.refusal(
            "not a matrix",
            "there are no headings that name entries. Head them a11, a12, ... (the row and the column), or as "
            "'young to adult'; or set layout to 'auto'.",
            "layout",
        )
    elif layout != "matrix" and (columns := _moves(sheet, options, layout)):
        if layout != "records" and (values := value_columns(columns)):
            blocks += read_long_table(columns, values, options)
        elif layout == "long_table":
            raise Unreadable(f"{sheet.title}: no column is known to hold the rates. Set value_column to its heading.")
        else:
            tables.append((sheet_name(sheet), columns))
    elif found := read_r_list(sheet) or _grids(sheet, options):
        blocks += found
    else:
        _note_unused(sheet)


def _note_unused(sheet: Sheet) -> None:
    suspect = any(map(str.isdigit, sheet_name(sheet))) or any(is_number(cell) for row in sheet.rows for cell in row)
    unused = not sheet.rows and key(sheet.name).startswith(("sheet", "tabelle", "feuil", "hoja"))
    sheet.note("left out, as it holds no matrix.", warn=suspect and not unused and not is_description(sheet))


def _moves(sheet: Sheet, options: Options, layout: str) -> Columns | None:
    """The columns, if the sheet is a table of moves from one stage to another."""
    names = _headings_of_labels(sheet)
    # A name says "from" or "to" only beside its partner: a lone "source" column is a citation.
    usual = next(
        (
            pair
            for pair in ((words.FROM, words.TO), (words.STAGE, words.FATE))
            if all(names & set(side) for side in pair)
        ),
        (words.STAGE + words.FROM, words.FATE + words.TO),
    )
    chosen = (options.stage_column or options.fate_column) and not is_description(sheet)
    if layout == "auto" and not chosen and not all(names & set(side) for side in usual):
        return None
    columns = Columns(Records(sheet), options.columns)
    origin, target = columns.find(Role("stage", usual[0])), columns.find(Role("fate", usual[1]))
    if not origin or not target or column_key(origin) == column_key(target):
        raise Unreadable(f"{sheet.title} has the columns {listed(columns.records.columns, 20)}. {_TABLES}")
    return columns


def _headings_of_labels(sheet: Sheet) -> set[str]:
    """Stage1 and Stage2 may head the first and the next stage. Over rates, they are themselves stages."""
    top = header_row(sheet)
    names, below = [column_key(cell) for cell in sheet.rows[top]], sheet.rows[top + 1 : top + 200]
    numbered = [column for column, name in enumerate(names) if re.fullmatch(r"stage\d+", name)]
    cells = [row[column] for row in below for column in numbered if column < len(row)]
    is_square = len(below) == len(numbered) and not any(map(is_text, cells))
    are_stages = (is_square or any(map(is_fraction, cells))) and not set(names) & set(words.VALUE)
    return {name for column, name in enumerate(names) if not (are_stages and column in numbered)}


def _grids(sheet: Sheet, options: Options) -> list[Block]:
    try:
        return read_grids(sheet, options.group_column)
    except Refusal as error:
        # A table has one row of headings, and either more rows than a matrix or two words in most of them.
        top, sample = header_row(sheet), sheet.rows[:200]
        headings = [cell for cell in sheet.rows[top] if cell]
        worded = [sum(map(is_text, row)) for row in sample[top + 1 :]]
        is_wordy = 2 * sum(sum(map(is_text, row)) > 1 for row in sample) > len(sample) + 1
        is_long = len(worded) > len(headings) and (error.name == "not a matrix" or all(worded))
        is_table = is_wordy or (is_long and sum(map(is_text, headings)) > 1 and not likely_matrix(sheet))
        if options.layout == "matrix" or not is_table:
            raise
        message = f"{sheet.title} looks like a table with the columns {listed(headings, 20)}. {_TABLES}"
        otherwise = ", set layout to 'matrix'." if is_wordy else f": {error}"
        raise Refusal(error.name, f"{message} If it is meant as a matrix{otherwise}") from None
