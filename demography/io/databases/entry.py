"""One matrix of a database, and what is wrong with it. A fault is reported in words, and never stops a batch."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from demography.checks import ROUNDING, Array, without_noise
from demography.environments.base import Environment
from demography.models.matrix import MatrixModel
from demography.models.states import States

# Up to this, survival above 1 is put down to rounding or to the mesh. Beyond it, the split is not believed.
MOST_SURVIVAL = 1.05


class Rebuilt(NamedTuple):
    """An entry's model, or None if it has no usable matrix, and a sentence for each of its `problems`."""

    model: MatrixModel | None
    problems: tuple[str, ...] = ()


class Entry(ABC):
    """A row of a collection. Its matrices are built when asked for, since a database's would fill the memory.

    `metadata` starts with species, population, citation and interval (the years in a step); the rest is the database's.
    """

    metadata: dict[str, object]

    @abstractmethod
    def rebuild(self) -> Rebuilt:
        """The entry's model and its problems. A fault of the database is never raised."""

    def matrices(self) -> dict[str, Array]:
        model = self.rebuild().model
        if model is None:
            return {}
        parts = {"survival": model.survival, "births": model.fecundity} if model.is_split else {}
        return {"matrix": model.matrix, **parts}

    def environment(self) -> Environment | None:
        """The environment of a model whose rates are drawn afresh each step. It is None for any other."""
        return None


def checked_model(states: States, *parts: Array) -> Rebuilt:
    """The model of (matrix,) or (survival, fecundity), and what is wrong with it. No number is mended."""
    parts = tuple(map(without_noise, parts))
    if not all(np.isfinite(part).all() for part in parts):
        return Rebuilt(None, ("Some entries are missing or infinite.",))
    if (lowest := min(part.min() for part in parts)) < 0:
        return Rebuilt(None, (f"An entry is negative ({lowest:.3g}).",))
    if len(parts) == 1:
        return Rebuilt(MatrixModel.from_parts(parts, states), ("Survival and births are not given apart.",))
    survival, fecundity = parts
    problems = [] if fecundity.any() else ["There are no births."]
    totals = survival.sum(axis=0)
    if totals.max() > 1 + ROUNDING:
        problems.append(f"Survival sums to {totals.max():.7g} at {states.labels[totals.argmax()]!r}, above 1.")
    if totals.max() > MOST_SURVIVAL:
        problems.append("So survival and births are used only as their sum.")
        parts = (survival + fecundity,)
    return Rebuilt(MatrixModel.from_parts(parts, states), tuple(problems))
