import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_output

from demography.display.tables import ShownTable
from demography.display.text import fill_markdown
from demography.markup import html_table
from demography.workbook.report import NOTE, RECAP
from demography.workbook.runner.html_report import report_page
from demography.workbook.runner.notebooks import bundled_notebooks, read_notebook
from demography.workbook.runner.prose import markdown, mathml


@pytest.fixture
def page(notebook):
    """The report of some cells, the last of which has `outputs`."""

    def render(*cells, outputs=(), values=None, **results):
        found = read_notebook(notebook("model.ipynb", *cells))
        executed = nbformat.reads(found.text, 4)
        if outputs:
            executed.cells[-1].outputs = list(outputs)
        results = {"parameters": values or {}, "versions": {"numpy": "2.0"}, "inputs": {}, "ledger": []} | results
        return BeautifulSoup(report_page(found, values or {}, executed, results), "html.parser")

    return render


def shown(data, **metadata):
    return new_output("display_data", data, metadata=metadata)


def test_the_title_contents_and_folded_code(page):
    report = page(("markdown", "# Why?\n\n## Births\n\n## Births"), "a = 1", "b = a < 2")
    assert report.title.text == report.h1.text == "Why?"
    links = report.nav.find_all("a")
    assert [link.text for link in links] == ["Births", "Births", "This run"]
    assert [report.find(id=link["href"][1:]) for link in links] == report.find_all("h2")
    [fold] = report.find_all("details")
    assert not fold.has_attr("open")
    assert "b = a < 2" in fold.text


def test_it_opens_with_the_answer_and_then_the_checks(page):
    answer = [fill_markdown("$x$ is **{}**.", "<b>"), "It grows. ![far](https://example.invalid/a.png)"]
    checks = [
        {"name": "mesh", "passed": True, "message": "Fine."},
        {"name": "<i>", "passed": False, "message": "Use <logs>."},
    ]
    recap = shown({"text/markdown": "Recapped."}, **{RECAP: True})
    report = page(("markdown", "# Why?"), "finish()", outputs=[recap], answer=answer, checks=checks)
    opening, failed, passed = report.h1.find_next_siblings()[:3]
    assert [sentence.text[:9] for sentence in opening.find_all("p")] == ["x is <b>.", "It grows."]
    assert opening.math and not opening.img
    assert failed.text == "Check failed: <i>. Use <logs>."
    assert (passed.name, passed.summary.text, passed.li.text) == ("details", "Checks passed: 1 of 2", "mesh. Fine.")
    assert "Recapped" not in report.text


def test_a_bare_dataframe_looks_like_the_other_tables(page):
    frame = pd.DataFrame({"rate": [0.5], "kind": ["<b>"]}, index=pd.Index(["seed"], name="stage"))
    report = page("frame", outputs=[shown({"text/html": frame._repr_html_()})])
    assert [cell.text for cell in report.select(".demography-table thead th")] == ["stage", "rate", "kind"]
    assert [cell.text for cell in report.select(".number")] == ["rate", "0.5"]
    assert not report.main.select("style, b, .demography-fold")


def test_a_dataframe_keeps_the_spans_of_its_labels(page):
    frame = pd.DataFrame({"rate": [1, 2]}, index=pd.MultiIndex.from_product([["north"], ["seed", "adult"]]))
    assert page("frame", outputs=[shown({"text/html": frame._repr_html_()})]).find(rowspan="2").text == "north"


def test_long_results_are_folded_once(page):
    frame = pd.DataFrame({"rate": range(13)})
    tables = [frame._repr_html_(), html_table((), frame.values, "A <result>"), ShownTable(frame, "Rates")._repr_html_()]
    folds = page("results", outputs=[shown({"text/html": table}) for table in tables]).select(".demography-fold")
    assert [fold.summary.text for fold in folds] == ["Table (13 rows)", "A <result> (13 rows)", "Rates (13 rows)"]
    assert [len(fold.select("tbody tr")) for fold in folds] == [13, 13, 13]


def test_the_axes_that_a_plot_returns_are_left_out(page):
    texts = ["<Axes: xlabel='year'>", "array([[<Axes: >]], dtype=object)", "[<matplotlib.lines.Line2D>]", "<Mine>"]
    report = page("plot()", outputs=[shown({"text/plain": text}) for text in texts])
    assert [printed.text for printed in report.select(".printed")] == ["<Mine>"]


