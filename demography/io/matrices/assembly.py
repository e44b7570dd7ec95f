"""From the blocks found in files to named models: naming, aligning stages, and pairing survival with fecundity."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from demography import checks
from demography.findings import Notes
from demography.io.formats.cells import is_year
from demography.io.formats.sheet import Sheet, Unreadable
from demography.io.guess import vocabulary as words
from demography.io.guess.named_groups import Groups, check_groups, groups_from_names, note_groups, note_if_not_years
from demography.io.matrices.block import Block, check_count
from demography.io.matrices.plausibility import check_whole, check_years, checked_survival, looks_transposed
from demography.io.options import Options
from demography.models.matrix import MatrixModel
from demography.names import key, listed


@dataclass
class _Named:
    block: Block
    levels: list[str]  # file, sheet and title
    part: str = ""
    year: str = ""
    name: str = ""
    group: str = ""


def sheet_name(sheet: Sheet) -> str:
    """A sheet's name, or its file's if it has none of its own."""
    default = re.fullmatch(r"(?i)|(sheet|tabelle|feuil|hoja|foglio|blad|planilha) ?1?", sheet.name)
    return Path(sheet.file).stem if default else sheet.name.strip()


class Assembled(NamedTuple):
    """`groups` is empty for one population. Otherwise it has, for each group and year, the name in `models`."""

    models: dict[str, MatrixModel]
    groups: Groups


def assemble(blocks: list[Block], options: Options, notes: Notes) -> Assembled:
    items = _named(_without_lettered_stages(blocks))
    kept = set(options.kept([item.name for item in items], notes))
    items = [item for item in items if item.name in kept]
    derived, means = _summaries(items)
    years = _with_shared_part([item for item in items if item.name not in derived], notes)
    groups = _grouped([item for item in years if item.name not in means], options, notes)
    if left_out := [
        name for name in dict.fromkeys(item.name for item in items) if name in derived or (name in means and not groups)
    ]:
        notes.add(f"Left out {listed(left_out)}, as a summary of the years. Rename it to use it as a year.", warn=True)
    if means and groups:
        notes.add(f"No group includes {listed(sorted(means))}, as a summary of the years is not another year.")
    items = [item for item in years if groups or item.name not in means]
    check_count(items[0].block.sheet.title, max(len(item.block.values) for item in items), len(items))
    models: dict[str, MatrixModel] = {}
    for alike in _with_common_stages(items) if groups else [items]:
        models |= _models(alike, options, notes)
    return Assembled({item.name: models[item.name] for item in items}, groups)


def _without_lettered_stages(blocks: list[Block]) -> list[Block]:
    """Rcompadre heads the same stages U1, U2 in matU and F1, F2 in matF."""

    def letter(stages: tuple[str, ...]) -> str:
        return next((each for each in "AUFC" if stages == tuple(f"{each}{at + 1}" for at in range(len(stages)))), "")

    letters = [letter(block.stages) if block.stages else "" for block in blocks]
    if len(set(letters) - {""}) < 2:
        return blocks
    return [replace(block, stages=None) if own else block for block, own in zip(blocks, letters, strict=True)]


def _grouped(items: list[_Named], options: Options, notes: Notes) -> Groups:
    """The groups that columns give, divided further if the rest of the names show sites as well."""
    if options.is_one_population:
        return {}
    has_columns, years = any(item.group for item in items), list(dict.fromkeys(item.year for item in items))
    if options.group_column and not has_columns and not options.groups_by_name:
        raise Unreadable(
            f"group_column is {listed(list(options.group_column))}, but the matrices have no such column. Set "
            "group_column to 'name' if their names tell the groups apart, or else to 'none'."
        )
    named = groups_from_names(years, declared=bool(options.group_column) and not has_columns)
    split = {name: (group, year) for group, own in named.items() for year, name in own.items()}
    groups: Groups = {}
    for item in items:
        group, year = split.get(item.year, ("", item.year))
        item.group = f"{group} {item.group}".strip() or item.name
        groups.setdefault(item.group if named or has_columns else "", {})[year or item.name] = item.name
    if not named and not options.group_column and not options.seasons:
        note_if_not_years(years, notes)
        _doubt_headings(items, notes)
    if len(groups) > 1 and (not options.group_column or (named and has_columns)):
        may_be_misspelt = len({re.sub(r"\W", "", group) for group in groups}) < len(groups)  # "Fen" and "Fen."
        note_groups(list(groups), notes, warn=bool(named) or may_be_misspelt)
    check_groups(len(groups))
    return groups if len(groups) > 1 else {}


def _doubt_headings(items: list[_Named], notes: Notes) -> None:
    """A title over each run of years, and not over each year, may be a site."""
    above = [
        [title for title in item.block.titles if words.without_part(title) and not re.search(r"\d", title)]
        for item in items
        if is_year(item.year) and item.part not in ("fecundity", "clonal")
    ]
    headings = list(dict.fromkeys(titles[-1] for titles in above if titles))
    if len(headings) > 1 and not all(above):
        notes.add(
            f"The matrices under {listed(headings)} were taken for years of one population. If those are sites, write "
            "the site in every matrix's name, as in 'Fen 2011', and set group_column to 'name'. If not, set it to "
            "'none'.",
            warn=True,
        )


def _with_common_stages(items: list[_Named]) -> list[list[_Named]]:
    """All together if they can share their stages, and otherwise group by group."""
    blocks = [item.block for item in items if item.part not in ("fecundity", "clonal")]
    labels = {frozenset(map(words.stage_key, block.stages)) for block in blocks if block.stages}
    if len(labels) < 2 and len({len(block.values) for block in blocks}) < 2:
        return [items]
    groups: dict[str, list[_Named]] = {}
    for item in items:
        groups.setdefault(item.group or item.name, []).append(item)
    return list(groups.values())


def _with_shared_part(items: list[_Named], notes: Notes) -> list[_Named]:
    """One fecundity matrix with no year, or one survival matrix, is repeated for every year."""
    for part in ("survival", "fecundity"):
        holders = [item for item in items if item.part == part]
        others = {item.name: item for item in items if item.part != part}
        if len(holders) == 1 and others and holders[0].name not in others and not re.search(r"\d", holders[0].name):
            shared = holders[0]
            notes.add(f"The one {part} matrix ({shared.block.where()}) serves for every year.")
            copies = [replace(item, block=shared.block, part=part) for item in others.values()]
            return [each for item in items for each in (copies if item is shared else [item])]
    return items


def _models(items: list[_Named], options: Options, notes: Notes) -> dict[str, MatrixModel]:
    _align(items, options, notes)
    if not any(item.part for item in items):
        for item in items:
            check_whole(item.block, options)
            _warn_of_lone_part(item)
        if not options.seasons:
            check_years({item.name: item.block for item in items})
        return {item.name: MatrixModel(item.block.values, stages=item.block.stages) for item in items}
    parts: dict[str, dict[str, Block]] = {}
    for item in items:
        parts.setdefault(item.name, {})[item.part or "whole"] = item.block
    return {name: _paired(name, own, options) for name, own in parts.items()}


def _named(blocks: list[Block]) -> list[_Named]:
    items = [_Named(block, [Path(block.sheet.file).stem, block.sheet.name.strip(), ""]) for block in blocks]
    _find_parts_and_titles([item for item in items if not item.block.part])
    for item in items:
        if item.block.part:
            item.part, item.levels[2] = item.block.part, " ".join(item.block.titles)
    apart = any(item.part not in ("", "whole") for item in items)
    # Use the file, the sheet and the title, as far as is needed to tell the matrices apart.
    used: list[int] = []
    for level in range(3):
        told = [
            len({(item.part, *(item.levels[at] for at in chosen)) for item in items})
            for chosen in (used, [*used, level])
        ]
        if told[1] > told[0]:
            used.append(level)
    for item in items:
        item.name = item.year = " ".join(filter(None, (item.levels[level] for level in used or [2])))
        item.part, item.group = item.part if apart else "", item.block.group
    has_groups = len({item.group for item in items}) > 1
    needs_group = len({(item.name, item.group) for item in items}) > len({item.name for item in items})
    for item in items if has_groups else ():
        if not item.block.from_table and not item.block.part:  # a grid's title has its group in it
            item.year = _without_words(item.year, item.group)
        if needs_group:
            item.name = f"{item.group} {item.year}".strip()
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
                    f"{item.block.where()}: there is more than one matrix named {item.name!r}. Keep one, or rename. "
                    "If they are of different sites, write the site in every matrix's name, as in 'Fen 2011'."
                )
            number = seen[item.part, item.name]
            item.year = f"{item.year} {number}".strip()
            item.name = f"{item.name if used or has_groups else ''} {number}".strip()
        item.name = item.name or "matrix"
    return items


def _without_words(text: str, unwanted: str) -> str:
    kept = text.split()
    for word in unwanted.split():
        if word in kept:
            kept.remove(word)
    return " ".join(kept)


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


def _summaries(items: list[_Named]) -> tuple[set[str], set[str]]:
    """The names that are not years: those of elasticities and the like, and those of mean matrices."""
    keys, years = {item.name: key(item.name) for item in items}, {item.name: key(item.year) for item in items}
    known = set(keys.values())
    derived = {name for name, text in keys.items() if words.DERIVED.search(text)}
    derived |= {name for name, text in keys.items() if text != words.SPREAD.sub("", text) in known}
    means = {
        item.name
        for item in items
        if any(words.SUMMARY.search(key(text)) for text in (item.name, item.year, item.group))
    }
    spreads = {name for name, year in years.items() if words.SPREAD.fullmatch(year)}
    others = keys.keys() - derived - means - spreads
    # Beside "good" and "bad", "average" is a kind of year; beside NW, SE is a site.
    if len(others) > 1 and all(re.search(r"\d", years[name]) for name in others):
        return derived | spreads, means - derived
    return derived if len(derived) < len(keys) else set(), set()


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
        if block.stages and block.origin == "columns" and item.part in ("fecundity", "clonal"):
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
            f"The stages of {listed(list(dict.fromkeys(unlabelled)))} have no names, and were {how}.",
            warn=bool(model.stages and moved),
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
    if (cycle := survival.life_cycle) and cycle is fecundity.life_cycle and cycle.stages == survival.stages:
        return cycle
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
