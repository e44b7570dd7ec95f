"""An environment that picks each year's model from a finite set."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import ROUNDING, Array, locked
from demography.environments.base import Environment, Year
from demography.environments.megamatrix import Megamatrix
from demography.models.matrix import MatrixModel
from demography.models.spectrum import communicating_classes, cycle_length


class KernelSelection(Environment):
    """Each year, one of `models` (a list, or a mapping from names) applies. Give at most one of:

    probabilities  the chance of each, independently every year; equal by default
    transition     a Markov chain, where row i gives the chances of next year's environment after i
    sequence       names or positions, repeated in that order; each step becomes an environment of its own.
                   Where the models are named by numbers, such as years, a number is a name.

    With probabilities π, `autocorrelation` ρ gives the chain ρ I + (1 - ρ) 1 π', in which every vital rate has
    lag-1 correlation ρ. The attribute `probabilities` is always the stationary distribution.
    """

    models: tuple[MatrixModel, ...]
    names: tuple[str, ...]
    transition: Array
    probabilities: Array
    _first: Array

    def __init__(
        self,
        models: Iterable[MatrixModel | ArrayLike] | Mapping[Any, MatrixModel | ArrayLike],
        probabilities: ArrayLike | None = None,
        *,
        transition: ArrayLike | None = None,
        sequence: Iterable[int | str] | None = None,
        autocorrelation: float = 0,
        names: Iterable[object] | None = None,
    ) -> None:
        members, labels, numbered = _named_models(models, names)
        rules = {"probabilities": probabilities, "transition": transition, "sequence": sequence}
        given = [name for name, rule in rules.items() if rule is not None]
        if checks.number("autocorrelation", autocorrelation, -1, 1) and probabilities is None and given:
            given.append("autocorrelation")
        if len(given) > 1:
            raise ValueError(f"Got {' and '.join(given)}, which each set the order of the years. Give only one.")
        if sequence is not None:
            if not isinstance(sequence, Iterable):
                raise ValueError(f"sequence is {sequence!r}. Give a list of environments, one for each year.")
            steps = map(matching.label, sequence) if numbered else sequence
            order = [matching.position("An entry of sequence", entry, labels) for entry in steps]
            checks.whole_number("The length of sequence", len(order), 1, 5_000)
            repeats = len(set(order)) < len(order)
            labels = tuple(f"{step + 1}: {labels[at]}" if repeats else labels[at] for step, at in enumerate(order))
            members = tuple(members[index] for index in order)
            chain, stationary = np.roll(np.eye(len(order)), 1, axis=1), np.full(len(order), 1 / len(order))
        elif transition is not None:
            chain = _checked_transition(transition, labels)
            stationary = _stationary_distribution(chain, labels)
        else:
            equal = np.full(len(labels), 1 / len(labels))
            stationary = equal if probabilities is None else matching.chances("probabilities", probabilities, labels)
            chain = _persistent_chain(stationary, autocorrelation)
        first = stationary if sequence is None else np.eye(1, len(labels))[0]
        vars(self).update(models=members, names=labels, transition=locked(chain), probabilities=locked(stationary))
        vars(self).update(_first=locked(first))

    @classmethod
    def periodic(
        cls, models: Iterable[MatrixModel] | Mapping[Any, MatrixModel], *, names: Iterable[object] | None = None
    ) -> "KernelSelection":
        """The models in turn, over and over."""
        members, labels, _ = _named_models(models, names)
        return cls(members, sequence=range(len(members)), names=labels)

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
    def _longest_wait(self) -> float:
        if self._cycle is not None:
            return 1
        arrivals = self.probabilities @ (self.transition * (1 - np.eye(len(self.models))))
        return float(1 / arrivals[self.probabilities > 0].min())

    @property
    def _finite(self) -> "KernelSelection":
        return self

    @cached_property
    def _cycle(self) -> list[int] | None:
        """The environments in the order in which they repeat, if chance plays no part."""
        occurring = np.flatnonzero(self.probabilities)
        if np.count_nonzero(self.transition[occurring]) > len(occurring):
            return None
        order = [int(occurring[0])]
        while len(order) < len(occurring):
            order.append(int(self.transition[order[-1]].argmax()))
        return order

    def _within(self, classes: Array) -> "KernelSelection":
        """The environments that occur in the long run, with only the moves among the given classes."""
        kept = np.flatnonzero(self.probabilities)
        stages = tuple(self.models[0].stages[index] for index in classes)
        result = object.__new__(KernelSelection)
        vars(result).update(
            models=tuple(MatrixModel._derived([self.matrices[at][classes][:, classes]], stages) for at in kept),
            names=tuple(self.names[at] for at in kept),
            transition=self.transition[np.ix_(kept, kept)],
            probabilities=self.probabilities[kept],
            _first=self.probabilities[kept],
        )
        return result

    @cached_property
    def matrices(self) -> Array:
        """The projection matrices, with shape (environments, classes, classes)."""
        return locked(np.stack([model.matrix for model in self.models]))

    @cached_property
    def _stacks(self) -> tuple[Array, ...]:
        """(survival, fecundity) stacked over the environments, or (matrices,) if any model is not split."""
        if not all(model.is_split for model in self.models):
            return (self.matrices,)
        return tuple(locked(np.stack([model.split("")[part] for model in self.models])) for part in (0, 1))

    @cached_property
    def mean_model(self) -> MatrixModel:
        """The average of the models, weighted by the stationary distribution."""
        means = [np.tensordot(self.probabilities, stack, 1) for stack in self._stacks]
        return MatrixModel._derived(means, self.models[0].stages, self.models[0].mesh)

    @property
    def typical_model(self) -> MatrixModel:
        return self.mean_model

    @cached_property
    def megamatrix(self) -> MatrixModel:
        """The model for expected counts by environment and stage: block (j, i) is transition[i, j] × A_i.

        Its growth rate is that of the mean population, which is never below the stochastic growth rate.
        """
        states = tuple(f"{name}: {stage}" for name in self.names for stage in self.models[0].stages)
        checks.whole_number("The number of environments times classes", len(states), 1, 12_000)
        return Megamatrix(self.transition, self._stacks, states)

    def states(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """The index of each trajectory's environment, year after year."""
        current = draw_categories(cumulative_chances(self._first), rng.random(chains))
        limits = cumulative_chances(self.transition)
        while True:
            yield current
            # Gathered by column, so that the comparisons run along the chains.
            rows = limits[0] if self.is_independent else limits.T.take(current, axis=1).T
            current = draw_categories(rows, rng.random(chains))

    def years(self, chains: int, rng: np.random.Generator) -> Iterator["SelectedYear"]:
        return (SelectedYear(self, selected) for selected in self.states(chains, rng))

    def summary(self) -> tuple[str, dict[str, object]]:
        kind = "independent" if self.is_independent else "periodic" if self.period > 1 else "Markov"
        title = f"KernelSelection of {len(self.models)} environments ({kind}), with their long-run frequencies"
        return title, dict(zip(self.names, self.probabilities, strict=True))


