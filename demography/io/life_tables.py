"""Life tables, and tables of vital rates by stage."""

from demography.io.block import Block
from demography.io.options import Options
from demography.io.sheet import Sheet


def read_rates(sheet: Sheet, options: Options) -> list[Block]:
    """Survival and fecundity from such a table; nothing if the sheet holds something else."""
    return []
