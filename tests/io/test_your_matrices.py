"""The notebook 08_your_matrices, run from the command line on users' files."""

import csv
import json

import pytest

from ..release import pinning

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    def report(path):
        pinning.command(tmp_path, "run", "your_matrices", "-p", "data", path)
        folder = tmp_path / "reports" / "08_your_matrices"
        results = json.loads((folder / "results.json").read_text(encoding="utf-8"))["results"]
        return results, (folder / "report.html").read_text(encoding="utf-8"), folder

    return report


def test_hudsonia(run, reference_data):
    results, page, _ = run(reference_data / "hudsonia")
    assert results["log_stochastic_growth_rate"] == pytest.approx(-0.036626, abs=3e-6)
    assert results["approximate_log_stochastic_growth_rate"] == pytest.approx(-0.036497, abs=1e-6)
    assert results["initial_total"] > 5000  # nearly all are seeds
    assert "taken to be births" in page
    assert "Left out confidence intervals" in page
    assert page.count('">Left out') == 1


def test_aquilegia(run, reference_data):
    results, page, _ = run(reference_data / "aquilegia.csv")
    assert results["stochastic_growth_rate"] < results["growth_rate_lower"] < results["growth_rate"]
    assert results["growth_rate"] < results["growth_rate_upper"] < 1
    assert "does not count recruits" in page
    assert '">Left out' not in page


def test_names_stay_text_in_the_report_and_its_tables(run, save):
    stages = ["<b>", r"$\x$", "=1+1", "a|b"]
    rows = ["0,0,1,2", "0.5,0.2,0,0", "0,0.4,0.3,0", "0,0,0.4,{}"]
    grid = "\n".join(["," + ",".join(stages), *map(",".join, zip(stages, rows, strict=True))])
    save("a title\n" + grid.format(0.8), "plots/$x$ __y__.csv")
    results, page, folder = run(save(grid.format(0.5), "plots/=1+1.csv").parent)
    assert (results["stages"], list(results["yearly_growth_rates"])) == (stages, ["$x$ __y__", "=1+1"])
    assert "<b>" not in page
    assert "<strong>y" not in page
    assert "<mi>x</mi>" not in page
    assert all(f">{name}</t" in page for name in ["&lt;b&gt;", *stages[1:], "$x$ __y__"])
    for path in (folder / "tables").iterdir():
        cells = [cell for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines()) for cell in row]
        assert not any(cell.startswith("=") for cell in cells)
    assert "'=1+1" in (folder / "tables" / "matrices.csv").read_text(encoding="utf-8")


def test_groups_are_told_apart_by_the_one_rate_that_differs(run, save):
    rows = ["site,from,to,survival,fecundity"]
    for site, survival in {"Fen": 0.6, "Scree": 0.3}.items():
        rows += [f"{site},young,adult,0.5,0", f"{site},adult,adult,{survival},0", f"{site},adult,young,0,1.1"]
    results, page, _ = run(save("\n".join(rows)))
    difference = (0.3 + (0.3**2 + 4 * 0.55) ** 0.5) / 2 - 1.1
    effect = results["groups"]["Scree"]["ltre"]
    assert effect["by_rate"] == pytest.approx({"survival": difference, "growth": 0, "fecundity": 0, "recruit type": 0})
    assert effect["largest_entries"] == pytest.approx({"adult → adult": difference})
    assert "The largest contribution is from survival" in page
