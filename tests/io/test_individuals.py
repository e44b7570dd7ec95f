import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import demography as dm
from demography.examples import simulated_matrices
from demography.findings import DemographyWarning
from demography.io.study_reader import read_study

# Two adults leave four recruits each, and one of them dies: fecundity is 4.
BODY = "adult,adult,4\nadult,dead,4\nyoung,adult,0\nyoung,young,0\nyoung,dead,0\nyoung,dead,0\n"
RECORDS = "stage,fate,offspring\n" + BODY
SURVIVAL, FECUNDITY = [[0.25, 0], [0.25, 0.5]], [[0, 4], [0, 0]]
SAME = {
    "plain": (RECORDS, {}),
    "from and to": (RECORDS.replace("stage,fate", "From,To"), {}),
    "brackets and counts": ("Stage (t),Stage (t+1),No. of offspring\n" + BODY, {}),
    "any case": (RECORDS.replace("young,dead", " YOUNG , Dead"), {}),
    "blank zeros": (RECORDS.replace(",0", ","), {}),
    "D for dead": (RECORDS.replace("dead", "D"), {}),
    "own word": (RECORDS.replace("dead", "gone"), {"dead": "gone"}),
    "blank deaths": (RECORDS.replace("dead", "NA"), {"dead": "blank"}),
    "survival column": (
        "stage,fate,offspring,survived\nadult,adult,4,y\nadult,,4,n\nyoung,adult,0,y\nyoung,young,0,y\n"
        + "young,,0,n\n" * 2,
        {},
    ),
    "column named after a stage": (RECORDS.replace("offspring", "young"), {}),
    "own columns": ("a,b,c\n" + BODY, {"stage_column": "a", "fate_column": "b", "offspring_column": "c"}),
    "seeds": ("stage,fate,seeds\n" + BODY.replace("4", "40"), {"recruits_per_offspring": 0.1}),
}


@pytest.mark.parametrize(("content", "options"), SAME.values(), ids=SAME)
def test_records_become_survival_and_fecundity(save, content, options):
    (model,) = dm.read_matrices(save(content), **options).values()
    assert model.stages == ("young", "adult")
    assert_allclose([model.survival, model.fecundity], [SURVIVAL, FECUNDITY])


@pytest.mark.parametrize(
    ("content", "message", "fecundity"),
    [
        (RECORDS + "young,NA,0\nyoung,,0\n", r"left out 2 records \(row 8, 9\) whose fate is unknown", 4),
        (RECORDS + "dead,dead,0\n", "left out 1 record", 4),
        (RECORDS.replace("adult,4", "adult,NA"), "1 blank in 'offspring' took the mean", 4),
        ("stage,fate,fruits\n" + BODY + ",young,\n" * 2, "8 were followed by 2 new individuals", 1),
        (RECORDS.replace("offspring", "height"), "no reproduction", 0),
        (
            "stage,fate,offspring,n\nadult,adult,4,1\nadult,dead,4,1\nyoung,adult,0,1\nyoung,young,0,1\nyoung,dead,0,2\n",
            "stands for",
            4,
        ),
    ],
)
def test_rows_left_out_or_filled_in_are_counted(save, content, message, fecundity):
    with pytest.warns(DemographyWarning, match=message):
        (model,) = dm.read_matrices(save(content)).values()
    assert_allclose([model.survival, model.fecundity], [SURVIVAL, [[0, fecundity], [0, 0]]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RECORDS.replace("dead", ""), r"row 3, column 2 \('fate'\): the fate is blank, and nobody is marked dead"),
        (RECORDS + "young,missing,0\n", "row 8, column 2 .* starts in 'missing'"),
        (RECORDS + "adult,adult,-99\n", "row 8, column 3 .* negative"),
        (RECORDS.replace("offspring", "fruits"), "'fruits' does not count recruits"),
        ("stage,fate,offspring\na,b,1\nb,a,2\nb,dead,0\n", "Set recruit_stage"),
        ("stage,fate,alive\na,b,1\nb,b,0\n", "row 3, column 3 .* contradicts 'fate'"),
        ("year,stage,fate\n1,a,b\n1,b,b\n,b,dead\n", "row 4, column 1 .* empty"),
        ("stage,fate,seeds,fruits\na,b,0,0\nb,b,2,1\n", "Set offspring_column"),
    ],
)
def test_what_records_do_not_settle_is_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        dm.read_matrices(save(content))


def test_a_file_for_each_year_and_a_stage_that_one_year_lacks(save):
    save(RECORDS, "2001.csv")
    folder = save("stage,fate,offspring\nadult,adult,1\nadult,adult,1\n", "2002.csv").parent
    with pytest.warns(DemographyWarning, match="'young in 2002'"):
        assert_allclose(dm.read_matrices(folder)["2002"].matrix, [[0.25, 1], [0.25, 1]])
    assert_allclose(read_study(folder).individuals.census.model.matrix, [[0.25, 2.5], [0.25, 0.75]])
    assert_allclose(read_study(folder, leave_out=[2002]).individuals.census.model.survival, SURVIVAL)


def test_a_large_sample_in_any_order_recovers_the_true_rates(save):
    _, header, *lines = simulated_matrices.simulate(2000, 2, variation=0, rng=3)["records.csv"].splitlines()
    study = read_study(save("\n".join([header, *np.random.default_rng(1).permutation(lines)])))
    model = study.individuals.census.model
    assert (list(study.models), model.stages) == (["2015", "2016"], simulated_matrices.STAGES)
    assert_allclose(model.survival, simulated_matrices.SURVIVAL, atol=4 * np.sqrt(0.25 / 4000))
    births = simulated_matrices.RECRUITS_PER_FLOWERING_PLANT
    assert model.fecundity[0, 3] == pytest.approx(births, abs=4 * np.sqrt(births / 4000))


def test_aquilegia_against_a_cross_tabulation(reference_data):
    study, table = read_study(reference_data / "aquilegia.csv"), pd.read_csv(reference_data / "aquilegia.csv")
    stages = ["recruit", "small", "large", "flower"]
    per_fruit = len(table.query("stage == 'recruit' and year > 1996")) / table.query("year < 2003")["fruits"].sum()
    for model, part in ((study.individuals.census.model, table), (study.models["1998"], table.query("year == 1998"))):
        expected = pd.crosstab(part["fate"], part["stage"], normalize="columns").reindex(stages, fill_value=0)[stages]
        expected.loc["recruit"] = per_fruit * part.groupby("stage")["fruits"].mean()
        assert list(model.stages) == stages
        assert_allclose(model.matrix, expected)
    assert study.individuals.sample_sizes.sum() == 1637
    assert len(study.notes.warnings) == 2


def test_a_count_of_seeds_is_never_taken_for_recruits(save):
    with pytest.raises(ValueError, match="'n_seeds' does not count recruits"):
        dm.read_matrices(save("stage,fate,n_seeds\n" + BODY), offspring_column="n_seeds")


def test_records_under_unknown_headings_ask_for_their_columns(save):
    with pytest.raises(ValueError, match=r"'in 2019', 'in 2020'.*set stage_column to 'in 2019' and fate_column"):
        dm.read_matrices(save("in 2019,in 2020,offspring\n" + BODY))
