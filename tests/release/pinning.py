"""What the recording script and the tests share: running commands, turning results into JSON, and comparing them."""

import importlib.util
import io
import json
import math
import runpy
import shutil
import warnings
from collections.abc import Mapping
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import demography as dm

RELEASES = sorted(
    (path.parent for path in Path(__file__).parent.glob("*/cases.py")),
    key=lambda release: [int(number) for number in release.name.split(".")],
)
# Where a new default corrects a result, the parameter that keeps the released method.
AS_RELEASED = {("0.1.0", "09_your_ipm"): {"curves": "linear"}}
# Other BLAS kernels, and NumPy without AVX, move the notebooks' results by about 1e-12 at most.
TOLERANCE = 1e-10
# Optimisers fit the yearly rates of 09 and 14, and the observation error of 11. Other kernels move those
# by up to 3e-8.
APPROXIMATE = {("0.2.0", "09_your_ipm"): 1e-6, ("0.2.0", "11_your_counts"): 1e-6}
APPROXIMATE |= {("0.3.0", name): 1e-6 for name in ("09_your_ipm", "11_your_counts", "14_your_climate")}
# What a run must give again, by its record's file. A bundled notebook's ledger may be reworded, and nbval checks it.
COMPARED = {"notebooks": ("results", "ledger"), "changed": ("results",)}
LONGEST_ARRAY_KEPT = 16
# A difference of nearly equal numbers, such as the error of an exact result, is rounding and nothing else.
ROUNDING = 1e-12


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@cache
def spreads(release):
    """How each random record varies, by its file and its name. See monte_carlo.py."""
    return read(release / "spread.json")


def before(release):
    return RELEASES[: RELEASES.index(release)]


def after(release):
    return RELEASES[RELEASES.index(release) + 1 :]


