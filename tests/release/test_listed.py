"""Today's notebooks use only what docs/api.md lists, so that releasing them promises nothing by accident.

Users keep edited copies of the notebooks, and so whatever a released one uses has to stay. To promise a new name on
purpose, add it to the `__all__` of a public module, or to `EXAMPLES` or `MEMBERS` in scripts/write_reference.py.
"""

import importlib
import inspect
import json
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes

import demography as dm

from . import interface, pinning

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
RELEASED = {path for release in pinning.RELEASES for path in pinning.read(release / "names.json")}


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))


@pytest.fixture(scope="module")
def page(script):
    """The page as `make docs` would write it. tests/test_docs.py holds docs/api.md to that."""
    return "\n".join(script["api_page"]())


@pytest.fixture(scope="module")
def public(page):
    """The paths of the page's entries, each of which stands under its module's heading."""
    paths = set()
    for section in page.split("\n## `")[1:]:
        module = re.search(r"demography[\w.]*", section)[0]
        for name in re.findall(r"^- `(?:dm\.)?([\w.]+)", section, re.MULTILINE):
            paths.add(":".join(f"{module}.{name}".rsplit(".", 1)))
    return paths


@pytest.fixture(scope="module")
def kept(page):
    rows = re.findall(r"^\| `(demography[\w.]+)` \|(.*)", page, re.MULTILINE)
    return {f"{module}:{name}" for module, names in rows for name in re.findall(r"\w+", names)}


@pytest.fixture(scope="module")
def classes():
    names = [module.name for module in pkgutil.walk_packages(dm.__path__, "demography.")]
    modules = [importlib.import_module(name) for name in names if ".runner" not in name and "__main__" not in name]
    found = {item for module in modules for item in vars(module).values() if inspect.isclass(item)}
    return {kind for kind in found if kind.__module__.startswith("demography.")}


@pytest.fixture(scope="module")
def unpromised_attributes(page, classes):
    """The names of attributes of the package's classes that no release and no list has promised.

    The code does not say whose attribute it uses, so a name that is promised of one class passes for all.
    """
    names = {name for kind in classes for name in (*vars(kind), *inspect.get_annotations(kind))}
    names -= set(re.findall(r"^  - `\.(\w+)", page, re.MULTILINE))
    names -= {name for kind in (pd.DataFrame, pd.Series, np.ndarray, Axes, Path, str, list, dict) for name in dir(kind)}
    for release in pinning.RELEASES:
        names -= set().union(*pinning.read(release / "attributes.json").values())
        names -= set().union(*map(interface.used_attributes, (release / "notebooks").iterdir()))
    return names


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_takes_only_listed_names(notebook, public, kept):
    # A kept name is not for new code, so only a notebook that was released with it may go on using it.
    copies = [path for release in pinning.RELEASES for path in release.glob(f"notebooks/{notebook.name}.json")]
    already_used = set().union(*map(interface.used_names, copies))
    assert interface.used_names(notebook) - public - (kept & already_used) == set()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_uses_only_promised_attributes(notebook, unpromised_attributes):
    names = {path.partition(":")[2] for path in interface.used_names(notebook)}
    assert interface.used_attributes(notebook) & unpromised_attributes - names == set()


def test_every_released_name_is_listed(public, kept):
    assert RELEASED - public - kept == set()


def test_only_the_inner_names_of_0_2_0_are_kept(public, kept):
    assert kept == set(pinning.read(Path(__file__).parent / "0.2.0" / "names.json")) - public
    assert len({path.partition(":")[0] for path in kept}) == 8


def test_no_class_has_lost_its_listed_members_by_a_change_of_name(script, classes):
    assert set(script["MEMBERS"]) - {kind.__name__ for kind in classes} == set()


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("import demography as dm; dm.Mesh.midpoint(0, 1, 9).nodes", {"demography:Mesh"}),
        ("import demography as dm; dm.checks.number('n', 1)", {"demography.checks:number"}),
        ("import demography.checks; demography.checks.flag", {"demography.checks:flag"}),
        ("import demography.checks as own; own.flag", {"demography.checks:flag"}),
        ("from demography import checks as own; own.flag", {"demography.checks:flag"}),
        ("def late():\n    from demography.checks import flag", {"demography.checks:flag"}),
        ("from demography.checks import *", {"demography.checks:*"}),
        ("import numpy as dm; dm.log(2)", set()),
    ],
)
def test_a_name_is_found_however_it_is_reached(code, expected, tmp_path):
    notebook = tmp_path / "own.ipynb"
    notebook.write_text(json.dumps({"cells": [{"cell_type": "code", "source": [code]}]}), encoding="utf-8")
    assert interface.used_names(notebook) == expected
