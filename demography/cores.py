"""Sharing work among the machine's cores, with results in order, as if from `map`.

NumPy lets other threads run while it computes, so threads suit work that is made of long calls. Where the calls are
many and short, threads only wait for each other, and it takes processes. Those are worth starting only for long work.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from demography import findings
from demography.processes import CORES_VARIABLE, THREAD_VARIABLES, end_with, is_portable

# Each process takes about 100 MB, and about a second to start.
MOST_PROCESSES, SECONDS_WORTH_PROCESSES = 8, 3.0

Task = TypeVar("Task")
Result = TypeVar("Result")


def machine_cores() -> int:
    """The number of cores that this process may use, or the number that the user has set."""
    if given := os.environ.get(CORES_VARIABLE, "").strip():
        if not given.isdecimal() or int(given) < 1:
            text = f"The variable {CORES_VARIABLE} is {given!r}. Set it to 1 or more, or remove it."
            raise findings.Refusal("wrong number of cores", text)
        return int(given)
    import loky

    return loky.cpu_count()


def free_cores() -> int:
    """The number of cores to share work among. A pool's worker has one, since the pool has shared them out."""
    return 1 if _is_worker() else machine_cores()


def _is_worker() -> bool:
    return threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process() is not None


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Generator[Result, None, None]:
    """Do `count` tasks in threads. This thread takes them from `tasks`, which may so use one random generator."""
    cores = min(free_cores(), count)
    with _one_blas_thread(count):
        if cores < 2:
            yield from map(work, tasks)
            return
        pool = ThreadPoolExecutor(cores)
        try:
            yield from in_executor(work, tasks, pool, 2 * cores)
        finally:
            pool.shutdown(wait=False)  # so that Ctrl-C need not wait for the tasks that have begun


def in_processes(
    work: Callable[[Task], Result], tasks: Iterable[Task], count: int, *, are_long: bool = False
) -> Generator[Result, None, None]:
    """Do `count` tasks in this process, and hand the rest to workers once it is clear that they `are_long`."""
    cores, tasks, seconds = min(free_cores(), MOST_PROCESSES), iter(tasks), 0.0
    if not Path(sys.executable).name.lower().startswith("python"):
        cores = 1  # Python is embedded in another program, such as QGIS, which loky would start in its place
    with _one_blas_thread(count):
        if are_long and min(cores, count) > 1 and is_portable(work):
            yield from _in_workers(work, tasks, min(cores, count))
        for done, task in enumerate(tasks, 1):
            start = time.perf_counter()
            result = work(task)
            seconds += time.perf_counter() - start
            yield result
            left = count - done
            # The first task may be slowed by imports, so the time spent is never multiplied by more than 10.
            is_long = seconds * min(left / done, 10) > SECONDS_WORTH_PROCESSES
            if is_long and min(cores, left) > 1 and is_portable((work, task)):
                yield from _in_workers(work, tasks, min(cores, left))


def _in_workers(work: Callable[[Task], Result], tasks: Iterable[Task], workers: int) -> Iterator[Result]:
    """Do the tasks in loky's processes, which need no `__main__` guard. One that holds a user's code is done here."""
    import loky

    variables = dict.fromkeys([*THREAD_VARIABLES, CORES_VARIABLE, "PYTHONSAFEPATH"], "1")
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=variables)
    waiting: deque[Callable[[], tuple[Result, list[Any]]]] = deque()
    try:
        for task in tasks:
            call = partial(_with_warnings, work, task)
            waiting.append(pool.submit(call).result if is_portable(task) else call)
            if len(waiting) >= 2 * workers:
                yield _relayed(*waiting.popleft()())
        while waiting:
            yield _relayed(*waiting.popleft()())
    finally:
        pool.shutdown(kill_workers=True)  # which fails if a task has been cancelled, as `in_executor` would do


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    end_with(parent)


def _with_warnings(work: Callable[[Task], Result], task: Task) -> tuple[Result, list[Any]]:
    """A task's result and its warnings, which loky would not pass back."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return work(task), [each.message for each in caught]


def _relayed(result: Result, caught: list[Warning]) -> Result:
    for warning in caught:
        if isinstance(warning, findings.DemographyWarning) and warning.finding:
            findings.issue(warning.finding)
        else:
            warnings.warn(warning, stacklevel=1)
    return result


def in_executor(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: Any, ahead: int = 512
) -> Generator[Result, None, None]:
    """Do the tasks in an executor, which holds up to `ahead` of them at a time. A failure cancels the others."""
    waiting: deque[Any] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(work, task))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def _one_blas_thread(count: int) -> AbstractContextManager[object]:
    """BLAS would start threads of its own on the same cores, and its sums round differently with their number."""
    if count < 2 or _is_worker():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
