"""Integral projection models (IPMs): vital rates as functions of size, turned into matrices on a mesh.

The density of individuals over size z follows n(z', t + 1) = ∫ k(z', z) n(z, t) dz (Easterling, Ellner & Dixon 2000,
Ecology 81: 694). A general IPM has a kernel k for each pair of its states (Ellner, Childs & Rees 2016, Data-driven
Modelling of Structured Populations, chapter 6). `flows.py` has those kernels, and `discretisation.py` their matrices.
"""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from demography import checks, findings
from demography.checks import ROUNDING, Array, locked
from demography.findings import Undefined
from demography.markup import format_value
from demography.models.discretisation import EVICTIONS, Discretised, MeshFinding
from demography.models.flows import Flow, FlowAtNodes, checked_flows, flow_rates, flow_sizes
from demography.models.matrix import MatrixModel
from demography.models.mesh import Mesh, checked_mesh
from demography.models.states import PARTS, checked_states, shared_states
from demography.simulation.models.bulk_kernels import Kernels
from demography.simulation.models.size_functions import IN_BULK, Covariates, Rate, check_function

DENSITIES = {"survival": "growth", "fecundity": "offspring"}


class GeneralIPM(MatrixModel):
    """An IPM with any number of discrete and continuous states, such as a seed bank, dormancy, or age and size.

    states     a `Mesh` for each state whose individuals have a size, and None for each discrete one
    survival   a `Flow` for each way to be alive next year. The rates out of one state sum to at most 1
    fecundity  a `Flow` for each way to add new individuals to next year's census

    Flows between the same two states add up. `eviction`, `covariates` and `warn` are as for `IPM`. The model counts
    the individuals in each discrete state and at each node, in the order of `states`, so no rate has a bin width in it.

    >>> import demography as dm
    >>> model = dm.GeneralIPM(
    ...     states={"seed": None, "plant": dm.Mesh.midpoint(0, 9, 100)},
    ...     survival=[
    ...         dm.Flow("seed", "seed", 0.5),
    ...         dm.Flow("seed", "plant", 0.1, dm.NormalSize(mean=2, sd=0.4)),
    ...         dm.Flow("plant", "plant", 0.7, dm.NormalSize(mean=lambda z: 2 + 0.6 * z, sd=0.5)),
    ...     ],
    ...     fecundity=[dm.Flow("plant", "seed", lambda z: 0.5 * z)],
    ... )
    >>> round(model.growth_rate, 3)
    1.024
    """

    eviction: str
    drafts: Sequence[FlowAtNodes] = ()  # only in a model that was built in bulk
    _flows_at_nodes: tuple[FlowAtNodes, ...]
    _problems: tuple[MeshFinding, ...]
    _arguments: dict[str, Any] | None

    def __init__(
        self,
        *,
        states: Mapping[str, Mesh | None],
        survival: Sequence[Flow],
        fecundity: Sequence[Flow],
        eviction: str = "renormalise",
        covariates: Mapping[str, Any] | None = None,
        warn: bool = True,
    ) -> None:
        self.states, context = checked_states(states), Covariates(covariates)
        flows = {
            "survival": checked_flows("survival", survival, self.states),
            "fecundity": checked_flows("fecundity", fecundity, self.states),
        }
        joined = {name for part in PARTS for flow in flows[part] for name in (flow.source, flow.target)}
        idle = [name for name in states if name not in joined]
        if idle:
            raise ValueError(f"No flow enters or leaves the state {idle[0]!r}. Add its flows, or leave it out.")
        self._arguments = {"states": dict(states), **flows, "eviction": eviction, "covariates": context.values}
        self._build(context, warn)

    def flows(self) -> list[tuple[str, Flow]]:
        """Each flow as ("survival" or "fecundity", flow), in the order of `flows_at_nodes`."""
        arguments = self.arguments()
        return [(part, flow) for part in PARTS for flow in arguments[part]]

    def _names(self, part: str, flow: Flow) -> tuple[str, str]:
        """What messages call a flow's rate, and its size."""
        name = f"{part} {flow.source!r} → {flow.target!r}"
        return name, f"the size in {name}"

    def _build(self, covariates: Covariates, warn: bool) -> None:
        """Call the user's functions at the nodes. Unless models are being built in bulk, make the matrices too."""
        self.eviction = checks.choice("eviction", self.arguments()["eviction"], EVICTIONS)
        warn, drafts = checks.flag("warn", warn), []
        for part, flow in self.flows():
            name, size_name = self._names(part, flow)
            rates = flow_rates(name, flow, self.states, covariates, chance=part == "survival")
            arrival = flow_sizes(size_name, flow, self.states, self.eviction, covariates)
            drafts.append(FlowAtNodes(part, flow.source, flow.target, isinstance(flow.size, str), name, rates, arrival))
        covariates.check_used()
        if len(drafts) > 1 and drafts[1].part == "survival":
            self._check_survival(drafts)
        if IN_BULK.get():
            self.drafts = drafts
        else:
            self._finish(drafts, warn)

    def _finish(self, drafts: Sequence[FlowAtNodes], warn: bool) -> None:
        """Make the matrices from the drafts, and measure their eviction and quadrature error."""
        blocks: dict[str, list[tuple[str, str, Array]]] = {part: [] for part in PARTS}
        kept, arrivals, meshes = [], [], self.states.blocks
        for flow in drafts:
            if flow.arrival is None:
                block = np.diag(flow.rates) if flow.keeps_size else flow.rates[None, :]
            else:
                is_growth = flow.part == "survival" and meshes[flow.source] == meshes[flow.target]
                sizes = Discretised(flow.arrival, step=is_growth)
                block = np.multiply(sizes.matrix, flow.rates, out=sizes.matrix)
                flow = flow._replace(arrival=None, evicted=sizes.evicted, error=np.abs(sizes.error))
                arrivals.append((flow, sizes))
            kept.append(flow)
            blocks[flow.part].append((flow.source, flow.target, block))
        self._flows_at_nodes = tuple(kept)
        if "parts" not in vars(self):
            self.parts = tuple(locked(self.states.assemble(blocks[part])) for part in PARTS)
        self._problems = self._find_problems(arrivals, warn)

    # A model that was built in bulk is left as drafts, and works out the rest only if it is asked.

    @cached_property
    def parts(self) -> tuple[Array, ...]:  # type: ignore[override]
        return tuple(locked(stack[0]) for stack in Kernels(self.states, [self.drafts]).stacks())

    @property
    def is_split(self) -> bool:
        return True

    def _finished(self) -> Self:
        if "_flows_at_nodes" not in vars(self):
            self._finish(self.drafts, warn=False)
        return self

    @property
    def flows_at_nodes(self) -> tuple[FlowAtNodes, ...]:
        """Each flow's rates, eviction and quadrature error. The flows of survival come before those of fecundity."""
        return self._finished()._flows_at_nodes

    @property
    def problems(self) -> tuple[MeshFinding, ...]:
        """The warnings about the mesh, whether or not they were issued."""
        return self._finished()._problems

    def _check_survival(self, drafts: list[FlowAtNodes]) -> None:
        totals = self._total(drafts, "survival")
        worst = int(totals.argmax())
        if totals[worst] > 1 + ROUNDING:
            raise ValueError(
                f"The survival flows out of {self.stages[worst]!r} sum to {totals[worst]:.10g}, which is above 1. Each "
                "rate is the chance of surviving and of taking that path: multiply survival by each path's share."
            )

    def _find_problems(self, arrivals: list[tuple[FlowAtNodes, Discretised]], warn: bool) -> tuple[MeshFinding, ...]:
        alike: dict[tuple[str, str], list[MeshFinding]] = {}
        for flow, sizes in arrivals:
            for problem in sizes.problems(flow.rates, partial(self._population_in, flow.source)):
                alike.setdefault((flow.part, problem.kind), []).append(problem)
        if warn:
            # Twenty ages with one fault need one warning.
            for first, *others in alike.values():
                more = f" Other flows with this fault: {len(others)}; see .problems." if others else ""
                findings.issue(replace(first, text=first.text + more))
        return tuple(problem for problems in alike.values() for problem in problems)

    @property
    def has_functions(self) -> bool:
        """Whether the model can be built again. One that was pickled without its functions cannot."""
        return self._arguments is not None

    def arguments(self) -> dict[str, Any]:
        """The arguments that built this model."""
        if self._arguments is None:
            raise ValueError(
                "This IPM was saved without its functions, since pickle cannot hold lambdas or nested functions. "
                f"Build it again with {type(self).__name__}(...)."
            )
        return dict(self._arguments)

    def replace(self, **changes: Any) -> Self:
        """A new model with some arguments changed, such as `eviction` or some of the `covariates`.

        A new `mesh` goes to every continuous state, if they share one.
        """
        arguments = self.arguments()
        for name in changes:
            checks.choice("An argument of replace", name, dict.fromkeys([*arguments, "mesh", "warn"]))
        if "mesh" in changes and "mesh" not in arguments:
            if len(set(self.states.meshes.values())) != 1 or "states" in changes:
                raise ValueError(
                    "mesh replaces the one mesh that the continuous states share. Give only states instead."
                )
            changes["states"] = self.states.blocks | dict.fromkeys(
                self.states.meshes, checked_mesh(changes.pop("mesh"))
            )
        covariates = arguments["covariates"] | Covariates(changes.get("covariates")).values
        return type(self)(**arguments | changes | {"covariates": covariates})

    # Eviction and quadrature error

    @cached_property
    def _population(self) -> Array:
        """The population to average over: the stable one, or an even spread of sizes if there is no stable one."""
        try:
            return self.spectrum.right
        except Undefined:
            return self.states.widths

    def _population_in(self, state: str) -> Array:
        return self._population[self.states.slices[state]]

    def _total(self, flows: Iterable[FlowAtNodes], part: str) -> Array:
        """The sum of the rates out of each state."""
        totals = np.zeros(len(self.states.widths))
        for flow in flows:
            if flow.part == part:
                totals[self.states.slices[flow.source]] += flow.rates
        return totals

    def _evicted(self, part: str) -> Array:
        """The share evicted from each state: a mean over its flows, weighted by their rates unless all are 0."""
        totals = self._total(self.flows_at_nodes, part)
        evicted, weights = np.zeros((2, len(totals)))
        for flow in self.flows_at_nodes:
            if flow.part == part:
                source = self.states.slices[flow.source]
                weight = np.divide(flow.rates, totals[source], out=np.ones(len(flow.rates)), where=totals[source] > 0)
                evicted[source] += weight * flow.evicted
                weights[source] += weight
        return locked(evicted / np.where(weights > 0, weights, 1))

    @property
    def evicted_survivors(self) -> Array:
        """The chance that a survivor's next size is off the mesh, from each state, before any correction."""
        return self._evicted("survival")

    @property
    def evicted_offspring(self) -> Array:
        """The chance that an offspring's size is off the mesh, from each state, before any correction."""
        return self._evicted("fecundity")

    def _share(self, values: list[Array | float]) -> float:
        """The mean of each flow's `values` over all who arrive on a mesh. Seeds are left out, lest they swamp it."""
        total = arriving = 0.0
        for flow, own in zip(self.flows_at_nodes, values, strict=True):
            if flow.target in self.states.meshes:
                moving = flow.rates * self._population_in(flow.source)
                total, arriving = total + (own * moving).sum(), arriving + moving.sum()
        return float(total / arriving) if arriving > 0 else 0.0

    @property
    def evicted_share(self) -> float:
        """The share that is evicted, of the stable population's survivors and recruits that have a size next year."""
        return self._share([flow.evicted for flow in self.flows_at_nodes])

    @property
    def quadrature_error(self) -> float:
        """The share of those survivors and recruits that the nodes miss or count twice, apart from any eviction."""
        return self._share([flow.error for flow in self.flows_at_nodes])

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self._finished()) | {"drafts": ()}
        try:
            pickle.dumps(self._arguments)
        except (pickle.PicklingError, AttributeError, TypeError):
            return state | {"_arguments": None}
        return state

    def __deepcopy__(self, memo: object = None) -> Self:
        """The model cannot change, so it is its own copy. A copy by `__getstate__` could lose its functions."""
        return self

    __copy__ = __deepcopy__

    def as_shown(self) -> tuple[Sequence[str], Iterable[Sequence[object]], str]:
        rows = [["λ", format_value(self.growth_rate)]]
        for mesh in dict.fromkeys(self.states.blocks.values()):
            names = [name for name, own in self.states.blocks.items() if own == mesh]
            listed = ", ".join(names if len(names) < 6 else [*names[:2], "...", names[-1]])
            if mesh is None:
                rows.append(["discrete states", listed])
            else:
                rule = mesh.rule.replace("gauss_legendre", "Gauss-Legendre")
                nodes = f"{len(mesh)} {rule} nodes from {mesh.lower:g} to {mesh.upper:g}"
                rows.append([f"mesh of {listed}" if self.mesh is None else "mesh", nodes])
        rows += [
            ["eviction", self.eviction],
            ["evicted, of the stable population", f"{self.evicted_share:.2%}"],
            ["evicted survivors, at the worst size", f"{self.evicted_survivors.max():.2%}"],
            ["evicted offspring, at the worst size", f"{self.evicted_offspring.max():.2%}"],
            ["quadrature error", f"{self.quadrature_error:.2%}"],
        ]
        kind = type(self).__name__
        return [], rows, f"{kind}. {self.cycle_note}" if self.cycle_note else kind


