import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import demography as dm
from demography.examples import chthamalus, saiga
from demography.findings import Refusal

MODEL, START = chthamalus.model(), [8, 4, 3, 5]


def exact_extinction(survival, fecundity, initial, years):
    """The branching process's generating function, iterated."""
    lost, chances = np.zeros(len(survival)), [0.0]
    for _ in range(years):
        lost = (1 - survival.sum(axis=0) + lost @ survival) * np.exp((lost - 1) @ fecundity)
        chances.append(np.prod(lost ** np.asarray(initial)))
    return np.array(chances)


def small_ipm(shift=0.0):
    return dm.IPM(
        survival=lambda z: 1 / (1 + np.exp(-shift - z / 3)),
        growth=lambda y, z: stats.norm.pdf(y, 1 + 0.8 * z, 0.8),
        fecundity=lambda z: 0.07 * z,
        offspring=lambda y, z: stats.norm.pdf(y, 2, 0.5),
        mesh=dm.Mesh.midpoint(0, 10, 24),
    )


def assert_chance(found, exact, replicates):
    assert np.all(np.abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / replicates) + 1 / replicates)


@pytest.mark.parametrize("paired", [False, True])
def test_risk_matches_the_branching_process(paired):
    exact = exact_extinction(MODEL.survival, MODEL.fecundity, START, 100)
    assert exact[[50, 100]] == pytest.approx([0.012642, 0.024966], abs=1e-6)
    runs = dm.project(MODEL, START, years=50, replicates=12_000, paired=paired, rng=1)
    assert runs.totals.shape == (12_000, 51)
    assert_chance(runs.risk().by_year, exact[:51], 12_000)
    assert runs.extinction_probability(threshold=1) == runs.risk().probability


@pytest.mark.parametrize(("founders", "paired"), [(3, False), (3, True), (40, False)])
def test_an_ipm_matches_the_branching_process(founders, paired):
    """A few founders are drawn one by one, and many by multinomials."""
    ipm, initial = small_ipm(-1.5), founders * np.eye(24)[6]
    runs = dm.project(ipm, initial, years=10, replicates=4_000, keep="stages", paired=paired, rng=1)
    assert_chance(runs.risk().by_year, exact_extinction(ipm.survival, ipm.fecundity, initial, 10), 4_000)
    expected = ipm.project(initial, 2)[2]
    assert (np.abs(runs.counts[:, 2].mean(axis=0) - expected) < 4.5 * np.sqrt(expected / 4_000) + 1e-3).all()


def test_paired_runs_of_an_ipm_stay_in_step():
    one, other = (dm.project(small_ipm(shift), 20, 10, 300, paired=True, rng=1).final_sizes for shift in (0, 0.02))
    assert np.corrcoef(one, other)[0, 1] > 0.8


def test_a_fixed_cycle_of_years_matches_the_branching_process():
    good, bad = (dm.MatrixModel(survival=[[s]], fecundity=[[f]]) for s, f in [(0.8, 0.6), (0.3, 0.1)])
    runs = dm.project(dm.KernelSelection.periodic([good, bad]), [2], years=6, replicates=20_000, rng=1)
    lost = 0
    for survival, births in [(0.3, 0.1), (0.8, 0.6)] * 3:
        lost = (1 - survival + survival * lost) * np.exp(births * (lost - 1))
    assert_chance(runs.extinction_probability(), lost**2, 20_000)


@pytest.mark.parametrize("demographic", [False, True])
def test_the_mean_in_a_markov_environment_follows_the_megamatrix(demographic):
    environment = saiga.environment(persistence=0.6)
    runs = dm.project(environment, [5, 5, 5], years=6, replicates=20_000, demographic=demographic, rng=1)
    exact = environment.megamatrix.project(np.kron(environment.probabilities, [5, 5, 5]), 6).sum(axis=1)
    assert (np.abs(runs.mean - exact) <= 4 * runs.totals.std(axis=0) / np.sqrt(20_000) + 1e-9).all()


