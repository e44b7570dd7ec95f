"""A climate: its yearly weather as observed and in each scenario, and the drivers that are taken from it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from demography import findings
from demography.checks import Array
from demography.environments.parameter_distributions import NormalParameters, Parameters, ParameterTable
from demography.findings import Check, Refusal, Undefined
from demography.names import key, listed
from demography.results import DataFrame, Result, frame

OBSERVED, CHANGED, FUTURE = "observed", "changed", "future"
FEWEST_PAIRS = 20  # of successive years. With fewer, an autocorrelation has a standard error above 0.2
FEWEST_FOR_TREND = 5
MOST_PERSISTENCE = 0.6  # residuals that are smoother than this more likely show a curved trend
UNLIKELY = 0.05


class Driver(NamedTuple):
    """A `column` of the climate, `lag` years before the first census of an interval. `name` is as the user wrote it.

    A lag may be negative. A simulation then runs the weather `lead` years ahead, for all the drivers alike.
    """

    name: str
    column: str
    lag: int
    lead: int = 0

    @property
    def parameter(self) -> str:
        """Its name in a ParameterSelection."""
        return f"{self.column}_lag{self.lag + self.lead}" if self.lag + self.lead else self.column


class RecordedWeather(Parameters):
    """Years in which each column takes one of its recorded values, all equally often, chosen by a `normal` draw.

    So rain is never negative, and a fire is 0 or 1. The normal draws supply the correlations and the runs of like
    years, which come out a little weaker where a column is far from normal.
    """

    _normal: NormalParameters
    _table: ParameterTable

    def __init__(self, table: ParameterTable, normal: NormalParameters) -> None:
        self._table, self._normal = table, normal
        self.names, self.means, self.is_independent = table.names, table.means, normal.is_independent

    def draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        from scipy.special import ndtr

        ordered = np.sort(self._table.values, axis=0)
        for scores in self._normal.draws(chains, rng):
            ranks = np.minimum((ndtr(scores) * len(ordered)).astype(int), len(ordered) - 1)
            yield np.take_along_axis(ordered, ranks, axis=0)

    def covariance(self, lag: int) -> Array:
        sds = self._table.values.std(axis=0)
        return self._normal.covariance(lag) * np.outer(sds, sds)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Weather like the record's", self.describe()


@dataclass(frozen=True, eq=False)
class Weather:
    """The `values` of some `columns` in each of the `years`, which are in order. A blank is NaN.

    If it `is_future`, its years are met in turn, and the first ones serve only as the lags of the others. Those may be
    `borrowed` from the record.
    """

    columns: tuple[str, ...]
    years: Array
    values: Array
    is_future: bool = False
    borrowed: int = 0

    def in_years(self, years: Array) -> Array:
        """A row of values for each of these years, with NaN for one that is not here."""
        place = np.minimum(np.searchsorted(self.years, years), len(self.years) - 1)
        return np.where((self.years[place] == years)[:, None], self.values[place], np.nan)

    def of_drivers(self, drivers: tuple[Driver, ...], years: Array) -> Array:
        """A column for each driver, with its value for the interval that starts in each of these years."""
        return np.column_stack(
            [self.in_years(years - each.lag)[:, self.columns.index(each.column)] for each in drivers]
        )

    def driven_years(self, drivers: tuple[Driver, ...]) -> tuple[Array, Array]:
        """The years in which every driver has a value, and those values."""
        values = self.of_drivers(drivers, self.years)
        is_known = np.isfinite(values).all(axis=1)
        return self.years[is_known], values[is_known]

    @cached_property
    def complete(self) -> "Weather":
        """The same, without the years that have a blank or are borrowed."""
        is_known = np.isfinite(self.values).all(axis=1) & (np.arange(len(self.years)) >= self.borrowed)
        return Weather(self.columns, self.years[is_known], self.values[is_known], self.is_future)

    @cached_property
    def varies(self) -> Array:
        """Marks for the columns that differ among the years by more than rounding."""
        values = self.complete.values
        return np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)

    @cached_property
    def trends(self) -> dict[str, float]:
        """The change in a year of each column whose straight line through time is steeper than chance would make it.

        Runs of like years mimic a trend, so the slope's variance is multiplied by (1 + r) / (1 - r), for residuals with
        the autocorrelation r. Where there are too few years to tell, any change counts.
        """
        from scipy.special import stdtrit
        from scipy.stats import linregress

        years, found = self.complete.years, {}
        for place in np.flatnonzero(self.varies):
            line = linregress(years, self.complete.values[:, place])
            left = self.complete.values[:, place] - line.intercept - line.slope * years
            runs = np.clip(left[1:] @ left[:-1] / (left @ left or 1), 0, MOST_PERSISTENCE)
            margin = stdtrit(len(years) - 2, 1 - UNLIKELY / 2 / self.varies.sum()) * math.sqrt((1 + runs) / (1 - runs))
            if len(years) < FEWEST_FOR_TREND or abs(line.slope) > margin * line.stderr:
                found[self.columns[place]] = float(line.slope)
        return found

    @cached_property
    def _scores(self) -> Array:
        """The standard scores of the complete years. Those of a column that does not vary are 0."""
        values = self.complete.values
        return (values - values.mean(axis=0)) / np.where(self.varies, values.std(axis=0), math.inf)

    @cached_property
    def autocorrelations(self) -> Array | None:
        """Each column's correlation with its value of the year before, or None if too few years follow another."""
        scores, follows = self._scores, np.diff(self.complete.years) == 1
        if follows.sum() < FEWEST_PAIRS:
            return None
        return np.clip((scores[1:] * scores[:-1])[follows].mean(axis=0), -0.95, 0.95)

    def as_table(self, order: str) -> ParameterTable:
        """The years as they stand, to be drawn at "random" or met in "sequence"."""
        values = self.values if order == "sequence" else self.complete.values
        return ParameterTable(dict(zip(self.columns, values.T, strict=True)), order=order)

    def as_process(self, *, autocorrelated: bool) -> RecordedWeather:
        """Endless years with the values and the correlations of these."""
        table, scores = self.as_table("random"), self._scores
        means, correlations = dict.fromkeys(self.columns, 0), scores.T @ scores / len(scores)
        normal = partial(NormalParameters, means, covariance=correlations, truncate=None)
        if not autocorrelated or self.autocorrelations is None:
            return RecordedWeather(table, normal())
        try:
            own = dict(zip(self.columns, self.autocorrelations, strict=True))
            return RecordedWeather(table, normal(autocorrelation=own))
        except ValueError:
            shared = float(self.autocorrelations[self.varies].mean())
            text = f"The drivers are too closely correlated to keep their own autocorrelations. All have {shared:.2f}."
            findings.warn("shared autocorrelation", text, parameters=["drivers"])
            return RecordedWeather(table, normal(autocorrelation=shared))


