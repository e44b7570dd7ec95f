import copy
import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import demography as dm
from demography.examples import monkshood

MESH = dm.Mesh.midpoint(0, 10, 100)
UNIT_BINS = dm.Mesh.midpoint(0, 10, 10)


def normal(x, mean, sd):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def build(**changes):
    arguments = {
        "survival": lambda z: 0.3 + 0.05 * z,
        "growth": lambda z_next, z: normal(z_next, 2.5 + 0.5 * z, 0.4),
        "fecundity": lambda z: 0.1 * z,
        "offspring": lambda z_next, z: normal(z_next, 3, 0.4),
        "mesh": MESH,
    }
    return dm.IPM(**arguments | changes)


def caught(**changes):
    with warnings.catch_warnings(record=True, action="always") as found:
        model = build(**changes)
    return model, " ".join(str(warning.message) for warning in found)


@pytest.mark.parametrize("mesh", [MESH, dm.Mesh.gauss_legendre(0, 10, 90, breaks=[4])])
@pytest.mark.parametrize("growth", [dm.NormalSize(5, 0.5), lambda z_next, z: normal(z_next, 5, 0.5)])
def test_a_kernel_that_forgets_size_has_a_closed_form(mesh, growth):
    # Survivors have mean size 5 and recruits 3, so the model collapses to two classes.
    model = build(growth=growth, mesh=mesh)
    two = dm.MatrixModel(survival=[[0, 0], [0.45, 0.55]], fecundity=[[0.3, 0.5], [0, 0]])
    assert model.growth_rate == pytest.approx(two.growth_rate, abs=1e-9)
    assert model.net_reproductive_rate == pytest.approx(two.net_reproductive_rate, abs=1e-9)
    density = two.stable_structure @ [norm.pdf(mesh.nodes, 3, 0.4), norm.pdf(mesh.nodes, 5, 0.5)]
    assert model.stable_density == pytest.approx(density, abs=1e-8)


def test_surfaces_do_not_depend_on_the_mesh():
    # The middle node of each of these meshes is size 5.
    first, second = build(mesh=dm.Mesh.midpoint(0, 10, 61)), build(mesh=dm.Mesh.gauss_legendre(0, 10, 151))
    for name in ("kernel", "sensitivity_surface", "elasticity_surface"):
        assert getattr(first, name)[30, 30] == pytest.approx(getattr(second, name)[75, 75], rel=1e-7)
    assert first.reproductive_value[30] == pytest.approx(second.reproductive_value[75], rel=1e-7)
    assert second.mesh.weights @ second.elasticity_surface @ second.mesh.weights == pytest.approx(1)