def test_parameter_selection_is_projected():
    environment = dm.ParameterSelection(
        lambda year: dm.MatrixModel([[year["R"]]]), dm.ParameterTable({"R": [0.5, 2.0]})
    )
    runs = dm.project(environment, [1], years=4, replicates=4_000, demographic=False, rng=1)
    assert_chance(np.mean(runs.final_sizes == 1), 6 / 16, 4_000)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_counts_are_whole_and_survivors_never_multiply(seed, size):
    rng = np.random.default_rng(seed)
    survival = rng.dirichlet(np.full(size + 1, 0.3), size).T[:size]
    model, initial = dm.MatrixModel(survival=survival, fecundity=0 * survival), rng.integers(0, 30, size)
    noise = dm.DemographicNoise(rates={"survival": rng.random((size, size)) < 0.6, "fecundity": True})
    runs = dm.project(model, initial, 5, 30, demographic=noise, keep="stages", paired=seed % 2 == 0, rng=seed)
    assert (runs.counts >= 0).all()
    assert (runs.counts % 1 == 0).all()
    assert (np.diff(runs.totals) <= 0).all()
    steady = dm.project(model, initial, 5, 3, demographic=False, keep="stages")
    assert steady.counts[2] == pytest.approx(model.project(initial, 5))


def test_classes_are_never_rounded_without_demographic_noise():
    runs = dm.project(dm.MatrixModel(np.eye(100)), np.full(100, 0.4), years=20, replicates=5, demographic=False)
    assert runs.totals == pytest.approx(40)
    assert runs.extinction_probability(threshold=10) == runs.extinction_probability(threshold=40) == 0


def test_saiga_for_300_years_does_not_overflow():
    runs = dm.project(saiga.environment(), [10, 10, 10], years=300, replicates=200, rng=1)
    assert runs.totals.min() > 0
    rates = np.log(runs.totals[:, 300] / runs.totals[:, 50]) / 250
    assert rates.mean() == pytest.approx(0.276978, abs=4 * rates.std() / np.sqrt(200))
    assert "past 2⁵³" in repr(runs)


def test_growth_past_the_largest_float_is_refused():
    with pytest.raises(ValueError, match=r"passes 1e\+280 in year 9\d.*fewer years"):
        dm.project(dm.MatrixModel(survival=[[0.5]], fecundity=[[1000]]), [1], years=200, replicates=2, rng=1)


def test_early_extinction_gives_zeros_to_the_horizon():
    runs = dm.project(dm.MatrixModel(survival=[[0.01]], fecundity=[[0]]), [2], years=30, replicates=100, rng=1)
    assert (runs.totals[:, 5:] == 0).all()
    assert (runs.quantiles()[:, -1] == 0).all()
    assert runs.risk().median_time == 1
    assert "1.0000" in repr(runs)


def test_fractional_founders_are_rounded_at_random_with_a_warning():
    with pytest.warns(dm.DemographyWarning, match="fractions of individuals"):
        runs = dm.project(MODEL, [0.5, 0.25, 2, 0.25], years=1, replicates=10_000, keep="stages", rng=1)
    assert (runs.totals[:, 0] == 3).all()
    assert runs.counts[:, 0].mean(axis=0) == pytest.approx([0.5, 0.25, 2, 0.25], abs=0.02)


def test_one_total_is_spread_as_the_stable_structure():
    runs = dm.project(MODEL, 20, years=1, replicates=10_000, keep="stages", rng=1)
    assert (runs.totals[:, 0] == 20).all()
    assert runs.counts[:, 0].mean(axis=0) == pytest.approx(20 * MODEL.stable_structure, abs=0.02)


def test_only_the_counted_stages_make_up_the_total():
    runs = dm.project(MODEL, {"class 4": 5}, 5, 50, counted=["class 3", "class 4"], keep="stages", rng=1)
    assert np.array_equal(runs.totals, runs.counts[:, :, 2:].sum(axis=2))


@pytest.mark.parametrize(
    "environment",
    [
        chthamalus.environment(autocorrelation=0.5),
        saiga.environment(),
        dm.Catastrophes(chthamalus.environment(), probability=0.3, severity=0.5),
    ],
)
def test_a_fixed_sequence_is_shared_by_every_block(environment):
    totals = dm.project(environment, 100, 8, 2_600, demographic=False, fixed_sequence=True, rng=1).totals
    assert np.allclose(totals, totals[0], rtol=1e-12)
    assert np.diff(np.log(totals[0])).std() > 0.01


def test_repairs_are_counted_and_shown():
    runs = dm.project(chthamalus.environment(), START, years=10, replicates=5_000, rng=1)
    count = runs.repairs["years in which survival above 1 was scaled to 1"]
    assert count / 50_000 == pytest.approx(0.08, abs=0.006)
    assert f"{count:,} of 50,000" in repr(runs)
    assert f"{count:,} of 50,000" in runs._repr_html_()


