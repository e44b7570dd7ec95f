"""The small-noise approximation to the stochastic growth rate, and the share of each source of variation in it.

log λs ≈ log λ1 - Var<v, K w> / 2λ1² + Σ c_j, where λ1, v and w belong to the mean of the yearly matrices K. Variation
always costs growth. The autocorrelation c_j at each lag j can cost or help (Tuljapurkar 1990; Ellner, Childs & Rees
2016, chapter 7).
"""

from functools import cached_property
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.analysis.chains import enough_steps, simulated
from demography.simulation.analysis.fatal_years import is_fatal
from demography.simulation.analysis.monte_carlo import standard_error
from demography.simulation.analysis.noise_moments import MOST_STAGES_PAIRED, Moments, exact_moments, sampled_moments

TERMS = {
    "mean_term": "log λ1, of the mean matrix",
    "variance_term": "variance term",
    "autocorrelation_term": "autocorrelation term",
    "log_rate": "log λs, approximately",
}


class SmallNoise(Immutable, Result):
    """The approximation log λs ≈ `log_rate`, as `mean_term` + `variance_term` + `autocorrelation_term`.

    `standard_error` maps those four names to their Monte Carlo errors, which are 0 for a finite environment. They
    say nothing of the error of the approximation itself. `by_lag` holds c_1, c_2, ...
    """

    environment: Environment
    mean_model: MatrixModel
    log_rate: float
    mean_term: float
    variance_term: float
    autocorrelation_term: float
    standard_error: dict[str, float]
    by_lag: Array
    steps: int
    _moments: Moments

    def __init__(self, environment: Environment, moments: Moments) -> None:
        columns = dict(zip(TERMS, [*moments.terms.T, moments.terms.sum(axis=1)], strict=True))
        means = [float(values.mean()) + 0.0 for values in columns.values()]  # adding 0 turns -0.0 into 0.0
        self.mean_term, self.variance_term, self.autocorrelation_term, self.log_rate = means
        self.standard_error = {
            name: float(standard_error(values)) if moments.steps else 0.0 for name, values in columns.items()
        }
        self.environment, self.mean_model, self._moments = environment, moments.mean, moments
        self.by_lag, self.steps = locked(moments.by_lag), moments.steps

    @cached_property
    def variance_by_entry(self) -> Array:
        """The part of the variance term from each entry's own variance: -s² Var(K[i, j]) / 2λ1², for sensitivity s."""
        return locked(-(self._moments.sensitivity**2) * self._moments.squares / 2)

    @cached_property
    def covariance_by_entry(self) -> Array:
        """The part from each entry's covariances with all the others. With `variance_by_entry`, it sums to the term."""
        return locked(-self._moments.sensitivity * self._moments.with_growth / 2 - self.variance_by_entry)

    @property
    def by_entry_pair(self) -> DataFrame:
        """A DataFrame of -s s Cov / 2λ1² for each pair of entries that vary. It sums to the variance term."""
        if self._moments.pairs is None:
            raise ValueError(
                f"Pairs of entries are kept only for matrices of up to {MOST_STAGES_PAIRED} stages. Use "
                "variance_by_entry and covariance_by_entry, or by_parameter."
            )
        model = self.mean_model
        varies = np.flatnonzero(self._moments.squares > (1e-12 * model.matrix / model.growth_rate) ** 2)
        labels = np.array([f"{origin} → {to}" for to in model.stages for origin in model.stages])[varies].tolist()
        slopes = self._moments.sensitivity.ravel()[varies]
        shares = -np.outer(slopes, slopes) * self._moments.pairs[np.ix_(varies, varies)] / 2
        return frame(shares, labels, columns=labels)

    @property
    def by_parameter(self) -> DataFrame:
        """A DataFrame of -s s Cov / 2 for each pair of parameters, with s the slope of <v, K w>/λ1 at their means.

        It sums to the variance term if the matrix is linear in the parameters. Otherwise curvature makes up the rest.
        """
        builder, model = self.environment.parameter_models, self.mean_model
        if builder is None:
            raise ValueError("Only a ParameterSelection has parameters. Use variance_by_entry and covariance_by_entry.")
        left, right = model.spectrum.left[None] / model.growth_rate, model.spectrum.right[None]
        means, names = builder.parameters.means[None], builder.parameters.names
        base = np.sum(builder.stacks(means), axis=0)
        slopes = [builder.slopes(means, column, left, right, base)[0] for column in range(len(names))]
        return frame(0.0 - np.outer(slopes, slopes) * builder.parameters.covariance / 2, names, columns=names)

    def table(self, quantity: str = "terms") -> DataFrame:
        """The "terms" and their sum; or the variance term by the "entries" that vary, the most costly first."""
        if checks.choice("quantity", quantity, ("terms", "entries")) == "terms":
            rows = [[getattr(self, name), self.standard_error[name]] for name in TERMS]
            return frame(rows, list(TERMS.values()), "term", columns=["value", "simulation error"])
        own, shared = self.variance_by_entry, self.covariance_by_entry
        columns = {"variance": own, "covariances": shared, "both": own + shared}
        return self.mean_model.states.entry_table(columns, own < -1e-24, order=own + shared)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw what each term adds to log λs."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        values: dict[str, object] = {}
        for name, label in TERMS.items():
            error = f" (standard error {self.standard_error[name]:.1e})" if self.standard_error[name] else ""
            values[label] = f"{round(getattr(self, name), 6) + 0.0:.6f}{error}"
        return "Small-noise approximation" + (f", from {self.steps:,} sampled years" if self.steps else ""), values


def small_noise(environment: Environment | MatrixModel, steps: int = 10_000, *, rng: checks.Seed = None) -> SmallNoise:
    """Approximate log λs by log λ1 - Var<v, K w> / 2λ1² + Σ c_j, with c_j = E<v, M(j) D^(j-1) M(0) w>.

    λ1, v and w belong to the mean matrix, M = (K - mean)/λ1, and D^m = (mean/λ1)^m - w v'. The moments of a finite
    environment are exact; those of any other come from `steps` sampled years.

    >>> import demography as dm
    >>> terms = dm.small_noise(dm.KernelSelection([[[1.1]], [[0.9]]]))
    >>> round(terms.variance_term, 4)  # half the variance of 0.01
    -0.005
    """
    environment = as_environment(environment)
    steps, generator = checks.whole_number("steps", steps, 1, 10**9), checks.generator(rng)
    environment.warn_of_repeating()
    environment.warn_of_eviction()
    if environment.finite is None:
        steps = enough_steps(simulated(environment), steps, len(environment.typical_model.stages))
        return SmallNoise(environment, sampled_moments(environment, steps, generator))
    result = SmallNoise(environment, exact_moments(environment.finite))
    if is_fatal(environment.finite):
        text = "Some run of years leaves nobody alive, so λs is 0 whatever this approximation says."
        findings.warn("fatal run of years", text)
    return result
