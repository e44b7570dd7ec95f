"""Matrices as R, Rcompadre and spreadsheets leave them, and what a refusal advises."""

import csv
import io
import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import demography as dm
from demography.io.matrices import block

WET, DRY = [[0, 1.7], [0.35, 0.8]], [[0, 0.6], [0.15, 0.7]]
GRID = ",young,sub,adult\nyoung,0,0.6,1.9\nsub,0.35,0.25,0\nadult,0,0.55,0.75\n"
BARE = "0,0.6,1.9\n0.35,0.25,0\n0,0.55,0.75\n"
ROWS = "0.1,0.9,0.4,0.7\n0.2,0.8,0.3,0.75\n0.1,0.6,0.35,0.8\n0.15,0.95,0.45,0.65\n"
MELTED = (
    "Var1,Var2,value,L1\nyoung,young,0,wet\nadult,young,0.35,wet\nyoung,adult,1.7,wet\nadult,adult,0.8,wet\n"
    "young,young,0,dry\nadult,young,0.15,dry\nyoung,adult,0.6,dry\nadult,adult,0.7,dry\n"
)


def growth(path, **options):
    return {name: round(model.growth_rate, 4) for name, model in dm.read_matrices(path, **options).items()}


def matrices(path, **options):
    return {name: model.matrix.tolist() for name, model in dm.read_matrices(path, **options).items()}


def beside(grid, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(grid.splitlines(), cells, strict=True))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Stage1,Stage2,Stage3\n0,0,2.4\n0.45,0,0\n0,0.45,0.7\n", 1.1010),
        (GRID.replace("young", "Stage1").replace("sub", "Stage2").replace("adult", "Stage3"), 1.1711),
        ("stage,Stage1,Stage2\nStage1,0,1.7\nStage2,0.35,0.8\n", 1.2689),
        ("Stage1,Stage2\n0,4\n1,0\n", 2),
        ("stage1,stage2,value\n0.5,1.5,0.35\n1.5,0.5,1.7\n1.5,1.5,0.8\n", 1.2689),
    ],
)
def test_stage1_may_name_a_stage(save, content, expected):
    assert growth(save(content)) == {"data": expected}


def test_stage1_may_still_head_records(save):
    study = dm.read_study(save("stage1,stage2,offspring\n1,2,0\n1,dead,0\n2,2,3\n2,1,1\n"), recruit_stage="1")
    assert_array_equal(study.model.survival, [[0, 0.5], [0.5, 0.5]])


@pytest.mark.parametrize(
    "header",
    [
        "a11,a12,a21,a22",
        "A1_1,A1_2,A2_1,A2_2",
        '"a[1,1]","a[1,2]","a[2,1]","a[2,2]"',
        "a.1.1.,a.1.2.,a.2.1.,a.2.2.",
        "m00,m01,m10,m11",
        "young to young,adult to young,young to adult,adult to adult",
        "young.to.young,adult.to.young,young.to.adult,adult.to.adult",
        "j->j,a->j,j->a,a->a",
    ],
)
def test_four_rows_of_four_entries_are_four_matrices(save, header):
    assert growth(save(f"{header}\n{ROWS}")) == {"1": 1.0708, "2": 1.0368, "3": 1.0266, "4": 1.1}


