import numpy as np
import pytest

import demography as dm
from demography.examples import chthamalus, saiga

MODEL = chthamalus.model()


@pytest.mark.parametrize("source", [MODEL, chthamalus.environment(), saiga.environment(persistence=0.5)])
def test_catastrophes_leave_the_other_years_as_they_were(source):
    calm, struck = (
        dm.project(environment, 100, 4, 10_000, demographic=False, rng=1).totals
        for environment in (source, dm.Catastrophes(source, probability=0.2, severity=0.5))
    )
    hits = np.diff(np.log2(calm / struck))
    assert np.allclose(hits, hits > 0.5)
    assert hits.mean(axis=0) == pytest.approx(0.2, abs=0.016)
    assert np.corrcoef(np.column_stack([hits, np.diff(np.log(calm))]).T)[0, 1:] == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("source", [MODEL, dm.RateNoise.from_ranges(MODEL, np.zeros((4, 4)))])
def test_severity_by_stage_on_chosen_rates(source):
    environment = dm.Catastrophes(source, probability=1, severity={"class 1": 1, "class 4": 0.25}, rates="survival")
    survival, fecundity = next(environment.years(2, np.random.default_rng(1))).parts
    assert survival[1] == pytest.approx(MODEL.survival * [0, 1, 1, 0.75])
    assert fecundity[1] == pytest.approx(MODEL.fecundity)


@pytest.mark.parametrize("source", [MODEL, dm.RateNoise.from_ranges(MODEL, np.zeros((4, 4)))])
def test_nested_kinds_are_independent_and_their_costs_add(source):
    storms = dm.Catastrophes(source, probability=0.3, severity=0.5)
    both = dm.Catastrophes(storms, probability=0.3, severity=0.2)
    sizes = dm.project(both, 1, 1, 20_000, demographic=False, rng=1).final_sizes / MODEL.growth_rate
    assert np.unique(sizes.round(6), return_counts=True)[1] / 20_000 == pytest.approx(
        [0.09, 0.21, 0.21, 0.49], abs=0.014
    )
    growth = dm.stochastic_growth(both, steps=20_000, rng=1)
    exact = np.log(MODEL.growth_rate) + 0.3 * np.log(0.5) + 0.3 * np.log(0.8)
    assert growth.log_rate == pytest.approx(exact, abs=4 * growth.standard_error + 1e-9)
    assert "catastrophe 2" in repr(both)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": 5}, "at most 1"),
        ({"severity": 50}, "at most 1"),
        ({"severity": [0, 0, 0, 50]}, "fraction lost"),
        ({"severity": {"adult": 0.5}}, "not known"),
        ({"rates": False}, "would do nothing"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        dm.Catastrophes(MODEL, **{"probability": 0.1, "severity": 0.5, **options})
