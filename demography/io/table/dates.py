"""When each census or count was, from labels that are years, winters, census numbers or dates."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from demography.checks import Array
from demography.io.formats.cells import is_number, is_year, number
from demography.io.table.table import Table
from demography.names import key

_BREAK = 0.4  # of an interval: a longer gap between dates starts a new census
_LONGEST_CENSUS = 0.6  # of an interval
_NEW_YEAR = 1 / 6  # years: dates this close are one census, though the calendar year has changed
_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y")
_LONGEST_GAP = 100


def census_times(labels: Sequence[str], interval: float) -> tuple[Array, float]:
    """Each label's time, and the step from one census to the next. A label with no year or number in it gives NaN."""
    times = _censuses_by_date(set(labels) - {""}, interval) or {label: _time(label) for label in set(labels)}
    known = np.unique([time for time in times.values() if np.isfinite(time)])
    if len(known) > 1 and 90 <= known[-1] < 100 and np.diff(known).max() > 50:  # 98, 99, 00
        times = {label: time + 100 * (time < 50) for label, time in times.items()}
    are_counted = len(known) and known[0] <= 1 and (np.diff(known) == 1).all()
    return np.array([times.get(label, np.nan) for label in labels]), 1 if are_counted else interval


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
    times = years[0] + interval * np.r_[0, steps.cumsum()]
    return dict(zip(ordered, np.repeat(times, list(map(len, runs))).tolist(), strict=True))


def count_years(table: Table) -> Array:
    """The year of each row in use. A winter goes by its first year, and a date by the nearest usual season."""
    heading = table["year"]
    labels = table.labels(heading)
    written = [label for label, used in zip(labels, table.used, strict=True) if used and label]
    by_label = _seasons_by_date(written, table) or dict(zip(written, census_times(written, 1)[0], strict=True))
    years = np.array([by_label.get(label, np.nan) for label in labels])
    unknown = np.isnan(years) | np.array([is_number(label) and label[0] in "-−" for label in labels])
    counted = np.array(table.text(table["count"])) != ""
    text = "this gives no year. Write it as 1998, 1998/99 or 1998-12-31"
    table.refuse("not a year", unknown & counted, heading, text)
    if words := [label for label in by_label if not is_number(label)]:
        text = f"each count goes by its year or season: {words[0]!r} is {by_label[words[0]]:g}."
        table.sheet.note("seasons as years", text)
    known = np.unique(years[~unknown & table.used])
    if (np.diff(known) > _LONGEST_GAP).any():
        stray = known[np.abs(known - np.median(known)).argmax()]
        text = "this is over a century from the other years. Write each year in full"
        table.refuse("stray year", years == stray, heading, text)
    return years


def _seasons_by_date(labels: list[str], table: Table) -> dict[str, float]:
    """Each label's year if all are dates, where 30 December and 2 January are one season. Otherwise nothing."""
    from scipy.stats import circmean

    plain = [re.sub(r"[-/., ]+", "-", re.sub(r"[ T]\d\d?:.*", "", label)) for label in labels]
    readings = []
    for style in _DATE_FORMATS if labels else ():
        try:
            dates = np.array([date_in_years(datetime.strptime(text, style).isoformat()) for text in plain])
        except ValueError:
            continue
        from_season = dates - circmean(dates, high=1)
        years = np.rint(from_season)
        drift = np.abs(from_season - years).max()
        # Most dates keep their calendar year. The 0.003 is a day, which leap years can lose.
        readings.append((years + np.floor(np.median(np.floor(dates + 0.003) - years)), drift))
    if not readings:
        return {}
    years, drift = min(readings, key=lambda reading: reading[1])
    if any(np.ptp(other - years) for other, _ in readings):
        text = (
            "the years between counts depend on whether the day or the month comes first. Write the dates as "
            "1998-12-31, or give each count's year."
        )
        raise table.where(table.used, table["year"]).refusal("ambiguous dates", text)
    if drift > 1 / 6:
        message = f"a count is {12 * drift:.0f} months from the usual season, so seasonal change may pass for yearly."
        table.sheet.note("uneven dates", message, warn=True)
    return dict(zip(labels, years.tolist(), strict=True))
