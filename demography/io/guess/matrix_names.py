"""What the file, sheet and title of a matrix say that it is.

It may be a year; survival or fecundity alone; a summary; or one of a site, treatment or species, as "Fen 2011" is.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from demography.checks import ROUNDING
from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_year
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.table_rows import header_row
from demography.io.matrices.block import Block
from demography.io.options import Options
from demography.io.table.roles import GROUP
from demography.names import key, listed, natural_order

Groups = dict[str, dict[str, str]]  # for each group and year, the whole name

_CALENDAR = r"(?:1[89]|2[01])\d\d"
_SPAN = rf"{_CALENDAR}(?:(?:[-–/_. ]| to ){_CALENDAR}|[-–/]\d\d)?"  # 2001, 2001-2002 or 2001/02
_YEAR = re.compile(rf"(?i)(?<!\d){_SPAN}(?!\d)|(?<![a-z])(?:year|yr)[ _.]?\d{{1,2}}(?!\d)")
_TWO_DIGITS = re.compile(r"\d\d$")
MOST_GROUPS = 500
NOT_YEARS = "names taken for years"
_GAPS = " _-–.,:;/()"


@dataclass
class NamedBlock:
    """A block with the `name` of its model. `year` is that name without the `group`."""

    block: Block
    levels: list[str]  # file, sheet and title
    part: str = ""  # "survival", "fecundity", "clonal" or "whole"; empty if no matrix is given in parts
    year: str = ""
    name: str = ""
    group: str = ""

    @property
    def is_births(self) -> bool:
        return self.part in ("fecundity", "clonal")


def sheet_name(sheet: Sheet) -> str:
    """A sheet's name, or its file's if it has none of its own."""
    default = re.fullmatch(r"(?i)|(sheet|tabelle|feuil|hoja|foglio|blad|planilha) ?1?", sheet.name)
    return Path(sheet.file).stem if default else sheet.name.strip()


def named(blocks: list[Block]) -> list[NamedBlock]:
    """Give each block the shortest name that tells it from the others, which its survival and fecundity share."""
    blocks = _without_lettered_stages(blocks)
    items = [NamedBlock(block, [Path(block.sheet.file).stem, block.sheet.name.strip(), ""]) for block in blocks]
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
    for item in items:
        if has_groups and not item.block.from_table and not item.block.part:  # a grid's title has its group in it
            item.year = _without_words(item.year, item.group)
        if needs_group:
            item.name = f"{item.group} {item.year}".strip()
    if not used and not has_groups:
        first = items[0]
        year = first.levels[2] if first.block.from_table or first.block.part else ""
        own = sheet_name(first.block.sheet)
        for item in items:
            item.name = year or (words.without_part(own) or first.levels[0] if apart else own)
    _number_repeats(items, is_named=bool(used), apart=apart, has_groups=has_groups)
    return items


def _number_repeats(items: list[NamedBlock], *, is_named: bool, apart: bool, has_groups: bool) -> None:
    """Number the untitled matrices that would share a name. Where the user wrote a name twice, refuse it."""
    files = Counter(name for name, _ in {(item.name, item.block.sheet.file) for item in items})
    totals, seen = Counter((item.part, item.name) for item in items), Counter[tuple[str, str]]()
    for item in items:
        seen[item.part, item.name] += 1
        if totals[item.part, item.name] > 1:
            if is_named and item.name and (apart or item.levels[2] or files[item.name] > 1):
                raise item.block.where().refusal(
                    "repeated name",
                    f"there is more than one matrix named {item.name!r}. Keep one, or rename. "
                    "If they are of different sites, write the site in every matrix's name, as in 'Fen 2011'.",
                )
            number = seen[item.part, item.name]
            item.year = f"{item.year} {number}".strip()
            item.name = f"{item.name if is_named or has_groups else ''} {number}".strip()
        item.name = item.name or "matrix"


def _without_lettered_stages(blocks: list[Block]) -> list[Block]:
    """Drop the labels by which Rcompadre calls the same stages U1, U2 in matU and F1, F2 in matF."""

    def letter(stages: tuple[str, ...]) -> str:
        return next((each for each in "AUFC" if stages == tuple(f"{each}{at + 1}" for at in range(len(stages)))), "")

    letters = [letter(block.stages) if block.stages else "" for block in blocks]
    if len(set(letters) - {""}) < 2:
        return blocks
    return [replace(block, stages=None) if own else block for block, own in zip(blocks, letters, strict=True)]


def _without_words(text: str, unwanted: str) -> str:
    kept = text.split()
    for word in unwanted.split():
        if word in kept:
            kept.remove(word)
    return " ".join(kept)


def _find_parts_and_titles(items: list[NamedBlock]) -> None:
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


def summaries(items: list[NamedBlock]) -> tuple[set[str], set[str]]:
    """The names that seem not to be years: first those of elasticities and the like, then those of mean matrices."""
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


def warn_of_summaries(derived: set[str], means: set[str], groups: list[str], notes: Notes) -> None:
    """Say which matrices are not used as years, since a site may have such a name. With groups, means are kept."""
    remedy = "If it is a year or a site, rename it. If not, set leave_out to it."
    if left_out := sorted(derived if groups else derived | means, key=natural_order):
        text = f"Left out {listed(left_out)}, as a summary of the years. {remedy}"
        notes.note("summary left out", text, "leave_out", warn=True)
    if means and groups:
        # "Fen pooled", beside the group Fen, is no site of its own.
        may_be_site = not all(any(f" {group} " in f" {name} " for group in groups) for name in means)
        text = f"No group includes {listed(sorted(means))}, as a summary of the years. {remedy}"
        notes.note("summary left out", text, "leave_out", warn=may_be_site)


def with_shared_part(items: list[NamedBlock], notes: Notes) -> list[NamedBlock]:
    """Repeat for every year a lone fecundity matrix that has no year, or a lone survival matrix."""
    for part in ("survival", "fecundity"):
        holders = [item for item in items if item.part == part]
        others = {item.name: item for item in items if item.part != part}
        if len(holders) == 1 and others and holders[0].name not in others and not re.search(r"\d", holders[0].name):
            shared = holders[0]
            notes.note("shared part", f"The one {part} matrix ({shared.block.where()}) serves for every year.")
            copies = [replace(item, block=shared.block, part=part) for item in others.values()]
            return [each for item in items for each in (copies if item is shared else [item])]
    return items


def warn_of_lettered_parts(survival: Block, fecundity: Block) -> None:
    """Warn if two matrices were joined for their letters alone, where S and F, or U and F, could also be sites."""
    letters = []
    for block in (survival, fecundity):
        names = [Path(block.sheet.file).stem, block.sheet.name, *block.titles]
        nearest = next(filter(words.part_named, reversed(names)), "")
        letters.append("" if block.part else words.part_word(nearest).upper())
    has_growth = np.diagonal(fecundity.values, -1).any()  # as a whole matrix has, and births seldom do
    if all(len(letter) == 1 for letter in letters) and (letters[0] == "S" or has_growth):
        text = (
            f"{letters[0]} and {letters[1]} were taken for the survival and the fecundity of one matrix, and added up. "
            "If they are, name them survival and fecundity. If they are sites or treatments, give them longer names, "
            "such as Scree and Fen, and set group_column to 'name'."
        )
        survival.sheet.notes.note("letters as parts", text, warn=True)


def doubt_lone_part(item: NamedBlock) -> None:
    """Fail a check if a matrix that is used whole has the name and the shape of survival alone, or of fecundity."""
    values = item.block.values
    for text in [*item.levels, *item.block.titles]:
        part = words.part_named(text)
        if part == "survival" and values.sum(axis=0).max() <= 1 + ROUNDING and not np.triu(values, 2).any():
            other = "fecundity"
        elif part == "fecundity" and not np.tril(values, -1).any():
            other = "survival"
        else:
            continue
        doubt = f"{text!r} looks like {part} alone, but no {other} matrix goes with it."
        item.block.sheet.fail("lone part", f"{doubt} Give that too; or, if this is the whole matrix, another name.")


def groups_from_names(names: Iterable[str], *, declared: bool = False) -> Groups:
    """The groups, if the names show them beyond doubt or the user has `declared` that they do; otherwise nothing.

    "wet 2001" and "dry 2002" may be one population. "Fen 2001" and "Scree 2001" cannot, as a year comes only once.
    Unless groups are declared, a summary such as "pooled" is in none.
    """
    names = [name for name in dict.fromkeys(names) if declared or not words.SUMMARY.search(key(name))]
    dated = _split(names, _YEAR)
    years = [year for own in dated.values() for year in own]
    if "" not in years and len(set(years)) < len(years):
        return dated
    # Two last digits, as in plt182, are years only if every group has the same few.
    short = _split(names, _TWO_DIGITS)
    series = {frozenset(own) for own in short.values()}
    if not any(years) and len(series) == 1 < len(short) and 1 < len(series.pop()) < 100:
        return short
    return dated if declared and len(dated) > 1 else {}


def _split(names: list[str], marker: re.Pattern[str]) -> Groups:
    """Divide each name into a group and the one year that `marker` finds. Any other is a group whose year is ""."""
    groups: Groups = {}
    spellings: dict[str, str] = {}
    for name in names:
        years, rest = marker.findall(name), " ".join(part.strip(_GAPS) for part in marker.split(name)).strip()
        group = spellings.setdefault(key(rest).replace("_", " "), rest)
        if len(years) == 1 and group and years[0] not in groups.get(group, ()):
            groups.setdefault(group, {})[years[0]] = name
        else:
            groups.setdefault(name, {})[""] = name
    return groups


def check_groups(count: int) -> None:
    """Refuse more groups than a report can compare."""
    if count > MOST_GROUPS:
        raise Refusal(
            "too many groups",
            f"There are {count:,} groups, and the limit is {MOST_GROUPS:,}. Set keep_if to choose fewer, or set "
            "group_column to 'none' if they are one population.",
            parameters=["keep_if", "group_column"],
        )


def note_groups(groups: list[str], notes: Notes, *, warn: bool) -> None:
    """Say that these groups were found without being declared."""
    text = (
        f"{listed(groups)} were read as separate populations, each with its own years. If they are all years of one "
        "population, set group_column to 'none'."
    )
    notes.note("groups found", text, "group_column", warn=warn)


def doubt_names(names: Sequence[str], notes: Notes) -> None:
    """Fail a check if matrices that are averaged as years have names that are neither dates nor one numbered series."""
    stems = [re.sub(r"[\W\d_]+", "", key(name)) for name in names]
    dated = _split(list(names), _YEAR)
    are_places = len(dated) > 1 and all(GROUP.fits(group) for group in dated)
    are_series = 1 < len(set(filter(None, stems))) < len(list(filter(None, stems)))  # as Fen 1, Fen 2 and Scree 1
    numbers = sorted({int(found[0]) for name in names if (found := re.search(r"\d{1,9}", name))})
    are_amounts = len(numbers) == len(names) > 1 and all(high - low > 2 for low, high in pairwise(numbers))  # as doses
    text = (
        f"{listed(names)} were taken for years of one population. If they are sites, treatments or species, set "
        "group_column to 'name'. If they are years, or kinds of year, set it to 'none'."
    )
    if are_places or are_series:
        notes.fail("places taken for years", text, "group_column", otherwise={"group_column": ["name"]})
    elif (len(set(stems)) > 1 or are_amounts) and not all(map(_YEAR.search, names)):
        notes.fail(NOT_YEARS, text, "group_column", otherwise={"group_column": ["name"]})
    elif len(set(stems)) > 1:
        notes.note(NOT_YEARS, text, "group_column")


def groups_of_matrices(items: list[NamedBlock], options: Options, notes: Notes) -> Groups:
    """The groups that columns give, divided further if the names show sites too. It sets each item's `group`."""
    if options.is_one_population:
        return {}
    has_columns, years = any(item.group for item in items), list(dict.fromkeys(item.year for item in items))
    if options.group_column and not has_columns and not options.groups_by_name:
        raise Refusal(
            "no group column",
            f"group_column is {listed(list(options.group_column))}, but the matrices have no such column. Set "
            "group_column to 'name' if their names tell the groups apart, or else to 'none'.",
            parameters=["group_column"],
        )
    named = groups_from_names(years, declared=bool(options.group_column) and not has_columns)
    split = {name: (group, year) for group, own in named.items() for year, name in own.items()}
    groups: Groups = {}
    for item in items:
        group, year = split.get(item.year, ("", item.year))
        item.group = f"{group} {item.group}".strip() or item.name
        groups.setdefault(item.group if named or has_columns else "", {})[year or item.name] = item.name
    if not named and not options.group_column and not options.are_years:
        if not all(item.block.from_table and _has_year_column(item.block.sheet, options) for item in items):
            doubt_names(years, notes)
        _doubt_headings(items, notes)
    if len(groups) > 1 and (not options.group_column or (named and has_columns)):
        may_be_misspelt = len({re.sub(r"\W", "", group) for group in groups}) < len(groups)  # "Fen" and "Fen."
        note_groups(list(groups), notes, warn=bool(named) or may_be_misspelt)
    check_groups(len(groups))
    return groups if len(groups) > 1 else {}


def _has_year_column(sheet: Sheet, options: Options) -> bool:
    """Whether a table says outright that its labels are years. A looser heading, such as period, may hold seasons."""
    return key(options.year_column) not in ("", "none") or "year" in map(key, sheet.rows[header_row(sheet)])


def _doubt_headings(items: list[NamedBlock], notes: Notes) -> None:
    """Doubt a title that stands over a run of years, and not over each year, as it may be a site."""
    above = [
        [title for title in item.block.titles if words.without_part(title) and not re.search(r"\d", title)]
        for item in items
        if is_year(item.year) and not item.is_births
    ]
    headings = list(dict.fromkeys(titles[-1] for titles in above if titles))
    if len(headings) > 1 and not all(above):
        text = (
            f"The matrices under {listed(headings)} were taken for years of one population. If those are sites, write "
            "the site in every matrix's name, as in 'Fen 2011', and set group_column to 'name'. If not, set it to "
            "'none'."
        )
        notes.fail("places taken for years", text, "group_column")
