import errno
import hashlib
import json
import os
import shutil
import socket
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import demography as dm
from demography.estimation.linear_models import fit_line
from demography.examples import seabream, seabream_data
from demography.workbook.command_line import main
from demography.workbook.ledger import count_statuses


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Point every download at a port of our own that refuses connections, and keep the user's cache out of it."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setattr(seabream_data, "SOURCE", address)
        monkeypatch.setenv(seabream_data.MIRROR_VARIABLE, address)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("DEMOGRAPHY_CACHE", str(tmp_path / "cache"))
        yield


@pytest.fixture
def served(served, monkeypatch):
    """A folder of invented files, served on loopback in place of the authors'."""
    for name in seabream_data.CHECKSUMS:
        (served.folder / name).write_bytes(name.encode())
        monkeypatch.setitem(seabream_data.CHECKSUMS, name, hashlib.sha256(name.encode()).hexdigest())
    monkeypatch.setenv(seabream_data.MIRROR_VARIABLE, served.address)
    return served.folder


def test_download_fetches_once_and_feeds_the_refit(served, monkeypatch):
    monkeypatch.setattr(seabream, "fit", lambda folder: sorted(path.read_text() for path in folder.iterdir()))
    assert seabream.load(download=True) == sorted(seabream_data.CHECKSUMS)
    shutil.rmtree(served)
    assert seabream.load(download=True) == sorted(seabream_data.CHECKSUMS)


def test_a_download_with_the_wrong_checksum_is_discarded(served, tmp_path):
    (served / "for_analysis4.csv").write_text("Please log in")
    with pytest.raises(ValueError, match="does not match its checksum"):
        seabream_data.download(tmp_path / "saved")
    assert not list((tmp_path / "saved").iterdir())


def test_a_download_leaves_an_edited_file_and_says_so(served, tmp_path):
    edited = seabream_data.download(tmp_path / "saved") / "summer_temps.csv"
    edited.write_text("mine")
    with pytest.warns(dm.DemographyWarning, match=r"summer_temps\.csv differs from the published file"):
        seabream_data.download(tmp_path / "saved")
    assert edited.read_text() == "mine"


@pytest.mark.parametrize("step", ["pathlib.Path.mkdir", "tempfile.NamedTemporaryFile", "shutil.move"])
@pytest.mark.parametrize("number", [errno.EACCES, errno.ENOSPC])
def test_a_cache_that_cannot_be_written_is_named(served, monkeypatch, step, number):
    with monkeypatch.context() as patch, pytest.raises(ValueError, match=rf"cache.seabream \({os.strerror(number)}\)"):
        patch.setattr(step, Mock(side_effect=OSError(number, os.strerror(number))))
        seabream_data.download()


def test_a_missing_file_or_a_bad_mirror_is_not_called_being_offline(served, monkeypatch):
    (served / "for_analysis4.csv").unlink()
    with pytest.raises(ValueError, match="The server answered 404"):
        seabream_data.download()
    monkeypatch.setenv(seabream_data.MIRROR_VARIABLE, "mirror")
    with pytest.raises(ValueError, match="no web address, so check DEMOGRAPHY_SEABREAM_URL"):
        seabream_data.download()


def test_being_offline_is_explained():
    with pytest.raises(ValueError, match=r"may be offline.*stored estimates"):
        seabream.load(download=True)
    assert seabream.load().observations is None


def test_wrong_folders_are_explained(tmp_path):
    with pytest.raises(ValueError, match="Give only one"):
        seabream.load(str(tmp_path), download=True)
    with pytest.raises(ValueError, match=r"There is no for_analysis4\.csv"):
        seabream.load(str(tmp_path))
    for text, message in (
        ("", "cannot be read"),
        ("a,b\n1,2", "no column 'fish.id'"),
        ("fish.id,t\nA,x", "holds text"),
    ):
        (tmp_path / "for_analysis4.csv").write_text(text)
        with pytest.raises(ValueError, match=message):
            seabream.load(str(tmp_path))


@pytest.mark.parametrize(
    ("warming", "expected"),
    [(-1, [196.23, 364.39, 432.20]), (0, [184.06, 335.72, 396.87]), (1, [171.89, 307.04, 361.54])],
)
@pytest.mark.parametrize("rule", ["midpoint", "gauss_legendre"])
def test_the_cohort_matches_r_and_the_exact_recursion(warming, expected, rule):
    estimates = seabream.stored()
    b, temperature = estimates.coefficients, estimates.summary["reference"] + warming
    mean, variance = [b.first_intercept + b.first_temperature * temperature], [b.first_sd**2]
    step = b.growth_intercept + b.growth_temperature * temperature
    radii = dm.project_cohort(
        initial=dm.NormalSize(mean[0], b.first_sd),
        growth=dm.NormalSize(lambda z: step + b.growth_radius * z, b.growth_sd),
        mesh=dm.Mesh(rule, 0.2, 4.2, 100),
        years=7,
    )
    kernel = dm.NormalSize(
        lambda z: b.length_intercept + b.length_radius * z, lambda z: b.length_sd * np.exp(b.length_sd_slope * z)
    )
    lengths = radii.convert(kernel, dm.Mesh(rule, -100, 900, 250))
    for _ in range(7):
        mean.append(step + b.growth_radius * mean[-1])
        variance.append(b.growth_sd**2 + b.growth_radius**2 * variance[-1])
    mean, variance = np.array(mean), np.array(variance)
    scatter = b.length_sd**2 * np.exp(2 * b.length_sd_slope * mean + 2 * b.length_sd_slope**2 * variance)
    assert radii.mean == pytest.approx(mean, rel=1e-7)
    assert radii.sd**2 == pytest.approx(variance, rel=1e-6)
    assert lengths.sd**2 == pytest.approx(b.length_radius**2 * variance + scatter, rel=1e-6)
    assert lengths.mean[[0, 3, 7]] == pytest.approx(expected, abs=0.005)


