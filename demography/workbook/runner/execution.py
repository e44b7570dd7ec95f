"""Running one notebook in a kernel of this interpreter that cannot outlive the run.

The kernel is started first, and papermill imported afterwards, so that the two get ready side by side.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from demography.processes import CORES_VARIABLE, THREAD_VARIABLES
from demography.workbook.provenance import versions
from demography.workbook.report import NOTEBOOK_VARIABLE, OUTPUT_VARIABLE
from demography.workbook.runner import kernel

# Pyplot's figures must go into the notebook. The others belong to any Jupyter from which the command was given.
_NOT_INHERITED = ("MPLBACKEND", "JPY_PARENT_PID", "JPY_INTERRUPT_EVENT")
_LONGEST_SOCKET_FOLDER = 85
INTERRUPTED = "The run was interrupted."


@dataclass
class Execution:
    """The notebook as far as it ran, the files that it saved, and why it stopped, if it did."""

    notebook: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""
    seconds: float = 0.0
    versions: dict[str, str] = field(default_factory=versions)  # of the machine that ran it
    changed_inputs: list[str] = field(default_factory=list)  # files that it may not have read as they were planned


def execute(
    text: str,
    values: dict[str, Any],
    *,
    timeout: float,
    stopped: Callable[[], bool],
    cell_done: Callable[[], object] = lambda: None,
    while_starting: Callable[[], object] = lambda: None,
    folder: Path | None = None,
    cores: int = 1,
) -> Execution:
    """Run the notebook `text` in `folder`, until it ends, `timeout` seconds pass or `stopped()` is true."""
    start = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="demography-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        (scratch / kernel.SOURCE).write_text(text, encoding="utf-8")
        try:
            process = _start_kernel(scratch, folder, cores)
        except OSError as error:
            return Execution(json.loads(text), error=f"Python could not start. {error}")
        with _Supervisor(process, timeout, stopped) as supervisor:
            from demography.workbook.runner.cells import Cells

            while_starting()
            cells = Cells(process, scratch, cell_done)
            execution = Execution(json.loads(text))
            if problem := cells.run(values):
                execution.error = INTERRUPTED if stopped() else supervisor.reason or problem
        saved = scratch / "output"
        files = sorted(file for file in saved.rglob("*") if file.is_file())
        execution.files = {file.relative_to(saved).as_posix(): file.read_bytes() for file in files}
    if cells.exits and "results.json" not in execution.files:
        execution.error = f"Cell [{cells.exits[0]}] ended the notebook early. Remove its sys.exit(), exit() or quit()."
    execution.notebook = json.loads(json.dumps(cells.notebook or execution.notebook))
    execution.notebook["metadata"].get("papermill", {}).pop("input_path", None)
    execution.seconds = time.monotonic() - start
    return execution


def _start_kernel(scratch: Path, folder: Path | None, cores: int) -> subprocess.Popen[bytes]:
    """Of this interpreter, and never a `python3` that the user has registered for another environment."""
    command = [sys.executable, kernel.__file__, str(os.getpid()), str(scratch), "--HistoryManager.enabled=False"]
    if os.name == "posix" and len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER:
        command += ["--transport=ipc", f"--ip={scratch / 'socket'}"]  # so that no port is open
    inherited = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    # One BLAS thread each: parallel runs would otherwise fight over the cores, and sums would depend on their number.
    environment = dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONHASHSEED": "0"} | inherited
    environment[CORES_VARIABLE] = str(cores)
    # An empty IPython profile: the user's start-up scripts must not change a result.
    environment |= {OUTPUT_VARIABLE: str(scratch / "output"), "IPYTHONDIR": str(scratch / "ipython")}
    environment[NOTEBOOK_VARIABLE] = str(scratch / kernel.SOURCE)
    with (scratch / kernel.LOG).open("wb") as log:
        return subprocess.Popen(
            command,
            env=environment,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C is for the runner
        )


class _Supervisor:
    """Kills the kernel when time is up or the user stops the run. Papermill then sees it die."""

    def __init__(self, process: subprocess.Popen[bytes], timeout: float, stopped: Callable[[], bool]) -> None:
        self.reason = ""
        self._process, self._timeout, self._stopped = process, timeout, stopped
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "_Supervisor":
        self._thread.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._done.set()
        self._thread.join()
        self._kill()
        self._process.wait()

    def _watch(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self._done.wait(0.1):
            if self._stopped():
                self.reason = INTERRUPTED
            elif time.monotonic() > deadline:
                self.reason = f"The run timed out after {self._timeout:g} s. Allow more with --timeout."
            if self.reason:
                self._kill()

    def _kill(self) -> None:
        if self._process.poll() is None:
            kernel.kill_family(self._process.pid)