class IPM(GeneralIPM):
    """n(z', t + 1) = ∫ [s(z) g(z', z) + f(z) c(z', z)] n(z, t) dz, usable wherever a `MatrixModel` is.

    survival    s(z), the chance of surviving the year
    growth      g(z_next, z), the density of a survivor's next size, or a ready-made one such as `NormalSize`
    fecundity   f(z), next year's recruits for each individual counted this year
    offspring   c(z_next, z), the density of their sizes
    eviction    what becomes of those whose next size is off the mesh: "renormalise" spreads them over it in
                proportion, "clamp" puts them at the nearest end, and with "lose" they die
    covariates  values by name; each goes to the functions that have a parameter of that name
    warn        False keeps quiet about a coarse mesh and large eviction, for when you build many and check yourself

    The state is the count at each node: matrix[i, j] = weights[i] k(nodes[i], nodes[j]). `kernel`, `stable_density`
    and the two surfaces are densities over size. `evicted_survivors` and `evicted_offspring` hold the chance of
    leaving the mesh from each node, before any correction.

    >>> import demography as dm
    >>> model = dm.IPM(
    ...     survival=0.7,
    ...     growth=dm.NormalSize(mean=lambda z: 2 + 0.6 * z, sd=0.5),
    ...     fecundity=lambda z: 0.1 * z,
    ...     offspring=dm.NormalSize(mean=2, sd=0.4),
    ...     mesh=dm.Mesh.midpoint(0, 9, 100),
    ... )
    >>> round(model.growth_rate, 3)
    1.036
    """

    def __init__(
        self,
        *,
        survival: Rate,
        growth: Rate,
        fecundity: Rate,
        offspring: Rate,
        mesh: Mesh,
        eviction: str = "renormalise",
        covariates: Mapping[str, Any] | None = None,
        warn: bool = True,
    ) -> None:
        self.states, context = shared_states(("size", checked_mesh(mesh))), Covariates(covariates)
        for name, density in (("growth", growth), ("offspring", offspring)):
            check_function(name, density)
        functions = {"survival": survival, "growth": growth, "fecundity": fecundity, "offspring": offspring}
        self._arguments = {**functions, "mesh": mesh, "eviction": eviction, "covariates": context.values}
        self._build(context, warn)

    @property
    def mesh(self) -> Mesh:
        return checked_mesh(self.states.mesh)

    def flows(self) -> list[tuple[str, Flow]]:
        arguments = self.arguments()
        return [(part, Flow("size", "size", arguments[part], arguments[DENSITIES[part]])) for part in PARTS]

    def _names(self, part: str, flow: Flow) -> tuple[str, str]:
        return part, DENSITIES[part]
