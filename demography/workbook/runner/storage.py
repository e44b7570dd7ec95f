"""Writing into the user's output folder without ever losing what is theirs.

Each folder that the runner fills has a record of the files that it wrote. Only a file that still has its recorded
digest is ever replaced or removed.
"""

import contextlib
import hashlib
import itertools
import json
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock

from demography.workbook.provenance import file_digest
from demography.workbook.runner.refusal import Refusal

RECORD = ".demography.json"
RECORD_FORMAT = 1


@contextlib.contextmanager
def locked(out: Path) -> Iterator[None]:
    """Hold while writing anywhere under `out`. The system releases the lock of a process that is killed."""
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
        raise Refusal(f"{folder} was written by a later version of demography. Upgrade, or choose another --out.")
    files = record.get("files")
    if not isinstance(files, dict) or any(Path(name).anchor or ".." in Path(name).parts for name in files):
        return {}
    return record


def is_whole(folder: Path, record: Mapping[str, Any], editable: str = "") -> bool:
    """Whether the writing was finished, and every file but the `editable` one is still as written."""
    return "kind" in record and all(
        name == editable or _file_digest(folder / name) in known for name, known in record["files"].items()
    )


def is_users(folder: Path, name: str) -> bool:
    """Whether there is such a file, which the user wrote or has changed."""
    return _file_digest(folder / name) not in [None, *read_record(folder).get("files", {}).get(name, [])]


def check_writable(folder: Path) -> None:
    """Refuse before anything is changed: Windows cannot replace a file that Excel has open."""
    if folder.exists() and not folder.is_dir():
        raise Refusal(f"{folder} is a file, but the results need a folder of that name. Choose another --out.")
    for name in read_record(folder).get("files", ()):
        try:
            (folder / name).open("r+b").close()
        except PermissionError:
            raise Refusal(
                f"{folder / name} is open in another program, or read-only. Close it, or choose another --out."
            ) from None
        except OSError:
            continue


def publish(folder: Path, files: Mapping[str, bytes], details: Mapping[str, Any]) -> list[str]:
    """Replace the runner's files in `folder`, and record `details`. Returns a notice for each file set aside."""
    check_writable(folder)
    ours: dict[str, list[str]] = read_record(folder).get("files", {})
    new = {name: [hashlib.sha256(contents).hexdigest()] for name, contents in files.items()}
    # Everything is on disk before anything is replaced, so a full disk leaves the previous report whole.
    drafts = {name: _draft(folder / name) for name in files}
    try:
        for name, draft in drafts.items():
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(files[name])
        # Until the last step the record claims no result, and knows both the old files and the new as ours.
        both = {name: ours.get(name, []) + new.get(name, []) for name in ours | new}
        _write_record(folder, {"files": both})
        notices = []
        for name, draft in drafts.items():
            if (folder / name).exists() and _file_digest(folder / name) not in both[name]:
                notices.append(
                    f"{folder / name} was yours, or changed by you. It is kept as {_set_aside(folder / name)}."
                )
            _replace(draft, folder / name)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
    _remove(folder, {name: known for name, known in ours.items() if name not in files})
    _write_record(folder, {**details, "files": new})
    return notices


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
    _draft(path).write_bytes(contents)
    _replace(_draft(path), path)


def _replace(draft: Path, path: Path) -> None:
    for pause in (0.05, 0.2, 1):
        try:
            draft.replace(path)
            return
        except PermissionError:  # on Windows, a virus scanner or a sync client holds a new file for a moment
            time.sleep(pause)
    draft.replace(path)


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.demography-draft")


def _write_record(folder: Path, record: Mapping[str, Any]) -> None:
    write_whole(folder / RECORD, json.dumps({"format": RECORD_FORMAT, **record}, indent=1).encode())


def _remove(folder: Path, files: Mapping[str, list[str]]) -> None:
    for name, known in files.items():
        if _file_digest(folder / name) in known:
            (folder / name).unlink()


def _set_aside(path: Path) -> str:
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists())).name


def _file_digest(path: Path) -> str | None:
    try:
        return file_digest(path)
    except OSError:
        return None
