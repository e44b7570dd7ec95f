"""Fates against the multinomial's own formulas, at sizes that reach each way of drawing them."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from demography.environments.year import Year
from demography.simulation.viability import fates
from demography.simulation.viability.draws import CountSampler

CLASSES = 24


def kernel(shift=0.0, survival=0.9, sd=2.0, classes=CLASSES):
    sizes = np.arange(classes)
    growth = stats.norm.pdf(sizes[:, None], classes / 8 + shift + 0.75 * sizes, sd)
    return growth / growth.sum(axis=0) * survival


def drawn(counts, matrices, replicates, selected=None, paired=False, seed=1):
    """Next year's counts (replicates, classes), from the same counts in each replicate or a column for each."""
    counts = np.broadcast_to(np.reshape(counts, (len(counts), -1)), (len(counts), replicates)).astype(float)
    year = Year([np.asarray(matrices)], selected=selected)
    return fates.share_out(counts, year, CountSampler(np.random.default_rng(seed), paired)).T


def assert_multinomial_moments(found, counts, matrix):
    mean = matrix @ counts
    covariance = np.diag(mean) - (matrix * counts) @ matrix.T
    # Whitened, the counts have means of 0 and the identity as their covariance. The total tests the deaths.
    common = mean > 2
    factor = np.linalg.cholesky(covariance[np.ix_(common, common)])
    scores = np.linalg.solve(factor, (found - mean)[:, common].T)
    error = 1 / np.sqrt(len(found))
    assert np.abs(scores.mean(axis=1)).max() < 4.5 * error
    identity = np.eye(len(scores))
    assert np.all(np.abs(scores @ scores.T / len(found) - identity) < 5 * error * np.sqrt(1 + 1.5 * identity))
    total = (found.sum(axis=1) - mean.sum()) / np.sqrt(covariance.sum())
    assert abs(total.mean()) < 4.5 * error
    assert total.var() == pytest.approx(1, abs=4.5 * np.sqrt(2) * error)


@pytest.fixture
def ways(monkeypatch):
    """The ways of drawing that a test has reached."""
    reached = set()

    def watch(name):
        original = getattr(fates, name)

        def watched(*arguments):
            reached.add(name)
            return original(*arguments)

        monkeypatch.setattr(fates, name, watched)

    for name in ("_draw_in_parts", "_pick_cells", "_search"):
        watch(name)
    return reached


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("size", [6, 60, 600, 1e5, 1e9, 1e18])
def test_means_and_covariances_with_one_matrix(size, paired, ways):
    counts = np.rint(size * np.linspace(0.1, 2, CLASSES))
    matrix = kernel(survival=np.linspace(0.3, 0.99, CLASSES))
    found = drawn(counts, [matrix], 6_000, paired=paired)
    assert ("_draw_in_parts" in ways) == (size > 6)
    assert np.array_equal(found, np.rint(found))
    assert_multinomial_moments(found, counts, matrix)


@pytest.mark.parametrize("size", [6, 60, 600, 1e7])
@pytest.mark.parametrize("one_each", [False, True])
def test_each_replicate_follows_its_own_matrix(size, one_each):
    matrices = np.array([kernel(-2, 0.5), kernel(0, 0.9, 1), kernel(2, 0.7, 3)])
    matrices[1, :, 5] = 0
    counts, selected = np.full(CLASSES, size), np.arange(6_000) % 3
    found = drawn(counts, matrices[selected], 6_000) if one_each else drawn(counts, matrices, 6_000, selected)
    for index, matrix in enumerate(matrices):
        assert_multinomial_moments(found[selected == index], counts, matrix)


@pytest.mark.parametrize("paired", [False, True])
def test_replicates_of_very_different_sizes(paired):
    sizes = np.resize([0, 4, 100, 1e6], 8_000)
    found = drawn(np.tile(sizes, (CLASSES, 1)), [kernel()], 8_000, paired=paired)
    assert not found[sizes == 0].any()
    for size in (4, 100, 1e6):
        assert_multinomial_moments(found[sizes == size], np.full(CLASSES, size), kernel())


