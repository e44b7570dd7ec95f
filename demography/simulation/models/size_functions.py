"""Calling users' functions of size: vectorised or not, with covariates or without, and checking what comes back."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from demography import checks
from demography.checks import ROUNDING, Array, highest, lowest
from demography.models.mesh import Mesh

Rate: TypeAlias = float | Callable[..., Any]

NOBODY = 1e-100  # a share too small to scale up
IN_BULK = ContextVar("in_bulk", default=False)


@contextmanager
def in_bulk(value: bool = True) -> Iterator[None]:
    """A context for building thousands of IPMs. Values are still checked in it, but not functions' forms or meshes."""
    token = IN_BULK.set(value)
    try:
        yield
    finally:
        IN_BULK.reset(token)


class Covariates:
    """Values that go to every function with a parameter of the same name."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        if values is not None and not (hasattr(values, "keys") and all(isinstance(key, str) for key in dict(values))):
            raise ValueError(f'covariates is {values!r}. Give a dictionary, such as {{"temperature": 20.5}}.')
        self.values = {} if values is None else dict(values)
        self._used: set[str] = set()

    def bind(self, function: Callable[..., Any], sizes: int) -> Callable[..., Any]:
        """`function` with its covariates filled in, so that it takes only its first `sizes` arguments."""
        if not self.values:
            return function
        names, takes_any = _parameters(function)
        wanted = (
            self.values if takes_any else {name: self.values[name] for name in names[sizes:] if name in self.values}
        )
        self._used.update(wanted)
        return partial(function, **wanted)

    def check_used(self) -> None:
        """Refuse a covariate that no function has taken, since it is probably misspelled."""
        for name in self.values:
            if name not in self._used:
                raise ValueError(
                    f"No function takes the covariate {name!r}, so it would have no effect. Check its spelling, or add "
                    f"it after the sizes, as in survival(z, {name})."
                )


def _parameters(function: Callable[..., Any]) -> tuple[tuple[str, ...], bool]:
    """The names of a function's parameters, and whether it accepts any keyword at all."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # NumPy's compiled functions have no signature
        return (), False
    return tuple(parameters), any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def check_function(name: str, function: object) -> None:
    """Refuse a vital rate that is neither a function nor a number."""
    if not callable(function) and (isinstance(function, bool) or not isinstance(function, numbers.Real)):
        raise ValueError(f"{name} is of type {type(function).__name__}. Give a function of size, or one number.")


def evaluate(name: str, function: Rate, sizes: tuple[Array, ...], covariates: Covariates, strict: bool = True) -> Array:
    """The values of `function` at the broadcast `sizes`. Unless `strict`, a size at which it fails gives NaN.

    A density that ignores the present size gives one column, which stands for all.
    """
    shape = sizes[0].shape if len(sizes) == 1 else np.broadcast(*sizes).shape
    if not callable(function):
        check_function(name, function)
        return np.full(shape, float(function))
    bound = covariates.bind(function, len(sizes))
    values = _at_once(bound, sizes, shape)
    if values is None:
        # Functions that index with masks, or build a table for a fitted model, need flat arrays.
        flat = [np.broadcast_to(size, shape).flatten() for size in sizes]
        values = _at_once(bound, [size.copy() for size in flat], flat[0].shape) if len(shape) > 1 else None
        return (_one_by_one(name, bound, flat, strict) if values is None else values).reshape(shape)
    if not IN_BULK.get() and len(sizes) == 1 and values.size > 1:
        _check_alone(name, bound, sizes[0], values)
    return values


@np.errstate(all="ignore")
def _at_once(function: Callable[..., Any], sizes: Iterable[Array], shape: tuple[int, ...]) -> Array | None:
    """The values from one call on arrays, or None for a function that takes only single numbers."""
    try:
        result = np.asarray(function(*sizes))
        if result.dtype.kind in "fiub" and result.ndim in (0, len(shape)):
            if result.shape in (shape, (shape[0], 1)):
                return result.astype(float, copy=result.ndim == 1)  # the function may use its own array again
            return np.full(shape, result, float)
    except Exception:  # a real fault shows again, with its size, when called one by one
        pass
    return None


def _check_alone(name: str, function: Callable[..., Any], sizes: Array, values: Array) -> None:
    """Refuse a function that pools the sizes it is given, since its answers would change with the mesh."""
    at = len(sizes) // 3
    alone = _at_once(function, [sizes[at : at + 1].copy()], (1,))
    if alone is None or math.isnan(values[at]) or math.isclose(alone[0], values[at], rel_tol=1e-6, abs_tol=1e-12):
        return
    raise ValueError(
        f"{name} is {values[at]:.6g} at size {sizes[at]:.6g} when given every size, but {alone[0]:.6g} when given that "
        "one alone. It must treat each size separately: use np.maximum, not np.max, and no z.mean() or random numbers."
    )


@np.errstate(all="ignore")
def _one_by_one(name: str, function: Callable[..., Any], sizes: list[Array], strict: bool) -> Array:
    """The values from a call at each size in turn, for a function that takes only single numbers."""
    _check_arguments(name, function, len(sizes))
    values = np.full(len(sizes[0]), math.nan)
    for index, point in enumerate(zip(*(size.tolist() for size in sizes), strict=True)):
        try:
            value = function(*point)
            values[index] = float(value.item() if isinstance(value, np.ndarray) else value)
        except Exception as error:
            if strict:
                raise ValueError(
                    f"{name} gave no number {_place(point)} ({type(error).__name__}: {error}). Make it return one "
                    "number for every size on the mesh."
                ) from error
    return values


