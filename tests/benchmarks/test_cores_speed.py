"""Each ratio is the time on one core over the time on all, which includes starting any threads and processes."""

import io

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.cores import machine_cores
from demography.examples import carlina, chthamalus, simulated_plants

pytestmark = pytest.mark.benchmark

START = [8, 4, 3, 5]


def refits(curves):
    table = pd.read_csv(io.StringIO(simulated_plants.simulate(600, rng=1)), comment="#")
    return dm.bootstrap(dm.SizeFit(table, curves=curves, warn=False), resamples=1_000, rng=1).samples()


WORK = {
    "project, Chthamalus with all its noise, 10,000 replicates of 100 years": lambda: (
        dm.project(chthamalus.environment(), START, 100, sampling_error=chthamalus.census(), rng=1).totals
    ),
    "project, 10,000 plants in an IPM, 10,000 replicates of 15 years": lambda: (
        dm.project(carlina.environment().typical_model, 10_000, 15, rng=1).totals
    ),
    "risk sensitivity, Chthamalus, 10,000 replicates of 50 years": lambda: dm.risk_sensitivity(
        chthamalus.model(), START, threshold=10, rng=1
    ).table(),
    "bootstrap, Chthamalus, 10,000 resamples": lambda: dm.bootstrap(chthamalus.census(), rng=1, warn=False).samples(),
    "bootstrap, straight lines on 5,000 rows, 1,000 resamples": lambda: refits("linear"),
    "bootstrap, curves on the same": lambda: refits("auto"),
}


@pytest.mark.parametrize("name", WORK)
def test_every_core(name, seconds, figure, monkeypatch):
    cores, results = machine_cores(), []

    def on(count):
        monkeypatch.setenv("DEMOGRAPHY_CORES", str(count))
        return seconds(lambda: results.append(WORK[name]()), 1)

    alone, shared = np.min([[on(1), on(cores)] for _ in range(3)], axis=0)
    for result in results:
        np.testing.assert_array_equal(result, results[0])
    figure(f"{name} ({shared:.1f} s), speed on {cores} cores", alone / shared)
