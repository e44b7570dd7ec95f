"""Reading study files, and writing those that runs save. test_study_runs.py has the commands."""

import random
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from demography.findings import Refusal
from demography.workbook.parameters import Typed
from demography.workbook.runner.notebooks import bundled_notebooks, find_notebook, read_notebook
from demography.workbook.runner.pages import value_text
from demography.workbook.runner.runs import all_values
from demography.workbook.runner.study_file import StudyFiles, study_text

PARAMETERS = """
seed: int = 1  # Seed of the random numbers [0 or more]
chance: float = 0.5  # [0 to 1]
noisy: bool = True
form: str = "ricker"  # [ricker | ceiling]
column: str = ""
keep_if: list[str] = []
initial: list[float] = [1, 2]
data: str = ""  # [path]
cap: int | None = None
anything = None
nested = [[1, 2], [3]]
# Defaults that no line of a study file could give.
computed = 2 * seed
pair = (1, 2)
untrue: int = None
folder = None  # [path]
"""

AS_WRITTEN = [
    ("column: size{year}", "size{year}"),
    ("column: A3:F8", "A3:F8"),
    ("column: NA", "NA"),
    ("column: 010", "010"),
    ("column: no", "no"),
    ("column: size, cm", "size, cm"),
    ('column: height 5"', 'height 5"'),
    ("column: tag#", "tag#"),
    ("column: size  # in cm", "size"),
    ("column: 'Total # seeds' # counted", "Total # seeds"),
    ("seed: 2 #second try", 2),
    ("form: ceiling # for now", "ceiling"),
    ("keep_if: [quad, trackID]", ["quad", "trackID"]),
    ("keep_if: quad, trackID", ["quad", "trackID"]),
    ("keep_if: seedling = 1", ["seedling = 1"]),
    ("keep_if: size < 2.5", ["size < 2.5"]),
    ("keep_if: Dormant{year} = 1", ["Dormant{year} = 1"]),
    ("keep_if: [Transplant = 0, Year_t < 2018]", ["Transplant = 0", "Year_t < 2018"]),
    ("keep_if: site = Fen|Scree", ["site = Fen|Scree"]),
    ("keep_if: adult to seed", ["adult to seed"]),
    ('keep_if: site = "Fen, north", a != 1', ['site = "Fen, north"', "a != 1"]),
    ("keep_if: site = St John's, owner = O'Neil", ["site = St John's", "owner = O'Neil"]),
    ("keep_if: (a) = (b)", ["(a) = (b)"]),
    ("keep_if:\n  - Dead{year} = 1\n  - site = Fen, north", ["Dead{year} = 1", "site = Fen, north"]),
    ("keep_if:\n- a >= 1  # why\n- b is blank", ["a >= 1", "b is blank"]),
    ("keep_if: []", []),
    ("anything: {'a': [1, None]}", {"a": [1, None]}),
]


@pytest.fixture
def model(notebook):
    return read_notebook(notebook("model.ipynb", ("parameters", PARAMETERS)))


def read(model, text, name="study.yml"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(text.encode())
    return StudyFiles([Path(name)], [model]).values(model)


@pytest.mark.parametrize(("text", "value"), AS_WRITTEN)
def test_a_value_arrives_as_written(model, text, value):
    assert list(read(model, text).values()) == [value]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("column: {year}_size", "{year}_size"),
        ("column: {year}", "{year}"),
        ("column: {year}_size  # in cm", "{year}_size"),
        ("column: Total # seeds", "Total # seeds"),
        ("column: Tag #", "Tag #"),
        ("column: #seeds", "#seeds"),
        ("column: size: cm", "size: cm"),
        ("column: [N] leaf", "[N] leaf"),
        ("column: % cover", "% cover"),
        ("column: *", "*"),
        ("column: -", "-"),
        ("column: >", ">"),
        ("column: null", "null"),
        ("column: &c size", "&c size"),
        (r'column: "C:\data\a.csv"', r"C:\data\a.csv"),
        ("column:", ""),
        ("column:   # the heading of the sites", ""),
        ("keep_if:", []),
        ("keep_if: plot = #3", ["plot = #3"]),
        ("keep_if: plot =  # 3", ["plot =  # 3"]),
        ("keep_if: !dead = 1", ["!dead = 1"]),
        ("keep_if: 'leaf area' > 1", ["'leaf area' > 1"]),
        ("keep_if: [Dead{year} = 1, size{year} is blank]", ["Dead{year} = 1", "size{year} is blank"]),
        ("keep_if: [plot = #3, a = 1]", ["plot = #3", "a = 1"]),
        ("keep_if: [a = ?, '{year}b = 1']", ["a = ?", "{year}b = 1"]),
        ('keep_if: [site = "Fen, north", a = 1]', ['site = "Fen, north"', "a = 1"]),
        ("keep_if:\n  - a = 1\n  - {year}_dead = 1", ["a = 1", "{year}_dead = 1"]),
        ("keep_if:\n  - a = 1\n  - plot = #3", ["a = 1", "plot = #3"]),
        ("keep_if:\n- time = 12: 30", ["time = 12: 30"]),
    ],
)
def test_what_yaml_would_change_is_refused_with_a_line_that_mends_it(model, text, value):
    *before, _ = lines = ["seed: 2", *text.split("\n")]
    with pytest.raises(Refusal, match=rf"study.yml, line {len(lines)}\b") as refusal:
        read(model, "\n".join([*lines, "chance: 0"]))
    mended = str(refusal.value).partition("write:\n    ")[2]
    assert list(read(model, "\n".join([*before, mended, "chance: 0"])).values()) == [2, value, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("seed: [1, 2]", "line 1: seed takes one value.*demography sweep"),
        ("column:\n- a", "column takes one value"),
        ("seed: 1\n\nseed: 2", "line 3: seed is given twice, here and on line 1"),
        ("seed: 1\ncolum: a", "line 2: .*Did you mean 'column'"),
        ("seed: 1\nchance: 0,5", "line 2: .*decimals with a point"),
        ("seed:", "seed has no value"),
        ("column = size", "one parameter to a line"),
        ("- seed: 1", "one parameter to a line"),
        ("keep_if:\n  a = 1\n  b = 2", "line 2: keep_if runs over several lines"),
        ("keep_if: [a, b\nseed: 1", "line 1 is not valid YAML"),
        ("column: 'size\nseed: 1", "line 1 is not valid YAML"),
        ("anything: &loop [*loop]", "starts with &"),
        ("anything: {a: 1}", "a value or a list"),
        ("data: plot #3.csv", "data: 'plot #3.csv'"),
        ("data: absent.csv # mine", "there is no"),
        (r'column: "\U99999999"', "not YAML"),
    ],
)
def test_a_bad_study_is_refused(model, text, message):
    with pytest.raises(Refusal, match=message):
        read(model, text)


