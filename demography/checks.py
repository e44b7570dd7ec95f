"""Checks on users' input, shared so that every error reads alike."""

import difflib
import inspect
import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from demography.findings import Refusal

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# How far a sum of chances may pass 1 through floating-point rounding alone.
ROUNDING = 1e-9
# How far arithmetic such as 1 - 0.9 - 0.1 may leave a rate from the limit that was meant.
NOISE = 1e-14


def refusal_of(parameter: str, name: str, text: str) -> Refusal:
    """The refusal of a parameter's value. The `text` goes on from `parameter`, which may be a few words instead."""
    return Refusal(name, f"{parameter} {text}", parameters=[parameter] if parameter.isidentifier() else [])


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """A finite number from `low` to `high`; with `strict`, the limits themselves are refused."""
    if isinstance(value, float) and low < value < high:  # the quick test, since a model may be built for every year
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise refusal_of(name, "not a number", f"is {value!r}, which is not a finite number. Give a number.")
    result = float(value)
    if not strict and low - NOISE < result < high + NOISE:
        return float(min(max(result, low), high))
    if not (low < result < high if strict else low <= result <= high):
        words = ("above", "below") if strict else ("at least", "at most")
        limits = [
            f"{word} {limit:,.12g}" for word, limit in zip(words, (low, high), strict=True) if math.isfinite(limit)
        ]
        raise refusal_of(
            name,
            "out of range",
            f"is {result:,.12g}, which is out of range. Give a value {' and '.join(limits)}.",
        )
    return result


def whole_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """An integer from `low` to `high`. 1e4 counts as one."""
    if not number(name, value, low, high).is_integer():
        raise refusal_of(name, "not a whole number", f"is {value}, which is not a whole number. Round it.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that is merely truthy, such as the text "false"."""
    if not isinstance(value, bool | np.bool_):
        raise refusal_of(name, "not true or false", f"is {value!r}. Give True or False.")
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
        raise refusal_of(name, "unknown choice", f"is {value!r}, which is not known. {suggest(value, options)}")
    return value


def labels(name: str, values: Iterable[object] | None, count: int) -> tuple[str, ...]:
    """`count` distinct labels; 1, 2, 3, ... by default."""
    if values is None:
        return tuple(str(index + 1) for index in range(count))
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise refusal_of(name, "not a list", f"is {values!r}. Give a list of {count} names.")
    result = tuple(str(value) for value in values)
    if len(result) != count:
        raise refusal_of(
            name,
            "wrong number of names",
            f"has {len(result)} names, but {count} are needed. Give one name for each.",
        )
    if len(set(result)) < count:
        text, times = Counter(result).most_common(1)[0]
        raise refusal_of(name, "repeated name", f"has {text!r} {times} times. Give each a name of its own.")
    return result


def array(name: str, values: Any) -> Array:
    """A new float array holding `values`."""
    if np.ma.is_masked(values):
        raise refusal_of(name, "masked entries", "has masked entries. Fill them in.")
    try:
        if np.iscomplexobj(values):
            raise TypeError("it has complex numbers")
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise refusal_of(
            name, "not an array", f"is not an array of numbers ({error}). Give numbers, in rows of one length."
        ) from None


def lowest(values: Array) -> float:
    """The minimum, or NaN if there is one. On a short array this takes a quarter of the time of `min`."""
    return values.item(values.argmin())


def highest(values: Array) -> float:
    return values.item(values.argmax())


def without_noise(values: Array) -> Array:
    """The values, with 0 for any that is negative only through floating-point arithmetic."""
    return np.where((values < 0) & (values > -NOISE), 0, values) if (values < 0).any() else values


def rounding_slack(chances: Array, axis: int = -1) -> Array:
    """How far a sum of chances may be from 1 because they were printed to a few decimals."""
    digits = next((digits for digits in range(2, 9) if np.abs(chances - chances.round(digits)).max() < 1e-12), 9)
    # The excess is less than half a unit for each entry, and whole units in all.
    return np.minimum((chances > NOISE).sum(axis=axis) // 2 * 10.0**-digits, 0.02) + ROUNDING


def without_overflow(by_year: Array) -> Array:
    """A deterministic projection, with a row for each year, refused if it overflowed."""
    if not np.isfinite(by_year).all():
        year = first(~np.isfinite(by_year))[0]
        raise ValueError(f"The population passes the largest number, 1e308, in year {year}. Use fewer years.")
    return by_year


def first(marked: Array) -> tuple[int, ...]:
    """The index of the first marked entry, for an error to name."""
    return tuple(np.argwhere(marked)[0].tolist())


def updated(values: Mapping[str, float], changes: Any, what: str = "A name in changes") -> dict[str, float]:
    """Named `values` with some replaced. A name that they do not have is refused."""
    if not hasattr(changes, "items"):
        raise ValueError(f"changes is {changes!r}. Give a mapping, such as {{{next(iter(values), 'name')!r}: 0.5}}.")
    return {**values, **{choice(what, name, values): value for name, value in changes.items()}}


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
    """Each attribute that the class declares is assigned once, by its constructor. So cached results stay true."""

    _declared = frozenset[str]()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._declared = frozenset(name for each in cls.__mro__ for name in inspect.get_annotations(each))

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.__dict__ or name not in self._declared:
            self._refuse_change(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_change(name)

    def _refuse_change(self, name: str) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed. Build a new one to change {name}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copying and pickling unlock arrays.
        for name, value in state.items():
            for item in value if isinstance(value, tuple) else [value]:
                if isinstance(item, np.ndarray):
                    locked(item)
            super().__setattr__(name, value)