@pytest.mark.parametrize(("popular", "one_each"), [(30, False), (30, True), (1, False)])
def test_every_outcome_of_a_small_case_has_its_exact_chance(popular, one_each, monkeypatch, ways):
    """With a matrix each, tables are so small that many individuals pick a spare cell."""
    for name, value in {"MOST_LOOPED_ENTRIES": 0, "WORK_PER_REPLICATE": 0, "POPULAR": popular}.items():
        monkeypatch.setattr(fates, name, value)
    replicates, counts = 200_000, [4, 2, 0]
    matrix = np.array([[0.53, 0.07, 0], [0.21, 0.6, 0], [0.13, 0.11, 0]])
    exact = np.zeros((7, 7, 7))
    columns = np.vstack([matrix, 1 - matrix.sum(axis=0)])[:, np.repeat(range(3), counts)]
    for destinations in itertools.product(range(4), repeat=6):
        exact[tuple(map(destinations.count, range(3)))] += columns[destinations, range(6)].prod()
    found = drawn(counts, np.tile(matrix, (replicates if one_each else 1, 1, 1)), replicates).astype(int)
    assert ways == {"_draw_in_parts", "_pick_cells", "_search"}
    observed = np.zeros(exact.shape)
    np.add.at(observed, tuple(found.T), 1)
    assert not observed[exact == 0].any()
    common = exact * replicates > 10
    observed, exact = (np.append(values[common], values[~common].sum()) for values in (observed, exact))
    assert stats.chisquare(observed, exact * replicates).pvalue > 0.001


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("size", [5, 100, 3_000, 10**9])
def test_nobody_is_lost_when_all_survive_and_impossible_classes_stay_empty(size, paired):
    matrices = np.array([kernel(), kernel(2)])
    matrices[0, [0, 11, -1]] = matrices[1, [1, 12]] = 0
    matrices /= matrices.sum(axis=1, keepdims=True)
    counts = np.random.default_rng(2).integers(0, 2 * size, (CLASSES, 2_000))
    found = drawn(counts, matrices, 2_000, np.arange(2_000) % 2, paired)
    assert np.array_equal(found.sum(axis=1), counts.sum(axis=0))
    assert not found[0::2, [0, 11, -1]].any()
    assert not found[1::2, [1, 12]].any()


@pytest.mark.parametrize(("size", "chance"), [(100, 8e-6), (10**9, 1e-12), (10**15, 1e-18)])
def test_very_small_chances_are_neither_dropped_nor_rounded_up(size, chance, ways):
    """The first is half of one cell in the largest table. The last is below the rounding of a sum near 1."""
    matrix = kernel(sd=1)
    matrix[[0, -1]] = chance
    found = drawn(np.full(CLASSES, size), [matrix], 10_000)
    assert "_pick_cells" in ways
    expected = chance * size * CLASSES * 10_000
    assert found[:, [0, -1]].sum(axis=0) == pytest.approx([expected] * 2, abs=4 * np.sqrt(expected))


@pytest.mark.parametrize("classes", [255, 256, 300])
def test_more_classes_than_one_byte_can_number(classes, ways):
    matrix, counts = kernel(classes / 8, sd=8, classes=classes), np.zeros(classes)
    counts[-10:] = 200
    assert_multinomial_moments(drawn(counts, [matrix], 2_000), counts, matrix)
    assert "_pick_cells" in ways


@pytest.mark.parametrize("size", [100, 10**6])
def test_deaths_in_crowded_classes_are_paired(size):
    counts = np.full(CLASSES, size)
    one, other = (
        drawn(counts + extra, [kernel(survival=survival)], 1_000, paired=True).sum(axis=1)
        for extra, survival in [(0, 0.9), (3, 0.88)]
    )
    assert np.corrcoef(one, other)[0, 1] > 0.95


@pytest.mark.parametrize("size", [500, 10**9])
def test_memory_does_not_grow_with_the_individuals(size):
    matrix = kernel(sd=10, classes=100)
    tracemalloc.start()
    try:
        drawn(np.full(100, size), [matrix], 500)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * 8 * 100 * 500  # twenty copies of the counts
