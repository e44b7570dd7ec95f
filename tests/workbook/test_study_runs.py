"""`run -f`, `sweep -f`, and the loop of editing a saved parameters.yml and passing it back."""

import csv
import json
import shlex
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

PARAMETERS = 'seed: int = 1\nsize: float = 1.0\ncolumn: str = ""\nkeep_if: list[str] = []\ndata: str = ""  # [path]'
SAVED, FAILED = Path("reports/model/parameters.yml"), Path("reports/model.failed/parameters.yml")
SWEEP = Path("reports/model.sweep")
REFUSAL = "a.csv has no sizes.\nIts headings are: <b>, c.\n    column:\n    keep_if:"


@pytest.fixture(autouse=True)
def model(notebook, working_folder):
    Path("a.csv").write_text("1", encoding="utf-8")
    return notebook("model.ipynb", ("parameters", PARAMETERS))


@pytest.fixture
def fussy(no_kernel):
    """A kernel that refuses until `column` is `size`."""

    def saves(values):
        if values.get("column") != "size":
            raise ValueError(REFUSAL)
        return {}

    no_kernel.saves = saves
    return no_kernel


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    write(path, text.replace(old, new))
    return path.read_bytes()


def page(path):
    return BeautifulSoup(Path(path).read_bytes(), "html.parser")


