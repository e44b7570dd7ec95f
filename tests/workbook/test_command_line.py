"""The commands, with a stand-in for the kernel."""

import json
import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from threading import Event

import pytest
from bs4 import BeautifulSoup
from jupyter_client.kernelspec import KernelSpecManager

from demography.workbook.runner import lab, runs, storage
from demography.workbook.runner.notebooks import bundled_notebooks, read_notebook


def index():
    return BeautifulSoup(Path("reports/index.html").read_bytes(), "html.parser")


def ledger(*statuses):
    row = {"source": "Table 1", "quantity": "λ", "published": 1.0, "computed": 2.0, "note": ""}
    return {"results.json": {"ledger": [row | {"status": status} for status in statuses]}}


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_a_bundled_notebook_reads_the_same_without_nbformat(path):
    bundled, copy = read_notebook(path), read_notebook(Path(shutil.copy(path, ".")))
    assert json.loads(bundled.text) == json.loads(copy.text)
    assert replace(bundled, path=copy.path, text=copy.text) == copy


def test_list_shows_notebooks_and_parameters(command):
    assert all(path.stem in command("list").output for path in bundled_notebooks())
    assert "dry_summer = 0.3  (float, 0 to 1)\n    Chance of a dry summer" in command("list", "Saiga").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run siaga", "02_saiga_birth_distributions"),
        ("run 0", "fits more than one"),
        ("run mine/saiga.ipynb", "There is no notebook"),
        ("run broken.ipynb", "not a readable Jupyter notebook"),
        ("run saiga -p dry_sumer 0.2", "Did you mean 'dry_summer'"),
        ("run saiga -p dry_summer 2", "at most 1"),
        ("run saiga -p seed -1", "at least 0"),
        ("run saiga -p seed 1 -p seed 2", "given twice"),
        ("run -p sead 1", "Did you mean 'seed'"),
        ("run saiga --out broken.ipynb/reports", "broken.ipynb"),
        ("run saiga --jobs 0", "--jobs"),
        ("sweep saiga absent.yml", "no grid file"),
        ("sweep saiga absent.yml --jobs 2 --scheduler unused", "do not go together"),
        ("lab broken.ipynb", "is a file"),
        ("lab --no-browser mine", "out of place"),
    ],
)
def test_a_mistake_stops_the_command_before_it_starts(command, no_kernel, arguments, message):
    Path("broken.ipynb").write_text("[1]", encoding="utf-8")
    result = command(*arguments.split())
    assert result.exit_code == 2
    assert message in result.output
    assert not no_kernel.calls
    assert [path.name for path in Path().iterdir()] == ["broken.ipynb"]


def test_with_no_notebook_all_are_run(command, no_kernel):
    assert command("run").exit_code == 0
    assert [link["href"] for link in index().select("a.title")] == [
        f"{path.stem}/report.html" for path in bundled_notebooks()
    ]


def test_a_value_goes_to_the_notebooks_that_declare_it(command, notebook, no_kernel):
    first, second = notebook("a.ipynb", ("parameters", "seed = 1")), notebook("b.ipynb", ("parameters", "size = 1.0"))
    assert command("run", first, second, "-p", "seed", "5", "--jobs", 1).exit_code == 0
    assert no_kernel.calls == [{"seed": 5}, {}]
    assert "would share" in command("run", first, notebook("other/a.ipynb")).output


def test_the_index_totals_earlier_runs_too_and_a_mismatch_exits_non_zero(command, notebook, no_kernel):
    no_kernel.saves = lambda values: ledger("reproduced", "reproduced", "corrected")
    assert command("run", notebook("a #1.ipynb", ("markdown", "# A & <b>"))).exit_code == 0
    no_kernel.saves = lambda values: ledger("reproduced", "mismatch")
    result = command("run", notebook("b.ipynb"))
    assert result.exit_code == 1
    assert "Table 1, λ: published 1.0; computed 2." in result.output
    assert [cell.text for cell in index().tfoot.select(".number")] == ["3", "1", "1"]
    links = [(link["href"], link.text) for link in index().select("a.title")]
    assert links == [("a%20%231/report.html", "A & <b>"), ("b/report.html", "b")]


def test_cross_checks_are_counted_apart_and_never_called_published(command, notebook, no_kernel):
    saved = ledger("reproduced", "cross_checked", "cross_checked", "mismatch")
    saved["results.json"]["ledger"][-1] |= {"published": None, "recomputed": 1.5}
    no_kernel.saves = lambda values: saved
    output = command("run", notebook("a.ipynb")).output
    assert "ledger: 1 reproduced, 2 cross-checked, 1 mismatch" in output
    assert "Table 1, λ: recomputed 1.5; computed 2." in output
    assert [cell.text for cell in index().tfoot.select(".number")] == ["1", "2", "1"]


def test_a_failed_check_is_announced_and_listed_with_the_answer_but_the_run_succeeds(command, notebook, no_kernel):
    checks = [{"name": "mesh", "passed": True, "message": "Fine."}, {"name": "fit", "passed": False, "message": "<b>"}]
    no_kernel.saves = lambda values: {"results.json": {"answer": ["It **grows**."], "checks": checks}}
    result = command("run", notebook("a.ipynb"))
    assert result.exit_code == 0
    assert "checks: 1 of 2 failed\n    Check failed: fit. <b>\n" in result.output
    assert index().select_one(".answer strong").text == "grows"
    assert [check.text for check in index().select(".failed-check")] == ["Check failed: fit. <b>"]


