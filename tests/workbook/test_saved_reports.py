"""What the start page does with a saved report."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

import demography as dm
from demography.io.bundled import bundled
from demography.workbook.runner.form import fields, workspace
from demography.workbook.runner.form.reports import differences, saved_reports
from demography.workbook.runner.notebooks import find_notebook, read_notebook


@pytest.fixture
def saved(command, no_kernel):
    def run(name, *words, out="mine", **results):
        no_kernel.saves = lambda values: {"results.json": {"results": results}}
        assert command("run", name, *words, "--out", out).exit_code == 0
        return saved_reports()[f"{out}/{find_notebook(name).name}"]

    Path("data").mkdir()
    shutil.copy(bundled("data", "your_matrices", "records.csv"), "data/plants.csv")
    return run


def carried(report):
    """The values with which the next question's form starts."""
    notebook = find_notebook(report.next_question[0])
    values, errors = fields.read_fields(
        notebook, fields.carried_texts(report.notebook, report.values_for(notebook), notebook)
    )
    assert not errors
    return values | {"data": Path(values["data"])}


def test_the_saved_notebook_finds_its_data_from_its_own_folder_and_still_runs_as_a_command(saved, command, no_kernel):
    report = saved("your_matrices", "-p", "data", "data/plants.csv", "-p", "years", "7")
    injected = read_notebook(report.folder / "notebook.ipynb").injected
    assert injected == {"data": "../../data/plants.csv", "years": 7}
    assert command("run", report.folder / "notebook.ipynb").exit_code == 0
    assert Path(no_kernel.calls[-1]["data"]) == Path("data/plants.csv")


def test_the_copy_to_explore_is_kept_with_its_edits_until_the_report_is_another(saved):
    report = saved("your_matrices", "-p", "data", "data/plants.csv")
    copy = report.copy_to_explore()
    assert (copy.parent, read_notebook(copy).injected) == (Path(), {"data": "data/plants.csv"})
    edited = copy.read_text(encoding="utf-8").replace("Is it growing?", "Mine.")
    copy.write_text(edited, encoding="utf-8")
    assert report.copy_to_explore() == copy
    other = saved("your_matrices", "-p", "data", "data/plants.csv", "-p", "seed", "2").copy_to_explore()
    assert (read_notebook(other).injected["seed"], copy.read_text(encoding="utf-8")) == (2, edited)


def test_a_file_that_has_moved_is_named_as_it_was_given(saved):
    report = saved("your_matrices", "-p", "data", "data/plants.csv")
    Path("data/plants.csv").unlink()
    assert report.values == {"data": "data/plants.csv"}


def test_a_report_opens_in_the_form_of_the_copy_that_made_it(saved):
    source = find_notebook("your_matrices").path
    Path(source.name).write_bytes(source.read_bytes().replace(b"Is it growing?", b"Mine."))
    reports = [saved(name, out=out) for name, out in ((source.stem, "bundled"), (source.name, "own"))]
    assert [report.form_among(workspace.notebooks()) for report in reports] == [source.stem, source.name]


def test_each_question_leads_on_with_the_same_data(saved):
    data = ("-p", "data", "data/plants.csv")
    assert carried(saved("your_matrices", *data, "-p", "initial", "9, 3, 2, 1", "-p", "keep_if", "year > 2015")) == {
        "data": Path("data/plants.csv"),
        "initial": ["9.0", "3.0", "2.0", "1.0"],
        "keep_if": ["year > 2015"],
    }
    sizes = saved("your_ipm", *data, "-p", "size_column", "h", "-p", "covariate_column", "rain")
    assert carried(sizes) == {"data": Path("data/plants.csv"), "size_column": "h"}
    values = carried(saved("published_models", row=5))
    study = dm.read_study(values["data"], population=values["population"])
    assert dm.read_compadre(values["data"]).population_of(5) in study.source
    assert saved("your_matrices", out="example").next_question is None
    assert saved("published_models", "-p", "data", "data", out="padrino").next_question is None


def test_two_reports_show_only_what_differs(saved):
    first = saved("your_matrices", "-p", "data", "data/plants.csv", growth_rate=1.0, groups={"Fen": {"risk": 0.25}})
    with Path("data/plants.csv").open("a", encoding="utf-8") as file:
        file.write("2020,small,dead,0\n")
    words = ("-p", "data", "data/plants.csv", "-p", "years", "7")
    second = saved("your_matrices", *words, out="other", growth_rate=1.0, groups={"Fen": {"risk": 0.5}}, size=1234.56)
    found = differences([first, second])
    assert found["parameters"] == {"years": ["50", "7"]}
    assert found["results"] == {"groups: Fen: risk": ["0.25", "0.5"], "size": ["–", "1,235"]}
    assert list(found["inputs"]) == ["data/plants.csv"]
    assert first.file_name != second.file_name


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parents[1].glob("release/*/stored.zip")), ids=lambda path: path.parent.name
)
def test_a_report_of_each_release_is_listed_downloaded_and_explored(stored):
    with zipfile.ZipFile(stored) as archive:
        archive.extractall()
    [report] = saved_reports().values()
    Path("copy.zip").write_bytes(report.archive())
    with zipfile.ZipFile("copy.zip") as archive:
        assert json.loads(archive.read(f"{report.file_name}/results.json")) == report.results
    assert len(report.answer) == len(report.results.get("answer", []))
    assert not any(differences([report, report]).values())
    copy = read_notebook(report.copy_to_explore())
    assert all(copy.values({})[name] == report.results["parameters"][name] for name in report.record["changed"])
    assert len(report.failed_checks) == sum(not check["passed"] for check in report.results.get("checks", []))
