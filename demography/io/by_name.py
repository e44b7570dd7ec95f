"""Parameters that speak of stages, years or rates by name.

They give a number for each stage or year, in their order or as `adult = 0.1`; or they name rates in words, as `survival
of adult` or `seed to seedling`, or by the names that `estimates` gives them.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from demography import checks, matching
from demography.checks import Array, refusal_of
from demography.findings import Refusal
from demography.io.formats.cells import number_or_nan
from demography.io.guess.vocabulary import stage_key
from demography.models.matrix import MatrixModel
from demography.names import as_names, key, listed

_PARTS = {"survival": 0, "births": 1, "fecundity": 1, "fertility": 1, "reproduction": 1}
_NAME = re.compile(rf"({'|'.join(_PARTS)})\b(?: of| from)? ?(.*)")
_VITAL = re.compile("(survival|fertility) of ")


def place_of(parameter: str, name: str, names: Sequence[str]) -> int:
    """The position of a stage or a year, whatever its case and spacing."""
    keys = list(map(stage_key, names))
    if name in names or stage_key(name) in keys:
        return names.index(name) if name in names else keys.index(stage_key(name))
    fault = f"has {name!r}, which is not in the data. {checks.suggest(name, names)}"
    raise refusal_of(parameter, "unknown name", fault)


def entry_named(text: str, positions: Mapping[str, int], spelling: Callable[[str], str]) -> tuple[int, int] | None:
    """The row and column of the entry that `text` names as "A to B". `positions` has the stages in that `spelling`."""
    # A stage's own name may contain "to", so try every place.
    pairs = [(spelling(text[:at]), spelling(text[at + 4 :])) for at in range(len(text)) if text.startswith(" to ", at)]
    known = (pair for pair in pairs if all(name in positions for name in pair))
    return next(((positions[to], positions[origin]) for origin, to in known), None)


def plain_number(parameter: str, text: str, most: float = math.inf) -> float:
    """A typed number from 0 to `most`. It may be a percentage, or a fraction such as 1/3."""
    numerator, denominator = re.split(r"/ ?(?=0*[1-9]\d*$)|$", key(text), maxsplit=1)
    value = number_or_nan(numerator.strip()) / float(denominator or 1)
    # A comma or a space may part two numbers, and 050 is what a list makes of 1,050.
    if not value >= 0 or re.search(r"^0\d|,|\d[ '’]\d|\..*\.", numerator):
        remedy = "Write decimals with a point, and thousands without commas."
        fault = f"has {text.strip()!r}, which is not a number of zero or more. {remedy}"
        raise refusal_of(parameter, "not a number", fault)
    if value > most:
        remedy = "Give a share, as 0.1 or 10%." if most == 1 else "Give less."
        raise refusal_of(parameter, "out of range", f"has {text.strip()}, which is above {most:g}. {remedy}")
    return value


def is_named(item: str) -> bool:
    """Whether an item of a list starts with a name, as in `adult = 0.1`."""
    return bool(re.search("[=:]", item))


def named_items(parameter: str, items: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """What follows `NAME =` in each item, by the position of that name."""
    found: dict[int, str] = {}
    for item in items:
        name, mark, value = item.rpartition("=" if "=" in item else ":")
        if not mark:
            fault = f"has {item!r}, with no name. Write each as {names[-1]} = {item}, with a point for decimals."
            raise refusal_of(parameter, "no name", fault)
        place = place_of(parameter, name.strip(), names)
        if place in found:
            raise refusal_of(parameter, "repeated name", f"names {names[place]!r} twice. Keep one.")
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
        raise refusal_of(
            parameter,
            "wrong number of values",
            f"has {len(items)} numbers. Give one for each of {listed(list(names), 30)}, in that order; or "
            f"name them, as {names[-1]} = {items[-1]}.",
        )
    return numbers


def chances_by_name(parameter: str, given: object, names: Sequence[str]) -> Array:
    """The chance of each of `names`. They must sum to 1, and are equal if none are given."""
    if not as_names(given):
        return np.full(len(names), 1 / len(names))
    chances = numbers_by_name(parameter, given, names, 1)
    if abs(chances.sum() - 1) > checks.rounding_slack(chances):
        fault = f"sum to {chances.sum():.6g}, not 1. Give the chance of each of {listed(list(names), 30)}."
        raise refusal_of(parameter, "chances do not sum to 1", fault)
    return matching.chances(parameter, chances, names)


def marked_by_name(parameter: str, items: Sequence[str], names: Sequence[str]) -> Array:
    """Mark those of `names` that are among the `items`."""
    return np.isin(np.arange(len(names)), [place_of(parameter, item, names) for item in items])


def marked_rates(parameter: str, names: Sequence[str], model: MatrixModel) -> Array:
    """Mark the entries of each part that any of the names stands for; all of them if there are no names."""
    return np.any([_marked(parameter, name, model) for name in names or ["all"]], axis=0)


def _marked(parameter: str, name: str, model: MatrixModel) -> Array:
    text, parts = key(name.replace("→", " to ")), np.stack(model.parts)
    marked = np.full(parts.shape, text == "all")
    positions = {stage_key(stage): index for index, stage in enumerate(model.stages)}
    match = _NAME.fullmatch(text)
    if entry := entry_named(text, positions, stage_key):
        marked[:, *entry] = True
    elif match and not model.is_split:
        fault = f"{parameter} has {name!r}, but it is not known which entries are births. Set births."
        raise Refusal("births not known", fault, parameters=["births", parameter])
    elif match and (entry := entry_named(match[2], positions, stage_key)):
        marked[_PARTS[match[1]], *entry] = True
    elif match and (not match[2] or stage_key(match[2]) in positions):
        marked[_PARTS[match[1]], :, positions[stage_key(match[2])] if match[2] else slice(None)] = True
    elif text != "all":
        named = [name for name in model.named_rates if not _VITAL.match(name)]
        raise refusal_of(
            parameter,
            "unknown rate name",
            f"has {name!r}, which names no rate. Write survival, births, survival of STAGE, births of "
            f"STAGE (the parents), or STAGE to STAGE. The stages are {listed(list(model.stages), 30)}."
            + (f" The named rates are {listed(named, 30)}." if named else ""),
        )
    if not parts[marked].any():
        fault = f"has {name!r}, which is 0 in the data, so it would do nothing. Leave it out."
        raise refusal_of(parameter, "rate is zero", fault)
    return marked


def rate_named(text: str, rates: Collection[str]) -> str:
    """The one of some named `rates` that `text` is, or "". Capitals count only where they tell two rates apart."""
    text = text.strip().strip("`")
    alike = [name for name in rates if name == text] or [name for name in rates if key(name) == key(text)]
    # The numbers in a table of vital rates have such names, which already stand for entries.
    return alike[0] if len(alike) == 1 and not _VITAL.match(alike[0]) else ""


def rates_named(parameter: str, items: Sequence[str], model: MatrixModel) -> tuple[str, ...]:
    """The named rates that a list has, or none if it has entries of the matrix instead."""
    names = tuple(rate_named(item, model.named_rates) for item in items)
    if any(names) and not all(names):
        fault = f"has named rates, but {items[names.index('')]!r} is not one of {listed(model.named_rates, 30)}."
        raise refusal_of(parameter, "unknown rate name", f"{fault} Name only those, or only entries.")
    return names if all(names) else ()
