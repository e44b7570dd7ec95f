"""When each census was, from labels that are years, census numbers or dates."""

import re
from collections.abc import Sequence

import numpy as np

from demography.checks import Array
from demography.io.formats.cells import is_year, number
from demography.names import key

_BREAK = 0.4  # of an interval: a longer gap between dates starts a new census
_LONGEST_CENSUS = 0.6  # of an interval
_NEW_YEAR = 1 / 6  # years: dates this close are one census, though the calendar year has changed


def census_times(labels: Sequence[str], interval: float) -> tuple[Array, float]:
    """Each label's time, and the step from one census to the next. A label with no year or number in it gives NaN."""
    times = _by_date(set(labels) - {""}, interval) or {label: _time(label) for label in set(labels)}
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


def _by_date(labels: set[str], interval: float) -> dict[str, float]:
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
