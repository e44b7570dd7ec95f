"""Sweeps, with a stand-in for the kernel. test_processes.py and test_cluster.py use real ones."""

import csv
import os
import shutil
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

import demography
from demography.workbook.provenance import digests
from demography.workbook.runner.sweep_summary import SweepRow, _column, _plot

FOLDER = Path("reports/model.sweep")
PARAMETERS = ("parameters", 'size: float = 1.0\nseed: int = 1\nlabel: str = ""\ndata: str = ""  # [path]')


@pytest.fixture
def sweep(command, notebook, no_kernel):
    """Run a grid. The result's `ran` has the values of the runs that were done."""
    notebook("model.ipynb", PARAMETERS, "work = 1")

    def run(grid):
        no_kernel.calls.clear()
        Path("grid.yml").write_text(grid, encoding="utf-8")
        result = command("sweep", "model.ipynb", "grid.yml", "--jobs", 1)
        result.ran = list(no_kernel.calls)
        return result

    return run


def summary():
    with (FOLDER / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_failed_run_stops_nothing_and_is_tried_again(sweep, no_kernel):
    def saves(values):
        if values["size"] == 2:
            raise ValueError("Too <big>.")
        return {"results.json": {"results": {"third": values["size"] / 3, "shares": [1, 2], "size": -1}}}

    no_kernel.saves = saves
    assert sweep("size: [1, 2, 3]").exit_code == 1
    rows = summary()
    assert list(rows[0]) == ["run", "size", "status", "third", "size (result)", "report", "message", "failed_checks"]
    assert [(row["status"], row["third"], row["message"]) for row in rows] == [
        ("done", str(1 / 3), ""),
        ("failed", "", "Too <big>."),
        ("done", "1.0", ""),
    ]
    page = BeautifulSoup((FOLDER / "index.html").read_bytes(), "html.parser")
    assert page.img["src"].startswith("data:image/png")
    assert "Too <big>." in page.table.text
    assert all((FOLDER / link["href"]).is_file() for link in page.find_all("a"))
    assert 'href="model.sweep/index.html"' in Path("reports/index.html").read_text(encoding="utf-8")
    assert sweep("size: [1, 2, 3]").ran == [{"size": 2}]


def test_failed_checks_are_counted_and_fail_nothing(sweep, no_kernel):
    no_kernel.saves = lambda values: {
        "results.json": {"checks": [{"name": "<fit>", "passed": values["size"] < 2, "message": ""}]}
    }
    result = sweep("size: [1, 2]")
    assert result.exit_code == 0
    assert "1 of 2 failed a check." in result.output
    assert [(row["status"], row["failed_checks"]) for row in summary()] == [("done", "0"), ("done", "1")]
    page = BeautifulSoup((FOLDER / "index.html").read_bytes(), "html.parser")
    assert ["1 check failed <fit>" in row.text for row in page.select("tbody tr")] == [False, True]


def test_each_run_shows_its_ledgers_statuses_apart(sweep, no_kernel):
    rows = [{"status": status} for status in ("reproduced", "cross_checked", "cross_checked")]
    no_kernel.saves = lambda values: {"results.json": {"ledger": rows}}
    assert sweep("seed: 2").exit_code == 0
    page = BeautifulSoup(next(Path("reports").glob("*.sweep/index.html")).read_bytes(), "html.parser")
    assert [badge.text for badge in page.select("tbody .status")] == ["done", "1 reproduced", "2 cross-checked"]


def test_a_mismatch_is_finished_but_still_fails_the_sweep(sweep, no_kernel):
    row = {"source": "Text", "quantity": "λ", "published": 1, "computed": 2, "status": "mismatch"}
    no_kernel.saves = lambda values: {"results.json": {"ledger": [row]}}
    assert sweep("seed: 2").exit_code == 1
    again = sweep("seed: 2")
    assert (again.exit_code, again.ran, summary()[0]["status"]) == (1, [], "mismatch")


@pytest.mark.parametrize(("grid", "message"), [("seed: [1, 2, x]", "not a number"), ("size: [2, 2.0]", "asks twice")])
def test_the_whole_grid_is_checked_first(sweep, grid, message):
    result = sweep(grid)
    assert (result.exit_code, result.ran) == (2, [])
    assert message in result.output
    assert not Path("reports").exists()


def test_only_new_parameters_are_run(sweep):
    assert len(sweep("seed: [1, 2]").ran) == 2
    assert sweep("size: 1\nseed: [3, 2, 1]").ran == [{"size": 1, "seed": 3}]
    assert [row["seed"] for row in summary()] == ["3", "2", "1"]


def test_a_changed_notebook_or_version_is_redone_but_a_resaved_one_is_not(sweep, notebook, monkeypatch):
    sweep("seed: 2")
    path = Path("model.ipynb")
    path.write_text(
        path.read_text(encoding="utf-8").replace('"execution_count": null', '"execution_count": 7'), encoding="utf-8"
    )
    assert not sweep("seed: 2").ran
    notebook("model.ipynb", PARAMETERS, "work = 2")
    assert sweep("seed: 2").ran
    monkeypatch.setattr(demography, "__version__", "99")
    assert sweep("seed: 2").ran


def test_a_changed_input_is_redone(sweep):
    Path("years").mkdir()
    for name in ("a.csv", "b.csv", "years/1.csv"):
        Path(name).write_text("1", encoding="utf-8")
    grid = "- data: a.csv\n- data: years\n- label: b.csv"
    sweep(grid)
    for name, expected in [
        ("a.csv", {"data": "a.csv"}),
        ("years/2.csv", {"data": "years"}),
        ("b.csv", {"label": "b.csv"}),
    ]:
        Path(name).write_text("2", encoding="utf-8")
        assert sweep(grid).ran == [expected]


def test_a_change_to_a_file_that_the_notebook_reported_is_redone(sweep, no_kernel):
    Path("fixed.csv").write_text("1", encoding="utf-8")
    no_kernel.saves = lambda values: {
        "sources.json": {"own": ["fixed.csv"]},
        "results.json": {"inputs": digests(Path("fixed.csv"), "fixed.csv")},
    }
    sweep("seed: 2")
    assert not sweep("seed: 2").ran
    Path("fixed.csv").write_text("2", encoding="utf-8")
    assert sweep("seed: 2").ran


def test_the_old_numbers_of_a_run_that_now_fails_are_not_shown(sweep, notebook, no_kernel):
    no_kernel.saves = lambda values: {"results.json": {"results": {"rate": 1.5}}}
    sweep("seed: 2")
    notebook("model.ipynb", PARAMETERS, "work = 2")
    no_kernel.saves = lambda values: float("no")
    sweep("seed: 2")
    assert summary()[0]["status"] == "failed"
    assert "rate" not in summary()[0]
    assert not (FOLDER / "comparison.png").exists()


def test_a_run_with_a_missing_file_is_redone(sweep):
    sweep("seed: [1, 2]")
    (FOLDER / summary()[1]["report"]).unlink()
    assert sweep("seed: [1, 2]").ran == [{"seed": 2}]


def test_a_moved_study_resumes_from_another_folder(sweep, command, no_kernel):
    Path("a.csv").write_text("1", encoding="utf-8")
    sweep("data: a.csv")
    Path("moved").mkdir()
    for name in ("a.csv", "grid.yml", "model.ipynb", "reports"):
        shutil.move(name, "moved")
    assert (
        "1 already finished" in command("sweep", "moved/model.ipynb", "moved/grid.yml", "--out", "moved/reports").output
    )


def test_text_stays_text_in_the_summary_the_page_and_the_plot(sweep, no_kernel):
    no_kernel.saves = lambda values: {"results.json": {"results": {"=$^^$": -1.5, "echo": values["label"]}}}
    assert sweep("label: ['=1+1', '<b>', '$^^$']").exit_code == 0
    assert [(row["label"], row["echo"], row["'=$^^$"]) for row in summary()[:1]] == [("'=1+1", "'=1+1", "-1.5")]
    assert "<b>" not in (FOLDER / "index.html").read_text(encoding="utf-8")


def test_the_plot_says_what_it_joins_and_leaves_out():
    names = [f"result_{number}" for number in range(7)]
    entries = [
        SweepRow({"size": size, "seed": seed}, "done", "", dict.fromkeys(names, "inf" if size == 1 else seed), "")
        for size in (1, 10, 1000)
        for seed in range(4)
    ]
    caption = _plot(entries, ["size", "seed"], names)[1]
    assert caption.startswith("Results against size.")
    assert caption.endswith("Lines join the means over seeds. The table has 1 more.")


def test_a_small_result_is_never_shown_as_zero():
    assert _column([1234.5678, 0.0004, 0.0, None, "inf", 7]) == ["1,234.6", "0.0004", "0.0", "–", "inf", "7"]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("data: a.csv", "a.csv"),
        ("label: a.csv", "a.csv"),
        ("data: years", "years/1.csv"),
        ("data: years", "years/2.csv"),
    ],
)
def test_a_run_whose_input_changed_under_it_is_not_finished(sweep, no_kernel, line, name):
    Path("years").mkdir()
    for each in ("a.csv", "years/1.csv"):
        Path(each).write_text("1", encoding="utf-8")

    def saves(values):
        if values["seed"] == 2:
            Path(name).write_text("2", encoding="utf-8")
        return {}

    no_kernel.saves, grid = saves, f"seed: [1, 2, 3]\n{line}"
    result = sweep(grid)
    assert result.exit_code == 1
    assert f"{name} changed after the command began" in result.output
    assert [row["status"] for row in summary()] == ["done", "unfinished", "unfinished"]
    Path("years/2.csv").unlink(missing_ok=True)
    for each in ("a.csv", "years/1.csv"):
        Path(each).write_text("1", encoding="utf-8")
    no_kernel.saves = lambda values: {}
    assert [values["seed"] for values in sweep(grid).ran] == [2, 3]
    assert [(row["status"], row["failed_checks"]) for row in summary()] == [("done", "0")] * 3


