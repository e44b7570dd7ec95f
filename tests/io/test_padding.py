"""Empty rows and cells count towards no limit, in any format. The limits are lowered to keep the files small."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from openpyxl import load_workbook
from openpyxl.styles import Font

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.formats import sheet as limits
from demography.io.formats.files import read_sheets

from .writers import ods, ods_row, r_frame, rds, xls

ROWS = [["year", "count"], [2001, 5], [2002, 7]]
NOTE = ["end"]


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    for name, most in {"MOST_ROWS": 20, "MOST_COLUMNS": 20, "MOST_CELLS": 200}.items():
        monkeypatch.setattr(limits, name, most)


def filled(source):
    [sheet] = read_sheets(source, Notes())
    return [[cell for cell in row if cell not in ("", "NA")] for row in sheet.rows]


def as_text(rows):
    return [list(map(str, row)) for row in rows]


@pytest.mark.parametrize("below", [[], [NOTE]], ids=["last", "above a note"])
@pytest.mark.parametrize(("delimiter", "empty"), [(",", ""), (";", ""), ("\t", ""), (",", '""'), (" ", "")])
def test_text(save, delimiter, empty, below):
    rows = as_text([*ROWS, *[[]] * 300, *below])
    text = "".join(delimiter.join(row + [empty] * (100 - len(row))) + "\r\n" for row in rows)
    assert filled(save(text)) == as_text(ROWS + below)


@pytest.mark.parametrize("text", ["A = [0 2; 0.5 0.8];", "     [,1] [,2]\n[1,]  0.0  2.0\n[2,]  0.5  0.8"])
def test_matlab_and_printed_r(save, text):
    assert_array_equal(dm.read_study(save(text + "\n" * 300, "a.txt")).model.matrix, [[0, 2], [0.5, 0.8]])


def test_xlsx(save, monkeypatch):
    book = load_workbook(path := save({"S": ROWS}))
    for line in range(1, 200):
        for column in (*range(1, 12), 16_384):
            book.active.cell(line, column).font = Font(bold=True)
    book.active.cell(1_048_576, 1, *NOTE)
    book.save(path)
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 30_000)
    assert filled(path) == as_text([*ROWS, NOTE])
    assert read_sheets(path, Notes())[0].lines == [1, 2, 3, 1_048_576]


def test_ods_and_xls(save):
    rows = [row + [""] * 100 for row in ROWS]
    assert filled(save(ods({"S": [*rows, ods_row([""] * 100, 1_048_000), NOTE]}), "a.ods")) == as_text([*ROWS, NOTE])
    assert filled(save(xls({"S": [*rows, *[[""] * 30] * 30, NOTE]}), "a.xls")) == as_text([*ROWS, NOTE])


@pytest.mark.parametrize("empty", [np.nan, None, ""])
def test_a_dataframe(empty):
    frame = pd.DataFrame([*ROWS[1:], *[[empty] * 2] * 300], columns=ROWS[0])
    assert filled(frame) == as_text(ROWS)
    assert filled(frame.reindex(columns=[*ROWS[0], *range(30)]))[1:] == as_text(ROWS[1:])
    with pytest.raises(Refusal, match="more than 20 rows"):
        filled(pd.DataFrame(ROWS[1:] * 11))


def test_a_data_frame_of_r(save):
    assert filled(save(rds(r_frame([*ROWS, *[[np.nan] * 2] * 50])), "a.rds")) == as_text(ROWS)
    with pytest.raises(Refusal, match="more than 20 rows"):
        filled(save(rds(r_frame(ROWS + ROWS[1:] * 11)), "a.rds"))
