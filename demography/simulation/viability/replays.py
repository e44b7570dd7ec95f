"""The results that a `Forecast` finds by replaying its replicates with something changed.

A run's outcome is an array called `lost`, which has 1 for each replicate that fell below the threshold and 0 for each
other. Its mean is the risk, and the difference of two such arrays gives the paired error of a change in risk.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Array
from demography.findings import Check
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.viability.engine import repair_shares
from demography.viability.risk import Projection
from demography.viability.risk_sensitivity import paired_error

# The paper's own barnacle needs a repair in an eighth of its years, and those hardly move its mean matrix.
MOST_REPAIRED = 0.2


def repair_check(runs: Projection, name: str = "repaired draws") -> Check:
    """Check that few drawn rates were impossible. A repair cuts off one tail of a rate, so many shift its mean."""
    shares = repair_shares(runs.repairs, runs.replicates, runs.years)
    found = [f"{kind}: {share:.1%}" if share >= 0.001 else f"{kind}: under 0.1%" for kind, share in shares.items()]
    message = "No impossible rate was drawn."
    if found:
        message = f"Impossible rates were drawn and repaired. Of all {'; '.join(found)}."
    passed = all(share <= MOST_REPAIRED for share in shares.values())
    if not passed:
        message += (
            f" Above {MOST_REPAIRED:.0%}, the simulated rates no longer have the means and variances that were given. "
            "Narrow the ranges; or, with yearly matrices, set variation to 'matrices'."
        )
    return Check(name, passed, message, parameters=["variation"])


@dataclass(frozen=True, repr=False)
class RiskSources(Result):
    """The outcomes with all sources of chance, with each `alone` and `without` each, and the risk with `none`."""

    lost: Array
    alone: Mapping[str, Array]
    without: Mapping[str, Array]
    none: float

    @property
    def added(self) -> dict[str, float]:
        """What each source adds to the risk from all the others. These need not sum to the risk."""
        return {source: float((self.lost - lost).mean()) for source, lost in self.without.items()}

    def table(self) -> DataFrame:
        """A row for each source. The errors are the simulation's standard errors."""
        rows = []
        for source, added in self.added.items():
            alone, without = self.alone[source], self.without[source]
            rows.append([alone.mean(), paired_error(alone), without.mean(), added, paired_error(self.lost - without)])
        columns = ["risk alone", "its error", "risk without it", "what it adds", "error of that"]
        return frame(rows, list(self.added), "source of chance", columns=columns)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"What each source of chance adds to a risk of {self.lost.mean():.4f}", dict(self.added)


@dataclass(frozen=True, repr=False)
class RankedOptions(Result):
    """The `runs` of several scenarios on the same random numbers. One of them is the `present`."""

    runs: Mapping[str, Projection]
    threshold: float
    present: str

    @cached_property
    def lost(self) -> dict[str, Array]:
        """The outcome of each option, the safest first. Equal risks are ranked by the median final size."""
        lost = {name: runs.passed(self.threshold) for name, runs in self.runs.items()}
        order = sorted(lost, key=lambda name: (lost[name].mean(), -np.median(self.runs[name].final_sizes)))
        return {name: lost[name] for name in order}

    def difference(self, first: str, second: str) -> tuple[float, float]:
        """The risk of the first less that of the second, and its standard error."""
        pairs = self.lost[first] - self.lost[second]
        return float(pairs.mean()), paired_error(pairs)

    @property
    def best(self) -> str | None:
        """The safest option, if its gain is over three standard errors: the best of several is flattered by luck."""
        first = next(iter(self.lost))
        change, error = self.difference(first, self.present)
        return first if change < -3 * error else None

    @property
    def checks(self) -> tuple[Check, ...]:
        """A failed check for each option that needs too many repairs, unless the present scenario does too."""
        present = repair_check(self.runs[self.present])
        found = [repair_check(runs, f"repaired draws under {name!r}") for name, runs in self.runs.items()]
        return tuple(check for check in found if present.passed and not check.passed)

    @property
    def rivals(self) -> list[str]:
        """The options that the simulation cannot tell from the safest."""
        first, *others = self.lost
        return [name for name in others if np.divide(*self.difference(name, first)) <= 2]

    def table(self) -> DataFrame:
        """A row for each option, the safest first. The errors are the simulation's standard errors."""
        names, rows = list(self.lost), []
        for name in names:
            change, error = self.difference(name, self.present) if name != self.present else (math.nan, math.nan)
            gap, gap_error = self.difference(name, names[0]) if name != names[0] else (math.nan, math.nan)
            median = np.median(self.runs[name].final_sizes)
            rows.append([self.lost[name].mean(), change, error, gap, gap_error, median])
        columns = ["risk", "change", "error of change", "behind the safest", "error of that", "median final size"]
        return frame(rows, names, "option", columns=columns)

    def plot(self, *, ax: Any = None) -> Any:
        """Each option's risk by year, the highest first in the legend."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "The risk under each option", {name: float(lost.mean()) for name, lost in self.lost.items()}


@dataclass(frozen=True, repr=False)
class SmallestStart(Result):
    """The smallest `total` whose risk is at most `level`, if there is one; and the risk of each start `tried`."""

    level: float
    total: int | None
    tried: Mapping[int, float]
    replicates: int

    @property
    def interval(self) -> tuple[float, float]:
        """The starts whose risk is within the simulation's 95% error of the level, by interpolation. The upper limit
        is infinite if none that was tried is clearly safe."""
        totals = sorted(self.tried)
        risks = np.minimum.accumulate([self.tried[total] for total in totals])
        margin = 1.96 * math.sqrt(self.level * (1 - self.level) / self.replicates)
        low, high = np.interp([-self.level - margin, margin - self.level], -risks, np.log(totals), right=np.inf)
        return float(np.floor(np.exp(low).round(6))), float(max(np.ceil(np.exp(high).round(6)), self.total or 0))

    @property
    def in_words(self) -> str:
        low, high = self.interval
        return f"{low:,.0f} or more" if math.isinf(high) else f"{low:,.0f} to {high:,.0f}"

    def table(self) -> DataFrame:
        return frame({"risk": dict(sorted(self.tried.items()))}, name="start")

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"The smallest start with a risk of at most {self.level:g}", {"individuals": self.total or "none found"}
