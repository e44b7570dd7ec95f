"""A matrix model built from lower-level vital rates: survival s, growth G and fertility m.

Survivors move by U[i, j] = G[i, j] s[j]. Fecundity depends on when the census is taken. Just before the births, it is
m times the newborns' survival. Just after them, it is m' U, since a parent must first survive the year, and breeds in
the stage that it has then reached. Both censuses give the same λ (Caswell 2001, Matrix Population Models).
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from demography import checks, findings, matching
from demography.checks import ROUNDING, Array, locked
from demography.models.matrix import MatrixModel
from demography.models.states import States
from demography.results import DataFrame, frame
from demography.simulation.models.matrix_input import checked_entries

TIMINGS = ("prebreeding", "postbreeding")


class StageRates(NamedTuple):
    """The vital rates as arrays. `growth` has the moves between different stages; the other survivors stay."""

    survival: Array
    fertility: Array
    growth: Array
    newborn_survival: float

    @property
    def transitions(self) -> Array:
        """The matrix G of the survivors' moves, staying included, whose columns sum to 1."""
        return self.growth + np.diag(np.maximum(1 - self.growth.sum(axis=0), 0))


class LifeCycle(MatrixModel):
    """An individual in stage j survives with chance s[j], and then moves to i with chance G[i, j].

    survival   s, for each stage: a list, or a mapping from stage names
    fertility  m, the newborns of an individual that is in each stage *when it breeds*
    growth     G, as {from: {to: chance}} with the other survivors staying put, or as a matrix whose columns sum
               to 1. Without it the stages are ages, and the last holds all older ones.
    timing     "prebreeding": the census comes just before the births, so F[j] = m[j] × `newborn_survival`.
               "postbreeding": it comes just after, so parents must first survive: F[j] = s[j] Σ G[i, j] m[i].

    Recruits enter the first stage, or several in the proportions `recruit_shares`.

    >>> import demography as dm
    >>> birds = dm.LifeCycle(survival={"young": 0.4, "adult": 0.8}, fertility={"adult": 0.6}, timing="postbreeding")
    >>> birds.fecundity[0].round(2).tolist()
    [0.24, 0.48]
    >>> round(birds.with_rates({"survival of adult": 0.7}).growth_rate, 2)
    0.94
    """

    TABLES = (*MatrixModel.TABLES, "rates")

    timing: str
    recruit_shares: Array
    stage_rates: StageRates
    _moves: tuple[tuple[int, int], ...] | None  # (to, from) of those that are rates of their own; None for ages
    _rates: dict[str, float]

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
        names = checks.labels("stages", _own_names(survival) if stages is None else stages, len(survival))
        self.states = States.discrete(names)
        self.timing = _checked_timing(timing, newborn_survival)
        moves = {} if growth is None else _named_moves(growth, names)
        self._moves = None if growth is None else tuple(moves)
        if stages is None and matching.is_labelled(survival):
            _doubt_order(survival, names, self._moves, recruit_shares)
        shares = np.eye(len(names))[0] if recruit_shares is None else recruit_shares
        self.recruit_shares = locked(matching.chances("recruit_shares", shares, names))

        rates: list[tuple[str, Any]] = []
        for kind, values in {"survival": survival, "fertility": fertility}.items():
            rates += zip([f"{kind} of {name}" for name in names], matching.amounts(kind, values, names), strict=True)
        rates += [(f"growth from {names[origin]} to {names[to]}", chance) for (to, origin), chance in moves.items()]
        if newborn_survival is not None:
            rates.append(("newborn survival", newborn_survival))
        checks.labels("The list of rates", [name for name, _ in rates], len(rates))
        self._rates = _checked_rates(dict(rates))
        self.stage_rates = self.as_arrays(self._rates)
        self._check_growth()
        self.parts = tuple(map(locked, self.assemble(self.stage_rates)))

    def _check_growth(self) -> None:
        """Refuse chances of growth that sum to more than 1, and warn of a fertility that nobody can have."""
        leaving = self.stage_rates.growth.sum(axis=0)
        worst = leaving.argmax()
        if leaving[worst] > 1 + ROUNDING:
            raise ValueError(
                f"The chances of growth from {self.stages[worst]!r} sum to {leaving[worst]:.10g}, above 1. "
                "Lower them: they are shares of that stage's survivors."
            )
        if self.timing == "postbreeding":
            unreached = ~self.stage_rates.transitions.any(axis=1)
            for index in np.flatnonzero((self.stage_rates.fertility > 0) & unreached):
                findings.warn(
                    "fertility has no effect",
                    f"The fertility of {self.stages[index]!r} has no effect: nobody is in that stage when the births "
                    "come, just before a post-breeding census. Give it to the stage that parents have reached by then.",
                )

    def as_arrays(self, rates: Mapping[str, float]) -> StageRates:
        """A value for each of the named `rates`, in their order, arranged as arrays. They are not checked."""
        values, size = locked(np.array(list(rates.values()))), len(self.stages)
        growth = np.eye(size, k=-1) if self._moves is None else np.zeros((size, size))
        for move, chance in zip(self._moves or (), values[2 * size :], strict=False):
            growth[move] = chance
        return StageRates(values[:size], values[size : 2 * size], locked(growth), rates.get("newborn survival", 1))

    def assemble(self, rates: StageRates) -> tuple[Array, Array]:
        """The survival matrix U and the fecundity matrix F that these rates give."""
        moved = rates.transitions * rates.survival
        recruits = rates.newborn_survival * rates.fertility if self.timing == "prebreeding" else rates.fertility @ moved
        return moved, np.outer(self.recruit_shares, recruits)

    @property
    def recruit(self) -> str:
        return "yearling" if self.timing == "prebreeding" else "newborn"

    @property
    def rates(self) -> dict[str, float]:
        """The vital rates by name: "survival of adult", "fertility of adult", "growth from young to adult"."""
        return dict(self._rates)

    def with_rates(self, changes: Mapping[str, float]) -> "LifeCycle":
        """The same life cycle, with new values for some of `rates`."""
        rates = _checked_rates(checks.updated(self._rates, changes, "A rate"))
        arrays, growth = self.as_arrays(rates), dict[str, dict[str, float]]()
        for to, origin in self._moves or ():
            growth.setdefault(self.stages[origin], {})[self.stages[to]] = arrays.growth[to, origin]
        return LifeCycle(
            survival=arrays.survival,
            fertility=arrays.fertility,
            timing=self.timing,
            growth=None if self._moves is None else growth,
            newborn_survival=rates.get("newborn survival"),
            recruit_shares=self.recruit_shares,
            stages=self.stages,
        )

    def values(self) -> dict[str, float]:
        return self.rates

    with_values = with_rates

    @property
    def rate_sensitivity(self) -> dict[str, float]:
        """The sensitivity ∂λ/∂x to each of `rates`. More growth comes at the expense of staying in the stage."""
        survival, fertility, _, newborn_survival = self.stage_rates
        transitions = self.stage_rates.transitions
        structure, value = self.spectrum.right, self.spectrum.left
        recruit = value @ self.recruit_shares
        if self.timing == "prebreeding":
            arrival, to_fertility = value, newborn_survival * recruit * structure
            to_newborn = [recruit * fertility @ structure]
        else:  # an individual that reaches a stage also breeds there before the census
            arrival, to_fertility = value + recruit * fertility, recruit * transitions @ (survival * structure)
            to_newborn = []
        to_growth = [(arrival[to] - arrival[at]) * survival[at] * structure[at] for to, at in self._moves or ()]
        slopes = [*(arrival @ transitions * structure), *to_fertility, *to_growth, *to_newborn]
        return dict(zip(self._rates, map(float, slopes), strict=True))

    @property
    def rate_elasticity(self) -> dict[str, float]:
        """The elasticity ∂log λ/∂log x to each of `rates`. Unlike those of the entries, these do not sum to 1."""
        return {name: slope * self._rates[name] / self.growth_rate for name, slope in self.rate_sensitivity.items()}

    def table(self, quantity: str = "matrix") -> DataFrame:
        """Any table of a `MatrixModel`; or the vital "rates", with their sensitivities and elasticities."""
        if quantity != "rates":
            return super().table(quantity)
        columns = {"value": self.rates, "sensitivity": self.rate_sensitivity, "elasticity": self.rate_elasticity}
        return frame(columns, name="rate")


