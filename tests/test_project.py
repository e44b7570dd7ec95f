"""Promises about the project as a whole."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_conda_environment_is_in_step_with_pyproject():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    extras = ",".join(sorted(PROJECT["optional-dependencies"]))
    assert python == f"python{PROJECT['requires-python']}"
    assert pip["pip"] == ["--constraint constraints.txt", f"--editable .[{extras}]"]


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()]
    pinned = {canonicalize_name(pin.name): next(iter(pin.specifier)).version for pin in pins}
    for group in [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]:
        for wanted in map(Requirement, group):
            assert pinned[canonicalize_name(wanted.name)] in wanted.specifier


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys; from demography import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not set(loaded) & {"scipy", "pandas", "statsmodels", "matplotlib", "IPython", "openpyxl", "papermill"}
    assert not set(loaded) & {"rdata", "xlrd", "olefile"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_store_outputs_for_nbval_to_compare(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert "NBVAL" not in json.dumps(cells).upper()
    assert "mismatch" not in json.dumps(cells[-1]["outputs"])


@pytest.mark.slow
def test_nbval_fails_when_a_result_changes(tmp_path):
    notebook = json.loads((ROOT / "notebooks" / "02_saiga_birth_distributions.ipynb").read_text(encoding="utf-8"))
    answer = next(index for index, cell in enumerate(notebook["cells"]) if "report.answer(" in "".join(cell["source"]))
    notebook["cells"] = notebook["cells"][: answer + 1]
    changed = json.dumps(notebook).replace("dry_summer: float = 0.3", "dry_summer: float = 0.31")
    (tmp_path / "changed.ipynb").write_text(changed, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-q", "changed.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Cell outputs differ" in result.stdout
    # The environment, the shares of years, and the table and the answer that report them.
    assert "4 failed, 6 passed" in result.stdout
