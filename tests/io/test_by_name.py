"""Numbers that the user types for a parameter, and the tables that go with a study's matrices."""

import pytest
from numpy.testing import assert_array_equal

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.by_name import numbers_by_name, plain_number
from demography.io.formats.files import read_sheets
from demography.io.matrices.side_tables import read_covariances, read_ranges


@pytest.mark.parametrize(
    ("text", "value"), [("0", 0), (" .5", 0.5), ("1.250", 1.25), ("1E3", 1000), ("7 %", 0.07), ("1 / 4", 0.25)]
)
def test_a_typed_number_may_be_a_percentage_or_a_fraction(text, value):
    assert plain_number("harvest", text) == value


@pytest.mark.parametrize("text", ["", "0,5", "1,050", "050", "100 200", "1.000.000", "-1", "1/0", "1/", "1e999", "nan"])
def test_what_may_be_two_numbers_or_none_is_refused(text):
    with pytest.raises(Refusal) as caught:
        plain_number("harvest", text)
    assert (caught.value.name, caught.value.parameters) == ("not a number", ("harvest",))


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (["old = 0.1"], "unknown name"),
        (["adult = 0.1", "0.2"], "no name"),
        (["adult = 0.1", "Adult = 0.2"], "repeated name"),
        ([0.1, 0.2, 0.3], "wrong number of values"),
        ([10], "out of range"),
    ],
)
def test_a_refusal_of_numbers_by_name_has_its_parameter(given, name):
    with pytest.raises(Refusal) as caught:
        numbers_by_name("harvest", given, ["young", "adult"], 1)
    assert (caught.value.name, caught.value.parameters) == (name, ("harvest",))


@pytest.mark.parametrize(
    ("orientation", "first_row", "warnings"),
    [("auto", [0.1, 0.3], 0), ("rows_from", [0.1, 0.3], 0), ("columns_from", [0.1, 0.2], 1)],
)
def test_a_declared_orientation_wins_over_the_labels_of_ranges(save, orientation, first_row, warnings):
    (sheet,) = read_sheets(save("from\\to,a,b\na,0.1,0.2\nb,0.3,0.1\n"), Notes())
    widths = read_ranges(sheet, dm.MatrixModel([[0.2, 0.7], [0.5, 0.8]], stages=["a", "b"]), orientation)
    assert_array_equal(widths[0, 0], first_row)
    assert len(sheet.notes.warnings) == warnings


def test_a_side_table_that_does_not_fit_the_model_is_refused(save):
    model = dm.MatrixModel([[0, 1.1], [0.5, 0.6]], stages=["a", "b"])
    (ranges,) = read_sheets(save(",a,b\na,0.1,0.2\nb,0.1,0.1\n"), Notes())
    with pytest.raises(Refusal) as caught:
        read_ranges(ranges, model, "auto")
    assert (caught.value.name, caught.value.place.row, caught.value.place.column) == ("range of no rate", 2, 2)
    (correlations,) = read_sheets(save(",a to b,b to b\na to b,1,0.5\nb to b,0.5,1\n"), Notes())
    with pytest.raises(Refusal) as caught:
        read_covariances(correlations, model)
    assert caught.value.name == "correlations"
