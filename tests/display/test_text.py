import csv
import html
import re

import mistune
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demography.display import plot_bars, plot_matrix
from demography.display.style import png, styled_figure
from demography.display.tables import ShownTable
from demography.display.text import file_name, fill_markdown

AWKWARD = ["<b>", "$x$", "=1+1", "a|b", "_hidden", r"$\nonsense{$", "*star*", "[a](b)", "&amp;"]


@pytest.mark.parametrize("name", AWKWARD)
def test_markdown_shows_the_text_as_typed(name):
    rendered = mistune.html(fill_markdown("Stage {}.", name))
    assert html.unescape(re.sub(r"</?(p|span)[^>]*>", "", rendered)).strip() == f"Stage {name}."


def test_plots_neither_typeset_nor_hide_names():
    with styled_figure(1, 2) as (figure, (left, right)):
        plot_bars(AWKWARD, dict.fromkeys(AWKWARD, range(len(AWKWARD))), ax=left)
        plot_matrix([[1, 2], [3, 4]], AWKWARD[4:6], ax=right)
        assert png(figure, dpi=40).startswith(b"\x89PNG")
    assert len(left.get_legend().get_texts()) == len(AWKWARD)


def test_tables_escape_html_and_disarm_formulas(tmp_path):
    table = ShownTable(pd.DataFrame({"<i>": [-1.25, 1 / 3]}, index=["=1+1", "<b>"]))
    assert "<b>" not in table._repr_html_()
    assert "<i>" not in table._repr_html_()
    table.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["", "<i>"], ["'=1+1", "-1.25"], ["<b>", repr(1 / 3)]]


@given(st.text(), st.text())
def test_file_names_are_safe_and_distinct(first, second):
    assert re.fullmatch(r"[A-Za-z0-9_-]+", file_name(first))
    assert (file_name(first) == file_name(second)) == (first == second)
