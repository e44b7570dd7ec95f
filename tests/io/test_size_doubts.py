"""What the reader of sizes drops or assumes, and when that fails a check. The studies are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import demography as dm
from demography.estimation.sizes.jumps import tenfold_jumps
from demography.findings import Refusal, Undefined

from ..estimation.studies import PLAIN, censuses
from .test_field_studies import SIZES
from .test_rates_apart import GIVEN, failed, fitted, read, study

STEADY = replace(PLAIN, growth=lambda z: stats.norm(0.8 + 0.65 * z, 0.3))
LUCK = np.array([[0.8, 0.6], [-0.8, -0.6], [0, 0], [0.4, -0.3]])


@pytest.fixture(scope="module")
def years():
    return study(count=500, years=4, luck=LUCK)


def undated(rows, count):
    return rows.assign(
        year=rows.year.mask(rows.index.isin(rows[rows["size"].isna()].sample(count, random_state=1).index))
    )


def test_a_few_recruits_with_no_year_leave_the_years_as_they_were(years):
    whole, records = fitted(read(years)), read(undated(years, 5))
    fit = fitted(records)
    assert not failed(records, fit)
    assert fit.among_years.standard_error == pytest.approx(whole.among_years.standard_error, rel=0.05)
    assert fit.yearly_models().growth_rates == pytest.approx(whole.yearly_models().growth_rates, abs=0.01)


@pytest.mark.parametrize("curves", ["auto", "linear"])
@pytest.mark.parametrize("share", [0.5, 1])
def test_many_recruits_with_no_year_fail_a_check_and_still_count(years, curves, share):
    rows = undated(years, int(share * years["size"].isna().sum()))
    records = read(rows)
    check = failed(records)["rows with no year"]
    assert (check.place.row, check.parameters) == (rows.year.isna().idxmax(), ("compute", "year_column"))
    assert not failed(read(rows, columns={"year": "none"}))
    whole, lacking = (fitted(each, curves=curves).yearly_models() for each in (read(years), records))
    assert lacking.mean_model.growth_rate == pytest.approx(whole.mean_model.growth_rate, abs=0.02)
    assert np.ptp([rates.survival(1.0) for rates in lacking.rates.values()]) > 0.2


def test_the_year_of_the_second_census_dates_a_recruit(years):
    records = read(undated(years.assign(year_t1=years.year + 1), 100))
    assert records.year.tolist() == read(years).year.tolist()
    assert not failed(records)


def test_the_recruits_of_the_cholla_keep_its_years(reference_data):
    declared = SIZES["cholla"] | {"columns": SIZES["cholla"]["columns"] | {"year": "Year_t"}, "keep_if": ()}
    records = dm.read_size_records(reference_data / "cholla.csv", warn=False, **declared)
    assert all(records.year)
    assert len(fitted(records).yearly_models().models) == 13


def test_years_that_cannot_have_effects_fail_a_check(years):
    records = read(years.assign(year=years.year + years["size"].isna()))  # the year in which it was found
    assert failed(fitted(records))["year effects"].parameters == ("year_column",)


@pytest.mark.parametrize("logged", [False, True])
def test_slipped_decimals_are_named_and_can_be_dropped(logged):
    rows = study(STEADY, 1000)[["size", "next_size", "seeds"]]
    slips = rows.dropna().index[::50]
    slipped = rows.assign(next_size=rows.next_size * np.where(rows.index.isin(slips), 10, 1))
    declared = {}
    if logged:
        rows, slipped = (each.assign(z=np.log10(each["size"]), z1=np.log10(each.next_size)) for each in (rows, slipped))
        declared = {"compute": ["log10_size = z", "log10_next = z1"], "ignore_columns": "all", "scale": "auto"}
        declared["columns"] = {"size": "log10_size", "next_size": "log10_next"}
    check = failed(read(slipped, **declared))["tenfold jumps"]
    assert (check.place.row, check.otherwise) == (slips[0], {"contradictions": "drop"})
    assert ", ".join(map(str, slips)) in check.message
    dropped = read(slipped, contradictions="drop", **declared)
    assert not failed(dropped)
    assert dropped.counts == read(rows, **declared).counts
    right = fitted(read(rows, **declared)).model.growth_rate
    assert fitted(dropped).model.growth_rate == pytest.approx(right, abs=0.003)


def test_a_slip_in_a_row_for_each_census_spoils_two_intervals():
    rows = censuses(STEADY, 400, 3, np.random.default_rng(1))
    is_slip = (rows.year == 2002) & (rows.tag % 25 == 0) & (rows.seedling == 0)
    slipped = rows.assign(size=rows["size"] * np.where(is_slip, 10, 1))
    records = read(slipped, id_column="tag", contradictions="drop")
    is_pair = np.isfinite(records.size + records.next_size)
    assert not np.isin(np.log(slipped["size"][is_slip]), [records.size[is_pair], records.next_size[is_pair]]).any()


@pytest.mark.parametrize(
    "noise",
    [stats.norm(0, 1), stats.t(3, 0, 0.3), stats.t(2, 0, 0.1), stats.laplace(0, 0.4), stats.pearson3(-1.9, 0, 0.55)],
    ids=["wide", "t3", "t2", "Laplace", "dieback"],
)
def test_heavy_tails_are_not_taken_for_slips(noise):
    rng, alarms = np.random.default_rng(1), 0
    for count in (60, 200, 700, 2000) * 15:
        size = rng.normal(2.3, 0.9, count)
        alarms += tenfold_jumps(np.exp(size), np.exp(0.8 + 0.7 * size + noise.rvs(count, random_state=rng))).any()
    assert alarms <= 2


def test_blanks_that_are_not_of_small_plants_may_be_uncounted():
    rows = study(count=600)[["size", "next_size", "seeds"]]
    assert not failed(read(rows.assign(seeds=rows.seeds.replace(0, np.nan))))
    sampled = rows.assign(seeds=np.ceil(rows["size"]).where(rows.index % 4 == 0))
    assert failed(read(sampled))["blank offspring"].otherwise == {"blank_reproduction": "unknown"}
    assert not failed(read(sampled, blank_reproduction="zero"))


def test_much_reproduction_with_no_first_size_fails_a_check():
    rows = study(count=600)[["size", "next_size", "seeds"]]
    rows.loc[rows["size"].isna(), "seeds"] = 5
    assert failed(read(rows))["reproduction with no size"].parameters == ("reproduction_census",)


def test_one_refusal_names_every_column_that_is_wrong():
    rows = study(count=50).rename(columns={"next_size": "later"}).assign(fruits=1)
    with pytest.raises(Refusal) as refusal:
        read(rows, columns={"size": "height", "covariate": "rain"})
    wanted = {"size_column", "covariate_column", "offspring_column", "next_size_column"}
    assert wanted <= set(refusal.value.parameters)


def test_a_blank_column_of_offspring_leads_to_another_table():
    rows = study(count=200)[["size", "next_size", "seeds"]].dropna(subset="size").assign(seeds=np.nan)
    with pytest.raises(Undefined) as refusal:
        fitted(read(rows), **GIVEN)
    assert refusal.value.parameters[0] == "offspring_data"
    with pytest.raises(Undefined) as refusal:
        fitted(read(rows))
    assert refusal.value.parameters == ("offspring_data", "establishment", "recruit_size")
