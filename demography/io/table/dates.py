"""When each census or count was, from labels that are years, winters, census numbers or dates."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from demography.checks import Array
from demography.io.formats.cells import is_number, is_year, number
from demography.io.table.table import Table
from demography.names import key

_BREAK = 0.4  # of an interval: a longer gap between dates starts a new census
_LONGEST_CENSUS = 0.6  # of an interval
_NEW_YEAR = 1 / 6  # years: dates this close are one census, though the calendar year has changed
_LONGEST_GAP = 100
_PART = re.compile(r"[0-9]+|(?<![A-Za-z])[A-Za-z]{3}")  # of a date: a number, or the start of a month or a weekday
# A plain format has one reading. Where all the parts are numbers, they may be in any of the orders.
_PLAIN_FORMATS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%a %d %b %Y", "%a %b %d %Y")
_ORDERS = {"day": ("%d %m %Y", "%d %m %y"), "month": ("%m %d %Y", "%m %d %y"), "year": ("%y %m %d",)}


def census_times(labels: Sequence[str], interval: float) -> tuple[Array, float]:
    """Each label's time, and the step from one census to the next. A label with no year or number in it gives NaN."""
    times = _censuses_by_date(set(labels) - {""}, interval) or {label: _time(label) for label in set(labels)}
    known = np.unique([time for time in times.values() if np.isfinite(time)])
    if len(known) > 1 and 90 <= known[-1] < 100 and np.diff(known).max() > 50:  # 98, 99, 00
        times = {label: time + 100 * (time < 50) for label, time in times.items()}
    are_counted = len(known) and known[0] <= 1 and (np.diff(known) == 1).all()
    return np.array([times.get(label, np.nan) for label in labels]), 1 if are_counted else interval


def with_iso_dates(table: Table, heading: str, times_of: Callable[[list[str]], Array]) -> list[str]:
    """The cells of a column, with each date written as 2011-05-14.

    A date such as 04/05/11 has several readings. That is a doubt only if they space the dates differently, once
    `times_of` has put each in its census or season.
    """
    cells = table.written(heading)
    readings = {first: _iso_dates(dict.fromkeys(cells), formats) for first, formats in _ORDERS.items()}
    best = max(readings.values(), key=len)
    in_use = sorted(best.keys() & set(table.cells[heading][table.used]))
    if all(cell.startswith(best[cell]) for cell in in_use):
        return cells
    fitting = {first: [own[cell] for cell in in_use] for first, own in readings.items() if own.keys() == best.keys()}
    # Where it makes no difference to the times, the order that keeps the dates in one season is the likelier.
    chosen = min(fitting, key=lambda first: (first == "year", np.ptp(_seasons(fitting[first])[1])))
    for other, dates in fitting.items():
        if np.ptp(times_of(dates) - times_of(fitting[chosen])) > 1e-6:
            cell = next(cell for cell in in_use if readings[other][cell] != readings[chosen][cell])
            place = table.where(cells.index(cell), heading)
            text = (
                f"{cell!r} is {readings[chosen][cell]} if the {chosen} comes first, and {readings[other][cell]} if the "
                f"{other} does, which changes the time between the dates. Give the column the format YYYY-MM-DD"
            )
            if other != "year":
                raise place.refusal("ambiguous dates", f"{text}, or set year_column to one of years.", "year_column")
            # Spreadsheets seldom put a short year first, so there is a result, with this doubt beside it.
            table.sheet.notes.fail("ambiguous dates", f"{text}. The first was used.", "year_column", place=place)
    table.sheet.note("dates", f"the dates in {heading!r} were read so that {in_use[0]!r} is {fitting[chosen][0]}.")
    return [readings[chosen].get(cell, cell) for cell in cells]


def _iso_dates(labels: Iterable[str], formats: Sequence[str]) -> dict[str, str]:
    """The ISO form of each label that is a date, in a plain format or in one of these. A time of day is left out."""
    # Each day is parsed once, however many times of day it has.
    days = {label: " ".join(_PART.findall(re.sub(r"[ T]\d\d?:.*", "", label))) for label in labels}
    dates: dict[str, datetime] = {}
    short = []
    for style in (*_PLAIN_FORMATS, *formats):
        for day in set(days.values()) - dates.keys():
            with suppress(ValueError):
                dates[day] = datetime.strptime(day, style)
                if "%y" in style:
                    short.append(day)
    if short:
        # The study ends before the longest gap in its years, so that 59 to 97, and 98 to 03, are each unbroken.
        years = np.unique([dates[day].year % 100 for day in short])
        last = int(years[np.diff(years, append=years[0] + 100).argmax()])
        last += 2000 if last < 50 else 1900
        dates |= {day: dates[day].replace(year=last - (last - dates[day].year) % 100) for day in short}
    return {label: dates[day].date().isoformat() for label, day in days.items() if day in dates}


