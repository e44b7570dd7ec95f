"""Allowing for individuals that were alive but not seen.

Of those seen at one census, m are missed at the next but seen later, r are seen both then and later, and l are seen
then but never again. If being missed has no bearing on what follows, another l m / r were missed and never seen again.
They are among those that vanished, and would otherwise count as deaths. This is the argument of the Jolly-Seber
estimator, applied within each stage or size class. A plot's last census has no later one to show who was missed, so
the interval before it gives no survival.

The parents that were missed also had recruits. So a recruit is credited to the parents that were seen only in
proportion to p, the share of survivors seen at the parents' census. The first census is taken as complete.
"""

from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.transitions import Outcome, Transitions

# With fewer missed than this, the allowance would be mostly noise, and would cost a year of data.
FEWEST_MISSED = 10
SMALLEST_SHARE = 0.01


def allowed_for(
    transitions: Transitions, *, seen_later: Array, is_last: Array, start: Array, end: Array
) -> Transitions:
    """`seen_later` is after the interval's end, which `is_last` for its plot. `start` and `end` number the censuses."""
    survived, credit = transitions.survived.copy(), transitions.credit.copy()
    for group in dict.fromkeys(transitions.group[transitions.having(Outcome.MISSED)]):
        rows = np.flatnonzero(transitions.group == group)
        own, open_ended = transitions.take(rows), ~is_last[rows]
        missed, vanished = own.having(Outcome.MISSED), own.having(Outcome.VANISHED) & open_ended
        seen = own.having(Outcome.SURVIVED, Outcome.UNMEASURED) & open_ended
        if missed.sum() < max(FEWEST_MISSED, SMALLEST_SHARE * seen.sum()):
            continue
        classes, later = own.classes, seen_later[rows]
        gaps, twice, once, gone = (
            np.bincount(classes, kind * own.count) for kind in (missed, seen & later, seen & ~later, vanished)
        )
        chance = np.minimum(once * gaps / np.maximum(twice * gone, 1), 1)
        lived = np.where(vanished, chance[classes], own.survived)
        survived[rows] = np.where(open_ended, lived, np.nan)

        censuses = max(start.max(), end.max()) + 1
        found = np.bincount(end[rows], seen * own.count, censuses)
        alive = found + np.bincount(end[rows], np.where(missed | vanished, lived, 0) * own.count, censuses)
        detection = np.divide(found, alive, out=np.ones(censuses), where=found > 0)
        credit[rows] = np.where(own.having(Outcome.RECRUIT), detection[start[rows]], 1)
    return replace(transitions, survived=survived, credit=credit)
