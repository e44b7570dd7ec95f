"""How a plan splits its replicates."""

from dataclasses import replace

import pytest

import demography as dm
from demography.simulation.viability.plan import Plan
from demography.viability.scenario import Scenario


@pytest.mark.parametrize(("replicates", "sizes"), [(1, [1]), (1_000, [500] * 2), (6_000, [1_500] * 4), (5, [3, 2])])
def test_several_sites_come_in_pairs_of_equal_blocks(replicates, sizes, monkeypatch):
    scenario = Scenario.build(dm.MatrixModel(survival=[[0.5]], fecundity=[[0.5]]), 10, 5)
    assert Plan(scenario, replicates, (1,)).size_of(0) == min(replicates, 2_500)
    monkeypatch.setattr(Scenario, "sites", property(lambda self: {"north": self, "south": self}))
    plan = Plan(scenario, replicates, (1,))
    assert [plan.size_of(block) for block in range(plan.blocks)] == sizes
    assert replace(plan, shared_block=2_500).block_size == 2_500  # variants stay paired, whatever their sites


def test_the_estimates_of_many_sites_together_fit_in_memory(monkeypatch):
    model = dm.MatrixModel(survival=[[0.02] * 30] * 30, fecundity=[[0.01] * 30] * 30)
    scenario = Scenario.build(model, 10, 5, sampling_error=dm.SamplingRanges({"survival": model.survival / 10}))
    monkeypatch.setattr(Scenario, "sites", property(lambda self: dict.fromkeys(range(200), self)))
    assert 10**7 < Plan(scenario, 5_000, (1,)).block_size * 200 * 30**2 < 4 * 10**7
