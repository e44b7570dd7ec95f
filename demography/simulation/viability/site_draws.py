"""The luck of individuals at linked sites: their fates and births, and their moves.

A draw for a few hundred replicates costs mostly its setting up. So the replicates of several sites are laid side by
side, and drawn as if they were of one population. In paired runs each site still has its own random numbers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from demography.checks import Array
from demography.environments.movement import Movement
from demography.environments.year import Year
from demography.simulation.environments.sparse import FEWEST_CLASSES
from demography.simulation.viability.draws import CountSampler
from demography.simulation.viability.fates import FatesAndBirths, share_out

# About this many replicates are drawn at a time, so that they stay in the processor's cache.
REPLICATES_AT_ONCE = 12_000


class SiteYear(NamedTuple):
    """One site in one year: those who may survive and those who may breed, the rates of each, and their luck."""

    acting: list[Array]
    parts: list[Year]
    draws: CountSampler


class _SideBySide(NamedTuple):
    """Uniform numbers, of which each of the `sites` supplies an equal share along the last axis."""

    sites: Sequence[SiteYear]

    def random(self, shape: Any) -> Array:
        *rows, columns = np.atleast_1d(shape)
        return np.concatenate([site.draws.rng.random((*rows, columns // len(self.sites))) for site in self.sites], -1)


def _joint_draws(sites: Sequence[SiteYear]) -> CountSampler:
    return CountSampler(cast(Any, _SideBySide(sites)), paired=True) if sites[0].draws.paired else sites[0].draws


def fates_and_births(sites: Sequence[SiteYear], noises: Sequence[FatesAndBirths]) -> Array:
    """The counts (sites, classes, replicates) after survival and births."""
    (classes, size), noise = sites[0].acting[0].shape, noises[0]
    are_alike = all(not own.litters and np.array_equal(own.marked, noise.marked) for own in noises)
    if len(sites) == 1 or classes >= FEWEST_CLASSES or not are_alike:
        pairs = zip(sites, noises, strict=True)
        return np.stack(
            [own.step(acting[0], acting[1], parts[0], parts[1], draws) for (acting, parts, draws), own in pairs]
        )
    found, shape = [], (size, classes, classes)
    for some in _batches(sites):
        counts, parents = (np.hstack([site.acting[part] for site in some]) for part in (0, 1))
        survival, fecundity = (
            Year([np.concatenate([np.broadcast_to(site.parts[part].matrix, shape) for site in some])])
            for part in (0, 1)
        )
        found += np.hsplit(noise.step(counts, parents, survival, fecundity, _joint_draws(some)), len(some))
    return np.stack(found)


def dispersed(counts: Array, movement: Movement, sites: Sequence[SiteYear], draws: CountSampler) -> Array:
    """The counts (sites, classes, replicates) after each individual has stayed, moved or died on the way."""
    movers = counts[:, movement.dispersing]
    leavers, first = np.empty((len(sites), movers[0].size)), 0
    for some in _batches(sites):
        rows, first = slice(first, first + len(some)), first + len(some)
        chances = movement.leaving[rows].repeat(leavers.shape[1])
        leavers[rows] = _joint_draws(some).binomial(movers[rows].ravel(), chances).reshape(len(some), -1)
    arrivals = share_out(leavers, Year([movement.destinations[None]]), draws)
    counts[:, movement.dispersing] += (arrivals - leavers).reshape(movers.shape)
    return counts


def _batches(sites: Sequence[SiteYear]) -> list[Sequence[SiteYear]]:
    count = max(REPLICATES_AT_ONCE // sites[0].acting[0].shape[1], 1)
    return [sites[first : first + count] for first in range(0, len(sites), count)]
