import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import demography as dm
from demography.examples import carlina, saiga
from demography.simulation.analysis.monte_carlo import controlled, estimate

LESLIE = np.array([[0.2, 2.0], [0.4, 0.5]])
SAIGA = np.array([model.matrix for model in saiga.models().values()])


def agrees(growth, truth, slack=1e-12):
    return abs(growth.log_rate - truth) <= 4 * growth.standard_error + slack


def normal(matrix, sd=0.3, names="a", **options):
    parameters = dm.NormalParameters(dict.fromkeys(names, 0), dict.fromkeys(names, sd), **options)
    return dm.ParameterSelection(lambda year: dm.MatrixModel(matrix(*np.exp(list(year.values())))), parameters)


@pytest.mark.parametrize(("persistence", "truth"), [(0, 0.276978), (0.5, 0.277962)])
@pytest.mark.parametrize("options", [{}, {"measure": "size"}, {"control_variates": False}])
def test_saiga(persistence, truth, options):
    growth = dm.stochastic_growth(saiga.environment(persistence=persistence), rng=1, **options)
    assert agrees(growth, truth, 1e-6)
    assert growth.standard_error < (1e-3 if options else 1e-7)


@pytest.mark.parametrize(("persistence", "truth"), [(0, -0.036626), (0.5, -0.037731)])
def test_hudsonia(reference_data, persistence, truth):
    matrices = [pd.read_csv(file, index_col=0).to_numpy() for file in sorted(reference_data.glob("hudsonia/*.csv"))]
    assert agrees(dm.stochastic_growth(dm.KernelSelection(matrices, autocorrelation=persistence), rng=1), truth, 1e-6)


def test_carlina():
    environment = carlina.environment(nodes=40)
    assert carlina.environment().typical_model.growth_rate == pytest.approx(1.411974, abs=5e-7)
    with pytest.warns(dm.DemographyWarning, match="Eviction matters"):
        assert agrees(dm.stochastic_growth(environment, 20_000, rng=1), 0.110, 0.002)


def test_growth_that_alternates_is_the_geometric_mean():
    for environment in (dm.KernelSelection.periodic([[[1.6]], [[0.6]]]), dm.KernelSelection([[[1.6]], [[0.6]]])):
        assert dm.stochastic_growth(environment, steps=7, rng=1).rate == pytest.approx(math.sqrt(0.96), rel=1e-12)


@pytest.mark.parametrize("matrix", [LESLIE, [[0, 4], [0.25, 0]], np.eye(2), [[1, 0], [1, 1]], [[0.9, 0], [0.1, 0.5]]])
def test_a_single_model_is_exact(matrix):
    growth = dm.stochastic_growth(dm.MatrixModel(matrix))
    assert growth.rate == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max())
    assert (growth.standard_error, growth.steps) == (0, 0)


def test_a_sequence_is_exact():
    growth = dm.stochastic_growth(dm.KernelSelection(SAIGA, sequence=[0, 3, 1, 2, 2]))
    product = SAIGA[2] @ SAIGA[2] @ SAIGA[1] @ SAIGA[3] @ SAIGA[0]
    assert growth.rate == pytest.approx(np.abs(np.linalg.eigvals(product)).max() ** 0.2, rel=1e-12)


@pytest.mark.parametrize("scale", [1e-3, 1e3, 1e150])
def test_nothing_overflows(scale):
    chances = saiga.environment().probabilities
    assert agrees(
        dm.stochastic_growth(dm.KernelSelection(scale * SAIGA, chances), rng=1), 0.276978 + np.log(scale), 1e-6
    )
    truth = np.log(scale * dm.MatrixModel(LESLIE).growth_rate)
    assert agrees(dm.stochastic_growth(normal(lambda a: scale * a * LESLIE), 500, rng=1), truth)
    assert dm.stochastic_growth(dm.KernelSelection([[[scale]]], sequence=[0] * 400)).rate == pytest.approx(scale)


