"""From a sheet to its matrices or its table of individuals, by the reader for its layout."""

from demography.findings import Refusal
from demography.io.census.stage_records import census_table
from demography.io.formats.sheet import Sheet
from demography.io.guess.layout import MOVES, is_census, likely_layout, stage_roles, table_instead, value_columns
from demography.io.guess.table_rows import header_row
from demography.io.matrices.block import Block
from demography.io.matrices.grids import read_grids
from demography.io.matrices.life_tables import read_rates
from demography.io.matrices.long_table import read_long_table
from demography.io.matrices.matrix_per_row import read_matrix_rows
from demography.io.matrices.r_list import read_r_list
from demography.io.options import Options
from demography.io.table.reading import read_table
from demography.io.table.table import Table
from demography.names import listed

RATE_LAYOUTS = ("life_table", "vital_rates")

_OF_TABLES = ("stage_column", "fate_column", "id_column", "layout")
_TO_DECLARE_A_TABLE = (
    "Set stage_column and fate_column to those of the first and the next stage. For a row for each individual and "
    "census, set id_column. For a column in each year, set stage_column to its heading with {year} for the year. For "
    "rates by age or stage, set layout to 'life_table' or 'vital_rates'."
)


def read_sheet(sheet: Sheet, options: Options) -> tuple[str, list[Block] | Table]:
    """A sheet's layout, with the matrices on it (which may be none) or its table of individuals."""
    if not sheet.rows:
        return "matrix", []
    layout = likely_layout(sheet, options) if options.layout == "auto" else options.layout
    if layout in RATE_LAYOUTS:
        return layout, read_rates(sheet, layout, options)
    if layout == "matrix_per_row":
        return layout, read_matrix_rows(sheet, options)
    if layout == "matrix":
        return layout, read_r_list(sheet) or _grids(sheet, options)
    if layout == "records" and is_census(sheet, options):
        return layout, census_table(sheet, options)
    table = _table_of_moves(sheet, options)
    if layout != "records" and (values := value_columns(table)):
        return "long_table", read_long_table(table, values, options)
    if layout not in ("records", MOVES):
        text = "no column is known to hold the rates. Set value_column to its heading."
        raise sheet.place.refusal("missing column", text, "value_column")
    return "records", table


def _table_of_moves(sheet: Sheet, options: Options) -> Table:
    """A table with a column for the first stage, and one for the next."""
    table = read_table(sheet, options.columns)
    origin, target = (table.find(role) for role in stage_roles(sheet))
    if not origin or not target:
        text = f"the table has the columns {listed(table.headings, 20)}. {_TO_DECLARE_A_TABLE}"
        raise sheet.place.refusal("missing column", text, *_OF_TABLES)
    table.require_apart("stage", "fate")
    return table


def _grids(sheet: Sheet, options: Options) -> list[Block]:
    """The matrices that are written out on a sheet. If it looks like a table instead, the refusal says what to set."""
    try:
        return read_grids(sheet, options.group_column)
    except Refusal as refusal:
        if options.layout == "matrix" or not (otherwise := table_instead(sheet, refusal)):
            raise
        headings = listed(filter(None, sheet.rows[header_row(sheet)]), 20)
        text = f"this looks like a table with the columns {headings}. {_TO_DECLARE_A_TABLE} {otherwise}"
        parameters = dict.fromkeys([*_OF_TABLES, *refusal.parameters])
        raise sheet.place.refusal(refusal.name, text, *parameters) from None
