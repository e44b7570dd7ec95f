"""Sites, treatments or species, each a population of its own."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from demography import checks
from demography.findings import Check

Population = TypeVar("Population")


def chosen(groups: Mapping[str, Population], name: str) -> Population:
    """The group of that name, whatever its case."""
    if not groups:
        raise ValueError(f"group is {name!r}, but the data are of one population. Leave it empty, or set group_column.")
    known = {each.casefold(): each for each in groups}
    if str(name).strip().casefold() not in known:
        raise ValueError(f"group is {name!r}, which is not in the data. {checks.suggest(str(name), groups)}")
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
        message = f"Passed in all {len(results)} groups."
        if failed:
            others = f" It also fails in {', '.join(failed[1:])}." if failed[1:] else ""
            message = f"In {failed[0]}: {results[failed[0]].message}{others}"
        found.append(Check(name, not failed, message))
    return tuple(found)
