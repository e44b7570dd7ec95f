"""The one reader behind every table and matrix: a file or a folder, as sheets of cells. Files are only ever read."""

import re
from collections.abc import Sequence
from pathlib import Path

from demography import checks
from demography.io.excel_file import read_excel
from demography.io.sheet import Notes, Sheet, check_size, counted, listed
from demography.io.text_file import read_text

MOST_BYTES = 100_000_000
MOST_FILES = 5_000
DECIMALS = {"auto": None, "point": ".", "comma": ","}
# The last four are taken in so as to be refused: skipping one could lose a year.
_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".numbers"}


def natural_order(name: str) -> list[int | str]:
    """A sort key that puts year2 before year10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.casefold()))]


def read_sheets(
    path: str | Path, notes: Notes, *, sheets: Sequence[str] = (), decimal: str = "auto", encoding: str | None = None
) -> list[Sheet]:
    """Every sheet of a file, or of the files in a folder in the order of their names."""
    if not isinstance(path, str | Path) or not str(path):
        raise ValueError(f"path is {path!r}. Give the name of a file or a folder.")
    mark = DECIMALS[checks.choice("decimal", decimal, DECIMALS)]
    path = Path(path).expanduser()
    if not path.exists():
        raise ValueError(f"There is no {path.absolute()}. Check the path.")
    found, cells = [], 0
    try:
        files = _files_in(path, notes) if path.is_dir() else [path]
        if sum(file.stat().st_size for file in files) > MOST_BYTES:
            raise ValueError(
                f"{path.name} is larger than {MOST_BYTES // 10**6} MB, which is the limit. Keep only the data to "
                "analyse."
            )
        for file in files:
            for sheet in _read_file(file, sheets, encoding, notes):
                sheet.decimal = mark
                cells += sum(map(len, sheet.rows))
                check_size(path.name, 0, 0, cells)
                found.append(sheet)
    except OSError as error:
        raise ValueError(
            f"{error.filename or path} cannot be read ({error.strerror}). If it is open in Excel, close it."
        ) from None
    if sheets and not any(sheet.name for sheet in found):
        raise ValueError(f"{path.name} is plain text, so it has no sheet {sheets[0]!r}. Do not name a sheet.")
    return found


def _files_in(folder: Path, notes: Notes) -> list[Path]:
    # Excel and LibreOffice leave lock files beside an open workbook.
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    if len(entries) > MOST_FILES:
        raise ValueError(f"{folder.name} has more than {MOST_FILES:,} files, which is the limit. Use a long table.")
    entries.sort(key=lambda entry: (natural_order(entry.stem), entry.name))
    files = [entry for entry in entries if entry.suffix.lower() in _SUFFIXES and entry.is_file()]
    if others := [entry for entry in entries if entry.suffix.lower() not in _SUFFIXES or not entry.is_file()]:
        names = [entry.name for entry in others]
        notes.add(
            f"{folder.name}: left out {counted(len(names), 'item')} other than CSV, text or xlsx files: "
            f"{listed(names)}.",
            warn=any(re.search(r"\d", name) for name in names),
        )
    if not files:
        raise ValueError(f"{folder.absolute()} has no CSV, text or xlsx file directly in it. Give the folder that has.")
    return files


def _read_file(file: Path, sheets: Sequence[str], encoding: str | None, notes: Notes) -> list[Sheet]:
    if not file.is_file():
        raise ValueError(f"{file} is not an ordinary file. Save the data to a file first.")
    content = file.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{file.name} is an old .xls workbook, or has a password. Save it as xlsx or CSV, without one."
        )
    if content.startswith(b"PK\x03\x04"):
        return read_excel(file.name, content, sheets, notes)
    return [read_text(file.name, content, encoding, notes)]
