import numpy as np
import pandas as pd
import pytest

import demography as dm

STAGES = ["young", "adult"]
# Four young, of which two mature and one dies; four adults, of which one dies.
RECORDS = {
    "stage": ["young"] * 4 + ["adult"] * 4,
    "fate": ["young", "adult", "adult", "dead", "adult", "adult", "adult", "dead"],
    "stages": STAGES,
    "sampling": "quotas",
}
MOVES = [[1, 0], [2, 3]]


def test_a_parent_that_dies_keeps_its_recruits():
    for form in ({"offspring": [4, 4]}, {"recruits": 8, "effort": [1, 1]}):
        model = dm.Census(["adult", "adult"], ["adult", "dead"], stages=["adult"], **form).model
        assert (model.fecundity.item(), model.survival.item()) == (4, 0.5)


@pytest.mark.parametrize(
    ("form", "fecundity"),
    [
        ({"offspring": [0, 0, 1, 0, 2, 0, 3, 4]}, [1 / 4, 9 / 4]),
        ({"recruits": 10, "effort": [0, 0, 0, 5, 5, 10, 0, 0]}, [2.5 / 4, 7.5 / 4]),
        ({"recruits": 10, "fertility": {"adult": 1}, "timing": "prebreeding"}, [0, 10 / 4]),
        ({"recruits": 10, "fertility": [1, 4], "timing": "prebreeding"}, [2 / 4, 8 / 4]),
        ({"recruits": 10, "fertility": {"adult": 1}, "timing": "postbreeding"}, [4 / 4, 6 / 4]),
        ({"recruits": 10, "breeders": [2, 3], "timing": "prebreeding"}, [4 / 4, 6 / 4]),
        ({"recruits": 10, "breeders": [1, 1], "fertility": [1, 4], "timing": "prebreeding"}, [2 / 4, 8 / 4]),
        # The young breeder was young; the adult one was young with chance 2/5.
        ({"recruits": 10, "breeders": [1, 1], "timing": "postbreeding"}, [7 / 4, 3 / 4]),
    ],
)
def test_each_form_shares_out_every_recruit(form, fecundity):
    census = dm.Census(**RECORDS, **form)
    np.testing.assert_allclose(census.model.survival, np.divide(MOVES, 4))
    np.testing.assert_allclose(census.model.fecundity, [fecundity, [0, 0]])
    survival, births = census.resample(20_000, 1)
    for samples, estimate in ((survival, census.model.survival), (births, census.model.fecundity)):
        assert (np.abs(samples.mean(axis=0) - estimate) <= 4 * samples.std(axis=0) / np.sqrt(20_000)).all()
    if "timing" in form:
        counted = dm.Census.from_counts(MOVES, [4, 4], stages=STAGES, **form)
        np.testing.assert_allclose(counted.model.matrix, census.model.matrix)


def test_recruits_may_enter_several_stages():
    expected = [[0, 1.5], [0, 0.5]]
    for census in (
        dm.Census(**RECORDS, recruits={"young": 6, "adult": 2}, effort=[0] * 4 + [1] * 4),
        dm.Census(**RECORDS, offspring=pd.DataFrame({"adult": [0] * 7 + [2], "young": [0] * 6 + [3, 3]})),
        dm.Census.from_counts(MOVES, [4, 4], stages=STAGES, offspring={"young": [0, 6], "adult": {"adult": 2}}),
    ):
        np.testing.assert_allclose(census.model.fecundity, expected)


def test_numbered_stages_from_a_spreadsheet():
    census = dm.Census([1, 2, 2], np.array([2.0, 0.0, 2.0]), stages=[1, 2], dead=0, offspring=[0, 1, 2])
    np.testing.assert_allclose(census.model.matrix, [[0, 1.5], [1, 0.5]])


