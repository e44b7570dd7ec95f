"""Sharing work among the machine's cores, with results in order, as if from `map`.

NumPy lets other threads run while it computes, so threads suit work that is made of long calls. Where the calls are
many and short, threads only wait for each other, and it takes processes. Those are worth starting only for long work.
"""

import math
import multiprocessing
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from demography.processes import CORES_VARIABLE, with_helpers

# Each process takes about 100 MB, and up to a second to start.
MOST_PROCESSES, SECONDS_WORTH_PROCESSES = 8, 1.5
BYTES_AHEAD = 50_000_000

Task = TypeVar("Task")
Result = TypeVar("Result")


def machine_cores() -> int:
    """Those that this process may use, or the number that the user has set."""
    if given := os.environ.get(CORES_VARIABLE, "").strip():
        if not given.isdecimal() or int(given) < 1:
            raise ValueError(f"The variable {CORES_VARIABLE} is {given!r}. Set it to 1 or more, or remove it.")
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container, as on a JupyterHub, sees all of its host's cores
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text(encoding="ascii").split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def free_cores() -> int:
    return 1 if _is_worker() else machine_cores()


def _is_worker() -> bool:
    """Of any pool, Dask's included. The pool has shared out the cores already."""
    return threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process() is not None


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Generator[Result, None, None]:
    """There are `count` tasks. They are taken in this thread, so they can be drawn from one generator."""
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


def in_processes(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Generator[Result, None, None]:
    """The same, starting here. Other processes join in once it is clear that the work is long."""
    cores, tasks, seconds = min(free_cores(), MOST_PROCESSES), iter(tasks), 0.0
    with _one_blas_thread(count):
        for done, task in enumerate(tasks, 1):
            start = time.perf_counter()
            result = work(task)
            seconds += time.perf_counter() - start
            yield result
            left = count - done
            # The first task may be slowed by imports, so the time spent is never multiplied by more than 10.
            if min(cores, left) > 1 and seconds * min(left / done, 10) > SECONDS_WORTH_PROCESSES:
                # Far enough ahead, if memory allows, that a helper which is still loading holds nobody up.
                ahead = max(min(128, BYTES_AHEAD // len(pickle.dumps(result))), 2 * cores)
                yield from with_helpers(work, tasks, min(cores, left) - 1, ahead)


def in_executor(
    work: Callable[[Task], Result], tasks: Iterable[Task], executor: Any, ahead: int = 512
) -> Generator[Result, None, None]:
    """With up to `ahead` tasks in the executor's hands. A failure cancels the others."""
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
