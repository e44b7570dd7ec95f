"""Dividing a matrix into survival and fecundity, where a file gives only their sum."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array
from demography.environments.kernel_selection import mean_model, named_models
from demography.findings import Check, Refusal, Undefined
from demography.io.by_name import entry_named
from demography.io.guess.birth_entries import could_be_survival, likeliest_births, other_births
from demography.models.matrix import MatrixModel
from demography.names import as_names, key, listed
from demography.results import DataFrame, Result


@dataclass(frozen=True, repr=False)
class Split(Result):
    """The models with survival and fecundity apart (or as they were, if that cannot be done), and what was assumed."""

    models: dict[str, MatrixModel]
    assumption: str

    @property
    def model(self) -> MatrixModel:
        """The one model, or the mean of several."""
        return mean_model(self.models)

    def table(self) -> DataFrame:
        """The entries of `model` that are above 0, each divided into survival and births."""
        model = self.model
        parts = dict(zip(("survival", "births") if model.is_split else ("entry",), model.parts, strict=True))
        origins = np.indices(model.matrix.shape)[1]
        return model.states.entry_table(parts, model.matrix > 0, order=origins)

    def plot(self, *, ax: Any = None) -> Any:
        """The life cycle of `model`, with its births marked."""
        return self.model.plot(ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return self.assumption or "Survival and births were given apart.", {"matrices": len(self.models)}


def split_births(models: Any, births: Sequence[str] | str = ()) -> Split:
    """Divide each matrix into survival and fecundity, given the entries that are `births`.

    Each of those is "A to B" for one entry, "B" for all that enter B from other stages, "first row" or "none".
    With none given, births are guessed: the entries into the fewest stages that leave survival at 1 or below.
    `models` is one model, a list, or a mapping from names.

    >>> import demography as dm
    >>> whole = dm.MatrixModel([[0, 1.1], [0.5, 0.6]], stages=["young", "adult"])
    >>> dm.split_births(whole, "adult to young").model.fecundity.tolist()
    [[0.0, 1.1], [0.0, 0.0]]
    """
    members, names, _ = named_models([models] if matching.is_table(models) else models, None)
    models, births, first = dict(zip(names, members, strict=True)), as_names(births), members[0]
    if all(model.is_split for model in members):
        if births:
            text = "births is set, but these data give survival and fecundity apart already. Leave it empty."
            raise Refusal("births known already", text, parameters=["births"])
        return Split(dict(models), "")
    if [key(item) for item in births] == ["none"]:
        return Split(dict(models), "No entries were marked as births, as births is 'none'.")
    matrices, stages = np.stack([model.matrix for model in models.values()]), first.stages
    if len(stages) == 1 and not births:
        return Split(dict(models), "With one stage, births cannot be told from survival. Give the two apart.")
    mask = _chosen(births, stages) if births else likeliest_births(matrices, stages)
    mask &= matrices.any(axis=0)
    survival = np.where(mask, 0, matrices)
    remedy = "List them in births, as 'adult to seed', or give survival and fecundity apart."
    if not could_be_survival(survival).all():
        year, stage = checks.first(~could_be_survival(survival))
        cause = (
            f"without {'those in births' if births else 'the likely ones'}, the survival of {stages[stage]!r} in "
            f"{list(models)[year]!r} would be {survival[year, :, stage].sum():.4g}"
        )
        if births:
            raise Refusal("births missing", f"Some births are missing: {cause}. {remedy}", parameters=["births"])
        return Split(dict(models), f"The data do not show which entries are births: {cause}. {remedy}")
    if not mask.any():
        if births:
            text = f"Every entry in births, {listed(births)}, is zero. Name the entries that are births."
            raise Refusal("rate is zero", text, parameters=["births"])
        return Split(dict(models), f"No entry looks like births. {remedy}")
    entries = "; ".join(
        f"into {stages[row]!r} from {listed([stages[at] for at in np.flatnonzero(mask[row])], 12)}"
        for row in np.flatnonzero(mask.any(axis=1))
    )
    text = f"These entries are taken to be births, and all others to be survival: {entries}."
    if not births:
        text += " This is a guess, which does not affect λ, λs or the elasticities. To change it, set births."
    totals = survival.sum(axis=1, keepdims=True)
    if totals.max() > 1 + ROUNDING:
        text += f" Rounding takes survival to {totals.max():.6g}; for lifespans and risk it was scaled to 1."
    if first.named_rates:
        return Split({name: model.mapped(partial(_divided, mask)) for name, model in models.items()}, text)
    survival = survival / np.where(totals > 1 + ROUNDING, totals, 1)
    parts = zip(models, survival, np.where(mask, matrices, 0), strict=True)
    return Split(
        {name: MatrixModel(survival=lived, fecundity=born, stages=stages) for name, lived, born in parts}, text
    )


def _divided(births: Array, whole: Array) -> Array:
    return np.concatenate([whole * ~births, whole * births])


def other_readings(models: Any) -> dict[str, Split]:
    """Up to two plausible alternatives to the guess of `split_births`, each under the `births` that chooses it.

    >>> import demography as dm
    >>> list(other_readings(dm.MatrixModel([[0.45, 0.7], [0.4, 0.6]], stages=["yearling", "adult"])))
    ['first row']
    """
    members, _, _ = named_models([models] if matching.is_table(models) else models, None)
    stages = members[0].stages
    if len(stages) == 1 or all(model.is_split for model in members):
        return {}
    matrices = np.stack([model.matrix for model in members])
    named = [_as_births(mask, matrices.max(axis=0) > 0, stages) for mask in other_births(matrices, stages)]
    return {", ".join(births): split_births(models, births) for births in named}


def guessed_births(models: Mapping[str, MatrixModel]) -> tuple[Check, ...]:
    """The failed check of a guess at births, if another reading is plausible. Then the guess is more often wrong."""
    if not (others := other_readings(models)) or not (guess := split_births(models).model).is_split:
        return ()
    guessed = ", ".join(_as_births(guess.fecundity > 0, guess.matrix > 0, guess.stages))
    text = f"The births were guessed to be {guessed!r}, but could be {' or '.join(map(repr, others))}. "
    with suppress(Undefined):  # where some never die, there is no R0
        rates = [f"{other.model.net_reproductive_rate:.3g}" for other in others.values()]
        text += f"R0 in a constant world would then be {' or '.join(rates)}, not {guess.net_reproductive_rate:.3g}. "
    text += "Lifespans and the risk depend on which, though λ does not. Set births to the right one."
    return (Check("guessed births", False, text, parameters=["births"]),)


def _as_births(mask: Array, present: Array, stages: tuple[str, ...]) -> list[str]:
    """A short value for `births` that names the entries in `mask`, among those `present`."""
    births = []
    for row in np.flatnonzero(mask.any(axis=1)):
        if row == 0 and mask[0, 0] and (mask[0] == present[0]).all():
            births.append("first row")
        elif mask[row].sum() > 1 and (mask[row] == present[row] & (np.arange(len(stages)) != row)).all():
            births.append(stages[row])
        else:
            births += [f"{stages[origin]} to {stages[row]}" for origin in np.flatnonzero(mask[row])]
    return births


def _chosen(births: Sequence[str], stages: tuple[str, ...]) -> Array:
    """Mark the entries that the user named in `births`."""
    positions = {key(stage): index for index, stage in enumerate(stages)}
    mask = np.zeros((len(stages), len(stages)), bool)
    # One text may list several, and a stage's own name may contain commas, so take the longest that makes sense.
    longest = 1 + 2 * max(stage.count(",") for stage in positions)
    for item in births:
        pieces = item.split(",")
        while pieces:
            runs = {count: _entries(key(",".join(pieces[:count])), positions) for count in range(longest, 0, -1)}
            count = next((count for count, entries in runs.items() if entries), 0)
            if not count:
                raise Refusal(
                    "unknown rate name",
                    f"births has {pieces[0].strip()!r}, which is not a stage, 'STAGE to STAGE', 'first row' or 'none'. "
                    f"{checks.suggest(pieces[0].strip(), stages)}",
                    parameters=["births"],
                )
            mask[runs[count]], pieces = True, pieces[count:]
    return mask


def _entries(text: str, positions: dict[str, int]) -> tuple[int, list[int]] | None:
    """The row and the columns that `text` names, if any."""
    if text in positions:
        return positions[text], [column for column in positions.values() if column != positions[text]]
    if text == "first row":
        return 0, list(positions.values())
    entry = entry_named(text, positions, key)
    return entry and (entry[0], [entry[1]])
