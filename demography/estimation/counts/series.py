"""Counts of one population, in the order of their years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.findings import Check, Notes
from demography.results import DataFrame, Result, draw, frame

FEWEST_COUNTS = 5
MOST_COUNTS = 500


@dataclass(frozen=True, repr=False, eq=False)
class Counts(Result):
    """A series of `counts` above 0, in rising `years`. `cv` is each one's standard error as a share of it, if known.

    `zero_years` were left out for a count of 0. `notes` and `warnings` say what was skipped or assumed, and
    `checks` has the reader's doubts that could change the answer.
    """

    years: Array
    counts: Array
    cv: Array | None = None
    zero_years: tuple[float, ...] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    checks: Sequence[Check] = ()
    reader_notes: Notes = field(default_factory=Notes)  # the whole of what `notes` and `warnings` have in words

    @property
    def changes(self) -> Array:
        """The log growth ln(N'/N) from each count to the next."""
        return np.log(self.counts[1:] / self.counts[:-1])

    @property
    def intervals(self) -> Array:
        """The years from each count to the next."""
        return np.diff(self.years)

    @property
    def span(self) -> float:
        return float(self.years[-1] - self.years[0])

    @property
    def ends_in_zero(self) -> bool:
        """Whether a count of 0 was left out after the last count that is used."""
        return any(year > self.years[-1] for year in self.zero_years)

    @property
    def default_threshold(self) -> float:
        """A tenth of the last count, rounded up if the counts are whole numbers."""
        tenth = float(self.counts[-1]) / 10
        return tenth if (self.counts % 1).any() else float(math.ceil(tenth))

    def latest(self, number: int) -> "Counts":
        """The last `number` counts."""
        kept = slice(-checks.whole_number("number", number, FEWEST_COUNTS, len(self.counts)), None)
        cv = None if self.cv is None else self.cv[kept]
        return replace(self, years=self.years[kept], counts=self.counts[kept], cv=cv)

    def with_cv(self, cv: float) -> "Counts":
        """The same counts, each with a standard error of `cv` times itself."""
        return replace(self, cv=np.full(len(self.counts), checks.number("observation_cv", cv, 0, 2, strict=True)))

    def table(self) -> DataFrame:
        """Each count, and the yearly factor by which it had grown since the one before."""
        columns = {"count": self.counts, "yearly growth": np.r_[np.nan, np.exp(self.changes / self.intervals)]}
        if self.cv is not None:
            columns["standard error"] = self.cv * self.counts
        return frame(columns, self.years if (self.years % 1).any() else self.years.astype(int), "year")

    def plot(self, *, ax: Any = None) -> Any:
        """The counts by year. The line is dotted across missed years."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        ends = {f"in {self.years[end]:g}": f"{self.counts[end]:,.10g}" for end in (0, -1)}
        return f"{len(self.counts)} counts", {**ends}
