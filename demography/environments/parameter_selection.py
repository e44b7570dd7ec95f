"""An environment that draws each year's parameters, and builds a model from them."""

import math
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array, locked
from demography.environments.base import Environment, Year
from demography.environments.kernel_selection import KernelSelection
from demography.environments.parameter_distributions import Parameters, ParameterTable
from demography.models.matrix import MatrixModel

# A table of up to this many years has its models built once.
MOST_YEARS_KEPT = 1_000
# Matrices are built this many entries at a time, so that they are still in the processor's cache when used.
ENTRIES_AT_ONCE = 160_000


class ParameterSelection(Environment):
    """Each year's model is `build(values)`, where `values` is a dict from the names of the parameters to numbers.

    parameters  a NormalParameters, a ParameterTable, a table of years to resample, or a list of independent ones
    lags        {"rain": 2} adds "rain_lag1" and "rain_lag2", the rain of the two years before
    batch       a faster twin of `build`. It takes a dict of arrays, one value for each of many years, and returns
                (survival, fecundity) or one array, of shape (years, classes, classes). It is checked against `build`.
    """

    build: Callable[[dict[str, float]], MatrixModel]
    names: tuple[str, ...]
    _sources: tuple[Parameters, ...]
    _columns: Array
    _lags: Array
    _means: Array
    _batch: Callable[[dict[str, Array]], Any] | None
    _typical: MatrixModel
    _warned: set[str]

    def __init__(
        self,
        build: Callable[[dict[str, float]], MatrixModel],
        parameters: Any,
        *,
        lags: Mapping[str, int] | None = None,
        batch: Callable[[dict[str, Array]], Any] | None = None,
    ) -> None:
        if not callable(build) or not (batch is None or callable(batch)):
            raise ValueError("build, and batch if given, must be functions. Pass the function itself, uncalled.")
        sources = _as_sources(parameters)
        drawn = [name for source in sources for name in source.names]
        if not isinstance(lags, Mapping | None):
            raise ValueError(f"lags is {lags!r}. Give the longest lag for each name, as in {{'rain': 2}}.")
        layout = [(name, column, 0) for column, name in enumerate(drawn)]
        for name, longest in (lags or {}).items():
            column = drawn.index(checks.choice("A name in lags", name, drawn))
            longest = checks.whole_number(f"The longest lag of {name!r}", longest, 0, 100)
            layout += [(f"{name}_lag{lag}", column, lag) for lag in range(1, longest + 1)]
        names, columns, delays = zip(*layout, strict=True)
        means = np.concatenate([source._means for source in sources])[list(columns)]
        vars(self).update(build=build, names=checks.labels("parameters", names, len(names)), _sources=sources)
        vars(self).update(_columns=np.array(columns), _lags=np.array(delays), _means=locked(means), _batch=batch)
        vars(self).update(_typical=self._built(means), _warned=set())
        if batch is not None:
            self._check_batch()

    @property
    def typical_model(self) -> MatrixModel:
        """The model at the mean parameters. This is not the mean of the models."""
        return self._typical

    @property
    def is_independent(self) -> bool:
        return all(source._independent for source in self._sources) and not self._lags.any()

    @property
    def period(self) -> int:
        return math.lcm(*(source._period for source in self._sources))

    @property
    def _longest_wait(self) -> float:
        return max(source._longest_wait for source in self._sources)

    def sample(self, years: int, *, rng: checks.Seed = None) -> Any:
        """A DataFrame of the parameters in one run of years."""
        import pandas as pd

        run = islice(self._values(1, checks.generator(rng)), checks.whole_number("years", years, 1, 10**7))
        return pd.DataFrame(np.concatenate(list(run)), columns=self.names)

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        if self._finite is not None:
            return self._finite.years(chains, rng)
        return (BuiltYear(self, values) for values in self._values(chains, rng))

    def _values(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """Values with shape (chains, names), from the first year for which every lag has one."""
        depth = int(self._lags.max()) + 1
        recent: deque[Array] = deque(maxlen=depth)
        for draws in zip(*(source._draws(chains, rng) for source in self._sources), strict=True):
            recent.appendleft(np.hstack(draws))
            if len(recent) == depth:
                yield recent[0] if depth == 1 else np.stack(recent)[self._lags, :, self._columns].T

    @cached_property
    def _covariance(self) -> Array:
        """The covariances of the values that `build` gets."""
        from scipy.linalg import block_diag

        by_lag = [block_diag(*(one._covariance(lag) for one in self._sources)) for lag in range(self._lags.max() + 1)]
        gaps = self._lags - self._lags[:, None]
        later_first = np.stack(by_lag)[np.abs(gaps), self._columns[:, None], self._columns]
        return np.where(gaps >= 0, later_first, later_first.T)

    @cached_property
    def _rows(self) -> Array | None:
        """Every set of values that can occur, if one table gives them all."""
        table = self._sources[0]
        if len(self._sources) > 1 or not isinstance(table, ParameterTable) or len(table.values) > MOST_YEARS_KEPT:
            return None
        if table.order == "random":
            return None if self._lags.any() else table.values
        return np.concatenate(list(islice(self._values(1, np.random.default_rng(0)), len(table.values))))

    @cached_property
    def _finite(self) -> KernelSelection | None:
        if self._rows is None:
            return None
        models = self._models(self._rows)
        return KernelSelection.periodic(models) if self.period > 1 else KernelSelection(models)

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def _quote(self, values: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self._named(values).items())

    def _built(self, values: Array) -> MatrixModel:
        try:
            model = self.build(self._named(values))
        except KeyError as error:
            key = error.args[0] if error.args else None
            if not isinstance(key, str) or key in self.names:
                raise
            raise ValueError(f"build asks for {key!r}, not a parameter. {checks.suggest(key, self.names)}") from error
        except ValueError as error:
            raise ValueError(
                f"There is no model for a year with {self._quote(values)}: {error} If a rate left its range, let it "
                "vary on a logit or log scale."
            ) from error
        if not isinstance(model, MatrixModel):
            raise ValueError(f"build returned a {type(model).__name__}. Make it return a MatrixModel or an IPM.")
        return model

    def _model(self, values: Array) -> MatrixModel:
        model, typical = self._built(values), self._typical
        if (model.mesh, model.stages, model.is_split) != (typical.mesh, typical.stages, typical.is_split):
            raise ValueError(
                f"The model for {self._quote(values)} differs from that for the mean parameters in its stages, its "
                "mesh or its split into survival and fecundity. Make build keep those the same every year."
            )
        return model

    def _models(self, rows: Array) -> list[MatrixModel]:
        """A model for each row. Each kind of warning is passed on once, not for thousands of years."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", checks.DemographyWarning)
            models = [self._model(row) for row in rows]
        for warning in caught:
            kind = re.sub(r"[-\d.]+", "", str(warning.message))[:40]
            if kind not in self._warned:
                self._warned.add(kind)
                checks.warn(f"In some years (only the first is reported): {warning.message}")
        return models

    def _one_by_one(self, values: Array) -> tuple[Array, ...]:
        parts = [model._parts or (model.matrix,) for model in self._models(values)]
        return tuple(np.stack(part) for part in zip(*parts, strict=True))

    def _stacks(self, values: Array) -> tuple[Array, ...]:
        """(survival, fecundity) or (matrix,), with a matrix for each row of `values`."""
        if self._batch is None:
            return self._one_by_one(values)
        result = self._batch(dict(zip(self.names, values.T.copy(), strict=True)))
        parts = tuple(np.asarray(part, dtype=float) for part in (result if isinstance(result, tuple) else [result]))
        shapes = [(len(values), *self._typical.matrix.shape)] * (1 + self._typical.is_split)
        if [part.shape for part in parts] != shapes:
            wanted = "(survival, fecundity), each" if self._typical.is_split else "one array"
            raise ValueError(f"batch gave shapes {[part.shape for part in parts]}. Return {wanted} of {shapes[0]}.")
        immortal = len(parts) == 2 and self._typical.mesh is None and parts[0].sum(axis=1).max() > 1 + ROUNDING
        if immortal or not all(part.min() >= 0 for part in parts):
            self._one_by_one(values)  # names the year and the entry
            raise ValueError("batch gave an impossible rate where build does not. Make the two compute the same.")
        return parts

    def _check_batch(self) -> None:
        trials = np.concatenate([[self._means], *islice(self._values(2, np.random.default_rng(0)), 3)])
        for fast, plain in zip(self._stacks(trials), self._one_by_one(trials), strict=True):
            for year, row, column in np.argwhere(~np.isclose(fast, plain, rtol=1e-6, atol=1e-12 * plain.max())):
                raise ValueError(
                    f"For {self._quote(trials[year])}, batch gives {fast[year, row, column]:.8g} in row {row + 1}, "
                    f"column {column + 1}, but build gives {plain[year, row, column]:.8g}. Make the two compute the "
                    "same. An IPM's entries include the mesh's weights and its treatment of eviction."
                )

    def _nudged(self, values: Array, column: int) -> tuple[tuple[Array, ...], float]:
        """The matrices after a small step in one parameter, and that step: downwards if a rate is at its limit."""
        step = 1e-6 * (math.sqrt(self._covariance[column, column]) + 0.01 * abs(self._means[column]) or 1)
        shift = step * (np.arange(len(self.names)) == column)
        try:
            return self._stacks(values + shift), step
        except ValueError:
            return self._stacks(values - shift), -step

    def _slopes(self, values: Array, column: int, left: Array, right: Array, base: Array) -> Array:
        """<v, ∂K/∂θ w> for rows v of `left` and w of `right`, scaled so that <v, K w> is near 1. K is `base`."""
        parts, step = self._nudged(values, column)
        changes = (np.matmul(left[:, None, :], sum(parts) - base)[:, 0, :] * right).sum(axis=1)
        if np.abs(changes).max() > 1e-3:
            raise ValueError(
                f"The model jumps when {self.names[column]!r} changes by {abs(step):.1g}, so growth has no slope in "
                "that parameter. Make build smooth in it, or compare whole environments instead."
            )
        return changes / step

    def summary(self) -> tuple[str, dict[str, object]]:
        kind = "independent years" if self.is_independent else "years that depend on one another"
        described = {name: text for source in self._sources for name, text in source._describe().items()}
        return f"ParameterSelection ({kind})", {name: described.get(name, "lagged") for name in self.names}


class BuiltYear(Year):
    """A year in which trajectory c has the parameters `values[c]`. Its matrices are built when they are needed."""

    def __init__(self, environment: ParameterSelection, values: Array) -> None:
        self.environment, self.values = environment, values

    @cached_property
    def parts(self) -> tuple[Array, ...]:
        return self.environment._stacks(self.values)

    @property
    def controls(self) -> Array:
        variances = self.environment._covariance.diagonal()
        varies = variances > (1e-12 * self.environment._means) ** 2
        scores = (self.values - self.environment._means)[:, varies] / np.sqrt(variances[varies])
        return np.hstack([scores, scores**2 - 1])

    def project(self, counts: Array) -> Array:
        if "parts" in vars(self):
            return super().project(counts)
        result = np.zeros(counts.shape)
        size = max(1, ENTRIES_AT_ONCE // counts.shape[1] ** 2)
        for start in range(0, len(counts), size):
            rows = slice(start, start + size)
            for part in self.environment._stacks(self.values[rows]):
                result[rows] += np.matmul(part, counts[rows, :, None])[:, :, 0]
        return result


def _as_sources(parameters: Any) -> tuple[Parameters, ...]:
    if isinstance(parameters, Mapping) and all(np.shape(values) == (2,) for values in parameters.values()):
        raise ValueError(
            "parameters has two numbers for each name, which could be a mean and an sd, or two years. Give "
            "NormalParameters(means, sds), or ParameterTable(years)."
        )
    listed = isinstance(parameters, list | tuple) and any(isinstance(item, Parameters) for item in parameters)
    given = parameters if listed else [parameters]
    return tuple(item if isinstance(item, Parameters) else ParameterTable(item) for item in given)