@pytest.mark.parametrize(
    "content",
    [
        "site,year,a11,a21,a12,a22\nFen,wet,0,0.35,1.7,0.8\nFen,dry,0,0.15,0.6,0.7\n",
        '"",a12,a21,a22\nwet,1.7,0.35,0.8\ndry,0.6,0.15,0.7\n',
        "weather,a11,a12,a21,a22,se21,se22\nwet,0,1.7,0.35,0.8,1,1\ndry,0,0.6,0.15,0.7,1,1\n",
        "year,F12,G21,P22\nwet,1.7,0.35,0.8\ndry,0.6,0.15,0.7\n",
        "year,part,a11,a12,a21,a22\nwet,U,0,0,0.35,0.8\nwet,F,0,1.7,0,0\ndry,U,0,0,0.15,0.7\ndry,F,0,0.6,0,0\n",
        {"S": [["year", "matrix"], ["wet", "[0 1.7; 0.35 0.8]"], ["dry", "[[0, 0.6], [0.15, 0.7]]"]]},
        '"","wet.young","wet.adult","dry.young","dry.adult"\n"young",0,1.7,0,0.6\n"adult",0.35,0.8,0.15,0.7\n',
        '"","wet.1","wet.2","dry.1","dry.2"\n"1",0,1.7,0,0.6\n"2",0.35,0.8,0.15,0.7\n',
        "wet.young,wet.adult,dry.young,dry.adult\n0,1.7,0,0.6\n0.35,0.8,0.15,0.7\n",
        "stage,wet.age.1,wet.age.2.,dry.age.1,dry.age.2.\nage 1,0,1.7,0,0.6\nage 2+,0.35,0.8,0.15,0.7\n",
        MELTED,
        MELTED.replace("L1", "L1,survival CI").replace("wet", "wet,[0.1 0.3]").replace("dry", "dry,[0.1 0.3]"),
    ],
)
def test_two_named_matrices(save, content):
    assert matrices(save(content)) == {"wet": WET, "dry": DRY}


def test_a_list_from_r_may_have_years_or_no_names(save):
    body = "\nyoung,0,1.7,0,0.6\nadult,0.35,0.8,0.15,0.7\n"
    assert matrices(save(",X2001.young,X2001.adult,X2002.young,X2002.adult" + body)) == {"2001": WET, "2002": DRY}
    assert matrices(save(",young,adult,young.1,adult.1" + body)) == {"1": WET, "2": DRY}
    with pytest.raises(ValueError, match="not a square"):  # R would have labelled the rows of dry wrongly
        dm.read_matrices(save(",wet.young,wet.adult,dry.adult,dry.young" + body))


@pytest.mark.parametrize("stages", [("a11", "a12", "a13"), ("1 to 5", "5 to 9", "9 to 20"), ("n.a", "n.b", "n.c")])
def test_stages_that_resemble_entries_are_stages(save, stages):
    (model,) = dm.read_matrices(save(f"{','.join(stages)}\n{BARE}")).values()
    assert (model.stages, round(model.growth_rate, 4)) == (stages, 1.1711)


@pytest.mark.parametrize(("size", "gap"), [(10, ""), (12, "_"), (12, "")])
def test_entries_beyond_the_ninth_stage_are_never_dropped(size, gap):
    matrix = np.eye(size, k=-1) * 0.5 + np.eye(size, k=size - 1) * 3
    frame = pd.DataFrame([matrix.ravel()], columns=[f"a{i + 1}{gap}{j + 1}" for i, j in np.ndindex(size, size)])
    if size > 10 and not gap:
        with pytest.raises(ValueError, match="Rename the entries as a1_1"):
            dm.read_matrices(frame)
    else:
        assert_array_equal(dm.read_study(frame).model.matrix, matrix)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("all,a12,a21,a22\n" + ROWS, "entries that have no column are zeros"),
        ("a11,a12,a21,a22,F12\n0,0,0.3,0.8,2\n", "'F12' was not added"),
        ("U11,U12,U21,U22\n0,0,0.3,0.8\n", "'U' marks survival alone"),
        ("x,year,a12,a21,a22\nFen,1,2,0.3,0.8\nFen,2,1,0.3,0.8\nScree,3,3,0.3,0.8\n", "If 'x' tells populations apart"),
        ("site,year,a12,a21,a22\nFen,1,2,0.3,0.8\nFen.,2,1,0.3,0.8\n", "'Fen', 'Fen.' were read as separate"),
    ],
)
def test_what_could_change_a_result_is_a_warning(save, content, message):
    with pytest.warns(dm.DemographyWarning, match=message):
        dm.read_matrices(save(content))


