"""Real kernels: what they compute, and that none outlives its run."""

import csv
import json
import os
import signal
import tempfile
import time
from pathlib import Path

import nbformat
import pytest
from bs4 import BeautifulSoup
from papermill.clientwrap import PapermillNotebookClient

from demography.findings import Finding, Place
from demography.workbook.runner import execution
from demography.workbook.runner.form.job import Job
from demography.workbook.runner.form.reports import saved_reports
from demography.workbook.runner.notebooks import read_notebook

pytestmark = pytest.mark.slow

# Starts a child, says who they both are, and waits for as long as the file `hold` exists.
HOLD = """
import os, pathlib, subprocess, sys, time
if seed == 2 and os.path.exists("hold"):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    pathlib.Path("draft").write_text(f"{os.getpid()} {child.pid}")
    os.replace("draft", "pids")
    time.sleep(600)
"""


@pytest.fixture
def holding(notebook):
    Path("hold").touch()
    return notebook("model.ipynb", ("parameters", "seed = 1"), "print('got', 'this far')", HOLD)


def pids():
    return list(map(int, Path("pids").read_text(encoding="utf-8").split())) if Path("pids").exists() else []


def files(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_a_run_from_parameters_to_files_and_then_a_failure(command, notebook, monkeypatch):
    # Neither the user's own python3 kernel nor a stray module in the working folder may get in the way.
    Path("jupyter/kernels/python3").mkdir(parents=True)
    Path("jupyter/kernels/python3/kernel.json").write_text(
        '{"argv": ["absent-python"], "language": "python"}', encoding="utf-8"
    )
    monkeypatch.setenv("JUPYTER_PATH", str(Path("jupyter").resolve()))
    Path("random.py").write_text("raise SystemExit", encoding="utf-8")
    Path("grid.py").write_text("FACTOR = 2", encoding="utf-8")
    Path("λ {counts}.txt").write_text("21", encoding="utf-8")
    path = notebook(
        "study/model.ipynb",
        "from demography.workbook import Report\nimport grid\nreport = Report()",
        ("parameters", 'data: str = ""  # [path]\nnoisy: bool = True\nsizes: list[int] = []'),
        "report.check_parameters()\nreport.say('Checked {}.', len(sizes))",
        "if noisy:\n    raise ValueError('Row 3 has no size.')",
        "report.record(answer=grid.FACTOR * int(open(data).read()), total=sum(sizes))\nreport.finish()",
    )
    result = command("run", path, "-p", "data", "λ {counts}.txt", "-p", "noisy", "false", "-p", "sizes", "[1,1e2]")
    assert result.exit_code == 0, result.output
    results = json.loads(Path("reports/model/results.json").read_text(encoding="utf-8"))
    assert results["results"] == {"answer": 42, "total": 101}
    assert results["parameters"] == {"data": "λ {counts}.txt", "noisy": False, "sizes": [1, 100]}
    assert list(results["inputs"]) == ["λ {counts}.txt"]
    assert "Checked 2." in Path("reports/model/report.html").read_text(encoding="utf-8")
    nbformat.validate(nbformat.read("reports/model/notebook.ipynb", 4))

    before = files("reports/model")
    result = command("run", path)
    assert result.exit_code == 1
    assert "failed\n    Row 3 has no size.\n" in result.output
    assert "Traceback" not in result.output
    assert files("reports/model") == before
    assert "Checked 0." in Path("reports/model.failed/notebook.ipynb").read_text(encoding="utf-8")


def test_a_refusal_reaches_the_runner_as_its_finding_and_gives_the_lines_to_fill(command, notebook):
    path = notebook(
        "model.ipynb",
        ("parameters", 'seed = 1\ndead_if: str = ""  # What marks the dead'),
        "from demography.findings import Place, Refusal\n"
        "raise Refusal('no deaths', 'Set seed.', Place('λ.csv', row=7), ['dead_if', 'columns'])",
    )
    ran = execution.execute(read_notebook(path).text, {}, timeout=240, stopped=lambda: False)
    assert ran.failure == Finding("refusal", "no deaths", "Set seed.", Place("λ.csv", row=7), ("dead_if", "columns"))
    assert command("run", path).exit_code == 1
    lines = Path("reports/model.failed/error.txt").read_text(encoding="utf-8").splitlines()
    assert (lines[0], lines[2:]) == ("λ.csv, row 7: Set seed.", ["    # What marks the dead (str)", "    dead_if: ''"])


def test_the_form_knows_the_parameters_of_a_failed_check(notebook):
    path = notebook(
        "model.ipynb",
        "from demography import Check\nfrom demography.workbook import Report\nreport = Report()",
        ("parameters", "seed = 1\nnodes = 10"),
        "report.check(Check('mesh', False, 'Set seed.', parameters=['nodes']))",
        "report.check(Check('fit', True, 'Fine.', parameters=['seed']))\nreport.finish()",
    )
    job = Job(read_notebook(path), {}, Path("reports"), {})
    job.thread.join()
    [failed] = saved_reports()["reports/model"].failed_checks
    assert (job.error, failed.name, failed.parameters) == ("", "mesh", ("nodes",))
    assert [file.name for file in Path("reports/model").glob("[!.]*.json")] == ["results.json"]


def test_another_error_is_given_with_its_cell(command, notebook):
    assert "ImportError in cell [2]" in command("run", notebook("model.ipynb", "1", "from os import absent")).output


def test_a_file_that_is_left_open_is_written_out_though_workers_were_used(command, notebook, monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CORES", "2")
    path = notebook(
        "model.ipynb",
        "import operator, os\nfrom demography import cores\ncores.SECONDS_WORTH_PROCESSES = -1",
        "assert len(set(cores.in_processes(operator.call, [os.getpid] * 4, 4))) > 1",
        "log = open('log.txt', 'w')\nlog.write('Kept.')",
    )
    assert command("run", path).exit_code == 0
    assert Path("log.txt").read_text(encoding="utf-8") == "Kept."


def test_a_kernel_that_will_not_end_is_killed(command, notebook, monkeypatch, gone):
    monkeypatch.setattr(execution, "_SECONDS_TO_EXIT", 0.1)
    path = notebook(
        "model.ipynb",
        "import atexit, os, pathlib, time\natexit.register(time.sleep, 600)",
        "pathlib.Path('pids').write_text(str(os.getpid()))",
    )
    assert command("run", path).exit_code == 0
    assert gone(*pids())


def test_a_kernel_that_dies_is_explained(command, notebook):
    result = command("run", notebook("model.ipynb", "import os\nos._exit(1)"))
    assert result.exit_code == 1
    assert "Python stopped without a message" in result.output


def test_a_kernel_that_cannot_start_gives_its_last_words(command, notebook):
    Path("ipykernel_launcher.py").write_text("raise SystemExit('No ipykernel.')", encoding="utf-8")
    assert "Python could not start. No ipykernel." in command("run", notebook("model.ipynb", "1")).output


def test_an_error_of_the_packages_own_is_given_in_its_words(command, notebook):
    result = command(
        "run", notebook("model.ipynb", "from demography.findings import Undefined\nraise Undefined('None.')")
    )
    assert "failed\n    None.\n" in result.output


def test_a_real_report_opens_with_its_answer_and_says_each_thing_once(command, notebook):
    path = notebook(
        "model.ipynb",
        "from demography import Check, findings\nfrom demography.workbook import Report\nreport = Report()",
        ("notebook-only", "findings.warn('few rows', 'Few rows.')\n6 * 7"),
        "findings.warn('few rows', 'Few rows.')",
        "report.answer('It grows.')\nreport.check(Check('fit', False, 'Use logs.'))",
        "report.finish()",
    )
    assert command("run", path).exit_code == 0
    page = BeautifulSoup(Path("reports/model/report.html").read_bytes(), "html.parser")
    assert [line.text for line in page.header.select(".answer p, .failed-check")] == [
        "It grows.",
        "Check failed: fit. Use logs.",
    ]
    shown = [output.text.strip() for output in page.main.select(".demography-note, .finding, .printed")]
    assert shown == ["Warning: Few rows.", "It grows.", "Check failed: fit. Use logs."]


def test_a_timeout_ends_the_kernel_and_its_children(holding, monkeypatch, wait_for, gone):

    class Clock:  # time is up once the cell is waiting, however slow the machine
        sleep = staticmethod(time.sleep)
        monotonic = staticmethod(lambda: time.monotonic() + 1000 * len(pids()))

    monkeypatch.setattr(execution, "time", Clock)
    outcome = execution.execute(read_notebook(holding).text, {"seed": 2}, timeout=500, stopped=lambda: False)
    assert outcome.failure.name == "timed out"
    assert "got this far" in json.dumps(outcome.notebook)
    assert wait_for(lambda: all(map(gone, pids())))


def test_a_timeout_during_start_up(command, holding):
    result = command("run", holding, "--timeout", 0.01)
    assert result.exit_code == 1
    assert "timed out" in result.output


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot send these signals to one process.")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_partial_notebook(holding, start, wait_for, gone, number):
    path = holding.rename("λ.ipynb")  # the console is cp1252, which has no such letter
    process = start("demography", "run", path, "-p", "seed", 2)
    wait_for(pids)
    process.send_signal(number)
    assert process.wait(120) == 128 + number
    assert wait_for(lambda: all(map(gone, pids())))
    assert "got this far" in Path("reports/λ.failed/notebook.ipynb").read_text(encoding="utf-8")
    assert not Path("reports/λ").exists()
    assert b"Traceback" not in process.log.read_bytes()


def test_a_killed_sweep_leaves_no_kernel_and_resumes(holding, start, command, wait_for, gone):
    Path("grid.yml").write_text("seed: [1, 2]", encoding="utf-8")
    process = start("demography", "sweep", holding, "grid.yml", "--jobs", 1)
    wait_for(pids)
    process.kill()
    assert wait_for(lambda: all(map(gone, pids())))
    [report] = Path("reports/model.sweep").glob("*/report.html")
    before = files(report.parent)

    Path("hold").unlink()
    result = command("sweep", holding, "grid.yml")
    assert result.exit_code == 0
    assert "1 already finished, 1 to run" in result.output
    assert files(report.parent) == before
    with Path("reports/model.sweep/summary.csv").open(encoding="utf-8-sig") as file:
        assert [(row["seed"], row["status"]) for row in csv.DictReader(file)] == [("1", "done"), ("2", "done")]


def test_a_home_folder_that_the_code_page_cannot_spell_and_a_line_above_the_parameters(command, notebook, monkeypatch):
    with tempfile.TemporaryDirectory(prefix="Łukasz {a} ") as home:
        monkeypatch.setattr(tempfile, "tempdir", home)
        monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
        path = notebook(
            "model.ipynb",
            "from demography.workbook import Report\nreport = Report()",
            ("parameters", "%precision 3\nimport math\nx = 3\nseed: int = 1"),
            "other: int = 2",
            "report.check_parameters()\nreport.finish()\nraise SystemExit",  # nothing is left to lose
        )
        result = command("run", path, "-p", "x", 4)
    assert result.exit_code == 0, result.output
    assert json.loads(Path("reports/model/results.json").read_text(encoding="utf-8"))["parameters"] == {
        "x": 4,
        "seed": 1,
    }


@pytest.mark.parametrize("call", ["import sys\nsys.exit()", "quit()"])
def test_a_notebook_that_exits_has_failed(command, notebook, call):
    result = command("run", notebook("model.ipynb", "1", call, "2"))
    assert result.exit_code == 1
    assert "Cell [2] ended the notebook early" in result.output
    assert not Path("reports/model").exists()


def test_no_output_is_lost_while_the_runner_lags(notebook, monkeypatch, wait_for):
    original = PapermillNotebookClient.process_message
    limits = set()

    def lagging(client, message, *details):
        if message["msg_type"] == "display_data":
            wait_for(Path("sent").exists)
            limits.update([client.iopub_timeout, client.startup_timeout])
        return original(client, message, *details)

    monkeypatch.setattr(PapermillNotebookClient, "process_message", lagging)
    flood = "for _ in range(3000):\n    display({'text/plain': 'x' * 3000}, raw=True)\nopen('sent', 'w').close()"
    outcome = execution.execute(read_notebook(notebook("a.ipynb", flood)).text, {}, timeout=240, stopped=lambda: False)
    assert (outcome.failure, len(outcome.notebook["cells"][0]["outputs"])) == (None, 3000)
    assert min(limits) > 240


@pytest.mark.parametrize(("seeds", "jobs", "each"), [([1], 4, 6), ([1, 2], 2, 3)])
def test_runs_share_out_the_cores(seeds, jobs, each, command, notebook, monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CORES", "6")
    Path("grid.yml").write_text(f"seed: {seeds}", encoding="utf-8")
    check = f"from demography.cores import free_cores\nassert free_cores() == {each}, free_cores()"
    ran = command("sweep", notebook("model.ipynb", ("parameters", "seed = 1"), check), "grid.yml", "--jobs", jobs)
    assert ran.exit_code == 0, ran.output
    monkeypatch.setenv("DEMOGRAPHY_CORES", "all")
    assert "DEMOGRAPHY_CORES is 'all'" in command("run", "model.ipynb").output
