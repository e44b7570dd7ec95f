"""Notebooks 08, 09 and 14 from study files: invented tables with known answers, and unedited field data."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

from demography.io.bundled import bundled

from ..estimation import weathered
from ..release import in_process, pinning

pytestmark = pytest.mark.slow
QUICK = ("nodes: 30", "steps: 1000", "replicates: 100", "years: 10")


@pytest.fixture
def run(tmp_path):
    def command(notebook, data, *lines, kernel=False, is_refused=False):
        (tmp_path / "study.yml").write_text("\n".join([f"data: {data}", "resamples: 100", *lines]), encoding="utf-8")
        if kernel or is_refused:  # only the runner writes the page, or the text of an error
            pinning.command(tmp_path, "run", notebook, "-f", "study.yml", fails=is_refused)
            (folder,) = (tmp_path / "reports").glob(f"*{notebook}*")
            if is_refused:
                return {"error": (folder / "error.txt").read_text(encoding="utf-8")}
        else:
            in_process.report(notebook, folder := tmp_path, tmp_path / "study.yml")
        saved = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        failed = {check["name"] for check in saved["checks"] if not check["passed"]}
        return saved["results"] | {"answer": " ".join(saved["answer"]), "failed": failed, "folder": folder}

    return command


def rows(report, name):
    with (report["folder"] / "tables" / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_groups_are_reported_side_by_side_and_their_names_stay_text(run, save):
    lines = ["site,year,from,to,value"]
    rates = {"=Fen*$x$*": [(2, 0.3, 0.8), (2.2, 0.3, 0.8)], "<b>Scree": [(0.5, 0.2, 0.6), (0.6, 0.2, 0.6)]}
    for site, years in rates.items():
        for year, (births, growth, stasis) in enumerate(years, 2011):
            moves = {"adult,young": births, "young,adult": growth, "adult,adult": stasis}
            lines += [f"{site},{year},{move},{value}" for move, value in moves.items()]
    report = run("your_matrices", save("\n".join(lines)), "group_column: site", "group: <b>Scree", kernel=True)
    for site, years in rates.items():
        births, growth, stasis = np.mean(years, axis=0)
        root = (stasis + np.sqrt(stasis**2 + 4 * births * growth)) / 2
        assert report["groups"][site]["growth_rate"] == pytest.approx(root)
    assert all(report[name] == value for name, value in report["groups"][report["group"]].items())
    assert report["answer"].startswith("The data hold 2 groups")
    assert [row["group"] for row in rows(report, "groups")] == ["'=Fen*$x$*", "<b>Scree"]
    page = (report["folder"] / "report.html").read_text(encoding="utf-8")
    assert not any(markup in page for markup in ("<b>", "<mi>x</mi>"))


def test_groups_of_sizes_match_the_one_shown_in_detail(run, tmp_path):
    plants = pd.read_csv(bundled("data", "your_ipm", "simulated_plants.csv"), comment="#")
    plants.assign(site=np.resize(["fen", "scree"], len(plants))).to_csv(tmp_path / "plants.csv", index=False)
    report = run("your_ipm", "plants.csv", "group_column: site", "group: scree", *QUICK)
    own = report["groups"]["scree"]
    assert own["growth_rate"] != report["groups"]["fen"]["growth_rate"]
    assert {"kernel_selection_rate", "growth_rate_by_covariate"} <= own.keys()
    assert all(report[name] == own[name] for name in own.keys() - {"records"})
    assert (
        len(rows(report, "transitions")) == sum(int(row["number"]) for row in rows(report, "accounts")) == len(plants)
    )


def test_results_are_in_years_and_both_readings_of_the_births_are_given(run, save):
    report = run("your_matrices", save(",yearling,adult\nyearling,0.45,0.7\nadult,0.4,0.6"), "interval: 5", "years: 52")
    assert report["growth_rate"] == pytest.approx(max(np.linalg.eigvals([[0.45, 0.7], [0.4, 0.6]])) ** (1 / 5))
    assert report["net_reproductive_rate"] == pytest.approx(0.7 / 0.55)
    assert report["other_readings"] == {
        "first row": pytest.approx({"net_reproductive_rate": 1.15, "longevity_mean": 10})
    }
    assert "within 50 years" in report["answer"]
    assert "The risk too rests on the guess" in report["answer"]
    assert "guessed births" in report["failed"]


def test_a_refusal_ends_with_the_headings_and_the_lines_to_fill_in(run, save):
    error = run("your_ipm", save("tall,later,buds\n1,2,0\n3,4,1\n"), is_refused=True)["error"]
    assert "The table's headings are 'tall', 'later', 'buds'." in error
    lines = [line.strip() for line in error.partition("in a study file:\n")[2].splitlines()]
    to_fill = [line for line in lines if not line.startswith("#")]
    assert to_fill == ["size_column: ''", "next_size_column: ''", "offspring_column: ''", "id_column: []"]


def test_the_dormant_plants_of_lathyrus_are_not_dead(run, reference_data):
    path = reference_data / "lathyrus.csv"
    lines = ["size_column: Volume{year}", "reproduced_column: FCODE{year}", "offspring_column: Intactseed{year}"]
    lines += ["dead_if: Dead{year} = 1", "dormant_if: Dormant{year} = 1", "recruit_if: Seedling{year} >= 1"]
    steps = pd.DataFrame(rows(run("your_ipm", path, *lines, "contradictions: drop", *QUICK), "transitions"))
    asleep = steps[(steps.year == "1989") & (steps["next size"] == "dormant") & ~steps["size"].isin(["", "dormant"])]
    assert len(asleep) == len(pd.read_csv(path).query("Volume89 > 0 and Dormant1990 == 1")) > 50
    assert set(asleep.outcome) == {"survived"}


def test_published_matrices_run_by_group(run, reference_data):
    report = run("your_matrices", reference_data / "calathea.rda")
    assert len(report["groups"]) == 4
    assert all({"growth_rate", "stochastic_growth_rate"} <= own.keys() for own in report["groups"].values())


def test_a_failed_check_gives_the_answer_both_ways(run, save):
    table = "site,age,n,px,mx\nA,0,400,0.9,0\nA,1,200,0.5,1\nA,2,100,0,4\nB,0,400,0.2,0\nB,1,300,0,1\n"
    report = run("your_matrices", save(table), "timing: postbreeding", "keep_if: site = A", "compute: mx = mx / 2")
    saved = json.loads((report["folder"] / "results.json").read_text(encoding="utf-8"))
    (message,) = (check["message"] for check in saved["checks"] if not check["passed"])
    # The roots of the Euler-Lotka equation, by px and by n. The user's own keep_if and compute hold for both.
    assert report["growth_rate"] == pytest.approx(max(np.roots([1, -0.45, -0.9])))
    assert f"λ is {max(np.roots([1, -0.25, -0.5])):.3f}" in message


def test_the_wheatgrass_runs_with_its_climate_and_says_first_that_it_shows_no_effect(run, reference_data):
    lines = [
        f"climate: {reference_data / 'idaho_climate.csv'}",
        "drivers: [ppt1, TmeanSpr1]",
        "driver_changes: ppt1 * 0.8",
    ]
    lines += ["size_column: area", "offspring_column: area", "id_column: [quad, trackID]", "plot_column: quad"]
    report = run("your_climate", reference_data / "wheatgrass.csv", *lines, *QUICK)
    assert report["slopes"]["survival"]["ppt1"]["slope"] == pytest.approx(0.01356, abs=0.00584 / 2)  # by lme4
    assert not report["has_effect"]
    assert report["answer"].startswith("**These 22 years show no clear effect")
    assert list(report["scenarios"]) == ["observed", "changed"]
    assert all(
        {"stochastic_growth_rate", "extinction_probability"} <= own.keys() for own in report["scenarios"].values()
    )


def test_sites_with_only_growth_get_a_cohort_and_names_stay_text(run, tmp_path):
    rng = np.random.default_rng(1)
    record = weathered.weather(14, rng)
    sites = {"Fen": 12, "Scree": 3}  # the second has too few years
    fish = pd.concat(weathered.study(record, years, 60, rng).assign(site=site) for site, years in sites.items())
    fish.dropna(subset=["size", "next_size"])[["site", "year", "size", "next_size"]].to_csv(
        tmp_path / "fish.csv", index=False
    )
    record = record.rename(columns={"heat": "<b>$x$"})
    record.to_csv(tmp_path / "weather.csv", index=False)
    record.assign(year=record.year + 14, scenario="<b>*$x$*").to_csv(tmp_path / "future.csv", index=False)
    lines = [
        "climate: weather.csv",
        "future_climate: future.csv",
        "drivers: <b>$x$",
        "group_column: site",
        "oldest_age: 3",
    ]
    report = run("your_climate", "fish.csv", *lines, *QUICK, kernel=True)
    assert [len(own["mean_size"]) for own in report["scenarios"].values()] == [4, 4]
    assert {name: list(own.get("slopes", ())) for name, own in report["groups"].items()} == {
        "Fen": ["growth"],
        "Scree": [],
    }
    page = (report["folder"] / "report.html").read_text(encoding="utf-8")
    assert not any(markup in page for markup in ("<b>", "<mi>x</mi><mo", "<em>$"))
