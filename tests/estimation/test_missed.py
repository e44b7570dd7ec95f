"""Individuals that are alive but not seen. All the data are simulated; the benchmarks measure bias and coverage."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import demography as dm

from .resightings import MATRIX, MOVES, TRUTH, by_stage, sighted, study

DESIGN = {"id_column": "tag", "recruit_if": "seedling = 1"}


def failed(result):
    return {check.name: check for check in result.checks if not check.passed}


def fitted(kind, rows, curves="linear", **design):
    """What was read, and the estimate that can be resampled."""
    if kind == "stage":
        read = dm.read_study(rows, **DESIGN | design)
        return read, read.census()
    read = dm.read_size_records(rows, **DESIGN | design, warn=False)
    return read, dm.SizeFit(read, curves=curves, nodes=30)


@pytest.mark.parametrize("young", [1, 0.6])
@pytest.mark.parametrize("kind", TRUTH)
def test_the_data_tell_whether_the_young_are_missed(kind, young):
    read, fit = fitted(kind, study(kind, 2500, 0.6, young, np.random.default_rng(1)))
    assert not failed(read)
    assert read.transitions.young_missed.all() == (young < 1)
    assert fit.model.growth_rate == pytest.approx(TRUTH[kind], abs=0.025)  # the standard error is under 0.01
