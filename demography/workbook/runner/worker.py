"""A run as a Dask worker sees it.

Scheduler and workers import this module on their event loops, so the slow imports wait for the task's own thread.
"""

import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import demography
from demography.findings import Finding

if TYPE_CHECKING:
    from demography.workbook.runner.execution import Execution


def work(text: str, values: dict[str, Any], inputs: dict[str, Any], timeout: float, version: str) -> "Execution":
    """Unpack `inputs` into a scratch folder, and run the notebook `text` there."""
    import distributed

    from demography.workbook.runner.execution import Execution, execute

    if version != demography.__version__:
        message = f"The worker has demography {demography.__version__}, not {version}. Install the same on each."
        return Execution(json.loads(text), failure=Finding("refusal", "another version", message))
    worker = distributed.get_worker()
    key = worker.get_current_task()

    def cancelled() -> bool:
        # Dask cannot stop a running task. It only marks it, when its client cancels it or is gone.
        return getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"

    with tempfile.TemporaryDirectory(prefix="demography-", ignore_cleanup_errors=True) as name:
        for place, files in inputs.items():
            if not files:
                Path(name, place).mkdir(parents=True, exist_ok=True)
            for file, contents in files:
                Path(name, place, file).parent.mkdir(parents=True, exist_ok=True)
                Path(name, place, file).write_bytes(contents)
        return execute(text, values, timeout=timeout, stopped=cancelled, folder=Path(name))
