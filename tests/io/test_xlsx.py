"""xlsx workbooks, against openpyxl's reader and in the forms that other programs write."""

import datetime
import io
import random
import re

import pytest
import xlwt
from openpyxl import Workbook, load_workbook
from openpyxl.chart import BarChart
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.formats.cells import Date, Formula, cell_text
from demography.io.formats.workbook_file import read_workbook

from .writers import repacked, shared_xlsx, xlsx

TEXTS = ["adult", " été ", 'a < b & "c"', "two\nlines", "007", "0,5", "#DIV/0!", "#N/A", "種子", " "]
FORMATS = ["General", "0.00", "0%", '0.0 "days"', "[Red]0"]
DATE_FORMATS = ["d-mmm", "mm-dd-yy", "yyyy-mm-dd h:mm", "h:mm", "[h]:mm:ss"]
ONE = '<row r="1"><c r="A1"><v>1</v></c></row>'


def typed(rows):
    return [[(type(cell), cell) for cell in row] for row in rows]


def read(content):
    [sheet] = read_workbook("book.xlsx", content, (), Notes())
    return sheet


def refusal_of(content):
    with pytest.raises(Refusal) as caught:
        read(content)
    return caught.value


def random_rows(rng, others=()):
    def value():
        number = rng.uniform(-1, 1) * 10.0 ** rng.randrange(-12, 22)
        return rng.choice([None, None, 0, rng.randrange(50_000), rng.random(), number, rng.choice(TEXTS), *others])

    return [[value() for _ in range(rng.choice([0, 3, 30]))] for _ in range(40)]


def assert_as_openpyxl_reads(content):
    sheets = read_workbook("book.xlsx", content, (), Notes())
    for sheet, page in zip(sheets, load_workbook(io.BytesIO(content), data_only=True).worksheets, strict=True):
        found = {
            (line, column): (type(text), text)
            for line, row in zip(sheet.lines, sheet.rows, strict=True)
            for column, text in enumerate(row, 1)
            if text
        }
        texts = {(cell.row, cell.column): cell_text(cell.value) for row in page.iter_rows() for cell in row}
        assert sheet.name == page.title
        assert found == {place: (type(text), text) for place, text in texts.items() if text}
        assert len(found) > 100


@pytest.mark.parametrize("iso_dates", [False, True])
@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH], ids=["1900", "1904"])
def test_inline_strings_and_formats_agree_with_openpyxl(epoch, iso_dates):
    rng, book = random.Random(1), Workbook(iso_dates=iso_dates)
    book.epoch = epoch
    book.create_chartsheet().add_chart(BarChart())
    for page in (book.active, book.create_sheet("Tom's & Zoë's")):
        for line, row in enumerate(random_rows(rng, [True, False, datetime.datetime(2020, 2, 29, 6, 30)]), 3):
            for column, value in enumerate(row, 2):
                is_day = not isinstance(value, int | float) or 0 <= value < 50_000
                page.cell(line, column, value).number_format = rng.choice(FORMATS + DATE_FORMATS if is_day else FORMATS)
    book.save(content := io.BytesIO())
    assert_as_openpyxl_reads(content.getvalue())


@pytest.mark.parametrize("formulas", [False, True])
def test_shared_strings_and_stored_results_agree_with_openpyxl(formulas):
    assert_as_openpyxl_reads(shared_xlsx(random_rows(random.Random(2)), formulas))


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("<c><f>1/2</f><v>0.5</v></c>", "0.5"),
        ("<c><f>1-1</f><v>0</v></c>", "0"),
        ('<c t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
        ('<c t="b"><f>1=2</f><v>0</v></c>', "False"),
        ('<c s="1"><f>TODAY()</f><v>43831</v></c>', Date("2020-01-01")),
        ('<c t="str"><f>""</f><v></v></c>', ""),
        ('<c t="str"><f>""</f><v/></c>', ""),
        ("<c><f>1/2</f></c>", Formula("=1/2")),
        ("<c><f>1/2</f><v/></c>", Formula("=1/2")),
        ('<c t="str"><f>1/2</f></c>', Formula("=1/2")),  # as R's openxlsx writes it
        ('<c><f t="array" ref="A1">SUM(B1:B2)</f></c>', Formula("=SUM(B1:B2)")),
        ('<c><f t="dataTable" ref="A1"/></c>', Formula("=…")),
        ('<c t="inlineStr"><v>0.5</v></c>', "0.5"),
        ('<c t="e"><v>#SPILL!</v></c>', "#SPILL!"),
    ],
)
def test_a_formula_is_its_result_or_stays_a_formula(cell, expected):
    assert typed(read(xlsx(f"<row>{cell}<c><v>1</v></c></row>")).rows) == typed([[expected, "1"]])


