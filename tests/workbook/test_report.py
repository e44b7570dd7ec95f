import hashlib
import json
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from IPython.core import getipython

from demography import Check, findings
from demography.findings import Undefined
from demography.workbook import Report, if_defined
from demography.workbook import report as module

PARAMETERS = 'seed: int = 1  # Seed [0 or more]\nnoisy: bool = True\ndata: str = ""  # Data [path]'


class Shell:
    """As much of IPython as a Report uses. The runner's tests use the real one."""

    def __init__(self):
        self.user_ns, self.shown, self.listeners = {}, [], []
        self.events = SimpleNamespace(register=lambda event, listener: self.listeners.append(listener))

    def run(self, *cells, cell_id=None):
        for cell in cells:
            for listener in self.listeners:
                listener(SimpleNamespace(raw_cell=cell, cell_id=cell_id))
            exec(cell.replace("%matplotlib", "#"), self.user_ns)


@pytest.fixture
def shell(monkeypatch):
    shell = Shell()
    monkeypatch.setattr(getipython, "get_ipython", lambda: shell)
    monkeypatch.setattr("IPython.display.display", lambda bundle, **options: shell.shown.append(bundle))
    monkeypatch.setenv(module.OUTPUT_VARIABLE, "saved")
    with warnings.catch_warnings():
        yield shell


def saved():
    return json.loads(Path("saved/results.json").read_text())


def test_it_needs_a_notebook(monkeypatch):
    monkeypatch.setattr(getipython, "get_ipython", lambda: None)
    with pytest.raises(ValueError, match="only inside a notebook"):
        Report()


def test_a_group_of_arguments_has_the_current_values_of_its_own_parameters(shell):
    report = Report()
    shell.run('seed: int = 1\nzeros: str = "refuse"\nleave_out: list[str] = []')
    report.check_parameters()
    shell.run('leave_out = "2001, 2002"\ncells = "a variable, and no parameter of this notebook"')
    assert report.arguments("count reading") == {"leave_out": ["2001", "2002"], "zeros": "refuse"}


def test_what_plain_papermill_injects_is_converted_and_recorded(shell):
    Path("a.csv").write_bytes(b"1")
    report = Report()
    shell.run("other: int = 2", PARAMETERS, '# Parameters\nnoisy = "false"\nseed = "1e2"\ndata = "a.csv"\n')
    report.check_parameters()
    shell.run("later: float = 1.0")
    report.check_parameters()
    report.finish()
    assert shell.user_ns["noisy"] is False
    assert saved()["parameters"] == {"seed": 100, "noisy": False, "data": "a.csv"}
    assert saved()["inputs"] == {"a.csv": hashlib.sha256(b"1").hexdigest()}


def test_a_name_that_plain_papermill_lets_through_is_refused(shell):
    report = Report()
    shell.run(PARAMETERS, "# Parameters\nsead = 2\n")
    with pytest.raises(ValueError, match="Did you mean 'seed'"):
        report.check_parameters()


def test_results_are_strict_json(shell):
    report = Report()
    report.record(rate=np.float32(0.5), time=np.inf, gap=np.nan, shares=np.eye(2), by={1: np.int64(2)}, file=Path("a"))
    report.finish()
    assert list(saved()) == ["format", "parameters", "versions", "inputs", "results", "ledger", "answer", "checks"]
    assert (saved()["format"], saved()["answer"], saved()["checks"]) == (1, [], [])
    expected = {"rate": 0.5, "time": "inf", "gap": None, "shares": [[1, 0], [0, 1]], "by": {"1": 2}, "file": "a"}
    assert saved()["results"] == expected


