"""Checks on users' input, shared so that every error reads alike."""

import difflib
import math
import numbers
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import FrameType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# How far a sum of chances may pass 1 through floating-point rounding alone.
ROUNDING = 1e-9


class DemographyWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `DemographyWarning` that points at the user's line, not at ours."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (frame.f_code.co_filename.startswith(package) or frame.f_globals.get("__name__") == "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DemographyWarning, stacklevel=level)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """A finite number from `low` to `high`; with `strict`, the limits themselves are refused."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} is {value!r}, which is not a finite number. Give a number.")
    result = float(value)
    if not (low < result < high if strict else low <= result <= high):
        words = ("above", "below") if strict else ("at least", "at most")
        limits = [
            f"{word} {limit:,.12g}" for word, limit in zip(words, (low, high), strict=True) if math.isfinite(limit)
        ]
        raise ValueError(f"{name} is {result:,.12g}, which is out of range. Give a value {' and '.join(limits)}.")
    return result


def whole_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """An integer from `low` to `high`. 1e4 counts as one."""
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{name} is {value}, which is not a whole number. Round it.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that is merely truthy, such as the text "false"."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def suggest(value: object, options: Iterable[object]) -> str:
    """The end of an error message: the nearest option, then all of them."""
    names = [str(option) for option in options]
    near = difflib.get_close_matches(str(value), names, n=1)
    listed = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Choose from: {listed}."


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of the named options."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}, which is not known. {suggest(value, options)}")
    return value


def position(name: str, value: Any, labels: Sequence[str]) -> int:
    """The index of a stage or environment given by its label, or by its position counted from 0."""
    if isinstance(value, str):
        return labels.index(choice(name, value, labels))
    return whole_number(f"{name} (a position counted from 0)", value, 0, len(labels) - 1)


def positions(name: str, values: Iterable[Any], stages: Sequence[str]) -> list[int]:
    """The `position` of each, refused where the numbers could as well be the names of other stages."""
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


def labels(name: str, values: Iterable[object] | None, count: int) -> tuple[str, ...]:
    """`count` distinct labels; 1, 2, 3, ... by default."""
    if values is None:
        return tuple(str(index + 1) for index in range(count))
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ValueError(f"{name} is {values!r}. Give a list of {count} names.")
    result = tuple(str(value) for value in values)
    if len(result) != count:
        raise ValueError(f"{name} has {len(result)} names, but {count} are needed. Give one name for each.")
    for text, times in Counter(result).items():
        if times > 1:
            raise ValueError(f"{name} has {text!r} {times} times. Give each a name of its own.")
    return result


def array(name: str, values: Any) -> Array:
    """A new float array holding `values`."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them in.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("it has complex numbers")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers ({error}). Give numbers, in rows of one length.") from None


def label(value: object) -> str:
    """A stage's or environment's name. A spreadsheet's column of whole numbers often arrives as floats."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def _by_name(values: Any, names: Sequence[str]) -> Any:
    """Values whose keys are numbers that spell out `names`, keyed by those: `value_counts()` is not in their order."""
    if not hasattr(values, "items") or sorted(map(label, values.keys())) != sorted(names):
        return values
    return {label(key): value for key, value in values.items()}


def amounts(name: str, values: Any, names: Sequence[str]) -> Array:
    """One finite number, zero or more, for each of `names`: a list in their order, or a mapping from them."""
    values = _by_name(values, names)
    if hasattr(values, "keys") and all(isinstance(key, str) for key in values.keys()):  # noqa: SIM118 (a Series too)
        given = {choice(f"A name in {name}", key, names): value for key, value in values.items()}
        values = [given.get(key, 0) for key in names]
    result = array(name, values)
    if result.shape != (len(names),):
        raise ValueError(f"{name} has shape {result.shape}. Give a list of {len(names)} numbers, one for each.")
    for index in np.flatnonzero(~np.isfinite(result) | (result < 0)).tolist():
        raise ValueError(f"{name} is {result[index]:g} for {names[index]!r}. Give a finite number, zero or more.")
    return result


def chances(name: str, values: Any, names: Sequence[str]) -> Array:
    """Amounts that sum to 1."""
    result = amounts(name, values, names)
    if abs(result.sum() - 1) > ROUNDING:
        raise ValueError(f"The sum of {name} is {result.sum():.12g}, not 1. Correct them, or divide them by their sum.")
    return result / result.sum()


def generator(rng: Seed) -> np.random.Generator:
    """The random generator for an `rng=` argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng is {rng!r}. Give a whole number, zero or more, or a numpy Generator.") from None


def locked(values: Array) -> Array:
    """The same array, read-only, so that results cached from it stay true."""
    values.setflags(write=False)
    return values


class Immutable:
    """Refuses assignment. Constructors fill `vars(self)`, as `functools.cached_property` does."""

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Build a new one to change {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copying and pickling unlock arrays.
        vars(self).update({key: locked(item) if isinstance(item, np.ndarray) else item for key, item in state.items()})
