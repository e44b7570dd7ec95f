"""A report, a sweep and a grid that a release left on disk can still be listed, resumed and run again."""

import hashlib
import os
import zipfile

import pandas as pd
import pytest
from bs4 import BeautifulSoup

import demography as dm
from demography.io.bundled import bundled

from . import pinning

# The studies only multiply, take powers, and find λ for two stages.
TOLERANCE = 1e-13


class Study:
    """A release's stored folder, unpacked in a new place."""

    def __init__(self, release, folder):
        with zipfile.ZipFile(release / "stored.zip") as archive:
            archive.extractall(folder)
        self.release, self.commands = release, pinning.program(release, "runs")
        self.folder, self.reports = folder, folder / "reports"
        self.report = self.reports / self.commands.STUDY
        self.sweep = self.reports / f"{self.commands.STUDY}.sweep"
        self.runs = sorted(self.sweep.glob("run-*"))

    def do(self, *arguments):
        return pinning.command(self.folder, *arguments)

    def summary(self):
        return pd.read_csv(self.sweep / "summary.csv", keep_default_na=False).to_dict("list")


@pytest.fixture(params=pinning.RELEASES, ids=lambda release: release.name)
def study(request, tmp_path, monkeypatch):
    # A sweep rightly distrusts the runs of another version, which would leave nothing here to resume.
    monkeypatch.setattr("demography.__version__", request.param.name)
    return Study(request.param, tmp_path)


def contents(*folders):
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


def links(page):
    anchors = BeautifulSoup(page.read_bytes(), "html.parser").select("a[href]")
    return {page.parent / anchor["href"] for anchor in anchors}


def results(folder):
    saved = pinning.read(folder / "results.json")
    del saved["versions"]
    for check in saved.get("checks", []):
        del check["message"]  # may be reworded
    # So may the sentences of the methods, but they must not be lost.
    return saved | {key: bool(saved[key]) for key in ("methods", "model") if key in saved}


def as_corrected(recorded):
    """The first release gave recomputed values as published. Its ledger's file now says which they are."""
    name = "data/monkshood/published.csv"
    if name in recorded["inputs"]:
        recorded["inputs"][name] = hashlib.sha256(bundled(name).read_bytes()).hexdigest()
    for row in recorded["ledger"]:
        if row["source"] == "Separate calculation" and "recomputed" not in row:
            row["published"], row["recomputed"] = None, row["published"]
    return recorded


def match_data_by_digest(recorded, found):
    """From another folder the data have another path, so check their digest, and take the path out of the record."""
    assert list(found.pop("inputs").values()) == list(recorded.pop("inputs").values())
    del recorded["parameters"]["data"]


def test_a_finished_sweep_is_resumed_without_a_run_and_is_indexed_with_the_report(study):
    before, summary = contents(study.report, *study.runs), study.summary()
    written = [study.reports / "index.html", study.sweep / "index.html", study.sweep / "summary.csv"]
    for path in written:
        os.utime(path, (0, 0))
    assert "2 already finished, 0 to run" in study.do(*study.commands.SWEEP)
    assert contents(study.report, *study.runs) == before
    assert pinning.differences(summary, study.summary(), TOLERANCE) == []
    assert all(path.stat().st_mtime for path in written)
    assert links(study.reports / "index.html") >= {study.report / "report.html", study.sweep / "index.html"}
    assert links(study.sweep / "index.html") >= {run / "report.html" for run in study.runs}
    assert list(study.reports.rglob("*.kept-*")) == []


@pytest.mark.parametrize("study", pinning.RELEASES[2:], ids=lambda release: release.name, indirect=True)
def test_a_reports_model_is_read_back_with_its_growth_rate(study):
    """The first two releases saved no model."""
    model = dm.read_study(study.report / "model").model
    assert model.is_split
    assert model.growth_rate == pytest.approx(results(study.report)["results"]["growth_rate"], rel=TOLERANCE)


@pytest.mark.slow
def test_a_sweep_does_only_the_run_that_it_lacks(study):
    kept, lost = study.runs
    before, recorded, summary = contents(kept), results(lost), study.summary()
    (lost / "results.json").unlink()
    assert "1 already finished, 1 to run" in study.do(*study.commands.SWEEP)
    assert sorted(study.sweep.glob("run-*")) == study.runs
    assert contents(kept) == before
    assert pinning.differences(recorded, results(lost), TOLERANCE) == []
    assert pinning.differences(summary, study.summary(), TOLERANCE) == []


@pytest.mark.slow
def test_a_report_is_replaced_by_its_own_command_and_the_users_edit_is_kept(study):
    recorded, before = as_corrected(results(study.report)), contents(study.report)
    (study.report / "results.json").unlink()
    (study.report / "tables" / "sizes.csv").write_bytes(b"mine")
    study.do(*study.commands.REPORT)
    assert pinning.differences(recorded, results(study.report), TOLERANCE) == []
    assert contents(study.report).keys() >= before.keys()
    assert [path.read_bytes() for path in study.reports.rglob("*.kept-*")] == [b"mine"]


@pytest.mark.slow
def test_a_reports_notebook_runs_again_with_the_parameters_that_it_had(study):
    study.do("run", study.report / "notebook.ipynb", "--out", "again")
    recorded, found = as_corrected(results(study.report)), results(study.folder / "again" / "notebook")
    if study.release in pinning.RELEASES[2:]:  # its notebook finds the data from the report's folder
        match_data_by_digest(recorded, found)
    assert pinning.differences(recorded, found, TOLERANCE) == []


@pytest.mark.slow
@pytest.mark.parametrize("study", pinning.RELEASES[1:], ids=lambda release: release.name, indirect=True)
def test_a_reports_study_file_gives_the_same_report_from_another_folder(study):
    """The first release saved no study file."""
    elsewhere = study.folder / "elsewhere"
    elsewhere.mkdir()
    pinning.command(elsewhere, "run", f"../{study.commands.STUDY}.ipynb", "-f", study.report / "parameters.yml")
    recorded, found = results(study.report), results(elsewhere / "reports" / study.commands.STUDY)
    match_data_by_digest(recorded, found)
    assert pinning.differences(recorded, found, TOLERANCE) == []
