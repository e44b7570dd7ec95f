"""Survival, growth or offspring that were measured on other individuals, and are kept in tables of their own.

The tables go by their parameters, such as "growth_data", and the census by "data". One set of declarations serves all.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.sizes.vital_rates import FEWEST_YEARS
from demography.findings import Refusal
from demography.io.formats.sheet import Sheet
from demography.io.options import Design
from demography.io.table.columns_by_year import headings_by_year, yearly_pattern
from demography.io.table.conditions import subjects
from demography.io.table.roles import SIZE_ROLES, YEAR_MARK
from demography.io.table.table import Table
from demography.names import counted, in_formula, key, listed

MAIN = "data"
MOST_LARGER = 4  # times, for the largest size
MOST_ZEROS = 0.1  # of the counts, where it is not known what a 0 means


def _has(table: Table, name: str) -> bool:
    """Whether a table has the heading that is named, or that a condition begins with."""
    names = subjects(name)
    pattern = yearly_pattern(table.headings, SIZE_ROLES["size"], table.declared.get("size", ""), is_wide=False)
    if "year" in map(key, names) and headings_by_year(table, pattern):  # the columns for each year give it one
        return True
    return any(headings_by_year(table, each) if YEAR_MARK in each else table.has(each) for each in names)


def own_declarations(
    source: str, tables: Mapping[str, Table], design: Design, elsewhere: Collection[str]
) -> tuple[dict[str, str], Design]:
    """The headings by role and the design for one of the `tables`, without what names only another table's columns.

    The conditions in `elsewhere` were used by a table that is not among these.
    """
    table = tables[source]
    design = replace(
        design, keep_if=tuple(each for each in design.keep_if if each not in elsewhere or _has(table, each))
    )

    def applies(*names: str) -> bool:
        return all(_has(table, name) or not any(_has(other, name) for other in tables.values()) for name in names)

    columns = {}
    for role, name in table.declared.items():
        plain = name.replace(YEAR_MARK, "")  # this table may hold one census, where another has columns for each year
        if applies(name) or table.has(plain):
            columns[role] = name if applies(name) else plain
    for condition in design.keep_if:
        if not applies(condition):
            text = f"{condition!r}, in keep_if, was not applied, as this table has no such column."
            table.sheet.note("not applied", text, "keep_if", warn=True)
    return columns, replace(
        design,
        keep_if=tuple(filter(applies, design.keep_if)),
        dead_if=tuple(filter(applies, design.dead_if)),
        dormant_if=tuple(filter(applies, design.dormant_if)),
        recruit_if=design.recruit_if if source == MAIN else (),
        id_column=design.id_column if applies(*design.id_column) else (),
        plot_column=design.plot_column if applies(*design.plot_column) else (),
        group_column=design.group_column if source == MAIN or applies(*design.group_column) else (),
    )


def joined(whole: SizeRecords, apart: Mapping[str, SizeRecords], tables: Mapping[str, Table]) -> SizeRecords:
    """The census, and each of its groups, with the tables that are kept `apart`. The notes say what was done."""
    notes, apart = tables[MAIN].sheet.notes, dict(apart)
    for rate, other in apart.items():
        _describe(rate, other, whole, tables[f"{rate}_data"].sheet)
        _check_units(rate, other, whole, tables[f"{rate}_data"].sheet)
    if "offspring" in apart:
        _check_breeders(replace(whole, apart=apart), tables["offspring_data"])
    is_logged = any(table.is_logged for table in (whole, *apart.values()))

    def population(records: SizeRecords) -> SizeRecords:
        own = {rate: _same_years(_same_group(rate, other, records), records) for rate, other in apart.items()}
        return replace(records, apart=own, is_logged=is_logged, notes=tuple(notes), warnings=tuple(notes.warnings))

    failed = [
        check.reworded(f"In {rate}_data: {check.message}")
        for rate, other in apart.items()
        for check in other.checks
        if not check.passed
    ]
    groups = {name: population(group) for name, group in whole.groups.items()}
    return replace(population(whole), groups=groups, checks=(*whole.checks, *failed, *notes.checks))


def _same_group(rate: str, other: SizeRecords, records: SizeRecords) -> SizeRecords:
    """The part of another table that belongs to the group of these `records`. A table with no groups serves all."""
    names = {key(name): name for name in other.transitions.group}
    if records.groups or not any(names):
        return other
    if key(wanted := records.transitions.group[0]) not in names:
        text = (
            f"{rate}_data has no rows of the group {wanted!r}, only of {listed(names.values())}. Leave that group out "
            "with keep_if, or set group_column to 'none' to pool the groups."
        )
        raise Refusal("group not in the table", text, parameters=["keep_if", "group_column"])
    return other.groups.get(names[key(wanted)], other)


def _shares_years(other: SizeRecords, records: SizeRecords) -> bool:
    """Whether most rows of another table are from years of the census, and from more than one of them."""
    shared = other.year[np.isin(other.year, records.years)]
    return len(set(shared)) > 1 and 2 * len(shared) >= len(other)


def _same_years(other: SizeRecords, records: SizeRecords) -> SizeRecords:
    """Another table with its years, if they can be matched to those of the census, and otherwise with none."""
    return other if _shares_years(other, records) else replace(other, year=np.full(len(other), ""))


def _describe(rate: str, other: SizeRecords, whole: SizeRecords, sheet: Sheet) -> None:
    """Say what is fitted to another table, what that replaces, and whether it can show how years differ."""
    parameter, both = f"{rate}_data", replace(whole, apart={rate: other})
    parts = {"reproduction": "the chance of reproducing", "offspring": "the number of offspring"}
    fitted = {part: parts.get(part, part) for part in (parts if rate in parts else [rate]) if both.of(part) is other}
    rows = counted(int((~other.is_recruit).sum()), "row")
    text = f"its {rows} with a size in {other.columns['size']!r} give {' and '.join(fitted.values())}."
    sheet.note("rate from another table", text, parameter)
    for part, words in fitted.items():
        if np.isfinite(own := whole.response(part)).any() and np.nanmin(own) < np.nanmax(own):
            text = f"the main table shows {words} too, but only this one is used. For that one, clear {parameter}."
            sheet.note("rate in both tables", text, parameter, warn=True)
    if _shares_years(other, whole):
        return
    if len(other.years) >= FEWEST_YEARS:
        text = (
            f"The years of {parameter} ({listed(other.years)}) are mostly not those of the main table, so they are "
            f"pooled. The intervals, λs and the risk then leave out how {rate} varies. Use compute to give both tables "
            "the same years, or set year_column to 'none' to pool all the years on purpose."
        )
        sheet.notes.fail("years of the tables", text, "compute", "year_column", place=sheet.place)
    elif len(whole.years) > 1:
        text = f"it cannot show how years differ, so {rate} is taken to be the same in every year."
        sheet.note("same in every year", text, parameter, warn=True)


def _check_units(rate: str, other: SizeRecords, whole: SizeRecords, sheet: Sheet) -> None:
    """Fail a check if another table's sizes run far beyond the census's. The fit checks those that fall short."""
    largest, own = (np.nanmax(table.all_sizes, initial=-np.inf) for table in (other, whole))
    most = own + np.log(MOST_LARGER) if whole.is_logged else own * MOST_LARGER
    if largest > most and not whole.is_recruit.all():
        text = (
            f"The largest size in {rate}_data is over {MOST_LARGER} times the largest in the main table. If their "
            "units differ, λ is wrong: convert one with compute, as in 'size = length_mm / 10'."
        )
        sheet.notes.fail("units of the tables", text, "compute", place=sheet.place)


def _check_breeders(records: SizeRecords, table: Table) -> None:
    """Fail a check if it is in doubt whether a table of offspring holds all individuals, or only those that bred."""
    parents, notes = records.of("offspring"), table.sheet.notes
    has_chance, heading = (records.of("reproduction").reproduced == 0).any(), parents.columns.get("offspring", "")
    zeros = parents.offspring[np.isfinite(parents.offspring)] == 0
    if has_chance and "reproduced" not in parents.columns and zeros.sum() > MOST_ZEROS * len(zeros):
        text = (
            f"{counted(int(zeros.sum()), 'count')} of 0 in {heading!r} were left out, as being of individuals that did "
            "not reproduce: the other table gives that chance. If that is what they are, set reproduced_column to "
            f"'none'. If they did reproduce, λ is too high: add '{records.of('reproduction').columns['reproduced']} = "
            f"1 + 0 * {in_formula(heading)}' to compute."
        )
        notes.fail("zeros among offspring", text, "reproduced_column", "compute", place=table.sheet.place)
    elif not has_chance and not zeros.any() and table.declared.get("reproduced", "").lower() != "none":
        text = (
            "Every individual in offspring_data reproduced, so in the model all do. If only those that reproduced were "
            "counted, λ is too high: set reproduced_column to the main table's column of flowering or breeding. If all "
            "do reproduce, set it to 'none'."
        )
        notes.fail("only breeders", text, "reproduced_column", place=table.sheet.place)
