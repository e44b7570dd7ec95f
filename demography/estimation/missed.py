"""Allowing for individuals that were alive but not seen.

Of those seen at one census, m are missed at the next but seen later, r are seen both then and later, and n are seen
then but never again. If being missed has no bearing on what follows, another n m / r were missed and never seen again.
They are among those that vanished, and would otherwise count as deaths. This is the argument of the Jolly-Seber
estimator, applied within each stage or size class. A plot's last census has no later one to show who was missed, so
the interval before it gives no survival.

The parents that were missed, or not measured, also had recruits. So a recruit is credited to the others only in
proportion to p, the share of survivors measured at the parents' census. The first census is taken as complete.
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
    # Without names, nothing shows whether one that was not measured is absent from the next interval.
    is_unseen = transitions.having(Outcome.MISSED, Outcome.UNMEASURED) & (transitions.individual != "") & ~is_last
    for group in dict.fromkeys(transitions.group[is_unseen]):
        rows = np.flatnonzero(transitions.group == group)
        own, open_ended = transitions.take(rows), ~is_last[rows]
        missed, vanished = own.having(Outcome.MISSED) & open_ended, own.having(Outcome.VANISHED) & open_ended
        seen = own.having(Outcome.SURVIVED, Outcome.UNMEASURED) & open_ended
        enough = max(FEWEST_MISSED, SMALLEST_SHARE * seen.sum())
        if missed.sum() >= enough:
            classes, later = own.classes, seen_later[rows]
            gaps, twice, once, gone = (
                np.bincount(classes, kind * own.count) for kind in (missed, seen & later, seen & ~later, vanished)
            )
            chance = np.minimum(once * gaps / np.maximum(twice * gone, 1), 1)
            survived[rows] = np.where(open_ended, np.where(vanished, chance[classes], own.survived), np.nan)
        if is_unseen[rows].sum() >= enough:
            censuses = max(start.max(), end.max()) + 1
            found = np.bincount(end[rows], (own.having(Outcome.SURVIVED) & open_ended) * own.count, censuses)
            alive = np.bincount(end[rows], np.where(seen | missed | vanished, survived[rows], 0) * own.count, censuses)
            detection = np.divide(found, alive, out=np.ones(censuses), where=found > 0)
            credit[rows] = np.where(own.having(Outcome.RECRUIT), detection[start[rows]], 1)
    return replace(transitions, survived=survived, credit=credit)
