"""`compute` makes new columns for every reader. All the data here are simulated or invented."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.formats.files import read_sheets
from demography.io.table.computed import compute_columns
from demography.io.table.from_sheet import read_table
from demography.workbook.parameters import split_items

LIFE_TABLE = "x,S(x),b(x)\n0,600,0\n1,240,1.5\n2,120,3\n3,30,2\n4,0,0\n"
PLANTS = pd.DataFrame(
    {"height": [2.0, 4.0, None, 0.0], "width (cm)": [1.5, 3.0, 2.0, 1.0], "größe": [1, 2, 3, 4], "t+1": [5, 6, 7, 8]}
).assign(plot=1)


def saved(tmp_path, text, name="table.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def computed(source, *definitions):
    table = read_table(read_sheets(source, Notes())[0], {})
    compute_columns(definitions, table)
    return table


def refusal_of(function, *arguments, **keywords):
    with pytest.raises(Refusal) as caught:
        function(*arguments, **keywords)
    return caught.value


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("pi * height * (`width (cm)` / 2)^2", [math.pi * 1.125, math.pi * 9, math.nan, 0]),
        ("max(HEIGHT, größe, 1.5)", [2, 4, math.nan, 4]),
        ("min(height, größe)", [1, 2, math.nan, 0]),
        ("log10(10^größe) - sqrt(größe^2) + log(exp(`t+1`))", [5, 6, 7, 8]),
        ("-größe^2", [-1, -4, -9, -16]),
        ("2.5", [2.5] * 4),
    ],
)
def test_values(formula, expected):
    assert_allclose(computed(PLANTS, f"new = {formula}").numbers("new"), expected)


def test_columns_are_made_in_order_and_may_replace_one():
    table = computed(PLANTS, "height = height / 2", "`twice over` = 4 * height")
    assert_allclose(table.numbers("twice over"), [4, 8, math.nan, 0])


@pytest.mark.parametrize(
    ("definition", "name"),
    [
        ("height * 2", "bad formula"),
        ("new = height *", "bad formula"),
        ("new = height * 1,5", "bad formula"),
        ("new = max(height)", "bad formula"),
        ("new = sum(height)", "bad formula"),
        ("new = height > 2", "bad formula"),
        ("new = open('file')", "bad formula"),
        ("new = " + "(" * 100 + "1" + ")" * 100, "bad formula"),
        ("new = " + "1 + " * 2000 + "1", "bad formula"),
        ("new = heigth", "no such column"),
        ("new = height{year}", "no such column"),
        ("new = t+1", "heading or formula"),
    ],
)
def test_refusals(definition, name):
    refusal = refusal_of(computed, PLANTS, definition)
    assert (refusal.name, refusal.parameters) == (name, ("compute",))


def test_a_row_with_no_result_is_refused_only_if_it_is_read():
    counts = pd.DataFrame({"year": range(2001, 2009), "seen": range(10, 18), "hours": [2, 2, 0, 2, 4, 2, 2, 2]})
    refusal = refusal_of(dm.read_counts, counts, compute="count = seen / hours")
    assert (refusal.name, refusal.place.row, refusal.place.heading) == ("no computed value", 2, "count")
    series = dm.read_counts(counts, compute="count = seen / hours", keep_if="hours > 0")
    assert_allclose(series.counts, [5, 5.5, 6.5, 3.5, 7.5, 8, 8.5])


def test_a_code_for_missing_is_not_hidden_by_a_formula():
    counts = pd.DataFrame({"year": range(2001, 2009), "pairs": [10, 12, 9999, 14, 11, 13, 12, 15]})
    assert refusal_of(dm.read_counts, counts, compute="count = 2 * pairs").name == "no computed value"


def test_a_file_with_decimal_commas(tmp_path):
    path = saved(tmp_path, "year;seen\n" + "".join(f"{2001 + step};{1 + step},5\n" for step in range(8)))
    assert_allclose(dm.read_counts(path, compute="count = seen + 0.125").counts, np.arange(8) + 1.625)


def test_a_life_table_whose_numbers_have_another_heading(tmp_path):
    study = dm.read_study(saved(tmp_path, LIFE_TABLE), timing="postbreeding", compute="nx = `S(x)`")
    (model,) = study.models.values()
    # The Euler-Lotka equation.
    assert 0.6 / model.growth_rate + 0.6 / model.growth_rate**2 + 0.1 / model.growth_rate**3 == pytest.approx(1)
    assert round(model.growth_rate, 4) == 1.1802
    assert all(check.passed for check in study.checks)


def test_a_formula_of_one_heading_renames_words_too():
    moves = pd.DataFrame({"von": ["young", "adult", "adult"], "nach": ["adult", "young", "adult"], "p": [50, 110, 60]})
    (model,) = dm.read_matrices(moves, compute=["from = von", "to = nach", "value = p / 100"]).values()
    assert model.growth_rate == pytest.approx(1.1)


def test_a_computed_column_takes_its_role_from_a_usual_heading():
    plants = pd.DataFrame({"size": [1.0, 2.0, None], "next_size": [2.0, None, 1.0], "seeds": 0, "pods": [1, 2, None]})
    records = dm.read_size_records(plants, compute="offspring = 3 * pods", scale="linear", warn=False)
    assert_allclose(records.offspring[:2], [3, 6])


def test_a_column_for_each_year():
    wide = pd.DataFrame(
        {"h2001": [1, 2, None], "h2002": [2, "dead", 1], "w01": [3, 4, None], "w02": [5, None, 2], "seeds2001": 1}
    )
    records = dm.read_size_records(wide, compute="size{year} = h{year} * w{year}", scale="linear", warn=False)
    assert_allclose(records.size, [3, 8, math.nan])
    assert_allclose(records.next_size, [10, math.nan, 2])
    assert_allclose(records.survived, [1, 0, math.nan])


def test_yes_and_no_are_numbers_in_a_formula():
    plants = pd.DataFrame({"tag": [1, 2, 3], "died": ["Y", "n", None]})
    assert_allclose(computed(plants, "survived = 1 - died").flags("survived"), [0, 1, math.nan])


@pytest.mark.parametrize(
    ("formula", "is_doubted"), [("height * width", True), ("max(size, width)", True), ("size * width", False)]
)
def test_a_blank_beside_a_measurement_fails_a_check(formula, is_doubted):
    plants = pd.DataFrame({"size": [1, 2, 3, None, 5], "height": [2, 3, None, 1, 4], "width": [1, None, None, None, 2]})
    checks = computed(plants, f"next_size = {formula}").sheet.notes.checks
    assert [check.name for check in checks] == ["blanks in a formula"] * is_doubted


def test_an_ignored_column_takes_no_role():
    counts = pd.DataFrame({"year": range(2001, 2009), "count": range(10, 18), "nests": range(30, 38)})
    assert_allclose(dm.read_counts(counts, ignore_columns="Count").counts, range(30, 38))


def test_a_list_is_not_split_inside_a_formula():
    items = ["size = max(a, min(b, c))", "n = `no., seen`", "stage = (0", "5]"]
    assert split_items(", ".join(items)) == items


PIECES = ["height", "`width (cm)`", "größe", "pi", "{year}", "`", "=", "new", "max(", "log(", "(", ")", ",", " ", "0"]
PIECES += ["1e308", "1.5", "+", "-", "*", "/", "^", "[", ":", "'", "\n", "\\", "\0"]


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(["new = ", ""]), st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=9))
def test_any_text_gives_numbers_or_our_refusal(start, pieces):
    try:
        table = computed(PLANTS, start + "".join(pieces))
        values = [table.numbers(heading) for heading in table.headings]
    except Refusal as refusal:
        assert "compute" in refusal.parameters or refusal.name == "code for missing"
    else:
        assert not np.isinf(values).any()


def test_a_formula_that_meets_only_words_is_refused():
    plants = pd.DataFrame({"year": ["2000/01", "2001/02"], "size": [1, 2], "next_size": [2, 3], "seeds": [0, 1]})
    with pytest.raises(Refusal) as refused:
        dm.read_size_records(plants, compute="year = year + 1")
    assert (refused.value.name, refused.value.parameters) == ("no numbers", ("compute",))
