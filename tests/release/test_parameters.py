"""Each bundled notebook still takes every value that a released parameter allowed, and reads it in the same way."""

import ast
import math
import re
from pathlib import Path

import pytest

from demography.io.bundled import bundled

from . import in_process, interface, pinning

NOTEBOOKS = [
    pytest.param(release, name, list(recorded["parameters"]), id=f"{release.name}/{name}")
    for release in pinning.RELEASES
    for name, recorded in pinning.read(release / "notebooks.json").items()
]


def parameters_cell(notebook):
    (cell,) = filter(interface.is_parameters, interface.code_cells(notebook))
    return "".join(cell["source"])


def declared(cell):
    """The type and the constraint of each parameter. A constraint is in brackets, at the end of a comment."""
    lines, start, found = cell.splitlines(), 0, {}
    for node in ast.parse(cell).body:
        own_lines = "\n".join(lines[start : node.end_lineno])
        constraints = re.findall(r"#.*\[([^\[\]]*)\]$", own_lines, re.MULTILINE)
        found[node.target.id] = ast.unparse(node.annotation), constraints[-1] if constraints else ""
        start = node.end_lineno
    return found


def extremes(kind, constraint):
    """Every choice that a parameter allowed, or the ends of its range."""
    if "|" in constraint:
        return constraint.split(" | ")
    if match := re.fullmatch(r"(\S+) to (\S+)", constraint):
        return [float(end) for end in match.groups()]
    if match := re.fullmatch(r"(\S+) or more", constraint):
        return [float(match[1]), 1e12]
    if match := re.fullmatch(r"above (\S+)", constraint):
        return [math.nextafter(float(match[1]), math.inf), 1e12]
    if constraint == "by name":
        return ["3", "0.5, 2", "young = 0.5, old = 2"]
    if constraint == "path":
        return [Path(__file__).as_posix()]
    assert not constraint
    if kind in ("int", "list[int]", "list[float]"):
        return [-1e12, 1e12]
    return [True, False] if kind == "bool" else ["any text"]


def as_read(cell, values):
    """What a notebook with this parameters cell makes of `values`, and the files that it then takes as inputs."""
    with in_process.new_shell() as shell:
        shell.run_cell("from demography.workbook import Report\nreport = Report()")
        shell.run_cell(cell)
        shell.user_ns.update(values)
        shell.run_cell("report.check_parameters()")
    return shell.user_ns["report"].parameters, shell.user_ns["report"].inputs


@pytest.mark.parametrize(("release", "name", "names"), NOTEBOOKS)
def test_bundled_notebook_takes_the_released_parameters(release, name, names):
    before, now = (
        parameters_cell(pinning.released(release, name)),
        parameters_cell(bundled("notebooks", f"{name}.ipynb")),
    )
    released, today = declared(before), declared(now)
    assert list(released) == names
    assert [key for key in names if key not in today] == []
    for key, (kind, constraint) in released.items():
        assert (today[key][0], today[key][1] == "path") == (kind, constraint == "path"), key
    allowed = {key: extremes(*declaration) for key, declaration in released.items()}
    # First the defaults, then each parameter's first extreme, then its second, and so on.
    turns = range(max(map(len, allowed.values())))
    rounds = [{key: own[turn % len(own)] for key, own in allowed.items()} for turn in turns]
    for values in [{}, *rounds]:
        (old, old_inputs), (new, new_inputs) = as_read(before, values), as_read(now, values)
        assert ({key: new[key] for key in old}, new_inputs) == (old, old_inputs), values