def date_in_years(label: str) -> float:
    """A date as a number of years, so that 2015-07-02 is 2015.5. It is NaN if the label is not such a date."""
    found = re.fullmatch(r"([0-9]{4}-[0-9]{2}-[0-9]{2})([ T].*)?", label)
    try:
        return 1970 + np.datetime64(found[1]).astype(int).item() / 365.2425 if found else np.nan
    except ValueError:
        return np.nan


def _time(label: str) -> float:
    """A label's number; or else the first year in it, as in "winter 1998/99"; or else its only number."""
    if re.fullmatch(r"[0-9]{1,4}([.,][0-9]{1,3})?", label):
        return number(label, lambda mark: True)
    numbers = re.findall(r"[0-9]+", key(label))
    years = list(filter(is_year, numbers))
    return float(years[0]) if years else float(numbers[0]) if len(numbers) == 1 and len(numbers[0]) < 5 else np.nan


def _censuses_by_date(labels: set[str], interval: float) -> dict[str, float]:
    """Each date's time, where a calendar year is not one census but each run of close dates is. Otherwise nothing."""
    ordered = sorted(labels)
    dates = np.array([date_in_years(label) for label in ordered])
    if not len(dates) or np.isnan(dates).any():
        return {}
    gaps, years = np.diff(dates), [int(label[:4]) for label in ordered]
    if interval >= 1 and not ((np.diff(years) > 0) & (gaps < _NEW_YEAR)).any():
        return {}
    runs = np.split(dates, np.flatnonzero(gaps > _BREAK * interval) + 1)
    if max(map(np.ptp, runs)) > _LONGEST_CENSUS * interval:
        return {}
    steps = np.rint(np.diff([np.median(run) for run in runs]) / interval)
    since = np.repeat(interval * np.r_[0, steps.cumsum()], list(map(len, runs)))
    # Yearly censuses go by the year that most of their dates have.
    first = np.floor(np.median(years - since)) if interval == 1 else years[0]
    return dict(zip(ordered, (first + since).tolist(), strict=True))


def count_years(table: Table) -> tuple[Array, Array]:
    """The year of each row in use, and the years by which any date is after the usual season.

    A winter goes by its first year, and a date by the nearest usual season.
    """
    heading = table["year"]
    labels = np.array(table.labels(heading), dtype=object)
    dates = np.array(with_iso_dates(table, heading, lambda dates: _seasons(dates)[0]), dtype=object)
    written = table.used & (labels != "")
    years, delays = np.full(len(table), np.nan), np.zeros(len(table))
    is_date = written & ~np.isnan(list(map(date_in_years, dates)))
    if written.any() and is_date[written].all():
        years[written], delays[written] = _seasons(dates[written].tolist())
    else:
        years[written] = census_times(np.where(is_date, dates, labels)[written].tolist(), 1)[0]
    unknown = np.isnan(years) | np.array([is_number(label) and label[0] in "-−" for label in labels])
    counted = np.array(table.text(table["count"])) != ""
    text = "this gives no year. Write it as 1998, 1998/99 or 1998-12-31"
    table.refuse("not a year", unknown & counted, heading, text)
    if words := [row for row in np.flatnonzero(~unknown) if not is_number(labels[row])]:
        text = f"each count goes by its year or season: {labels[words[0]]!r} is {years[words[0]]:g}."
        table.sheet.note("seasons as years", text)
    known = np.unique(years[~unknown])
    if (np.diff(known) > _LONGEST_GAP).any():
        stray = known[np.abs(known - np.median(known)).argmax()]
        text = "this is over a century from the other years. Write each year in full"
        table.refuse("stray year", years == stray, heading, text)
    return years, delays


def _seasons(labels: list[str]) -> tuple[Array, Array]:
    """The year of each ISO date, where 30 December and 2 January are one season; and its delay after mid-season."""
    from scipy.stats import circmean

    dates = np.array(list(map(date_in_years, labels)))
    from_season = dates - circmean(dates, high=1)
    years = np.rint(from_season)
    # Most dates keep their calendar year. The 0.003 is a day, which leap years can lose.
    return years + np.floor(np.median(np.floor(dates + 0.003) - years)), from_season - years
