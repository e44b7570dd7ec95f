"""Checks that the numbers in a block can be a population's rates, and not percentages, counts or half of a matrix."""

import re

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array
from demography.estimation.stages.matrix_checks import USUAL_GROWTH_IN_ONE_YEAR
from demography.findings import Refusal
from demography.io.formats.cells import is_year
from demography.io.guess import orientation
from demography.io.guess import vocabulary as words
from demography.io.guess.orientation import PERCENTAGES
from demography.io.matrices.block import Block
from demography.io.options import Options
from demography.names import key
from demography.simulation.models.matrix_input import is_survival

# A clonal plant can leave a little more than one of its own stage.
_MOST_STASIS = 2


def check_whole(block: Block, options: Options) -> None:
    """Check a matrix that holds survival and births together."""
    births, after_first = orientation.certain_births(block), np.arange(len(block.values)) > 0
    stasis = block.values.diagonal() * after_first
    if not options.large_rates:
        # One stage may have many offspring, but not offspring that multiply again as they grow.
        chained = np.tril(births, -1) & (births.sum(axis=1)[None] + births.sum(axis=0)[:, None] > 0)
        _refuse_large(block, chained | np.diag((stasis > _MOST_STASIS) & ~orientation.newborn_stages(block)))
    if options.orientation == "auto" and block.origin != "columns":
        orientation.refuse_transposed(block, births)
    if options.large_rates:
        return
    forward = orientation.into_older_stages(block, births)
    if block.origin != "columns" and (births & ~forward).any():
        _refuse_large(block, forward)
    if (stasis > 1 + ROUNDING).any():
        cell = checks.first(np.diag(stasis > 1 + ROUNDING))
        text = f"{block.described(*cell)}. Above 1, it must include offspring or clones."
        block.sheet.notes.note("stasis above 1", text, "large_rates", place=block.where(*cell), warn=True)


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
        raise (
            blocks[second]
            .where()
            .refusal(
                "parts not named",
                f"{second!r} looks like births alone, and {first!r} like survival alone. Name "
                "them fecundity and survival, with the year if there are several. If each is a whole year, name it by "
                "its year alone, as 2001.",
            )
        )
    seen: dict[bytes, str] = {}
    mean = values.mean(axis=0)
    for name, block in blocks.items():
        if (twin := seen.setdefault(block.values.tobytes(), name)) != name:
            copy = any(re.match(rf"{re.escape(one)}\W", other) for one, other in ((twin, name), (name, twin)))
            text = f"{name!r} equals {twin!r}, and both count. To drop one, set leave_out."
            block.sheet.note("equal matrices", text, "leave_out", warn=copy)
        elif len(names) > 2 and words.SUMMARY.search(key(name)) and np.allclose(block.values, mean, 0.01, 0.005):
            text = f"{name!r} is the mean of the others, yet counts as a year. To drop it, set leave_out."
            block.sheet.note("mean as a year", text, "leave_out", warn=True)


def _refuse_large(block: Block, marked: Array) -> None:
    """Refuse the first marked entry, if there is one, as a chance above 1."""
    if not marked.any():
        return
    refusal = _above_one(block, marked)
    growth = np.abs(np.linalg.eigvals(block.values)).max()
    # Advice that would let the numbers pass is given only if they could be a population's.
    if growth <= USUAL_GROWTH_IN_ONE_YEAR[1]:
        raise refusal.reworded(f"{refusal.text} If it does count offspring, set large_rates to true.", "large_rates")
    advice = (
        f"As they stand, the numbers give λ = {growth:.4g}. If they are some other table, set layout to its kind; if "
        "the matrix is elsewhere on the sheet, set cells to its range."
    )
    raise refusal.reworded(f"{refusal.text} {advice}", "layout", "cells")


def _above_one(block: Block, marked: Array) -> Refusal:
    cell = checks.first(marked)
    text = f"{block.described(*cell)}, but a chance of surviving cannot be above 1. {PERCENTAGES}"
    return block.where(*cell).refusal("survival above 1", text)


def checked_survival(survival: Block, fecundity: Block, options: Options) -> Array:
    """Check a pair of matrices, and return survival with any excess from rounding taken out."""
    values, totals = survival.values, survival.values.sum(axis=0)
    if (values > 1 + ROUNDING).any():
        raise _above_one(survival, values > 1 + ROUNDING)
    is_undeclared = options.orientation == "auto" and survival.origin != "columns"
    if is_undeclared:
        orientation.refuse_transposed(fecundity, (fecundity.values > 0) & ~np.eye(len(values), dtype=bool))
    if not is_survival(values).all():
        column = int(is_survival(values).argmin())
        place = survival.where(int(values[:, column].argmax()), column)
        fault = f"survival from this stage sums to {totals[column]:.6g}, above 1"
        if is_undeclared and is_survival(values.T).all():
            raise orientation.transposed(place, f"{fault}, though no row does")
        raise place.refusal(
            "survival above 1", f"{fault}. Correct it, and put births and clones in the fecundity matrix."
        )
    if is_undeclared:
        orientation.refuse_backward_growth(survival, fecundity)
    if totals.max() <= 1 + ROUNDING:
        return values
    text = f"survival sums to {totals.max():.6g} through rounding, and was scaled to 1 there."
    survival.sheet.note("survival scaled", text, warn=True)
    return values / np.maximum(totals, 1)
