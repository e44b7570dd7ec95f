"""The user's folder, which is the working folder: its notebooks, data and reports. Nothing is replaced unasked."""

import contextlib
import functools
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_text
from demography.io.formats.files import MOST_BYTES, read_sheets
from demography.io.guess.table_rows import header_row
from demography.io.table.roles import YEAR_MARK
from demography.workbook.runner import storage
from demography.workbook.runner.notebooks import Notebook, bundled_notebooks, read_notebook
from demography.workbook.runner.study_file import SAVED

DATA_FOLDER = Path("data")
MOST_LISTED = 1_000
DEEPEST = 3
ROWS_SHOWN, COLUMNS_SHOWN, SHEETS_SHOWN, EXAMPLES_SHOWN = 6, 60, 3, 4
READING_OPTIONS = ("sheets", "cells", "decimal", "encoding")


def write_new(path: Path, contents: bytes) -> None:
    """Write the whole file or none of it, and never in place of another, unless that is empty."""
    if path.is_dir() or (path.exists() and path.stat().st_size):
        raise FileExistsError(path)
    write_over(path, contents)


def write_over(path: Path, contents: bytes) -> None:
    """Write the whole file or none of it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        storage.write_whole(path, contents)
    except OSError as error:
        text = f"{path.name} could not be written in {path.parent.resolve()} ({error.strerror})."
        raise Refusal("not saved", f"{text} Close it in any other program, make room, or use another folder.") from None


def safe_name(name: str) -> str:
    """A file's own name, with what Windows forbids replaced. It can lead to no other folder."""
    name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", name)[-1]).strip(" .~") or "unnamed"
    stem, suffix = os.path.splitext(name)  # noqa: PTH122
    is_reserved = re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name)
    return ("_" if is_reserved else "") + stem.encode()[:150].decode(errors="ignore") + suffix[:20]


def numbered(path: Path) -> Iterator[Path]:
    """The path, and then those with -2, -3 and so on before its suffix."""
    yield path
    yield from (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in itertools.count(2))


def free_folder(name: str, notebook: Notebook) -> str:
    """The folder of results with this name, or else the next with a number, that has no report of the notebook."""
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return next(each for each in names if not os.path.exists(Path(each, notebook.name)))  # noqa: PTH110


def free_path(path: Path, contents: bytes) -> Path:
    """This path, or the next that is free. A file that has these `contents` already will do."""
    return next(each for each in numbered(path) if not each.exists() or _holds(each, contents))


def keep(path: Path, contents: bytes) -> Path:
    """Save under this name, or the next that is free."""
    free = free_path(path, contents)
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
        folder = next(each for each in numbered(DATA_FOLDER / "upload") if not each.exists())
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


@dataclass(frozen=True)
class Preview:
    """The first rows of the first sheets, as the notebooks' reader sees them."""

    tables: Sequence[tuple[str, list[list[str]], int]] = ()  # title, first rows, and the number of all rows
    columns: Sequence[str] = ()  # their headings, after those that stand for a column in each year
    sheets: Sequence[str] = ()
    hidden: int = 0  # sheets that are not shown
    examples: Mapping[str, list[str]] = field(default_factory=dict)  # the first few different cells under each heading
    files: Sequence[str] = ()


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
    examples: dict[str, list[str]] = {}
    for sheet in sheets:
        top = header_row(sheet)
        for column, heading in enumerate(sheet.rows[top]):
            cells = dict.fromkeys(sheet.cell(row, column) for row in range(top + 1, min(len(sheet.rows), top + 200)))
            if is_text(heading):
                examples.setdefault(" ".join(heading.split()), list(filter(None, cells))[:EXAMPLES_SHOWN])
    by_year = [pattern for pattern, count in Counter(map(with_year_mark, examples)).items() if count > 1]
    names = list(dict.fromkeys(sheet.name for sheet in every if sheet.name))
    files = [sheet.file for sheet in sheets]
    return Preview(tables, [*by_year, *examples], names, len(sheets) - len(tables), examples, files)


def with_year_mark(heading: str) -> str:
    """The heading that would stand for this column and its like in other years."""
    return re.sub(r"(?<!\d)(\d\d){1,2}(?!\d)", YEAR_MARK, heading, count=1)
