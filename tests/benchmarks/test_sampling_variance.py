"""How much of the variation among years is left by `remove_sampling_variance`, in the simulated plants."""

import io

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.estimation.stages.yearly_samples import without_sampling_variance
from demography.examples.simulated_matrices import simulate

pytestmark = pytest.mark.benchmark


def spreads(plants, years, variation, seed):
    """The variance of log λ among the years, as estimated and without the sampling variance."""
    text = simulate(plants, years, variation, rng=seed)["records.csv"]
    study = dm.read_study(pd.read_csv(io.StringIO(text), comment="#"), recruit_stage="seedling")
    true = without_sampling_variance(study.models, study.sample_sizes, study.individuals.offspring_variance)
    return [
        np.var([np.log(model.growth_rate) for model in own.values()], ddof=1) for own in (study.models, true.models)
    ]


@pytest.mark.parametrize("variation", [0, 1])
def test_the_spread_of_years(variation, figure):
    truth = np.mean([spreads(500, 100, 1, seed)[1] for seed in range(8)]) ** 0.5 if variation else 0
    before, after = np.mean([spreads(20, 8, variation, seed) for seed in range(200)], axis=0) ** 0.5
    for name, value in {"true": truth, "as estimated": before, "without sampling variance": after}.items():
        figure(f"sd of yearly log λ, variation {variation}, {name}", 100 * value, "%")
    assert abs(after - truth) < abs(before - truth)
