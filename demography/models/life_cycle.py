"""A matrix model built from lower-level vital rates: survival, growth and fertility."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array, locked
from demography.models.matrix import MatrixModel

TIMINGS = ("prebreeding", "postbreeding")


class LifeCycle(MatrixModel):
    """An individual in stage j survives with chance s[j], and then moves to i with chance G[i, j].

    survival   s, for each stage: a list, or a mapping from stage names
    fertility  m, the newborns of an individual that is in each stage *when it breeds*
    growth     G, as {from: {to: chance}} with the other survivors staying put, or as a matrix whose columns sum
               to 1. Without it the stages are ages, and the last holds all older ones.
    timing     "prebreeding": the census comes just before the births, so F[j] = m[j] × `newborn_survival`.
               "postbreeding": it comes just after, so parents must first survive: F[j] = s[j] Σ G[i, j] m[i].

    Recruits enter the first stage, or several in the proportions `recruit_shares`.
    """

    timing: str
    recruit_shares: Array
    _values: Array  # survival, fertility, the named moves, then newborn survival if there is one
    _moves: tuple[tuple[int, int], ...]  # (to, from)
    _ages: bool

    def __init__(
        self,
        *,
        survival: Any,
        fertility: Any,
        timing: str,
        growth: Any = None,
        newborn_survival: float | None = None,
        recruit_shares: Any = None,
        stages: Iterable[object] | None = None,
    ) -> None:
        if not np.ndim(list(survival) if isinstance(survival, Mapping) else survival) or not len(survival):
            raise ValueError(f"survival is {survival!r}. Give a list, with one chance for each stage.")
        named = hasattr(survival, "keys") and all(isinstance(key, str) for key in survival.keys())  # noqa: SIM118
        names = checks.labels("stages", survival.keys() if named and stages is None else stages, len(survival))
        if checks.choice("timing", timing, TIMINGS) == "prebreeding" and newborn_survival is None:
            raise ValueError(
                "newborn_survival is missing. A pre-breeding census first counts the young a year after their birth, "
                "so give their chance of living that long (1 if fertility already allows for it)."
            )
        if timing == "postbreeding" and newborn_survival is not None:
            raise ValueError(
                "newborn_survival was given, but in a post-breeding census the newborns are a stage of their own. "
                "Give it as that stage's survival."
            )
        moves = {} if growth is None else _named_moves(growth, names)
        shares = np.eye(len(names))[0] if recruit_shares is None else recruit_shares
        vars(self).update(timing=timing, _moves=tuple(moves), _ages=growth is None, stages=names)
        vars(self).update(recruit_shares=locked(matching.chances("recruit_shares", shares, names)))
        values = [*matching.amounts("survival", survival, names), *matching.amounts("fertility", fertility, names)]
        self._build([*values, *moves.values(), *([] if newborn_survival is None else [newborn_survival])])
        _, births, transitions, _ = self._unpack(self._values)
        if timing == "postbreeding":
            for index in np.flatnonzero((births > 0) & ~transitions.any(axis=1)):
                checks.warn(
                    f"The fertility of {names[index]!r} has no effect: nobody is in that stage when the births come, "
                    "just before a post-breeding census. Give it to the stage that the parents have reached by then."
                )

    def _build(self, values: list[Any]) -> None:
        size = len(self.stages)
        checked = [
            checks.number(f"The {name}", value, 0, np.inf if size <= index < 2 * size else 1)
            for index, (name, value) in enumerate(zip(self._names, values, strict=True))
        ]
        vars(self).update(_values=locked(np.array(checked)))
        staying = self._unpack(self._values)[2].diagonal()
        for index in np.flatnonzero(staying < -ROUNDING):
            raise ValueError(
                f"The chances of growth from {self.stages[index]!r} sum to {1 - staying[index]:.10g}, above 1. "
                "Lower them: they are shares of that stage's survivors."
            )
        self._store([np.maximum(part, 0) for part in self._assemble(self._values)], self.stages, None)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        names = [f"{rate} of {stage}" for rate in ("survival", "fertility") for stage in self.stages]
        names += [f"growth from {self.stages[origin]} to {self.stages[to]}" for to, origin in self._moves]
        names += ["newborn survival"] * (self.timing == "prebreeding")
        return checks.labels("The list of rates", names, len(names))

    def _unpack(self, values: Array) -> tuple[Array, Array, Array, float]:
        """s, m, G and newborn survival."""
        size = len(self.stages)
        transitions = np.eye(size, k=-1) if self._ages else np.zeros((size, size))
        for move, chance in zip(self._moves, values[2 * size :], strict=False):
            transitions[move] = chance
        transitions += np.diag(1 - transitions.sum(axis=0))
        return values[:size], values[size : 2 * size], transitions, values[-1] if self.timing == "prebreeding" else 1

    def _assemble(self, values: Array) -> tuple[Array, Array]:
        """U and F from any values of the rates, unchecked."""
        survival, fertility, transitions, newborn = self._unpack(values)
        moved = transitions * survival
        recruits = newborn * fertility if self.timing == "prebreeding" else fertility @ moved
        return moved, np.outer(self.recruit_shares, recruits)

    @property
    def rates(self) -> dict[str, float]:
        """The vital rates by name: "survival of adult", "fertility of adult", "growth from young to adult"."""
        return dict(zip(self._names, self._values.tolist(), strict=True))

    def with_rates(self, changes: Mapping[str, float]) -> "LifeCycle":
        """The same life cycle, with new values for some of `rates`."""
        if not hasattr(changes, "items"):
            raise ValueError(f"changes is {changes!r}. Give a mapping, such as {{{self._names[0]!r}: 0.5}}.")
        rates = self.rates | {checks.choice("A rate", name, self._names): value for name, value in changes.items()}
        model = object.__new__(LifeCycle)
        vars(model).update({key: vars(self)[key] for key in ("timing", "recruit_shares", "stages", "_moves", "_ages")})
        model._build(list(rates.values()))
        return model

    @property
    def rate_sensitivity(self) -> dict[str, float]:
        """∂λ/∂x for each of `rates`. A change in growth comes at the expense of staying in the stage."""
        survival, fertility, transitions, newborn = self._unpack(self._values)
        structure, value = self._spectrum.right, self._spectrum.left
        recruit = value @ self.recruit_shares
        if self.timing == "prebreeding":
            arrival, to_fertility = value, newborn * recruit * structure
            to_newborn = [recruit * fertility @ structure]
        else:  # an individual that reaches a stage also breeds there before the census
            arrival, to_fertility = value + recruit * fertility, recruit * transitions @ (survival * structure)
            to_newborn = []
        to_growth = [(arrival[to] - arrival[at]) * survival[at] * structure[at] for to, at in self._moves]
        slopes = [*(arrival @ transitions * structure), *to_fertility, *to_growth, *to_newborn]
        return dict(zip(self._names, map(float, slopes), strict=True))

    @property
    def rate_elasticity(self) -> dict[str, float]:
        """∂log λ/∂log x for each of `rates`. Unlike those of the entries, these do not sum to 1."""
        rates = self.rates
        return {name: slope * rates[name] / self.growth_rate for name, slope in self.rate_sensitivity.items()}


def _named_moves(growth: Any, stages: tuple[str, ...]) -> dict[tuple[int, int], float]:
    """The chance of each move between different stages, by (to, from). Numbers are names, not positions."""
    if isinstance(growth, Mapping):
        moves: dict[tuple[int, int], float] = {}
        for origin, targets in growth.items():
            at = matching.position("A stage in growth", str(origin), stages)
            if not isinstance(targets, Mapping):
                raise ValueError(f"growth from {origin!r} is {targets!r}. Say where to: {{from: {{to: chance}}}}.")
            column = {
                matching.index_of("A stage in growth", to, stages): checks.number(
                    f"growth to {to!r}", chance, 0, 1
                )
                for to, chance in targets.items()
            }
            if at in column:
                _check_shares(sum(column.values()), stages[at])
            moves |= {(to, at): chance for to, chance in column.items() if to != at}
        return moves
    try:
        matrix = MatrixModel(growth, stages=stages).matrix
    except ValueError as error:
        raise ValueError(f"growth: {error}") from None
    if hasattr(growth, "columns") and isinstance(growth.columns[0], str) and tuple(growth.columns) != stages:
        raise ValueError(f"growth has the stages {list(growth.columns)}. Give them in the order {list(stages)}.")
    for stage, total in zip(stages, matrix.sum(axis=0), strict=True):
        _check_shares(total, stage)
    return {(to, at): matrix[to, at] for at, to in np.argwhere(matrix.T).tolist() if to != at}


def _check_shares(total: float, stage: str) -> None:
    if abs(total - 1) > ROUNDING:
        raise ValueError(
            f"The chances of growth from {stage!r}, staying included, sum to {total:.10g}, not 1. They are shares of "
            'the survivors, so leave survival out of them. In a matrix, columns are "from".'
        )
