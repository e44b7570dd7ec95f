from itertools import islice

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.examples import carlina, saiga

STICKY = saiga.environment(persistence=0.6)
MEASURES = ("sensitivity", "elasticity", "elasticity_to_mean", "elasticity_to_sd")


@pytest.fixture(scope="module")
def sticky():
    return dm.stochastic_sensitivity(STICKY, rng=1)


def log_growth(years):
    """Each chain's mean log growth, after 20 years of burn-in, for matrices of shape (years, chains, n, n)."""
    counts, logs = np.ones(years.shape[1:3]), []
    for matrices in years:
        counts = np.einsum("cij,cj->ci", matrices, counts / counts.sum(axis=1, keepdims=True))
        logs.append(np.log(counts.sum(axis=1)))
    return np.mean(logs[20:], axis=0)


def matrices_of(environment, years=170, chains=100):
    return np.array([year.matrix for year in islice(environment.years(chains, np.random.default_rng(7)), years)])


def matches(value, error, higher, lower, step=2e-5):
    """Whether a value agrees with the finite difference between two runs with common random numbers."""
    slopes = (log_growth(higher) - log_growth(lower)) / step
    return abs(value - slopes.mean()) < 4 * np.hypot(error, slopes.std() / np.sqrt(len(slopes) - 1)) + 1e-7


def test_saiga():
    result = dm.stochastic_sensitivity(saiga.environment(), rng=1)
    assert result.elasticity == pytest.approx(
        np.array([[0.142, 0.076, 0.14], [0.216, 0, 0], [0, 0.14, 0.287]]), abs=0.002
    )
    assert result.elasticity.sum() == pytest.approx(1)
    assert result.elasticity_to_sd.sum() == pytest.approx(-0.026, abs=0.002)
    assert result.elasticity_to_sd[2, 2] == pytest.approx(0, abs=1e-12)  # adult survival never varies


@pytest.mark.parametrize("entry", [(0, 0), (0, 2), (1, 0), (1, 2)])
def test_entries_against_finite_differences(sticky, entry):
    years, mean, unit = matrices_of(STICKY), STICKY.mean_model.matrix, np.zeros((3, 3))
    unit[entry] = 1e-5
    for name, change in zip(MEASURES, (unit, unit * years, unit * mean, unit * (years - mean)), strict=True):
        assert matches(getattr(sticky, name)[entry], sticky.standard_error[name][entry], years + change, years - change)


def test_any_perturbation_against_finite_differences(sticky):
    years, result = matrices_of(STICKY), sticky.to_perturbation(lambda model: model.matrix.T**2)
    change = 1e-5 * years.transpose(0, 1, 3, 2) ** 2
    assert matches(result.value, result.standard_error, years + change, years - change)
    assert sticky.to_perturbation(STICKY.matrices.transpose(0, 2, 1) ** 2) == result
    assert sticky.to_perturbation(np.ones((3, 3))).value == pytest.approx(sticky.sensitivity.sum())


def test_new_noise_against_a_second_difference(sticky):
    pattern, years = np.array([[0, 0.3, 0.3], [0.1, 0, 0], [0, 0, 0]]), matrices_of(STICKY)
    change = 0.01 * np.random.default_rng(3).choice([-1, 1], (*years.shape[:2], 1, 1)) * pattern
    drops = ((log_growth(years + change) + log_growth(years - change)) / 2 - log_growth(years)) / 0.01**2
    result = sticky.to_new_noise(pattern)
    assert result.value == pytest.approx(drops.mean(), abs=4 * np.hypot(result.standard_error, drops.std() / 10))
    assert result.value < -10 * drops.std() / 10


def test_survival_and_fecundity_by_stage(sticky):
    survival, fecundity = sticky.to_vital_rate("survival"), sticky.to_vital_rate("fecundity")
    for name in MEASURES:
        assert fecundity[name].tolist() == pytest.approx(getattr(sticky, name)[0])
        assert survival[name].tolist() == pytest.approx(getattr(sticky, name)[[1, 2, 2], [0, 1, 2]], abs=1e-12)


