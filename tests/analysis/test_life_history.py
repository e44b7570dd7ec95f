import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import demography as dm
from demography.examples import saiga

# Recomputed independently from the paper's matrices: independent years, then persistence 0.5.
SAIGA = {
    "net_reproductive_rate": (3.455794, 3.659533),
    "births": ([0.710399, 0.078933, 0.189601, 0.021067], [0.734300, 0.079795, 0.167460, 0.018445]),
    "deaths": ([0.532346, 0.065765, 0.360111, 0.041778], [0.583374, 0.070888, 0.310244, 0.035493]),
    "starts": ([0.63, 0.07, 0.27, 0.03], [0.682150, 0.074897, 0.218730, 0.024222]),
    "stable_births": ([0.690460, 0.076718, 0.209540, 0.023282], [0.737126, 0.078771, 0.165915, 0.018188]),
    "longevity_mean": (4.853500, 5.068279),
    "longevity_variance": (42.215401, 43.743162),
    "longevity_variance_within_states": (39.821387, 41.551940),
    "cohort_generation_time": (7.720634, 7.723907),
    "mean_parent_age": (2.734224, 2.671304),
    "mean_parent_age_unnormalised": (3.315270, 3.272073),
    "megamatrix_growth_rate": (1.335046, 1.360650),
    "mean_matrix_growth_rate": (1.335046, 1.335046),
}


def random_environment(seed, environments=3, stages=3):
    rng = np.random.default_rng(seed)
    models = [
        dm.MatrixModel(
            survival=rng.dirichlet(np.ones(stages + 1), stages).T[:-1], fecundity=rng.random((stages, stages)) ** 3
        )
        for _ in range(environments)
    ]
    return dm.KernelSelection(models, transition=rng.dirichlet(np.ones(environments), environments))


@pytest.mark.parametrize("name", SAIGA)
def test_saiga(name):
    for persistence, expected in zip((0, 0.5), SAIGA[name], strict=True):
        assert_allclose(getattr(dm.life_history(saiga.environment(persistence=persistence)), name), expected, atol=6e-7)


@pytest.mark.parametrize(
    ("environment", "lives"),
    [
        (saiga.environment(), 250_000),
        (saiga.environment(persistence=0.5), 250_000),
        (random_environment(1), 60_000),
        (dm.KernelSelection.periodic(saiga.models()), 60_000),
    ],
    ids=["independent", "persistent", "asymmetric chain with several newborn stages", "periodic"],
)
def test_theory_matches_simulated_lives(environment, lives):
    theory, simulated = dm.life_history(environment), dm.simulate_lives(environment, lives=lives, rng=1)
    assert len(simulated.standard_error) == 8
    for name, error in simulated.standard_error.items():
        assert np.all(np.abs(getattr(simulated, name) - getattr(theory, name)) < 4.5 * error), name
        assert np.all(error < 0.03 * getattr(theory, name)), name


def test_simulation_is_seeded_and_says_when_it_has_not_settled():
    first, second = (dm.simulate_lives(saiga.environment(), lives=4000, generations=2, rng=3) for _ in range(2))
    assert repr(first) == repr(second)
    with pytest.warns(dm.DemographyWarning, match="Raise generations"):
        dm.simulate_lives(saiga.environment(0.8, persistence=0.95), lives=40_000, generations=2, rng=3)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_invariants(seed, environments, stages):
    environment = random_environment(seed, environments, stages)
    history = dm.life_history(environment)
    for shares in (history.births, history.deaths, history.starts, history.stable_births):
        assert shares.sum() == pytest.approx(1)
    assert_allclose(history.births @ environment.transition, history.starts, atol=1e-12)
    assert (history.net_reproductive_rate > 1) == (history.megamatrix_growth_rate > 1)
    earlier = dm.life_history(environment, census_offset=0)
    assert earlier.mean_parent_age == pytest.approx(history.mean_parent_age - 1)
    assert earlier.cohort_generation_time == pytest.approx(history.cohort_generation_time - 1)


def test_one_stage_has_a_geometric_life():
    history = dm.life_history(dm.MatrixModel(survival=[[0.8]], fecundity=[[0.5]]))
    assert (history.longevity_mean, history.longevity_variance) == pytest.approx((5, 20))
    assert history.time_in_state_variance[0, 0] == pytest.approx(20)
    assert (history.cohort_generation_time, history.mean_parent_age) == pytest.approx((5, 1.3 / 0.5))


def test_variance_of_time_in_state_corrects_box_three():
    assert dm.life_history(saiga.environment()).time_in_state_variance[2, 0] == pytest.approx(19.06, abs=0.005)


def test_periodic_generations_take_the_positive_root():
    annuals = [dm.MatrixModel(survival=[[0]], fecundity=[[seeds]]) for seeds in (8, 0.5)]
    history = dm.life_history(dm.KernelSelection.periodic(annuals))
    assert history.net_reproductive_rate == pytest.approx(2)
    assert_allclose(history.births, [0.8, 0.2])


def test_an_environment_that_never_occurs_has_no_births():
    history = dm.life_history(saiga.environment(dry_summer=1, persistence=0.9))
    assert_allclose(history.births[:2], 0)


def test_certain_extinction_needs_a_run_that_can_happen():
    ageing = [[0, 0], [0.5, 0]]
    good, barren = (dm.MatrixModel(survival=ageing, fecundity=[[rate, rate], [0, 0]]) for rate in (3, 0))
    models = {"good": good, "barren": barren}
    assert dm.life_history(dm.KernelSelection(models, [0.99, 0.01])).fatal_sequence == ("barren", "barren")
    assert not dm.life_history(dm.KernelSelection.periodic(models)).extinction_is_certain
    # The paper says that only periodic environments escape, but so does any chain that cannot repeat the bad year.
    assert not dm.life_history(dm.KernelSelection(models, transition=[[0.5, 0.5], [1, 0]])).extinction_is_certain
    assert dm.life_history(dm.KernelSelection(models, sequence=[0, 1, 1])).extinction_is_certain
    assert not dm.life_history(saiga.environment()).extinction_is_certain


def test_refusals():
    with pytest.raises(ValueError, match="survival and fecundity apart"):
        dm.life_history(dm.MatrixModel([[1.2]]))
    with pytest.raises(ValueError, match="never die"):
        dm.simulate_lives(dm.MatrixModel(survival=[[1]], fecundity=[[1]]))
    barren = dm.life_history(dm.MatrixModel(survival=[[0.5]], fecundity=[[0]]))
    assert barren.net_reproductive_rate == 0
    assert "undefined: R0 is 0" in repr(barren)
