"""The price of a doubt: the answer that the data would give if they were read as a failed check suggests."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from demography.findings import Check
from demography.names import key

MOST_GROUPS = 4  # whose answers a check gives


def with_declared(values: Mapping[str, Any], otherwise: Mapping[str, Any]) -> dict[str, Any]:
    """The user's `values` of some parameters, with a check's remedy declared too."""
    changed = dict(values)
    for name, value in otherwise.items():
        changed[name] = [*values.get(name, []), *value] if isinstance(value, list) else value
    return changed


def priced(check: Check, read: Callable[..., Any], answer: Callable[[Any], str], group: str) -> Check:
    """A failed check with the `answer` for what `read` makes of its remedy. The `group` of the report comes first."""
    if check.passed or not check.otherwise:
        return check
    try:
        with warnings.catch_warnings(action="ignore"):  # they would be taken for warnings about the user's own reading
            whole = read(**check.otherwise)
            groups = getattr(whole, "groups", {})
            names = sorted(groups, key=lambda name: key(name) != key(group))[:MOST_GROUPS]
            answers = "; ".join(f"{answer(groups[name])} in {name}" for name in names) or answer(whole)
    except ValueError:  # the other reading needs more declarations, which its own run will name
        return check
    lines = (f"{name}: {', '.join(own) if isinstance(own, list) else own}" for name, own in check.otherwise.items())
    return check.reworded(f"{check.message} With “{'” and “'.join(lines)}”, {answers}.")
