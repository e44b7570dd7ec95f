import math

import numpy as np
import pytest
from scipy import stats

import demography as dm


def exact_risk(survival, births, founders=3, years=8):
    lost = 0
    for _ in range(years):
        lost = (1 - survival + survival * lost) * np.exp(births * (lost - 1))
    return lost**founders


def test_equations_6_and_7_against_the_branching_process():
    result = dm.risk_sensitivity(dm.MatrixModel(survival=[[0.6]], fecundity=[[0.45]]), [3], 8, 20_000, rng=1)
    before = exact_risk(0.6, 0.45)
    for name, value, after in [
        ("survival 1 → 1", 0.6, exact_risk(0.57, 0.45)),
        ("fecundity 1 → 1", 0.45, exact_risk(0.6, 0.4275)),
    ]:
        slope, elasticity = (before - after) / (0.05 * value), (before - after) / (0.05 * before)
        assert result.sensitivity[name] == pytest.approx(slope, abs=4 * result.sensitivity_error[name])
        assert result.elasticity[name] == pytest.approx(elasticity, abs=4 * result.elasticity_error[name])
        # Independent runs would be more than twice as noisy.
        assert result.change_error[name] < 0.5 * math.sqrt(2 * before * (1 - before) / 20_000)


def test_a_life_cycle_is_cut_in_its_own_rates():
    cycle = dm.LifeCycle(survival=[0.6], fertility=[0.75], timing="postbreeding")
    result = dm.risk_sensitivity(cycle, [3], 8, 20_000, rng=1)
    change = result.probability - result.changed_probability["survival of 1"]
    exact = exact_risk(0.6, 0.45) - exact_risk(0.57, 0.4275)  # parents must survive to breed
    assert change == pytest.approx(exact, abs=4 * result.change_error["survival of 1"])


def normal_years(kind):
    model = dm.MatrixModel([[1.0]])
    if kind == "rates":
        return dm.RateNoise.from_covariance(model, [[0.01]])
    scores = stats.norm.ppf((np.arange(400) + 0.5) / 400)
    if kind == "models":
        return dm.KernelSelection([[[1 + 0.1 * score]] for score in scores])
    table = {"R": 1 + 0.1 * scores}
    parameters = table if kind == "table" else dm.NormalParameters({"R": 1}, {"R": 0.1})
    return dm.ParameterSelection(
        lambda year: dm.MatrixModel([[year["R"]]]), parameters, batch=lambda years: years["R"][:, None, None]
    )


@pytest.mark.parametrize("kind", ["rates", "models", "table", "parameters"])
def test_environmental_variance_against_the_normal_tail(kind):
    result = dm.risk_sensitivity(
        normal_years(kind), 100, 1, 20_000, threshold=90, fraction=0.36, demographic=False, rng=1
    )
    change = result.probability - result.changed_probability["environmental variance"]
    exact = stats.norm.cdf(-1) - stats.norm.cdf(-1 / 0.8)
    assert change == pytest.approx(exact, abs=4 * result.change_error["environmental variance"] + 1 / 400)


@pytest.mark.parametrize("nested", [False, True])
def test_density_dependence_and_catastrophes(nested):
    model = dm.MatrixModel([[1.0]])
    environment = dm.Catastrophes(dm.RateNoise.from_ranges(model, [[1]]), probability=0.4, severity=0.2)
    environment = dm.Catastrophes(environment, probability=0, severity=0) if nested else environment
    rules = [dm.Ceiling(100), dm.DensityDependence(model, "beverton_holt", coefficient=0.001)]
    options = {"threshold": 100, "above": True, "fraction": 0.2, "demographic": False, "density_dependence": rules}
    result = dm.risk_sensitivity(environment, 90, 1, 20_000, rates={"growth": "all"}, rng=1, **options)

    def exact(growth=1, limit=100, coefficient=0.001, chance=0.4, severity=0.2):
        start = min(90, limit)
        needed = 100 * (1 + coefficient * start) / (start * growth)
        return (1 - chance) * max(1.5 - needed, 0) + chance * max(1.5 - needed / (1 - severity), 0)

    name = "catastrophe 1" if nested else "catastrophe"
    for parameter, after in {
        "growth": exact(growth=0.8),
        "ceiling": exact(limit=80),
        "density coefficient": exact(coefficient=0.0008),
        f"{name} probability": exact(chance=0.32),
        f"{name} severity": exact(severity=0.16),
    }.items():
        change = result.probability - result.changed_probability[parameter]
        assert change == pytest.approx(exact() - after, abs=4 * result.change_error[parameter])


def test_the_stated_errors_match_the_spread_between_seeds():
    def simulate(values, seed):
        return dm.Projection(values["scale"] * np.random.default_rng(seed).exponential(size=(2_000, 1)))

    results = [dm.RiskSensitivity(simulate, {"scale": 5}, fraction=0.2, rng=seed) for seed in range(400)]
    for name in ("sensitivity", "elasticity"):
        spread = np.std([getattr(result, name)["scale"] for result in results])
        assert np.mean([getattr(result, f"{name}_error")["scale"] for result in results]) == pytest.approx(
            spread, rel=0.12
        )


def test_a_chance_of_zero_is_explained():
    with pytest.warns(dm.DemographyWarning, match="None of 200 replicates.*below 0.018.*no elasticity"):
        result = dm.risk_sensitivity(dm.MatrixModel([[1.0]]), 100, 10, 200, threshold=90, demographic=False, rng=1)
    assert math.isnan(result.elasticity["entry 1 → 1"])
    assert result.changed_probability == {"entry 1 → 1": 1}
    assert "no elasticity" in repr(result)


@pytest.mark.parametrize(
    ("simulate", "parameters", "options", "message"),
    [
        (print, {"a": 0}, {}, "is 0"),
        (print, {}, {}, "mapping from parameters"),
        (print, {"a": 1}, {"fraction": 5}, "below 1"),
        (lambda values, seed: 0.5, {"a": 1}, {}, "returned a float"),
    ],
)
def test_bad_requests(simulate, parameters, options, message):
    with pytest.raises(ValueError, match=message):
        dm.RiskSensitivity(simulate, parameters, **options)
