"""Tables whose births and deaths are written in other ways, and the remedies that read them. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.findings import Refusal

from ..estimation.resightings import by_stage
from ..estimation.studies import PLAIN, censuses, paired
from ..estimation.test_missed import failed

CENSUSES = censuses(PLAIN, 200, 1, np.random.default_rng(1))
ROWS = paired(CENSUSES)[["size", "next_size", "seeds", "seedling", "survived"]]
MEASURED_DEAD = ROWS.assign(next_size=ROWS.next_size.fillna(ROWS["size"]))


def assert_read_as_plain(rows, **design):
    read, plain = dm.read_size_records(rows, **design), dm.read_size_records(ROWS, recruit_if="seedling = 1")
    assert not failed(read)
    for role in ("size", "next_size", "survived"):
        assert_array_equal(getattr(read, role), getattr(plain, role))


def refusal(rows, **design):
    with pytest.raises(Refusal) as caught:
        dm.read_size_records(rows, **design)
    return caught.value


@pytest.mark.parametrize("recruit_if", ["seedling = 1", "size = 0", ["size = 0", "size < 100"]])
def test_a_recruit_may_have_a_first_size_of_0(recruit_if):
    rows = ROWS.drop(columns="survived").fillna(0)
    assert_read_as_plain(rows, dead_if="next_size = 0", recruit_if=recruit_if, ignore_columns="all")


def test_a_recruit_may_have_its_size_written_twice():
    assert_read_as_plain(ROWS.fillna({"size": ROWS.next_size}), recruit_if="seedling = 1")


def test_a_mark_of_the_first_census_makes_no_recruits():
    rows = ROWS.dropna(subset="size").eval("seedling = 1 * (size < 3)")
    read = dm.read_size_records(rows, recruit_if="seedling = 1")
    assert read.counts["recruits"] == 0
    assert read.counts["survivors"] + read.counts["deaths"] == len(rows)


def test_zeros_in_both_sizes_are_refused_at_once():
    assert {"dead_if", "recruit_if"} <= set(refusal(ROWS.drop(columns="survived").fillna(0)).parameters)


@pytest.mark.parametrize("recruits", [np.nan, 0])
def test_the_dead_may_have_been_measured(recruits):
    rows = MEASURED_DEAD.fillna({"survived": recruits})
    assert refusal(rows).parameters == ("dead_if", "survived_column")
    check = failed(dm.read_size_records(rows, contradictions="drop", warn=False))["deaths dropped"]
    assert check.otherwise == {"dead_if": ["survived = 0"]}
    assert_read_as_plain(rows, recruit_if="seedling = 1", **check.otherwise)


def test_the_dead_may_have_been_measured_in_a_census():
    first = CENSUSES.query("year == 2001")
    dead = first[~first.tag.isin(CENSUSES.query("year == 2002").tag)].assign(year=2002, survived=0)
    rows = pd.concat([CENSUSES.assign(survived=1), dead], ignore_index=True)
    assert refusal(rows, id_column="tag").parameters[0] == "dead_if"
    read = dm.read_size_records(rows, id_column="tag", dead_if="survived = 0", recruit_if="seedling = 1")
    assert read.counts["deaths"] == len(dead)


def test_all_the_contradictions_are_named_at_once():
    rows = MEASURED_DEAD.assign(flowered=(ROWS.seeds > 0) * 1)
    rows.loc[rows.query("seeds > 0 and survived == 1").index[0], "flowered"] = 0
    error = refusal(rows)
    assert (error.name, "dead_if" in error.parameters) == ("offspring with no reproduction", True)


def test_uneven_intervals_fail_a_check_until_they_are_declared():
    rows = ROWS.assign(year=2001, next_year=2003).drop(columns="seedling")
    check = failed(dm.read_size_records(rows, warn=False))["another interval"]
    assert not failed(dm.read_size_records(rows, **check.otherwise))
    rows.loc[::2, "next_year"] = 2002
    assert failed(dm.read_size_records(rows, warn=False))["uneven intervals"].parameters[0] == "keep_if"
    assert not failed(dm.read_size_records(rows, keep_if="next_year = 2002"))


def test_many_blank_offspring_fail_a_check_by_stage():
    rows = pd.DataFrame({"stage": "adult", "fate": ["adult", "dead"] * 20, "offspring": [2, 0, None, 1] * 10})
    check = failed(dm.read_study(rows))["blank reproduction"]
    for declared, fecundity in ((check.otherwise, 0.75), ({"blank_reproduction": "unknown"}, 1)):
        read = dm.read_study(rows, **declared)
        assert "blank reproduction" not in failed(read)
        assert_allclose(read.model.fecundity, fecundity)


def test_survivors_of_unknown_stage_fail_a_check():
    rows = pd.DataFrame({"stage": ["young", "adult"] * 4, "fate": [None, "adult"] * 4, "survived": 1, "offspring": 1})
    assert "survivors' stages" in failed(dm.read_study(rows, recruit_stage="young"))


def test_recruits_after_a_barren_year_fail_a_check_if_recruitment_is_yearly():
    rows = by_stage(200, 3, np.random.default_rng(1)).eval("fruits = fruits * (year != 2002)")
    assert "recruits with no parents" in failed(dm.read_study(rows, id_column="tag", recruitment="yearly"))
