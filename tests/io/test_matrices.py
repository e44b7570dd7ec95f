import datetime
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import demography as dm
from demography.examples import simulated_matrices
from demography.findings import Refusal
from demography.io.bundled import bundled
from demography.io.study_reader import read_study

STAGES = ("small", "medium", "large")
U = np.array([[0.1, 0, 0], [0.4, 0.5, 0.1], [0, 0.3, 0.8]])
F = np.array([[0, 0.6, 2.5], [0, 0, 0], [0, 0, 0]])
A = U + F
YEARS = {"2001": (U, F), "2002": (U / 2, F * 2)}


def rows(matrix, stages=STAGES, corner=""):
    return [[corner, *stages], *([stage, *row] for stage, row in zip(stages, np.array(matrix).tolist(), strict=True))]


def text(table, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in table)


def blanked(table):
    return [["" if cell == 0 else cell for cell in row] for row in table]


def warned(study):
    """The doubts that a report shows beside its answer: warnings, and the checks that failed in reading."""
    warnings = [finding.name for finding in study.notes.findings if finding.level == "warning"]
    return [*warnings, *(check.name for check in study.notes.checks)]


def entries(matrix):
    return [(STAGES[j], STAGES[i], matrix[i, j]) for j, i in np.argwhere(matrix.T)]


GRID, BARE = text(rows(A)), text(A)
LABELLED = {
    "plain": GRID,
    **{f"corner {corner}": text(rows(A, corner=corner)) for corner in ("stage", "to\\from", "From/To", "2001", "X")},
    "blank zeros": text(blanked(rows(A))),
    "dashes": GRID.replace("0.0", "-"),
    "semicolons": text(rows(A), ";").replace(".", ","),
    "write.table": text([STAGES, *rows(A)[1:]], " "),
    "write.table with commas": text([STAGES, *rows(A)[1:]]),
    "columns only": text([STAGES, *A]),
    "rows only": text(rows(A)[1:]),
    "row numbers": text([["", *STAGES], *([index + 1, *row] for index, row in enumerate(A))]),
    "pandas index": text([["", *STAGES], *([index, *row] for index, row in enumerate(A))]),
    "V1": text([["", "V1", "V2", "V3"], *rows(A)[1:]]),
    "rows in another order": text([rows(A)[index] for index in (0, 3, 1, 2)]),
    "titles": "My plant, north slope\nYear,2001\nPlots,12\n\n" + GRID + "\nSource: my notebook\n",
    "from and to": text(
        [["", "", "From"], ["", *rows(A)[0]], ["To", *rows(A)[1]], *(["", *row] for row in rows(A)[2:])]
    ),
    "t and t+1": GRID.replace(",small,medium,large", ",small (t),medium (t),large (t)"),
    "totals": text([[*row, total] for row, total in zip(rows(A), ["Total", 3.2, 1, 1.1], strict=True)])
    + "Sum,0.5,1.4,3.4\n",
    "deaths and sample sizes": GRID + "dead,0.5,0.2,0.1\nn,20,31,12\nlambda,1.2\n",
    "death as a stage": text(rows(np.block([[A, np.zeros((3, 1))], [0.5, 0.2, 0.1, 1]]), (*STAGES, "dead"))),
    "remarks": GRID.replace("0.8\n", "0.8,a guess\n"),
    "a column of text": GRID.replace("\n", ",checked\n"),
    "labels on the right": text([[*row[1:], row[0]] for row in (rows(A)[index] for index in (0, 3, 1, 2))]),
    "spacers": text([[*row[:2], "", *row[2:]] for row in rows(A)]).replace("\n", "\n\n"),
    "percent signs": GRID.replace("0.4", "40%").replace("0.8", "80%"),
    "workbook": {"Sheet1": [["Title"], [], *([None, *row] for row in blanked(rows(A)))], "Sheet2": []},
}
UNLABELLED = {
    "plain": BARE,
    "blank zeros": text(blanked(A)),
    "spaces": text(A, "  "),
    "spaces and decimal commas": text(A, " ").replace(".", ","),
    "semicolons": text(A, ";").replace(".", ","),
    "title": "Plant, in 2001\n" + BARE,
    "empty rows": BARE.replace("\n", "\n\n"),
    "numbered": text(rows(A, (1, 2, 3))),
    "numbered with a corner": text(rows(A, (1, 2, 3), "age")),
    "numbered columns": "1,2,3\n" + BARE,
    "R": text([["", "V1", "V2", "V3"], *rows(A, (1, 2, 3))[1:]]),
    "R's names": text([["", "X1", "X2", "X3"], *rows(A, (1, 2, 3))[1:]]),
    "R's print": text([["[,1]", "[,2]", "[,3]"], *rows(A, ("[1,]", "[2,]", "[3,]"))[1:]], " "),
    "workbook": {"Sheet1": A.tolist()},
}


