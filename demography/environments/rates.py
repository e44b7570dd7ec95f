"""Naming, choosing and repairing the entries of a model: what every source of noise in them shares.

A model's "parts" are (survival, fecundity), or (matrix,) where they are not known apart.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array
from demography.environments.base import Environment, Year
from demography.environments.kernel_selection import KernelSelection
from demography.models.matrix import MatrixModel

PARTS = ("survival", "fecundity")
FLOORED, RESCALED = "a negative rate was set to 0", "survival above 1 was scaled to 1"

# For each base model of an environment, its parts as each replicate has them: (replicates, classes, classes).
Means: TypeAlias = Sequence[Sequence[Array]] | None


def parts_of(model: MatrixModel) -> Array:
    """The parts, stacked."""
    return np.stack([model.survival, model.fecundity]) if model.is_split else model.matrix[None]


def one_model(model: Any) -> MatrixModel:
    if not isinstance(model, MatrixModel):
        raise ValueError(f"model is a {type(model).__name__}. Give a MatrixModel or an IPM.")
    return model


def entries(present: Array) -> tuple[Array, Array, Array]:
    """(part, to, from) of the marked entries, column by column as a matrix is stacked, survival before fecundity."""
    origin, to, part = np.nonzero(present.T)
    return part, to, origin


def entry_names(present: Array, stages: Sequence[str]) -> tuple[str, ...]:
    kinds = PARTS if len(present) == 2 else ("entry",)
    return tuple(
        f"{kinds[part]} {stages[origin]} → {stages[to]}" for part, to, origin in zip(*entries(present), strict=True)
    )


def chosen_stages(name: str, value: Any, stages: Sequence[str]) -> Array:
    """Marks the stages given by names, by positions, or by True or False for each. None means all."""
    if value is None:
        return np.ones(len(stages), dtype=bool)
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(stages):
            raise ValueError(f"{name} has {len(items)} flags. Give True or False for each of {len(stages)} stages.")
        marked = np.array(items)
    else:
        positions = matching.positions(f"A stage in {name}", items, stages)
        if len(set(positions)) < len(positions):
            raise ValueError(f"{name} names a stage twice. List each once, or give True or False for every stage.")
        marked = np.isin(np.arange(len(stages)), positions)
    if not marked.any():
        raise ValueError(f"{name} has no stages. Give at least one.")
    return marked


def chosen_rates(name: str, value: Any, model: MatrixModel) -> Array:
    """Marks entries of each part.

    `value` is "all", "survival", "fecundity", a matrix of True and False, or a mapping from "survival" and
    "fecundity" to True, such a matrix, or a list of the stages whose rates (columns) are meant.
    """
    marked = np.zeros((1 + model.is_split, *model.matrix.shape), dtype=bool)
    if isinstance(value, str):
        value = True if checks.choice(name, value, ("all", *PARTS)) == "all" else {value: True}
    if not isinstance(value, Mapping):
        marked[:] = _chosen_entries(name, value, model.stages)
        return marked
    model.split(f"Choosing {name} by survival and fecundity")
    for part, chosen in value.items():
        index = PARTS.index(checks.choice(f"A key of {name}", part, PARTS))
        marked[index] = _chosen_entries(f"{name}[{part!r}]", chosen, model.stages)
    return marked


def _chosen_entries(name: str, value: Any, stages: Sequence[str]) -> Array | bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if np.array(value, dtype=object).ndim < 2:
        return chosen_stages(name, value, stages)
    marked = _square(name, value, stages)
    if not np.isin(marked, (0, 1)).all():
        raise ValueError(f"{name} has entries other than 0 and 1. Give a matrix of True and False.")
    return marked > 0


def _square(name: str, value: Any, stages: Sequence[str]) -> Array:
    if hasattr(value, "columns") and all(set(axis) == set(stages) for axis in value.axes):
        value = value.loc[list(stages), list(stages)]
    matrix = checks.array(name, value)
    if matrix.shape != (len(stages), len(stages)):
        raise ValueError(f"{name} has shape {matrix.shape}. Give a row and a column for each of {len(stages)} stages.")
    return matrix


def range_widths(ranges: Any, model: MatrixModel) -> Array:
    """Widths for each part, from a matrix or from a mapping of "survival" and "fecundity" to matrices."""
    parts = parts_of(model)
    if not isinstance(ranges, Mapping):
        widths = _widths("ranges", ranges, model.matrix, model.stages)
        for to, origin in np.argwhere((widths > 0) & ((parts > 0).sum(axis=0) > 1)):
            raise ValueError(
                f"The entry from {model.stages[origin]!r} to {model.stages[to]!r} holds both survival and fecundity, "
                'so its range could belong to either. Give ranges={"survival": ..., "fecundity": ...}.'
            )
        return widths * (parts > 0)
    model.split("Giving ranges by survival and fecundity")
    result = np.zeros(parts.shape)
    for part, given in ranges.items():
        index = PARTS.index(checks.choice("A key of ranges", part, PARTS))
        result[index] = _widths(f"ranges[{part!r}]", given, parts[index], model.stages)
    return result


def _widths(name: str, value: Any, rates: Array, stages: Sequence[str]) -> Array:
    widths = _square(name, value, stages)
    for to, origin in np.argwhere(~np.isfinite(widths) | (widths < 0) | ((widths > 0) & (rates == 0))):
        raise ValueError(
            f"{name} has {widths[to, origin]:g} from {stages[origin]!r} to {stages[to]!r}, where the rate is "
            f"{rates[to, origin]:g}. Give each range's full width (highest minus lowest), with columns as 'from', "
            "and 0 where the rate is 0."
        )
    return widths


class RepairedYear(Year):
    """A year that knows, for each kind of repair, which trajectories needed it."""

    def __init__(self, parts: Sequence[Array], repairs: Mapping[str, Array], controls: Sequence[Array] = ()) -> None:
        super().__init__(*parts)
        self.repairs, self._controls = repairs, controls

    @property
    def controls(self) -> Array | None:
        return np.hstack(self._controls) if self._controls else None


def repaired(parts: Sequence[Array], controls: Sequence[Array] = ()) -> RepairedYear:
    """Floor negative rates at 0, then scale any survival column above 1 down to 1. It works in place."""
    floored = np.zeros(len(parts[0]), dtype=bool)
    for part in parts:
        if part.min() < 0:
            floored |= part.min(axis=(1, 2)) < -1e-14  # below rounding noise
            np.maximum(part, 0, out=part)
    repairs = {FLOORED: floored}
    if len(parts) == 2:
        totals = parts[0].sum(axis=1, keepdims=True)
        repairs[RESCALED] = totals.max(axis=(1, 2)) > 1 + ROUNDING
        if repairs[RESCALED].any():
            np.divide(parts[0], np.maximum(totals, 1), out=parts[0])
    return RepairedYear(parts, repairs, controls)


class Layer(Environment):
    """An environment built on base models, which sampling error may replace by others for each replicate."""

    @abstractmethod
    def _base_models(self) -> tuple[MatrixModel, ...]: ...

    @abstractmethod
    def _years_around(self, means: Means, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """`chains` is the number of replicates in `means`, or 1 for one run of years that they all share."""

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return self._years_around(None, chains, rng)

    def _changed(self, **attributes: object) -> Self:
        """A copy with other attributes, unchecked, and with nothing cached."""
        result = object.__new__(type(self))
        vars(result).update({key: item for key, item in vars(self).items() if not hasattr(type(self), key)})
        vars(result).update(attributes)
        return result


def base_models(environment: Environment) -> tuple[MatrixModel, ...]:
    """The estimated models that an environment varies about, or chooses among."""
    if isinstance(environment, KernelSelection):
        return environment.models
    if isinstance(environment, Layer):
        return environment._base_models()
    raise ValueError(
        f"sampling_error cannot act on a {type(environment).__name__}, which has no estimated matrix to replace. Use a "
        "model, a KernelSelection or a RateNoise; or project once for each refit of the parameters."
    )


def years_around(environment: Environment, means: Means, chains: int, rng: np.random.Generator) -> Iterator[Year]:
    """The environment's years, with its base models replaced by `means` if they are given."""
    if means is None:
        return environment.years(chains, rng)
    if isinstance(environment, Layer):
        return environment._years_around(means, chains, rng)
    assert isinstance(environment, KernelSelection)
    stacks = [np.stack(part) for part in zip(*means, strict=True)]
    each = np.arange(stacks[0].shape[1])
    return (Year(*(stack[selected, each] for stack in stacks)) for selected in environment.states(chains, rng))
