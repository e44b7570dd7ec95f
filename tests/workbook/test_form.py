"""What the form does with fields and files. tests/test_browser.py drives the page itself."""

import errno
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography
from demography.findings import Place, Refusal
from demography.workbook.parameters import Parameter, Typed, read_parameters
from demography.workbook.runner import command_line, lab
from demography.workbook.runner.form import fields, workspace
from demography.workbook.runner.form.job import Job
from demography.workbook.runner.form.reports import saved_reports
from demography.workbook.runner.notebooks import bundled_notebooks, find_notebook, outdated, read_notebook
from demography.workbook.runner.study_file import command_text, study_text


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_each_notebook_makes_a_short_form_that_says_what_to_cite(path):
    notebook = read_notebook(path)
    assert 1 <= len(notebook.sections[""]) <= 7
    assert notebook.version == demography.__version__
    assert notebook.citations
    assert notebook.introduction.endswith((".", "?"))
    for name, text in fields.starting_texts(notebook).items():
        assert notebook.parameters[name].coerce(Typed(text)) == notebook.parameters[name].default
    assert fields.read_fields(notebook, fields.starting_texts(notebook)) == ({}, {})


def test_a_comment_between_blank_lines_starts_a_section():
    source = "# Parameters\n\na: int = 1\n\n# About b\nb: int = 2\n\n# Rare ones\n\n# About c\nc: int = 3\n\nd: int = 4"
    assert [each.section for each in read_parameters(source).values()] == ["", "", "Rare ones", "Rare ones"]


def test_list_folds_all_but_the_common_parameters(command):
    folded, whole = command("list", "your_ipm").output, command("list", "your_ipm", "--all").output
    assert all(name in folded for name in find_notebook("your_ipm").parameters)
    assert "size_column = " in folded
    assert "eviction = " not in folded
    assert "eviction = renormalise" in whole


@given(st.lists(st.text("ab ,'()[]=|<Ł", min_size=1), max_size=3))
def test_any_list_of_texts_comes_back_from_its_field(items):
    parameter = Parameter("keep_if", "list[str]", [], "", "")
    assert parameter.coerce(Typed(fields.as_typed(parameter, items))) == items


def test_each_mistake_is_kept_beside_its_own_field():
    Path("my data.csv").touch()
    texts = {"data": '"my data.csv"', "years": "2,5", "seed": "", "harvest": "adult = lots", "births": "(a), (b)"}
    values, errors = fields.read_fields(find_notebook("your_viability"), texts)
    assert values == {"data": "my data.csv", "births": ["(a)", "(b)"]}
    assert set(errors) == {"years", "harvest"}


def test_a_comma_between_digits_is_never_taken_for_two_numbers_and_quotes_are_removed():
    values, errors = fields.read_fields(find_notebook("your_viability"), {"harvest": "0,1", "dead": "'blank'"})
    assert (values, list(errors)) == ({"dead": "blank"}, ["harvest"])
    with pytest.raises(ValueError, match="comma could be part"):
        find_notebook("your_viability").parameters["harvest"].coerce(Typed("0,1"))  # as after -p
    assert fields.read_fields(find_notebook("your_matrices"), {"initial": "1,500"}).errors
    assert fields.read_fields(find_notebook("your_matrices"), {"initial": "1, 500"}).values == {"initial": [1, 500]}


def test_a_run_knows_when_it_is_out_of_date(notebook, no_kernel, command):
    own = read_notebook(notebook("own.ipynb", ("parameters", 'data: str = ""  # [path]\nseed: int = 1')))
    Path("a.csv").write_text("1", encoding="utf-8")
    texts = {"data": "a.csv"}
    job = Job(own, texts, Path("mine"), texts)
    job.thread.join()
    assert (job.what_changed(own, texts), job.is_kept) == ("", True)
    assert list(saved_reports()) == ["mine/own"]
    assert [workspace.free_folder(name, own) for name in ("mine", "v1.5")] == ["mine-2", "v1.5"]
    assert workspace.files() == ["a.csv", "mine/own/parameters.yml"]
    assert fields.read_study_file(own, Path("mine/own/parameters.yml")).values["data"] == "a.csv"
    assert job.what_changed(own, texts | {"seed": "2"}) == "The form"
    assert job.what_changed(find_notebook("saiga"), texts) == "The notebook"
    Path("a.csv").write_text("2", encoding="utf-8")
    assert job.what_changed(own, texts) == "A file"
    command("run", "own.ipynb", "--out", "mine")
    assert not job.is_kept


def test_the_menus_offer_every_sheet_and_columns_by_year():
    with pd.ExcelWriter("a.xlsx") as book:
        for name in ("Fen", "Scree"):
            pd.DataFrame({"tag": [1], "size88": [2], "size89": [3]}).to_excel(book, sheet_name=name, index=False)
    found = workspace.preview("a.xlsx", {"sheets": ["Fen"]})
    assert (found.sheets, found.columns[0], len(found.tables)) == (["Fen", "Scree"], "size{year}", 1)


def test_the_command_gives_the_same_values(command, no_kernel):
    notebook, values = find_notebook("your_matrices"), {"keep_if": ["site = Fen|Scree", "b > 1"], "dead": "-x y"}
    assert command(*shlex.split(fields.command("your_matrices", notebook, values, "my out"))[1:]).exit_code == 0
    assert no_kernel.calls == [values]
    assert "Save a study file" in fields.command("your_matrices", notebook, {"dead": 'a "b"'}, "reports")


AWKWARD = ["$HOME", "`touch hit`", "$(touch hit)", "it's 5%", "a!b", "a\\", "“a”; touch hit", "a & b", "~", "*"]