def largest_rate(name: str) -> float:
    """The upper limit of the rate with this name. It is 1, since all but the fertilities are chances."""
    return np.inf if name.startswith("fertility of") else 1


def _checked_rates(rates: Mapping[str, Any]) -> dict[str, float]:
    return {name: checks.number(f"The {name}", value, 0, largest_rate(name)) for name, value in rates.items()}


def _own_names(survival: Any) -> list[str] | None:
    """The stages that `survival` is labelled with. Numbered ones go in their order, as ages must."""
    if not matching.is_labelled(survival):
        return None
    keys = list(survival.keys())
    if not isinstance(survival, Mapping) and survival.index.name is None and matching.is_numbering(keys):
        return None  # a column of a table, with its row numbers
    if any(isinstance(key, str) for key in keys):
        return keys
    return [matching.label(key) for key in sorted(keys)]


def _doubt_order(survival: Any, names: tuple[str, ...], moves: Any, recruit_shares: Any) -> None:
    """Warn where the order of the labels decides the life cycle, but looks like the alphabet's work."""
    if moves is None:
        # A dictionary was typed in its order, but groupby sorts a Series.
        doubtful = not isinstance(survival, Mapping)
    else:
        doubtful = recruit_shares is None and any(to == 0 for to, _ in moves)
    if doubtful and matching.is_alphabetical(survival.keys()):
        text = f"The stages were taken in alphabetical order, so a life starts in {names[0]!r}."
        findings.warn("alphabetical stages", f"{text} Give stages, in the order of life.", parameters=["stages"])


