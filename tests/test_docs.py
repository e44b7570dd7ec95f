"""The docs run as written, and the generated pages match the product."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest

import demography as dm
from demography.workbook.runner.form import columns, tables
from demography.workbook.runner.lab import copy_templates
from demography.workbook.runner.notebooks import find_notebook
from demography.workbook.viability import Settings, assess, read_options

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(example, namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "Run `make docs`."


def test_the_readme_lists_every_page():
    index = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Docs\n")[2]
    assert sorted(re.findall(r"\]\(docs/(.+?)\)", index)) == [page.name for page in PAGES[1:]]


def test_the_numbers_in_the_tutorial(tmp_path, monkeypatch):
    """By the notebooks' steps, with no kernel. Simulated numbers get their error, as NumPy's draws can change."""
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    prose = " ".join(page.split())

    def quoted(sentence):
        return [float(number) for number in re.search(sentence.replace("#", r"(\d+(?:\.\d+)?)"), prose).groups()]

    def rows_under(heading):
        lines = re.search(rf"(?m)^\| {heading} \|.*\n(?:\|.*\n)+", page)[0].replace("`", "").splitlines()
        return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines if "---" not in line]

    monkeypatch.chdir(tmp_path)
    copy_templates(tmp_path)
    notebook = find_notebook("your_matrices")
    assert f"**{notebook.title}**" in prose
    roles = {words: role for role, words in columns.WORDS.items()}
    declared = {f"{roles[words]}_column": heading for heading, words in rows_under("column")[1:]}
    declared["recruits_per_offspring"] = quoted("under the check, type `#`")[0]
    data, initial = re.search(r"`(data/.*?xlsx)`", page)[1], quoted("# seedling, # small, # large and # flowering")
    values = {name: parameter.default for name, parameter in notebook.parameters.items()}
    study = dm.read_study(data, **declared)
    model, years, census, seed = study.model, study.years(values["persistence"]), study.census(), values["seed"]

    sizes = [study.individuals.sample_sizes.sum(axis=None), len(years.models), len(model.stages)]
    assert quoted("# rows, which give # matrices with # stages") == sizes
    assert quoted("λ is #") == [round(model.growth_rate, 3)]
    assert quoted("shrinks by #%") == [round(100 * (1 - model.growth_rate), 1)]
    resampled = dm.bootstrap(census, resamples=values["resamples"], rng=seed)
    assert quoted("interval is # to #") == pytest.approx(resampled.interval(), abs=0.005)
    assert quoted("large → large has an elasticity of #") == [round(model.table("elasticity").loc["large", "large"], 2)]
    assert model.table("entries").index[0] == ("large", "large")
    growth = dm.stochastic_growth(years, rng=seed)
    assert quoted("λs is #") == [round(growth.rate, 3)]
    assert quoted("roughly # to #") == pytest.approx(dm.interval_from_years(years.models, growth), abs=0.005)
    assert quoted("R0 is #") == [round(dm.life_history(years).net_reproductive_rate, 2)]
    assert all(check.passed for check in (*study.checks, *resampled.checks))

    assert quoted("within # years") == [values["years"]]
    start = study.start(initial, values["threshold"])
    total, threshold, *percents = quoted("from # to below # is #%.*?with sampling error it is #%")
    assert (start.total, start.threshold) == (total, threshold)
    for percent, error in zip(percents, (None, study.census(years.probabilities)), strict=True):
        runs = dm.project(years, start.initial, values["years"], values["replicates"], sampling_error=error, rng=seed)
        risk = runs.risk(start.threshold)
        assert percent / 100 == pytest.approx(risk.probability, abs=4 * risk.standard_error)

    Path("options.csv").write_bytes(tables.as_csv(rows_under("name")))
    plan = assess(Settings(data=data, initial=initial, **declared))
    plans = {name: option.assessment for name, option in read_options("options.csv", plan).items()} | {"as it is": plan}
    assert len(rows_under("option")[1:]) == len(plans)
    for name, percent in rows_under("option")[1:]:
        risk = plans[name].forecast(rng=seed).risk
        assert float(percent[:-1]) / 100 == pytest.approx(risk.probability, abs=4 * risk.standard_error)