@cache
def program(release, name):
    """One of a release's Python files. Its folder's name has dots, so it cannot be imported in the usual way."""
    specification = importlib.util.spec_from_file_location(name, release / f"{name}.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


@contextmanager
def quietly():
    """The cases are tiny, so the package rightly warns about many of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dm.DemographyWarning)
        yield


def command(folder, *arguments, fails=False):
    """What `python -m demography ...` prints in `folder`. It runs in this process, which saves the imports."""
    output = io.StringIO()
    with (
        chdir(folder),
        mock.patch("sys.argv", ["demography", *map(str, arguments)]),
        redirect_stdout(output),
        redirect_stderr(output),
    ):
        try:
            runpy.run_module("demography", run_name="__main__")
        except SystemExit as stop:
            assert bool(stop.code) == fails, output.getvalue()
    return output.getvalue()


def released(release, name):
    """A release's copy of the notebook that a run uses. It has another suffix, so that no tool runs or rewrites it."""
    return release / "notebooks" / f"{name.partition('/')[0]}.ipynb.json"


def tolerance(release, name):
    return APPROXIMATE.get((release.name, name.partition("/")[0]), TOLERANCE)


def own_copy(release, name, folder):
    """A released notebook as a user's file."""
    return shutil.copy(released(release, name), folder / f"{name}.ipynb")


def run_released(release, name, folder):
    return _run_notebook(own_copy(release, name, folder), program(release, "runs").NOTEBOOKS[name], folder)


def changed_parameters(release, name):
    return program(release, "runs").CHANGED[name] | AS_RELEASED.get((release.name, name.partition("/")[0]), {})


def run_bundled(release, name, folder):
    program(release, "runs").write_inputs(folder)
    return _run_notebook(name.partition("/")[0], changed_parameters(release, name), folder)


def _run_notebook(notebook, parameters, folder):
    """What `demography run` saves for a path or a bundled name, less the versions and the ledger's wording."""
    options = [word for pair in parameters.items() for word in (pair if pair[0] == "-f" else ("-p", *pair))]
    command(folder, "run", notebook, *options)
    saved = read(folder / "reports" / Path(notebook).stem / "results.json")
    return {key: saved[key] for key in ("format", "parameters", "results")} | {"ledger": by_quantity(saved["ledger"])}


def by_quantity(ledger):
    computed = {}
    for row in ledger:
        computed.setdefault(row["quantity"], []).append(row["computed"])
    return computed


def as_saved(value):
    """The value as results.json has it, where NaN is null and an infinity is text."""
    special = {"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}
    return json.loads(json.dumps(value, default=lambda array: array.tolist()), parse_constant=special.get)


def is_ours(value):
    return type(value).__module__.startswith("demography.")


def public_names(value):
    """Without those that a list or a tuple would have anyway."""
    inherited = {name for base in type(value).__mro__ if base.__module__ == "builtins" for name in dir(base)}
    return [name for name in dir(value) if not name.startswith("_") and name not in inherited]


def snapshot(value, record=None):
    """A result as JSON. Given the `record` of it, this reads only the attributes that were recorded."""
    record = record if isinstance(record, dict) else {}
    if "attributes" in record:
        recorded = record["attributes"]
        return {"attributes": {name: snapshot(getattr(value, name), recorded[name]) for name in recorded}}
    if isinstance(value, pd.DataFrame):
        columns = {str(name): snapshot(column.to_numpy()) for name, column in value.items()}
        return {"index": snapshot(list(value.index)), "columns": columns}
    if isinstance(value, pd.Series):
        return {"index": snapshot(list(value.index)), "values": snapshot(value.to_numpy())}
    if isinstance(value, Mapping):
        return {str(key): snapshot(item, record.get(str(key))) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.size > LONGEST_ARRAY_KEPT and value.dtype.kind in "biuf":
        return _fingerprint(value)
    if isinstance(value, np.ndarray | np.generic):
        return snapshot(value.tolist())
    if isinstance(value, list | tuple) and not hasattr(value, "_fields"):
        return [snapshot(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.13g}") if math.isfinite(value) else str(value)
    if is_ours(value):
        return {"attributes": dict(_data_attributes(value))}
    return value


def snapshot_of(call, record):
    with quietly():
        return snapshot(call(), record)


def _fingerprint(array):
    """A few numbers that change if any entry changes or moves."""
    values = array.astype(float).ravel()
    finite = np.isfinite(values)
    weights = 2 + np.sin(np.arange(values.size))
    numbers = np.where(finite, values, 0)
    summary = {
        "shape": array.shape,
        "not finite": weights @ ~finite,
        "positive": weights @ np.maximum(numbers, 0),
        "negative": weights @ np.minimum(numbers, 0),
        "last": values[-1],
    }
    return snapshot(summary)


def _data_attributes(value):
    for name in public_names(value):
        try:
            item = getattr(value, name)
        except ValueError:  # not defined for this result, as `counts` is not unless they were kept
            continue
        if isinstance(item, dm.MatrixModel):
            yield name, {"attributes": {"matrix": snapshot(item.matrix)}}
        elif _is_data(item):
            yield name, snapshot(item)


def _is_data(value):
    if isinstance(value, Mapping):
        return all(map(_is_data, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_is_data, value))
    return not (callable(value) or is_ours(value))


def differences(recorded, found, tolerance, *, ordered=False):
    """A line for each thing in `recorded` that `found` has lost or changed. New keys are no difference."""
    return list(changes(recorded, found, tolerance, ordered=ordered).values())


def changes(recorded, found, tolerance, *, ordered=False, skip=(), where=""):
    """The `differences` by their places, but for the places in `skip` and all that lies under them."""
    if where in skip:
        return {}
    lines = {}
    if isinstance(recorded, dict) and isinstance(found, dict):
        lost = [f"{where}/{key}" for key in recorded if key not in found]
        lines = {place: f"{place} is lost" for place in lost if place not in skip}
        if ordered and not lost and [key for key in found if key in recorded] != list(recorded):
            lines[where] = f"{where} was in the order {list(recorded)}, and is now {list(found)}"
        pairs = {key: (item, found[key]) for key, item in recorded.items() if key in found}
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        pairs = dict(enumerate(zip(recorded, found, strict=True)))
    elif is_same(recorded, found, tolerance):
        return {}
    else:
        return {where: f"{where} was {recorded!r:.200}, and is now {found!r:.200}"}
    for key, (before, after) in pairs.items():
        lines |= changes(before, after, tolerance, ordered=ordered, skip=skip, where=f"{where}/{key}")
    return lines


def is_same(recorded, found, tolerance):
    if isinstance(recorded, int | float) and isinstance(found, int | float):
        return math.isclose(recorded, found, rel_tol=tolerance, abs_tol=max(ROUNDING, tolerance / 1000))
    return recorded == found
