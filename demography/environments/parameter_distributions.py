"""Where a ParameterSelection gets each year's parameters: a normal distribution, or a table of years."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array, Immutable, locked
from demography.environments.noise import covariance_factor
from demography.markup import Summarised


class Parameters(Immutable, Summarised, ABC):
    """Named numbers that change from year to year."""

    names: tuple[str, ...]
    _means: Array
    _independent: bool
    _period: int = 1
    _longest_wait: float = 1

    @abstractmethod
    def _draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """Values with shape (chains, parameters), year after year."""

    @abstractmethod
    def _covariance(self, lag: int) -> Array:
        """Entry (i, j) is the covariance of parameter i with parameter j of `lag` years before."""

    def _describe(self) -> dict[str, object]:
        rows = zip(self.names, self._means, np.sqrt(self._covariance(0).diagonal()), strict=True)
        return {name: f"mean {mean:.4g}, sd {sd:.3g}" for name, mean, sd in rows}


class NormalParameters(Parameters):
    """Parameters that are normal between years. `means` maps names to numbers, and so does `sds`.

    sds              a parameter that is left out does not vary
    correlations     within a year: {(name, name): r}, or a matrix in the order of `means`
    covariance       a matrix, in place of `sds` and `correlations`
    autocorrelation  the correlation of one year with the next (AR(1)): one number, or a mapping from names
    truncate         each parameter keeps to this central share of its distribution; None for no limits

    Autocorrelation leaves the sds and the correlations within a year as they are.
    """

    _sds: Array
    _correlations: Array
    _persistence: Array
    _factors: tuple[Array, Array]
    truncate: float | None

    def __init__(
        self,
        means: Mapping[str, float],
        sds: Mapping[str, float] | None = None,
        *,
        correlations: Any = None,
        covariance: Any = None,
        autocorrelation: float | Mapping[str, float] = 0,
        truncate: float | None = 0.9999,
    ) -> None:
        if not hasattr(means, "keys") or not len(means):
            raise ValueError(f"means is {means!r}. Give each parameter's name and mean, as in {{'survival': 0.5}}.")
        names = checks.labels("means", means.keys(), len(means))
        centres = np.array([checks.number(f"The mean of {name!r}", value) for name, value in means.items()])
        if (sds is None) == (covariance is None) or (covariance is not None and correlations is not None):
            raise ValueError("Give sds, with correlations if there are any, or else give covariance alone.")
        if covariance is None:
            spreads, matrix = matching.amounts("sds", sds, names), _correlation_matrix(correlations, names)
        else:
            matrix = _in_order("covariance", covariance, names)
            covariance_factor("covariance", matrix, len(names))
            spreads = np.sqrt(matrix.diagonal())
            scale = np.where(spreads > 0, spreads, 1)
            matrix = matrix / np.outer(scale, scale)
            np.fill_diagonal(matrix, 1)
        persistence = _persistence(autocorrelation, names)
        first = covariance_factor("The matrix of correlations", matrix, len(names))
        try:
            fresh = covariance_factor("", matrix * (1 - np.outer(persistence, persistence)), len(names))
        except ValueError:
            raise ValueError(
                "Parameters that are this closely correlated cannot have such different autocorrelations. "
                "Bring their autocorrelations closer together, or weaken the correlations."
            ) from None
        if truncate is not None:
            truncate = checks.number("truncate (the share that is kept)", truncate, 0.5, 1, strict=True)
        vars(self).update(names=names, _means=locked(centres), _sds=locked(spreads), _correlations=locked(matrix))
        vars(self).update(_persistence=locked(persistence), _factors=(first, fresh), truncate=truncate)
        vars(self).update(_independent=not (persistence * spreads).any())

    def _draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        from scipy.special import ndtr, ndtri

        shape, kept = (chains, len(self.names)), self.truncate
        scores = rng.standard_normal(shape) @ self._factors[0].T
        while True:
            # Squeezing the quantiles gives a true truncated normal, with no pile of values at its limits.
            bounded = scores if kept is None else ndtri(0.5 + kept * (ndtr(scores) - 0.5))
            yield self._means + self._sds * bounded
            scores = self._persistence * scores + rng.standard_normal(shape) @ self._factors[1].T

    def _covariance(self, lag: int) -> Array:
        """Truncation narrows the variances by a known factor, which is applied to the covariances too."""
        from scipy.special import ndtri

        narrowing = 1.0
        if self.truncate is not None:
            limit = ndtri(0.5 + self.truncate / 2)
            narrowing -= limit * math.sqrt(2 / math.pi) * math.exp(-(limit**2) / 2) / self.truncate
        return narrowing * np.outer(self._sds * self._persistence**lag, self._sds) * self._correlations

    def summary(self) -> tuple[str, dict[str, object]]:
        return "NormalParameters", self._describe()


class ParameterTable(Parameters):
    """Parameters or climate covariates from a table with a row for each year and a column for each name.

    With `order="random"` each year is a row drawn at random, so the values of a row stay together. With
    `order="sequence"` the rows are replayed from the first, over and over.
    """

    values: Array
    order: str

    def __init__(self, table: Any, *, order: str = "random") -> None:
        import pandas as pd

        order = checks.choice("order", order, ("random", "sequence"))
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The table of years cannot be read ({error}). Give a DataFrame, or a list of values for each name."
            ) from None
        if frame.empty or not all(isinstance(name, str) for name in frame.columns):
            raise ValueError("The table of years is empty or its columns have no names. Give named columns of numbers.")
        names = checks.labels("The table of years", frame.columns, frame.shape[1])
        values = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
        for row, column in np.argwhere(~np.isfinite(values)):
            raise ValueError(
                f"The table of years has {str(frame.iat[row, column])!r} in row {row + 1} of column {names[column]!r}. "
                "Give a number, or leave out that row or column."
            )
        vars(self).update(names=names, values=locked(values), order=order, _means=locked(values.mean(axis=0)))
        vars(self).update(_independent=order == "random" or len(values) == 1)
        # A long table is a sample like any other: no single row needs to be met often.
        vars(self).update({"_longest_wait": min(len(values), 200)} if order == "random" else {"_period": len(values)})

    def _draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        rows = len(self.values)
        for year in itertools.count():
            yield self.values[rng.integers(rows, size=chains) if self.order == "random" else [year % rows] * chains]

    def _covariance(self, lag: int) -> Array:
        deviations = self.values - self._means
        linked = lag == 0 or self.order == "sequence"
        return linked * deviations.T @ np.roll(deviations, lag, axis=0) / len(deviations)

    def summary(self) -> tuple[str, dict[str, object]]:
        how = "drawn at random" if self.order == "random" else "in sequence"
        return f"ParameterTable of {len(self.values)} years, {how}", self._describe()


def _in_order(name: str, matrix: Any, names: tuple[str, ...]) -> Array:
    """A matrix as an array; one with named rows and columns is put in the order of `names`."""
    if hasattr(matrix, "columns") and all(isinstance(label, str) for label in matrix.columns):
        rows = matrix.index if all(isinstance(label, str) for label in matrix.index) else matrix.columns
        if sorted(matrix.columns) != sorted(names) or sorted(rows) != sorted(names) or len(matrix) != len(names):
            raise ValueError(f"{name} is labelled {list(matrix.columns)}. Give a row and a column for each of {names}.")
        matrix = matrix.set_axis(rows).loc[list(names), list(names)]
    return checks.array(name, matrix)


def _correlation_matrix(correlations: Any, names: tuple[str, ...]) -> Array:
    matrix = np.eye(len(names))
    if isinstance(correlations, Mapping):
        seen = set()
        for pair, value in correlations.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or len(set(pair)) != 2 or frozenset(pair) in seen:
                raise ValueError(f"correlations has the key {pair!r}. Give pairs of two different names, each once.")
            seen.add(frozenset(pair))
            row, column = (names.index(checks.choice("A name in correlations", name, names)) for name in pair)
            matrix[row, column] = matrix[column, row] = checks.number(f"The correlation of {pair}", value, -1, 1)
    elif correlations is not None:
        matrix = _in_order("correlations", correlations, names)
        if matrix.shape != (len(names), len(names)) or not np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-9):
            raise ValueError(
                f"correlations is not a {len(names)} × {len(names)} matrix with ones on its diagonal. Give that, or "
                "pairs such as {('a', 'b'): 0.5}; a covariance matrix goes in covariance=."
            )
    return matrix


def _persistence(autocorrelation: Any, names: tuple[str, ...]) -> Array:
    given = autocorrelation if hasattr(autocorrelation, "keys") else dict.fromkeys(names, autocorrelation)
    result = np.zeros(len(names))
    for name, value in given.items():
        index = names.index(checks.choice("A name in autocorrelation", name, names))
        result[index] = checks.number(f"The autocorrelation of {name!r}", value, -1, 1, strict=True)
    return result