@pytest.mark.parametrize("content", LABELLED.values(), ids=LABELLED)
def test_one_labelled_matrix(save, content):
    ((name, model),) = dm.read_matrices(save(content)).items()
    assert (name, model.stages, model.is_split) == ("data", STAGES, False)
    assert_array_equal(model.matrix, A)


@pytest.mark.parametrize("content", UNLABELLED.values(), ids=UNLABELLED)
def test_one_matrix_without_names(save, content):
    (model,) = dm.read_matrices(save(content)).values()
    assert model.stages == ("1", "2", "3")
    assert_array_equal(model.matrix, A)


@pytest.mark.parametrize("stages", [(0, 1, 2), (0.5, 1.5, 4), (1, 2, "3+"), ("<b>", "$x$", "a|b"), ("=1+1", "N", "#1")])
@pytest.mark.parametrize("workbook", [False, True])
def test_odd_stage_names_stay_as_they_are(save, stages, workbook):
    (model,) = dm.read_matrices(save({"S": rows(A, stages)} if workbook else text(rows(A, stages)))).values()
    assert model.stages == tuple(map(str, stages))
    assert_array_equal(model.matrix, A)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(
    st.integers(2, 5).flatmap(
        lambda size: st.tuples(
            st.lists(st.sampled_from([0, 0.5, 1, 2, 3]), min_size=size, max_size=size),
            st.lists(st.sampled_from([0, 0, 0.5, 1]), min_size=size * size - size, max_size=size * size - size),
        )
    ),
    st.booleans(),
)
def test_small_whole_numbers_are_never_taken_for_labels(save, drawn, blank):
    matrix = np.reshape([*drawn[0], *drawn[1]], (len(drawn[0]), -1))
    matrix[0, -1], matrix[-1, -2] = matrix[0, -1] or 2, matrix[-1, -2] or 0.5
    matrix[1, 0] = matrix[1, 0] or 1
    table = [[f"{value:g}" if value or not blank else "" for value in row] for row in matrix]
    try:
        (model,) = read_study(save(text(table)), orientation="columns_from", large_rates=True).models.values()
    except ValueError:
        assert blank
    else:
        assert_array_equal(model.matrix, matrix)


