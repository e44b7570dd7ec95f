"""Each ratio is to the textbook NumPy loop: one step of one trajectory at a time, with its draws made beforehand."""

import numpy as np
import pytest

import demography as dm
from demography.examples import carlina

from .yearly_builds import BUILDS

# The thistle is timed on the book's mesh, which is too short.
pytestmark = [pytest.mark.benchmark, pytest.mark.filterwarnings("ignore:Eviction matters")]


def loop_growth(matrices):
    counts, logs = None, []
    for matrix in matrices:
        counts = matrix @ (np.full(len(matrix), 1 / len(matrix)) if counts is None else counts)
        total = counts.sum()
        counts /= total
        logs.append(np.log(total))
    return np.array(logs)


def selected(environment, steps):
    matrices = list(environment.matrices)
    return [matrices[index] for index in np.random.default_rng(1).integers(len(matrices), size=steps)]


def loop_elasticity(matrices):
    size = len(matrices[0])
    structures = [np.full(size, 1 / size)]
    for matrix in matrices:
        counts = matrix @ structures[-1]
        structures.append(counts / counts.sum())
    values, sensitivity, elasticity = np.ones(size), np.zeros((size, size)), np.zeros((size, size))
    for matrix, structure in zip(matrices[::-1], structures[-2::-1], strict=True):
        earlier = values @ matrix
        term = np.outer(values / (earlier @ structure), structure)
        sensitivity += term
        elasticity += term * matrix
        values = earlier / earlier.sum()
    return elasticity / len(matrices)


def error_of_mean(logs):
    return logs.reshape(100, -1).mean(axis=1).std(ddof=1) / 10


def compare(seconds, loop, loop_steps, work, steps):
    """The loop's result, ours, and how many times less time ours takes for each step asked for."""
    results = {}
    # In turn, so that a machine whose speed drifts treats both alike.
    turns = (lambda: results.update(loop=loop()), lambda: results.update(ours=work(steps)))
    slow, fast = np.min([[seconds(turn, 1) for turn in turns] for _ in range(5)], axis=0) / [loop_steps, steps]
    return results["loop"], results["ours"], slow / fast


@pytest.fixture(scope="module")
def kernels():
    years = carlina.environment().sample(20, rng=1)
    return dm.KernelSelection([carlina.model(year) for year in years.to_dict("records")])


@pytest.mark.parametrize("name", ["Hudsonia", "random"])
def test_four_matrices_of_six_stages(name, seconds, figure, request):
    if name == "random":
        environment = dm.KernelSelection(np.random.default_rng(1).random((4, 6, 6)) / 3)
    else:
        environment = dm.KernelSelection(dm.read_matrices(request.getfixturevalue("reference_data") / "hudsonia"))
    years = selected(environment, 100_000)
    logs, growth, ratio = compare(
        seconds, lambda: loop_growth(years), len(years), lambda n: dm.stochastic_growth(environment, n, rng=1), 10**6
    )
    assert growth.log_rate == pytest.approx(logs.mean(), abs=4 * error_of_mean(logs))
    figure(f"λs, 4 {name} matrices of 6 stages, a million steps, per step", ratio, at_least=100)
    # Both errors fall as the root of the steps, so the time to a given error goes with variance × steps.
    variances = error_of_mean(logs) ** 2 * len(logs) / (growth.standard_error**2 * 10**6)
    figure(f"λs, 4 {name} matrices of 6 stages, time to the same standard error", ratio * variances, at_least=10_000)


def test_the_limit_for_six_stages(seconds, figure):
    """The NumPy calls that a step cannot do without, alone: no burn-in, no rescaling, no logarithm and no error."""
    environment, chains = dm.KernelSelection(np.random.default_rng(1).random((4, 6, 6)) / 3), 2_000
    years, rng = selected(environment, 100_000), np.random.default_rng(1)
    side_by_side, next_totals = np.hstack(environment.matrices.transpose(0, 2, 1)), environment.matrices.sum(axis=1)
    rows, limits = 4 * np.arange(chains), np.array([[0.25], [0.5], [0.75]])

    def bare(steps):
        counts = np.ones((chains, 6))
        for _ in range(steps // chains):
            kinds = (rng.random(chains) >= limits).sum(axis=0, dtype=np.uint8)
            counts = (counts @ side_by_side).reshape(-1, 6).take(rows + kinds, axis=0)
            totals = next_totals @ counts.T
        return np.log(totals / 6).mean() / (steps // chains + 1)

    logs, log_rate, ratio = compare(seconds, lambda: loop_growth(years), len(years), bare, 10**6)
    assert log_rate == pytest.approx(logs.mean(), abs=4 * error_of_mean(logs))
    figure("λs, 4 random matrices of 6 stages: only the draws and the products, per step", ratio)


def test_twenty_kernels(seconds, figure, kernels):
    years = selected(kernels, 50_000)
    logs, growth, ratio = compare(
        seconds, lambda: loop_growth(years), len(years), lambda n: dm.stochastic_growth(kernels, n, rng=1), 10**6
    )
    assert growth.log_rate == pytest.approx(logs.mean(), abs=4 * error_of_mean(logs))
    figure("λs, 20 kernels of 100 nodes, a million steps, per step", ratio, at_least=5)


def test_twenty_rough_matrices(seconds, figure):
    """Random entries leave nothing for the reduction of smooth kernels to gain."""
    environment = dm.KernelSelection(np.random.default_rng(1).random((20, 100, 100)) / 50)
    years = selected(environment, 50_000)
    logs, growth, ratio = compare(
        seconds, lambda: loop_growth(years), len(years), lambda n: dm.stochastic_growth(environment, n, rng=1), 300_000
    )
    assert growth.log_rate == pytest.approx(logs.mean(), abs=4 * error_of_mean(logs))
    figure("λs, 20 random matrices of 100 classes, 300,000 steps, per step", ratio)


@pytest.mark.parametrize("name", BUILDS)
def test_parameter_selection(name, seconds, figure):
    environment, kernel = BUILDS[name]()
    years = environment.sample(5_000, rng=1).to_dict("records")
    steps = 10_000 if name == "fitted curves" else 30_000  # each of its years takes several times as long
    if name != "`batch`":  # the same years, by the slow route and the quick one
        first = next(environment.years(20, np.random.default_rng(1)))
        expected = [kernel(dict(zip(environment.names, row, strict=True))) for row in first.parameters]
        np.testing.assert_allclose(first.matrix, expected, rtol=1e-9, atol=1e-100)
    logs, growth, ratio = compare(
        seconds,
        lambda: loop_growth(map(kernel, years)),
        len(years),
        lambda n: dm.stochastic_growth(environment, n, rng=1),
        steps,
    )
    assert growth.log_rate == pytest.approx(logs.mean(), abs=4 * error_of_mean(logs))
    figure(f"λs by parameter selection, {name}, {steps:,} steps, time over the loop's", 1 / ratio, at_most=2)


def test_elasticities(seconds, figure, kernels):
    years = selected(kernels, 10_000)
    elasticity, result, ratio = compare(
        seconds,
        lambda: loop_elasticity(years),
        len(years),
        lambda n: dm.stochastic_sensitivity(kernels, n, rng=1),
        10**5,
    )
    assert np.abs(result.elasticity - elasticity).sum() < 0.05
    figure("Elasticities, 20 kernels of 100 nodes, 100,000 steps, per step", ratio, at_least=5)
