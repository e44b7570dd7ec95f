"""The distributions from which a ParameterSelection draws each year's parameters: a normal one, or a table of years.

Normal parameters are θ(t) = μ + σ e(t), with standard scores e(t) = κ e(t - 1) + z(t). For scores with the correlations
C, the shocks z have the covariances C_ij (1 - κ_i κ_j). So the autocorrelation κ leaves σ and C as they were given. A
table assumes no distribution: its rows are resampled, or replayed in order.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array, Immutable, locked
from demography.environments.noise import covariance_factor
from demography.findings import Refusal
from demography.markup import Summarised

# A table of up to this many years has its models built once.
MOST_YEARS_KEPT = 1_000


class Parameters(Immutable, Summarised, ABC):
    """A source of named numbers that change from year to year. The three attributes after `means` are as in
    `Environment`, and `lasts` is the number of years after which a series has to start again."""

    names: tuple[str, ...]
    means: Array
    is_independent: bool
    period: int = 1
    longest_wait: float = 1
    lasts: float = math.inf

    @abstractmethod
    def draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the values of one year after another, each with shape (chains, parameters)."""

    @abstractmethod
    def covariance(self, lag: int) -> Array:
        """Entry (i, j) is the covariance of parameter i with parameter j of `lag` years before."""

    def describe(self) -> dict[str, object]:
        """Each parameter's mean and standard deviation, in words."""
        rows = zip(self.names, self.means, np.sqrt(self.covariance(0).diagonal()), strict=True)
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
        if not matching.is_labelled(means) or not len(means):
            raise ValueError(f"means is {means!r}. Give each parameter's name and mean, as in {{'survival': 0.5}}.")
        names = checks.labels("means", means.keys(), len(means))
        centres = np.array([checks.number(f"The mean of {name!r}", value) for name, value in means.items()])
        if (sds is None) == (covariance is None) or (covariance is not None and correlations is not None):
            raise ValueError("Give sds, with correlations if there are any, or else give covariance alone.")
        if covariance is None:
            spreads, matrix = matching.amounts("sds", sds, names), _correlation_matrix(correlations, names)
        else:
            matrix = matching.square("covariance", covariance, names, "parameters")
            covariance_factor("covariance", matrix, len(names))
            spreads = np.sqrt(matrix.diagonal())
            scale = np.where(spreads > 0, spreads, 1)
            matrix = matrix / np.outer(scale, scale)
            np.fill_diagonal(matrix, 1)
        persistence = _persistence(autocorrelation, names)
        first = covariance_factor("The matrix of correlations", matrix, len(names))
        try:
            fresh = covariance_factor("", matrix * (1 - np.outer(persistence, persistence)), len(names))
        except Refusal:
            raise ValueError(
                "Parameters that are this closely correlated cannot have such different autocorrelations. "
                "Bring their autocorrelations closer together, or weaken the correlations."
            ) from None
        if truncate is not None:
            truncate = checks.number("truncate (the share that is kept)", truncate, 0.5, 1, strict=True)
        self.names, self.means, self.truncate = names, locked(centres), truncate
        self._sds, self._correlations = locked(spreads), locked(matrix)
        self._persistence, self._factors = locked(persistence), (first, fresh)
        self.is_independent = not (persistence * spreads).any()

    def draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        from scipy.special import ndtr, ndtri

        shape, kept = (chains, len(self.names)), self.truncate
        scores = rng.standard_normal(shape) @ self._factors[0].T
        while True:
            # Squeezing the quantiles gives a true truncated normal, with no pile of values at its limits.
            bounded = scores if kept is None else ndtri(0.5 + kept * (ndtr(scores) - 0.5))
            yield self.means + self._sds * bounded
            scores = self._persistence * scores + rng.standard_normal(shape) @ self._factors[1].T

    def covariance(self, lag: int) -> Array:
        """Truncation narrows the variances by a known factor, which is applied to the covariances too."""
        from scipy.special import ndtri

        narrowing = 1.0
        if self.truncate is not None:
            limit = ndtri(0.5 + self.truncate / 2)
            narrowing -= limit * math.sqrt(2 / math.pi) * math.exp(-(limit**2) / 2) / self.truncate
        return narrowing * np.outer(self._sds * self._persistence**lag, self._sds) * self._correlations

    def summary(self) -> tuple[str, dict[str, object]]:
        return "NormalParameters", self.describe()


