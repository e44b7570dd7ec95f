"""The one reader behind every table and matrix: a file, a folder or a DataFrame, as sheets of cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from demography import checks, matching
from demography.findings import Notes, Place, Refusal
from demography.io.formats import frames
from demography.io.formats.cell_range import CellRange
from demography.io.formats.compression import unpacked, unpacked_name
from demography.io.formats.matlab import check_no_factor
from demography.io.formats.r_file import R_SUFFIXES, is_r_file
from demography.io.formats.r_objects import read_r
from demography.io.formats.sheet import Sheet, check_size, chosen_sheets
from demography.io.formats.text_file import read_text
from demography.io.formats.workbook_file import read_workbook
from demography.io.formats.workbook_survey import XLS_SIGNATURE, ZIP_SIGNATURE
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
    """What messages call a file, a folder or a DataFrame."""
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
            text = f"cells names the sheet {area.sheet!r}, but sheets is {listed(list(sheets))}."
            raise Refusal(
                "two sheets named", f"{text} Set cells to the range alone, as A3:F8.", None, ["cells", "sheets"]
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
        text = f"this is not a workbook, so it has no sheet {sheets[0]!r}. Do not name a sheet."
        raise Place(source_name(path)).refusal("no such sheet", text, "sheets")
    for sheet in found:
        sheet.decimal = mark
        check_no_factor(sheet)
    return area.crop(found) if area and found else found


def file_content(file: Path) -> bytes:
    """The bytes of a file, unpacked if it is compressed."""
    with _opening(file):
        if not file.is_file():
            raise Refusal("not a file", f"{file} is not an ordinary file. Save the data to a file first.")
        _check_bytes(file.name, [file])
        return unpacked(file.name, file.read_bytes())


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    """Turn the system's errors about a path into refusals."""
    if not path.exists():
        raise Refusal("no such file", f"There is no {path.absolute()}. Check the path.")
    try:
        yield
    except OSError as error:
        text = f"{error.filename or path} cannot be read ({error.strerror}). If it is open in Excel, close it."
        raise Refusal("locked file", text) from None


def _check_bytes(name: str, files: list[Path]) -> None:
    if sum(file.stat().st_size for file in files) > MOST_BYTES:
        text = f"this is larger than {MOST_BYTES // 10**6} MB, which is the limit. Keep only the data to analyse."
        raise Place(name).refusal("too large", text)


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
    """The files of data in a folder, in the order of their names. The `notes` list what else is there."""
    # Excel and LibreOffice leave lock files beside an open workbook.
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    if len(entries) > MOST_FILES:
        text = f"there are more than {MOST_FILES:,} files, which is the limit. Use a long table."
        raise Place(folder.name).refusal("too large", text)
    # Beside its unpacked copy, a compressed file keeps its own suffix, and so is left out.
    names = {entry: unpacked_name(entry) for entry in entries}
    names |= {entry: entry for entry, name in names.items() if (folder / name).exists()}
    entries.sort(key=lambda entry: (natural_order(names[entry].stem), entry.name))
    has_tables = any(
        name.suffix.lower() in _SUFFIXES and not key(name.stem).startswith("readme") for name in names.values()
    )
    suffixes = _SUFFIXES if has_tables else _SUFFIXES | _PROGRAM_SUFFIXES
    is_data = {entry: names[entry].suffix.lower() in suffixes and entry.is_file() for entry in entries}
    if others := [entry.name for entry in entries if not is_data[entry]]:
        formats = "CSV, text, xlsx, xls or ods" if has_tables else _FORMATS
        text = f"left out {counted(len(others), 'item')} other than {formats} files: {listed(others)}."
        could_be_years = any(re.search(r"\d", name) for name in others)
        notes.note("files left out", text, place=Place(folder.name), warn=could_be_years)
    if not any(is_data.values()):
        raise Refusal(
            "no files", f"{folder.absolute()} has no {_FORMATS} file directly in it. Give the folder that has."
        )
    return [entry for entry in entries if is_data[entry]]


def _read_file(file: Path, sheets: Sequence[str], encoding: str | None, notes: Notes) -> list[Sheet]:
    name, content = unpacked_name(file).name, file_content(file)
    if content.startswith((XLS_SIGNATURE, ZIP_SIGNATURE)):
        return read_workbook(name, content, sheets, notes)
    read = read_r if is_r_file(name, content) else read_text
    return read(name, content, sheets, encoding, notes)
