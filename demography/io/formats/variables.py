"""The variables of R or MATLAB as the sheets of a workbook: their titles, and which of them `sheets` picks."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar

from demography.io.formats.sheet import chosen_sheets
from demography.names import key

# A variable, and the elements inside it that lead to a matrix: ("matrices", "fen", "1985").
Names: TypeAlias = tuple[str, ...]
Item = TypeVar("Item")


def title(names: Names) -> str:
    return " ".join(filter(None, names))


def chosen_variables(file: str, found: Sequence[tuple[Names, Item]], wanted: Sequence[str]) -> list[tuple[str, Item]]:
    """Those that are `wanted`, or else all, each with its title. The name of a list stands for all that is in it."""
    if wanted and any(title(names) for names, _ in found):
        members: dict[str, list[int]] = {}
        spellings: dict[str, str] = {}
        for index, (names, _) in enumerate(found):
            # With or without the name of the variable itself.
            paths = [title(names[start:end]) for start in (0, 1) for end in range(1, len(names) + 1)]
            for path in filter(None, paths):
                members.setdefault(spellings.setdefault(key(path), path), []).append(index)
        groups = chosen_sheets(file, members, [name.replace("$", " ") for name in wanted])
        found = [found[index] for index in dict.fromkeys(index for group in groups for index in group)]
    # The name of the only list tells nothing apart.
    is_one_list = len({names[0] for names, _ in found}) == 1 and all(len(names) > 1 for names, _ in found)
    return [(title(names[1:] if is_one_list else names), item) for names, item in found]