WHOLE = {year: survival + fecundity for year, (survival, fecundity) in YEARS.items()}
FIRST, SECOND = WHOLE.values()
LONG = [(year, *entry) for year, matrix in WHOLE.items() for entry in entries(matrix)]
BY_YEAR = [[year, *row] for year, matrix in WHOLE.items() for row in rows(matrix)[1:]]
SEVERAL = {
    "sheets": {"Read me": [["Plots", 3, 4]], **{year: rows(matrix) for year, matrix in WHOLE.items()}},
    "stacked": text([["Study"], *(row for year, matrix in WHOLE.items() for row in [[], [year], *rows(matrix)])]),
    "year in the corner": text([row for year, matrix in WHOLE.items() for row in rows(matrix, corner=year)]),
    "one header": text([rows(A)[0], *(row for year, matrix in WHOLE.items() for row in [[year], *rows(matrix)[1:]])]),
    "side by side": text(
        [
            [2001, "", "", "", "", 2002],
            *([*left, "", *right] for left, right in zip(rows(FIRST), rows(SECOND), strict=True)),
        ]
    ),
    "year column": text([["year", "stage", *STAGES], *BY_YEAR]),
    "year column last": text([["stage", *STAGES, "year"], *([*row[1:], row[0]] for row in BY_YEAR)]),
    "sorted by stage": text([["year", "stage", *STAGES], *sorted(BY_YEAR, key=lambda row: row[1])]),
    "merged years": text([["year", "", *STAGES], *([row[0] * (row[1] == "small"), *row[1:]] for row in BY_YEAR)]),
    "year column alone": text([["year", *STAGES], *([row[0], *row[2:]] for row in BY_YEAR)]),
    "long": text([("year", "from", "to", "value"), *LONG]),
    "long, to first": text([("Year", "To", "From", "Rate"), *((year, to, origin, x) for year, origin, to, x in LONG)]),
    "long, merged years": text(
        [("year", "from", "to", "value"), *((row[0] * (at % 8 == 0), *row[1:]) for at, row in enumerate(LONG))]
    ),
    "long, with deaths": text([("year", "stage", "fate", "probability"), *LONG, (2001, "small", "dead", 0.5)]),
    "a column for each year": text(
        [("from", "to", *WHOLE), *((*a, b[2]) for a, b in zip(entries(FIRST), entries(SECOND), strict=True))]
    ),
    "stages reordered": {
        "2001": rows(FIRST),
        "2002": rows(SECOND[::-1, ::-1], [name.upper() for name in STAGES[::-1]]),
    },
}
PARTS = [
    (year, part, matrix)
    for year, pair in YEARS.items()
    for part, matrix in zip(("survival", "fecundity"), pair, strict=True)
]
APART = {
    "sheets": {f"{part} {year}": rows(matrix) for year, part, matrix in PARTS},
    "letters": {f"{'U' if part == 'survival' else 'F'}{year}": blanked(rows(matrix)) for year, part, matrix in PARTS},
    "two blocks a sheet": {
        year: [["Survival matrix (U)"], *rows(u), [], ["Fertility (F)"], *rows(f)] for year, (u, f) in YEARS.items()
    },
    "year written once": text([row for year, (u, f) in YEARS.items() for row in [[year], ["U"], *u, ["F"], *f]]),
    "with their sum": {year: [["U"], *rows(u), ["F"], *rows(f), ["A"], *rows(u + f)] for year, (u, f) in YEARS.items()},
    "side by side": text(
        row
        for year, (u, f) in YEARS.items()
        for row in [[year], *([*a, "", *b] for a, b in zip(rows(u, corner="U"), rows(f, corner="F"), strict=True))]
    ),
    "long": text([("year", "type", "from", "to", "value"), *((y, p, *e) for y, p, m in PARTS for e in entries(m))]),
    "long, by process": text(
        [("year", "process", "from", "to", "value")]
        + [
            (y, "recruitment" if p == "fecundity" else "stasis" if e[0] == e[1] else "growth", *e)
            for y, p, m in PARTS
            for e in entries(m)
        ]
    ),
    "long, two columns": text(
        [
            ("year", "from", "to", "survival", "fecundity"),
            *((y, STAGES[j], STAGES[i], u[i, j], f[i, j]) for y, (u, f) in YEARS.items() for j, i in np.ndindex(3, 3)),
        ]
    ),
}


@pytest.mark.parametrize("content", SEVERAL.values(), ids=SEVERAL)
def test_a_matrix_for_each_year(save, content):
    models = dm.read_matrices(save(content))
    assert {name: (model.stages, model.matrix.tolist()) for name, model in models.items()} == {
        year: (STAGES, matrix.tolist()) for year, matrix in WHOLE.items()
    }


@pytest.mark.parametrize("content", APART.values(), ids=APART)
def test_survival_and_fecundity_apart(save, content):
    models = dm.read_matrices(save(content))
    assert list(models) == list(YEARS)
    assert_array_equal([(model.survival, model.fecundity) for model in models.values()], list(YEARS.values()))


