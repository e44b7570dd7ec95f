"""Each analysis still gives, from the same seed, what each release gave."""

import pytest

from . import pinning

CASES = [
    pytest.param(release, name, recorded, id=f"{release.name}/{name}")
    for release in pinning.RELEASES
    for name, recorded in pinning.read(release / "results.json").items()
]


@pytest.mark.parametrize(("release", "name", "recorded"), CASES)
def test_result_is_as_released(release, name, recorded):
    call, tolerance = pinning.program(release, "cases").CASES[name]
    with pinning.quietly():
        found = pinning.snapshot(call(), recorded)
    changes = pinning.differences(recorded, found, tolerance, ordered=True)
    assert not changes, "\n".join(changes)


@pytest.mark.parametrize("release", pinning.RELEASES, ids=lambda release: release.name)
def test_every_case_was_recorded(release):
    assert list(pinning.program(release, "cases").CASES) == list(pinning.read(release / "results.json"))
