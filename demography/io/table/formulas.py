"""The one parser of formulas, for PADRINO and for `compute`. They are in a small part of R, and are never run as code.

A formula becomes a list of steps in postfix order: `a * exp(b)` is a, b, exp, *. Every value is an array of float64, so
an overflow is infinite and a root of a negative number is NaN. Whatever cannot be computed is a `Refusal`.
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.findings import Refusal

MOST_CHARACTERS = 5_000
MOST_DEPTH = 50
MOST_NUMBERS = 4_000_000  # in one value
MOST_WORK = 100_000_000  # numbers computed for one matrix
LEAST_WORK = 1_000  # a step on one number takes about as long as on this many

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"(?:[^\W\d_]|\{year\})(?:[\w.]|\{year\})*|`[^`]+`"
# "<-" is kept whole so as to be refused: to R it is an assignment, not "less than minus".
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|<-|[<>=!]=|\S")
_COMPARISONS = {
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_BINDING = {**dict.fromkeys(_COMPARISONS, 1), "+": 2, "-": 2, "*": 3, "/": 3, ":": 4, "^": 6}
_SIGN_BINDING = 5


def _fault(text: str) -> Refusal:
    return Refusal("bad formula", text)


class Step(NamedTuple):
    """A number or a name; or, with an `arity`, a function of that many of the values before it."""

    text: str
    arity: int = 0

    @property
    def is_name(self) -> bool:
        return not self.arity and self.text[0] not in "0123456789."


class _Parser:
    """Precedence climbing: an operator takes as its right side all that binds more tightly than itself."""

    def __init__(self, text: str) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text))]
        self.steps: list[Step] = []

    def take(self, token: str) -> bool:
        found = self.tokens[-1] == token
        if found:
            self.tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.surprise()

    def surprise(self) -> Refusal:
        return _fault(f"{self.tokens[-1]!r} is out of place" if self.tokens[-1] else "it ends too soon")

    def expression(self, depth: int, binding: int = 0) -> None:
        if depth > MOST_DEPTH:
            raise _fault(f"it is nested more than {MOST_DEPTH} deep")
        self.operand(depth + 1)
        while _BINDING.get(self.tokens[-1], 0) > binding:
            operator = self.tokens.pop()
            self.expression(depth + 1, _SIGN_BINDING if operator == "^" else _BINDING[operator])  # 2^3^2 is 2^9
            self.steps.append(Step(operator, 2))
            if operator in _COMPARISONS and self.tokens[-1] in _COMPARISONS:
                raise self.surprise()

    def operand(self, depth: int) -> None:
        token = self.tokens[-1]
        if not re.fullmatch(rf"{_NUMBER}|{_NAME}|[-+(]", token):
            raise self.surprise()
        self.tokens.pop()
        if token in "+-":
            self.expression(depth, _SIGN_BINDING)
            self.steps.append(Step(token, 1))
        elif token == "(":
            self.expression(depth)
            self.expect(")")
        elif token[0].isalpha() and self.take("("):
            arity = 0
            while arity == 0 or self.take(","):
                self.expression(depth)
                arity += 1
            self.expect(")")
            self.steps.append(Step(token, arity))
        else:
            self.steps.append(Step(token))
        if self.take("["):
            self.expression(depth)
            self.expect("]")
            self.steps.append(Step("[", 2))


@lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Step, ...]:
    """The steps of a formula, in postfix order."""
    try:
        if len(text) > MOST_CHARACTERS:
            raise _fault(f"it has more than {MOST_CHARACTERS:,} characters")
        parser = _Parser(text)
        parser.expression(0)
        parser.expect("")
    except Refusal as error:
        raise _fault(f"The formula {text[:80]!r} cannot be read: {error}.") from None
    return tuple(parser.steps)


def names_in(text: str) -> list[str]:
    """The names whose values a formula needs, with any backticks that they have."""
    return list(dict.fromkeys(step.text for step in parse(text) if step.is_name))


def _size(count: int) -> int:
    if count > MOST_NUMBERS:
        raise _fault(f"it needs more than {MOST_NUMBERS:,} numbers at once")
    return count


def _whole(value: Array, low: int = -(10**15), high: int = 10**15) -> int:
    if value.size != 1 or not value.item().is_integer() or not low <= value.item() <= high:
        raise _fault("a count, a position or an end of a range is not one whole number within its limits")
    return int(value.item())


def _listed(value: Array) -> Array:
    if value.ndim > 1:
        raise _fault("it treats a function of size as a list")
    return value.ravel()


def _range(first: Array, last: Array) -> Array:
    return np.linspace(_whole(first), _whole(last), _size(abs(_whole(last) - _whole(first)) + 1))


def _repeat(value: Array, count: Array) -> Array:
    _size(value.size * _whole(count, 1))
    return np.tile(_listed(value), _whole(count))


def _join(*values: Array) -> Array:
    _size(sum(value.size for value in values))
    return np.concatenate([_listed(value) for value in values])


def _total(value: Array) -> Array:
    if value.ndim > 1 and len(value) > 1:
        raise _fault("it sums over next size")
    return value.sum()


def _compare(test: np.ufunc, left: Array, right: Array) -> Array:
    """A comparison that gives NaN for a missing value, as R's does, so that this cannot choose a branch unnoticed."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def spread(sd: Array) -> Array:
    """A standard deviation to divide by. One of 0 leaves nothing away from the mean, and a negative one gives NaN."""
    return np.where(sd < 0, np.nan, np.maximum(sd, 1e-300))


