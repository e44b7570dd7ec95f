import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import demography as dm
from demography.examples import monkshood

CONVERGED = 0.962654


def plain_monkshood(mesh):
    """Monkshood with its densities as plain functions, and the warnings that it draws."""
    with warnings.catch_warnings(record=True, action="always") as found:
        model = monkshood.model().replace(
            growth=lambda z_next, z: monkshood.growth(z_next, z),
            offspring=lambda z_next, z: monkshood.offspring(z_next, z),
            mesh=mesh,
        )
    return model, found


@pytest.mark.parametrize(
    ("rule", "nodes", "expected", "precision"),
    [
        ("midpoint", 50, 0.967141, 5e-7),
        ("midpoint", 100, 0.949855, 5e-7),
        ("midpoint", 200, 0.967858, 5e-7),
        ("midpoint", 1000, 0.962387, 5e-7),
        ("gauss_legendre", 8, 0.93128, 5e-6),
        ("gauss_legendre", 9, 0.93184, 5e-6),
    ],
)
def test_monkshood_without_breaks_matches_the_textbook_rule_and_warns(rule, nodes, expected, precision):
    model, found = plain_monkshood(dm.Mesh(rule, 0, 5.83, nodes))
    assert model.growth_rate == pytest.approx(expected, abs=precision)
    assert "too coarse for offspring" in str(found[-1].message)


def test_monkshood_with_breaks_converges_quietly():
    model, found = plain_monkshood(dm.Mesh.gauss_legendre(0, 5.83, 400, monkshood.BREAKS))
    assert not found
    assert model.growth_rate == pytest.approx(CONVERGED, abs=5e-7)
    assert monkshood.model().growth_rate == pytest.approx(CONVERGED, abs=5e-7)


@pytest.mark.parametrize(
    ("rule", "breaks"), [("midpoint", ()), ("gauss_legendre", ()), ("gauss_legendre", monkshood.BREAKS)]
)
def test_no_monkshood_mesh_is_silently_far_out(rule, breaks):
    for nodes in range(5, 130, 4):
        model, found = plain_monkshood(dm.Mesh(rule, 0, 5.83, nodes, breaks))
        assert found or abs(model.growth_rate - CONVERGED) < 0.003


def test_the_appendix_rule_is_fooled_and_the_default_is_not():
    model, _ = plain_monkshood(dm.Mesh.gauss_legendre(0, 5.83, 8))
    with pytest.warns(dm.DemographyWarning, match="too coarse"):
        simple = dm.refine(model, 1e-3, method="add_one_node")
    assert simple.converged
    assert simple.nodes.tolist() == [5, 6, 7, 8, 9]
    assert simple.growth_rate == pytest.approx(0.93184, abs=5e-6)
    with pytest.warns(dm.DemographyWarning) as found:
        checked = dm.refine(model, 1e-3, most_nodes=300)
    assert "did not converge" in str(found[-1].message)
    assert not checked.converged
    assert "NOT met" in repr(checked)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-5])
def test_refinement_meets_its_tolerance_and_keeps_its_history(tolerance):
    result = dm.refine(plain_monkshood(dm.Mesh.gauss_legendre(0, 5.83, 6, monkshood.BREAKS))[0], tolerance)
    assert result.converged
    assert result.growth_rate == pytest.approx(CONVERGED, abs=tolerance)
    assert result.model.mesh.breaks == monkshood.BREAKS
    assert (result.nodes[-1], result.growth_rates[-1]) == (len(result.model.mesh), result.growth_rate)
    assert len(result.quadrature_errors) == len(result.nodes) >= 3


def maturing(size, births, mesh):
    return dm.IPM(
        survival=0.7,
        growth=dm.NormalSize(lambda z: 1.5 + 0.7 * z, 0.6),
        fecundity=lambda z: births * (z > size),
        offspring=dm.NormalSize(2, 0.5),
        mesh=mesh,
    )


@settings(max_examples=15)
@given(st.floats(2, 7), st.floats(0.2, 3), st.sampled_from(["midpoint", "gauss_legendre"]))
@example(3.01, 2, "midpoint")
def test_a_jump_in_fecundity_does_not_fool_it(size, births, rule):
    true = maturing(size, births, dm.Mesh.gauss_legendre(0, 10, 120, [size])).growth_rate
    with warnings.catch_warnings(record=True, action="always") as found:
        result = dm.refine(maturing(size, births, dm.Mesh(rule, 0, 10, 20)), 0.01, most_nodes=500)
    if result.converged:
        assert result.growth_rate == pytest.approx(true, abs=0.01)
    else:
        assert "fecundity jumps at" in str(found[-1].message)


def test_a_break_at_the_jump_converges():
    assert dm.refine(maturing(3.3, 1, dm.Mesh.gauss_legendre(0, 10, 40, [3.3])), 1e-7).nodes[-1] < 250


def test_a_peak_in_fecundity_that_every_mesh_misses_is_noticed():
    model = maturing(3, 0, dm.Mesh.midpoint(0, 10, 20)).replace(
        fecundity=lambda z: 500 * np.exp(-(((z - 4.03) / 0.001) ** 2))
    )
    with pytest.warns(dm.DemographyWarning, match="did not converge"):
        result = dm.refine(model, 1e-3, most_nodes=105)
    assert result.growth_rates == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tolerance": 0}, "tolerance is 0"), ({"method": "x"}, "Choose from"), ({"most_nodes": 3}, "most_nodes")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dm.refine(monkshood.model(), **options)


def test_a_matrix_cannot_be_refined():
    with pytest.raises(ValueError, match="Give an IPM"):
        dm.refine(dm.MatrixModel([[1]]))