class ParameterTable(Parameters):
    """Parameters or climate covariates from a table with a row for each year and a column for each name.

    With `order="random"` each year is a row drawn at random, so the values of a row stay together. With
    `order="sequence"` the rows come in turn. After the last comes the first again, with a warning, since a trend is
    not a cycle; `order="cycle"` says that the years truly repeat.
    """

    values: Array
    order: str

    def __init__(self, table: Any, *, order: str = "random") -> None:
        import pandas as pd

        order = checks.choice("order", order, ("random", "sequence", "cycle"))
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
        if not np.isfinite(values).all():
            row, column = checks.first(~np.isfinite(values))
            raise ValueError(
                f"The table of years has {str(frame.iat[row, column])!r} in row {row + 1} of column {names[column]!r}. "
                "Give a number, or leave out that row or column."
            )
        self.names, self.values, self.order = names, locked(values), order
        self.means = locked(values.mean(axis=0))
        self.is_independent = order == "random" or len(values) == 1
        if order == "random":
            self.longest_wait = min(len(values), 200)  # a long table is a sample: no one row needs to be met often
        else:
            self.period = len(values)
            self.lasts = len(values) if order == "sequence" and np.ptp(values, axis=0).any() else math.inf

    def draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        rows = len(self.values)
        for year in itertools.count():
            yield self.values[rng.integers(rows, size=chains) if self.order == "random" else [year % rows] * chains]

    def covariance(self, lag: int) -> Array:
        deviations = self.values - self.means
        if lag and self.order == "random":
            return np.zeros((len(self.names), len(self.names)))
        return deviations.T @ np.roll(deviations, lag, axis=0) / len(deviations)

    def summary(self) -> tuple[str, dict[str, object]]:
        how = "drawn at random" if self.order == "random" else "in sequence"
        return f"ParameterTable of {len(self.values)} years, {how}", self.describe()


