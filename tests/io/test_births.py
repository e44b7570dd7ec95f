import contextlib

import numpy as np
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.examples import saiga
from demography.findings import Undefined
from demography.io.matrices.births import other_readings, split_births

PLANT = {"a": dm.MatrixModel([[0.2, 0.1, 3], [0.4, 0.3, 0.1], [0, 0.3, 0.8]], stages=["up to 2", "mid", "big"])}


def test_the_guess_recovers_an_age_structured_model():
    known = saiga.models()
    split = split_births({name: dm.MatrixModel(model.matrix) for name, model in known.items()})
    for name, model in known.items():
        assert_array_equal(split.models[name].fecundity, model.fecundity)
    assert "guess" in split.assumption


def test_hudsonia_has_a_seed_bank_and_two_kinds_of_offspring(reference_data):
    models = dm.read_matrices(reference_data / "hudsonia")
    for name, model in split_births(models).models.items():
        expected = np.zeros((6, 6))
        expected[:2, 2:] = models[name].matrix[:2, 2:]
        assert_array_equal(model.fecundity, expected)
        assert_allclose(model.matrix, models[name].matrix)


@pytest.mark.parametrize(
    ("births", "first_row"),
    [([], [0, 0.1, 3]), (["Up to 2"], [0, 0.1, 3]), (["big to up to 2"], [0, 0, 3]), (["first row"], [0.2, 0.1, 3])],
)
def test_births_can_be_named(births, first_row):
    assert_array_equal(split_births(PLANT, births).models["a"].fecundity, [first_row, [0] * 3, [0] * 3])


@pytest.mark.parametrize(
    ("births", "message"), [(["bog"], "Did you mean 'big'"), (["mid"], "'big' in 'a' would be 3.8")]
)
def test_births_that_cannot_be_right_are_refused(births, message):
    with pytest.raises(ValueError, match=message):
        split_births(PLANT, births)


def test_a_model_stays_whole_if_no_guess_works_or_none_is_wanted():
    clonal = split_births({"a": dm.MatrixModel([[0.2, 2], [0.4, 1.2]])})
    assert not clonal.models["a"].is_split
    assert "would be 1.2" in clonal.assumption
    assert not split_births(PLANT, ["none"]).models["a"].is_split


def test_rounding_above_one_is_scaled_and_stated():
    split = split_births({"a": dm.MatrixModel([[0, 0, 2], [0.5, 0.334, 0], [0, 0.667, 0.5]])})
    assert split.models["a"].survival[:, 1].sum() == pytest.approx(1)
    assert "1.001" in split.assumption


def test_a_plant_that_flowers_once_does_not_survive_as_a_rosette():
    matrix = [[0, 0, 0, 300], [0.01, 0.1, 0, 3.4], [0, 0.2, 0.2, 0.8], [0, 0, 0.7, 0]]
    model = dm.split_births({"": dm.MatrixModel(matrix)}).models[""]
    assert model.fecundity[:, 3].tolist() == [300, 3.4, 0.8, 0]


def test_births_are_not_guessed_for_one_stage():
    assert not dm.split_births({"": dm.MatrixModel([[1.1]])}).models[""].is_split


@pytest.mark.parametrize("models", [PLANT["a"], [PLANT["a"]], PLANT])
def test_one_model_and_one_name_need_no_brackets(models):
    split = split_births(models, "first row")
    assert split.model.fecundity.tolist() == [[0.2, 0.1, 3], [0, 0, 0], [0, 0, 0]]
    assert split.table().loc[("big", "up to 2")].tolist() == [0, 3]


def test_models_with_their_stages_in_another_order_are_refused():
    with pytest.raises(ValueError, match="same stages"):
        split_births(PLANT | {"b": dm.MatrixModel(PLANT["a"].matrix, stages=["big", "mid", "up to 2"])})


@pytest.mark.parametrize("births", [(), "seed", "first row", "large to seed"])
def test_rates_rounded_to_fewer_digits_than_they_show_are_scaled(births):
    matrix = [[0, 0, 3.5], [0.2143, 0.2867, 0.1], [0, 0.7143, 0.8]]
    split = split_births(dm.MatrixModel(matrix, stages=["seed", "small", "large"]), births)
    assert_allclose(split.model.survival[:, 1], [0, 0.2867 / 1.001, 0.7143 / 1.001])
    assert "1.001" in split.assumption


def test_rounding_does_not_turn_a_seed_bank_into_births():
    model = split_births(dm.MatrixModel([[0.2867, 3.5], [0.7143, 0.8]], stages=["seed", "plant"])).model
    assert model.fecundity.tolist() == [[0, 3.5], [0, 0]]


