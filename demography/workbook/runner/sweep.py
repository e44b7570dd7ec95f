"""`demography sweep`: one notebook over a grid of parameters, resuming where it left off."""

import functools
import hashlib
import json
import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import demography
from demography.findings import Refusal
from demography.workbook.ledger import ledger_text
from demography.workbook.runner import storage
from demography.workbook.runner.grid_file import read_grid
from demography.workbook.runner.index import prepare_index, write_index
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.pages import failed_checks, settings_text
from demography.workbook.runner.runs import (
    Backend,
    Run,
    all_values,
    carry_out,
    current_digests,
    input_digests,
    input_paths,
)
from demography.workbook.runner.study_file import SAVED, StudyFiles, each_path
from demography.workbook.runner.sweep_summary import SweepRow, write_summary


def plan_sweep(notebook: Notebook, grid: Path, out: Path, studies: Sequence[Path] = ()) -> list[Run]:
    """Every run of the grid, checked. A run's folder is named by its parameters, so it stays as the grid grows."""
    digests_of = functools.cache(lambda path: input_digests([path]))
    runs: dict[str, Run] = {}
    combinations = read_grid(grid, notebook)
    shared = StudyFiles(studies, [notebook]).values(
        notebook, overridden=set(combinations[0]).intersection(*combinations)
    )
    # A saved parameters.yml lists the defaults too, which would crowd the summary.
    shared = notebook.changed(shared) | {name: shared[name] for name in notebook.injected if name in shared}
    for given in combinations:
        values = notebook.values(shared | given)
        settings = {
            name: each_path(notebook.parameters[name], value, functools.partial(_from_grid, grid.parent))
            for name, value in notebook.changed(values).items()
        }
        name = "run-" + _digest(settings)[:12]
        label = settings_text(given) or "the defaults"
        if name in runs:
            raise Refusal("repeated run", f"{grid} asks twice for the run with {label}. Remove one.")
        inputs = {key: digest for path in input_paths(notebook, values) for key, digest in digests_of(path).items()}
        contents = [(Path(path).name, digest) for path, digest in inputs.items()]
        key = _digest([demography.__version__, notebook.digest, settings, contents])
        runs[name] = Run(notebook, given | values, out / f"{notebook.name}.sweep" / name, label, inputs, key, studies)
    return list(runs.values())


def run_sweep(runs: Sequence[Run], out: Path, backend: Backend, stop: threading.Event) -> bool:
    """Do the runs that are not yet finished, and compare them all. Returns whether all succeeded."""
    folder = runs[0].folder.parent
    # Summarised before as well as after, so that a kill never leaves the summary of some other grid.
    rows = _summarise(runs, out)
    remaining = [run for run, row in zip(runs, rows, strict=True) if not row.finished]
    click.echo(
        f"Sweeping {runs[0].notebook.name}: {len(runs)} in the grid, "
        f"{len(runs) - len(remaining)} already finished, {len(remaining)} to run."
    )
    if remaining:
        try:
            carry_out(remaining, backend, out, stop)
        finally:
            rows = _summarise(runs, out)
    if doubtful := sum(bool(row.failed_checks) for row in rows):
        click.echo(f"{doubtful} of {len(runs)} failed a check.")
    bad = [row for row in rows if row.status != "done"]
    if bad:
        again = " The same command resumes the sweep." if any(not row.finished for row in bad) else ""
        click.echo(f"{len(bad)} of {len(runs)} did not succeed.{again}", err=True)
    click.echo(f"Open {folder / 'index.html'}")
    return not bad


def _summarise(runs: Sequence[Run], out: Path) -> list[SweepRow]:
    with prepare_index(out):
        rows = _rows(runs)
        notices = write_summary(runs[0].notebook, rows, runs[0].folder.parent)
        for notice in notices + write_index(out):
            click.echo(notice)
    return rows


def _rows(runs: Sequence[Run]) -> list[SweepRow]:
    current = functools.cache(current_digests)
    names = dict.fromkeys(name for run in runs for name in run.values)
    rows = []
    for run in runs:
        values = all_values(run.notebook, run.values)
        rows.append(_row(run, {name: values[name] for name in names}, current))
    return rows


def _row(run: Run, settings: dict[str, Any], current: Callable[[str, str], object]) -> SweepRow:
    """The state of a run, read from its folder. Results from another notebook, input or version do not count."""
    record = storage.read_record(run.folder)
    if (
        record.get("key") == run.key
        and storage.is_whole(run.folder, record, editable=SAVED)
        and all(current(kind, name) == known for kind, name, known in record["sources"])
    ):
        results = json.loads((run.folder / "results.json").read_bytes())["results"]
        status, message = "done", ""
        if "mismatch" in record["ledger"]:
            status, message = "mismatch", f"Ledger: {ledger_text(record['ledger'])}."
        failed = [check["name"] for check in failed_checks(record)]
        link = f"{run.folder.name}/report.html"
        return SweepRow(settings, status, link, _with_groups(results), message, failed, record["ledger"])
    failure = storage.read_record(run.failed_folder)
    if failure.get("key") == run.key:
        return SweepRow(settings, "failed", f"{run.failed_folder.name}/notebook.ipynb", {}, failure["error"])
    return SweepRow(settings, "unfinished", "", {}, "")


def _with_groups(results: dict[str, Any]) -> dict[str, Any]:
    """The results, then each result of every group side by side, as `growth_rate (Fen)`."""
    groups = results.get("groups")
    if not isinstance(groups, dict) or not all(isinstance(own, dict) for own in groups.values()):
        return results
    names = dict.fromkeys(name for own in groups.values() for name in own)
    return results | {f"{name} ({group})": own[name] for name in names for group, own in groups.items() if name in own}


def _from_grid(folder: Path, path: str) -> str:
    """A path as seen from the grid, so that a sweep resumes from any working folder, and after being moved."""
    if Path(path).resolve().drive != folder.resolve().drive:
        return path
    return Path(os.path.relpath(path, folder)).as_posix()


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=repr).encode()).hexdigest()
