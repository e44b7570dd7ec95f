"""Sites, treatments or species, each a population of its own, and the same questions put to each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from demography import checks
from demography.findings import Check, Refusal, Undefined
from demography.results import DataFrame, Result, draw, frame

Population = TypeVar("Population")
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
    "extinction_threshold": "threshold",
    "extinction_probability": "risk",
    "extinction_probability_error": "its simulation error",
}


def chosen(groups: Mapping[str, Population], name: str) -> Population:
    """The group of that name, whatever its case."""
    if not groups:
        text = f"group is {name!r}, but the data are of one population. Leave it empty, or set group_column."
        raise Refusal("no groups", text, parameters=["group", "group_column"])
    known = {each.casefold(): each for each in groups}
    if str(name).strip().casefold() not in known:
        text = f"group is {name!r}, which is not in the data. {checks.suggest(str(name), groups)}"
        raise Refusal("unknown name", text, parameters=["group"])
    return groups[known[str(name).strip().casefold()]]


def merged(by_group: Mapping[str, Iterable[Check]]) -> tuple[Check, ...]:
    """One check of each kind, which fails if it does in any group, and gives the first such group's message."""
    kinds: dict[str, dict[str, Check]] = {}
    for group, own in by_group.items():
        for check in own:
            kinds.setdefault(check.name, {})[group] = check
    found = []
    for name, results in kinds.items():
        failed = [group for group, check in results.items() if not check.passed]
        if failed:
            first, others = results[failed[0]], f" It also fails in {', '.join(failed[1:])}." if failed[1:] else ""
            found.append(first.reworded(f"In {failed[0]}: {first.message}{others}"))
        else:
            found.append(Check(name, True, f"Passed in all {len(results)} groups."))
    return tuple(found)


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    """Each group's `results`, by their names in results.json. `notes` say what was left out, and why."""

    results: dict[str, dict[str, Any]]
    checks: tuple[Check, ...]
    notes: tuple[str, ...]

    def table(self) -> DataFrame:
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

    @property
    def _effects(self) -> dict[str, dict[str, Any]]:
        """The `LTRE.overview` of each group that differs from the reference."""
        effects = {name: own["ltre"] for name, own in self.results.items() if "ltre" in own}
        return {
            name: own for name, own in effects.items() if any(own["by_rate"].values()) or own.get("largest_entries")
        }

    def causes(self) -> DataFrame:
        """Each group's difference in λ from the reference, and what contributes to it."""
        rows = []
        for effect in self._effects.values():
            rows.append({"difference in λ": effect["total"], **effect["by_rate"]})
            if entries := effect.get("largest_entries"):
                rows[-1]["largest entries"] = ", ".join(f"{move} {value:+.3f}" for move, value in entries.items())
        return frame(rows, list(self._effects), "group")

    def causes_in_words(self, reference: str) -> str:
        """A sentence on why λ differs from that of the `reference`, in the group that differs most."""
        name, effect = max(self._effects.items(), key=lambda pair: abs(pair[1]["total"]))
        parts = effect["by_rate"] or effect["largest_entries"]
        first, *rest = sorted(parts, key=lambda part: -abs(parts[part]))
        following = f", and then {rest[0]} ({parts[rest[0]]:+.3f})" if rest else ""
        widest = ", the widest gap" if len(self._effects) > 1 else ""
        return (
            f"λ of {name} differs from that of {reference} by {effect['total']:+.3f}{widest}. The largest "
            f"contribution is from {first} ({parts[first]:+.3f}){following}."
        )

    def plot(self, *, covariate: str = "", ax: Any = None) -> Any:
        """Each group's λ, with its interval and its λs where there are any; or along the `covariate` of that name."""
        return draw(self, covariate, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ of each group", dict(self.growth_rates)


def compare(
    groups: Mapping[str, Population], questions: Mapping[str, Callable[[Population], dict[str, Any]]]
) -> Comparison:
    """Put each question to each group.

    A question takes a group, and gives results by name, with any checks under "checks"; or it raises `Undefined`.
    """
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
