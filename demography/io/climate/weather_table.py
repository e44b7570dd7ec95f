"""One table of weather: its years, its sites and scenarios, and the columns that the drivers name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.climate.weather import CHANGED, FUTURE, OBSERVED, Driver, Weather
from demography.findings import Notes, Refusal
from demography.io.formats.sheet import Sheet
from demography.io.options import Design
from demography.io.table import conditions
from demography.io.table.computed import compute_columns, split_definition
from demography.io.table.dates import census_times
from demography.io.table.formulas import names_in
from demography.io.table.from_sheet import read_table
from demography.io.table.roles import SIZE_ROLES, heading_key
from demography.io.table.table import Table
from demography.names import in_formula, key, listed

MOST_DRIVERS, MOST_SCENARIOS, MOST_YEARS, LONGEST_LAG = 8, 12, 5_000, 20
FAR = 5  # times the range of the middle half of the values, beyond its end
_LAGGED = re.compile(r"(?i)(.*\S)[ _]lag[ _]?(-?[0-9]{1,9})")


def column_and_lag(driver: str) -> tuple[str, int]:
    """The heading and the lag in a driver such as "rain lag 1"."""
    lagged = _LAGGED.fullmatch(driver)
    return (lagged[1] if lagged else driver).strip("`"), int(lagged[2]) if lagged else 0


class WeatherTable:
    """The table on a `sheet`, under those of the declarations that bear on it, which it keeps as `applied`.

    The user gave it in `parameter`.
    """

    def __init__(self, sheet: Sheet, design: Design, year_column: str, drivers: Sequence[str], parameter: str) -> None:
        self.sheet, self.design, self.year_column, self.parameter = sheet, design, year_column, parameter
        self.table = table = read_table(sheet, {})
        # What is declared of the study's years is not meant for the climate's, once those are found.
        year, self.formulas = self._year_heading(drivers), []
        of_years = {"year", heading_key(year_column), heading_key(year)} - {""}
        for definition in design.compute:
            if not year or heading_key(split_definition(definition)[0]) not in of_years:
                self.formulas += compute_columns([definition], table, optional=[definition])
                year = year or self._year_heading(drivers)
        if not year:
            text = "the table has no column of years. Name it with compute, as in 'year = HEADING'."
            raise sheet.place.refusal("missing column", text, "compute", parameter)
        kept = [text for text in design.keep_if if any(map(table.has, conditions.subjects(text)))]
        kept = [text for text in kept if heading_key(conditions.parse("keep_if", text, table).heading) not in of_years]
        table.used = conditions.rows_kept(table, kept, design.group_column)
        self.applied = [*self.formulas, *kept]
        self.drivers = _drivers(table, drivers)
        self.columns = tuple(dict.fromkeys(each.column for each in self.drivers))
        self.values = np.column_stack([table.numbers(column) for column in self.columns])
        self.years = self._years(year)
        self.site_headings = tuple(name for name in design.group_column if table.has(name))
        for column, values in zip(self.columns, self.values.T, strict=True):
            self._doubt_values(column, np.where(table.used, values, np.nan))
            self._doubt_formula(column)

    def _year_heading(self, drivers: Sequence[str]) -> str:
        """The column of years: the study's, if this table has that heading and it is no driver, or else a usual one."""
        table, declared = self.table, self.year_column
        is_driver = heading_key(declared) in {heading_key(column_and_lag(name)[0]) for name in drivers}
        if table.has(declared) and not is_driver:
            return table.heading(declared, "year_column")
        return table.find(SIZE_ROLES["year"])

    def _years(self, heading: str) -> Array:
        """Each row's year. A row that has none, or has no weather at all, is no longer in use."""
        table = self.table
        labels = np.array(table.filled_down(heading, needed=False), dtype=object)
        has_weather = np.isfinite(self.values).any(axis=1)
        table.note("no year", has_weather & (labels == ""), heading, "of weather with no year: left out")
        table.used = table.used & (labels != "")
        for column, is_blank in zip(self.columns, np.isnan(self.values.T), strict=True):
            if is_blank[table.used].all():
                text = f"no row has both a year and a number for {column!r}. Fill it in, or take it out of drivers."
                raise self.sheet.place.refusal("no weather", text, "drivers", self.parameter)
            table.note(
                "blank weather", is_blank, column, "with a blank: such a year is no part of a scenario's weather"
            )
        table.used = table.used & has_weather
        years = census_times(np.where(table.used, labels, "").tolist(), 1)[0]
        known = np.unique(years[np.isfinite(years)])
        # Short years may run past the century, as 55 to 99 and then 00 to 14.
        if len(known) > 1 and (known[0], known[-1]) == (0, 99) and np.diff(known).max() > 1:
            years = years + 100 * (years <= known[np.diff(known).argmax()])
        table.refuse("not a year", ~(years % 1 == 0), heading, "this gives no year. Write it as 1998, or 1998/99")
        if len(np.unique(years[table.used])) > MOST_YEARS:
            text = f"the table has over {MOST_YEARS:,} years, which is the limit. Keep only those that you need."
            raise self.sheet.place.refusal("too large", text, self.parameter)
        return years

    def _doubt_values(self, column: str, values: Array) -> None:
        """Fail a check if some values lie far from the rest, as a code for missing such as -99.9 does."""
        low, high = np.nanquantile(values, [0.25, 0.75])
        distance = np.maximum(low - values, values - high) / (high - low or np.inf)
        is_lone_negative = (values < 0) & (len(set(values[values < 0])) == 1)
        if (is_far := distance > np.where(is_lone_negative, FAR / 2, FAR)).any() and not self.table.is_ignored(column):
            text = (
                f"{column!r} is {values[is_far][0]:g} in {self.table.rows_named(is_far)} of {self.parameter}, where "
                f"half of its values are from {low:.4g} to {high:.4g}. One such year can set every result. If it "
                f"means 'missing', add '{column} != {values[is_far][0]:g}' to keep_if; if it is right, add "
                f"{column!r} to ignore_columns."
            )
            place = self.table.where(is_far, column)
            self.sheet.notes.fail("outlying weather", text, "keep_if", "ignore_columns", place=place)

    def _sources(self, column: str) -> set[str]:
        """The `heading_key` of a column, and of all from which it was computed."""
        found = {heading_key(column)}
        for name, formula in map(split_definition, reversed(self.formulas)):
            if heading_key(name) in found:
                found |= set(map(heading_key, names_in(formula)))
        return found

    def _doubt_formula(self, column: str) -> None:
        """Fail a check if one driver is computed from another, since some results move each of them alone."""
        others = [each for each in self.columns if each != column and heading_key(each) in self._sources(column)]
        if others and self.parameter == "climate":
            text = (
                f"{column!r} is computed from {others[0]!r}. Each year's λ and the scenarios allow for that. But λ "
                "across a driver, the LTRE, the sensitivities and the sliders move one while the other stays, which no "
                f"weather can do. For the whole effect of {others[0]!r}, use driver_changes."
            )
            self.sheet.notes.fail("driver computed from another", text, "drivers")

    def _labels(self, name: str) -> Array:
        return np.array(self.table.filled_down(self.table.heading(name)), dtype=object)

    @property
    def sites(self) -> list[tuple[str, ...]]:
        """The `key` of each site's labels under the `site_headings`. Without those, the one site has no labels."""
        columns = [map(key, self._labels(name)[self.table.used]) for name in self.site_headings]
        return list(dict.fromkeys(zip(*columns, strict=True))) or [()]

    def _rows_of(self, site: Mapping[str, str]) -> Array:
        """Marks for the rows of a site, from its labels by heading. A table with no sites serves them all."""
        matches = [
            np.array(list(map(key, self._labels(name)))) == site[name] for name in self.site_headings if name in site
        ]
        return np.all([self.table.used, *matches], axis=0)

    def weather(self, site: Mapping[str, str], among: Array | bool = True) -> Weather:
        """The weather of one site, in the rows that `among` marks. A year may have several rows, if they agree."""
        rows = np.flatnonzero(self._rows_of(site) & among)
        years, place = np.unique(self.years[rows], return_inverse=True)
        lowest, highest = np.full((2, len(years), len(self.columns)), np.nan)
        np.fmin.at(lowest, place, self.values[rows])
        np.fmax.at(highest, place, self.values[rows])
        if (differs := highest - lowest > 1e-9 * np.abs(highest)).any():
            year, column = np.argwhere(differs)[0]
            remedy = "If they are sites, set group_column to their heading in both tables, or choose one with keep_if."
            if self.parameter == "future_climate":
                remedy = f"If they are scenarios, name their column with compute, as in 'scenario = HEADING'. {remedy}"
            text = (
                f"the year {years[year]:g} has several values, from {lowest[year, column]:g} to "
                f"{highest[year, column]:g} ({self.table.rows_named(rows[place == year])}). {remedy} If they are "
                "months or days, give a table of their yearly totals or means."
            )
            where = self.table.where(int(rows[place == year][-1]), self.columns[column])
            raise where.refusal("several rows in a year", text, "group_column", "keep_if", self.parameter)
        return Weather(self.columns, years, lowest)

    def changed(self, changes: Sequence[str]) -> "WeatherTable":
        """The table after the `driver_changes`. A column that is computed from a changed one changes with it."""
        definitions, targets = list(self.formulas), []
        for change in changes:
            target, formula = self._change(change)
            if target in targets:
                text = f"driver_changes has two changes in {target!r}. They make one scenario, so give only one."
                raise Refusal("changed twice", text, parameters=["driver_changes"])
            targets.append(target)
            names = [heading_key(split_definition(each)[0]) for each in definitions]
            after = max((place + 1 for place, name in enumerate(names) if name == heading_key(target)), default=0)
            definitions.insert(after, f"`{target}` = {formula}")
        sheet = replace(self.sheet, notes=Notes(), computed=set(), sources=set(), ignored=set())
        design, drivers = replace(self.design, compute=tuple(definitions)), [each.name for each in self.drivers]
        try:
            found = WeatherTable(sheet, design, self.year_column, drivers, self.parameter)
        except Refusal as refusal:
            text = f"driver_changes cannot be worked out as a formula of compute. {refusal}"
            raise Refusal(refusal.name, text, parameters=["driver_changes"]) from None
        used = {name for column in self.columns for name in self._sources(column)}
        if idle := [name for name in targets if heading_key(name) not in used]:
            text = (
                f"driver_changes changes {idle[0]!r}, which is not among the drivers. Add it, or take the change out."
            )
            raise Refusal("change in no driver", text, parameters=["driver_changes", "drivers"])
        return found

    def _change(self, change: str) -> tuple[str, str]:
        """The heading that one of the `driver_changes` changes, and its formula."""
        example = f"as in '{in_formula(self.columns[0])} + 2' or '{in_formula(self.columns[0])} * 0.8'"
        try:
            target, formula = split_definition(change)
            headings = {self.table.heading(name.strip("`")) for name in [*names_in(formula), target] if name}
        except Refusal as refusal:
            text = (
                f"driver_changes has {change[:200]!r}. {refusal} Give a column with no lag and its change, {example}."
            )
            raise Refusal(refusal.name, text, parameters=["driver_changes"]) from None
        # A bare heading changes nothing, and "heat += 2" would set it to 2.
        if len(headings) != 1 or not names_in(formula) or names_in(formula) == [formula.strip()]:
            text = f"driver_changes has {change[:200]!r}. Give one column and its change, {example}."
            raise Refusal("not a change", text, parameters=["driver_changes"])
        return headings.pop(), formula

    def futures(self, site: Mapping[str, str], record: Weather, first: int) -> dict[str, Weather]:
        """Each scenario's weather at a site, from the year `first`. The `record` lends its first lags, if it can."""
        table, rows, found = self.table, self._rows_of(site), {}
        labels = self._labels("scenario") if table.has("scenario") else np.full(len(table), FUTURE, dtype=object)
        names = list(dict.fromkeys(labels[rows]))
        if not 0 < len(names) <= MOST_SCENARIOS:
            where = f" for the site {' '.join(site.values())!r}" if site else ""
            text = f"the table has {len(names)} scenarios{where}. Give 1 to {MOST_SCENARIOS}; keep_if can choose some."
            if self.site_headings:
                text += " Both tables of weather need the same sites."
            raise self.sheet.place.refusal("number of scenarios", text, "future_climate", "keep_if")
        if (is_taken := np.isin(list(map(key, labels)), [OBSERVED, CHANGED])).any():
            text = "another scenario has that name. Rename it, or leave its rows out with keep_if"
            table.refuse("name taken", is_taken, table.heading("scenario"), text, "keep_if")
        depth, lead = max(0, *(each.lag for each in self.drivers)), self.drivers[0].lead
        for name in names:
            own = self.weather(site, labels == name)
            begins = max(own.years[0], first)
            years = np.arange(begins - depth, max(own.years[-1], begins + lead) + 1)
            values = own.in_years(years)
            values[:depth] = np.where(np.isnan(values), record.in_years(years), values)[:depth]
            is_known = np.asarray(np.isfinite(values).all(axis=1))
            start = depth if not is_known[:depth].all() else 0
            if not is_known[depth:].all() or len(years) - start <= depth + lead:
                lacking = years[depth:][~is_known[depth:]] if not is_known[depth:].all() else years[:depth]
                text = (
                    f"the scenario {name!r} lacks weather for {listed(map('{:g}'.format, lacking), quoted=False)}. A "
                    "projection meets every year in turn, so give a number for each driver in each."
                )
                raise self.sheet.place.refusal("gap in the future", text, "future_climate", "future_start")
            found[name] = Weather(record.columns, years[start:], values[start:], is_future=True, borrowed=depth - start)
        return found


