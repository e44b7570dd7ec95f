"""The guess at which entries of a matrix are births, which is made only where `births` is empty.

`matrices` has one matrix for each year. An answer is a mask over the entries, which holds for all years.
"""

from collections.abc import Iterator

import numpy as np

from demography.checks import ROUNDING, Array
from demography.io.guess import vocabulary as words
from demography.names import key
from demography.simulation.models.matrix_input import is_survival

# Printed rates were often rounded twice, or to fewer digits than they show. A sum up to this still reads as 1.00.
MOST_ROUNDED_SURVIVAL = 1.005


def could_be_survival(values: Array) -> Array:
    """For each column, whether only rounding takes its sum above 1, if anything does."""
    nearly = (values.sum(axis=-2) <= MOST_ROUNDED_SURVIVAL) & (values <= 1 + ROUNDING).all(axis=-2)
    return nearly | is_survival(values)


def likeliest_births(matrices: Array, stages: tuple[str, ...]) -> Array:
    """Mark the entries above 1, and those into the fewest stages that leave survival at 1 or below."""
    largest, size = matrices.max(axis=0), len(stages)
    others = ~np.eye(size, dtype=bool)
    large = (largest > 1 + ROUNDING) & others
    young = [index for index, stage in enumerate(stages) if words.NEWBORN.search(key(stage))]
    main = int(large.any(axis=1).argmax()) if large.any() else young[0] if young and not large.any() else 0
    # Seedlings that come from seeds, or shrink back to them, are not births: only breeders' entries can be.
    parents = (largest[main] > 0) & others[main]
    mask = large.copy()
    mask[main] |= parents
    # Nobody stays in the first class of an age-structured model, so an entry there is first-year breeding.
    rest = np.delete(largest, main, axis=0) > 0
    ages = (
        main == 0
        and size > 2
        and not (rest & ~np.eye(size - 1, size, dtype=bool))[:, :-1].any()
        and not rest[:-1, -1].any()
    )
    bank = any(word in key(stages[main]) for word in ("seed", "bank", "dorm", "egg"))
    mask[main, main] = (ages and not bank) or not could_be_survival(np.where(mask, 0, matrices))[:, main].all()
    for row in np.flatnonzero(large.any(axis=1)):
        mask[row] |= parents & others[row] & (np.arange(size) > row)
    # A plant that never breeds twice, and whose recruits start at several sizes, is not shrinking into the others.
    once = parents & ~largest[parents].any(axis=0) & (large.sum(axis=0) > 1)
    mask |= np.triu(others) & once
    # Where survival still passes 1, breeders also feed the next stages that do not breed themselves.
    for row in np.flatnonzero(~parents & others[main]):
        excess = ~could_be_survival(np.where(mask, 0, matrices)).all(axis=0)
        if (excess & parents & (largest[row] > 0)).any():
            mask[row] |= parents
    return mask


def other_births(matrices: Array, stages: tuple[str, ...]) -> list[Array]:
    """Up to two alternatives to the likeliest births, each of which leaves survival at 1 or below."""
    present = matrices.any(axis=0)
    found = [likeliest_births(matrices, stages) & present]
    for mask in _alternatives(matrices, stages, found[0]):
        mask = mask & present
        is_possible = mask.any() and could_be_survival(np.where(mask, 0, matrices)).all()
        if is_possible and not any((mask == other).all() for other in found):
            found.append(mask)
    return found[1:3]


def _alternatives(matrices: Array, stages: tuple[str, ...], guess: Array) -> Iterator[Array]:
    """Other masks, for the ways in which the guess goes wrong on published matrices, the most telling first."""
    order, present = np.arange(len(stages)), matrices.any(axis=0)
    backward = np.triu(present, 1)
    overfull = np.any(~could_be_survival(matrices), axis=0)  # these stages must breed
    breeders = guess.any(axis=0) | overfull
    first_row = (order == 0)[:, None]
    # Small entries may be shrinkage, though nothing shrinks into a seed or an egg.
    if not any(word in key(stages[guess.any(axis=1).argmax()]) for word in ("seed", "egg")):
        yield guess & (order >= (overfull.argmax() if overfull.any() else order[-1]))
    # Where the second stage breeds, the first may do so too.
    if breeders[1]:
        yield guess | first_row
    # Recruits may also enter the second stage, if nobody but breeders goes back to it.
    if not (backward[1] & ~breeders).any() and (not breeders[1] or overfull[2:].any()):
        yield guess | (backward & (order == 1)[:, None])
    # A stage that no earlier one grows into is a start in life, as for a clonal shoot or a dormant seed.
    starts = ~np.tril(present, -1).any(axis=1, keepdims=True)
    yield guess | (backward & breeders & starts)
    # A name such as "juvenile" may have drawn the guess away from the first stage.
    yield likeliest_births(matrices, ("",) * len(stages))
    # Where the guess fails, try ever more of what goes back to an earlier stage.
    if not guess.any() or not could_be_survival(np.where(guess, 0, matrices)).all():
        for last in order:
            yield guess | (backward & breeders & (order <= last)[:, None])
        yield guess | (first_row & breeders) | (backward & breeders)
        yield guess | overfull