def test_the_sensitivity_surface_matches_a_finite_difference():
    mesh = dm.Mesh.gauss_legendre(0, 10, 80)
    up, down = (build(mesh=mesh, fecundity=lambda z, step=step: 0.1 * z + step) for step in (1e-5, -1e-5))
    change = (mesh.weights * norm.pdf(mesh.nodes, 3, 0.4)) @ build(mesh=mesh).sensitivity_surface @ mesh.weights
    assert change == pytest.approx((up.growth_rate - down.growth_rate) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("growth", [dm.NormalSize(9.5, 1), lambda z_next, z: normal(z_next, 9.5, 1)])
def test_eviction_is_measured_and_treated(growth):
    with pytest.warns(dm.DemographyWarning, match="31%.*above 10") as caught:
        model = build(survival=0.9, growth=growth)
    (problem,) = model.problems
    assert caught[0].message.finding == problem
    assert (problem.name, problem.parameters) == ("mesh eviction in growth", ("eviction",))
    assert (problem.kind, problem.message) == ("eviction", str(caught[0].message))  # as they were released
    clamped, lost = model.replace(eviction="clamp"), model.replace(eviction="lose")
    for each, total in ((model, 0.9), (clamped, 0.9), (lost, 0.9 * norm.cdf(0.5))):
        assert each.evicted_survivors == pytest.approx(norm.sf(0.5), abs=1e-6)
        assert each.survival.sum(axis=0) == pytest.approx(total, abs=1e-4)
        assert each.quadrature_error < 1e-4
    assert clamped.survival[-1] - lost.survival[-1] == pytest.approx(0.9 * norm.sf(0.5), abs=1e-5)
    assert model.survival == pytest.approx(lost.survival / norm.cdf(0.5), rel=1e-3)
    assert "30.85%" in repr(model)
    assert "30.85%" in model._repr_html_()


@pytest.mark.parametrize("eviction", ["renormalise", "clamp"])
@pytest.mark.parametrize(("mean", "node"), [(-4, 0), (14, -1)])
@pytest.mark.parametrize("ready", [True, False])
def test_when_everyone_is_evicted_they_go_to_the_nearest_end(eviction, mean, node, ready):
    growth = dm.NormalSize(mean, 0.1) if ready else lambda z_next, z: normal(z_next, mean, 0.1)
    model, _ = caught(survival=0.9, growth=growth, eviction=eviction)
    assert model.evicted_survivors == pytest.approx(1, abs=1e-6)
    assert model.survival[node] == pytest.approx(0.9)


def test_slight_eviction_from_sizes_that_nobody_reaches_is_quiet_but_recorded():
    model = build(growth=dm.NormalSize(lambda z: 1 + 0.85 * z, 0.4))
    assert model.evicted_survivors[-1] == pytest.approx(norm.sf(10, 1 + 0.85 * 9.95, 0.4))
    assert model.evicted_share < 1e-3


@pytest.mark.parametrize("eviction", ["renormalise", "clamp", "lose"])
@pytest.mark.parametrize(("sd", "step"), [(0.1, 0), (0.1, 0.5), (0.1, 0.16635), (0.3, 0.25), (0.001, 0.3)])
def test_a_narrow_density_is_never_silent_and_is_not_taken_for_eviction(eviction, sd, step):
    # With the third and fourth, the nodes happen to sum to 1 while the mean is wrong.
    def growth(z_next, z):
        return normal(z_next, np.clip(z, 2.5, 7.5) + step, sd)

    model, messages = caught(survival=0.9, growth=growth, mesh=UNIT_BINS, eviction=eviction, fecundity=0)
    assert "too coarse for growth" in messages
    assert model.evicted_survivors.max() < 1e-6


def test_bins_of_width_one_with_sd_a_tenth_keep_survival():
    for growth in (dm.NormalSize(lambda z: z, 0.1), lambda z_next, z: normal(z_next, z, 0.1)):
        model, messages = caught(survival=0.9, growth=growth, mesh=UNIT_BINS)
        assert model.survival.sum(axis=0) == pytest.approx(0.9)
        assert "too coarse for growth" in messages


@given(st.floats(0.03, 1.5), st.floats(-1, 11), st.integers(8, 80), st.sampled_from(["midpoint", "gauss_legendre"]))
def test_a_plain_density_is_right_or_warns(sd, mean, nodes, rule):
    mesh = dm.Mesh(rule, 0, 10, nodes)
    model, messages = caught(survival=1, growth=lambda z_next, z: normal(z_next, mean, sd), mesh=mesh, eviction="lose")
    inside = norm.cdf(10, mean, sd) - norm.cdf(0, mean, sd)
    assert model.evicted_survivors == pytest.approx(1 - inside, abs=1e-3)
    assert "too coarse for growth" in messages or model.survival.sum(axis=0) == pytest.approx(inside, abs=0.011)


@pytest.mark.parametrize(
    "growth", [lambda z, z_next: normal(z_next, 2.5 + 0.5 * z, 0.4), lambda z_next, z: 0.8 * normal(z_next, 5, 1), 0.2]
)
def test_swapped_arguments_and_other_non_densities_warn(growth):
    assert "not a density in its first argument" in caught(growth=growth)[1]


def test_a_density_scaled_to_the_mesh_is_not_evicted():
    model = build(growth=lambda z_next, z: normal(z_next, 9.5, 1) / norm.cdf(0.5), offspring=lambda z_next, z: 0.1)
    assert model.evicted_share == 0


def test_a_jump_beyond_the_mesh_is_measured():
    model = build(offspring=lambda z_next, z: (abs(z_next - 0.5) < 1) / 2, eviction="clamp")
    assert model.evicted_offspring == pytest.approx(0.25, abs=0.002)


def test_scalar_masked_and_constant_functions_match_vectorised_ones():
    mesh = dm.Mesh.midpoint(0, 10, 30)

    def scalar(z_next, z):  # math.log fails below the mesh
        return math.exp(-0.5 * ((math.log(z_next) - 1.2) / 0.3) ** 2) / (0.3 * z_next * math.sqrt(2 * math.pi))

    def masked(z_next, z):
        result = np.zeros_like(z_next)
        result[z >= 0] = normal(z_next[z >= 0], 3, 0.4)
        return result

    plain = build(
        survival=lambda z: 0.2 if z < 3 else 0.8, growth=scalar, fecundity=lambda z: 1, offspring=masked, mesh=mesh
    )
    vectorised = build(
        survival=lambda z: np.where(z < 3, 0.2, 0.8),
        growth=lambda z_next, z: normal(np.log(z_next), 1.2, 0.3) / z_next,
        fecundity=1,
        mesh=mesh,
    )
    assert plain.matrix == pytest.approx(vectorised.matrix, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survival": lambda z: z / 5}, "survival is 1.01 at size 5.05"),
        ({"survival": lambda z: np.sqrt(z - 1) / 9}, "survival is NaN at size 0.05"),
        ({"survival": lambda z: math.sqrt(1 - z)}, "survival gave no number at size 1.05"),
        ({"survival": lambda z: None}, "survival gave no number at size 0.05"),
        ({"survival": lambda z: [0.5, 0.6]}, "survival gave no number"),
        ({"fecundity": lambda z: np.max(z - 2, 0)}, "fecundity is 7.95 at size 3.35 when given every size"),
        ({"growth": dm.NormalSize(lambda z: 5 + z - z.mean(), 1)}, "mean of growth.*each size separately"),
        ({"survival": np.ones(100)}, "survival is of type ndarray"),
        ({"fecundity": lambda z: 1 - z}, "fecundity is -0.05 at size 1.05"),
        ({"fecundity": lambda z: np.exp(1000 * z)}, "fecundity is inf at size 0.75"),
        ({"growth": lambda z_next, z: z_next - z}, "growth is -0.1 at size 0.15, next size 0.05"),
        ({"offspring": lambda z_next, z: np.where(z > 9, np.nan, 0.1)}, "offspring is NaN at size 9.05"),
        ({"offspring": lambda z_next: 0.1}, r"offspring cannot be called with \(z_next, z\)"),
        ({"growth": dm.NormalSize(5, lambda z: 1 - z)}, "sd of growth is -0.05 at size 1.05"),
        ({"survival": lambda z, rain: 0.5}, "survival cannot be called.*rain.*covariates"),
        ({"covariates": {"rain": 2}}, "No function takes the covariate 'rain'"),
        ({"covariates": 2}, "Give a dictionary"),
        ({"eviction": "renormalize"}, "Did you mean 'renormalise'"),
        ({"mesh": np.arange(5)}, "Give a mesh"),
    ],
)
def test_faults_name_the_function_and_the_size(changes, message):
    with pytest.raises(ValueError, match=message):
        build(**changes)


