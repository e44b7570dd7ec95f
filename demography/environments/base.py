"""What every environment offers: an endless run of years, for a batch of independent trajectories (chains).

Environmental stochasticity gives each year a matrix of its own, so that n(t + 1) = K(t) n(t) (Caswell 2001, Matrix
Population Models, chapter 14). An environment is the process that supplies K(0), K(1), and so on.

An analysis asks an environment for what it needs, and never for its type. Where `finite` is not None, the years come
from a short list of models, and the analysis can take exact averages in place of sampled ones.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice, repeat

import numpy as np

from demography import checks, findings
from demography.checks import Array, Immutable, locked
from demography.environments.markov import cumulative_chances, draw_categories
from demography.environments.year import Stacks, Year
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.models.spectrum import cycle_length
from demography.models.states import States
from demography.results import DataFrame, Result, frame
from demography.simulation.environments.bulk_building import ImpossibleYear, ParameterModels
from demography.simulation.environments.eviction_trial import TRIAL_YEARS, eviction_problem
from demography.simulation.environments.sparse import joined

VARIANCE = "environmental variance"


class Environment(Immutable, Summarised, ABC):
    """A source of yearly models. A subclass must give `typical_model` and `years`; the rest have safe defaults."""

    @property
    @abstractmethod
    def typical_model(self) -> MatrixModel:
        """A model near the middle of the environment's range. It has the states and the parts of every year's."""

    @abstractmethod
    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """The years of `chains` independent trajectories, without end.

        A random process starts from its stationary distribution; a given sequence starts at its beginning.
        """

    def summary(self) -> tuple[str, dict[str, object]]:
        return type(self).__name__, dict(self.values())

    # What long-run analyses ask

    @property
    def finite(self) -> "FiniteEnvironment | None":
        """The same environment as a choice among finitely many models, if it is one."""
        return None

    @property
    def is_independent(self) -> bool:
        """True only where it is known that one year says nothing about the next."""
        return False

    @property
    def period(self) -> int:
        """The length of the cycle that the years follow, or 1 if there is none. Averages run over whole cycles."""
        return 1

    @property
    def longest_wait(self) -> float:
        """The mean number of years between spells of the rarest kind of year, as far as it is known."""
        return 1

    @property
    def floors_rates(self) -> bool:
        """Whether the environment can draw a negative rate, which is then set to 0."""
        return False

    @property
    def parameter_models(self) -> ParameterModels | None:
        """The builder of each year's matrices from its parameters, or None if the years have no parameters."""
        return None

    def warn_of_repeating(self, years: float = math.inf) -> None:
        """Warn if so many `years` run past the end of a series of parameters, which then starts again."""
        builder = self.ordinary_years.parameter_models
        if builder and years > builder.parameters.lasts:
            what = "A long-run result" if years == math.inf else f"A run of {years:,} years"
            findings.warn(
                "series repeats",
                f"The ParameterTable in sequence gives {max(builder.parameters.lasts, 0):,.0f} years. {what} starts it "
                "again after the last, and so treats any trend as a cycle. A trend has no λs: project no further than "
                'the table goes. If the years truly repeat, give order="cycle".',
                parameters=["order"],
            )

    def warn_of_eviction(self) -> None:
        """Warn if the years are IPMs, and growth depends on what becomes of those who leave the mesh."""
        if problem := self.ordinary_years._eviction_problem:
            findings.warn("eviction in varying years", problem)

    @cached_property
    def _eviction_problem(self) -> str:
        # The trial has its own random numbers, so that it leaves every seeded result as it was.
        rng, finite, builder = np.random.default_rng(0), self.finite, self.parameter_models
        if finite is not None:
            if len(finite.models) == 1 or not finite.models[0].states.has_mesh:
                return ""
            run = [int(selected[0]) for selected in islice(finite.states(1, rng), TRIAL_YEARS)]
            return eviction_problem(finite.models.__getitem__, run)
        if builder is None or not builder.typical.states.has_mesh:
            return ""
        rows = np.concatenate(list(islice(builder.parameters.draws(1, rng), TRIAL_YEARS)))
        try:
            return eviction_problem(lambda year: builder.built(rows[year]), range(TRIAL_YEARS))
        except ImpossibleYear:  # the analysis says so, if it meets one
            return ""

    # What viability analysis asks

    @property
    def ordinary_years(self) -> "Environment":
        """The same environment without its catastrophes."""
        return self

    @property
    def estimated_models(self) -> dict[str, MatrixModel]:
        """The models that the years vary about or are chosen from, by name. Sampling error acts on these.

        An environment that has any must also give `with_models` and `years_around`.
        """
        return {}

    def with_models(self, models: Sequence[MatrixModel]) -> "Environment":
        """An environment with the same run of years, in which `models` take the place of `estimated_models`."""
        raise NotImplementedError

    def years_around(self, estimates: Sequence[Stacks], chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """Like `years`, but each replicate has its own `estimates` of the models. All share a single chain's years."""
        raise NotImplementedError

    @property
    def named_rates(self) -> dict[str, float]:
        """The rates from which each year is built, if it is. Such a year can be `scaled`."""
        return {}

    def years_shifted(self, shifts: Array, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """Like `years`, but each replicate adds its own row of `shifts` to the parameters of every year.

        Only an environment that has `named_rates`, or whose ordinary years have `parameter_models`, gives this.
        """
        raise NotImplementedError

    def values(self) -> dict[str, float]:
        """The numbers that a sensitivity analysis can change, by name. `VARIANCE` is a factor, which starts at 1."""
        return {}

    def with_values(self, changes: Mapping[str, float]) -> "Environment":
        """The same environment, using the same random numbers, with new numbers for some of `values`."""
        variance = checks.number(VARIANCE, checks.updated(self.values(), changes).get(VARIANCE, 1), 0)
        return self if variance == 1 else self.with_noise_scaled(math.sqrt(variance))

    def with_noise_scaled(self, scale: float) -> "Environment":
        """The same run of years, with each departure from the mean times `scale`. A change of `VARIANCE` calls this."""
        raise NotImplementedError


class FiniteEnvironment(Environment, Result):
    """Years that follow a Markov chain over `models`. `KernelSelection` is the same, with its arguments checked.

    The first year has the chances `first`. Row i of `transition` has the chances of each model in the year after model
    i, and `probabilities` are the models' long-run frequencies.
    """

    models: tuple[MatrixModel, ...]
    names: tuple[str, ...]
    transition: Array
    probabilities: Array
    first: Array

    def __init__(
        self, models: Sequence[MatrixModel], names: Sequence[str], transition: Array, probabilities: Array, first: Array
    ) -> None:
        self.models, self.names = tuple(models), tuple(names)
        self.transition, self.probabilities, self.first = locked(transition), locked(probabilities), locked(first)

    @property
    def finite(self) -> "FiniteEnvironment":
        return self

    @cached_property
    def is_independent(self) -> bool:
        """Whether this year's environment says nothing about the next."""
        return bool(np.allclose(self.transition, self.probabilities, rtol=0, atol=1e-14))

    @cached_property
    def period(self) -> int:
        """The length of the cycle that the environments follow; 1 when there is none."""
        occurs = self.probabilities > 0
        return cycle_length(self.transition[np.ix_(occurs, occurs)].T > 0)

    @cached_property
    def longest_wait(self) -> float:
        if self.cycle is not None:
            return 1
        arrivals = self.probabilities @ (self.transition * (1 - np.eye(len(self.models))))
        return float(1 / arrivals[self.probabilities > 0].min())

    @cached_property
    def cycle(self) -> list[int] | None:
        """The positions of the models in the order in which they repeat, or None if chance plays a part."""
        occurring = np.flatnonzero(self.probabilities)
        if np.count_nonzero(self.transition[occurring]) > len(occurring):
            return None
        order = [int(occurring[0])]
        while len(order) < len(occurring):
            order.append(int(self.transition[order[-1]].argmax()))
        return order

    @cached_property
    def matrices(self) -> Array:
        """The projection matrices, with shape (environments, classes, classes)."""
        return locked(np.stack([model.matrix for model in self.models]))

    @cached_property
    def stacks(self) -> tuple[Array, ...]:
        """The models' (survival, fecundity), each stacked like `matrices`; or (matrices,) if a model is not split."""
        if not all(model.is_split for model in self.models):
            return (self.matrices,)
        return tuple(locked(np.stack([model.parts[part] for model in self.models])) for part in (0, 1))

    @cached_property
    def mean_model(self) -> MatrixModel:
        """The average of the models, weighted by the stationary distribution."""
        means = [np.tensordot(self.probabilities, stack, 1) for stack in self.stacks]
        return MatrixModel.from_parts(means, self.models[0].states)

    @property
    def typical_model(self) -> MatrixModel:
        return self.mean_model

    @cached_property
    def megamatrix(self) -> MatrixModel:
        """The model for expected counts by environment and stage: block (j, i) is transition[i, j] × A_i.

        This is eq. 2 of Hernandez-Suarez, Rabinovich & Hernandez (2012). Its growth rate is that of the mean
        population, which is never below the stochastic growth rate.
        """
        labels = [f"{name}: {stage}" for name in self.names for stage in self.models[0].stages]
        checks.whole_number("The number of environments times classes", len(labels), 1, 12_000)
        states = States.discrete(checks.labels("The list of environments and stages", labels, len(labels)))
        parts = [np.einsum("ij,iab->jaib", self.transition, stack, order="C") for stack in self.stacks]
        return MatrixModel.from_parts([part.reshape(len(labels), -1) for part in parts], states)

    def states(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """The index of each trajectory's environment, year after year."""
        current = draw_categories(cumulative_chances(self.first), rng.random(chains))
        limits = cumulative_chances(self.transition)
        while True:
            yield current
            current = draw_categories(limits[0] if self.is_independent else limits[current], rng.random(chains))

    def year(self, selected: Array) -> Year:
        """The year in which trajectory c has the model `selected[c]`."""
        return Year(self.stacks, selected=selected, matrices=self.matrices, environment=self)

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """The years of `chains` independent trajectories, without end."""
        return map(self.year, self.states(chains, rng))

    def within(self, classes: Array) -> "FiniteEnvironment":
        """The environments that occur in the long run, with only the moves among the given classes."""
        kept = np.flatnonzero(self.probabilities)
        states = States.discrete(self.models[0].stages[index] for index in classes)
        models = [MatrixModel.from_parts([self.matrices[index][classes][:, classes]], states) for index in kept]
        names, chances = [self.names[index] for index in kept], self.probabilities[kept]
        return FiniteEnvironment(models, names, self.transition[np.ix_(kept, kept)], chances, chances)

    @property
    def estimated_models(self) -> dict[str, MatrixModel]:
        return dict(zip(self.names, self.models, strict=True))

    def with_models(self, models: Sequence[MatrixModel]) -> "FiniteEnvironment":
        return FiniteEnvironment(models, self.names, self.transition, self.probabilities, self.first)

    def years_around(self, estimates: Sequence[Stacks], chains: int, rng: np.random.Generator) -> Iterator[Year]:
        if len(estimates) == 1:
            return repeat(Year(estimates[0]))
        stacks, count = [joined(part) for part in zip(*estimates, strict=True)], len(estimates[0][0])
        places = (selected * count + np.arange(count) for selected in self.states(chains, rng))
        return (Year([stack[own] for stack in stacks]) for own in places)

    def values(self) -> dict[str, float]:
        return {VARIANCE: 1} if len(self.models) > 1 else {}

    def with_noise_scaled(self, scale: float) -> "FiniteEnvironment":
        checks.number("The scale of the noise, for a set of models,", scale, 0, 1)  # more could make a rate negative
        mean = np.stack(self.mean_model.parts)
        shrunk = mean + scale * (np.stack(self.stacks, axis=1) - mean)
        return self.with_models([MatrixModel.from_parts(parts, self.mean_model.states) for parts in shrunk])

    def table(self) -> DataFrame:
        """Each environment's long-run frequency, and λ if every year were like it."""
        columns = {"frequency": self.probabilities, "λ": [model.growth_rate for model in self.models]}
        return frame(columns, self.names, "environment")

    def summary(self) -> tuple[str, dict[str, object]]:
        kind = "independent" if self.is_independent else "periodic" if self.period > 1 else "Markov"
        title = f"KernelSelection of {len(self.models)} environments ({kind}), with their long-run frequencies"
        return title, dict(zip(self.names, self.probabilities, strict=True))
