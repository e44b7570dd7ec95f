"""What a population does before it settles into its stable structure (Stott, Townley & Hodgson 2011, Ecology Letters
14: 959).

Every index is a size relative to that of a stable population with the same number at the start. From one individual in
state j it is the sum of column j of (A/λ)^t, which tends to the reproductive value v[j]. A mixed start is a weighted
mean of these, so the single states bound every start.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from demography import checks, findings
from demography.analysis.life_course import starting_shares
from demography.checks import Array, Immutable, locked
from demography.findings import Undefined
from demography.models.matrix import MatrixModel, one_model
from demography.results import DataFrame, Result, draw, frame

MOST_STEPS = 20_000


def transients(model: MatrixModel, initial: Any = None) -> "Transients":
    """How far above or below its long-run path a population can go; and how far it does from `initial`, if given.

    >>> import demography as dm
    >>> booms = dm.transients(dm.MatrixModel([[0, 1], [0.5, 0.5]]), initial=[1, 3])
    >>> booms.reactivity_bounds, booms.reactivity
    ((0.5, 1.5), 1.25)
    """
    one_model(model).spectrum.refuse_zero_root()
    return Transients(model, None if initial is None else starting_shares(model, initial, "initial"))


@dataclass(repr=False, eq=False)
class Transients(Immutable, Result):
    """The size of a population relative to a stable one: from the start that was given, and over all starts."""

    model: MatrixModel
    shares: Array | None

    def _with_start(self, by_state: Array) -> Array:
        """A value for each state, then that for the start if there is one."""
        return by_state if self.shares is None else np.append(by_state, by_state @ self.shares)

    def _steps(self) -> Iterator[Array]:
        """The relative sizes from each state at step 0, 1, 2, and so on without end."""
        sizes = np.ones(len(self.model.stages))
        while True:
            yield self._with_start(sizes)
            sizes = sizes @ self.model.matrix / self.model.growth_rate

    @cached_property
    def _first(self) -> Array:
        return locked(self._with_start(self.model.matrix.sum(axis=0) / self.model.growth_rate))

    @cached_property
    def _last(self) -> Array:
        if self.model.cycle_note:
            text = f"{self.model.cycle_note} Read its inertia as an average over the cycle."
            findings.warn("population cycles", text)
        return locked(self._with_start(self.model.reproductive_value))

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        """The lowest and the highest relative size at any time, step 0 included, from each state."""
        cycle: deque[Array] = deque(maxlen=self.model.period)
        lowest = highest = np.ones(len(self._first))
        for sizes in islice(self._steps(), MOST_STEPS):
            lowest, highest = np.minimum(lowest, sizes), np.maximum(highest, sizes)
            if len(cycle) == cycle.maxlen and np.abs(sizes - cycle[0]).max() < 1e-11 * sizes.max():
                return lowest, highest
            cycle.append(sizes)
        raise Undefined(f"The population has not settled after {MOST_STEPS:,} steps, so its extremes are not known.")

    def _own(self, values: Array) -> float:
        if self.shares is None:
            raise ValueError("No start was given. Use transients(model, initial), or ask for the bounds.")
        return float(values[-1])

    @property
    def reactivity_bounds(self) -> tuple[float, float]:
        """The lowest and highest relative size after one step, over all starts."""
        return float(self._first.min()), float(self._first.max())

    @property
    def inertia_bounds(self) -> tuple[float, float]:
        """The lowest and highest relative size in the long run, over all starts."""
        return float(self._last.min()), float(self._last.max())

    @property
    def greatest_amplification(self) -> float:
        """The highest relative size at any time, over all starts."""
        return float(self._extremes[1].max())

    @property
    def greatest_attenuation(self) -> float:
        """The lowest relative size at any time, over all starts."""
        return float(self._extremes[0].min())

    @property
    def reactivity(self) -> float:
        """The relative size after one step, from the given start."""
        return self._own(self._first)

    @property
    def inertia(self) -> float:
        """The relative size in the long run, from the given start."""
        return self._own(self._last)

    @property
    def amplification(self) -> float:
        """The highest relative size at any time, from the given start."""
        return self._own(self._extremes[1])

    @property
    def attenuation(self) -> float:
        """The lowest relative size at any time, from the given start."""
        return self._own(self._extremes[0])

    def table(self) -> DataFrame:
        """The four indices for a population that starts wholly in each state."""
        columns = {"reactivity": self._first, "inertia": self._last}
        columns |= {"amplification": self._extremes[1], "attenuation": self._extremes[0]}
        states = self.model.states
        return frame({name: values[: len(states.labels)] for name, values in columns.items()}, states.index())

    def by_step(self, steps: int = 20) -> DataFrame:
        """The bounds on the relative size at each step, and the path from the start."""
        sizes = np.array(list(islice(self._steps(), checks.whole_number("steps", steps, 1, MOST_STEPS) + 1)))
        own = {} if self.shares is None else {"from the start": sizes[:, -1]}
        return frame({"highest": sizes.max(axis=1), "lowest": sizes.min(axis=1), **own}, name="step")

    def plot(self, steps: int = 20, *, ax: Any = None) -> Any:
        """Draw the bounds on the relative size at each step, and the path from the start."""
        return draw(self, steps, ax=ax)

    def as_shown(self) -> tuple[list[str], list[list[object]], str]:
        header = ["", "lowest", "highest"] + ([] if self.shares is None else ["from the start"])
        rows = [
            [name, values.min(), values.max(), *values[len(self.model.stages) :]]
            for name, values in {"after one step": self._first, "in the long run": self._last}.items()
        ]
        return header, rows, "Transients: size relative to a stable population"
