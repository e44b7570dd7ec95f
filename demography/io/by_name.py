"""Parameters that give a number for each stage or year: in their order, or by name, as `adult = 0.1`."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.io.formats.sheet import Unreadable
from demography.io.guess.vocabulary import stage_key
from demography.names import as_names, listed


def place_of(parameter: str, name: str, names: Sequence[str]) -> int:
    """The position of a stage or a year, whatever its case and spacing."""
    keys = list(map(stage_key, names))
    if name in names or stage_key(name) in keys:
        return names.index(name) if name in names else keys.index(stage_key(name))
    raise Unreadable(f"{parameter} has {name!r}, which is not in the data. {checks.suggest(name, names)}")


def entry_named(text: str, positions: Mapping[str, int], spelling: Callable[[str], str]) -> tuple[int, int] | None:
    """(to, from), if `text` is "A to B". The keys of `positions` are the stages in that `spelling`."""
    # A stage's own name may contain "to", so try every place.
    pairs = [(spelling(text[:at]), spelling(text[at + 4 :])) for at in range(len(text)) if text.startswith(" to ", at)]
    known = (pair for pair in pairs if all(name in positions for name in pair))
    return next(((positions[to], positions[origin]) for origin, to in known), None)


def plain_number(parameter: str, text: str, most: float = math.inf) -> float:
    """From 0 to `most`. It may be a percentage, or a fraction such as 1/3."""
    match = re.fullmatch(r"(?!0\d)(\d*\.?\d+(?:e[-+]?\d+)?) ?(%|/ ?0*[1-9]\d*)?", text.strip().lower())
    if not match:
        raise Unreadable(
            f"{parameter} has {text.strip()!r}, which is not a number of zero or more. Write decimals with a point, "
            "and thousands without commas."
        )
    value = float(match[1]) / float((match[2] or "1").replace("%", "100").lstrip("/"))
    if value > most or math.isinf(value):
        remedy = "Give a share, as 0.1 or 10%." if most == 1 else "Give less."
        raise Unreadable(f"{parameter} has {text.strip()}, which is above {min(most, 1e308):g}. {remedy}")
    return value


def is_named(item: str) -> bool:
    return bool(re.search("[=:]", item))


def named_items(parameter: str, items: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """What follows `NAME =` in each item, by the position of that name."""
    found: dict[int, str] = {}
    for item in items:
        name, mark, value = item.rpartition("=" if "=" in item else ":")
        if not mark:
            raise Unreadable(
                f"{parameter} has {item!r}, with no name. Write each as {names[-1]} = {item}, with a point for "
                "decimals."
            )
        place = place_of(parameter, name.strip(), names)
        if place in found:
            raise Unreadable(f"{parameter} names {names[place]!r} twice. Keep one.")
        found[place] = value
    return found


def numbers_by_name(parameter: str, given: object, names: Sequence[str], most: float = math.inf) -> Array:
    """A number for each of `names`. A lone number serves for all. Where some are named, the others get 0."""
    items, numbers = as_names(given), np.zeros(len(names))
    if any(map(is_named, items)):
        for place, text in named_items(parameter, items, names).items():
            numbers[place] = plain_number(parameter, text, most)
    elif len(items) in (1, len(names)):
        numbers[:] = [plain_number(parameter, item, most) for item in items]
    elif items:
        raise Unreadable(
            f"{parameter} has {len(items)} numbers. Give one for each of {listed(list(names), 30)}, in that order; or "
            f"name them, as {names[-1]} = {items[-1]}."
        )
    return numbers


def chances_by_name(parameter: str, given: object, names: Sequence[str]) -> Array:
    """Chances that sum to 1; equal ones if none are given."""
    if not as_names(given):
        return np.full(len(names), 1 / len(names))
    chances = numbers_by_name(parameter, given, names, 1)
    if abs(chances.sum() - 1) > checks.rounding_slack(chances):
        raise Unreadable(
            f"{parameter} sum to {chances.sum():.6g}, not 1. Give the chance of each of {listed(list(names), 30)}."
        )
    return matching.chances(parameter, chances, names)


def marked_by_name(parameter: str, items: Sequence[str], names: Sequence[str]) -> Array:
    """Marks the stages that are named."""
    return np.isin(np.arange(len(names)), [place_of(parameter, item, names) for item in items])