def test_resampling_matches_drawing_the_individuals_themselves():
    rng = np.random.default_rng(2)
    stage, lives = np.repeat([0, 1], [40, 20]), rng.random(60) < 0.6
    offspring = rng.poisson(3, 60) * lives * stage
    census = dm.Census(stage, np.where(lives, 1, -1), stages=[0, 1], dead=-1, offspring=offspring)
    survival, fecundity = census.resample(40_000, 3)
    picks = rng.integers(60, size=(40_000, 60))
    adults = stage[picks]
    direct = [(values[picks] * adults).sum(axis=1) / adults.sum(axis=1) for values in (lives, offspring)]
    np.testing.assert_allclose(np.cov(survival[:, 1, 1], fecundity[:, 0, 1]), np.cov(direct), rtol=0.05)


def test_a_published_model_has_binomial_and_poisson_errors():
    model = dm.MatrixModel(survival=[[0, 0], [0.333, 0.81]], fecundity=[[0, 1.27], [0, 0]])
    census = dm.Census.from_model(model, [50, 30], sampling="quotas")
    np.testing.assert_allclose(census.model.matrix, model.matrix)
    variance = np.add(*census.resample(40_000, 1)).var(axis=0)
    np.testing.assert_allclose(variance, [[0, 1.27 / 30], [0.333 * 0.667 / 50, 0.81 * 0.19 / 30]], rtol=0.04)


def test_anonymous_recruits_are_not_free_of_error():
    census = dm.Census(**RECORDS, recruits=10, fertility={"adult": 1}, timing="prebreeding")
    assert census.resample(40_000, 1)[1][:, 0, 1].var() == pytest.approx(10 / 16, rel=0.04)


def test_a_lost_stage_is_drawn_again_openly():
    rare = {"transitions": [[0, 0], [20, 1]], "individuals": [60, 1], "offspring": [0, 3]}
    with pytest.warns(dm.DemographyWarning, match="About 36% of resamples miss a stage.*'2' has only 1"):
        survival, _ = dm.Census.from_counts(**rare).resample(500, 1)
    assert (survival[:, 1, 1] == 1).all()
    assert np.isfinite(dm.Census.from_counts(**rare, sampling="quotas").resample(500, 1)).all()
    with pytest.raises(ValueError, match="Nearly every resample"):
        dm.Census.from_counts(np.eye(15), [1] * 15, offspring=[1] * 15).resample(10, 1)


def test_aquilegia_against_a_cross_tabulation(reference_data):
    plants = pd.read_csv(reference_data / "aquilegia.csv")
    year, stages = plants[plants.year == 1996], ["recruit", "small", "large", "flower"]
    recruits = ((plants.year == 1997) & (plants.stage == "recruit")).sum()
    model = dm.Census(year.stage, year.fate, stages=stages, recruits=recruits, effort=year.fruits).model
    table = pd.crosstab(year.fate, year.stage, normalize="columns").reindex(stages, fill_value=0)[stages]
    np.testing.assert_allclose(model.survival, table)
    shared = (year.fruits / year.fruits.sum() * recruits).groupby(year.stage).mean()
    np.testing.assert_allclose(model.fecundity[0], shared[stages])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "no reproduction"),
        ({"recruits": 3}, "share them out"),
        ({"offspring": [0] * 8, "recruits": 3}, "offspring and recruits"),
        ({"recruits": 3, "fertility": [0, 1]}, "timing is missing"),
        ({"recruits": 3, "effort": [0] * 8}, "nobody who bred"),
        ({"recruits": [1] * 8, "effort": [1] * 8}, "give offspring instead"),
        ({"recruits": 3, "breeders": [2, 0], "timing": "postbreeding"}, "only 1 individuals"),
        ({"offspring": [0] * 7 + [np.nan]}, "nan in record 8"),
        ({"offspring": [0] * 7}, "each of the 8 records"),
        ({"offspring": [0] * 8, "fate": ["adult"] * 7 + [np.nan]}, "not taken for a death"),
        ({"offspring": [0] * 8, "fate": ["Adult"] * 8}, "Did you mean 'adult'"),
        ({"offspring": [0] * 8, "stages": ["seed", *STAGES]}, "No individual started in stage 'seed'"),
        ({"offspring": [0] * 8, "stages": [*STAGES, "dead"]}, "marks death"),
    ],
)
def test_bad_records_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dm.Census(**RECORDS | change)


