"""How far λ is off, and how often its interval holds the truth, where the living are not always seen."""

import numpy as np
import pytest
from scipy import stats

import demography as dm

from ..estimation.resightings import TRUTH, study
from ..estimation.test_missed import failed, fitted

pytestmark = pytest.mark.benchmark

STUDIES = {"stage": 300, "size": 100}  # an IPM is much slower to resample
# The chance of being seen: of the established, and of the young and the first census.
DETECTION = [(0.3, 1), (0.3, 0.3), (0.6, 1), (0.6, 0.6), (0.9, 1), (0.9, 0.9), (1, 1)]


@pytest.mark.parametrize(("detection", "young"), DETECTION)
@pytest.mark.parametrize("kind", TRUTH)
def test_error_and_coverage(kind, detection, young, figure):
    errors, held, alarms = [], [], []
    for rng in np.random.default_rng(1).spawn(STUDIES[kind]):
        read, fit = fitted(kind, study(kind, 1000, detection, young, rng), "auto")
        low, high = dm.bootstrap(fit, resamples=200, rng=rng, warn=False).interval()
        errors.append(fit.model.growth_rate - TRUTH[kind])
        held.append(low <= TRUTH[kind] <= high)
        alarms.append(bool(failed(read)))
    design = f"by {kind}, detection {detection}, of the young {young}"
    figure(f"Mean error of λ, {design}", 1000 * abs(np.mean(errors)), " thousandths", at_most=10)
    figure(f"Sd of λ, {design}", 1000 * np.std(errors), " thousandths")
    figure(f"Coverage of its 95% interval, {design}", 100 * np.mean(held), "%", at_least=90)
    figure(f"Studies that fail a check of the records, {design}", 100 * np.mean(alarms), "%")
    assert abs(np.mean(errors)) < 0.01
    assert np.mean(held) >= stats.binom.ppf(0.001, len(held), 0.9) / len(held)
