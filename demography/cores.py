"""Sharing work among the machine's cores, with results in order, as if from `map`.

NumPy lets other threads run while it computes, so threads suit work that is made of long calls. Where the calls are
many and short, threads only wait for each other, and it takes processes. Those are worth starting only for long work.
"""

import math
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from demography.processes import CORES_VARIABLE, Helpers

# Each process takes about 100 MB, and up to a second to start.
MOST_PROCESSES, SECONDS_WORTH_PROCESSES = 8, 1.5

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
    """In a worker of any pool, Dask's included, there is one: the pool has shared out the others."""
    is_worker = threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process()
    return 1 if is_worker else machine_cores()


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Generator[Result, None, None]:
    """There are `count` tasks. They are taken in this thread, so they can be drawn from one generator."""
    cores = min(free_cores(), count)
    with _one_thread_each(cores):
        yield from map(work, tasks) if cores < 2 else _in_pool(work, tasks, cores, 2 * cores)


def in_processes(work: Callable[[Task], Result], tasks: Iterable[Task], count: int) -> Generator[Result, None, None]:
    """The same, starting here. Other processes join in once it is clear that the work is long."""
    cores, tasks, seconds = min(free_cores(), count, MOST_PROCESSES), iter(tasks), 0.0
    with _one_thread_each(cores):
        for done, task in enumerate(tasks, 1):
            start = time.perf_counter()
            result = work(task)
            seconds += time.perf_counter() - start
            yield result
            left = count - done
            # A tenth of that time is needed to judge by, since the first task may be slowed by imports.
            if min(cores, left) > 1 and seconds * min(left / done, 10) > SECONDS_WORTH_PROCESSES:
                with Helpers(work, min(cores, left) - 1) as helpers:
                    # Far enough ahead that a process which is still loading its libraries holds nobody up.
                    yield from _in_pool(helpers.run, tasks, min(cores, left), 128)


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


def _in_pool(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int, ahead: int
) -> Generator[Result, None, None]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield from in_executor(work, tasks, pool, ahead)
    finally:
        pool.shutdown(wait=False)  # so that Ctrl-C need not wait for the tasks that have begun


def _one_thread_each(cores: int) -> AbstractContextManager[object]:
    """BLAS would start threads of its own on the same cores, and its sums round differently with their number."""
    if cores < 2:
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
