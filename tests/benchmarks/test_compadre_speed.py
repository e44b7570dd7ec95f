"""The time that a database of 10,000 matrices takes."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import demography as dm

pytestmark = pytest.mark.benchmark


def test_ten_thousand_matrices(tmp_path, seconds, figure):
    writers = runpy.run_path(str(Path(__file__).parents[1] / "io" / "writers.py"))
    rng, rows, matrices = np.random.default_rng(1), [], []
    for index in range(10_000):
        size = rng.integers(3, 10)
        survival, births = rng.random((size, size)) / size, np.outer(np.eye(size)[0], rng.random(size))
        metadata = {f"column {number}": f"text {index}" for number in range(40)}
        rows.append(writers["compadre_row"](survival, births, stages=list(map(str, range(size))), **metadata))
        matrices.append(survival + births)
    path, found = tmp_path / "database.RData", []
    path.write_bytes(writers["compadre"](rows))
    reading = seconds(lambda: found.append(dm.read_compadre(path)), repeats=1)
    table = seconds(lambda: found[0].table, repeats=1)
    eigenvalues = seconds(lambda: found.append([np.linalg.eigvals(each).real.max() for each in matrices]), repeats=1)
    figure("COMPADRE, reading 10,000 simulated matrices and making their table", reading + table, " s", at_most=30)
    figure("COMPADRE, the table alone", table, " s")
    figure("COMPADRE, the table over a loop of eigenvalues", table / eigenvalues)
    assert found[0].table["growth_rate"].tolist() == pytest.approx(found[1])
    again = seconds(lambda: found.append(dm.read_compadre(path).table), repeats=1)
    figure("COMPADRE, reading them and their table again, from the cache", again, " s")
    figure("COMPADRE, the first reading over one from the cache", (reading + table) / again, at_least=10)
    assert found[2].equals(found[0].table)