@pytest.mark.parametrize("tag", ["notebook-only", "sliders"])
def test_a_cell_that_is_not_for_the_report_still_shows_its_notes(page, tag):
    note = shown({"text/html": "<div>Few rows.</div>"}, **{NOTE: True})
    outputs = [new_output("stream", text="Printed"), note, shown({"text/plain": "Returned"})]
    text = page((tag, "compute()"), outputs=outputs).main.text
    assert "Few rows." in text
    assert "Printed" not in text and "Returned" not in text
    assert ("compute()" in text) == (tag == "notebook-only")


def test_sliders_and_their_prose_give_way_to_one_sentence(page):
    sliders = [("markdown", "## Explore\nMove them."), ("sliders", "explore(draw)")]
    text = page(("markdown", "Kept."), "a = 1", *sliders, *sliders).body.text
    assert "Kept." in text
    assert "xplore" not in text.replace("“Explore with sliders”", "")
    assert text.count("demography lab") == 1


def test_the_run_is_described(page):
    cell = ("parameters", 'seed: int = 1  # The seed\nlabel: str = "a"')
    report = page(cell, values={"seed": 1, "label": "<b>$x$"}, inputs={"<i>.csv": "f" * 64})
    assert [mark.text for mark in report.find_all("mark")] == ["label = <b>$x$", "<b>$x$"]
    for text in ("Seed 1.", "The seed", "changed from a", "<i>.csv", "f" * 64, "numpy\xa02.0"):
        assert text in report.body.text


def test_nothing_is_fetched(page):
    Path("map.png").write_bytes(b"\x89PNG")
    prose = "![near](map.png) ![far](https://example.invalid/a.png) ![lost](attachment:a.png)"
    markup = '<link href="https://example.invalid/a.css"><iframe src="https://example.invalid"></iframe>'
    script = shown({"text/html": '<script src="https://example.invalid/a.js"></script>', "text/plain": "Chart"})
    report = page(("markdown", prose), ("markdown", markup), "chart", outputs=[script])
    addresses = [tag.get("src") or tag["href"] for tag in report.select("[src], [href]")]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert [image["alt"] for image in report.find_all("img")] == ["near"]
    assert not report.find("script")
    assert not re.search(r"url\(|@import", report.style.text)
    assert "interactive output is left out" in report.text


def test_a_figure_has_its_caption_and_alt_text(page):
    image = shown({"image/png": "AAAA"}, **{"image/png": {"alt": 'The "λ"', "width": 600}})
    figure = page("draw()", outputs=[image, shown({"text/html": '<p class="caption">Growth</p>'})]).figure
    assert (figure.img["alt"], figure.figcaption.text) == ('The "λ"', "Growth")


def test_printed_text_stays_and_progress_bars_go(page):
    streams = [("stderr", "\r 10%|#"), ("stdout", "\x1b[31m<b>\x1b[0m\r\n"), ("stderr", "Careful\n")]
    report = page("work()", outputs=[new_output("stream", name=name, text=text) for name, text in streams])
    assert report.find(class_="printed").text == "<b>\nCareful"


def test_a_ledger_shows_its_statuses_and_columns_align_whole(page):
    rows = [["Table 1", "1.5", "mismatch", "Wrong."], ["Table 2", None, "reproduced", ""], ["3", 2.0, "reproduced", ""]]
    table = f'<div class="demography-ledger">{html_table(["source", "value", "status", "note"], rows)}</div>'
    report = page("finish()", outputs=[shown({"text/html": table})], ledger=[{"status": row[2]} for row in rows])
    assert [badge.text for badge in report.header.select(".status")] == ["2 reproduced", "1 mismatch"]
    assert len(report.select(".scroll tr.mismatch .status.mismatch")) == 1
    assert [cell.text for cell in report.select(".number")] == ["value", "1.5", "–", "2.0000"]


@pytest.mark.parametrize("name", ["<b>", "$x$", "a|b", "*a*", r"\(x\)", "&amp;", "[a](b)", "`a`"])
def test_a_users_name_stays_text_in_a_sentence(name):
    sentence = markdown(fill_markdown("Stage {} and {}.", name, name), Path())
    assert BeautifulSoup(sentence, "html.parser").text.strip() == f"Stage {name} and {name}."