@dataclass(frozen=True, repr=False, eq=False)
class Climate(Result):
    """The `drivers`, the whole `record` to which rates are fitted, and the weather of each of the `scenarios`.

    Where sites have their own weather, it is in `sites`, by their labels under the `site_headings`. `declarations`
    has the formulas and conditions that these tables used, and `notes` what was assumed or left out.
    """

    drivers: tuple[Driver, ...]
    record: Weather
    scenarios: dict[str, Weather]
    is_period_declared: bool = False
    is_start_declared: bool = False
    site_headings: tuple[str, ...] = ()
    sites: dict[tuple[str, ...], "Climate"] = field(default_factory=dict)
    declarations: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()

    @property
    def lags(self) -> dict[str, int]:
        """The longest lag that a simulation needs, for each column."""
        return dict.fromkeys(self.record.columns, max(max(each.lag, 0) + each.lead for each in self.drivers))

    def at_site(self, labels: Mapping[str, str]) -> "Climate":
        """The climate of a population that has these `labels`, by the `key` of each heading that groups them."""
        if not self.sites:
            return self
        wanted = tuple(labels.get(key(heading), "") for heading in self.site_headings)
        if tuple(map(key, wanted)) not in self.sites:
            text = (
                f"The climate has no rows for the site {' '.join(wanted)!r}, only for "
                f"{listed(' '.join(site) for site in self.sites)}. Give both tables the same names, and the same "
                "group_column; or leave that site out with keep_if."
            )
            raise Undefined(text, name="site not in the climate", parameters=["group_column", "keep_if", "climate"])
        return self.sites[tuple(map(key, wanted))]

    def require_years(self, years: int, parameter: str = "years") -> None:
        """Refuse a horizon that runs past the end of a future climate. The user set it in `parameter`."""
        for name, weather in (each for site in [self, *self.sites.values()] for each in site.scenarios.items()):
            ahead = weather.driven_years(self.drivers)[0]
            if weather.is_future and years > len(ahead):
                text = (
                    f"{parameter} is {years:,}, but the scenario {name!r} gives only {len(ahead):,}, from {ahead[0]:g} "
                    f"to {ahead[-1]:g}. Nothing is known of the years after those. Set {parameter} to {len(ahead):,} "
                    "or less, or give a longer future_climate."
                )
                raise Refusal("horizon past the climate", text, parameters=[parameter, "future_climate"])

    def table(self) -> DataFrame:
        """A row for each scenario and column, with its years, mean, sd, autocorrelation and any trend."""
        rows = []
        for name, weather in self.scenarios.items():
            years, persistence = weather.complete.years, weather.autocorrelations
            for place, (column, values) in enumerate(zip(weather.columns, weather.complete.values.T, strict=True)):
                row = {"scenario": name, "weather": column, "from": int(years[0]), "to": int(years[-1])}
                row |= {"years": len(years), "mean": values.mean(), "sd": values.std()}
                row["autocorrelation"] = math.nan if persistence is None else persistence[place]
                rows.append(row | {"trend in 10 years": 10 * weather.trends.get(column, math.nan)})
        return frame(rows)

    def summary(self) -> tuple[str, dict[str, object]]:
        values = {"drivers": ", ".join(each.name for each in self.drivers), "scenarios": ", ".join(self.scenarios)}
        return f"Climate of {len(self.sites)} sites" if self.sites else "Climate", dict(values)
