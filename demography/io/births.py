"""Which entries are births, where a file gives only the sum of survival and fecundity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array
from demography.environments.kernel_selection import KernelSelection, named_models
from demography.io import vocabulary as words
from demography.io.sheet import as_names, key, listed
from demography.models.matrix import MatrixModel
from demography.models.matrix_input import is_survival
from demography.results import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Split(Result):
    """The models with survival and fecundity apart (or as they were, if that cannot be done), and what was assumed."""

    models: dict[str, MatrixModel]
    assumption: str

    @property
    def model(self) -> MatrixModel:
        """The one model, or the mean of several."""
        return KernelSelection(self.models).mean_model

    def table(self) -> "pd.DataFrame":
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
    """Each of `births` is "A to B" for one entry, "B" for all that enter B from other stages, "first row" or "none".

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
            raise ValueError("births is set, but these data give survival and fecundity apart already. Leave it empty.")
        return Split(dict(models), "")
    if [key(item) for item in births] == ["none"]:
        return Split(dict(models), "No entries were marked as births, as births is 'none'.")
    matrices, stages = np.stack([model.matrix for model in models.values()]), first.stages
    if len(stages) == 1 and not births:
        return Split(dict(models), "With one stage, births cannot be told from survival. Give the two apart.")
    mask = _chosen(births, stages) if births else _guessed(matrices, stages)
    mask &= matrices.any(axis=0)
    survival = np.where(mask, 0, matrices)
    remedy = "List them in births, as 'adult to seed', or give survival and fecundity apart."
    if not is_survival(survival).all():
        year, stage = checks.first(~is_survival(survival))
        cause = (
            f"without {'those in births' if births else 'the likely ones'}, the survival of {stages[stage]!r} in "
            f"{list(models)[year]!r} would be {survival[year, :, stage].sum():.4g}"
        )
        if births:
            raise ValueError(f"Some births are missing: {cause}. {remedy}")
        return Split(dict(models), f"The data do not show which entries are births: {cause}. {remedy}")
    if not mask.any():
        if births:
            raise ValueError(
                f"Every entry in births, {listed(list(births))}, is zero. Name the entries that are births."
            )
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
    survival = survival / np.where(totals > 1 + ROUNDING, totals, 1)
    parts = zip(models, survival, np.where(mask, matrices, 0), strict=True)
    return Split(
        {name: MatrixModel(survival=lived, fecundity=born, stages=stages) for name, lived, born in parts}, text
    )


def _chosen(births: Sequence[str], stages: tuple[str, ...]) -> Array:
    positions = {key(stage): index for index, stage in enumerate(stages)}
    mask = np.zeros((len(stages), len(stages)), bool)
    for item in births:
        text = key(item)
        # A stage's own name may contain "to", so try every place.
        pairs = [(text[:at], text[at + 4 :]) for at in range(len(text)) if text.startswith(" to ", at)]
        if text in positions:
            mask[positions[text]] |= np.arange(len(stages)) != positions[text]
        elif text == "first row":
            mask[0] = True
        elif pair := next((pair for pair in pairs if set(pair) <= set(positions)), None):
            mask[positions[pair[1]], positions[pair[0]]] = True
        else:
            raise ValueError(
                f"births has {item!r}, which is not a stage, 'STAGE to STAGE', 'first row' or 'none'. "
                f"{checks.suggest(item, stages)}"
            )
    return mask


def _guessed(matrices: Array, stages: tuple[str, ...]) -> Array:
    largest, size = matrices.max(axis=0), len(stages)
    others = ~np.eye(size, dtype=bool)
    large = (largest > 1 + ROUNDING) & others
    young = [index for index, stage in enumerate(stages) if words.NEWBORN.search(key(stage))]
    main = int(large.any(axis=1).argmax()) if large.any() else young[0] if young and not large.any() else 0
    # Seedlings that come from seeds, or shrink back to them, are not births: only breeders' entries can be.
    parents = (largest[main] > 0) & others[main]
    mask = large.copy()
    mask[main] |= parents
    # Nobody stays in the first class of an age-structured model, so an entry there is first-year breeding.
    rest = np.delete(largest, main, axis=0) > 0
    ages = (
        main == 0
        and size > 2
        and not (rest & ~np.eye(size - 1, size, dtype=bool))[:, :-1].any()
        and not rest[:-1, -1].any()
    )
    bank = any(word in key(stages[main]) for word in ("seed", "bank", "dorm", "egg"))
    mask[main, main] = (ages and not bank) or not is_survival(np.where(mask, 0, matrices))[:, main].all()
    for row in np.flatnonzero(large.any(axis=1)):
        mask[row] |= parents & others[row] & (np.arange(size) > row)
    # A plant that never breeds twice, and whose recruits start at several sizes, is not shrinking into the others.
    once = parents & ~largest[parents].any(axis=0) & (large.sum(axis=0) > 1)
    mask |= np.triu(others) & once
    # Where survival still passes 1, breeders also feed the next stages that do not breed themselves.
    for row in np.flatnonzero(~parents & others[main]):
        excess = ~is_survival(np.where(mask, 0, matrices)).all(axis=0)
        if (excess & parents & (largest[row] > 0)).any():
            mask[row] |= parents
    return mask
