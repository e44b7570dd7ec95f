"""Movement between sites, after a year's survival and births.

An individual of a dispersing stage at site i is next at site j with the chance D[i, j], and it keeps its stage. It dies
on the way with the chance 1 - Σ_j D[i, j]. Every other stage stays where it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array, locked
from demography.findings import Check, Refusal
from demography.names import listed


@dataclass(frozen=True, eq=False)
class Movement:
    """The `chances` D of moving from each site (rows) to each, and a mask of the stages that are `dispersing`."""

    chances: Array
    dispersing: Array

    @classmethod
    def build(cls, dispersal: Any, sites: Sequence[str], dispersing: Array) -> "Movement":
        """The movement in a user's table, in which NaN on the diagonal means that the rest stay."""
        given = matching.square("dispersal", dispersal, sites, "sites")
        chances, rest_stay = np.where(np.isnan(given), 0, given), np.isnan(given.diagonal())
        if (wrong := (chances < 0) | (chances > 1)).any():
            origin, to = checks.first(wrong)
            remedy = "If these are percentages, divide them by 100. " if chances[origin, to] > 1 else ""
            text = f"dispersal is {chances[origin, to]:g} from {sites[origin]!r} to {sites[to]!r}. {remedy}"
            raise Refusal("not a chance", f"{text}Give yearly chances, from 0 to 1.", parameters=["dispersal"])
        totals = chances.sum(axis=1)
        if (excess := totals > 1 + checks.rounding_slack(chances)).any():
            text = f"The chances of moving from {listed(np.array(sites)[excess].tolist())} sum to more than 1. "
            if (chances.sum(axis=0) <= 1 + checks.rounding_slack(chances, axis=0)).all():
                text += "Each row must be 'from' a site, and here the columns seem to be. Transpose dispersal."
                raise Refusal("dispersal transposed", text, parameters=["dispersal"])
            text += "Lower them. Where the rest stay, leave the diagonal of dispersal blank."
            raise Refusal("more leave than there are", text, parameters=["dispersal"])
        chances = chances / np.maximum(totals, 1)[:, None] + np.diag(rest_stay * np.maximum(1 - totals, 0))
        return cls(locked(chances), dispersing)

    @cached_property
    def leaving(self) -> Array:
        """The chance of leaving each site, whether or not one then arrives anywhere."""
        return np.maximum(1 - self.chances.diagonal(), 0)

    @cached_property
    def between(self) -> Array:
        """The chances of arriving at another site, which are D with 0 on its diagonal."""
        return self.chances - np.diag(self.chances.diagonal())

    @cached_property
    def destinations(self) -> Array:
        """For one who leaves each site (columns), the chance of arriving at each (rows)."""
        return self.between.T / np.maximum(self.leaving, 1e-300)

    @property
    def dying(self) -> Array:
        """The chance of dying on the way from each site."""
        lost = 1 - self.chances.sum(axis=1)
        return np.where(lost > ROUNDING, lost, 0)

    @cached_property
    def _sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array(self.chances)

    def expected(self, counts: Array, *, backwards: bool = False) -> Array:
        """The expected counts (sites, stages, ...) after moving; or, `backwards`, reproductive values before it."""
        movers, result = counts[:, self.dispersing], counts.copy()
        chances = self._sparse if backwards else self._sparse.T
        result[:, self.dispersing] = (chances @ movers.reshape(len(movers), -1)).reshape(movers.shape)
        return result

    def whole(self, blocks: Sequence[Array]) -> Array:
        """The matrices over all sites and stages, from a matrix or a stack of them for each site."""
        own = np.stack(np.broadcast_arrays(*blocks), axis=-2)  # to stage, from site, from stage
        by_stage = np.where(self.dispersing[:, None], self.chances.T[:, None], np.eye(len(blocks))[:, None])
        size = len(blocks) * len(self.dispersing)
        return (by_stage[..., None] * own[..., None, :, :, :]).reshape(*own.shape[:-3], size, size)

    def values(self) -> dict[str, float]:
        """The largest chance of leaving a site, if anybody leaves."""
        return {"dispersal": float(self.leaving.max())} if self.leaving.any() else {}

    def with_values(self, changes: Mapping[str, float]) -> "Movement":
        """The movement with a new value. The chance of leaving every site changes in proportion."""
        if not changes:
            return self
        factor = checks.number("dispersal", checks.updated(self.values(), changes)["dispersal"], 0, 1)
        factor /= self.leaving.max()
        return replace(self, chances=factor * self.between + np.diag(np.maximum(1 - factor * self.leaving, 0)))

    def doubts(self, sites: Sequence[str]) -> list[Check]:
        """A failed check if a 0 on the diagonal kills all who do not move, since a blank was probably meant."""
        emptied = (self.chances.diagonal() == 0) & (self.dying > 0)
        if not emptied.any():
            return []
        message = (
            f"dispersal has 0 on the diagonal for {listed(np.array(sites)[emptied].tolist())}, so nobody of a "
            f"dispersing stage stays there, and up to {self.dying[emptied].max():.0%} of them die each year. If the "
            "rest stay, leave the diagonal blank (NaN in Python). If they do die, write 0.000001 there."
        )
        return [Check("nobody stays", False, message, parameters=["dispersal"])]
