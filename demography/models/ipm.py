"""An integral projection model: vital rates as functions of size, turned into matrices on a mesh."""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array, Undefined, locked
from demography.markup import format_value
from demography.models.matrix import MatrixModel
from demography.models.mesh import Mesh, checked_mesh
from demography.models.states import States
from demography.models.transition import Problem, average, discretise
from demography.models.vital_rates import Covariates, Rate, rate


class IPM(MatrixModel):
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
    leaving the mesh from each node, before any correction. See Easterling, Ellner & Dixon (2000), Ecology 81: 694.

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

    eviction: str
    evicted_survivors: Array
    evicted_offspring: Array
    rates_at_nodes: Array  # s(z) and f(z), a row for each
    problems: tuple[Problem, ...]
    _arguments: dict[str, Any] | None
    _errors: Array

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
        sizes, context = checked_mesh(mesh).nodes, Covariates(covariates)
        surviving = rate("survival", survival, sizes, context, chance=True)
        recruits = rate("fecundity", fecundity, sizes, context)
        grown = discretise("growth", growth, sizes, mesh, eviction, context, step=True)
        born = discretise("offspring", offspring, sizes, mesh, eviction, context)
        context.check_used()
        np.multiply(grown.matrix, surviving, out=grown.matrix)
        np.multiply(born.matrix, recruits, out=born.matrix)

        self.states = States({"size": mesh})
        self.parts = (locked(grown.matrix), locked(born.matrix))
        self.eviction = eviction
        self.evicted_survivors, self.evicted_offspring = locked(grown.evicted), locked(born.evicted)
        self.rates_at_nodes = locked(np.array([surviving, recruits]))
        self._errors = np.abs([grown.error, born.error])
        functions = {"survival": survival, "growth": growth, "fecundity": fecundity, "offspring": offspring}
        self._arguments = {**functions, "mesh": mesh, "eviction": eviction, "covariates": context.values}
        self.problems = (
            *grown.problems(surviving, lambda: self._population),
            *born.problems(recruits, lambda: self._population),
        )
        if checks.flag("warn", warn):
            for problem in self.problems:
                checks.warn(problem.message, (problem.name, problem.kind))

    @property
    def mesh(self) -> Mesh:
        return checked_mesh(self.states.mesh)

    def arguments(self) -> dict[str, Any]:
        """The arguments that built this model."""
        if self._arguments is None:
            raise ValueError(
                "This IPM was saved without its functions, since pickle cannot hold lambdas or nested functions. "
                "Build it again with IPM(...)."
            )
        return dict(self._arguments)

    def replace(self, **changes: Any) -> "IPM":
        """A new IPM with some arguments changed, such as `mesh`, `eviction` or some of the `covariates`."""
        arguments = self.arguments()
        for name in changes:
            checks.choice("An argument of replace", name, [*arguments, "warn"])
        covariates = arguments["covariates"] | Covariates(changes.get("covariates")).values
        return IPM(**arguments | changes | {"covariates": covariates})

    @cached_property
    def _population(self) -> Array:
        """Whom to average over: the stable population, or an even spread of sizes where there is none."""
        try:
            return self.spectrum.right
        except Undefined:
            return self.mesh.weights

    @property
    def evicted_share(self) -> float:
        """The share of the stable population's survivors and recruits whose next size is off the mesh."""
        evicted = np.concatenate([self.evicted_survivors, self.evicted_offspring])
        return average(evicted, (self.rates_at_nodes * self._population).ravel())

    @property
    def quadrature_error(self) -> float:
        """The share of them that the nodes miss or count twice. Eviction is no part of it."""
        return average(self._errors.ravel(), (self.rates_at_nodes * self._population).ravel())

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._arguments)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_arguments": None}
        return vars(self)

    def __copy__(self) -> "IPM":
        return self

    def __deepcopy__(self, memo: object) -> "IPM":
        return self

    def as_shown(self) -> tuple[Sequence[str], Iterable[Sequence[object]], str]:
        mesh = self.mesh
        rows = [
            ["λ", format_value(self.growth_rate)],
            ["mesh", f"{len(mesh)} {mesh.rule} nodes from {mesh.lower:g} to {mesh.upper:g}"],
            ["eviction", self.eviction],
            ["evicted, of the stable population", f"{self.evicted_share:.2%}"],
            ["evicted survivors, at the worst size", f"{self.evicted_survivors.max():.2%}"],
            ["evicted offspring, at the worst size", f"{self.evicted_offspring.max():.2%}"],
            ["quadrature error", f"{self.quadrature_error:.2%}"],
        ]
        return [], rows, f"IPM. {self.cycle_note}" if self.cycle_note else "IPM"
