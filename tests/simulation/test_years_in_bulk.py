"""ParameterSelection builds IPMs in bulk. That must give the matrices, errors and warnings of building each alone."""

import math
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

import demography as dm

pytestmark = pytest.mark.filterwarnings("ignore:Eviction matters")

YEARS = dm.NormalParameters({"a": 0, "b": 0}, {"a": 1, "b": 1})
MESH = dm.Mesh.midpoint(0, 8, 40)
RECRUITS = dm.NormalSize(2, 0.5)


def ipm(year, **changes):
    arguments = {
        "survival": lambda z: 1 / (1 + np.exp(-year["a"] - 0.3 * z)),
        "growth": dm.NormalSize(lambda z: 1.6 + 0.1 * year["b"] + 0.6 * z, 0.45),
        "fecundity": lambda z: 0.1 * z * math.exp(0.2 * year["b"]),
        "offspring": RECRUITS,
        "mesh": MESH,
    }
    return dm.IPM(**arguments | changes)


GROWTH = {
    "normal": lambda year: dm.NormalSize(lambda z: 2 + year["b"] + 0.8 * z, lambda z: 0.4 + 0.05 * z),
    "narrow": lambda year: dm.NormalSize(lambda z: z + 0.1, 0.08 * math.exp(year["a"])),
    "beyond the mesh": lambda year: dm.NormalSize(lambda z: 6 * year["a"] + z, 0.05 if year["b"] > 0 else 0.3),
    "plain": lambda year: lambda x, z: norm.pdf(x, 2 + year["b"] + 0.8 * z, 0.5),
    "plain, beyond the mesh": lambda year: lambda x, z: norm.pdf(x, 6 * year["a"] + z, 0.25),
    "one size at a time": lambda year: lambda x, z: math.exp(-abs(x - z - year["b"])) / 2,
    "mixture": lambda year: dm.SizeMixture([(0.3, dm.UniformSize(year["a"], 9)), (0.7, RECRUITS)]),
    "of another kind in some years": lambda year: RECRUITS if year["a"] > 0 else lambda x, z: norm.pdf(x, z),
    "by size in some years": lambda year: lambda x, z: norm.pdf(x, z if year["a"] > 0 else 3),
}


def general(year, eviction="renormalise"):
    flow, chance = dm.Flow, 1 / (1 + math.exp(-year["a"]))
    return dm.GeneralIPM(
        states={"seed": None, "plant": MESH, "old": dm.Mesh.gauss_legendre(1, 9, 30, [4]), "resting": MESH},
        survival=[
            flow("seed", "seed", 0.4 * chance),
            flow("seed", "plant", lambda wet: 0.3 * wet, dm.NormalSize(lambda wet: 1 + wet, 0.6)),
            flow("seed", "old", 0.1, lambda x: norm.pdf(x, 2 + year["b"])),
            flow("plant", "plant", lambda z, wet: 0.05 * z * wet, GROWTH["normal"](year)),
            flow("plant", "old", 0.2, GROWTH["plain"](year)),
            flow("plant", "resting", 0.1, "same"),
            flow("resting", "plant", 0.5, "same"),
            *([flow("old", "old", 0.5, RECRUITS)] if year["b"] < 2 else []),
        ],
        fecundity=[
            flow("old", "seed", lambda z: z * chance),
            flow("old", "seed", 1),
            flow("old", "plant", 1, RECRUITS),
        ],
        covariates={"wet": chance},
        eviction=eviction,
        warn=False,
    )


def assert_as_if_built_alone(build, count=24):
    environment = dm.ParameterSelection(build, YEARS)
    year = next(environment.years(count, np.random.default_rng(1)))
    counts = np.random.default_rng(2).random((count, len(environment.typical_model.stages)))
    projected, parts = year.project(counts), year.parts
    for index, (a, b) in enumerate(year.parameters.tolist()):
        model = build({"a": a, "b": b})
        np.testing.assert_allclose([part[index] for part in parts], model.parts, rtol=1e-11, atol=1e-100)
        np.testing.assert_allclose(projected[index], model.matrix @ counts[index], rtol=1e-11, atol=1e-100)


@pytest.mark.parametrize("eviction", ["renormalise", "clamp", "lose"])
@pytest.mark.parametrize("growth", GROWTH)
def test_every_kind_of_growth(growth, eviction):
    mesh = dm.Mesh.gauss_legendre(0, 8, 8) if growth == "one size at a time" else MESH
    assert_as_if_built_alone(
        lambda year: ipm(year, growth=GROWTH[growth](year), mesh=mesh, eviction=eviction, warn=False)
    )


@pytest.mark.parametrize("eviction", ["renormalise", "clamp", "lose"])
def test_a_general_ipm_whose_flows_differ_among_years(eviction):
    assert_as_if_built_alone(lambda year: general(year, eviction), 60)


def test_years_that_differ_in_their_treatment_of_eviction():
    assert_as_if_built_alone(lambda year: general(year, "clamp" if year["a"] > 0 else "lose"))


def test_a_year_matches_the_formula():
    year = next(dm.ParameterSelection(ipm, YEARS).years(5, np.random.default_rng(1)))
    (a, b), z = year.parameters[3], MESH.nodes
    growth, recruits = norm.pdf(z[:, None], 1.6 + 0.1 * b + 0.6 * z, 0.45), norm.pdf(z, 2, 0.5)
    kernel = growth / growth.sum(axis=0) / (1 + np.exp(-a - 0.3 * z))
    kernel += np.outer(recruits / recruits.sum(), 0.1 * z * np.exp(0.2 * b))
    np.testing.assert_allclose(year.matrix[3], kernel, rtol=1e-11)


