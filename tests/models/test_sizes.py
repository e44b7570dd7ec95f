import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import demography as dm
from demography.models.discretisation import Arrival, Discretised
from demography.simulation.models.size_functions import Covariates


def column(distribution, mesh):
    """Where offspring go from the first node, and the share evicted."""
    step = Discretised(Arrival("offspring", distribution, mesh.nodes[:1], mesh, "lose", Covariates()))
    return step.matrix[:, 0], step.evicted[0]


@given(st.floats(-3, 13), st.floats(-5, 1), st.integers(1, 60), st.sampled_from(["midpoint", "gauss_legendre"]))
def test_a_normal_has_exact_totals_on_any_mesh(mean, log_sd, nodes, rule):
    sd = 10**log_sd
    shares, evicted = column(dm.NormalSize(mean, sd), dm.Mesh(rule, 0, 10, nodes))
    assert evicted == pytest.approx(norm.cdf(0, mean, sd) + norm.sf(10, mean, sd), abs=1e-12)
    assert shares.sum() == pytest.approx(1 - evicted, abs=1e-12)
    assert shares.min() >= 0


@pytest.mark.parametrize("mesh", [dm.Mesh.midpoint(0, 20, 25), dm.Mesh.gauss_legendre(0, 20, 40)])
def test_a_normal_that_the_mesh_resolves_keeps_its_variance(mesh):
    shares, _ = column(dm.NormalSize(9.3, 1), mesh)
    assert shares @ (mesh.nodes - 9.3) ** 2 == pytest.approx(1, abs=1e-8)  # binning would give 1.05


def test_a_narrow_normal_is_binned_and_the_change_is_continuous():
    mesh = dm.Mesh.midpoint(0, 10, 10)
    assert column(dm.NormalSize(4.9, 0.1), mesh)[0] == pytest.approx(np.diff(norm.cdf(mesh.edges, 4.9, 0.1)))
    shares = [column(dm.NormalSize(4.6, sd), mesh)[0] for sd in np.arange(0.35, 0.75, 0.005)]
    assert np.abs(np.diff(shares, axis=0)).max() < 0.007


def test_a_mixture_of_a_uniform_and_a_normal():
    mixture = dm.SizeMixture([(0.6, dm.UniformSize(-0.5, 1.5)), (lambda z: 0.4, dm.NormalSize(10, 1))])
    shares, evicted = column(mixture, dm.Mesh.midpoint(0, 10, 10))
    assert shares[:2] == pytest.approx([0.3, 0.15])
    assert evicted == pytest.approx(0.15 + 0.2)
    assert mixture([1, 9], 3) == pytest.approx([0.3, 0.4 * norm.pdf(1)])
    assert "UniformSize(lower=-0.5, upper=1.5)" in repr(mixture)


def test_calling_gives_the_density():
    growth = dm.NormalSize(lambda z, rain: z + rain, lambda z: z / 2)
    assert growth([[1], [2]], [2, 4], rain=1) == pytest.approx(norm.pdf([[1], [2]], [3, 5], [1, 2]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dm.NormalSize(1, 0), "sd is 0"),
        (lambda: dm.NormalSize("1", 1), "mean is '1'"),
        (lambda: dm.NormalSize(lambda z: np.nan, 1)(1, 2), "mean of NormalSize is NaN at size 2"),
        (lambda: dm.UniformSize(2, 1)(1), "above the lower limit"),
        (lambda: dm.SizeMixture([]), "list of .share, distribution."),
        (lambda: dm.SizeMixture([(1, norm.pdf)]), "list of .share, distribution."),
        (lambda: dm.SizeMixture([(0.7, dm.NormalSize(1, 1))])(1), "sum of the shares.*0.7"),
    ],
)
def test_bad_distributions_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
