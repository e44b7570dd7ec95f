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
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from types import FunctionType
from typing import Any, NoReturn, TypeAlias

CORES_VARIABLE = "DEMOGRAPHY_CORES"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LIBRARIES = {"demography", "numpy", "pandas", "scipy", *sys.stdlib_module_names}
_INSTALLED = Path(__file__).stat().st_mtime_ns  # a helper must not run a version that was installed meanwhile
_LOST = (OSError, EOFError, ValueError, pickle.PickleError, AttributeError, TypeError)

Job: TypeAlias = tuple[Any, Future[Any]]  # a task, and the place for its result


def with_helpers(work: Callable[[Any], Any], tasks: Iterator[Any], count: int, ahead: int) -> Iterator[Any]:
    """As `map`, with `count` helpers. The calling thread works too, and is the only one here that calls `work`."""
    untaken: SimpleQueue[Job | None] = SimpleQueue()
    waiting: deque[Job] = deque()
    with _helpers(work, untaken, count):
        while True:
            for task in islice(tasks, ahead - len(waiting)):
                waiting.append((task, Future()))
                untaken.put(waiting[-1])
            if not waiting:
                return
            task, answer = waiting.popleft()
            while not answer.done():
                if job := _next_job(untaken):
                    _do(work, *job)
                else:
                    wait([answer], timeout=0.2)  # without a timeout, Windows would not notice Ctrl-C
            yield work(task) if answer.cancelled() else answer.result()


def _next_job(untaken: SimpleQueue[Job | None]) -> Job | None:
    try:
        return untaken.get_nowait()
    except Empty:
        return None


def _do(work: Callable[[Any], Any], task: Any, answer: Future[Any]) -> None:
    try:
        answer.set_result(work(task))
    except Exception as error:  # raised in its turn, so that the same error always comes first
        answer.set_exception(error)


@contextmanager
def _helpers(work: Callable[[Any], Any], untaken: SimpleQueue[Job | None], count: int) -> Iterator[None]:
    processes: list[subprocess.Popen[bytes]] = []
    try:
        with suppress(*_LOST):
            opening = _pickled((_INSTALLED, work))
            # Where Python is embedded in another program, `executable` is that program.
            for _ in range(count if Path(sys.executable).name.lower().startswith("python") else 0):
                processes.append(_start())
                threading.Thread(target=_feed, args=(processes[-1], opening, untaken), daemon=True).start()
        yield
    finally:
        for process in processes:
            untaken.put(None)
            process.kill()
            with suppress(OSError), process:  # which closes its pipes, and waits
                pass


def _feed(process: subprocess.Popen[bytes], opening: bytes, untaken: SimpleQueue[Job | None]) -> None:
    """Keep one helper busy. If it fails, its task is handed back and it is not asked again."""
    job = None
    try:
        with suppress(*_LOST):
            _ask(process, opening)
            while job := untaken.get():
                task, answer = job
                answer.set_result(_ask(process, _pickled(task)))
    finally:
        if job:
            job[1].cancel()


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


def is_portable(value: object) -> bool:
    """Whether it is made only of the classes of the package and its libraries."""
    try:
        return bool(_pickled(value))
    except _LOST:
        return False


def _is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _pickled(value: object) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: object) -> str | None:
        """An IPM holds the user's functions, though a projection needs only its matrices. They are left behind."""
        if not isinstance(value, FunctionType | type) or _is_library(value.__module__):
            return None
        if isinstance(value, type):
            raise pickle.PicklingError(f"{value.__name__} is the user's own class.")
        return "left behind"


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """A cached or compiled function is no `FunctionType`, and so comes by its name."""
        return super().find_class(module, name) if _is_library(module) else _left_behind

    def persistent_load(self, name: str) -> Callable[..., NoReturn]:
        return _left_behind


def _left_behind(*arguments: object, **keywords: object) -> NoReturn:
    sys.exit("This work needs a function of the user's.")
