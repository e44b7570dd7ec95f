"""Users' copies of the released notebooks still run, and the bundled notebooks still answer as those did."""

import json
from contextlib import chdir
from functools import partial
from pathlib import Path

import pytest

from demography.io.bundled import bundled
from demography.workbook.report import RESULTS_FORMAT
from demography.workbook.runner.notebooks import read_notebook
from demography.workbook.runner.study_file import StudyFiles

from . import in_process, interface, monte_carlo, pinning

# These show that the runner hands a kernel the same values, from -p and from a study file. A kernel is slow to start.
THROUGH_THE_RUNNER = {("0.1.0", "08_your_matrices/records"), ("0.2.0", "10_your_viability/ranges")}


def runs(file):
    return [
        pytest.param(release, name, recorded, id=f"{release.name}/{name}")
        for release in pinning.RELEASES
        for name, recorded in pinning.read(release / f"{file}.json").items()
    ]


def todays(name):
    return bundled("notebooks", f"{name.partition('/')[0]}.ipynb")


def is_covered(notebook, later_versions):
    """Whether a later version asks of the package all that a notebook asks, so that running it tests both."""
    return any(interface.demands(notebook) <= interface.demands(later) for later in later_versions)


def without_a_kernel(notebook, given, file, folder):
    """What a run in this process finds, with the parameters that the runner makes of those `given`."""
    with chdir(folder):
        read = read_notebook(Path(notebook))
        values = {name: value for name, value in given.items() if name != "-f"}
        study = StudyFiles([Path(given["-f"])], [read]).values(read) if "-f" in given else {}
        parameters = {name: each.default for name, each in read.parameters.items()} | read.values(study | values)
    found = in_process.findings(notebook, parameters, folder, pinning.COMPARED[file], sliders=True)
    return found | {"format": RESULTS_FORMAT, "parameters": parameters}


def assert_as_released(release, file, name, recorded, found, notebook, folder):
    """`found` is what a run of `notebook` saved. If its random numbers are new, it is repeated in other streams."""
    parts, tolerance = pinning.COMPARED[file], pinning.tolerance(release, name)
    changes = pinning.differences({key: recorded[key] for key in ("format", "parameters")}, found, tolerance)
    changes += monte_carlo.differences(
        {part: recorded[part] for part in parts},
        found,
        tolerance,
        pinning.spreads(release).get(f"{file}/{name}"),
        partial(in_process.findings, notebook, found["parameters"], folder, parts),
    )
    assert not changes, "\n".join(changes)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "recorded"), runs("notebooks"))
def test_released_notebook_gives_its_released_results(release, name, recorded, tmp_path):
    # So a release adds no run until a notebook gives up something that it used. The next test runs today's version.
    notebook = pinning.released(release, name)
    later = [pinning.released(each, name) for each in pinning.after(release)]
    if is_covered(notebook, [todays(name), *later]):
        pytest.skip("A later version of this notebook uses all that this one does.")
    if name == "08_your_matrices":  # one copy from each release shows that the runner takes them
        found = pinning.run_released(release, name, tmp_path)
    else:
        given = pinning.program(release, "runs").NOTEBOOKS[name]
        found = without_a_kernel(pinning.own_copy(release, name, tmp_path), given, "notebooks", tmp_path)
    assert_as_released(release, "notebooks", name, recorded, found, notebook, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name", "recorded"), runs("changed"))
def test_bundled_notebook_gives_the_released_results(release, name, recorded, tmp_path):
    if (release.name, name) in THROUGH_THE_RUNNER:
        found = pinning.run_bundled(release, name, tmp_path)
    else:
        pinning.program(release, "runs").write_inputs(tmp_path)
        found = without_a_kernel(todays(name), pinning.changed_parameters(release, name), "changed", tmp_path)
    assert_as_released(release, "changed", name, recorded, found, todays(name), tmp_path)


def novelties(release, name, saved):
    """The results that a changed run has, and the parameters that it changes, each with its notebook's name."""
    notebook = name.partition("/")[0]
    usual = pinning.read(release / "notebooks.json")[notebook]["parameters"]
    changed = {(notebook, "parameter", key) for key, value in saved["parameters"].items() if value != usual[key]}
    return changed | {(notebook, "result", key) for key in saved["results"]}


def test_the_changed_runs_cover_every_released_result_and_each_adds_something():
    covered = set()
    for release in pinning.RELEASES:
        changed = pinning.read(release / "changed.json")
        assert list(changed) == list(pinning.program(release, "runs").CHANGED)
        for name, saved in changed.items():
            assert novelties(release, name, saved) - covered, f"Earlier runs cover {release.name}/{name}. Leave it out."
            covered |= novelties(release, name, saved)
        for name, recorded in pinning.read(release / "notebooks.json").items():
            assert {(name, "result", key) for key in recorded["results"]} - covered == set()


EARLY = 'fit = dm.ltre(a, b, method="exact")\nreport.say("It differs by {} or {0.total}.", fit.observed)'


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("fit", "result", True),
        ("It differs by", "The difference is", True),
        ("\nreport", "\nfit.plot()  # a new figure\nreport", True),
        ("dm.ltre", "dm.random_ltre", False),
        ("a, b", "a", False),
        ("method=", "kind=", False),
        ('"exact"', '"classical"', False),
        ("fit.observed", "fit.by_rate", False),
        ("0.total", "0.sum", False),
    ],
)
def test_a_notebook_is_covered_only_by_one_that_uses_all_that_it_does(old, new, expected, tmp_path):
    for name, code in {"early": EARLY, "later": EARLY.replace(old, new)}.items():
        cell = {"cell_type": "code", "metadata": {}, "source": ["import demography as dm\n", code]}
        (tmp_path / name).write_text(json.dumps({"cells": [cell]}), encoding="utf-8")
    assert is_covered(tmp_path / "early", [tmp_path / "later"]) == expected


@pytest.mark.parametrize("release", pinning.RELEASES, ids=lambda release: release.name)
def test_the_released_copies_have_no_outputs(release):
    for notebook in (release / "notebooks").iterdir():
        assert not any(cell["outputs"] for cell in interface.code_cells(notebook)), notebook.name
