"""The one rule for labelled input: it is matched by label, or refused. Only unlabelled input goes by position.

The keys of a mapping and the axes of a Series or DataFrame are labels, even where they are numbers. The exception is
pandas' own numbering, 0, 1, 2, ..., which counts as no labels unless those are the very names that are wanted.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import ROUNDING, Array


class Labels(tuple[str, ...]):
    """The names of a model's states, which know the `groups` that one word stands for: all the nodes of "plant"."""

    groups: dict[str, slice]


def _group(key: object, names: Sequence[str]) -> slice | None:
    """The nodes that `key` stands for, if it names a whole continuous state."""
    return names.groups.get(key) if isinstance(names, Labels) and isinstance(key, str) else None


def by_node(name: str, values: Any, names: Sequence[str], spread: Callable[[str], Array] | None = None) -> Any:
    """Labelled `values`, where a value for a whole mesh is repeated at each node, or shared by `spread(state)`."""
    if not is_labelled(values) or is_table(values) or not any(_group(key, names) for key, _ in values.items()):
        return values
    pairs: list[tuple[Any, Any]] = []
    for key, value in values.items():
        group = _group(key, names)
        if group is None:
            pairs.append((key, value))
        elif spread is None:
            pairs += [(node, value) for node in names[group]]
        else:
            pairs += zip(names[group], checks.number(f"{name}[{key!r}]", value, 0) * spread(key), strict=True)
    checks.labels(name, [key for key, _ in pairs], len(pairs))
    return dict(pairs)


def label(value: object) -> str:
    """A stage's or environment's name. A spreadsheet's column of whole numbers often arrives as floats."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def is_labelled(values: Any) -> bool:
    """Whether `values` is a mapping, a Series or a DataFrame."""
    return hasattr(values, "keys")


def is_table(values: Any) -> bool:
    """Whether `values` is a DataFrame, without importing pandas."""
    return hasattr(values, "columns") and hasattr(values, "axes")


def is_numbering(axis: Any) -> bool:
    """Whether the labels are those that pandas gives when there are none."""
    whole_numbers = all(isinstance(key, int | np.integer) for key in axis)
    return whole_numbers and list(axis) == list(range(len(axis)))


def _spelling(key: object, names: Sequence[str]) -> str:
    return str(key) if str(key) in names else label(key)


def index_of(name: str, key: object, names: Sequence[str]) -> int:
    """The index of the label `key` among `names`. A number is a label too."""
    spelled = _spelling(key, names)
    if spelled in names:
        return names.index(spelled)
    if _group(key, names):
        raise ValueError(f"{name} is {key!r}, which stands for many nodes. Here, give each node by its own name.")
    whole = [state for state, group in getattr(names, "groups", {}).items() if names[group] != names]
    raise ValueError(f"{name} is {spelled!r}, which is not known. {checks.suggest(spelled, [*whole, *names])}")


def places(name: str, keys: Iterable[object], names: Sequence[str]) -> list[int]:
    """The index among `names` of each label in `keys`. An unknown or repeated one is refused."""
    found = [index_of(f"A name in {name}", key, names) for key in keys]
    checks.labels(name, [names[index] for index in found], len(found))
    return found


def _as_nodes(axis: Any, names: Sequence[str]) -> Any:
    """An IPM's tables are labelled by size. Sizes that all round to its nodes become their names, as "size 1.25"."""
    if axis.nlevels == 2 and isinstance(names, Labels):
        known = set(names)
        spellings = ([state, *(f"{state} {size:.{digits}g}" for digits in range(17, 3, -1))] for state, size in axis)
        return [next((each for each in spelled if each in known), spelled[-1]) for spelled in spellings]
    if axis.dtype.kind == "f" and len(axis) and " " in names[0]:
        trait, known = names[0].rpartition(" ")[0], set(names)
        for digits in range(17, 3, -1):
            spelled = [f"{trait} {size:.{digits}g}" for size in axis]
            if known.issuperset(spelled):
                return spelled
    return axis


def _axis_places(name: str, axis: Any, names: Sequence[str]) -> list[int] | None:
    """The `places` of a pandas axis, or None where it has no labels."""
    axis = _as_nodes(axis, names)
    unknown = [key for key in axis if _spelling(key, names) not in names]
    if unknown and is_numbering(axis):
        return None
    if unknown and not isinstance(unknown[0], str):
        raise ValueError(
            f"{name} has the label {label(unknown[0])}, which is not one of the names. To take its values in their "
            f"order, pass .to_numpy(). Otherwise relabel them. {checks.suggest(unknown[0], names)}"
        )
    return places(name, axis, names)


def in_order(name: str, values: Any, names: Sequence[str], *, missing: Any = None) -> Any:
    """A mapping or a Series as a list in the order of `names`; anything else as it is.

    A name that is left out gets `missing`, or is refused if that is None.
    """
    if not is_labelled(values) or is_table(values):
        return values
    is_series = hasattr(values, "index")
    found = _axis_places(name, values.index, names) if is_series else places(name, values, names)
    items = [item for _, item in values.items()]
    if found is None:
        return items
    given = dict(zip(found, items, strict=True))
    absent = [names[index] for index in range(len(names)) if index not in given]
    if absent and missing is None:
        raise ValueError(f"{name} has nothing for {absent[0]!r}. Give one entry for each of: {', '.join(names)}.")
    return [given.get(index, missing) for index in range(len(names))]


