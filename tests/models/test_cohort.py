import math

import numpy as np
import pytest
from scipy.stats import norm

import demography as dm

MESH = dm.Mesh.midpoint(0, 14, 56)


def project(**changes):
    arguments = {
        "initial": dm.NormalSize(3, 0.4),
        "growth": dm.NormalSize(lambda z, food: food + 0.7 * z, 0.3),
        "mesh": MESH,
        "years": 4,
        "covariates": {"food": 2},
    }
    return dm.project_cohort(**arguments | changes)


def exact(foods, first=3):
    means, variances = [first], [0.16]
    for food in foods:
        means.append(food + 0.7 * means[-1])
        variances.append(0.09 + 0.49 * variances[-1])
    return np.array(means), np.sqrt(variances)


@pytest.mark.parametrize("mesh", [MESH, dm.Mesh.gauss_legendre(0, 14, 90)])
@pytest.mark.parametrize("food", [2, [1, 3, 3, 2.5]])
def test_a_linear_model_follows_its_recursion(mesh, food):
    cohort, (mean, sd) = project(mesh=mesh, covariates={"food": food}), exact(np.broadcast_to(food, 4))
    assert cohort.mean == pytest.approx(mean, abs=1e-8)
    assert cohort.sd == pytest.approx(sd, abs=1e-8)
    assert cohort.density == pytest.approx(norm.pdf(mesh.nodes, mean[:, None], sd[:, None]), abs=1e-7)
    assert not cohort.standard_error.any()


def test_intervals():
    cohort = project(mesh=dm.Mesh.midpoint(0, 14, 400))
    assert np.array(cohort.interval(0.9)) == pytest.approx(np.array(norm.interval(0.9, *exact([2] * 4))), abs=0.002)


def test_plain_functions_and_the_first_year_sets_the_start():
    cohort = project(
        initial=lambda z, food: math.exp(-0.5 * ((z - 3 * food) / 0.4) ** 2) / (0.4 * math.sqrt(2 * math.pi)),
        growth=lambda z_next, z, food: norm.pdf(z_next, food + 0.7 * z, 0.3),
        covariates={"food": [1.5, 2, 2, 1]},
    )
    assert cohort.mean == pytest.approx(exact([1.5, 2, 2, 1], 4.5)[0], abs=1e-7)


def test_random_years_match_theory_and_repeat_with_a_seed():
    def run(replicates):
        return project(covariates={"food": lambda rng: rng.normal(2, 0.3, 4)}, replicates=replicates, rng=1)

    cohort, (mean, sd) = run(300), exact([2] * 4)
    between = 0.3 * math.sqrt(sum(0.49**lag for lag in range(4)))
    assert abs(cohort.mean[-1] - mean[-1]) < 4 * cohort.standard_error[-1]
    assert cohort.standard_error[-1] == pytest.approx(between / math.sqrt(300), rel=4 / math.sqrt(600))
    assert cohort.sd[-1] ** 2 == pytest.approx(sd[-1] ** 2 + cohort.mean_by_replicate[:, -1].var())
    assert np.array_equal(run(3).counts, cohort.counts[:3])


def test_survival_selects_by_size():
    # Survival exp(-z/2) shifts a normal down by half its variance.
    cohort = project(survival=lambda z: np.exp(-z / 2), years=1)
    assert cohort.surviving == pytest.approx([1, math.exp(-1.5 + 0.16 / 8)])
    assert cohort.mean[1] == pytest.approx(2 + 0.7 * (3 - 0.08))


def test_a_cohort_that_dies_out_still_shows_itself():
    cohort = project(survival=0)
    assert np.isnan([cohort.mean[1], cohort.sd[1], cohort.quantile(0.5)[1]]).all()
    assert "0.0% alive" in repr(cohort)


def test_a_second_kernel_maps_to_another_measure():
    (mean, sd), kernel = exact([2] * 4), dm.NormalSize(lambda z: 20 + 10 * z, 3)
    converted = project().convert(kernel, dm.Mesh.gauss_legendre(0, 150, 100))
    assert converted.mean == pytest.approx(20 + 10 * mean)
    assert converted.sd == pytest.approx(np.hypot(10 * sd, 3))
    with pytest.warns(dm.DemographyWarning, match="Eviction is large.*the kernel"):
        cut = project().convert(kernel, dm.Mesh.midpoint(0, 80, 200))
    assert cut.evicted == pytest.approx(norm.sf(80, converted.mean, converted.sd), abs=1e-6)


def test_eviction_and_coarse_meshes_warn_once():
    with pytest.warns(dm.DemographyWarning, match="Eviction is large") as found:
        project(mesh=dm.Mesh.midpoint(0, 5.5, 50))
    assert len(found) == 1
    with pytest.warns(dm.DemographyWarning, match="too coarse for initial"):
        project(initial=lambda z: norm.pdf(z, 3, 0.02))
    lost = project(mesh=dm.Mesh.midpoint(0, 5.5, 50), eviction="lose")
    assert lost.surviving == pytest.approx(1 - lost.evicted.cumsum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariates": {"food": [1, 2]}}, "there are 4 years"),
        ({"covariates": {"food": lambda rng: rng.normal()}}, "Return 4 values"),
        ({"covariates": {"food": [1, 2, np.nan, 1]}}, "missing in year 2"),
        ({"covariates": {"food": 2, "rain": 1}}, "No function takes the covariate 'rain'"),
        ({"initial": dm.NormalSize(lambda z: z, 1)}, "age 0 has none"),
        ({"initial": 3}, "density of size at age 0"),
        ({"initial": lambda z: -z}, r"initial is -0.125 at size 0.125\. "),
        ({"initial": lambda z_next, z: 1}, r"initial cannot be called with \(z\)"),
        ({"years": 0}, "years is 0"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        project(**changes)
