"""Work on every core gives the numbers, errors and warnings of work on one, and leaves nothing running."""

import contextlib
import importlib
import io
import operator
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import demography as dm
from demography import cores, findings
from demography.environments.base import Environment
from demography.examples import carlina, chthamalus, simulated_plants

START = [8, 4, 3, 5]
SETTINGS = {"seeds": 0.1}


def workers():
    """This process's children, but for the resource trackers that loky keeps until Python ends."""
    return {child for child in psutil.Process().children() if "resource_tracker" not in " ".join(child.cmdline())}


@pytest.fixture
def answers(monkeypatch):
    """The results that came once workers had been started. There are three cores, and any work is worth processes."""
    found, relayed = [], cores._relayed
    monkeypatch.setenv("DEMOGRAPHY_CORES", "3")
    monkeypatch.setattr(cores, "SECONDS_WORTH_PROCESSES", -1)
    monkeypatch.setattr(cores, "_relayed", lambda result, caught: found.append(result) or relayed(result, caught))
    before = workers()
    yield found
    assert workers() <= before


def on_one_core(work):
    with ThreadPoolExecutor(1) as worker, threadpool_limits(1):
        return worker.submit(work).result()


def fecundity(z):
    return SETTINGS["seeds"] * z


def own_ipm(year=None):
    growth = dm.NormalSize(lambda z: 2 + 0.6 * z + (year["rain"] if year else 0), 0.5)
    mesh = dm.Mesh.midpoint(0, 9, 100)
    return dm.IPM(survival=0.7, growth=growth, fecundity=fecundity, offspring=dm.NormalSize(2, 0.4), mesh=mesh)


def resampled_ipm(curves):
    table = pd.read_csv(io.StringIO(simulated_plants.simulate(60, 4, rng=1)), comment="#")
    return dm.bootstrap(dm.SizeFit(table, curves=curves, nodes=30, warn=False), resamples=100, rng=1).samples()


