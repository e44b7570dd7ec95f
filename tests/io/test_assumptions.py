"""What `read_study` assumes fails a check until it is declared, and what is sound fails none. The data are invented."""

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.findings import Refusal
from demography.io.matrices.births import guessed_births
from demography.workbook import viability

from .writers import integers, r_matrix, r_vector, rda, xls

STAGES = ("young", "adult")
WET, DRY = np.array([[0, 1.1], [0.5, 0.6]]), np.array([[0, 0.9], [0.3, 0.6]])  # λ is 1.1 and 0.9


def failed(study):
    return {check.name: check for check in study.checks if not check.passed}


def growth(study):
    return {name: round(model.growth_rate, 4) for name, model in study.models.items()}


def sheets(*names):
    return {name: pd.DataFrame(WET * (1 - at / 10), STAGES, STAGES) for at, name in enumerate(names)}


def rows(header, times):
    """A table in which each row comes so many `times`."""
    return "\n".join([header, *(row for row, count in times.items() for _ in range(count))])


@pytest.mark.parametrize("names", [("north", "south", "move"), ("2001", "2002", "dispersal"), ("A", "B")])
def test_names_that_are_not_years_fail_a_check_until_declared(names):
    assert list(failed(dm.read_study(sheets(*names)))) == ["names taken for years"]
    chances = [f"1/{len(names)}"] * len(names)
    for declared in ({"group_column": "none"}, {"group_column": "name"}, {"probabilities": chances}):
        assert not failed(dm.read_study(sheets(*names), **declared))


@pytest.mark.parametrize(
    "names", [("2001", "2002"), ("year 1", "year 2"), ("A85", "A86"), ("2001-02", "2002-03"), ("wet 2001", "dry 2002")]
)
def test_dates_and_numbered_series_are_years(names):
    assert not failed(dm.read_study(sheets(*names)))


def test_a_column_named_year_holds_years_whatever_its_labels():
    table = pd.DataFrame({"year": ["wet", "dry"], "a11": 0, "a12": [1.1, 0.9], "a21": [0.5, 0.3], "a22": 0.6})
    assert not failed(dm.read_study(table))
    looser = table.rename(columns={"year": "period"})
    assert list(failed(dm.read_study(looser))) == ["names taken for years"]
    assert not failed(dm.read_study(looser, year_column="period"))


def test_files_of_two_places_fail_the_check_in_a_viability_analysis_too(save):
    for name, matrix in sheets("North", "South").items():
        folder = save(matrix.to_csv(), f"sites/{name}.csv").parent

    def checks(**settings):
        return failed(viability.Assessment(viability.Settings(data=folder, births="first row", **settings)))

    assert list(checks()) == ["names taken for years"]
    assert not checks(probabilities=[0.3, 0.7])
    assert not checks(sequence=["North", "South"])


def list_frame(**columns):
    attributes = {"class": r_vector(["data.frame"]), "row.names": integers(13, 2, -(2**31), -2)}
    return rda(mats=r_vector(list(map(r_vector, columns.values())), names=r_vector(list(columns)), **attributes))


@pytest.mark.parametrize("heading", ["matrix", "mpm"])
def test_a_list_column_of_matrices_has_one_in_each_row(save, heading):
    matrices = {heading: [r_matrix(WET, STAGES), r_matrix(DRY, STAGES)]}
    path = save(list_frame(site=["fen", "fen"], year=[2020, 2021], **matrices), "mats.RData")
    study = dm.read_study(path)
    assert (growth(study), study.model.stages, failed(study)) == ({"2020": 1.1, "2021": 0.9}, STAGES, {})
    assert study.models["2020"].matrix.tolist() == WET.tolist()
    assert growth(dm.read_study(path, keep_if="year = 2021")) == {"2021": 0.9}


def test_a_list_column_may_hold_the_parts_of_each_matrix(save):
    def parts(whole):
        births = np.triu(whole, 1)
        return r_vector([r_matrix(whole - births, STAGES), r_matrix(births, STAGES)], names=r_vector(["matU", "matF"]))

    study = dm.read_study(save(list_frame(year=[2020, 2021], mat=[parts(WET), parts(DRY)]), "mats.RData"))
    assert growth(study) == {"2020": 1.1, "2021": 0.9}
    assert study.models["2021"].fecundity.tolist() == [[0, 0.9], [0, 0]]


