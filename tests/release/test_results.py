"""Each analysis still gives, from the same seed, what each release gave."""

import math

import pytest

from . import pinning

# A run this long is shared among another number of chains, and so meets other years.
REDRAWN = {"0.1.0": ["stochastic_growth/many_steps"]}

CASES = [
    pytest.param(release, name, recorded, id=f"{release.name}/{name}")
    for release in pinning.RELEASES
    for name, recorded in pinning.read(release / "results.json").items()
    if name not in REDRAWN.get(release.name, [])
]


@pytest.mark.parametrize(("release", "name", "recorded"), CASES)
def test_result_is_as_released(release, name, recorded):
    call, tolerance = pinning.program(release, "cases").CASES[name]
    with pinning.quietly():
        found = pinning.snapshot(call(), recorded)
    changes = pinning.differences(recorded, found, tolerance, ordered=True)
    assert not changes, "\n".join(changes)


@pytest.mark.parametrize("release", [release for release in pinning.RELEASES if release.name in REDRAWN])
def test_redrawn_growth_is_within_its_stated_error(release):
    for name in REDRAWN[release.name]:
        recorded = pinning.read(release / "results.json")[name]["attributes"]
        found = pinning.program(release, "cases").CASES[name][0]()
        error = math.hypot(found.standard_error, recorded["standard_error"])
        assert found.log_rate == pytest.approx(recorded["log_rate"], abs=2 * error)
        assert found.standard_error == pytest.approx(recorded["standard_error"], rel=0.1)


@pytest.mark.parametrize("release", pinning.RELEASES, ids=lambda release: release.name)
def test_every_case_was_recorded(release):
    assert list(pinning.program(release, "cases").CASES) == list(pinning.read(release / "results.json"))
