"""Matrix models from a user's file or folder. Each sheet goes to the reader for its layout."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from demography import checks, findings
from demography.estimation.comparison import merged
from demography.estimation.stages.matrix_checks import matrix_checks, with_unobserved_filled
from demography.findings import Check, Notes, Refusal
from demography.io.census.stage_records import census_table, read_individuals
from demography.io.databases.population import read_population
from demography.io.formats.cells import is_number
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.formats.sheet import Sheet
from demography.io.guess.layout import (
    MOVES,
    is_census,
    is_description,
    likely_declaration,
    likely_layout,
    nearest_rates,
    stage_roles,
    table_instead,
    value_columns,
)
from demography.io.guess.matrix_names import NOT_YEARS, Groups, sheet_name
from demography.io.guess.table_rows import header_row
from demography.io.matrices.assembly import assemble
from demography.io.matrices.block import Block
from demography.io.matrices.grids import read_grids, read_r_list
from demography.io.matrices.in_rows import read_long_table, read_matrix_rows
from demography.io.matrices.life_tables import read_rates
from demography.io.named_rates.estimates import read_estimates
from demography.io.named_rates.formula_cells import formulas_explained, work_out_formulas
from demography.io.options import Options
from demography.io.study import Study
from demography.io.table.computed import compute_on_sheet
from demography.io.table.from_sheet import headings_shown, read_table
from demography.io.table.table import Table
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import RateEstimate
from demography.names import as_names, key, listed

_FOR_RECORDS = (
    *("offspring_column", "recruit_stage", "recruits_per_offspring", "recruitment", "dead", "contradictions"),
    *("plot_column", "recruit_if", "dormant_if", "dead_if", "recruits", "breeders", "relative_fertility"),
    *("recruits_missed", "blank_reproduction"),
)
_FOR_TABLES = ("year_column", "value_column", "keep_if")
_NOT_FOR_RATES = ("value_column", "orientation", "large_rates")
_FOR_MATRICES = ("empty_stages", "sample_sizes")
# Checks whose failure means that the matrices themselves may be wrong, and not only uncertain.
_MISREADINGS = (
    *("newcomers", "one population", "offspring and recruits", "a matrix for each group"),
    *("plots visited", "whole censuses", "recruits recorded", "the dead return", "rows kept"),
    *("flags in the database", "length of a step"),
)
# Refusals which show that a sheet is not data at all, as opposed to data with a fault.
_NOT_DATA = ("not a matrix", "misshapen matrix", "no header", "no records", "missing column", "no such column")
_RATE_LAYOUTS = ("life_table", "vital_rates")
_TIMING_OF_SAMPLES = (
    "Sampling error draws births apart from survival, as for a census just before the births. Just after them, only "
    "survivors have young, and λ is less sure than shown. Set timing to 'prebreeding' or 'postbreeding'."
)

_OF_TABLES = ("stage_column", "fate_column", "id_column", "layout")
_TO_DECLARE_A_TABLE = (
    "For the first and the next stage in one row, set stage_column and fate_column. For a row for each individual and "
    "census, set id_column. For a column in each year, set stage_column to its heading with {year} for the year. For "
    "rates by age or stage, set layout to 'life_table' or 'vital_rates', and set timing."
)


def read_matrices(
    path: Source,
    *,
    sheets: Sequence[str] = (),
    leave_out: Sequence[str] = (),
    orientation: str = "auto",
    large_rates: bool = False,
    decimal: str = "auto",
    encoding: str = "",
    stage_column: str = "",
    fate_column: str = "",
    year_column: str = "",
    value_column: str = "",
    offspring_column: str = "",
    recruit_stage: str = "",
    recruits_per_offspring: float = 0,
    dead: str = "",
    **declared: Any,
) -> dict[str, MatrixModel]:
    """The matrices in a CSV, text, spreadsheet or R file, a folder of them, or a DataFrame, by name and in file order.

    They may be grids, a long table (from, to, value), survival and fecundity apart, or records of individuals (stage,
    fate, offspring). An ambiguous file is refused, and the message names the option that settles it:

    sheets                  the sheets of a workbook to read; all the visible ones by default
    leave_out               the names of years to leave out
    orientation             "columns_from" or "rows_from", for a matrix that looks transposed
    large_rates             True if entries above 1 that look like percentages are right
    decimal, encoding       "point" or "comma"; a code page such as "cp1250"
    ..._column              the names of a table's columns, where they are not the usual ones
    recruit_stage           the stage that the offspring in records enter
    recruits_per_offspring  the recruits at the next census for each fruit, egg or birth in the records
    dead                    the fate that marks death, or "blank"

    cells                   the part of each sheet to read, such as "A3:F8"
    population              for a file of COMPADRE or COMADRE, words from a population's name, or one of its rows
    layout                  "matrix", "matrix_per_row", "long_table", "records", "life_table" or "vital_rates"
    timing                  "prebreeding" or "postbreeding": the census of a life table, or of vital rates
    empty_stages            "died" or "unobserved": what a column of zeros means
    blank_reproduction      "zero" or "unknown": what a blank in the records' offspring means
    recruitment             "yearly" for each year's own recruits for each fruit, in place of one ratio
    recruits                the recruits that were counted apart from the records: a total, or one for each year
    breeders                by stage, how many in the records bred, where it is not known which did
    relative_fertility      by stage, where not even that is known. This and `breeders` need `timing`.
    probabilities           the chance of each year, for `read_study(...).years()` and its mean matrix
    sample_sizes            by stage, the individuals behind each matrix, for `read_study(...).census()`
    sampling                "quotas" if a set number of each stage was followed, and not a "random" sample

    estimates               a table of the rates that cells name, as in `sj * f1`: name, value, and any se, sd and kind
    draws                   in place of se, a table with a column for each rate and a row for each joint draw

    `id_column`, `group_column`, `keep_if`, `interval` and the rest of a study's design are as in `read_size_records`.
    The matrices of groups are named by group and year; `read_study` keeps them apart. A mapping from names to
    DataFrames is read as the sheets of a workbook are.

    >>> import pandas as pd
    >>> import demography as dm
    >>> moves = {"from": ["young", "adult", "adult"], "to": ["adult", "young", "adult"], "value": [0.5, 1.1, 0.6]}
    >>> models = dm.read_matrices(pd.DataFrame(moves).assign(year=2001))
    >>> models["2001"].stages, round(models["2001"].growth_rate, 4)
    (('young', 'adult'), 1.1)
    """
    given = locals()
    study = read_study(**given.pop("declared"), **given)
    for finding in study.notes.findings:
        if finding.level == "warning":
            findings.issue(finding)
    # The matrices are handed back by name, and not averaged, so here those names need not be years.
    assumed = {check.name for each in (study, *study.groups.values()) for check in each.notes.checks} - {NOT_YEARS}
    findings.warn_of_failures(check for check in study.checks if check.name in (*_MISREADINGS, *assumed))
    return study.models


def read_study(
    path: Source,
    *,
    sheets: Sequence[str] = (),
    cells: str = "",
    decimal: str = "auto",
    encoding: str = "",
    estimates: Source = "",
    draws: Source = "",
    other_sheets: Sequence[str] = (),
    **settings: Any,
) -> Study:
    """As `read_matrices`, with everything that a report needs. Warnings are left in the notes.

    `other_sheets` hold something else, such as ranges, and are passed over.
    """
    known = [
        "sheets",
        "cells",
        "decimal",
        "encoding",
        "estimates",
        "draws",
        *(option.name for option in fields(Options)),
    ]
    for name in settings:
        checks.choice("An option of read_study", name, known)
    if isinstance(settings.get("population"), Integral):
        settings["population"] = str(settings["population"])
    options, notes = Options.checked(**settings), Notes()
    rates = read_estimates(estimates, draws, options.ignore_columns, notes, decimal=decimal, encoding=encoding)
    if options.population:
        models, flags, source = read_population(path, options, notes)
        _mention_idle((*_FOR_RECORDS, *_FOR_TABLES, "layout", "orientation", "group_column"), options, notes)
        study = _of_matrices(models, {}, options, notes)
        study = replace(study, checks=(*flags, *study.checks), source=source)
    else:
        pages = read_sheets(path, notes, sheets=as_names(sheets), cells=cells, decimal=decimal, encoding=encoding)
        pages = [sheet for sheet in pages if key(sheet.name) not in map(key, as_names(other_sheets))]
        with formulas_explained(pages, rates):
            study = _of_pages(path, pages, rates, options, notes, are_declared=bool(as_names(sheets)))
    _refuse_other_doubt(study, rates)
    return replace(study, checks=(*notes.checks, *study.checks))


def _refuse_other_doubt(study: Study, rates: Mapping[str, RateEstimate]) -> None:
    """Refuse named rates beside data that have no use for them, or beside another source of their doubt."""
    if rates and not study.estimates:
        text = "estimates and draws are for a matrix or a table whose cells are formulas, which these data are not."
        raise Refusal("no formulas", f"{text} Leave them empty.", parameters=["estimates", "draws"])
    if study.options.sample_sizes and any(rate.doubt for rate in rates.values()):
        text = "sample_sizes and the rates' standard errors or draws each give the sampling error. Keep one."
        raise Refusal("parameters contradict each other", text, parameters=["sample_sizes", "estimates", "draws"])


def _of_pages(
    path: Source,
    pages: list[Sheet],
    rates: Mapping[str, RateEstimate],
    options: Options,
    notes: Notes,
    *,
    are_declared: bool,
) -> Study:
    """The study on the sheets of `path`, which `are_declared` if the user chose them. Cells may name the `rates`."""
    for sheet in pages:
        work_out_formulas(sheet, rates)
    blocks, tables = _read_pages(pages, options, are_declared=are_declared)
    if blocks and tables:
        text = f"{tables[0][1].sheet.title} holds individuals, but {blocks[0].sheet.title} holds matrices."
        fault = f"{text} Keep one kind, or set sheets to those of one kind."
        raise Refusal("two kinds of data", fault, None, ["sheets"])
    if tables:
        if len({table.sheet.file for _, table in tables}) == len(tables) > 1:
            tables = [(Path(table.sheet.file).stem, table) for _, table in tables]
        is_timed = options.breeders or options.relative_fertility
        _mention_idle(_FOR_MATRICES if is_timed else (*_FOR_MATRICES, "timing"), options, notes)
        with headings_shown(tables[0][1].sheet):
            return read_individuals(tables, options, notes)
    if not blocks:
        text = (
            f"{source_name(path)} holds no matrix. Give a square of numbers; a table with the columns from, to and "
            "value; or records with the columns stage and fate. For other names, set stage_column and fate_column. "
            "For a row for each individual and census, set id_column."
        )
        raise Refusal("no matrix", text, parameters=["stage_column", "fate_column", "id_column"])
    has_rates = not notes.layouts.isdisjoint(_RATE_LAYOUTS)
    _mention_idle(_FOR_RECORDS, options, notes)
    if has_rates:
        _mention_idle(_NOT_FOR_RATES, options, notes)
    if not options.sample_sizes:
        _mention_idle(("sampling",) if has_rates else ("sampling", "timing"), options, notes)
    if not any(block.from_table or block.origin == "columns" for block in blocks):
        _mention_idle(_FOR_TABLES, options, notes)
    study = _of_matrices(*assemble(blocks, rates, options, notes), options, notes)
    return replace(study, has_durations=any(block.has_durations for block in blocks))


def _read_pages(
    pages: list[Sheet], options: Options, *, are_declared: bool
) -> tuple[list[Block], list[tuple[str, Table]]]:
    """The matrices on the sheets, and the tables of individuals by their sheets' names.

    Every sheet is read alike, whatever its name. Only one that is then refused may be left out as a description, and
    only if the user has not chosen it and there is another.
    """
    blocks, tables, passed_over = list[Block](), list[tuple[str, Table]](), list[Refusal]()
    for sheet in pages:
        may_be_left_out = len(pages) > 1 and is_description(sheet) and not are_declared
        try:
            with headings_shown(sheet):
                compute_on_sheet(options.compute, sheet, ignored=options.ignore_columns)
                layout, content = read_sheet(sheet, options)
        except Refusal as refusal:
            if may_be_left_out:
                passed_over.append(refusal)
                is_faulty = refusal.name not in _NOT_DATA
                cause = f" If it holds data, mend this: {refusal}" if is_faulty else ""
                sheet.note("description left out", f"left out, as a description of the data.{cause}", warn=is_faulty)
                continue
            if len(pages) > 1 and refusal.name == "not a matrix":
                remedy = "set sheets to those that do" if sheet.name else "move it out of the folder"
                raise refusal.reworded(f"{refusal.text} If it holds no matrix, {remedy}.", "sheets") from None
            raise
        if content:
            sheet.notes.layouts.add(layout)
        if isinstance(content, Table):
            tables.append((sheet_name(sheet), content))
        elif content:
            blocks += content
        else:
            _note_no_matrix(sheet)
    if len(passed_over) == len(pages) > 0:
        raise passed_over[0]
    return blocks, tables


def _note_no_matrix(sheet: Sheet) -> None:
    """A sheet with numbers on it, or in its name, may be a year that is lost. An untouched "Sheet2" is not."""
    is_numbered = any(map(str.isdigit, sheet_name(sheet)))
    is_untouched = not sheet.rows and key(sheet.name).startswith(("sheet", "tabelle", "feuil", "hoja"))
    may_be_data, text = not is_untouched and not is_description(sheet), "left out, as it holds no matrix."
    if may_be_data and is_numbered:
        remedy = "set sheets to the others" if sheet.name else "move it out of the folder"
        sheet.fail("sheet left out", f"{text} If no year is lost with it, {remedy}.", "sheets")
    else:
        has_numbers = any(is_number(cell) for row in sheet.rows for cell in row)
        sheet.note("sheet left out", text, warn=may_be_data and has_numbers)


def _mention_idle(names: tuple[str, ...], options: Options, notes: Notes) -> None:
    """Warn of any of these options that is set, as the data's layout has no use for it."""
    notes.idle.update(names)
    if idle := [name for name in names if getattr(options, name) != getattr(Options(), name)]:
        text = f"{listed(idle)} does not apply to data in this layout, and had no effect."
        notes.note("no effect", text, *idle, warn=True)