def test_row_names_may_be_years(save):
    assert matrices(save('"",a12,a21,a22\n2001,1.7,0.35,0.8\n2002,0.6,0.15,0.7\n')) == {"2001": WET, "2002": DRY}


def test_rcompadre_keeps_survival_and_births_apart(save):
    parts = {"A": WET, "U": [[0, 0], WET[1]], "F": [WET[0], [0, 0]], "C": [[0, 0], [0, 0]]}
    for letter, ((a, b), (c, d)) in parts.items():
        folder = save(f'"","{letter}1","{letter}2"\n"1",{a},{b}\n"2",{c},{d}\n', f"parts/mat{letter}.csv").parent
    flat = {f"mat{letter}": [f"[{' '.join(map(str, np.ravel(part)))}]"] for letter, part in parts.items()}
    flattened = pd.DataFrame({"SpeciesAccepted": "Herba ficta", **flat, "MatrixClassAuthor": "[young||old]"})
    for source, stages in ((folder, ("1", "2")), (flattened, ("young", "old"))):
        (model,) = dm.read_matrices(source).values()
        assert (model.stages, model.survival.tolist(), model.fecundity.tolist()) == (stages, parts["U"], parts["F"])
    bare = flattened.drop(columns="MatrixClassAuthor").assign(MatrixStartYear=None)
    assert list(matrices(bare).values()) == [WET]
    undivided = flattened.assign(matU="[NA NA NA NA]")
    with pytest.raises(ValueError, match=r"column 'matU'.* set value_column"):
        dm.read_matrices(undivided)
    assert list(matrices(undivided, value_column="matA").values()) == [WET]


def test_the_spaces_in_flattened_matrices_divide_no_cells(save):
    row = '"Herba ficta","[0 1.7 0.35 0.8]","[0 0 0.35 0.8]","[0 1.7 0 0]"'
    assert growth(save(f'"SpeciesAccepted","matA","matU","matF"\n{row}\n')) == {"data": 1.2689}


def test_a_first_row_of_flattened_matrices_is_not_one_of_units():
    assert matrices(pd.DataFrame({"matA": ["[0 1.7 0.35 0.8]", "[0 0.6 0.15 0.7]"]})) == {"1": WET, "2": DRY}


@pytest.mark.parametrize(
    ("content", "place"),
    [
        (beside(GRID, ",N0", ",120", ",40", ",15"), "F1:F4"),
        (GRID + "\nYear,young,sub,adult\n0,120,40,15\n1,52.5,52,33.25\n2,94.4,31.4,53.5\n", "A6:D9"),
        (GRID + "\nt,2001,2002\nyoung,120,52.5\nsub,40,52\n", "A6:C8"),
    ],
)
def test_what_stands_apart_from_a_labelled_matrix_is_left_out(save, content, place):
    with pytest.warns(dm.DemographyWarning, match=f"left out the numbers in {place}"):
        assert growth(save(content)) == {"data": 1.1711}


