import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

from demography.findings import Refusal, Undefined
from demography.processes import kill_family
from demography.workbook.runner import runs
from demography.workbook.runner.command_line import main
from demography.workbook.runner.execution import Execution


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def notebook():
    """Write a notebook. A cell is code, or (tag, code), or ("markdown", text)."""

    def write(name, *cells):
        written = []
        for number, cell in enumerate(cells):
            tag, source = ("", cell) if isinstance(cell, str) else cell
            entry = {"id": f"cell-{number}", "cell_type": "markdown", "source": source, "metadata": {}}
            if tag != "markdown":
                entry |= {"cell_type": "code", "outputs": [], "execution_count": None}
                entry["metadata"] = {"tags": tag.split()}
            written.append(entry)
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            json.dumps({"nbformat": 4, "nbformat_minor": 5, "metadata": {}, "cells": written}), encoding="utf-8"
        )
        return path

    return write


@pytest.fixture
def command():
    """Call the command line in this process. Any exception, which a user would see as a traceback, fails the test."""
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def no_kernel(monkeypatch):
    """Stands in for the kernel, for tests of what surrounds it. `calls` has the values of each run."""

    class Kernel:
        def __init__(self):
            self.calls = []
            self.saves = lambda values: {}

        def execute(self, text, values, **options):
            self.calls.append(values)
            try:
                saved = self.saves(values)
            except ValueError as error:
                refusal = error if isinstance(error, Refusal | Undefined) else Refusal("bad input", str(error))
                return Execution(json.loads(text), failure=refusal.finding)
            files = {name: json.dumps(contents).encode() for name, contents in saved.items()}
            return Execution(json.loads(text), files)

    kernel = Kernel()
    monkeypatch.setattr(runs, "execute", kernel.execute)
    return kernel


@pytest.fixture
def start(tmp_path):
    """Start `python -m ...`, logging to the file `process.log`. Whatever is left at the end is killed."""
    processes = []

    def launch(*arguments, cwd=None):
        log = tmp_path / f"process-{len(processes)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", *map(str, arguments)],
                stdout=file,
                stderr=file,
                cwd=cwd,
                env=os.environ | {"PYTHONIOENCODING": "cp1252", "TMPDIR": str(tmp_path)},
            )
        process.log = log
        processes.append(process)
        return process

    yield launch
    for process in processes:
        if process.poll() is None:
            kill_family(process.pid)
            process.wait()


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 240
        while not (found := condition()):
            assert time.monotonic() < deadline, "Gave up waiting."
            time.sleep(0.1)
        return found

    return wait


@pytest.fixture
def gone():
    def check(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return check
