import re
from pathlib import Path

import pytest

from demography.workbook.runner.grid_file import read_grid
from demography.workbook.runner.notebooks import find_notebook, read_notebook

PARAMETERS = """
seed: int = 1  # [0 or more]
chance: float = 0.5  # [0 to 1]
noisy: bool = True
label: str = ""
initial: list[float] = [1, 2]
data: str = ""  # [path]
anything = None
"""


@pytest.fixture
def read(notebook):
    found = read_notebook(notebook("model.ipynb", ("parameters", PARAMETERS)))

    def read(text, name="grid.yml"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_grid(Path(name), found)

    return read


@pytest.mark.parametrize(
    ("text", "runs"),
    [
        ("seed: [1, 2]\nchance: [0, 1]", [{"seed": s, "chance": c} for s in (1, 2) for c in (0.0, 1.0)]),
        ("seed:\n\t- 1\n\t- 2", [{"seed": 1}, {"seed": 2}]),
        ("seed: [1e4,010]", [{"seed": 10_000}, {"seed": 10}]),
        ("seed: [1,0,2]", [{"seed": 1}, {"seed": 0}, {"seed": 2}]),
        ("label: [no, 1.10, 2020-01-01, 1:30]", [{"label": text} for text in ("no", "1.10", "2020-01-01", "1:30")]),
        ('label: ""', [{"label": ""}]),
        ("noisy: [no, 'false', Yes]", [{"noisy": False}, {"noisy": False}, {"noisy": True}]),
        ("initial: [3, 4]", [{"initial": [3.0, 4.0]}]),
        ("initial: [[3, 4], [5]]", [{"initial": [3.0, 4.0]}, {"initial": [5.0]}]),
        ("anything: [5, '5']", [{"anything": 5}, {"anything": "5"}]),
        ("- {seed: 2}\n- {}\n- chance: [0, 1]", [{"seed": 2}, {}, {"chance": 0.0}, {"chance": 1.0}]),
        ("seed: 3\nruns:\n- chance: 0\n- seed: 4", [{"chance": 0.0, "seed": 3}, {"seed": 4}]),
    ],
)
def test_values_are_read_as_the_notebook_declares_them(read, text, runs):
    assert repr(read(text)) == repr(runs)


def test_a_flat_list_for_a_list_parameter_is_pointed_out(read, capsys):
    read("initial: [100, 200]")
    assert "its list is one value" in capsys.readouterr().out


def test_text_that_yaml_cuts_off_is_pointed_out(read, capsys):
    assert read("label: plot #3") == [{"label": "plot"}]
    assert "label: 'plot #3'" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(read, encoding, line_end):
    assert read(f"label: Väst{line_end}seed: 2{line_end}".encode(encoding)) == [{"label": "Väst", "seed": 2}]


def test_a_western_code_page_is_read_and_pointed_out(read, capsys):
    assert read("label: Väst".encode("cp1252")) == [{"label": "Väst"}]
    assert "not Unicode" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no parameters"),
        ("seed: [1]\nseed: [2]", "line 2: seed is given twice"),
        ("chance: 0\nsead: [1]", "line 2: .*Did you mean 'seed'"),
        ("chance:\n- 0.5\n- 2", "line 3: chance is 2, which is out of range"),
        ("seed: []", "has no values"),
        ("label:", "has no value"),
        ("seed:[1, 2]", "space after the colon"),
        ("seed: [1, 2\nchance: 0", "line 1 is not valid YAML"),
        ("seed: 1\n---\nseed: 2", "single document"),
        ("seed: 1, 2", "square brackets"),
        ("seed: {from: 1, to: 3}", "a value or a list"),
        ("seed: &loop [*loop]", "a value or a list"),
        ("chance: [0,1, 0,2]", "0,1 could be one number or two"),
        ("seed: [10,000]", "10,000 could be one number or two"),
        ("initial: [[0,5, 1,5]]", "one number or two"),
        ("label: [[a, b]]", "not text"),
        (r'data: "C:\data\a.csv"', "single quotes"),
        (r'data: "C:\new\table.csv"', "single quotes"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00!\x00b", "not YAML"),
        (f"seed: {list(range(200))}\nlabel: {list(range(200))}", "40,000 runs"),
    ],
)
def test_a_bad_grid_is_refused_with_its_line(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_path_is_found_beside_the_grid_or_in_the_working_folder_but_not_both(read):
    Path("study/years").mkdir(parents=True)
    Path("study/years/a.csv").touch()
    Path("b.csv").touch()
    runs = read(r"data: [years\a.csv, b.csv]", "study/grid.yml")
    assert [Path(run["data"]) for run in runs] == [Path("study/years/a.csv"), Path("b.csv")]
    Path("study/b.csv").touch()
    with pytest.raises(ValueError, match="Give the full path"):
        read("data: b.csv", "study/grid.yml")


def test_the_grids_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "running.md").read_text(encoding="utf-8")
    manual, sizes = manual.partition("## Sweeps")[2], []
    for text in re.findall(r"```yaml\n(.*?)```", manual, flags=re.DOTALL):
        Path("grid.yml").write_text(text, encoding="utf-8")
        sizes.append(len(read_grid(Path("grid.yml"), find_notebook("saiga"))))
    assert sizes == [6, 4]
