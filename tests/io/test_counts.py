import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.examples.simulated_counts import simulate
from demography.findings import Refusal
from demography.io.bundled import bundled

YEARS, COUNTS = [1996, 1997, 1998, 2000, 2001, 2002], [40, 52, 47, 61, 38, 55]


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "counts.csv"
        path.write_text(text, encoding="utf-8")
        return dm.read_counts(path, **options)

    return read_text


def table(years=YEARS, counts=COUNTS, header="year,N", row="{},{}"):
    return "\n".join([header, *(row.format(*cells) for cells in zip(years, counts, strict=True))]) + "\n"


def across(label, cells):
    return ",".join(map(str, [*label, *cells])) + "\n"


def with_count(cell, index=2):
    return table(counts=[*COUNTS[:index], cell, *COUNTS[index + 1 :]])


TWO_SITES = table(header="site,year,N", row="Fen,{},{}") + table(header="", row="Moor,{},9{}")
WINTERS = ["1996-12-28", "1998-01-03", "1998-12-30", "2001-01-05", "2001-12-20", "2002-12-27"]
SAME = {
    "absent row": (table(), {}),
    "blank": (table() + "1999,\n", {}),
    "NA": (table() + "1999,NA\n", {}),
    "unsorted": (table(YEARS[::-1], COUNTS[::-1]), {}),
    "no header": (table(header=""), {}),
    "no header, under a title": (table(header="Owls"), {}),
    "remarks": (table(header="Year,Owls,notes", row="{},{},windy"), {}),
    "R's row names": ("\n".join(['"","year","N"', *map('"{}",{},{}'.format, range(1, 7), YEARS, COUNTS)]), {}),
    "across": (across(["year"], YEARS) + across(["owls"], COUNTS), {}),
    "across, with a total": (across(["year"], [*YEARS, "Total"]) + across(["owls"], [*COUNTS, 293]), {}),
    "across, bare": (across([], YEARS) + across([], COUNTS), {}),
    "across, from R": (across(["site"], [f"X{year}" for year in YEARS]) + across(["Fen"], COUNTS), {}),
    "across, by site": (
        across(["site"], YEARS) + across(["Moor"], range(1, 7)) + across(["Fen"], COUNTS),
        {"count_column": "Fen"},
    ),
    "winters": (table([f"{year}/{(year + 1) % 100:02}" for year in YEARS], header="winter,N"), {}),
    "dates": (table([f"{year}-06-{year % 9 + 1:02}" for year in YEARS], header="date,N"), {}),
    "dates around the new year": (table(WINTERS, header="date,N"), {}),
    "the same, day first": (table(["/".join(date.split("-")[::-1]) for date in WINTERS], header="date,N"), {}),
    "one site": (TWO_SITES, {"keep_if": "site = Fen"}),
    "a code left out": (table() + "1999,-999\n", {"keep_if": "N != -999"}),
    "a limit left out": (table() + "1999,<5\n", {"leave_out": [1999]}),
    "a zero left out": (table() + "1999,0\n", {"zeros": "leave_out"}),
    "named": (table(header="yy,a,b", row="{},{},7"), {"year_column": "yy", "count_column": "a"}),
    "count beside weather": (table(header="year,count,rain", row="{},{},7"), {}),
    "total": (table() + "Total,293\n", {}),
}


@pytest.mark.parametrize("case", SAME)
def test_each_way_of_writing_one_series(case, read):
    text, options = SAME[case]
    series = read(text, **options)
    assert (series.years.tolist(), series.counts.tolist()) == (YEARS, COUNTS)
    assert "1998 to 2000" in series.notes[-1]


@pytest.mark.parametrize(
    "top", ["", "pairs of owls\n", "# A remark\nowls\n", "# A remark\n", "Owls of the fen\ncount\n"]
)
@pytest.mark.parametrize("first", [40, 1950])
def test_a_bare_column_is_yearly_and_says_so(top, first, read):
    series = read(f"{top}{first}\n52\n47\nNA\n61\n38\n")
    assert (series.years.tolist(), series.counts.tolist()) == ([1, 2, 3, 5, 6], [first, 52, 47, 61, 38])
    assert "no years" in series.warnings[0]


def test_a_row_left_out_of_a_bare_column_is_a_missed_year(read):
    assert read("N\n40\n52\n-999\n61\n38\n55\n", keep_if="N != -999").years.tolist() == [1, 2, 4, 5, 6]


