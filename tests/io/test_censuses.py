"""Censuses in each layout: who died, who was born, and what is refused. All the data are invented."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import demography as dm

LONG = """plant,year,stage,fruits
1,2011,sprout,0
1,2012,adult,2
1,2013,adult,2
2,2011,sprout,0
2,2012,dead,0
3,2011,adult,2
3,2012,adult,2
3,2013,dead,0
4,2011,adult,2
4,2012,adult,2
4,2013,adult,2
5,2012,sprout,0
5,2013,adult,2
6,2013,sprout,0
"""
WIDE = """tag,stage2011,stage2012,stage2013
1,sprout,adult,adult
2,sprout,dead,
3,adult,adult,dead
4,adult,adult,adult
5,,sprout,adult
6,,,sprout
"""


def table(text):
    return pd.read_csv(io.StringIO(text))


def census(*histories, **columns):
    """From a text for each plant, with a letter for each year: s(prout), a(dult), z (dormant), x (dead) or a space."""
    stages = {"s": "sprout", "a": "adult", "z": "asleep", "x": "dead"}
    rows = [
        {"tag": tag, "year": 2001 + year, "stage": stages[letter]} | {name: own[tag] for name, own in columns.items()}
        for tag, history in enumerate(histories)
        for year, letter in enumerate(history)
        if letter != " "
    ]
    return pd.DataFrame(rows)


def outcomes(study, individual):
    rows = study.transitions.table()
    return rows.outcome[rows.individual == str(individual)].tolist()


def failed(result):
    return {check.name: check.message for check in result.checks if not check.passed}


@pytest.mark.parametrize(("text", "options"), [(LONG, {"id_column": "plant"}), (WIDE, {})], ids=["long", "wide"])
def test_a_census_gives_the_shares_counted_in_it(save, text, options):
    study = dm.read_study(save(text), **options)
    assert study.model.stages == ("sprout", "adult")
    assert_allclose(study.model.survival, [[0, 0], [2 / 3, 4 / 5]])
    assert list(study.models) == ["2011", "2012"]


def test_two_recruits_from_ten_fruits(save):
    assert_allclose(dm.read_study(save(LONG), id_column="plant").model.fecundity, [[0, 2 * 2 / 10], [0, 0]])


def test_every_row_is_accounted_for(save):
    accounts = dm.read_study(save(LONG), id_column="plant", keep_if="plant != 4").accounts
    assert accounts.uses == {
        "survived": (4, "2, 3, 7"),
        "marked dead": (2, "5, 8"),
        "no next census: no fate": (3, "4, 14, 15"),
        "left out by keep_if": (3, "10, 11, 12"),
        "marks a death": (2, "6, 9"),
    }


def test_histories_are_told_in_words(save):
    histories = dm.read_study(save(LONG), id_column="plant").transitions.histories().history
    assert histories["2"] == "2011: sprout → marked dead"
    assert histories["5"] == "2011: recruit → sprout; 2012: sprout → adult; 2013: adult → no next census: no fate"


def test_one_that_is_seen_again_neither_died_nor_was_born():
    study = dm.read_study(census("a aa", "aaaa", "aa  ", "saaa"), id_column="tag")
    assert outcomes(study, 0) == ["missed, but seen later", "back after a gap", "survived", "no next census: no fate"]
    assert outcomes(study, 2) == ["survived", "not seen again: dead"]
    assert study.model.survival[1, 1] == pytest.approx(8 / 9)


def test_a_plot_that_was_not_visited_gives_no_fates_and_no_recruits():
    plants = census("aaaa", "ax  ", "saaa", "a aa", "a   ", "  sa", plot="AAABBB")
    study = dm.read_study(plants, id_column="tag", plot_column="plot")
    assert outcomes(study, "B 4") == ["no next census: no fate"]
    assert outcomes(study, "B 5") == ["survived", "no next census: no fate"]
    assert study.model.survival[1, 1] == pytest.approx(6 / 7)


def test_a_plot_that_vanishes_for_a_year_fails_a_check_until_it_is_declared():
    plants = census(*["aaaa"] * 40, *["a aa"] * 3, *["a   "] * 5, plot="A" * 40 + "B" * 8)
    assert "set plot_column to 'plot'" in failed(dm.read_study(plants, id_column="tag"))["plots visited"]
    assert dm.read_study(plants, id_column="tag", plot_column="plot").model.survival[0, 0] == 1


def test_tags_may_repeat_between_plots():
    plants = pd.concat([census("sa", "ax").assign(plot="A"), census("sx", "aa").assign(plot="B")], ignore_index=True)
    with pytest.raises(ValueError, match=r"more than once in a census.*set plot_column"):
        dm.read_study(plants, id_column="tag")
    for options in ({"id_column": "tag", "plot_column": "plot"}, {"id_column": ["plot", "tag"]}):
        assert_allclose(dm.read_study(plants, **options).model.survival, [[0, 0], [0.5, 0.5]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("4,2012,sprout,0", r"row 11, column 1 .*more than once in a census. See row 11, 16"),
        ("2,2013,adult,0", r"row 6, column 3 .*marked dead, but is seen alive later"),
        (",2012,adult,0", r"row 16, column 1 .*no name"),
    ],
)
def test_contradictions_are_refused_by_row_or_dropped_and_listed(save, rows, message):
    path = save(f"{LONG}{rows}\n")
    with pytest.raises(ValueError, match=f"{message}.*set contradictions to 'drop'"):
        dm.read_study(path, id_column="plant")
    study = dm.read_study(path, id_column="plant", contradictions="drop")
    assert len(study.accounts.dropped) == study.accounts.uses["dropped as a contradiction"][0] > 0
    assert "contradictions" in failed(study)  # so large a share of so small a table


def test_one_of_two_exact_copies_is_kept(save):
    study = dm.read_study(save(LONG + "4,2012,adult,2\n"), id_column="plant", contradictions="drop")
    assert_allclose(study.model.survival, [[0, 0], [2 / 3, 4 / 5]])


def test_a_code_for_missing_is_refused_by_row(save):
    with pytest.raises(ValueError) as caught:
        dm.read_study(save(LONG.replace("1,2012,adult,2", "1,2012,adult,9999")), id_column="plant")
    assert (caught.value.name, caught.value.place.row, caught.value.place.heading) == ("code for missing", 3, "fruits")


def test_a_code_for_death_that_passes_for_a_stage_is_pointed_out(save):
    path = save(LONG.replace("dead", "X"))
    assert "stage may mark death" in failed(dm.read_study(path, id_column="plant"))
    assert "stage may mark death" not in failed(dm.read_study(path, id_column="plant", dead="blank"))
    assert_allclose(dm.read_study(path, id_column="plant", dead="X").model.survival, [[0, 0], [2 / 3, 4 / 5]])


def test_a_stage_seen_only_at_the_last_census_is_left_out(save):
    study = dm.read_study(save(LONG + "7,2013,giant,\n"), id_column="plant", recruit_if="stage = sprout")
    assert_allclose(study.model.matrix, [[0, 0.4], [2 / 3, 4 / 5]])


def test_an_uneven_interval_is_named_and_gives_no_fates(save):
    study = dm.read_study(save(LONG.replace("2013", "2014")), id_column="plant")
    assert list(study.models) == ["2011"]
    assert any("give no fates" in warning and "row 3, 8, 11, 13" in warning for warning in study.notes.warnings)


def test_censuses_five_years_apart_need_their_interval(save):
    path = save(LONG.replace("2012", "2016").replace("2013", "2021"))
    with pytest.raises(ValueError, match="Set interval"):
        dm.read_study(path, id_column="plant")
    assert_allclose(dm.read_study(path, id_column="plant", interval=5).model.survival, [[0, 0], [2 / 3, 4 / 5]])


def test_dormancy_is_a_stage():
    plants = census("azaa", "azza", "aaax", "azx ")
    model = dm.read_study(plants, id_column="tag", dormant_if="stage = asleep", recruit_stage="adult").model
    assert model.stages == ("adult", "dormant")
    assert_allclose(model.survival, [[3 / 7, 2 / 4], [3 / 7, 1 / 4]])


def test_marks_in_columns_of_their_own_match_two_digit_years_to_four():
    plants = table(
        "stage88,stage89,stage90,Gone1989,Gone1990,Under1989,Under1990\n"
        "adult,,adult,,,1,\nadult,,,1,,,\nadult,adult,,,1,,\nadult,adult,adult,,,,\n"
    )
    marks = {"dead_if": "Gone{year} = 1", "dormant_if": "Under{year} = 1", "recruit_stage": "adult"}
    assert_allclose(dm.read_study(plants, stage_column="stage{year}", **marks).model.survival, [[3 / 6, 1], [1 / 6, 0]])


def test_established_newcomers_fail_a_check_and_recruit_if_settles_it():
    plants = census(*["aa"] * 8, *["ax"] * 2, "sa", "sx", *[" s"] * 5, *[" a"] * 6).assign(fruits=0)
    plants.loc[plants.stage == "adult", "fruits"] = 1
    guessed = dm.read_study(plants, id_column="tag")
    assert "6 of the 11 newcomers" in failed(guessed)["newcomers"]
    declared = dm.read_study(plants, id_column="tag", recruit_if="stage = sprout")
    assert_allclose(declared.model.fecundity, [[0, 0.5], [0, 0]])
    assert "newcomers" not in failed(declared) | failed(dm.read_study(plants, id_column="tag", recruit_if="all"))
    with pytest.warns(dm.DemographyWarning) as caught:
        dm.read_matrices(plants, id_column="tag")
    assert any("Check failed: newcomers" in str(warning.message) for warning in caught)


def pulses():
    """Paired rows. The fruits of 2011 to 2013 are 80, 8 and 80, and 10, 1 and 4 sprouts follow."""
    rows = []
    for year, fruits, grew, died in [(2011, 20, 3, 3), (2012, 2, 5, 5), (2013, 20, 0, 1), (2014, 10, 2, 2)]:
        kinds = {("adult", "adult", 0): 3, ("adult", "adult", fruits): 4, ("adult", "dead", 0): 3}
        kinds |= {("sprout", "adult", 0): grew, ("sprout", "dead", 0): died}
        rows += [(year, *kind) for kind, count in kinds.items() for _ in range(count)]
    return pd.DataFrame(rows, columns=["year", "stage", "fate", "fruits"])


def test_each_year_may_have_its_own_recruitment():
    def fecundities(study):
        return [model.fecundity[0, 1] for model in study.models.values()][:3]

    pooled = dm.read_study(pulses())
    assert_allclose(fecundities(pooled), np.array([8, 0.8, 8]) * 15 / 168)
    assert "set recruitment to 'yearly'" in pooled.notes.warnings[0]
    assert_allclose(fecundities(dm.read_study(pulses(), recruitment="yearly")), [1, 0.1, 0.4])


def test_fruits_are_not_recruits_under_the_headings_of_a_merge_in_r():
    merged = pulses().set_axis(["year.x", "stage.x", "stage.y", "fruits.x"], axis=1)
    study = dm.read_study(merged, stage_column="stage.x", fate_column="stage.y", offspring_column="fruits.x")
    assert study.model.growth_rate == pytest.approx(0.9362, abs=5e-5)


def test_groups_are_kept_apart_and_their_names_stay_text():
    plants = census("sa", "aa", "ax", "sx", "sa", "aa", site=["=1+1"] * 3 + ["<b>"] * 3)
    study = dm.read_study(plants, id_column="tag", group_column="site")
    assert_allclose(study.groups["=1+1"].model.survival, [[0, 0], [1, 0.5]])
    assert_allclose(study.group("<B>").model.survival, [[0, 0], [0.5, 1]])
    with pytest.raises(dm.Undefined, match="2 populations"):
        study.model.growth_rate  # noqa: B018
    with pytest.raises(ValueError, match="group is 'Fen', which is not in the data"):
        study.group("Fen")


@pytest.mark.parametrize(
    ("names", "options"),
    [(["Fen 2001", "Scree 2001"], {}), (["Fen", "Scree"], {"group_column": "name"})],
    ids=["with years", "declared"],
)
def test_sheets_of_records_may_be_sites(names, options):
    sheets = [table("stage,fate\nadult,adult\nadult," + fate) for fate in ("adult", "dead")]
    study = dm.read_study(dict(zip(names, sheets, strict=True)), **options)
    assert {name: group.model.matrix.item() for name, group in study.groups.items()} == {"Fen": 1, "Scree": 0.5}


def test_sheets_that_may_be_sites_are_not_taken_for_years_in_silence():
    study = dm.read_study(dict.fromkeys(["Fen", "Scree"], table("stage,fate\nadult,adult\nadult,dead")))
    assert "names taken for years" in failed(study)


@pytest.mark.parametrize("row", ["#REF!,2012,adult,2", "7,#VALUE!,adult,2", "7,2012,#NAME?,2"])
def test_a_spreadsheets_error_is_not_a_name(save, row):
    with pytest.raises(ValueError, match=r"row 16.*a formula that gave no result"):
        dm.read_study(save(LONG + row), id_column="plant")


def test_a_group_that_has_no_matrix_fails_a_check_and_the_rest_go_on():
    plants = census("sa", "aa", "ax", "sa", "sx", site="AAABB")
    study = dm.read_study(plants, id_column="tag", group_column="site")
    assert list(study.groups) == ["A"]
    assert failed(study)["a matrix for each group"].startswith("In B:")


@pytest.mark.parametrize(("deaths", "differ"), [(45, True), (10, False)])
def test_an_unused_grouping_fails_a_check_only_if_the_rates_differ(deaths, differ):
    histories = ["ax"] * 10 + ["aa"] * 50 + ["ax"] * deaths + ["aa"] * (60 - deaths)
    plants = census(*histories, site=["Fen"] * 60 + ["Scree"] * 60)
    assert ("one population" in failed(dm.read_study(plants, id_column="tag"))) == differ
    assert "one population" not in failed(dm.read_study(plants, id_column="tag", group_column="none"))


def test_a_refusal_shows_the_headings_and_every_column_that_is_lacking():
    with pytest.raises(ValueError, match=r"(?s)Set size_column.*next_size_column.*offspring_column.*'tall', 'buds'"):
        dm.read_size_records(pd.DataFrame({"tall": [1, 2], "buds": [0, 1]}))
