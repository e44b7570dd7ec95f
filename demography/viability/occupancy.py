"""What becomes of each of several linked sites in a projection.

A site is occupied at a census if it holds at least one individual of the stages that are counted. An empty site can be
settled again, so the chance of being empty at the end is below that of ever having been empty.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from demography.checks import Array
from demography.results import DataFrame, Result, draw, frame


class SiteTally:
    """Sums over a block of replicates for each site. Only these are kept, and not the sites' trajectories."""

    def __init__(self) -> None:
        self.by_year: list[Array] = []
        self.lowest: Any = np.inf

    def add(self, totals: Array) -> None:
        """Take in the totals (sites, replicates) of the next census."""
        self.by_year.append(np.stack([_is_occupied(totals).sum(axis=1), totals.sum(axis=1)]))
        self.lowest = np.minimum(self.lowest, totals)

    def sums(self) -> Array:
        """The sums by site (last axis): those occupied and the sizes in each year, and then the same for the minima."""
        return np.stack([*self.by_year, np.stack([_is_occupied(self.lowest).sum(axis=1), self.lowest.sum(axis=1)])])


def _is_occupied(totals: Array) -> Array:
    return totals >= 1 - 1e-13  # as for any threshold, rounding error in a sum is no loss


@dataclass(frozen=True, repr=False, eq=False)
class Occupancy(Result):
    """The fate of each site in a projection of linked sites.

    by_year, mean      the chance of being occupied, and the mean size, in each year from 0 (rows) at each site
    ever_empty         for each site, the chance of being empty at some census
    expected_minimum   for each site, the mean of its lowest size
    """

    sites: tuple[str, ...]
    by_year: Array
    mean: Array
    ever_empty: Array
    expected_minimum: Array

    @classmethod
    def from_means(cls, sites: Iterable[str], means: Array) -> "Occupancy":
        """The result of the `SiteTally.sums` of all blocks, once they are divided by the replicates."""
        return cls(tuple(sites), means[:-1, 0], means[:-1, 1], 1 - means[-1, 0], means[-1, 1])

    @property
    def risk_by_site(self) -> dict[str, float]:
        """Each site's chance of being empty at the end."""
        return dict(zip(self.sites, (1 - self.by_year[-1]).tolist(), strict=True))

    def table(self) -> DataFrame:
        """A row for each site, with its sizes and its chances of being empty."""
        sizes = {"start": self.mean[0], "mean final size": self.mean[-1], "expected minimum": self.expected_minimum}
        chances = {"ever empty": self.ever_empty, "empty at the end": 1 - self.by_year[-1]}
        return frame(sizes | chances, self.sites, "site")

    def plot(self, *, ax: Any = None) -> Any:
        """The chance that each site is occupied, by year."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"The chance that each site is empty in year {len(self.by_year) - 1}", dict(self.risk_by_site)
