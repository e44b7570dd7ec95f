import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import demography as dm

STAGES = ["young", "adult"]
SUMMER = dm.MatrixModel(survival=[[0, 0], [0.8, 0.9]], fecundity=[[0, 2], [0, 0]], stages=STAGES)
WINTER = dm.MatrixModel(survival=[[0.4, 0], [0.1, 0.7]], fecundity=np.zeros((2, 2)), stages=STAGES)


def random_year(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, rng.integers(1, 5))
    matrices = [rng.uniform(0.1, 1, shape) for shape in zip(np.roll(sizes, -1), sizes, strict=True)]
    return matrices, {str(index + 1): rng.uniform(0.1, 0.6, len(matrix)) for index, matrix in enumerate(matrices)}


def test_the_year_by_hand():
    year = dm.SeasonalModel({"summer": SUMMER, "winter": WINTER}, harvest={"summer": {"adult": 0.5}})
    np.testing.assert_allclose(year.survival, [[0, 0], [0.8 * 0.5 * 0.7, 0.9 * 0.5 * 0.7]])
    # Young born in summer that mature over winter are still recruits, not survivors.
    np.testing.assert_allclose(year.fecundity, [[0, 2 * 0.4], [0, 2 * 0.1]])
    np.testing.assert_allclose(year.matrix, WINTER.matrix @ year.control_matrices["summer"] @ SUMMER.matrix)
    assert year.harvest_yield["summer"] == pytest.approx([0, 0.5 * year.stable_structure @ [0.8, 0.9]])
    assert year.stages == tuple(STAGES)


def test_grandchildren_within_the_year_are_fecundity():
    season = dm.MatrixModel(survival=[[0.5]], fecundity=[[1]])
    year = dm.SeasonalModel([season, season])
    assert (year.survival.item(), year.fecundity.item()) == (0.25, 2)
    assert dm.life_history(year).longevity_mean == pytest.approx(1 / 0.75)


@given(st.integers(0, 10**6))
def test_growth_does_not_depend_on_the_census_season(seed):
    matrices, harvest = random_year(seed)
    year = dm.SeasonalModel(matrices, harvest=harvest)
    for season, counts in year.season_counts.items():
        moved = year.starting_at(season)
        assert moved.growth_rate == pytest.approx(year.growth_rate)
        np.testing.assert_allclose(moved.stable_structure, counts / counts.sum())
        assert year.season_elasticity[season].sum() == pytest.approx(1)


@given(st.integers(0, 10**6))
def test_sensitivities_match_finite_differences(seed):
    matrices, harvest = random_year(seed)
    year, rng = dm.SeasonalModel(matrices, harvest=harvest), np.random.default_rng(seed)

    def slope(build):
        return (build(1e-6).growth_rate - build(-1e-6).growth_rate) / 2e-6

    index = rng.integers(len(matrices))
    name, matrix = year.seasons[index], matrices[index]
    push, take = rng.random(matrix.shape), rng.random(len(matrix))
    before, after = matrices[:index], matrices[index + 1 :]
    by_entries = slope(lambda step: dm.SeasonalModel([*before, matrix + step * push, *after], harvest=harvest))
    by_harvest = slope(lambda step: dm.SeasonalModel(matrices, harvest=harvest | {name: harvest[name] + step * take}))
    assert (year.season_sensitivity[name] * push).sum() == pytest.approx(by_entries, rel=1e-6)
    assert year.harvest_sensitivity[name] @ take == pytest.approx(by_harvest, rel=1e-6)


def test_an_even_harvest_scales_growth():
    assert dm.SeasonalModel([SUMMER, WINTER], harvest={"2": 0.25}).growth_rate == pytest.approx(
        0.75 * dm.SeasonalModel([SUMMER, WINTER]).growth_rate
    )


def test_numbered_seasons_are_names_not_positions():
    year = dm.SeasonalModel([SUMMER, WINTER], harvest={1: 0.25})
    assert year.control_matrices["1"][0, 0] == 0.75
    assert year.starting_at(2).seasons == ("2", "1")


def test_seasons_may_be_integral_projection_models():
    def normal(size, mean):
        return np.exp(-((size - mean) ** 2) / 2) / np.sqrt(2 * np.pi)

    season = dm.IPM(
        survival=lambda z: 0.7 + 0 * z,
        growth=lambda z_next, z: normal(z_next, 0.5 * z),
        fecundity=lambda z: 0.4 + 0 * z,
        offspring=lambda z_next, z: normal(z_next, 0 * z),
        mesh=dm.Mesh.midpoint(-12, 12, 48),
    )
    year = dm.SeasonalModel([season, season], harvest={1: 0.5})
    assert year.growth_rate == pytest.approx(0.5 * 1.1**2)
    assert year.mesh == season.mesh


def test_an_unsplit_season_leaves_the_year_unsplit():
    with pytest.raises(ValueError, match="in every season"):
        _ = dm.SeasonalModel([SUMMER, WINTER.matrix]).survival


@pytest.mark.parametrize(
    ("seasons", "options", "message"),
    [
        ([], {}, "one for each season"),
        (SUMMER, {}, "one for each season"),
        ([SUMMER, np.ones((3, 2))], {}, "ends with 3 stages"),
        ([SUMMER, [[1, -1], [0, 1]]], {}, "Season '2' has -1"),
        ([SUMMER, dm.MatrixModel(WINTER.matrix, stages=STAGES[::-1])], {}, "different stages"),
        ([SUMMER], {"stages": STAGES[::-1]}, "Use that order"),
        ({"summer": SUMMER}, {"harvest": {"sumer": 0.1}}, "Did you mean 'summer'"),
        ({"summer": SUMMER}, {"harvest": {"summer": [0, 20]}}, "20 for 'adult'"),
        ({"summer": SUMMER}, {"harvest": [0, 0.2]}, "after which season"),
    ],
)
def test_bad_seasons_are_refused(seasons, options, message):
    with pytest.raises(ValueError, match=message):
        dm.SeasonalModel(seasons, **options)
