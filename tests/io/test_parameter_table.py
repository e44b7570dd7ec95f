"""The table of options or of sites: its column of names, and the rows that are neither."""

import pytest

from demography.findings import Notes, Refusal
from demography.workbook.viability.parameter_table import read_parameter_table

OPTIONS = """name,changes,harvest,release_years,release,ceiling
Plant out,,,10,seedling = 1250,2500
Dig some,,0.125,,,1200
Weed,survival of seedling * 1.15,0.05,,,3000
Fence the plot,deaths of adult * 0.7,,,,
"""


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("changes,harvest\nbirths * 1.5,\nbirths * 2,0.01\n", 1),
        ("ceiling\n50\n", 1),
        ("Harvest,ceiling\n0.1,50\n0.2,60\n", 1),
        ("releases,ceiling\nadult = 4,50\n", 1),
        ("chnages,ceiling\nbirths * 2,50\n", 1),
        ("group,harvest\nFen,0.1\n", 1),
        ("name,harvest\nA,0.1\nB,0.2\n,0.3\n", 4),
    ],
)
def test_rows_with_no_names_are_refused(save, text, row):
    with pytest.raises(Refusal) as caught:
        read_parameter_table("scenarios", save(text))
    refusal = caught.value
    assert (refusal.name, refusal.parameters, refusal.place.row) == ("rows have no names", ("scenarios",), row)


@pytest.mark.parametrize("heading", ["", "plan", "Options", "Scenarios", "site", "description"])
def test_a_first_column_that_is_no_parameter_holds_the_names(save, heading):
    assert read_parameter_table("scenarios", save(f"{heading},ceiling\nA,5\n")) == [("A", {"ceiling": 5})]


@pytest.mark.parametrize("heading", ["Site", "sites", "group", "population", "Study area"])
def test_the_names_of_sites_may_stand_in_any_column(save, heading):
    found = read_parameter_table("sites", save(f"ceiling,{heading}\n5,Fen\n,Scree\n"), named_by=["study_area"])
    assert found == [("Fen", {"ceiling": 5}), ("Scree", {})]


@pytest.mark.parametrize("foot", ["", "Total,,0.175,,,6700\n", "Sum:,,0.175,,,\nMean,,0.0875,,,2233\n"])
def test_totals_and_means_are_left_out_and_said(save, foot):
    notes = Notes()
    found = read_parameter_table("scenarios", save(OPTIONS + foot), notes)
    assert [name for name, _ in found] == ["Plant out", "Dig some", "Weed", "Fence the plot"]
    said = [(finding.name, finding.place.row) for finding in notes.findings]
    assert said == [("row left out", 6 + at) for at in range(foot.count("\n"))]


def test_a_total_is_found_whatever_the_order_of_the_columns_and_the_remarks(save):
    found = read_parameter_table("scenarios", save("harvest,name,notes\n0.1,A,\n0.2,B,\n0.3,Total,all of them\n"))
    assert [name for name, _ in found] == ["A", "B"]


@pytest.mark.parametrize(("rows", "row"), [("A,0.1\nTotal,0.1\nB,0.2\n", 3), ("A,0.1\nB,0.2\nMean,0.7\n", 4)])
def test_a_row_that_may_be_a_summary_is_kept_with_a_warning(save, rows, row):
    notes = Notes()
    assert len(read_parameter_table("scenarios", save(f"name,harvest\n{rows}"), notes)) == 3
    (finding,) = notes.findings
    assert (finding.level, finding.name, finding.place.row) == ("warning", "summary or record", row)
