import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm


def test_one_stage_by_hand():
    model = dm.MatrixModel(survival=[[0.6]], fecundity=[[0.5]])
    assert dm.growth_rate_range(model, {"survival": [[0.2]], "fecundity": [[0.4]]}) == pytest.approx((0.8, 1.4))
    assert dm.growth_rate_range(dm.MatrixModel([[0, 4], [0.25, 0]]), [[0, 6], [0, 0]]) == pytest.approx(
        (0.5, 1.75**0.5)
    )


def test_survival_never_passes_one():
    model = dm.MatrixModel(survival=[[0.5, 0], [0.4, 0.8]], fecundity=[[0, 1], [0, 0]])
    with pytest.warns(dm.DemographyWarning, match="stage '1' a survival above 1"):
        _, highest = dm.growth_rate_range(model, [[0.4, 0], [0.4, 0]])
    edge = [np.linalg.eigvals([[1 - grow, 1], [grow, 0.8]]).max() for grow in np.linspace(0.3, 0.6, 31)]
    assert highest == pytest.approx(max(edge))


def test_a_range_below_zero_is_cut_openly():
    with pytest.warns(dm.DemographyWarning, match="cut off at 0"):
        assert dm.growth_rate_range(dm.MatrixModel([[1]]), [[4]]) == (0, 3)


@given(st.integers(0, 10**6), st.sampled_from(["prebreeding", "postbreeding"]))
def test_vital_rates_against_every_corner(seed, timing):
    rng = np.random.default_rng(seed)
    model = dm.LifeCycle(
        survival=rng.uniform(0.1, 0.9, 3),
        fertility=rng.uniform(0, 3, 3) * (rng.random(3) < 0.7),
        growth={"1": {"2": 0.2, "3": 0.2}, "2": {"1": 0.2, "3": 0.2}, "3": {"2": 0.2}},
        timing=timing,
        newborn_survival=0.3 if timing == "prebreeding" else None,
    )
    names = [name for name in model.rates if name.startswith("growth")] + ["survival of 2"]
    ranges = {name: np.sort(rng.uniform(0, 0.5, 2) * (rng.random(2) < 0.8)) for name in names}
    corners = itertools.product(*ranges.values())
    rates = [model.with_rates(dict(zip(names, corner, strict=True))).growth_rate for corner in corners]
    assert dm.growth_rate_range(model, ranges) == pytest.approx((min(rates), max(rates)))


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"survival of 1": 0.2}, "the lowest and the highest"),
        ({"survival of 1": (0.6, 0.4)}, "highest survival of 1 is 0.4"),
        ({"survival of 1": (0.6, 1.2)}, "at most 1"),
        ({"survival 1": (0.4, 0.6)}, "Did you mean"),
    ],
)
def test_bad_ranges_are_refused(ranges, message):
    with pytest.raises(ValueError, match=message):
        dm.growth_rate_range(dm.LifeCycle(survival=[0.5], fertility=[1], timing="postbreeding"), ranges)
