"""Each table in docs/layouts.md, read with the study file under it, gives what the page says."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

import demography as dm
from demography.io.options import Design
from demography.workbook.runner.notebooks import find_notebook
from demography.workbook.runner.study_file import StudyFiles

PAGE = (Path(__file__).resolve().parents[1] / "docs" / "layouts.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"### ([^\n]+)\n\n```\w+\n([^`]+)```\n```yaml\n(.+?)```\n\n(.+?)(?:\. |\.\n)", PAGE, re.DOTALL)


def declared(notebook, table, lines, folder):
    (folder / re.match(r"data: (.+)", lines)[1]).write_text(table, encoding="utf-8")
    (folder / "study.yml").write_text(lines, encoding="utf-8")
    notebook = find_notebook(notebook)
    return StudyFiles([folder / "study.yml"], [notebook]).values(notebook)


def test_every_table_is_found():
    assert len(EXAMPLES) == len(re.findall(r"```(?:csv|text)", PAGE))


@pytest.mark.parametrize(
    ("table", "lines", "claim"), [pytest.param(*rest, id=name) for name, *rest in EXAMPLES if "λ" in rest[-1]]
)
def test_matrices(table, lines, claim, tmp_path):
    values = declared("your_matrices", table, lines, tmp_path)
    births, group = values.pop("births", ()), values.pop("group", "")
    study = dm.read_study(values.pop("data"), **values)
    study.group(group).with_births(births).require("births", "reproduction")
    models = [study.model] if "pooled" in claim else study.models.values()
    assert [f"{model.growth_rate:.3f}" for model in models] == re.findall(r"\d\.\d+", claim)
    assert len(study.groups) == (0 if values.get("group_column", ["none"]) == ["none"] else 2)
    assert not study.notes.checks


@pytest.mark.parametrize(
    ("table", "lines", "claim"), [pytest.param(*rest, id=name) for name, *rest in EXAMPLES if "λ" not in rest[-1]]
)
def test_sizes(table, lines, claim, tmp_path):
    values = declared("your_ipm", table, lines, tmp_path)
    design = {field.name: values.pop(field.name) for field in fields(Design) if field.name in values}
    path = values.pop("data")
    columns = {name.removesuffix("_column"): heading for name, heading in values.items()}
    counts = dm.read_size_records(path, columns=columns, **design).counts
    assert [str(counts[kind]) for kind in ("survivors", "deaths", "recruits")] == re.findall(r"\d+", claim)
