"""Planning runs, doing any number of them at once, and storing each one's folder of results."""

import contextlib
import json
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import nbformat

from demography import checks
from demography.cores import machine_cores
from demography.findings import Finding, Refusal
from demography.io.bundled import bundled
from demography.progress import progress
from demography.workbook.ledger import count_statuses, ledger_text
from demography.workbook.provenance import digests
from demography.workbook.report import FAILED_CHECKS, RESULTS_FORMAT, SOURCES, plain
from demography.workbook.runner import storage
from demography.workbook.runner.execution import INTERRUPTED, Execution, execute
from demography.workbook.runner.html_report import report_page
from demography.workbook.runner.index import FAILED, prepare_index, write_index
from demography.workbook.runner.methods_page import methods_page
from demography.workbook.runner.notebooks import Notebook, bundled_notebooks
from demography.workbook.runner.pages import failed_checks
from demography.workbook.runner.saved_notebook import notebook_file
from demography.workbook.runner.study_file import SAVED, StudyFiles, command_text, describes, lines_to_fill, study_text


@dataclass(frozen=True, eq=False)
class Run:
    """One notebook with its checked values, and the folder that its report will have."""

    notebook: Notebook
    values: dict[str, Any]
    folder: Path
    label: str
    inputs: dict[str, str]  # the digests of its input files when it was planned
    key: str = ""  # a sweep's digest of all that the results depend on
    studies: Sequence[Path] = ()  # the files given with -f
    figures: Sequence[str] = ()  # the forms in which figures are saved besides PNG: "svg" or "pdf"

    @property
    def failed_folder(self) -> Path:
        return self.folder.with_name(self.folder.name + FAILED)


# A backend does the runs until its event is set, and yields each as it ends. It reports progress in STEPS for each run.
STEPS = 1000
Advance = Callable[[int], object]
Finished = Generator[tuple[Run, Execution], None, None]
Backend = Callable[[Sequence[Run], threading.Event, Advance], Finished]


def all_values(notebook: Notebook, values: Mapping[str, Any]) -> dict[str, Any]:
    """The value of every parameter: its default, unless `values` has another."""
    return plain({name: parameter.default for name, parameter in notebook.parameters.items()} | dict(values))


def input_paths(notebook: Notebook, values: Mapping[str, Any]) -> list[str]:
    """The files and folders that path parameters name, and any file that another text parameter happens to name."""
    paths = []
    for name, value in all_values(notebook, values).items():
        exists = os.path.exists if notebook.parameters[name].is_path else os.path.isfile
        items = value if isinstance(value, list) else [value]
        paths += [item for item in items if isinstance(item, str) and exists(item)]
    return list(dict.fromkeys(paths))


def input_digests(paths: Sequence[str]) -> dict[str, str]:
    return {name: digest for path in paths for name, digest in digests(Path(path), Path(path).as_posix()).items()}


def current_digests(kind: str, name: str) -> dict[str, str] | None:
    """The digests of a file or folder whose `kind` is "bundled" or "own", or None if it cannot be read."""
    try:
        return digests(bundled(name) if kind == "bundled" else Path(name), name)
    except OSError:
        return None


