"""Yearly counts of one population, from a file or a DataFrame."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.counts.series import FEWEST_COUNTS, MOST_COUNTS, Counts
from demography.findings import Notes, Refusal
from demography.io.counts.logarithms import check_for_logs
from demography.io.counts.other_columns import account_for_counts
from demography.io.counts.several import combine_counts, require_one_series
from demography.io.counts.wide import table_across
from demography.io.formats.cells import is_number, is_year
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.guess.count_layout import ROUGH, table_down, years_across
from demography.io.table.computed import compute_columns
from demography.io.table.conditions import rows_kept
from demography.io.table.dates import count_years
from demography.io.table.from_sheet import has_series, only_table
from demography.io.table.roles import COUNT, STANDARD_ERROR, YEAR_OF_COUNT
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
    refused, unless it is before the first count above 0 or `zeros` is "leave_out". To `combine` several counts in a
    year, take their "max", "mean" or "sum".
    """
    checks.choice("zeros", zeros, ("refuse", "leave_out"))
    checks.choice("combine", combine, ("refuse", "max", "mean", "sum"))
    notes = Notes()
    found = read_sheets(path, notes, sheets=as_names(sheets), cells=cells, decimal=decimal, encoding=encoding)
    if not any(map(has_series, found)):
        text = f"{source_name(path)} has no series of numbers. Give a column of years and one of counts."
        raise Refusal("no counts", text)
    sheet = only_table(found, source_name(path), "sheets")
    declared = {"count": count_column, "year": year_column, "error": error_column}
    conditions: Sequence[str] = as_names(keep_if)
    if across := years_across(sheet, declared):
        table, conditions = table_across(sheet, *across, declared, conditions, combine, as_names(compute))
    else:
        table = table_down(sheet, declared)
    compute_columns(as_names(compute), table, ignored=as_names(ignore_columns))
    table.used = rows_kept(table, conditions)
    _find_columns(table)
    years, delays = count_years(table) if "year" in table else (_numbered_years(table), np.zeros(len(table)))
    _leave_out(table, years, as_names(leave_out))
    blank = table.used & (np.array(table.text(table["count"])) == "")
    table.used &= ~blank
    counts, errors = _counts_and_errors(table, years, combine, zeros, observation_cv)
    _check_season(table, years, delays)
    if combine != "refuse":
        combine_counts(table, years, counts, errors, combine, blank)
    zero_years = tuple(np.sort(years[table.used & (counts == 0)]).tolist())
    table.used &= counts > 0
    rows = np.flatnonzero(table.used)[np.argsort(years[table.used])]
    if not FEWEST_COUNTS <= len(rows) <= MOST_COUNTS:
        text = (
            f"the table has {len(rows):,} counts to use. A trend and its variance need at least {FEWEST_COUNTS}, and "
            f"the limit is {MOST_COUNTS}. Give one count for each of that many years."
        )
        raise sheet.place.refusal("number of counts", text)
    account_for_counts(table, years, counts)
    if missed := [f"{before:g} to {after:g}" for before, after in pairwise(years[rows]) if after - before > 1.5]:
        sheet.note("missed years", f"these steps span years without a count: {listed(missed, 30, quoted=False)}.")
    cv = errors[rows] / counts[rows] if "error" in table else None
    plain = [note for note in notes if note not in notes.warnings]
    series = Counts(years[rows], counts[rows], cv, zero_years, plain, notes.warnings, notes.checks, notes)
    return series.with_cv(observation_cv) if observation_cv else series


def _find_columns(table: Table) -> None:
    """Find the years, any standard errors, and the counts, which may be the only other column of numbers."""
    table.find(YEAR_OF_COUNT)
    table.find(STANDARD_ERROR)
    table.find(COUNT)
    numeric = [name for name in table.unused() if any(map(is_number, table.written(name)))]
    needs: dict[tuple[str, ...], str] = {}
    if len(table.headings) > 1 and "year" not in table and "year" not in table.declared:
        needs["year",] = (
            f"Choose from {listed(table.headings, 20)}; or none, if there is a row for every year in order."
        )
    if "count" not in table and len(numeric) == 1:
        table.roles["count"] = numeric.pop()
    elif not (needs and len(numeric) == 2):  # once one of two is the year, the other is the count
        needs["count",] = f"Any of {listed(numeric, 20)} could be it." if numeric else "No column of numbers is left."
    table.require(needs)
    table.require_apart("count", "year", "error")
    table.sheet.note("column of counts", f"the counts are those under {table['count']!r}.", "count_column")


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
    if "year" not in table.declared:
        text = (
            "The counts have no years. If the newest is first, the trend is the reverse, and if a year was missed it "
            "is too steep. If there is a row for every year, oldest first, set year_column to none."
        )
        sheet.notes.fail("years numbered", text, "year_column", place=sheet.place)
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


