"""Which layout a sheet has, and so which reader takes it."""

from demography.io import vocabulary as words
from demography.io.assembly import sheet_name
from demography.io.block import Block
from demography.io.columns import Columns, Role
from demography.io.grids import read_grids
from demography.io.long_table import read_long_table, value_columns
from demography.io.options import Options
from demography.io.records import Records, column_key, header_row
from demography.io.sheet import Sheet, Unreadable, is_number, is_text, key, listed


def is_description(sheet: Sheet) -> bool:
    name = key(sheet.name or sheet.file)
    return name.startswith(("readme", "read me", "notes", "metadata", "info", "about", "legend", "licen"))


def _grids(sheet: Sheet) -> list[Block]:
    try:
        return read_grids(sheet)
    except Unreadable as error:
        # Rows with two words each are more likely moves between stages than rows of a matrix.
        if 2 * sum(sum(map(is_text, row)) > 1 for row in sheet.rows[:200]) <= len(sheet.rows[:200]) + 1:
            raise
        headings = [cell for cell in sheet.rows[header_row(sheet)] if cell]
        raise type(error)(
            f"{sheet.title} looks like a table with the columns {listed(headings, 20)}. Set stage_column and "
            f"fate_column to those of the first and the next stage. If it is meant as a matrix: {error}"
        ) from None


def read_sheet(sheet: Sheet, options: Options, blocks: list[Block], tables: list[tuple[str, Columns]]) -> None:
    names = {column_key(cell) for cell in sheet.rows[header_row(sheet)]} if sheet.rows else set()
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
    if sheet.rows and (chosen or all(names & set(side) for side in usual)):
        columns = Columns(Records(sheet), options.columns)
        origin, target = columns.find(Role("stage", usual[0])), columns.find(Role("fate", usual[1]))
        if not origin or not target or column_key(origin) == column_key(target):
            raise Unreadable(
                f"{sheet.title} has the columns {listed(columns.records.columns, 20)}. Set stage_column and "
                "fate_column to two of them."
            )
        if values := value_columns(columns):
            blocks += read_long_table(columns, values)
        else:
            tables.append((sheet_name(sheet), columns))
    elif found := _grids(sheet):
        blocks += found
    else:
        suspect = any(map(str.isdigit, sheet_name(sheet))) or any(is_number(cell) for row in sheet.rows for cell in row)
        unused = not sheet.rows and key(sheet.name).startswith(("sheet", "tabelle", "feuil", "hoja"))
        sheet.note("left out, as it holds no matrix.", warn=suspect and not unused and not is_description(sheet))
