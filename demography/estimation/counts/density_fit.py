"""Does growth slow as the count rises? Each form of `UnstructuredModel` is fitted to the log counts.

All have ln(N'/N) = ln R - c(N/S) + normal noise, where c is the effect of density and S a scale. For counts one year
apart, ln R is a mean once S is given, so least squares is a search over S alone. That fit is then refined with every
step: across a gap the model is run year by year, and its variance is carried along by its slope.

AICc is not a test here. A random walk also tends to fall after its highest counts, and so does a count that was too
high by mistake. The test therefore repeats the least squares on simulated series that have no density dependence.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.estimation.counts.series import Counts
from demography.estimation.counts.trend import PlausibleTrends, Trend
from demography.findings import Undefined
from demography.models.unstructured import UnstructuredModel
from demography.results import DataFrame, Result, draw, frame

FEWEST_PAIRS = 9
NAMES = {
    "exponential": "density-independent",
    "ricker": "Ricker",
    "beverton_holt": "Beverton–Holt",
    "ceiling": "ceiling",
}


class _DensityForm(NamedTuple):
    effect: Callable[[Array], Array]  # c, from ln(N/S)
    capacity: Callable[[float], float]  # K/S, from ln R
    reach: float  # how far beyond the log counts to look for ln S


_FORMS = {
    "ricker": _DensityForm(np.exp, lambda log_rate: log_rate, 7),
    "beverton_holt": _DensityForm(lambda excess: np.log1p(np.exp(excess)), np.expm1, 7),
    "ceiling": _DensityForm(lambda excess: np.maximum(excess, 0), lambda log_rate: 1, 0),
}


@dataclass(frozen=True, repr=False, eq=False)
class DensityFit(Result):
    """The fitted `models` and their `aicc`, by form. A form is absent if it finds no capacity.

    `sizes` and `changes` are N and ln(N'/N) for the steps of one year. `p_exact` and `p_with_error` are the shares of
    `resamples` density-independent series, without and with observation error, that seem as density-dependent.
    """

    sizes: Array
    changes: Array
    models: dict[str, UnstructuredModel]
    aicc: dict[str, float]
    p_exact: float
    p_with_error: float
    resamples: int

    @property
    def best(self) -> str:
        """The form with the lowest AICc."""
        return min(self.aicc, key=self.aicc.__getitem__)

    @property
    def p_value(self) -> float:
        """The larger of the two p-values, so that observation error cannot pass for density dependence."""
        return max(self.p_exact, self.p_with_error)

    @property
    def p_value_error(self) -> float:
        """The Monte Carlo standard error of `p_value`."""
        return float(np.sqrt(self.p_value * (1 - self.p_value) / self.resamples))

    @property
    def is_supported(self) -> bool:
        return self.p_value <= 0.05

    @property
    def verdict(self) -> str:
        if self.is_supported:
            return "Growth slows as the count rises, by more than chance or observation error would explain"
        if self.p_exact <= 0.05:
            return "Growth seems to slow as the count rises, but observation error alone could make it seem so"
        return "The counts do not show density dependence, though they cannot rule it out"

    def table(self) -> DataFrame:
        """Each form's fitted values, and how far its AICc is above the lowest."""
        rows = [
            [model.growth_rate, model.capacity, model.log_variance, self.aicc[form] - self.aicc[self.best]]
            for form, model in self.models.items()
        ]
        labels = NAMES | {"exponential": "no crowding"}  # released programs look the row up by this label
        return frame(rows, [labels[form] for form in self.models], "form", columns=["R", "K", "σ²", "ΔAICc"])

    def plot(self, *, ax: Any = None) -> Any:
        """Each year's growth against its count, with the fitted forms."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return self.verdict, {
            "lowest AICc": NAMES[self.best],
            "p, if the counts are exact": self.p_exact,
            "p, allowing for observation error": self.p_with_error,
            "Monte Carlo error of the larger": self.p_value_error,
        }


def fit_density_dependence(series: Counts, exact: Trend, with_error: Trend, resamples: int, rng: Seed) -> DensityFit:
    """Fit each form to the series, and test the best against series simulated from each of the two trends."""
    resamples, random = checks.whole_number("resamples", resamples, 99, 20_000), checks.generator(rng)
    yearly = np.isclose(series.intervals, 1)
    pairs, logs, changes = int(yearly.sum()), np.log(series.counts[:-1][yearly]), series.changes[yearly]
    if pairs < FEWEST_PAIRS or changes.var() < 1e-12 or not np.allclose(series.intervals, series.intervals.round()):
        raise Undefined(
            f"It needs counts whole years apart, and {FEWEST_PAIRS} steps of just one year with growth that varies. "
            f"There are {pairs} steps of one year."
        )
    steps = len(series.changes)

    def aicc(deviance: float, fitted: int) -> float:
        return deviance + 2 * fitted * steps / (steps - fitted - 1)

    plain = _deviance(np.zeros_like, series, exact.mean.value, 0)[0]
    models = {"exponential": UnstructuredModel(exact.growth_rate.value, log_variance=exact.variance.value)}
    scores = {"exponential": aicc(plain, 2)}
    for name, form in _FORMS.items():
        start = [values.item() for values in _least_squares(form, logs[None], changes[None])[:2]]
        log_rate, log_scale = _refined(form, series, start)
        deviance, squares = _deviance(form.effect, series, log_rate, log_scale)
        if deviance < plain - 1e-6 and (log_rate > 0 or name == "ceiling"):
            capacity, variance = np.exp(log_scale) * form.capacity(log_rate), squares / (steps - 2)
            models[name] = UnstructuredModel(np.exp(log_rate), form=name, capacity=capacity, log_variance=variance)
            scores[name] = aicc(deviance, 3)

    def p_value(draws: PlausibleTrends) -> float:
        walks = _walks(series, draws, resamples, random)
        simulated = _unexplained(walks[:, :-1][:, yearly], np.diff(walks)[:, yearly])
        as_strong = simulated <= _unexplained(logs[None], changes[None]) + 1e-9
        return float((1 + as_strong.sum()) / (1 + resamples))

    tests = p_value(exact.draws), p_value(with_error.draws)
    return DensityFit(np.exp(logs), changes, models, scores, *tests, resamples)


def _deviance(
    effect: Callable[[Array], Array], series: Counts, log_rate: float, log_scale: float
) -> tuple[float, float]:
    """-2 times the log-likelihood of every step, and the sum of squares. It is exact for steps of one year."""
    logs, width = np.log(series.counts) - log_scale, series.changes.std() + 1e-6
    expected, spread = logs[:-1], np.zeros(len(logs) - 1)  # spread is the variance, in units of σ²
    for year in range(round(series.intervals.max())):
        # The slope is taken over the width of the noise, which rounds the ceiling's corner as the noise does.
        slope = 1 - (effect(expected + width) - effect(expected - width)) / (2 * width)
        is_under_way = series.intervals > year + 0.5
        spread = np.where(is_under_way, slope**2 * spread + 1, spread)
        expected = np.where(is_under_way, expected + log_rate - effect(expected), expected)
    squares = float(np.sum((logs[1:] - expected) ** 2 / spread)) + 1e-12
    return float(np.sum(np.log(2 * np.pi * squares / len(spread) * spread) + 1)), squares


def _refined(form: _DensityForm, series: Counts, start: list[float]) -> Array:
    """The ln R and ln S of highest likelihood."""
    from scipy.optimize import minimize

    logs = np.log(series.counts[:-1])
    return minimize(
        lambda values: _deviance(form.effect, series, *values)[0],
        start,
        method="Nelder-Mead",
        bounds=[(None, None), (logs.min() - form.reach, logs.max() + form.reach)],
        options={"xatol": 1e-7, "initial_simplex": start + np.array([[0, 0], [0.01, 0], [0, 0.01]])},
    ).x


def _least_squares(form: _DensityForm, logs: Array, changes: Array) -> tuple[Array, Array, Array]:
    """ln R, ln S and the residual variance of each row. The variance is infinite if the form finds no capacity."""
    low, high = logs.min(axis=1) - form.reach, logs.max(axis=1) + form.reach
    for _ in range(3):  # each grid closes in on the best point of the last
        grid = np.linspace(low, high, 41)
        best = np.argmin([np.var(changes + form.effect(logs - scale[:, None]), axis=1) for scale in grid], axis=0)
        low, log_scale, high = (grid[np.clip(best + step, 0, 40), np.arange(len(logs))] for step in (-1, 0, 1))
    low_density_growth = changes + form.effect(logs - log_scale[:, None])
    log_rate = low_density_growth.mean(axis=1)
    return log_rate, log_scale, np.where((log_rate > 0) | (form.reach == 0), low_density_growth.var(axis=1), np.inf)


def _unexplained(logs: Array, changes: Array) -> Array:
    """The share of the variance in growth that the best form leaves."""
    return np.min([_least_squares(form, logs, changes)[2] for form in _FORMS.values()], axis=0) / changes.var(axis=1)


def _walks(series: Counts, draws: PlausibleTrends, count: int, rng: np.random.Generator) -> Array:
    """Simulated log counts without density dependence. Each row has its own plausible parameters."""
    chosen = rng.integers(len(draws.mean), size=(count, 1))
    intervals = np.r_[0, series.intervals]
    steps = rng.normal(draws.mean[chosen] * intervals, np.sqrt(draws.variance[chosen] * intervals))
    errors = np.ones(len(intervals)) if series.cv is None else np.log1p(series.cv**2)
    return rng.normal(steps.cumsum(axis=1), np.sqrt(draws.error_variance[chosen] * errors))
