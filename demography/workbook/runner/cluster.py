"""A sweep's runs on a Dask cluster. No disk is shared: inputs go with the task, and outputs come back with it."""

import json
import logging
import threading
import time
import uuid
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from papermill.translators import translate_parameters

import demography
from demography.findings import Finding, Refusal
from demography.workbook.provenance import folder_files
from demography.workbook.report import SOURCES
from demography.workbook.runner.execution import Execution
from demography.workbook.runner.runs import STEPS, Advance, Finished, Run, all_values, input_paths
from demography.workbook.runner.worker import work

CONNECT_SECONDS = 10.0


def on_cluster(address: str, timeout: float, runs: Sequence[Run], stop: threading.Event, advance: Advance) -> Finished:
    """The backend that sends the runs to the Dask scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise Refusal("no Dask", "--scheduler needs Dask: `python -m pip install distributed`.") from None
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # they log tracebacks; we say what happened
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        text = f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` printed."
        raise Refusal("no scheduler", text) from None
    with client:  # closing it cancels what is left, and the workers then end their kernels
        waiting = _submit(client, runs, timeout)
        patience = dict.fromkeys(waiting, 5.0)
        staffed = True
        while waiting and not stop.is_set():
            time.sleep(0.2)  # not stop.wait, which holds a lock that the signal handler needs
            for future in [future for future in waiting if future.done()]:
                run, places = waiting[future]
                if stop.is_set() or (execution := _collect(future, run, address, patience[future])) is None:
                    patience[future] *= 2  # a large report may only be slow to arrive
                    continue
                _bring_home(execution, run, places)
                del waiting[future]
                future.release()
                advance(STEPS)
                yield run, execution
            was_staffed, staffed = staffed, _has_workers(client)
            if was_staffed and not staffed:
                click.echo(f"{address} has no workers. Waiting for one; Ctrl-C stops.", err=True)
            advance(0)


def _has_workers(client: Any) -> bool:
    try:
        return client.status != "running" or bool(client.nthreads())
    except (OSError, RuntimeError):  # a lost scheduler shows itself through the futures
        return True


def _submit(client: Any, runs: Sequence[Run], timeout: float) -> dict[Any, tuple[Run, dict[str, str]]]:
    """Submit the runs. Returns each future with its run, and the place on the worker of each of its inputs."""
    waiting = {}
    parcels: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Each input is sent once, as a task: the scheduler can redo a lost worker's task, but not its scattered data.
        text = client.submit(str, runs[0].notebook.text, pure=False)
        for run in runs:
            places = {path: _place(path, index) for index, path in enumerate(input_paths(run.notebook, run.values))}
            for path in places.keys() - parcels.keys():
                parcels[path] = client.submit(list, _pack(Path(path)), pure=False)
            values = run.values | _moved(run, places)
            inputs = {place: parcels[path] for path, place in places.items()}
            key = f"demography-{uuid.uuid4().hex}"
            future = client.submit(work, text, values, inputs, timeout, demography.__version__, key=key)
            waiting[future] = run, places
    return waiting


def _place(path: str, index: int) -> str:
    """Where an input goes in the worker's scratch folder: at the same relative path if it can."""
    outside = Path(path).anchor or ".." in Path(path).parts
    return f"input-{index}/{Path(path).resolve().name}" if outside else Path(path).as_posix()


def _pack(path: Path) -> list[tuple[str, bytes]]:
    if path.is_dir():
        return [(file.name, file.read_bytes()) for file in folder_files(path)]
    return [("", path.read_bytes())]


def _moved(run: Run, places: dict[str, str]) -> dict[str, Any]:
    """The parameters whose value on the worker is not their value here."""

    def move(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(move, value))
        return places.get(value, value) if isinstance(value, str) else value

    return {name: move(value) for name, value in all_values(run.notebook, run.values).items() if move(value) != value}


def _collect(future: Any, run: Run, address: str, seconds: float) -> Execution | None:
    """A future's result, or None if it does not come, as when it was lost with its worker and is being redone."""
    if future.cancelled():
        raise Refusal("scheduler lost", f"The scheduler at {address} was lost. The same command resumes the sweep.")
    try:
        return future.result(timeout=seconds)
    except TimeoutError:
        return None
    except Exception as error:
        message = f"The cluster could not do the run ({type(error).__name__}: {error})."
        return Execution(json.loads(run.notebook.text), failure=Finding("refusal", "cluster failed", message))


def _bring_home(execution: Execution, run: Run, places: dict[str, str]) -> None:
    """Put the user's own paths in place of the worker's."""
    for cell in execution.notebook["cells"]:
        if "injected-parameters" in cell["metadata"].get("tags", []):
            cell["source"] = translate_parameters("python3", "python", run.values)
            execution.notebook["metadata"]["papermill"]["parameters"] = run.values
    if execution.failure:
        text = str(execution.failure)
        for path, place in places.items():
            text = text.replace(place, Path(path).as_posix())
        execution.failure = replace(execution.failure, text=text, place=None)

    def at_home(name: str) -> str:
        for path, place in places.items():
            if name == place or name.startswith(place + "/"):
                return Path(path).as_posix() + name.removeprefix(place)
        return name

    if "results.json" in execution.files and SOURCES in execution.files:
        results, sources = (json.loads(execution.files[name]) for name in ("results.json", SOURCES))
        moved = _moved(run, places)
        results["parameters"] = {name: value for name, value in results["parameters"].items() if name not in moved}
        results["inputs"] = {at_home(name): digest for name, digest in results["inputs"].items()}
        sources["own"] = list(map(at_home, sources["own"]))
        execution.files |= {"results.json": json.dumps(results).encode(), SOURCES: json.dumps(sources).encode()}
