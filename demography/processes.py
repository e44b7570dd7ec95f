"""What holds for any other Python process that the package starts: what it may be sent, and when it ends."""

import io
import os
import pickle
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

CORES_VARIABLE = "DEMOGRAPHY_CORES"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LIBRARIES = {"demography", "numpy", "pandas", "scipy", *sys.stdlib_module_names}


def is_portable(value: object) -> bool:
    """Whether `value` holds only the functions and classes of the package and its libraries.

    Another process would load a user's function from its file, and so miss whatever the user has changed since.
    """
    try:
        _LibraryPickler(io.BytesIO()).dump(value)
    except (pickle.PickleError, AttributeError, TypeError, ValueError):  # pickle raises any of these
        return False
    return True


class _LibraryPickler(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        module = getattr(value, "__module__", None) or type(value).__module__
        if module.partition(".")[0] not in _LIBRARIES:
            raise pickle.PicklingError(f"The module {module} is the user's own.")
        return NotImplemented


def kill_family(pid: int) -> None:
    """Kill a process and its descendants, but not the caller if it is among them."""
    import psutil

    with suppress(psutil.Error):
        head = psutil.Process(pid)
        for process in [*head.children(recursive=True), head]:
            with suppress(psutil.Error):
                if process.pid != os.getpid():
                    process.kill()


def end_with(parent: int, scratch: Path | None = None) -> None:
    """Once the process `parent` is gone, end this process and its descendants, and remove the folder `scratch`.

    If their parent is killed, loky's workers wait for ever, and Jupyter's kernels leave their own children running.
    """
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        kill_family(os.getpid())
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)  # sys.exit would end only this thread

    threading.Thread(target=watch, daemon=True).start()
