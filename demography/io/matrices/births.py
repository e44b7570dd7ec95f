"""Which entries are births, where a file gives only the sum of survival and fecundity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks, matching
from demography.checks import ROUNDING, Array
from demography.environments.kernel_selection import mean_model, named_models
from demography.io.by_name import entry_named
from demography.io.guess import vocabulary as words
from demography.models.matrix import MatrixModel
from demography.names import as_names, key, listed
from demography.results import Result
from demography.simulation.models.matrix_input import is_survival

if TYPE_CHECKING:
    import pandas as pd

# Printed rates were often rounded twice, or to fewer digits than they show. A sum up to this still reads as 1.00.
MOST_ROUNDED_SURVIVAL = 1.005


@dataclass(frozen=True, repr=False)
class Split(Result):
    """The models with survival and fecundity apart (or as they were, if that cannot be done), and what was assumed."""

    models: dict[str, MatrixModel]
    assumption: str

    @property
    def model(self) -> MatrixModel:
        """The one model, or the mean of several."""
        return mean_model(self.models)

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
    if not _could_be_survival(survival).all():
        year, stage = checks.first(~_could_be_survival(survival))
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
    present = matrices.max(axis=0) > 0
    guess = _guessed(matrices, stages) & present
    seen, readings = [guess], dict[str, Split]()
    for mask in _alternatives(matrices, stages, guess):
        mask = mask & present
        possible = mask.any() and _could_be_survival(np.where(mask, 0, matrices)).all()
        if possible and len(readings) < 2 and not any((mask == other).all() for other in seen):
            seen.append(mask)
            births = _as_births(mask, present, stages)
            readings[", ".join(births)] = split_births(models, births)
    return readings


def _alternatives(matrices: Array, stages: tuple[str, ...], guess: Array) -> Iterator[Array]:
    """The ways in which the guess goes wrong on published matrices, the most telling first."""
    order, present = np.arange(len(stages)), matrices.any(axis=0)
    backward = np.triu(present, 1)
    overfull = np.any(~_could_be_survival(matrices), axis=0)  # these stages must breed
    breeders = guess.any(axis=0) | overfull
    first_row = (order == 0)[:, None]
    # Small entries may be shrinkage, though nothing shrinks into a seed or an egg.
    if not any(word in key(stages[guess.any(axis=1).argmax()]) for word in ("seed", "egg")):
        yield guess & (order >= (overfull.argmax() if overfull.any() else order[-1]))
    # Where the second stage breeds, the first may do so too.
    if breeders[1]:
        yield guess | first_row
    # Recruits may also enter the second stage, if nobody but breeders goes back to it.
    if not (backward[1] & ~breeders).any() and (not breeders[1] or overfull[2:].any()):
        yield guess | (backward & (order == 1)[:, None])
    # A stage that no earlier one grows into is a start in life, as for a clonal shoot or a dormant seed.
    starts = ~np.tril(present, -1).any(axis=1, keepdims=True)
    yield guess | (backward & breeders & starts)
    # A name such as "juvenile" may have drawn the guess away from the first stage.
    yield _guessed(matrices, ("",) * len(stages))
    # Where the guess fails, try ever more of what goes back to an earlier stage.
    if not guess.any() or not _could_be_survival(np.where(guess, 0, matrices)).all():
        for last in order:
            yield guess | (backward & breeders & (order <= last)[:, None])
        yield guess | (first_row & breeders) | (backward & breeders)
        yield guess | overfull


def _as_births(mask: Array, present: Array, stages: tuple[str, ...]) -> list[str]:
    """A short way to name the entries in `mask`."""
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
                raise ValueError(
                    f"births has {pieces[0].strip()!r}, which is not a stage, 'STAGE to STAGE', 'first row' or 'none'. "
                    f"{checks.suggest(pieces[0].strip(), stages)}"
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


def _could_be_survival(values: Array) -> Array:
    """For each column, whether only rounding takes its sum above 1, if anything does."""
    nearly = (values.sum(axis=-2) <= MOST_ROUNDED_SURVIVAL) & (values <= 1 + ROUNDING).all(axis=-2)
    return nearly | is_survival(values)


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
    mask[main, main] = (ages and not bank) or not _could_be_survival(np.where(mask, 0, matrices))[:, main].all()
    for row in np.flatnonzero(large.any(axis=1)):
        mask[row] |= parents & others[row] & (np.arange(size) > row)
    # A plant that never breeds twice, and whose recruits start at several sizes, is not shrinking into the others.
    once = parents & ~largest[parents].any(axis=0) & (large.sum(axis=0) > 1)
    mask |= np.triu(others) & once
    # Where survival still passes 1, breeders also feed the next stages that do not breed themselves.
    for row in np.flatnonzero(~parents & others[main]):
        excess = ~_could_be_survival(np.where(mask, 0, matrices)).all(axis=0)
        if (excess & parents & (largest[row] > 0)).any():
            mask[row] |= parents
    return mask
