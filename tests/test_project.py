"""Promises about the project as a whole."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import demography

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PYTHONS = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{minor}" for minor in range(30)))
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def test_conda_environment_is_in_step_with_pyproject():
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    extras = ",".join(sorted(PROJECT["optional-dependencies"]))
    assert python == f"python{PROJECT['requires-python']}"
    assert pip["pip"] == ["--constraint constraints.txt", f"--editable .[{extras}]"]


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()]
    for group in [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]:
        for wanted in map(Requirement, group):
            named = [pin for pin in pins if canonicalize_name(pin.name) == canonicalize_name(wanted.name)]
            allowed = [next(iter(pin.specifier)).version in wanted.specifier for pin in named]
            # A limit for some machines binds only their pin. tests/test_wheels.py resolves each machine.
            assert any(allowed) and (wanted.marker or all(allowed)), wanted


@pytest.mark.parametrize("minor", range(9, 20))
def test_the_makefile_takes_the_pythons_that_the_package_does(minor, monkeypatch):
    (check,) = re.findall(r'\$\(PYTHON\) -c "(.+)"', (ROOT / "Makefile").read_text(encoding="utf-8"))
    refusals = []
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "sys", SimpleNamespace(version_info=(3, minor, 1), exit=refusals.append))
        exec(check, {})
    advice = f"This is Python 3.{minor}. Name one from {PYTHONS[0]} to {PYTHONS[-1]}"
    assert [refusal.partition(":")[0] for refusal in refusals] == ([] if f"3.{minor}" in PYTHONS else [advice])


def test_the_docs_and_the_workflow_have_the_pythons_that_the_package_does():
    assert f"Python {PYTHONS[0]} to {PYTHONS[-1]}" in (ROOT / "docs" / "install.md").read_text(encoding="utf-8")
    workflow = yaml.safe_load((ROOT / ".github" / "workflows" / "tests.yml").read_text(encoding="utf-8"))
    assert workflow["jobs"]["systems"]["strategy"]["matrix"]["python"] == [PYTHONS[0], PYTHONS[-1]]


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == demography.__version__
    assert all(citation[key] for key in ("cff-version", "message", "title", "authors"))


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys; from demography import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not set(loaded) & {"scipy", "pandas", "statsmodels", "matplotlib", "IPython", "papermill"}
    assert not set(loaded) & {"rdata", "python_calamine", "olefile", "charset_normalizer"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_store_outputs_for_nbval_to_compare(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert "NBVAL" not in json.dumps([(cell["source"], cell["metadata"]) for cell in cells]).upper()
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
    assert "4 failed, 5 passed" in result.stdout
