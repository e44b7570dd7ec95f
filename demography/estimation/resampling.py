"""The one loop behind every bootstrap. A study says how to draw itself again; this counts, fills in and reports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from demography import checks, findings
from demography.checks import Array, Seed
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.progress import progress

MOST_ENTRIES = 10**8
BATCH_SIZE = 1_000
# The name of the check, and of the warning, that an interval may be too narrow.
THIN_DATA = "individuals for an interval"


class Batch(NamedTuple):
    """The parts of some resampled models, each with shape (resamples, states, states)."""

    survival: Array
    fecundity: Array


class Jackknife(NamedTuple):
    """The standard error of log λ, from leaving out each of some `parts` of a study in turn."""

    standard_error: float
    parts: int

    def margin(self, level: float = 0.95) -> float:
        """Half the width of Student's interval."""
        from scipy.special import stdtrit

        return float(stdtrit(self.parts - 1, (1 + level) / 2)) * self.standard_error


Draw: TypeAlias = Callable[[int, np.random.Generator], Iterator[Batch | Undefined]]


class Resampled(ABC):
    """A `Fitted` whose sampling error comes from drawing its records again, with replacement."""

    @property
    @abstractmethod
    def model(self) -> MatrixModel:
        """The estimate from the records themselves."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        """Yield `count` resamples, a batch at a time. In place of one that has no model, yield the reason why."""

    @property
    def covers(self) -> str:
        """What the resamples cover, as the end of a sentence."""
        return "sampling error in the individuals only"

    @property
    def among_years(self) -> Jackknife | None:
        """The error from the choice of years, if those are resampled too."""
        return None

    def thin_spots(self) -> list[str]:
        """Where the records are too few for resampling to show their error."""
        return []

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, Array]:
        """Survival and fecundity of `count` bootstrap samples, each with shape (count, states, states).

        A sample that gives no model, as by missing a stage, is drawn again, with a warning.
        """
        size = len(self.model.stages)
        count = checks.whole_number("The number of resamples", count, 1, MOST_ENTRIES // size**2)
        parts, filled = np.empty((2, count, size, size)), 0
        for survival, fecundity in batches(self.draw, count, checks.generator(rng), redraw=True):
            rows = slice(filled, filled + len(survival))
            parts[0, rows], parts[1, rows], filled = survival, fecundity, rows.stop
        return parts[0], parts[1]


def batches(
    draw: Draw, count: int, rng: np.random.Generator, *, redraw: bool = False, faults: list[str] | None = None
) -> Generator[Batch, None, None]:
    """Yield those of `count` resamples that give a model; with `redraw`, as many more as make up the count.

    If some give none, that is added to `faults`, or else is a warning.
    """
    wanted, failures = count, list[Undefined]()
    with progress(count, "Resamples") as bar:
        # Past a quarter, those that remain are no longer typical. A handful of draws cannot show that.
        while wanted and len(failures) <= max(count, 100) / 4:
            earlier = len(failures)
            for batch in draw(wanted, rng):
                if isinstance(batch, Undefined):
                    failures.append(batch.with_traceback(None))
                else:
                    bar.update(len(batch.survival))
                    yield batch
            tried, wanted = count + earlier, len(failures) - earlier if redraw else 0
    if failures:
        message = f"{len(failures)} of {tried} resamples could not be fitted. In the last: {failures[-1]}"
        if len(failures) > max(count, 100) / 4:
            raise Undefined(f"The data are too thin for an interval: {message}")
        report = partial(findings.warn, THIN_DATA) if faults is None else faults.append
        report(f"The interval may be too narrow: {message}")


def in_batches(survival: Array, fecundity: Array, size: int = BATCH_SIZE) -> Iterator[Batch]:
    """Divide resamples into batches that are small enough to show progress."""
    for start in range(0, len(survival), size):
        yield Batch(survival[start : start + size], fecundity[start : start + size])