def pair(name: str, values: Any, *spellings: tuple[str, str]) -> tuple[Any, Any]:
    """Two values, such as a mean and an sd: in that order, or labelled in one of the `spellings`."""
    if is_labelled(values) and not is_table(values):
        names = next((each for each in spellings if set(each) == set(values.keys())), spellings[0])
        values = in_order(name, values, names)
    if np.shape(values) != (2,):
        raise ValueError(f"{name} is {values!r}. Give two numbers: the {' and the '.join(spellings[0])}.")
    return values[0], values[1]


def is_alphabetical(axis: Any) -> bool:
    """Whether labels are in the order that pandas gives to words, which says nothing of a life cycle."""
    names = list(axis)
    return len(names) > 1 and all(isinstance(name, str) for name in names) and names == sorted(names)


def check_direction(name: str, values: Any, columns: str = "from") -> None:
    """Refuse a table whose axes are named "from" and "to", or "stage" and "fate", the wrong way round."""
    if is_table(values):
        sides = {"from": "from", "stage": "from", "to": "to", "fate": "to"}
        by_row, by_column = (sides.get(str(axis.names[0]).lower()) for axis in values.axes)
        if by_row == columns and by_column not in (None, columns):
            raise ValueError(f'The rows of {name} are "{columns}", which belongs in its columns. Transpose it.')


def amounts(name: str, values: Any, names: Sequence[str]) -> Array:
    """One finite number, zero or more, for each of `names`: a list in their order, or labelled, with 0 for the rest."""
    result = checks.without_noise(checks.array(name, in_order(name, values, names, missing=0)))
    if result.shape != (len(names),):
        raise ValueError(f"{name} has shape {result.shape}. Give a list of {len(names)} numbers, one for each.")
    invalid = ~np.isfinite(result) | (result < 0)
    if invalid.any():
        first = int(invalid.argmax())
        raise ValueError(f"{name} is {result[first]:g} for {names[first]!r}. Give a finite number, zero or more.")
    return result


def chances(name: str, values: Any, names: Sequence[str]) -> Array:
    """The `amounts` for `names`, which must sum to 1. If only rounding prevents it, they are scaled, with a warning."""
    result = amounts(name, values, names)
    total = result.sum()
    if abs(total - 1) > ROUNDING:
        if abs(total - 1) > checks.rounding_slack(result):
            raise ValueError(f"The sum of {name} is {total:.12g}, not 1. Correct them, or divide them by their sum.")
        findings.warn("rounded chances", f"The sum of {name} is {total:.12g} through rounding, and was scaled to 1.")
    return result / total


def axes_of(table: Any) -> tuple[Any, Any]:
    """The labels of a square table's rows and columns. An axis that has none takes those of the other."""
    rows, columns = table.axes
    if len(rows) != len(columns) or sorted(map(label, rows)) == sorted(map(label, columns)):
        return rows, columns
    return columns if is_numbering(rows) else rows, rows if is_numbering(columns) else columns


def square(name: str, values: Any, names: Sequence[str], what: str = "stages") -> Array:
    """A matrix with a row and a column for each of `names`, in their order."""
    check_direction(name, values, "from" if what == "stages" else "to")
    matrix = checks.array(name, values)
    if matrix.shape != (len(names), len(names)):
        listed = "; ".join(names[:30]) + ("; ..." if len(names) > 30 else "")
        raise ValueError(
            f"{name} has shape {matrix.shape}. Give a row and a column for each of {len(names)} {what}, in this "
            f"order: {listed}."
        )
    if is_table(values):
        for dimension, axis in enumerate(axes_of(values)):
            found = _axis_places(name, axis, names)
            if found is not None:
                matrix = matrix.take(np.argsort(found), axis=dimension)
    return matrix


def position(name: str, value: Any, names: Sequence[str]) -> int:
    """The index of a stage or environment given by its label, or by its position counted from 0."""
    if isinstance(value, str):
        return index_of(name, value, names)
    return checks.whole_number(f"{name} (a position counted from 0)", value, 0, len(names) - 1)


def positions(name: str, values: Iterable[Any], stages: Sequence[str]) -> list[int]:
    """The `position` of each of `values`. Numbers are refused if they could as well be the names of other stages."""
    items = list(values)
    found = [position(name, item, stages) for item in items]
    if all(label(item) in stages for item in items):
        for item, index in zip(items, found, strict=True):
            if stages[index] != label(item) and not isinstance(item, str):
                raise ValueError(
                    f"{name} is {item}, which could mean the stage named {label(item)!r} or, counting from 0, the one "
                    f"named {stages[index]!r}. Write the name in quotes."
                )
    return found


def _are_flags(items: Sequence[Any]) -> bool:
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


def chosen_stages(name: str, value: Any, stages: Sequence[str]) -> Array:
    """A mask of the stages that are given by names, by positions, or by True or False for each. None means all."""
    if value is None:
        return np.ones(len(stages), dtype=bool)
    if is_labelled(value) and _are_flags([item for _, item in value.items()]):
        value = in_order(name, by_node(name, value, stages), stages, missing=False)
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if _are_flags(items):
        if len(items) != len(stages):
            raise ValueError(f"{name} has {len(items)} flags. Give True or False for each of {len(stages)} stages.")
        marked = np.array(items)
    else:
        groups = [_group(item, stages) for item in items]
        nodes = [node for group in groups if group for node in range(group.start, group.stop)]
        found = nodes + positions(f"A stage in {name}", [item for item in items if not _group(item, stages)], stages)
        if len(set(found)) < len(found):
            raise ValueError(f"{name} names a stage twice. List each once, or give True or False for every stage.")
        marked = np.isin(np.arange(len(stages)), found)
    if not marked.any():
        raise ValueError(f"{name} has no stages. Give at least one.")
    return marked
