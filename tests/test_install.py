"""Installed outside the checkout, the command finds its notebooks and data."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
pytestmark = pytest.mark.install


def run(*command, folder):
    result = subprocess.run([str(part) for part in command], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """A new environment, which gets only the dependencies that the package declares."""
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", folder, folder=folder)
    return folder / ("Scripts" if os.name == "nt" else "bin")


@pytest.mark.parametrize(("route", "notebooks"), [("wheel", ["saiga", "your_matrices"]), ("git", ["monkshood"])])
def test_an_installed_package_writes_reports(route, notebooks, programs, tmp_path):
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, folder=tmp_path)
        source = next(tmp_path.glob("*.whl"))
    else:
        source = f"git+{ROOT.as_uri()}"
    pip, pins = [programs / "python", "-m", "pip"], ["--constraint", ROOT / "constraints.txt"]
    # uv brings the dependencies far sooner, where it can. pip then installs the package itself, and any that are left.
    quick = [sys.executable, "-m", "uv", "pip", "install", "--python", programs / "python", *pins, source]
    subprocess.run(quick, cwd=tmp_path, capture_output=True)
    run(*pip, "uninstall", "--yes", "demography-workbook", folder=tmp_path)
    run(*pip, "install", *pins, source, folder=tmp_path)
    home = run(programs / "python", "-c", "import demography; print(demography.__file__)", folder=tmp_path)
    assert not Path(home.strip()).is_relative_to(ROOT)

    listed = run(programs / "demography", "list", folder=tmp_path)
    assert all(path.stem in listed for path in (ROOT / "notebooks").glob("*.ipynb"))
    run(programs / "demography", "run", *notebooks, folder=tmp_path)
    for name in notebooks:
        (report,) = tmp_path.glob(f"reports/*{name}*/report.html")
        assert json.loads(report.with_name("results.json").read_text(encoding="utf-8"))["results"]
