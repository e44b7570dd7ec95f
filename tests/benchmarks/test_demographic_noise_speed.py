import numpy as np
import pytest
from scipy import stats

import demography as dm

pytestmark = pytest.mark.benchmark

YEARS, REPLICATES = 2, 2_500


def plant(growth_sd, shift=0.0):
    """Survival is near 0.9, and λ near 1."""
    return dm.IPM(
        survival=lambda z: 1 / (1 + np.exp(-1.7 - shift - 0.1 * z)),
        growth=lambda y, z: stats.norm.pdf(y, 1 + shift / 3 + 0.8 * z, growth_sd),
        fecundity=lambda z: 0.025 * z,
        offspring=lambda y, z: stats.norm.pdf(y, 2, 0.5),
        mesh=dm.Mesh.midpoint(0, 10, 100),
    )


def by_multinomials(models, initial, rng):
    """Final counts, from a multinomial draw for each class and replicate. NumPy loops over the replicates."""
    counts = np.tile(initial, (REPLICATES, 1))
    fates = [np.vstack([model.survival, 1 - model.survival.sum(axis=0)]).T.copy() for model in models]
    for _ in range(YEARS):
        selected = rng.integers(len(models), size=REPLICATES)
        for index, model in enumerate(models):
            present = counts[selected == index]
            following = rng.poisson(present @ model.fecundity.T)
            for individuals, chances in zip(present.T, fates[index], strict=True):
                following += rng.multinomial(individuals, chances)[:, :-1]
            counts[selected == index] = following
    return counts


@pytest.mark.parametrize(
    ("name", "growth_sd", "shifts", "plants", "target"),
    [
        ("a wide kernel", 1, [0], 10_000, 4),
        ("a narrow kernel", 0.15, [0], 10_000, 4),
        ("20 wide kernels", 1, np.linspace(-0.5, 0.5, 20), 10_000, 4),
        ("a wide kernel", 1, [0], 10**6, None),
        ("a wide kernel", 1, [0], 10**9, None),
    ],
)
def test_many_plants_in_an_ipm(name, growth_sd, shifts, plants, target, seconds, figure):
    models, runs = [plant(growth_sd, shift) for shift in shifts], {}
    source = dm.KernelSelection(models) if len(models) > 1 else models[0]
    initial = np.rint(plants * plant(growth_sd).stable_structure).astype(int)
    slow = seconds(lambda: runs.update(slow=by_multinomials(models, initial, np.random.default_rng(1))))
    ours = seconds(lambda: runs.update(ours=dm.project(source, initial, YEARS, REPLICATES, keep="stages", rng=2)))
    for weights in (np.ones(100), np.arange(100), np.arange(100) > 40):
        samples = runs["slow"] @ weights, runs["ours"].counts[:, -1] @ weights
        assert stats.ks_2samp(*samples, method="asymp").pvalue > 0.001
    each = f"{ours / YEARS / REPLICATES * 1e6:.0f} µs a replicate and year"
    work = f"demographic noise, {plants:,} plants, {name} of 100 nodes ({each}), speed over multinomials"
    figure(work, slow / ours, at_least=target)
