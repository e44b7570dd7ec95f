"""Tables with several series, or several counts in a year. All the counts are invented."""

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.findings import Refusal

YEARS = list(range(2001, 2013))
FEN = [300, 302, 370, 444, 412, 394, 364, 396, 393, 439, 333, 421]
MOOR = [94, 64, 96, 93, 139, 33, 121, 115, 160, 150, 126, 156]
BOTH = np.add(FEN, MOOR).tolist()


def sites(**columns):
    return pd.DataFrame({"site": np.repeat(["Fen", "Moor"], 12), "year": YEARS * 2, "count": FEN + MOOR, **columns})


def refusal(table, **options):
    with pytest.raises(Refusal) as caught:
        dm.read_counts(table, **options)
    return caught.value


@pytest.fixture
def wide(tmp_path):
    def save(*rows, before=("Class", "Common name"), years=YEARS, after=()):
        lines = [[*before, *years, *after], *rows]
        (tmp_path / "wide.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines), encoding="utf-8")
        return tmp_path / "wide.csv"

    return save


@pytest.mark.parametrize(
    ("combine", "counts", "error"), [("max", FEN, 3), ("mean", np.divide(BOTH, 2), 2.5), ("sum", BOTH, 5)]
)
def test_counts_and_their_errors_are_combined(combine, counts, error):
    series = dm.read_counts(sites(se=[3] * 12 + [4] * 12).sample(frac=1, random_state=1), combine=combine)
    assert series.years.tolist() == YEARS
    assert series.counts == pytest.approx(counts)
    assert series.cv * series.counts == pytest.approx(error)
    assert not series.checks


def test_a_part_may_be_zero_or_counted_in_full():
    table = sites(se=[3] * 12 + [None] + [0] * 11, count=[*FEN, 0, *MOOR[1:]])
    series = dm.read_counts(table, combine="sum")
    assert series.counts.tolist() == [FEN[0], *BOTH[1:]]
    assert series.cv * series.counts == pytest.approx(3)
    assert not series.zero_years


def test_a_year_is_zero_only_if_all_its_counts_are():
    table = sites()
    table.loc[table.year == 2005, "count"] = 0
    assert refusal(table, combine="max").name == "count of zero"
    assert dm.read_counts(table, combine="max", zeros="leave_out").zero_years == (2005,)


@pytest.mark.parametrize(("year", "failed"), [(2005, []), (2012, ["blank in a sum"])])
def test_a_blank_is_not_added_as_zero(year, failed):
    table = sites()
    table["count"] = table["count"].mask((table.year == year) & (table.site == "Moor"))
    series = dm.read_counts(table, combine="sum")
    assert series.counts.tolist() == [count for count, own in zip(BOTH, YEARS, strict=True) if own != year]
    assert [check.name for check in series.checks] == failed
    assert not dm.read_counts(table, combine="sum", leave_out=[year]).checks


def test_a_part_that_is_mostly_blank_is_named_as_the_cause():
    assert refusal(sites(count=FEN + [None] * 10 + MOOR[10:]), combine="sum").name == "blank in a sum"


@pytest.mark.parametrize("combine", ["sum", "mean", "max"])
def test_a_site_that_joins_late_fails_a_check(combine):
    table = sites().drop(index=[12, 13])
    [check] = dm.read_counts(table, combine=combine).checks
    assert (check.name, check.place.heading, check.otherwise) == (
        "uneven parts",
        "site",
        {"leave_out": ["2001", "2002"]},
    )
    for declared in check.otherwise, {"keep_if": "site = Fen"}, {"ignore_columns": "site"}:
        assert not dm.read_counts(table, combine=combine, **declared).checks


@pytest.mark.parametrize(
    "table",
    [
        sites(site=["Fen"] * 12 + ["Moor"] * 10 + ["Scree"] * 2).rename(columns={"site": "beach"}),
        pd.concat([sites(), sites().tail(1)]),
        sites().drop(columns="site", index=23),
    ],
    ids=["another beach", "entered twice", "no names"],
)
def test_a_sum_of_other_parts_fails_a_check(table):
    assert [check.name for check in dm.read_counts(table, combine="sum").checks] == ["uneven parts"]


@pytest.mark.parametrize(("second", "failed"), [(MOOR, ["uneven parts"]), (np.add(FEN, [9, -9] * 6), [])])
def test_a_mean_may_lack_a_row_only_if_the_rows_are_alike(wide, second, failed):
    path = wide([1, *FEN], [2, "NULL", "NULL", *second[2:]], before=["ID"])
    assert [check.name for check in dm.read_counts(path, combine="mean").checks] == failed


def test_a_column_that_only_varies_does_not_name_the_parts():
    table = sites(wind=np.arange(24) % 7, cloudy=np.arange(24) % 5 // 3).drop(columns="site")
    assert not dm.read_counts(table, combine="sum").checks
    assert refusal(table).parameters == ("combine",)


def test_a_total_among_the_parts_fails_a_check():
    table = pd.concat([pd.DataFrame({"site": "All", "year": YEARS, "count": BOTH}), sites()])
    [check] = dm.read_counts(table, combine="sum").checks
    assert check.name == "total in a sum"
    assert dm.read_counts(table, **check.otherwise).counts.tolist() == BOTH


@pytest.mark.parametrize(("shares", "failed"), [([0.98, 1.02], []), ([0.5, 0.8, 1, 1.2, 1.5], ["uneven visits"])])
def test_more_visits_in_later_years_fail_a_check_if_they_raise_the_trend(shares, failed):
    visits = [(year, count * share) for year, count in zip(YEARS, FEN, strict=True) for share in shares if year > 2006]
    table = pd.DataFrame([*zip(YEARS[:6], FEN, strict=False), *visits], columns=["year", "count"])
    assert [check.name for check in dm.read_counts(table, combine="max").checks] == failed
    fair = dm.read_counts(table, combine="mean")
    assert fair.counts == pytest.approx(FEN)
    assert not fair.checks


def test_visits_by_date_share_their_winter():
    dates = [f"{year}-12-20" for year in YEARS] + [f"{year + 1}-01-15" for year in YEARS]
    series = dm.read_counts(pd.DataFrame({"date": dates, "count": MOOR + FEN}), combine="max")
    assert series.counts.tolist() == FEN
    assert not series.checks


def test_keep_if_is_offered_only_where_a_column_tells_the_counts_apart():
    assert refusal(sites().drop(columns="site")).parameters == ("combine",)
    assert refusal(sites().rename(columns={"site": "visit"})).parameters == ("keep_if", "combine")


def test_a_series_is_chosen_by_the_columns_that_describe_it(wide):
    path = wide(["Aves", "Marsh warbler", *FEN[:3], "NULL", *FEN[4:]], ["Mammalia", "Dune vole", *MOOR])
    series = dm.read_counts(path, keep_if=["Common name = Marsh warbler", "year > 2001"])
    assert (series.years.tolist(), series.counts.tolist()) == (YEARS[1:3] + YEARS[4:], FEN[1:3] + FEN[4:])
    assert not series.checks
    assert (refusal(path).name, refusal(path).parameters[0]) == ("several populations", "keep_if")
    assert refusal(path, keep_if="Comon name = Dune vole").name == "no such column"


def test_rows_that_are_described_alike_are_chosen_by_number_or_summed(wide):
    path = wide(["Aves", "Rail", *FEN], ["Aves", "Rail", *MOOR], ["Aves", "Rail", *["NULL"] * 12])
    assert dm.read_counts(path, keep_if="row = 3").counts.tolist() == MOOR
    series = dm.read_counts(path, combine="sum", compute="count = 2 * count")
    assert series.counts.tolist() == [2 * count for count in BOTH]
    assert not series.checks


def test_describing_columns_may_outnumber_the_years_and_follow_them(wide):
    before = [f"trait {letter}" for letter in "abcdefghijklmnop"]
    path = wide([*"x" * 16, *FEN, 1], [*"x" * 16, *MOOR, 0], before=before, after=["is_managed"])
    assert dm.read_counts(path, keep_if="is_managed = 0").counts.tolist() == MOOR


def test_a_fault_in_a_wide_table_has_its_own_cell(wide):
    path = wide(["Aves", "Rail", *FEN], ["Aves", "Crake", *MOOR[:2], "<5", *MOOR[3:]])
    place = refusal(path, keep_if="Common name = Crake").place
    assert (place.row, place.column, place.heading) == (3, 5, "2003")
    assert dm.read_counts(path, keep_if="Common name = Rail").counts.tolist() == FEN


@pytest.mark.parametrize("choice", [{"count_column": "1"}, {"keep_if": "Patch = 1"}])
def test_numbered_sites_by_winter(wide, choice):
    path = wide([1, *FEN], [2, *MOOR], before=["Patch"], years=[f"{year}/{year % 100 + 1:02}" for year in YEARS])
    series = dm.read_counts(path, **choice)
    assert (series.years.tolist(), series.counts.tolist()) == (YEARS, FEN)


def test_rows_may_be_a_count_and_its_error(wide):
    series = dm.read_counts(wide(["owls", *FEN], ["se", *MOOR], before=["year"]), keep_if="owls != 302")
    assert series.cv == pytest.approx(np.delete(np.divide(MOOR, FEN), 1))