def test_a_build_that_goes_on_to_use_its_ipms():
    def build(year):
        models = []
        for chance in (0.9, 0.5):  # each function sees the value of its own turn
            models.append(ipm(year, survival=lambda z: chance + 0 * z))  # noqa: B023
        kept = 1 - models[0].evicted_share - len(models[1].problems)
        return dm.MatrixModel(models[0].matrix @ models[1].matrix * kept)

    assert_as_if_built_alone(build)


def shared_variable():
    now = {}

    def build(year):
        now.update(year)
        time.sleep(0)  # lets another thread in
        return ipm(now, growth=lambda x, z: norm.pdf(x, 1.6 + now["b"] + 0.6 * z), eviction="clamp", warn=False)

    return build


def test_a_build_that_keeps_the_year_in_a_shared_variable():
    assert_as_if_built_alone(shared_variable())


def test_threads_do_not_meet_in_such_a_build():
    environment, together = dm.ParameterSelection(shared_variable(), YEARS), threading.Barrier(2)

    def matrices(seed, wait=lambda: None):
        wait()
        return next(environment.years(100, np.random.default_rng(seed))).matrix

    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(matrices, [1, 2], [together.wait] * 2))
    np.testing.assert_array_equal(found, [matrices(1), matrices(2)])


def test_a_model_that_the_build_keeps_is_whole():
    @cache
    def remembered(b):
        return ipm({"a": 0, "b": b}, growth=GROWTH["normal"]({"b": b}), warn=False)

    dm.stochastic_growth(dm.ParameterSelection(lambda year: remembered(round(year["b"])), YEARS), 300, rng=1)
    alone = remembered.__wrapped__(1)
    for model in (remembered(1), pickle.loads(pickle.dumps(remembered(1)))):
        assert (model.growth_rate, model.evicted_share) == pytest.approx((alone.growth_rate, alone.evicted_share))
        assert model.problems == alone.problems != ()


def in_one_year(change, **usual):
    """A table in which one middling year of 1,500 is different. It sets no record, and so is only built in bulk."""
    table = {"a": np.sin(np.arange(1_500)), "b": np.cos(np.arange(1_500))}
    odd = table["a"][1_400]
    return dm.ParameterSelection(
        lambda year: ipm(year, **usual | (change if year["a"] == odd else {})),
        dm.ParameterTable(table, order="sequence"),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"survival": lambda z: 0.2 * z}, "survival is 1.02 at size 5.1"),
        ({"survival": lambda z: np.sqrt(z - 1) / 9}, "survival is NaN at size 0.1"),
        ({"fecundity": lambda z: 7 - z}, "fecundity is -0.1 at size 7.1"),
        ({"fecundity": lambda z: np.exp(100 * z)}, "fecundity is inf at size 7.1"),
        ({"growth": dm.NormalSize(lambda z: np.log(z - 1), 1)}, "mean of growth is NaN"),
        ({"growth": dm.NormalSize(3, lambda z: 7 - z)}, "sd of growth is -0.1 at size 7.1"),
        ({"growth": lambda x, z: (x - z) / 50}, "growth is -0.004 at size 0.3, next size 0.1"),
        ({"offspring": lambda x, z: np.exp(100 * x)}, "offspring is inf at size 0.1, next size 7.1"),
        ({"mesh": dm.Mesh.midpoint(0, 9, 40)}, "differs from that for the mean"),
    ],
)
def test_an_impossible_rate_in_any_year_is_named(change, message):
    builder = in_one_year(change).parameter_models
    rows = np.column_stack([np.sin(np.arange(1_500)), np.cos(np.arange(1_500))])
    builder.stacks(rows[:1_390])
    with pytest.raises(ValueError, match=f"a = {rows[1_400, 0]:.6g}.*{message}"):
        builder.project(rows[1_390:], np.ones((110, 40)))


def test_survival_flows_that_sum_above_1_in_a_rare_year():
    def build(year):
        survival = [dm.Flow("plant", "plant", 0.6, RECRUITS), dm.Flow("plant", "seed", 0.3 + 0.03 * year["a"])]
        return dm.GeneralIPM(states={"seed": None, "plant": MESH}, survival=survival, fecundity=[])

    with pytest.raises(ValueError, match=r"year with a = 3\..*sum to 1\.0"):
        dm.stochastic_growth(dm.ParameterSelection(build, YEARS), rng=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"growth": dm.NormalSize(lambda z: z + 1, 0.5)}, "Eviction is large"),
        ({"offspring": lambda x, z: 0.9 * norm.pdf(x, 3, 0.5)}, "not a density"),
    ],
)
def test_one_year_that_the_mesh_cannot_hold_is_reported(change, message):
    with pytest.warns(dm.DemographyWarning, match=f"In some years.*{message}"):
        dm.yearly_growth(in_one_year(change), 1_450)


def test_growth_that_is_too_narrow_in_extreme_years_is_reported():
    def build(year):
        return ipm(year, growth=dm.NormalSize(lambda z: 0.2 + 0.95 * z, 0.3 + 0.075 * year["a"]), eviction="clamp")

    with pytest.warns(dm.DemographyWarning, match="In some years.*too coarse"):
        dm.stochastic_growth(dm.ParameterSelection(build, YEARS), 2_000, rng=1)


def test_a_fault_of_form_that_the_mean_year_hides_is_refused():
    environment = dm.ParameterSelection(lambda year: ipm(year, fecundity=lambda z: year["a"] ** 2 * z.mean()), YEARS)
    with pytest.raises(ValueError, match="must treat each size separately"):
        dm.stochastic_growth(environment, 300, rng=1)
