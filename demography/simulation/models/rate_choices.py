"""How a user picks some of a model's entries: for a catastrophe, for density dependence, or to give them a range."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS


def chosen_names(value: Any, named_rates: Mapping[str, float]) -> tuple[str, ...]:
    """The names in a choice of rates, if it is one of the `named_rates` or a list of them; otherwise none."""
    names = (value,) if isinstance(value, str) else tuple(value) if isinstance(value, list | tuple) else ()
    return names if all(isinstance(name, str) and name in named_rates for name in names) else ()


def chosen_rates(name: str, value: Any, model: MatrixModel) -> Array:
    """A mask of the entries that `value` picks, with a matrix for each of the model's parts.

    `value` is "all", "survival", "fecundity", a matrix of True and False, or a mapping from "survival" and
    "fecundity" to True, such a matrix, or a list of the stages whose rates (columns) are meant.
    """
    marked = np.zeros((len(model.parts), *model.matrix.shape), dtype=bool)
    if isinstance(value, np.ndarray) and value.dtype == bool and value.shape == marked.shape:
        return value.copy()  # marked already, by an earlier call
    if isinstance(value, str):
        value = True if checks.choice(name, value, ("all", *PARTS)) == "all" else {value: True}
    if not isinstance(value, Mapping):
        marked[:] = _chosen_entries(name, value, model.stages)
        return marked
    model.split(f"Choosing {name} by survival and fecundity")
    for part, chosen in value.items():
        index = PARTS.index(checks.choice(f"A key of {name}", part, PARTS))
        marked[index] = _chosen_entries(f"{name}[{part!r}]", chosen, model.stages)
    return marked


def _chosen_entries(name: str, value: Any, stages: Sequence[str]) -> Array | bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if np.array(value, dtype=object).ndim < 2:
        return matching.chosen_stages(name, value, stages)
    marked = matching.square(name, value, stages)
    if not np.isin(marked, (0, 1)).all():
        raise ValueError(f"{name} has entries other than 0 and 1. Give a matrix of True and False.")
    return marked > 0


def range_widths(ranges: Any, model: MatrixModel) -> Array:
    """The width of each entry's range in each part. `ranges` is a matrix, or has one for "survival" and "fecundity"."""
    parts = np.stack(model.parts)
    if not isinstance(ranges, Mapping):
        widths = _widths("ranges", ranges, model.matrix, model.stages)
        ambiguous = (widths > 0) & ((parts > 0).sum(axis=0) > 1)
        if ambiguous.any():
            to, origin = checks.first(ambiguous)
            raise ValueError(
                f"The entry from {model.stages[origin]!r} to {model.stages[to]!r} holds both survival and fecundity, "
                'so its range could belong to either. Give ranges={"survival": ..., "fecundity": ...}.'
            )
        return widths * (parts > 0)
    model.split("Giving ranges by survival and fecundity")
    result = np.zeros(parts.shape)
    for part, given in ranges.items():
        index = PARTS.index(checks.choice("A key of ranges", part, PARTS))
        result[index] = _widths(f"ranges[{part!r}]", given, parts[index], model.stages)
    return result


def _widths(name: str, value: Any, rates: Array, stages: Sequence[str]) -> Array:
    widths = checks.without_noise(matching.square(name, value, stages))
    invalid = ~np.isfinite(widths) | (widths < 0) | ((widths > 0) & (rates == 0))
    if invalid.any():
        to, origin = checks.first(invalid)
        raise ValueError(
            f"{name} has {widths[to, origin]:g} from {stages[origin]!r} to {stages[to]!r}, where the rate is "
            f"{rates[to, origin]:g}. Give each range's full width (highest minus lowest), with columns as 'from', "
            "and 0 where the rate is 0."
        )
    return widths
