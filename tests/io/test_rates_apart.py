"""Rates that were measured on other individuals, in simulated studies whose true λ is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import demography as dm
from demography.findings import Refusal

from ..estimation.studies import MONOCARP, PLAIN, censuses, paired

GIVEN = {"establishment": PLAIN.establishment, "recruit_size": (1, 0.4)}
COLUMNS = {"survival": ["size", "survived"], "growth": ["size", "next_size"], "offspring": ["size", "seeds"]}


def study(plant=PLAIN, count=3000, seed=1, years=1, **options):
    rows = paired(censuses(plant, count, years, np.random.default_rng(seed), **options))
    return rows.drop(columns=["tag", "seedling"])


def only(rate, plant=PLAIN, count=3000, seed=2):
    return study(plant, count, seed)[COLUMNS[rate]].dropna()


def read(table, **declared):
    return dm.read_size_records(table, warn=False, **{"scale": "log"} | declared)


def fitted(records, **settings):
    return dm.SizeFit(records, warn=False, **{"curves": "auto", "nodes": 40} | settings)


def failed(*results):
    return {check.name: check for result in results for check in result.checks if not check.passed}


@pytest.mark.parametrize(
    ("rates", "kept"),
    [
        (["survival"], ["size", "next_size", "seeds"]),
        (["growth"], ["size", "survived", "seeds"]),
        (["offspring"], ["size", "next_size"]),
        (["survival", "growth"], ["size", "seeds"]),
        (["survival", "growth", "offspring"], ["size"]),
    ],
)
def test_the_main_table_may_lack_a_rates_columns(rates, kept):
    others = {f"{rate}_data": only(rate, seed=seed) for seed, rate in enumerate(rates, 2)}
    census = study()[["year", *kept]].dropna(subset=kept if "survival" in rates else "size")
    records = read(census, **others)
    fit = fitted(records, **GIVEN)
    assert fit.model.growth_rate == pytest.approx(PLAIN.growth_rate, abs=0.025)
    assert not failed(records, fit)
    assert not records.warnings


@pytest.mark.parametrize(
    ("rate", "change"),
    [
        ("survival", {"survival": lambda z: expit(0.2 + 0.9 * z)}),
        ("growth", {"growth": lambda z: stats.norm(1 + 0.65 * z, 0.4)}),
        ("offspring", {"seeds": lambda z: np.exp(1.3 + 0.7 * z)}),
    ],
)
def test_where_both_tables_show_a_rate_the_other_one_gives_it_and_that_is_said(rate, change):
    plant = replace(PLAIN, **change)
    records = read(study().drop(columns="flowered").dropna(subset="size"), **{f"{rate}_data": only(rate, plant)})
    assert plant.growth_rate > PLAIN.growth_rate + 0.07
    assert fitted(records, **GIVEN).model.growth_rate == pytest.approx(plant.growth_rate, abs=0.025)
    assert [warning.partition(":")[0] for warning in records.warnings] == [f"{rate}_data"]


def test_the_lines_are_those_of_the_other_table_alone():
    growth = only("growth", count=200)
    slope, intercept = np.polyfit(np.log(growth["size"]), np.log(growth.next_size), 1)
    line = fitted(read(study(count=300), growth_data=growth), curves="linear").rates.growth(np.array([1.0, 2.0]))
    assert line == pytest.approx([intercept + slope, intercept + 2 * slope])


def test_counted_recruits_make_up_for_the_unit_of_the_offspring():
    census, seeds = study(count=600)[["size", "next_size"]], only("offspring", count=300)
    rates = [fitted(read(census, offspring_data=seeds * [1, unit])).model.growth_rate for unit in (1, 50)]
    assert rates[0] == pytest.approx(rates[1], abs=1e-4) == pytest.approx(PLAIN.growth_rate, abs=0.05)


def test_each_table_is_resampled_by_itself():
    records = read(study(count=400)[["size", "next_size"]], offspring_data=only("offspring", count=30))
    fit, rng = fitted(records, **GIVEN), np.random.default_rng(1)
    weights = np.array([fit._method.choose(rng) for _ in range(20)])
    assert set(weights[:, : len(records)].sum(axis=1)) == {len(records)}
    assert set(weights[:, len(records) :].sum(axis=1)) == {30}
    assert weights[:, len(records) :].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("plant", [PLAIN, MONOCARP], ids=["polycarp", "monocarp"])
def test_seeds_of_flowering_plants_join_the_census_of_flowering(plant):
    seeds = study(plant, seed=2).query("flowered == 1")[["size", "seeds"]]
    census, given = study(plant).dropna(subset="size"), GIVEN | {"establishment": plant.establishment}
    records = read(census.drop(columns="seeds"), offspring_data=seeds)
    fit = fitted(records, **given)
    assert fit.model.growth_rate == pytest.approx(fitted(read(census), **given).model.growth_rate, abs=0.015)
    assert fit.observations.is_fatal == plant.fatal
    assert not failed(records, fit)


def test_it_must_be_clear_whether_the_offspring_are_of_breeders_only():
    census, others = study(count=500), study(count=500, seed=2).dropna(subset="size")
    breeders = others.query("seeds > 0")[["size", "seeds"]]
    assert set(failed(read(census[["size", "next_size"]], offspring_data=breeders))) == {"only breeders"}
    assert not failed(read(census[["size", "next_size"]], offspring_data=breeders, columns={"reproduced": "none"}))
    tables = {"table": census[["size", "next_size", "flowered"]], "offspring_data": others[["size", "seeds"]]}
    assert failed(read(**tables))["zeros among offspring"].parameters == ("reproduced_column", "compute")
    assert not failed(read(**tables, columns={"reproduced": "none"}))
    assert not failed(read(**tables, compute="flowered = 1 + 0 * `seeds`"))


def test_tables_in_different_units_fail_a_check_until_they_are_converted():
    census, seeds = study(count=500)[["size", "next_size"]], only("offspring", count=200)
    in_mm = pd.DataFrame({"size": 10 * seeds["size"], "mm": 10 * seeds["size"], "seeds": seeds.seeds})
    assert failed(read(census, offspring_data=in_mm))["units of the tables"].parameters == ("compute",)
    assert failed(fitted(read(census, offspring_data=seeds * [0.1, 1])))["beyond the data"].parameters == ("compute",)
    converted = fitted(read(census, offspring_data=in_mm, compute="size = mm / 10"))
    assert converted.model.growth_rate == pytest.approx(fitted(read(census, offspring_data=seeds)).model.growth_rate)
    assert not failed(converted, converted.records)


def test_recruits_are_not_quietly_credited_to_the_survivors_alone():
    records = read(study(count=500).dropna(subset="next_size"), survival_data=only("survival", count=500))
    assert failed(fitted(records))["parents that died"].parameters == ("establishment",)
    assert "parents that died" not in failed(fitted(records, **GIVEN))


def test_declarations_apply_to_the_tables_that_have_their_columns():
    census = censuses(PLAIN, 300, 2, np.random.default_rng(1)).rename(columns={"size": "height", "year": "when"})
    seeds = only("offspring", count=100).set_axis(["height", "pods"], axis=1).assign(eaten=[0, 1] * 50)
    declared = {"id_column": "tag", "recruit_if": "seedling = 1", "keep_if": ["eaten = 0", "when < 2004"]}
    columns = {"size": "height", "year": "when", "offspring": "pods"}
    records = read(census.drop(columns=["seeds", "flowered"]), offspring_data=seeds, columns=columns, **declared)
    assert records.apart["offspring"].offspring.tolist() == seeds.pods[::2].tolist()
    assert records.years == ["2001", "2002"]
    with pytest.raises(Refusal) as refusal:
        read(census, offspring_data=seeds[["height", "eaten"]], columns={"size": "height", "year": "when"}, **declared)
    assert (refusal.value.place.file, refusal.value.parameters[0]) == ("offspring_data", "offspring_column")


def test_a_census_with_columns_for_each_year_takes_a_plain_table():
    long = censuses(PLAIN, 300, 2, np.random.default_rng(1)).pivot(index="tag", columns="year", values="size")
    seeds = only("offspring", count=100).rename(columns={"size": "height"})
    records = read(long.add_prefix("height"), offspring_data=seeds, columns={"size": "height{year}"})
    assert np.exp(records.apart["offspring"].size) == pytest.approx(seeds.height.to_numpy())


def test_each_group_takes_its_own_rows_or_all_of_a_table_with_no_groups():
    census, seeds = study(count=200)[["size", "next_size"]], only("offspring", count=90)
    census["site"], sited = np.resize(["Fen", "Scree"], len(census)), seeds.assign(site=["fen", "fen", "scree"] * 30)
    for table, rows in ((seeds, [90, 90]), (sited, [60, 30])):
        groups = read(census, offspring_data=table, group_column="site").groups
        assert [len(group.apart["offspring"]) for group in groups.values()] == rows
    with pytest.raises(Refusal) as refusal:
        read(census, offspring_data=sited.query("site == 'fen'"), group_column="site")
    assert refusal.value.name == "group not in the table"


def test_a_table_of_the_same_years_gives_its_rate_their_effects():
    luck = np.array([[1, 0], [-1, 0], [0, 0]])
    census = study(count=300, years=3)
    fates = study(count=800, seed=2, years=3, luck=luck)[["year", "size", "survived"]].dropna()
    effects = fitted(read(census, survival_data=fates)).yearly_models().random.effects
    assert effects["survival"].modes == pytest.approx(luck[:, 0], abs=0.25)
    earlier = fates.assign(year=fates.year - 10)
    assert set(failed(read(census, survival_data=earlier))) == {"years of the tables"}
    assert not failed(read(census, survival_data=earlier, columns={"year": "none"}))
    undated = read(census, survival_data=fates.drop(columns="year"))
    assert "survival" not in fitted(undated).yearly_models().random.effects
    assert len(undated.warnings) == 2  # the census has fates too, and this table no years
