"""A database that was read once comes from the cache, and nothing that befalls the cache changes a result."""

import os

import numpy as np
import pytest

import demography as dm
from demography.findings import Refusal
from demography.io.databases import cache, collection
from demography.io.databases import compadre as reader
from demography.io.download import cache_folder

from .writers import compadre, compadre_row

BIRTHS = np.array([[0, 1.1], [0, 0]])


def database(adults=0.6):
    """A sound year with clones, one whose survival is above 1, and one that cycles."""
    survivals = [[[0, 0], [0.5, adults]], [[0, 0], [0.5, 1.02]], [[0, 0], [0.5, 0]]]
    clones = [BIRTHS / 10, None, None]
    return compadre(
        [
            compadre_row(np.array(survivals[index]), BIRTHS, clones=clones[index], year=2001 + index)
            for index in range(3)
        ]
    )


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("DEMOGRAPHY_CACHE", str(tmp_path / "cache"))
    (tmp_path / "database.RData").write_bytes(database())
    return tmp_path / "database.RData"


def everything(path):
    found, study = dm.read_compadre(path), dm.read_study(path, population=0)
    matrices = {name: model.matrix.tolist() for name, model in study.models.items()}
    return found.table.to_csv(), found.notes, matrices, list(study.notes.findings), study.checks, study.source


@pytest.mark.filterwarnings("error")  # the cache would not repeat a warning, so there must be none
def test_the_same_contents_are_not_parsed_again_and_give_the_same_findings(path, monkeypatch):
    first = everything(path)
    assert {finding.name for finding in first[3]} >= {"clones as births", "survival scaled"}
    monkeypatch.delattr(reader, "opened_r")
    monkeypatch.delattr(collection, "progress")
    assert everything(path.rename(path.with_name("renamed.RData"))) == first


def test_other_contents_of_the_same_name_size_and_date_are_read_afresh(path):
    before, stamp = dm.read_compadre(path).table["growth_rate"][0], path.stat()
    path.write_bytes(database(adults=0.7))
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    after = dm.read_compadre(path).table["growth_rate"][0]
    assert [before, after] == pytest.approx([(s + np.sqrt(s**2 + 4 * 0.5 * 1.21)) / 2 for s in (0.6, 0.7)])


def test_another_version_does_the_work_again(path, monkeypatch):
    assert (cache.PACKAGE / "__init__.py").samefile(dm.__file__)
    found = []
    for install, version in enumerate(["1.0", "1.0", "1.1"]):
        package = path.with_name(f"install {install}")
        package.mkdir()
        (package / "__init__.py").write_text(f"__version__ = {version!r}")
        monkeypatch.setattr(cache, "PACKAGE", package)
        found.append(cache.remembered("name", lambda install=install: install))
    assert found == [0, 0, 2]


@pytest.mark.parametrize("damage", ["emptied", "half written", "one bit"])
def test_a_damaged_cache_changes_nothing_and_is_mended(path, monkeypatch, damage):
    first = everything(path)
    for file in cache_folder("parsed").iterdir():
        content = bytearray(file.read_bytes())
        middle = len(content) // 2
        content[middle] ^= 1
        file.write_bytes({"emptied": b"", "half written": content[:middle], "one bit": content}[damage])
    assert everything(path) == first
    monkeypatch.delattr(reader, "opened_r")
    assert everything(path) == first


def test_a_cache_that_cannot_be_written_stops_nothing(path, monkeypatch):
    first = everything(path)
    monkeypatch.setenv("DEMOGRAPHY_CACHE", str(path))  # a file, in which nobody can make a folder
    assert everything(path) == first


def test_only_the_latest_files_are_kept(path):
    for number in range(cache.MOST_FILES + 3):
        cache.remembered(f"n{number}", dict)
        os.utime(next(cache_folder("parsed").glob(f"*-n{number}.*")), (number, number))
    assert sorted(file.stat().st_mtime for file in cache_folder("parsed").iterdir()) == [
        *range(3, cache.MOST_FILES + 3)
    ]


def test_a_refusal_is_not_kept_and_names_the_file_in_hand(path):
    for name in ("first.RData", "second.RData"):
        path.with_name(name).write_bytes(database()[:200])
        with pytest.raises(Refusal) as refusal:
            dm.read_compadre(path.with_name(name))
        assert refusal.value.place.file == name
