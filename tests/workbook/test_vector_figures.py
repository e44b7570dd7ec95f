"""`demography run --figures`: figures as SVG and PDF."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from demography.display.style import png, styled_figure, vector
from demography.display.text import plot_text
from demography.workbook import Report
from demography.workbook.report import FIGURES_VARIABLE, OUTPUT_VARIABLE
from demography.workbook.runner import execution, runs

from ..release import in_process

LABEL = "λ of <seed> & $x$"


def drawn(*forms):
    with styled_figure(size=(3, 2)) as (figure, ax):
        ax.pcolormesh([[1, 2], [3, 4]], rasterized=True)
        ax.set(xlabel=plot_text(LABEL), xticks=[], yticks=[])
        png(figure, 30)
        return {form: vector(figure, form) for form in forms}


def test_text_stays_text_and_the_bytes_do_not_change():
    saved = drawn("svg", "pdf")
    assert [text.text for text in ElementTree.fromstring(saved["svg"]).findall(".//{*}text")] == [LABEL]
    assert b"/FontFile2" in saved["pdf"]
    assert not re.search(rb"/Type3|Date|<dc:date", saved["pdf"] + saved["svg"])
    assert drawn("pdf", "svg") == saved


@pytest.mark.parametrize(("forms", "suffixes"), [("", {".png"}), ("svg", {".png", ".svg"})])
def test_a_report_saves_the_forms_asked_for(monkeypatch, forms, suffixes):

    monkeypatch.setenv(OUTPUT_VARIABLE, "saved")
    monkeypatch.setenv(FIGURES_VARIABLE, forms)
    with in_process.new_shell(), Report().figure("growth", "Growth.", size=(2, 1)) as ax:
        ax.set_axis_off()
    assert {file.name for file in Path("saved/figures").iterdir()} == {f"growth{suffix}" for suffix in suffixes}


def test_the_flag_reaches_the_kernel_and_the_command_to_retry(notebook, command, monkeypatch, tmp_path):
    asked = []

    def fail(text, values, *, figures, **options):
        asked.append(execution._variables(tmp_path, 1, figures)[FIGURES_VARIABLE])
        return execution.Execution({"cells": [], "metadata": {}}, failure=execution.INTERRUPTED)

    monkeypatch.setattr(runs, "execute", fail)
    result = command("run", notebook("a.ipynb", "1"), "--figures", "svg", "--figures", "PDF")
    assert asked == ["svg pdf"]
    assert "--figures svg --figures pdf" in result.output