def _drivers(table: Table, names: Sequence[str]) -> tuple[Driver, ...]:
    """The drivers that the user named. A heading that has "lag" in it is that column, with no lag."""
    if not 0 < len(names) <= MOST_DRIVERS:
        text = (
            f"drivers has {len(names)} entries. Name 1 to {MOST_DRIVERS} columns of weather, as in 'rain, rain lag 1'."
        )
        raise Refusal("number of drivers", text, parameters=["drivers"])
    found: dict[tuple[str, int], Driver] = {}
    for name in (" ".join(name.split()) for name in names):
        column, lag = column_and_lag(name)
        if table.has(name) and lag >= 0:
            column, lag = name, 0
        if not -1 <= lag <= LONGEST_LAG:
            text = f"drivers has {name!r}. Give a lag from 0 to {LONGEST_LAG}, or -1 for the year of the second census."
            raise Refusal("impossible lag", text, parameters=["drivers"])
        try:
            driver = Driver(name, table.heading(column, "drivers"), lag)
        except Refusal as refusal:
            raise refusal.reworded(
                f"{refusal.text} If the weather is in another file, set climate.", "climate"
            ) from None
        if found.setdefault((driver.column, lag), driver) is not driver:
            raise Refusal("driver named twice", f"drivers has {name!r} twice. Take one out.", parameters=["drivers"])
    lead = int(any(each.lag < 0 for each in found.values()))
    return tuple(each._replace(lead=lead) for each in found.values())
