"""Replays of one set of futures. Where nobody is born, each of n individuals is gone with a known chance."""

import math

import numpy as np
import pytest

import demography as dm
from demography.examples import chthamalus
from demography.simulation.viability.replays import repair_check
from demography.viability.forecast import Forecast
from demography.viability.scenario import Scenario

YEARS = 10


def dying(survival):
    return dm.MatrixModel(survival=[[survival]], fecundity=[[0]])


def all_gone(survival, start):
    return (1 - survival**YEARS) ** start


def forecast(source, start, replicates=20_000, rng=1, **options):
    return Forecast(Scenario.build(source, start, YEARS, **options), 1, replicates, rng=rng)


@pytest.mark.parametrize("start", [2, 40])
def test_the_smallest_start_is_found_from_above_or_below(start):
    found = forecast(dying(0.85), start).smallest_start(0.05)
    assert found.total == math.ceil(math.log(0.05) / math.log(all_gone(0.85, 1))) == 14
    assert found.interval[0] <= 14 <= found.interval[1] <= 15


def test_no_start_is_enough_under_a_low_ceiling_or_a_fatal_catastrophe():
    capped = forecast(dying(0.85), 5, 1000, density_dependence=dm.Ceiling(6)).smallest_start(0.05)
    assert capped.total is None
    assert len(capped.tried) < 6
    fatal = dm.Catastrophes(dying(0.99), probability=0.02, severity=1)
    assert forecast(fatal, 5, 1000).smallest_start(0.05).total is None


def test_a_small_start_is_found_where_a_large_one_crashes():
    model = dm.MatrixModel(survival=[[0.5]], fecundity=[[1.5]])
    rule = dm.DensityDependence(model, "ricker", carrying_capacity=100)
    high, low = (forecast(model, start, 1000, density_dependence=rule) for start in (2000, 20))
    assert high.risk.probability > 0.9
    assert high.smallest_start(0.05).total == low.smallest_start(0.05).total < 10


def test_options_are_ranked_with_the_differences_that_theory_gives():
    options = {f"{rate}": Scenario.build(dying(rate), 5, YEARS) for rate in (0.8, 0.9, 0.86)}
    ranked = forecast(dying(0.85), 5).compare(options)
    assert list(ranked.table().index) == ["0.9", "0.86", "as it is", "0.8"]
    assert (ranked.best, ranked.rivals) == ("0.9", [])
    for name in options:
        change, error = ranked.difference(name, "as it is")
        assert change == pytest.approx(all_gone(float(name), 5) - all_gone(0.85, 5), abs=4 * error)


def test_the_error_of_a_difference_is_its_spread_over_seeds():
    option = {"better": Scenario.build(dying(0.87), 5, YEARS)}
    found = [forecast(dying(0.85), 5, 500, seed).compare(option).difference("better", "as it is") for seed in range(80)]
    changes, errors = np.transpose(found)
    assert changes.std(ddof=1) == pytest.approx(errors.mean(), rel=0.25)


@pytest.mark.parametrize("rule", [{"harvest": 1e-9}, {"release": [1e-9] * 4}, {"density_dependence": dm.Ceiling(1e9)}])
def test_a_rule_that_never_bites_leaves_every_future_as_it_was(rule):
    options = {"sampling_error": chthamalus.census()}
    present = forecast(chthamalus.environment(), 20, 300, **options)
    other = present.replay(Scenario.build(chthamalus.environment(), 20, YEARS, **options, **rule))
    assert np.array_equal(other.final_sizes, present.runs.final_sizes)


def test_two_equal_options_are_rivals_and_none_is_best_without_a_gain():
    twins = dict.fromkeys(["one", "two"], Scenario.build(dying(0.9), 5, YEARS))
    assert forecast(dying(0.85), 5, 2000).compare(twins).rivals == ["two"]
    assert forecast(dying(0.9), 5, 2000).compare(twins).best is None


def test_catastrophes_of_several_kinds_are_one_source():
    fires = dm.Catastrophes(dying(1), probability=0.02, severity=1)
    floods = dm.Catastrophes(fires, probability=0.03, severity=1)
    sources = forecast(floods, 8).sources()
    assert sources.added["catastrophes"] == pytest.approx(1 - (0.98 * 0.97) ** YEARS, abs=0.01)
    assert sources.none == 0


def test_each_source_alone_and_left_out():
    storms = dm.Catastrophes(dying(0.85), probability=0.02, severity=1)
    start, spared = 8, 0.98**YEARS
    table = forecast(storms, start).sources().table()
    fates = all_gone(0.85, start)
    assert table["risk alone"].to_dict() == pytest.approx({"catastrophes": 1 - spared, "chance fates": fates}, abs=0.01)
    added = {"catastrophes": (1 - spared) * (1 - fates), "chance fates": spared * fates}
    assert table["what it adds"].to_dict() == pytest.approx(added, abs=0.01)


@pytest.mark.parametrize(("width", "passed"), [(0.22, True), (0.6, False)])
def test_many_repairs_fail_a_check(width, passed):
    noise = dm.RateNoise.from_ranges(dying(0.9), [[width]])
    check = repair_check(dm.project(noise, 5, 20, 2000, rng=1))
    assert check.passed is passed
    ranked = forecast(dying(0.9), 5, 500).compare({"noisy": Scenario.build(noise, 5, YEARS)})
    assert len(ranked.checks) == (not passed)
    share = float(check.message.partition("scaled to 1: ")[2].partition("%")[0]) / 100
    assert share == pytest.approx(0.5 - 0.1 / width, abs=0.01)