def test_tables_and_figures_are_saved_inside_the_folder(shell):
    report = Report()
    report.table("../rates", {"stage": ["=1+1"], "rate": [1 / 3]}, "Rates")
    with report.figure("growth", "A <b> caption") as ax:
        ax.plot([1, 2])
    [table] = Path("saved/tables").iterdir()
    assert table.read_text(encoding="utf-8-sig").splitlines()[1] == f"'=1+1,{1 / 3}"
    assert Path("saved/figures/growth.png").read_bytes().startswith(b"\x89PNG")
    assert "A &lt;b&gt; caption" in shell.shown[-1]["text/html"]


def test_nothing_is_written_outside_a_run(shell, monkeypatch):
    monkeypatch.delenv(module.OUTPUT_VARIABLE)
    report = Report()
    report.table("rates", {"rate": [1]}, "Rates")
    report.finish()
    assert not list(Path().iterdir())


def test_a_warning_is_said_once_unless_a_cell_is_run_again_by_hand(shell):
    Report()
    counts = []
    for cell_id in (None, None, "first", "second", "second"):
        shell.run("pass", cell_id=cell_id)
        findings.warn("test", "Few <rows>.")
        findings.warn("test", "Few <rows>.")
        counts.append(len(shell.shown))
    assert counts == [1, 1, 1, 1, 2]
    assert shell.shown[0]["text/plain"] == "Warning: Few <rows>."
    assert "&lt;rows&gt;" in shell.shown[0]["text/html"]


def test_the_answer_and_checks_are_shown_saved_and_recapped(shell):
    report = Report()
    report.answer("**λ** is {:.2f} at {site}.", 1.234, site="<b>")
    report.say("An aside.")
    report.check(Check("mesh", np.True_, "Fine."), Check("fit", np.False_, "Try *logs*."))
    report.answer("It grows.")
    report.finish()
    answer = ["**λ** is 1.23 at &#60;b&#62;.", "It grows."]
    *in_place, recap = (bundle["text/plain"] for bundle in shell.shown)
    assert in_place == [answer[0], "An aside.", "Check failed: fit. Try *logs*.", answer[1]]
    failure = "**Check failed: fit.** Try &#42;logs&#42;."
    assert recap.split("\n\n")[1:] == [*answer, failure, "Checks passed: 1 of 2."]
    assert saved()["answer"] == answer
    assert saved()["checks"] == [
        {"name": "mesh", "passed": True, "message": "Fine."},
        {"name": "fit", "passed": False, "message": "Try *logs*."},
    ]


def test_a_cell_that_is_run_again_replaces_its_answer_and_checks_in_place(shell):
    report = Report()
    for cell_id, text in [("a", "Old."), ("b", "Last."), ("a", "New.")]:
        shell.run("pass", cell_id=cell_id)
        report.answer(text)
        report.check(Check(cell_id, True, text))
    report.finish()
    assert saved()["answer"] == [check["message"] for check in saved()["checks"]] == ["New.", "Last."]


def test_a_list_of_checks_is_refused_with_the_remedy(shell):
    with pytest.raises(ValueError, match=r"is not a Check.*\*a_list"):
        Report().check([Check("mesh", True, "")])


def test_only_what_is_undefined_is_left_out(shell):
    with if_defined("the life history"):
        raise Undefined("Nothing dies.")
    with pytest.raises(ValueError, match="A bug"), if_defined("the risk"):
        raise ValueError("A bug")
    assert [bundle["text/plain"] for bundle in shell.shown] == ["Left out the life history. Nothing dies."]


def test_a_result_is_saved_as_its_table(shell):
    report = Report()
    frame = pd.DataFrame({"table": [0.5]}, index=pd.Index(["seed"], name="stage"))
    for name, data in {"result": SimpleNamespace(table=lambda: frame), "frame": frame}.items():
        report.table(name, data, "Rates")
        assert Path(f"saved/tables/{name}.csv").read_text(encoding="utf-8-sig") == "stage,table\nseed,0.5\n"


