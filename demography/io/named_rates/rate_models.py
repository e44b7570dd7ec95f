"""From the formulas of a matrix, or of a table of vital rates, to a `RateModel`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from demography.checks import Array
from demography.findings import Notes, Refusal
from demography.io.formats.cells import number_or_nan
from demography.io.named_rates.formula_cells import rates_in, value_of
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import AMOUNT, CHANCE, RateEstimate, linked, moved
from demography.models.rate_model import RateModel
from demography.names import key, listed


@dataclass(frozen=True)
class Formulas:
    """A model's formulas, by their places in it, and the function that `arranges` their values into its parts.

    A place is an entry, or the name of a vital rate. `departures` has any changes that were made to vital rates.
    `own` has the rates that a table gave by its numbers and its columns of errors, and not by name.
    """

    texts: Mapping[Any, str]
    arrange: Callable[[Mapping[Any, Array], int], Array]
    own: Mapping[str, RateEstimate] = field(default_factory=dict)
    departures: Mapping[Hashable, Array] = field(default_factory=dict)

    def __call__(self, rates: Mapping[str, Array]) -> Array:
        return self.arrange(self.values(rates), max(map(len, rates.values())))

    def values(self, rates: Mapping[str, Any]) -> dict[Any, Array]:
        found = {place: value_of(text, rates) for place, text in self.texts.items()}
        return found | {place: moved(kind_of(place), found[place], own) for place, own in self.departures.items()}


def kind_of(vital_rate: Hashable) -> str:
    """Whether the vital rate of this name is a chance or an amount."""
    return AMOUNT if str(vital_rate).startswith("fertility") else CHANCE


def vital_rates(model: MatrixModel) -> dict[str, float]:
    """The vital rates of a model from a table of them, by name, or none for a model from a matrix."""
    if not isinstance(model, RateModel) or not isinstance(model.build, Formulas):
        return {}
    values = model.build.values({name: np.array(value) for name, value in model.rates.items()})
    return {place: float(value) for place, value in values.items() if isinstance(place, str)}


def with_vital_rates(model: RateModel, changes: Mapping[str, float]) -> RateModel:
    """The model with new values for some `vital_rates`. One that is a formula still follows its rates' errors."""
    formulas, before = model.build, vital_rates(model)
    assert isinstance(formulas, Formulas)
    rates, departures = dict(model.rates), dict(formulas.departures)
    for place, value in changes.items():
        if (name := formulas.texts[place].strip("`")) in formulas.own:
            rates[name] = value
        else:
            kind = kind_of(place)
            departures[place] = departures.get(place, 0) + linked(kind, value) - linked(kind, before[place])
    return RateModel(replace(formulas, departures=departures), model.estimates, model.states, rates)


def formulas_of_entries(model: MatrixModel, blocks: Mapping[str, Any]) -> Formulas:
    """The formulas among the entries of a model, whose `blocks` are given by part."""
    fixed, texts = np.stack(model.parts), dict[Hashable, str]()
    for name, block in blocks.items():
        if name == "whole" and model.is_split:
            continue  # it only repeats the sum of the others
        part, sheet = int(name in ("fecundity", "clonal")), block.sheet
        for cell in np.ndindex(block.values.shape) if sheet.formulas else ():
            row, column = block.places[cell].tolist()
            # An entry that a table lacks has the place of some other.
            if (row, column) in sheet.formulas and number_or_nan(sheet.cell(row, column)) == block.values[cell]:
                texts[name, part, *cell] = sheet.formulas[row, column]
                fixed[part, *cell] = max(fixed[part, *cell] - block.values[cell], 0)
    return Formulas(texts, partial(_as_entries, fixed))


def _as_entries(fixed: Array, values: Mapping[Any, Array], count: int) -> Array:
    # The models lie along the last axis, so that each entry is written in one run.
    parts = np.repeat(fixed[..., None], count, axis=-1)
    for (_, *entry), own in values.items():
        parts[tuple(entry)] += own
    return parts.transpose(0, 3, 1, 2)


def rate_models(
    models: Mapping[str, MatrixModel], formulas: Mapping[str, Formulas], given: Mapping[str, RateEstimate], notes: Notes
) -> dict[str, MatrixModel]:
    """The `models` as functions of their rates, if any has `formulas`. The rates that were `given` must be used."""
    estimates = dict(given) | {name: rate for own in formulas.values() for name, rate in own.own.items()}
    roles = _roles(list(formulas.values()))
    if not roles:
        if not given:
            return dict(models)
        text = (
            f"No cell of the data is a formula in the rates {listed(given)}. Write their names in the cells of a "
            "matrix, or of a table of vital rates by stage, as in sj * f1."
        )
        raise Refusal("no formulas", text, parameters=["estimates", "draws", "data"])
    _account_for_rates(given, roles, notes)
    estimates = {name: replace(estimates[name], role=role) for name, role in roles.items()}
    # A year with no formulas stands among the others, so it is given a rate too, on which nothing depends.
    found: dict[str, MatrixModel] = {}
    for name, model in models.items():
        used = [rate for text in formulas[name].texts.values() for rate in rates_in(text)] or list(roles)[:1]
        found[name] = RateModel(formulas[name], {rate: estimates[rate] for rate in used}, model.states)
    return found


def _roles(all_formulas: Sequence[Formulas]) -> dict[str, int]:
    """A number for each rate that is used. Rates that stand in the same place in different models have the same."""
    roles, by_place = dict[str, int](), dict[Hashable, int]()
    for formulas in all_formulas:
        places = {(place, at): name for place, text in formulas.texts.items() for at, name in enumerate(rates_in(text))}
        for place, name in places.items():
            if name not in roles:
                taken = {roles[other] for other in places.values() if other in roles}
                is_free = place in by_place and by_place[place] not in taken
                roles[name] = by_place[place] if is_free else max(roles.values(), default=-1) + 1
            by_place.setdefault(place, roles[name])
    return roles


def _account_for_rates(given: Mapping[str, RateEstimate], used: Mapping[str, int], notes: Notes) -> None:
    """Name the rates that no formula has. A posterior has many such columns, so there it is only a warning."""
    unused = [rate for name, rate in given.items() if name not in used]
    if names := [rate.name for rate in unused if rate.draws is None]:
        text = (
            f"No formula in the data has the rate {listed(names)}. Write it in its cells, or take it out of estimates."
        )
        notes.fail("rates not used", text, "estimates")
    undrawn = {key(name): name for name in used if name in given and given[name].draws is None}
    for rate in (rate for rate in unused if rate.draws is not None and key(rate.name) in undrawn):
        text = f"The draws of {rate.name!r} were not used for {undrawn[key(rate.name)]!r}. Give both the same capitals."
        notes.fail("errors not used", text, "draws")
    if names := [rate.name for rate in unused if rate.draws is not None]:
        notes.note("draws not used", f"No formula in the data has the draws of {listed(names)}.", "draws", warn=True)
