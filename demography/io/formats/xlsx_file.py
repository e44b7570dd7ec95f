"""The sheets of an xlsx workbook, which is a zip archive of XML parts.

The XML is read as a stream, because openpyxl's reader takes several times as long, and because calamine gives an
uncalculated formula as a blank.
"""

import posixpath
import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat
from zipfile import ZipFile

from demography.findings import Notes
from demography.io.formats.sheet import Sheet, check_unpacked, visible_sheets
from demography.io.formats.xlsx_cells import CellReader

# Formatting whole columns can store millions of these. What follows must give its own address, or it would move.
_EMPTY_CELL = re.compile(rb'<c r="[^<>/]*+(?:/>|></c>)(?=\s*+(?:<c r="|</row>))')
_EMPTY_ROW = re.compile(rb'<row r="[^<>/]*+(?:/>|></row>)(?=\s*+<row r=")')
_TRUE = ("1", "true")


def read_xlsx(name: str, archive: ZipFile, wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    parts = _Parts(name, archive)
    book = parts.tree("xl/workbook.xml")
    pages, hidden = {}, []
    for page in book.iterfind("{*}sheets/{*}sheet"):
        link = next(value for attribute, value in page.items() if attribute.endswith("}id"))
        if link and parts.kinds[link] != "chartsheet":  # old macro modules are listed with an empty link
            title = page.attrib["name"]
            pages[title] = (Sheet(name, title, [], [], notes), parts.paths[link])
            if page.get("state", "visible") != "visible":
                hidden.append(title)
    if not pages:
        raise ValueError("The workbook lists no sheet.")
    reader = CellReader(
        formats=_number_formats(parts.tree(path)) if (path := parts.find("styles")) else [],
        is_1904=any(item.get("date1904") in _TRUE for item in book.iterfind("{*}workbookPr")),
        is_stale=any(item.get("fullCalcOnLoad") in _TRUE for item in book.iterfind("{*}calcPr")),
    )
    if path := parts.find("sharedStrings"):
        parts.parse(path, reader)
    chosen = visible_sheets(name, pages, hidden, wanted, notes)
    for sheet, path in chosen:
        with reader.filling(sheet):
            parts.parse(path, reader)
    return [sheet for sheet, _ in chosen]


def _number_formats(styles: Element) -> list[str]:
    """The format of each style, which is all that tells a date from a number."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    custom = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = BUILTIN_FORMATS | {int(item.attrib["numFmtId"]): item.attrib["formatCode"] for item in custom}
    return [codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]


class _Parts:
    """The parts that the workbook links to, and a count of the bytes unpacked from them."""

    def __init__(self, name: str, archive: ZipFile) -> None:
        self.name, self.archive, self.unpacked = name, archive, 0
        self.kinds: dict[str, str] = {}
        self.paths: dict[str, str] = {}
        for link in self.tree("xl/_rels/workbook.xml.rels"):
            path = posixpath.join("/xl", link.attrib["Target"])
            self.paths[link.attrib["Id"]] = posixpath.normpath(path).lstrip("/")
            self.kinds[link.attrib["Id"]] = posixpath.basename(link.attrib["Type"])

    def find(self, kind: str) -> str | None:
        """The path of a part that a workbook can do without."""
        linked = [path for link, path in self.paths.items() if self.kinds[link] == kind]
        return next((path for path in [*linked, f"xl/{kind}.xml"] if path in self.archive.namelist()), None)

    def tree(self, path: str) -> Element:
        builder = TreeBuilder()
        self.parse(path, builder)
        root = builder.close()
        for element in root.iter():
            element.tag = "{" + element.tag  # as ElementTree writes a namespace
        return root

    def parse(self, path: str, reader: CellReader | TreeBuilder) -> None:
        parser = expat.ParserCreate(namespace_separator="}", intern=None)  # a table of names only slows it
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
        parser.CharacterDataHandler = reader.data
        parser.EntityDeclHandler = _refuse_entity
        with self.archive.open(path) as part:
            while chunk := part.read(2**22):
                chunk = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", chunk))
                self.unpacked += len(chunk)
                check_unpacked(self.name, self.unpacked)
                parser.Parse(chunk)
        parser.Parse(b"", True)


def _refuse_entity(*declaration: object) -> None:
    raise ValueError("The XML declares an entity, which could expand to any size.")
