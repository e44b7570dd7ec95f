import numpy as np
import pytest

import demography as dm
from demography.simulation.viability.engine import run_plan
from demography.simulation.viability.plan import make_plan
from demography.viability.scenario import Scenario

BIRD = dm.LifeCycle(survival={"young": 0.5, "adult": 0.8}, fertility={"adult": 0.9}, timing="postbreeding")
PLAIN = dm.MatrixModel(survival=BIRD.survival, fecundity=BIRD.fecundity, stages=BIRD.stages)


def setting(model, width=0.2, probability=0.1, severity=0.5, limit=80, coefficient=0.002):
    noise = dm.RateNoise.from_ranges(model, [[0, width], [0, 0]])
    rules = [dm.Ceiling(limit), dm.DensityDependence(model, "ricker", coefficient=coefficient, rates="fecundity")]
    source = dm.Catastrophes(noise, probability=probability, severity=severity)
    return {"source": source, "initial": [30, 30], "years": 15, "density_dependence": rules}


def totals(scenario):
    return run_plan(make_plan(scenario, 200, 1, keep="totals", paired=True)).totals


def test_a_scenario_lists_every_number_that_can_be_changed():
    others = {"ceiling": 80, "density coefficient": 0.002, "environmental variance": 1}
    others |= {"catastrophe probability": 0.1, "catastrophe severity": 0.5}
    assert Scenario.build(**setting(BIRD)).values() == BIRD.rates | others
    assert Scenario.build(**setting(PLAIN)).values() == PLAIN.values() | others


@pytest.mark.parametrize(
    ("model", "rate", "changed"),
    [
        (BIRD, "survival of adult", BIRD.with_rates({"survival of adult": 0.9})),
        (PLAIN, "survival adult → adult", PLAIN.with_values({"survival adult → adult": 0.9})),
    ],
)
def test_changed_values_give_the_run_that_was_built_with_them(model, rate, changed):
    changes = {rate: 0.9, "ceiling": 60, "density coefficient": 0.001, "catastrophe probability": 0.3}
    changes |= {"catastrophe severity": 0.25}
    scenario = Scenario.build(**setting(model)).with_values(changes | {"environmental variance": 0.25})
    direct = dm.project(**setting(changed, 0.1, 0.3, 0.25, 60, 0.001), replicates=200, paired=True, rng=1)
    assert np.array_equal(totals(scenario), direct.totals)
    assert changes.items() <= scenario.values().items()


def test_a_change_can_be_undone():
    scenario, name = Scenario.build(**setting(PLAIN)), "fecundity adult → young"
    back = scenario.with_values({name: 0}).with_values({name: scenario.values()[name]})
    assert np.array_equal(totals(back), totals(scenario))


def test_impossible_changes_are_refused():
    scenario = Scenario.build(**setting(PLAIN))
    with pytest.raises(ValueError, match="Did you mean 'ceiling'"):
        scenario.with_values({"cieling": 3})
    with pytest.raises(ValueError, match=r"survival of 'adult' to 1\.2"):
        scenario.with_values({"survival adult → adult": 1.2})


def test_any_fitted_model_gives_sampling_error():
    class TwoGuesses:
        model = dm.MatrixModel([[1.0]])

        def resample(self, count, rng=None):
            return (rng.choice([0.5, 2.0], (count, 1, 1)),)

    runs = dm.project(TwoGuesses.model, 8, 3, 100, demographic=False, sampling_error=TwoGuesses(), rng=1)
    assert set(runs.final_sizes) == {1, 64}


def test_ranges_leave_the_mean_of_a_model_whose_parts_are_added_up():
    split, whole = dm.MatrixModel(survival=[[0.5]], fecundity=[[0.5]]), dm.MatrixModel([[1.0]])
    ranges = [dm.SamplingRanges({"survival": [[0.01]]}), dm.SamplingRanges([[0.01]])]
    options = {"demographic": False, "sampling_error": ranges, "threshold": 150, "above": True, "rng": 1}
    with pytest.warns(dm.DemographyWarning, match="None of"):
        result = dm.risk_sensitivity(dm.KernelSelection([split, whole]), 100, 10, 100, **options)
    assert set(result.changed_probability.values()) == {0}
