"""Tables and tallies from pandas come in an order of their own, which must never be taken for the model's."""

import numpy as np
import pandas as pd
import pytest

import demography as dm

GOOD, BAD = dm.MatrixModel([[1.6]]), dm.MatrixModel([[0.6]])


def test_a_transition_table_is_matched_by_its_labels():
    table = pd.DataFrame([[0.9, 0.1], [0.5, 0.5]], index=["dry", "wet"], columns=["dry", "wet"])
    for given in (table, table[["wet", "dry"]], table.reset_index(drop=True)):
        environment = dm.KernelSelection({"wet": GOOD, "dry": BAD}, transition=given)
        assert environment.probabilities == pytest.approx([1 / 6, 5 / 6])
    assert dm.KernelSelection([BAD, GOOD], transition=table).probabilities == pytest.approx([5 / 6, 1 / 6])
    plain = pd.DataFrame(table.to_numpy())
    assert dm.KernelSelection({"a": BAD, "b": GOOD}, transition=plain).probabilities == pytest.approx([5 / 6, 1 / 6])
    with pytest.raises(ValueError, match="Label both"):
        dm.KernelSelection({"Wet": GOOD, "Dry": BAD}, transition=table)
    with pytest.raises(ValueError, match="Label both"):
        dm.KernelSelection([BAD, GOOD], transition=table[["wet", "dry"]])


def test_numbers_that_name_models_are_not_positions():
    environment = dm.KernelSelection({1: GOOD, 2: BAD, 3: BAD}, sequence=np.array([1, 2]))
    assert dm.stochastic_growth(environment).rate == pytest.approx(0.96**0.5)
    assert dm.KernelSelection([GOOD, BAD], sequence=[1, 0]).names == ("2", "1")
    assert dm.KernelSelection.periodic({2001: GOOD, 2002: BAD}).names == ("2001", "2002")


@pytest.mark.parametrize("kind", [int, float])
def test_tallies_of_numbered_stages_are_matched_by_name(kind):
    tallies = pd.Series([1] * 10 + [2] * 30, dtype=kind).value_counts()  # the commonest comes first
    model = dm.Census.from_counts([[0, 0], [5, 9]], tallies, offspring=[0, 60]).model
    assert model.matrix == pytest.approx(np.array([[0, 2], [0.5, 0.3]]))
    assert model.project(tallies, 0)[0].tolist() == [10, 30]
    assert dm.project(model, tallies, 1, 1, keep="stages", rng=1).counts[0, 0].tolist() == [10, 30]
    assert dm.KernelSelection([GOOD, BAD], tallies / 40).probabilities.tolist() == [0.25, 0.75]
    cycle = dm.LifeCycle(survival=tallies / 40, fertility=tallies, timing="prebreeding", newborn_survival=1)
    assert cycle.matrix.tolist() == [[10, 30], [0.25, 0.75]]


def test_stages_cannot_silently_swap_the_labels_of_a_table():
    table = pd.DataFrame([[8, 5], [0, 0]], index=["adult", "young"], columns=["adult", "young"])
    with pytest.raises(ValueError, match="in the order"):
        dm.MatrixModel(table, stages=["young", "adult"])
    with pytest.raises(ValueError, match="in the order"):
        dm.Census.from_counts(table, [10, 10], stages=["young", "adult"], offspring=[0, 9])


def test_a_number_in_place_of_a_list_is_refused():
    with pytest.raises(ValueError, match="list of models"):
        dm.KernelSelection(5)
    with pytest.raises(ValueError, match="list of environments"):
        dm.KernelSelection([GOOD, BAD], sequence=3)