@pytest.mark.parametrize(
    ("moves", "individuals", "message"),
    [([[0, 0], [0.5, 0.75]], [4, 4], "from_model"), (MOVES, [2, 4], "3 survivors"), (MOVES, [4.5, 4], "whole")],
)
def test_bad_counts_are_refused(moves, individuals, message):
    with pytest.raises(ValueError, match=message):
        dm.Census.from_counts(moves, individuals, offspring=[0, 1])


PLANTS = pd.DataFrame(
    {
        "stage": ["small"] * 4 + ["large"] * 2,
        "fate": ["small", "large", "dead", "dead", "large", "dead"],
        "young": [0, 0, 0, 0, 5, 3],
    }
)
PLANT_STAGES, PLANT_MATRIX = ["small", "large"], [[0.25, 4], [0.25, 0.5]]


@pytest.mark.parametrize("plants", [PLANTS, PLANTS.set_axis(list("uvwxyz")), PLANTS.set_axis(range(20, 2, -3))])
@pytest.mark.parametrize(
    "reproduction",
    [
        lambda table: {"offspring": table.young},
        lambda table: {"offspring": {"small": table.young}},
        lambda table: {"offspring": table[["young"]].set_axis(["small"], axis=1)},
        lambda table: {"effort": table.young, "recruits": pd.Series(["small"] * 8).value_counts()},
    ],
)
def test_columns_are_matched_by_their_row_labels(plants, reproduction):
    census = dm.Census(plants.stage, plants.fate[::-1], stages=PLANT_STAGES, **reproduction(plants[::-1]))
    assert census.model.matrix.tolist() == PLANT_MATRIX


@pytest.mark.parametrize(
    ("stage", "offspring"),
    [
        (PLANTS.stage.set_axis(range(1, 7)), PLANTS.young.set_axis(range(2, 8))),
        (PLANTS.stage.set_axis([1, 1, 2, 2, 3, 3]), PLANTS.young.set_axis([3, 3, 2, 2, 1, 1])),
        (PLANTS.stage.tolist(), PLANTS.young[::-1]),
    ],
)
def test_columns_that_cannot_be_matched_are_refused(stage, offspring):
    with pytest.raises(ValueError, match=r"offspring .*to_numpy"):
        dm.Census(stage, PLANTS.fate.tolist(), stages=PLANT_STAGES, offspring=offspring)


def test_a_cross_tabulation_is_matched_by_label_or_says_where_recruits_went():
    alive = PLANTS[PLANTS.fate != "dead"]
    moved, sizes = pd.crosstab(alive.fate, alive.stage), PLANTS.stage.value_counts()
    young = PLANTS.groupby("stage").young.sum()
    census = dm.Census.from_counts(moved, sizes, stages=PLANT_STAGES, offspring=young)
    assert census.model.matrix.tolist() == PLANT_MATRIX
    assert census.table().loc["small"].tolist() == [4, 1, 1, 2, 0]
    named = dm.Census.from_counts(moved, sizes, offspring={"small": young})
    assert named.model.matrix[::-1, ::-1].tolist() == PLANT_MATRIX
    unreached = dm.Census.from_counts(moved.drop("small"), sizes, stages=PLANT_STAGES, offspring=young)
    assert unreached.model.matrix.tolist() == [[0, 4], [0.25, 0.5]]
    with pytest.warns(dm.DemographyWarning, match="Recruits were put in 'large'.*Give stages"):
        dm.Census.from_counts(moved, sizes, offspring=young)
    with pytest.raises(ValueError, match="Transpose it"):
        dm.Census.from_counts(moved.T, sizes, stages=PLANT_STAGES, offspring=young)
    with pytest.raises(ValueError, match="'dead'"):
        dm.Census.from_counts(pd.crosstab(PLANTS.fate, PLANTS.stage), sizes, stages=PLANT_STAGES, offspring=young)