def normal_below(point: Array | float, mean: Array, sd: Array) -> Array:
    """The chance that a normal variable is below `point`, as R's pnorm gives it."""
    from scipy.special import ndtr

    return ndtr((point - mean) / spread(sd))


# Functions are known by their name and their number of arguments, or by the name alone if they take any number.
Functions = Mapping[tuple[str, int] | str, Callable[..., Array]]
_ARITHMETIC: Functions = {
    ("+", 1): np.positive,
    ("-", 1): np.negative,
    ("+", 2): np.add,
    ("-", 2): np.subtract,
    ("*", 2): np.multiply,
    ("/", 2): np.divide,
    ("^", 2): np.power,
    **{(name, 1): getattr(np, name) for name in ("exp", "log", "sqrt")},
}
# Each of these works within a row of a table, so that no row's result depends on another row.
OF_COLUMNS: Functions = {
    **_ARITHMETIC,
    ("log10", 1): np.log10,
    "min": lambda *values: _across(np.minimum, values),
    "max": lambda *values: _across(np.maximum, values),
}
_BY_ELEMENT: Functions = {
    **_ARITHMETIC,
    **{(symbol, 2): partial(_compare, test) for symbol, test in _COMPARISONS.items()},
    ("abs", 1): np.abs,
    ("sign", 1): np.sign,
    ("is.na", 1): np.isnan,
    ("ifelse", 3): lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no)),
    ("pnorm", 3): normal_below,
}
_OF_PADRINO: Functions = {
    **_BY_ELEMENT,
    (":", 2): _range,
    ("[", 2): lambda values, place: _listed(values)[_whole(place, 1, values.size) - 1],
    ("rep", 2): _repeat,
    ("sum", 1): _total,
    ("matrix", 1): np.positive,
    ("kronecker", 2): lambda values, factor: values * _one(factor),
    "c": _join,
    "sig_mat": _join,
    "max": lambda *values: np.max([value.max() for value in values]),
}


def _across(choose: np.ufunc, values: tuple[Array, ...]) -> Array:
    if len(values) < 2:  # in R, that would be the least or the greatest of a whole column
        raise _fault("min and max compare two or more values within a row")
    return reduce(choose, values)


def _one(value: Array) -> float:
    if value.size != 1:
        raise _fault("kronecker is known only for a second argument that is one number")
    return value.item()


class Calculator:
    """Computes formulas of these `functions`, and refuses once they have taken too much work between them."""

    def __init__(self, functions: Functions = _OF_PADRINO) -> None:
        self.functions = functions
        self.work = 0
        self.totals = 0  # how often `sum` has been used

    def value(self, text: str, lookup: Callable[[str], Array]) -> Array:
        """The value of a formula, in which `lookup` gives the value of each name."""
        return self._run(text, parse(text), lookup)[0]

    def call(self, text: str, lookup: Callable[[str], Array]) -> tuple[str, list[Array]]:
        """The name of the outermost function, which is not applied, and its arguments."""
        *steps, last = parse(text)
        arguments = self._run(text, tuple(steps), lookup)
        return last.text, arguments

    def spend(self, count: int) -> None:
        """Count the work of computing `count` numbers towards the limit."""
        self.work += max(count, LEAST_WORK)
        if self.work > MOST_WORK:
            raise _fault(f"it needs more than {MOST_WORK:,} numbers to be computed")

    def _run(self, text: str, steps: tuple[Step, ...], lookup: Callable[[str], Array]) -> list[Array]:
        stack: list[Array] = []
        for step in steps:
            if not step.arity:
                stack.append(lookup(step.text) if step.is_name else np.array(float(step.text)))
                continue
            try:
                stack[-step.arity :] = [self._apply(step, stack[-step.arity :])]
            except Refusal as error:
                raise _fault(f"The formula {text[:80]!r} cannot be computed: {error}.") from None
        return stack

    def _apply(self, step: Step, arguments: list[Array]) -> Array:
        function = self.functions.get(step) or self.functions.get(step.text)
        if function is None:
            raise _fault(f"no function {step.text!r} of {step.arity} arguments is known")
        if step in _BY_ELEMENT:
            try:
                shape = np.broadcast(*arguments).shape
            except ValueError:
                raise _fault("it combines lists of different lengths") from None
            _size(math.prod(shape))
        with np.errstate(all="ignore"):
            result = np.asarray(function(*arguments), dtype=float)
        self.spend(max(result.size, sum(argument.size for argument in arguments)))
        self.totals += step.text == "sum"
        return result
