"""From the blocks found in files to named models: naming, aligning stages, and pairing survival with fecundity."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from demography import checks
from demography.io import vocabulary as words
from demography.io.block import Block, check_count
from demography.io.options import Options
from demography.io.plausibility import check_whole, check_years, checked_survival, looks_transposed
from demography.io.sheet import Notes, Sheet, Unreadable, is_year, key, listed
from demography.models.matrix import MatrixModel


@dataclass
class _Named:
    block: Block
    levels: list[str]  # file, sheet and title
    part: str = ""
    year: str = ""
    name: str = ""


def sheet_name(sheet: Sheet) -> str:
    """A sheet's name, or its file's if it has none of its own."""
    default = re.fullmatch(r"(?i)|(sheet|tabelle|feuil|hoja|foglio|blad|planilha) ?1?", sheet.name)
    return Path(sheet.file).stem if default else sheet.name.strip()


class Assembled(NamedTuple):
    """`groups` is empty for one population. Otherwise it has, for each group and year, the name in `models`."""

    models: dict[str, MatrixModel]
    groups: dict[str, dict[str, str]]


def assemble(blocks: list[Block], options: Options, notes: Notes) -> Assembled:
    items = _named(blocks)
    models = _models(items, options, notes)
    groups: dict[str, dict[str, str]] = {}
    for item in items:
        if item.name in models:
            groups.setdefault(item.block.group, {})[item.year] = item.name
    return Assembled(models, groups if len(groups) > 1 and not options.is_one_population else {})


def _models(items: list[_Named], options: Options, notes: Notes) -> dict[str, MatrixModel]:
    kept = set(options.kept([item.name for item in items], notes))
    items = _without_summaries([item for item in items if item.name in kept], notes)
    check_count(items[0].block.sheet.title, len(items[0].block.values), len(items))
    _align(items, options, notes)
    if not any(item.part for item in items):
        for item in items:
            check_whole(item.block, options)
            _warn_of_lone_part(item)
        check_years({item.name: item.block for item in items})
        return {item.name: MatrixModel(item.block.values, stages=item.block.stages) for item in items}
    groups: dict[str, dict[str, Block]] = {}
    for item in items:
        groups.setdefault(item.name, {})[item.part or "whole"] = item.block
    for part, other in (("survival", "fecundity"), ("fecundity", "survival")):
        holders = [name for name, group in groups.items() if part in group]
        if len(holders) == 1 < len(groups) and other not in groups[holders[0]] and not re.search(r"\d", holders[0]):
            shared = groups.pop(holders[0])[part]
            notes.add(f"The one {part} matrix ({shared.where()}) serves for every year.")
            groups = {name: {part: shared, **group} for name, group in groups.items()}
    return {name: _paired(name, group, options) for name, group in groups.items()}


def _named(blocks: list[Block]) -> list[_Named]:
    items = [_Named(block, [Path(block.sheet.file).stem, block.sheet.name.strip(), ""]) for block in blocks]
    _find_parts_and_titles([item for item in items if not item.block.part])
    for item in items:
        if item.block.part:
            item.part, item.levels[2] = item.block.part, " ".join(item.block.titles)
    apart = any(item.part not in ("", "whole") for item in items)
    has_groups = len({block.group for block in blocks}) > 1
    # Use the file, the sheet and the title, as far as is needed to tell the matrices apart.
    used: list[int] = []
    for level in range(3):
        told = [
            len({(item.part, item.block.group, *(item.levels[at] for at in chosen)) for item in items})
            for chosen in (used, [*used, level])
        ]
        if told[1] > told[0]:
            used.append(level)
    for item in items:
        item.year = " ".join(filter(None, (item.levels[level] for level in used or [2])))
        item.name = f"{item.block.group} {item.year}".strip() if has_groups else item.year
        item.part = item.part if apart else ""
    if not used and not has_groups:
        first = items[0]
        year = first.levels[2] if first.block.from_table or first.block.part else ""
        own = sheet_name(first.block.sheet)
        for item in items:
            item.name = year or (words.without_part(own) or first.levels[0] if apart else own)
    files = Counter(name for name, _ in {(item.name, item.block.sheet.file) for item in items})
    totals, seen = Counter((item.part, item.name) for item in items), Counter[tuple[str, str]]()
    for item in items:
        seen[item.part, item.name] += 1
        if totals[item.part, item.name] > 1:
            if used and item.name and (apart or item.levels[2] or files[item.name] > 1):
                raise Unreadable(
                    f"{item.block.where()}: there is more than one matrix named {item.name!r}. Keep one, or rename."
                )
            number = seen[item.part, item.name]
            item.year = f"{item.year} {number}".strip()
            item.name = f"{item.name if used or has_groups else ''} {number}".strip()
        item.name = item.name or "matrix"
    return items


def _find_parts_and_titles(items: list[_Named]) -> None:
    """Tell survival from fecundity by names such as "U 1985", and leave the rest of each name in `levels`."""
    for item in items:
        # The name nearest to the numbers decides.
        parts = map(words.part_named, reversed([*item.levels, *item.block.titles]))
        item.part = next(filter(None, parts), "")
    found = {item.part for item in items}
    apart = "fecundity" in found and bool(found & {"survival", "transitions"})
    for index, item in enumerate(items):
        titles = [words.without_part(title) if apart else title for title in item.block.titles]
        dated = [title for title in titles if is_year(title)]
        title = next(filter(None, reversed(titles)), "")
        title = (
            dated[-1]
            if dated and not re.search(r"\d", title) and len(item.block.titles) > 1 and not _is_summary(title)
            else title
        )
        if apart:
            item.levels = [words.without_part(level) for level in item.levels]
            item.part = {"transitions": "whole" if "survival" in found else "survival"}.get(item.part, item.part)
            if not title and index and items[index - 1].block.sheet is item.block.sheet:
                title = items[index - 1].levels[2]  # a year written once, above its survival matrix
        else:
            item.part = ""
        item.levels[2] = title


def _is_summary(name: str) -> bool:
    return any(pattern.search(key(name)) for pattern in (words.SUMMARY, words.DERIVED, words.SPREAD))


def _without_summaries(items: list[_Named], notes: Notes) -> list[_Named]:
    """A mean matrix or an elasticity matrix beside the years is not another year."""
    keys = {item.name: key(item.name) for item in items}
    known = set(keys.values())
    extra = {name for name, text in keys.items() if words.DERIVED.search(text)}
    extra |= {name for name, text in keys.items() if text != words.SPREAD.sub("", text) in known}
    doubtful = {name for name, text in keys.items() if words.SUMMARY.search(text) or words.SPREAD.fullmatch(text)}
    years = keys.keys() - extra - doubtful
    # Beside "good" and "bad", "average" is a kind of year; beside NW, SE is a site.
    if len(years) > 1 and all(re.search(r"\d", name) for name in years):
        extra |= doubtful
    if not extra or len(extra) == len(keys):
        return items
    names = [name for name in keys if name in extra]
    notes.add(f"Left out {listed(names)}, as a summary of the years. Rename it to use it as a year.", warn=True)
    return [item for item in items if item.name not in extra]


def _align(items: list[_Named], options: Options, notes: Notes) -> None:
    """Give every block the stages of the first labelled one, in its order, with columns as "from"."""
    # A long table of births lists only some of the stages.
    labelled = [item for item in items if item.block.stages and item.part not in ("fecundity", "clonal")]
    candidates = [item.block for item in labelled or [item for item in items if item.block.stages] or items]
    model = _in_life_order(candidates) if options.orientation == "auto" else candidates[0]
    stages = checks.labels(f"{model.where()}: the matrix", model.stages, len(model.values))
    keys, moved, unlabelled = [words.stage_key(stage) for stage in stages], [], []
    for item in items:
        block = item.block
        if block.origin == "columns" and item.part in ("fecundity", "clonal"):
            block = _padded(block, stages)
        own = [words.stage_key(stage) for stage in block.stages or ()]
        if len(block.values) != len(stages) or (own and sorted(own) != sorted(keys)):
            odd = next((at for at, name in enumerate(own) if name not in keys), 0)
            raise Unreadable(
                f"{block.where(odd, odd)}: the matrix has {len(block.values)} stages"
                f"{f', {listed(list(block.stages), 20)}' if block.stages else ''}, but that in {model.sheet.title} has "
                f"{listed(list(stages), 20)}. Give every matrix the same stages; their order may differ."
            )
        if options.orientation == "rows_from" and block.origin != "columns":
            block = block.transposed()
        if not own:
            unlabelled.append(item.name)
        elif own != keys and block.origin != "columns":
            moved.append(item.name)
        item.block = block.reordered([own.index(name) for name in keys] if own else range(len(keys)), stages)
    if moved:
        notes.add(f"The stages of {listed(moved)} are in another order, and were aligned by name.")
    if unlabelled:
        how = "taken in the order of the others" if model.stages else "numbered"
        notes.add(
            f"The stages of {listed(unlabelled)} have no names, and were {how}.", warn=bool(model.stages and moved)
        )
    if any(item.block.origin != "columns" for item in items):
        first, second = ("Rows", "columns") if options.orientation == "rows_from" else ("Columns", "rows")
        notes.add(f'{first} were read as "from", and {second} as "to".')


def _in_life_order(blocks: list[Block]) -> Block:
    """The first block; or, if it lists its stages backwards, one in an order that is at least as common."""
    orders = [tuple(map(words.stage_key, block.stages or ())) for block in blocks]
    times = Counter(orders)
    fitting = (block for block, order in zip(blocks, orders, strict=True) if times[order] >= times[orders[0]])
    return next((block for block in fitting if block.stages and not looks_transposed(block)), blocks[0])


def _padded(block: Block, stages: tuple[str, ...]) -> Block:
    own = {words.stage_key(stage) for stage in block.stages or ()}
    absent = [stage for stage in stages if words.stage_key(stage) not in own]
    widths = [(0, len(absent))] * 2
    places = np.pad(block.places, [*widths, (0, 0)], mode="edge")
    return replace(block, stages=(*(block.stages or ()), *absent), values=np.pad(block.values, widths), places=places)


def _warn_of_lone_part(item: _Named) -> None:
    values = item.block.values
    for text in [*item.levels, *item.block.titles]:
        part = words.part_named(text)
        if part == "survival" and values.sum(axis=0).max() <= 1 + 1e-9 and not np.triu(values, 2).any():
            other = "fecundity"
        elif part == "fecundity" and not np.tril(values, -1).any():
            other = "survival"
        else:
            continue
        item.block.sheet.note(f"{text!r} looks like {part} alone, but no {other} matrix goes with it.", warn=True)


def _paired(name: str, group: dict[str, Block], options: Options) -> MatrixModel:
    for part in ("survival", "fecundity"):
        if part not in group:
            raise Unreadable(
                f"{next(iter(group.values())).where()}: {name!r} has no {part} matrix. Give every year both, under "
                "names that differ only in that word, as survival_1985 and fecundity_1985, or U 1985 and F 1985."
            )
    survival, fecundity = group["survival"], group["fecundity"]
    births = fecundity.values
    if "clonal" in group:
        births = births + group["clonal"].values
        group["clonal"].sheet.note("clonal offspring were added to fecundity.")
    model = MatrixModel(
        survival=checked_survival(survival, fecundity, options), fecundity=births, stages=survival.stages
    )
    if whole := group.get("whole"):
        differs = ~np.isclose(whole.values, model.matrix, rtol=0.01, atol=0.011)
        if differs.any():
            row, column = checks.first(differs)
            raise Unreadable(
                f"{whole.where(row, column)}: {whole.values[row, column]:g} is not the sum of survival and fecundity, "
                f"{model.matrix[row, column]:g}. Correct it, or keep only the parts."
            )
    return model
