"""xls and ods workbooks, and the parameter `cells`."""

import contextlib
import datetime
import random

import pytest
from numpy.testing import assert_array_equal

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.formats import sheet as limits
from demography.io.formats.cells import Date
from demography.io.formats.files import read_sheets

from .writers import ERROR, UNCALCULATED, ods, ods_row, xls

MATRIX = [[0, 0.6, 1.9], [0.35, 0.25, 0], [0, 0.55, 0.75]]
STAGES = ("young", "sub", "adult")
ROWS = [[None, *STAGES], *([stage, *row] for stage, row in zip(STAGES, MATRIX, strict=True))]


def repeated(count, value='office:value-type="float" office:value="1"'):
    return f'<table:table-cell table:number-columns-repeated="{count}" {value}/>'


@pytest.fixture(params=[xls, ods])
def workbook(request, save):
    return lambda pages, hidden=(), name="book": save(request.param(pages, hidden), f"{name}.{request.param.__name__}")


def test_matrices_keep_their_names_and_digits(workbook):
    models = dm.read_matrices(workbook({"2001": ROWS, "été": [[], *([None, *row] for row in ROWS)]}))
    assert list(models) == ["2001", "été"]
    for model in models.values():
        assert model.stages == STAGES
        assert_array_equal(model.matrix, MATRIX)


def test_a_folder_of_workbooks(workbook):
    workbook({"Sheet1": ROWS}, name="years/2001")
    assert list(dm.read_matrices(workbook({"Sheet1": ROWS}, name="years/2002").parent)) == ["2001", "2002"]


def test_dates_and_flags_are_not_numbers(workbook):
    (sheet,) = read_sheets(workbook({"S": [[datetime.date(2020, 5, 1), True, 1e-12]]}), Notes())
    assert sheet.rows == [["2020-05-01", "True", "1e-12"]]
    assert isinstance(sheet.rows[0][0], Date)


def test_an_error_is_never_a_zero(workbook):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(workbook({"S": [*ROWS[:3], ["adult", 0, 0.55, ERROR]]}))
    assert (caught.value.name, caught.value.place.row, caught.value.place.column) == ("not a number", 4, 4)


def test_a_formula_with_no_result_is_never_a_zero(workbook):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(workbook({"S": [*ROWS[:3], ["adult", 0, 0.55, UNCALCULATED]]}))
    assert caught.value.name == "formula with no result"


def test_hidden_sheets_are_read_only_by_name(workbook):
    path = workbook({"new": ROWS, "old": ROWS}, hidden=["old"])
    study = dm.read_study(path)
    assert list(study.models) == ["new"]
    assert ("warning", "hidden sheet") in [(finding.level, finding.name) for finding in study.notes.findings]
    assert list(dm.read_matrices(path, sheets="OLD")) == ["old"]


def test_ods_repeats_comments_and_formulas(save):
    comment = "<office:annotation><text:p>check</text:p></office:annotation>"
    formula = '<table:table-cell table:formula="of:=X" office:value-type="float" office:value="0">{}</table:table-cell>'
    cells = [
        repeated(2, ""),
        repeated(2),
        f"<table:table-cell>{comment}<text:p>a<text:s/>b</text:p></table:table-cell>",
    ]
    cells += [formula.format(shown) for shown in ("<text:p>0</text:p>", "<text:p>Err:502</text:p>", "")]
    empty = repeated(16_000, "")
    rows = [ods_row([empty], 3), ods_row([*cells, empty], 2), ods_row([empty], 1_048_000)]
    (sheet,) = read_sheets(save(ods({"S": rows}), "book.ods"), Notes())
    assert sheet.rows == 2 * [["", "", "1", "1", "a b", "0", "Err:502", "=X"]]
    assert sheet.lines == [4, 5]


@pytest.mark.parametrize(
    "row",
    [
        ods_row([repeated(10**12)]),
        ods_row([repeated(10**12, ""), 1]),
        ods_row([1], 10**12),
        ods_row([""], 2**20) + ods_row([1]),
        ods_row([repeated(90)], 1_000_000),
        ods_row([repeated(1000, 'table:formula="of:=1"')], 1_000_000),
        ods_row(["x" * 1000], 1_000_000),
        ods_row(['<table:table-cell><text:p><text:s text:c="2000000000"/></text:p></table:table-cell>']),
    ],
    ids=["columns", "far column", "rows", "far row", "cells", "formulas", "texts", "spaces"],
)
def test_a_small_ods_file_cannot_fill_the_memory(save, row):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(save(ods({"S": [row]}), "book.ods"))
    assert caught.value.name == "too large"


