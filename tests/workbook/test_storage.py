import errno
import itertools
import json
import os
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
    (FOLDER / storage.RECORD).write_text(json.dumps({"format": 2}), encoding="utf-8")
    with pytest.raises(ValueError, match="later version"):
        storage.publish(FOLDER, NEW, DETAILS)
    (FOLDER / storage.RECORD).write_text('{"format": 1, "fil', encoding="utf-8")
    storage.publish(FOLDER, NEW, DETAILS)
    assert set(contents().values()) == {*OLD.values(), *NEW.values()}


def refuse(monkeypatch, method, when, number=errno.EACCES):
    """Make a method of Path fail `when` it is given such arguments. Real permissions would not stop root."""
    original = getattr(Path, method)

    def refusing(path, *arguments, **options):
        if when(path, *arguments):
            raise OSError(number, os.strerror(number), str(path))
        return original(path, *arguments, **options)

    monkeypatch.setattr(Path, method, refusing)
    monkeypatch.setattr(storage.time, "sleep", lambda seconds: None)


@pytest.mark.parametrize("edited", ["notes.txt", "report.html", "tables/a.csv", "tables/c.csv"])
@pytest.mark.parametrize("step", range(5))
def test_a_save_that_fails_at_any_step_is_undone(monkeypatch, step, edited):
    storage.publish(FOLDER, OLD, DETAILS)
    (FOLDER / edited).write_bytes(b"mine")
    before, steps = (contents(), storage.read_record(FOLDER)), itertools.count()
    refuse(monkeypatch, "replace", lambda *paths: next(steps) == step, errno.ENOSPC)
    with pytest.raises(OSError, match="No space"):
        storage.publish(FOLDER, NEW, DETAILS)
    assert (contents(), storage.read_record(FOLDER)) == before


@pytest.mark.parametrize(("method", "name"), [("replace", "a.csv"), ("unlink", "b.csv"), ("rename", "c.csv")])
def test_a_file_that_windows_will_not_let_go_leaves_the_old_report_whole(monkeypatch, method, name):
    storage.publish(FOLDER, OLD, DETAILS)
    (FOLDER / "tables/c.csv").write_bytes(b"mine")
    refuse(monkeypatch, method, lambda *paths: paths[-1 if method == "replace" else 0].name == name)
    with pytest.raises(PermissionError):
        storage.publish(FOLDER, NEW, DETAILS)
    assert contents() == OLD | {"tables/c.csv": b"mine"}
    assert storage.is_whole(FOLDER, storage.read_record(FOLDER))


@pytest.fixture
def run(command, notebook, no_kernel):
    path = notebook("a.ipynb", ("parameters", "seed = 1"))
    no_kernel.saves = lambda values: {"tables/seed.csv": values["seed"]}
    return lambda seed: command("run", path, "-p", "seed", seed)


def test_a_run_whose_report_cannot_be_saved_fails_with_the_remedy(run, monkeypatch):
    run(1)
    refuse(monkeypatch, "replace", lambda draft, path: path.name == "report.html")
    result = run(2)
    assert result.exit_code == 1
    assert "Close the program that has it open" in result.output
    assert json.loads(Path("reports/a/results.json").read_text(encoding="utf-8"))["parameters"] == {"seed": 1}
    assert "from an earlier run" in Path("reports/index.html").read_text(encoding="utf-8")
    refuse(monkeypatch, "replace", lambda draft, path: True, errno.ENOSPC)
    assert "a failed. The report could not be saved" in run(2).output


def test_an_index_that_cannot_be_replaced_does_not_fail_a_saved_report(run, monkeypatch):
    refuse(monkeypatch, "replace", lambda draft, path: path.name == "index.html")
    result = run(1)
    assert (result.exit_code, Path("reports/a.failed").exists()) == (0, False)
    assert "index.html is out of date" in result.output
    assert not list(Path("reports").glob("*draft"))


@pytest.mark.parametrize("place", ["reports", "reports/a", "reports/a/tables", "reports/a.failed"])
def test_a_read_only_folder_is_refused_before_the_run(run, no_kernel, monkeypatch, place):
    run(1)
    Path(place).mkdir(exist_ok=True)
    # As on Linux, the files that are there can still be written.
    refuse(monkeypatch, "open", lambda path, *mode: path.parent == Path(place) and not path.exists())
    result = run(2)
    assert (result.exit_code, len(no_kernel.calls)) == (2, 1)
    assert f"Nothing can be saved in {Path(place)} (Permission denied)" in result.output


@pytest.mark.parametrize("name", ["index.html", storage.RECORD])
def test_a_read_only_index_or_record_is_refused_before_the_run(run, no_kernel, monkeypatch, name):
    run(1)
    refuse(monkeypatch, "open", lambda path, *mode: path.name == name and mode == ("r+b",))
    assert (run(2).exit_code, len(no_kernel.calls)) == (2, 1)


@pytest.mark.parametrize("edit", [lambda page: page + b"My note", lambda page: b"Saved again by Word"])
def test_an_edited_index_is_kept_aside(run, edit):
    run(1)
    index = Path("reports/index.html")
    index.write_bytes(mine := edit(index.read_bytes()))
    assert "kept as index.kept-1.html" in run(2).output
    run(3)
    assert [path.read_bytes() for path in Path("reports").glob("*.kept-*")] == [mine]
    assert b"seed = 3" in index.read_bytes()


@pytest.mark.parametrize(("seconds", "is_kept"), [(1, False), (60, True)])
def test_an_index_of_the_first_release_is_kept_if_it_was_saved_later(run, seconds, is_kept):
    run(1)
    Path("reports/.demography-index.sha256").unlink()
    os.utime(Path("reports/a", storage.RECORD), (1e9, 1e9))
    os.utime("reports/index.html", (1e9, 1e9 + seconds))
    run(2)
    assert Path("reports/index.kept-1.html").exists() == is_kept
