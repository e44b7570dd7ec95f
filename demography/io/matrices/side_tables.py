"""Tables that go with a study's matrices: ranges, covariances, how years follow each other, and dispersal."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from demography import checks
from demography.checks import Array, refusal_of
from demography.findings import Notes, Refusal
from demography.io.by_name import marked_rates, place_of
from demography.io.formats.cells import DASHES, is_blank, is_number
from demography.io.formats.files import Source, read_sheets
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.layout import is_description
from demography.io.guess.matrix_names import sheet_name
from demography.io.matrices.block import Block
from demography.io.options import Options
from demography.io.study_reader import read_sheet
from demography.io.table.roles import FROM, TO, heading_key
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS, entries
from demography.names import key, listed

_ARROW = r"from ?→ ?to|from ?↓\W*to\W*"  # corners with arrows that can only mean that the rows are "from"


def side_sheet(parameter: str, path: Source, name: str, notes: Notes, decimal: str, encoding: str) -> Sheet:
    """The one sheet of a file that has anything on it, or that of this `name`."""
    sheets = read_sheets(path, notes, sheets=[name] if name else [], decimal=decimal, encoding=encoding)
    filled = [sheet for sheet in sheets if sheet.rows]
    tables = [sheet for sheet in filled if not is_description(sheet)] or filled
    if not tables:
        text = f"is {str(path)!r}, which is empty. Give the file that holds the table."
        raise refusal_of(parameter, "empty file", text)
    if len(tables) > 1:
        titles = listed(map(sheet_name, tables))
        text = f"has several tables: {titles}. Keep each in a file of its own"
        text += "." if parameter in ("dispersal", "sites", "scenarios") else ", or name the sheet."
        raise refusal_of(parameter, "several tables", text)
    for sheet in filled:
        if sheet is not tables[0]:
            sheet.note("description left out", "left out, as a description of the data.")
    return tables[0]


def read_ranges(sheet: Sheet, model: MatrixModel, orientation: str) -> Array:
    """The full width of the range of each entry, by part. The sheet has one matrix, or one for each part."""
    _, content = read_sheet(sheet, Options())
    blocks = content if isinstance(content, list) else []
    named = [words.part_named(" ".join(block.titles)) for block in blocks]
    are_apart = bool(blocks) and set(named) <= set(PARTS) and len(set(named)) == len(named) and model.is_split
    if len(blocks) != 1 and not are_apart:
        raise sheet.place.refusal(
            "wrong number of matrices",
            f"there are {len(blocks)} matrices of ranges. Give one, laid out as the data's are, with the "
            "highest minus the lowest value of each entry; or two, titled survival and fecundity.",
        )
    rates, widths = np.stack(model.parts), np.zeros((len(model.parts), *model.matrix.shape))
    for block, part in zip(blocks, named, strict=True):
        block = _aligned(block, model.stages, orientation)
        holds = (rates > 0) & (np.array([part == own for own in PARTS])[:, None, None] if are_apart else True)
        wrong = (block.values > 0) & (holds.sum(axis=0) != 1)
        if wrong.any():
            to, origin = checks.first(wrong)
            fault = "is 0 in the data. Check that the columns are 'from', and write 0 there"
            if holds[:, to, origin].any():
                fault = "holds both survival and births. Give two matrices of ranges, titled survival and fecundity"
            entry = f"the entry from {model.stages[origin]!r} to {model.stages[to]!r}"
            raise block.where(to, origin).refusal("range of no rate", f"this has a range, but {entry} {fault}.")
        widths += holds * block.values
    if not widths.any():
        text = "every range is 0. Give the highest minus the lowest value of each entry."
        raise sheet.place.refusal("no ranges", text)
    return widths


def _aligned(block: Block, stages: tuple[str, ...], orientation: str) -> Block:
    """A matrix of ranges with the data's stages in their order, and with columns as "from"."""
    if len(block.values) != len(stages):
        raise block.where().refusal(
            "stages differ",
            f"the ranges have {len(block.values)} stages, but the data have "
            f"{listed(stages, 30)}. Give each a row and a column, with 0 for a rate that does not vary.",
        )
    if block.origin == "rows" and orientation != "rows_from":
        taken = "Rows" if orientation == "auto" else "As orientation says, columns"
        text = f'the labels of the ranges suggest that rows are "from". {taken} were read as "from".'
        block.sheet.note("orientation", text, "orientation", warn=orientation != "auto")
    if (orientation, block.origin) == ("auto", "rows") or (orientation == "rows_from" and block.origin != "columns"):
        block = block.transposed()
    if block.stages is None:
        text = f"the ranges have no labels, so their stages were taken as {listed(stages, 30)}."
        block.sheet.note("stages not named", text)
        return block
    places = [place_of("ranges", stage, stages) for stage in block.stages]
    return block.reordered(np.argsort(places).tolist(), stages)


