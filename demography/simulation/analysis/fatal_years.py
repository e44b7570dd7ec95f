"""Is there a run of years that leaves nobody alive? (Hernandez-Suarez, Rabinovich & Hernandez 2012, appendix A.2)"""

import heapq
from functools import reduce

import numpy as np

from demography.checks import Array
from demography.environments.base import FiniteEnvironment
from demography.findings import Undefined
from demography.models.spectrum import Spectrum

MOST_SEARCHED = 50_000


def is_fatal(environment: FiniteEnvironment) -> bool | None:
    """Whether some run of years leaves nobody alive, or None if the search is too long."""
    try:
        return fatal_sequence(environment) is not None
    except Undefined:
        return None


def fatal_sequence(environment: FiniteEnvironment) -> tuple[str, ...] | None:
    """A run of years that leaves nobody, or None. It searches the sets of stages left occupied, emptiest first."""
    links = environment.matrices > 0
    possible = np.flatnonzero(environment.probabilities).tolist()
    everyone = np.ones(links.shape[1], dtype=bool)
    if Spectrum(links[possible].all(axis=0).astype(float), environment.models[0].stages).root > 0:
        return None  # one loop of the life cycle is open in every environment
    queue: list[tuple[int, tuple[int, ...], Array]] = [(len(everyone), (first,), everyone) for first in possible]
    seen = set()
    while queue:
        _, run, before = heapq.heappop(queue)
        occupied = links[run[-1]][:, before].any(axis=1)
        if not occupied.any():
            while not reduce(lambda alive, year: links[year] @ alive, run[1:], everyone).any():
                run = run[1:]  # the first year was not needed
            return tuple(environment.names[index] for index in run)
        if (run[-1], occupied.tobytes()) not in seen:
            seen.add((run[-1], occupied.tobytes()))
            for following in np.flatnonzero(environment.transition[run[-1]]).tolist():
                heapq.heappush(queue, (int(occupied.sum()), (*run, following), occupied))
        if len(seen) > MOST_SEARCHED:
            raise Undefined("There are too many runs of years to search for a fatal one. Simulate with project().")
    return None
