"""The one reader behind every table and matrix: a file, a folder or a DataFrame, as sheets of cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from demography import checks, matching
from demography.findings import Notes
from demography.io.formats import frames
from demography.io.formats.cell_range import CellRange
from demography.io.formats.matlab import check_no_factor
from demography.io.formats.r_file import R_SUFFIXES, is_r_file
from demography.io.formats.r_objects import read_r
from demography.io.formats.sheet import Sheet, Unreadable, check_size, chosen_sheets
from demography.io.formats.text_file import read_text
from demography.io.formats.workbook_file import WORKBOOK_SIGNATURES, read_workbook
from demography.names import counted, key, listed, natural_order

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | Path | pd.DataFrame | Mapping[object, pd.DataFrame]"

MOST_BYTES = 100_000_000
MOST_FILES = 5_000
DECIMALS = {"auto": None, "point": ".", "comma": ","}
# The last two are taken in so as to be refused: skipping one could lose a year.
_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".xlsb", ".numbers"}
# Beside tables, these are more often a script or a saved workspace than another year.
_PROGRAM_SUFFIXES = {*R_SUFFIXES, ".m"}
_FORMATS = "CSV, text, xlsx, xls, ods, R or MATLAB"


def source_name(path: Source) -> str:
    return Path(path).name if isinstance(path, str | Path) else frames.NAME


def read_sheets(
    path: Source,
    notes: Notes,
    *,
    sheets: Sequence[str] = (),
    cells: str = "",
    decimal: str = "auto",
    encoding: str | None = None,
) -> list[Sheet]:
    """Every sheet of a file, or of the files in a folder in the order of their names. Files are only ever read.

    A DataFrame is one sheet, and a mapping from names to DataFrames is a workbook.
    """
    mark = DECIMALS[checks.choice("decimal", decimal, DECIMALS)]
    area = CellRange.parse(cells) if cells else None
    if area and area.sheet:
        if sheets and list(map(key, sheets)) != [key(area.sheet)]:
            raise Unreadable(
                f"cells names the sheet {area.sheet!r}, but sheets is {listed(list(sheets))}. Set cells to the range "
                "alone, such as A3:F8."
            )
        sheets = [area.sheet]
    if isinstance(path, str | Path) and str(path):
        found = _read_files(Path(path).expanduser(), sheets, encoding, notes)
    elif isinstance(path, Mapping) and path and all(map(matching.is_table, path.values())):
        pages = {str(name): frames.read_frame(frame, str(name), notes) for name, frame in path.items()}
        found = chosen_sheets(frames.NAME, pages, sheets) if sheets else list(pages.values())
    elif matching.is_table(path):
        found = [frames.read_frame(path, "", notes)]
    else:
        given = repr(path) if path is None or isinstance(path, str) else f"of type {type(path).__name__}"
        raise ValueError(f"path is {given}. Give the name of a file or a folder, or a DataFrame.")
    if sheets and not any(sheet.name for sheet in found):
        raise ValueError(
            f"{source_name(path)} is not a workbook, so it has no sheet {sheets[0]!r}. Do not name a sheet."
        )
    for sheet in found:
        sheet.decimal = mark
        check_no_factor(sheet)
    return area.crop(found) if area and found else found


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    if not path.exists():
        raise Unreadable(f"There is no {path.absolute()}. Check the path.")
    try:
        yield
    except OSError as error:
        raise Unreadable(
            f"{error.filename or path} cannot be read ({error.strerror}). If it is open in Excel, close it."
        ) from None


def _check_bytes(name: str, files: list[Path]) -> None:
    if sum(file.stat().st_size for file in files) > MOST_BYTES:
        raise Unreadable(
            f"{name} is larger than {MOST_BYTES // 10**6} MB, which is the limit. Keep only the data to analyse."
        )


def file_content(file: Path) -> bytes:
    with _opening(file):
        if not file.is_file():
            raise Unreadable(f"{file} is not an ordinary file. Save the data to a file first.")
        _check_bytes(file.name, [file])
        return file.read_bytes()


def _read_files(path: Path, sheets: Sequence[str], encoding: str | None, notes: Notes) -> list[Sheet]:
    found, cells = [], 0
    with _opening(path):
        files = _files_in(path, notes) if path.is_dir() else [path]
        _check_bytes(path.name, files)
    for file in files:
        for sheet in _read_file(file, sheets, encoding, notes):
            cells += sum(map(len, sheet.rows))
            check_size(path.name, 0, 0, cells)
            found.append(sheet)
    return found


def _files_in(folder: Path, notes: Notes) -> list[Path]:
    # Excel and LibreOffice leave lock files beside an open workbook.
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    if len(entries) > MOST_FILES:
        raise Unreadable(f"{folder.name} has more than {MOST_FILES:,} files, which is the limit. Use a long table.")
    entries.sort(key=lambda entry: (natural_order(entry.stem), entry.name))
    has_tables = any(
        entry.suffix.lower() in _SUFFIXES and not key(entry.stem).startswith("readme") for entry in entries
    )
    suffixes = _SUFFIXES if has_tables else _SUFFIXES | _PROGRAM_SUFFIXES
    files = [entry for entry in entries if entry.suffix.lower() in suffixes and entry.is_file()]
    if names := [entry.name for entry in entries if entry.suffix.lower() not in suffixes or not entry.is_file()]:
        formats = "CSV, text, xlsx, xls or ods" if has_tables else _FORMATS
        notes.add(
            f"{folder.name}: left out {counted(len(names), 'item')} other than {formats} files: {listed(names)}.",
            warn=any(re.search(r"\d", name) for name in names),
        )
    if not files:
        raise Unreadable(f"{folder.absolute()} has no {_FORMATS} file directly in it. Give the folder that has.")
    return files


def _read_file(file: Path, sheets: Sequence[str], encoding: str | None, notes: Notes) -> list[Sheet]:
    content = file_content(file)
    if content.startswith(WORKBOOK_SIGNATURES):
        return read_workbook(file.name, content, sheets, notes)
    read = read_r if is_r_file(file.name, content) else read_text
    return read(file.name, content, sheets, encoding, notes)
