import math

import numpy as np
import pytest
from scipy import stats

import demography as dm

RUNS = dm.Projection([[5, 0.5, 5, 9], [5, 4, 1, 1], [5, 6, 0, 0], [5, 10, 20, 2]])


def test_a_dip_counts_although_the_population_recovers():
    risk = RUNS.risk(1)
    assert risk.by_year.tolist() == [0, 0.25, 0.5, 0.5]
    assert (risk.times.tolist(), risk.median_time, risk.conditional_mean_time) == ([1, 2], 2, 1.5)
    assert RUNS.extinction_probability() == risk.probability == 0.5
    assert RUNS.risk(6).by_year[0] == 1


def test_a_high_threshold_is_reached_at_equality():
    risk = RUNS.risk(9, above=True)
    assert risk.by_year.tolist() == [0, 0.25, 0.25, 0.5]
    assert "reaching 9" in repr(risk)


def test_sizes_and_quantiles():
    assert RUNS.final_sizes.tolist() == [9, 1, 0, 2]
    assert RUNS.quantiles([0, 0.5]).tolist() == [[5, 0.5, 0, 0], [5, 5, 3, 1.5]]
    assert RUNS.mean == pytest.approx([5, 5.125, 6.5, 3])


@pytest.mark.parametrize("lost", [0, 1, 37, 200])
def test_the_interval_is_clopper_and_pearsons(lost):
    risk = dm.Projection(np.column_stack([np.ones(200), np.arange(200) >= lost])).risk(level=0.9)
    assert risk.interval == pytest.approx(tuple(stats.binomtest(lost, 200).proportion_ci(0.9)))
    assert (risk.lower[-1], risk.upper[-1]) == risk.interval


def test_a_median_beyond_the_horizon_is_not_invented():
    risk = RUNS.risk(0.1)
    assert math.isnan(risk.median_time)
    assert "beyond year 3" in repr(risk)
    assert math.isnan(RUNS.risk(99, above=True).conditional_mean_time)


@pytest.mark.parametrize("totals", [[1, 2], [[1, -1]], [[1, np.nan]], [[1, np.inf]], [[]]])
def test_bad_totals(totals):
    with pytest.raises(ValueError, match="totals has"):
        dm.Projection(totals)
