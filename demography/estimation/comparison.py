"""The same questions, put to each of several populations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from demography.checks import Undefined
from demography.estimation.groups import Population, merged
from demography.results import Check, Result, frame

if TYPE_CHECKING:
    import pandas as pd

MOST_GROUPS_IN_WORDS = 6
_HEADINGS = {
    "records": "records",
    "matrices": "matrices",
    "growth_rate": "λ",
    "growth_rate_lower": "95% lower",
    "growth_rate_upper": "95% upper",
    "stochastic_growth_rate": "λs",
    "kernel_selection_rate": "λs",
    "net_reproductive_rate": "R0",
    "longevity_mean": "lifespan",
    "initial_total": "start",
    "extinction_probability": "risk",
    "extinction_probability_error": "its simulation error",
}


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """Each group's `results`, by their names in results.json. `left_out` has the groups that each reason applies to."""

    results: dict[str, dict[str, Any]]
    checks: tuple[Check, ...]
    left_out: dict[str, list[str]]

    def table(self) -> "pd.DataFrame":
        """The main results, with a row for each group."""
        columns = {
            heading: [own.get(name) for own in self.results.values()]
            for name, heading in _HEADINGS.items()
            if any(name in own for own in self.results.values())
        }
        return frame(columns, list(self.results), "group")

    @property
    def growth_rates(self) -> dict[str, float]:
        return {name: own["growth_rate"] for name, own in self.results.items() if "growth_rate" in own}

    @property
    def in_words(self) -> str:
        rates = self.growth_rates
        if len(rates) <= MOST_GROUPS_IN_WORDS:
            return "λ is " + (", ".join(f"{rate:.3f} in {name}" for name, rate in rates.items()) or "not known")
        lowest, highest = min(rates, key=rates.__getitem__), max(rates, key=rates.__getitem__)
        return f"λ ranges from {rates[lowest]:.3f} in {lowest} to {rates[highest]:.3f} in {highest}"

    def plot(self, *, ax: Any = None) -> Any:
        """Each group's λ, with its interval and its λs where there are any."""
        from demography.display.fits import plot_groups

        return plot_groups(self.table(), ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ of each group", dict(self.growth_rates)


def compare(groups: Mapping[str, Population], *questions: Callable[[Population], dict[str, Any]]) -> Comparison:
    """Each question takes a group, and gives results by name, with any checks under "checks"; or raises `Undefined`."""
    results: dict[str, dict[str, Any]] = {name: {} for name in groups}
    checks: dict[str, list[Check]] = {name: [] for name in groups}
    left_out: dict[str, list[str]] = {}
    for name, group in groups.items():
        for question in questions:
            try:
                results[name] |= question(group)
            except Undefined as reason:
                left_out.setdefault(str(reason), []).append(name)
            checks[name] += results[name].pop("checks", ())
    return Comparison(results, merged(checks), {why: list(dict.fromkeys(names)) for why, names in left_out.items()})