def everything(**options):
    environment = dm.Catastrophes(chthamalus.environment(autocorrelation=0.3), probability=0.1, severity=0.4)
    rules = [dm.Ceiling(60), dm.DensityDependence(MODEL, "ricker", carrying_capacity=80, rates="fecundity")]
    return dm.project(
        environment, START, 5, 5_100, density_dependence=rules, sampling_error=chthamalus.census(), **options
    )


def test_an_executor_does_not_change_the_result():
    alone = everything(rng=7)
    assert not np.array_equal(alone.totals[:2500], alone.totals[2500:5000])
    assert not np.array_equal(alone.totals, everything(rng=8).totals)
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with executor:
            spread = everything(rng=7, executor=executor)
        assert np.array_equal(spread.totals, alone.totals)
        assert np.array_equal(spread.mean, alone.mean)
        assert spread.repairs == alone.repairs


def test_a_function_that_cannot_reach_a_process_gets_a_plain_message():
    environment = dm.ParameterSelection(
        lambda year: dm.MatrixModel([[year["R"]]]), dm.ParameterTable({"R": [0.5, 2.0]})
    )
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.raises(ValueError, match="top level of a module"),
    ):
        dm.project(environment, [1], 2, 2, demographic=False, executor=executor)


def test_summaries_agree_with_the_full_run_in_far_less_memory():
    noise = dm.RateNoise.from_covariance(dm.MatrixModel([[1.25]]), [[0.04]])

    def run(**options):
        return dm.project(noise, 3, 30, 150_000, demographic=False, rng=1, **options)

    full = run()
    tracemalloc.start()
    brief = run(keep="summaries", low_thresholds=[2.9], high_thresholds=[5_000])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < full.totals.nbytes / 2
    assert np.array_equal(brief.final_sizes, full.final_sizes)
    assert brief.mean == pytest.approx(full.totals.mean(axis=0))
    assert brief.extinction_probability(2.7) == full.extinction_probability(2.7) > 0
    assert np.array_equal(brief.risk(2.9).times, full.risk(2.9).times)
    assert np.array_equal(brief.risk(5_000, above=True).by_year, full.risk(5_000, above=True).by_year)
    assert brief.quantiles([0.5]) == pytest.approx(full.quantiles([0.5]), rel=0.03)
    with pytest.raises(ValueError, match=r"low_thresholds=\[7\]"):
        brief.risk(7)
    with pytest.raises(ValueError, match="only summaries"):
        _ = brief.totals


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicates": 5_000_000}, 'keep="summaries"'),
        ({"replicates": 10**9, "keep": "summaries"}, "different seeds"),
        ({"replicates": 10**7, "years": 1_000, "keep": "summaries"}, "executor="),
        ({"years": 10**6}, "limit of 10,000"),
        ({"years": 2.5}, "whole number"),
        ({"replicates": 0}, "at least 1"),
        ({"initial": [1, 2]}, "list of 4"),
        ({"initial": [1, -2, 0, 0]}, "-2 for 'class 2'"),
        ({"initial": -3}, "at least 0"),
        ({"demographic": "false"}, "True or False"),
        ({"source": dm.MatrixModel(MODEL.matrix)}, "demographic=False"),
        ({"source": MODEL.matrix}, "MatrixModel"),
        ({"density_dependence": 100}, "Ceiling"),
        ({"counted": ["class 9"]}, "not known"),
        ({"keep": "all"}, "summaries"),
        ({"high_thresholds": [100], "low_thresholds": [0]}, "give 1"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_bad_requests_are_refused_at_once(changes, message):
    with pytest.raises(ValueError, match=message):
        dm.project(**{"source": MODEL, "initial": START, **changes})


@pytest.mark.parametrize(
    ("arguments", "name", "parameter"),
    [
        ({"years": 10_001}, "too many years", "years"),
        ({"replicates": 10**8}, "too many replicates", "replicates"),
        ({"replicates": 10**7}, "too many replicates", "replicates"),
        ({"release_years": 3}, "nobody released", "release"),
        ({"low_thresholds": [0]}, "threshold not positive", "threshold"),
    ],
)
def test_a_refusal_names_the_parameter_that_settles_it(arguments, name, parameter):
    with pytest.raises(Refusal) as caught:
        dm.project(chthamalus.model(), START, **arguments)
    assert (caught.value.name, caught.value.parameters[0]) == (name, parameter)