def test_lines_pasted_from_a_message_may_keep_their_indent(model):
    text = "seed: 2\n        column: size\n    keep_if:\n      - a = 1"
    assert read(model, text) == {"seed": 2, "column": "size", "keep_if": ["a = 1"]}


@pytest.mark.parametrize("items", [value for text, value in AS_WRITTEN if text.startswith("keep_if")])
def test_a_list_of_text_can_be_typed_as_a_report_shows_it(model, items):
    assert model.values({"keep_if": Typed(value_text(items))}) == {"keep_if": items}


def test_any_damage_gives_values_or_a_refusal(model):
    rng = random.Random(1)
    lines = [text for text, _ in AS_WRITTEN] + study_text(model, {}, Path()).splitlines() + ["data: ~a/b"]
    marks = [*"{}[]:,#&*!|>'\"%@`-?~\\\n\t \0\x85\u2028\ufffdλ", "\n  ", "- ", ": ", "---\n", "\\u", "\\U0011", "1e999"]
    outcomes = set()
    for _ in range(1500):
        text = "\n".join(rng.sample(lines, rng.randint(1, 3)))
        for _ in range(rng.randint(0, 3)):
            place = rng.randint(0, len(text))
            text = text[:place] + rng.choice(marks) + text[place + rng.randint(0, 2) :]
        try:
            values = read(model, text)
        except Refusal as refusal:
            assert "study.yml" in str(refusal), text
            outcomes.add("refused")
        else:
            assert model.values(values) == values, text
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


TEXT = st.text() | st.text("'\"\\#,:[]{}&!|~ -\n\t\xa0\ufeff\ufffdu0a") | st.sampled_from(["null", "None", "1", "true"])
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
NESTED = st.recursive(st.none() | st.booleans() | st.integers() | NUMBERS | TEXT, st.lists, max_leaves=6)
VALUES = {
    "seed": st.integers(0, 10**30),
    "chance": st.floats(0, 1),
    "noisy": st.booleans(),
    "column": TEXT,
    "keep_if": st.lists(TEXT, max_size=3),
    "initial": st.lists(NUMBERS, max_size=3),
    "cap": st.none() | st.integers(),
    "anything": NESTED,
    "nested": st.lists(NESTED, max_size=3),
    "computed": NESTED,
}


@settings(max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.fixed_dictionaries({}, optional=VALUES))
def test_saved_values_are_read_back(model, values):
    back = model.values(read(model, study_text(model, values, Path())))
    assert repr({name: back[name] for name in values}) == repr(values)
    assert all_values(model, back) == all_values(model, values)
    assert not back.keys() & {"pair", "untrue", "folder"}


def test_the_saved_file_lists_every_parameter_in_order_with_its_meaning(model):
    text = study_text(model, {"column": "a", "seed": 2}, Path())
    assert re.findall(r"(?m)^(?:# )?(\w+): ", text) == list(model.parameters)
    assert "# Seed of the random numbers (int, 0 or more)\nseed: 2\n" in text
    assert "\n# computed: 2 * seed " in text


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_the_defaults_of_a_bundled_notebook_are_read_back(path):
    bundled = read_notebook(path)
    assert read(bundled, study_text(bundled, {}, Path())) == all_values(bundled, {})


def test_a_saved_path_is_relative_unless_it_was_given_in_full(model, monkeypatch):
    Path("field/a.csv").parent.mkdir()
    Path("field/a.csv").touch()
    full = str(Path("field").absolute())
    text = study_text(model, {"data": "field/a.csv", "folder": full}, Path("reports/model"))
    assert "data: '../../field/a.csv'" in text
    monkeypatch.chdir("field")
    values = read(model, text, "../reports/model/parameters.yml")
    assert (Path(values["data"]), values["folder"]) == (Path("../field/a.csv"), full)


def test_the_study_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "running.md").read_text(encoding="utf-8")
    Path("my_years.xlsx").touch()
    text = re.search(r"## Study files.*?```yaml\n(.*?)```", manual, flags=re.DOTALL)[1]
    assert read(find_notebook("your_matrices"), text)["initial"] == [50, 20, 10]
