"""How log λs responds to a change in the yearly matrices (Tuljapurkar 1990; Tuljapurkar, Horvitz & Pascarella 2003).

When K(t) becomes K(t) + ε C(t), ∂log λs/∂ε is the mean over years of <v(t + 1), C w(t)> / <v(t + 1), K w(t)>. Here w(t)
is the structure that past years have left, and v(t) the reproductive value that the years to come will give. Each
measure is one choice of C.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS, States
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.analysis.monte_carlo import Estimate, estimate, standard_error
from demography.simulation.analysis.sequences import GROUPS, Sample, Sequences

MEASURES = ("sensitivity", "elasticity", "elasticity_to_mean", "elasticity_to_sd")


class StochasticSensitivity(Immutable, Result):
    """The response of log λs to each entry x of the matrix. `standard_error` maps the four names to their errors.

    sensitivity         ∂log λs/∂ε when x becomes x + ε every year. Multiply by λs for ∂λs/∂ε.
    elasticity          when x becomes x + ε x, so that its mean and its sd grow alike; the entries sum to 1
    elasticity_to_mean  when x becomes x + ε mean(x)
    elasticity_to_sd    when x becomes x + ε (x - mean(x))

    The methods go through the same simulated years again. Where one takes a function of the year, that gets the
    year's parameters from a ParameterSelection, as `build` does, and the year's model from any other environment.
    """

    environment: Environment
    states: States
    sensitivity: Array
    elasticity: Array
    elasticity_to_mean: Array
    elasticity_to_sd: Array
    standard_error: dict[str, Array]
    steps: int
    burn_in: int
    _sequences: Sequences

    def __init__(self, run: Sequences) -> None:
        self.environment, self.states, self._sequences = run.source, run.model.states, run
        self.steps, self.burn_in = run.steps, run.burn_in
        replicates = _measures(*run.entry_means())
        means = [locked(values.mean(axis=0)) for values in replicates.values()]
        self.sensitivity, self.elasticity, self.elasticity_to_mean, self.elasticity_to_sd = means
        self.standard_error = {name: locked(standard_error(values)) for name, values in replicates.items()}

    def table(self, measure: str = "entries") -> DataFrame:
        """One `measure` as a labelled matrix; or a row for each of the "entries", with all four and their errors."""
        if checks.choice("measure", measure, (*MEASURES, "entries")) != "entries":
            return self.states.matrix_table(getattr(self, measure))
        columns = {name: getattr(self, name) for name in MEASURES}
        columns |= {f"{name}_error": error for name, error in self.standard_error.items()}
        occurs = (self.elasticity > 0) | (self._sequences.model.matrix > 0)
        return self.states.entry_table(columns, occurs, order=-self.elasticity)

    def plot(
        self,
        measure: str = "elasticity",
        *,
        size: str = "Size",
        source: str | None = None,
        target: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw one `measure`: as a surface over size for an IPM, or as a heat map of a matrix's entries."""
        return draw(self, measure, size=size, source=source, target=target, ax=ax)

    def surface(self, measure: str = "elasticity") -> Array:
        """One of the four matrices as a function of size and next size, which does not depend on the mesh."""
        widths = self.states.widths
        values = getattr(self, checks.choice("measure", measure, MEASURES))
        return values / (widths if measure == "sensitivity" else np.outer(widths, widths))

    def to_perturbation(self, change: Any) -> Estimate:
        """The sensitivity ∂log λs/∂ε = E[<v, C w> / <v, K w>], when each year's matrix K becomes K + ε C.

        `change` is C: a matrix, a function of the year, or a matrix for each model of a KernelSelection, as a list
        or by their names.
        """
        return estimate(self._responses(change, power=1))

    def to_new_noise(self, change: Any) -> Estimate:
        """The change in log λs, to second order, when K becomes K + z C: -E[(<v, C w> / <v, K w>)²] / 2.

        z has mean 0 and variance 1, and is independent of the environment and from year to year. So `change`, which
        is given as in `to_perturbation`, holds the standard deviations of the new noise.
        """
        return estimate(-self._responses(change, power=2) / 2)

    def to_vital_rate(
        self, rate: str | Callable[[Any], Any], derivative: Callable[[Any], Any] | None = None
    ) -> DataFrame:
        """A DataFrame of the four measures, and their errors, for a rate in each stage or at each node.

        `rate` is "survival" or "fecundity", the column totals of that matrix. Or it is a function of the year that
        gives the rate in each class, and `derivative` gives the matrix whose column j is ∂K[:, j]/∂rate[j].
        """
        model = self._sequences.model
        if callable(rate) and callable(derivative):
            rates = self._yearly("rate", rate, model.matrix.shape[:1])
            slopes = self._yearly("derivative", derivative, model.matrix.shape)
        elif isinstance(rate, str) and derivative is None:
            rates, slopes = _column_totals(model, checks.choice("rate", rate, PARTS))
        else:
            raise ValueError('Give "survival" or "fecundity" alone, or two functions: a rate and its derivative.')
        return self._table(lambda sample: (rates(sample), sample.by_class(slopes(sample))), self.states.index())

    def to_parameters(self, names: Iterable[str] | None = None) -> DataFrame:
        """A DataFrame of the four measures, and their errors, for the parameters of a ParameterSelection.

        A lagged value has a row of its own: add the rows to get the whole effect of a covariate.
        """
        builder = self.environment.parameter_models
        if builder is None:
            raise ValueError("Only a ParameterSelection has parameters. Use to_vital_rate or to_perturbation.")
        known = builder.parameters.names
        wanted = known if names is None else [names] if isinstance(names, str) else list(names)
        columns = [known.index(checks.choice("A parameter", name, known)) for name in wanted]
        checks.whole_number("The number of names", len(columns), 1)

        def effects(sample: Sample) -> tuple[Array, Array]:
            values, vectors = sample.year.parameters, (sample.values, sample.structures)
            assert values is not None
            base = sample.year.matrix if sample.kind is None else np.sum(builder.stacks(values), axis=0)
            return values[:, columns], np.stack([builder.slopes(values, at, *vectors, base) for at in columns], axis=1)

        return self._table(effects, wanted, builder.parameters.means[columns]).rename_axis("parameter")

    def _table(
        self, effects: Callable[[Sample], tuple[Array, Array]], rows: Any, means: Array | None = None
    ) -> DataFrame:
        """The four measures of quantities for which `effects` gives the yearly values and slopes."""
        totals, by_kind = np.zeros((3, GROUPS, len(rows))), {}
        for sample in self._sequences:
            values, slopes = effects(sample)
            by_kind[sample.kind] = values[0]
            values = np.broadcast_to(values, slopes.shape)
            for total, terms in zip(totals, (slopes, np.where(values == 0, 0, values * slopes), values), strict=True):
                sample.add(total, terms)
        added, scaled, sampled = totals / (self.steps / GROUPS)
        means = self._sequences.exact_mean(by_kind) if means is None else means
        replicates = _measures(added, scaled, sampled if means is None else means[None])
        columns = {name: values.mean(axis=0) for name, values in replicates.items()}
        return frame(columns | {f"{name}_error": standard_error(values) for name, values in replicates.items()}, rows)

    def _responses(self, change: Any, power: int) -> Array:
        """Each group of chains' mean of (<v, C w> / <v, K w>) to the given `power`."""
        changes, totals = self._yearly("change", change, self.sensitivity.shape), np.zeros(GROUPS)
        for sample in self._sequences:
            sample.add(totals, sample.by_class(changes(sample)).sum(axis=1) ** power)
        return totals / (self.steps / GROUPS)

    def _yearly(self, name: str, given: Any, shape: tuple[int, ...]) -> Callable[[Sample], Array]:
        """A user's array or function of the year, as a checked array for each entry of a sample's year."""
        finite, stages = self.environment.finite, self.states.labels

        def checked(values: Any) -> Array:
            if matching.is_table(values):
                values = matching.square(name, values, stages)
            result = checks.array(name, matching.in_order(name, values, stages))
            if result.shape != shape or not np.isfinite(result).all():
                raise ValueError(f"{name} has shape {result.shape} or a missing entry. Give finite numbers, {shape}.")
            return result

        if callable(given):
            return lambda sample: np.stack([checked(given(year)) for year in self._sequences.described(sample)])
        if finite is not None and finite is self.environment:
            given = matching.in_order(name, given, finite.names)
            if checks.array(name, given).shape == (len(finite.models), *shape):
                by_kind = np.stack([checked(values) for values in given])
                return lambda sample: by_kind[sample.kind][None]
        always = checked(given)[None]
        return lambda sample: always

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

    >>> import demography as dm
    >>> years = dm.KernelSelection({"wet": [[0, 3], [0.5, 0.4]], "dry": [[0, 0.5], [0.2, 0.8]]})
    >>> slopes = dm.stochastic_sensitivity(years, rng=1)
    >>> round(float(slopes.elasticity.sum()), 6)
    1.0
    """
    environment = as_environment(environment)
    environment.typical_model.states.refuse_many("A stochastic sensitivity")
    steps = None if steps is None else checks.whole_number("steps", steps, 1, 10**10)
    environment.warn_of_repeating()
    environment.warn_of_eviction()
    return StochasticSensitivity(Sequences(environment, steps, checks.generator(rng)))


def _measures(added: Array, scaled: Array, means: Array) -> dict[str, Array]:
    """The four measures in each group of chains, from its mean of the slope (`added`) and of slope × value (`scaled`).

    `means` has the mean values themselves: a row for each group, or one row that is exact.
    """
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
