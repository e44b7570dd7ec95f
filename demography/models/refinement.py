"""Adding nodes to an IPM's mesh until λ can be trusted.

Easterling, Ellner & Dixon (2000, Ecology 81: 694, appendix) stop when two meshes give the same λ. But two meshes agree
if both miss the same narrow peak. So the default also asks that every density and rate integrates as it should.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import Array, locked
from demography.findings import Undefined
from demography.markup import format_value
from demography.models.ipm import GeneralIPM
from demography.models.mesh import MOST_NODES, Mesh
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.models.size_functions import Covariates, evaluate

METHODS = ("checked", "add_one_node")
# Not 2: nested meshes can all misplace a jump by the same amount, and so agree with each other.
GROWTH = 1.7


@dataclass(frozen=True, repr=False, eq=False)
class Refinement(Result):
    """The `model` on the last mesh, and the `nodes`, `growth_rates` and `quadrature_errors` of every mesh tried."""

    model: GeneralIPM
    method: str
    tolerance: float
    converged: bool
    nodes: Array
    growth_rates: Array
    quadrature_errors: Array

    @property
    def growth_rate(self) -> float:
        """λ on the last mesh."""
        return self.model.growth_rate

    def table(self) -> DataFrame:
        """λ and the quadrature error on each mesh."""
        return frame({"λ": self.growth_rates, "quadrature error": self.quadrature_errors}, self.nodes, "nodes")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw λ against the number of nodes. The line is flat once the mesh is fine enough."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        verdict = "met" if self.converged else "NOT met"
        steps = zip(self.nodes[-12:], self.growth_rates[-12:], strict=True)
        title = f"Refinement ({self.method}): tolerance {self.tolerance:g} {verdict} after {len(self.nodes)} meshes"
        return title, {f"λ with {nodes} nodes": format_value(rate, 6) for nodes, rate in steps}


def refine(
    model: GeneralIPM, tolerance: float = 1e-4, *, method: str = "checked", most_nodes: int = 2000
) -> Refinement:
    """Rebuild `model` with more and more nodes, keeping its rule, limits and breaks, until λ is within `tolerance`.

    "checked"       starts from the model's mesh and adds 70% at a time. It stops when three meshes in a row agree
                    and the last integrates both densities and both rates as it should.
    "add_one_node"  the rule of Easterling, Ellner & Dixon (2000): from 5 nodes, add one until λ moves by less than
                    the tolerance. It is for teaching: two meshes that miss the same spike agree.

    The meshes of a `GeneralIPM` grow together. `most_nodes`, and the result's `nodes`, count those of all its states.
    """
    if not isinstance(model, GeneralIPM):
        raise ValueError(f"model is of type {type(model).__name__}, which has no functions to refine. Give an IPM.")
    if not model.states.has_mesh:
        raise ValueError("Every state of this model is discrete, so it has no mesh to refine. Use it as it is.")
    tolerance = checks.number("tolerance", tolerance, 0, strict=True)
    checked = checks.choice("method", method, METHODS) == "checked"
    meshes = model.states.meshes.values()
    fewest = np.array([max(5, len(mesh.breaks) + 1) for mesh in meshes])
    most = checks.whole_number("most_nodes", most_nodes, 4 * fewest.sum(), MOST_NODES)
    counts = np.maximum(fewest, _within(most // 3, [len(mesh) for mesh in meshes])) if checked else fewest
    rates = _FineRates(model)
    history: list[tuple[int, float, float]] = []
    while True:
        model = _with_nodes(model, counts)
        history.append((counts.sum(), model.growth_rate, model.quadrature_error))
        compared = 3 if checked else 2
        recent = [rate for _, rate, _ in history[-compared:]]
        converged = len(recent) == compared and max(recent) - min(recent) < tolerance
        if converged and checked:
            resolved = all(problem.kind == "eviction" for problem in model.problems)
            converged = resolved and max(model.quadrature_error * model.growth_rate, rates.error(model)) < tolerance
        following = _within(most, [round(GROWTH * count) | 1 for count in counts]) if checked else counts + 1
        # A short last step would agree with the one before it for no good reason.
        if converged or following.sum() > most or (checked and (following < 1.3 * counts).any()):
            break
        counts = following
    for problem in model.problems:
        findings.issue(problem)
    if not converged:
        findings.warn(
            "mesh did not converge",
            f"λ did not converge to within {tolerance:g} by {counts.sum():,} nodes; the last values were "
            f"{', '.join(f'{rate:.6f}' for rate in recent)}. Use a Gauss-Legendre mesh with breaks wherever a "
            f"function jumps{rates.advice()}, or raise most_nodes or the tolerance.",
            parameters=["most_nodes", "tolerance"],
        )
    columns = (locked(np.array(column)) for column in zip(*history, strict=True))
    return Refinement(model, method, tolerance, converged, *columns)


def _within(most: int, counts: list[int]) -> Array:
    """The counts, scaled down if they sum to more than `most`."""
    return np.array(counts) * min(most, sum(counts)) // sum(counts)


def _with_nodes(model: GeneralIPM, counts: Array) -> GeneralIPM:
    """The same model, with these numbers of nodes in its meshes."""
    meshes = {
        name: Mesh(mesh.rule, mesh.lower, mesh.upper, count, mesh.breaks)
        for (name, mesh), count in zip(model.states.meshes.items(), counts, strict=True)
    }
    if model.mesh is not None:
        return model.replace(mesh=next(iter(meshes.values())), warn=False)
    return model.replace(states=model.states.blocks | meshes, warn=False)


class _FineRates:
    """Each flow's rate on a far finer grid than any mesh, which shows the jumps and peaks between nodes."""

    def __init__(self, model: GeneralIPM) -> None:
        covariates = Covariates(model.arguments()["covariates"])
        panel = Mesh.gauss_legendre(0, 1, 3)
        self.names = [flow.name for flow in model.flows_at_nodes]
        self.integrals: dict[int, float] = {}
        self.jumps: list[tuple[int, float, float]] = []
        for index, (_, flow) in enumerate(model.flows()):
            mesh = model.states.blocks[flow.source]
            if mesh is None:
                continue
            limits = [mesh.lower, *mesh.breaks, mesh.upper]
            edges = np.concatenate([*(np.linspace(*ends, 10_001)[:-1] for ends in pairwise(limits)), [mesh.upper]])
            widths = np.diff(edges)[:, None]
            points, weights = (edges[:-1, None] + widths * panel.nodes).ravel(), (widths * panel.weights).ravel()
            values = evaluate(self.names[index], flow.rate, (points,), covariates, strict=False)
            self.integrals[index] = float(np.nansum(weights * values))
            steps = np.abs(np.diff(values))
            sudden = steps[1:-1] > 10 * (steps[:-2] + steps[2:]) + 1e-6 * np.nanmax(values)
            sudden &= np.diff(np.searchsorted(limits, points))[1:-1] == 0
            self.jumps += [(index, points[at + 1], steps[at + 1]) for at in np.flatnonzero(sudden)]

    def error(self, model: GeneralIPM) -> float:
        """A rough bound on the error in λ that comes from integrating the rates on this model's meshes."""
        flows, meshes, slices = model.flows_at_nodes, model.states.meshes, model.states.slices
        errors = np.zeros(len(model.states.blocks))
        for index, exact in self.integrals.items():
            flow = flows[index]
            error = abs(flow.rates @ meshes[flow.source].weights / exact - 1) if exact > 0 else 0
            place = list(slices).index(flow.source)
            errors[place] = max(errors[place], error)
        try:
            structure, value = model.spectrum.right, model.spectrum.left
        except Undefined:
            return errors.max() * model.growth_rate
        # A state that few reach, such as a great age, need not be integrated so well.
        relative = (errors * np.maximum(model.states.totals(structure), model.states.totals(value * structure))).max()
        # A jump may be misplaced by half a bin, whose individuals then have the wrong rate.
        misplaced = 0.0
        for index, size, height in self.jumps:
            flow = flows[index]
            source, target = slices[flow.source], slices[flow.target]
            node = int(np.searchsorted(meshes[flow.source].nodes, size))
            near = slice(max(node - 1, 0), node + 1)
            rates, block = flow.rates[near], getattr(model, flow.part)[target, source]
            worth = value[target] @ block[:, near] / np.where(rates > 0, rates, 1)
            misplaced += height * structure[source][near].max() * worth.max() / 2
        return max(relative * model.growth_rate, misplaced)

    def advice(self) -> str:
        """The first few jumps in words, as a parenthesis for a warning."""
        found = ", ".join(f"{self.names[index]} jumps at {size:.4g}" for index, size, _ in self.jumps[:5])
        return f" ({found})" if found else ""