IN_PROCESSES = {
    "paired": lambda: dm.project(chthamalus.environment(), START, 5, 12_000, paired=True, rng=1).totals,
    "an IPM of the user's functions": lambda: dm.project(own_ipm(), 5, 2, 10_000, rng=1).totals,
    "sensitivity": lambda: dm.risk_sensitivity(chthamalus.model(), START, 9, 500, threshold=15, rng=1).table(),
    "straight lines": partial(resampled_ipm, "linear"),
    "curves": partial(resampled_ipm, "auto"),
}
IN_THREADS = {
    "all the noise": lambda: (
        dm.project(chthamalus.environment(), START, 5, 12_000, sampling_error=chthamalus.census(), rng=1).totals
    ),
    "no fates": lambda: (
        dm.project(carlina.model(carlina.environment().sample(1, rng=1).iloc[0]), 9, demographic=False).totals
    ),
    "census": lambda: dm.bootstrap(chthamalus.census(), resamples=4_500, rng=1, warn=False).samples("stable_structure"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_PROCESSES)
def test_processes_give_the_same_numbers(name, answers):
    alone = on_one_core(IN_PROCESSES[name])
    assert not answers
    np.testing.assert_array_equal(IN_PROCESSES[name](), alone)
    assert answers


@pytest.mark.parametrize("name", IN_THREADS)
def test_threads_give_the_same_numbers(name, monkeypatch):
    pools = []
    monkeypatch.setenv("DEMOGRAPHY_CORES", "3")
    monkeypatch.setattr(cores, "ThreadPoolExecutor", lambda count: pools.append(count) or ThreadPoolExecutor(count))
    np.testing.assert_array_equal(IN_THREADS[name](), on_one_core(IN_THREADS[name]))
    assert pools == [3]


@pytest.mark.slow
def test_a_build_runs_here_and_so_sees_what_the_user_has_changed(answers, monkeypatch):
    monkeypatch.setitem(SETTINGS, "seeds", 0.3)
    years = dm.ParameterSelection(own_ipm, dm.NormalParameters({"rain": 0}, {"rain": 0.1}))

    def totals():
        return dm.project(years, 50, 1, 800, demographic=False, rng=1).totals

    np.testing.assert_array_equal(totals(), on_one_core(totals))
    assert not answers


@pytest.mark.slow
def test_a_cached_function_is_not_loaded_from_its_file(answers, tmp_path, monkeypatch):
    text = "import functools\nHARVEST = 0\n@functools.cache\ndef survival(z):\n    return z - HARVEST"
    (tmp_path / "own_rates.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("own_rates")
    own.HARVEST = 3
    assert list(cores.in_processes(own.survival, range(9), 9)) == list(range(-3, 6))


@pytest.mark.slow
def test_the_users_code_runs_only_in_the_calling_thread(answers):
    threads = set()

    def build(year):
        threads.add(threading.current_thread())
        return chthamalus.model()

    class Own(Environment):
        typical_model = chthamalus.model()

        def years(self, chains, rng):
            threads.add(threading.current_thread())
            return dm.KernelSelection([self.typical_model]).years(chains, rng)

    for source in (dm.ParameterSelection(build, dm.NormalParameters({"rain": 0}, {"rain": 1})), Own()):
        dm.project(source, START, 1, 8_000, rng=1)
    assert threads == {threading.main_thread()}


@pytest.mark.slow
def test_an_interrupted_bootstrap_leaves_no_worker_though_its_traceback_is_kept(answers, monkeypatch):
    def growth_rates(*arguments):
        if answers:
            raise KeyboardInterrupt

    monkeypatch.setattr("demography.estimation.bootstrap._growth_rates", growth_rates)
    before = workers()
    with pytest.raises(KeyboardInterrupt) as kept:
        resampled_ipm("auto")
    assert kept.traceback
    assert workers() <= before


@pytest.mark.slow
def test_an_error_or_a_warning_in_a_worker_shows_here(answers):
    tasks = [os.getpid] * 4 + [partial(warnings.warn, "thin data")] * 4
    with pytest.warns(UserWarning, match="thin data") as caught:
        assert len(set(cores.in_processes(operator.call, tasks, 8)) - {None}) > 1
    assert (len(caught), len(answers)) == (4, 7)
    with pytest.raises(ValueError, match="'many'"):
        list(cores.in_processes(int, ["1", "2", "many", "many"], 4))


@pytest.mark.slow
def test_a_warning_keeps_its_finding_and_points_at_the_users_line(answers):
    warn = partial(findings.warn, "few rows", place=findings.Place("a.csv", row=2), parameters=["keep_if"])
    with pytest.warns(dm.DemographyWarning) as caught:
        list(cores.in_processes(warn, "abc", 3))
    assert len(answers) == 2
    assert [(each.message.finding, each.filename) for each in caught] == [
        (findings.Finding("warning", "few rows", text, findings.Place("a.csv", row=2), ("keep_if",)), __file__)
        for text in "abc"
    ]


@pytest.mark.slow
def test_a_later_task_that_holds_a_users_function_stays_here(answers, monkeypatch):
    monkeypatch.setitem(SETTINGS, "seeds", 3)
    tasks = [partial(abs, -1)] * 3 + [partial(fecundity, 2), partial(abs, -4)]
    assert list(cores.in_processes(operator.call, tasks, 5)) == [1, 1, 1, 6, 4]
    assert answers


@pytest.mark.slow
def test_a_worker_that_is_killed_is_an_error_and_not_a_shorter_result(answers):
    before = workers()

    def tasks():
        yield from range(150)
        for child in workers() - before:
            child.kill()
        yield from range(150, 300)

    with pytest.raises(BrokenExecutor):
        list(cores.in_processes(operator.neg, tasks(), 300))


def test_work_stays_here_where_python_is_embedded_in_another_program(answers, monkeypatch):
    monkeypatch.setattr(sys, "executable", "qgis")
    assert set(cores.in_processes(operator.call, [os.getpid] * 9, 9)) == {os.getpid()}


def test_an_object_of_the_users_own_class_stays_here(answers):
    class Process:
        def __call__(self, task):
            return os.getpid()

    assert set(cores.in_processes(Process(), range(9), 9)) == {os.getpid()}


SCRIPT = """
import operator, os, time
from functools import partial
from demography import cores
print("started")
cores.SECONDS_WORTH_PROCESSES = -1
tasks = [os.getpid, partial(time.sleep, 0.05)] * 600
print(any(found not in (None, os.getpid()) for found in cores.in_processes(operator.call, tasks, len(tasks))))
"""


@pytest.mark.slow
def test_a_script_needs_no_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    environment = os.environ | {"DEMOGRAPHY_CORES": "3"}
    ran = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True)
    assert (ran.stdout.split(), ran.stderr) == (["started", "True"], "")


KILLED = """
import operator, os
from demography import cores
cores.SECONDS_WORTH_PROCESSES = -1
for pid in cores.in_processes(operator.call, [os.getpid] * 99, 99):
    if pid != os.getpid():
        print(pid, flush=True)
        input()
"""


@pytest.mark.slow
def test_workers_end_with_a_parent_that_is_killed():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-c", KILLED], env=os.environ | {"DEMOGRAPHY_CORES": "2"}, **pipes
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + 240
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline, "The worker is still running."
            time.sleep(0.1)


@pytest.mark.slow
def test_a_worker_of_any_pool_keeps_to_one_core(monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CORES", "5")
    with ThreadPoolExecutor(1) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert [each.submit(cores.free_cores).result() for each in (threads, pool)] == [1, 1]
    assert cores.free_cores() == 5


def test_threads_run_together_with_one_blas_thread_each(monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CORES", "3")
    together = threading.Barrier(3, timeout=60)

    def blas_threads(task):
        together.wait()
        return max((library["num_threads"] for library in threadpool_info()), default=1)

    with threadpool_limits(2):
        before = threadpool_info()
        assert list(cores.in_threads(blas_threads, range(3), 3)) == [1, 1, 1]
        assert threadpool_info() == before


@pytest.mark.parametrize("value", ["0", "all", "1.5", "-2"])
def test_a_wrong_number_of_cores_is_refused(value, monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CORES", value)
    with pytest.raises(findings.Refusal) as caught:
        dm.project(chthamalus.model(), START, 2, 10, rng=1)
    assert caught.value.name == "wrong number of cores"
