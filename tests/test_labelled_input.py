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


def test_a_table_labelled_from_zero_keeps_its_labels():
    model = dm.MatrixModel(pd.DataFrame([[0, 1, 2], [0.2, 0, 0], [0, 0.7, 0.8]]))
    assert model.stages == ("0", "1", "2")
    for initial in ({"2": 100}, {2: 100}, pd.Series([2] * 100).value_counts()):
        assert model.project(initial, 1)[1] == pytest.approx([200, 0, 80])


def test_numbered_rows_and_columns_in_different_orders_are_refused():
    with pytest.raises(ValueError, match="labels differ"):
        dm.MatrixModel(pd.DataFrame([[0.2, 0.9], [0.6, 0.8]], index=[2, 1], columns=[1, 2]))


def test_labels_that_match_no_stage_are_refused():
    model = dm.MatrixModel([[0, 2], [0.5, 0.3]], stages=["young", "adult"])
    with pytest.raises(ValueError, match="to_numpy"):
        model.project(pd.Series([10, 30], index=[7, 9]), 1)
    assert model.project(pd.Series([10, 30]), 0)[0].tolist() == [10, 30]  # pandas' own numbering is no label


def ending(model, **options):
    return dm.project(model, [40, 30, 20], 5, 50, rng=1, **options).final_sizes


VECTOR, FLAGS = np.array([0.2, 0.3, 0.5]), np.array([True, False, False])
SURVIVAL = np.array([[0.1, 0, 0], [0.5, 0.3, 0], [0, 0.4, 0.9]])
FECUNDITY = np.array([[0, 0.4, 1.5], [0, 0, 0], [0, 0, 0]])
LIVES = {"timing": "prebreeding", "newborn_survival": 0.5}


def slopes(model):
    return dm.stochastic_sensitivity(model, rng=1)


# Each takes a model, and a function that turns an array over its stages into an argument.
LABELLED_ARGUMENTS = {
    "initial": lambda model, given: model.project(given(VECTOR), 2),
    "initial of project": lambda model, given: dm.project(model, given(100 * VECTOR), 3, 9, rng=1).totals,
    "counted": lambda model, given: ending(model, counted=given(FLAGS)),
    "severity": lambda model, given: ending(dm.Catastrophes(model, probability=0.5, severity=given(VECTOR))),
    "struck": lambda model, given: ending(
        dm.Catastrophes(model, probability=0.5, severity=0.5, rates=given(SURVIVAL > 0.45))
    ),
    "ceiling": lambda model, given: ending(model, density_dependence=dm.Ceiling(10, stages=given(FLAGS))),
    "driven_by": lambda model, given: ending(
        model, density_dependence=dm.DensityDependence(model, "ricker", coefficient=0.01, driven_by=given(FLAGS))
    ),
    "noise": lambda model, given: ending(model, demographic=dm.DemographicNoise(rates=given(SURVIVAL > 0.45))),
    "ranges": lambda model, given: ending(dm.RateNoise.from_ranges(model, given(SURVIVAL / 10))),
    "sampling": lambda model, given: ending(model, sampling_error=dm.SamplingRanges(given(SURVIVAL / 10))),
    "range of λ": lambda model, given: dm.growth_rate_range(model, given(SURVIVAL / 10)),
    "harvest": lambda model, given: dm.SeasonalModel({"all": model}, harvest={"all": given(VECTOR)}).matrix,
    "perturbation": lambda model, given: slopes(model).to_perturbation(given(SURVIVAL)).value,
    "vital rate": lambda model, given: slopes(model).to_vital_rate(lambda _: given(VECTOR), lambda _: given(SURVIVAL)),
    "life cycle": lambda model, given: (
        dm.LifeCycle(
            survival=given(VECTOR),
            fertility=given(2 * VECTOR),
            growth=given(SURVIVAL / SURVIVAL.sum(axis=0)),
            recruit_shares=given(VECTOR),
            stages=model.stages,
            **LIVES,
        ).matrix
    ),
}


@pytest.mark.parametrize("labels", [["seed", "young", "adult"], [1, 2, 3], [0, 1, 2], [2, 0, 1]], ids=str)
@pytest.mark.parametrize("argument", LABELLED_ARGUMENTS)
def test_the_order_of_labelled_input_does_not_matter(argument, labels):
    def shuffled(values):
        if values.ndim == 1:
            return pd.Series(values, labels).iloc[[2, 0, 1]]
        return pd.DataFrame(values, labels, labels).iloc[[2, 0, 1], [1, 2, 0]]

    model, call = dm.MatrixModel(survival=SURVIVAL, fecundity=FECUNDITY, stages=labels), LABELLED_ARGUMENTS[argument]
    np.testing.assert_allclose(call(model, shuffled), call(model, lambda values: values), rtol=1e-12)


def test_perturbations_are_matched_to_environments_by_name():
    result = dm.stochastic_sensitivity(dm.KernelSelection({"wet": GOOD, "dry": BAD}), rng=1)
    by_name = result.to_perturbation({"dry": [[0]], "wet": [[1]]})
    assert by_name.value == result.to_perturbation([[[1]], [[0]]]).value
    assert by_name.value == pytest.approx(0.5 / 1.6, abs=4 * by_name.standard_error)
