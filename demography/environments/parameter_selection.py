"""Parameter selection: each year's parameters are drawn, and its model is built from them.

K(t) = build(θ(t)), where θ(t) comes from `parameter_distributions.py`. Unlike kernel selection, this can make years
that the study never saw (Ellner, Childs & Rees 2016, chapter 7).
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from demography import checks
from demography.environments.base import VARIANCE, Environment, FiniteEnvironment
from demography.environments.kernel_selection import KernelSelection
from demography.environments.parameter_distributions import JointParameters
from demography.environments.year import Year
from demography.models.matrix import MatrixModel
from demography.results import frame
from demography.simulation.environments.bulk_building import Batch, Build, ParameterModels


class ParameterSelection(Environment):
    """Each year's model is `build(values)`, where `values` is a dict from the names of the parameters to numbers.

    parameters  a NormalParameters, a ParameterTable, a table of years to resample, or a list of independent ones
    lags        {"rain": 2} adds "rain_lag1" and "rain_lag2", the rain of the two years before
    batch       a faster twin of `build`. It takes a dict of arrays, one value for each of many years, and returns
                (survival, fecundity) or one array, of shape (years, classes, classes). It is checked against `build`.

    >>> import demography as dm
    >>> def build(year):
    ...     return dm.MatrixModel([[0, 0.01 * year["rain"]], [0.4, 0.5]])
    >>> years = dm.ParameterSelection(build, {"rain": [80, 150, 220]})
    >>> round(dm.stochastic_growth(years, rng=1).rate, 2)
    1.05
    """

    build: Build
    names: tuple[str, ...]
    _parameters: JointParameters
    _models: ParameterModels

    def __init__(
        self, build: Build, parameters: Any, *, lags: Mapping[str, int] | None = None, batch: Batch | None = None
    ) -> None:
        if not callable(build) or not (batch is None or callable(batch)):
            raise ValueError("build, and batch if given, must be functions. Pass the function itself, uncalled.")
        self._parameters = parameters if isinstance(parameters, JointParameters) else JointParameters(parameters, lags)
        self._models = ParameterModels(self._parameters, build, batch)
        self.build, self.names = build, self._parameters.names

    @property
    def typical_model(self) -> MatrixModel:
        """The model at the mean parameters. This is not the mean of the models."""
        return self._models.typical

    @property
    def parameter_models(self) -> ParameterModels:
        return self._models

    @property
    def is_independent(self) -> bool:
        return self._parameters.is_independent

    @property
    def period(self) -> int:
        return self._parameters.period

    @property
    def longest_wait(self) -> float:
        return self._parameters.longest_wait

    @cached_property
    def finite(self) -> FiniteEnvironment | None:
        if self._parameters.rows is None:
            return None
        models = self._models.models(self._parameters.rows)
        return KernelSelection.periodic(models) if self.period > 1 else KernelSelection(models)

    def sample(self, years: int, *, rng: checks.Seed = None) -> Any:
        """A DataFrame of the parameters in one run of years."""
        self.warn_of_repeating(checks.whole_number("years", years, 1, 10**7))
        run = islice(self._parameters.draws(1, checks.generator(rng)), int(years))
        return frame(np.concatenate(list(run)), columns=self.names)

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """The years of `chains` independent trajectories, without end."""
        if self.finite is not None:
            return self.finite.years(chains, rng)
        return (
            Year(self._models, parameters=values, controls=self._parameters.controls(values), environment=self)
            for values in self._parameters.draws(chains, rng)
        )

    def years_shifted(self, shifts: checks.Array, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return (Year(self._models, parameters=values + shifts) for values in self._parameters.draws(chains, rng))

    def values(self) -> dict[str, float]:
        return {VARIANCE: 1}

    def with_noise_scaled(self, scale: float) -> "ParameterSelection":
        return ParameterSelection(self.build, self._parameters.scaled(scale), batch=self._models.batch)

    def summary(self) -> tuple[str, dict[str, object]]:
        kind = "independent years" if self.is_independent else "years that depend on one another"
        return f"ParameterSelection ({kind})", self._parameters.describe()