def test_of_several_list_columns_one_is_chosen(save):
    wet, dry = r_matrix(WET, STAGES), r_matrix(DRY, STAGES)
    path = save(list_frame(year=[2020, 2021], fenced=[wet, wet], grazed=[wet, dry]), "mats.RData")
    with pytest.raises(Refusal) as caught:
        dm.read_study(path)
    assert caught.value.parameters == ("value_column",)
    assert growth(dm.read_study(path, value_column="grazed")) == {"2020": 1.1, "2021": 0.9}


def test_records_with_years_in_their_headings_are_asked_for_their_offspring(save):
    fates = {"bloom,bloom,1": 14, "bloom,gone,1": 6, "shoot,bloom,0": 4, "shoot,gone,0": 10, "shoot,shoot,0": 6}
    path = save(rows("Fase_2021,Fase_2022,Fertility_2021", fates))
    declared = {"stage_column": "Fase_2021", "fate_column": "Fase_2022", "dead": "gone"}
    with pytest.raises(Refusal) as caught:
        dm.read_study(path, **declared)
    assert caught.value.parameters[0] == "offspring_column"
    study = dm.read_study(path, offspring_column="Fertility_2021", recruit_stage="shoot", **declared)
    assert study.model.growth_rate == pytest.approx(0.5 + np.sqrt(0.24))  # of [[0.3, 1], [0.2, 0.7]]


def test_a_finer_classing_is_not_taken_for_the_fate_in_a_census():
    lives = [["veg", "veg", "flow"], ["veg", "flow", "flow"], ["veg", "flow"], ["flow", "veg", "veg"]]
    records = [(tag, year, stage) for tag, life in enumerate(lives) for year, stage in enumerate(life, 2020)]
    table = pd.DataFrame(records, columns=["tag", "Year", "Stage"])
    finer = table.assign(Stage2=table.Stage + np.where(table.tag % 2, "Sm", "Lg"))
    plain, study = (dm.read_study(each, id_column="tag", stage_column="Stage") for each in (table, finer))
    assert study.model.matrix.tolist() == plain.model.matrix.tolist()
    assert "not the fate" in [finding.name for finding in study.notes.findings]


@pytest.mark.parametrize(
    "declared",
    [{}, {"layout": "records"}, {"layout": "long_table"}, {"id_column": "tag"}, {"fate_column": "STAGE"}],
)
def test_one_column_is_not_both_the_stage_and_the_fate(save, declared):
    path = save("tag,year,stage,fate\n1,2001,a,b\n2,2001,b,b\n3,2001,b,dead")
    with pytest.raises(Refusal) as caught:
        dm.read_study(path, **{"stage_column": "stage", "fate_column": "stage"} | declared)
    assert (caught.value.name, caught.value.parameters) == ("one column in two roles", ("stage_column", "fate_column"))


def test_recruits_need_not_be_recorded_where_their_number_is_given(save):
    fates = {"big,big,50": 32, "big,dead,50": 8, "small,big,0": 5, "small,dead,0": 10, "small,small,0": 5}
    times = {f"{year},{fate}": count for year in range(2015, 2021) for fate, count in fates.items()}
    path = save(rows("year,stage,fate,seeds", times | {"2015,,small,": 30}))
    assert "recruits recorded" in failed(dm.read_study(path))
    for declared in ({"recruits_per_offspring": 0.01}, {"recruits": 120}):
        study = dm.read_study(path, recruit_stage="small", **declared)
        assert (study.model.growth_rate, failed(study)) == (pytest.approx(0.9729, abs=5e-5), {})


PAIRS = "plant,now,later,young\n1,a,b,0\n2,b,b,2\n3,b,eaten,1\n4,a,a,0\n5,a,burnt,0\n6,b,dead,0"


@pytest.mark.parametrize(
    ("text", "declared"),
    [
        (PAIRS.replace("eaten", "b").replace("burnt", "dead"), {"stage_column": "now", "fate_column": "later"}),
        ("ID,F_2021,F_2022,F_2023\n1,a,b,b\n2,b,b,dead\n4,a,a,b", {"stage_column": "F_{year}"}),
        (
            "plant,yr,status\n1,2001,a\n1,2002,b\n2,2001,b\n2,2002,b\n3,2001,a\n3,2002,a",
            {"id_column": "plant", "stage_column": "status"},
        ),
    ],
)
def test_the_refusal_of_an_unknown_table_leads_with_the_declaration_that_fits(save, text, declared):
    with pytest.raises(Refusal) as caught:
        dm.read_study(path := save(text))
    assert caught.value.parameters[: len(declared)] == tuple(declared)
    assert all(f"{name} to {heading!r}" in caught.value.text for name, heading in declared.items())
    assert dm.read_study(path, **declared).model.stages == ("a", "b")