def test_covariates_reach_the_functions_that_name_them():
    model = build(
        survival=lambda z, rain: rain + 0.05 * z,
        growth=dm.NormalSize(lambda z, heat, rain: heat + 0.5 * z, 0.4),
        covariates={"rain": 0.1, "heat": 2.5},
    )
    assert model.growth_rate < build().growth_rate
    assert model.replace(covariates={"rain": 0.3}).matrix == pytest.approx(build().matrix, abs=1e-8)
    with pytest.raises(ValueError, match="Did you mean 'mesh'"):
        model.replace(mash=MESH)


def test_pickling_keeps_the_arrays_and_what_functions_it_can():
    model = build()
    restored = pickle.loads(pickle.dumps(model))
    assert repr(restored) == repr(model)
    assert np.array_equal(restored.survival, model.survival)
    with pytest.raises(ValueError, match="saved without its functions"):
        restored.replace(eviction="lose")
    assert copy.deepcopy(model).replace(fecundity=0).growth_rate < model.growth_rate
    simple = build(survival=0.5, growth=dm.NormalSize(5, 1), fecundity=0.7, offspring=dm.UniformSize(1, 2))
    assert pickle.loads(pickle.dumps(simple)).replace(survival=0.1).growth_rate == pytest.approx(0.8)


def test_life_history_of_a_set_of_ipms():
    # Rates that ignore size give geometric lives, whatever the growth.
    models = [build(survival=survival, fecundity=fecundity) for survival, fecundity in ((0.8, 0.5), (0.4, 0.1))]
    history = dm.life_history(dm.KernelSelection(models, probabilities=[0.75, 0.25]))
    assert history.longevity_mean == pytest.approx(1 / 0.3)
    assert history.longevity_variance == pytest.approx(0.7 / 0.3**2)
    assert history.net_reproductive_rate == pytest.approx(0.4 / 0.3)
    assert history.births == pytest.approx([0.375 / 0.4, 0.025 / 0.4])
    assert history.deaths == pytest.approx([0.5, 0.5])


def test_life_history_of_ipms_does_not_depend_on_the_mesh():
    def history(nodes):
        model = monkshood.model(dm.Mesh.gauss_legendre(0, 5.83, nodes, monkshood.BREAKS))
        return dm.life_history(dm.KernelSelection([model, model.replace(survival=0.6)], autocorrelation=0.5))

    coarse, fine = history(40), history(90)
    for name in ("births", "net_reproductive_rate", "longevity_variance", "cohort_generation_time"):
        assert getattr(coarse, name) == pytest.approx(getattr(fine, name), rel=1e-5)


@pytest.mark.parametrize("sd", [0.1, 0.5])
def test_many_nodes_need_no_full_eigendecomposition(sd, monkeypatch):
    growth, mesh = dm.NormalSize(lambda z: 1 + 0.8 * z, sd), dm.Mesh.midpoint(0, 10, 200)
    model = build(survival=0.8, growth=growth, offspring=dm.NormalSize(1, sd), mesh=mesh, eviction="lose")
    expected = np.linalg.eigvals(model.matrix).real.max()
    monkeypatch.delattr(np.linalg, "eig")
    assert model.growth_rate == pytest.approx(expected, rel=1e-10)
    structure, value = model.stable_structure, model.reproductive_value
    assert model.matrix @ structure == pytest.approx(expected * structure, rel=1e-8, abs=1e-240)
    assert value @ model.matrix == pytest.approx(expected * value, rel=1e-8)