def summary():
    with (SWEEP / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_later_file_wins_and_p_overrides_both_even_a_bad_line(command, no_kernel):
    first, second = write("one/a.yml", "seed: 2\nsize: 2\ndata: b.csv\ncolumn:"), write("b.yml", "size: 3")
    write("one/b.csv", "")
    command("run", "model.ipynb", "-p", "column", "x", "-f", first, "--parameters-file", second)
    assert no_kernel.calls == [{"seed": 2, "size": 3, "data": str(Path("one/b.csv")), "column": "x"}]


def test_a_line_goes_to_the_notebooks_that_declare_it(command, notebook, no_kernel):
    other = notebook("other.ipynb", ("parameters", "rain = 1"))
    command("run", "model.ipynb", other, "-f", write("a.yml", "seed: 2\nrain: 3"), "--jobs", 1)
    assert no_kernel.calls == [{"seed": 2}, {"rain": 3}]
    for study, message in [("a.yml", "line 2: There is no parameter 'rain'"), ("absent.yml", "no study file")]:
        result = command("run", "model.ipynb", "-f", study)
        assert (result.exit_code, message in result.output) == (2, True)


def test_a_notebook_without_parameters_takes_its_saved_file(command, notebook, no_kernel):
    command("run", notebook("bare.ipynb"))
    assert command("run", "bare.ipynb", "-f", "reports/bare/parameters.yml").exit_code == 0


def test_a_refusal_of_several_lines_keeps_them_everywhere(command, fussy):
    assert "\n    " + REFUSAL.replace("\n", "\n    ") + "\n" in command("run", "model.ipynb").output
    assert FAILED.with_name("error.txt").read_text(encoding="utf-8") == REFUSAL + "\n"
    command("sweep", "model.ipynb", write("grid.yml", "seed: 2"))
    for index in ("reports/index.html", SWEEP / "index.html"):
        assert page(index).select_one(".message").text == REFUSAL


def test_the_command_in_a_failure_can_be_repeated_until_the_edits_succeed(command, fussy):
    saved = Path("my reports/model.failed/parameters.yml")
    output = command("run", "model.ipynb", "-p", "data", "a.csv", "--out", "my reports").output
    again = shlex.split(output.splitlines()[-1].replace("\\", "/"))[1:]
    for old, new, status in [("''", "'sise'  # my note", 1), ("sise", "size", 0), ("seed: 1", "seed: 2", 0)]:
        edited = edit(saved, old, new)
        assert command(*again).exit_code == status
        assert saved.read_bytes() == edited
    assert fussy.calls[-1] == {"seed": 2, "size": 1, "column": "size", "keep_if": [], "data": "a.csv"}
    assert list(saved.parent.iterdir()) == [saved]
    assert not list(Path().rglob("*.kept-*"))
    assert "failed" not in page("my reports/index.html").body.text


def test_a_failed_runs_file_is_removed_unless_it_was_passed_back(command, fussy):
    for options, stays in [([], False), (["-f", FAILED], True)]:
        command("run", "model.ipynb")
        assert command("run", "model.ipynb", "-p", "column", "size", *options).exit_code == 0
        assert FAILED.exists() == stays


def test_an_edited_file_stays_while_it_describes_the_report_and_is_then_kept(command, no_kernel):
    command("run", "model.ipynb", "-p", "data", "a.csv")
    edited = edit(SAVED, "seed: 1", "seed: 2  # my note")
    command("run", "model.ipynb", "-f", SAVED.absolute())
    assert SAVED.read_bytes() == edited
    assert "kept as parameters.kept-1.yml" in command("run", "model.ipynb", "-f", SAVED, "-p", "seed", 3).output
    assert SAVED.with_name("parameters.kept-1.yml").read_bytes() == edited
    assert "\nseed: 3\n" in SAVED.read_text(encoding="utf-8")


def test_a_sweep_shares_the_study_and_redoes_only_what_a_change_affects(command, no_kernel):
    def sweep(study):
        no_kernel.calls.clear()
        assert (
            command("sweep", "model.ipynb", "grid.yml", "-f", write("s/study.yml", study), "--jobs", 1).exit_code == 0
        )
        return [(values["seed"], values["size"]) for values in no_kernel.calls]

    write("grid.yml", "- {seed: 2}\n- {seed: 3, size: 5}")
    write("s/b.csv", "1")
    assert sweep("data: b.csv\nsize: 2\nseed: 9") == [(2, 2), (3, 5)]
    assert sweep("# Reworded\nsize: 2.0\ndata: b.csv\ncolumn: ''") == []
    assert sweep("data: b.csv\nsize: 4") == [(2, 4)]
    write("s/b.csv", "2")
    assert sweep("data: b.csv\nsize: 4") == [(2, 4), (3, 5)]
    assert list(summary()[0])[:5] == ["run", "seed", "data", "size", "status"]


def test_a_sweeps_run_is_the_same_from_a_grid_or_its_own_saved_file(command, no_kernel):
    command("sweep", "model.ipynb", write("grid.yml", "seed: [2, 3]\ndata: a.csv"))
    saved, before = (SWEEP / summary()[0]["report"]).with_name("parameters.yml"), summary()
    edit(saved, "seed: 2", "seed: 7")
    assert (
        "2 already finished" in command("sweep", "model.ipynb", write("grid.yml", "seed: [2, 3]"), "-f", saved).output
    )
    assert summary() == before


def test_a_sweep_shows_the_single_values_of_each_group(command, no_kernel):
    groups = {"Fen_1": {"growth_rate": 1.5, "shares": [1, 2]}, "<b>$^^$": {"growth_rate": 0.5, "shares": [1]}}
    no_kernel.saves = lambda values: {"results.json": {"results": {"groups": groups if values["seed"] == 2 else {}}}}
    assert command("sweep", "model.ipynb", write("grid.yml", "seed: [2, 3]")).exit_code == 0
    assert [{name: value for name, value in row.items() if "(" in name} for row in summary()] == [
        {"growth_rate (Fen_1)": "1.5", "growth_rate (<b>$^^$)": "0.5"},
        {"growth_rate (Fen_1)": "", "growth_rate (<b>$^^$)": ""},
    ]
    headings = [cell.text for cell in page(SWEEP / "index.html").select("thead .number")]
    assert headings == ["growth rate (Fen_1)", "growth rate (<b>$^^$)"]


@pytest.mark.slow
def test_odd_text_reaches_a_kernel_and_a_saved_file_gives_the_same_results(command, notebook, monkeypatch):
    notebook(
        "model.ipynb",
        "from demography.workbook import Report\nreport = Report()",
        ("parameters", PARAMETERS + "\ncomputed = 2 * seed"),
        "report.check_parameters()",
        "report.record(column=column, keep_if=keep_if, computed=computed, read=open(data).read())\nreport.finish()",
    )
    column = "{year}_<b>λ</b> \"a\" 'b' C:\\new $x$ {{ 1 }}"
    study = write("study.yml", 'keep_if: Dead{year} = 1, site = "Fen, <i>"\ndata: a.csv')
    assert command("run", "model.ipynb", "-f", study, "-p", "column", column).exit_code == 0
    expected = {"column": column, "keep_if": ["Dead{year} = 1", 'site = "Fen, <i>"'], "computed": 2, "read": "1"}
    assert json.loads(SAVED.with_name("results.json").read_bytes())["results"] == expected
    report = page(SAVED.with_name("report.html"))
    assert column in report.mark.text
    assert "parameters.yml" in report.text
    assert not report.select("b, i")
    monkeypatch.chdir(SAVED.parent)
    assert command("run", "../../model.ipynb", "-f", SAVED.name).exit_code == 0
    assert json.loads(SAVED.with_name("results.json").read_bytes())["results"] == expected
