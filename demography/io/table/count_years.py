"""The year of each count, from labels that are years, winters or dates."""

import re
from datetime import datetime

import numpy as np

from demography.checks import Array
from demography.io.formats.cells import is_number
from demography.io.table.dates import census_times, date_in_years
from demography.io.table.table import Table

_DATE_FORMATS = ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y")
_LONGEST_GAP = 100


def count_years(table: Table) -> Array:
    """The year of each row in use. A winter goes by its first year, and a date by the nearest usual season."""
    heading = table["year"]
    labels = table.labels(heading)
    written = [label for label, used in zip(labels, table.used, strict=True) if used and label]
    by_label = _by_date(written, table) or dict(zip(written, census_times(written, 1)[0], strict=True))
    years = np.array([by_label.get(label, np.nan) for label in labels])
    unknown = np.isnan(years) | np.array([is_number(label) and label[0] in "-−" for label in labels])
    counted = np.array(table.text(table["count"])) != ""
    table.refuse(
        "not a year", unknown & counted, heading, "this gives no year. Write it as 1998, 1998/99 or 1998-12-31"
    )
    if words := [label for label in by_label if not is_number(label)]:
        table.sheet.note(
            "seasons as years", f"each count goes by its year or season: {words[0]!r} is {by_label[words[0]]:g}."
        )
    known = np.unique(years[~unknown & table.used])
    if (np.diff(known) > _LONGEST_GAP).any():
        stray = known[np.abs(known - np.median(known)).argmax()]
        text = "this is over a century from the other years. Write each year in full"
        table.refuse("stray year", years == stray, heading, text)
    return years


def _by_date(labels: list[str], table: Table) -> dict[str, float]:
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
