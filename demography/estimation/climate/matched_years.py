"""Which year of the climate is each year of the study? A year that is written short, as 32, may be 1932."""

import numpy as np

from demography.checks import Array
from demography.estimation.climate.weather import Climate
from demography.estimation.sizes.fit import SizeFit
from demography.findings import Check, Refusal, Undefined
from demography.names import listed

SHORT = 200  # a year below this has lost its century. After 99, the reader counts 00 as 100


def matched_years(fit: SizeFit, climate: Climate) -> tuple[Array, list[str], list[Check]]:
    """The climate's number for each of the study's years, or NaN; and any note or doubt about the match."""
    records, known = fit.records, climate.record.years
    try:
        names = fit.observations.checked_years()
    except Undefined as reason:
        text = f"{reason} The effect of the weather shows only between years. Check year_column."
        raise Undefined(text, name="no years", parameters=["year_column"]) from None
    if records.interval != 1:
        text = f"interval is {records.interval:g}, but a climate has a row for each year. Give yearly censuses."
        raise Refusal("censuses not yearly", text, parameters=["interval"])
    years = np.array([records.year_numbers[name] for name in names])
    centuries = range(-2200, 2300, 100) if min(np.nan_to_num(years).max(), known.max()) < SHORT else [0]
    added = [each for each in centuries if np.isin(years + each, known).any()]
    if len(added) == 1:
        first = int(np.isin(years + added[0], known).argmax())
        note = f"The study's year {names[first]} was taken to be {years[first] + added[0]:g} in the climate, and so on."
        if np.nanmin(years) <= 1 and added[0] > SHORT:
            text = (
                f"{note} But its years may only count the censuses. Give the calendar year of each first census with "
                f"compute; for this reading, 'year = year + {added[0]}'."
            )
            return years + added[0], [], [Check("years of the study", False, text, parameters=["compute"])]
        return years + added[0], [note] if names[first] != f"{years[first] + added[0]:g}" else [], []
    problem = "could be in more than one century of" if added else "are not among those of"
    text = (
        f"The study's years ({listed(names, 4, quoted=False)}) {problem} the climate ({known[0]:g} to {known[-1]:g}). "
        "Write each first census with its calendar year, or work that out with compute, as in 'year = year + 1900'."
    )
    raise Undefined(text, name="years do not match", parameters=["compute", "climate"])
