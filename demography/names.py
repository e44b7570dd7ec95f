"""Names as users write them: comparing them, putting them in order, and listing them in a message."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from demography.checks import Array


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """The text without the differences that people do not mean: case, stray spaces and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def natural_order(name: str) -> list[int | str]:
    """A sort key that puts year2 before year10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def are_numbered(names: Iterable[str]) -> bool:
    """Whether the names are one pattern with a number in it, as 1, 2, 3+ or age0, age1."""
    parts = [natural_order(name) for name in names]
    return all(len(part) > 1 for part in parts) and len({part[0] for part in parts}) == 1


def numbered(*labels: Iterable[object]) -> Array:
    """One number for each distinct combination of labels, counting from 0 in the order in which they first come."""
    numbers: dict[tuple[object, ...], int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) for each in zip(*labels, strict=True)], dtype=int)


def as_names(given: Any) -> tuple[str, ...]:
    """The names in an argument that may hold one or several. Years may come as numbers."""
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(str(name) for name in names if name not in ("", None))


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int = 8, *, quoted: bool = True) -> str:
    """The first few items, for a message."""
    items = list(items)
    shown = ", ".join(repr(item[:60]) if quoted else item for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def in_formula(heading: str) -> str:
    """A heading as `compute` takes it, for a message that offers a formula."""
    return heading if re.fullmatch(r"[A-Za-z]\w*", heading) and heading != "pi" else f"`{heading}`"
