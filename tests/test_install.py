"""Installed outside the checkout, the command finds its notebooks and data."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PINS = ["--constraint", ROOT / "constraints.txt"]
pytestmark = pytest.mark.install


def run(*command, folder):
    # On Windows, pip and uv write to a pipe in different encodings.
    result = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def check_reports(command, notebooks, folder):
    listed = run(command, "list", folder=folder)
    assert all(path.stem in listed for path in (ROOT / "notebooks").glob("*.ipynb"))
    run(command, "run", *notebooks, folder=folder)
    for name in notebooks:
        (report,) = folder.glob(f"reports/*{name}*/report.html")
        assert json.loads(report.with_name("results.json").read_text(encoding="utf-8"))["results"]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """A new environment, which gets only the dependencies that the package declares."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", folder, folder=folder)
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    # uv brings the dependencies far sooner, where it can. pip then installs the package itself, and any that are left.
    quick = [sys.executable, "-m", "uv", "pip", "install", "--python", programs / "python", *PINS]
    subprocess.run([*quick, "--requirement", ROOT / "pyproject.toml"], cwd=folder, capture_output=True)
    return programs


@pytest.mark.parametrize(("route", "notebooks"), [("wheel", ["saiga", "your_matrices"]), ("git", ["monkshood"])])
def test_an_installed_package_writes_reports(route, notebooks, programs, tmp_path):
    if route == "wheel":
        run(sys.executable, "-m", "build", "--installer", "uv", "--outdir", tmp_path, ROOT, folder=tmp_path)
        source = next(tmp_path.glob("*.whl"))
    else:
        source = f"git+{ROOT.as_uri()}"
    pip = [sys.executable, "-m", "pip", "--python", programs.parent]
    run(*pip, "uninstall", "--yes", "demography-workbook", folder=tmp_path)
    run(*pip, "install", *PINS, source, folder=tmp_path)
    home = run(programs / "python", "-c", "import demography; print(demography.__file__)", folder=tmp_path)
    assert not Path(home.strip()).is_relative_to(ROOT)
    check_reports(programs / "demography", notebooks, tmp_path)


def test_one_uv_command_installs_the_pinned_versions(served, tmp_path, monkeypatch):
    """The first route of docs/install.md, with the pins at a web address and the code at a git URL."""
    monkeypatch.setenv("UV_TOOL_DIR", str(tmp_path / "tools"))
    monkeypatch.setenv("UV_TOOL_BIN_DIR", str(tmp_path / "bin"))
    pins = Path(shutil.copy(ROOT / "constraints.txt", served.folder))
    uv = [sys.executable, "-m", "uv"]
    options = ["--python", sys.executable, "--constraints", served.address + pins.name]
    run(*uv, "tool", "install", *options, f"git+{ROOT.as_uri()}", folder=tmp_path)

    frozen = run(*uv, "pip", "freeze", "--python", tmp_path / "tools" / "demography-workbook", folder=tmp_path)
    pinned = {line.partition(" ;")[0] for line in pins.read_text(encoding="utf-8").splitlines()}
    assert [line.split()[0] for line in frozen.splitlines() if line not in pinned] == ["demography-workbook"]
    check_reports(tmp_path / "bin" / "demography", ["saiga"], tmp_path)
    assert "JupyterLab" in run(tmp_path / "bin" / "demography", "lab", "--help", folder=tmp_path)
