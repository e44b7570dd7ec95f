"""The notebook 09_your_ipm, run from the command line on users' files."""

import io
import json

import pandas as pd
import pytest

from demography.examples import simulated_plants

from ..release import pinning

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    def report(path, *options):
        quick = ["-p", "resamples", 100, "-p", "replicates", 100]
        pinning.command(tmp_path, "run", "your_ipm", *quick, "-p", "data", path, *options)
        folder = tmp_path / "reports" / "09_your_ipm"
        results = json.loads((folder / "results.json").read_text(encoding="utf-8"))["results"]
        return results, (folder / "report.html").read_text(encoding="utf-8")

    return report


def test_iceplant_matches_r(run, reference_data):
    results, page = run(reference_data / "iceplant.csv")
    expected = {"survival": (2.696349, 0.731222), "growth": (0.026615, 0.889702)}
    expected |= {"reproduction": (0.880060, 1.102829), "offspring": (1.568383, 0.753043)}
    rates = results["rates"]
    for rate, line in expected.items():
        assert (rates[f"{rate}_intercept"], rates[f"{rate}_slope"]) == pytest.approx(line, abs=1e-6)
    assert rates["growth_sd"] == pytest.approx(0.676545, abs=1e-6)
    assert results["growth_rate_lower"] < results["growth_rate"] < results["growth_rate_upper"]
    assert "the table has no year column" in page


def test_a_table_too_thin_for_an_interval_still_gets_its_report(run, tmp_path):
    table = pd.read_csv(io.StringIO(simulated_plants.simulate(plants=200, years=1, rng=2)), comment="#")
    table.loc[table.index[table.reproduced == 1][10:], "offspring"] = None  # the fewest counts that can be fitted
    table.rename(columns={"size": "<b>"}).to_csv(tmp_path / "plants.csv", index=False)
    results, page = run("plants.csv", "-p", "size_column", "<b>", "-p", "curves", "linear")
    assert results["growth_rate"] > 0
    assert "growth_rate_lower" not in results
    assert "too thin for an interval" in page
    assert "<b>" not in page