def test_a_folder_is_read_in_natural_order_without_its_clutter(save):
    save(text(rows(SECOND)), "plots/year10.CSV")
    save({"Sheet1": rows(FIRST)}, "plots/year2.xlsx")
    for name in ("~$year2.xlsx", ".DS_Store", "Thumbs.db", "README.txt"):
        folder = save("Collected by hand, 3 plots", f"plots/{name}").parent
    models = dm.read_matrices(folder)
    assert list(models) == ["year2", "year10"]
    assert_array_equal(models["year10"].matrix, SECOND)
    save(b"\xd0\xcf\x11\xe0", "plots/year3.xls")
    with pytest.raises(ValueError, match=r"year3\.xls: .*damaged"):
        dm.read_matrices(folder)


def test_a_folder_of_parts_and_a_shared_fecundity(save):
    for year, (survival, _) in YEARS.items():
        save(text(rows(survival)), f"{year}_U.csv")
    models = dm.read_matrices(save(text(rows(F)), "fecundity.csv").parent)
    assert_array_equal([models[year].matrix for year in YEARS], [U + F, U / 2 + F])


def test_sites_named_by_letters_are_not_parts(save):
    assert list(dm.read_matrices(save({site: rows(A) for site in "ABCF"}))) == list("ABCF")


def test_summaries_are_not_years(save):
    sheets = {"2001": rows(A), "2002": rows(A), "Mean": rows(A), "Elasticity": rows(U.T), "2002_SE": rows(U)}
    study = read_study(path := save(sheets))
    assert (list(study.models), warned(study)) == (["2001", "2002"], ["summary left out"])
    assert not warned(read_study(path, leave_out=["Mean", "Elasticity", "2002_SE"]))
    kinds = ["good", "average", "bad"]
    assert list(dm.read_matrices(path := save({kind: rows(A) for kind in kinds}))) == kinds
    assert list(dm.read_matrices(path, sheets=["BAD", "good"])) == ["bad", "good"]
    assert list(dm.read_matrices(path, leave_out="good")) == kinds[1:]


LESLIE = np.array([[0, 0.5, 0.9], [0.8, 0, 0], [0, 0.7, 0]])
HEADER = [("year", "from", "to", "value")]


def refusal(path):
    with pytest.raises(Refusal) as caught:
        dm.read_matrices(path)
    return caught.value


