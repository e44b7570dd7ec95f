"""What lets a kernel start early, and that it changes nothing."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from demography.workbook.runner.kernel import opening_imports
from demography.workbook.runner.notebooks import bundled_notebooks, read_notebook

UP_TO_THE_KERNEL = """
import sys
from demography.workbook.runner import command_line, execution

def list_modules(*arguments):
    print(*sys.modules)
    sys.exit()

execution._start_kernel = list_modules
command_line.main(["run", "your_matrices"])
"""


def test_the_slow_libraries_wait_until_the_kernel_is_started():
    result = subprocess.run([sys.executable, "-c", UP_TO_THE_KERNEL], capture_output=True, text=True, check=True)
    loaded = set(result.stdout.split())
    assert "demography.workbook.runner.runs" in loaded
    assert not loaded & {"bs4", "jupyter_client", "matplotlib", "nbconvert", "nbformat", "pandas", "papermill", "scipy"}


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_a_bundled_notebook_reads_the_same_without_nbformat(path):
    bundled, copy = read_notebook(path), read_notebook(Path(shutil.copy(path, ".")))
    assert json.loads(bundled.text) == json.loads(copy.text)
    assert replace(bundled, path=copy.path, text=copy.text) == copy


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            "import numpy as np\nfrom demography import (\n    IPM,\n)",
            ["import numpy as np", "from demography import IPM"],
        ),
        ("import os\nos.environ['OMP_NUM_THREADS'] = '4'\nimport numpy", []),
        ("import math\nimport scipy.misc\nimport numpy", ["import numpy"]),
        ("import math, own\nimport numpy", []),
        ("from . import own", []),
    ],
)
def test_only_the_opening_imports_of_silent_libraries_are_done_early(notebook, source, expected):
    path = notebook("model.ipynb", ("markdown", "import this"), source, "import scipy")
    assert opening_imports(json.loads(path.read_text())) == expected
