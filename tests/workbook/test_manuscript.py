"""What leaves the workbook for a paper: methods.md, the model's files, and an IPM's fitted curves."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from scipy.interpolate import make_interp_spline
from scipy.special import expit

import demography as dm
from demography.display.text import fill_markdown
from demography.io.bundled import bundled
from demography.workbook import Report, describe
from demography.workbook.model_files import files_in_words, save_model
from demography.workbook.runner.methods_page import methods_page
from demography.workbook.runner.notebooks import bundled_notebooks, find_notebook, read_notebook
from demography.workbook.runner.prose import markdown

from ..release import in_process

SURVIVAL = np.array([[0.1, 0, 0], [1 / 3, 0.5, 0.1], [0, 0.25, 0.8]])
FECUNDITY = np.array([[0, 1.125, 20], [0, 0, 0], [0, 0, 0]])
RESULTS = {"versions": {"demography": "9.9"}, "parameters": {"seed": 7}, "checks": []}


def largest_eigenvalue(folder):
    matrix = sum(pd.read_csv(file, index_col=0).to_numpy() for file in Path(folder).iterdir())
    return abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    ("stages", "are_kept"),
    [
        (["seed, dry", 'the "small"', "été"], True),
        (["=1+1", "-big", "@home"], False),
        (["1", "01", "1.0"], False),
        (["NA", "dead", "total"], False),
        (["to", "stage", "year"], False),
        (["size -1.5", "size 0", "size 1.5"], False),
    ],
)
def test_a_matrix_comes_back_with_every_digit_whatever_its_stages(stages, are_kept):
    save_model(dm.MatrixModel(survival=SURVIVAL, fecundity=FECUNDITY, stages=stages), Path("model"))
    model = dm.read_study("model").model
    assert np.array_equal(model.parts, [SURVIVAL, FECUNDITY])
    assert (list(model.stages) == stages) == are_kept
    assert all(name in label and label[0].isalpha() for name, label in zip(stages, model.stages, strict=True))


def test_only_the_declared_corner_lets_births_lead_to_later_stages():
    save_model(dm.MatrixModel(survival=SURVIVAL, fecundity=FECUNDITY.T, stages=["a", "b", "c"]), Path("model"))
    assert np.array_equal(dm.read_study("model").model.fecundity, FECUNDITY.T)
    for file in Path("model").iterdir():
        file.write_bytes(file.read_bytes().replace(b"columns_from", b"to \\ from"))
    with pytest.raises(ValueError, match="orientation"):
        dm.read_study("model")


def test_survival_above_1_is_saved_whole_and_a_huge_model_not_at_all(monkeypatch):
    plain = dm.MatrixModel(survival=SURVIVAL, fecundity=FECUNDITY)
    model = dm.MatrixModel.from_parts([SURVIVAL * 1.15, FECUNDITY], plain.states)
    save_model(model, Path("model"))
    assert [file.name for file in Path("model").iterdir()] == ["matrix.csv"]
    assert dm.read_study("model").model.growth_rate == pytest.approx(model.growth_rate, abs=1e-12)
    monkeypatch.setattr("demography.workbook.model_files.MOST_STATES_SAVED", 2)
    save_model(model, Path("other"))
    assert not Path("other").exists()
    assert ".csv" not in files_in_words(model, "the matrix", 1)


@pytest.mark.parametrize("options", [{"curves": "linear"}, {"curves": "flexible", "seed_bank": [0.3, 0.5, 0.05]}])
def test_an_ipm_comes_back_and_its_coefficients_rebuild_its_rates(options):
    fit = dm.SizeFit(bundled("data", "your_ipm", "simulated_plants.csv"), nodes=30, **options)
    save_model(fit.model, Path("model"))
    assert dm.read_study("model").model.growth_rate == pytest.approx(fit.model.growth_rate, abs=1e-12)
    rates, sizes = fit.table("nodes"), fit.mesh.nodes
    assert fit.model.survival.sum(axis=0)[:30] == pytest.approx(rates["survival"].to_numpy())
    rebuilt = {}
    for name, rows in fit.table("coefficients").groupby("rate"):
        terms = dict(zip(rows["term"], rows["value"], strict=True))
        linear = terms.get("intercept", terms.get("height")) + terms.get("slope", 0) * sizes
        if rows["knot"].notna().all():
            spline = make_interp_spline(rows["knot"], rows["value"], bc_type="natural")
            linear = spline(sizes.clip(rows["knot"].min(), rows["knot"].max()))
        values = {"logit": expit, "log": np.exp, "identity": np.array}[rows["link"].iloc[0]](linear)
        rebuilt[name.replace("variance", "sd")] = values**0.5 if "variance" in name else values
        if "sd" in terms:
            rebuilt[f"{name}, sd"] = np.full(30, terms["sd"])
    pd.testing.assert_frame_equal(pd.DataFrame(rebuilt, rates.index), rates, check_like=True, rtol=1e-10)


def test_a_report_has_only_the_methods_that_it_used_and_a_model_with_its_growth_rate():
    # The adults' survival sums to 1.001, which marking the births rounds down.
    Path("mine.csv").write_text(",young,small,adult\nyoung,0,0,1.5\nsmall,0.3,0.4,0.334\nadult,0,0.2,0.667\n")
    given = {"births": ["adult to young"], "interval": 2, "replicates": 123, "years": 4}
    results = in_process.report("your_matrices", ".", data=Path("mine.csv").resolve(), **given)
    assert largest_eigenvalue("model") ** 0.5 == pytest.approx(results["results"]["growth_rate"], abs=1e-12)
    page = methods_page(find_notebook("your_matrices"), results).decode()
    assert all(words in page for words in ("123 simulated", "2 years", "demographic stochasticity", "Caswell, H."))
    assert not any(words in page for words in ("bootstrap", "λs", "Tuljapurkar", "environmental", str(Path.cwd())))


def test_the_methods_say_what_was_declared_of_the_matrices_and_whose_they_are():
    rates = {"adult,young": 1.5, "young,adult": 0.3, "adult,adult": 0.6}
    lines = [
        f"{site},{year},{move},{rate}" for site in ("Fen", "Scree") for year in (1, 2) for move, rate in rates.items()
    ]
    Path("mine.csv").write_text("\n".join(["site,year,from,to,value", lines[0], "Fen,1,young,adult,0", *lines[2:]]))
    given = {"empty_stages": "unobserved", "group_column": ["site"], "replicates": 100, "years": 4, "resamples": 100}
    given |= {"sample_sizes": ["50"], "timing": "prebreeding"}
    methods = " ".join(in_process.report("your_matrices", ".", data=Path("mine.csv").resolve(), **given)["methods"])
    assert all(words in methods for words in ("The data of Fen were", "not observed", "census was pre"))


def test_a_cell_that_is_run_again_replaces_its_methods_and_nothing_is_written(tmp_path):
    with in_process.new_shell() as shell:
        report = Report()
        for _ in range(2):
            shell.hooks[0](type("Cell", (), {"cell_id": "one"}))
            describe(dm.read_study(bundled("data", "your_matrices", "records.csv")), report)
            report.model(dm.MatrixModel(SURVIVAL), "the matrix")
        report.finish()
        said = [sentence for cell in report._contributions.values() for sentence in cell.methods]
    records = pd.read_csv(bundled("data", "your_matrices", "records.csv"), comment="#")
    assert " ".join(said).count(f"{len(records)} fates") == 1
    assert not list(tmp_path.iterdir())


def test_the_page_keeps_text_as_text_names_failed_checks_and_lists_only_what_is_cited():
    name = r"<b>*a*</b> $x$ [l](http://x) small_adult _b_ &amp; `c` \ ~~d~~"
    cites = ("Models: Ant, A. & Bee, B. (2001) A title: more.", "Ant, A. (2001b) Unused.", "Risk: Cod (1999) Unused.")
    notebook = replace(find_notebook("your_matrices"), citations=cites)
    checks = [{"name": "passing", "passed": True}, {"name": "thin data", "passed": False, "message": "/a/path"}]
    methods = ["- An item.", fill_markdown("We counted {} (Ant & Bee 2001).", name)]
    page = methods_page(notebook, RESULTS | {"methods": methods, "checks": checks}).decode()
    shown = BeautifulSoup(markdown(page, Path()), "html.parser")
    assert shown.p.text.startswith(f"We counted {name} (Ant")
    assert not shown.p.find_all(True)
    assert shown.li.text == "An item."
    assert all(words in page for words in ("small_adult", "\nAnt, A. & Bee, B. (2001) A title: more.", "thin data"))
    assert not any(words in page for words in ("Unused", "passing", "/a/path"))


def test_the_notebooks_agree_on_each_reference_and_list_all_that_their_methods_cite():
    shared = {"Study": "(Caswell 2001; Arrontes 2021)", "SizeFit": "(Easterling et al. 2000; Ellner et al. 2016)"}
    in_package = {"marked": shared["Study"], "plan.study": shared["Study"], "growth": "(Tuljapurkar 1990)"}
    in_package |= dict.fromkeys(["fit", "driven.fit"], shared["SizeFit"])
    references = {}
    for notebook in map(read_notebook, bundled_notebooks()):
        if "report.method(" not in notebook.text:
            continue
        own = {re.search(r": ([\w-]+).*?\((\d{4})\)", each).groups(): each for each in notebook.citations}
        for source, citation in own.items():
            assert references.setdefault(source, citation.partition(": ")[2]) == citation.partition(": ")[2]
        code = "".join(re.findall(r"report\.method\(.*?(?=report\.|\"cell_type\")", str(notebook.text), re.DOTALL))
        code += "".join(cited for name, cited in in_package.items() if f"describe({name}" in notebook.text)
        assert set(re.findall(r"[(;] ?([A-Z][\w-]+)(?: et al\.| & \w+)? (\d{4})[;)]", code)) <= own.keys()
