"""The guess at whether a matrix is transposed, which is made only where `orientation` is "auto".

Individuals grow a step at a time, and births leap back to the first stages. A matrix that does the opposite is refused,
and never turned round unasked.
"""

from collections import Counter

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array
from demography.findings import Place, Refusal
from demography.io.guess import vocabulary as words
from demography.io.matrices.block import Block
from demography.names import key

PERCENTAGES = "If these are percentages or counts, turn them into proportions, or write them with a % sign."


def certain_births(block: Block) -> Array:
    """Mark the entries between two stages that are above 1, and so cannot be chances."""
    return (block.values > 1 + ROUNDING) & ~np.eye(len(block.values), dtype=bool)


def newborn_stages(block: Block) -> Array:
    """Mark the stages with a name such as "seedling"."""
    return np.array([bool(words.NEWBORN.search(key(stage))) for stage in block.stages or [""] * len(block.values)])


def into_older_stages(block: Block, marked: Array) -> Array:
    """Those of the marked entries that lead to an older stage: by the names where they tell, or else by the order."""
    adult = np.array([bool(words.ADULT.search(key(stage))) for stage in block.stages or [""] * len(block.values)])
    age = np.where(newborn_stages(block), -1, adult.astype(int))
    later = np.tri(len(age), k=-1, dtype=bool)
    return marked & ((later & (age[:, None] >= age)) | (age[:, None] - age == 2))


def _transposed_at(block: Block, births: Array) -> tuple[int, ...] | None:
    """The first entry that makes sense only if rows are "from", if there is one."""
    if births.any():
        forward = into_older_stages(block, births)
        return None if (births & ~forward).any() else checks.first(forward)
    # With no telling births, look for a leap out of the first stage, and single steps back to it.
    rows, columns = np.nonzero(block.values)
    leap = int(rows[columns == 0].max(initial=0))
    is_longest = leap > max((columns - rows).max(initial=0), 1)
    steps_back = np.diagonal(block.values, 1)[:leap].all()
    return (leap, 0) if is_longest and steps_back and into_older_stages(block, block.values > 0)[leap, 0] else None


def transposed(place: Place, sign: str, more_advice: str = "") -> Refusal:
    """The refusal of a matrix in which this `sign` suggests that rows are "from"."""
    text = (
        f'{sign}, so the matrix looks transposed. Columns must be "from" and rows "to". If rows are "from" in every '
        "matrix, set orientation to 'rows_from'; if it is right as it stands, set orientation to 'columns_from'."
    )
    return place.refusal("transposed", f"{text} {more_advice}".strip(), "orientation")


def refuse_transposed(block: Block, births: Array) -> None:
    """Refuse a matrix whose `births` lead to older stages, or whose labels say that rows are "from"."""
    if cell := _transposed_at(block, births):
        may_be_percentage = 1 < block.values[cell] <= 100 and cell[0] == cell[1] + 1
        sign = f"{block.described(*cell)}. That is the place of growth, not of births"
        raise transposed(block.where(*cell), sign, PERCENTAGES if may_be_percentage else "")
    if block.origin == "rows" and not _transposed_at(block.transposed(), births.T):
        raise transposed(block.where(), 'the labels suggest that rows are "from"')


def refuse_backward_growth(survival: Block, fecundity: Block) -> None:
    """Refuse a survival matrix in which everyone who moves goes the same way as the births."""
    backward = np.triu(survival.values, 1) > 0
    if backward.any() and not np.tril(survival.values, -1).any() and np.triu(fecundity.values, 1).any():
        cell = checks.first(backward)
        raise transposed(survival.where(*cell), f"{survival.described(*cell)}, and nobody ever reaches a later stage")


def first_in_life_order(blocks: list[Block]) -> Block:
    """The first block; or, if it lists its stages backwards, one in an order that is at least as common."""
    orders = [tuple(map(words.stage_key, block.stages or ())) for block in blocks]
    times = Counter(orders)
    common = (block for block, order in zip(blocks, orders, strict=True) if order and times[order] >= times[orders[0]])
    return next((block for block in common if not _transposed_at(block, certain_births(block))), blocks[0])
