"""Where no rate depends on size, every analysis of a general IPM must agree with that of a small matrix."""

import numpy as np
import pytest

import demography as dm
from demography import Flow
from demography.examples import soay

MESH = dm.Mesh.midpoint(0, 10, 25)
STATES = ["seed", "plant"]


def general(seeds=2.0, mesh=MESH):
    return dm.GeneralIPM(
        states={"seed": None, "plant": mesh},
        survival=[
            Flow("seed", "seed", 0.3),
            Flow("seed", "plant", 0.2, dm.NormalSize(3, 0.7)),
            Flow("plant", "plant", 0.6, dm.NormalSize(lambda z: 3 + 0.4 * z, 0.8)),
        ],
        fecundity=[Flow("plant", "seed", seeds)],
    )


def matrix(seeds=2.0):
    return dm.MatrixModel(survival=[[0.3, 0], [0.2, 0.6]], fecundity=[[0, seeds], [0, 0]], stages=STATES)


ENVIRONMENTS = {
    "kernels": lambda build: dm.KernelSelection([build(3), build(1)]),
    "parameters": lambda build: dm.ParameterSelection(
        lambda year: build(year["seeds"]), dm.ParameterTable({"seeds": [3.0, 1.0]})
    ),
    "noise": lambda build: dm.RateNoise.from_models([build(2.3), build(1.7)]),
    "catastrophes": lambda build: dm.Catastrophes(build(), probability=0.2, severity={"plant": 0.5}),
}


def test_lives():
    history, expected = (dm.life_history(ENVIRONMENTS["kernels"](build)) for build in (general, matrix))
    assert history.table().to_numpy() == pytest.approx(expected.table().to_numpy())
    assert history.table("longevity").loc["plant"].to_numpy() == pytest.approx(1 / 0.4)
    lives = dm.simulate_lives(general(), lives=20_000, generations=2, rng=1)
    assert lives.longevity_mean == pytest.approx(1.5 / 0.7, abs=4 * lives.standard_error["longevity_mean"])


@pytest.mark.parametrize("kind", ENVIRONMENTS)
def test_stochastic_growth(kind):
    large, small = ENVIRONMENTS[kind](general), ENVIRONMENTS[kind](matrix)
    ours, theirs = (dm.stochastic_growth(each, 5_000, rng=1) for each in (large, small))
    assert ours.log_rate == pytest.approx(theirs.log_rate, abs=4 * np.hypot(ours.standard_error, theirs.standard_error))
    ours, theirs = (dm.small_noise(each, 2_000, rng=1) for each in (large, small))
    error = np.hypot(ours.standard_error["log_rate"], theirs.standard_error["log_rate"])
    assert ours.log_rate == pytest.approx(theirs.log_rate, abs=4 * error + 1e-10)
    ours, theirs = (dm.stochastic_sensitivity(each, 5_000, rng=1) for each in (large, small))
    totals = ours.states.totals(ours.states.totals(ours.elasticity), axis=0)
    assert totals == pytest.approx(theirs.elasticity, abs=6 * theirs.standard_error["elasticity"].max())


def test_a_harvest_can_name_a_whole_state():
    ours, theirs = (
        dm.SeasonalModel({"wet": build(3), "dry": build(0.5)}, harvest={"dry": {"plant": 0.25}})
        for build in (general, matrix)
    )
    assert ours.growth_rate == pytest.approx(theirs.growth_rate)
    assert ours.starting_at("dry").table("states").index.tolist() == STATES


@pytest.mark.parametrize(
    "rule",
    [
        lambda model: None,
        lambda model: dm.Ceiling(40, stages="plant"),
        lambda model: dm.Ceiling(40, stages={"plant": True}, driven_by=STATES),
        lambda model: dm.DensityDependence(
            model, "ricker", carrying_capacity=60, rates={"fecundity": ["plant"]}, driven_by="plant"
        ),
    ],
)
def test_counts_and_density_rules_can_name_a_whole_state(rule):
    options = {"years": 20, "replicates": 1, "demographic": False, "counted": "plant"}
    ours, theirs = (
        dm.project(model, {"plant": 50, "seed": 5}, density_dependence=rule(model), **options)
        for model in (general(), matrix())
    )
    assert ours.totals[0, 0] == pytest.approx(50)
    assert ours.totals == pytest.approx(theirs.totals)


def test_a_count_for_a_state_is_spread_as_the_stable_structure():
    model = general()
    start = model.project({"plant": 50}, 0)[0]
    assert start == pytest.approx([0, *(50 * model.stable_structure[1:] / model.stable_structure[1:].sum())])
    with pytest.raises(ValueError, match="2 times"):
        model.project({"plant": 50, model.stages[3]: 1}, 0)
    with pytest.raises(ValueError, match="Did you mean 'plant'"):
        dm.project(model, 10, counted="plants")
    with pytest.raises(ValueError, match="'plant', which stands for many nodes"):
        dm.project(model, 10, demographic=dm.DemographicNoise(uniform={"plant": 2}))
    founders = dm.GeneralIPM(
        states={"planted": MESH, "seed": None},
        survival=[Flow("seed", "seed", 0.5)],
        fecundity=[Flow("planted", "seed", 3)],
    )
    with pytest.raises(ValueError, match="nobody in 'planted'"):
        founders.project({"planted": 5}, 1)


def test_extinction_follows_the_branching_process():
    seed = plant = 0.0  # the chance that each has no descendants left
    for _ in range(10):
        seed, plant = 0.5 + 0.3 * seed + 0.2 * plant, (0.4 + 0.6 * plant) * np.exp(2 * (seed - 1))
    risk = dm.project(general(), {"seed": 4}, 10, 4_000, rng=1).risk()
    assert risk.probability == pytest.approx(seed**4, abs=4 * risk.standard_error)
    rates = {"seed bank": {"survival": ["seed"]}, "plants": {"survival": ["plant"]}}
    cut = dm.risk_sensitivity(general(), {"plant": 3}, 10, 1_000, counted="plant", rates=rates, fraction=0.3, rng=1)
    assert min(cut.changed_probability.values()) > cut.probability


def test_meshes_that_differ_only_slightly_are_not_mixed():
    other = general(mesh=dm.Mesh.midpoint(0, 10.000001, 25))
    assert other.stages == general().stages
    for combine in (dm.KernelSelection, dm.SeasonalModel):
        with pytest.raises(ValueError, match="meshes"):
            combine([general(), other])
    with pytest.raises(ValueError, match="MatrixModel"):
        dm.Census.from_model(general(), 100)


def test_work_that_is_out_of_reach_is_refused():
    sheep = soay.model(50)
    noise = dm.RateNoise.from_ranges(sheep, {"fecundity": sheep.fecundity / 2})
    for attempt in (
        lambda: dm.stochastic_sensitivity(sheep),
        lambda: dm.stochastic_growth(noise),
        lambda: dm.small_noise(noise),
        lambda: dm.project(noise, 100),
    ):
        with pytest.raises(dm.Undefined, match="1,100 nodes in all"):
            attempt()
