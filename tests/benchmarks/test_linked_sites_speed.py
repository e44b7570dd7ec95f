"""Projections of many linked sites, whose rates are drawn at random here."""

import tracemalloc

import numpy as np
import pytest

import demography as dm
from demography.viability.forecast import Forecast
from demography.viability.linked_scenario import scenario_of

pytestmark = pytest.mark.benchmark

SURVIVAL = np.array([[0, 0, 0, 0], [0.4, 0.2, 0, 0], [0, 0.5, 0.4, 0], [0, 0, 0.4, 0.85]])
FECUNDITY = np.outer([1, 0, 0, 0], [0, 0, 0.4, 0.6])
RULES = {"density_dependence": dm.Ceiling(200), "harvest": None, "release": None, "sampling_error": None}


def linked(count, *, to_all=False):
    """Sites with five kinds of year. A tenth of every stage moves: to the two neighbours in a ring, or to any site."""
    rng, sites = np.random.default_rng(0), {}
    for site in range(count):
        factors = rng.uniform([0.9, 0.5], [1.1, 1.8], (5, 2))
        years = [dm.MatrixModel(survival=SURVIVAL * lives, fecundity=FECUNDITY * births) for lives, births in factors]
        sites[f"site {site}"] = dm.KernelSelection(years)
    ring = np.roll(np.eye(count), 1, axis=1)
    dispersal = np.full((count, count), 0.1 / (count - 1)) if to_all else 0.05 * (ring + ring.T)
    np.fill_diagonal(dispersal, np.nan)
    return dm.LinkedSites(sites, dispersal, correlation=0.5)


def test_two_hundred_sites(seconds, figure):
    ring, to_all, runs = linked(200), linked(200, to_all=True), {}
    ways = {
        "in a ring": lambda: dm.project(ring, 100, 100, 1_000, rng=1, **RULES),
        "in a ring, paired as in a report": lambda: (
            Forecast(scenario_of(ring, 100, 100, **RULES), 1, 1_000, rng=2).runs
        ),
        "each linked to all": lambda: dm.project(to_all, 100, 100, 1_000, rng=1, **RULES),
    }
    for name, way in ways.items():
        time = seconds(lambda name=name, way=way: runs.update({name: way()}), 1)
        figure(f"200 sites of 4 stages {name}, 1,000 replicates of 100 years", time, " s", at_most=60)
    plain, paired, _ = runs.values()
    assert paired.expected_minimum == pytest.approx(plain.expected_minimum, abs=6 * plain.expected_minimum_error)


def test_time_and_memory_follow_the_sites(seconds, figure):
    costs = []
    for sites in (linked(50), linked(200)):
        # Nine years are too few for other processes to be started, whose memory would not be traced.
        def run(sites=sites):
            return dm.project(sites, 100, 9, 1_000, rng=1, **RULES)

        tracemalloc.start()
        assert run().occupancy.mean[0] == pytest.approx(100, abs=0.1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs.append(np.array([seconds(run, 2), peak]))
    time, memory = costs[1] / costs[0]
    figure("200 linked sites, time over that of 50", time, at_most=5)
    figure(f"200 linked sites ({costs[1][1] / 1e6:.0f} MB), memory over that of 50", memory, at_most=5)
