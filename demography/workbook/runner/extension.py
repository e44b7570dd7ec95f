"""The IPython extension that a report's kernel loads. It ties the kernel to its runner, and passes refusals back."""

import json
import os
from pathlib import Path
from typing import Any

import psutil

from demography.findings import Refusal, Undefined
from demography.processes import end_with, kill_family
from demography.workbook.report import OUTPUT_VARIABLE

RUNNER_VARIABLE = "DEMOGRAPHY_RUNNER"  # the runner's process id
# A kernel reports an error only by its name and words, so the finding goes in this file of the run's scratch folder.
REFUSAL = "refusal.json"


def load_ipython_extension(shell: Any) -> None:
    """IPython calls this before the first cell."""
    from ipykernel.iostream import OutStream

    scratch = Path(os.environ[OUTPUT_VARIABLE]).parent
    end_with(int(os.environ[RUNNER_VARIABLE]), scratch)

    def save_refusal(result: Any) -> None:
        error = result.error_in_exec
        is_ours = isinstance(error, ValueError) and type(error).__module__.startswith("demography.")
        if (is_ours or type(error) is ValueError) and str(error):  # its words were written for the user
            refusal = error if isinstance(error, Refusal | Undefined) else Refusal("bad input", str(error).strip())
            (scratch / REFUSAL).write_text(json.dumps(refusal.finding.as_json(), default=str), encoding="utf-8")

    def keep_every_output() -> None:
        # ZeroMQ drops outputs once a thousand are waiting. Its limit can be lifted only after the runner has connected.
        thread = shell.kernel.iopub_thread
        thread.schedule(lambda: thread.socket.set_hwm(0))

    def shut_down(restart: bool) -> Any:
        # ipykernel would wait for loky's resource tracker, which ignores it, and be killed with its files unwritten.
        kill_family(os.getpid())
        psutil.wait_procs(psutil.Process().children(), timeout=5)
        # Its last flush can come after the thread that would do it has ended, and would then wait ten seconds in vain.
        OutStream.flush_timeout = 0
        return usual_shutdown(restart)

    shell.events.register("pre_execute", keep_every_output)
    shell.events.register("post_run_cell", save_refusal)
    usual_shutdown, shell.kernel.do_shutdown = shell.kernel.do_shutdown, shut_down
