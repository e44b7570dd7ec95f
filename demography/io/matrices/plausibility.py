"""Signs that a matrix is transposed or in percentages. Either would give numbers that look like results."""

import re

import numpy as np

from demography.checks import ROUNDING, Array
from demography.estimation.stages.matrix_checks import USUAL_GROWTH_IN_ONE_YEAR
from demography.io.formats.cells import is_year
from demography.io.formats.sheet import Unreadable
from demography.io.guess import vocabulary as words
from demography.io.matrices.block import Block
from demography.io.options import Options
from demography.names import key
from demography.simulation.models.matrix_input import is_survival

_PERCENT = "If these are percentages or counts, turn them into proportions, or write them with a % sign."
_TRANSPOSED = (
    'so the matrix looks transposed. Columns must be "from" and rows "to". If rows are "from" in every matrix, set '
    "orientation to 'rows_from'; if it is right as it stands, set orientation to 'columns_from'."
)
# A clonal plant can leave a little more than one of its own stage.
_MOST_STASIS = 2


def _first(mask: Array) -> tuple[int, int] | None:
    return next(((row, column) for row, column in np.argwhere(mask).tolist()), None)


def _young(block: Block) -> Array:
    return np.array([bool(words.NEWBORN.search(key(stage))) for stage in block.stages or [""] * len(block.values)])


def _forward(block: Block, births: Array) -> Array:
    """The births that lead to an older stage: by the names where they tell, and otherwise by the order."""
    adult = np.array([bool(words.ADULT.search(key(stage))) for stage in block.stages or [""] * len(block.values)])
    age = np.where(_young(block), -1, adult.astype(int))
    later = np.tri(len(age), k=-1, dtype=bool)
    return births & ((later & (age[:, None] >= age)) | (age[:, None] - age == 2))


def looks_transposed(block: Block) -> bool:
    return _transposed_at(block, (block.values > 1 + ROUNDING) & ~np.eye(len(block.values), dtype=bool)) is not None


def _describe(block: Block, cell: tuple[int, int]) -> str:
    row, column = cell
    names = block.stages or [str(index + 1) for index in range(len(block.values))]
    return f"{block.where(*cell)}: {block.values[cell]:g} leads from stage {names[column]!r} to {names[row]!r}"


def _transposed_at(block: Block, births: Array) -> tuple[int, int] | None:
    """An entry that makes sense only if rows are "from"."""
    if births.any():
        forward = _forward(block, births)
        return None if (births & ~forward).any() else _first(forward)
    # With no telling births: growth goes a step at a time, and reproduction leaps back to the start.
    rows, columns = np.nonzero(block.values)
    leap = int(rows[columns == 0].max(initial=0))
    steps_back = np.diagonal(block.values, 1)[:leap].all()
    odd = leap > max((columns - rows).max(initial=0), 1) and steps_back and _forward(block, block.values > 0)[leap, 0]
    return (leap, 0) if odd else None


def check_whole(block: Block, options: Options) -> None:
    """Check a matrix that holds survival and births together."""
    large = block.values > 1 + ROUNDING
    between: Array = large & ~np.eye(len(large), dtype=bool)
    # One stage may have many offspring, but not offspring that multiply again as they grow.
    chained = np.tril(between, -1) & ((between.sum(axis=1) > 0)[None] | (between.sum(axis=0) > 0)[:, None])
    staying = np.diag((block.values.diagonal() > _MOST_STASIS) & (np.arange(len(large)) > 0) & ~_young(block))
    if not options.large_rates:
        _refuse_large(block, _first(chained | staying))
    if options.orientation == "auto" and block.origin != "columns":
        _refuse_transposed(block, between)
    if not options.large_rates and block.origin != "columns" and (between & ~_forward(block, between)).any():
        _refuse_large(block, _first(_forward(block, between)))
    if not options.large_rates and (cell := _first(np.diag(large.diagonal() & (np.arange(len(large)) > 0)))):
        block.sheet.notes.add(f"{_describe(block, cell)}. Above 1, it must include offspring or clones.", warn=True)