def _of_matrices(models: dict[str, MatrixModel], groups: Groups, options: Options, notes: Notes) -> Study:
    """The study of some matrices, with one for each group if they have groups."""
    if not groups:
        if options.empty_stages == "unobserved" and not options.seasons:
            models = with_unobserved_filled(models, notes)
        own_checks = () if options.seasons else matrix_checks(models, options.interval, options.empty_stages)
        if options.sample_sizes and options.timing == "unknown":
            own_checks += (Check("timing of the census", False, _TIMING_OF_SAMPLES, parameters=["timing"]),)
        return Study(models, notes, None, checks=own_checks, options=options)
    studies = {}
    for group, years in groups.items():
        own = _of_matrices({year: models[name] for year, name in years.items()}, {}, options, Notes())
        studies[group] = replace(own, name=group, checks=(*own.notes.checks, *own.checks))
        models |= {name: own.models[year] for year, name in years.items()}  # with any unobserved stages filled
        notes.keep(own.notes.in_group(group))
    all_checks = merged({group: own.checks for group, own in studies.items()})
    return Study(models, notes, None, checks=all_checks, groups=studies, options=options)


def read_sheet(sheet: Sheet, options: Options) -> tuple[str, list[Block] | Table]:
    """A sheet's layout, with the matrices on it (which may be none) or its table of individuals."""
    if not sheet.rows:
        return "matrix", []
    layout = likely_layout(sheet, options) if options.layout == "auto" else options.layout
    if layout in _RATE_LAYOUTS:
        return layout, read_rates(sheet, layout, options)
    if layout == "matrix_per_row":
        return layout, read_matrix_rows(sheet, options)
    if layout == "matrix":
        return layout, read_r_list(sheet) or _grids(sheet, options)
    if layout == "records" and is_census(sheet, options):
        return layout, census_table(sheet, options)
    table = _table_of_moves(sheet, options)
    if layout != "records" and (values := value_columns(table)):
        return "long_table", read_long_table(table, values, options)
    if layout not in ("records", MOVES):
        text = "no column is known to hold the rates. Set value_column to its heading."
        raise sheet.place.refusal("missing column", text, "value_column")
    return "records", table