@pytest.mark.parametrize(
    ("content", "name", "place"),
    [
        (text(rows(A.T)), "transposed", ("", 4, 2)),
        (text(rows(A.T[::-1, ::-1], ("adult", "subadult", "seedling"))), "transposed", ("", 2, 4)),
        (text(LESLIE.T), "transposed", ("", 3, 1)),
        ({"U": rows(U.T), "F": rows(F.T)}, "transposed", ("F", 3, 2)),
        ({"U": rows(U.T), "F": rows(F)}, "transposed", ("U", 4, 4)),
        ({"1": rows(A), "2": rows(A.T)}, "transposed", ("2", 4, 2)),
        (text(rows([[0.2, 0.7], [0.5, 0.8]], "ab", "from\\to")), "transposed", ("", 2, 2)),
        (text(rows(100 * U + F)), "survival above 1", ("", 3, 2)),
        (text([[0, 0.5, 0.9], [80, 0, 0], [0, 70, 0]]), "survival above 1", ("", 2, 1)),
        (GRID.replace("0.3", "30"), "survival above 1", ("", 4, 3)),
        ({"U": rows(100 * U), "F": rows(F)}, "survival above 1", ("U", 2, 2)),
        (text(HEADER + [(*row[:3], 100 * row[3]) for row in LONG]), "survival above 1", ("", 3, 4)),
        ({"U": rows([[0.5, 0.4], [0.4, 0.7]], "ab"), "F": rows(F[:2, :2], "ab")}, "survival above 1", ("U", 3, 3)),
        ({"1": rows(A), "2": rows(A, ("small", "mid", "large"))}, "stages differ", ("2", 3, 3)),
        ({"1": rows(A), "2": A[:2, :2].tolist()}, "stages differ", ("2", 1, 1)),
        (GRID.replace("\nmedium", "\nmeduim"), "misshapen matrix", ("", 3, 1)),
        (GRID.replace("\nsmall", "\nsmal"), "stages differ", ("", 2, 1)),
        (text(rows(A)[:3]), "misshapen matrix", ("", 1, 4)),
        (GRID.replace(",medium,", ",small,"), "repeated stage", ("", 1, 3)),
        (text(rows(A, ("a", "A", "b"))[1:]), "repeated stage", ("", 1, 1)),
        (GRID.replace("0.5", "NA"), "unknown rate", ("", 3, 3)),
        (GRID.replace("0.5", "-0.5"), "negative rate", ("", 3, 3)),
        (GRID.replace("0.5", "0.5*"), "not a number", ("", 3, 3)),
        (BARE.replace("0.5", "O.5"), "not a number", ("", 2, 2)),
        (GRID.replace("0.5", "0,5"), "misshapen matrix", ("", 3, 5)),
        (text(rows(U)) + "fecundity,0,0.6,2.5\n", "not a matrix", ("", 5, 1)),
        (text(A[:2]), "not a matrix", ("", 1, 1)),
        (BARE + BARE, "not a matrix", ("", 1, 1)),
        ("0 1 2\n0.5 0\n0 0.5 0.5\n", "short row", ("", 2, 1)),
        ({"S": [[0, "=B2*2"], [0.5, 0.5]]}, "formula with no result", ("S", 1, 2)),
        ({"S": [[0, 2], [0.5, datetime.date(2020, 1, 2)]]}, "date for a number", ("S", 2, 2)),
        ({"U 2001": rows(U), "F 2001": rows(F), "U 2002": rows(U)}, "part missing", ("U 2002", 2, 2)),
        ({"U": rows(U), "F": rows(F), "A": rows(2 * A)}, "not the sum of its parts", ("A", 2, 2)),
        ({"Supervivencia": rows(U), "Fecundidad": rows(F)}, "parts not named", ("Fecundidad", 2, 2)),
        (text(U) + "\n" + text(F), "parts not named", ("", 5, 1)),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_refused_with_its_place(save, content, name, place):
    found = refusal(save(content))
    assert (found.name, (found.place.sheet, found.place.row, found.place.column)) == (name, place)


@pytest.mark.parametrize(
    ("content", "parameters"),
    [
        (text(rows(A.T)), ("orientation",)),
        (GRID.replace("0.8", "3"), ("large_rates",)),
        (text(rows(100 * U + F)), ("layout", "cells")),
        (text(A[:2]), ("cells",)),
    ],
)
def test_a_refusal_names_the_parameters_that_settle_it(save, content, parameters):
    assert refusal(save(content)).parameters == parameters


def test_too_many_stages_are_refused(save):
    assert refusal(save(text(np.eye(501, dtype=int)))).name == "too large"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,lx,mx\n0,1,0\n1,0.5,0.4\n2,0.3,0.9\n3,0.1,0.9\n", "Set timing"),
        (text(HEADER + LONG + LONG[:1]), "row 18, column 2 .* also in row 2"),
        (text([*HEADER, *LONG, (2002, "small", "larg", 0.1)]), "no row leads from the stage 'larg'"),
        (text(HEADER + LONG[:-3]), "in '2002', no row leads from the stage 'large'"),
        ("from,to,value,fecundity\nj,a,0.3,0\na,a,0.8,0\na,j,0,2\n", "'fecundity' as well"),
        ("Nothing yet\n", "holds no matrix"),
    ],
    ids=lambda value: value[:40],
)
def test_a_table_that_would_be_misread_is_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        dm.read_matrices(save(content))


def test_the_user_can_overrule_each_doubt(save):
    def read(content, **options):
        return dm.read_matrices(save(content), **options)["data"].matrix

    assert_array_equal(read(text(rows(A.T)), orientation="rows_from"), A)
    assert_array_equal(read(text(rows(A.T)), orientation="columns_from"), A.T)
    assert_array_equal(read(text(rows(10 * A)), large_rates=True), 10 * A)
    foreign = text([("de", "a", "tasa"), *entries(A)])
    assert_array_equal(read(foreign, stage_column="de", fate_column="a", value_column="tasa"), A)


