"""The sheets of an OpenDocument workbook, as LibreOffice saves it.

The XML is read as a stream, because calamine gives errors and uncalculated formulas as blanks, and because a few
bytes can declare a cell to be repeated a billion times.
"""

import re
from collections.abc import Sequence
from typing import IO
from xml.parsers import expat

from demography.findings import Notes
from demography.io.formats.cells import Date, Formula, cell_text
from demography.io.formats.sheet import Sheet, check_size, visible_sheets
from demography.names import key

_CELLS = ("table:table-cell", "table:covered-table-cell")
_ERROR = re.compile(r"#[^#]+|Err:\d+")
_MOST_DEPTH = 100


def read_ods(name: str, xml: IO[bytes], wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    reader = _Reader(name, wanted, notes)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.text
    parser.ParseFile(xml)
    if not reader.sheets:
        raise ValueError("The document is not a spreadsheet.")
    return visible_sheets(name, reader.sheets, reader.hidden, wanted, notes)


class _Reader:
    def __init__(self, name: str, wanted: Sequence[str], notes: Notes) -> None:
        self.name, self.wanted, self.notes = name, set(map(key, wanted)), notes
        self.sheets: dict[str, Sheet] = {}
        self.hidden: list[str] = []
        self.hidden_styles: set[str] = set()
        self.open: list[tuple[str, dict[str, str]]] = [("", {})]  # the elements around this point
        self.sheet: Sheet | None = None  # None in a sheet that is not needed
        self.row: list[str] = []
        self.shown: list[str] = []  # the text of the cell
        self.in_paragraph = False
        self.line = self.column = self.cells = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        parent, inherited = self.open[-1]
        self.open.append((tag, attributes))
        if len(self.open) > _MOST_DEPTH:
            raise ValueError("The XML is nested too deeply.")
        if tag == "text:p" and parent in _CELLS:  # comments and drawings have paragraphs too
            self.in_paragraph = True
            self.shown.append("\n")
        elif tag in ("text:s", "text:tab", "text:line-break"):
            self.text(" ")
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self.hidden_styles.add(inherited["style:name"])
        elif tag == "table:table" and parent == "office:spreadsheet":
            title = attributes["table:name"]
            self.sheets[title] = Sheet(self.name, title, [], [], self.notes)
            if is_hidden := attributes.get("table:style-name") in self.hidden_styles:
                self.hidden.append(title)
            is_needed = key(title) in self.wanted if self.wanted else not is_hidden
            self.sheet, self.line = self.sheets[title] if is_needed else None, 0

    def text(self, text: str) -> None:
        if self.in_paragraph:
            self.shown.append(text)

    def end(self, tag: str) -> None:
        _, attributes = self.open.pop()
        if tag == "text:p":
            self.in_paragraph = False
        elif tag in _CELLS:
            repeats = max(int(attributes.get("table:number-columns-repeated", 1)), 1)
            if self.sheet and (cell := _text(attributes, "".join(self.shown))):
                check_size(self.name, 0, self.column + repeats, 0)
                self.row += [""] * (self.column - len(self.row)) + [cell] * repeats
            self.column += repeats
            self.shown = []
        elif tag == "table:table-row":
            repeats = max(int(attributes.get("table:number-rows-repeated", 1)), 1)
            if self.sheet and self.row:
                self.cells += repeats * len(self.row)
                check_size(self.name, len(self.sheet.rows) + repeats - 1, 0, self.cells)
                for line in range(self.line + 1, self.line + 1 + repeats):
                    self.sheet.add_row(line, list(self.row))
            self.line += repeats
            self.row, self.column = [], 0
        elif tag == "table:table":
            self.sheet = None


def _text(attributes: dict[str, str], shown: str) -> str:
    kind, value = attributes.get("office:value-type"), attributes.get("office:value")
    if formula := attributes.get("table:formula"):
        if not shown and not float(value or 0) and not attributes.get("office:string-value"):
            return Formula(formula.removeprefix("of:"))
        if _ERROR.fullmatch(shown.strip()):  # OpenOffice stores 0 as the value of an error
            return shown.strip()
    if value is not None and kind != "string":
        return cell_text(float(value))
    if kind in ("date", "time"):
        return Date(attributes.get("office:date-value", shown.strip()).removesuffix("T00:00:00").replace("T", " "))
    if kind == "boolean":
        return cell_text(attributes["office:boolean-value"] == "true")
    return cell_text(attributes.get("office:string-value") or shown)