def plan_runs(
    notebooks: Sequence[Notebook],
    given: Mapping[str, Any],
    out: Path,
    studies: Sequence[Path] = (),
    figures: Sequence[str] = (),
) -> list[Run]:
    """One checked run for each notebook. A given value goes to those that declare its name."""
    known = dict.fromkeys(name for notebook in notebooks for name in notebook.parameters)
    unknown = [name for name in given if name not in known]
    if unknown and len(notebooks) > 1:
        text = f"None of these notebooks has a parameter {unknown[0]!r}. {checks.suggest(unknown[0], known)}"
        raise Refusal("unknown parameter", text)
    study = StudyFiles(studies, notebooks)
    runs: dict[str, Run] = {}
    for notebook in notebooks:
        if (twin := runs.get(notebook.name.lower())) and not twin.notebook.path.samefile(notebook.path):
            text = f"{twin.notebook.path} and {notebook.path} would share {twin.folder}. Rename one."
            raise Refusal("notebooks with one name", text)
        own = {name: value for name, value in given.items() if name in notebook.parameters or len(notebooks) == 1}
        try:
            values = notebook.values(study.values(notebook, own) | own)
        except Refusal as error:
            raise Refusal(error.name, f"{notebook.name}: {error}", parameters=error.parameters) from None
        inputs = input_digests(input_paths(notebook, values))
        run = Run(notebook, values, out / notebook.name, notebook.name, inputs, studies=studies, figures=figures)
        runs[notebook.name.lower()] = run
    return list(runs.values())