def test_first_year_breeding_is_offered_as_another_reading():
    whole = dm.MatrixModel([[0.45, 0.7], [0.4, 0.6]], stages=["yearling", "adult"])
    readings = other_readings(whole)
    assert list(readings) == ["first row"]
    # A recruit spends 1 year as a yearling and 0.4 / (1 - 0.6) as an adult; by the guess, 1 / 0.55 times as long.
    assert readings["first row"].model.net_reproductive_rate == pytest.approx(0.45 + 0.7)
    assert split_births(whole).model.net_reproductive_rate == pytest.approx(0.7 / 0.55)
    assert dm.life_history(readings["first row"].model).longevity_mean == pytest.approx(2)


def test_a_stage_that_nobody_grows_into_may_be_born():
    matrix = [[0, 0, 0, 0.4], [0.6, 0, 0, 0], [0, 0, 0.1, 0.2], [0, 0.5, 0.6, 0.7]]
    readings = other_readings(dm.MatrixModel(matrix, stages=["seedling", "small", "shoot", "large"]))
    assert list(readings) == ["large to seedling, large to shoot"]


def test_a_name_may_mislead_the_guess():
    whole = dm.MatrixModel([[0.5, 0, 0.2], [0.3, 0.4, 0], [0, 0.3, 0.6]], stages=["bud", "juvenile", "mature"])
    assert "mature to bud" in other_readings(whole)


def test_shrinkage_is_offered_as_another_reading():
    assert "big to up to 2" in other_readings(PLANT)


def test_a_safe_guess_has_no_other_reading():
    assert other_readings(dm.MatrixModel([[0, 0, 4], [0.3, 0, 0], [0, 0.5, 0.8]])) == {}
    assert other_readings(saiga.models()) == {}
    assert other_readings(dm.MatrixModel([[1.1]])) == {}


@pytest.mark.parametrize("stages", [["a", "b", "c", "d"], ["up to 1,5", "big", "big, in leaf", "big, old, dry"]])
def test_every_reading_is_chosen_by_its_key(stages):
    rng, found = np.random.default_rng(1), 0
    for _ in range(150):
        matrices = (rng.exponential(0.3, (2, 4, 4)) * (rng.random((4, 4)) < 0.6)).round(3)
        models = {str(year): dm.MatrixModel(matrix, stages=stages) for year, matrix in enumerate(matrices)}
        readings, guess = other_readings(models), split_births(models).model
        assert len(readings) <= 2
        for births, reading in readings.items():
            assert_array_equal(split_births(models, births).model.fecundity, reading.model.fecundity)
            assert_allclose(reading.model.matrix, matrices.mean(axis=0), rtol=0.02)
            assert not guess.is_split or (guess.fecundity != reading.model.fecundity).any()
            found += 1
    assert found > 50


def published_models(folder):
    """Those of COMPADRE's matrices that have births, and survival that is at most 1 but for rounding."""
    for entry in rdata.read_rda(folder / "Compadre.rda")["Compadre"].data["mat"]:
        parts = np.array([entry.matU, entry.matF, entry.matC])
        if np.isnan(parts).any():
            continue
        survival, births = parts[0], parts[1] + parts[2]
        names = [str(name) for name in entry.matrixClass["MatrixClassAuthor"]]
        if births.any() and survival.sum(axis=0).max() <= 1.005:
            whole = dm.MatrixModel(survival + births, stages=names if len(set(names)) == len(names) else None)
            yield whole, dm.MatrixModel(survival=survival / np.maximum(survival.sum(axis=0), 1), fecundity=births)


@pytest.mark.filterwarnings("ignore::UserWarning:rdata")
def test_wrong_guesses_at_published_matrices_have_other_readings(reference_data):
    offered = {"right": [], "wrong": [], "twofold": [], "no guess": []}
    mended = 0
    for whole, truth in published_models(reference_data):
        guess, readings = split_births(whole).model, other_readings(whole).values()
        if not guess.is_split:
            offered["no guess"].append(bool(readings))
        elif np.allclose(guess.fecundity, truth.fecundity):
            offered["right"].append(bool(readings))
        else:
            offered["wrong"].append(bool(readings))
            mended += any(np.allclose(reading.model.fecundity, truth.fecundity) for reading in readings)
            with contextlib.suppress(Undefined):  # where some never die, there is no R0
                low, high = sorted([guess.net_reproductive_rate, truth.net_reproductive_rate])
                if high > 2 * low:
                    offered["twofold"].append(bool(readings))
    assert sum(map(len, offered.values())) - len(offered["twofold"]) == 125
    assert np.mean(offered["twofold"]) == np.mean(offered["no guess"]) == 1
    assert np.mean(offered["wrong"]) > 0.95
    assert mended / len(offered["wrong"]) > 0.6
    assert np.mean(offered["right"]) < 0.3
