"""The coverage of stochastic_growth's interval, with more seeds and slower models than the quick tests allow."""

import runpy
from pathlib import Path

import pytest
from scipy import stats

pytestmark = pytest.mark.benchmark

QUICK = runpy.run_path(str(Path(__file__).parents[1] / "analysis" / "test_growth_coverage.py"))
CASES = QUICK["CASES"] | QUICK["SLOW_CASES"]


@pytest.mark.parametrize("case", CASES)
def test_coverage(case, figure):
    seeds, long_run = (100, 20_000_000) if case in QUICK["SLOW_CASES"] else (600, 4_000_000)
    share = QUICK["coverage"](*CASES[case], seeds, long_run)
    figure(f"Coverage of the 95% interval for log λs, {case}, {seeds} seeds", 100 * share, "%")
    assert share >= stats.binom.ppf(0.001, seeds, 0.95) / seeds
