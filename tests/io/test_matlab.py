"""Matrices as typed into MATLAB or Octave, and as displayed."""

import pytest
from numpy.testing import assert_array_equal

import demography as dm
from demography.findings import Refusal

MATRIX = [[0, 0.6, 1.9], [0.35, 0.25, 0], [0, 0.55, 0.75]]
TYPED = "A = [0 0.6 1.9; 0.35 0.25 0; 0 0.55 0.75];\n"
SHOWN = """A =

         0    0.6000    1.9000
    0.3500    0.2500         0
         0    0.5500    0.7500

"""
WRAPPED = """A =

  Columns 1 through 2

         0    0.6000
    0.3500    0.2500
         0    0.5500

  Column 3

    1.9000
         0
    0.7500
"""
SCALED = "A =\n\n   1.0e+03 *\n\n         0    1.2000\n    0.0004    0.0008\n"
SPELLINGS = {
    "typed": TYPED,
    "no name": TYPED[4:],
    "commas": "A=[0,.6,1.9;.35,.25,0;0,5.5e-1,.75]",
    "script": "% A = [1 2; 3 4]\n%{\nA = 5\n%}\nclear; A\t= [\n0\t0.6 ...\n 1.9 % births\n.35 .25 0;\n0 .55 .75\n];\n",
    "displayed": f">> A\n\n{SHOWN}>> ",
    "compact": SHOWN.replace("\n\n", "\n"),
    "echoed": f">> {TYPED[:-2]}\n\n{SHOWN.replace('0.3500', '0.3501')}",
    "wrapped": WRAPPED,
    "Octave": WRAPPED.replace("1 through 2", "1 and 2:").replace("Column 3", "Column 3:"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_one_matrix(save, text):
    models = dm.read_matrices(save(text, "plant.txt"))
    assert_array_equal(models["plant"].matrix, MATRIX)
    assert round(models["plant"].growth_rate, 4) == 1.1711


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [("wet", "dry", ["wet", "dry"]), ("M(:,:,1)", "M(:,:,2)", ["1", "2"]), ("M{1}", "M{2}", ["1", "2"])],
)
@pytest.mark.parametrize("form", [TYPED, SHOWN], ids=["typed", "displayed"])
def test_several_matrices(save, form, first, second, names):
    path = save(form.replace("A", first) + form.replace("A", second).replace("1.9", "1.2"), "years.m")
    assert {name: model.matrix[0, 2] for name, model in dm.read_matrices(path).items()} == {
        names[0]: 1.9,
        names[1]: 1.2,
    }
    assert dm.read_study(path, sheets=names[1]).model.matrix[0, 2] == 1.2


def test_survival_and_fecundity_apart(save):
    study = dm.read_study(save("U = [0 0; 0.35 0.8]; F = [0 1.7; 0 0];\nA = U + F;\nn = [10; 5];\n"))
    assert_array_equal(study.model.fecundity, [[0, 1.7], [0, 0]])
    assert "'A = U + F', 'n = [10; 5]'" in study.notes.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        SCALED,
        SCALED[4:],
        SCALED.replace("+", "-"),
        SCALED + "\nB = [0 1.7; 0.35 0.8];\n",
        SHOWN.replace("A", "B") + SCALED,
        SCALED.replace("    ", "\t"),
        SCALED.replace("\n\n   1.0e", " 1.0e"),
        SCALED + "\n0.1 0.2\n",
        "A = 2×2\n103 ×\n0 1.2000\n0.0004 0.0008\n",
        {"pasted": [[1000, "*"], [0, 1.2], [0.0004, 0.0008]]},
    ],
    ids=range(10),
)
def test_a_common_factor_is_refused(save, content):
    with pytest.raises(Refusal, match=r"factor.*format longG"):
        dm.read_matrices(save(content))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TYPED.replace("];", "]';"), "A is calculated or changed"),
        ("A = [\n0 60\n35 25\n] / 100;", "A is calculated or changed"),
        ("A = 0.5 * [\n0 1\n0.3 0.2\n];", "A is calculated or changed"),
        (TYPED + "A(1, 3) = 2.5;", "A is calculated or changed"),
        (TYPED + "for i = 1:3, A = A * 0.9; end", "A is calculated or changed"),
        (TYPED + "A = A(:, [1 2]);", "A is calculated or changed"),
        (TYPED + TYPED, "name of its own"),
        (TYPED.replace("0.35", "s0"), "row 2, column 1: 's0' is not a number"),
        (TYPED.replace("0.35 0.25 0", "0.35 - 0.25"), "'-' is not a number"),
        (TYPED.replace("0.35", "NaN"), "unknown rate"),
        (TYPED.replace("0.25 0", "0.25"), "row 2: the row has 2 entries"),
        (WRAPPED.removesuffix("    0.7500\n"), "do not fit together"),
    ],
    ids=range(12),
)
def test_code_is_not_run_or_passed_over(save, text, message):
    with pytest.raises(Refusal, match=message):
        dm.read_matrices(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "wet =\n\t1.7\n0.35\t0.8\n",
        "wet matrix =\n,young,adult\nyoung,0,1.7\nadult,0.35,0.8\n",
        "The wet matrix =\n0,1.7\n35%,80%\n",
        "$wet\n\tyoung\tadult\nyoung\t\t1.7\nadult\t0.35\t0.8\n",
    ],
)
def test_a_table_with_a_title_like_code_is_still_a_table(save, text):
    assert_array_equal(dm.read_study(save(text)).model.matrix, [[0, 1.7], [0.35, 0.8]])