@pytest.mark.parametrize(
    ("content", "place"),
    [
        (beside(GRID, "N0", 120, 40, 15), "A1:D4"),
        ("Title\n\n" + beside(BARE, ",120", ",40", ",15"), "A3:C5"),
        (GRID + "\nplot,area,slope\n1,20,0.5\n2,25,0.3\n3,22,0.1\n4,21,0\n", "A1:D4"),
        (GRID + "\nfecundity,0,0.6,2.5\n", "A1:D4"),
    ],
)
def test_otherwise_the_refusal_gives_the_range(save, content, place):
    with pytest.raises(ValueError, match=f"set cells to '{place}'"):
        dm.read_matrices(save(content))
    assert growth(save(content), cells=place) == {"data": 1.1711}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("young,sub,adult\n" + BARE.replace("0,0.6", "#DIV/0!,0.6"), "row 2, column 1: '#DIV/0!' is not a number"),
        ("plant,year,stage,fruits\n" + "1,2011,sprout,0\n1,2012,adult,2\n" * 3, "set id_column"),
        (
            "tag,class11,class12\n1,sprout,adult\n2,sprout,dead\n3,adult,adult\n",
            "stage_column to its heading with {year}",
        ),
        ("year,a11,a12,a21,a22\n2001,0,2,0.3,0.8\n2001,0,1,0.3,0.8\n", "row 3: an earlier row is also '2001'"),
        ("a11,a12,a21,a2_1,a22\n0,2,0.3,0.3,0.8\n", "'a2_1' is the same entry as column 3"),
        ("year,a12,a21,a22\n2001,2,0.3,0.8\n2002,,,\n", "row 3: the row has no rates"),
        ("a11,a12,a13,a21,a22,a23\n0,0,2,0.3,0.8,0\n", "the stage '3' needs a column that leads to it"),
        ("a11,a12,a21,a22\n0,2,NA,0.8\n", "row 2, column 3: 'NA' marks an unknown rate"),
        ({"S": [["matA"], ["[0 1 2 3 4]"]]}, "not a square of known rates"),
    ],
)
def test_a_refusal_names_the_place_or_the_parameter(save, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        dm.read_matrices(save(content))


def test_large_rates_is_advised_only_for_what_could_be_a_matrix(save):
    with pytest.raises(ValueError, match="set large_rates"):
        dm.read_matrices(save(GRID.replace("0.55", "1.55")))
    for table in ("a,b,c\n800,3,1\n400,15,5\n160,25,2\n", "a,b,c\n0,0,0\n400,0.5,0\n160,0.2,30\n"):
        with pytest.raises(ValueError, match="set layout") as refusal:
            dm.read_matrices(save(table))
        assert "large_rates" not in str(refusal.value)


def test_layout_chooses_the_reader(save):
    assert growth(save("a11,a12,a21,a22\n" + ROWS), layout="matrix") == {"data": 2.0704}
    moves = save("from,to,value\n1,2,1\n2,1,2\n2,2,1\n")
    assert matrices(moves, layout="long_table") == {"data": [[0, 2], [1, 1]]}
    assert_array_equal(dm.read_study(moves, layout="records").model.survival, [[0, 0.5], [1, 0.5]])
    for layout, advice in (("matrix_per_row", "a11"), ("long_table", "stage_column"), ("records", "stage_column")):
        with pytest.raises(ValueError, match=advice):
            dm.read_matrices(save(GRID), layout=layout)
    with pytest.raises(ValueError, match="Set value_column"):
        dm.read_matrices(save("from,to,x\n1,2,1\n2,1,2\n"), layout="long_table")


def test_year_column_and_keep_if_apply_to_tables(save):
    with warnings.catch_warnings(action="error"):
        assert matrices(save(MELTED), year_column="L1") == {"wet": WET, "dry": DRY}
        assert matrices(save(MELTED), year_column="L1", keep_if="L1 = dry") == {"dry": DRY}
        by_row = save("t,a11,a12,a21,a22\n5,0,1.7,0.35,0.8\n6,0,0.6,0.15,0.7\n7,NA,NA,NA,NA\n")
        assert matrices(by_row, year_column="t", keep_if="t < 7") == {"5": WET, "6": DRY}
    merged = "site,year,a12,a21,a22\nFen,1,2,0.3,0.8\n,2,2,0.3,0.8\nScree,3,1,0.3,0.8\n,4,1,0.3,0.8\n"
    with pytest.raises(ValueError, match=r"row 3, column 1 .* written only once"):
        dm.read_matrices(save(merged), keep_if="site != Scree")


@pytest.mark.parametrize(("limit", "most"), [("MOST_MATRICES", 2), ("MOST_STAGES", 1), ("MOST_ENTRIES", 11)])
@pytest.mark.parametrize(
    "content",
    [
        "a11,a12,a21,a22\n" + "-1,0,0,0\n" * 3,
        {"S": [["matA"], *[["[-1 0 0 0]"]] * 3]},
        ",a.1,a.2,b.1,b.2,c.1,c.2\n1,-1,0,0,0,0,0\n2,0,0,0,0,0,0\n",
    ],
)
def test_limits_are_checked_before_any_entry_is_read(save, monkeypatch, content, limit, most):
    monkeypatch.setattr(block, limit, most)
    with pytest.raises(ValueError, match=f"the limit is {most}"):
        dm.read_matrices(save(content))


def written(table):
    csv.writer(text := io.StringIO()).writerows(table)
    return text.getvalue()


def in_every_layout(rng):
    """Simulated matrices by site and year, and the same in each layout, with rows in any order."""
    size = int(rng.integers(2, 6))
    stages, cells = [f"size {letter}" for letter in "abcde"[:size]], list(np.ndindex(size, size))
    study = {}
    for site in ("Fen", "Scree top", "plot3")[: rng.integers(2, 4)]:
        for year in range(1999, 1999 + rng.integers(2, 5)):
            births = 2 * np.eye(size, k=size - 1)
            study[site, str(year)] = (births + rng.uniform(0.01, 1 / size, (size, size))).round(4)
    pairs = study.items()

    def shuffled(header, rows):
        return [header, *(rows[at] for at in rng.permutation(len(rows)))]

    def grid(matrix):
        return shuffled(["", *stages], [[stage, *row] for stage, row in zip(stages, matrix.tolist(), strict=True)])

    def by_row(headings):
        return shuffled(["site", "year", *headings], [[*name, *matrix.ravel()] for name, matrix in pairs])

    listed = ["", *(f"{site}.{year}.{stage}".replace(" ", ".") for site, year in study for stage in stages)]
    flat = [[*name, f"[{' '.join(map(str, matrix.ravel()))}]", f"[{'||'.join(stages)}]"] for name, matrix in pairs]
    moves = [[*name, stages[j], stages[i], matrix[i, j]] for name, matrix in pairs for i, j in cells]
    under_one = [[*name, stage, *row] for name, matrix in pairs for stage, row in zip(stages, matrix, strict=True)]
    tables = {
        "stacked": [row for name, matrix in pairs for row in [[" ".join(name)], *grid(matrix), []]],
        "one header": shuffled(["site", "year", "stage", *stages], under_one),
        "long": shuffled(["site", "year", "from", "to", "value"], moves),
        "long, any heading": shuffled(["where", "year", "from", "to", "value"], moves),
        "a11": by_row(f"a{i + 1}{j + 1}" for i, j in cells),
        "named entries": by_row(f"{stages[j]} to {stages[i]}" for i, j in cells),
        "list": [listed, *([stage, *row] for stage, row in zip(stages, np.hstack([*study.values()]), strict=True))],
    }
    layouts = {name: written(table) for name, table in tables.items()}
    layouts["sheets"] = {" ".join(name): grid(matrix) for name, matrix in pairs}
    layouts["flattened"] = {"S": shuffled(["MatrixPopulation", "MatrixStartYear", "matA", "MatrixClassAuthor"], flat)}
    return study, layouts


@pytest.mark.parametrize("seed", range(12))
def test_one_study_in_any_layout_and_row_order_gives_the_same_models(save, seed):
    expected, layouts = in_every_layout(np.random.default_rng(seed))
    for layout, content in layouts.items():
        study = dm.read_study(save(content))
        assert set(study.models) == set(map(" ".join, expected)), layout
        found = {(site, year): model for site, own in study.groups.items() for year, model in own.models.items()}
        assert found.keys() == expected.keys(), layout
        for name, model in found.items():
            order = np.argsort(model.stages)
            assert_array_equal(model.matrix[np.ix_(order, order)], expected[name], layout)


ODD = ["", "NA", "-1", "1e999", "0", "2001", "²", "Fen", "pooled", "dead", "U", "F", "year", "site", "name", "Stage1"]
ODD += ["a11", "F12", "a999_1", "a to b", "dead to dead", "x.y", "matU", "[", "[1]", "[1 2 3 4]", "#REF!", "n", "to"]
DECLARED = [{}] * 6 + [{"layout": layout} for layout in ("matrix", "matrix_per_row", "long_table")]
DECLARED += [{"group_column": name} for name in ("name", "none", "site", "year")]
DECLARED += [{"keep_if": "year = 2000"}, {"value_column": "site"}, {"year_column": "site"}, {"cells": "B1:F9"}]


@pytest.mark.parametrize("seed", range(4))
def test_damage_gives_models_or_a_value_error(save, seed):
    chance, outcomes = random.Random(seed), set()
    layouts = [*in_every_layout(np.random.default_rng(seed))[1].values(), GRID + "\nYear,N\n0,12\n1,15\n", MELTED]
    for _ in range(150):
        content = chance.choice(layouts)
        table = list(csv.reader(io.StringIO(content)) if isinstance(content, str) else next(iter(content.values())))
        table = [list(row) for row in table[: chance.choice([1, 2, 3, 5, 999, 999, 999])]]
        for _ in range(chance.randrange(4)):
            row = chance.choice([table[0], chance.choice(table)])
            at = chance.randrange(len(row) + 1)
            row[at : at + chance.choice([0, 1, 1, 1, 3])] = chance.choices(ODD, k=chance.choice([0, 1, 1, 1]))
        try:
            study = dm.read_study(save("sep=,\n" + written(table)), **chance.choice(DECLARED))
        except ValueError as error:
            outcomes.add("refused")
            assert str(error).endswith((".", "?")), "Python's own messages name no remedy."
        else:
            outcomes.add("read")
            assert all(model.matrix.min() >= 0 for model in study.models.values())
    assert outcomes == {"read", "refused"}


def test_calathea_and_monkeyflower(reference_data):
    calathea = dm.read_study(reference_data / "calathea.csv")
    rates = [round(model.growth_rate, 4) for model in calathea.models.values()]
    assert (len(rates), rates[0], round(calathea.models["pooled"].growth_rate, 4)) == (17, 0.8594, 0.9923)
    assert [list(group.models) for group in calathea.groups.values()] == [["1982", "1983", "1984", "1985"]] * 4
    monkeyflower = dm.read_study(reference_data / "monkeyflower.csv")
    rates = [round(model.growth_rate, 4) for model in monkeyflower.models.values()]
    assert (len(rates), rates[0], rates[-1]) == (32, 0.6997, 1.1325)
    assert [list(group.models) for group in monkeyflower.groups.values()] == [["2000", "2001", "2002"]] * 8


@pytest.mark.parametrize(
    "text",
    [
        "year,a11,a12,a21,a22\n2020,0,1.1,.5,.6\n2021,0,,.5,.6\n",
        "from,to,2020,2021\nadult,young,1.1,\nyoung,adult,.5,.4\nadult,adult,.6,.6\n",
    ],
)
def test_a_blank_among_rates_is_pointed_out(save, text):
    assert any("blank rate was read as 0" in warning for warning in dm.read_study(save(text)).notes.warnings)


@pytest.mark.parametrize(
    ("start", "end"), [("A <- 0.5 * matrix(c(", ""), ("A <- matrix(c(", "\nA[1,2] <- 2"), ("A = matrix(c(", " / 2")]
)
def test_r_code_that_calculates_is_refused(save, start, end):
    with pytest.raises(ValueError, match="is R code"):
        dm.read_study(save(f"{start}\n0, 1.1,\n0.5, 0.6\n), nrow = 2, byrow = TRUE){end}\n"))
