import numpy as np
import pytest

import demography as dm

pytestmark = pytest.mark.benchmark


def test_twenty_environments_of_two_hundred_classes(seconds, figure):
    rng = np.random.default_rng(1)
    models = [dm.MatrixModel(survival=U, fecundity=F) for U, F in rng.random((20, 2, 200, 200)) / 150]

    def analyse():
        history = dm.life_history(dm.KernelSelection(models, autocorrelation=0.5))
        assert "undefined" not in repr(history)
        assert history.births.sum() == pytest.approx(history.deaths.sum())

    dense = rng.random((4000, 4000))
    taken, inverse = seconds(analyse, 1), seconds(lambda: np.linalg.inv(dense), 1)
    figure(f"life_history, 20 environments of 200 classes ({taken:.1f} s), over one matrix inverse", taken / inverse)
