"""The arrows of a general IPM's life cycle, and the block of the matrix that each becomes.

A flow at rate r(z), to sizes with density g(z', z), adds weights[i] × g(nodes[i], z) r(z) to its block. A discrete
target has no g, and a discrete source no z. See Ellner, Childs & Rees (2016), Data-driven Modelling of Structured
Populations, chapter 6.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array
from demography.models.discretisation import Arrival, Discretised
from demography.models.mesh import Mesh
from demography.models.states import States
from demography.simulation.models.size_functions import IN_BULK, Covariates, Rate, rate


@dataclass(frozen=True)
class Flow:
    """One arrow of a `GeneralIPM`: each individual in `source` puts `rate` individuals in `target` next year.

    rate  a number, or a function of size z
    size  where the target has a mesh, the density g(z_next, z) of their sizes, or a ready-made one such as
          `NormalSize`; or "same", if they keep their size

    A discrete source has no size, so its functions leave z out: they take only z_next and any covariates.
    """

    source: str
    target: str
    rate: Rate
    size: Rate | str | None = None


class FlowAtNodes(NamedTuple):
    """A flow whose functions have been called, with its `rates` from each state of its source.

    Once its block of the matrix is made, the `arrival` is dropped for its share `evicted` and its quadrature `error`.
    """

    part: str
    source: str
    target: str
    keeps_size: bool
    name: str
    rates: Array
    arrival: Arrival | None
    evicted: Array | float = 0.0
    error: Array | float = 0.0


def checked_flows(part: str, flows: Any, states: States) -> tuple[Flow, ...]:
    """The flows of "survival" or "fecundity", if each joins two of the `states` and has the size that it needs."""
    if not isinstance(flows, list | tuple) or not all(isinstance(flow, Flow) for flow in flows):
        raise ValueError(f'{part} is not a list of flows. Give one, such as [Flow("seed", "seed", 0.4)].')
    for flow in flows:
        source = states.blocks[checks.choice(f"The source of a {part} flow", flow.source, states.blocks)]
        target = states.blocks[checks.choice(f"The target of a {part} flow", flow.target, states.blocks)]
        name = f"The {part} flow {flow.source!r} → {flow.target!r}"
        if target is None and flow.size is not None:
            raise ValueError(f"{name} has a size, but {flow.target!r} is discrete. Leave size out, or give it a mesh.")
        if target is not None and flow.size is None:
            keep = ', or size="same" if they keep their size' if source == target else ""
            raise ValueError(
                f"{name} has no size, but {flow.target!r} has a mesh. Give the distribution of the sizes at which "
                f"individuals arrive, such as NormalSize(mean, sd){keep}."
            )
        keeps_size = isinstance(flow.size, str) and flow.size == "same" and source == target
        if not (flow.size is None or callable(flow.size) or keeps_size):
            raise ValueError(
                f"{name} has the size {flow.size!r}. Give a distribution, such as NormalSize(mean, sd); or "
                '"same", between states with one mesh.'
            )
    return tuple(flows)


def flow_rates(name: str, flow: Flow, states: States, covariates: Covariates, *, chance: bool) -> Array:
    """The flow's rate from each state of its source."""
    source = states.blocks[flow.source]
    if source is not None:
        return rate(name, flow.rate, source.nodes, covariates, chance=chance)
    if not callable(flow.rate):
        return np.array([checks.number(name, flow.rate, 0, 1 if chance else np.inf)])
    covariates = _WithoutSize(covariates)
    if IN_BULK.get() and states.has_mesh:
        return rate(name, flow.rate, next(iter(states.meshes.values())).nodes[:1], covariates, chance=chance)
    sizes = np.concatenate([_trial_sizes(mesh) for mesh in states.meshes.values()] or [np.arange(2.0)])
    values = rate(name, flow.rate, sizes, covariates, chance=chance)
    _refuse_size(name, flow, values)
    return values[:1]


def flow_sizes(name: str, flow: Flow, states: States, eviction: str, covariates: Covariates) -> Arrival | None:
    """The sizes at which a flow's individuals arrive, or None if they have no size or keep the one that they had."""
    source, target = states.blocks[flow.source], states.blocks[flow.target]
    density = flow.size
    if target is None or density is None or isinstance(density, str):
        return None
    if source is not None:
        return Arrival(name, density, source.nodes, target, eviction, covariates)
    covariates = _WithoutSize(covariates)
    if not IN_BULK.get():
        trial = Arrival(name, density, _trial_sizes(target), target, eviction, covariates)
        _refuse_size(name, flow, Discretised(trial).matrix)
    return Arrival(name, density, target.nodes[:1], target, eviction, covariates)


def _trial_sizes(mesh: Mesh) -> Array:
    """Sizes to give to the functions of a discrete source, which may take one so long as they ignore it."""
    return np.linspace(mesh.nodes[0], mesh.upper, 12)


def _refuse_size(name: str, flow: Flow, by_size: Array) -> None:
    """Refuse a flow from a discrete state if its values differ among the trial sizes, which are the last axis."""
    if not np.allclose(by_size, by_size[..., :1], rtol=1e-9, atol=1e-15):
        raise ValueError(
            f"Individuals in {flow.source!r} have no size, but {name} depends on it. Use numbers or functions of the "
            f"covariates alone, or give {flow.source!r} a mesh."
        )


class _WithoutSize(Covariates):
    """Covariates for the functions of a discrete source, which may leave out the present size."""

    def __init__(self, covariates: Covariates) -> None:
        super().__init__(covariates.values)
        self.covariates = covariates

    def bind(self, function: Callable[..., Any], sizes: int) -> Callable[..., Any]:
        shorter = self.covariates.bind(function, sizes - 1)
        try:
            inspect.signature(shorter).bind(*[0.0] * (sizes - 1))
        except (TypeError, ValueError):
            return self.covariates.bind(function, sizes)
        return lambda *points: shorter(*points[:-1])
