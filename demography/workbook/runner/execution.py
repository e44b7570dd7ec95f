"""Running one notebook through papermill, in a kernel of this interpreter that cannot outlive the run."""

import json
import logging
import os
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop
from nbclient.exceptions import DeadKernelError
from nbconvert.filters.ansi import strip_ansi

from demography.findings import Finding
from demography.processes import CORES_VARIABLE, THREAD_VARIABLES, kill_family
from demography.workbook.provenance import versions
from demography.workbook.report import FIGURES_VARIABLE, NOTEBOOK_VARIABLE, OUTPUT_VARIABLE
from demography.workbook.runner import extension

INTERRUPTED = Finding("refusal", "interrupted", "The run was interrupted.")
# Pyplot's figures must go into the notebook. The others belong to any Jupyter from which the command was given.
_NOT_INHERITED = ("MPLBACKEND", "JPY_PARENT_PID", "JPY_INTERRUPT_EVENT")
_LONGEST_SOCKET_FOLDER = 85
_NO_LIMIT = 10**9  # seconds, for papermill's limits on single steps: ours is on the whole run
_SECONDS_TO_EXIT = 30  # in which Python writes out any file that the notebook left open
_SOURCE, _OUTPUT, _LOG = "source.ipynb", "output", "kernel.log"  # in the run's scratch folder


@dataclass
class Execution:
    """A notebook as far as it ran, the files that it saved, and the `failure` that stopped it, if any."""

    notebook: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)
    failure: Finding | None = None
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=versions)  # of the machine that ran it


def execute(
    text: str,
    values: dict[str, Any],
    *,
    timeout: float,
    stopped: Callable[[], bool],
    cell_done: Callable[[], object] = lambda: None,
    folder: Path | None = None,
    cores: int = 1,
    figures: Sequence[str] = (),
) -> Execution:
    """Run the notebook `text` in `folder`, until it ends, `timeout` seconds pass or `stopped()` is true."""
    start, execution = time.monotonic(), Execution(json.loads(text))
    exits: list[int] = []

    def must_end() -> Finding | None:
        if time.monotonic() - start > timeout:
            return Finding("refusal", "timed out", f"The run timed out after {timeout:g} s. Allow more with --timeout.")
        return INTERRUPTED if stopped() else None

    def keep_notebook(notebook: dict[str, Any]) -> None:
        execution.notebook = notebook  # papermill fills it in as it goes, but does not return it after an error

    def after_cell(execute_reply: dict[str, Any], **_: object) -> None:
        reply = execute_reply["content"]
        # Papermill takes sys.exit() for success, and does not notice IPython's exit() or quit().
        if reply.get("ename") == "SystemExit" or any(item["source"] == "ask_exit" for item in reply.get("payload", [])):
            exits.append(reply["execution_count"])
        cell_done()

    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the runner reports every failure, once
    # Jupyter would leave this thread's event loop open. On Windows, its sockets need the kind that has a selector.
    loop = ensure_event_loop(prefer_selector_loop=True)
    with (
        tempfile.TemporaryDirectory(prefix="demography-", ignore_cleanup_errors=True) as name,
        closing(loop),
    ):
        scratch = Path(name)
        (scratch / _SOURCE).write_text(text, encoding="utf-8")
        try:
            papermill.execute_notebook(
                str(scratch / _SOURCE).replace("{", "{{").replace("}", "}}"),  # papermill fills paths as templates
                None,
                values,
                progress_bar=False,
                start_timeout=_NO_LIMIT,
                iopub_timeout=_NO_LIMIT,
                kernel_manager_class=_manager_class(scratch, folder, _variables(scratch, cores, figures), must_end),
                extra_arguments=["--quiet", f"--ext={extension.__name__}"],
                store_widget_state=False,
                record_timing=False,
                on_notebook_start=keep_notebook,
                on_cell_executed=after_cell,
            )
        except Exception as error:
            if not isinstance(error, DeadKernelError):
                exits.clear()  # as after sys.exit("No data."), the error says more
            execution.failure = must_end() or _failure(error, scratch, "papermill" in execution.notebook["metadata"])
        files = sorted(file for file in (scratch / _OUTPUT).rglob("*") if file.is_file())
        execution.files = {file.relative_to(scratch / _OUTPUT).as_posix(): file.read_bytes() for file in files}
    if exits and "results.json" not in execution.files:
        message = f"Cell [{exits[0]}] ended the notebook early. Remove its sys.exit(), exit() or quit()."
        execution.failure = Finding("refusal", "early exit", message)
    execution.notebook["metadata"].get("papermill", {}).pop("input_path", None)
    execution.seconds = time.monotonic() - start
    return execution