def _table_of_moves(sheet: Sheet, options: Options) -> Table:
    """A table with a column for the first stage, and one for the next."""
    table = read_table(sheet, options.columns)
    origin, target = (table.find(role) for role in stage_roles(sheet))
    if not origin or not target:
        _refuse_as_rates(sheet, options)
        raise _undeclared(sheet, "missing column")
    table.require_apart("stage", "fate")
    return table


def _grids(sheet: Sheet, options: Options) -> list[Block]:
    """The matrices that are written out on a sheet. If it looks like a table instead, the refusal says what to set."""
    try:
        blocks = read_grids(sheet, options.group_column)
    except Refusal as refusal:
        if refusal.name in (*_NOT_DATA, "stages differ"):
            _refuse_as_rates(sheet, options)
        if options.layout == "matrix" or not (otherwise := table_instead(sheet, refusal)):
            raise
        undeclared = _undeclared(sheet, refusal.name)
        raise undeclared.reworded(f"{undeclared.text} {otherwise}", *refusal.parameters) from None
    if blocks and blocks[0].values[:3, 0].tolist() in ([0, 1, 2], [1, 2, 3]):  # the ages of a square life table
        _refuse_as_rates(sheet, options)
    return blocks


def _refuse_as_rates(sheet: Sheet, options: Options) -> None:
    """If a sheet that cannot be read comes near to a table of rates, say all that it lacks as one."""
    if options.layout == "auto" and not options.fate_column and (layout := nearest_rates(sheet)):
        try:
            read_rates(sheet, layout, options)
        except Refusal as refusal:
            if refusal.name == "missing column":
                raise refusal.reworded(f"{refusal.text}\nIf it is no table of rates, set layout.", "layout") from None


def _undeclared(sheet: Sheet, name: str) -> Refusal:
    """The refusal of a table whose layout is not known. It leads with the declaration that fits, if one does."""
    text, likely = _TO_DECLARE_A_TABLE, likely_declaration(sheet)
    if likely:
        lines = " and ".join(f"{parameter} to {heading!r}" for parameter, heading in likely.items())
        text = f"It seems to hold individuals: if so, set {lines}.\n{text}"
    headings = listed(filter(None, sheet.rows[header_row(sheet)]), 20)
    text = f"this looks like a table with the columns {headings}. {text}"
    return sheet.place.refusal(name, text, *dict.fromkeys([*likely, *_OF_TABLES]))
