"""What python-calamine cannot be left to do with a workbook: finding false zeros, and keeping to the limits.

It gives a formula that was never calculated as a blank, or as the 0 that was stored in its place, and a matrix would
take either for a rate of 0. It also builds each sheet as a full rectangle, so one far cell can take gigabytes, and if
those are not to be had it ends the process. A survey therefore passes over the cells first, and converts none.
"""

import io
import posixpath
import re
import struct
from collections.abc import Iterator
from itertools import product
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element, XMLPullParser, fromstring, iterparse
from zipfile import ZipFile

from demography.findings import Place
from demography.io.formats.cell_range import column_number
from demography.io.formats.cells import Formula, cell_text, number_or_nan
from demography.io.formats.sheet import check_unpacked

# The text to put in place of calamine's, by row and column. Both count from 1.
Corrections: TypeAlias = dict[tuple[int, int], str]

XLS_SIGNATURE, ZIP_SIGNATURE = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
MOST_AREA = 20_000_000  # cells in the rectangles from A1 to each sheet's last row and column
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14  # in an ods file, calamine drops whatever lies beyond these


def survey_of(name: str, content: bytes) -> "Survey":
    """The survey that suits the workbook. A damaged one can raise nearly anything."""
    if content.startswith(XLS_SIGNATURE):
        return _XlsSurvey(name, content)
    archive = ZipFile(io.BytesIO(content))
    is_ods, size = "content.xml" in archive.namelist(), sum(part.file_size for part in archive.infolist())
    check_unpacked(name, size if is_ods else size // 10)  # most of an xlsx file may be empty cells
    if archive.testzip():  # calamine stops at the last cell, and so never comes to a checksum
        raise ValueError("A part does not match its checksum.")
    return _OdsSurvey(name, archive) if is_ods else _XlsxSurvey(name, archive)


class Survey:
    """What the formats share. calamine loads every sheet of xls and ods at once, so those are surveyed at once too."""

    def __init__(self, name: str) -> None:
        self.name, self.area, self.unpacked = name, 0, 0
        self.formats: set[int] = set()  # the numbers of the built-in formats that Excel's cells use

    def corrections(self, title: str) -> Corrections:
        """The cells of a sheet that calamine would misread."""
        return {}

    def add_area(self, title: str, height: int, width: int) -> None:
        """Count a sheet's rectangle towards the limit."""
        self.area += height * width
        if self.area > MOST_AREA or height > _LAST_ROW or width > _LAST_COLUMN:
            raise Place(self.name, title).refusal(
                "too large",
                f"the cells reach to row {height:,} and column {width:,}, and the limit is {MOST_AREA:,} cells in all, "
                "with the gaps between them. Delete any stray cell far from the data, or save the data as CSV.",
            )

    def add_bytes(self, size: int) -> None:
        """Count what is unpacked towards the limit."""
        self.unpacked += size
        check_unpacked(self.name, self.unpacked)


class _XlsxSurvey(Survey):
    """A cell is <c r="B2" t="kind">. It may hold a formula <f>, and a value <v> or a text <is>."""

    # Formatting whole columns can store millions of empty cells, which do not count towards the limit on bytes. What
    # follows one must give its own address, or it would move.
    EMPTY_CELL = re.compile(rb'<c r="[^<>/]*+(?:/>|></c>)(?=\s*+(?:<c r="|</row>))')
    EMPTY_ROW = re.compile(rb'<row r="[^<>/]*+(?:/>|></row>)(?=\s*+<row r=")')

    def __init__(self, name: str, archive: ZipFile) -> None:
        super().__init__(name)
        # Programs differ in the case and the slashes of the parts' names.
        self.archive, self.parts = archive, {_path("", part.filename): part for part in archive.infolist()}
        self.add_bytes(sum(part.file_size for path, part in self.parts.items() if "sharedstrings" in path))
        contents = list(self.tree("/_rels/.rels")) if "/_rels/.rels" in self.parts else []
        main = [link.attrib["Target"] for link in contents if link.attrib["Type"].endswith("/officeDocument")]
        folder, file = posixpath.split(_path("", main[0] if main else "xl/workbook.xml"))
        links, book = self.tree(_path(folder, f"_rels/{file}.rels")), self.tree(_path(folder, file))
        paths = {link.attrib["Id"]: _path(folder, link.attrib["Target"]) for link in links}
        self.paths = {
            page.attrib["name"]: paths.get(value)
            for page in book.iterfind("{*}sheets/{*}sheet")
            for attribute, value in page.items()
            if attribute.endswith("}id")
        }
        self.is_stale = any(item.get("fullCalcOnLoad") in ("1", "true") for item in book.iterfind("{*}calcPr"))
        for styles in [self.tree(path) for path in self.parts if path.endswith("/styles.xml")]:
            self.formats |= {int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf")}
            self.formats -= {int(own.get("numFmtId", 0)) for own in styles.iterfind("{*}numFmts/{*}numFmt")}

    def tree(self, path: str) -> Element:
        self.add_bytes(self.parts[path].file_size)
        return fromstring(self.archive.read(self.parts[path]))

    def corrections(self, title: str) -> Corrections:
        blanks: Corrections = {}
        zeros: Corrections = {}
        height, width, is_calculated = 0, 0, not self.is_stale
        for line, column, cell in self.cells(self.paths[title] or ""):
            height, width = max(height, line), max(width, column)
            space, kind = cell.tag.removesuffix("c"), cell.get("t", "n")
            if (code := cell.findtext(f"{space}f")) is None:
                if kind == "inlineStr" and (text := cell.findtext(f"{space}v")):  # calamine looks only in <is>
                    blanks[line, column] = cell_text(text)
                continue
            result = cell.findtext(f"{space}v", cell.findtext(f"{space}is"))
            formula = Formula(f"={code or '…'}")  # one that was filled down is stored only in its first cell
            if result is None or (not result and kind not in ("str", "inlineStr")):  # only text can be empty
                blanks[line, column] = formula
            elif kind in ("n", "str") and number_or_nan(result) == 0:
                zeros[line, column] = formula
            else:
                is_calculated = True
        self.add_area(title, height, width)
        # Programs that cannot calculate store 0 for every formula, and ask the spreadsheet to recalculate.
        return blanks if is_calculated else blanks | zeros

    def cells(self, path: str) -> Iterator[tuple[int, int, Element]]:
        """Each cell that holds something, with its row and column. One with no address follows the one before it."""
        parser: Any = XMLPullParser()
        line = 0
        with self.archive.open(self.parts[path]) as part:
            while chunk := part.read(2**12):  # larger pieces keep the garbage collector busy
                chunk = self.EMPTY_ROW.sub(b"", self.EMPTY_CELL.sub(b"", chunk))
                self.add_bytes(len(chunk))
                parser.feed(chunk)
                for row in [element for _, element in parser.read_events() if element.tag.rpartition("}")[2] == "row"]:
                    line, column = int(float(row.get("r", line + 1))), 0
                    for cell in row:
                        letters = (address := cell.get("r", "")).rstrip("0123456789")
                        column = column_number(letters) if address else column + 1
                        if len(cell):
                            yield int(address[len(letters) :] or line), column, cell
                    row.clear()
        parser.close()


def _path(folder: str, target: str) -> str:
    return posixpath.normpath(posixpath.join("/", folder, target.replace("\\", "/"))).lower()


class _OdsSurvey(Survey):
    """A cell has its value and formula as attributes, and the text that it shows as paragraphs.

    A few bytes can declare a cell or a row to be repeated a billion times.
    """

    OFFICE, TABLE, TEXT = (
        f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
    )

    def __init__(self, name: str, archive: ZipFile) -> None:
        super().__init__(name)
        self.found: dict[str, Corrections] = {}
        line = height = width = 0
        blocks: list[tuple[range, range, str]] = []
        for _, element in iterparse(archive.open("content.xml")):
            if element.tag == f"{self.TABLE}table-row":
                lines, column = self.span(element, "rows", line), 0
                for cell in element:
                    columns = self.span(cell, "columns", column)
                    column = columns[-1]
                    if len(cell) or any(name.startswith(self.OFFICE) or "formula" in name for name in cell.attrib):
                        height, width = lines[-1], max(width, column)
                        if text := self.correction(cell, len(lines) * len(columns)):
                            blocks.append((lines, columns, text))
                line = lines[-1]
                element.clear()
            elif element.tag == f"{self.TABLE}table":
                self.add_area(title := element.get(f"{self.TABLE}name", ""), height, width)
                self.found[title] = {place: text for down, across, text in blocks for place in product(down, across)}
                line, height, width, blocks = 0, 0, 0, []

    def corrections(self, title: str) -> Corrections:
        return self.found[title]

    def span(self, element: Element, axis: str, before: int) -> range:
        """The rows or the columns that an element stands for, after the one numbered `before`."""
        return range(before + 1, before + 1 + int(element.get(f"{self.TABLE}number-{axis}-repeated", 1)))

    def correction(self, cell: Element, copies: int) -> str:
        """The text of a cell that calamine would misread, or else nothing."""
        for gap in cell.iter(f"{self.TEXT}s"):  # a run of spaces
            self.add_bytes(copies * int(gap.get(f"{self.TEXT}c", 1)))
            gap.text = " "
        paragraphs = ["".join(paragraph.itertext()) for paragraph in cell.findall(f"{self.TEXT}p")]
        shown, stored = cell_text("\n".join(paragraphs)), cell.get(f"{self.OFFICE}string-value", "")
        self.add_bytes(copies * len(stored or shown))  # calamine copies a text for each repeat
        if formula := cell.get(f"{self.TABLE}formula"):
            if not (paragraphs or stored or float(cell.get(f"{self.OFFICE}value") or 0)):
                return Formula(formula.removeprefix("of:"))
            if re.fullmatch(r"#[^#]+|Err:\d+", shown):  # OpenOffice stores 0 as the value of an error
                return shown
        # Scripts often write text with no type, which calamine gives as a blank.
        return "" if any(name.startswith(self.OFFICE) for name in cell.attrib) else shown


class _XlsSurvey(Survey):
    """The file is a series of records, each with its kind and length. A cell's opens with its row and column."""

    FORMULA, END_OF_SHEET, RUN_OF_NUMBERS, STYLE = 0x006, 0x00A, 0x0BD, 0x0E0
    CELLS = (FORMULA, RUN_OF_NUMBERS, 0x0D6, 0x0FD, 0x203, 0x204, 0x205, 0x27E)

    def __init__(self, name: str, content: bytes) -> None:
        import olefile

        super().__init__(name)
        with olefile.OleFileIO(io.BytesIO(content), raise_defects=olefile.DEFECT_INCORRECT) as container:
            stream = container.openstream("Workbook" if container.exists("Workbook") else "Book")
        height, width, has_results = 0, 0, set()
        while len(heading := stream.read(4)) == 4:
            kind, length = struct.unpack("<HH", heading)
            record = stream.read(length)
            if kind in self.CELLS:
                row, column = struct.unpack_from("<HH", record)
                last = int.from_bytes(record[-2:], "little") if kind == self.RUN_OF_NUMBERS else column
                height, width = max(height, row + 1), max(width, last + 1)
            if kind == self.FORMULA:
                is_blank = record[6] == 3 and record[12:14] == b"\xff\xff"
                has_results.add(any(record[6:14]) and not is_blank)
            elif kind == self.STYLE:
                self.formats.add(int.from_bytes(record[2:4], "little"))
            elif kind == self.END_OF_SHEET:
                self.add_area("", height, width)
                height, width = 0, 0
        # Programs that cannot calculate store 0 or a blank for every formula.
        if has_results == {False}:
            raise Place(name).refusal(
                "formula with no result",
                "there are formulas, but no stored result other than 0 or a blank, so they may never have been "
                "calculated. Open the file in a spreadsheet, recalculate it, and save it as xlsx.",
            )
