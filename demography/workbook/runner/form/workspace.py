"""The user's folder, which is the working folder: its notebooks, data and reports. Nothing in it is overwritten."""

import contextlib
import functools
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_text
from demography.io.formats.files import MOST_BYTES, read_sheets
from demography.io.guess.table_rows import header_row
from demography.workbook.runner import storage
from demography.workbook.runner.notebooks import Notebook, bundled_notebooks, read_notebook
from demography.workbook.runner.study_file import SAVED

DATA_FOLDER = Path("data")
MOST_LISTED = 1_000
DEEPEST = 3
ROWS_SHOWN, COLUMNS_SHOWN, SHEETS_SHOWN = 6, 60, 3
READING_OPTIONS = ("sheets", "cells", "decimal", "encoding")


def write_new(path: Path, contents: bytes) -> None:
    """Write the whole file or none of it, and never in place of another, unless that is empty."""
    if path.is_dir() or (path.exists() and path.stat().st_size):
        raise FileExistsError(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        storage.write_whole(path, contents)
    except OSError as error:
        text = f"{path.name} could not be written in {path.parent.resolve()} ({error.strerror})."
        raise Refusal("not saved", f"{text} Make room, or use another folder.") from None


def safe_name(name: str) -> str:
    """A file's own name, with what Windows forbids replaced. It can lead to no other folder."""
    name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", name)[-1]).strip(" .~") or "unnamed"
    stem, suffix = os.path.splitext(name)  # noqa: PTH122
    is_reserved = re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name)
    return ("_" if is_reserved else "") + stem.encode()[:150].decode(errors="ignore") + suffix[:20]


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2))


def keep(path: Path, contents: bytes) -> Path:
    """Save under this name, or the next that is free. A file that is there already is used as it is."""
    free = next(each for each in _numbered(path) if not each.exists() or _holds(each, contents))
    if not free.exists():
        write_new(free, contents)
    return free


def _holds(path: Path, contents: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(contents) and path.read_bytes() == contents


def keep_uploads(uploads: Sequence[tuple[str, bytes]]) -> Path:
    """Save uploads in the data folder. Several, such as one for each year, get a folder of their own in it."""
    if not uploads or sum(len(contents) for _, contents in uploads) > MOST_BYTES:
        raise Refusal("bad upload", f"Choose one or more files, of at most {MOST_BYTES // 10**6} MB in all.")
    folder = DATA_FOLDER
    if len(uploads) > 1:
        folder = next(each for each in _numbered(DATA_FOLDER / "upload") if not each.exists())
    kept = [keep(folder / safe_name(name), contents) for name, contents in uploads]
    return folder if len(uploads) > 1 else kept[0]


def files() -> list[str]:
    """The files and folders to pick from, without hidden ones and notebooks. A report offers only its study file."""
    found: list[str] = []
    for top, folders, names in os.walk("."):
        here = Path(top)
        if storage.RECORD in names or "pyvenv.cfg" in names or len(found) > MOST_LISTED:
            found += [(here / SAVED).as_posix()] if SAVED in names else []
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if name[0] not in "._" and len(here.parts) < DEEPEST)
        own = sorted(name for name in names if name[0] not in ".~" and not name.endswith((".ipynb", ".py", ".html")))
        found += [f"{here.as_posix()}/"] if own and here.parts else []
        found += [(here / name).as_posix() for name in own]
    return found[:MOST_LISTED]


@functools.lru_cache(maxsize=256)
def _read(path: Path, modified: int) -> Notebook:
    return read_notebook(path)


class Notebooks(NamedTuple):
    """Notebooks by the name that `demography run` takes. `own` are those in the folder, other than plain copies."""

    bundled: dict[str, Notebook]
    own: dict[str, Notebook]
    unreadable: list[str]


def notebooks() -> Notebooks:
    found = Notebooks({path.stem: _read(path, path.stat().st_mtime_ns) for path in bundled_notebooks()}, {}, [])
    digests = {notebook.digest for notebook in found.bundled.values()}
    for path in sorted(Path().glob("*.ipynb")):
        try:
            notebook = _read(path, path.stat().st_mtime_ns)
        except (OSError, Refusal) as error:
            found.unreadable.append(str(error))
            continue
        if notebook.digest not in digests:
            found.own[path.name] = notebook
    return found


def reports() -> dict[str, dict[str, Any]]:
    """The record of each report in any folder of results, by its page, the newest first."""
    records = {page.as_posix(): storage.listed_record(page.parent) for page in Path().glob("*/*/report.html")}
    done = [(page, record) for page, record in records.items() if record.get("kind") == "report"]
    return dict(sorted(done, key=lambda pair: pair[1]["finished"], reverse=True))


class Preview(NamedTuple):
    """The first rows of the first sheets, as the notebooks' reader sees them."""

    tables: list[tuple[str, list[list[str]], int]]  # title, first rows, and the number of all rows
    columns: list[str]
    sheets: list[str]
    hidden: int  # sheets that are not shown


def preview(path: str, values: Mapping[str, Any]) -> Preview:
    options = {name: values[name] for name in READING_OPTIONS if name in values}
    if values.get("sheet"):
        options["sheets"] = [values["sheet"]]
    sheets = every = [sheet for sheet in read_sheets(path, Notes(), **options) if sheet.rows]
    if not sheets:
        raise Refusal("empty file", "It is empty.")
    if "sheets" in options:
        with contextlib.suppress(ValueError):  # another sheet may be unreadable
            every = read_sheets(path, Notes())
    tables = [
        (sheet.title, [row[:COLUMNS_SHOWN] for row in sheet.rows[: header_row(sheet) + ROWS_SHOWN]], len(sheet.rows))
        for sheet in sheets[:SHEETS_SHOWN]
    ]
    columns = dict.fromkeys(cell for sheet in sheets for cell in sheet.rows[header_row(sheet)] if is_text(cell))
    patterns = Counter(re.sub(r"(?<!\d)(\d\d){1,2}(?!\d)", "{year}", heading, count=1) for heading in columns)
    by_year = [pattern for pattern, count in patterns.items() if count > 1]
    names = dict.fromkeys(sheet.name for sheet in every if sheet.name)
    return Preview(tables, [*by_year, *columns], list(names), len(sheets) - len(tables))
