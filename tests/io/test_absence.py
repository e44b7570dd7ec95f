"""What an absence means: a move, a slip, a missed visit or a death. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import demography as dm

from .test_censuses import census, failed
from .test_simulated_censuses import YEARS, paired, simulate, wide

PLANTS = simulate(400, np.random.default_rng(1)).drop(columns="size")


def read(rows, **design):
    return dm.read_study(rows, id_column="tag", **design)


MATRIX = read(PLANTS).model.matrix


def test_a_complete_census_fails_no_check():
    assert not failed(read(PLANTS))
    assert not failed(dm.read_study(paired(PLANTS, "stage", "fate"), dead="blank"))


def test_those_that_change_plot_neither_die_nor_are_born():
    study = read(PLANTS.assign(plot=np.random.default_rng(1).integers(3, size=len(PLANTS))), plot_column="plot")
    assert_allclose(study.model.matrix, MATRIX)
    assert any("add that heading to id_column" in warning for warning in study.notes.warnings)


def test_an_interval_counts_in_the_group_where_it_began():
    plants = census("aaa", "aaa", "aax", "aax")
    plants["treatment"] = np.where((plants.tag % 2 == 0) & (plants.year > 2001), "caged", "control")
    groups = read(plants, group_column="treatment").groups
    assert {name: group.model.matrix.item() for name, group in groups.items()} == {"caged": 1 / 2, "control": 5 / 6}


def test_plots_of_different_years_may_share_their_tags():
    plants = pd.concat(
        [census("aa", "ax").assign(plot="A"), census("  aa", "  ax").assign(plot="B")], ignore_index=True
    )
    assert read(plants, plot_column="plot").model.matrix.item() == 1 / 2


@pytest.mark.parametrize(
    ("year", "slip", "remedy"), [(YEARS[-1], 1, "year <= 2006"), (YEARS[0], -1, "year >= 2001")], ids=["late", "early"]
)
def test_a_mistyped_year_fails_a_check(year, slip, remedy):
    rows = PLANTS.copy()
    rows.loc[(rows.year == year).idxmax(), "year"] += slip
    assert "mistyped year" in failed(read(rows, recruit_if="stage = sprout"))["whole censuses"]
    assert_allclose(read(rows, keep_if=remedy).model.matrix, MATRIX, atol=0.005)


def test_a_mass_death_can_be_declared():
    rows = PLANTS[(PLANTS.year < YEARS[-1]) | (PLANTS.tag % 10 == 0)]
    assert "add 'stage is blank' to dead_if" in failed(read(rows))["whole censuses"]
    assert "whole censuses" not in failed(read(rows, dead_if="stage is blank"))


def test_plots_so_small_that_death_empties_them_fail_a_check():
    rows = PLANTS.assign(plot=PLANTS.tag // 2)
    assert "from plot_column to id_column" in failed(read(rows, plot_column="plot"))["plots visited"]
    assert_allclose(dm.read_study(rows, id_column=["plot", "tag"]).model.matrix, MATRIX)


def test_years_before_recruits_were_recorded_fail_a_check():
    rows = paired(simulate(400, np.random.default_rng(1)).drop(columns="stage"), "size", "next_size")
    rows = rows[rows["size"].notna() | (rows.year > 2002)]
    assert "censuses of 2001, 2002," in failed(dm.read_size_records(rows, warn=False))["recruits recorded"]
    assert not failed(dm.read_size_records(rows, keep_if="year > 2002"))


def test_unused_tags_show_that_the_dead_were_only_missed():
    rows = paired(PLANTS[(PLANTS.year != 2003) | (PLANTS.tag % 3 > 0)], "stage", "fate")
    assert "set id_column" in failed(dm.read_study(rows, dead="blank"))["the dead return"]


def test_a_few_unknown_fates_fail_a_check():
    plants = census(*["aa"] * 80, *["ax"] * 15, *["a "] * 5)
    assert "5 unknown fates" in failed(read(plants))["unknown fates"]
    assert read(plants, dead_if="stage is blank").model.matrix.item() == 0.8


def test_choosing_rows_by_size_fails_a_check():
    rows = simulate(100, np.random.default_rng(1)).drop(columns="stage")
    assert "rows kept" in failed(dm.read_size_records(rows, id_column="tag", keep_if="size > 3", warn=False))


@pytest.mark.parametrize("word", ["not found", "?", "0"])
def test_a_filler_is_not_a_stage(word):
    rows = wide(PLANTS)
    study = dm.read_study(rows.fillna(dict.fromkeys(rows.filter(like="stage"), word)))
    assert_allclose(study.model.matrix, MATRIX)
    assert any("read as not seen" in warning for warning in study.notes.warnings)


@pytest.mark.parametrize(
    ("first", "days", "interval"), [("2001-03-01", 182, 0.5), ("2001-02-15", 30, 1 / 12), ("2001-12-28", 365, 1)]
)
def test_close_dates_are_one_census(first, days, interval):
    elapsed = (PLANTS.year - YEARS[0]) * days + np.random.default_rng(1).integers(7, size=len(PLANTS))
    study = read(PLANTS.assign(year=pd.Timestamp(first) + pd.to_timedelta(elapsed, "D")), interval=interval)
    assert_allclose(study.model.matrix, MATRIX)
    assert len(study.models) == len(YEARS) - 1


def test_an_interval_that_spans_a_census_is_refused_until_keep_if_chooses():
    with pytest.raises(ValueError, match="measured again within one interval"):
        read(PLANTS, interval=2)
    chosen = read(PLANTS, interval=2, keep_if="year = 2001|2003|2005")
    assert_allclose(chosen.model.matrix, read(PLANTS[PLANTS.year % 2 == 1], interval=2).model.matrix)