def test_a_report_stored_before_there_were_answers_is_still_listed(command, notebook, no_kernel):
    record = {"title": "Old", "finished": "", "key": "", "changed": {}, "kind": "report", "ledger": {"reproduced": 2}}
    storage.publish(Path("reports/old"), {"report.html": b""}, record)
    assert command("run", notebook("a.ipynb")).exit_code == 0
    assert [link.text for link in index().select("a.title")] == ["a", "Old"]
    assert not index().select(".answer, .failed-check")
    assert ["counted cross-checks as reproduced" in entry.text for entry in index().select(".entry")] == [False, True]
    assert json.loads(Path("reports/a/results.json").read_text(encoding="utf-8"))["checks"] == []


def test_a_failure_is_listed_until_a_run_succeeds(command, notebook, no_kernel):
    path = notebook("a.ipynb")
    no_kernel.saves = lambda values: {"sources.json": {}}
    assert command("run", path).exit_code == 1
    assert "Call report.finish()" in index().text
    no_kernel.saves = lambda values: {}
    assert command("run", path).exit_code == 0
    assert "failed" not in index().body.text
    assert not Path("reports/a.failed").exists()


def test_someone_elses_index_is_left_alone(command, notebook, no_kernel):
    Path("index.html").write_text("My site", encoding="utf-8")
    assert "not written by demography" in command("run", notebook("a.ipynb"), "--out", ".").output
    assert Path("index.html").read_text(encoding="utf-8") == "My site"


def test_a_default_path_is_beside_the_notebook_and_a_typed_one_is_here(command, notebook, no_kernel):
    path = notebook("study/a.ipynb", ("parameters", 'data: str = "counts.csv"  # [path]'))
    Path("study/counts.csv").touch()
    assert command("run", path).exit_code == 0
    assert Path(no_kernel.calls[0]["data"]) == Path("study/counts.csv")
    assert command("run", path, "-p", "data", "counts.csv").exit_code == 2


def test_the_notebook_of_an_earlier_run_keeps_that_runs_values(command, notebook, no_kernel):
    path = notebook("a.ipynb", ("parameters", "a = 1\nb = 1"), ("injected-parameters", "# Parameters\na = 2\nb = 2"))
    command("run", path, "-p", "b", "3")
    assert no_kernel.calls == [{"a": 2, "b": 3}]


def test_runs_into_one_folder_at_once_leave_one_whole_result(notebook, no_kernel):
    found, out = read_notebook(notebook("a.ipynb", ("parameters", "seed = 0"))), Path("reports")
    no_kernel.saves = lambda values: {f"tables/{values['seed']}.csv": 1, "tables/seed.csv": values["seed"]}

    def run(seed):
        backend = partial(runs.locally, 1, 60)
        return runs.run_notebooks(runs.plan_runs([found], {"seed": seed}, out), out, backend, Event())

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(run, range(8)))
    seed = json.loads((out / "a/results.json").read_text(encoding="utf-8"))["parameters"]["seed"]
    assert {file.name: file.read_text(encoding="utf-8") for file in (out / "a/tables").iterdir()} == {
        f"{seed}.csv": "1",
        "seed.csv": str(seed),
    }
    assert storage.is_whole(out / "a", storage.read_record(out / "a"))


def test_lab_copies_only_what_is_missing(command, monkeypatch):
    opened = []
    monkeypatch.setattr(lab, "open_lab", lambda *arguments: opened.append(arguments))
    first, *others = bundled_notebooks()
    Path("mine").mkdir()
    Path("mine", first.name).write_text("my work", encoding="utf-8")
    assert command("lab", "mine", "--port", "8890").exit_code == 0
    assert Path("mine", first.name).read_text(encoding="utf-8") == "my work"
    assert all(Path("mine", path.name).read_bytes() == path.read_bytes() for path in others)
    command("lab", "--no-browser")
    assert opened == [(Path("mine"), ("--port", "8890")), (Path("notebooks"), ("--no-browser",))]


def test_a_changed_copy_is_not_passed_over_in_silence(command, notebook, no_kernel):
    lab.copy_notebooks(Path("notebooks"))
    assert "changed copy" not in command("run", "saiga").output
    copy = notebook("notebooks/02_saiga_birth_distributions.ipynb", "mine = 1")
    assert f"your changed copy, give its path: {copy}" in command("run", "saiga").output
    assert "changed copy" not in command("run", copy).output


def test_lab_uses_this_python_whatever_the_user_has_registered():
    Path("kernels/python3").mkdir(parents=True)
    Path("kernels/python3/kernel.json").write_text('{"argv": ["other-python"], "language": "python"}', encoding="utf-8")
    assert KernelSpecManager(kernel_dirs=["kernels"]).get_kernel_spec("python3").argv == ["other-python"]
    assert "ipykernel_launcher" in lab.OwnPython(kernel_dirs=["kernels"]).get_kernel_spec("python3").argv


def test_the_script_of_an_earlier_editable_install_finds_the_same_command():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert resolve_name("demography.workbook.command_line:main") is resolve_name(project["scripts"]["demography"])


@pytest.mark.parametrize("step", ["runs.input_digests", "runs.report_page"])
def test_a_bug_is_not_passed_off_as_the_users_mistake(command, notebook, no_kernel, monkeypatch, step):
    monkeypatch.setattr(f"demography.workbook.runner.{step}", lambda *arguments: int("a bug"))
    with pytest.raises(ValueError, match="a bug"):
        command("run", notebook("a.ipynb"))
