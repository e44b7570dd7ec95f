"""Yearly counts of one population, from a file or a DataFrame."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.counts.series import FEWEST_COUNTS, MOST_COUNTS, Counts
from demography.findings import Notes
from demography.io.columns import Columns, Role, without_units
from demography.io.formats.cells import is_number, is_year
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.formats.sheet import Unreadable
from demography.io.guess.count_layout import ROUGH, as_table, census_years
from demography.io.records import Records, column_key
from demography.io.table.conditions import rows_kept
from demography.names import as_names, listed

YEAR = Role("year", ("year", "years", "yr", "surveyyear", "censusyear", "winter", "date", "surveydate"), without_units)
ERROR = Role("error", ("se", "stderr", "stderror", "standarderror"), without_units, ranked=False)
# Not N or total: beside other numbers, those may be a sample size or one part of the population.
COUNT = Role("count", ("count", "counts", "abundance", "populationsize"), without_units, ranked=False)
_GROUPING = re.compile(r"(site|plot|transect|colony|population|location|region|species|sex|treatment)( name| id)?")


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
    notes = Notes()
    found = read_sheets(path, notes, sheets=as_names(sheets), cells=cells, decimal=decimal, encoding=encoding)
    tables = [sheet for sheet in found if sum(is_number(cell) for row in sheet.rows[:200] for cell in row) > 2]
    if not tables:
        raise Unreadable(f"{source_name(path)} has no series of numbers. Give a column of years and one of counts.")
    if len(tables) > 1:
        names = listed([sheet.name or sheet.file for sheet in tables])
        raise Unreadable(f"{source_name(path)} has several tables: {names}. Give one file, or set sheets to one sheet.")
    records = Records(as_table(tables[0]))
    columns = Columns(records, {"count": count_column, "year": year_column, "error": error_column})
    columns.used = rows_kept(records, as_names(keep_if))
    _find_columns(columns)
    years = census_years(columns) if "year" in columns else _numbered(columns)
    _leave_out(columns, years, as_names(leave_out))
    counts = _counts(columns)
    columns.used &= ~np.isnan(counts)
    _check_one_population(columns, years)
    zero_years = _zero_years(columns, years, counts, zeros)
    columns.used &= counts > 0
    rows = np.flatnonzero(columns.used)[np.argsort(years[columns.used])]
    if not FEWEST_COUNTS <= len(rows) <= MOST_COUNTS:
        raise Unreadable(
            f"{records.sheet.title} has {len(rows):,} counts to use. A trend and its variance need at least "
            f"{FEWEST_COUNTS}, and the limit is {MOST_COUNTS}. Give one count for each of that many years."
        )
    if missed := [f"{before:g} to {after:g}" for before, after in pairwise(years[rows]) if after - before > 1.5]:
        records.sheet.note(f"these steps span years without a count: {listed(missed, 30, quoted=False)}.")
    cv = _standard_errors(columns, observation_cv)[rows] / counts[rows] if "error" in columns else None
    plain = [note for note in notes if note not in notes.warnings]
    series = Counts(years[rows], counts[rows], cv, zero_years, plain, notes.warnings)
    return series.with_cv(observation_cv) if observation_cv else series


def _find_columns(columns: Columns) -> None:
    records, title = columns.records, columns.sheet.title
    columns.find(YEAR)
    columns.find(ERROR)
    if len(records.columns) > 1 and "year" not in columns.named:
        hint = f"Choose from {listed(records.columns, 20)}; or none, if there is a row for every year, oldest first."
        columns.require({("year",): hint})
    columns.find(COUNT)
    numeric = [name for name in columns.unused() if any(map(is_number, records.cells(name)))]
    if "count" not in columns:
        if len(numeric) != 1:
            problem = f"any of {listed(numeric, 20)} could be" if numeric else "no column of numbers is left to be"
            raise Unreadable(f"{title}: {problem} the count. Set count_column to the heading of the counts.")
        columns.headings["count"] = numeric.pop()
    if len(set(columns.headings.values())) < len(columns.headings):
        raise Unreadable(f"{title}: count_column, year_column and error_column share a column. Give each its own.")
    others = f" Not used: {listed(numeric)}." if numeric else ""
    columns.sheet.note(f"the counts are those under {columns['count']!r}.{others}")


def _numbered(columns: Columns) -> Array:
    """Years for counts that have none."""
    records, sheet = columns.records, columns.sheet
    cells = records.cells(columns["count"])
    if all(map(is_year, cells)) and np.median(np.abs(np.diff(np.array(cells, int)))) == 1:
        raise Unreadable(f"{sheet.title}: {columns['count']!r} holds years. Add a column of counts beside it.")
    skips = np.r_[False, np.diff([sheet.lines[records.row(index)] for index in range(len(records))]) > 1]
    if skips.any():
        raise Unreadable(
            f"{columns.where(skips, columns['count'])} follows an empty row, which may or may not be a missed year. "
            "Add a column of years; or, in a file, write NA for a missed year and delete any other empty row."
        )
    if len(records.columns) > 1 and (np.diff(np.flatnonzero(columns.used)) > 1).any():
        raise Unreadable(f"{sheet.title}: the rows that keep_if skips may or may not be missed years. Add the years.")
    sheet.note("there are no years, so the rows were taken as years 1, 2, 3 and so on, oldest first.", warn=True)
    return np.arange(1.0, len(records) + 1)


def _leave_out(columns: Columns, years: Array, unwanted: Sequence[str]) -> None:
    numbers = np.array([f"{year:g}" for year in years])
    labels = np.array(columns.labels(columns["year"])) if "year" in columns else numbers
    for name in unwanted:
        named = (numbers == name) | (labels == name)
        if not named.any():
            raise ValueError(f"leave_out has {name!r}, which is not a year in the data. {checks.suggest(name, labels)}")
        columns.used &= ~named
        columns.sheet.note(f"{name} was left out, as leave_out says.")


def _counts(columns: Columns) -> Array:
    heading, sheet = columns["count"], columns.sheet
    cells = columns.records.cells(heading)
    rough = np.array([bool(ROUGH.fullmatch(cell)) for cell in cells])
    remedy = "this is a limit or a guess, and the method needs a number. Write your best estimate, or put the year in"
    columns.refuse(rough, heading, f"{remedy} leave_out; dropping the lowest counts makes the risk too low")
    pointed = np.array(["." in cell and is_number(cell) for cell in cells])
    grouped = np.array([bool(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)) for cell in cells])
    if sheet.delimiter and not sheet.decimal and (grouped == pointed).all():
        remedy = "Set decimal to 'comma' if so, and to 'point' if not"
        columns.refuse(grouped, heading, f"the point may separate thousands. {remedy}")
    counts = columns.counts(heading)
    nines = np.isin(counts, (999, 9999, 99999, 999999))
    far = nines & (counts > 3 * counts[(counts > 0) & ~nines].max(initial=0))
    columns.refuse(far, heading, "this looks like a code for 'missing'. Leave it blank, or put its year in leave_out")
    if nines.any():
        place = columns.where(nines, heading)
        sheet.notes.add(f"{place} is all nines, and was read as a count. If it means 'missing', clear it.", warn=True)
    return counts


def _check_one_population(columns: Columns, years: Array) -> None:
    records = columns.records
    for name in columns.unused():
        labels = list(dict.fromkeys(filter(None, records.take(columns.used).text(name))))
        if _GROUPING.fullmatch(column_key(name)) and len(labels) > 1:
            raise Unreadable(
                f"{columns.sheet.title}: {name!r} has {listed(labels)}, and their counts are not one series. Set "
                f"keep_if to one, as in '{name} = {labels[0]}'. If they are one series, leave that column out."
            )
    distinct, times = np.unique(years[columns.used], return_counts=True)
    if (times > 1).any():
        year = distinct[(times > 1).argmax()]
        rows = [records.row(int(index)) for index in np.flatnonzero(columns.used & (years == year))]
        raise Unreadable(
            f"{columns.sheet.title} has more than one count for {year:g} ({columns.sheet.rows_named(rows)}). Set "
            "keep_if to pick one site or visit, as in 'visit = 1'; or combine them, in the same way each year."
        )


def _zero_years(columns: Columns, years: Array, counts: Array, zeros: str) -> tuple[float, ...]:
    is_zero, seen = columns.used & (counts == 0), years[columns.used & (counts > 0)]
    if zeros == "refuse":
        cause = "the method works with ratios of counts, so it cannot take 0, and any small number in its place would"
        cause += " decide the variance."
        remedy = "If nobody counted, leave the cell blank. Or set zeros to 'leave_out'"
        columns.refuse(
            is_zero & (years > seen.max(initial=-np.inf)),
            columns["count"],
            f"{cause} Nothing was found after this, so the population may be gone already, and only a search can tell. "
            f"{remedy} for the outlook as it was at the last count above 0",
        )
        columns.refuse(
            is_zero,
            columns["count"],
            f"{cause} Later counts are above 0, so the population was overlooked, or arrived from elsewhere. {remedy} "
            "to treat such years as missed, which makes the risk too low",
        )
    return tuple(np.sort(years[is_zero]).tolist())


def _standard_errors(columns: Columns, observation_cv: float) -> Array:
    heading = columns["error"]
    if observation_cv:
        raise ValueError(
            f"observation_cv is {observation_cv}, and {heading!r} also gives the error. Set observation_cv to 0, or "
            "error_column to none."
        )
    errors = columns.numbers(heading)
    percent = np.array([cell.endswith("%") for cell in columns.records.cells(heading)])
    remedy = "each count needs a standard error above 0, in its own units. Give one, or set error_column to none"
    columns.refuse(~(errors > 0) | percent, heading, remedy)
    columns.sheet.note(f"{heading!r} was read as each count's standard error, in the units of the count.")
    return errors
