"""Sites, treatments or species, each a population of its own."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from demography import checks
from demography.findings import Check, Refusal

Population = TypeVar("Population")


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
            message = f"In {failed[0]}: {first.message}{others}"
            found.append(Check(name, False, message, place=first.place, parameters=first.parameters))
        else:
            found.append(Check(name, True, f"Passed in all {len(results)} groups."))
    return tuple(found)