def test_the_first_year_may_be_the_one_in_another_order(save):
    models = dm.read_matrices(save({"1": rows(A[::-1, ::-1], "cba"), "2": rows(A, "abc")}))
    assert_array_equal([model.matrix for model in models.values()], [A, A])


def test_the_young_need_not_come_first(save):
    (model,) = dm.read_matrices(save(text(rows(A[::-1, ::-1], ("adult", "subadult", "seedling"))))).values()
    assert_array_equal(model.matrix, A[::-1, ::-1])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ({"U": rows([[0.333, 0], [0.668, 0.5]], "ab"), "F": rows([[0, 1], [0, 0]], "ab")}, "survival scaled"),
        ({"Survival": rows(U)}, "lone part"),
        (GRID.replace("0.8", "1.1"), "stasis above 1"),
        ({"S": rows(A, [datetime.date(2020, month, month + 1) for month in (1, 3, 5)])}, "dates as stages"),
    ],
)
def test_what_could_change_a_result_is_a_warning(save, content, name):
    study = read_study(save(content))
    assert (len(study.models), warned(study)) == (1, [name])


def test_an_empty_year_fails_a_check(save):
    study = read_study(save({"2001": rows(A), "2002": []}))
    assert [check.place.sheet for check in study.checks if not check.passed] == ["2002"]


