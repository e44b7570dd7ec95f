"""Sizes that jump tenfold from one census to the next, as they do where a decimal point has slipped.

True growth can have heavy tails, so no jump is suspect by its size alone. Take each survivor's residual r in log size,
and the robust sd s of those like it. Past u = 1.5 s, the tail is taken to thin out as (u / r)^α, with α estimated from
the rows that did not jump (Hill's estimator). The jumps are suspect if they are too many for that tail, and also far
outnumber the rows that fall just short of them. Many plants do die back, so a fall needs stronger evidence than a rise.
"""

import math

import numpy as np

from demography.checks import Array
from demography.estimation.sizes.goodness_of_fit import size_bins

TENFOLD = math.log(10)
JUMP, NEARLY = 0.7 * TENFOLD, 0.5 * TENFOLD  # about 5 times, and 3 times
TAIL = 1.5  # robust standard deviations
UNLIKELY = 0.001
FEWEST_EACH, MOST_CLASSES = 40, 10  # of the survivors, in classes of size


def tenfold_jumps(size: Array, next_size: Array) -> Array:
    """Mark the next sizes that are far larger or smaller than any growth explains. Sizes are as measured."""
    rows, marks = np.flatnonzero((size > 0) & (next_size > 0)), np.zeros(len(size), bool)
    if len(rows) >= FEWEST_EACH and np.ptp(size[rows]) > 0:
        residuals, spread = _residuals(np.log(size[rows]), np.log(next_size[rows]))
        # Where growth varies more than this, as it may among seedlings, tenfold is ordinary.
        is_steady = (spread > 0) & (2.5 * spread < JUMP)
        rows, residuals, spread = rows[is_steady], residuals[is_steady], spread[is_steady]
        is_near_a_tenth = abs(residuals + TENFOLD) < 2.5 * spread
        if _stand_out(residuals, spread, residuals > JUMP, 3) or _stand_out(-residuals, spread, is_near_a_tenth, 6):
            marks[rows] = abs(residuals) > JUMP
    return marks


def _stand_out(residuals: Array, spread: Array, is_jump: Array, odds: float) -> bool:
    """Whether the jumps are too many for the upper tail, and outnumber the other large residuals by these `odds`."""
    from scipy.special import bdtrc

    start = TAIL * spread
    is_jump, in_tail = is_jump & (residuals > JUMP), residuals > start
    others = in_tail & ~is_jump
    if is_jump.sum() + 2 < odds * (1 + (others & (residuals > NEARLY)).sum()):
        return False
    # Two more rows, from a heavy tail, keep a handful from deciding its power.
    power = (others.sum() + 2) / (np.log(residuals[others] / start[others]).sum() + 1)
    return bool(bdtrc(is_jump.sum() - 1, in_tail.sum(), np.mean((start[in_tail] / JUMP) ** power)) < UNLIKELY)


def _residuals(size: Array, next_size: Array) -> tuple[Array, Array]:
    """The residuals from a line, less their median at each size; and their robust sd at that size."""
    change = next_size - np.polyval(np.polyfit(size, next_size, 1), size)
    classes = np.searchsorted(size_bins(size, min(MOST_CLASSES, len(size) // FEWEST_EACH)), size)
    members = [classes == each for each in range(classes.max() + 1)]
    centres, medians = np.transpose([(np.median(size[own]), np.median(change[own])) for own in members])
    residuals = change - np.interp(size, centres, medians)
    return residuals, np.array([1.4826 * np.median(abs(residuals[own])) for own in members])[classes]
