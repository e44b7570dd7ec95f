import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import demography as dm
from demography.estimation.stages.matrix_checks import matrix_checks, with_unobserved_filled
from demography.findings import Notes

STAGES = ["sprout", "rosette", "giant"]
YEARS = {
    "2011": dm.MatrixModel([[0, 0.9, 4], [0.3, 0.6, 0.1], [0, 0.2, 0.85]], stages=STAGES),
    "2012": dm.MatrixModel([[0, 0.7, 0], [0.25, 0.65, 0], [0, 0.15, 0]], stages=STAGES),
    "2013": dm.MatrixModel([[0, 0.8, 0], [0.28, 0.6, 0], [0, 0.2, 0]], stages=STAGES),
}


def failures(models, interval=1, empty_stages="unknown"):
    return {check.name: check.message for check in matrix_checks(models, interval, empty_stages) if not check.passed}


def test_a_column_of_zeros_in_some_years_fails_with_both_readings():
    message = failures(YEARS)["empty stages"]
    for part in ("'giant' (in 2012, 2013)", "0.9602", "1.2482", "Set empty_stages to 'died' or 'unobserved'"):
        assert part in message


def test_either_declaration_settles_it():
    assert failures(YEARS, empty_stages="died") == {}
    assert failures(with_unobserved_filled(YEARS, Notes()), empty_stages="unobserved") == {}


def test_each_part_is_filled_from_the_years_that_have_the_stage():
    rates = {"a": (0.8, 2), "b": (0, 0), "c": (0.4, 0)}
    models = {
        year: dm.MatrixModel(survival=[[0, 0], [0.5, lived]], fecundity=[[0, born], [0, 0]])
        for year, (lived, born) in rates.items()
    }
    filled = with_unobserved_filled(models, notes := Notes())
    assert_allclose(filled["b"].parts, [[[0, 0], [0.5, 0.6]], [[0, 1], [0, 0]]])
    assert filled["c"] is models["c"]
    assert "'2' (in b)" in notes[0]


@pytest.mark.parametrize(("declared", "fails"), [("unknown", True), ("unobserved", True), ("died", False)])
def test_a_stage_that_is_entered_but_never_observed_cannot_be_filled(declared, fails):
    models = with_unobserved_filled({year: YEARS[year] for year in ("2012", "2013")}, Notes())
    assert ("enter 'giant'" in failures(models, empty_stages=declared).get("empty stages", "")) == fails


@pytest.mark.parametrize("matrix", [[[0.4, 1, 0], [0.5, 0, 0], [0, 0.5, 0]], [[0.4, 1, 0], [0.5, 0.5, 0], [0, 0, 0]]])
def test_a_last_age_and_a_stage_that_nobody_enters_may_be_empty(matrix):
    assert failures({"a": dm.MatrixModel(matrix)}) == {}


def test_calathea_plots(reference_data):
    table = pd.read_csv(reference_data / "calathea.csv", index_col=0)
    for plot, fails in {1: True, 2: True, 3: False, 4: True}.items():
        matrices = np.stack([table.filter(like=f"plot{plot}.{year}").to_numpy() for year in range(1982, 1986)])
        models = {str(year): dm.MatrixModel(matrix) for year, matrix in enumerate(matrices)}
        assert list(failures(models)) == ["empty stages"] * fails
        filled = with_unobserved_filled(models, Notes())
        observed = np.ma.masked_array(matrices, np.repeat(matrices.sum(axis=1, keepdims=True) == 0, 8, axis=1))
        assert_allclose(np.mean([model.matrix for model in filled.values()], axis=0), observed.mean(axis=0).filled(0))


@pytest.mark.parametrize(
    ("rates", "interval", "expected"),
    [
        ([403], 1, "percentages"),
        ([0.1], 1, "left out"),
        ([1.5], 1 / 12, "λ is 129.7 a year"),
        ([2], 1e-9, "set interval"),
        ([12, 1, 1, 1, 1], 1, "12 in year 0"),
        ([5, 6], 1, "λ is 5.5 a year"),
    ],
)
def test_an_implausible_growth_rate_fails(rates, interval, expected):
    models = {f"year {index}": dm.MatrixModel([[rate]]) for index, rate in enumerate(rates)}
    assert expected in failures(models, interval)["plausible λ"]


def test_growth_is_judged_per_year():
    assert failures({"a": dm.MatrixModel([[12]])}, interval=5) == {}
