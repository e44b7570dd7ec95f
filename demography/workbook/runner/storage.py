"""Writing into the user's output folder without ever losing what is theirs.

Each folder that the runner fills has a record of the files that it wrote. Only a file that still has its recorded
digest is ever replaced or removed.
"""

import contextlib
import hashlib
import itertools
import json
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock

from demography.findings import Refusal
from demography.workbook.provenance import file_digest

RECORD = ".demography.json"
RECORD_FORMAT = 1


@contextlib.contextmanager
def folder_lock(out: Path) -> Iterator[None]:
    """The lock to hold while writing under `out`. The system releases the lock of a process that is killed."""
    _check_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    with FileLock(out / ".demography.lock"):
        yield


def read_record(folder: Path) -> dict[str, Any]:
    """The folder's record; empty if it has none that can be read."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, UnicodeDecodeError, json.JSONDecodeError):
        return {}
    if not isinstance(record, dict) or "format" not in record:
        return {}
    if record["format"] != RECORD_FORMAT:
        text = f"{folder} was written by a later version of demography. Upgrade, or choose another --out."
        raise Refusal("later format", text)
    files = record.get("files")
    if not isinstance(files, dict) or any(Path(name).anchor or ".." in Path(name).parts for name in files):
        return {}
    return record


def listed_record(folder: Path) -> dict[str, Any]:
    """The folder's record, for a list of reports. A later version's is left out, so that it cannot stop the list."""
    try:
        return read_record(folder)
    except Refusal:
        return {}


def is_whole(folder: Path, record: Mapping[str, Any], editable: str = "") -> bool:
    """Whether the writing was finished, and every file but the `editable` one is still as written."""
    return "kind" in record and all(
        name == editable or _file_digest(folder / name) in known for name, known in record["files"].items()
    )


def is_users(folder: Path, name: str) -> bool:
    """Whether `folder` has a file of this name that the user wrote or has changed."""
    return _file_digest(folder / name) not in [None, *read_record(folder).get("files", {}).get(name, [])]


def check_writable(folder: Path) -> None:
    """Refuse before anything is changed: Windows cannot replace a file that Excel has open."""
    files = [folder / name for name in [RECORD, *read_record(folder).get("files", ())]]
    for parent in dict.fromkeys(file.parent for file in files):
        _check_folder(parent)
    for file in files:
        check_replaceable(file)


def check_replaceable(file: Path) -> None:
    try:
        file.open("r+b").close()
    except PermissionError:
        text = f"{file} is open in another program, or read-only. Close it, or choose another --out."
        raise Refusal("file in use", text) from None
    except OSError:
        return


def _check_folder(folder: Path) -> None:
    """Try to write in the folder, or where it would be made. On Windows and network drives, permissions do not tell."""
    if folder.is_file():
        raise Refusal("not a folder", f"{folder} is a file, but the results need a folder. Choose another --out.")
    try:
        nearest = next((each for each in [folder, *folder.parents] if each.exists()), folder)
        trial = _hidden(nearest / uuid.uuid4().hex[:8])
        trial.write_bytes(b"")
        trial.unlink()
    except OSError as error:
        text = f"Nothing can be saved in {folder} ({error.strerror}). Choose another --out, or make it writable."
        raise Refusal("folder not writable", text) from None


def publish(folder: Path, files: Mapping[str, bytes], details: Mapping[str, Any]) -> list[str]:
    """Replace the runner's files in `folder`, all or none, and record `details`. Returns a notice of each set aside."""
    check_writable(folder)
    ours: dict[str, list[str]] = read_record(folder).get("files", {})
    new = {name: [hashlib.sha256(contents).hexdigest()] for name, contents in files.items()}
    both = {name: ours.get(name, []) + new.get(name, []) for name in ours | new}
    previous: dict[Path, Path | None] = {}  # where each file's earlier contents are, if it had any
    notices = []
    try:
        # Everything is on disk before anything is replaced, so that going back needs no room.
        for name, contents in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            _hidden(folder / name).write_bytes(contents)
        for name in [RECORD, *both]:
            path = folder / name
            if not path.exists():
                previous[path] = None
            elif name == RECORD or _file_digest(path) in both[name]:
                previous[path] = Path(shutil.copy2(path, _hidden(path, "copy")))
        # Until the last step the record claims no result, and knows both the old files and the new as ours.
        _write_record(folder, {"files": both})
        # Removed first, since to Windows the old N.csv is the new n.csv.
        _remove(folder, {name: known for name, known in ours.items() if name not in files})
        for name in files:
            path = folder / name
            if path.exists() and _file_digest(path) not in both[name]:
                previous[path], notice = set_aside(path)
                notices.append(notice)
            _replace(_hidden(path), path)
        _write_record(folder, {**details, "files": new})
    except OSError:
        _restore(previous)
        raise
    finally:
        for name, role in itertools.product([RECORD, *both], ["draft", "copy"]):
            with contextlib.suppress(OSError):
                _hidden(folder / name, role).unlink()
    return notices


def _restore(previous: Mapping[Path, Path | None]) -> None:
    """Put the earlier files back. The record goes last, and so claims the old result only once that is whole."""
    for path, copy in reversed(list(previous.items())):
        if copy is None:
            path.unlink(missing_ok=True)
        elif not path.exists() or _file_digest(path) != _file_digest(copy):
            _replace(copy, path)


def withdraw(folder: Path, spare: Iterable[Path] = ()) -> None:
    """Remove the runner's files from `folder`, but for those to `spare`, and the folder too if it is then empty."""
    if record := read_record(folder):
        with contextlib.suppress(OSError):
            (folder / RECORD).unlink()
            spared = {path.resolve() for path in spare}
            files = record["files"].items()
            _remove(folder, {name: known for name, known in files if (folder / name).resolve() not in spared})
            folder.rmdir()


def write_whole(path: Path, contents: bytes) -> None:
    """Write so that a reader, or a kill, finds either the old file or the new."""
    try:
        _hidden(path).write_bytes(contents)
        _replace(_hidden(path), path)
    finally:
        _hidden(path).unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    for pause in (0.05, 0.2, 1):
        try:
            draft.replace(path)
            return
        except PermissionError:  # on Windows, a virus scanner or a sync client holds a new file for a moment
            time.sleep(pause)
    draft.replace(path)


def _hidden(path: Path, role: str = "draft") -> Path:
    return path.with_name(f".{path.name}.demography-{role}")


def _write_record(folder: Path, record: Mapping[str, Any]) -> None:
    write_whole(folder / RECORD, json.dumps({"format": RECORD_FORMAT, **record}, indent=1).encode())


def _remove(folder: Path, files: Mapping[str, list[str]]) -> None:
    for name, known in files.items():
        if _file_digest(folder / name) in known:
            (folder / name).unlink()


def set_aside(path: Path) -> tuple[Path, str]:
    """Rename a file of the user's that is in the way. Returns its new path, and a notice."""
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    return kept, f"{path} was yours, or changed by you. It is kept as {kept.name}."


def explain(error: OSError | Refusal) -> str:
    """Why a file could not be saved, and the remedy."""
    if isinstance(error, Refusal):
        return str(error)
    name = error.filename2 or error.filename
    cause = f"{name}: {error.strerror}" if name else error.strerror or error
    if isinstance(error, PermissionError):
        return f"{cause}. Close the program that has it open, or choose another --out."
    return f"{cause}. Check that the disk is there and has room, or choose another --out."


def _file_digest(path: Path) -> str | None:
    try:
        return file_digest(path)
    except OSError:
        return None
