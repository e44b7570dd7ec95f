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


def row(value="1.25", **more):
    return {"key": "rate", "source": "Table 1", "quantity": "λ", "value": value} | more


@pytest.mark.parametrize(
    ("origin", "status"),
    [
        ({}, "reproduced"),
        ({"origin": "printed"}, "reproduced"),
        ({"origin": "stored"}, "reproduced"),
        ({"origin": "recomputed"}, "cross_checked"),
        ({"origin": "input"}, "not_applicable"),
        ({"origin": "words"}, "not_applicable"),
    ],
)
def test_what_agreement_earns_depends_on_where_the_value_came_from(origin, status):
    ledger = Ledger(iter([row(**origin)]))
    ledger.check("rate", 1.254)
    assert statuses(ledger) == [status]
    ledger.missing("rate", computed=1.254, note="No mesh.")
    assert statuses(ledger) == [status]
    ledger.correct("rate", 1.254, independent=1.254, tolerance=0.1, note="A misprint.")
    assert statuses(ledger) == [status]
    ledger.check("rate", 1.256)
    assert statuses(ledger) == ["mismatch"]


def test_a_misspelt_origin_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'recomputed'"):
        Ledger([row(origin="recomputd")])


def test_a_recomputed_value_never_stands_as_published():
    ledger = Ledger([row("1.250", origin="recomputed")])
    ledger.check("rate", 1.25)
    (record,) = ledger.records()
    assert (record["published"], record["recomputed"]) == (None, 1.25)
    assert ">1.250<" in ledger._repr_html_()
    assert "published" not in repr(ledger) + ledger._repr_html_()
    assert ledger.as_check("ledger").message == "1 cross-checked."


def test_a_correction_shows_all_three_values():
    ledger = Ledger([row()])
    ledger.correct("rate", 2.0, independent=2.01, tolerance=0.1, note="A misprint.")
    assert [ledger.records()[0][name] for name in ("published", "recomputed", "computed")] == [1.25, 2.01, 2.0]


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({}, "not_reproducible"),
        ({"computed": 1.254}, "reproduced"),
        ({"computed": 1.26}, "not_reproducible"),
        ({"computed": 1.26, "tolerance": 0.02}, "reproduced"),
        ({"computed": 1.26, "tolerance": math.inf}, "not_reproducible"),
    ],
)
def test_a_row_with_a_missing_input_has_its_status_computed(options, status):
    ledger, other = Ledger([row()]), Ledger([row()], applicable=False)
    ledger.missing("rate", note="No mesh.", **options)
    other.missing("rate", note="No mesh.", **options)
    assert (statuses(ledger), statuses(other)) == ([status], ["not_reproducible"])


@pytest.mark.parametrize(
    ("inputs", "computed", "status"),
    [([], 1.25, "cross_checked"), (["fits.csv"], 1.25, "not_applicable"), (["fits.csv"], 2, "mismatch")],
)
def test_one_file_that_agrees_with_another_is_not_counted(inputs, computed, status):
    ledger = Ledger([row(origin="recomputed", cached_in="fits.csv")], inputs=inputs)
    ledger.check("rate", computed)
    assert statuses(ledger) == [status]


def test_an_optional_row_is_listed_only_if_it_is_checked():
    ledger = Ledger([row(optional="yes")])
    assert statuses(ledger) == []
    ledger.check("rate", 2)
    assert statuses(ledger) == ["mismatch"]
