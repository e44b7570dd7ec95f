"""Conditions on rows are parsed, and never run."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from demography.findings import Notes, Refusal
from demography.io.formats.files import read_sheets
from demography.io.table.conditions import parse, rows_kept
from demography.io.table.from_sheet import read_table

ROWS = pd.DataFrame(
    {
        "site": ["Fen", "Scree", "St. Mary's", None],
        "size": [1.0, 2.5, None, 10],
        "stems >1cm": [0, 1, 2, 3],
        "__import__('os')": ["a=b", "x", "x", "x"],
    }
)


def table():
    return read_table(read_sheets(ROWS, Notes())[0], {})


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("site = Fen", [0]),
        ("SITE==fen|SCREE", [0, 1]),
        ("site != Fen", [1, 2, 3]),
        ('site = "St. Mary\'s"', [2]),
        ("site is blank", [3]),
        ("size is not blank", [0, 1, 3]),
        ("size = 1", [0]),
        ("size < 2.5", [0]),
        ("size <= 2,5", [0, 1]),
        ("size > 2", [1, 3]),
        ("size ≥ 10", [3]),
        ("stems >1cm > 1", [2, 3]),
        ("__import__('os') = a=b", [0]),
    ],
)
def test_a_condition_marks_its_rows(text, rows):
    records = table()
    assert parse("keep_if", text, records).holds(records).nonzero()[0].tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site", "not a condition"),
        ("site =", "not a condition"),
        ("size =< 3", "not a condition"),
        ("sight = Fen", "no column 'sight'"),
        ("size < big", "one plain number"),
        ("size < 1,000", "one plain number"),
        ("site = Fen and size > 2", "more than one condition"),
        ("size > 100", "no row is left"),
        ("site = " + "x" * 3000, "limit"),
    ],
)
def test_a_bad_condition_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        rows_kept(table(), [text])


def test_a_value_that_never_occurs_is_pointed_out():
    records = table()
    assert rows_kept(records, ["site = Fen|Scre"]).sum() == 1
    assert "'Scre', which never occurs" in records.sheet.notes.warnings[0]


PIECES = [*ROWS.columns, *"=<>!|'\"{}\\ \n\0,.-", "is", "not", "blank", "Fen", "1", "1e99", "NA", "²", "٣"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=8).map("".join))
def test_any_text_marks_rows_or_is_refused(text):
    try:
        kept = rows_kept(table(), [text])
    except Refusal as error:
        message = str(error)
        assert "keep_if" in message or "row" in message
    else:
        assert kept.shape == (4,)
