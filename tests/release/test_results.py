"""Each analysis still gives what each release gave: to the digit, or if it is random, within its Monte Carlo error."""

from functools import partial

import pytest

from . import monte_carlo, pinning

CASES = [
    pytest.param(release, name, recorded, id=f"{release.name}/{name}")
    for release in pinning.RELEASES
    for name, recorded in pinning.read(release / "results.json").items()
]


@pytest.mark.parametrize(("release", "name", "recorded"), CASES)
def test_result_is_as_released(release, name, recorded):
    call, tolerance = pinning.program(release, "cases").CASES[name]
    compute, spread = partial(pinning.snapshot_of, call, recorded), pinning.spreads(release).get(f"results/{name}")
    changes = monte_carlo.differences(recorded, compute(), tolerance, spread, compute, ordered=True)
    assert not changes, "\n".join(changes)


@pytest.mark.parametrize("release", pinning.RELEASES, ids=lambda release: release.name)
def test_every_case_was_recorded(release):
    assert list(pinning.program(release, "cases").CASES) == list(pinning.read(release / "results.json"))
