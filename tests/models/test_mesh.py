import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm
from demography.models.states import States


def test_midpoints_are_the_middles_of_equal_bins():
    mesh = dm.Mesh.midpoint(1, 3, 4)
    assert mesh.nodes == pytest.approx([1.25, 1.75, 2.25, 2.75])
    assert mesh.edges == pytest.approx([1, 1.5, 2, 2.5, 3])


@pytest.mark.parametrize("nodes", [1, 2, 7])
def test_gauss_legendre_is_exact_up_to_its_degree(nodes):
    mesh, power = dm.Mesh.gauss_legendre(0, 2, nodes), 2 * nodes - 1
    assert mesh.weights @ mesh.nodes**power == pytest.approx(2 ** (power + 1) / (power + 1), rel=1e-12)


@given(st.lists(st.integers(1, 999), unique=True, max_size=5), st.integers(6, 90))
def test_breaks_make_steps_exact_and_every_node_lies_in_its_bin(thousandths, nodes):
    breaks = np.array(thousandths) / 1000
    mesh = dm.Mesh.gauss_legendre(0, 1, nodes, breaks=breaks)
    assert len(mesh) == nodes
    assert ((mesh.edges[:-1] < mesh.nodes) & (mesh.nodes < mesh.edges[1:])).all()
    for point in [*breaks, 1]:
        assert mesh.weights @ (mesh.nodes < point) == pytest.approx(point)


def test_meshes_compare_by_value_and_stay_locked():
    mesh = dm.Mesh.gauss_legendre(0, 1, 9, breaks=[0.6, 0.2])
    copy = pickle.loads(pickle.dumps(mesh))
    assert len({mesh, copy, dm.Mesh.gauss_legendre(0, 1, 9, [0.2, 0.6])}) == 1
    assert mesh != dm.Mesh.gauss_legendre(0, 1, 9)
    with pytest.raises(ValueError, match="read-only"):
        copy.nodes[0] = 1


def test_close_nodes_get_distinct_labels():
    assert len(set(States({"size": dm.Mesh.gauss_legendre(1000, 1001, 300)}).labels)) == 300


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, 1, 5), "upper is 1"),
        ((0, np.inf, 5), "not a finite"),
        ((0, 1, 2.5), "whole number"),
        ((0, 1, 5, [1]), "A break is 1"),
        ((0, 1, 2, [0.2, 0.4]), "at least 3"),
        ((0, 1, 10**6), "at most 10,000"),
    ],
)
def test_bad_meshes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dm.Mesh.gauss_legendre(*arguments)
