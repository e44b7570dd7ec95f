"""Analyses of environments that are built on others."""

import pytest

import demography as dm


def model(survival, fecundity=0.6):
    return dm.MatrixModel(survival=[[survival]], fecundity=[[fecundity]])


def test_life_history_takes_any_finite_environment():
    storms = dm.Catastrophes(model(0.8), probability=0.25, severity=0.5, rates="survival")
    table = dm.ParameterSelection(lambda year: model(year["survival"]), {"survival": [0.8, 0.8, 0.8, 0.4]})
    for environment in (storms, table):  # in both, mean survival is 0.7
        history = dm.life_history(environment)
        assert history.longevity_mean == pytest.approx(1 / 0.3)
        assert history.net_reproductive_rate == pytest.approx(0.6 / 0.3)
    assert dm.life_history(storms).deaths == pytest.approx([0.5, 0.5])
    with pytest.raises(ValueError, match="finite set"):
        dm.life_history(dm.RateNoise.from_models([model(0.8), model(0.4)]))


def test_life_history_warns_of_an_environment_that_never_returns():
    succession = dm.KernelSelection({"open": model(0.8, 5), "shaded": model(0.4)}, transition=[[0.9, 0.1], [0, 1]])
    with pytest.warns(dm.DemographyWarning, match="'open' is left for good"):
        dm.life_history(succession)
    unused = dm.KernelSelection([model(0.8, 5), model(0.4)], [0, 1])
    assert dm.life_history(unused).net_reproductive_rate == pytest.approx(1)


def test_extinction_by_the_tail_of_a_normal_rate_is_explained():
    noise = dm.RateNoise.from_covariance(dm.MatrixModel([[1.1]]), [[0.25]])
    for environment in (noise, dm.Catastrophes(noise, probability=0.1, severity=0.1)):
        with pytest.warns(dm.DemographyWarning, match="negative rates"):
            assert dm.stochastic_growth(environment, rng=1).hits_zero


def test_a_catastrophe_that_strikes_only_zeros_warns():
    plant = dm.MatrixModel(survival=[[0, 0], [0.5, 0.5]], fecundity=[[0, 1], [0, 0]], stages=["young", "adult"])
    with pytest.warns(dm.DemographyWarning, match="does nothing"):
        dm.Catastrophes(plant, probability=0.1, severity=0.5, rates={"fecundity": ["young"]})
