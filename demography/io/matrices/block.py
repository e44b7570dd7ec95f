"""One square of numbers as it was found in a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demography.checks import NOISE, Array
from demography.findings import Place, Refusal
from demography.io.formats.cells import DASHES, MISSING
from demography.io.formats.sheet import Sheet
from demography.io.named_rates.rate_models import Formulas
from demography.io.table.roles import MISSING_CODES
from demography.models.life_cycle import LifeCycle

MOST_STAGES = 500
MOST_MATRICES = 20_000
MOST_ENTRIES = 5_000_000


@dataclass(frozen=True)
class Block:
    """A matrix with the `titles` that stand over it. `stages` is None if its rows and columns have no names.

    `places[i, j]` is the row and column of `values[i, j]` in the sheet.
    """

    sheet: Sheet
    titles: tuple[str, ...]
    stages: tuple[str, ...] | None
    values: Array
    places: Array
    # "columns" where a long table or the corner says which is "from"; "rows" where the labels suggest the opposite.
    origin: str = ""
    # Given by a layout that knows them; otherwise they are found from the names.
    part: str = ""
    group: str = ""
    from_table: bool = False  # whether columns such as the year's named it
    life_cycle: LifeCycle | None = None  # the vital rates behind it, if a table gave them
    formulas: Formulas | None = None  # the same as functions of named rates, if it had those or columns of errors
    has_durations: bool = False  # whether its growth was worked out from survival and the stages' durations

    def where(self, row: int = 0, column: int = 0) -> Place:
        """The place of an entry in the user's file."""
        return self.sheet.where(*self.places[row, column].tolist())

    def described(self, row: int, column: int) -> str:
        """An entry in words, for a message."""
        names = self.stages or [str(index + 1) for index in range(len(self.values))]
        return f"{self.values[row, column]:g} leads from stage {names[column]!r} to {names[row]!r}"

    def transposed(self) -> "Block":
        return replace(self, values=self.values.T, places=self.places.swapaxes(0, 1))

    def reordered(self, order: Sequence[int], stages: tuple[str, ...]) -> "Block":
        grid = np.ix_(order, order)
        return replace(self, stages=stages, values=self.values[grid], places=self.places[grid])


def check_count(name: str, stages: int, matrices: int = 1) -> None:
    """Refuse more stages or matrices than can be analysed. `name` is that of the file or sheet."""
    limits = {"stages": (stages, MOST_STAGES), "matrices": (matrices, MOST_MATRICES)}
    limits["matrix entries"] = (matrices * stages**2, MOST_ENTRIES)
    for noun, (count, most) in limits.items():
        if count > most:
            remedy = (
                "For continuous sizes, use the notebook your_ipm." if noun == "stages" else "Analyse fewer at once."
            )
            raise Refusal("too large", f"{name} has {count:,} {noun}, and the limit is {most:,}. {remedy}")


def entry(sheet: Sheet, row: int, column: int, piece: str = "") -> float:
    """The value of one entry of a matrix, from a cell or a `piece` of it. A blank or a dash is zero, but NA is not."""
    cell = piece or sheet.cell(row, column)
    if not cell or cell in DASHES:
        sheet.note("blanks as zeros", "blank cells and dashes were read as zeros.")
        return 0.0
    remedy = "Write an estimate, or 0 if this never happens."
    try:
        if cell.lower() in MISSING:
            raise Refusal("unknown rate", f"{cell!r} marks an unknown rate. {remedy}")
        value = sheet.number(cell)
        if value < -NOISE:
            raise Refusal("negative rate", f"{cell} is negative, which no rate can be. Correct it.")
    except Refusal as error:
        raise error.at(sheet.where(row, column)) from None
    if value in MISSING_CODES:  # a fecundity may be this large, so it is not refused
        text = f"{cell} was read as a rate, but it is often a code for missing. If it is one, replace it. {remedy}"
        sheet.notes.note("code for missing", text, place=sheet.where(row, column), warn=True)
    return max(value, 0.0)


def grid_at(sheet: Sheet, rows: list[int], columns: list[int]) -> tuple[Array, Array]:
    """The `values` and `places` of the block in these rows and columns of a sheet."""
    values = np.array([[entry(sheet, row, column) for column in columns] for row in rows])
    return values, np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1)
