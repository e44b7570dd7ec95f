"""Tables of weather, and the declarations that they share with a study."""

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.findings import Refusal

from ..estimation import weathered

WEATHER = pd.DataFrame(
    {"Year": range(2001, 2007), "Rain (mm)": [400, 550, 380, 470, 610, 500], "heat": [9, 8, 7, 9, 8, 6]}
)


def values(climate, scenario="observed"):
    """Each driver's values, by year."""
    years, found = climate.scenarios[scenario].driven_years(climate.drivers)
    return dict(zip(years.tolist(), found.tolist(), strict=True))


def test_a_lag_goes_by_the_year_and_not_by_the_row():
    climate = dm.read_climate(WEATHER.drop(2).iloc[::-1], ["rain (mm) lag 1", "Heat"])
    assert values(climate) == {2002: [400, 8], 2005: [470, 8], 2006: [610, 6]}


@pytest.mark.parametrize("drivers", [["heat"], ["heat", "rain (mm)"]])
def test_a_blank_year_leaves_the_record_with_a_note(drivers):
    climate = dm.read_climate(WEATHER.replace(7, np.nan), drivers)
    assert 2003 not in values(climate)
    assert len(climate.notes) == len(dm.read_climate(WEATHER, drivers).notes) + 1


def test_a_heading_with_lag_in_it_is_that_column():
    assert values(dm.read_climate(WEATHER.rename(columns={"heat": "heat_lag1"}), "heat_lag1"))[2001] == [9]


def test_a_computed_driver_follows_a_change_in_its_source_and_is_changed_in_its_own_units():
    options = {
        "compute": ["square = heat ^ 2", "rain = `Rain (mm)` / 10"],
        "driver_changes": ["heat + 1", "rain = rain - 5"],
    }
    climate = dm.read_climate(WEATHER, ["square", "rain"], **options)
    assert (values(climate)[2001], values(climate, "changed")[2001]) == ([81, 40], [100, 35])


def test_what_is_declared_of_the_studys_years_leaves_the_record_whole():
    climate = dm.read_climate(WEATHER, "heat", compute="year = year + 1900", keep_if=["year > 2003", "size > 1"])
    assert list(values(climate)) == list(range(2001, 2007))


def test_the_record_lends_the_first_lags_of_a_future_but_is_no_part_of_its_climate():
    future = pd.DataFrame({"year": [2007, 2008, 2009], "heat": 12})
    climate = dm.read_climate(WEATHER, "heat lag 1", future_climate=future)
    assert values(climate, "future") == {2007: [6], 2008: [12], 2009: [12]}
    assert climate.table().set_index("scenario").loc["future", ["mean", "sd"]].tolist() == [12, 0]


def test_a_computed_year_is_not_then_moved_with_the_studys():
    climate = dm.read_climate(
        WEATHER.rename(columns={"Year": "when"}), "heat", compute=["year = when", "year = year + 1"]
    )
    assert values(climate)[2001] == [9]


def test_short_years_run_on_past_the_century():
    short = pd.DataFrame({"year": np.arange(55, 115) % 100, "heat": np.arange(60)})
    assert values(dm.read_climate(short, "heat lag 1"))[100] == [44]


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"climate": WEATHER.replace(610, -99.9), "drivers": "rain (mm)"}, "outlying weather"),
        ({"climate": WEATHER.replace(6, 999.9)}, "outlying weather"),
        ({"drivers": ["heat", "square"], "compute": "square = (heat - 8) ^ 2"}, "driver computed from another"),
    ],
)
def test_doubtful_weather_fails_a_check(options, name):
    assert [check.name for check in dm.read_climate(**{"climate": WEATHER, "drivers": "heat"} | options).checks] == [
        name
    ]


def test_a_workbook_gives_the_sheet_that_has_the_drivers():
    assert values(dm.read_climate({"plants": WEATHER[["Year", "Rain (mm)"]], "weather": WEATHER}, "heat"))[2003] == [7]


def test_a_driver_in_the_studys_own_table_is_no_unused_column():
    rng = np.random.default_rng(1)
    record = weathered.weather(8, rng)
    plants = weathered.study(record, 6, 40, rng).merge(record[["year", "heat"]])
    climate = dm.read_climate(plants, "warmth", compute="warmth = heat - 15")
    assert list(values(climate)) == list(record.year[-6:])
    records = dm.read_size_records(plants, compute="warmth = heat - 15", climate=climate)
    assert all(check.passed for check in records.checks)


def test_each_site_gets_its_own_weather_and_either_table_may_use_a_declaration():
    rng = np.random.default_rng(1)
    records = {site: weathered.weather(12, rng) for site in ("Fen", "Scree")}
    plants = pd.concat(weathered.study(own, 10, 40, rng).assign(site=site) for site, own in records.items())
    weather = pd.concat(own.assign(site=site.upper(), source="gauge") for site, own in records.items())
    shared = {"group_column": "site", "compute": "warmth = heat", "keep_if": "source = gauge"}
    climate = dm.read_climate(weather, "warmth", **shared)
    for site, group in dm.read_size_records(plants, climate=climate, warn=False, **shared).groups.items():
        driven = dm.ClimateFit(dm.SizeFit(group, nodes=10), climate, driver_rates="survival")
        assert driven.seen.ravel() == pytest.approx(records[site].heat[-10:].to_numpy())
    with pytest.raises(Refusal) as refused:  # alone, the study has no use for them
        dm.read_size_records(plants, **shared)
    assert refused.value.name == "no such column"


@pytest.mark.parametrize(
    ("options", "name", "parameter"),
    [
        ({"drivers": []}, "number of drivers", "drivers"),
        ({"drivers": "hear"}, "no such column", "drivers"),
        ({"drivers": "heat lag -2"}, "impossible lag", "drivers"),
        ({"drivers": ["heat", "Heat lag 0"]}, "driver named twice", "drivers"),
        ({"climate": WEATHER.drop(columns="Year")}, "missing column", "compute"),
        ({"climate": pd.concat([WEATHER, WEATHER.assign(heat=1)])}, "several rows in a year", "group_column"),
        ({"record_years": [1950, 1960]}, "short record", "record_years"),
        ({"driver_changes": "heat + 10%"}, "bad formula", "driver_changes"),
        ({"driver_changes": "heat += 2"}, "not a change", "driver_changes"),
        ({"driver_changes": {"heat": 2}}, "not a change", "driver_changes"),
        ({"driver_changes": "2"}, "not a change", "driver_changes"),
        ({"driver_changes": ["heat + 1", "heat + 2"]}, "changed twice", "driver_changes"),
        ({"driver_changes": "`Rain (mm)` * 2"}, "change in no driver", "driver_changes"),
        ({"driver_changes": "log(heat - 7)"}, "no computed value", "driver_changes"),
        ({"future_climate": WEATHER.drop(3)}, "gap in the future", "future_climate"),
        ({"future_climate": WEATHER.assign(scenario="Observed")}, "name taken", "keep_if"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_parameter_that_settles_it(options, name, parameter):
    with pytest.raises(Refusal) as refused:
        dm.read_climate(**{"climate": WEATHER, "drivers": "heat"} | options)
    assert (refused.value.name, refused.value.parameters[0]) == (name, parameter)