def _checked_timing(timing: str, newborn_survival: float | None) -> str:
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
    return timing


def _named_moves(growth: Any, stages: tuple[str, ...]) -> dict[tuple[int, int], float]:
    """The chance of each move between different stages, by (to, from). Numbers are names, not positions."""
    columns: dict[int, dict[int, float]] = {}
    if isinstance(growth, Mapping):
        for origin, targets in growth.items():
            if not isinstance(targets, Mapping):
                raise ValueError(f"growth from {origin!r} is {targets!r}. Say where to: {{from: {{to: chance}}}}.")
            columns[matching.index_of("A stage in growth", origin, stages)] = {
                matching.index_of("A stage in growth", to, stages): checks.number(f"growth to {to!r}", chance, 0, 1)
                for to, chance in targets.items()
            }
    else:
        matrix = checked_entries("growth", matching.square("growth", growth, stages), stages)
        for origin, column in enumerate(matrix.T):
            columns[origin] = {to: chance for to, chance in enumerate(column) if chance or to == origin}
    moves: dict[tuple[int, int], float] = {}
    for origin, chances in columns.items():
        total = _total_share(list(chances.values()), stages[origin]) if origin in chances else 1
        moves |= {(to, origin): chance / total for to, chance in chances.items() if to != origin}
    return moves


def _total_share(chances: list[float], stage: str) -> float:
    """What to divide a whole column of G by, which is 1 unless its entries were rounded."""
    total = sum(chances)
    fault = f"The chances of growth from {stage!r}, staying included, sum to {total:.10g}"
    if abs(total - 1) > checks.rounding_slack(np.array(chances)):
        raise ValueError(
            f"{fault}, not 1. They are shares of the survivors, so leave survival out of them. In a matrix, columns "
            'are "from".'
        )
    if abs(total - 1) <= ROUNDING:
        return 1
    findings.warn("rounded growth", f"{fault} through rounding, and were scaled to 1.")
    return total
