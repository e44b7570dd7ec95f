import numpy as np
import pytest

import demography as dm
from demography.examples import chthamalus, saiga
from demography.findings import Refusal

MODEL = saiga.environment().mean_model
FORMS = ["ricker", "beverton_holt", "ceiling"]


def steady(model, initial, rules, years=1):
    return dm.project(model, initial, years, 2, demographic=False, density_dependence=rules, keep="stages").counts[1]


def test_on_all_rates_the_coefficients_are_the_papers():
    rate = MODEL.growth_rate
    found = [dm.DensityDependence(MODEL, form, carrying_capacity=500).coefficient for form in FORMS]
    assert found == pytest.approx([np.log(rate) / 500, (rate - 1) / 500, 500 / rate])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rates", ["all", "fecundity", {"survival": ["1 year"], "fecundity": True}])
def test_the_driving_stages_settle_at_the_carrying_capacity(form, rates):
    rule = dm.DensityDependence(MODEL, form, carrying_capacity=500, rates=rates, driven_by=[1, 2])
    assert steady(MODEL, [5, 5, 5], rule, 300)[-1, 1:].sum() == pytest.approx(500, rel=1e-6)


def test_the_printed_ceiling_function_never_settles():
    """Eq. 10 leaves the rates whole up to K, so a population at K grows past it, year after year."""
    sizes = [90.0]
    for _ in range(50):
        sizes.append(1.3 * sizes[-1] * (1 if sizes[-1] <= 100 + 1e-9 else 100 / 1.3 / sizes[-1]))
    assert sorted(sizes[-2:]) == pytest.approx([100, 130])
    model = dm.MatrixModel([[1.3]])
    assert steady(model, [90], dm.DensityDependence(model, "ceiling", carrying_capacity=100), 4)[1:] == pytest.approx(
        100
    )


def test_rules_act_on_their_own_entries_and_drivers():
    marked, counts = np.zeros((3, 3), bool), np.array([10.0, 20, 30])
    marked[1, 0] = True
    rules = [
        dm.DensityDependence(MODEL, "ricker", coefficient=0.01, rates=marked, driven_by=[0]),
        dm.DensityDependence(MODEL, "beverton_holt", coefficient=0.02, rates="fecundity", driven_by=[1, 2]),
    ]
    matrix = MODEL.survival * np.where(marked, np.exp(-0.1), 1) + MODEL.fecundity / 2
    assert steady(MODEL, counts, rules)[1] == pytest.approx(matrix @ counts)


@pytest.mark.parametrize("rates", ["all", {"survival": [0, 3], "fecundity": ["6"]}])
def test_many_classes_give_the_same_means_and_variances(rates):
    survival, fecundity = np.random.default_rng(1).random((2, 20, 20)) / 20
    model, counts = dm.MatrixModel(survival=survival, fecundity=fecundity), np.full(20, 5)
    rule = dm.DensityDependence(model, "beverton_holt", coefficient=0.01, rates=rates)
    if rates == "all":
        survival, fecundity = survival / 2, fecundity / 2
    else:
        survival[:, [0, 3]] /= 2
        fecundity[:, 5] /= 2
    assert steady(model, counts, rule)[1] == pytest.approx((survival + fecundity) @ counts)
    sizes = dm.project(model, counts, 1, 10_000, density_dependence=rule, rng=1).final_sizes
    living, births = survival.sum(axis=0), fecundity.sum(axis=0)
    assert sizes.mean() == pytest.approx((living + births) @ counts, abs=4 * sizes.std() / 100)
    assert sizes.var() == pytest.approx((living * (1 - living) + births) @ counts, rel=0.06)


@pytest.mark.parametrize(
    ("ceiling", "left"),
    [
        (dm.Ceiling(30), [5, 10, 15]),
        (dm.Ceiling(100), [10, 20, 30]),
        (dm.Ceiling(25, stages=[1, 2]), [10, 10, 15]),
        (dm.Ceiling(55, stages=[0], driven_by=[0, 1, 2]), [5, 20, 30]),
        (dm.Ceiling(40, stages=[0], driven_by=[0, 1, 2]), [0, 20, 30]),
        (dm.Ceiling(25, driven_by=[1, 2]), [10, 10, 15]),
    ],
)
def test_a_ceiling_removes_the_excess_before_the_year(ceiling, left):
    assert steady(MODEL, [10, 20, 30], ceiling)[1] == pytest.approx(MODEL.matrix @ left)


def test_a_ceiling_leaves_whole_individuals_and_exactly_its_limit():
    model = dm.MatrixModel(survival=np.eye(3), fecundity=np.zeros((3, 3)))
    counts = dm.project(model, [3, 3, 4], 1, 5_000, density_dependence=dm.Ceiling(7), keep="stages", rng=1).counts[:, 1]
    assert (counts.sum(axis=1) == 7).all()
    assert counts.mean(axis=0) == pytest.approx([2.1, 2.1, 2.8], abs=0.03)


@pytest.mark.parametrize("form", FORMS)
def test_a_declining_population_never_explodes(form):
    declining = dm.MatrixModel(0.5 * MODEL.matrix)
    with pytest.raises(Refusal) as caught:
        dm.DensityDependence(declining, form, carrying_capacity=10)
    assert (caught.value.name, caught.value.parameters) == ("no carrying capacity", ("carrying_capacity",))
    rule = dm.DensityDependence(dm.MatrixModel(MODEL.matrix), form, carrying_capacity=10)
    assert steady(declining, [1000, 0, 0], rule, 30)[-1].sum() < 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dm.DensityDependence(MODEL, "ricker"), "either carrying_capacity or coefficient"),
        (lambda: dm.DensityDependence(MODEL, "ricker", coefficient=-0.1), "at least 0"),
        (lambda: dm.DensityDependence(MODEL, "logistic", coefficient=1), "not known"),
        (lambda: dm.DensityDependence(MODEL, "ricker", carrying_capacity=9, rates={"fecundity": [0]}), "more rates"),
        (lambda: dm.DensityDependence(MODEL, "ricker", coefficient=1, rates=False), "would do nothing"),
        (lambda: dm.DensityDependence(chthamalus.model(), "ricker", coefficient=1), "other stages"),
        (lambda: dm.Ceiling(0), "above 0"),
        (lambda: dm.Ceiling(5, stages=[0], driven_by=[1]), "does not count it"),
    ],
)
def test_bad_rules(build, message):
    with pytest.raises(ValueError, match=message):
        steady(MODEL, [1, 1, 1], build())
