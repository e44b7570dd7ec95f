import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from openpyxl import load_workbook

from demography.findings import Notes
from demography.io.formats import files, sheet
from demography.io.formats.files import read_sheets, source_name
from demography.io.table.from_sheet import only_table, read_table

CLEAN = "site,size,alive\nCôte,1.5,1\nCôte,2.25,0\nMill,,1\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [["site", "size", "alive"], ["Côte", 1.5, True], ["Côte", 2.25, False], ["Mill", None, True]]
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "semicolons": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "declared": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("2.25", '"2,25"'),
    "title": "Plants, by site; 2020\nObserver:,A\n\n" + CLEAN,
    "comments": '# a 5" pot, or so\n' + CLEAN.replace("Mill", "# moved, later\nMill"),
    "empty column": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in CLEAN.splitlines()),
    "case and spaces": " SITE , Size\xa0,ALIVE\n Côte , 1.5 , Yes\nCÔTE,2.25,no\nMill, NA ,TRUE\n",
    "write.csv": '"","site","size","alive"\n"1","Côte",1.5,TRUE\n"2","Côte",2.25,FALSE\n"3","Mill",NA,TRUE\n',
    "write.table": '"site" "size" "alive"\n"1" "Côte" 1.5 TRUE\n"2" "Côte" 2.25 FALSE\n"3" "Mill" NA TRUE\n',
    "units": CLEAN.replace("alive\n", "alive\n,(cm),\n"),
    "bare units": CLEAN.replace("alive\n", "alive\n,cm,-\n"),
    "footer": CLEAN + "Total,3.75,2\n\nSizes are in cm\n",
    "two files joined": CLEAN.replace("Mill", "\ufeffsite,size,alive\nMill"),
    "percent signs": CLEAN.replace("1.5", "150%").replace("2.25", "225 %"),
    "workbook": {"About": [["My plants"]], "Plants": [["Title"], [], *ROWS], "Sheet3": []},
}


def read_records(path, *, sheet=None, **options):
    sheets = read_sheets(path, Notes(), sheets=[sheet] if sheet else [], **options)
    return read_table(only_table(sheets, source_name(path), "sheet"), {})


def numbers(table, name):
    return table.numbers(table.heading(name))


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(save, content):
    path = save(content)
    before = path.read_bytes()
    records = read_records(path)
    assert records.text(records.heading("Site")) == ["Côte", "Côte", "Mill"]
    assert_array_equal(numbers(records, "size"), [1.5, 2.25, np.nan])
    assert_array_equal(records.flags(records.heading("alive")), [1, 0, 1])
    assert path.read_bytes() == before


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "point"), (";", "point"), (";", "comma"), ("\t", "comma"), ("\t", "point")]),
)
def test_any_numbers_come_back_exactly(save, rows, style):
    delimiter, decimal = style
    text = "\n".join(delimiter.join(map(str, row)) for row in [("a", "b"), *rows])
    records = read_records(save(text.replace(".", ",") if decimal == "comma" else text), decimal=decimal)
    assert list(zip(numbers(records, "a"), numbers(records, "b"), strict=True)) == rows


def test_every_skipped_row_is_counted(save):
    records = read_records(save("Title\n" + CLEAN + "\nsite,size,alive\nMill,3,0\nTotal,6.75,2\nSizes in cm\n"))
    assert len(records) == 4
    assert [note.removeprefix("data.csv: skipped ") for note in records.sheet.notes] == [
        "1 row above the header (row 1).",
        "1 row repeating the header (row 7).",
        "1 row of units or remarks (row 10).",
        "1 row of totals or averages (row 9).",
        "1 empty row.",
    ]
    assert str(records.where(3, records.heading("SIZE"))) == "data.csv, row 8, column 2 ('size')"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('a,b\n"1,234",1\n0.5,1', [1234, 0.5]),
        ("a;b\n1,234;1\n0,5;1", [1.234, 0.5]),
        ("a;b\n1.234,5;1\n2 345,5;1", [1234.5, 2345.5]),
        ("a;b\n1'234.5;1\n−2;1", [1234.5, -2]),
        ("a,b\n1.234,1\n2.345,1", [1.234, 2.345]),
    ],
)
def test_thousands_separators_that_the_file_settles(save, text, values):
    assert numbers(read_records(save(text)), "a").tolist() == values