def test_without_years_the_rows_of_another_site_are_not_missed_years(read):
    with pytest.raises(ValueError, match="may or may not be missed years"):
        read("site,N\n" + "Fen,40\nMoor,9\n" * 6, year_column="none", keep_if="site = Fen")


def test_counts_near_2000_are_not_years(read):
    counts = [1950, 2010, 1987, 2100, 1890, 2003]
    for text in table(counts=counts), table(counts=counts, header=""), across(["year"], YEARS) + across(["N"], counts):
        assert read(text).counts.tolist() == counts


REFUSED = {
    "sites": (TWO_SITES, "keep_if to one, as in 'site = Fen'"),
    "sites in turn": (table(header="site,year,N", row="Fen,{},{}") + "Moor,2003,9\n", "not one series"),
    "repeated year": (table() + "1997,50\n", r"more than one count for 1997 \(row 3, 8\).*combine"),
    "two counts": (table(header="year,N,females", row="{},{},7"), "count_column.*'N', 'females' could be"),
    "two rows": (across(["s"], YEARS) + across(["a"], COUNTS) + across(["b"], COUNTS), "keep_if, as in 's = a'"),
    "unknown years": (table(header="when,N"), "year_column"),
    "negative code": (with_count(-999), "row 4.*cannot be negative"),
    "9999": (with_count(9999), "row 4.*code for 'missing'"),
    "999": (with_count(999), "row 4.*code for 'missing'"),
    "limit": (with_count("<5"), "row 4.*limit or a guess.*leave_out"),
    "guess": (with_count("~300"), "limit or a guess"),
    "range": (with_count("40-50"), "limit or a guess"),
    "place, across": (across(["year"], YEARS) + across(["N"], [4, 5, "<5", 6, 7, 8]), "row 2, column 4: .*'<5'"),
    "word": (with_count("many"), "row 4.*not a number"),
    "thousands": (with_count("1.234"), "decimal"),
    "zero within": (with_count(0), "overlooked.*zeros to 'leave_out'"),
    "zero at the end": (with_count(0, 5), "may be gone.*zeros to 'leave_out'"),
    "no year": (table() + ",50\n", "row 8.*gives no year"),
    "year with a digit lost": (table() + "203,50\n", "row 8.*century"),
    "blank in a bare column": ("N\n40\n52\n\n61\n38\n55\n", "row 5.*empty row"),
    "limit atop a bare column": ("N\n<5\n52\n61\n38\n55\n", "row 2.*limit or a guess"),
    "guess atop a bare column": ("N\nabout 40\n52\n61\n38\n55\n47\n", "row 2.*limit or a guess"),
    "only years": ("N\n" + "\n".join(map(str, YEARS)), "holds years"),
    "too few": (table(YEARS[:4], COUNTS[:4]), "has 4 counts.*at least 5"),
    "empty": ("", "no series of numbers"),
    "error missing": (table(header="year,N,se", row="{},{},3") + "2003,50,\n", "row 8.*standard error"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_gives_the_place_and_the_remedy(case, read):
    text, message = REFUSED[case]
    with pytest.raises(ValueError, match=message):
        read(text)


def test_options_that_would_be_ignored_are_refused(read):
    with pytest.raises(ValueError, match="leave_out has '1979'"):
        read(table(), leave_out=[1979])
    with pytest.raises(ValueError, match="also gives the error"):
        read(table(header="year,N,se", row="{},{},3"), observation_cv=0.1)


def test_standard_errors_stay_with_their_counts():
    frame = pd.DataFrame({"year": YEARS, "N": COUNTS, "SE": range(1, 7)}).iloc[::-1]
    assert dm.read_counts(frame).cv == pytest.approx(np.arange(1, 7) / COUNTS)


def test_a_count_out_of_season_fails_a_check(read):
    dates = [f"{year}-{'11' if year == 1998 else '06'}-15" for year in YEARS]
    [check] = read(table(dates, header="date,N")).checks
    assert (check.name, check.place.row, check.otherwise) == ("uneven dates", 4, {"leave_out": ["1998"]})
    assert not read(table(dates, header="date,N"), **check.otherwise).checks


@pytest.mark.parametrize(("year", "is_gone"), [(1999, False), (2003, True)])
def test_zeros_that_were_left_out_fail_a_check(year, is_gone, read):
    check = dm.fit_counts(read(table() + f"{year},0\n", zeros="leave_out")).checks()[0]
    assert not check.passed
    assert str(year) in check.message
    assert ("may be gone" in check.message) == is_gone


@pytest.mark.parametrize("zeros", ["refuse", "leave_out"])
def test_zeros_before_a_colony_began_are_no_fault(zeros, read):
    series = read(table() + "1994,0\n1995,0\n", zeros=zeros)
    assert series.counts.tolist() == COUNTS
    assert dm.fit_counts(series).checks()[0].passed


def test_the_default_forecast_is_no_fault_of_twenty_counts():
    fit = dm.fit_counts(dm.read_counts(bundled("data", "your_counts", "simulated_counts.csv")).latest(20))
    assert [fit.checks(*years)[-1].passed for years in ([], [100])] == [True, False]


def test_counts_with_no_years_fail_a_check_until_that_is_declared(read):
    text = "N\n40\n52\n47\n61\n38\n"
    assert [(check.name, check.parameters) for check in read(text).checks] == [("years numbered", ("year_column",))]
    assert not read(text, year_column="none").checks


def test_one_refusal_names_every_fault(read):
    with pytest.raises(Refusal) as caught:
        read(table(header="year,N,se", row="{},{},3") + "1997,50,3\n1999,0,\n2003,<5,3\n2004,60,\n")
    assert caught.value.parameters == ("combine", "leave_out", "zeros", "error_column")
    with pytest.raises(Refusal) as caught:
        read(table(header="when,N,rain", row="{},{},7"))
    assert caught.value.parameters == ("year_column", "count_column")


@pytest.mark.parametrize("start", [0, 1])
def test_a_table_at_the_side_is_not_taken_for_the_header(start, read):
    side = [",,"] * start + ["Class,How many,Share"] + ["20,1,0.02"] * (5 - start)
    text = table(counts=[f"{count},,{cells}" for count, cells in zip(COUNTS, side, strict=True)], header="year,N,,,,")
    with pytest.raises(Refusal) as caught:
        read(text, count_column="N")
    assert (caught.value.name, caught.value.parameters) == ("several tables", ("cells",))
    assert read(text, cells="A:B").counts.tolist() == COUNTS


WILD = np.array([40, 152, 47, 261, 38, 95])


@pytest.mark.parametrize("declared", [{}, {"count_column": "Bay"}])
@pytest.mark.parametrize("log", [np.log, np.log10])
def test_logarithms_fail_a_check_whose_remedy_gives_the_counts_back(log, declared):
    frame = pd.DataFrame({"year": YEARS, "Bay": log(WILD).round(6), "se": log(np.exp(0.1))})
    [check] = dm.read_counts(frame, **declared).checks
    assert (check.name, check.place.heading, check.parameters) == ("logarithms", "Bay", ("compute",))
    series = dm.read_counts(frame, **declared, **check.otherwise)
    assert series.counts == pytest.approx(WILD, rel=1e-5)
    assert series.cv == pytest.approx(0.1)
    assert not series.checks
    assert not dm.read_counts(frame, **declared, compute="Bay = Bay" if declared else "count = Bay").checks


@pytest.mark.parametrize(
    ("heading", "values", "is_doubted"),
    [
        ("N", np.log([400, 452, 397, 461, 388, 355]), True),
        ("logN", np.log(WILD), True),
        ("N", np.array(COUNTS) / 7, False),
        ("N", np.array([1, 1.01, 1.03, 1.02, 0.99, 0.98]), False),
        ("N", np.array([100, 101.3, 103.1, 102.2, 99.5, 98.7]), False),
        ("N", np.array([12, 12, 12, 13, 13, 13]), False),
    ],
    ids=["steady", "named", "densities", "index from 1", "index from 100", "few pairs"],
)
def test_rounded_logarithms_are_told_from_densities_and_indices(heading, values, is_doubted):
    assert bool(dm.read_counts(pd.DataFrame({"year": YEARS, heading: values.round(2)})).checks) == is_doubted


def test_negative_logarithms_are_not_to_be_left_blank():
    with pytest.raises(Refusal) as caught:
        dm.read_counts(pd.DataFrame({"year": YEARS, "N": np.log(WILD / 70)}))
    assert caught.value.parameters == ("compute",)


def test_the_template_is_what_its_generator_writes():
    assert bundled("data", "your_counts", "simulated_counts.csv").read_text(encoding="utf-8") == simulate(rng=1)
