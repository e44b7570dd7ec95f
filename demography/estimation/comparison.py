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
    """Each group's `results`, by their names in results.json. `notes` say what was left out, and why."""

    results: dict[str, dict[str, Any]]
    checks: tuple[Check, ...]
    notes: tuple[str, ...]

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

    def plot(self, *, covariate: str = "", ax: Any = None) -> Any:
        """Each group's λ, with its interval and its λs where there are any; or along the `covariate` of that name."""
        from demography.display.fits import plot_groups, plot_groups_along

        return plot_groups_along(self.results, covariate, ax=ax) if covariate else plot_groups(self.table(), ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ of each group", dict(self.growth_rates)


def compare(
    groups: Mapping[str, Population], questions: Mapping[str, Callable[[Population], dict[str, Any]]]
) -> Comparison:
    """Each question takes a group, and gives results by name, with any checks under "checks"; or raises `Undefined`."""
    results: dict[str, dict[str, Any]] = {name: {} for name in groups}
    checks: dict[str, list[Check]] = {name: [] for name in groups}
    left_out: dict[str, dict[str, list[str]]] = {}  # by reason and group
    for name, group in groups.items():
        for topic, question in questions.items():
            try:
                results[name] |= question(group)
            except Undefined as reason:
                left_out.setdefault(str(reason), {}).setdefault(name, []).append(topic)
            checks[name] += results[name].pop("checks", ())
    notes = []
    for why, by_group in left_out.items():
        topics = dict.fromkeys(topic for own in by_group.values() for topic in own)
        where = "every group" if len(by_group) == len(groups) else ", ".join(by_group)
        notes.append(f"Left out {', '.join(topics)} for {where}. {why}")
    return Comparison(results, merged(checks), tuple(notes))
