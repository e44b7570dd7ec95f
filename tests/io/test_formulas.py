"""PADRINO's formulas: R's precedence, the limits, and any text at all."""

import math
import operator
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from demography.findings import Refusal
from demography.io.table.formulas import Calculator

NAMES = {
    "a": np.array(2.0),
    "seed.mean_1": np.array(-0.75),
    "z_1": np.array([[1.0, 2, 3]]),
    "z_2": np.array([[1.0], [2], [3]]),
}
QUICK = settings(max_examples=400, derandomize=True, deadline=None, database=None)


def lookup(name):
    if name not in NAMES:
        raise Refusal("unknown name", f"{name} is not defined.")
    return NAMES[name]


def value(text):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return Calculator().value(text, lookup)


VALUES = {
    "-2^2": -4,
    "2^-1": 0.5,
    "2^3^2": 512,
    "2^-1*3": 1.5,
    "2^-1^2": 0.5,
    "-a^-a": -0.25,
    "8/4/2": 1,
    "1-2-3": -4,
    "2*-3+1": -5,
    "- - +2": 2,
    "1 + 1 < 3 - 2": 0,
    "a< -1": 0,
    "(a == 2) + (a != 2) + (a >= 2) + (a <= 2) + (a > 2)": 3,
    "-(1 < 2)": -1,
    ".13 + 1e-2 + 2. + 1E+1": 12.14,
    "exp (log( a ))": 2,
    "sign(seed.mean_1) * sqrt(abs(-9))": -3,
    "-1:1": [-1, 0, 1],
    "3:1*2": [6, 4, 2],
    "1:2^2": [1, 2, 3, 4],
    "c(rep(c(1, 2), 2), 5)": [1, 2, 1, 2, 5],
    "-c(4, 5)[2]^2": -25,
    "max(2, z_1)": 3,
    "z_1 / sum(z_1)": [[1 / 6, 2 / 6, 3 / 6]],
    "kronecker(matrix(z_2), a)": [[2], [4], [6]],
    "ifelse(a > 1, z_1, 0)": [[1, 2, 3]],
    "ifelse(z_1 > 1, sqrt(z_1 - 2), 7)": [[7, 0, 1]],
    "ifelse(log(-1) > 0, 1, 2)": math.nan,
    "is.na(log(z_1 - 2))": [[1, 0, 0]],
    "pnorm(3, 1, 2)": (1 + math.erf(0.5**0.5)) / 2,
    "pnorm(3, 1, 0)": 1,
    "pnorm(3, 1, -2)": math.nan,
    "(-8)^(1/3)": math.nan,
    "9^9^9^9": math.inf,
    "1/0": math.inf,
    "+".join(["1"] * 2_000): 2_000,
}


@pytest.mark.parametrize("text", VALUES, ids=lambda text: text[:30])
def test_values_are_those_of_r(text):
    np.testing.assert_allclose(value(text), np.array(VALUES[text], dtype=float), rtol=1e-14, strict=True)


REFUSALS = {
    "": "ends too soon",
    "(1 + 2": "ends too soon",
    "1 2": "'2' is out of place",
    "2 ** 3": r"'\*' is out of place",
    "a<-1": "'<-' is out of place",
    "1 < 2 < 3": "'<' is out of place",
    "0,5": "',' is out of place",
    "٣": "out of place",
    "exp()": "out of place",
    "exp(x = 1)": "out of place",
    "__import__('os')": "out of place",
    "pi": "not defined",
    "system(1)": "no function 'system'",
    "log(8, 2)": "no function 'log' of 2",
    "c(1, 2) + c(1, 2, 3)": "different lengths",
    "c(1, 2)[0]": "whole number",
    "c(1, 2)[3]": "whole number",
    "rep(1, 2.5)": "whole number",
    "1:(0/0)": "whole number",
    "z_2[2]": "as a list",
    "sum(z_1 * z_2)": "next size",
    "kronecker(z_2, z_1)": "one number",
    "1:1e9": "at once",
    "rep(1, 1e12)": "at once",
    "rep(rep(1, 3000), 3000)": "at once",
    "c(1:3e6, 1:3e6)": "at once",
    "z_2 * (1:2e6)": "at once",
    "(" * 51 + "1" + ")" * 51: "nested",
    "-" * 2_000 + "1": "nested",
    "2^" * 2_000 + "1": "nested",
    "1+" * 3_000 + "1": "characters",
    "(1:2e6)" + "+1" * 60: "numbers to be computed",
}


@pytest.mark.parametrize("text", REFUSALS, ids=lambda text: text[:30])
def test_refusals(text):
    with pytest.raises(Refusal, match=REFUSALS[text]):
        value(text)


def test_work_is_counted_across_formulas():
    calculator = Calculator()
    with pytest.raises(Refusal, match="numbers to be computed"):
        [calculator.value("+".join(["1"] * 2_000), lookup) for _ in range(60)]


ATOMS = [*NAMES, "0", "1", "2", "3", ".5", "1e9", "1e999", "(0/0)", "(1:3)", "unknown"]
OPERATORS = ["+", "-", "*", "/", "^", ":", "<", ">=", "=="]
FUNCTIONS = ["exp", "log", "sqrt", "is.na", "ifelse", "pnorm", "rep", "c", "sum", "max", "matrix", "kronecker"]
SOUP = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *FUNCTIONS, *"()[], '=\n"]), max_size=12).map("".join)
GRAMMATICAL = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}[{}]".format, inner, inner),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), st.lists(inner, min_size=1, max_size=3).map(",".join)),
    ),
    max_leaves=6,
)


@pytest.mark.parametrize("texts", [st.text(max_size=30), SOUP, GRAMMATICAL], ids=["any", "tokens", "grammatical"])
@QUICK
@given(data=st.data())
def test_any_text_gives_numbers_or_our_error(texts, data):
    try:
        result = value(data.draw(texts))
    except Refusal:
        return
    assert result.dtype == np.float64
    assert result.size > 0


# A tree is computed directly, and written with only the brackets that R needs: (text, binding, value).
BINARY = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (4, operator.pow),
}
NEGATION, ATOM = 3, 5


def bracketed(tree, least):
    return tree[0] if tree[1] >= least else f"({tree[0]})"


def combined(left, symbol, right, space):
    binding, function = BINARY[symbol]
    least = (ATOM, NEGATION) if symbol == "^" else (binding, binding + 1)
    with np.errstate(all="ignore"):
        result = function(left[2], right[2])
    return f"{bracketed(left, least[0])}{space}{symbol}{space}{bracketed(right, least[1])}", binding, result


LEAVES = {"a": 2, "seed.mean_1": -0.75, "3": 3, ".5": 0.5, "1.25": 1.25, "7e-1": 0.7}
TREES = st.recursive(
    st.sampled_from([(text, ATOM, np.float64(number)) for text, number in LEAVES.items()]),
    lambda inner: st.one_of(
        st.builds(combined, inner, st.sampled_from(list(BINARY)), inner, st.sampled_from(["", " "])),
        inner.map(lambda tree: (f"-{bracketed(tree, NEGATION)}", NEGATION, -tree[2])),
        inner.map(lambda tree: (f"abs({tree[0]})", ATOM, abs(tree[2]))),
    ),
    max_leaves=12,
)


@QUICK
@given(TREES)
def test_random_formulas_have_the_value_of_their_tree(tree):
    np.testing.assert_allclose(value(tree[0]), tree[2], rtol=1e-12)
