"""`demography run` on four small matrices, beside papermill followed by nbconvert."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from demography.io.bundled import bundled
from demography.workbook.report import OUTPUT_VARIABLE

pytestmark = pytest.mark.benchmark

NOTEBOOK = bundled("notebooks", "08_your_matrices.ipynb")
STAGES = ["seedling", "tiny", "small", "medium", "large", "huge"]


def write_matrices(folder):
    """Four years of an invented plant, which stays, grows or shrinks by one stage."""
    rng = np.random.default_rng(1)
    folder.mkdir()
    for year in range(2001, 2005):
        matrix = np.diag([0, *rng.uniform(0.4, 0.55, 5)])
        matrix += np.diag(rng.uniform(0.2, 0.3, 5), -1) + np.diag([0, *rng.uniform(0.05, 0.1, 4)], 1)
        matrix[0, 2:] = rng.uniform(0.5, 1.5, 4) * [0.5, 1, 2, 4]
        pd.DataFrame(matrix.round(3), STAGES, STAGES).to_csv(folder / f"{year}.csv")


def test_a_report_on_four_matrices(tmp_path, seconds, figure):
    write_matrices(tmp_path / "matrices")

    def python(*arguments, **variables):
        command = [sys.executable, "-m", *arguments]
        subprocess.run(command, cwd=tmp_path, env=os.environ | variables, check=True, capture_output=True)

    def our_route():
        python("demography", "run", "your_matrices", "-p", "data", "matrices")

    def plain_route():
        saving = {OUTPUT_VARIABLE: str(tmp_path / "plain")}
        python("papermill", NOTEBOOK, "plain.ipynb", "-p", "data", "matrices", **saving)
        python("nbconvert", "--to", "html", "plain.ipynb")

    # In turn, so that both meet the same load.
    rounds = [(seconds(our_route, repeats=1), seconds(plain_route, repeats=1)) for _ in range(3)]
    our_time, plain_time = np.min(rounds, axis=0)

    ours, plain = (
        json.loads((folder / "results.json").read_bytes())
        for folder in (tmp_path / "reports" / NOTEBOOK.stem, tmp_path / "plain")
    )
    assert {"stochastic_growth_rate", "extinction_probability"} <= ours["results"].keys()
    assert (ours["results"], ours["answer"]) == (plain["results"], plain["answer"])
    figure("A report on four matrices of 6 stages", our_time, " s")
    figure("The same, times faster than papermill and then nbconvert", plain_time / our_time)
