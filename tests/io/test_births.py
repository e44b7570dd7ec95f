import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.examples import saiga
from demography.io.births import split_births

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
