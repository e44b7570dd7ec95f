"""What a report shows to somebody who only reads it: every group's risk, the chosen matrix, and plain numbers."""

import html
import re
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import demography as dm
from demography.display import plot_risk
from demography.display.tables import ShownTable
from demography.display.text import fill_markdown
from demography.estimation.starting_point import starting_point
from demography.io.bundled import bundled
from demography.workbook import TimeStep, compare_groups
from demography.workbook.ledger import STATUSES, ledger_text
from demography.workbook.runner.pages import settings_text
from demography.workbook.runner.sweep_summary import _column

from ..release import in_process


def answer_for(risks, interval=1):
    """The sentences that lead the answer, and the groups' results, where each group has a (risk, kind) or None."""
    groups = {name: SimpleNamespace(name=name, number=number) for number, name in enumerate(risks, 1)}

    def risk_of(group):
        if not risks[group.name]:
            raise dm.Undefined("Nothing can vary.")
        start = {"initial_total": 100 * group.number, "extinction_threshold": 10 * group.number}
        return dict(zip(("extinction_probability", "kind_of_risk"), risks[group.name], strict=True)) | start

    sentences, recorded = [], {}
    report = mock.MagicMock(parameters={"years": 52, "initial": [1]}, record=recorded.update)
    report.lead = lambda *parts: sentences.append(html.unescape(fill_markdown(*parts)))
    whole = SimpleNamespace(groups=groups, group=lambda name: next(iter(groups.values())))
    questions = {"λ": lambda group: {"growth_rate": 1 + group.number / 100}, "the risk": risk_of}
    compare_groups(report, whole, TimeStep(interval), questions, "")
    return sentences, recorded["groups"]


@pytest.mark.parametrize("count", [2, 30])
def test_the_answer_has_each_groups_rate_risk_and_start_with_the_highest_risk_first(count):
    sentences, recorded = answer_for({f"{{site}} {n}": (n / 50, "With luck") for n in range(1, count + 1)})
    (sentence,) = (each for each in sentences if "%" in each)
    found = re.findall(r"([\d.]+)%\S* in \{site\} (\d+) \(λ ([\d.]+)\D+([\d,]+)\D+(\d+)\)", sentence)
    assert found == [(f"{2 * n}.0", f"{n}", f"1.{n:02}0", f"{100 * n:,}", f"{10 * n}") for n in range(count, 0, -1)]
    assert sentence.startswith("With luck")
    assert not any("kind_of_risk" in own for own in recorded.values())


def test_risks_of_different_kinds_are_apart_and_a_group_without_one_is_named():
    sentences, _ = answer_for({"Fen": (0, "Exact"), "Bog": (0.5, "Sampled"), "Tor": (1, "Exact"), "Lea": None}, 5)
    named = [re.findall(r"Exact|Sampled|Fen|Bog|Tor|Lea", sentence) for sentence in sentences[1:-1]]
    assert list(filter(None, named)) == [["Exact", "Tor", "Fen"], ["Sampled", "Bog"], ["Lea"]]
    assert "50 years" in sentences[1]  # ten whole steps


@pytest.mark.slow
def test_a_safe_site_does_not_hide_one_that_is_lost(tmp_path):
    rows = [
        (site, origin, to, value)
        for site, births, adults in [("Fen", 3, 0.9), ("Scree", 0.2, 0.4)]
        for origin, to, value in [("adult", "young", births), ("young", "adult", 0.3), ("adult", "adult", adults)]
    ]
    pd.DataFrame(rows, columns=["site", "from", "to", "value"]).to_csv(tmp_path / "sites.csv", index=False)
    settings = {"group_column": ["site"], "years": 20, "replicates": 100}
    saved = in_process.report("your_matrices", tmp_path, data=tmp_path / "sites.csv", **settings)
    assert re.search(r"\*100.0%\** in Scree.*\*0.0%\** in Fen", saved["answer"][1])


