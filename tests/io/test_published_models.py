"""Notebook 12 on the real databases, downloads from our own server, and notebooks that start from a population."""

import hashlib
import shutil

import pytest

import demography as dm
from demography.io.bundled import bundled
from demography.io.databases import sources
from demography.workbook.ledger import count_statuses

from ..release import in_process

INVENTED = bundled("data", "published_models")


@pytest.fixture(autouse=True)
def mirror(served, monkeypatch):
    monkeypatch.setenv(sources.MIRROR_VARIABLE, served.address)


@pytest.fixture
def run(tmp_path):
    return lambda notebook, **parameters: in_process.report(notebook, tmp_path, **parameters)


def test_compadre_is_fetched_once_and_a_login_page_is_discarded(served, tmp_path):
    with pytest.raises(ValueError, match="Could not download"):
        dm.download_database("comadre", tmp_path / "saved")
    (served.folder / "ComadreDownload").write_text("<html>Please log in")
    with pytest.raises(ValueError, match="not an R file"):
        dm.download_database("comadre", tmp_path / "saved")
    shutil.copy(INVENTED / "invented_matrices.rda", served.folder / "ComadreDownload")
    path = dm.download_database("comadre", tmp_path / "saved")
    (served.folder / "ComadreDownload").unlink()
    assert dm.download_database("comadre", tmp_path / "saved") == path
    assert len(sources.read_database(path)) == 32


def test_padrino_is_fetched_by_checksum(served, monkeypatch):
    shutil.copytree(INVENTED / "padrino", served.folder, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="does not match its checksum"):
        dm.download_database("padrino")
    checksums = {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in served.folder.glob("*.txt")}
    monkeypatch.setattr(sources, "PADRINO_CHECKSUMS", checksums)
    assert len(sources.read_database(dm.download_database("padrino"))) == 6


def test_the_checksums_are_those_of_the_real_tables(reference_data):
    for name, checksum in sources.PADRINO_CHECKSUMS.items():
        if name != "Metadata.txt":  # a copy may have had its e-mail addresses removed
            assert hashlib.sha256((reference_data / "padrino" / name).read_bytes()).hexdigest() == checksum


@pytest.mark.slow
def test_padrino_claims_only_the_targets_that_it_meets(reference_data, run):
    found = run("published_models", data=reference_data / "padrino", population="aaaa15")
    results, ledger = found["results"], found["ledger"]
    assert count_statuses(ledger) == {"reproduced": 39, "not_reproducible": 47}
    assert list(results["targets"].values()) == [39, 41, 6]
    assert all((abs(row["computed"] - row["published"]) <= 0.005) == (row["status"] == "reproduced") for row in ledger)
    assert results["unflagged"] + results["flagged_with_growth_rate"] + results["without_growth_rate"] == 651
    assert "growth_rate" not in results
    assert results["stochastic_growth_rate"] == pytest.approx(2.718**0.21, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "row"), [("Compadre.rda", 3), ("CompadreLegacy.rda", 88)])
def test_a_matrix_of_compadre_and_one_with_holes(reference_data, run, name, row):
    found = run("published_models", data=reference_data / name, population=row)
    assert found["results"].get("growth_rate") == (pytest.approx(1.1241625) if row == 3 else None)
    assert [check["passed"] for check in found["checks"]] == [row == 3]
    assert found["ledger"] == []


@pytest.mark.slow
def test_a_tree_that_sprouts_is_not_mature(reference_data, run):
    results = run("published_models", data=reference_data / "Compadre.rda", population=99)["results"]
    assert (results["chance_of_maturing"], results["age_at_maturity"]) == pytest.approx((0.033, 19.1), rel=0.02)


@pytest.mark.slow
def test_an_ipm_with_years(run):
    results = run("published_models", data=INVENTED / "padrino", population="Fictifrutex", start=2)["results"]
    table = dm.read_padrino(INVENTED / "padrino").table
    assert results["variance_of_growth_rate"] == pytest.approx(table["growth_rate"][2:5].var(ddof=0))


@pytest.mark.slow
@pytest.mark.parametrize("notebook", ["your_matrices", "your_viability"])
def test_starting_from_a_population(run, notebook):
    path = INVENTED / "invented_matrices.rda"
    found = run(notebook, data=path, population="ficta verge", replicates=200)
    years = dm.read_compadre(path).environment(5)
    assert found["results"]["growth_rate"] == pytest.approx(years.mean_model.growth_rate)
    assert "Verge" in found["answer"][0]