@pytest.mark.skipif(sys.platform == "win32", reason="It needs a POSIX shell.")
def test_a_pasted_command_gives_every_word_as_it_is():
    line = command_text(["own", "-f", *AWKWARD], Path("$HOME")).replace("demography run", r"printf '%s\n'")
    done = subprocess.run(line, shell=True, capture_output=True, encoding="utf-8", check=True)
    assert done.stdout.splitlines() == ["own", "-f", *AWKWARD, "--out", "$HOME"]
    assert not Path("hit").exists()


def test_on_windows_a_command_that_needs_single_quotes_is_for_powershell_alone(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        plain, awkward = (command_text(["own"], Path(name)) for name in ("my study", "it's $HOME"))
    assert (plain, awkward) == ('demography run own --out "my study"', "& demography run own --out 'it''s $HOME'")


def test_a_study_loads_but_for_a_path_from_another_machine():
    notebook = find_notebook("your_viability")
    Path("a.csv").touch()
    Path("study.yml").write_text(
        study_text(notebook, {"data": "a.csv", "harvest": ["adult = 0.1"]}, Path()), encoding="utf-8"
    )
    Path("a.csv").unlink()
    texts, errors = fields.read_study_file(notebook, Path("study.yml"))
    assert list(errors) == ["data"]
    values, errors = fields.read_fields(notebook, texts)
    assert (values, list(errors)) == ({"harvest": ["adult = 0.1"]}, ["data"])  # so it cannot be run on other data


def test_a_value_that_a_field_would_change_is_not_loaded():
    notebook = find_notebook("your_matrices")
    Path("study.yml").write_text(
        study_text(notebook, {"keep_if": ["a = 5' 2\", b"], "dead": "x "}, Path()), encoding="utf-8"
    )
    texts, errors = fields.read_study_file(notebook, Path("study.yml"))
    assert (list(errors), fields.read_fields(notebook, texts).values["dead"]) == (["keep_if"], "x ")


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("../../x.csv", "x.csv"),
        (r"C:\data\x.csv", "x.csv"),
        ("CON.csv", "_CON.csv"),
        ("..", "unnamed"),
        ("Ł $x.csv",) * 2,
    ],
)
def test_an_upload_stays_in_the_data_folder(name, kept):
    assert workspace.keep_uploads([(name, b"1")]) == Path("data", kept)


def test_an_upload_overwrites_nothing_and_several_make_a_folder():
    paths = [workspace.keep_uploads([("x.csv", contents)]).name for contents in (b"1", b"2", b"1")]
    assert paths == ["x.csv", "x-2.csv", "x.csv"]
    assert Path("data/x.csv").read_bytes() == b"1"
    folders = [workspace.keep_uploads([("2001.csv", b"1"), ("2002.csv", b"2")]).name for _ in range(2)]
    assert folders == ["upload", "upload-2"]
    assert {"data/x.csv", "data/upload/", "data/upload/2001.csv"} <= set(workspace.files())


def test_the_preview_finds_the_headings_under_a_title():
    Path("a.csv").write_text("My plants\ntag;size;size next\n" + "1;2,5;3\n" * 20, encoding="utf-8")
    found = workspace.preview("a.csv", {})
    assert found.columns == ["tag", "size", "size next"]
    assert found.tables[0][1][-1] == ["1", "2,5", "3"]


def test_a_job_names_the_fields_that_its_refusal_asks_for(no_kernel):
    def refuse(values):
        raise Refusal("no sizes", "No sizes. Set keep_if.", Place("a.csv", row=2), ["size_column", "columns", "data"])

    no_kernel.saves = refuse
    job = Job(find_notebook("your_ipm"), {}, Path("reports"), {})
    job.thread.join()
    assert job.error == "a.csv, row 2: No sizes. Set keep_if."
    assert (job.fields_to_check, job.record) == (["size_column", "data"], {})


def test_a_job_says_that_its_folder_is_from_a_later_version(no_kernel):
    folder = Path("reports/09_your_ipm")
    folder.mkdir(parents=True)
    (folder / ".demography.json").write_text('{"format": 99}', encoding="utf-8")
    job = Job(find_notebook("your_ipm"), {}, Path("reports"), {})
    job.thread.join()
    assert "later version" in job.error


def test_templates_are_copied_once_and_a_full_disk_leaves_no_part(monkeypatch):
    template = Path("mine/data/your_matrices/records.csv")
    assert template in lab.copy_templates(Path("mine"))
    template.write_text("changed", encoding="utf-8")
    assert lab.copy_templates(Path("mine")) == []

    def fill(path, contents):
        with path.open("wb") as file:
            file.write(contents[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full, pytest.raises(Refusal, match=r"mine \(No space"):
        full.setattr(Path, "write_bytes", fill)
        lab.copy_notebooks(Path("mine"))
    assert [path.name for path in Path("mine").iterdir()] == ["data"]
    Path("mine", bundled_notebooks()[0].name).touch()
    assert len(lab.copy_notebooks(Path("mine"))) == len(bundled_notebooks())


def test_a_copy_from_an_earlier_version_is_mentioned(command, no_kernel):
    source = bundled_notebooks()[1]
    contents = json.loads(source.read_bytes())
    assert not outdated(read_notebook(source))
    del contents["metadata"]["demography"]
    for name in (source.name, "own.ipynb"):
        Path(name).write_text(json.dumps(contents), encoding="utf-8")
    assert "came with version 0.1.0" in command("run", source.name).output
    assert "came with" not in command("run", "own.ipynb").output


def test_ctrl_c_before_the_work_begins(command, monkeypatch):
    def interrupted(name):
        raise KeyboardInterrupt

    monkeypatch.setattr(command_line, "find_notebook", interrupted)
    assert command("run", "saiga").exit_code == 130