def test_a_matrix_refuses_a_formula_marked_as_text_that_has_no_result(save):
    grid = '<row><c><v>0</v></c><c><v>2</v></c></row><row><c><v>0.5</v></c><c t="str"><f>0.4*2</f></c></row>'
    with pytest.raises(Refusal) as caught:
        dm.read_study(save(xlsx(grid), "book.xlsx"))
    assert (caught.value.name, caught.value.place.row, caught.value.place.column) == ("formula with no result", 2, 2)


def test_a_formula_that_was_filled_down():
    grid = '<row><c r="A1"><f t="shared" si="0" ref="A1:A3">B1/$C$1</f><v>1</v></c></row>'
    grid += '<row><c r="A2"><f t="shared" si="0"/><v>2</v></c></row><row><c r="A3"><f t="shared" si="0"/></c></row>'
    assert typed(read(xlsx(grid)).rows) == typed([["1"], ["2"], [Formula("=…")]])


def test_zeros_from_a_program_that_cannot_calculate():
    zeros = '<row><c><f>1/2</f><v>0</v></c><c s="1"><f>TODAY()</f><v>0</v></c><c><v>0</v></c></row>'
    assert typed(read(xlsx(zeros, is_stale=True)).rows) == typed([[Formula("=1/2"), Formula("=TODAY()"), "0"]])
    calculated = zeros + "<row><c><f>1+1</f><v>2</v></c></row>"
    assert read(xlsx(calculated, is_stale=True)).rows == [["0", "00:00:00", "0"], ["2"]]


def test_text_in_several_fonts_is_joined_without_its_pronunciation():
    runs = "<r><rPr><b/></rPr><t xml:space='preserve'>small </t></r>\n <r><t>adult</t></r><rPh><t>sounds</t></rPh>"
    grid = f'<row><c t="s"><v>1</v></c><c t="s"><v>0</v></c><c t="inlineStr"><is>{runs}</is></c></row>'
    assert read(xlsx(grid, ["", runs])).rows == [["small adult", "", "small adult"]]


def test_a_cell_or_row_without_an_address_follows_an_empty_one():
    sheet = read(xlsx('<row r="4"/><row><c r="B5" s="1"/><c><v>7</v></c></row>'))
    assert (sheet.lines, sheet.rows) == ([5], [["", "", "7"]])


def test_a_prefix_on_every_tag(save, rewrite):
    path = save(xlsx(ONE.replace("<", "<x:").replace("<x:/", "</x:")), "book.xlsx")
    rewrite(path, b"<sheetData>", b'<sheetData xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main">')
    assert read(path.read_bytes()).rows == [["1"]]


@pytest.mark.parametrize("address", ["XFD1048576", "Z1000000", "XFD2"])
def test_a_far_cell_is_refused(address):
    assert refusal_of(xlsx(f'{ONE}<row><c r="{address}"><v>1</v></c></row>')).name == "too large"


def test_a_far_cell_on_a_sheet_that_is_not_read_does_no_harm():
    book = Workbook()
    book.active["A1"], book.create_sheet("old")["XFD1048576"] = 1, 1
    book["old"].sheet_state = "hidden"
    book.save(content := io.BytesIO())
    assert read(content.getvalue()).rows == [["1"]]


def test_a_formula_with_no_result_outside_the_other_cells():
    sheet = read(
        xlsx('<row><c><f>1/2</f></c></row><row><c r="B2"><v>1</v></c></row><row><c r="D3"><f>A1</f></c></row>')
    )
    assert (sheet.lines, sheet.rows) == ([1, 2, 3], [["=1/2"], ["", "1"], ["", "", "", "=A1"]])