def locally(jobs: int, timeout: float, runs: Sequence[Run], stop: threading.Event, advance: Advance) -> Finished:
    """The backend that runs up to `jobs` kernels here. They do the work, so threads suffice to tend them."""

    def start(run: Run) -> Execution:
        cells = 1 + sum(cell["cell_type"] == "code" for cell in json.loads(run.notebook.text)["cells"])
        return execute(
            run.notebook.text,
            run.values,
            timeout=timeout,
            stopped=lambda: stop.is_set() or abandoned.is_set(),
            cell_done=lambda: advance(STEPS // cells),
            cores=max(machine_cores() // min(jobs, len(runs)), 1),
            figures=run.figures,
        )

    abandoned, waiting = threading.Event(), list(reversed(runs))
    running: dict[Future[Execution], Run] = {}
    with ThreadPoolExecutor(jobs) as pool:
        try:
            while running or (waiting and not stop.is_set()):
                while waiting and len(running) < jobs and not stop.is_set():
                    run = waiting.pop()
                    running[pool.submit(start, run)] = run
                # Without a timeout, Windows would not notice Ctrl-C.
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
                advance(0)
        finally:
            abandoned.set()


def carry_out(
    runs: Sequence[Run], backend: Backend, out: Path, stop: threading.Event, advance: Advance | None = None
) -> dict[Run, Finding | None]:
    """Do, store and announce the runs. Returns what went wrong, if anything, with each that was started."""
    with prepare_index(out):  # find out now, not after the work, if the results cannot be written
        for run in runs:
            storage.check_writable(run.folder)
            storage.check_writable(run.failed_folder)
    times = _saved_times(name for run in runs for name in run.inputs)
    problems: dict[Run, Finding | None] = {}
    bar = progress(STEPS * len(runs), "Running")
    with bar, contextlib.closing(backend(runs, stop, advance or bar.update)) as finished:
        bar.bar_format, bar.miniters = "{l_bar}{bar}| {elapsed}", 0
        for run, execution in finished:
            problems[run], lines = _store(run, execution, out, times)
            bar.n = max(bar.n, STEPS * len(problems))
            bar.clear()
            count = f"[{len(problems)}/{len(runs)}] " if len(runs) > 1 else ""
            click.echo(f"{count}{run.label}: " + "\n    ".join(lines), err=bool(problems[run]))
    return problems


def run_notebooks(runs: Sequence[Run], out: Path, backend: Backend, stop: threading.Event) -> bool:
    """Do the work of `demography run`, and return whether every run succeeded."""
    click.echo(f"Running {runs[0].label if len(runs) == 1 else f'{len(runs)} notebooks'}.")
    problems = carry_out(runs, backend, out, stop)
    bad = [run.label for run in runs if run not in problems or problems[run]]
    if len(runs) == 1 and not bad:
        click.echo(f"Open {runs[0].folder / 'report.html'}")
    if len(runs) > 1 and bad:
        click.echo(f"{len(bad)} of {len(runs)} did not succeed: {', '.join(bad)}.", err=True)
    if len(runs) > 1 and problems:
        click.echo(f"Open {out / 'index.html'}")
    return not bad


def _store(run: Run, execution: Execution, out: Path, times: Mapping[str, int]) -> tuple[Finding | None, list[str]]:
    """Write a run's folder, or its failure beside it. Returns the problem, if any, and the lines to print."""
    execution.notebook = nbformat.from_dict(execution.notebook)
    for cell in execution.notebook["cells"]:
        cell["metadata"].pop("papermill", None)
    details = {"title": run.notebook.title, "finished": time.strftime("%Y-%m-%d %H:%M"), "key": run.key}
    details |= {"changed": plain(run.notebook.changed(run.values))}
    files = {"notebook.ipynb": notebook_file(execution.notebook, run.notebook, run.values, run.folder)}
    failure = execution.failure
    if not failure and SOURCES in execution.files and "results.json" not in execution.files:
        text = "The notebook made a Report but did not finish it. Call report.finish() in its last cell."
        failure = Finding("refusal", "unfinished report", text)
    if not failure:
        try:
            return _store_report(run, execution, execution.files | files, details, out, times)
        except (OSError, Refusal) as cause:
            failure = Finding("refusal", "not saved", f"The report could not be saved. {storage.explain(cause)}")
    error = f"{failure}{lines_to_fill(failure, run.notebook, run.values)}"
    files["error.txt"] = f"{error}\n".encode(errors="replace")
    # Without its key, a sweep counts an interrupted run as unfinished, and not as failed.
    details |= {"kind": "failure", "error": error, "key": "" if failure == INTERRUPTED else run.key}
    try:
        with storage.folder_lock(out):
            notices = storage.publish(run.failed_folder, files | _parameters_file(run, run.failed_folder), details)
            notices += write_index(out)
    except (OSError, Refusal) as cause:
        text = f"{run.label} failed. {error}\nIts notebook could not be saved. {storage.explain(cause)}"
        raise Refusal("not saved", text) from None
    lines = ["failed", *error.splitlines(), f"The notebook as far as it ran: {run.failed_folder / 'notebook.ipynb'}"]
    return failure, lines + notices + _how_to_retry(run, out)


def _parameters_file(run: Run, folder: Path) -> dict[str, bytes]:
    """The run's parameters.yml, unless the user has edited the one in `folder` to match, and may have it open."""
    if storage.is_users(folder, SAVED) and describes(folder / SAVED, run.notebook, run.values):
        return {}
    return {SAVED: study_text(run.notebook, run.values, folder).encode()}


def _how_to_retry(run: Run, out: Path) -> list[str]:
    saved = run.failed_folder / SAVED
    if run.studies:
        return [f"To change a value, edit {run.studies[-1]} and repeat the command. Every value is in {saved}"]
    notebook = run.notebook.path.stem if run.notebook.path in bundled_notebooks() else run.notebook.path
    command = command_text([notebook, "-f", saved], out, run.figures)
    return [f"To change a value, edit {saved} and pass it back:", f"    {command}"]


def _store_report(
    run: Run,
    execution: Execution,
    files: dict[str, bytes],
    details: dict[str, Any],
    out: Path,
    times: Mapping[str, int],
) -> tuple[Finding | None, list[str]]:
    sources = json.loads(files.pop(SOURCES, b"{}"))
    details |= {"findings": json.loads(files.pop(FAILED_CHECKS, b"{}")).get("findings", [])}
    # A notebook with no Report saves nothing, but what went into it is known.
    results: dict[str, Any] = {"format": RESULTS_FORMAT, "parameters": {}, "versions": execution.versions}
    results |= {"inputs": {}, "results": {}, "ledger": [], "answer": [], "checks": []}
    results |= json.loads(files.get("results.json", b"{}"))
    results["parameters"] = all_values(run.notebook, run.values) | results["parameters"]
    details |= {"sources": _other_inputs(run, sources, results["inputs"])}
    results["inputs"] = run.inputs | results["inputs"]
    if changed := _changed_inputs(run, times, results["inputs"], details["sources"]):
        message = (
            f"{', '.join(changed)} changed after the command began, so these results may come from either version. "
            "Run it again, and leave its inputs alone until it ends."
        )
        results["checks"].append({"name": "unchanged inputs", "passed": False, "message": message})
        details |= {"key": ""}  # so no sweep counts it as finished
    files["results.json"] = (json.dumps(results, indent=1, allow_nan=False) + "\n").encode()
    files["report.html"] = report_page(run.notebook, run.values, execution.notebook, results)
    if "methods" in results:
        files["methods.md"] = methods_page(run.notebook, results)
    counts = count_statuses(results["ledger"])
    details |= {"kind": "report", "ledger": counts, "answer": results["answer"], "checks": results["checks"]}
    with storage.folder_lock(out):
        notices = storage.publish(run.folder, files | _parameters_file(run, run.folder), details)
        storage.withdraw(run.failed_folder, spare=run.studies)
        notices += write_index(out)
    problem = Finding("failed", "ledger", "The ledger has a mismatch.") if "mismatch" in counts else None
    return problem, _announcement(run, execution.seconds, results) + notices


def _announcement(run: Run, seconds: float, results: Mapping[str, Any]) -> list[str]:
    """The lines to print for a run that was done."""
    headline = f"done in {seconds:.0f} s"
    if results["ledger"]:
        headline += f"; ledger: {ledger_text(count_statuses(results['ledger']))}"
    failed = failed_checks(results)
    if failed:
        headline += f"; checks: {len(failed)} of {len(results['checks'])} failed"
    lines = [headline, *(f"Check failed: {check['name']}. {check['message']}" for check in failed)]
    mismatches = [row for row in results["ledger"] if row["status"] == "mismatch"]
    for row in mismatches[:5]:
        found = row["note"] if row["computed"] is None else f"computed {row['computed']:.6g}."
        references = [f"{name} {row[name]}" for name in ("published", "recomputed") if row.get(name) is not None]
        lines.append(f"mismatch: {row['source']}, {row['quantity']}: {'; '.join([*references, found])}")
    if mismatches:
        lines.append(f"See the ledger in {run.folder / 'report.html'}")
    return lines


def _saved_times(names: Iterable[str]) -> dict[str, int]:
    return {name: Path(name).stat().st_mtime_ns for name in names if Path(name).exists()}


def _changed_inputs(run: Run, times: Mapping[str, int], read: Mapping[str, str], others: list[Any]) -> list[str]:
    """The files that are not as they were when the run was planned, or when the notebook `read` them.

    A file that was saved after its time in `times` counts too, since an edit may have been read and then undone.
    """
    changed = {name for name, saved in _saved_times(run.inputs).items() if saved != times.get(name)}
    changed |= {name for name, digest in run.inputs.items() if read[name] != digest}
    now: dict[str, str] = {}
    for path in map(Path, input_paths(run.notebook, run.values)):
        if path.is_dir() or path.as_posix() in run.inputs:  # any other is a file that the notebook made
            now |= current_digests("own", path.as_posix()) or {}
    changed |= {name for name, _ in run.inputs.items() ^ now.items()}
    for kind, source, known in others:
        changed |= {name for name, _ in known.items() ^ (current_digests(kind, source) or known).items()}
    return sorted(changed)


def _other_inputs(run: Run, sources: Mapping[str, list[str]], inputs: Mapping[str, str]) -> list[Any]:
    """The kind, name and digests of each file or folder that the notebook read, but that no parameter names."""
    named = {("own", Path(path).as_posix()) for path in input_paths(run.notebook, run.values)}
    read = {(kind, name) for kind, names in sources.items() for name in names}
    return [
        (kind, name, {file: digest for file, digest in inputs.items() if name in (file, file.rpartition("/")[0])})
        for kind, name in sorted(read - named)
    ]
