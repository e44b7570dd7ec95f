"""An integral projection model: vital rates as functions of size, turned into matrices on a mesh."""

import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array, locked
from demography.markup import format_value
from demography.models.matrix import MatrixModel
from demography.models.mesh import Mesh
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

    The state is the count at each node: matrix[i, j] = weights[i] k(nodes[i], nodes[j]). `kernel`, `stable_density`
    and the two surfaces are densities over size. `evicted_survivors` and `evicted_offspring` hold the chance of
    leaving the mesh from each node, before any correction. See Easterling, Ellner & Dixon (2000), Ecology 81: 694.
    """

    mesh: Mesh
    eviction: str
    evicted_survivors: Array
    evicted_offspring: Array
    _recipe: dict[str, Any] | None
    _rates: Array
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
    ) -> None:
        recipe = {"survival": survival, "growth": growth, "fecundity": fecundity, "offspring": offspring}
        for problem in self._build(**recipe, mesh=mesh, eviction=eviction, covariates=covariates):
            checks.warn(problem.message)

    def _build(self, **recipe: Any) -> list[Problem]:
        """Fill in the model, and return what there is to warn about."""
        mesh, eviction, covariates = recipe["mesh"], recipe["eviction"], Covariates(recipe["covariates"])
        sizes = Mesh._checked("mesh", mesh).nodes
        survival = rate("survival", recipe["survival"], sizes, covariates, chance=True)
        fecundity = rate("fecundity", recipe["fecundity"], sizes, covariates)
        growth = discretise("growth", recipe["growth"], sizes, mesh, eviction, covariates, step=True)
        offspring = discretise("offspring", recipe["offspring"], sizes, mesh, eviction, covariates)
        covariates.check_used()
        np.multiply(growth.matrix, survival, out=growth.matrix)
        np.multiply(offspring.matrix, fecundity, out=offspring.matrix)
        self._store([growth.matrix, offspring.matrix], mesh._labels, mesh)
        vars(self).update(
            eviction=eviction,
            evicted_survivors=locked(growth.evicted),
            evicted_offspring=locked(offspring.evicted),
            _recipe=recipe | {"covariates": covariates.values},
            _rates=np.array([survival, fecundity]),
            _errors=np.abs([growth.error, offspring.error]),
        )
        return [
            *growth.problems(survival, lambda: self._population),
            *offspring.problems(fecundity, lambda: self._population),
        ]

    def replace(self, **changes: Any) -> "IPM":
        """A new IPM with some arguments changed, such as `mesh`, `eviction` or some of the `covariates`."""
        model, problems = self._rebuilt(**changes)
        for problem in problems:
            checks.warn(problem.message)
        return model

    def _functions(self) -> dict[str, Any]:
        """The arguments that built this model."""
        if self._recipe is None:
            raise ValueError(
                "This IPM was saved without its functions, since pickle cannot hold lambdas or nested functions. "
                "Build it again with IPM(...)."
            )
        return self._recipe

    def _rebuilt(self, **changes: Any) -> tuple["IPM", list[Problem]]:
        recipe = self._functions()
        for name in changes:
            checks.choice("An argument of replace", name, recipe)
        covariates = recipe["covariates"] | Covariates(changes.get("covariates")).values
        model = object.__new__(IPM)
        return model, model._build(**recipe | changes | {"covariates": covariates})

    @cached_property
    def _population(self) -> Array:
        """Whom to average over: the stable population, or an even spread of sizes where there is none."""
        try:
            return self._spectrum.right
        except ValueError:
            return self.mesh.weights

    @property
    def evicted_share(self) -> float:
        """The share of the stable population's survivors and recruits whose next size is off the mesh."""
        evicted = np.concatenate([self.evicted_survivors, self.evicted_offspring])
        return average(evicted, (self._rates * self._population).ravel())

    @property
    def quadrature_error(self) -> float:
        """The share of them that the nodes miss or count twice. Eviction is no part of it."""
        return average(self._errors.ravel(), (self._rates * self._population).ravel())

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._recipe)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_recipe": None}
        return vars(self)

    def __copy__(self) -> "IPM":
        return self

    def __deepcopy__(self, memo: object) -> "IPM":
        return self

    def _table(self) -> tuple[list[str], list[list[Any]], str]:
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
        return [], rows, "IPM" + (f". {self._cycle_note()}" if self.period > 1 else "")
