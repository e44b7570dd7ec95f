"""Tables and tallies from pandas come in an order of their own, which must never be taken for the model's."""

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.io.bundled import bundled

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
    census = dm.Census.from_counts(table, [10, 10], stages=["young", "adult"], offspring=[0, 9])
    assert census.model.matrix.tolist() == [[0, 0.9], [0.5, 0.8]]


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


def test_axes_that_are_named_the_wrong_way_round_are_refused():
    model = dm.MatrixModel(survival=SURVIVAL, fecundity=FECUNDITY)
    flipped = model.table("survival").T
    for use in (dm.MatrixModel, slopes(model).to_perturbation, lambda table: dm.SeasonalModel([table])):
        with pytest.raises(ValueError, match="Transpose"):
            use(flipped)
    chances = pd.DataFrame([[0.9, 0.1], [0.5, 0.5]]).rename_axis(index="from", columns="to")
    assert dm.KernelSelection([GOOD, BAD], transition=chances).probabilities == pytest.approx([5 / 6, 1 / 6])
    with pytest.raises(ValueError, match="Transpose"):
        dm.KernelSelection([GOOD, BAD], transition=chances.T)


@pytest.mark.parametrize("growth", [None, {"young": {"sub": 1}, "sub": {"adult": 1}}])
def test_the_alphabet_does_not_order_a_life_cycle_in_silence(growth):
    survival = pd.Series({"young": 0.4, "sub": 0.6, "adult": 0.8})
    options = {"fertility": {"adult": 1}, "growth": growth, **LIVES}
    with pytest.warns(dm.DemographyWarning, match="starts in 'adult'"):
        dm.LifeCycle(survival=survival.sort_index(), **options)
    rate = dm.LifeCycle(survival=survival.sort_index(), stages=survival.index, **options).growth_rate
    assert rate**2 * (rate - 0.8) == pytest.approx(0.5 * 0.4 * 0.6)  # Euler and Lotka's equation


def test_an_ipm_takes_its_own_tables():
    sizes = dm.NormalSize(3, 0.7)
    model = dm.IPM(survival=0.7, growth=sizes, fecundity=0.4, offspring=sizes, mesh=dm.Mesh.midpoint(-1, 7, 33))
    structure = model.table("stable_structure").iloc[::-1, 0]
    assert model.project(structure, 1)[1] == pytest.approx(1.1 * model.stable_structure)
    assert slopes(model).to_perturbation(model.table("fecundity")).value == pytest.approx(0.4 / 1.1)
    with pytest.raises(ValueError, match="not one of the names"):
        model.project(structure.set_axis(structure.index + 0.01), 1)


def test_new_names_and_years_follow_their_labels():
    renamed = dm.KernelSelection({"good": GOOD, "bad": BAD}, names=pd.Series({"bad": "Dry", "good": "Wet"}))
    assert renamed.table()["λ"].to_dict() == {"Wet": 1.6, "Dry": 0.6}
    with pytest.raises(ValueError, match="not in order"):
        dm.Projection(pd.DataFrame([[1, 2, 3]], columns=[2, 1, 0]))


def test_pairs_of_a_size_fit_follow_their_labels():
    plants = pd.read_csv(bundled("data", "your_ipm", "simulated_plants.csv"), comment="#")
    limits, recruits = pd.Series({"max": 6, "min": -1}), pd.Series({"std": 0.3, "mean": 1})
    fit = dm.SizeFit(plants, recruit_size=recruits, size_limits=limits)
    assert fit.model.growth_rate == dm.SizeFit(plants, recruit_size=[1, 0.3], size_limits=[-1, 6]).model.growth_rate
    with pytest.warns(dm.DemographyWarning, match="give their logs"):
        dm.SizeFit(plants, size_limits=plants["size"].agg(["min", "max"]))


def test_tallies_are_not_taken_for_individuals_in_silence():
    records = pd.read_csv(bundled("data", "your_matrices", "records.csv"), comment="#")
    records = records[["year", "stage", "fate", "offspring"]]
    tallies = records.groupby(list(records.columns), as_index=False, dropna=False).size()
    (doubt,) = (check for check in dm.read_study(tallies).checks if check.name == "rows may be tallies")
    counted = dm.read_study(tallies, **doubt.otherwise)
    assert counted.model.growth_rate == pytest.approx(dm.read_study(records).model.growth_rate)
    assert doubt.name not in [check.name for check in counted.checks]