@pytest.mark.parametrize(
    ("text", "point", "comma"), [("a;b\n1,234;1\n2;1", 1234, 1.234), ("a;b\n1.234;1\n0,5;1", 1.234, 1234)]
)
def test_those_that_it_does_not_need_the_decimal_mark(save, text, point, comma):
    with pytest.raises(ValueError, match=r"row 2, column 1 .* could be 1.234 or 1234"):
        numbers(read_records(save(text)), "a")
    assert [numbers(read_records(save(text), decimal=mark), "a")[0] for mark in ("point", "comma")] == [point, comma]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3 cm,4\n", r"row 3, column 1 \('a'\): '3 cm' is not a number"),
        ("a,b\n1,2\ninf,4\n", "'inf' is not a number"),
        ("a,b\n1,2\n1e999,4\n", "too large"),
        ("a,b\n1,5,2\n2,5,4\n", "row 2, column 3: the row has 3 cells"),
        ('a,b,c\n1,2,5" pot\n1,2,"tall\n3,4,x\n5,6,y"\n', "row 3, column 3: a quote"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "row 3: the row has fewer cells"),
        ("a,A \n1,2\n".replace("a", "A", 1), "in columns 1 and 2"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows below"),
        ("", "is empty"),
        ("x,b\n1,2\n", "has no column 'a'"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "is damaged, has a password"),
        (b"PK\x03\x04" + bytes(100), "is damaged"),
        ("<html><table>", "not a table in plain text"),
        ({"S": [["a", "b"], [1, 2], [datetime.date(2020, 5, 1), 2]]}, "row 3, column 1 .* the date 2020-05-01"),
        ({"S": [["a", "b"], [1, 2], ["=1/2", 2]]}, "sheet 'S', row 3, column 1 .* no stored result"),
        ({"S": [["a", "b"], [1, 2], ["#DIV/0!", 2]]}, "'#DIV/0!' is not a number"),
        ({"S": ROWS, "T": ROWS}, "several tables: 'S', 'T'"),
    ],
)
def test_refusals_say_where_and_why(save, content, message):
    with pytest.raises(ValueError, match=message):
        numbers(read_records(save(content)), "a")


def test_a_flag_is_yes_or_no(save):
    with pytest.raises(ValueError, match=r"row 3, column 2 .* '2' is neither yes nor no"):
        read_records(save("a,b\n1,dead\n1,2\n")).flags("b")


def test_formulas_give_their_stored_results(save, rewrite):
    path = save({"S": [["a", "b"], ["=1/4", 1], [3, 1]]})
    rewrite(path, b"<f>1/4</f><v />", b"<f>1/4</f><v>0</v>")
    with pytest.raises(ValueError, match="no stored result"):  # the 0 of a program that cannot calculate
        numbers(read_records(path), "a")
    rewrite(path, b"<f>1/4</f><v>0</v>", b"<f>1/4</f><v>0.25</v>")
    assert numbers(read_records(path), "a").tolist() == [0.25, 3]


def test_cell_formats_and_hidden_sheets_do_not_change_values(save):
    path = save({"Old": [["a", "b"], [9, 9], [9, 9]], "New": [["a", "b"], [0.456, 1], [1.234, "0,5"]]})
    book = load_workbook(path)
    book["New"]["A2"].number_format, book["Old"].sheet_state, book.active = "0%", "hidden", 1
    book.save(path)
    assert numbers(read_records(path), "a").tolist() == [0.456, 1.234]
    assert "hidden sheet 'Old'" in read_records(path).sheet.notes.warnings[0]
    assert numbers(read_records(path, sheet="old"), "a").tolist() == [9, 9]


def test_another_code_page_is_flagged_and_can_be_named(save):
    path = save("site,a\nЛес,1\n".encode("cp1251"))
    assert "set encoding" in read_records(path).sheet.notes.warnings[0]
    assert read_records(path, encoding="cp1251").text("site") == ["Лес"]


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        *(
            (sheet, limit, content)
            for limit in ("MOST_ROWS", "MOST_COLUMNS", "MOST_CELLS")
            for content in (CLEAN, {"S": ROWS})
        ),
        (files, "MOST_BYTES", CLEAN),
        (sheet, "MOST_UNPACKED_BYTES", {"S": ROWS}),
    ],
)
def test_limits(save, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ValueError, match="which is the limit"):
        read_records(save(content))
