"""The PADRINO models whose rates depend on values that are drawn afresh each step."""

from collections.abc import Iterator, Mapping

import numpy as np

from demography.checks import Array
from demography.environments.parameter_distributions import NormalParameters, Parameters, ParameterTable
from demography.environments.parameter_selection import ParameterSelection
from demography.findings import Undefined
from demography.io.databases.entry import checked_model
from demography.io.databases.padrino_kernels import Recipe
from demography.io.databases.padrino_tables import model_fault
from demography.io.table.formulas import Calculator
from demography.models.matrix import MatrixModel


class _Uniform(Parameters):
    limits: tuple[float, float]

    def __init__(self, name: str, low: float, high: float) -> None:
        self.names, self.limits, self.means = (name,), (low, high), np.array([(low + high) / 2])
        self.is_independent = True

    def draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield rng.uniform(*self.limits, (chains, 1))

    def covariance(self, lag: int) -> Array:
        return np.array([[0 if lag else (self.limits[1] - self.limits[0]) ** 2 / 12]])

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Uniform", self.describe()


def _distribution(name: str, family: str, arguments: list[Array]) -> Parameters:
    match family, [value.ravel().tolist() for value in arguments]:
        case "sample", [values]:
            return ParameterTable({name: values})
        case "Unif", [[low], [high]] if 0 <= high - low < 1e100:
            return _Uniform(name, low, high)
        case "Norm", [[mean], [sd]]:
            return NormalParameters({name: mean}, {name: sd}, truncate=None)
        case "MVN", [means, covariance] if len(covariance) == len(means) ** 2 <= 100**2:
            named = {f"{name}[{place}]": mean for place, mean in enumerate(means, 1)}
            return NormalParameters(named, covariance=np.reshape(covariance, (len(means), -1)), truncate=None)
    raise model_fault("Only sample(values), Unif(low, high), Norm(mean, sd) and MVN(means, covariance) are known.")


class RandomValues:
    """A model's EnvironmentalVariables: its `constants`, and the distribution of each of the rest."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, calculator = recipe, Calculator()
        self.constants: dict[str, Array] = {}
        self.distributions: dict[str, Parameters] = {}
        for row in sorted(recipe.tables["EnvironmentalVariables"], key=lambda row: row["model_type"] != "Parameter"):
            name = row["vr_expr_name"]
            if name in self.constants or name in self.distributions:
                raise model_fault(f"EnvironmentalVariables defines {name!r} more than once.")
            if row["model_type"] == "Parameter":
                self.constants[name] = calculator.value(row["env_range"], self._constant)
                continue
            family, arguments = calculator.call(row["env_function"], self._constant)
            try:
                self.distributions[name] = _distribution(name, family, arguments)
            except ValueError as error:  # the distributions' own checks have no narrower type
                raise model_fault(f"{name} cannot be drawn from {row['env_function'][:80]!r}. {error}") from None

    def _constant(self, name: str) -> Array:
        if name not in self.constants:
            raise model_fault(f"EnvironmentalVariables needs the constant {name!r}, which it does not define.")
        return self.constants[name]

    def values(self, step: Mapping[str, float] | None = None) -> dict[str, Array]:
        """The value of each name in one step, or else at the means."""
        return self.constants | {
            name: np.squeeze(source.means if step is None else [step[each] for each in source.names])
            for name, source in self.distributions.items()
        }

    def environment(self, *, split: bool) -> ParameterSelection:
        def build(step: dict[str, float]) -> MatrixModel:
            parts = self.recipe.parts(self.recipe.kernels(self.values(step)))
            model, problems = checked_model(self.recipe.states, *parts)
            if model is None or (split and not model.is_split):
                raise Undefined(" ".join(problems))
            return model if split else MatrixModel.from_parts([model.matrix], model.states)

        return ParameterSelection(build, list(self.distributions.values()))
