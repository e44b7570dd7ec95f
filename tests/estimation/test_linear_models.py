import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import linregress, multivariate_normal, norm

from demography.estimation.linear_models import fit_line, rank_mixed_models


@pytest.fixture
def simulated():
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 3, 80)
    return x, rng.normal(2 + 3 * x, 0.2 * np.exp(0.7 * x))


def test_a_constant_sd_is_least_squares(simulated):
    x, y = simulated
    line, peer = fit_line(y, [x]), linregress(x, y)
    assert line.coefficients == pytest.approx([peer.intercept, peer.slope])
    assert line.sd == pytest.approx(peer.stderr * x.std() * len(x) ** 0.5)


def test_a_growing_sd_maximises_the_likelihood(simulated):
    x, y = simulated
    line = fit_line(y, [x], spread=x, reml=False)
    peer = minimize(lambda p: -norm.logpdf(y, p[0] + p[1] * x, np.exp(p[2] + p[3] * x)).sum(), [2, 3, -1, 0.5])
    assert [*line.coefficients, np.log(line.sd), line.sd_slope] == pytest.approx(peer.x, abs=1e-4)


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [([1, 2, 3, np.nan], [1, 2, 3, 4], "missing"), ([1, 2, 3, 4], [1] * 4, "vary"), ([1, 2], [1, 2], "more rows")],
)
def test_data_that_cannot_be_fitted_are_refused(y, x, message):
    with pytest.raises(ValueError, match=message):
        fit_line(np.array(y), [np.array(x)])


def test_mixed_models_match_a_direct_maximisation():
    rng = np.random.default_rng(2)
    fish, year = np.repeat(range(10), 4), rng.integers(5, size=40)
    x = rng.normal(size=40)
    y = 1 + 2 * x + rng.normal(0, 1, 10)[fish] + rng.normal(0, 1, 5)[year] + rng.normal(0, 0.5, 40)
    data = pd.DataFrame({"y": y, "x": x, "fish": fish, "year": year})
    ranking = rank_mixed_models(data, "y", {"none": [], "x": ["x"]}, ["fish", "year"])

    def deviance(p):
        covariance = p[2] ** 2 * (fish[:, None] == fish) + p[3] ** 2 * (year[:, None] == year) + p[4] ** 2 * np.eye(40)
        return -2 * multivariate_normal.logpdf(y, p[0] + p[1] * x, covariance)

    peer = minimize(deviance, [1, 2, 1, 1, 0.5])
    assert list(ranking.index) == ["x", "none"]
    assert ranking.loc["x"].tolist() == pytest.approx([peer.fun + 10, *np.abs(peer.x)], abs=2e-3)
    with pytest.raises(ValueError, match="x has missing values"):
        rank_mixed_models(data.assign(x=np.nan), "y", {"x": ["x"]}, ["fish"])