def test_leaving_the_observed_temperatures_warns():
    estimates = seabream.stored()
    estimates.check_range("Inside", [19.5, 21.5])
    for temperature in (19.4, 21.6):
        with pytest.warns(dm.DemographyWarning, match=f"reaches {temperature}0 °C, outside the observed range"):
            estimates.check_range("Outside", [20, temperature])


def test_the_command_regenerates_the_stored_estimates(reference_data, tmp_path):
    seabream.main([str(reference_data / "seabream"), "--out", str(tmp_path)])
    fresh, stored = seabream.stored(tmp_path), seabream.stored()
    pd.testing.assert_series_equal(fresh.coefficients, stored.coefficients, rtol=1e-7)
    pd.testing.assert_frame_equal(fresh.covariance, stored.covariance, rtol=1e-5)
    pd.testing.assert_frame_equal(fresh.ranking, stored.ranking, atol=1e-4)
    pd.testing.assert_frame_equal(fresh.across_years, stored.across_years, atol=1e-3)
    pd.testing.assert_series_equal(fresh.summary, stored.summary, rtol=1e-8)


def test_resampling_years_agrees_with_refits_one_by_one(reference_data):
    observations, rng = seabream_data.read(reference_data / "seabream"), np.random.default_rng(1)
    rings = observations.increments.assign(measured=observations.increments["fish"].isin(observations.measured), one=1)
    columns = ["one", "radius", "summerT", "next_radius", "annulus", "measured"]
    years = [year[columns].to_numpy(float) for _, year in rings.groupby("year")]
    assert len(years) == 9
    changes = []
    for picks in rng.integers(9, size=(10_000, 9)):
        rows = np.vstack([years[pick] for pick in picks])
        first, later = rows[rows[:, 4] == 1], rows[rows[:, 5] == 1]
        start = np.linalg.lstsq(first[:, [0, 2]], first[:, 1])[0][1]
        _, carried, added = np.linalg.lstsq(later[:, :3], later[:, 3])[0]
        changes.append(176.0779 * (start * carried**7 + added * (1 - carried**7) / (1 - carried)))
    # Each stored limit should cut off 2.5%, give or take four binomial errors.
    beyond = [np.mean(np.array(changes) < limit) for limit in seabream.stored().across_years.loc[7]]
    assert beyond == pytest.approx([0.025, 0.975], abs=4 * np.sqrt(0.025 * 0.975 / 10_000))


def test_estimates_saved_without_the_resampled_years_still_open(tmp_path):
    seabream.stored().save(tmp_path)
    assert seabream.stored(tmp_path).across_years.loc[7].tolist() == pytest.approx([-58, -9], abs=2)
    (tmp_path / "across_years.csv").unlink()
    assert seabream.stored(tmp_path).across_years is None


def test_the_allometry_by_maximum_likelihood_matches_r(reference_data):
    radius, length = seabream_data.read(reference_data / "seabream").captures[["radius", "length"]].to_numpy().T
    line = fit_line(length, [radius], spread=radius, reml=False)
    assert line.coefficients == pytest.approx([-74.1315, 176.0804], abs=5e-5)
    assert (line.sd, line.sd_slope) == pytest.approx((7.87117, 0.637620), rel=1e-6)


def test_the_notebook_refits_and_its_bootstrap_agrees_with_the_stored_covariance(reference_data, tmp_path):
    values = ["-p", "data_folder", str(reference_data / "seabream"), "-p", "resamples", "400", "-p", "replicates", "20"]
    outcome = CliRunner().invoke(main, ["run", "seabream", *values, "--out", str(tmp_path)])
    assert outcome.exit_code == 0, outcome.output
    results = json.loads(next(tmp_path.rglob("results.json")).read_text(encoding="utf-8"))
    assert results["results"]["route"] == "refit"
    assert count_statuses(results["ledger"]) == {"reproduced": 1, "cross_checked": 37, "not_reproducible": 1}
    assert [(row["published"], row["computed"]) for row in results["ledger"] if row["published"]] == [(1, 1), (11, 9)]
    assert results["ledger"][0]["note"] == "Refitted in this run."
    bootstrap = pd.read_csv(next(tmp_path.rglob("tables/coefficients.csv")))
    widths = 2 * 1.96 * np.sqrt(np.diag(seabream.stored().covariance))
    # The width of an interval from 400 resamples has an error of 5%, and a jackknife runs a little wide.
    assert (bootstrap["to"] - bootstrap["95% from"]).to_numpy() == pytest.approx(widths, rel=0.25)
