"""Every reader takes a table in one way, so a name, a column's place or an unrelated column cannot change a result.

All the data here are simulated or invented.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import demography as dm
from demography.findings import Notes, Refusal
from demography.io.formats.files import read_sheets
from demography.io.table.from_sheet import read_table

YEARS = range(2001, 2007)
# Words that the readers know in other places.
TEMPTING_LABELS = ["SD", "Max", "min", "Count", "SE", "notes", "standard", "year", "Fen Hill"]
TEMPTING_FILES = ["information", "notes_plants", "about_birds", "legendre", "README", "metadata", "mean", "data 2001"]
UNRELATED = {
    "standard_error": lambda rng, size: np.where(np.arange(size) % 2, np.nan, rng.uniform(0.01, 0.1, size).round(6)),
    "easting": lambda rng, size: rng.uniform(400, 500, size).round(3),
    "remarks": lambda rng, size: np.where(np.arange(size) == rng.integers(1, size), "wet day", ""),
    "checked by": lambda rng, size: ["team"] * size,
}


def yearly_counts(rng):
    return pd.DataFrame({"state": "LABEL", "year": range(2001, 2021), "count": rng.integers(50, 150, 20)})


def long_table(rng):
    moves = [("young", "adult"), ("adult", "young"), ("adult", "adult")]
    rows = [(site, year, *move) for site in ("other", "LABEL") for year in YEARS for move in moves]
    return pd.DataFrame(rows, columns=["site", "year", "from", "to"]).assign(value=rng.uniform(0.3, 0.9, 36).round(3))


def matrix_rows(rng):
    entries = {name: rng.uniform(0.3, 0.9, 12).round(3) for name in ("a11", "a12", "a21", "a22")}
    return pd.DataFrame({"site": np.repeat(["other", "LABEL"], 6), "year": [*YEARS, *YEARS], **entries})


def life_table(rng):
    rates = {"px": np.tile([0.5, 0.7, 0.6, 0], 2), "mx": (np.tile([0, 1, 1, 1], 2) * rng.uniform(0.5, 2, 8)).round(2)}
    return pd.DataFrame({"site": np.repeat(["other", "LABEL"], 4), "age": [*range(4), *range(4)], **rates})


def stage_pairs(rng):
    stage = rng.choice(["young", "adult"], 240)
    fate = np.where(rng.random(240) < 0.7, "adult", "dead")
    columns = {"year": rng.choice(YEARS[:2], 240), "stage": stage, "fate": fate}
    return pd.DataFrame({"site": "LABEL", **columns, "offspring": rng.poisson(stage == "adult")})


def censuses(rng):
    rows = []
    for tag in range(120):
        first, size = rng.choice(YEARS), rng.uniform(1, 2)
        for year in range(first, min(first + rng.geometric(0.3), YEARS.stop)):
            rows.append(("LABEL", tag, year, "young" if year == first else "adult", round(size, 2), rng.poisson(size)))
            size *= rng.uniform(1, 1.6)
    return pd.DataFrame(rows, columns=["site", "tag", "year", "stage", "size", "seeds"])


def columns_by_year(rng):
    wide = censuses(rng).pivot(index=["site", "tag"], columns="year", values=["size", "seeds"])
    return wide.set_axis([f"{name}{year}" for name, year in wide.columns], axis=1).reset_index()


def matrices(**declared):
    def read(path, label):
        study = dm.read_study(path, keep_if=f"site = {label}", **declared)
        return [model.matrix for model in study.models.values()]

    return read


def sizes(**declared):
    def read(path, label):
        records = dm.read_size_records(path, warn=False, **declared)
        return [records.size, records.next_size, records.survived, records.offspring]

    return read


def counts(path, label):
    series = dm.read_counts(path)
    return [series.years, series.counts]


LAYOUTS = {
    "counts": (yearly_counts, counts),
    "long table": (long_table, matrices()),
    "matrix per row": (matrix_rows, matrices()),
    "life table": (life_table, matrices(timing="postbreeding")),
    "stage pairs": (stage_pairs, matrices()),
    "stage censuses": (censuses, matrices(id_column="tag")),
    "size censuses": (censuses, sizes(id_column="tag")),
    "columns by year": (columns_by_year, sizes(id_column="tag")),
}


@pytest.fixture(params=LAYOUTS)
def layout(request):
    return LAYOUTS[request.param]


@pytest.fixture
def result(layout, tmp_path):
    def read(table, name="data", label="Fen"):
        table.replace("LABEL", label).to_csv(tmp_path / f"{name}.csv", index=False, encoding="utf-8")
        return layout[1](tmp_path / f"{name}.csv", label)

    return read


@pytest.mark.parametrize("name", TEMPTING_FILES)
def test_the_name_of_the_file_changes_nothing(layout, result, name):
    table = layout[0](np.random.default_rng(1))
    assert_allclose(result(table, name=name), result(table))


@pytest.mark.parametrize("label", TEMPTING_LABELS)
def test_the_name_of_a_site_changes_nothing(layout, result, label):
    table = layout[0](np.random.default_rng(2))
    assert_allclose(result(table, label=label), result(table))


@pytest.mark.parametrize("seed", range(5))
def test_an_unrelated_column_changes_nothing(layout, result, seed):
    rng = np.random.default_rng(seed)
    table = layout[0](rng)
    wider = table.copy()
    # Beside counts, a standard error is no unrelated column.
    for heading in [name for name in UNRELATED if name != "standard_error" or "count" not in table]:
        wider.insert(rng.integers(len(wider.columns) + 1), heading, UNRELATED[heading](rng, len(table)))
    assert_allclose(result(wider), result(table))


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_the_columns_changes_nothing(layout, result, seed):
    rng = np.random.default_rng(seed)
    table = layout[0](rng)
    assert_allclose(result(table[rng.permutation(table.columns)], label="SD"), result(table))


@pytest.mark.parametrize("heading", ["years", "survey year", "Census_Year", "yr", "Year (AD)", "year.t"])
def test_any_plain_word_for_the_year_serves_every_reader(layout, result, heading):
    table = layout[0](np.random.default_rng(3))
    assert_allclose(result(table.rename(columns={"year": heading})), result(table))


def test_a_heading_that_a_reader_always_knew_ranks_first():
    table = yearly_counts(np.random.default_rng(4)).rename(columns={"year": "winter"})
    assert dm.read_counts(table.assign(**{"start year": 1990})).years.tolist() == table["winter"].tolist()


@pytest.mark.parametrize(
    ("last_row", "is_record", "is_doubted"),
    [
        ("Total,6015,60", False, False),
        ("Mean,2002,20", False, False),
        ("SD,1,10.0", False, False),
        ("Max,,31", False, False),
        ("Max,2004,25", True, True),
        ("SD,2004,25", True, True),
    ],
)
def test_a_last_row_is_a_summary_only_if_its_numbers_say_so(save, last_row, is_record, is_doubted):
    notes = Notes()
    [sheet] = read_sheets(save(f"name,year,count\nA1,2001,10\nB2,2002,20\nC3,2003,30\n{last_row}\n"), notes)
    assert len(read_table(sheet, {})) == 3 + is_record
    assert [finding.place.row for finding in notes.findings if finding.name == "summary or record"] == [5] * is_doubted


def test_a_state_named_sd_keeps_all_its_counts(save):
    falling = [100, 104, 110, 108, 115, 120, 124, 130, 128, 135, 140, 138, 110, 90, 70, 55, 41, 30, 22, 15]
    series = dm.read_counts(save("state,year,count\n" + "".join(f"SD,{2001 + i},{n}\n" for i, n in enumerate(falling))))
    assert series.counts.tolist() == falling
    assert not series.warnings


def yearly_files(tmp_path, tables, name="{}.csv"):
    for year, table in tables.items():
        table.to_csv(tmp_path / name.format(year), index=False, encoding="utf-8")
    return tmp_path


@pytest.fixture
def by_year():
    table = stage_pairs(np.random.default_rng(5))
    return {year: own.drop(columns=["year", "site"]) for year, own in table.groupby("year")}


@pytest.mark.parametrize("year", YEARS[:2])
def test_yearly_files_may_differ_in_a_column_that_is_not_used(by_year, tmp_path, year):
    expected = dm.read_study(yearly_files(tmp_path, by_year)).model.matrix
    by_year[year] = by_year[year].assign(notes="seen")
    assert_allclose(dm.read_study(yearly_files(tmp_path, by_year)).model.matrix, expected)


@pytest.mark.parametrize("year", YEARS[:2])
def test_a_yearly_file_may_not_lack_a_column_that_is_used(by_year, tmp_path, year):
    by_year[year] = by_year[year].drop(columns="offspring")
    with pytest.raises(Refusal) as caught:
        dm.read_study(yearly_files(tmp_path, by_year))
    assert (caught.value.name, caught.value.place.file) == ("no such column", f"{year}.csv")


def test_data_named_like_a_description_are_read_beside_a_true_one(by_year, tmp_path):
    yearly_files(tmp_path, by_year, "notes {}.csv")
    (tmp_path / "readme.txt").write_text("Each file has one year of plants.\n", encoding="utf-8")
    study = dm.read_study(tmp_path, stage_column="stage", fate_column="fate")
    assert list(study.models) == [
        "notes 2001",
        "notes 2002",
    ]


def test_faulty_data_named_like_a_description_are_not_left_out_quietly(save):
    book = {"2001": [[0, 1.1], [0.5, 0.6]], "info 2002": [[0, 1.1], [-0.5, 0.6]]}
    [finding] = (each for each in dm.read_study(save(book)).notes.findings if each.level == "warning")
    assert (finding.name, finding.place.sheet) == ("description left out", "info 2002")
    with pytest.raises(Refusal) as caught:
        dm.read_study(save(book), sheets=list(book))
    assert caught.value.place.sheet == "info 2002"


@pytest.mark.parametrize("keep_if", ["site = A", "kind = y"])
def test_keep_if_may_not_part_a_label_written_once_from_its_rows(save, keep_if):
    rows = "site,kind,from,to,value\nA,x,y,y,9\n,y,y,a,.5\n,y,a,y,1.1\n,y,a,a,.6\n"
    rows += "B,x,y,y,9\n,y,y,a,.3\n,y,a,y,.9\n,y,a,a,.6\n"
    with pytest.raises(Refusal) as caught:
        dm.read_study(save(rows), keep_if=keep_if)
    assert (caught.value.name, caught.value.place.row) == ("label written once", 3)


@pytest.mark.parametrize("heading", ["standard_error", "population sd"])
def test_a_measurement_with_blanks_is_no_label_written_once(save, heading):
    rows = f"site,from,to,value,{heading}\nA,y,a,.5,.01\nA,a,y,1.1,\nA,a,a,.6,.02\nB,y,a,.3,\nB,a,y,.9,\nB,a,a,.6,.04\n"
    rates = [dm.read_study(save(rows), keep_if=f"site = {site}").model.growth_rate for site in "AB"]
    assert rates == pytest.approx([1.1, 0.9])


@pytest.mark.parametrize("code", [999, 9999, 99999, 999999, -99, -999])
@pytest.mark.parametrize(
    ("layout_name", "heading"),
    [
        ("counts", "count"),
        ("life table", "mx"),
        ("stage pairs", "offspring"),
        ("stage censuses", "seeds"),
        ("size censuses", "seeds"),
        ("size censuses", "size"),
    ],
)
def test_a_code_for_missing_is_refused_by_every_reader(layout_name, heading, code, tmp_path):
    make, read = LAYOUTS[layout_name]
    table = make(np.random.default_rng(6)).replace("LABEL", "Fen")
    table.loc[6, heading] = code
    table.to_csv(tmp_path / "data.csv", index=False, encoding="utf-8")
    with pytest.raises(Refusal) as caught:
        read(tmp_path / "data.csv", "Fen")
    assert caught.value.name == ("negative count" if code < 0 and heading != "size" else "code for missing")
    assert (caught.value.place.row, caught.value.place.heading) == (8, heading)


def test_a_code_among_like_values_is_used_with_a_warning():
    table = stage_pairs(np.random.default_rng(7))
    table.loc[:1, "offspring"] = 999, 800
    study = dm.read_study(table)
    [finding] = (each for each in study.notes.findings if each.name == "code for missing")
    assert (finding.level, finding.place.row) == ("warning", 0)


def test_one_column_cannot_be_both_the_stage_and_the_fate():
    with pytest.raises(Refusal) as caught:
        dm.read_study(censuses(np.random.default_rng(8)), id_column="tag", stage_column="stage", fate_column="stage")
    assert caught.value.parameters == ("stage_column", "fate_column")


def test_declared_columns_win_over_headings_that_look_like_entries():
    table = stage_pairs(np.random.default_rng(9)).rename(columns={"stage": "before", "fate": "after"})
    declared = {"stage_column": "before", "fate_column": "after"}
    with_entries = table.assign(a11=0, a12=1, a21=0.5, a22=0.6)
    study = dm.read_study(with_entries, offspring_column="offspring", **declared)
    assert_allclose(study.model.matrix, dm.read_study(table, **declared).model.matrix)


def warned(study):
    return [finding.name for finding in study.notes.findings if finding.level == "warning"]


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (dm.read_study, "from,to,2001,2001\ny,a,.5,.4\na,y,1.2,1.1\na,a,.6,.5\n"),
        (dm.read_study, "from,to,survival,fecundity,fecundity\ny,a,.5,0,0\na,y,0,1.1,.3\na,a,.6,0,0\n"),
        (dm.read_study, "tag,stage2011,stage2012,stage2012\n1,y,a,a\n2,a,a,dead\n3,y,y,a\n"),
        (dm.read_size_records, "tag,size2011,size2012,size2012\n1,2,3,4\n2,3,4,5\n3,,2,3\n"),
        (dm.read_size_records, "tag,size2011,size2012,Size 2012\n1,2,3,4\n2,3,4,5\n3,,2,3\n"),
    ],
)
def test_a_column_of_data_may_not_come_twice(save, read, text):
    with pytest.raises(Refusal) as caught:
        read(save(text))
    assert caught.value.name == "repeated heading"


@pytest.mark.parametrize("heading", ["Year (planted)", "Years (since fire)", "N°", "N#"])
def test_a_heading_that_only_resembles_a_usual_one_is_not_used(heading):
    table = stage_pairs(np.random.default_rng(6)).drop(columns=["year", "site"])
    [expected] = dm.read_study(table).models.values()
    [found] = dm.read_study(table.assign(**{heading: 1 + np.arange(len(table)) % 3})).models.values()
    assert_allclose(found.matrix, expected.matrix)


def test_years_since_a_fire_are_not_censuses_that_hide_deaths():
    plants = pd.DataFrame({"size": range(1, 15), "next_size": [None] * 6 + list(range(8, 16)), "seeds": 2})
    plants["Years (since fire)"] = [3] * 6 + [5] * 8
    assert dm.read_size_records(plants, warn=False).counts["deaths"] == 6


@pytest.mark.parametrize(("heading", "declared"), [("plot", {"group_column": "plot"}), ("year", {})])
def test_labels_with_decimals_may_be_written_once(save, heading, declared):
    rows = f"{heading},from,to,value\n1.1,y,a,.5\n,a,y,1.2\n,a,a,.6\n1.2,y,a,.4\n,a,y,.9\n,a,a,.7\n"
    models = dm.read_study(save(rows), **declared).models
    assert list(models) == ["1.1", "1.2"]
    assert_allclose(models["1.2"].matrix, [[0, 0.9], [0.4, 0.7]])


@pytest.mark.parametrize(("heading", "cell"), [("Total:", 56), ("", "see the report")])
def test_counts_across_a_row_may_end_in_a_total_or_a_remark(save, heading, cell):
    series = dm.read_counts(save(f"year,2001,2002,2003,2004,2005,{heading}\ncount,10,12,14,11,9,{cell}\n"))
    assert series.counts.tolist() == [10, 12, 14, 11, 9]


def test_unobserved_stages_are_filled_in_the_matrices_of_groups_too():
    table = long_table(np.random.default_rng(7))
    is_empty = (table["site"] == "other") & (table["year"] == 2002) & (table["from"] == "adult")
    table.loc[is_empty, "value"] = 0
    others = table[(table["site"] == "other") & (table["from"] == "adult") & ~is_empty].groupby("to")["value"].mean()
    filled = dm.read_matrices(table, empty_stages="unobserved")["other 2002"]
    assert_allclose(filled.matrix[:, 1], others[["young", "adult"]])


SCREE, FEN, BIRTHS = [[0.1, 0.3], [0.5, 0.6]], [[0.1, 0.9], [0.4, 0.7]], [[0, 0.9], [0, 0]]


@pytest.mark.parametrize(
    ("book", "is_doubted"),
    [
        ({"S": SCREE, "F": FEN}, True),
        ({"S 2001": SCREE, "F 2001": BIRTHS}, True),
        ({"U": SCREE, "F": FEN}, True),
        ({"U": SCREE, "F": BIRTHS}, False),
        ({"survival": SCREE, "fecundity": FEN}, False),
    ],
)
def test_letters_that_could_be_sites_are_not_added_up_quietly(save, book, is_doubted):
    study = dm.read_study(save(book))
    assert study.model.is_split
    assert warned(study) == ["letters as parts"] * is_doubted


def test_lettered_sites_are_read_apart_once_they_have_longer_names(save):
    study = dm.read_study(save({"Scree": SCREE, "Fen": FEN}), group_column="name")
    assert [group.model.matrix.tolist() for group in study.groups.values()] == [SCREE, FEN]
    assert not warned(study)
