"""Other Python processes that take a share of some work. Whatever one of them cannot do is done here.

A `ProcessPoolExecutor` would run the user's script again in each process, unless that has a `__main__` guard. It would
also load the user's functions from their files, and so miss whatever the user has changed since. These helpers are
never sent a function or a class from outside the package and its libraries.
"""

import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from types import FunctionType
from typing import Any, NoReturn

CORES_VARIABLE = "DEMOGRAPHY_CORES"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LIBRARIES = {"demography", "numpy", "pandas", "scipy", *sys.stdlib_module_names}
_INSTALLED = Path(__file__).stat().st_mtime_ns  # a helper must not run a version that was installed meanwhile
_LOST = (OSError, EOFError, ValueError, pickle.PickleError, AttributeError, TypeError)


class Helpers:
    """A context in which `run` may be called from `count` + 1 threads. One of them at a time works in this process."""

    def __init__(self, work: Callable[[Any], Any], count: int) -> None:
        self._work, self._count = work, count
        self._processes: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes] | None] = SimpleQueue()
        self._idle.put(None)  # this process
        self._is_over = False

    def __enter__(self) -> "Helpers":
        with suppress(*_LOST):
            opening = _pickled((_INSTALLED, self._work))
            # Where Python is embedded in another program, `executable` is that program.
            for _ in range(self._count if Path(sys.executable).name.lower().startswith("python") else 0):
                self._processes.append(_start())
                threading.Thread(target=self._enlist, args=(self._processes[-1], opening), daemon=True).start()
        return self

    def __exit__(self, *details: object) -> None:
        self._is_over = True
        for process in self._processes:
            process.kill()
            with suppress(OSError), process:  # which closes its pipes, and waits
                pass

    def _enlist(self, process: subprocess.Popen[bytes], opening: bytes) -> None:
        with suppress(*_LOST):
            _ask(process, opening)
            self._idle.put(process)

    def run(self, task: Any) -> Any:
        while (process := self._idle.get()) is not None:
            with suppress(*_LOST):  # a helper that fails is not asked again
                result = _ask(process, _pickled(task))
                self._idle.put(process)
                return result
        try:
            return None if self._is_over else self._work(task)
        finally:
            self._idle.put(None)


def _start() -> subprocess.Popen[bytes]:
    paths = os.pathsep.join(map(str, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from demography.processes import serve; serve()"],
        env=os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONPATH": paths, CORES_VARIABLE: "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _ask(process: subprocess.Popen[bytes], question: bytes) -> Any:
    assert process.stdin and process.stdout
    process.stdin.write(question)
    process.stdin.flush()
    return pickle.load(process.stdout)


def serve() -> None:
    """A helper's life. It ends at any error or warning, so that the task is done again where the user will see it."""
    questions, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    (installed, work), result = _Unpickler(questions).load(), None
    with warnings.catch_warnings(record=True) as caught:
        while installed == _INSTALLED and not caught:
            answers.write(pickle.dumps(result))
            answers.flush()
            result = work(_Unpickler(questions).load())


def _pickled(value: object) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: object) -> str | None:
        """An IPM holds the user's functions, though a projection needs only its matrices. They are left behind."""
        if not isinstance(value, FunctionType | type) or str(value.__module__).partition(".")[0] in _LIBRARIES:
            return None
        if isinstance(value, type):
            raise pickle.PicklingError(f"{value.__name__} is the user's own class.")
        return "left behind"


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Callable[..., NoReturn]:
        return _left_behind


def _left_behind(*arguments: object, **keywords: object) -> NoReturn:
    sys.exit("This work needs a function of the user's.")
