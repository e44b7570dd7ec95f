import numpy as np
import pytest

import demography as dm
from demography.examples import saiga
from demography.simulation.environments import megamatrix

QUANTITIES = """births deaths starts net_reproductive_rate longevity_mean longevity_variance cohort_generation_time
mean_parent_age mean_parent_age_unnormalised""".split()  # noqa: SIM905


def plant(level):
    return dm.IPM(
        survival=lambda z: 0.995 / (1 + np.exp(-level - z)),
        growth=dm.NormalSize(lambda z: 0.5 + 0.9 * z, 0.3),
        fecundity=lambda z: 0.1 * np.exp(0.3 * z + level),
        offspring=dm.NormalSize(lambda z: 1 + 0.1 * z, 0.3),
        mesh=dm.Mesh.midpoint(-1, 9, 50),
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: dm.KernelSelection(map(plant, [-1, 0, 1]), autocorrelation=0.9),
        lambda: dm.KernelSelection(map(plant, [-1, 0, 1]), transition=[[0, 0.9, 0.1], [0.2, 0.3, 0.5], [1, 0, 0]]),
        lambda: dm.KernelSelection.periodic(map(plant, [-1, 0, 1])),
        lambda: dm.KernelSelection(list(saiga.models().values()) * 2, autocorrelation=0.5),
    ],
)
def test_iteration_on_the_blocks_agrees_with_the_dense_inverse(build, monkeypatch):
    dense = dm.life_history(build())
    expected = {name: getattr(dense, name) for name in QUANTITIES}
    monkeypatch.setattr(megamatrix, "MOST_STATES_INVERTED", 0)
    history = dm.life_history(build())
    for name, value in expected.items():
        assert getattr(history, name) == pytest.approx(value, rel=1e-8), name
    assert "fundamental_matrix" not in vars(history.megamatrix)


def test_iteration_keeps_the_refusals_and_a_zero_r0(monkeypatch):
    monkeypatch.setattr(megamatrix, "MOST_STATES_INVERTED", 0)

    def history(survival, fecundity):
        return dm.life_history(dm.KernelSelection([dm.MatrixModel(survival=survival, fecundity=fecundity)] * 3))

    with pytest.raises(ValueError, match="no single"):
        _ = history(0.5 * np.eye(8), np.eye(8)).births
    with pytest.raises(ValueError, match="never die"):
        _ = history(np.eye(8), np.eye(8)).longevity_mean
    assert history(0.5 * np.eye(8), np.eye(8, k=1)).net_reproductive_rate == 0
