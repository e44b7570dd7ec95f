import numpy as np
import pytest

import demography as dm

MOVES = np.array([[0, 0, 0, 0], [49, 66, 0, 0], [0, 37, 67, 0], [0, 0, 25, 58]])
STUDIED = np.array([203, 127, 105, 66])
FERTILITY = np.array([0, 0.128, 0.595, 1.263])


def chthamalus(moves=MOVES, studied=STUDIED, recruits=FERTILITY @ MOVES.sum(axis=1), **options):  # noqa: B008
    return dm.Census.from_counts(
        moves, studied, recruits=recruits, fertility=FERTILITY, timing="postbreeding", **options
    )


@pytest.fixture(scope="module")
def barnacles():
    return dm.bootstrap(chthamalus(), rng=1)


def test_the_published_intervals(barnacles):
    assert barnacles.interval() == pytest.approx((0.97, 1.08), abs=0.01)
    published = {
        "stable_structure": ([0.39, 0.16, 0.11, 0.19], [0.47, 0.25, 0.20, 0.28]),
        "relative_reproductive_value": ([0.04, 0.17, 0.29, 0.32], [0.07, 0.26, 0.37, 0.47]),
    }
    for name, limits in published.items():
        np.testing.assert_allclose(barnacles.interval(name), limits, atol=0.02)
    np.testing.assert_allclose(
        np.array(barnacles.interval("matrix"))[:, MOVES > 0],
        [[0.18, 0.43, 0.21, 0.54, 0.16, 0.80], [0.30, 0.61, 0.37, 0.73, 0.32, 0.95]],
        atol=0.02,
    )


def test_each_resample_is_analysed_as_a_model_would_be(barnacles):
    for index in range(0, 10_000, 997):
        model = dm.MatrixModel(barnacles.samples("matrix")[index])
        for name in ("growth_rate", "stable_structure", "reproductive_value"):
            np.testing.assert_allclose(barnacles.samples(name)[index], getattr(model, name))


def test_the_table_nests_its_intervals(barnacles):
    table = barnacles.table()[["95% lower", "90% lower", "estimate", "90% upper", "95% upper"]]
    assert len(table) == 1 + 10 + 4 + 4
    assert (np.diff(table) > 0).all()
    assert table.loc["3 → 4", "estimate"] == pytest.approx(25 / 105)


@pytest.mark.parametrize("sampling", ["random", "quotas"])
@pytest.mark.filterwarnings("ignore:The intervals are probably too narrow")
def test_intervals_cover_the_truth(sampling):
    """Field studies are simulated from known rates, without the census's own resampling."""
    rng, truth, studies = np.random.default_rng(5), chthamalus().model, 300
    chances = np.vstack([truth.survival, 1 - truth.survival.sum(axis=0)]).T
    covered = np.zeros((2, 2))
    for _ in range(studies):
        studied = rng.multinomial(501, STUDIED / 501) if sampling == "random" else STUDIED
        moves = rng.multinomial(studied, chances).T[:4]
        census = chthamalus(moves, studied, rng.poisson(FERTILITY @ moves.sum(axis=1)), sampling=sampling)
        result = dm.bootstrap(census, resamples=400, rng=rng)
        for row, level in enumerate((0.9, 0.95)):
            (low, high), (lows, highs) = result.interval(level=level), result.interval("matrix", level)
            covered[row] += [low <= truth.growth_rate <= high, lows[0, 3] <= truth.matrix[0, 3] <= highs[0, 3]]
    levels = np.array([[0.9], [0.95]])
    assert (np.abs(covered / studies - levels) < 3 * np.sqrt(levels * (1 - levels) / studies)).all()


def test_each_environment_is_resampled_on_its_own():
    years = {
        name: dm.Census.from_counts([[alive]], [100], offspring=[0]) for name, alive in {"wet": 80, "dry": 50}.items()
    }
    result = dm.bootstrap(years, probabilities={"dry": 0.25, "wet": 0.75}, rng=1)
    assert result.estimate() == pytest.approx(0.725)
    assert result.standard_error() == pytest.approx(np.hypot(0.75 * 0.04, 0.25 * 0.05), rel=0.03)


def test_resamples_without_eigenvectors_are_counted():
    census = dm.Census.from_counts([[0, 0], [1, 0]], [20, 20], offspring=[0, 200], sampling="quotas")
    result = dm.bootstrap(census, resamples=1000, rng=1)
    broken = (result.samples("matrix")[:, 1, 0] == 0).sum()
    assert (result.samples() == 0).sum() == broken > 250
    assert result.interval()[0] == 0
    with pytest.warns(dm.DemographyWarning, match=f"{broken} of 1,000 resamples have no single stable structure"):
        assert np.isfinite(result.interval("stable_structure")).all()


def test_a_post_reproductive_stage_has_no_value_in_any_resample():
    census = dm.Census.from_counts([[30, 0], [10, 10]], [50, 50], offspring=[50, 0])
    np.testing.assert_allclose(dm.bootstrap(census, resamples=200, rng=1).samples("reproductive_value")[:, 1], 0)


@pytest.mark.parametrize(("alive", "studied", "fault"), [(2, 4, "only 4 individuals"), (40, 40, "no deaths")])
def test_thin_data_are_pointed_out(alive, studied, fault):
    with pytest.warns(dm.DemographyWarning, match=fault):
        dm.bootstrap(dm.Census.from_counts([[alive]], [studied], offspring=[1]), resamples=100, rng=1)


def test_bad_requests_are_refused(barnacles):
    with pytest.raises(ValueError, match="from_model"):
        dm.bootstrap(barnacles.model)
    with pytest.raises(ValueError, match="level is 95"):
        barnacles.interval(level=95)
    with pytest.raises(ValueError, match="number of resamples"):
        dm.bootstrap(chthamalus(), resamples=10**9)