@pytest.mark.parametrize("trace", ["saved again", "removed", "another digest", "a file that no parameter names"])
def test_any_trace_of_a_change_during_a_run_counts(sweep, no_kernel, trace):
    for name in ("a.csv", "fixed.csv"):
        Path(name).write_text("1", encoding="utf-8")

    def saves(values):
        inputs = digests(Path("fixed.csv"), "fixed.csv")
        if trace == "saved again":
            os.utime("a.csv", (1e9, 1e9))
        elif trace == "removed":
            Path("a.csv").unlink()
        elif trace == "another digest":
            inputs["a.csv"] = "0" * 64
        else:
            Path("fixed.csv").write_text("2", encoding="utf-8")
        return {"sources.json": {"own": ["fixed.csv"]}, "results.json": {"inputs": inputs}}

    no_kernel.saves = saves
    assert sweep("data: a.csv").exit_code == 1
    for name in ("a.csv", "fixed.csv"):
        Path(name).write_text("1", encoding="utf-8")
    assert sweep("data: a.csv").ran


def test_a_file_that_a_run_makes_is_no_changed_input(sweep, no_kernel):
    no_kernel.saves = lambda values: {"size": Path(values["label"]).write_text("1", encoding="utf-8")}
    assert sweep("label: made.csv").exit_code == 0


def test_a_single_report_says_that_its_input_changed(command, notebook, no_kernel):
    Path("a.csv").write_text("1", encoding="utf-8")
    no_kernel.saves = lambda values: {"size": Path("a.csv").write_text("2", encoding="utf-8")}
    assert command("run", notebook("model.ipynb", PARAMETERS), "-p", "data", "a.csv").exit_code == 0
    assert "Check failed: unchanged inputs" in Path("reports/model/report.html").read_text(encoding="utf-8")
