import hashlib
import json
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from IPython.core import getipython

from demography import checks
from demography.workbook import Report
from demography.workbook import report as module

PARAMETERS = 'seed: int = 1  # Seed [0 or more]\nnoisy: bool = True\ndata: str = ""  # Data [path]'


class Shell:
    """As much of IPython as a Report uses. The runner's tests use the real one."""

    def __init__(self):
        self.user_ns, self.shown, self.listeners = {}, [], []
        self.events = SimpleNamespace(register=lambda event, listener: self.listeners.append(listener))

    def run(self, *cells):
        for cell in cells:
            for listener in self.listeners:
                listener(SimpleNamespace(raw_cell=cell))
            exec(cell, self.user_ns)


@pytest.fixture
def shell(monkeypatch):
    shell = Shell()
    monkeypatch.setattr(getipython, "get_ipython", lambda: shell)
    monkeypatch.setattr(module, "_show", lambda bundle, metadata=None: shell.shown.append(bundle))
    monkeypatch.setenv(module.OUTPUT_VARIABLE, "saved")
    with warnings.catch_warnings():
        yield shell


def saved():
    return json.loads(Path("saved/results.json").read_text())


def test_it_needs_a_notebook(monkeypatch):
    monkeypatch.setattr(getipython, "get_ipython", lambda: None)
    with pytest.raises(ValueError, match="only inside a notebook"):
        Report()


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
    assert list(saved()) == ["format", "parameters", "versions", "inputs", "results", "ledger"]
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


def test_a_warning_is_a_note_once_in_each_cell(shell):
    Report()
    for _ in range(2):
        shell.run("pass")
        checks.warn("Few <rows>.")
        checks.warn("Few <rows>.")
    assert [bundle["text/plain"] for bundle in shell.shown] == ["Warning: Few <rows>."] * 2
    assert "&lt;rows&gt;" in shell.shown[0]["text/html"]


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