@pytest.mark.parametrize("matrix", [[[0.2, 2], [0.4, 0.5]], [[0, 4], [0.25, 0]], [[1.1, 0], [0.1, 0.5]]])
def test_a_single_model_has_its_own_sensitivities(matrix):
    model = dm.MatrixModel(matrix)
    result = dm.stochastic_sensitivity(model)
    assert result.sensitivity == pytest.approx(model.sensitivity / model.growth_rate)
    assert result.elasticity_to_mean == pytest.approx(model.elasticity)
    assert result.elasticity_to_sd == pytest.approx(0, abs=1e-12)


def test_an_ipm_has_its_own_surfaces():
    model = carlina.model(carlina.environment().sample(1, rng=1).iloc[0], nodes=40)
    result = dm.stochastic_sensitivity(model)
    assert result.surface() == pytest.approx(model.elasticity_surface)
    assert result.surface("sensitivity") == pytest.approx(model.sensitivity_surface / model.growth_rate)


def test_a_sequence_is_exact():
    def exact(matrices):
        return dm.stochastic_growth(dm.KernelSelection.periodic(matrices)).log_rate

    matrices, unit = STICKY.matrices[[0, 2, 3]], np.outer([0, 1e-6, 0], [1, 0, 0])
    slope = (exact(matrices + unit) - exact(matrices - unit)) / 2e-6
    result = dm.stochastic_sensitivity(dm.KernelSelection.periodic(matrices), rng=1)
    assert result.sensitivity[1, 0] == pytest.approx(slope, rel=1e-6)


def test_the_part_that_the_mean_matrix_ignores_takes_all_the_elasticity():
    environment = dm.KernelSelection([[[3, 0], [0.5, 1.1]], [[0.1, 0], [0.5, 1.1]]])
    assert dm.stochastic_sensitivity(environment, 2_000, rng=1).elasticity[1, 1] == pytest.approx(1)


def test_small_windows_change_nothing(monkeypatch):
    environment = dm.KernelSelection(STICKY.matrices, sequence=[0, 2, 3, 1, 1] * 15)
    usual = dm.stochastic_sensitivity(environment, rng=1)
    monkeypatch.setattr("demography.simulation.analysis.sequences.WINDOW", 1_000)
    result = dm.stochastic_sensitivity(environment, rng=1)
    assert result._sequences.groups_at_once < 16
    assert result._sequences.span < result._sequences.length
    assert result.sensitivity == pytest.approx(usual.sensitivity, rel=1e-5)


def test_the_errors_are_right():
    results = [dm.stochastic_sensitivity(STICKY, 4_000, rng=seed) for seed in range(40)]
    for name in MEASURES:
        values = [getattr(result, name)[1, 0] for result in results]
        assert 0.65 < np.std(values) / np.mean([result.standard_error[name][1, 0] for result in results]) < 1.4


