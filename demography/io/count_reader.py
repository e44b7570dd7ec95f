"""Yearly counts of one population, from a file or a DataFrame."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.counts.series import FEWEST_COUNTS, MOST_COUNTS, Counts
from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_number, is_year
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.guess.columns import named_like_groups
from demography.io.guess.count_layout import ROUGH, table_of_counts
from demography.io.table.computed import compute_columns
from demography.io.table.conditions import rows_kept
from demography.io.table.dates import count_years
from demography.io.table.from_sheet import has_series, only_table
from demography.io.table.roles import COUNT, SITE, STANDARD_ERROR, YEAR_OF_COUNT
from demography.io.table.table import Table
from demography.names import as_names, listed


def read_counts(
    path: Source,
    *,
    count_column: str = "",
    year_column: str = "",
    error_column: str = "",
    observation_cv: float = 0,
    keep_if: Sequence[str] | str = (),
    leave_out: Sequence[object] | str = (),
    zeros: str = "refuse",
    combine: str = "refuse",
    compute: Sequence[str] | str = (),
    ignore_columns: Sequence[str] | str = (),
    sheets: Sequence[str] | str = (),
    cells: str = "",
    decimal: str = "auto",
    encoding: str | None = None,
) -> Counts:
    """Yearly counts of one population, for `fit_counts`. A year that is absent, blank or NA was missed.

    The years may run down a column or across a row; with none, the counts are taken as yearly and oldest first.
    A known error is a column of standard errors, or one `observation_cv`. `leave_out` names years. A count of 0 is
    refused, unless `zeros` is "leave_out".
    """
    checks.choice("zeros", zeros, ("refuse", "leave_out"))
    checks.choice("combine", combine, ("refuse", "max", "mean", "sum"))
    notes = Notes()
    found = read_sheets(path, notes, sheets=as_names(sheets), cells=cells, decimal=decimal, encoding=encoding)
    if not any(map(has_series, found)):
        text = f"{source_name(path)} has no series of numbers. Give a column of years and one of counts."
        raise Refusal("no counts", text)
    sheet = only_table(found, source_name(path), "sheets")
    table = table_of_counts(sheet, {"count": count_column, "year": year_column, "error": error_column})
    compute_columns(as_names(compute), table, ignored=as_names(ignore_columns))
    table.used = rows_kept(table, as_names(keep_if))
    _find_columns(table)
    years, delays = count_years(table) if "year" in table else (_numbered_years(table), np.zeros(len(table)))
    _leave_out(table, years, as_names(leave_out))
    counts = _counts(table)
    table.used &= ~np.isnan(counts)
    _check_one_population(table, years)
    _check_season(table, years, delays)
    zero_years = _zero_years(table, years, counts, zeros)
    table.used &= counts > 0
    rows = np.flatnonzero(table.used)[np.argsort(years[table.used])]
    if not FEWEST_COUNTS <= len(rows) <= MOST_COUNTS:
        text = (
            f"the table has {len(rows):,} counts to use. A trend and its variance need at least {FEWEST_COUNTS}, and "
            f"the limit is {MOST_COUNTS}. Give one count for each of that many years."
        )
        raise sheet.place.refusal("number of counts", text)
    if missed := [f"{before:g} to {after:g}" for before, after in pairwise(years[rows]) if after - before > 1.5]:
        sheet.note("missed years", f"these steps span years without a count: {listed(missed, 30, quoted=False)}.")
    cv = _standard_errors(table, observation_cv)[rows] / counts[rows] if "error" in table else None
    plain = [note for note in notes if note not in notes.warnings]
    series = Counts(years[rows], counts[rows], cv, zero_years, plain, notes.warnings, notes.checks)
    return series.with_cv(observation_cv) if observation_cv else series


def _find_columns(table: Table) -> None:
    """Find the years, any standard errors, and the counts, which may be the only other column of numbers."""
    table.find(YEAR_OF_COUNT)
    table.find(STANDARD_ERROR)
    if len(table.headings) > 1 and "year" not in table.declared:
        hint = f"Choose from {listed(table.headings, 20)}; or none, if there is a row for every year, oldest first."
        table.require({("year",): hint})
    table.find(COUNT)
    numeric = [name for name in table.unused() if any(map(is_number, table.written(name)))]
    if "count" not in table:
        if len(numeric) != 1:
            problem = f"any of {listed(numeric, 20)} could be" if numeric else "no column of numbers is left to be"
            text = f"{problem} the count. Set count_column to the heading of the counts."
            raise table.sheet.place.refusal("missing column", text, "count_column")
        table.roles["count"] = numeric.pop()
    table.require_apart("count", "year", "error")
    others = f" Not used: {listed(numeric)}." if numeric else ""
    table.sheet.note("column of counts", f"the counts are those under {table['count']!r}.{others}", "count_column")


def _numbered_years(table: Table) -> Array:
    """The years 1, 2, 3 and so on, for counts that have none. Any gap among the rows is refused."""
    sheet, heading = table.sheet, table["count"]
    cells = table.written(heading)
    if all(map(is_year, cells)) and np.median(np.abs(np.diff(np.array(cells, int)))) == 1:
        raise sheet.place.refusal("no counts", f"{heading!r} holds years. Add a column of counts beside it.")
    lines = table.rows if table.origins[0].is_turned else np.array(sheet.lines)[table.rows]
    if (skips := np.r_[False, np.diff(lines) > 1]).any():
        text = (
            "this follows an empty row, which may or may not be a missed year. Add a column of years; or, in a file, "
            "write NA for a missed year and delete any other empty row."
        )
        raise table.where(skips, heading).refusal("gap with no years", text)
    if len(table.headings) > 1 and (np.diff(np.flatnonzero(table.used)) > 1).any():
        text = "the rows that keep_if skips may or may not be missed years. Add the years."
        raise sheet.place.refusal("gap with no years", text)
    text = "there are no years, so the rows were taken as years 1, 2, 3 and so on, oldest first."
    sheet.note("years numbered", text, "year_column", warn=True)
    return np.arange(1.0, len(table) + 1)


def _leave_out(table: Table, years: Array, unwanted: Sequence[str]) -> None:
    """Stop using the years in `leave_out`, each of which is named by its number or as the table has it."""
    numbers = np.array([f"{year:g}" for year in years])
    labels = np.array(table.labels(table["year"])) if "year" in table else numbers
    for name in unwanted:
        named = (numbers == name) | (labels == name)
        if not named.any():
            text = f"leave_out has {name!r}, which is not a year in the data. {checks.suggest(name, labels)}"
            raise Refusal("not in the data", text, parameters=["leave_out"])
        table.used &= ~named
        table.sheet.note("left out", f"{name} was left out, as leave_out says.", "leave_out")


def _counts(table: Table) -> Array:
    """The counts, none of which may be rough, or have a point that could separate thousands."""
    heading, sheet = table["count"], table.sheet
    cells = table.written(heading)
    text = (
        "this is a limit or a guess, and the method needs a number. Write your best estimate, or put the year in "
        "leave_out; dropping the lowest counts makes the risk too low"
    )
    table.refuse("rough count", np.array([bool(ROUGH.fullmatch(cell)) for cell in cells]), heading, text, "leave_out")
    pointed = np.array(["." in cell and is_number(cell) for cell in cells])
    grouped = np.array([bool(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)) for cell in cells])
    if sheet.delimiter and not sheet.decimal and (grouped == pointed).all():
        text = "the point may separate thousands. Set decimal to 'comma' if so, and to 'point' if not"
        table.refuse("ambiguous number", grouped, heading, text, "decimal")
    return table.counts(heading)


def _check_one_population(table: Table, years: Array) -> None:
    """Refuse the counts of several sites, and several counts in a year."""
    if sites := named_like_groups(table, table.unused(), SITE):
        name, labels = next(iter(sites.items()))
        text = (
            f"{name!r} has {listed(labels)}, and their counts are not one series. Set keep_if to one, as in "
            f"'{name} = {labels[0]}'. If they are one series, leave that column out."
        )
        raise table.sheet.place.refusal("several populations", text, "keep_if")
    distinct, times = np.unique(years[table.used], return_counts=True)
    if (times > 1).any():
        year = distinct[(times > 1).argmax()]
        text = (
            f"the table has more than one count for {year:g} ({table.rows_named(table.used & (years == year))}). Set "
            "keep_if to pick one site or visit, as in 'visit = 1'; or combine them, in the same way each year."
        )
        raise table.sheet.place.refusal("several counts in a year", text, "keep_if")


def _check_season(table: Table, years: Array, delays: Array) -> None:
    """Check that each year was counted within two months of the usual season, on the average of its dates."""
    late = [year for year in np.unique(years[table.used]) if abs(delays[table.used & (years == year)].mean()) > 1 / 6]
    if names := [f"{year:g}" for year in late]:
        text = (
            f"The counts of {listed(names, quoted=False)} are over two months from the usual season, so seasonal "
            "change may pass for yearly. Put those years in leave_out."
        )
        place = table.where(table.used & (years == late[0]), table["year"])
        table.sheet.notes.fail("uneven dates", text, "leave_out", place=place, otherwise={"leave_out": names})


def _zero_years(table: Table, years: Array, counts: Array, zeros: str) -> tuple[float, ...]:
    """The years with a count of 0, which are refused unless `zeros` says to leave them out."""
    is_zero, seen = table.used & (counts == 0), years[table.used & (counts > 0)]
    if zeros == "refuse":
        cause = (
            "the method works with ratios of counts, so it cannot take 0, and any small number in its place would "
            "decide the variance."
        )
        remedy = "If nobody counted, leave the cell blank. Or set zeros to 'leave_out'"
        text = (
            f"{cause} Nothing was found after this, so the population may be gone already, and only a search can tell. "
            f"{remedy} for the outlook as it was at the last count above 0"
        )
        table.refuse("ends in zero", is_zero & (years > seen.max(initial=-np.inf)), table["count"], text, "zeros")
        text = (
            f"{cause} Later counts are above 0, so the population was overlooked, or arrived from elsewhere. {remedy} "
            "to treat such years as missed, which makes the risk too low"
        )
        table.refuse("count of zero", is_zero, table["count"], text, "zeros")
    return tuple(np.sort(years[is_zero]).tolist())


def _standard_errors(table: Table, observation_cv: float) -> Array:
    """The standard error of each count, in the units of the count."""
    heading = table["error"]
    if observation_cv:
        text = f"observation_cv is {observation_cv}, and {heading!r} also gives the error."
        remedy = "Set observation_cv to 0, or error_column to none."
        raise Refusal("error given twice", f"{text} {remedy}", parameters=["observation_cv", "error_column"])
    errors = table.numbers(heading)
    percent = np.array([cell.endswith("%") for cell in table.written(heading)])
    text = "each count needs a standard error above 0, in its own units. Give one, or set error_column to none"
    table.refuse("no standard error", ~(errors > 0) | percent, heading, text, "error_column")
    text = f"{heading!r} was read as each count's standard error, in the units of the count."
    table.sheet.note("standard errors", text, "error_column")
    return errors
