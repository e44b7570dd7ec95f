"""Reading a table of individuals' sizes and fates."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.by_group import merged
from demography.estimation.sizes.size_records import SizeRecords, as_size_records
from demography.estimation.transition_checks import newcomer_checks
from demography.estimation.transitions import DORMANT, Outcome, Transitions
from demography.findings import Notes, Refusal, warn_of_failures
from demography.io.census.field_table import FieldTable, group_members
from demography.io.census.outcomes import accounts_of, read_transitions
from demography.io.census.record_checks import table_checks
from demography.io.census.size_columns import SizeBirths, SizeColumns
from demography.io.formats.cells import is_number
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.options import Design
from demography.io.table.reading import headings_shown, only_table, read_table
from demography.io.table.roles import SIZE_ROLES, YEAR_MARK
from demography.names import as_names, numbered

_PARAMETER_HINT = "{role}_column (in Python, columns={{'{role}': ...}})"


def read_size_records(
    path: Source,
    *,
    columns: Mapping[str, str] | None = None,
    scale: str = "auto",
    sheet: str | None = None,
    decimal: str = "auto",
    encoding: str | None = None,
    reproduction_census: str = "first",
    blank_reproduction: str = "auto",
    warn: bool = True,
    **design: Any,
) -> SizeRecords:
    """Read a file or a DataFrame of individuals' sizes.

    `columns` maps roles (size, next_size, survived, reproduced, offspring, year, covariate) to headings. A role that
    is left out, or "", is found by its usual headings; "none" ignores it. `scale` is "log", "linear", or "auto" for
    whichever fits growth better. A check that fails is also a warning, unless `warn` is false.

    `reproduction_census` is "second" if reproduction was counted at the end of each interval, and so only among
    survivors. `blank_reproduction` is "zero", "unknown", or "auto" for zero in a column that has no zeros.

    A row holds two censuses, or one (give `id_column`), or all (write {year} in the headings). The `design` is:

    id_column               the headings that together name an individual
    plot_column             where a plot has no rows in some year, its individuals did not die
    group_column            sites or treatments, each a population of its own; "none" pools them on purpose
    keep_if                 conditions, such as "site = Fen|Scree" or "size is blank", that every row used must meet
    recruit_if              conditions that a newcomer must meet, where it is first seen, to count as born; or "all"
    dormant_if, dead_if     conditions of which any one marks a census so
    contradictions          "refuse", or "drop" and list them
    interval                the years from one census to the next

    >>> import pandas as pd
    >>> import demography as dm
    >>> plants = pd.DataFrame({"height": [4.1, 7.5, None], "next_size": [5.2, None, 1.3], "seeds": [0, 12, None]})
    >>> dm.read_size_records(plants, columns={"size": "height"}).counts
    {'survivors': 1, 'deaths': 1, 'unknown fates': 0, 'recruits': 1}
    """
    checks.choice("scale", scale, ("auto", "log", "linear"))
    named = _checked_names({} if columns is None else columns)
    declared = Design.checked(**design)
    if isinstance(path, str | Path) and str(path) and Path(path).is_dir():
        raise Refusal("not one file", f"{path} is a folder. Give the one file that holds the table.")
    pages = read_sheets(path, Notes(), sheets=as_names(sheet), decimal=decimal, encoding=encoding)
    page = only_table(pages, source_name(path), "sheet")
    with headings_shown(page):
        table = FieldTable(read_table(page, named), SIZE_ROLES["size"], declared, _PARAMETER_HINT)
        _find_columns(table)
        read = _read(table, scale, SizeBirths(table, reproduction_census, blank_reproduction))
    if checks.flag("warn", warn):
        warn_of_failures(read.checks)
    return read


as_size_records.register(object, read_size_records)


def _checked_names(columns: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise ValueError(
            f"columns is {columns!r}. Give a mapping from roles to headings, such as {{'size': 'height'}}."
        )
    return {checks.choice("A role in columns", role, SIZE_ROLES): str(name or "") for role, name in columns.items()}


def _find_columns(table: FieldTable) -> None:
    """Give each role its column, and refuse a table that lacks any that is needed."""
    # Naming the size as the offspring shares out the recruits by size.
    may_share = "size" not in table.declared and "offspring" in table.declared
    for name, role in SIZE_ROLES.items():
        table.find(role, shared=may_share and name == "size")
    if table.is_wide:
        table.roles.pop("next_size", None)
    if "reproduced" in table and "offspring" not in table and not table.declared.keys() & {"reproduced", "offspring"}:
        cells = filter(is_number, set(table.written(table["reproduced"])))
        if any(not re.fullmatch(r"[012]([.,]0*)?", cell) for cell in cells):  # 1 and 2 may be codes
            table.roles["offspring"] = table.roles.pop("reproduced")
    needs: dict[tuple[str, ...], str] = {("size",): "For a column in each year, write it as size{year}."}
    if table.design.id_column and "next_size" not in table:
        needs["year",] = ""
    elif not table.is_wide:
        needs["next_size",] = "If there is a row for each individual and census, set id_column instead."
    if not all(role in table for (role,) in needs):  # alone, the lack of reproduction is no bar
        needs["offspring", "reproduced"] = "If it was not recorded, set it to 'none'."
    table.require(needs, *([] if table.design.id_column or "next_size" in table else ["id_column"]))
    table.require_apart("size", "next_size", "survived", "reproduced", "year")
    table.require_apart("next_size", "survived", "reproduced", "offspring", "year")


def _read(table: FieldTable, scale: str, births: SizeBirths) -> SizeRecords:
    """The records in a table whose columns have their roles."""
    rows = SizeColumns(table, scale)
    # Paired rows with no year still serve the pooled fit.
    years = table.filled_down(table["year"], needed=False) if "year" in table else [""] * len(table)
    transitions = read_transitions(table, rows, years)
    rows.refuse_codes()
    rows.note_fates(transitions)
    is_parent = np.isfinite(transitions.state) & ~transitions.having(Outcome.UNFOLLOWED)
    reproduction = births.columns(transitions, is_parent, rows.unlogged())
    log_scale = rows.settle_scale(scale, transitions)
    sizes = np.array([transitions.state, transitions.next_state])
    sizes = np.where(sizes == DORMANT, np.nan, sizes)
    columns = dict(zip(("size", "next_size"), np.log(sizes) if log_scale else sizes, strict=True))
    columns |= reproduction
    columns |= {"survived": transitions.survived, "credit": transitions.credit, "year": transitions.year.astype(str)}
    columns["covariate"] = _covariate(table, transitions)
    usable = is_parent | transitions.having(Outcome.RECRUIT)
    for role, unknown in {"year": transitions.year == "", "covariate": np.isnan(columns["covariate"])}.items():
        lacking = table.marked(transitions.record[usable & unknown])
        rows.note(f"no {role}", lacking, role, f"with no {role}: left out of the analysis by {role} only")
    if unused := table.unused():
        table.sheet.notes.note("columns not used", f"Columns not used: {', '.join(unused)}.")
    headings = {role: table[role] for role in SIZE_ROLES if role in table}
    if "next_size" not in table:
        headings = {role: name.replace(YEAR_MARK, "").strip(" _.") or role for role, name in headings.items()}
        headings = {"size": "", "next_size": f"next {headings['size']}", "survived": "survived"} | headings
    accounts = accounts_of(table, transitions)

    def population(members: Array, name: str) -> SizeRecords:
        own = transitions.take(members)
        return SizeRecords(
            **{role: checks.locked(values[members & usable]) for role, values in columns.items()},
            source=checks.locked(np.flatnonzero(usable[members])),
            log_scale=log_scale,
            is_logged=log_scale or rows.are_logged,
            is_scale_declared=scale != "auto",
            reproduction_census=births.census,
            columns=headings,
            notes=tuple(table.sheet.notes),
            transitions=own,
            accounts=accounts,
            checks=() if table.design.recruit_if else newcomer_checks(own),
            groups={},
            name=name,
        )

    whole = population(np.ones(len(usable), bool), "")
    groups = {name: population(members, name) for name, members in group_members(transitions.group).items()}
    own_checks = merged({name: group.checks for name, group in groups.items()}) if groups else whole.checks
    return replace(whole, checks=(*table_checks(table, transitions), *births.checks(), *own_checks), groups=groups)


def _covariate(table: FieldTable, transitions: Transitions) -> Array:
    """The covariate at the start of each transition."""
    if "covariate" not in table:
        return np.full(len(transitions), np.nan)
    values = table.numbers(table["covariate"])[transitions.record]
    if "next_size" in table:
        return values
    # A newcomer's own row is a census too late, so it takes the mean of its plot at the census before.
    unit = numbered(transitions.group, table.plots[transitions.record], transitions.year)
    known = transitions.starts & np.isfinite(values)
    totals, counts = np.bincount(unit, np.where(known, values, 0)), np.bincount(unit, known)
    means = np.divide(totals, counts, out=np.full(len(counts), np.nan), where=counts > 0)
    return np.where(transitions.starts, values, means[unit])
