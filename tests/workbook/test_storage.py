import itertools
import json
from pathlib import Path

import pytest

from demography.workbook.runner import storage

FOLDER = Path("out")
OLD = {"report.html": b"old", "tables/a.csv": b"old a", "tables/b.csv": b"old b"}
NEW = {"report.html": b"new", "tables/a.csv": b"new a", "tables/c.csv": b"new c"}
DETAILS = {"kind": "report"}


def contents():
    files = (file for file in FOLDER.rglob("*") if file.is_file() and file.name != storage.RECORD)
    return {file.relative_to(FOLDER).as_posix(): file.read_bytes() for file in files}


def test_only_the_runners_own_untouched_files_are_replaced_or_removed():
    storage.publish(FOLDER, OLD, DETAILS)
    mine = {"notes.txt": b"notes", "tables/a.csv": b"edited", "tables/b.csv": b"edited too", "tables/c.csv": b"mine"}
    for name, text in mine.items():
        (FOLDER / name).write_bytes(text)
    notices = storage.publish(FOLDER, NEW, DETAILS)
    kept = {"tables/a.kept-1.csv": b"edited", "tables/c.kept-1.csv": b"mine"}
    kept |= {"notes.txt": b"notes", "tables/b.csv": b"edited too"}
    assert contents() == NEW | kept
    assert len(notices) == 2
    storage.withdraw(FOLDER)
    assert contents() == kept


def test_a_stop_at_any_step_claims_no_mixed_result_and_is_mended_by_the_next_run(monkeypatch):
    for allowed in range(5):
        storage.publish(FOLDER, OLD, DETAILS)
        steps, replace = itertools.count(), Path.replace

        def stopping(source, target, allowed=allowed, steps=steps, replace=replace):
            if next(steps) == allowed:
                raise KeyboardInterrupt
            return replace(source, target)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Path, "replace", stopping)
            storage.publish(FOLDER, NEW, DETAILS)
        assert storage.is_whole(FOLDER, storage.read_record(FOLDER)) == (allowed == 0)
        assert contents()["report.html"] in (b"old", b"new")
        assert storage.publish(FOLDER, NEW, DETAILS) == []
        assert contents() == NEW


@pytest.mark.parametrize("error", [PermissionError, OSError], ids=["open in Excel", "disk full"])
def test_a_file_that_cannot_be_written_leaves_the_previous_report_whole(monkeypatch, error):
    storage.publish(FOLDER, OLD, DETAILS)
    original = Path.open

    def refusing(path, mode="r", *details, **more):
        if "a.csv" in path.name and mode != "rb":
            raise error
        return original(path, mode, *details, **more)

    monkeypatch.setattr(Path, "open", refusing)
    with (
        pytest.raises(ValueError, match="open in another program") if error is PermissionError else pytest.raises(error)
    ):
        storage.publish(FOLDER, NEW, DETAILS)
    assert contents() == OLD
    assert storage.is_whole(FOLDER, storage.read_record(FOLDER))


def test_a_later_format_is_refused_and_a_damaged_record_owns_nothing():
    storage.publish(FOLDER, OLD, DETAILS)
    (FOLDER / storage.RECORD).write_text(json.dumps({"format": 2}))
    with pytest.raises(ValueError, match="later version"):
        storage.publish(FOLDER, NEW, DETAILS)
    (FOLDER / storage.RECORD).write_text('{"format": 1, "fil')
    storage.publish(FOLDER, NEW, DETAILS)
    assert set(contents().values()) == {*OLD.values(), *NEW.values()}