def _check_arguments(name: str, function: Callable[..., Any], count: int) -> None:
    try:
        inspect.signature(function).bind(*[0.0] * count)
    except ValueError:
        return
    except TypeError as error:
        raise ValueError(
            f"{name} cannot be called with {'(z)' if count == 1 else '(z_next, z)'}: {error}. It must take "
            f"{'the size' if count == 1 else 'the next size and the size'} first; give anything else in covariates."
        ) from None


def _place(point: tuple[float, ...]) -> str:
    return f"at size {point[-1]:.6g}" + (f", next size {point[0]:.6g}" if len(point) == 2 else "")


def require(name: str, values: Array, valid: Array, sizes: tuple[Array, ...], remedy: str) -> None:
    """Refuse the first of `values` that is not `valid`, naming its size."""
    if not valid.all():
        index = np.unravel_index(np.argmin(valid), valid.shape)
        point = tuple(float(size[index]) for size in np.broadcast_arrays(*sizes))
        shown = "NaN" if math.isnan(values[index]) else f"{values[index]:.10g}"
        raise ValueError(f"{name} is {shown} {_place(point)}. {remedy}")


def rate(name: str, function: Rate, sizes: Array, covariates: Covariates, *, chance: bool = False) -> Array:
    """A rate at each size: finite, zero or more, and at most 1 if it is a `chance`."""
    values = evaluate(name, function, (sizes,), covariates)
    if values.size and lowest(values) >= 0 and highest(values) < (1 if chance else math.inf):
        return values
    values = checks.without_noise(values)
    if chance:
        remedy = "It must be a chance from 0 to 1 at every size on the mesh; a logistic function always is."
        require(name, values, (values >= 0) & (values <= 1 + ROUNDING), (sizes,), remedy)
        return np.minimum(values, 1)
    remedy = "It must be a finite number, zero or more, at every size on the mesh. Correct it, or narrow the mesh."
    require(name, values, (values >= 0) & (values < math.inf), (sizes,), remedy)
    return values


def number_or_function(name: str, value: Any) -> Rate:
    """The argument as it is if it is a function, and otherwise as a checked number."""
    return value if callable(value) else checks.number(name, value)


class PlainDensity:
    """A user's formula for the density of next size, which has no CDF to say how much of it lies beyond the mesh.

    So its tails are integrated apart, to tell eviction from quadrature error.
    """

    def __init__(
        self, name: str, function: Rate, sizes: Array, mesh: Mesh, eviction: str, covariates: Covariates
    ) -> None:
        self.name, self.function, self.sizes, self.mesh, self.covariates = name, function, sizes, mesh, covariates
        grid = (mesh.nodes[:, None], sizes[None, :])
        values = evaluate(name, function, grid, covariates)
        least = lowest(values)
        if not (least >= 0 and highest(values) < math.inf):
            remedy = "A density must be a finite number, zero or more. Check its formula, and that any sd is above 0."
            require(name, values, (values >= 0) & (values < math.inf), grid, remedy)
        self.inside = values * mesh.weights[:, None]
        self.outside = np.zeros((2, values.shape[1]))
        if least < NOBODY:
            self.inside[self.inside < 1e-130] = 0  # subnormal numbers slow every later product
        if eviction == "clamp" or (
            eviction == "renormalise" and least < 1e-50 and lowest(self.inside.sum(axis=0)) < NOBODY
        ):
            self.outside = self.tails

    def shares(self, mesh: Mesh) -> tuple[Array, Array, Array]:
        """The chances of going to each node. The tails are costly, so they are 0 unless the matrix depends on them."""
        return self.inside, self.outside[0], self.outside[1]

    def probe(self, points: Array, columns: Array) -> Array:
        """The density off the nodes, where it need not be defined: the logarithm of a negative size, say."""
        values = evaluate(self.name, self.function, (points, self.sizes[None, columns]), self.covariates, strict=False)
        return np.where((values > 0) & (values < math.inf), values, 0)

    @cached_property
    def tails(self) -> Array:
        """The chances of going below the mesh, and above it."""
        mesh, totals = self.mesh, self.inside.sum(axis=0)
        tails = np.zeros((2, len(totals)))
        doubtful = np.flatnonzero(np.abs(totals - 1) > 1e-8)
        if len(doubtful):
            tails[:, doubtful], rough = self._tails(mesh, doubtful, 0.2)
            again = doubtful[rough | (totals + tails.sum(axis=0) < 0.01)[doubtful]]
            if len(again):
                tails[:, again] = self._tails(mesh, again, 0.01)[0]
        outside = tails.sum(axis=0)
        # A formula scaled to integrate to 1 on the mesh, or a constant, says nothing about sizes beyond it.
        if np.abs(totals - 1).max() < min(0.01, np.abs(totals + outside - 1).max()):
            tails[:] = 0
        tails[:, outside > 1.5] = 0
        return tails / np.maximum(tails.sum(axis=0), 1)

    def _tails(self, mesh: Mesh, columns: Array, spacing: float) -> tuple[Array, Array]:
        """The mass below and above the mesh, by the trapezium rule in log distance; and where that is only rough."""
        distances = (mesh.upper - mesh.lower) * np.exp(np.arange(-17, 4, spacing))
        points = np.concatenate([mesh.lower - distances, mesh.upper + distances])
        terms = self.probe(points[:, None], columns).reshape(2, len(distances), -1) * (spacing * distances[:, None])
        rough = np.abs(terms[:, ::2].sum(axis=1) - terms[:, 1::2].sum(axis=1)).max(axis=0) > 1e-3
        return terms.sum(axis=1), rough