@pytest.mark.parametrize(
    ("tex", "text"),
    [
        (r"\mathbf U \boldsymbol\pi \boldsymbol\phi \mathbf 1", "𝐔𝝅𝝓𝟏"),
        (r"\mathbb R \mathcal N", "ℝ𝒩"),
        (r"x < y \text{<b>}", "x<y<b>"),
        (r"\begin{aligned} a &= b \\ c &= d \end{aligned}", "a=bc=d"),
    ],
)
def test_equations_become_mathml(tex, text):
    assert BeautifulSoup(mathml(tex, block=True), "html.parser").math.text == text


@pytest.mark.parametrize("tex", [r"\unknown x", "x^a^b", r"\frac{a"])
def test_tex_that_cannot_be_converted_is_shown_as_it_is(tex):
    assert mathml(tex, block=False) == f'<code class="tex">{tex}</code>'


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_every_bundled_equation_converts(path):
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "markdown":
            prose = BeautifulSoup(markdown(cell.source, path.parent), "html.parser")
            assert not prose.select(".tex")
            assert not any(re.search(r"[\\&$]", equation.text) for equation in prose.find_all("math"))


def test_html_in_markdown_encloses_what_it_does_in_jupyterlab(page):
    prose = '10<sup>3</sup> CO<sub>2</sub> <a href="#x">a **link**</a>\n\n<details>\n\nFolded.\n\n</details>\n\n<s>Open'
    report = page(
        ("markdown", "# 10<sup>3</sup> seeds\n\n## m<sup>2</sup>"), ("markdown", prose), ("markdown", "Next.")
    )
    texts = [report.main.p.sup.text, report.sub.text, report.main.a.strong.text, report.details.p.text, report.s.text]
    assert [text.strip() for text in texts] == ["3", "2", "link", "Folded.", "Open"]
    assert (report.h1.sup.text, report.title.text, report.nav.a.text) == ("3", "10^3 seeds", "m^2")


@pytest.mark.parametrize(
    "source",
    [
        "![a](<my plot.png>)",
        "![a](my%20plot.png?raw=1)",
        "![a](Łąka.png)",
        "![a](../above.png)",
        'Here: <img src="my plot.png" width="50">',
        '<div><img src="my%20plot.png"></div>',
        "![a](<attachment:my plot.png>)",
        '<img src="attachment:my%20plot.png">',
    ],
)
def test_an_image_is_embedded_whatever_its_name(source):
    Path("study").mkdir()
    for name in ("study/my plot.png", "study/Łąka.png", "above.png"):
        Path(name).write_bytes(b"\0\0\0")
    prose = markdown(source, Path("study"), {"my plot.png": {"image/png": "AAAA"}})
    assert BeautifulSoup(prose, "html.parser").img["src"] == "data:image/png;base64,AAAA"


def test_an_outputs_image_is_embedded_and_what_is_no_image_is_named(page):
    for name in ("my plot.png", "notes.txt"):
        Path(name).write_bytes(b"\0\0\0")
    prose = ("markdown", "![a](notes.txt) ![b](absent.png) ![c](attachment:lost.png) ![d](.)")
    report = page(prose, "show()", outputs=[shown({"text/html": '<img src="my plot.png">'})])
    assert [image["src"] for image in report.find_all("img")] == ["data:image/png;base64,AAAA"]
    assert report.text.count("Not part of this report") == 4


def test_commands_code_and_advice_on_them_are_not_printed(page):
    prose = "# Why?\n\n    demography run model -p seed 2\n\nA formula:\n\n    x = 1"
    report = page(("markdown", prose), "a = 1", values={"seed": 1})
    report.find("details")["open"] = ""
    (hidden,) = re.findall(r"([^{}\n]+)\{ display: none", report.style.text.partition("@media print")[2])
    for element in report.select(hidden):
        element.extract()
    assert not re.search(r"demography run|-p |-f\b|a = 1", report.body.text)
    assert "x = 1" in report.body.text


def test_a_parameter_that_a_check_names_is_in_code_type(page):
    checks = [{"name": "years", "passed": False, "message": "In <my_years.csv>, for these years set my_years."}]
    report = page(("parameters", "my_years: int = 1\nyears: int = 2"), checks=checks)
    failed = report.find(class_="failed-check")
    assert [code.text for code in failed.find_all("code")] == ["my_years"]
    assert failed.text.endswith(checks[0]["message"])