@pytest.mark.parametrize(
    "environment",
    [
        dm.KernelSelection([LESLIE, 0 * LESLIE], [1 - 1e-9, 1e-9]),
        dm.KernelSelection([LESLIE, [[0, 0], [0.4, 0]]], [1 - 1e-5, 1e-5]),  # only two in a row are fatal
        dm.KernelSelection.periodic([LESLIE, 0 * LESLIE]),
        dm.MatrixModel([[0, 0], [1, 0]]),
        normal(lambda a: LESLIE * (a < 1.5)),
    ],
)
def test_a_population_that_hits_zero_says_so(environment):
    growth = dm.stochastic_growth(environment, 1_000, rng=1)
    assert (growth.hits_zero, growth.rate, growth.log_rate, growth.standard_error) == (True, 0, -math.inf, 0)
    assert "nobody" in repr(growth)


def test_a_fatal_run_that_cannot_happen_is_not_fatal():
    barren = np.array([[0, 0], [0.4, 0]])
    environment = dm.KernelSelection([LESLIE, barren, 0 * LESLIE], transition=[[0.7, 0.3, 0], [1, 0, 0], [1, 0, 0]])
    plain = dm.stochastic_growth(environment, control_variates=False, rng=2)
    assert agrees(plain, dm.stochastic_growth(environment, rng=1).log_rate)
    assert not plain.hits_zero


def test_the_part_that_the_mean_matrix_ignores_can_win():
    # The first class has the larger mean, 1.55, so the second has no reproductive value; but its λs is only 0.55.
    environment = dm.KernelSelection([[[3, 0], [0.5, 1.1]], [[0.1, 0], [0.5, 1.1]]])
    assert environment.mean_model.reproductive_value[1] == 0
    assert dm.stochastic_growth(environment, rng=1).rate == pytest.approx(1.1)
    assert dm.stochastic_growth(normal(lambda a: [[1.2 * a, 0], [0.5, 1.1]]), 500, rng=1).rate == pytest.approx(
        1.2, 1e-9
    )


def test_equal_parts_and_cohorts_do_not_add_their_luck():
    patches = dm.KernelSelection([np.diag([2, 0.5]), np.diag([0.5, 2])])
    assert agrees(dm.stochastic_growth(patches, rng=1), 0)
    assert agrees(dm.stochastic_growth(normal(lambda a, b: np.diag([a, b]), names="ab"), 500, rng=1), 0)
    biennial = dm.KernelSelection([[[0, 8], [0.2, 0]], [[0, 1], [0.9, 0]]], autocorrelation=0.3)
    assert agrees(dm.stochastic_growth(biennial, rng=1), np.log(8 * 0.2 * 0.9) / 4)
    assert agrees(dm.stochastic_growth(normal(lambda a: [[0, 4 * a], [0.5, 0]]), 2_000, rng=1), np.log(2) / 2)


@pytest.mark.parametrize("steps", [640, 704, 768])
def test_a_cohort_is_followed_for_whole_lives(steps):
    triennial = np.array([[0, 0, 50], [0.1, 0, 0], [0, 0.5, 0]])
    finite = dm.KernelSelection([triennial, triennial * [1, 1, 0.5]])
    assert agrees(dm.stochastic_growth(finite, steps, measure="size", rng=1), np.log(2.5 * 0.5**0.5) / 3)
    growth = dm.stochastic_growth(normal(lambda a: triennial * [1, 1, a]), steps, measure="size", rng=1)
    assert agrees(growth, np.log(2.5) / 3)


def test_the_best_cohort_wins_when_the_years_keep_step_with_it():
    models = [[[0, 1], [0.9, 0]], [[0, 4], [0.1, 0]], [[0, 9], [0.1, 0]]]
    environment = dm.KernelSelection(models, transition=[[0, 0.5, 0.5], [1, 0, 0], [1, 0, 0]])
    assert agrees(dm.stochastic_growth(environment, rng=1), np.log(0.9 * 6) / 2)


def test_a_population_that_never_mixes_is_refused(monkeypatch):
    monkeypatch.setattr("demography.simulation.analysis.mixing.LONGEST_BURN_IN", 2_000)
    with pytest.raises(ValueError, match="remembers its starting structure"):
        dm.stochastic_growth(dm.KernelSelection([np.diag([1.2, 0.8]), [[0, 1], [1, 0]]]), rng=1)


