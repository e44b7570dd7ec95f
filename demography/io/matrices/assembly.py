"""From the blocks found in files to named models: aligning their stages, and pairing survival with fecundity.

On the way, it checks that the numbers can be a population's rates, and not percentages, counts or half of a matrix.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array
from demography.estimation.stages.matrix_checks import USUAL_GROWTH_IN_ONE_YEAR
from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_year
from demography.io.guess import matrix_names, orientation
from demography.io.guess import vocabulary as words
from demography.io.guess.matrix_names import Groups, NamedBlock, groups_of_matrices
from demography.io.guess.vocabulary import stage_key
from demography.io.matrices.block import Block, check_count
from demography.io.named_rates.rate_models import formulas_of_entries, rate_models
from demography.io.options import Options
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import RateEstimate
from demography.names import key, listed
from demography.simulation.models.matrix_input import is_survival

# A clonal plant can leave a little more than one of its own stage.
_MOST_STASIS = 2


def assemble(
    blocks: list[Block], estimates: Mapping[str, RateEstimate], options: Options, notes: Notes
) -> tuple[dict[str, MatrixModel], Groups]:
    """A checked model of each matrix or pair, by name; and those names by group and year, if there are groups."""
    items = matrix_names.named(blocks)
    kept = set(options.kept([item.name for item in items], notes))
    items = [item for item in items if item.name in kept]
    derived, means = matrix_names.summaries(items)
    items = matrix_names.with_shared_part([item for item in items if item.name not in derived], notes)
    years = [item for item in items if item.name not in means]
    groups = groups_of_matrices(years, options, notes)
    matrix_names.warn_of_summaries(derived, means, list(groups), notes)
    items = items if groups else years
    check_count(items[0].block.sheet.title, max(len(item.block.values) for item in items), len(items))
    models: dict[str, MatrixModel] = {}
    for alike in _with_common_stages(items) if groups else [items]:
        models |= _models(alike, options, notes)
    models = {item.name: models[item.name] for item in items}
    if estimates or any(item.block.formulas for item in items):
        formulas = {
            name: next(iter(own.values())).formulas or formulas_of_entries(models[name], own)
            for name, own in _by_part(items).items()
        }
        models = rate_models(models, formulas, estimates, notes)
    return models, groups


def _with_common_stages(items: list[NamedBlock]) -> list[list[NamedBlock]]:
    """The blocks in lists that share their stages: one list if all can, and otherwise one for each group."""
    blocks = [item.block for item in items if not item.is_births]
    labels = {frozenset(map(stage_key, block.stages)) for block in blocks if block.stages}
    if len(labels) < 2 and len({len(block.values) for block in blocks}) < 2:
        return [items]
    groups: dict[str, list[NamedBlock]] = {}
    for item in items:
        groups.setdefault(item.group or item.name, []).append(item)
    return list(groups.values())


def _models(items: list[NamedBlock], options: Options, notes: Notes) -> dict[str, MatrixModel]:
    """The models of some blocks that share their stages."""
    _align(items, options, notes)
    if not any(item.part for item in items):
        for item in items:
            _check_whole(item.block, options)
            matrix_names.doubt_lone_part(item)
        if not options.seasons:
            _check_years({item.name: item.block for item in items}, options)
        return {item.name: MatrixModel(item.block.values, stages=item.block.stages) for item in items}
    return {name: _paired(name, own, options) for name, own in _by_part(items).items()}


def _by_part(items: list[NamedBlock]) -> dict[str, dict[str, Block]]:
    parts: dict[str, dict[str, Block]] = {}
    for item in items:
        parts.setdefault(item.name, {})[item.part or "whole"] = item.block
    return parts


def _align(items: list[NamedBlock], options: Options, notes: Notes) -> None:
    """Give every block the stages of the first labelled one, in its order, with columns as "from"."""
    # A long table of births lists only some of the stages.
    labelled = [item for item in items if item.block.stages and not item.is_births]
    candidates = [item.block for item in labelled or [item for item in items if item.block.stages] or items]
    model = orientation.first_in_life_order(candidates) if options.orientation == "auto" else candidates[0]
    stages = checks.labels(f"{model.where()}: the matrix", model.stages, len(model.values))
    keys, moved, unlabelled = [stage_key(stage) for stage in stages], [], []
    for item in items:
        block = item.block
        if block.stages and block.origin == "columns" and item.is_births:
            block = _padded(block, stages)
        own = [stage_key(stage) for stage in block.stages or ()]
        if len(block.values) != len(stages) or (own and sorted(own) != sorted(keys)):
            odd = next((at for at, name in enumerate(own) if name not in keys), 0)
            raise block.where(odd, odd).refusal(
                "stages differ",
                f"the matrix has {len(block.values)} stages"
                f"{f', {listed(list(block.stages), 20)}' if block.stages else ''}, but that in {model.sheet.title} has "
                f"{listed(list(stages), 20)}. Give every matrix the same stages; their order may differ.",
            )
        if options.orientation == "rows_from" and block.origin != "columns":
            block = block.transposed()
        if not own:
            unlabelled.append(item.name)
        elif own != keys and block.origin != "columns":
            moved.append(item.name)
        item.block = block.reordered([own.index(name) for name in keys] if own else range(len(keys)), stages)
    if moved:
        notes.note("stages aligned", f"The stages of {listed(moved)} are in another order, and were aligned by name.")
    if unlabelled:
        how = "taken in the order of the others" if model.stages else "numbered"
        text = f"The stages of {listed(dict.fromkeys(unlabelled))} have no names, and were {how}."
        notes.note("stages not named", text, warn=bool(model.stages and moved))
    if any(item.block.origin != "columns" for item in items):
        first, second = ("Rows", "columns") if options.orientation == "rows_from" else ("Columns", "rows")
        notes.note("orientation", f'{first} were read as "from", and {second} as "to".', "orientation")


def _padded(block: Block, stages: tuple[str, ...]) -> Block:
    """The block with a row and a column of zeros for each of the `stages` that it lacks."""
    own = {stage_key(stage) for stage in block.stages or ()}
    absent = [stage for stage in stages if stage_key(stage) not in own]
    widths = [(0, len(absent))] * 2
    places = np.pad(block.places, [*widths, (0, 0)], mode="edge")
    return replace(block, stages=(*(block.stages or ()), *absent), values=np.pad(block.values, widths), places=places)


def _paired(name: str, parts: dict[str, Block], options: Options) -> MatrixModel:
    """The model of one year from its blocks by part. Any whole matrix among them must be the sum of the others."""
    for part in ("survival", "fecundity"):
        if part not in parts:
            text = (
                f"{name!r} has no {part} matrix. Give every year both, under names that differ only in that word, as "
                "survival_1985 and fecundity_1985, or U 1985 and F 1985."
            )
            raise next(iter(parts.values())).where().refusal("part missing", text)
    survival, fecundity = parts["survival"], parts["fecundity"]
    if (cycle := survival.life_cycle) and cycle is fecundity.life_cycle and cycle.stages == survival.stages:
        return cycle
    matrix_names.warn_of_lettered_parts(survival, fecundity)
    births = fecundity.values
    if "clonal" in parts:
        births = births + parts["clonal"].values
        parts["clonal"].sheet.note("clones as births", "clonal offspring were added to fecundity.")
    model = MatrixModel(
        survival=_checked_survival(survival, fecundity, options), fecundity=births, stages=survival.stages
    )
    if whole := parts.get("whole"):
        differs = ~np.isclose(whole.values, model.matrix, rtol=0.01, atol=0.011)
        if differs.any():
            row, column = checks.first(differs)
            raise whole.where(row, column).refusal(
                "not the sum of its parts",
                f"{whole.values[row, column]:g} is not the sum of survival and fecundity, "
                f"{model.matrix[row, column]:g}. Correct it, or keep only the parts.",
            )
    return model


def _check_whole(block: Block, options: Options) -> None:
    """Check a matrix that holds survival and births together."""
    births, after_first = orientation.certain_births(block), np.arange(len(block.values)) > 0
    stasis = block.values.diagonal() * after_first
    if not options.large_rates:
        # One stage may have many offspring, but not offspring that multiply again as they grow.
        chained = np.tril(births, -1) & (births.sum(axis=1)[None] + births.sum(axis=0)[:, None] > 0)
        _refuse_large(block, chained | np.diag((stasis > _MOST_STASIS) & ~orientation.newborn_stages(block)))
    if options.orientation == "auto" and block.origin != "columns":
        orientation.refuse_transposed(block, births)
    if options.large_rates:
        return
    forward = orientation.into_older_stages(block, births)
    if block.origin != "columns" and (births & ~forward).any():
        _refuse_large(block, forward)
    if (stasis > 1 + ROUNDING).any():
        cell = checks.first(np.diag(stasis > 1 + ROUNDING))
        text = f"{block.described(*cell)}. If that includes offspring or clones, set large_rates to true."
        block.sheet.fail("stasis above 1", f"{text} If not, correct it: no chance is above 1.", "large_rates")


def _check_years(blocks: dict[str, Block], options: Options) -> None:
    """Look for whole matrices that are not years: the two halves of one, a copy, or the mean of the others."""
    names, values = list(blocks), np.stack([block.values for block in blocks.values()])
    moving = np.tril(values, -1).any(axis=(1, 2))
    survival = is_survival(values).all(axis=1) & values.diagonal(axis1=1, axis2=2)[:, 1:].any(axis=1)
    survival |= is_survival(values).all(axis=1) & np.diagonal(values, -1, 1, 2).all(axis=1)
    births = ~values[:, -1].any(axis=1) & ~moving & values.any(axis=(1, 2))
    only_births = values[births].any(axis=0) & ~values[survival].any(axis=0)
    if (survival | births).all() and survival.any() and only_births.any() and not all(map(is_year, names)):
        first, second = names[survival.argmax()], names[births.argmax()]
        text = (
            f"{second!r} looks like births alone, and {first!r} like survival alone. Name them fecundity and survival, "
            "with the year if there are several. If each is a whole year, name it by its year alone, as 2001."
        )
        raise blocks[second].where().refusal("parts not named", text)
    seen: dict[bytes, str] = {}
    mean = values.mean(axis=0)
    for name, block in blocks.items():
        if (twin := seen.setdefault(block.values.tobytes(), name)) != name:
            kind, text = "equal matrices", f"{name!r} equals {twin!r}, and both count."
            is_doubtful = any(re.match(rf"{re.escape(one)}\W", other) for one, other in ((twin, name), (name, twin)))
        elif len(names) > 2 and words.SUMMARY.search(key(name)) and np.allclose(block.values, mean, 0.01, 0.005):
            kind, text, is_doubtful = "mean as a year", f"{name!r} is the mean of the others, yet counts.", True
        else:
            continue
        if is_doubtful and not options.are_years:
            text += " To drop it, set leave_out to it; to keep it, set group_column to 'none'."
            block.sheet.fail(kind, text, "leave_out", "group_column", otherwise={"leave_out": [name]})
        else:
            block.sheet.note(kind, f"{text} To drop it, set leave_out.", "leave_out")


def _refuse_large(block: Block, marked: Array) -> None:
    """Refuse the first marked entry, if there is one, as a chance above 1."""
    if not marked.any():
        return
    refusal = _above_one(block, marked)
    growth = np.abs(np.linalg.eigvals(block.values)).max()
    # Advice that would let the numbers pass is given only if they could be a population's.
    if growth <= USUAL_GROWTH_IN_ONE_YEAR[1]:
        raise refusal.reworded(f"{refusal.text} If it does count offspring, set large_rates to true.", "large_rates")
    advice = (
        f"As they stand, the numbers give λ = {growth:.4g}. If they are some other table, set layout to its kind; if "
        "the matrix is elsewhere on the sheet, set cells to its range."
    )
    raise refusal.reworded(f"{refusal.text} {advice}", "layout", "cells")


def _above_one(block: Block, marked: Array) -> Refusal:
    cell = checks.first(marked)
    text = f"{block.described(*cell)}, but a chance of surviving cannot be above 1. {orientation.PERCENTAGES}"
    return block.where(*cell).refusal("survival above 1", text)


def _checked_survival(survival: Block, fecundity: Block, options: Options) -> Array:
    """Check a pair of matrices, and return survival with any excess from rounding taken out."""
    values, totals = survival.values, survival.values.sum(axis=0)
    if (values > 1 + ROUNDING).any():
        raise _above_one(survival, values > 1 + ROUNDING)
    is_undeclared = options.orientation == "auto" and survival.origin != "columns"
    if is_undeclared:
        orientation.refuse_transposed(fecundity, (fecundity.values > 0) & ~np.eye(len(values), dtype=bool))
    if not is_survival(values).all():
        column = int(is_survival(values).argmin())
        place = survival.where(int(values[:, column].argmax()), column)
        fault = f"survival from this stage sums to {totals[column]:.6g}, above 1"
        if is_undeclared and is_survival(values.T).all():
            raise orientation.transposed(place, f"{fault}, though no row does")
        text = f"{fault}. Correct it, and put births and clones in the fecundity matrix."
        raise place.refusal("survival above 1", text)
    if is_undeclared:
        orientation.refuse_backward_growth(survival, fecundity)
    if totals.max() <= 1 + ROUNDING:
        return values
    text = f"survival sums to {totals.max():.6g} through rounding, and was scaled to 1 there."
    survival.sheet.note("survival scaled", text, warn=True)
    return values / np.maximum(totals, 1)