@pytest.mark.filterwarnings("ignore:Eviction matters")  # the book's mesh is too short
class TestCarlina:
    """Parameters and vital-rate functions, against finite differences of a separately written kernel."""

    environment = carlina.environment(noise=0.5, autocorrelation=0.4, nodes=20)
    z = environment.typical_model.mesh.nodes

    def parts(self, values):
        """Survival, the chance of flowering, and what a survivor leaves if it does not flower and if it does."""
        s0, s1, f0, g0, g1, r0 = np.moveaxis(np.asarray(values), -1, 0)[..., None, None]
        z, column = self.z, self.z[:, None]
        grown = np.exp(-0.5 * ((column - g0 - g1 * z) / 0.2847) ** 2) / 0.2847
        seeded = np.exp(-0.5 * ((column - r0) / 0.4988) ** 2) / 0.4988 * np.exp(1 + 2 * z) * 0.00095
        scale = 0.175 / np.sqrt(2 * np.pi)
        return 1 / (1 + np.exp(-s0 - s1 * z)), 1 / (1 + np.exp(-f0 - 3.883 * z)), scale * grown, scale * seeded

    def kernels(self, values, change=lambda flowers: 0):
        survives, flowers, grown, seeded = self.parts(values)
        flowers = flowers + change(flowers)
        return survives * ((1 - flowers) * grown + flowers * seeded)

    @pytest.fixture
    def result(self):
        return dm.stochastic_sensitivity(self.environment, 2_000, rng=1)

    @pytest.fixture
    def values(self):
        return np.array(
            list(islice(self.environment.parameter_models.parameters.draws(40, np.random.default_rng(7)), 150))
        )

    def test_parameters(self, result, values):
        table, means = (
            result.to_parameters(["survival_slope", "growth_slope"]),
            self.environment.parameter_models.parameters.means,
        )
        for name, row in table.iterrows():
            unit = 1e-5 * (np.array(self.environment.names) == name)
            for measure, change in zip(
                MEASURES, (unit, unit * values, unit * means, unit * (values - means)), strict=True
            ):
                higher, lower = self.kernels(values + change), self.kernels(values - change)
                assert matches(row[measure], row[f"{measure}_error"], higher, lower)

    def test_a_vital_rate_by_size(self, result, values):
        def slope(year):
            survives, _, grown, seeded = self.parts(list(year.values()))
            return survives * (seeded - grown)

        row = result.to_vital_rate(lambda year: self.parts(list(year.values()))[1][0], slope).iloc[14]
        unit = 1e-5 * (np.arange(20) == 14)
        changes = (lambda p: unit, lambda p: unit * p, lambda p: unit * p.mean(axis=(0, 1)))
        for measure, change in zip(MEASURES, changes, strict=False):
            higher = self.kernels(values, change)
            assert matches(row[measure], row[f"{measure}_error"], higher, self.kernels(values), step=1e-5)
        total = result.to_vital_rate("survival")["elasticity"] + result.to_vital_rate("fecundity")["elasticity"]
        assert total.tolist() == pytest.approx(result.elasticity.sum(axis=0))


def test_a_table_of_years_with_a_rate_at_its_limit():
    def build(year):
        return dm.MatrixModel(survival=[[0, 0], [year["matures"], 0.5]], fecundity=[[0, 2], [0, 0]])

    result = dm.stochastic_sensitivity(dm.ParameterSelection(build, pd.DataFrame({"matures": [1, 0.2]})), 5_000, rng=1)
    for name in MEASURES:
        assert result.to_parameters().loc["matures", name] == pytest.approx(getattr(result, name)[1, 0], rel=1e-6)
    never = result.to_vital_rate("fecundity").iloc[0]
    assert np.isnan(never["sensitivity"])  # where the first stage's offspring would go is unknown
    assert never["elasticity"] == never["elasticity_to_mean"] == 0


def test_what_has_no_slope_is_refused(sticky, monkeypatch):
    monkeypatch.setattr("demography.simulation.analysis.mixing.LONGEST_BURN_IN", 500)
    switch = dm.ParameterSelection(lambda year: dm.MatrixModel([[0.5 if year["fire"] else 1.2]]), {"fire": [0, 0, 1]})
    for work, message in [
        (lambda: dm.stochastic_sensitivity(dm.KernelSelection([[[1]], [[0]]], [1 - 1e-9, 1e-9])), "nobody alive"),
        (lambda: dm.stochastic_sensitivity(dm.KernelSelection([[[0, 4], [0.2, 0]], [[0, 3], [0.4, 0]]])), "remembers"),
        (lambda: dm.stochastic_sensitivity(dm.MatrixModel(np.eye(2))), "no single"),
        (lambda: dm.stochastic_sensitivity(switch, 100, rng=1).to_parameters(), "jumps when 'fire'"),
        (sticky.to_parameters, "Only a ParameterSelection"),
        (lambda: sticky.to_perturbation(np.ones(3)), "shape"),
        (lambda: sticky.to_vital_rate("growth"), "not known"),
        (lambda: sticky.to_vital_rate(len), "two functions"),
    ]:
        with pytest.raises(ValueError, match=message):
            work()
