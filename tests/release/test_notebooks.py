"""Users' copies of the released notebooks still run, and the bundled notebooks still answer as those did."""

import math
import re

import pytest

from demography.io.bundled import bundled
from demography.workbook.parameters import read_parameters

from . import pinning

# Other BLAS kernels, and NumPy without AVX, move these results by about 1e-12 at most.
TOLERANCE = 1e-10
# Optimisers fit the yearly rates of 09 and the observation error of 11. Other kernels move those by up to 3e-8.
APPROXIMATE = {("0.2.0", "09_your_ipm"): 1e-6, ("0.2.0", "11_your_counts"): 1e-6}


def runs(file):
    return [
        pytest.param(release, name, recorded, id=f"{release.name}/{name}")
        for release in pinning.RELEASES
        for name, recorded in pinning.read(release / file).items()
    ]


def assert_same(release, name, recorded, found):
    changes = pinning.differences(recorded, found, APPROXIMATE.get((release.name, name), TOLERANCE))
    assert not changes, "\n".join(changes)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "recorded"), runs("notebooks.json"))
def test_released_notebook_gives_its_released_results(release, name, recorded, tmp_path):
    assert_same(release, name, recorded, pinning.run_released(release, name, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "recorded"), runs("changed.json"))
def test_bundled_notebook_gives_the_released_results(release, name, recorded, tmp_path):
    # A bundled notebook's ledger may be reworded, and nbval checks it at the defaults.
    promised = {key: value for key, value in recorded.items() if key != "ledger"}
    assert_same(release, name, promised, pinning.run_bundled(release, name, tmp_path))


def declared(path):
    (cell,) = (cell for cell in pinning.read(path)["cells"] if "parameters" in cell["metadata"].get("tags", []))
    return read_parameters("".join(cell["source"]))


def extremes(parameter):
    """Every choice that the parameter allowed, or the ends of its range."""
    if "|" in parameter.constraint:
        return parameter.constraint.split(" | ")
    if match := re.fullmatch(r"(\S+) to (\S+)", parameter.constraint):
        return [float(end) for end in match.groups()]
    if match := re.fullmatch(r"(\S+) or more", parameter.constraint):
        return [float(match[1]), 1e12]
    if match := re.fullmatch(r"above (\S+)", parameter.constraint):
        return [math.nextafter(float(match[1]), math.inf), 1e12]
    if parameter.constraint == "by name":
        return ["3", "0.5, 2", "young = 0.5, old = 2"]
    if parameter.is_path:
        return [__file__]
    assert not parameter.constraint
    return {"bool": [True, False], "list[float]": [-1e12, 1e12]}.get(parameter.kind, ["any text"])


@pytest.mark.parametrize(("release", "name", "recorded"), runs("notebooks.json"))
def test_bundled_notebook_takes_the_released_parameters(release, name, recorded):
    before = declared(release / "notebooks" / f"{name}.ipynb.json")
    now = declared(bundled("notebooks", f"{name}.ipynb"))
    assert list(before) == list(recorded["parameters"])
    assert [key for key in before if key not in now] == []
    for key, old in before.items():
        assert (now[key].kind, now[key].default, now[key].is_path) == (old.kind, old.default, old.is_path), key
        for value in extremes(old):
            assert now[key].coerce(value) == old.coerce(value), key


@pytest.mark.parametrize("release", pinning.RELEASES, ids=lambda release: release.name)
def test_the_changed_runs_cover_every_released_result(release):
    changed = pinning.read(release / "changed.json")
    assert list(changed) == list(pinning.program(release, "runs").CHANGED)
    so_far = [
        run for each in (*pinning.before(release), release) for run in pinning.read(each / "changed.json").items()
    ]
    for name, recorded in pinning.read(release / "notebooks.json").items():
        covered = {key for run, saved in so_far if run.startswith(name) for key in saved["results"]}
        assert set(recorded["results"]) <= covered, name