def read_covariances(sheet: Sheet, model: MatrixModel) -> Array:
    """The covariances of the rates above 0, in the order of `entries`. A rate that is not listed does not vary."""
    across, down, values = _labelled_square(sheet, f"a rate, as: {model.stages[0]} to {model.stages[-1]}")
    present = np.stack(model.parts) > 0

    def place(name: str) -> int:
        found = np.flatnonzero(marked_rates("covariances", [name], model)[entries(present)])
        if len(found) > 1:
            raise sheet.place.refusal(
                "several rates",
                f"{name!r} stands for {len(found)} rates. Name one, as STAGE to STAGE, with "
                "survival or births before it if the entry holds both.",
            )
        return int(found[0])

    rows, columns = _positions(sheet, down, across, place)
    matrix = np.full((present.sum(), present.sum()), np.nan)
    matrix[np.ix_(rows, columns)] = values
    matrix = np.nan_to_num(np.where(np.isnan(matrix), matrix.T, matrix))  # one triangle will do
    if len(rows) > 1 and (matrix.diagonal()[rows] == 1).all():
        raise sheet.place.refusal("correlations", "the diagonal is all 1, as in correlations. Give the covariances.")
    return matrix


def read_year_transitions(sheet: Sheet, names: Sequence[str]) -> Array:
    """The Markov chain of the years, whose row i has the chances of each of `names` in the year after i."""
    across, down, values = _labelled_square(sheet, f"a matrix, as {names[0]}")
    rows, columns = _positions(sheet, down, across, lambda name: place_of("year_transitions", name, names))
    if len(rows) < len(names):
        text = f"the table lacks some of {listed(names, 30)}. Add them, or set leave_out."
        raise sheet.place.refusal("years missing", text, "leave_out")
    chain = np.zeros(values.shape)
    chain[np.ix_(rows, columns)] = np.nan_to_num(values)
    return _with_rows_from(sheet, chain)


def read_dispersal(sheet: Sheet, groups: Sequence[str], known: Sequence[str] = ()) -> tuple[list[str], Array]:
    """The sites, and the chances of moving from each (rows) to each, with NaN for a blank.

    The sites are among the data's `groups`. If there are none, any name will do, and the `known` keep their spelling.
    """
    across, down, values = _labelled_square(sheet, f"a site, as {groups[0]}" if groups else "a site", stay=True)
    names = list(groups) or list({words.stage_key(name): name for name in (*down, *known)}.values())
    rows, columns = _positions(sheet, down, across, lambda name: place_of("dispersal", name, names))
    return [names[row] for row in rows], _with_rows_from(sheet, values[:, [columns.index(row) for row in rows]])


def _with_rows_from(sheet: Sheet, chances: Array) -> Array:
    corner = next(row[0] for row in sheet.rows if any(row[1:]))
    # Matrices are written "to \ from", and a user may well keep to that.
    ends = [TO.fits(word) for word in heading_key(corner).split() if TO.fits(word) or FROM.fits(word)]
    if (
        ends
        and re.search(r"(?i)[↓→]|\b(rows?|col(umn)?s?|down|across)\b", corner)
        and not re.fullmatch(_ARROW, key(corner))
    ):
        text = f"the corner, {corner!r}, could be read either way. Write `from \\ to` if each row is a start, or else "
        raise sheet.place.refusal("unclear corner", text + "`to \\ from`.")
    return chances.T if ends[:2] == [True, False] else chances


def _positions(sheet: Sheet, down: list[str], across: list[str], place: Callable[[str], int]) -> list[list[int]]:
    """The positions in the data of the labels down and across, which must be the same."""
    rows, columns = list(map(place, down)), list(map(place, across))
    if len(set(rows)) < len(rows) or sorted(rows) != sorted(columns):
        text = "the labels across and down must be the same, each once. Correct them."
        raise sheet.place.refusal("labels differ", text)
    return [rows, columns]


def _labelled_square(sheet: Sheet, label: str, *, stay: bool = False) -> tuple[list[str], list[str], Array]:
    """The labels across and down, and the numbers, with NaN for a blank. Titles in the first column are skipped.

    Where the diagonal is those who `stay`, R's NA there is a blank too.
    """
    header = next((index for index, row in enumerate(sheet.rows) if any(row[1:])), 0)
    # A row of blanks, as for a site that nobody leaves, is told from a remark by its label.
    labels = {words.stage_key(cell) for cell in sheet.rows[header][1:] if cell}
    below = range(header + 1, len(sheet.rows))
    body = [row for row in below if any(sheet.rows[row][1:]) or words.stage_key(sheet.cell(row, 0)) in labels]
    first = min((next(at for at, cell in enumerate(sheet.rows[row]) if cell) for row in body), default=0)
    across = [cell for cell in sheet.rows[header] if cell][-len(body) :]
    down = [sheet.cell(row, first) for row in body]
    widest = max((at for row in body for at, cell in enumerate(sheet.rows[row]) if cell), default=0)
    is_unlabelled = any(is_number(cell) and not cell.isdecimal() for cell in (*across, *down))
    if not body or len(across) != len(body) or widest > first + len(body) or is_unlabelled:
        raise sheet.place.refusal(
            "not a matrix",
            f"this is not a square of numbers with labels across and down. Label each row and column with "
            f"the name of {label}.",
        )
    values = np.full((len(body), len(body)), np.nan)
    for row, column in np.ndindex(values.shape):
        cell = sheet.cell(body[row], first + 1 + column)
        is_stay = stay and is_blank(cell) and across[column] == down[row]
        try:
            values[row, column] = sheet.number(cell) if cell and cell not in DASHES and not is_stay else np.nan
        except Refusal as error:
            raise error.at(sheet.where(body[row], first + 1 + column)) from None
    return across, down, values
