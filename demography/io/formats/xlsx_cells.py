"""The cells of an xlsx workbook, from the XML of its sheets and of the strings that they share.

A cell is <c r="B2" t="kind" s="style">. It holds a formula <f>, and a value <v> or an inline string <is>. A string,
inline or shared <si>, is made of runs of text <t>, and may have a guide to its pronunciation <rPh>.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from demography.io.formats.cells import Formula, cell_text
from demography.io.formats.sheet import Sheet, check_size

_NAMESPACES = (
    "http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    "http://purl.oclc.org/ooxml/spreadsheetml/main",
)
_TAGS = {
    f"{namespace}}}{tag}": tag
    for namespace in _NAMESPACES
    for tag in ("sheetData", "row", "c", "f", "v", "is", "si", "t", "rPh")
}


class CellReader:
    """The parser calls `start` and `end` at each tag, and `data` with the text between tags."""

    sheet: Sheet

    def __init__(self, formats: list[str], is_1904: bool, is_stale: bool) -> None:
        from openpyxl.styles.numbers import is_date_format, is_timedelta_format
        from openpyxl.utils import column_index_from_string

        self.is_1904, self.is_stale = is_1904, is_stale
        self.date_styles = {style for style, code in enumerate(formats) if is_date_format(code)}
        self.duration_styles = {style for style, code in enumerate(formats) if is_timedelta_format(code)}
        self.column_number = column_index_from_string
        self.text = lru_cache(maxsize=4096)(self._text)  # most of a census is a few values, repeated
        self.strings: dict[int, str] = {}
        self.pieces: list[str] = []
        self.data = self.pieces.append
        self.row: list[str] = []
        self.cell: dict[str, str] = {}  # its attributes
        self.value: str | None = None
        self.formula: str | None = None
        self.group: str | None = None  # of the cells that share the formula
        self.first_formulas: dict[str, tuple[str, str]] = {}  # the text and address that a group starts from
        self.zeros: list[tuple[list[str], int, Formula]] = []  # results in doubt, with their row and column
        self.line = self.column = self.cells = 0
        self.has_grid = self.is_calculated = self.in_pronunciation = False

    @contextmanager
    def filling(self, sheet: Sheet) -> Iterator[None]:
        """Send to `sheet` the cells that are parsed meanwhile."""
        self.sheet, self.line, self.has_grid = sheet, 0, False
        self.first_formulas, self.zeros = {}, []
        self.is_calculated = not self.is_stale
        yield
        if not self.has_grid:
            raise ValueError("The part is not a sheet.")
        # Programs that cannot calculate store 0 for every formula, and ask the spreadsheet to recalculate.
        if not self.is_calculated:
            for row, column, formula in self.zeros:
                row[column - 1] = formula

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = _TAGS.get(name)
        self.pieces.clear()
        if tag == "c":
            self.cell = attributes
            self.value = self.formula = None
            address = attributes.get("r")
            self.column = self.column_number(address.rstrip("0123456789")) if address else self.column + 1
        elif tag in ("v", "t"):
            return  # half of all tags, so they are spared the tests below
        elif tag == "row":
            line = int(float(attributes.get("r", self.line + 1)))
            if line <= self.line:
                raise ValueError("The rows are out of order.")
            self.line, self.column, self.row = line, 0, []
        elif tag in ("is", "si"):
            self.value = ""
        elif tag == "f":
            self.group = attributes.get("si")
        elif tag == "rPh":
            self.in_pronunciation = True

    def end(self, name: str) -> None:
        tag = _TAGS.get(name)
        if tag == "v":
            self.value = "".join(self.pieces)
        elif tag == "c":
            self._add_cell()
        elif tag == "t" and not self.in_pronunciation:
            self.value = (self.value or "") + "".join(self.pieces)
        elif tag == "row":
            self.sheet.add_row(self.line, self.row)
            self.cells += len(self.row)
            check_size(self.sheet.file, len(self.sheet.rows) - 1, len(self.row), self.cells)
        elif tag == "f":
            self.formula = "=" + "".join(self.pieces)
            if self.group and self.pieces:
                self.first_formulas[self.group] = (self.formula, self._address())
        elif tag == "si":
            self.strings[len(self.strings)] = cell_text(self.value).replace("_x005F_", "_")
        elif tag == "rPh":
            self.in_pronunciation = False
        elif tag == "sheetData":
            self.has_grid = True

    def _add_cell(self) -> None:
        kind, value, row = self.cell.get("t", "n"), self.value, self.row
        text = self.text(kind, self.cell.get("s"), value) if value else ""
        if self.formula:
            if value is None or (not value and kind not in ("str", "inlineStr")):  # only text can be an empty result
                text = self._formula()
            elif not self.is_calculated:
                if text == "0" or (kind == "n" and float(value) == 0):  # a date's format shows 0 as midnight
                    self.zeros.append((row, self.column, self._formula()))
                else:
                    self.is_calculated = True
        if not text:
            return
        if self.column == len(row) + 1:
            row.append(text)
            return
        row.extend([""] * (self.column - len(row)))
        if row[self.column - 1]:
            raise ValueError("Two cells have one address.")
        row[self.column - 1] = text

    def _text(self, kind: str, style: str | None, value: str) -> str:
        if kind == "s":
            return self.strings[int(value)]
        if kind == "b":
            return cell_text(bool(int(value)))
        if kind == "d":
            from openpyxl.utils.datetime import from_ISO8601

            return cell_text(from_ISO8601(value))
        if kind != "n":  # text, or an error such as #DIV/0!
            return cell_text(value)
        number = float(value) if "." in value or "e" in value.lower() else int(value)
        style_number = int(style or 0)
        return self._date(number, style_number) if style_number in self.date_styles else cell_text(number)

    def _date(self, days: float, style: int) -> str:
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        epoch = MAC_EPOCH if self.is_1904 else WINDOWS_EPOCH
        try:
            return cell_text(from_excel(days, epoch, timedelta=style in self.duration_styles))
        except (OverflowError, ValueError):  # too large to be a date
            return "#VALUE!"

    def _address(self) -> str:
        return self.cell.get("r", "A1")

    def _formula(self) -> Formula:
        """The cell's formula, as a spreadsheet shows it. One that was filled down is stored only in its first cell."""
        if self.group not in self.first_formulas:
            return Formula(self.formula)
        from openpyxl.formula.translate import Translator

        return Formula(Translator(*self.first_formulas[self.group]).translate_formula(self._address()))
