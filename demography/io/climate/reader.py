"""Reading a climate: a record of yearly weather, the changes that the user declares, and any years to come."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks
from demography.estimation.climate.weather import CHANGED, OBSERVED, Climate, Weather
from demography.findings import Notes, Refusal
from demography.io.climate.weather_table import WeatherTable, column_and_lag
from demography.io.formats.files import Source, read_sheets, source_name
from demography.io.formats.sheet import Sheet
from demography.io.options import Design
from demography.io.table.from_sheet import headings_shown, only_table
from demography.io.table.roles import heading_key
from demography.names import as_names

FEWEST_YEARS = 3


def read_climate(
    climate: Source,
    drivers: str | Iterable[str],
    *,
    driver_changes: str | Iterable[str] = (),
    future_climate: "Source | None" = None,
    record_years: Sequence[int] = (),
    future_start: int = 0,
    year_column: str = "",
    decimal: str = "auto",
    encoding: str | None = None,
    **design: Any,
) -> Climate:
    """Read a file or a DataFrame with a row for each year, or for each site and year.

    drivers         its columns that act on the rates, as "rain" or "rain lag 1". With no lag, a row's year is that of
                    the first census of an interval. With "lag -1", it is that of the second
    driver_changes  formulas such as "temperature + 2" or "rain * 0.8", which together make the scenario "changed"
    future_climate  another table of years to come. A column "scenario" names each; otherwise the one is "future"
    record_years    the first and last years that stand for the scenario "observed"; by default, all
    future_start    the first year of `future_climate` to project; by default, its first

    The `design` is as for `read_size_records`. Its `compute`, `keep_if` and `group_column`, and `year_column`, apply
    to each table that has the headings they name. But neither `compute` nor `keep_if` acts on a table's years.

    >>> import pandas as pd
    >>> import demography as dm
    >>> weather = pd.DataFrame({"year": [2001, 2002, 2003, 2004], "rain": [400, 550, 380, 470]})
    >>> dm.read_climate(weather, "rain lag 1", driver_changes="rain * 0.8").table()["mean"].tolist()
    [450.0, 360.0]
    """
    declared, notes, wanted = Design.checked(**design), Notes(), as_names(drivers)
    sources = {"climate": climate}
    if not isinstance(future_climate, str | None) or future_climate:
        sources["future_climate"] = future_climate
    tables: dict[str, WeatherTable] = {}
    for parameter, source in sources.items():
        page = _page(read_sheets(source, notes, decimal=decimal, encoding=encoding), wanted, source, parameter)
        with headings_shown(page):
            tables[parameter] = WeatherTable(page, declared, year_column, wanted, parameter)
    record, future = tables["climate"], tables.get("future_climate")
    changed = record.changed(changes) if (changes := as_names(driver_changes)) else None
    sites = {}
    for labels in record.sites:
        site = dict(zip(record.site_headings, labels, strict=True))
        whole = record.weather(site)
        scenarios = {OBSERVED: _within(whole, record_years)}
        if changed:
            scenarios[CHANGED] = _within(changed.weather(site), record_years)
        if future:
            scenarios |= future.futures(site, whole, checks.whole_number("future_start", future_start, 0))
        sites[labels] = Climate(record.drivers, whole, scenarios, bool(len(record_years)), bool(future_start))
    return replace(
        next(iter(sites.values())),
        site_headings=record.site_headings,
        sites=sites if record.site_headings else {},
        declarations=frozenset(text for table in tables.values() for text in table.applied),
        notes=tuple(notes),
        checks=tuple(notes.checks),
    )


def _page(pages: list[Sheet], drivers: tuple[str, ...], source: Source, parameter: str) -> Sheet:
    """The one sheet that holds the weather. In a workbook of several, it is the one that has the drivers."""
    names = {heading_key(column_and_lag(name)[0]) for name in drivers}
    holding = [page for page in pages if {heading_key(cell) for row in page.rows[:20] for cell in row} >= names]
    page = only_table(holding or pages, source_name(source), parameter, f"Save the {parameter} as a file of its own.")
    if not isinstance(source, str | Path):
        page.file = parameter  # which tells one DataFrame from another
    return page


def _within(weather: Weather, record_years: Sequence[int]) -> Weather:
    """The weather from the first to the last of the `record_years`, if they are given."""
    ends = checks.array("record_years", record_years).ravel()
    kept = (weather.years >= ends.min()) & (weather.years <= ends.max()) if len(ends) else weather.years > -np.inf
    found = Weather(weather.columns, weather.years[kept], weather.values[kept])
    if len(ends) not in (0, 2) or len(found.complete.years) < FEWEST_YEARS:
        text = (
            f"The observed climate would have {len(found.complete.years)} complete year(s), of those from "
            f"{weather.years[0]:g} to {weather.years[-1]:g}. Give a climate with at least {FEWEST_YEARS}, and set any "
            "record_years to the first and the last of them."
        )
        raise Refusal("short record", text, parameters=["record_years" if len(ends) else "climate"])
    return found
