import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm
from demography.findings import Refusal

CROWDED = ["ricker", "beverton_holt", "ceiling"]


def test_the_four_equations():
    sizes = np.array([0, 30, 100, 250])
    expected = {
        "ricker": sizes * 1.5 ** (1 - sizes / 100),
        "beverton_holt": 1.5 * sizes / (1 + 0.005 * sizes),
        "ceiling": [0, 45, 150, 150],
    }
    for form, values in expected.items():
        np.testing.assert_allclose(dm.UnstructuredModel(1.5, form=form, capacity=100).next_size(sizes), values)
    np.testing.assert_allclose(dm.UnstructuredModel(1.5).project(2, 5), 2 * 1.5 ** np.arange(6))


def test_beverton_holt_follows_the_logistic_curve():
    sizes = dm.UnstructuredModel(1.3, form="beverton_holt", capacity=100).project(5, 40)
    np.testing.assert_allclose(sizes, 100 / (1 + 19 * 1.3 ** -np.arange(41.0)))


@pytest.mark.parametrize(("lag", "limit"), [(0, 2), (1, 1), (2, 2 * np.cos(2 * np.pi / 5))])
def test_ricker_loses_stability_where_theory_says(lag, limit):
    """The limit on ln R is 2 cos(lag π / (2 lag + 1))."""
    calm, cycling = (
        np.ptp(dm.UnstructuredModel(np.exp(limit * by), form="ricker", capacity=100, lag=lag).project(90, 900)[-20:])
        for by in (0.95, 1.05)
    )
    assert calm < 0.01 < 10 < cycling


def test_alternating_years_grow_by_their_geometric_mean():
    sizes = dm.UnstructuredModel([1.6, 0.6], order="periodic").project(1, 100)
    assert sizes[1] == 1.6
    assert sizes[-1] ** 0.01 == pytest.approx(0.9798, abs=5e-5)


@pytest.mark.parametrize("form", ["ricker", "beverton_holt"])
def test_a_bad_year_above_capacity_never_explodes(form):
    with pytest.raises(ValueError, match="would explode"):
        dm.UnstructuredModel(0.8, form=form, capacity=100)
    with pytest.raises(ValueError, match="geometric mean"):
        dm.UnstructuredModel([1.6, 0.6], order="random", form=form, capacity=100)
    model = dm.UnstructuredModel([0.5, 3], order="periodic", form=form, capacity=100)
    for size in (50, 100, 199, 200, 201, 1000):
        assert 0 < model.project(size, 1)[1] < 0.5 * size


@given(st.sampled_from(CROWDED), st.floats(1.01, 20), st.floats(0.1, 150))
def test_equilibria_are_where_the_curve_crosses(form, rate, allee):
    model = dm.UnstructuredModel(rate, form=form, capacity=100, allee=allee)
    sizes = np.geomspace(1e-4, 2100, 100_000)
    crossings = sizes[np.flatnonzero(np.diff(model.next_size(sizes) > sizes))]
    np.testing.assert_allclose(model.equilibria, crossings, rtol=1e-3)


def test_the_allee_threshold_divides_the_fates():
    model = dm.UnstructuredModel(1.5, allee=10)
    assert model.equilibria == (20,)
    assert model.next_size(10) == 7.5
    assert model.project(19.9, 60)[-1] < 1 < 1000 < model.project(20.1, 60)[-1]


def test_demographic_variance_from_survival():
    model = dm.UnstructuredModel(1.1, survival=0.8)
    assert model.demographic_variance == pytest.approx(0.16 + 0.3)
    assert model.replace(growth_rate=1.2).demographic_variance == pytest.approx(0.16 + 0.4)
    assert model.replace(demographic_variance=2).demographic_variance == 2


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (-0.1, {}, "not its log"),
        ([1.1, 0.9], {}, "order='periodic'"),
        (1.1, {"form": "Beverton-Holt", "capacity": 5}, "Did you mean 'beverton_holt'"),
    ],
)
def test_bad_models_are_refused(rate, options, message):
    with pytest.raises(ValueError, match=message):
        dm.UnstructuredModel(rate, **options)


@pytest.mark.parametrize(
    ("rate", "options", "name", "parameter"),
    [
        (1.1, {"form": "ricker"}, "no capacity", "capacity"),
        (1.1, {"capacity": 50}, "no density dependence", "capacity"),
        (1.1, {"lag": 1}, "no density dependence", "lag"),
        (0.9, {"form": "ricker", "capacity": 50}, "growth rate below 1", "growth_rate"),
        (0.7, {"survival": 0.8}, "survival above growth rate", "survival"),
        (1.1, {"survival": 0.8, "demographic_variance": 1}, "variance given twice", "demographic_variance"),
        ([1, 2], {"order": "random", "environmental_variance": 0.1}, "variance given twice", "environmental_variance"),
    ],
)
def test_a_refusal_names_the_parameter_to_change(rate, options, name, parameter):
    with pytest.raises(Refusal) as caught:
        dm.UnstructuredModel(rate, **options)
    assert (caught.value.name, caught.value.parameters[0]) == (name, parameter)


def test_overflow_is_refused():
    with pytest.raises(ValueError, match="year 309"):
        dm.UnstructuredModel(10).project(1, 400)