@pytest.mark.parametrize(
    "change",
    [
        lambda name, part: (name.replace("sharedStrings", "SharedStrings"), part),
        lambda name, part: (name.replace("sheet1", "Sheet1"), part),
        lambda name, part: (name.replace("/", "\\"), part),
        lambda name, part: (name.replace("workbook.xml", "book2.xml"), part.replace(b"workbook.xml", b"book2.xml")),
        lambda name, part: (name.replace("sheet1.xml", "data.xml"), part.replace(b"sheet1.xml", b"data.xml")),
        lambda name, part: (name, part.replace(b'Target="/xl/', b'Target="')),
    ],
    ids=["strings in capitals", "sheet in capitals", "backslashes", "workbook renamed", "sheet renamed", "relative"],
)
def test_the_parts_are_found_under_any_names(change):
    grid = '<row><c t="s"><v>0</v></c><c><v>1.1</v></c><c><f>1/2</f></c></row>'
    sheet = read(repacked(xlsx(grid, ["<t>young</t>"]), change))
    assert typed(sheet.rows) == typed([["young", "1.1", Formula("=1/2")]])


def test_escaped_characters_in_a_text():
    texts = ["<t>adult_x000D_</t>", "<t>small_x0020_adult</t>", "<t>a_x005F_x000D_</t>"]
    cells = "".join(
        f'<c t="s"><v>{index}</v></c><c t="inlineStr"><is>{text}</is></c>' for index, text in enumerate(texts)
    )
    assert read(xlsx(f"<row>{cells}</row>", texts)).rows == [2 * ["adult"] + 2 * ["small adult"] + 2 * ["a_x000D_"]]


def dated(number):
    """A workbook with 2 January 2025 in one of Excel's built-in formats."""

    def change(name, part):
        return name, re.sub(rb'<xf numFmtId="1\d\d"', b'<xf numFmtId="%d"' % number, part)

    return repacked(xlsx('<row><c s="1"><v>45659</v></c></row>'), change)


@pytest.mark.parametrize("number", [14, 22, *range(27, 32), *range(34, 37), *range(50, 59)])
def test_a_date_in_a_built_in_format_of_east_asia(number):
    sheet = read(dated(number))
    assert typed(sheet.rows) == typed([[Date("2025-01-02")]])
    assert not sheet.notes


@pytest.mark.parametrize("number", [71, 81])
def test_a_date_in_a_thai_format_is_pointed_out(number):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="M/D/YY")
    book.add_sheet("S").write(0, 0, 45659, style)
    book.save(content := io.BytesIO())
    older, count = re.subn(rb"(\xe0\0\x14\0.\0)\x0e", rb"\g<1>%c" % number, content.getvalue())
    assert count == 1
    for whole in (dated(number), older):
        assert [(finding.level, finding.name) for finding in read(whole).notes.findings] == [
            ("warning", "date for a number")
        ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("</sheetData></worksheet>", ""),
        ('<c r="A1"><v>1', '<c r="A1" t="s"><v>9'),
        ('<c r="A1"><v>1', '<c r="A1" s="1"><v>-1e20'),
        ("/xl/worksheets/sheet1.xml", "/xl/worksheets/lost.xml"),
    ],
    ids=["cut short", "string", "date that makes calamine panic", "lost sheet"],
)
def test_damaged_xml_is_refused(save, rewrite, old, new):
    path = save(xlsx(ONE, ["<t>a</t>"]), "book.xlsx")
    rewrite(path, old.encode(), new.encode())
    assert refusal_of(path.read_bytes()).name == "damaged file"


def test_a_damaged_archive_is_refused_or_read_correctly():
    whole, rng, refused = shared_xlsx([["stage", 0.5], ["adult", 2]]), random.Random(3), 0
    for _ in range(300):
        content = bytearray(whole)
        content[rng.randrange(len(content))] = rng.randrange(256)
        try:
            assert read(bytes(content)).rows == [["stage", "0.5"], ["adult", "2"]]
        except Refusal:
            refused += 1
    assert refused > 50
