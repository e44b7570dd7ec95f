"""The kernels of many years at once, from IPMs that were built in bulk.

Building one IPM takes hundreds of small NumPy calls. Here each call serves many years. To project a population, no
matrix need be made at all: a flow moves G (r ∘ n), where G has only one column if all sizes lead to the same ones.
"""

from collections.abc import Sequence

import numpy as np

from demography.checks import Array
from demography.models.discretisation import Arrival, treat_eviction
from demography.models.flows import FlowAtNodes
from demography.models.size_distributions import NormalNextSizes
from demography.models.states import PARTS, States


def are_alike(years: Sequence[Sequence[FlowAtNodes]]) -> bool:
    """Whether every year has drafts of the same flows, and so all can go into one `Kernels`."""
    layouts = [[(draft.name, draft.arrival and draft.arrival.eviction) for draft in drafts] for drafts in years]
    return bool(layouts[0]) and layouts.count(layouts[0]) == len(layouts)


class Kernels:
    """The kernels of several years' IPMs over the same `states`. `years` has the drafts of each year's flows."""

    def __init__(self, states: States, years: Sequence[Sequence[FlowAtNodes]]) -> None:
        self.states, self.count = states, len(years)
        self.blocks = [_FlowByYear(flows) for flows in zip(*years, strict=True)]

    @property
    def missed(self) -> Array:
        """For each year, the largest share of one size's individuals that the nodes miss or count twice."""
        return np.max([block.missed for block in self.blocks], axis=0)

    def stacks(self) -> tuple[Array, ...]:
        """Survival and fecundity, each with shape (years, states, states)."""
        pieces: dict[str, list[tuple[str, str, Array]]] = {part: [] for part in PARTS}
        for block in self.blocks:
            pieces[block.flow.part].append((block.flow.source, block.flow.target, block.matrices()))
        return tuple(self.states.assemble(pieces[part], self.count) for part in PARTS)

    def project(self, counts: Array) -> Array:
        """Next year's counts K n, from a row of `counts` for each year."""
        result, slices = np.zeros(counts.shape), self.states.slices
        for block in self.blocks:
            result[:, slices[block.flow.target]] += block.project(counts[:, slices[block.flow.source]])
        return result


class _FlowByYear:
    """One flow's block of the matrix in every year. The year is the first axis of each array."""

    def __init__(self, years: Sequence[FlowAtNodes]) -> None:
        self.flow = years[0]
        self.rates = np.array([flow.rates for flow in years])
        self.missed = np.zeros(len(years))
        if self.flow.arrival:
            self.inside, below, above = _shares([flow.arrival for flow in years if flow.arrival])
            totals = np.ones(self.inside.shape[1]) @ self.inside
            self.scale, self.first, self.last = treat_eviction(self.flow.arrival.eviction, totals, below, above)
            self.missed = (np.abs(1 - totals) * np.minimum(self.rates, 1)).max(axis=1)

    def matrices(self) -> Array:
        if not self.flow.arrival:
            return self.rates[:, None, :] * (np.eye(self.rates.shape[1]) if self.flow.keeps_size else 1)
        matrices = np.multiply(self.inside, (self.scale * self.rates)[:, None, :], order="C")
        matrices[:, 0] += self.first * self.rates
        matrices[:, -1] += self.last * self.rates
        return matrices

    def project(self, counts: Array) -> Array:
        moving = self.rates * counts
        if not self.flow.arrival:
            return moving if self.flow.keeps_size else moving.sum(axis=1, keepdims=True)
        if self.scale.shape[1] == 1:
            moving = moving.sum(axis=1, keepdims=True)
        result = np.matmul(self.inside, (self.scale * moving)[:, :, None])[:, :, 0]
        result[:, 0] += np.vecdot(self.first, moving)
        result[:, -1] += np.vecdot(self.last, moving)
        return result


def _shares(years: Sequence[Arrival]) -> tuple[Array, ...]:
    """The `Shares` of each year. If next size does not depend on present size, they have only one column."""
    mesh, distributions = years[0].mesh, [arrival.distribution for arrival in years]
    if not all(isinstance(distribution, NormalNextSizes) for distribution in distributions):
        shares = zip(*(distribution.shares(mesh) for distribution in distributions), strict=True)
        return tuple(np.array(np.broadcast_arrays(*by_year)) for by_year in shares)
    parameters = np.array(distributions)
    if (parameters == parameters[:, :, :1]).all():
        parameters = parameters[:, :, :1]
    inside, below, above = NormalNextSizes(parameters[:, 0].ravel(), parameters[:, 1].ravel()).shares(mesh)
    shape = (len(years), -1)
    return inside.reshape(len(mesh), *shape).transpose(1, 0, 2), below.reshape(shape), above.reshape(shape)