class JointParameters:
    """Several independent sources of parameters as one, with a further column for each lagged value.

    Departures from the means are multiplied by `scale`, by which a sensitivity analysis changes the variance.
    """

    def __init__(self, sources: Any, lags: Mapping[str, int] | None, scale: float = 1) -> None:
        self._sources, self._longest_lags, self._scale = _as_sources(sources), lags, scale
        drawn = [name for source in self._sources for name in source.names]
        if not isinstance(lags, Mapping | None):
            raise ValueError(f"lags is {lags!r}. Give the longest lag for each name, as in {{'rain': 2}}.")
        layout = [(name, column, 0) for column, name in enumerate(drawn)]
        for name, longest in (lags or {}).items():
            column = matching.index_of("A name in lags", name, drawn)
            longest = checks.whole_number(f"The longest lag of {name!r}", longest, 0, 100)
            layout += [(f"{name}_lag{lag}", column, lag) for lag in range(1, longest + 1)]
        names, columns, delays = zip(*layout, strict=True)
        self.names = checks.labels("parameters", names, len(names))
        self._columns, self._lags = np.array(columns), np.array(delays)
        self.means = locked(np.concatenate([source.means for source in self._sources])[self._columns])
        self.is_independent = all(source.is_independent for source in self._sources) and not self._lags.any()
        self.period = math.lcm(*(source.period for source in self._sources))
        self.longest_wait = max(source.longest_wait for source in self._sources)
        self.lasts = min(source.lasts for source in self._sources) - self._lags.max()

    def scaled(self, scale: float) -> "JointParameters":
        return JointParameters(self._sources, self._longest_lags, self._scale * scale)

    def _spread(self, values: Array) -> Array:
        return values if self._scale == 1 else self.means + self._scale * (values - self.means)

    def draws(self, chains: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield each year's values, with shape (chains, names), from the first year in which every lag has one."""
        depth = int(self._lags.max()) + 1
        recent: deque[Array] = deque(maxlen=depth)
        # With a stream to itself, a source gives the same years whichever others stand beside it.
        count = len(self._sources)
        streams = [rng] if count == 1 else map(np.random.default_rng, rng.integers(2**63, size=count))
        runs = [source.draws(chains, stream) for source, stream in zip(self._sources, streams, strict=True)]
        for draws in zip(*runs, strict=True):
            recent.appendleft(np.hstack(draws))
            if len(recent) == depth:
                yield self._spread(recent[0] if depth == 1 else np.stack(recent)[self._lags, :, self._columns].T)

    @cached_property
    def covariance(self) -> Array:
        """The covariances of the values in one year's draw."""
        from scipy.linalg import block_diag

        lags = range(self._lags.max() + 1)
        by_lag = [block_diag(*(source.covariance(lag) for source in self._sources)) for lag in lags]
        gaps = self._lags - self._lags[:, None]
        later_first = np.stack(by_lag)[np.abs(gaps), self._columns[:, None], self._columns]
        return self._scale**2 * np.where(gaps >= 0, later_first, later_first.T)

    def errors(self, given: Parameters, count: int, rng: np.random.Generator) -> Array:
        """A row of errors in these parameters for each of `count` replicates: one draw of `given`, less its means."""
        drawn = dict(zip(given.names, (next(given.draws(count, rng)) - given.means).T, strict=True))
        # An error in a covariate is there in its lagged values too.
        sources = (self.names[column] for column in self._columns)
        pairs = zip(self.names, sources, strict=True)
        return np.column_stack([drawn.get(name, drawn.get(source, np.zeros(count))) for name, source in pairs])

    def controls(self, values: Array) -> Array:
        """Control variates for a year: its standard scores, and their squares less 1. Each has a long-run mean of 0."""
        variances = self.covariance.diagonal()
        varies = variances > (1e-12 * self.means) ** 2
        scores = (values - self.means)[:, varies] / np.sqrt(variances[varies])
        return np.hstack([scores, scores**2 - 1])

    @cached_property
    def rows(self) -> Array | None:
        """Every set of values that can occur, if one short table gives them all; otherwise None."""
        table = self._sources[0]
        if len(self._sources) > 1 or not isinstance(table, ParameterTable) or len(table.values) > MOST_YEARS_KEPT:
            return None
        if table.order == "random":
            return None if self._lags.any() else self._spread(table.values)
        return np.concatenate(list(itertools.islice(self.draws(1, np.random.default_rng(0)), len(table.values))))

    def describe(self) -> dict[str, object]:
        described = {name: text for source in self._sources for name, text in source.describe().items()}
        scaled = {} if self._scale == 1 else {"every sd is multiplied by": self._scale}
        return {name: described.get(name, "lagged") for name in self.names} | scaled


def _as_sources(parameters: Any) -> tuple[Parameters, ...]:
    """The `parameters` of a ParameterSelection as a tuple of sources. A plain table is one to resample."""
    if isinstance(parameters, Mapping) and all(np.shape(values) == (2,) for values in parameters.values()):
        raise ValueError(
            "parameters has two numbers for each name, which could be a mean and an sd, or two years. Give "
            "NormalParameters(means, sds), or ParameterTable(years)."
        )
    listed = isinstance(parameters, list | tuple) and any(isinstance(item, Parameters) for item in parameters)
    given = parameters if listed else [parameters]
    return tuple(item if isinstance(item, Parameters) else ParameterTable(item) for item in given)


def _correlation_matrix(correlations: Any, names: tuple[str, ...]) -> Array:
    """The matrix of correlations, from a user's pairs or matrix. Pairs that are not given are uncorrelated."""
    matrix = np.eye(len(names))
    if isinstance(correlations, Mapping):
        seen = set()
        for pair, value in correlations.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or len(set(pair)) != 2 or frozenset(pair) in seen:
                raise ValueError(f"correlations has the key {pair!r}. Give pairs of two different names, each once.")
            seen.add(frozenset(pair))
            row, column = (matching.index_of("A name in correlations", name, names) for name in pair)
            matrix[row, column] = matrix[column, row] = checks.number(f"The correlation of {pair}", value, -1, 1)
    elif correlations is not None:
        matrix = matching.square("correlations", correlations, names, "parameters")
        if not np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-9):
            raise ValueError(
                f"correlations is not a {len(names)} × {len(names)} matrix with ones on its diagonal. Give that, or "
                "pairs such as {('a', 'b'): 0.5}; a covariance matrix goes in covariance=."
            )
    return matrix


def _persistence(autocorrelation: Any, names: tuple[str, ...]) -> Array:
    """The autocorrelation κ of each parameter, from one number for all or a mapping from names."""
    given = autocorrelation if matching.is_labelled(autocorrelation) else dict.fromkeys(names, autocorrelation)
    result = np.zeros(len(names))
    for name, value in given.items():
        index = matching.index_of("A name in autocorrelation", name, names)
        result[index] = checks.number(f"The autocorrelation of {name!r}", value, -1, 1, strict=True)
    return result
