import json
import math
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

from demography.workbook.ledger import Ledger, count_statuses

PUBLISHED = """# Invented values
key,source,quantity,value
rate,Table 1,λ <b>,1.25
shares,Table 2,young,0.40
shares,Table 2,old,0.6
size,Text,size,2e3
"""


@pytest.fixture
def path():
    Path("published.csv").write_text(PUBLISHED, encoding="utf-8-sig")
    return Path("published.csv")


def statuses(ledger):
    return [row["status"] for row in ledger.records()]


@pytest.mark.parametrize(
    ("computed", "status"),
    [
        (1.245, "reproduced"),
        (1.255, "reproduced"),
        (1.2551, "mismatch"),
        (math.nan, "mismatch"),
        (math.inf, "mismatch"),
    ],
)
def test_the_tolerance_is_half_the_last_printed_place(path, computed, status):
    ledger = Ledger(path)
    ledger.check("rate", computed)
    assert statuses(ledger)[0] == status
    json.dumps(ledger.records(), allow_nan=False)


def test_each_value_of_a_vector_has_its_own_precision(path):
    ledger = Ledger(path)
    ledger.check("shares", [0.42, 0.62])
    assert statuses(ledger)[1:3] == ["mismatch", "reproduced"]


@pytest.mark.parametrize("tolerance", [math.inf, math.nan])
def test_a_tolerance_that_is_not_finite_passes_nothing(path, tolerance):
    ledger = Ledger(path)
    ledger.check("rate", 1.25, tolerance=tolerance)
    assert statuses(ledger)[0] == "mismatch"


@pytest.mark.parametrize(
    ("computed", "independent", "status"),
    [(3000, 3001, "corrected"), (3000, 3100, "mismatch"), (2100, 0, "reproduced")],
)
def test_a_correction_needs_an_independent_value(path, computed, independent, status):
    ledger = Ledger(path)
    ledger.correct("size", computed, independent=independent, tolerance=5, note="A misprint.")
    assert statuses(ledger)[3] == status


def test_a_value_left_unchecked_is_a_mismatch(path):
    ledger = Ledger(path)
    ledger.missing("shares", note="The source omits fertility.")
    assert count_statuses(ledger.records()) == {"not_reproducible": 2, "mismatch": 2}


def test_other_parameters_make_rows_not_applicable_unless_a_check_says_otherwise(path):
    ledger = Ledger(path, applicable=False)
    ledger.check("rate", 9)
    ledger.check("size", 9, applicable=True)
    assert statuses(ledger) == ["not_applicable"] * 3 + ["mismatch"]


def test_a_wrong_key_or_length_is_refused(path):
    with pytest.raises(ValueError, match="Did you mean 'rate'"):
        Ledger(path).check("rat", 1)
    with pytest.raises(ValueError, match="2 published values, but got 1"):
        Ledger(path).check("shares", 0.4)


def test_the_table_shows_values_as_printed_and_text_as_text(path):
    ledger = Ledger(path)
    ledger.check("shares", [0.4, 0.6])
    assert "2 reproduced, 2 mismatch" in repr(ledger)
    assert ">0.40<" in ledger._repr_html_()
    assert "λ &lt;b&gt;" in ledger._repr_html_()


@pytest.mark.parametrize("wrong", [0, 1, 15])
def test_a_long_ledger_is_folded_but_its_mismatches_are_not(path, wrong):
    path.write_text("key,source,quantity,value\n" + "rates,Table 1,rate,1.0\n" * 20)
    ledger = Ledger(path)
    ledger.check("rates", [1] * (20 - wrong) + [2] * wrong)
    shown = BeautifulSoup(ledger._repr_html_(), "html.parser")
    assert len(shown.details.extract().select("tbody tr")) == 20
    assert ["mismatch" in row.text for row in shown.select("tbody tr")] == [True] * wrong
    assert ledger.as_check("ledger").passed == (wrong == 0)