def check_years(blocks: dict[str, Block]) -> None:
    """Look for whole matrices that are not years: the two halves of one, a copy, or the mean of the others."""
    names, values = list(blocks), np.stack([block.values for block in blocks.values()])
    moving = np.tril(values, -1).any(axis=(1, 2))
    survival = is_survival(values).all(axis=1) & values.diagonal(axis1=1, axis2=2)[:, 1:].any(axis=1)
    survival |= is_survival(values).all(axis=1) & np.diagonal(values, -1, 1, 2).all(axis=1)
    births = ~values[:, -1].any(axis=1) & ~moving & values.any(axis=(1, 2))
    only_births = values[births].any(axis=0) & ~values[survival].any(axis=0)
    if (survival | births).all() and survival.any() and only_births.any() and not all(map(is_year, names)):
        first, second = names[survival.argmax()], names[births.argmax()]
        raise Unreadable(
            f"{blocks[second].where()}: {second!r} looks like births alone, and {first!r} like survival alone. Name "
            "them fecundity and survival, with the year if there are several. If each is a whole year, name it by "
            "its year alone, as 2001."
        )
    seen: dict[bytes, str] = {}
    mean = values.mean(axis=0)
    for name, block in blocks.items():
        if (twin := seen.setdefault(block.values.tobytes(), name)) != name:
            copy = any(re.match(rf"{re.escape(one)}\W", other) for one, other in ((twin, name), (name, twin)))
            block.sheet.note(f"{name!r} equals {twin!r}, and both count. To drop one, set leave_out.", warn=copy)
        elif len(names) > 2 and words.SUMMARY.search(key(name)) and np.allclose(block.values, mean, 0.01, 0.005):
            block.sheet.note(
                f"{name!r} is the mean of the others, yet counts as a year. To drop it, set leave_out.", warn=True
            )


def _unless_no_matrix(block: Block, advice: str) -> str:
    """Advice that would let the numbers pass is given only if they could be a population's."""
    growth = np.abs(np.linalg.eigvals(block.values)).max()
    if growth <= USUAL_GROWTH_IN_ONE_YEAR[1]:
        return advice
    return (
        f"As they stand, the numbers give λ = {growth:.4g}. If they are some other table, set layout to its kind; if "
        "the matrix is elsewhere on the sheet, set cells to its range."
    )


def _refuse_large(block: Block, cell: tuple[int, int] | None) -> None:
    if cell:
        advice = _unless_no_matrix(block, "If it does count offspring, set large_rates to true.")
        raise Unreadable(f"{_describe(block, cell)}, but a chance of surviving cannot be above 1. {_PERCENT} {advice}")


def _refuse_transposed(block: Block, births: Array) -> None:
    if cell := _transposed_at(block, births):
        also = f" {_PERCENT}" if 1 < block.values[cell] <= 100 and cell[0] == cell[1] + 1 else ""
        raise Unreadable(f"{_describe(block, cell)}. That is the place of growth, not of births, {_TRANSPOSED}{also}")
    if block.origin == "rows" and not _transposed_at(block.transposed(), births.T):
        raise Unreadable(f'{block.where()}: the labels suggest that rows are "from", {_TRANSPOSED}')


def checked_survival(survival: Block, fecundity: Block, options: Options) -> Array:
    """Check a pair of matrices, and return survival with any excess from rounding taken out."""
    values = survival.values
    if cell := _first(values > 1 + ROUNDING):
        raise Unreadable(f"{_describe(survival, cell)}, but a chance of surviving cannot be above 1. {_PERCENT}")
    automatic = options.orientation == "auto" and survival.origin != "columns"
    if automatic:
        _refuse_transposed(fecundity, (fecundity.values > 0) & ~np.eye(len(values), dtype=bool))
    if not is_survival(values).all():
        column = int(is_survival(values).argmin())
        start = f"{survival.where(int(values[:, column].argmax()), column)}: survival from this stage sums to "
        start += f"{values[:, column].sum():.6g}, above 1"
        if automatic and is_survival(values.T).all():
            raise Unreadable(f"{start}, though no row does, {_TRANSPOSED}")
        raise Unreadable(f"{start}. Correct it, and put births and clones in the fecundity matrix.")
    if automatic and np.triu(values, 1).any() and not np.tril(values, -1).any() and np.triu(fecundity.values, 1).any():
        cell = _first(np.triu(values, 1) > 0) or (0, 0)
        raise Unreadable(f"{_describe(survival, cell)}, and nobody ever reaches a later stage, {_TRANSPOSED}")
    if (excess := values.sum(axis=0).max()) > 1 + ROUNDING:
        survival.sheet.note(f"survival sums to {excess:.6g} through rounding, and was scaled to 1 there.", warn=True)
    return values / np.maximum(values.sum(axis=0), 1) if excess > 1 + ROUNDING else values