def _counts_and_errors(table: Table, years: Array, combine: str, zeros: str, cv: float) -> tuple[Array, Array]:
    """Each record's count and its standard error. One refusal names all that is wrong with them."""
    heading, (counts, errors) = table["count"], np.full((2, len(table)), np.nan)
    if combine == "refuse":
        with table.reading_on():
            require_one_series(table, years)
    rough = np.array([bool(ROUGH.fullmatch(cell)) for cell in table.written(heading)])
    text = (
        "this is a limit or a guess, and the method needs a number. Write your best estimate, or put the year in "
        "leave_out; dropping the lowest counts makes the risk too low"
    )
    table.fault("rough count", rough, heading, text, "leave_out")
    with table.reading_on():
        counts = _counts(table, years)
        _check_zeros(table, years, counts, zeros)
    if "error" in table:
        with table.reading_on():
            errors = _standard_errors(table, years, counts, cv, combine)
    table.refuse_faults()
    return counts, errors


def _counts(table: Table, years: Array) -> Array:
    """The counts, none of which may have a point that could separate thousands."""
    heading, sheet = table["count"], table.sheet
    cells = table.written(heading)
    pointed = np.array(["." in cell and is_number(cell) for cell in cells])
    grouped = np.array([bool(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)) for cell in cells])
    if sheet.delimiter and not sheet.decimal and (grouped == pointed).all():
        text = "the point may separate thousands. Set decimal to 'comma' if so, and to 'point' if not"
        table.refuse("ambiguous number", grouped, heading, text, "decimal")
    check_for_logs(table, years)
    return table.counts(heading)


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


def _check_zeros(table: Table, years: Array, counts: Array, zeros: str) -> None:
    """Refuse a year whose counts are all 0, unless the population had not yet begun or `zeros` says to leave it out."""
    seen = years[table.used & (counts > 0)]
    is_zero = table.used & (counts == 0) & ~np.isin(years, seen)
    is_early = years < seen.min(initial=np.inf)
    text = "had a count of 0 before the first count above 0, at which the series starts"
    table.note("zeros before the start", is_zero & is_early, table["count"], text)
    if zeros == "refuse":
        cause = (
            "the method works with ratios of counts, so it cannot take 0, and any small number in its place would "
            "decide the variance."
        )
        remedy = "If nobody counted, put the year in leave_out. Or set zeros to 'leave_out'"
        text = (
            f"{cause} Nothing was found after this, so the population may be gone already, and only a search can tell. "
            f"{remedy} for the outlook as it was at the last count above 0"
        )
        is_late = years > seen.max(initial=-np.inf)
        table.refuse("ends in zero", is_zero & is_late, table["count"], text, "zeros", "leave_out")
        text = (
            f"{cause} Later counts are above 0, so the population was overlooked, or arrived from elsewhere. {remedy} "
            "to treat such years as missed, which makes the risk too low"
        )
        table.refuse("count of zero", is_zero & ~is_early, table["count"], text, "zeros", "leave_out")


def _standard_errors(table: Table, years: Array, counts: Array, observation_cv: float, combine: str) -> Array:
    """The standard error of each count, in the units of the count."""
    heading = table["error"]
    if observation_cv:
        text = f"observation_cv is {observation_cv}, and {heading!r} also gives the error."
        remedy = "Set observation_cv to 0, or error_column to none."
        raise Refusal("error given twice", f"{text} {remedy}", parameters=["observation_cv", "error_column"])
    errors = np.where(counts == 0, 0, table.numbers(heading, skip=counts == 0))
    percent = np.array([cell.endswith("%") for cell in table.written(heading)])
    # One part of a sum may have been counted in full.
    is_exact_part = (combine == "sum") & (errors == 0) & np.isin(years, years[errors > 0])
    text = "each count needs a standard error above 0, in its own units. Give one, or set error_column to none"
    lacking = (counts != 0) & (~((errors > 0) | is_exact_part) | percent)
    table.refuse("no standard error", lacking, heading, text, "error_column")
    text = f"{heading!r} was read as each count's standard error, in the units of the count."
    table.sheet.note("standard errors", text, "error_column")
    return errors
