from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm
from demography.environments.kernel_selection import as_environment
from demography.environments.markov import draw_categories
from demography.simulation.environments.products import multiply_selected

MODELS = {"good": [[1.6]], "fair": [[1.0]], "bad": [[0.6]]}
CHAIN = np.array([[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]])


def states(environment, chains, years):
    return np.array(list(islice(environment.states(chains, np.random.default_rng(1)), years)))


def test_independent_years_have_their_chances_and_no_memory():
    environment = dm.KernelSelection(MODELS, probabilities={"good": 0.7, "bad": 0.3})
    first, second = states(environment, 40_000, 2)
    assert (environment.is_independent, environment.period) == (True, 1)
    assert np.bincount(first) / 40_000 == pytest.approx([0.7, 0, 0.3], abs=0.01)
    assert 1 not in second
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02
    assert environment.mean_model.growth_rate == pytest.approx(1.3)
    assert dm.KernelSelection(MODELS).probabilities == pytest.approx([1 / 3] * 3)


def test_a_markov_chain_starts_stationary_and_follows_its_rows():
    environment = dm.KernelSelection(MODELS, transition=CHAIN)
    first, second = states(environment, 40_000, 2)
    pairs = np.bincount(3 * first + second, minlength=9).reshape(3, 3) / 40_000
    assert environment.probabilities == pytest.approx([0.25, 0.5, 0.25])
    assert pairs == pytest.approx(environment.probabilities[:, None] * CHAIN, abs=0.01)
    assert pairs[0, 2] == pairs[2, 0] == 0
    assert not environment.is_independent


@pytest.mark.parametrize("wanted", [-0.4, 0.9])
def test_autocorrelation_is_that_of_the_rates(wanted):
    rates = np.array([1.6, 1, 0.6])[states(dm.KernelSelection(MODELS, autocorrelation=wanted), 40_000, 2)]
    assert np.corrcoef(rates)[0, 1] == pytest.approx(wanted, abs=0.02)


def test_a_sequence_starts_at_its_beginning_and_repeats():
    environment = dm.KernelSelection(MODELS, sequence=["bad", "bad", 0])
    years = islice(environment.years(2, np.random.default_rng(1)), 5)
    assert [year.matrix.ravel().tolist() for year in years] == [[rate] * 2 for rate in (0.6, 0.6, 1.6, 0.6, 0.6)]
    assert (environment.names, environment.period) == (("1: bad", "2: bad", "3: good"), 3)


def test_periodic_years_come_in_turn():
    environment = dm.KernelSelection.periodic(MODELS)
    assert states(environment, 1, 5).ravel().tolist() == [0, 1, 2, 0, 1]
    assert "periodic" in repr(environment)
    assert environment.megamatrix.growth_rate == pytest.approx(0.96 ** (1 / 3))


@given(st.integers(1, 7), st.integers(0, 1000))
def test_the_stationary_distribution_is_stationary(size, seed):
    chain = np.random.default_rng(seed).dirichlet(np.ones(size), size)
    stationary = dm.KernelSelection([[[1]]] * size, transition=chain).probabilities
    assert stationary == pytest.approx(np.linalg.matrix_power(chain, 2**14)[0], abs=1e-9)


def test_stationary_distributions_of_periodic_transient_and_very_sticky_chains():
    def stationary(chain):
        return dm.KernelSelection([[[1]]] * len(chain), transition=chain).probabilities

    assert stationary([[0, 0.2, 0.8], [1, 0, 0], [1, 0, 0]]) == pytest.approx([0.5, 0.1, 0.4])
    assert stationary([[0.5, 0.5], [0, 1]]).tolist() == [0, 1]
    assert stationary([[1 - 1e-13, 1e-13], [3e-13, 1 - 3e-13]]) == pytest.approx([0.75, 0.25], rel=1e-9)


@pytest.mark.parametrize(("kinds", "classes", "chains"), [(4, 6, 50), (40, 5, 9), (5, 60, 300), (30, 80, 7)])
def test_every_way_of_multiplying_agrees(kinds, classes, chains):
    rng = np.random.default_rng(1)
    matrices, vectors = rng.random((kinds, classes, classes)), rng.integers(9, size=(chains, classes))
    year = next(dm.KernelSelection(matrices).years(chains, rng))
    assert year.project(vectors) == pytest.approx(np.einsum("cij,cj->ci", matrices[year.selected], vectors))
    assert year.project_back(vectors) == pytest.approx(np.einsum("cij,ci->cj", matrices[year.selected], vectors))
    assert multiply_selected(vectors, matrices, np.zeros(chains, dtype=int)) == pytest.approx(vectors @ matrices[0])


@pytest.mark.parametrize("count", [3, 300])
def test_every_way_of_drawing_agrees(count):
    limits, uniforms = np.arange(1, count + 1) / count, np.random.default_rng(1).random(500)
    expected = (uniforms * count).astype(int).tolist()
    assert draw_categories(limits, uniforms).tolist() == expected
    assert draw_categories(np.tile(limits, (500, 1)), uniforms).tolist() == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probabilities": [0.5, 0.2, 0.2]}, "not 1"),
        ({"probabilities": [1.2, -0.2, 0]}, "-0.2 for 'fair'"),
        ({"probabilities": [1, 0, 0], "transition": CHAIN}, "only one"),
        ({"transition": CHAIN, "autocorrelation": 0.5}, "only one"),
        ({"transition": CHAIN.T}, "transpose"),
        ({"transition": np.eye(3)}, "no single stationary"),
        ({"transition": np.eye(2)}, "shape"),
        ({"sequence": ["god"]}, "Did you mean 'good'"),
        ({"sequence": []}, "length of sequence"),
        ({"autocorrelation": -0.9}, "at least -0.5"),
        ({"autocorrelation": 1}, "less than 1"),
        ({"names": ["a", "a", "b"]}, "2 times"),
    ],
)
def test_bad_orders_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dm.KernelSelection(MODELS, **options)


def test_bad_models_are_refused():
    for models, message in [([], "empty"), ([[[1]], np.eye(2)], "same stages"), ({"dry": [[-1]]}, "'dry'")]:
        with pytest.raises(ValueError, match=message):
            dm.KernelSelection(models)
    with pytest.raises(ValueError, match="Wrap one matrix"):
        as_environment(np.eye(2))