class SelectedYear(Year):
    """A year in which trajectory c has the model `selected[c]`. It projects without a matrix for each trajectory."""

    def __init__(self, environment: KernelSelection, selected: Array) -> None:
        self.environment, self.selected = environment, selected

    @property
    def parts(self) -> tuple[Array, ...]:
        return tuple(stack[self.selected] for stack in self.environment._stacks)

    def project(self, counts: Array) -> Array:
        return multiply_selected(counts, self.environment.matrices.transpose(0, 2, 1), self.selected)

    def project_back(self, values: Array) -> Array:
        return multiply_selected(values, self.environment.matrices, self.selected)


def multiply_selected(vectors: Array, matrices: Array, selected: Array) -> Array:
    """vectors[c] @ matrices[selected[c]] for each row c, in whichever of three ways is quickest."""
    (chains, classes), kinds = vectors.shape, len(matrices)
    if kinds * classes <= 100:
        every = vectors @ matrices.transpose(1, 0, 2).reshape(classes, -1)
        return every.reshape(-1, classes).take(selected + np.arange(0, chains * kinds, kinds), axis=0)
    if chains * classes**2 < 5_000 * min(kinds, chains):
        return np.matmul(vectors[:, None, :], matrices[selected])[:, 0, :]
    # One product for each environment, on the trajectories that have it.
    order = np.argsort(selected)
    grouped, products = vectors.take(order, axis=0).astype(float, copy=False), np.empty(vectors.shape)
    for matrix, (start, end) in zip(matrices, pairwise([0, *np.bincount(selected).cumsum().tolist()]), strict=False):
        if end > start:
            np.matmul(grouped[start:end], matrix, out=products[start:end])
    grouped[order] = products
    return grouped


def as_environment(source: Environment | MatrixModel) -> Environment:
    """An environment as it is, or a single model as the environment that never changes."""
    if isinstance(source, MatrixModel):
        return KernelSelection([source])
    if not isinstance(source, Environment):
        raise ValueError(
            f"Got a {type(source).__name__} where a model or an environment is needed. Wrap one matrix in "
            "MatrixModel(...), and several models in KernelSelection(...)."
        )
    return source


def cumulative_chances(chances: Array) -> Array:
    """Running sums along the last axis that end at exactly 1, so that no draw lands on a zero chance."""
    sums = np.cumsum(chances, axis=-1)
    return sums / sums[..., -1:]


def draw_categories(limits: Array, uniforms: Array) -> Array:
    """The category of each uniform number, from one row of `cumulative_chances` or from a row for each."""
    if limits.ndim == 1 and (len(limits) > 32 or uniforms.ndim != 1 or len(uniforms) < 200):
        return np.searchsorted(limits, uniforms, side="right")
    passed = uniforms >= (limits[:, None] if limits.ndim == 1 else limits.T)
    return passed.sum(axis=0, dtype=np.min_scalar_type(len(passed))).astype(np.intp)


