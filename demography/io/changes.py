"""The parameter `changes`, which multiplies rates, as in `births * 1.2` or `deaths of adult * 0.5`."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array, refusal_of
from demography.io.by_name import marked_rates, plain_number, rate_named
from demography.io.named_rates.rate_models import vital_rates, with_vital_rates
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import CHANCE
from demography.models.rate_model import RateModel
from demography.names import key


class Change(NamedTuple):
    """`rate` is multiplied by `factor`, as the user's `text` says."""

    text: str
    rate: str
    factor: float


def is_of_survival(change: str) -> bool:
    """Whether a change, as the user wrote it, acts on survival or on deaths."""
    return bool(re.match("(newborn )?(survival|deaths)", key(change)))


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
    marked = marked_rates("changes", [re.sub("^deaths", "survival", change.rate)], typical)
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
