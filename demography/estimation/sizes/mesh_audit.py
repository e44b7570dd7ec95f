"""How far an IPM's λ depends on its mesh: the nodes, the limits and the treatment of eviction."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from demography.estimation.sizes.vital_rates import SIZED
from demography.findings import Check, DemographyWarning
from demography.models.discretisation import EVICTIONS
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.models.refinement import Refinement, refine
from demography.results import DataFrame, Result, frame

# How far λ may move before a check fails.
WITH_MORE_NODES, WITH_ANY_CHOICE = 0.001, 0.01
WIDENING = 0.15  # of the range, at each end


@dataclass(frozen=True, repr=False, eq=False)
class MeshAudit(Result):
    """The `model`, and the same rates under the other numerical `choices`."""

    model: GeneralIPM
    choices: dict[str, GeneralIPM]
    refinement: Refinement

    @property
    def checks(self) -> tuple[Check, Check]:
        """Whether λ holds steady with more nodes, and with other limits and treatments of eviction."""
        nodes, finer = len(_mesh(self.model)), self.refinement.growth_rate
        if abs(finer - self.model.growth_rate) > WITH_MORE_NODES:
            fault = f"{nodes} nodes are too few, since a finer mesh gives λ = {finer:.4f}. Raise nodes."
        elif not self.refinement.converged:
            fault = f"λ had not settled by {self.refinement.nodes[-1]:,} nodes. Narrow size_limits, or take log sizes."
        else:
            fault = ""
        enough = f"A finer mesh moves λ by less than {WITH_MORE_NODES}."
        spread = np.ptp([model.growth_rate for model in self.choices.values()])
        steady = bool(spread <= WITH_ANY_CHOICE)
        moved = f"Other limits and treatments of eviction move λ by {spread:.3f}"
        remedy = ", which its interval leaves out. Set size_limits to the sizes that the species really reaches."
        return (
            Check("mesh nodes", not fault, fault or enough, parameters=["nodes", "size_limits"]),
            Check("mesh limits", steady, f"{moved}." if steady else moved + remedy, parameters=["size_limits"]),
        )

    def table(self) -> DataFrame:
        """The mesh, the share of the stable population that is evicted, and λ, under each choice."""
        rows = [
            (_mesh(model).lower, _mesh(model).upper, len(_mesh(model)), evicted_percent(model), model.growth_rate)
            for model in self.choices.values()
        ]
        return frame(rows, list(self.choices), "choice", columns=["from", "to", "nodes", "evicted (%)", "λ"])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw λ against the number of nodes. The line is flat once the mesh is fine enough."""
        return self.refinement.plot(ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = " ".join(["λ under other numerical choices.", *(check.message for check in self.checks)])
        return title, {name: model.growth_rate for name, model in self.choices.items()}


def _mesh(model: GeneralIPM) -> Mesh:
    return model.states.meshes[SIZED]


def evicted_percent(model: GeneralIPM) -> float:
    """The percentage evicted, rounded for a table, in which a millionth would only distract."""
    return round(100 * model.evicted_share, 2)


def audit_mesh(model: GeneralIPM) -> MeshAudit:
    """Build the model again with a refined mesh, with wider limits, and with each other treatment of eviction."""
    mesh = _mesh(model)
    extra = WIDENING * (mesh.upper - mesh.lower)
    lower = mesh.lower - extra if mesh.lower else 0  # a mesh that stops at 0 holds sizes that cannot be negative
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DemographyWarning)  # the checks say the same, once
        refinement = refine(model, tolerance=1e-4)
        choices = {"as fitted": model}
        for eviction in EVICTIONS:
            if eviction != model.eviction:
                choices[f"eviction: {eviction}"] = model.replace(eviction=eviction)
        wider = Mesh.midpoint(lower, mesh.upper + extra, round((1 + 2 * WIDENING) * len(mesh)))
        choices |= {"wider limits": model.replace(mesh=wider), "refined mesh": refinement.model}
    return MeshAudit(model, choices, refinement)
