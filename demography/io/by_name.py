"""Parameters that speak of stages, years or rates by name.

They give a number for each stage or year, in their order or as `adult = 0.1`; or they name rates in words, as `survival
of adult` or `seed to seedling`; or they change rates, as `births * 1.2`.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array, refusal_of
from demography.findings import Refusal
from demography.io.formats.cells import number_or_nan
from demography.io.guess.vocabulary import stage_key
from demography.io.named_rates.rate_models import vital_rates, with_vital_rates
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import CHANCE
from demography.models.rate_model import RateModel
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


class Change(NamedTuple):
    """`rate` is multiplied by `factor`, as the user's `text` says."""

    text: str
    rate: str
    factor: float


def is_of_survival(change: str) -> bool:
    """Whether a change, as the user wrote it, acts on survival or on deaths."""
    return bool(re.match("(newborn )?(survival|deaths)", key(change)))


def rate_named(text: str, rates: Collection[str]) -> str:
    """The one of some named `rates` that `text` is, or "". Capitals count only where they tell two rates apart."""
    text = text.strip().strip("`")
    alike = [name for name in rates if name == text] or [name for name in rates if key(name) == key(text)]
    # The numbers in a table of vital rates have such names, which already stand for entries.
    return alike[0] if len(alike) == 1 and not _VITAL.match(alike[0]) else ""


def with_changes(
    models: Mapping[str, MatrixModel], changes: Sequence[str], typical: MatrixModel, sets: Mapping[str, Sequence[str]]
) -> dict[str, MatrixModel]:
    """The models after these changes to their rates. A rate must be above 0 in the `typical` model.

    Each change is `RATE * FACTOR`, or `RATE in NAME * FACTOR` for one matrix or one of the named `sets` of them.
    The rates are named ones, a life cycle's own, or those of `marked_rates`. `deaths` can stand in the place of
    `survival`, and `deaths of NAME` is the complement of a named chance.
    """
    result = dict(models)
    scopes = {key(name): own for name, own in ({name: [name] for name in models} | dict(sets)).items()}
    # A named rate comes last, since a model in which one acts apart no longer shows its table's vital rates.
    for text in sorted(changes, key=lambda text: bool(rate_named(_subject(text), typical.named_rates))):
        parts = re.fullmatch(r"(.*\S)\s*(?:[*×]| x )\s*(\S+)", text.strip())
        if not parts:
            raise refusal_of(
                "changes",
                "not a change",
                f"has {text!r}. Write a rate, a star and what to multiply it by, as: births * 1.2, or: deaths "
                f"of {typical.stages[-1]} * 0.5.",
            )
        rate, scope = re.split(r"(?i)\s+in\s+(?!.*\sin\s)|$", parts[1], maxsplit=1)
        rate, named = (rate, scopes[key(scope)]) if scope and key(scope) in scopes else (parts[1], list(models))
        change = Change(text, key(rate), plain_number("changes", parts[2]))
        own_rate = rate_named(_subject(text), typical.named_rates)
        before = dict(result)
        for name in named:
            model = result[name]
            if own_rate and isinstance(model, RateModel):
                result[name] = _with_named_rate(model, change, own_rate, name, alone=len(named) < len(models))
            elif isinstance(model, LifeCycle) or vital_rates(model):
                result[name] = _with_vital_rates(model, change, name)
            else:
                result[name] = _with_entries(model, change, typical, name)
        if change.factor != 1 and all(np.array_equal(result[name].parts, before[name].parts) for name in named):
            fault = f"has {text!r}, which leaves the matrices as they were. Leave it out."
            raise refusal_of("changes", "change has no effect", fault)
    return result


def _subject(change: str) -> str:
    """The rate that a change is of, without any "deaths of" before it, or year and factor after it."""
    return re.sub(r"(?i)^\s*deaths\s+of\s|(\s+in\s.*)?([*×]| x ).*$", "", change)


def without_rates(items: Sequence[str], absent: Collection[str]) -> list[str]:
    """The items of a list of changes, of rates, or of numbers by rate, less those that are of the `absent` rates."""
    return [item for item in items if not rate_named(re.split(" by |=", _subject(item))[0], absent)]


def rates_named(parameter: str, items: Sequence[str], model: MatrixModel) -> tuple[str, ...]:
    """The named rates that a list has, or none if it has entries of the matrix instead."""
    names = tuple(rate_named(item, model.named_rates) for item in items)
    if any(names) and not all(names):
        fault = f"has named rates, but {items[names.index('')]!r} is not one of {listed(model.named_rates, 30)}."
        raise refusal_of(parameter, "unknown rate name", f"{fault} Name only those, or only entries.")
    return names if all(names) else ()


