"""Kernel selection: each year's model is picked whole from a finite set, such as the years of a study.

K(t) = A_e(t), where the kind of year e(t) is independent, follows a Markov chain, or repeats a sequence. Since a year's
rates stay together, their correlations need no model (Ellner, Childs & Rees 2016, chapter 7).
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.markov import persistent_chain, stationary_distribution
from demography.environments.varying_rates import with_rates_varying
from demography.models.matrix import MatrixModel
from demography.models.unstructured import UnstructuredModel


class KernelSelection(FiniteEnvironment):
    """Each year, one of `models` (a list, or a mapping from names) applies. Give at most one of:

    probabilities  the chance of each, independently every year; equal by default
    transition     a Markov chain, where row i gives the chances of next year's environment after i
    sequence       names or positions, repeated in that order; each step becomes an environment of its own.
                   Where the models are named by numbers, such as years, a number is a name.

    With probabilities π, `autocorrelation` ρ gives the chain ρ I + (1 - ρ) 1 π', in which every vital rate has
    lag-1 correlation ρ. The attribute `probabilities` is always the stationary distribution.

    >>> import demography as dm
    >>> years = dm.KernelSelection({"wet": [[1.6]], "dry": [[0.6]]}, transition=[[0.5, 0.5], [0.25, 0.75]])
    >>> years.table().round(3)
                 frequency    λ
    environment
    wet              0.333  1.6
    dry              0.667  0.6
    """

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
        members, labels, numbered = named_models(models, names)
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
            stationary = stationary_distribution(chain, labels)
        else:
            equal = np.full(len(labels), 1 / len(labels))
            stationary = equal if probabilities is None else matching.chances("probabilities", probabilities, labels)
            chain = persistent_chain(stationary, autocorrelation)
        first = stationary if sequence is None else np.eye(1, len(labels))[0]
        super().__init__(members, labels, chain, stationary, first)

    @classmethod
    def periodic(
        cls, models: Iterable[MatrixModel] | Mapping[Any, MatrixModel], *, names: Iterable[object] | None = None
    ) -> "KernelSelection":
        """An environment in which the models apply in turn, over and over."""
        members, labels, _ = named_models(models, names)
        return cls(members, sequence=range(len(members)), names=labels)


def as_environment(source: Environment | MatrixModel) -> Environment:
    """An environment as it is, or a single model as one that changes only if its named rates have an sd."""
    if isinstance(source, Environment):
        return source
    if isinstance(source, MatrixModel):
        return with_rates_varying(KernelSelection([source]))
    remedy = "Wrap one matrix in MatrixModel(...), and several models in KernelSelection(...)."
    if isinstance(source, UnstructuredModel):
        remedy = (
            "It has no stages: use project_unstructured or unstructured_risk_sensitivity, or its own .project for a "
            "run without noise."
        )
    elif isinstance(getattr(source, "model", None), MatrixModel):
        remedy = "Pass its .model."
    raise ValueError(f"Got a {type(source).__name__} where a model or an environment is needed. {remedy}")


def mean_model(models: Any) -> MatrixModel:
    """The plain average of a list or mapping of models, with survival and fecundity apart if all have them so."""
    return KernelSelection(models).mean_model


def named_models(models: Any, names: Any) -> tuple[tuple[MatrixModel, ...], tuple[str, ...], bool]:
    """The checked models, their labels, and whether the labels were numbers, which then cannot also mean positions."""
    if matching.is_table(models):
        raise ValueError("models is one table. Give a list of models, or a mapping from names.")
    if isinstance(models, Mapping) or (matching.is_labelled(models) and not matching.is_numbering(models.keys())):
        keys = list(map(matching.label, models.keys()))
        if matching.is_labelled(names) and set(map(matching.label, names.keys())) == set(keys):
            names = matching.in_order("names", names, keys)
        names, models = models.keys() if names is None else names, [model for _, model in models.items()]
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
        if list(members[-1].states.meshes.values()) != list(members[0].states.meshes.values()):
            raise ValueError(f"Environments {labels[0]!r} and {name!r} have different meshes. Build all on one mesh.")
        if members[-1].stages != members[0].stages:
            raise ValueError(
                f"Environment {name!r} has the stages {tuple(members[-1].states.blocks)}, but {labels[0]!r} has "
                f"{tuple(members[0].states.blocks)}. Give every model the same stages, in the same order."
            )
    return tuple(members), labels, any(isinstance(name, int | np.integer) for name in names or ())


def _checked_transition(transition: Any, names: Sequence[str]) -> Array:
    """A user's transition matrix in the order of `names`, with rows that sum to 1."""
    advice = ""
    matching.check_direction("transition", transition, "to")
    if matching.is_table(transition):
        advice = " Label both its rows and columns with those names, or give a plain array in that order."
        rows, columns = (list(map(matching.label, axis)) for axis in matching.axes_of(transition))
        unnamed = names == checks.labels("names", None, len(names))
        if unnamed and rows == columns and not set(rows) & set(names):
            transition = transition.to_numpy()  # the models have no names to match
    try:
        chain = matching.square("transition", transition, names, "models")
    except ValueError as error:
        raise ValueError(f"{error}{advice}") from None
    if np.allclose(chain.sum(axis=0), 1) and not np.allclose(chain.sum(axis=1), 1):
        raise ValueError("The columns of transition sum to 1 but its rows do not. Row i is 'from i': transpose it.")
    titles = (f"row {index + 1} of transition (from {name!r})" for index, name in enumerate(names))
    return np.array([matching.chances(title, row, names) for title, row in zip(titles, chain, strict=True)])
