"""What the bundled ledgers claim."""

import csv
import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from demography.io.bundled import bundled
from demography.workbook.command_line import main
from demography.workbook.ledger import ORIGINS, count_statuses

from ..release import in_process


def run(notebook, *options):
    outcome = CliRunner().invoke(main, ["run", str(notebook), *map(str, options)])
    assert outcome.exit_code == 0, outcome.output
    return json.loads(next(Path("reports").glob("*/results.json")).read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(bundled("data").glob("*/published.csv")), ids=lambda path: path.parent.name)
def test_every_row_says_where_its_value_came_from(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        assert row["origin"] in ORIGINS
        assert not row.get("cached_in") or bundled(row["cached_in"]).exists()


@pytest.mark.slow
def test_without_the_field_data_only_the_seabreams_projection_counts():
    saved = in_process.report("seabream", ".", replicates=20, warming=-2)
    assert count_statuses(saved["ledger"]) == {"cross_checked": 9, "not_reproducible": 1, "not_applicable": 29}
    limits = [saved["results"][f"length_change_{end}_by_year_mm"] for end in ("low", "high")]
    assert limits == pytest.approx([2 * 9, 2 * 58], abs=2 * 2)


@pytest.mark.slow
def test_a_copy_of_the_first_seabream_notebook_claims_no_more():
    released = Path(__file__).parents[1] / "release" / "0.1.0" / "notebooks" / "01_seabream_temperature_ipm.ipynb.json"
    Path("mine.ipynb").write_bytes(released.read_bytes())
    saved = run("mine.ipynb", "-p", "replicates", 20)
    assert count_statuses(saved["ledger"]) == {"cross_checked": 9, "not_applicable": 30}


@pytest.mark.slow
def test_the_saigas_table_2_is_the_model_without_the_next_years_draw():
    saved = in_process.report("saiga", ".", lives=20_000)
    assert count_statuses(saved["ledger"]) == {"reproduced": 63, "corrected": 13, "not_applicable": 4}
    assert saved["results"]["table_2_gap_without_e"] < 0.0001
    table = Path("tables/table_2_against_appendix.csv").read_text(encoding="utf-8-sig")
    rows = {name: values for name, *values in csv.reader(table.splitlines())}
    found = [float(value) for name in ("births", "deaths") for value in rows[f"{name}, computed without E"]]
    assert found == pytest.approx([0.72405, 0.08045, 0.17595, 0.01955, 0.59301, 0.07330, 0.29875, 0.03494], abs=5e-6)


@pytest.mark.slow
def test_the_thistles_stored_years_have_a_ledger_of_their_own(reference_data):
    saved = in_process.report("04", ".", steps=10_000, stored_years=reference_data / "carlina_book_lambdas.csv")
    assert count_statuses(saved["ledger"]) == {"reproduced": 200, "cross_checked": 10, "corrected": 3}
    # The same run shows that the answer opens with the approximation, beside the simulation.
    for sentence, name in zip(saved["answer"][:2], ("saiga", "carlina_wide"), strict=True):
        quoted = re.findall(r"-?\d\.\d+", sentence)
        for text, key in zip(quoted[:2], ("approximation", "log_rate"), strict=True):
            assert float(text) == round(saved["results"][f"{name}_{key}"], len(text.partition(".")[2]))


@pytest.mark.slow
def test_the_monkshoods_eigenvectors_settle_by_fits_and_starts():
    saved = in_process.report("monkshood", ".")
    assert count_statuses(saved["ledger"]) == {"cross_checked": 8, "not_reproducible": 1}
    for name in ("stable_distribution_gap", "reproductive_value_gap"):
        gaps = [saved["results"][name][f"{count} midpoints"] for count in (20, 100, 50, 200, 500)]
        assert gaps == sorted(gaps, reverse=True)
        assert saved["results"][name]["100 piecewise nodes"] < gaps[-1] / 10
