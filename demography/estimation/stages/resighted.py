"""Bootstrap samples of a census in which some were missed.

A `Census` draws fates, and would take those that were inferred for the unseen as observed. Here whole individuals are
drawn, with all their sightings, and detection is estimated again from each sample.
"""

import numpy as np

from demography.checks import Array
from demography.estimation.missed import Sightings
from demography.estimation.transitions import Outcome


class Resighted:
    """The rates in samples of some `sightings`. They come from the transitions that are `kept`.

    Each transition left `births` in each stage. If recruits `are_shared` among anonymous parents, their number for each
    parent is estimated again too. `order` has the stages in the order of the census.
    """

    def __init__(self, sightings: Sightings, kept: Array, births: Array, order: list[int], *, are_shared: bool) -> None:
        steps, place = sightings.steps, np.argsort(order)
        self._sightings, self._kept, self._births, self._are_shared = sightings, kept, births[:, order], are_shared
        self._who = steps.individual_numbers()
        self._stage, self._fate = (place[np.nan_to_num(each).astype(int)] for each in (steps.state, steps.next_state))
        self._measured = kept & np.isfinite(steps.next_state)
        self._claims = births.sum(axis=1) * (steps.outcome <= Outcome.LOST)

    def __call__(self, individuals: Array, rng: np.random.Generator) -> Array:
        """Survival and fecundity in one sample with about these `individuals`. A stage that it misses has NaN."""
        steps, size, total = self._sightings.steps, len(individuals), self._who.max() + 1
        share = individuals.sum() / (steps.count @ self._kept)
        count = steps.count * np.bincount(rng.integers(total, size=round(share * total)), minlength=total)[self._who]
        survived, weight = self._sightings.allowance(count)
        moves = np.bincount(self._fate * size + self._stage, count * self._measured, size**2).reshape(size, size)
        moves += np.diag(moves.sum(axis=0) == 0)
        sizes, alive, *births = (
            np.bincount(self._stage, np.where(self._kept, values * count, 0), size)
            for values in (np.ones(len(count)), survived, *self._births.T)
        )
        factor = 1.0
        if self._are_shared and (claims := self._claims @ (steps.count * weight)):
            # Recruits follow from their parents, so they are Poisson as in a `Census`, and are not those drawn above.
            factor = rng.poisson(share * self._claims @ (steps.count * steps.weight)) / (share * claims)
        return np.array([moves / moves.sum(axis=0) * alive, factor * np.array(births)]) / np.where(sizes, sizes, np.nan)
