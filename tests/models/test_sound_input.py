"""Sound input that looks faulty: rounded rates, immortals that never breed, and models without births."""

import numpy as np
import pytest

import demography as dm


def test_survival_that_passes_1_through_rounding_is_scaled_with_a_warning():
    survival = [[0.167, 0, 0], [0.667, 0.5, 0], [0.167, 0.2, 0.8]]
    with pytest.warns(dm.DemographyWarning, match="1.001 through rounding"):
        model = dm.MatrixModel(survival=survival, fecundity=np.eye(3, k=2))
    assert model.survival.sum(axis=0) == pytest.approx([1, 0.7, 0.8])
    with pytest.raises(ValueError, match="above 1"):
        dm.MatrixModel(survival=[[0.167, 0], [0.843, 0.5]], fecundity=np.eye(2, k=1))


def test_other_rounded_chances_are_scaled_too():
    thirds = [0.333, 0.333, 0.333]
    with pytest.warns(dm.DemographyWarning, match="rounding"):
        assert dm.KernelSelection([[[1]]] * 3, thirds).probabilities == pytest.approx([1 / 3] * 3)
    with pytest.warns(dm.DemographyWarning, match="rounding"):
        cycle = dm.LifeCycle(survival=[0.9] * 3, fertility=[0] * 3, growth=[thirds] * 3, timing="postbreeding")
    assert cycle.survival == pytest.approx(np.full((3, 3), 0.3))


def test_arithmetic_just_below_zero_is_zero():
    stasis = 1 - 0.9 - 0.1
    assert stasis < 0
    assert dm.MatrixModel([[stasis, 2], [0.9, 0]]).matrix[0, 0] == 0
    assert dm.LifeCycle(survival=[stasis, 0.5], fertility=[0, 1], timing="postbreeding").rates["survival of 1"] == 0
    with pytest.raises(ValueError, match="negative"):
        dm.MatrixModel([[-1e-6, 2], [0.9, 0]])


def test_an_immortal_stage_that_never_breeds_leaves_r0_finite():
    model = dm.MatrixModel(survival=[[0, 0, 0], [0.5, 0.5, 0], [0, 0.2, 1]], fecundity=[[0, 2, 0], [0] * 3, [0] * 3])
    history = dm.life_history(model)
    # Half reach the second stage, and breed at ages 2, 3, ... with the weights 1, 1/2, ...
    assert model.net_reproductive_rate == history.net_reproductive_rate == pytest.approx(2)
    assert history.cohort_generation_time == pytest.approx(3)
    assert history.births == pytest.approx([1])
    with pytest.raises(dm.Undefined, match="never die"):
        history.longevity_mean  # noqa: B018
    with pytest.raises(dm.Undefined, match="R0 are infinite"):
        dm.MatrixModel(survival=model.survival, fecundity=np.eye(3, k=2)).net_reproductive_rate  # noqa: B018


def test_a_model_without_births_points_to_the_lifespans_that_it_has():
    history = dm.life_history(dm.MatrixModel(survival=[[0, 0], [0.5, 0.75]], fecundity=np.zeros((2, 2))))
    with pytest.raises(dm.Undefined, match="longevity_mean_by_state"):
        history.longevity_mean  # noqa: B018
    assert history.longevity_mean_by_state[0] == pytest.approx([3, 4])
    assert history.table()["value"].isna().tolist() == [False, True, True, True, True]


def test_a_life_history_says_whose_lifespan_it_gives():
    before = dm.LifeCycle(survival=[0.75], fertility=[1], timing="prebreeding", newborn_survival=0.4)
    after = dm.LifeCycle(survival=[0.4, 0.75], fertility=[0, 1], timing="postbreeding")
    assert dm.life_history(before).table().loc["mean longevity of a yearling", "value"] == pytest.approx(4)
    assert dm.life_history(after).table().loc["mean longevity of a newborn", "value"] == pytest.approx(2.6)


@pytest.mark.parametrize("analysis", [lambda model: dm.project(model, 10), dm.stochastic_growth, dm.life_history])
def test_an_unstructured_model_is_sent_to_its_own_functions(analysis):
    with pytest.raises(ValueError, match="project_unstructured"):
        analysis(dm.UnstructuredModel(1.1))