def test_a_long_table_is_folded_behind_its_caption(shell):
    report = Report()
    for rows in (12, 13):
        report.table("rates", {"rate": range(rows)}, "Rates <b>")
    short, long = (BeautifulSoup(bundle["text/html"], "html.parser") for bundle in shell.shown)
    assert not short.details
    assert long.summary.text == "Rates <b> (13 rows)"
    assert len(long.select("details:not([open]) tbody tr")) == 13


def test_a_second_ledger_does_not_hide_the_first(shell, monkeypatch):
    monkeypatch.setattr(module, "bundled", Path)
    for name in ("one", "two"):
        Path("data", name).mkdir(parents=True)
        Path("data", name, "published.csv").write_text("key,source,quantity,value\nrate,Text,rate,1.0\n")
    report = Report()
    report.ledger("one").check("rate", 2)
    report.ledger("two").check("rate", 1)
    report.finish()
    assert [row["status"] for row in saved()["ledger"]] == ["mismatch", "reproduced"]
    assert [(check["name"], check["passed"]) for check in saved()["checks"]] == [
        ("one ledger", False),
        ("two ledger", True),
    ]


@pytest.mark.parametrize("line", ["x = 3", "import math", "%matplotlib inline", '"""Mine."""', "# Parameters\nx = 3"])
def test_any_line_may_come_first_in_the_parameters_cell(shell, line):
    report = Report()
    shell.run("before = 1", f"{line}\n{PARAMETERS}", '# Parameters\nseed = "5"\n', "between = 2")
    shell.run("# report.check_parameters()\nsize = 1\nrate: float = 2")
    report.check_parameters()
    assert report.parameters.keys() - {"x"} == {"seed", "noisy", "data"}
    assert report.parameters["seed"] == 5


def test_parameters_need_no_types_and_their_cell_can_be_edited_and_run_again(shell):
    report = Report()
    shell.run("# Parameters\nseed = 1\nsize = 2.0", "# report.check_parameters()\nrng = 1")
    report.check_parameters()
    shell.run("seed = seed + 1")
    report.check_parameters()
    assert report.parameters == {"seed": 2, "size": 2}
    shell.run("seed = 1\nsize = 2.0\nyears = 3")
    report.check_parameters()
    assert report.parameters == {"seed": 1, "size": 2, "years": 3}


@pytest.mark.parametrize(("source", "expected"), [("seed = 1\nspare = 2\ndel spare", {"seed": 1}), ("import math", {})])
def test_under_the_runner_the_tag_says_which_cell_it_is(shell, notebook, monkeypatch, source, expected):
    monkeypatch.setenv("DEMOGRAPHY_NOTEBOOK", str(notebook("model.ipynb", ("parameters", source))))
    shell.run(source)
    report = Report()
    shell.run("other: int = 2")
    report.check_parameters()
    assert report.parameters == expected


def test_a_check_before_any_parameters_is_refused(shell):
    with pytest.raises(ValueError, match="No parameters were seen"):
        Report().check_parameters()


def test_tables_figures_and_ledgers_of_one_name_are_all_kept(shell):
    report = Report()
    for number, name in enumerate(["N", "n", "N", "ledger"]):
        report.table(name, {"number": [number]}, "Numbers")
    for name in ("N", "n"):
        with report.figure(name, "Numbers", size=(1, 1)):
            pass
    for computed in (2, 1):
        rows = [{"key": "rate", "source": "Text", "quantity": "rate", "value": "1.0"}]
        report.ledger("mine", rows=rows).check("rate", computed)
    report.finish()
    report.finish()
    tables = {file.stem: pd.read_csv(file) for file in Path("saved/tables").iterdir()}
    assert list(tables.pop("ledger")["status"]) == ["mismatch", "reproduced"]
    assert {name: table["number"][0] for name, table in tables.items()} == {"N": 0, "n-2": 1, "N-3": 2, "ledger-2": 3}
    assert {file.name for file in Path("saved/figures").iterdir()} == {"N.png", "n-2.png"}
    assert any("saved as tables/n-2.csv" in bundle["text/plain"] for bundle in shell.shown)
