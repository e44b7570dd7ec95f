"""A real Dask scheduler and two workers, on loopback."""

import ctypes
import json
import os
import socket
from pathlib import Path

import numpy as np
import psutil
import pytest

import demography as dm
from demography.cores import free_cores
from demography.workbook.runner import cluster
from demography.workbook.runner.notebooks import read_notebook

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
if os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
    pytest.skip("Dask waits for the clock to stand still, which Wine's never does.", allow_module_level=True)

WORK = """
import os, pathlib, time
import numpy as np
signals = pathlib.Path({signals!r})  # only for the test to watch; no input or output passes through it
if seed >= 2 and (signals / "hold").exists():
    (signals / "hold").rename(signals / "held")
    (signals / f"kernel-{{os.getpid()}}").touch()
    time.sleep(600)
total = float(open(near).read()) + sum(float(file.read_text()) for file in pathlib.Path(far).iterdir())
report.record(draw=np.random.default_rng(seed).normal(total))
report.finish()
"""


def test_a_scheduler_that_does_not_answer(command, notebook, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    Path("grid.yml").write_text("seed: 2", encoding="utf-8")
    path = notebook("model.ipynb", ("parameters", "seed = 1"))
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = command("sweep", path, "grid.yml", "--scheduler", f"tcp://127.0.0.1:{reserved.getsockname()[1]}")
    assert result.exit_code == 2
    assert "No Dask scheduler answers" in result.output


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path, command, notebook, start, wait_for, gone):
    for name in ("years", "signals", "elsewhere"):
        Path(name).mkdir()
    for name, text in {"near.txt": "100", "years/1.txt": "20", "years/2.txt": "3"}.items():
        Path(name).write_text(text, encoding="utf-8")
    Path("grid.yml").write_text("seed: [1, 2]\nnear: near.txt", encoding="utf-8")
    Path("study.yml").write_text(f"far: '{tmp_path / 'years'}'", encoding="utf-8")
    shared = ["grid.yml", "-f", "study.yml"]
    path = notebook(
        "model.ipynb",
        "from demography.workbook import Report\nreport = Report()",
        ("parameters", 'seed: int = 1\nnear: str = ""  # [path]\nfar: str = ""  # [path]'),
        "report.check_parameters()",
        "import os\nassert ('demography-' in os.getcwd()) != os.path.isabs(far)  # a worker reads its own copy",
        "assert os.path.isabs(far) or os.environ['DEMOGRAPHY_CORES'] == '1'",
        WORK.format(signals=str(tmp_path / "signals")),
    )

    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    contact = tmp_path / "scheduler.json"
    scheduler = start("dask", "scheduler", "--port", 0, "--scheduler-file", contact, *loopback, cwd="elsewhere")
    wait_for(lambda: contact.exists() and contact.read_text(encoding="utf-8").rstrip().endswith("}"))
    address = json.loads(contact.read_text(encoding="utf-8"))["address"]
    options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path / "elsewhere", *loopback]
    workers = [start("dask", "worker", address, *options, cwd="elsewhere") for _ in range(2)]

    def held_kernel():
        [file] = wait_for(lambda: list(Path("signals").glob("kernel-*")))
        file.unlink()
        return int(file.name.removeprefix("kernel-"))

    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=240)
        model = dm.MatrixModel(survival=[[0, 0], [0.5, 0.8]], fecundity=[[0, 0.5], [0, 0]])
        serial, spread = (dm.project(model, [10, 10], 5, 50_000, rng=1, executor=each) for each in (None, client))
        np.testing.assert_array_equal(spread.totals, serial.totals)
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert client.submit(free_cores).result() == 1

    Path("signals/hold").touch()
    sweep = start("demography", "sweep", path, *shared, "--scheduler", address, "--out", "cluster")
    kernel = held_kernel()
    ancestors = {process.pid for process in psutil.Process(kernel).parents()}
    [lost] = [worker for worker in workers if worker.pid in ancestors]
    lost.kill()
    assert sweep.wait(300) == 0, sweep.log.read_text(encoding="utf-8")
    assert wait_for(lambda: gone(kernel))

    assert command("sweep", path, *shared, "--jobs", 2, "--out", "local").exit_code == 0
    compared = [*Path("local").rglob("results.json"), *Path("local").rglob("parameters.yml")]
    compared.append(Path("local/model.sweep/summary.csv"))
    assert len(compared) == 5
    for file in compared:
        assert file.read_bytes() == Path("cluster", *file.parts[1:]).read_bytes()
    assert str(np.random.default_rng(2).normal(123)) in compared[-1].read_text(encoding="utf-8")
    for file in Path("cluster").rglob("notebook.ipynb"):
        here = read_notebook(Path("local", *file.parts[1:]))
        assert read_notebook(file).values({}) == here.values({})
        assert "input-" not in file.read_text(encoding="utf-8") + file.with_name("report.html").read_text(
            encoding="utf-8"
        )
    assert "2 already finished" in command("sweep", path, *shared, "--out", "cluster").output

    # A sweep that is killed must not leave its kernel running on a worker.
    Path("grid.yml").write_text("seed: 3", encoding="utf-8")
    Path("signals/held").rename("signals/hold")
    notebook("model.ipynb", ("parameters", "seed = 1"), WORK.format(signals=str(tmp_path / "signals")))
    sweep = start("demography", "sweep", path, "grid.yml", "--scheduler", address, "--out", "cluster")
    kernel = held_kernel()
    sweep.kill()
    assert wait_for(lambda: gone(kernel))

    for worker in workers:
        worker.kill()
    sweep = start("demography", "sweep", path, "grid.yml", "--scheduler", address, "--out", "cluster")
    wait_for(lambda: "has no workers" in sweep.log.read_text(encoding="utf-8"))
    scheduler.kill()
    assert sweep.wait(120) == 2
    assert "was lost" in sweep.log.read_text(encoding="utf-8")
    assert "Traceback" not in sweep.log.read_text(encoding="utf-8")
