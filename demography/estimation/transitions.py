"""The one table behind matrices and IPMs alike: what became of each individual between one census and the next."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any

import numpy as np

from demography.checks import Array
from demography.names import numbered
from demography.results import DataFrame, Result, frame

DORMANT = -np.inf  # as a size; among stages, dormancy is one more stage
SIZE_CLASSES = 5
FEWEST_UNFOLLOWED = 5  # a year or a plot with fewer individuals may well have lost them all
LONGEST_HISTORY = 5


class Outcome(IntEnum):
    """What became of an individual in an interval; `MEANINGS` has each in words. The last three are of newcomers."""

    SURVIVED, UNMEASURED, MISSED, DIED, VANISHED, LOST, UNFOLLOWED, RECRUIT, JOINED, RETURNED = range(10)


MEANINGS = {
    Outcome.SURVIVED: "survived",
    Outcome.UNMEASURED: "alive, but not measured",
    Outcome.MISSED: "missed, but seen later",
    Outcome.DIED: "marked dead",
    Outcome.VANISHED: "not seen again: dead",
    Outcome.LOST: "fate unknown",
    Outcome.UNFOLLOWED: "no next census: no fate",
    Outcome.RECRUIT: "recruit",
    Outcome.JOINED: "newcomer, but not a recruit",
    Outcome.RETURNED: "back after a gap",
}


@dataclass(frozen=True, repr=False, eq=False)
class Transitions(Result):
    """One entry for each individual and interval. A state is a size, or a position in `stages`; NaN if unknown.

    `survived` is 1, 0 or NaN; or, for one that may only have been missed, the chance that it lived. A parent's
    `weight` is a recruit's chance of being seen over its own. `record` is its place in the table as read.
    """

    record: Array
    place: Array
    individual: Array
    group: Array
    year: Array
    state: Array
    next_state: Array
    outcome: Array
    survived: Array
    weight: Array
    count: Array
    # What `missed.py` needs, to estimate detection again in a resample.
    start: Array  # the number of the first census
    end: Array  # and of the second
    is_first: Array  # the individual had not been seen before the start
    could_be_seen_before: Array  # its plot was visited one interval before the start
    seen_later: Array  # after the end
    is_last: Array  # its plot was not visited after the end
    young_missed: Array  # recruits and the first census are taken to be missed as often as the rest
    stages: tuple[str, ...] | None

    def __len__(self) -> int:
        return len(self.outcome)

    def take(self, rows: Array) -> "Transitions":
        """The transitions that `rows` marks or lists."""
        arrays: dict[str, Any] = {each.name: getattr(self, each.name)[rows] for each in fields(self)[:-1]}
        return replace(self, **arrays)

    def having(self, *outcomes: Outcome) -> Array:
        """Mark the transitions with any of these outcomes."""
        return np.isin(self.outcome, outcomes)

    def individual_numbers(self) -> Array:
        """A number for each transition's individual. Where they have no names, each is another."""
        return numbered(np.where(self.individual == "", np.arange(len(self)), self.individual))

    @property
    def starts(self) -> Array:
        """Marks for those that were there at the first census, as opposed to newcomers."""
        return self.outcome < Outcome.RECRUIT

    @property
    def classes(self) -> Array:
        """A number for each kind of individual at the first census: its stage, or its fifth of the sizes."""
        return self.classes_of(self.state)

    def classes_of(self, states: Array) -> Array:
        """The class of each of these states. It is 0 for one that is unknown, or has no size."""
        if self.stages is not None:
            return np.nan_to_num(states, nan=-1).astype(int) + 1
        sized = np.isfinite(self.state)
        edges = np.quantile(self.state[sized] if sized.any() else 0, np.arange(1, SIZE_CLASSES) / SIZE_CLASSES)
        return np.where(np.isfinite(states), np.searchsorted(edges, states) + 1, 0)

    def _shown(self, states: Array) -> list[Any]:
        if self.stages is not None:
            return [None if np.isnan(state) else self.stages[int(state)] for state in states.tolist()]
        return ["dormant" if state == DORMANT else None if np.isnan(state) else state for state in states.tolist()]

    def table(self) -> DataFrame:
        """Every transition, with the row that it came from. The year is that of the first census."""
        kind = "size" if self.stages is None else "stage"
        columns: dict[str, Any] = {"row": self.place}
        columns |= {name: labels for name in ("group", "individual", "year") if any(labels := getattr(self, name))}
        columns |= {kind: self._shown(self.state), f"next {kind}": self._shown(self.next_state)}
        columns |= {"outcome": [MEANINGS[outcome] for outcome in self.outcome.tolist()], "survived": self.survived}
        columns |= {name: values for name in ("count", "weight") if ((values := getattr(self, name)) != 1).any()}
        return frame(columns)

    def histories(self) -> DataFrame:
        """A few individuals in words: for each kind of outcome, and for dormancy, the first that had it."""
        kinds = [self.outcome == outcome for outcome in Outcome] + [self.next_state == DORMANT]
        stories: dict[str, str] = {}
        for first in (int(kind.argmax()) for kind in kinds if kind.any()):
            name = self.individual[first]
            own = np.flatnonzero(self.individual == name) if name else np.array([first])
            begin = max(min((own < first).sum() - 1, len(own) - LONGEST_HISTORY), 0)
            shown = own[begin : begin + LONGEST_HISTORY]
            steps = self.take(shown)._steps()
            if begin:
                steps.insert(0, "…")
            if shown[-1] != own[-1]:
                steps.append("…")
            stories.setdefault(name or f"row {self.place[first]}", "; ".join(steps))
        return frame({"history": list(stories.values())}, list(stories), "individual")

    def _steps(self) -> list[str]:
        steps = []
        for year, outcome, *states in zip(
            self.year, self.outcome, self._shown(self.state), self._shown(self.next_state), strict=True
        ):
            ends = [f"{state:.4g}" if isinstance(state, float) else state or MEANINGS[outcome] for state in states]
            steps.append(f"{year}: {' → '.join(ends)}".removeprefix(": "))
        return steps

    def summary(self) -> tuple[str, dict[str, object]]:
        totals = np.bincount(self.outcome, self.count, len(Outcome)).astype(int).tolist()
        return "Transitions", {MEANINGS[outcome]: totals[outcome] for outcome in Outcome if totals[outcome]}


@dataclass(frozen=True, repr=False, eq=False)
class Accounts(Result):
    """What became of every record: how many had each of the `uses`, and where. `dropped` says where and why."""

    uses: dict[str, tuple[int, str]]
    dropped: list[tuple[str, str]]
    description: str

    def table(self) -> DataFrame:
        return frame(list(self.uses.values()), list(self.uses), "read as", columns=["number", "first rows"])

    def summary(self) -> tuple[str, dict[str, object]]:
        return self.description, {use: number for use, (number, _) in self.uses.items()}
