import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm

AGES = {"survival": [0.2, 0.4, 0.4, 0.9], "fertility": [0, 0, 0, 3], "timing": "postbreeding"}


def random_life_cycle(seed, timing):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 6)
    return dm.LifeCycle(
        survival=rng.uniform(0.1, 0.9, size),
        fertility=rng.uniform(0.1, 2, size),
        growth=rng.dirichlet(np.full(size, 5), size).T,
        recruit_shares=rng.dirichlet(np.ones(size)),
        timing=timing,
        newborn_survival=0.4 if timing == "prebreeding" else None,
    )


def test_parents_must_survive_to_a_post_breeding_census():
    model = dm.LifeCycle(**AGES)
    np.testing.assert_allclose(model.matrix, [[0, 0, 1.2, 2.7], [0.2, 0, 0, 0], [0, 0.4, 0, 0], [0, 0, 0.4, 0.9]])
    assert model.growth_rate == pytest.approx(0.9966, abs=5e-5)


def test_both_censuses_agree_on_growth_and_on_each_rate():
    after = dm.LifeCycle(**AGES, stages=[0, 1, 2, 3])
    before = dm.LifeCycle(survival=[0.4, 0.4, 0.9], fertility=[0, 0, 3], newborn_survival=0.2, timing="prebreeding")
    np.testing.assert_allclose(before.matrix[0], [0, 0, 0.6])
    assert before.growth_rate == pytest.approx(after.growth_rate)
    assert before.net_reproductive_rate == pytest.approx(0.2 * 0.4 * 0.4 * 3 / 0.1)
    assert after.net_reproductive_rate == pytest.approx(before.net_reproductive_rate)
    for name, slope in before.rate_sensitivity.items():
        assert after.rate_sensitivity[name.replace("newborn survival", "survival of 0")] == pytest.approx(slope)


def test_chthamalus_fertilities_give_the_printed_first_row():
    model = dm.LifeCycle(
        survival=[49 / 203, 103 / 127, 92 / 105, 58 / 66],
        growth={"1": {"2": 1}, "2": {"3": 37 / 103}, "3": {"4": 25 / 92}},
        fertility=[0, 0.128, 0.595, 1.263],
        timing="postbreeding",
    )
    np.testing.assert_allclose(model.matrix[0], [0.03, 0.24, 0.68, 1.11], atol=0.005)


def test_growth_may_skip_stages_or_shrink():
    model = dm.LifeCycle(
        survival={"small": 0.5, "medium": 0.8, "large": 1},
        growth={"small": {"medium": 0.2, "large": 0.1}, "large": {"small": 0.25, "large": 0.75}},
        fertility={"large": 2},
        newborn_survival=0.5,
        timing="prebreeding",
    )
    np.testing.assert_allclose(model.survival, [[0.35, 0, 0.25], [0.1, 0.8, 0], [0.05, 0, 0.75]])
    assert model.rates["growth from large to small"] == 0.25


@given(st.integers(0, 10**6), st.sampled_from(["prebreeding", "postbreeding"]))
def test_sensitivities_match_finite_differences(seed, timing):
    model = random_life_cycle(seed, timing)
    for name, rate in model.rates.items():
        up, down = (model.with_rates({name: rate * factor}).growth_rate for factor in (1 + 1e-5, 1 - 1e-5))
        assert model.rate_sensitivity[name] == pytest.approx((up - down) / (2e-5 * rate), abs=1e-7)
        assert model.rate_elasticity[name] == pytest.approx(np.log(up / down) / 2e-5, abs=1e-7)


def test_a_changed_copy_leaves_the_original_and_its_cache_alone():
    model = dm.LifeCycle(**AGES)
    rate = model.growth_rate
    changed = pickle.loads(pickle.dumps(model.with_rates({"fertility of 4": 6})))
    assert changed.matrix[0, 3] == pytest.approx(5.4)
    assert changed.growth_rate > rate == model.growth_rate


def test_numbered_stages_are_names_not_positions():
    model = dm.LifeCycle(survival=[1, 1, 0], growth={1: {2: 1}}, fertility=[0, 1, 1], timing="postbreeding")
    assert model.survival[1, 0] == 1


def test_it_serves_as_a_model():
    model = dm.LifeCycle(**AGES)
    assert dm.life_history(model).longevity_mean == pytest.approx(1 + 0.2 + 0.08 + 0.032 / 0.1)


def test_fertility_that_can_never_count_is_pointed_out():
    with pytest.warns(dm.DemographyWarning, match="fertility of '1' has no effect"):
        dm.LifeCycle(survival=[0.5, 0.5], fertility=[2, 2], timing="postbreeding")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"survival": [20, 40, 40, 90]}, "survival of 1 is 20"),
        ({"survival": 0.5}, "Give a list"),
        ({"fertility": [0, 3]}, "list of 4 numbers"),
        ({"timing": "post-breeding"}, "Did you mean 'postbreeding'"),
        ({"timing": "prebreeding"}, "newborn_survival is missing"),
        ({"newborn_survival": 0.2}, "stage of their own"),
        ({"growth": np.eye(4, k=-1) * 0.4}, "leave survival out"),
        ({"growth": {"1": {"2": 0.7, "3": 0.7}}}, "sum to 1.4"),
        ({"growth": {"1": {"1": 0.2, "2": 0.7}}}, "sum to 0.9"),
        ({"growth": {"1": 0.5}}, "Say where to"),
        ({"recruit_shares": [0.5, 0.2, 0, 0]}, "sum of recruit_shares"),
    ],
)
def test_bad_rates_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        dm.LifeCycle(**AGES | change)


def test_changed_rates_are_checked_too():
    with pytest.raises(ValueError, match=r"survival of 4 is 1\.1"):
        dm.LifeCycle(**AGES).with_rates({"survival of 4": 1.1})
    with pytest.raises(ValueError, match="Did you mean 'survival of 4'"):
        dm.LifeCycle(**AGES).with_rates({"survival 4": 0.5})