def test_far_cells_count_over_all_sheets(workbook):
    far = [[1], *[[]] * 60_000, [None] * 200 + [1]]
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(workbook({"2001": far, "2002": far}))
    assert caught.value.name == "too large"


def test_limits(workbook, save, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 15)
    with pytest.raises(Refusal, match="more than 15 cells"):
        dm.read_matrices(workbook({"S": ROWS}))
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 1000)
    with pytest.raises(Refusal, match="unpacks to more than"):
        dm.read_matrices(save(ods({"S": ROWS}), "book.ods"))


def test_damaged_workbooks_raise_only_value_errors(workbook):
    path, rng, refused = workbook({"S": ROWS}), random.Random(1), 0
    whole = path.read_bytes()
    for _ in range(300):
        content = bytearray(whole[: rng.choice([len(whole), len(whole), rng.randrange(len(whole))])] or b" ")
        for _ in range(3):
            content[rng.randrange(len(content))] = rng.choice([0, 255, rng.randrange(256)])
        path.write_bytes(content)
        try:
            dm.read_study(path)
        except ValueError:
            refused += 1
    assert refused > 50


BESIDE = ",young,sub,adult,,N0\nyoung,0,0.6,1.9,,120\nsub,0.35,0.25,0,,40\nadult,0,0.55,0.75,,15\n"
ABOVE = ",young,sub,adult\nyoung,0,0.6,1.9\nsub,0.35,0.25,0\nadult,0,0.55,0.75\n\nYear,young,sub,adult\n0,120,40,15\n"


@pytest.mark.parametrize("cells", ["A1:D4", "a1:d4", "$A$1:$D$4", " D4 : A1 ", "=A1:E5"])
@pytest.mark.parametrize(("content", "others"), [(BESIDE, 4), (ABOVE, 8)], ids=["beside", "above"])
def test_cells_picks_a_matrix_from_a_busy_sheet(save, content, others, cells):
    study = dm.read_study(save(content), cells=cells)
    assert_array_equal(study.model.matrix, MATRIX)
    assert study.model.stages == STAGES
    assert f"left out {others} cells outside" in study.notes[0]
    assert not study.notes.warnings


def test_cells_counts_rows_as_a_spreadsheet_does(save):
    path = save('sep=,\n"A title\non two lines"\n\n' + ABOVE)
    assert_array_equal(dm.read_study(path, cells="A3:D6").model.matrix, MATRIX)
    assert_array_equal(dm.read_study(save(BESIDE), cells="A:D").model.matrix, MATRIX)


def test_cells_in_workbooks(workbook, save):
    busy = [[7, 8, 9], [], *([5, None, *row] for row in ROWS)]
    pages = {"Tom's plot": busy, "other": busy}
    for path in (workbook(pages), save(pages)):
        assert list(dm.read_study(path, cells="C3:F6").models) == list(pages)
        models = dm.read_study(path, cells="'Tom''s plot'!$C$3:$F$6").models
        assert list(models) == ["Tom's plot"]
        assert_array_equal(models["Tom's plot"].matrix, MATRIX)
        with pytest.raises(Refusal, match="but sheets is 'other'"):
            dm.read_study(path, cells="Tom's plot!C3:F6", sheets="other")


def test_messages_keep_the_place_in_the_file(save):
    with pytest.raises(Refusal, match=r"row 3, column 4: -0\.8 is negative"):
        dm.read_study(save("1,2,3,4\n9,,0,1.7\n9,,0.3,-0.8\n"), cells="C2:D3")


@pytest.mark.parametrize("cells", ["A1:C3", "C3:D4"])
def test_a_range_that_leaves_out_a_stage_is_pointed_out(save, cells):
    assert "takes in every stage" in dm.read_study(save(ABOVE), cells=cells).notes.warnings[0]


@pytest.mark.parametrize("cells", ["A1", "A0:D4", "A1:D", "A1-D4", "A1:D4,F1:F4", "1:4", 5, "H20:K30"])
def test_bad_and_empty_ranges_are_refused(save, cells):
    with pytest.raises(Refusal, match="Set cells to"):
        dm.read_study(save(ABOVE), cells=cells)


def test_any_range_raises_only_value_errors(save):
    path, rng, read = save(ABOVE), random.Random(2), []
    for _ in range(500):
        cells = list("A1:D4")
        cells[rng.randrange(5)] = "".join(rng.choices("ABDz0134:$!' é٣", k=rng.randrange(3)))
        with contextlib.suppress(ValueError):
            read.append(dm.read_study(path, cells="".join(cells)))
    assert 0 < len(read) < 500
