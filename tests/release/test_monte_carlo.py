"""The comparison within Monte Carlo error passes other random numbers, and fails a bias."""

from functools import partial

import numpy as np
import pytest

import demography as dm

from . import in_process, monte_carlo, pinning

FIRST, SECOND = pinning.RELEASES[:2]


@pytest.fixture
def other_generator(monkeypatch):
    """Every seed gives numbers that no record has met, as it would if the package drew them in another order."""
    usual = np.random.default_rng

    def other(seed=None):
        return np.random.Generator(np.random.Philox(seed)) if isinstance(seed, int | list) and seed else usual(seed)

    monkeypatch.setattr("numpy.random.default_rng", other)


def changes(name, call=None):
    """How a case of the first release, or a `call` in its place, departs from that case's record."""
    recorded = pinning.read(FIRST / "results.json")[name]
    own_call, tolerance = pinning.program(FIRST, "cases").CASES[name]
    compute = partial(pinning.snapshot_of, call or own_call, recorded)
    assert pinning.differences(recorded, compute(), tolerance), "The digits are the same, so this shows nothing."
    spread = pinning.spreads(FIRST).get(f"results/{name}")
    return monte_carlo.differences(recorded, compute(), tolerance, spread, compute, ordered=True)


@pytest.fixture
def cases():
    return pinning.program(FIRST, "cases")


@pytest.mark.parametrize(
    "name",
    [
        "project/risks",
        "risk_sensitivity/markov",
        "stochastic_growth/markov",
        "bootstrap/table",
        "yearly_growth/markov",
    ],
)
def test_other_random_numbers_pass(name, other_generator):
    assert changes(name) == []


def test_a_projection_with_survival_too_low_by_3_percent_fails(cases, other_generator):
    assert changes("project/matrix", lambda: cases.project(cases.matrix(survival=0.97)))


def test_a_projection_that_forgets_demographic_stochasticity_fails(cases, other_generator):
    assert changes("project/matrix", lambda: cases.project(cases.matrix(), demographic=False))


def test_stochastic_growth_that_is_wrong_in_the_sixth_decimal_fails(cases, other_generator):
    models = cases.models() | {"usual": cases.matrix(fecundity=1.00001)}
    years = dm.KernelSelection(models, [0.3, 0.45, 0.25])
    found = changes("stochastic_growth/independent", lambda: dm.stochastic_growth(years, steps=500, rng=1))
    assert any(line.startswith("/attributes/log_rate ") for line in found)


def test_a_deterministic_result_is_held_to_its_digits(cases):
    assert changes("model/matrix", lambda: cases.matrix(survival=1 + 1e-8))


def invented(*, bias=0, constant=2, label="low", wild=0, lost=()):
    rng = np.random.default_rng(1)
    result = {
        "mean": rng.normal(5 + bias, 0.1),
        "constant": constant,
        "label": rng.choice([label, "high"], p=[0.8, 0.2]),
    }
    result["mean"] += wild * (rng.random() < 0.1)
    return {key: value for key, value in result.items() if key not in lost}


@pytest.mark.parametrize(
    ("fault", "places"),
    [
        ({}, set()),
        ({"bias": 0.3}, {"/mean"}),
        ({"wild": 1e6}, {"/mean"}),
        ({"constant": 2 + 1e-8}, {"/constant"}),
        ({"label": "small"}, {"/label"}),
        ({"lost": ["mean", "constant"]}, {"/mean", "/constant"}),
    ],
)
def test_each_kind_of_fault_in_a_random_record_is_found(fault, places, request):
    recorded = invented()
    spread = monte_carlo.spread([recorded, *monte_carlo.in_other_streams(invented, 40)], 1e-10)
    request.getfixturevalue("other_generator")
    lines = monte_carlo.differences(recorded, invented(**fault), 1e-10, spread, partial(invented, **fault))
    assert {line.split()[0] for line in lines} == places


@pytest.mark.slow
@pytest.mark.parametrize(("changed", "passes"), [({}, True), ({"threshold": 40}, False)])
def test_a_notebook_passes_with_other_random_numbers_but_not_with_a_bias(changed, passes, other_generator, tmp_path):
    name = "11_your_counts"
    saved, tolerance = pinning.read(SECOND / "notebooks.json")[name], pinning.tolerance(SECOND, name)

    def compute():
        """Only the simulated risks, so that no deterministic result gives the bias away."""
        found = in_process.findings(
            pinning.released(SECOND, name), saved["parameters"] | changed, tmp_path, ["results"]
        )
        by_form = found["results"]["extinction_probability_by_form"]
        results = found["results"] if passes else saved["results"] | {"extinction_probability_by_form": by_form}
        return {"results": results}

    recorded, spread = {"results": saved["results"]}, pinning.spreads(SECOND)[f"notebooks/{name}"]
    assert pinning.differences(recorded, compute(), tolerance)
    assert (monte_carlo.differences(recorded, compute(), tolerance, spread, compute) == []) == passes