def test_the_templates_are_one_simulated_study():
    folder = bundled("data", "your_matrices")
    files = {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.csv")}
    del files["life_cycle.csv"]  # another, invented organism
    sheet = pd.read_excel(folder / "field_sheet.xlsx", header=2)
    assert sheet.to_numpy().tolist() == pd.read_csv(folder / "records.csv", comment="#").to_numpy().tolist()
    assert files == simulated_matrices.simulate(rng=1)
    with warnings.catch_warnings(action="error"):
        read = {Path(name).stem: [model.matrix for model in dm.read_matrices(folder / name).values()] for name in files}
    assert_allclose(read["records"], read["years"])
    assert_allclose(read["records"], read["long_table"])
    assert_allclose(np.mean(read["records"], axis=0), read["one_matrix"][0], atol=5e-5)


def test_hudsonia(reference_data):
    models = dm.read_matrices(reference_data / "hudsonia")
    assert list(models) == ["1985", "1986", "1987", "1988"]
    assert np.log(dm.KernelSelection(models).mean_model.growth_rate) == pytest.approx(-0.034610, abs=5e-7)


@pytest.mark.parametrize("part", [slice(None), slice(1, None)], ids=["both", "rows"])
@pytest.mark.parametrize("first_column", [0, 1], ids=["labelled", "unlabelled"])
def test_fecundities_that_look_like_years_are_not_a_title(save, part, first_column):
    fish = [[0, 1900, 2100], [0.001, 0, 0], [0, 0.6, 0]]
    (model,) = dm.read_matrices(save(text(row[first_column:] for row in blanked(rows(fish))[part]))).values()
    assert_array_equal(model.matrix, fish)


@pytest.mark.parametrize("stages", [("S", "V", "F"), ("N", "J", "A"), ("S", "R", "W")])
def test_a_letter_that_completes_the_square_is_a_stage(save, stages):
    with_margins = [[*row, total] for row, total in zip(rows(A), ["Total", 3.2, 1, 1.1], strict=True)]
    for table in ([stages, *A], rows(A, stages)[1:], [*with_margins, ["n", 20, 31, 12]]):
        (model,) = dm.read_matrices(save(text(table))).values()
        assert_array_equal(model.matrix, A)


def test_a_long_table_may_be_headed_stage_and_fate(save):
    (model,) = dm.read_matrices(save(text([("stage", "fate", "proportion"), *entries(A)]))).values()
    assert_array_equal(model.matrix, A)


@pytest.mark.parametrize(
    ("names", "third", "name"),
    [
        (("2001", "2002", "2001 (2)"), A, "equal matrices"),
        (("wet", "dry", "mean"), 0.75 * A, "mean as a year"),
        (("2001", "2002", "All years"), 0.8 * A, "summary left out"),
        (("2001", "2002", "elas"), A / 9, "summary left out"),
    ],
)
def test_a_sheet_that_is_not_another_year_is_pointed_out(save, names, third, name):
    assert name in warned(read_study(save(dict(zip(names, map(rows, (A, A / 2, third)), strict=True)))))


# Words that mean a summary, a margin or a heading elsewhere, but may be anybody's name for a site or a stage.
LOADED = ("SD", "SE", "Max", "Mean", "Total", "Sum", "All", "Ela", "N", "W", "Source", "Mort", "Time", "Colony")


def outcome(path, **options):
    """The matrices that were read, in their groups, and the names of the warnings."""
    study = read_study(path, **options)
    groups = study.groups.values() or [study]
    return [[model.matrix.tolist() for model in group.models.values()] for group in groups], warned(study)


def with_site(layout, site):
    years = [(name, year, matrix) for name in ("Fen", "Scree", site) for year, matrix in WHOLE.items()]
    if layout == "titles":
        return text(row for name, year, matrix in years for row in [[f"{name} {year}"], *rows(matrix)])
    if layout == "long":
        return text([("site", *HEADER[0]), *((s, y, *entry) for s, y, matrix in years for entry in entries(matrix))])
    if layout == "labelled":
        return text([["site", "year", "", *STAGES], *([s, y, *row] for s, y, m in years for row in rows(m)[1:])])
    return text([["site", "year", *STAGES], *([s, y, *row] for s, y, matrix in years for row in matrix)])


@pytest.mark.parametrize("layout", ["titles", "long", "labelled", "unlabelled"])
def test_no_site_is_dropped_for_its_name_without_a_warning(save, layout):
    declared = "name" if layout == "titles" else "site"
    usual, _ = outcome(save(with_site(layout, "Heath")), group_column=declared)
    assert len(usual) == 3
    for site in LOADED:
        found, doubts = outcome(save(with_site(layout, site)), group_column=declared)
        assert found == usual or "summary left out" in doubts, site


def test_no_file_is_dropped_for_its_name_without_a_warning(save):
    for name in LOADED:
        for own, matrix in {**WHOLE, name: A / 2}.items():
            folder = save(text(rows(matrix)), f"with {name}/{own}.csv").parent
        (found,), doubts = outcome(folder)
        assert len(found) == 3 or "summary left out" in doubts, name


def test_no_stage_is_dropped_for_its_name_without_a_warning(save):
    for name in LOADED:
        found, doubts = outcome(save(text(rows(A, ("small", "medium", name)))))
        assert found == [[A.tolist()]] or "stage left out" in doubts, name


def test_declared_groups_may_have_any_name(save):
    assert list(read_study(save({"Fen": rows(A), "Mean": rows(A / 2)}), group_column="name").groups) == ["Fen", "Mean"]


@pytest.mark.parametrize("stages", [("Year (1)", "Year (2)", "Year (3)"), ("recruit", "polyp", "colony")])
def test_a_stage_over_unlabelled_rows_is_not_taken_for_a_heading(save, stages):
    assert read_study(save(text([stages, *A]))).model.stages == stages


@pytest.mark.parametrize("heading", ["years", "Survey year", "year_t"])
def test_the_year_beside_a_grid_has_the_headings_that_it_has_in_a_table(save, heading):
    path = save(text([[heading, *STAGES], *([row[0], *row[2:]] for row in BY_YEAR)]))
    assert list(dm.read_matrices(path)) == list(WHOLE)


@pytest.mark.parametrize("first", ["small", "seed", "seeds"])
def test_a_starting_vector_is_left_out_whatever_its_stages_but_a_line_of_births_is_not(save, first):
    stages = (first, "medium", "large")
    grid = text(rows(A, stages)) + "\n"
    assert outcome(save(grid + text([stages, [10, 5, 3]]))) == ([[A.tolist()]], ["numbers left out"])
    assert refusal(save(grid + "seeds,0,5,30\n")).name in ("misshapen matrix", "not a matrix")
