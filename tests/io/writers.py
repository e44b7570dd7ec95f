"""Files in the formats that the tests cannot get from a library: xls, ods, R's, and xlsx as Excel stores it."""

import datetime
import io
import struct
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import xlwt
from openpyxl import Workbook
from openpyxl.utils import get_column_letter

ERROR, UNCALCULATED = object(), object()


def xls(pages, hidden=()):
    book = xlwt.Workbook()
    for title, rows in pages.items():
        page = book.add_sheet(title)
        page.visibility = int(title in hidden)
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                if value is ERROR:
                    page.row(line).set_cell_error(column, "#DIV/0!")
                elif isinstance(value, datetime.date):
                    page.write(line, column, value, xlwt.easyxf(num_format_str="D-MMM"))
                elif value is not None:
                    page.write(line, column, xlwt.Formula("1/2") if value is UNCALCULATED else value)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsx(grid, strings=(), is_stale=False):
    """One sheet, from the XML of its rows and of each shared string. Style 1 is a date."""
    book = Workbook()
    book.active["A1"], book.calculation.fullCalcOnLoad = datetime.date(2000, 1, 1), is_stale
    book.save(template := io.BytesIO())
    with zipfile.ZipFile(template) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    namespace = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    parts["xl/worksheets/sheet1.xml"] = f"<worksheet {namespace}><sheetData>{grid}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst {namespace}>{''.join(f'<si>{text}</si>' for text in strings)}</sst>"
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", entry + "</Types>")
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def repacked(content, change):
    """A zip archive in which `change` has given each part a new name or new bytes."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed := io.BytesIO(), "w") as new:
        for before in old.namelist():
            item = zipfile.ZipInfo()
            item.filename, part = change(before, old.read(before))  # on Windows, ZipInfo(name) would mend a backslash
            new.writestr(item, part)
    return packed.getvalue()


def shared_xlsx(rows, formulas=False):
    """Texts are shared strings. With `formulas`, each number is the stored result of one."""
    grid, strings = [], {}
    for line, row in enumerate(rows, 1):
        grid.append(f'<row r="{line}">')
        for column, value in enumerate(row, 1):
            address = f"{get_column_letter(column)}{line}"
            if isinstance(value, str):
                grid.append(f'<c r="{address}" t="s"><v>{strings.setdefault(value, len(strings))}</v></c>')
            elif value is not None:
                formula = f"<f>{value}+0</f>" if formulas else ""
                grid.append(f'<c r="{address}">{formula}<v>{value}</v></c>')
        grid.append("</row>")
    return xlsx("".join(grid), [f"<t>{escape(text)}</t>" for text in strings])


def ods_cell(value):
    if isinstance(value, str) and value.startswith("<"):
        return value
    if value in (None, ""):
        return "<table:table-cell/>"
    if value is ERROR:
        attributes, value = 'table:formula="of:=1/0" office:value-type="string" office:string-value=""', "#DIV/0!"
    elif value is UNCALCULATED:
        return '<table:table-cell table:formula="of:=1/2"/>'
    elif isinstance(value, bool):
        attributes = f'office:value-type="boolean" office:boolean-value="{str(value).lower()}"'
    elif isinstance(value, datetime.date):
        attributes = f'office:value-type="date" office:date-value="{value}"'
    elif isinstance(value, int | float):
        attributes, value = f'office:value-type="float" office:value="{value}"', f"{value:.0f}"
    else:
        attributes = 'office:value-type="string"'
    return f"<table:table-cell {attributes}><text:p>{value}</text:p></table:table-cell>"


def ods(pages, hidden=()):
    """A row or a cell may be given as XML."""
    prefixes = ("office", "style", "table", "text")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in prefixes)
    xml = f'<office:document-content {spaces}><style:style style:name="True">'
    xml += '<style:table-properties table:display="false"/></style:style><office:body><office:spreadsheet>'
    for title, rows in pages.items():
        xml += f'<table:table table:name="{title}" table:style-name="{title in hidden}">'
        xml += "".join(row if isinstance(row, str) else ods_row(row) for row in rows) + "</table:table>"
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", xml + "</office:spreadsheet></office:body></office:document-content>")
    return content.getvalue()


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(map(ods_cell, cells))}</table:table-row>'


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def r_text(text):
    return integers(0x8009, len(text.encode())) + text.encode()


def r_pairs(pairs):
    return b"".join(integers(0x402, 1) + r_text(name) + value for name, value in pairs.items()) + integers(254)


def r_vector(values, **attributes):
    """Numbers, texts, or a list of what has been through here."""
    if isinstance(values[0], bytes):
        kind, body = 19, b"".join(values)
    elif isinstance(values[0], str):
        kind, body = 16, b"".join(map(r_text, values))
    else:
        kind, body = 14, np.array(values, ">f8").tobytes()
    if not attributes:
        return integers(kind, len(values)) + body
    return integers(kind | 0x200, len(values)) + body + r_pairs(attributes)


def r_matrix(matrix, stages):
    names = r_vector([r_vector(stages), r_vector(stages)])
    return r_vector(np.ravel(matrix, order="F"), dim=r_vector(np.shape(matrix)), dimnames=names)


def r_frame(rows):
    headings, *body = rows
    attributes = {"class": r_vector(["data.frame"]), "row.names": integers(13, 2, -(2**31), -len(body))}
    return r_vector([r_vector(column) for column in zip(*body, strict=True)], names=r_vector(headings), **attributes)


def rds(item):
    return b"X\n" + integers(2, 0x40000, 0x20300) + item


def rda(**variables):
    return b"RDX2\n" + rds(r_pairs(variables))


def compadre_row(
    survival, births, *, clones=None, whole=None, year=2001, span=1, stages=("young", "adult"), **metadata
):
    """An invented row of COMPADRE: its metadata, stages and matrices."""
    clones = np.zeros_like(births) if clones is None else clones
    parts = {"matA": survival + births + clones if whole is None else whole}
    parts |= {"matU": survival, "matF": births, "matC": clones}
    usual = {"SpeciesAccepted": "Herba ficta", "MatrixPopulation": "Fen", "MatrixTreatment": "Unmanipulated"}
    usual |= {"MatrixComposite": "Individual", "MatrixStartYear": year, "MatrixEndYear": year + span}
    matrices = r_vector([r_matrix(part, stages) for part in parts.values()], names=r_vector(list(parts)))
    classes = r_frame([["MatrixClassAuthor"], *([stage] for stage in stages)])
    return usual | {"ProjectionInterval": "1"} | metadata, classes, matrices


def compadre(rows):
    """A database in the older form."""
    metadata, classes, matrices = zip(*rows, strict=True)
    headings = list({heading: None for row in metadata for heading in row})
    table = r_frame([headings, *([row.get(heading, "NA") for heading in headings] for row in metadata)])
    names = r_vector(["metadata", "matrixClass", "mat"])
    return rda(compadre=r_vector([table, r_vector(classes), r_vector(matrices)], names=names))
