import zipfile

import pytest
from openpyxl import Workbook


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file. A mapping from sheet names to rows becomes a workbook."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        if not isinstance(content, dict):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            return path
        book = Workbook()
        book.remove(book.active)
        for title, rows in content.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path := path.with_suffix(".xlsx"))
        return path

    return write


@pytest.fixture
def rewrite():
    """Replace bytes in a workbook's XML, to store what only a spreadsheet program would."""

    def replace(path, old, new):
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        assert any(old in part for part in parts.values())
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, part.replace(old, new))

    return replace