def _with_named_rate(model: RateModel, change: Change, rate: str, name: str, *, alone: bool) -> MatrixModel:
    """The model of the year `name` after a change to a named `rate`, which is `alone` if other years do not have it."""
    if rate not in model.rates:
        return model
    is_deaths, is_chance = change.rate.startswith("deaths of "), model.estimates[rate].kind == CHANCE
    value = 1 - change.factor * (1 - model.rates[rate]) if is_deaths else change.factor * model.rates[rate]
    if (is_chance or is_deaths) and not (is_chance and 0 <= value <= 1):
        remedy = f"Use a smaller factor, or write: deaths of {rate} * 0.8." if is_chance else "Name a chance."
        fault = f"has {change.text!r}, which takes the {model.estimates[rate].kind} {rate!r} to {value:.4g}. {remedy}"
        raise refusal_of("changes", "change out of range", f"{fault} A column kind in estimates says which it is.")
    return _checked(model.departing(rate, value) if alone else model.with_values({rate: value}), change, name)


def _with_vital_rates(model: MatrixModel, change: Change, name: str) -> MatrixModel:
    """The life cycle of the year `name` after a change to its own rates."""
    rates = vital_rates(model) or model.values()
    wanted, is_deaths = re.subn(r"^(newborn )?deaths", r"\1survival", change.rate)
    wanted = re.sub("^(births|fecundity|reproduction)", "fertility", wanted)
    chosen = [rate for rate in rates if wanted in (key(rate), rate.partition(" of ")[0])]
    if wanted == "survival" and "newborn survival" in rates:
        chosen.append("newborn survival")
    if not chosen:
        fault = (
            f"has {change.text!r}, which names no vital rate. {checks.suggest(wanted, {**model.named_rates, **rates})}"
        )
        raise refusal_of("changes", "unknown rate name", fault)
    new = {rate: change.factor * rates[rate] for rate in chosen}
    if is_deaths:  # a life that ends at its last age is not made longer
        new = {rate: 1 - change.factor * (1 - rates[rate]) for rate in chosen if rates[rate]}
    for rate, value in new.items():
        if not rate.startswith("fertility"):
            _check_chance(change, f"the {rate}", name, value)
    return with_vital_rates(model, new) if isinstance(model, RateModel) else model.with_values(new)


def _with_entries(model: MatrixModel, change: Change, typical: MatrixModel, name: str) -> MatrixModel:
    """The matrix of the year `name` after a change to its entries."""
    marked = _marked("changes", re.sub("^deaths", "survival", change.rate), typical)
    if not change.rate.startswith("deaths"):
        return _checked(model.mapped(partial(np.multiply, np.where(marked, change.factor, 1)[:, None])), change, name)
    if (marked[0].any(axis=0) != marked[0].all(axis=0)).any():
        fault = f"has {change.text!r}, but deaths are those of a whole stage. Name one stage."
        raise refusal_of("changes", "deaths of one entry", fault)
    return _checked(model.mapped(partial(_with_deaths, marked[0], change.factor, typical.survival)), change, name)


def _with_deaths(marked: Array, factor: float, typical_survival: Array, parts: Array) -> Array:
    """Stacks of survival and fecundity, with the deaths of the `marked` columns times `factor`."""
    # In a year with no survivors, those saved move as in a typical year.
    moves = np.where(parts[0].any(axis=1, keepdims=True), parts[0], typical_survival)
    lived = 1 - factor * (1 - parts[0].sum(axis=1, keepdims=True))
    moves = lived * moves / np.maximum(moves.sum(axis=1, keepdims=True), 1e-300)
    return np.stack([np.where(marked, moves, parts[0]), parts[1]])


def _checked(model: MatrixModel, change: Change, name: str) -> MatrixModel:
    """The model of the year `name` after a `change`, which is refused if it leaves an impossible rate."""
    parts = model.stacks({})[:, 0] if isinstance(model, RateModel) else np.stack(model.parts)
    for stage, total, lowest in zip(model.stages, parts[0].sum(axis=0), parts.min(axis=(0, 1)), strict=True):
        if model.is_split:
            _check_chance(change, f"the survival of {stage!r}", name, total)
        _check_chance(change, f"an entry from {stage!r}", name, min(lowest, 0))
    return model


def _check_chance(change: Change, rate: str, name: str, value: float) -> None:
    if not -ROUNDING <= value <= 1 + ROUNDING:
        remedy = "Use a smaller factor" + (", or cut the deaths, as in: deaths * 0.8." if value > 1 else ".")
        fault = f"has {change.text!r}, which takes {rate} in {name!r} to {value:.4g}. {remedy}"
        raise refusal_of("changes", "change out of range", fault)
