"""The lowest and highest λ that uncertain rates allow (Arrontes 2021, section 3.5)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from demography import checks, findings, matching
from demography.checks import ROUNDING, Array
from demography.models.life_cycle import LifeCycle, StageRates, largest_rate
from demography.models.matrix import MatrixModel, one_model
from demography.models.spectrum import Spectrum
from demography.models.states import PARTS
from demography.simulation.models.rate_choices import range_widths


def growth_rate_range(model: MatrixModel, ranges: Any) -> tuple[float, float]:
    """The extremes of λ over every possible combination of rates within their ranges: not a confidence interval.

    `ranges` is a matrix of full widths centred on the entries, or a mapping from "survival" and "fecundity" to such
    matrices. For a LifeCycle it may instead map names in `.rates` to (lowest, highest).
    """
    by_name = isinstance(ranges, Mapping) and not set(ranges) <= set(PARTS)
    if isinstance(model, LifeCycle) and by_name:
        return _over_rates(model, ranges)
    parts, widths = np.stack(one_model(model).parts), range_widths(ranges, model)
    low, high = parts - widths / 2, parts + widths / 2
    for _, to, origin in np.argwhere(low < -ROUNDING):
        _warn_of_cut(f"The range from {model.stages[origin]!r} to {model.stages[to]!r} was cut off at 0.")
    low = np.maximum(low, 0)
    lowest = Spectrum(low.sum(axis=0), model.stages).root
    if not model.is_split:
        return lowest, Spectrum(high[0], model.stages).root
    for index in np.flatnonzero(high[0].sum(axis=0) > 1 + ROUNDING):
        _warn_of_cut(f"The ranges allow stage {model.stages[index]!r} a survival above 1. Those cases are left out.")
    return lowest, _search(model, lambda value: _filled(low[0], high[0], value[:, None]) + high[1], max)


def _warn_of_cut(text: str) -> None:
    findings.warn("range cut off", text, parameters=["ranges"])


def _over_rates(model: LifeCycle, ranges: Mapping[str, Any]) -> tuple[float, float]:
    """The extremes of λ where the ranges are those of a life cycle's vital rates."""
    lowest, highest = model.rates, model.rates
    for name, pair in ranges.items():
        checks.choice("A rate in ranges", name, model.rates)
        least, most = matching.pair(f"The range of the {name}", pair, ("lowest", "highest"), ("min", "max"))
        lowest[name] = checks.number(f"The lowest {name}", least, 0, largest_rate(name))
        highest[name] = checks.number(f"The highest {name}", most, least, largest_rate(name))
    low, high = model.with_rates(lowest).stage_rates, model.as_arrays(highest)  # only the lowest must be possible
    for index in np.flatnonzero(high.growth.sum(axis=0) > 1 + ROUNDING).tolist():
        text = f"The ranges let growth from {model.stages[index]!r} sum to more than 1. Those cases are left out."
        _warn_of_cut(text)

    def best(rates: StageRates, value: Array, sign: int) -> Array:
        # Survival and fertility always help. Growth helps only if it leads to a stage that is worth more.
        if model.timing == "postbreeding":
            value = value + (value @ model.recruit_shares) * rates.fertility
        growth = _filled(low.growth, high.growth, sign * (value[:, None] - value))
        return np.add(*model.assemble(rates._replace(growth=growth)))

    return (
        _search(model, lambda value: best(low, value, -1), min),
        _search(model, lambda value: best(high, value, 1), max),
    )


def _filled(low: Array, high: Array, gains: Array) -> Array:
    """In each column, the chances within their limits and summing to at most 1 that gain the most."""
    order = np.argsort(-np.broadcast_to(gains, low.shape), axis=0)
    wanted = np.take_along_axis((high - low) * (gains > 0), order, axis=0)
    given = np.diff(np.minimum(wanted.cumsum(axis=0), np.maximum(1 - low.sum(axis=0), 0)), axis=0, prepend=0)
    return low + np.take_along_axis(given, order.argsort(axis=0), axis=0)


def _search(model: MatrixModel, respond: Callable[[Array], Array], extreme: Callable[..., float]) -> float:
    """The `extreme` λ, by policy iteration: choose each column to suit the reproductive values, and repeat.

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