def _manager_class(scratch: Path, folder: Path | None, env: dict[str, str], must_end: Callable[[], object]) -> type:
    """Jupyter's kernel manager, with the settings that papermill cannot pass to it."""

    def supervise(process: Any) -> None:
        while process.poll() is None:
            if must_end():
                kill_family(process.pid)  # papermill then sees that the kernel has died
            time.sleep(0.1)

    class Manager(AsyncKernelManager):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # With no folders to search, `python3` is this interpreter, whatever the user has registered by that name.
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            self.connection_file = str(scratch / "kernel.json")
            self.shutdown_wait_time = _SECONDS_TO_EXIT
            if os.name == "posix" and len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
                self.transport, self.ip = "ipc", str(scratch / "socket")  # so that no port is open
            # An independent kernel does not watch its parent. The extension does, and ends the kernel's children too.
            options |= {"independent": True, "cwd": folder, "env": env}
            with (scratch / _LOG).open("wb") as log:
                await super().start_kernel(stdout=log, stderr=log, **options)
            threading.Thread(target=supervise, args=(self.provisioner.process,), daemon=True).start()  # type: ignore[union-attr]

    return Manager


def _variables(scratch: Path, cores: int, figures: Sequence[str]) -> dict[str, str]:
    """The kernel's environment variables."""
    inherited = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    # One BLAS thread each: parallel runs would otherwise fight over the cores, and sums would depend on their number.
    defaults = dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONHASHSEED": "0"}
    ours = {
        CORES_VARIABLE: str(cores),
        extension.RUNNER_VARIABLE: str(os.getpid()),
        FIGURES_VARIABLE: " ".join(figures),
        NOTEBOOK_VARIABLE: str(scratch / _SOURCE),
        OUTPUT_VARIABLE: str(scratch / _OUTPUT),
        "IPYTHONDIR": str(scratch / "ipython"),  # an empty profile: the user's start-up scripts must change no result
    }
    return defaults | inherited | ours


def _failure(error: Exception, scratch: Path, started: bool) -> Finding:
    """Why papermill stopped: the refusal that a cell raised, or else what is known of the error."""
    if (scratch / extension.REFUSAL).exists():
        return Finding.from_json(json.loads((scratch / extension.REFUSAL).read_bytes()))
    if isinstance(error, papermill.PapermillExecutionError):
        place, message = f"{error.ename} in cell [{error.exec_count}]", strip_ansi(error.evalue).strip()
        return Finding("refusal", "error in a cell", f"{place}: {message}" if message else f"{place}.")
    if isinstance(error, DeadKernelError):
        message = "Python stopped without a message. If memory ran out, try a smaller run, or fewer --jobs."
        return Finding("refusal", "kernel died", message)
    if not started and (scratch / _LOG).exists():
        log = strip_ansi((scratch / _LOG).read_text(encoding="utf-8", errors="replace")).strip() or str(error)
        return Finding("refusal", "kernel did not start", f"Python could not start. {log.splitlines()[-1]}")
    return Finding("refusal", "error in papermill", f"{type(error).__name__}: {error}")
