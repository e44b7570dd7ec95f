"""What people do to a population at the end of each year: a harvest, and then a release.

The count n in a stage becomes (1 - h) n + r. With demographic stochasticity, each individual is taken with the chance
h, and a fraction in r is rounded at random.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.findings import Refusal
from demography.models.matrix import MatrixModel
from demography.simulation.viability.draws import CountSampler


@dataclass(frozen=True, eq=False)
class Management:
    """By stage, the share removed and the number added. Releases stop after `release_years`, unless that is None."""

    harvest: Array
    release: Array
    release_years: int | None = None

    @classmethod
    def build(cls, model: MatrixModel, harvest: Any, release: Any, release_years: int | None) -> "Management":
        """The management of a model's stages, from the arguments of `project`."""
        stages = model.stages
        if not matching.is_labelled(harvest) and np.ndim(harvest) == 0:
            harvest = [checks.number("harvest", 0 if harvest is None else harvest, 0, 1)] * len(stages)
        shares = matching.amounts("harvest", matching.by_node("harvest", harvest, stages), stages)
        checks.number(f"The harvest of {stages[shares.argmax()]!r} (the share removed)", shares.max(), 0, 1)
        added = np.zeros(len(stages)) if release is None else model.counts("release", release)
        if release_years is not None:
            release_years = checks.whole_number("release_years", release_years, 1)
            if not added.any():
                raise Refusal(
                    "nobody released",
                    "release_years is given, but nobody is released. Give release, or leave it out.",
                    parameters=["release", "release_years"],
                )
        return cls(shares, added, release_years)

    @property
    def acts(self) -> bool:
        return bool(self.harvest.any() or self.release.any())

    def values(self) -> dict[str, float]:
        """The largest share harvested and the total released, where they are above 0."""
        both = {"harvest": float(self.harvest.max()), "release": float(self.release.sum())}
        return {name: value for name, value in both.items() if value}

    def with_values(self, changes: Mapping[str, float]) -> "Management":
        """The management with new `values`. The harvest or the release of every stage changes in proportion."""
        before = self.values()
        after = checks.updated(before, changes)
        limits = {"harvest": 1, "release": np.inf}
        factors = {name: checks.number(name, after[name], 0, limits[name]) / before[name] for name in before}
        return replace(
            self, harvest=self.harvest * factors.get("harvest", 1), release=self.release * factors.get("release", 1)
        )

    def applied(self, counts: Array, year: int, draws: CountSampler | None) -> Array:
        """The counts (classes, replicates) at the census of `year`. With `draws`, they stay whole numbers."""
        if self.harvest.any():
            kept = np.broadcast_to(1 - self.harvest[:, None], counts.shape)
            counts = draws.binomial(counts.ravel(), kept.ravel()).reshape(counts.shape) if draws else counts * kept
        if self.release.any() and (self.release_years is None or year <= self.release_years):
            added = np.broadcast_to(self.release[:, None], counts.shape)
            counts = counts + (draws.rounded(added) if draws else added)
        return counts
