"""Steps become years in one place. A model of two-year steps must give what its yearly model does."""

import numpy as np
import pytest

import demography as dm
from demography.workbook import TimeStep

YEARLY = np.array([[0, 1.1], [0.5, 0.6]])  # λ is 1.1


def test_a_step_of_two_years_gives_the_yearly_growth():
    rate = dm.MatrixModel(YEARLY @ YEARLY).growth_rate
    found = TimeStep(2).in_years(growth_rate=rate, log_growth_rate=np.log(rate), time=[1, 3])
    assert [found["growth_rate"], found["log_growth_rate"], *found["time"]] == pytest.approx([1.1, np.log(1.1), 2, 6])


def test_results_by_name_keep_their_names():
    assert TimeStep(0.5).in_years(generation_times={"cohort": 7}) == {"generation_times": {"cohort": 3.5}}


@pytest.mark.parametrize("interval", [0.25, 1, 5])
def test_the_error_of_a_rate_is_the_spread_of_the_converted_rates(interval):
    step, rates = TimeStep(interval), np.random.default_rng(1).normal(1.3, 0.001, 1000)
    found = step.in_years(kernel_selection_rate=rates.mean(), kernel_selection_error=rates.std())
    assert found["kernel_selection_error"] == pytest.approx((rates ** (1 / interval)).std(), rel=1e-3)


def test_a_result_of_unknown_units_is_refused():
    with pytest.raises(ValueError, match="my_rate"):
        TimeStep(2).in_years(my_rate=1.2)


def test_a_horizon_is_a_whole_number_of_steps():
    assert [TimeStep(5).steps(years) for years in (1, 50, 52, 53)] == [1, 10, 10, 11]
