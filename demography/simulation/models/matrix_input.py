"""Checking the matrices that users give: their shapes, their labels and their entries."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from demography import checks, findings, matching
from demography.checks import ROUNDING, Array


def square(name: str, values: Any) -> Array:
    """A user's matrix as an array, which must be square."""
    matching.check_direction(name, values)
    result = checks.array(name, values)
    if result.ndim != 2 or result.shape[0] != result.shape[1] or result.size == 0:
        raise ValueError(
            f"{name} has shape {result.shape}, which is not square. Give a row and a column for each stage."
        )
    return result


def stage_names(given: Iterable[Any], stages: Iterable[object] | None, count: int) -> tuple[str, ...]:
    """The names in `stages`, or else the labels of any DataFrames among the matrices `given`, which must all agree."""
    axes = [axis for values in given if matching.is_table(values) for axis in matching.axes_of(values)]
    if not axes:
        return checks.labels("stages", stages, count)
    named = [axis for axis in axes if not matching.is_numbering(axis)] or axes
    own, *others = ([key if isinstance(key, str) else matching.label(key) for key in axis] for axis in named)
    for other in others:
        if other != own:
            raise ValueError(f"The tables' labels differ: {own} and {other}. Use one order for rows and columns.")
    names = checks.labels("stages", own if stages is None else stages, count)
    if own != list(names) and sorted(own) == sorted(names):
        raise ValueError(
            f"The table has the stages {own}, and entries are taken by position. Give them in the order "
            f"{list(names)}, as in table.loc[stages, stages]."
        )
    return names


def checked_parts(given: Mapping[str, Array], stages: Sequence[str]) -> tuple[Array, ...]:
    """The checked (matrix,) or (survival, fecundity), from arrays under those names."""
    parts = [checked_entries(name, values, stages) for name, values in given.items()]
    if len(parts) == 2:
        parts[0] = _checked_survival(parts[0], stages)
    return tuple(parts)


def checked_entries(name: str, values: Array, stages: Sequence[str] = ()) -> Array:
    """A matrix whose entries must all be finite, and zero or more."""
    if values.min() >= 0 and values.max() < np.inf:  # the quick test, since a model may be built for every year
        return values
    values = checks.without_noise(values)
    invalid = ~np.isfinite(values) | (values < 0)
    if invalid.any():
        row, column = checks.first(invalid)
        move = f" (from {stages[column]!r} to {stages[row]!r})" if stages else ""
        raise ValueError(
            f"{name} has {values[row, column]:g} in row {row + 1}, column {column + 1}{move}. Entries cannot be "
            "negative, missing or infinite; write 0 where nothing happens."
        )
    return values


def is_survival(values: Array) -> Array:
    """For each column, whether it sums to 1 or less, allowing for the rounding of entries printed to a few decimals."""
    most = 1 + checks.rounding_slack(values, axis=-2)
    return (values.sum(axis=-2) <= most) & (values <= 1 + ROUNDING).all(axis=-2)


def _checked_survival(survival: Array, stages: Sequence[str]) -> Array:
    """A survival matrix whose columns sum to at most 1. One that passes 1 by rounding is scaled, with a warning."""
    totals = survival.sum(axis=0)
    above = totals > 1 + ROUNDING
    if not above.any():
        return survival
    impossible = ~is_survival(survival)
    column = int(impossible.argmax() if impossible.any() else above.argmax())
    fault = f"Survival of stage {stages[column]!r} (column {column + 1}) sums to {totals[column]:.10g}"
    if impossible.any():
        raise ValueError(
            f'{fault}, above 1. Check that columns are "from" and rows "to", that rates are not percentages, and that '
            "births are in fecundity."
        )
    findings.warn("rounded survival", f"{fault} through rounding. Each such column was scaled to 1.")
    return survival / np.where(above, totals, 1)