def test_a_climate_series_is_averaged_over_whole_cycles():
    series = dm.ParameterTable({"rain": [0.1, 3, 0.7, 2, 5, 1, 1]}, order="cycle")
    sources = [series, dm.NormalParameters({"a": 0}, {"a": 0.01})]
    environment = dm.ParameterSelection(lambda year: dm.MatrixModel([[year["rain"] * np.exp(year["a"])]]), sources)
    assert agrees(dm.stochastic_growth(environment, 300, control_variates=False, rng=1), np.log(2.1) / 7)


def test_a_year_too_rare_to_meet_is_counted_and_warned_of():
    environment = dm.KernelSelection([LESLIE, 1e-100 * LESLIE], [1 - 1e-7, 1e-7])
    with pytest.warns(dm.DemographyWarning, match="too seldom"):
        growth = dm.stochastic_growth(environment, 1_000, rng=1)
    assert agrees(growth, np.log(dm.MatrixModel(LESLIE).growth_rate) + 1e-7 * np.log(1e-100))
    assert dm.stochastic_growth(dm.KernelSelection(SAIGA[:2], [0.999, 0.001]), 1, rng=1).steps >= 50_000


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(2, 5), st.integers(2, 4))
def test_it_agrees_with_one_long_product(seed, classes, kinds):
    rng = np.random.default_rng(seed)
    matrices, chain = rng.lognormal(size=(kinds, classes, classes)), rng.dirichlet(np.full(kinds, 3), kinds)
    counts, state, logs = np.ones(classes), 0, []
    for uniform in rng.random(2_050):
        state = int((uniform > chain[state].cumsum()).sum())
        counts = matrices[state] @ counts / counts.sum()
        logs.append(np.log(counts.sum()))
    blocks = np.reshape(logs[50:], (40, -1)).mean(axis=1)
    environment = dm.KernelSelection(matrices, transition=chain)
    growth = dm.stochastic_growth(environment, 5_000, rng=seed)
    assert agrees(growth, blocks.mean(), 4 * blocks.std() / np.sqrt(39))
    assert growth.rate < environment.megamatrix.growth_rate


def test_it_runs_to_a_standard_error():
    environment = saiga.environment()
    growth = dm.stochastic_growth(environment, standard_error=3e-4, control_variates=False, rng=1)
    assert 1.5e-4 < growth.standard_error <= 3e-4
    assert agrees(growth, 0.276978)
    with pytest.warns(dm.DemographyWarning, match="not the 1e-12 asked for"):
        assert dm.stochastic_growth(environment, 50_000, standard_error=1e-12, rng=1).steps < 52_000
    with pytest.raises(ValueError, match="needs about"):
        dm.stochastic_growth(environment, standard_error=1e-9, control_variates=False, rng=1)


def test_memory_does_not_grow_with_steps():
    peaks = []
    for steps in (300_000, 300_000, 3_000_000):
        tracemalloc.start()
        dm.stochastic_growth(saiga.environment(), steps, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_useless_control_variates_do_not_shrink_the_error():
    rng = np.random.default_rng(1)
    intervals = [estimate(controlled(rng.normal(size=32), rng.normal(size=(32, 30)))).interval for _ in range(400)]
    assert np.mean([low < 0 < high for low, high in intervals]) > 0.92


def test_only_growth_in_reproductive_value_is_uncorrelated_and_only_in_independent_years():
    years = dm.yearly_growth(dm.KernelSelection([LESLIE, LESLIE * [[0.5], [1]]]), 5_000, rng=1)
    assert years["size"].mean() == pytest.approx(years["reproductive_value"].mean(), abs=1e-3)
    assert abs(years["reproductive_value"].autocorr()) < 0.05 < abs(years["size"].autocorr())
    assert dm.yearly_growth(saiga.environment(persistence=0.8), 2_000, rng=1)["reproductive_value"].autocorr() > 0.7
    assert dm.yearly_growth(dm.MatrixModel([[0, 0], [1, 0]]), 3)["size"].tolist()[1:] == [-math.inf] * 2


def test_a_seed_fixes_the_result():
    first, again, other = (dm.stochastic_growth(saiga.environment(), 2_000, rng=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "options", [{"steps": 0}, {"steps": 1.5}, {"standard_error": 0}, {"measure": "N"}, {"control_variates": "no"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dm.stochastic_growth(saiga.environment(), **options)
