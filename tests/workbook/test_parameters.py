import numpy as np
import papermill
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demography.findings import Refusal
from demography.workbook.parameters import Typed, coerce_parameters, read_parameters
from demography.workbook.runner.notebooks import bundled_notebooks, read_notebook
from demography.workbook.runner.pages import value_text

DECLARED = read_parameters("""
%matplotlib inline
chance: float = 0.3  # Chance that λ = 1 [0 to 1]
lives: int = 250_000  # Lives [1 or more]
size: float = 2  # Size [above 0]
order: int = 1  # Order [1 | 2]
noisy: bool = True
form: str = "ricker"  # Form [ricker | ceiling]
label: str = "a # b"  # Label
data: str = ""  # Data [path]
rates: list[float] = [1.0]  # Rates
counts: list[int] = [1]  # Counts [0 or more]
stages: list[str] = []
cap: int | None = None
plain = 3
years = ["2001", "2002"]
anything = None
nested = [[1, 2], [3, 4]]
computed = 2 * plain
""")


def test_a_declaration_is_read_whole():
    chance = DECLARED["chance"]
    assert (chance.kind, chance.default, chance.description, chance.constraint) == (
        "float", 0.3, "Chance that λ = 1", "0 to 1",
    )  # fmt: skip
    assert (DECLARED["label"].default, DECLARED["label"].description) == ("a # b", "Label")
    assert str(DECLARED["computed"].default) == "2 * plain"


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("chance", "1", 1.0),
        ("lives", "1e4", 10_000),
        ("lives", "010", 10),
        ("lives", "12345678901234567891", 12345678901234567891),
        ("order", "2", 2),
        ("noisy", "false", False),
        ("noisy", "No", False),
        ("label", "no", "no"),
        ("label", "1e4", "1e4"),
        ("rates", "[1,2]", [1.0, 2.0]),
        ("rates", "-1, 0.5,2", [-1.0, 0.5, 2.0]),
        ("rates", "1,0.5,0", [1.0, 0.5, 0.0]),
        ("rates", "[]", []),
        ("stages", "seed, small adult", ["seed", "small adult"]),
        ("stages", "['a, b', 'c']", ["a, b", "c"]),
        ("stages", "1,2", ["1", "2"]),
        ("cap", "5", 5),
        ("cap", "None", None),
        ("plain", "4", 4),
        ("years", "2003,2004", ["2003", "2004"]),
        ("anything", "0.5", 0.5),
        ("anything", "false", False),
        ("anything", "some words", "some words"),
        ("nested", "[[5, 6], [7, 8]]", [[5, 6], [7, 8]]),
        ("computed", "7", 7),
    ],
)
def test_text_becomes_the_declared_type(name, text, value):
    once = DECLARED[name].coerce(Typed(text))
    assert repr(once) == repr(value)
    assert repr(DECLARED[name].coerce(once)) == repr(value)  # the notebook checks it again


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("chance", "1.5", "at least 0 and at most 1"),
        ("chance", "0,5", "decimals with a point"),
        ("chance", "nan", "not a finite number"),
        ("lives", "2.5", "not a whole number"),
        ("lives", "9" * 400, "not a finite number"),
        ("size", "0", "above 0"),
        ("order", "3", "Choose from: 1, 2"),
        ("noisy", "maybe", "True or False"),
        ("form", "riker", "Did you mean 'ricker'"),
        ("data", "absent.csv", "there is no .*absent.csv"),
        ("data", "x" * 5000, "there is no"),
        ("counts", "1,-2", "at least 0"),
        ("counts", "10,000", "comma could be part of a number"),
        ("rates", "0,5, 1,5", "comma could be part of a number"),
        ("chanse", "0.5", "Did you mean 'chance'"),
    ],
)
def test_a_bad_value_is_refused_with_the_choices(name, text, message):
    with pytest.raises(Refusal, match=message) as caught:
        coerce_parameters(DECLARED, {name: Typed(text)})
    expected = ("bad value", (name,)) if name in DECLARED else ("unknown parameter", ())
    assert (caught.value.name, caught.value.parameters) == expected


@pytest.mark.parametrize(
    ("source", "description", "constraint"),
    [
        ("# Chance of a\n#   dry summer [0 to 1]\nx: float = 0.3", "Chance of a dry summer", "0 to 1"),
        ("# Form\n# [ricker |\n# ceiling]\nx: object = 'ricker'", "Form", "ricker | ceiling"),
        ("# Units: metres\n# at which λ = 1\nx: object = [\n    1,\n]", "Units: metres at which λ = 1", ""),
        ("# Climate\n\n# Rain\nx: object = 1", "Rain", ""),
        ("# --- Climate ---\n# Rain\nx: object = 1", "Rain", ""),
        ("# Climate [0 to 1]\nx: object = 5  # Rain", "Rain", ""),
        ("# Files\nx: object = ''  # [path]", "", "path"),
        ("# Climate [0 to 1]\n\nx: object = 5", "", ""),
        ("# Years [1990 to 2000]\nx = 5", "", ""),
        ("## Climate\nx: object = 5", "", ""),
        ("# data: str = 'a.csv'  # Data [path]\nx: object = 'text'", "", ""),
        ("# Rain [0 to 1]\nrain = 1; x: int = 5", "", ""),
        ("text = '''\n# Not a comment'''\nx: object = 5", "", ""),
    ],
)
def test_a_description_may_stand_above_but_a_heading_changes_nothing(source, description, constraint):
    parameter = read_parameters(source)["x"]
    assert (parameter.description, parameter.constraint) == (description, constraint)


def test_papermill_and_list_agree_with_a_description_above(notebook, command):
    source = "# Size at which\n# λ = 1 [above 0]\nsize: float = 2.0\nseed: int = 1  # Seed"
    path = notebook("model.ipynb", ("parameters", source))
    assert "size = 2  (float, above 0)\n    Size at which λ = 1\n" in command("list", path).output
    path.write_text(read_notebook(path).text)  # with the name of a kernel, which papermill needs
    assert {name: found["default"] for name, found in papermill.inspect_notebook(path).items()} == {
        "size": "2.0",
        "seed": "1",
    }


def test_a_list_may_be_written_as_an_array_or_a_range():
    assert DECLARED["rates"].coerce(np.linspace(0, 1, 3)) == [0, 0.5, 1]
    assert DECLARED["counts"].coerce(range(3)) == [0, 1, 2]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)))
def test_a_value_can_be_typed_as_a_report_shows_it(rates):
    assert DECLARED["rates"].coerce(Typed(value_text(rates))) == rates


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_bundled_parameters_are_described_and_their_limits_understood(path):
    declared = read_notebook(path).parameters
    assert declared
    for parameter in declared.values():
        assert parameter.description
        assert parameter.is_default(parameter.coerce(parameter.default))
        if parameter.constraint:  # a misspelt constraint would check nothing
            with pytest.raises(ValueError, match=parameter.name):
                parameter.coerce("-1e300")
