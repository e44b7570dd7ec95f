"""How log λs responds to a change in the yearly matrices (Tuljapurkar 1990; Tuljapurkar, Horvitz & Pascarella 2003)."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from demography import checks
from demography.analysis.monte_carlo import Estimate, estimate, standard_error
from demography.analysis.sequences import GROUPS, Sample, Sequences
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection, as_environment
from demography.environments.parameter_selection import ParameterSelection
from demography.markup import Summarised
from demography.models.matrix import MatrixModel

MEASURES = ("sensitivity", "elasticity", "elasticity_to_mean", "elasticity_to_sd")


class StochasticSensitivity(Immutable, Summarised):
    """The response of log λs to each entry x of the matrix. `standard_error` maps the four names to their errors.

    sensitivity         ∂log λs/∂ε when x becomes x + ε every year. Multiply by λs for ∂λs/∂ε.
    elasticity          when x becomes x + ε x, so that its mean and its sd grow alike; the entries sum to 1
    elasticity_to_mean  when x becomes x + ε mean(x)
    elasticity_to_sd    when x becomes x + ε (x - mean(x))

    The methods go through the same simulated years again. Where one takes a function of the year, that gets the
    year's parameters from a ParameterSelection, as `build` does, and the year's model from any other environment.
    """

    environment: Environment
    sensitivity: Array
    elasticity: Array
    elasticity_to_mean: Array
    elasticity_to_sd: Array
    standard_error: dict[str, Array]
    steps: int
    burn_in: int
    _sequences: Sequences

    def __init__(self, sequences: Sequences) -> None:
        vars(self).update(environment=sequences.source, _sequences=sequences)
        vars(self).update(steps=sequences.steps, burn_in=sequences.burn_in)
        added, scaled, matrices = np.zeros((3, GROUPS, *sequences.model.matrix.shape))
        for sample in sequences:
            if sample.kind is None:
                products = sample.values[:, :, None] * sample.structures[:, None, :]
                sample.add(added, products)
                sample.add(scaled, products * sample.year.matrix)
                sample.add(matrices, sample.year.matrix)
                continue
            for group, (start, end) in zip(sample.groups, pairwise([*sample.starts, None]), strict=True):
                products = sample.values[start:end].T @ sample.structures[start:end]
                added[group] += products
                scaled[group] += products * sample.year.matrix[0]
        count = self.steps / GROUPS
        means = sequences.model.matrix[None] if sequences.finite else matrices / count
        replicates = _measures(added / count, scaled / count, means)
        vars(self).update({name: locked(values.mean(axis=0)) for name, values in replicates.items()})
        vars(self).update(standard_error={name: locked(standard_error(values)) for name, values in replicates.items()})

    def surface(self, measure: str = "elasticity") -> Array:
        """One of the four matrices as a function of size and next size, which does not depend on the mesh."""
        widths = self._sequences.model._widths
        values = getattr(self, checks.choice("measure", measure, MEASURES))
        return values / (widths if measure == "sensitivity" else np.outer(widths, widths))

    def to_perturbation(self, change: Any) -> Estimate:
        """∂log λs/∂ε = E[<v, C w> / <v, K w>] when K becomes K + ε C.

        `change` is C: a matrix, a function of the year, or a matrix for each model of a KernelSelection.
        """
        return estimate(self._responses(change, power=1))

    def to_new_noise(self, change: Any) -> Estimate:
        """The change in log λs, to second order, when K becomes K + z C: -E[(<v, C w> / <v, K w>)²] / 2.

        z has mean 0 and variance 1, and is independent of the environment and from year to year. So `change`, which
        is given as in `to_perturbation`, holds the standard deviations of the new noise.
        """
        return estimate(-self._responses(change, power=2) / 2)

    def to_vital_rate(self, rate: str | Callable[[Any], Any], derivative: Callable[[Any], Any] | None = None) -> Any:
        """A DataFrame of the four measures, and their errors, for a rate in each stage or at each node.

        `rate` is "survival" or "fecundity", the column totals of that matrix. Or it is a function of the year that
        gives the rate in each class, and `derivative` gives the matrix whose column j is ∂K[:, j]/∂rate[j].
        """
        model = self._sequences.model
        if callable(rate) and callable(derivative):
            rates = self._yearly("rate", rate, model.matrix.shape[:1])
            slopes = self._yearly("derivative", derivative, model.matrix.shape)
        elif isinstance(rate, str) and derivative is None:
            rates, slopes = _column_totals(model, checks.choice("rate", rate, ("survival", "fecundity")))
        else:
            raise ValueError('Give "survival" or "fecundity" alone, or two functions: a rate and its derivative.')
        table = self._table(lambda sample: (rates(sample), sample.by_class(slopes(sample))), len(model.stages))
        table.index = model.stages if model.mesh is None else model.mesh.nodes
        return table.rename_axis("stage" if model.mesh is None else "size")

    def to_parameters(self, names: Iterable[str] | None = None) -> Any:
        """A DataFrame of the four measures, and their errors, for the parameters of a ParameterSelection.

        A lagged value has a row of its own: add the rows to get the whole effect of a covariate.
        """
        source = self.environment
        if not isinstance(source, ParameterSelection):
            raise ValueError("Only a ParameterSelection has parameters. Use to_vital_rate or to_perturbation.")
        wanted = source.names if names is None else [names] if isinstance(names, str) else list(names)
        columns = [source.names.index(checks.choice("A parameter", name, source.names)) for name in wanted]
        checks.whole_number("The number of names", len(columns), 1)

        def effects(sample: Sample) -> tuple[Array, Array]:
            values, vectors = sample.parameters, (sample.values, sample.structures)
            assert values is not None
            base = sample.year.matrix if sample.kind is None else np.sum(source._stacks(values), axis=0)
            return values[:, columns], np.stack([source._slopes(values, at, *vectors, base) for at in columns], axis=1)

        return self._table(effects, len(columns), source._means[columns]).set_axis(wanted).rename_axis("parameter")

    def _table(self, effects: Callable[[Sample], tuple[Array, Array]], size: int, means: Array | None = None) -> Any:
        """The four measures of quantities for which `effects` gives the yearly values and slopes."""
        import pandas as pd

        totals, finite = np.zeros((3, GROUPS, size)), self._sequences.finite
        by_kind = {}
        for sample in self._sequences:
            values, slopes = effects(sample)
            by_kind[sample.kind] = values[0]
            values = np.broadcast_to(values, slopes.shape)
            for total, rows in zip(totals, (slopes, np.where(values == 0, 0, values * slopes), values), strict=True):
                sample.add(total, rows)
        added, scaled, sampled = totals / (self.steps / GROUPS)
        if means is None and finite and len(by_kind) == np.count_nonzero(finite.probabilities):
            means = np.sum([finite.probabilities[kind] * values for kind, values in by_kind.items()], axis=0)
        replicates = _measures(added, scaled, sampled if means is None else means[None])
        columns = {name: values.mean(axis=0) for name, values in replicates.items()}
        return pd.DataFrame(columns | {f"{name}_error": standard_error(values) for name, values in replicates.items()})

    def _responses(self, change: Any, power: int) -> Array:
        changes, totals = self._yearly("change", change, self.sensitivity.shape), np.zeros(GROUPS)
        for sample in self._sequences:
            sample.add(totals, sample.by_class(changes(sample)).sum(axis=1) ** power)
        return totals / (self.steps / GROUPS)

    def _yearly(self, name: str, given: Any, shape: tuple[int, ...]) -> Callable[[Sample], Array]:
        """A user's array or function of the year, as a checked array for each entry of a sample's year."""
        source = self.environment

        def checked(values: Any) -> Array:
            result = checks.array(name, values)
            if result.shape != shape or not np.isfinite(result).all():
                raise ValueError(f"{name} has shape {result.shape} or a missing entry. Give finite numbers, {shape}.")
            return result

        if callable(given):
            return lambda sample: np.stack([checked(given(year)) for year in self._described(sample)])
        arrays = checks.array(name, given)
        if isinstance(source, KernelSelection) and arrays.shape == (len(source.models), *shape):
            arrays = np.stack([checked(values) for values in arrays])
            return lambda sample: arrays[sample.kind][None]
        arrays = checked(arrays)[None]
        return lambda sample: arrays

    def _described(self, sample: Sample) -> list[Any]:
        """What a function of the year gets."""
        finite, model = self._sequences.finite, self._sequences.model
        if isinstance(self.environment, ParameterSelection) and sample.parameters is not None:
            return [self.environment._named(values) for values in sample.parameters]
        if finite and sample.kind is not None:
            return [finite.models[sample.kind]]
        return [MatrixModel._derived(parts, model.stages, model.mesh) for parts in zip(*sample.year.parts, strict=True)]

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Stochastic elasticities from {self.steps:,} simulated years, summed over the entries", {
            "to the means": self.elasticity_to_mean.sum(),
            "to the standard deviations": self.elasticity_to_sd.sum(),
            "to both": self.elasticity.sum(),
            "largest standard error of one entry": self.standard_error["elasticity"].max(),
        }


def stochastic_sensitivity(
    environment: Environment | MatrixModel, steps: int | None = None, *, rng: checks.Seed = None
) -> StochasticSensitivity:
    """Sensitivities and elasticities of log λs, as averages of v(t + 1) w(t)' / <v(t + 1), K(t) w(t)>.

    `steps` is the number of years in all: 100,000 by default, or 10,000 where each year's model has to be built.
    """
    environment = as_environment(environment)
    default = 10_000 if environment._finite is None else 100_000
    steps = checks.whole_number("steps", default if steps is None else steps, 1, 10**10)
    return StochasticSensitivity(Sequences(environment, steps, checks.generator(rng)))


def _measures(added: Array, scaled: Array, means: Array) -> dict[str, Array]:
    """The four measures in each group. `means` has a row for each group, or one that is exact."""
    mean = means.mean(axis=0)
    # The second term carries the error of a sampled mean into the spread among the groups.
    to_mean = np.where(means.any(axis=0), mean * added + (means - mean) * added.mean(axis=0), 0)
    return dict(zip(MEASURES, (added, scaled, to_mean, scaled - to_mean), strict=True))


def _column_totals(model: MatrixModel, name: str) -> tuple[Callable[[Sample], Array], Callable[[Sample], Array]]:
    """The yearly totals of survival or fecundity, and where one more survivor or recruit would go."""
    part = int(name == "fecundity")
    usual = model.split(f"The sensitivity to {name}")[part]
    with np.errstate(invalid="ignore"):
        usual = usual / usual.sum(axis=0)  # NaN for a class that never has any: there is no telling where they go

    def destinations(sample: Sample) -> Array:
        matrices = sample.year.parts[part]
        totals = matrices.sum(axis=1, keepdims=True)
        return np.where(totals > 0, matrices / np.where(totals > 0, totals, 1), usual)

    return lambda sample: sample.year.parts[part].sum(axis=1), destinations
