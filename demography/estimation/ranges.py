"""The lowest and highest λ that uncertain rates allow (Arrontes 2021, section 3.5)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array
from demography.environments.rates import PARTS, one_model, parts_of, range_widths
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum


def growth_rate_range(model: MatrixModel, ranges: Any) -> tuple[float, float]:
    """The extremes of λ over every possible combination of rates within their ranges: not a confidence interval.

    `ranges` is a matrix of full widths centred on the entries, or a mapping from "survival" and "fecundity" to such
    matrices. For a LifeCycle it may instead map names in `.rates` to (lowest, highest).
    """
    by_name = isinstance(ranges, Mapping) and not set(ranges) <= set(PARTS)
    if isinstance(model, LifeCycle) and by_name:
        return _over_rates(model, ranges)
    parts, widths = parts_of(one_model(model)), range_widths(ranges, model)
    low, high = parts - widths / 2, parts + widths / 2
    for _, to, origin in np.argwhere(low < -ROUNDING):
        checks.warn(f"The range from {model.stages[origin]!r} to {model.stages[to]!r} was cut off at 0.")
    low = np.maximum(low, 0)
    lowest = Spectrum(low.sum(axis=0), model.stages).root
    if not model.is_split:
        return lowest, Spectrum(high[0], model.stages).root
    for index in np.flatnonzero(high[0].sum(axis=0) > 1 + ROUNDING):
        checks.warn(f"The ranges allow stage {model.stages[index]!r} a survival above 1. Those cases are left out.")
    return lowest, _search(model, lambda value: _filled(low[0], high[0], value[:, None]) + high[1], max)


def _over_rates(model: LifeCycle, ranges: Mapping[str, Any]) -> tuple[float, float]:
    limits = np.tile(model._values, (2, 1))
    size = len(model.stages)
    for name, pair in ranges.items():
        index = model._names.index(checks.choice("A rate in ranges", name, model._names))
        if np.shape(pair) != (2,):
            raise ValueError(f"The range of the {name} is {pair!r}. Give (lowest, highest).")
        most = np.inf if size <= index < 2 * size else 1
        low, high = pair
        limits[0, index] = checks.number(f"The lowest {name}", low, 0, most)
        limits[1, index] = checks.number(f"The highest {name}", high, low, most)
    model.with_rates(dict(zip(model._names, limits[0], strict=True)))  # refuses moves that cannot sum to 1
    low, high = (model._unpack(values)[2] * (1 - np.eye(size)) for values in limits)
    for index in np.flatnonzero(high.sum(axis=0) > 1 + ROUNDING).tolist():
        checks.warn(f"The ranges let growth from {model.stages[index]!r} sum to more than 1. Those cases are left out.")

    def best(values: Array, value: Array, sign: int) -> Array:
        # Survival and fertility always help. Growth helps only if it leads to a stage that is worth more.
        if model.timing == "postbreeding":
            value = value + (value @ model.recruit_shares) * values[size : 2 * size]
        moves, chosen = _filled(low, high, sign * (value[:, None] - value)), values.copy()
        chosen[2 * size : 2 * size + len(model._moves)] = [moves[move] for move in model._moves]
        return np.maximum(np.add(*model._assemble(chosen)), 0)

    return (
        _search(model, lambda value: best(limits[0], value, -1), min),
        _search(model, lambda value: best(limits[1], value, 1), max),
    )


def _filled(low: Array, high: Array, gains: Array) -> Array:
    """In each column, the chances within their limits and summing to at most 1 that gain the most."""
    order = np.argsort(-np.broadcast_to(gains, low.shape), axis=0)
    wanted = np.take_along_axis((high - low) * (gains > 0), order, axis=0)
    given = np.diff(np.minimum(wanted.cumsum(axis=0), np.maximum(1 - low.sum(axis=0), 0)), axis=0, prepend=0)
    return low + np.take_along_axis(given, order.argsort(axis=0), axis=0)


def _search(model: MatrixModel, respond: Callable[[Array], Array], extreme: Callable[..., float]) -> float:
    """Policy iteration: choose each column to suit the reproductive values, update those, and repeat.

    Columns can be chosen independently, so when none changes the Collatz-Wielandt bound shows that no other
    combination does better.
    """
    size, roots = len(model.stages), []
    matrix = respond(np.ones(size))
    for _ in range(200):
        roots.append(Spectrum(matrix, model.stages).root)
        # Unlike an eigenvector, this is positive and unique for every matrix.
        value = np.abs(np.linalg.solve((roots[-1] * (1 + 1e-10) + 1e-12) * np.eye(size) - matrix.T, np.ones(size)))
        previous, matrix = matrix, respond(value / value.max())
        if np.array_equal(previous, matrix):
            break
    return extreme(roots)
