"""Sending a notebook's cells through papermill, to a kernel that has been started already."""

import asyncio
import contextlib
import json
import logging
import queue
import re
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.asynchronous.client import AsyncKernelClient
from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning.local_provisioner import LocalProvisioner
from nbclient.exceptions import DeadKernelError

from demography.workbook.runner import kernel

_NO_LIMIT = 10**9  # seconds, for papermill's own limits: only the supervisor keeps time
_SECONDS_TO_EXIT = 5  # in which Python writes out any file that the notebook left open


class Cells:
    """`notebook` is as far as it ran, or None if the kernel never answered. `exits` are the cells that left Python."""

    def __init__(self, process: subprocess.Popen[bytes], scratch: Path, cell_done: Callable[[], object]) -> None:
        self._process, self._scratch, self._cell_done = process, scratch, cell_done
        self.notebook: dict[str, Any] | None = None
        self.exits: list[int] = []

    def run(self, values: dict[str, Any]) -> str:
        """Returns what went wrong, if anything."""
        logging.getLogger("papermill").setLevel(logging.CRITICAL)  # every failure is reported below, once
        source = str(self._scratch / kernel.SOURCE)
        try:
            papermill.execute_notebook(
                source.replace("{", "{{").replace("}", "}}"),  # papermill fills paths as templates
                None,
                values,
                progress_bar=False,
                start_timeout=_NO_LIMIT,
                iopub_timeout=_NO_LIMIT,
                kernel_manager_class=_manager_class(self._process, self._scratch),
                store_widget_state=False,
                record_timing=False,
                on_notebook_start=self._before_cells,
                on_cell_executed=self._after_cell,
            )
        except Exception as error:
            if not isinstance(error, DeadKernelError):
                self.exits.clear()  # as after sys.exit("No data."), the error says more
            return _explain(error, self._scratch, started=self.notebook is not None)
        return ""

    def _before_cells(self, notebook: dict[str, Any]) -> None:
        self.notebook = notebook

    def _after_cell(self, execute_reply: dict[str, Any], **_: object) -> None:
        reply = execute_reply["content"]
        # Papermill takes sys.exit() for success, and does not notice IPython's exit() or quit().
        if reply.get("ename") == "SystemExit" or any(item["source"] == "ask_exit" for item in reply.get("payload", [])):
            self.exits.append(reply["execution_count"])
        self._cell_done()


class _Client(AsyncKernelClient):
    async def wait_for_ready(self, timeout: float | None = None) -> None:
        """Wait until outputs get through. Jupyter's own then waits for silence, though papermill skips old messages."""
        while await self.is_alive():
            self.kernel_info()
            with contextlib.suppress(queue.Empty):
                await self.get_iopub_msg(timeout=0.05)
                return
        raise RuntimeError("The kernel ended before it answered.")


def _manager_class(process: subprocess.Popen[bytes], scratch: Path) -> type:
    class Manager(AsyncKernelManager):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            """Adopt the process, once it has written where it listens."""
            self.client_factory = _Client
            self.provisioner = LocalProvisioner(parent=self)
            self.provisioner.process = process
            while process.poll() is None:
                with contextlib.suppress(OSError, json.JSONDecodeError):
                    self.load_connection_file(str(scratch / kernel.CONNECTION))
                    return
                await asyncio.sleep(0.01)
            raise RuntimeError("The kernel ended before it listened.")

        async def shutdown_kernel(self, **options: Any) -> None:  # type: ignore[override]
            """Ask it to end. The supervisor kills one that does not."""
            await self.request_shutdown()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_EXIT)

    return Manager


def plain_text(text: str) -> str:
    """Text without a terminal's colour codes."""
    return re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text)


def _explain(error: Exception, scratch: Path, started: bool) -> str:
    if isinstance(error, papermill.PapermillExecutionError):
        message = plain_text(error.evalue).strip()
        if error.ename in _own_names(ValueError) and message:  # bad input, in words written for the user
            return message
        place = f"{error.ename} in cell [{error.exec_count}]"
        return f"{place}: {message}" if message else f"{place}."
    if isinstance(error, DeadKernelError):
        return "Python stopped without a message. If memory ran out, try a smaller run, or fewer --jobs."
    log = scratch / kernel.LOG
    if isinstance(error, RuntimeError) and not started:
        last_words = log.read_text(encoding="utf-8", errors="replace").strip().splitlines() or [str(error)]
        return f"Python could not start. {last_words[-1]}"
    return f"{type(error).__name__}: {error}"


def _own_names(kind: type[Exception]) -> set[str]:
    """The names of `kind` and of this package's subclasses of it. A kernel reports an error only by name."""
    ours = [subclass for subclass in kind.__subclasses__() if subclass.__module__.startswith("demography.")]
    return {kind.__name__}.union(*map(_own_names, ours))
