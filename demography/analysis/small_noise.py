"""Tuljapurkar's (1990) small-noise approximation to log λs, and what it says about each source of variation."""

from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.analysis.mixing import enough_steps, is_fatal
from demography.analysis.monte_carlo import standard_error
from demography.analysis.noise_moments import MOST_STAGES_PAIRED, Moments, exact_moments, sampled_moments
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.environments.parameter_selection import ParameterSelection
from demography.markup import Summarised
from demography.models.matrix import MatrixModel

TERMS = ("mean_term", "variance_term", "autocorrelation_term")


class SmallNoise(Immutable, Summarised):
    """log λs ≈ `log_rate` = `mean_term` + `variance_term` + `autocorrelation_term`.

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
        columns = dict(zip(TERMS, moments.terms.T, strict=True)) | {"log_rate": moments.terms.sum(axis=1)}
        errors = {name: float(standard_error(values)) if moments.steps else 0.0 for name, values in columns.items()}
        vars(self).update({name: float(values.mean()) + 0.0 for name, values in columns.items()})
        vars(self).update(environment=environment, mean_model=moments.mean, standard_error=errors, _moments=moments)
        vars(self).update(by_lag=locked(moments.by_lag), steps=moments.steps)

    @cached_property
    def variance_by_entry(self) -> Array:
        """The part of the variance term from each entry's own variance: -s² Var(K[i, j]) / 2λ1²."""
        return locked(-(self._moments.sensitivity**2) * self._moments.squares / 2)

    @cached_property
    def covariance_by_entry(self) -> Array:
        """The part from each entry's covariances with all the others. With `variance_by_entry`, it sums to the term."""
        return locked(-self._moments.sensitivity * self._moments.with_growth / 2 - self.variance_by_entry)

    @property
    def by_entry_pair(self) -> Any:
        """A DataFrame of -s s Cov / 2λ1² for each pair of entries that vary. It sums to the variance term."""
        import pandas as pd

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
        return pd.DataFrame(shares, index=labels, columns=labels)

    @property
    def by_parameter(self) -> Any:
        """A DataFrame of -s s Cov / 2 for each pair of parameters, with s the slope of <v, K w>/λ1 at their means.

        It sums to the variance term if the matrix is linear in the parameters. Otherwise curvature makes up the rest.
        """
        import pandas as pd

        source, model = self.environment, self.mean_model
        if not isinstance(source, ParameterSelection):
            raise ValueError("Only a ParameterSelection has parameters. Use variance_by_entry and covariance_by_entry.")
        left, right = model._spectrum.left[None] / model.growth_rate, model._spectrum.right[None]
        means = source._means[None]
        base = np.sum(source._stacks(means), axis=0)
        slopes = [source._slopes(means, column, left, right, base)[0] for column in range(len(source.names))]
        shares = 0.0 - np.outer(slopes, slopes) * source._covariance / 2
        return pd.DataFrame(shares, index=source.names, columns=source.names)

    def summary(self) -> tuple[str, dict[str, object]]:
        labels = ("log λ1, of the mean matrix", "variance term", "autocorrelation term", "log λs, approximately")
        values: dict[str, object] = {}
        for label, name in zip(labels, (*TERMS, "log_rate"), strict=True):
            error = f" (standard error {self.standard_error[name]:.1e})" if self.standard_error[name] else ""
            values[label] = f"{round(getattr(self, name), 6) + 0.0:.6f}{error}"
        return "Small-noise approximation" + (f", from {self.steps:,} sampled years" if self.steps else ""), values


def small_noise(environment: Environment | MatrixModel, steps: int = 10_000, *, rng: checks.Seed = None) -> SmallNoise:
    """log λs ≈ log λ1 - Var<v, K w> / 2λ1² + Σ c_j, with c_j = E<v, M(j) D^(j-1) M(0) w>.

    λ1, v and w belong to the mean matrix, M = (K - mean)/λ1, and D^m = (mean/λ1)^m - w v'. The moments of a finite
    environment are exact; those of any other come from `steps` sampled years.
    """
    environment = as_environment(environment)
    steps, generator = checks.whole_number("steps", steps, 1, 10**9), checks.generator(rng)
    if environment._finite is not None:
        result = SmallNoise(environment, exact_moments(environment._finite))
        if is_fatal(environment):
            checks.warn("Some run of years leaves nobody alive, so λs is 0 whatever this approximation says.")
        return result
    return SmallNoise(environment, sampled_moments(environment, enough_steps(environment, steps), generator))