def _named_models(models: Any, names: Iterable[object] | None) -> tuple[tuple[MatrixModel, ...], tuple[str, ...], bool]:
    """The models, their labels, and whether they were named by numbers, which then cannot also mean positions."""
    if isinstance(models, Mapping):
        names, models = models.keys() if names is None else names, models.values()
    if not isinstance(models, MatrixModel | Iterable):
        raise ValueError(f"models is of type {type(models).__name__}. Give a list of models, or a mapping from names.")
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else names
    given = [models] if isinstance(models, MatrixModel) else list(models)
    if not given:
        raise ValueError("models is empty. Give at least one model.")
    labels = checks.labels("names", names, len(given))
    members = []
    for name, model in zip(labels, given, strict=True):
        try:
            members.append(model if isinstance(model, MatrixModel) else MatrixModel(model))
        except ValueError as error:
            raise ValueError(f"Environment {name!r}: {error}") from None
        if members[-1].mesh != members[0].mesh:
            raise ValueError(f"Environments {labels[0]!r} and {name!r} have different meshes. Build all on one mesh.")
        if members[-1].stages != members[0].stages:
            raise ValueError(
                f"Environment {name!r} has the stages {members[-1].stages}, but {labels[0]!r} has "
                f"{members[0].stages}. Give every model the same stages, in the same order."
            )
    return tuple(members), labels, any(isinstance(name, int | np.integer) for name in names or ())


def _in_order(table: Any, names: Sequence[str]) -> Any:
    """A labelled transition matrix in the order of the models: `pandas.crosstab` gives it in alphabetical order."""
    rows, columns = (list(map(matching.label, axis)) for axis in table.axes)
    rows = columns if rows == list(map(str, range(len(columns)))) and sorted(rows) != sorted(columns) else rows
    if sorted(rows) == sorted(columns) == sorted(names):
        return table.iloc[[rows.index(name) for name in names], [columns.index(name) for name in names]]
    unnamed = names == checks.labels("names", None, len(names))
    if rows != columns or (not unnamed and any(isinstance(column, str) for column in table.columns)):
        raise ValueError(
            f"transition has the rows {rows} and the columns {columns}, but the environments are {list(names)}. "
            "Label both with those names, or give a plain array in that order."
        )
    return table


def _checked_transition(transition: ArrayLike, names: Sequence[str]) -> Array:
    chain = checks.array("transition", _in_order(transition, names) if hasattr(transition, "columns") else transition)
    if chain.shape != (len(names), len(names)):
        raise ValueError(
            f"transition has shape {chain.shape}. Give a row and a column for each of {len(names)} models."
        )
    if np.allclose(chain.sum(axis=0), 1) and not np.allclose(chain.sum(axis=1), 1):
        raise ValueError("The columns of transition sum to 1 but its rows do not. Row i is 'from i': transpose it.")
    rows = (f"row {index + 1} of transition (from {name!r})" for index, name in enumerate(names))
    return np.array([matching.chances(title, row, names) for title, row in zip(rows, chain, strict=True)])


def _stationary_distribution(chain: Array, names: Sequence[str]) -> Array:
    links = chain > 0
    closed = [group for group in communicating_classes(links) if links[group].sum() == links[group][:, group].sum()]
    if len(closed) > 1:
        raise ValueError(
            f"transition has no single stationary distribution: {names[closed[0][0]]!r} and {names[closed[1][0]]!r} "
            "never lead to each other. Allow a move between them, or analyse each group alone."
        )
    # The diagonal is rebuilt from the other entries, since 1 - P[i, i] loses the digits of a very sticky chain.
    flows = chain[np.ix_(closed[0], closed[0])].T.copy()
    np.fill_diagonal(flows, 0)
    flows -= np.diag(flows.sum(axis=0))
    flows[-1] = 1
    stationary = np.zeros(len(chain))
    stationary[closed[0]] = np.abs(np.linalg.solve(flows, np.eye(len(flows))[-1]))
    return stationary


def _persistent_chain(stationary: Array, autocorrelation: float) -> Array:
    occurs = stationary > 0
    if occurs.sum() == 1:
        return np.tile(stationary, (len(stationary), 1))
    rarest = stationary[occurs].min()
    lowest = -rarest / (1 - rarest)
    if autocorrelation == 1 or autocorrelation < lowest - ROUNDING:
        raise ValueError(
            f"autocorrelation is {autocorrelation:g}, which no chain with these probabilities has for every rate. "
            f"Give at least {lowest:.4g} and less than 1, or give a transition matrix."
        )
    chain = np.maximum(autocorrelation * np.eye(len(stationary)) + (1 - autocorrelation) * stationary, 0)
    chain[~occurs] = stationary
    return chain