def test_every_heading_that_is_not_there_is_named_at_once(save):
    with pytest.raises(Refusal) as caught:
        dm.read_study(save(PAIRS), stage_column="noww", fate_column="late", offspring_column="seeds")
    assert caught.value.parameters == ("stage_column", "fate_column", "offspring_column")


def test_every_fate_that_is_no_stage_is_named_at_once(save):
    path, declared = save(PAIRS), {"stage_column": "now", "fate_column": "later"}
    with pytest.raises(Refusal, match=r"'later = eaten\|burnt'") as caught:
        dm.read_study(path, **declared)
    assert caught.value.parameters == ("dead_if", "keep_if")
    model = dm.read_study(path, dead_if="later = eaten|burnt", **declared).model
    assert model.survival.sum(axis=0) == pytest.approx([2 / 3, 1 / 3])


def grid(matrix):
    return [["", *STAGES], *([stage, *row] for stage, row in zip(STAGES, matrix.tolist(), strict=True))]


TALLIES = "stage,fate,offspring,plants\na,b,0,50\na,dead,0,50\nb,b,1,60\nb,dead,1,40"
TOTAL = ",young,adult,Total\nyoung,0,1.1,0.2\nadult,0.5,0.6,0\nTotal,0.1,0.1,0.3"


@pytest.mark.parametrize(
    ("content", "name", "declared"),
    [
        ({"2001": grid(WET), "2002": [["lost in the fire"]]}, "sheet left out", {"sheets": "2001"}),
        ({"2001": grid(WET), "2001 (2)": grid(WET)}, "equal matrices", {"group_column": "none"}),
        (",young,adult\nyoung,0,0.4\nadult,0.5,1.1", "stasis above 1", {"large_rates": True}),
        (TOTAL, "stage left out", {"cells": "A1:C3"}),
        ("year,u11,u12,u21,u22\n2001,0,1.1,0.5,0.6", "one part alone", {"value_column": "u"}),
        ("year,a11,a12,a21,a22,fecundity\n2001,0,1.1,0.5,0.6,3", "births not used", {"ignore_columns": "fecundity"}),
        (TALLIES, "rows may be tallies", {"ignore_columns": "plants"}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_doubtful_reading_fails_a_check_until_it_is_declared(save, content, name, declared):
    assert name in failed(dm.read_study(path := save(content)))
    assert name not in failed(dm.read_study(path, **declared))


def test_a_check_gives_the_declaration_that_reads_the_data_the_other_way(save):
    def other_way(path, name):
        return dm.read_study(path, **failed(dm.read_study(path))[name].otherwise)

    assert other_way(save(TALLIES), "rows may be tallies").model.matrix.tolist() == [[0, 1], [0.5, 0.6]]
    copied = save({"2001": grid(WET), "2002": grid(DRY), "2001 (2)": grid(WET)})
    assert growth(other_way(copied, "equal matrices")) == {"2001": 1.1, "2002": 0.9}
    hidden = save(xls({"2001": grid(WET), "2002": grid(DRY)}, hidden=["2002"]), "years.xls")
    assert growth(other_way(hidden, "hidden sheet")) == {"2001": 1.1, "2002": 0.9}


def test_sample_sizes_need_the_timing_since_it_changes_the_interval():
    def study(**timing):
        return dm.read_study(pd.DataFrame([[0.5, 0.6], [0.5, 0.6]], STAGES, STAGES), sample_sizes=50, **timing)

    assert failed(study())["timing of the census"].parameters == ("timing",)
    widths = []
    for declared in (study(timing="prebreeding"), study(timing="postbreeding")):
        assert not failed(declared)
        widths += [np.ptp(dm.bootstrap(declared.with_births("first row").census(), rng=1).interval())]
    assert widths[1] > 1.2 * widths[0]


def test_guessed_births_fail_a_check_only_where_another_reading_is_plausible():
    [check] = guessed_births({"one": dm.MatrixModel([[0.45, 0.7], [0.4, 0.6]], stages=["yearling", "adult"])})
    assert (check.passed, check.parameters) == (False, ("births",))
    assert not guessed_births({"one": dm.MatrixModel(WET, stages=STAGES)})
