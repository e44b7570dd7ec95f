"""Harvests and releases, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import demography as dm
from demography.examples import chthamalus, monkshood


def test_without_chance_the_harvest_comes_first_and_the_release_last():
    model, shares, added = chthamalus.model(), np.array([0, 0.1, 0.2, 0.5]), np.array([3, 0, 1.5, 0])
    options = {"harvest": shares, "release": added, "release_years": 4, "demographic": False, "keep": "stages"}
    runs = dm.project(model, [8, 4, 3, 5], 7, 2, **options)
    counts = np.array([8, 4, 3, 5])
    for year in range(1, 8):
        counts = (1 - shares) * (model.matrix @ counts) + added * (year <= 4)
        assert runs.counts[0, year] == pytest.approx(counts)


@pytest.mark.parametrize("paired", [False, True])
def test_a_harvest_thins_the_branching_process(paired):
    survival, births, kept, gone = 0.8, 0.4, 0.85, 0
    for _ in range(20):
        gone = (1 - survival * kept * (1 - gone)) * np.exp(births * kept * (gone - 1))
    model = dm.MatrixModel(survival=[[survival]], fecundity=[[births]])
    risk = dm.project(model, 5, 20, 40_000, harvest=1 - kept, paired=paired, rng=1).risk(level=0.999)
    assert risk.interval[0] < gone**5 < risk.interval[1]


def test_each_released_cohort_dies_away_binomially():
    model = dm.MatrixModel(survival=[[0.7]], fecundity=[[0]])
    sizes = dm.project(model, 0, 6, 40_000, release=[4], release_years=3, rng=2).final_sizes
    exact = np.ones(1)
    for years_since in (5, 4, 3):
        exact = np.convolve(exact, stats.binom.pmf(range(5), 4, 0.7**years_since))
    assert np.bincount(sizes.astype(int), minlength=13) / len(sizes) == pytest.approx(exact, abs=0.008)


def test_half_an_individual_is_released_every_other_year_on_average():
    model = dm.MatrixModel(survival=[[0]], fecundity=[[0]])
    totals = dm.project(model, 0, 10, 4000, release=[0.5], rng=3).totals[:, 1:]
    assert set(np.unique(totals)) == {0, 1}
    assert totals.mean() == pytest.approx(0.5, abs=0.01)


def test_a_harvest_of_an_ipm_scales_its_growth():
    model = monkshood.model()
    totals = dm.project(model, 100, 3, 2, demographic=False, harvest=0.25).totals[0]
    assert totals[3] / totals[0] == pytest.approx((0.75 * model.growth_rate) ** 3)


def test_the_risk_answers_to_both():
    options = {"harvest": {"class 4": 0.3}, "release": {"class 1": 4}, "threshold": 15, "fraction": 0.3, "rng": 1}
    effects = dm.risk_sensitivity(chthamalus.model(), 30, 20, 1000, **options)
    assert (effects.parameters["harvest"], effects.parameters["release"]) == (0.3, 4)
    assert effects.elasticity["release"] < 0 < effects.elasticity["harvest"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"harvest": 10}, "harvest is 10"),
        ({"harvest": {"class 2": 1.5}}, "harvest of 'class 2'"),
        ({"release": {"class 9": 1}}, "class 9"),
        ({"release": [-1, 0, 0, 0]}, "zero or more"),
        ({"release_years": 5}, "nobody is released"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        dm.project(chthamalus.model(), 20, 2, 10, **options)
