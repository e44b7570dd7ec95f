"""How much does it matter that a fitted IPM has no dormant state?

The IPM counts a plant that goes dormant as a survivor like any other. With a share d of survivors going dormant, the
model over the sizes and one dormant class is

    | (1 - d) U + F   w |     w: the chance of waking at each size
    | d 1'U           a |     a: the chance of staying dormant
"""

import numpy as np

from demography.estimation.sizes.records import SizeRecords
from demography.estimation.transitions import DORMANT, Outcome
from demography.models.ipm import IPM
from demography.models.matrix import MatrixModel
from demography.results import Check

LARGEST_EFFECT = 0.005


def dormancy_checks(model: IPM, records: SizeRecords) -> tuple[Check, ...]:
    steps = records.transitions
    seen, was_dormant = steps.having(Outcome.SURVIVED), steps.state == DORMANT
    sleeps = steps.next_state == DORMANT
    if not (seen & sleeps).any():
        return ()
    going = sleeps[seen & ~was_dormant].mean()
    message = f"{going:.0%} of survivors go dormant. This model has no dormant state, and counts them as survivors."
    woken = steps.next_state[seen & was_dormant & ~sleeps]
    fates = steps.survived[was_dormant & np.isfinite(steps.survived)]
    if not len(woken) or not len(fates):
        return (Check("dormancy", False, f"{message} None was seen to wake, so they may have died. Check dormant_if."),)
    sizes, edges = np.log(woken) if records.log_scale else woken, model.mesh.edges
    onward = fates.mean() / (seen & was_dormant).sum()  # the chance of each fate that was seen
    waking = onward * np.histogram(np.clip(sizes, edges[0], edges[-1]), edges)[0]
    staying = onward * (seen & was_dormant & sleeps).sum()
    above = (1 - going) * model.survival + model.fecundity
    rate = MatrixModel(np.block([[above, waking[:, None]], [going * model.survival.sum(axis=0), staying]])).growth_rate
    passed = abs(rate - model.growth_rate) <= LARGEST_EFFECT
    message += (
        f" With a class for the dormant, λ from one census to the next is {rate:.3f}, not {model.growth_rate:.3f}."
    )
    return (Check("dormancy", passed, message if passed else f"{message} Quote that figure."),)
