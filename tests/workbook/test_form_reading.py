"""What the form shows of a file before a run, its menus of roles, and the tables that are typed into it."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm
from demography.display.text import csv_text
from demography.findings import Notes, Refusal
from demography.io.bundled import bundled
from demography.io.formats.files import read_sheets
from demography.workbook.runner.form import columns, fields, tables, workspace
from demography.workbook.runner.form.understanding import understand
from demography.workbook.runner.notebooks import bundled_notebooks, find_notebook, read_notebook
from demography.workbook.viability import Settings, assess, read_options

RECORDS = str(bundled("data", "your_matrices", "records.csv"))


def roles_of(notebook, values):
    shown, found = workspace.preview(values["data"], values), understand(notebook, values)
    return {column.heading: column.role for column in columns.described(notebook, values, shown, found)}


def after_choosing(notebook, values, **roles):
    """The values once each heading has been given its role, as they come back from the fields."""
    for heading, role in roles.items():
        changes = columns.with_role(notebook, values, heading, roles_of(notebook, values)[heading], role)
        texts = fields.carried_texts(notebook, values | changes, notebook)
        values = fields.read_fields(notebook, texts).values
    return values


def typed(rows, name="table.csv"):
    Path(name).write_bytes(tables.as_csv(rows))
    return name


@pytest.mark.parametrize(
    ("name", "file", "roles"),
    [
        ("your_matrices", "your_matrices/records.csv", ["year", "stage", "fate", "offspring"]),
        ("your_viability", "your_matrices/long_table.csv", ["year", "stage", "fate", "used", "used"]),
        ("your_viability", "your_matrices/years.csv", []),
        ("your_counts", "your_counts/simulated_counts.csv", ["year", "count"]),
        ("your_climate", "your_climate/simulated_plants.csv", ["year", "size", "next_size", "survived"]),
    ],
)
def test_each_column_is_shown_with_the_role_that_the_reader_gave_it(name, file, roles):
    found = roles_of(find_notebook(name), {"data": str(bundled("data", file))})
    assert list(found.values())[: len(roles) or None] == roles


def test_menus_alone_take_a_life_table_with_other_headings_to_its_growth_rate():
    Path("a.csv").write_text("t,S(x),b(x),note\n0,600,0,a\n1,240,1.5,b\n2,120,3,c\n3,30,2,d\n", encoding="utf-8")
    notebook, values = find_notebook("your_matrices"), {"data": "a.csv", "layout": "life_table"}
    values = after_choosing(notebook, values, **{"t": "age", "b(x)": "nx", "S(x)": "nx"})
    values = after_choosing(notebook, values, **{"b(x)": "fertility"})
    assert [finding.parameters for finding in understand(notebook, values).findings] == [("timing",)]
    values["timing"] = "postbreeding"
    assert roles_of(notebook, values) == {"t": "age", "S(x)": "nx", "b(x)": "fertility", "note": ""}
    rate = dm.read_study(values.pop("data"), **values).model.growth_rate
    assert 0.4 * 1.5 / rate + 0.2 * 3 / rate**2 + 0.05 * 2 / rate**3 == pytest.approx(1)  # Euler and Lotka


def test_a_role_is_taken_away_whether_it_was_declared_or_found():
    notebook, values = find_notebook("your_matrices"), {"data": RECORDS}
    assert len(understand(notebook, values).names["years"]) == 6
    assert len(understand(notebook, after_choosing(notebook, values, year="")).names["years"]) == 1
    grouped = after_choosing(notebook, values, year="group")
    assert len(understand(notebook, grouped).names["groups"]) == 6
    assert after_choosing(notebook, grouped, year="") == values


def test_columns_by_year_are_one_row_once_they_are_read_as_one():
    rng = np.random.default_rng(1)
    rows = [[str(tag), *(f"{size:.2f}" for size in rng.uniform(3, 9, 3))] for tag in range(40)]
    notebook, values = find_notebook("your_climate"), {"data": typed([["tag", "h2001", "h2002", "h2003"], *rows])}
    values = after_choosing(notebook, values, **{"h{year}": "size"})
    assert roles_of(notebook, values) == {"h{year}": "size", "tag": ""}


def test_only_fields_that_cannot_act_are_out_of_the_way():
    notebook = find_notebook("your_viability")
    of_records = understand(notebook, {"data": RECORDS}).idle
    of_one_matrix = understand(notebook, {"data": str(bundled("data", "your_matrices", "one_matrix.csv"))}).idle
    assert {"births", "sample_sizes", "population", "group"} <= of_records
    assert {"stage_column", "recruit_if", "leave_out", "sequence"} <= of_one_matrix
    assert not of_records & {"stage_column", "keep_if", "leave_out", "dispersal", "group_column"}
    assert not of_one_matrix & {"births", "sample_sizes", "ranges", "dispersal"}
    assert (of_records | of_one_matrix) <= notebook.parameters.keys()


def test_a_failed_check_is_shown_before_the_run_and_its_declaration_clears_it():
    notebook, values = find_notebook("your_matrices"), {"data": str(bundled("data/your_matrices/field_sheet.xlsx"))}
    roles = {"Spring of": "year", "This spring": "stage", "A year on": "fate", "New plants": "offspring"}
    values = after_choosing(notebook, values, **roles)
    doubts = [each.parameters for each in understand(notebook, values).findings if each.level != "note"]
    assert doubts == [("recruits_per_offspring",)]
    assert {each.level for each in understand(notebook, values | {"recruits_per_offspring": 1}).findings} == {"note"}


def test_a_database_offers_its_populations_and_the_form_downloads_none(tmp_path):
    notebook = find_notebook("published_models")
    populations = understand(notebook, {}).names["populations"]
    values = {"data": str(bundled("data", "published_models", "invented_matrices.rda"))}
    refused = understand(find_notebook("your_matrices"), values)
    assert (refused.names["populations"], refused.findings[0].parameters) == (populations, ("population",))
    assert not understand(notebook, {"download": "comadre"}).findings


@pytest.mark.parametrize("path", bundled_notebooks()[7:], ids=lambda path: path.stem)
def test_every_table_has_a_template(path):
    notebook = read_notebook(path)
    names = understand(find_notebook("your_viability"), {"data": RECORDS}).names
    wanted = [
        name for name, each in notebook.parameters.items() if each.is_path and "download" not in notebook.parameters
    ]
    assert all(tables.starts(notebook, name, "", names)[0].rows for name in wanted)


def test_the_templates_run_as_they_are_typed():
    notebook = find_notebook("your_viability")
    life_cycle, _, formulas, _ = (start.rows for start in tables.starts(notebook, "data", "", {}))
    plan = assess(Settings(data=typed(life_cycle), timing="postbreeding"))
    options = typed(tables.starts(notebook, "scenarios", "", {})[0].rows, "options.csv")
    rates = [option.assessment.model.growth_rate for option in read_options(options, plan).values()]
    assert min(rates[:2]) > plan.model.growth_rate

    estimates = typed(tables.starts(notebook, "estimates", "", {})[0].rows, "estimates.csv")
    named = dm.read_study(typed(formulas), estimates=estimates).model
    assert named.matrix.ravel() == pytest.approx([0.3 * 1.3, 0.3 * 1.8, 0.55, 0.55])

    data = str(bundled("data", "your_viability", "linked_matrices.csv"))
    rows = tables.starts(notebook, "dispersal", "", understand(notebook, {"data": data}).names)[0].rows
    rows[1] += ["", "0,25"]
    assert assess(Settings(data=data, dispersal=typed(rows))).scenario.environment.movement.chances[0, :2].tolist() == [
        0.75,
        0.25,
    ]


def test_a_typed_table_stays_text_and_opens_again():
    rows = [
        ["name", "changes", ""],
        ["=cmd|' /c calc'!A0", 'births * 1.2; "a", b', ""],
        ["#1", "-0.5", ""],
        ["", "", ""],
    ]
    start = tables.starts(find_notebook("your_viability"), "scenarios", typed(rows), {})[0]
    assert start.is_yours
    assert "\n'=cmd" in Path("table.csv").read_text(encoding="utf-8")
    assert start.rows == [["name", "changes"], ["=cmd|' /c calc'!A0", 'births * 1.2; "a", b'], ["#1", "-0.5"]]
    for rows, name in (([["", " "]], "empty table"), ([["1"] * 100] * 51, "table too large")):
        with pytest.raises(Refusal) as refusal:
            tables.as_csv(rows)
        assert refusal.value.name == name


@pytest.mark.parametrize("file", ["linked_matrices.csv", "records.csv"])
def test_each_year_that_is_offered_can_be_left_out(file):
    header, *rows = Path(RECORDS).read_text(encoding="utf-8").splitlines()[1:]
    lines = [f"site,{header}", *(f"{site},{row}" for site in ("Fen", "Scree") for row in rows)]
    Path("records.csv").write_text("\n".join(lines), encoding="utf-8")
    values = {"data": file, "group_column": ["site"]}
    if file != "records.csv":
        values = {"data": str(bundled("data", "your_viability", file))}
    offered = understand(find_notebook("your_matrices"), values).names["periods"]
    left = understand(find_notebook("your_matrices"), values | {"leave_out": offered[-1:]}).names["periods"]
    assert left == offered[:-1]


def test_an_option_keeps_a_name_that_starts_with_a_sign_and_a_decimal_comma_is_named():
    plan = assess(Settings())
    assert list(read_options(typed([["name", "changes"], ["+10% births", "births * 1.1"]]), plan)) == ["+10% births"]
    with pytest.raises(Refusal, match="comma could be part of a number"):
        read_options(typed([["name", "changes"], ["Fence", "deaths * 0,9"]]), plan)
    texts = {
        "changes": "deaths * 0,9",
        "keep_if": "size > 2,5",
        "compute": "a = max(b * 2,3)",
        "leave_out": "2019,2020",
    }
    assert list(fields.read_fields(find_notebook("your_viability"), texts).errors) == ["changes", "keep_if"]


def test_deaths_count_for_the_climate_though_some_individuals_were_missed():
    rng, rows = np.random.default_rng(2), [["tag", "year", "size"]]
    for tag in range(300):
        first = rng.integers(2000, 2008)
        years = range(first, min(first + rng.geometric(0.3), 2008))
        rows += [[str(tag), str(year), f"{rng.uniform(4, 6):.2f}"] for year in years if rng.random() < 0.85]
    records = dm.read_size_records(typed(rows), id_column="tag", only_growth="auto", warn=False)
    assert not (records.survived == 0).any()
    assert not records.has_only_growth
    assert np.nanmean(records.survived) == pytest.approx(0.7, abs=0.06)


@given(
    st.lists(
        st.lists(st.text("ab1 ,;|*+-=\"'.é", min_size=1).map(str.strip).filter(bool), min_size=2, max_size=2),
        min_size=1,
        max_size=4,
    )
)
def test_any_typed_table_is_read_back_cell_for_cell(rows):
    [sheet] = read_sheets(typed([["name", "changes"], *rows]), Notes())
    assert sheet.rows[1:] == [list(map(csv_text, row)) for row in rows]