def test_the_matrix_of_a_group_has_the_groups_name():
    records = pd.read_csv(bundled("data", "your_matrices", "records.csv"), comment="#")
    whole = dm.read_study(pd.concat([records.assign(site="Fen"), records.assign(site="Tor")]), group_column="site")
    site = whole.group("Tor")
    means = replace(site, individuals=None)
    for study in (site, means, replace(means, models={"2015": site.model})):
        assert "Tor" in study.model_name
        assert "pooled" not in study.model_name


@pytest.mark.slow
def test_the_chosen_matrix_comes_with_its_stages_before_the_other_species(tmp_path, monkeypatch):
    shown = {}
    monkeypatch.setattr(in_process.Report, "table", lambda self, name, data, *_, **__: shown.update({name: data}))
    saved = in_process.report("published_models", tmp_path, population="exempli")
    model = dm.read_compadre(bundled("data", "published_models", "invented_matrices.rda"))[saved["results"]["row"]]
    assert list(shown)[:3] == ["matrix", "matches", "models"]
    assert list(shown["matrix"].index) == list(shown["matrix"].columns) == ["seedling", "young", "adult"]
    assert shown["matrix"].to_numpy().tolist() == model.matrix.tolist()


def cells(data):
    return [line.split() for line in repr(ShownTable(data)).splitlines()[1:]]


def test_whole_numbers_have_no_decimals_in_any_column():
    table = {"year": [1999.0, 2024.0], "count": [(0.1 + 0.2) * 10, np.nan], "λ": [1.0, 0.95], "time": [np.inf, 2.0]}
    assert cells(table) == [["1999", "3", "1.0000", "inf"], ["2024", "–", "0.9500", "2"]]
    halves = pd.DataFrame({"risk": [0.25, 0.5]}, pd.Index([0.5, 1.0], name="year"))
    assert cells(halves) == [["0.5", "0.2500"], ["1.0", "0.5000"]]
    assert _column([1.0, 49.0, None]) == ["1", "49", "–"]
    assert settings_text({"threshold": 180.0, "cut": 0.05}) == "threshold = 180, cut = 0.05"


def test_a_number_that_is_only_nearly_whole_keeps_its_decimals():
    assert cells({"risk": [0.0, 1e-7], "λ": [1.0, 1.00001]}) == [["0", "1.0000"], ["1.0e-07", "1.0000"]]


def test_statuses_and_forms_are_words():
    assert "_" not in ledger_text(dict.fromkeys(STATUSES, 1)) + _column(["beverton_holt"])[0]


@pytest.mark.parametrize("replicates", [100, 200, 10_000])
@pytest.mark.parametrize("lost", [0, 1])
def test_the_band_of_a_risk_near_0_does_not_fill_the_plot(replicates, lost):
    totals = np.full((replicates, 11), 5.0)
    totals[:lost, -1] = 0
    ax = plot_risk(dm.Projection(totals), ax=Figure().subplots())
    heights = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert max(heights, default=0) < ax.get_ylim()[1] / 3
    assert (len(heights), len(ax.texts)) == (lost, 1 - lost)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [180, 200])
def test_no_risk_is_quoted_where_the_last_count_has_reached_the_threshold(tmp_path, threshold):
    saved = in_process.report("your_counts", tmp_path, threshold=threshold, replicates=100, resamples=99, years=5)
    results = saved["results"]
    assert (results["last_count"], results["extinction_probability"], results["years_within_reach"]) == (180, 1, None)
    assert set(results["extinction_probability_by_form"].values()) == {1}
    assert not re.search(r"risk (is|of) [^g]", " ".join(saved["answer"]))
    assert not list(tmp_path.glob("*/risk*"))


@pytest.mark.parametrize("demographic", [True, False])
@pytest.mark.parametrize("total", [1, 7, 49, 1000])
def test_a_start_at_the_threshold_is_not_yet_below_it(total, demographic):
    model = dm.MatrixModel(survival=[[0, 0], [0.3, 0.7]], fecundity=[[0, 0.9], [0, 0]])
    start = starting_point(model, total, total)
    risk = dm.project(model, start.initial, 1, 100, demographic=demographic, rng=1).risk(start.threshold)
    assert risk.by_year[0] == 0 < risk.by_year[1]
