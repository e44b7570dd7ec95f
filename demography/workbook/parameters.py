"""A parameter, the checking of its values, and how it is read from a notebook's parameters cell.

    dry_summer: float = 0.3  # Chance of a dry summer [0 to 1]

    # What becomes of plants that leave the range of sizes
    # [lose | renormalise | clamp]
    eviction: str = "lose"

Types are int, float, bool, str and list[...] of those. The comment may end in a constraint: [0 to 1], [1 or more],
[above 0], [this | that], [path], or [by name] for a list[str] of numbers that may be named, as `adult = 3`. A comment
above is only a heading if the declaration has one beside it, or no type. A comment between blank lines starts a
section, which the form and `demography list` fold. A description's first sentence is the label, and the rest the help.
"""

import ast
import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks
from demography.findings import Refusal
from demography.io.by_name import plain_number

_TYPES = ("int", "float", "bool", "str")
_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_NUMBER = r"(-?\d[\d_]*\.?\d*(?:e-?\d+)?)"


class Typed(str):
    """Text as typed in a shell, or unquoted in a grid. Where no type is declared, it is read as Python if it can be."""


@dataclass(frozen=True)
class Computed:
    """A default that is an expression, whose value only the kernel knows."""

    source: str

    def __str__(self) -> str:
        return self.source


@dataclass(frozen=True)
class Parameter:
    """One setting of a notebook. Its `kind` and `constraint` are written as they are in a parameters cell."""

    name: str
    kind: str
    default: Any
    constraint: str
    label: str
    help: str = ""
    section: str = ""  # empty for the common ones, which come first

    @property
    def description(self) -> str:
        """The label and the help as one text."""
        stop = "" if self.label.endswith("?") else "."
        return f"{self.label}{stop} {self.help}" if self.help else self.label

    @property
    def choices(self) -> list[str]:
        """The values that it may have, if it is one of a few."""
        if self.kind == "bool":
            return ["true", "false"]
        return self._options if self.kind in _TYPES else []

    @property
    def _options(self) -> list[str]:
        return [option.strip() for option in self.constraint.split("|")] if "|" in self.constraint else []

    @property
    def is_path(self) -> bool:
        return self.constraint == "path"

    @property
    def is_by_name(self) -> bool:
        return self.constraint == "by name"

    @property
    def is_list(self) -> bool:
        return self.kind.startswith("list[")

    @property
    def item_kind(self) -> str:
        return self.kind.removesuffix(" | None").removeprefix("list[").removesuffix("]")

    @property
    def is_typed(self) -> bool:
        """Whether its values, or their items, have one of the four types."""
        return self.item_kind in _TYPES

    def is_default(self, value: Any) -> bool:
        return bool(value == (list(self.default) if isinstance(self.default, tuple) else self.default))

    def coerce(self, value: Any) -> Any:
        """The value as this parameter's type, whether it came as text from a shell, from YAML or from Python."""
        try:
            return self._converted(value)
        except ValueError as error:
            raise Refusal("bad value", str(error), parameters=[self.name]) from None

    def _converted(self, value: Any) -> Any:
        kind = self.kind.removesuffix(" | None")
        if kind != self.kind and (value is None or (isinstance(value, str) and value == "None")):
            return None
        if not self.is_list:
            return self._scalar(kind, value)
        if isinstance(value, str):
            value = self._split(value, self.item_kind)
        elif isinstance(value, range) or hasattr(value, "tolist"):  # as a user may write in the cell
            value = np.asarray(value).tolist()
        items = value if isinstance(value, list | tuple) else [value]
        return [self._scalar(self.item_kind, item) for item in items]

    def _split(self, text: str, kind: str) -> Any:
        # The brackets round `(a) = (b)` are not a pair.
        inner = re.sub(r"^\[(?![^\['\"]*\].)(.*)\]$|^\((?![^('\"]*\).)(.*)\)$", r"\1\2", text.strip()).strip()
        if not inner:
            return []
        # Quotes may hold commas, and lists may nest. But Python would take a Windows path's backslash for an escape.
        as_python = kind not in _TYPES or (kind == "str" and inner[0] in "'\"")
        if as_python and "\\" not in inner and isinstance(items := _literal(f"[{inner}]"), list):
            return items
        thousands = re.search(r"\d,0\d", inner)
        decimals = ", " in inner and re.search(r"(^|[\s,])-?\d+,\d+($|,)", inner)
        if self.is_by_name:
            thousands = thousands or re.fullmatch(r"\d{1,3},\d{3}|0,\d+", inner)
        in_formula = re.search(r"[*/+=<>] *\d+,\d+ *($|,)", inner)  # as in `deaths * 0,9`
        if ((kind in ("int", "float") or self.is_by_name) and (thousands or decimals)) or (
            kind == "str" and in_formula
        ):
            raise ValueError(
                f"{self.name} is {text!r}, where a comma could be part of a number. Write decimals with a point and "
                "thousands without commas, and separate all the values in the same way"
                + (", with a comma and a space." if self.is_by_name else ".")
            )
        return list(map(Typed, split_items(inner)))

    def _scalar(self, kind: str, value: Any) -> Any:
        if kind == "bool":
            return checks.flag(self.name, _TRUTH.get(str(value).strip().lower(), value))
        if kind == "str" or (self.is_path and value is not None):
            return self._text(value)
        if kind not in _TYPES:
            return guess(value)
        if isinstance(value, str):
            value = self._number(value)
        low, high, strict = self._limits()
        checks.number(self.name, value, low, high, strict=strict)
        if re.fullmatch(rf"{_NUMBER}( \| {_NUMBER})+", self.constraint):
            checks.choice(self.name, f"{value:g}", (f"{float(option):g}" for option in self._options))
        return checks.whole_number(self.name, value, low, high) if kind == "int" else float(value)

    def _number(self, text: str) -> float:
        digits = text.strip().replace("−", "-")
        try:
            number = float(digits)
        except ValueError:
            hint = " Write decimals with a point, and thousands without commas." if "," in text else ""
            allowed = f" ({self.constraint})" if self.constraint else ""
            raise ValueError(f"{self.name} is {text!r}, which is not a number. Give a number{allowed}.{hint}") from None
        # A float would round a long seed.
        return int(digits) if math.isfinite(number) and re.fullmatch(r"[-+]?[\d_]+", digits) else number

    def _text(self, value: Any) -> str:
        if not isinstance(value, str | int | float | Path) or isinstance(value, bool):
            raise ValueError(f"{self.name} is {value!r}, which is not text. Give one word or path, in quotes.")
        text = str(value)
        if self._options:
            return checks.choice(self.name, text, self._options)
        if self.is_by_name:
            plain_number(self.name, re.split("[=:]", text)[-1])  # the names wait for the data
        if self.is_path and text:
            # Unlike pathlib's, these do not raise for an unknown user or an impossible name.
            path = os.path.expanduser(text)  # noqa: PTH111
            if not os.path.exists(path):  # noqa: PTH110
                raise ValueError(f"{self.name} is {text!r}, but there is no {Path(path).absolute()}. Check the path.")
            return path
        return text

    def _limits(self) -> tuple[float, float, bool]:
        if match := re.fullmatch(f"{_NUMBER} to {_NUMBER}", self.constraint):
            return float(match[1]), float(match[2]), False
        if match := re.fullmatch(f"{_NUMBER} or more|above {_NUMBER}", self.constraint):
            return float(match[1] or match[2]), math.inf, bool(match[2])
        return -math.inf, math.inf, False


def split_items(text: str) -> list[str]:
    """What stands between the commas that are outside quotes and formulas. Quotes round a whole item are removed."""
    in_quotes = r"""(?<!\w)(?:"[^"]*"|'[^']*')(?!\w)"""
    items: list[str] = []
    for piece in re.findall(f",((?:{in_quotes}|`[^`]*`|[^,])*)", "," + text):
        so_far = re.sub(f"{in_quotes}|`[^`]*`", "", items[-1]) if items else ""
        if re.search(r"=.*\w\(", so_far) and so_far.count("(") > so_far.count(")"):  # as in size = max(a, b)
            items[-1] += "," + piece
        else:
            items.append(piece)
    return [item[1:-1] if re.fullmatch(in_quotes, item) else item for item in map(str.strip, items)]


def _literal(source: str | ast.expr) -> Any:
    """The value of a Python literal; anything else is `Computed`."""
    try:
        return ast.literal_eval(source)
    except (ValueError, SyntaxError, TypeError):
        return Computed(source if isinstance(source, str) else ast.unparse(source))


def guess(value: Any) -> Any:
    """The value of a parameter that has no type."""
    if isinstance(value, list):
        return list(map(guess, value))
    if not isinstance(value, Typed):
        return value
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    literal = _literal(value)
    try:
        json.dumps(literal)  # papermill would pass anything else as text
    except TypeError:
        return str(value)
    return list(literal) if isinstance(literal, tuple) else literal


def _kind_of(default: Any) -> str:
    if isinstance(default, list | tuple):
        kinds = {type(item).__name__ for item in default}
        if kinds == {"int", "float"}:
            return "list[float]"
        return f"list[{kinds.pop()}]" if len(kinds) == 1 and kinds <= set(_TYPES) else "list[object]"
    return type(default).__name__ if type(default).__name__ in _TYPES else "object"


def read_parameters(source: str) -> dict[str, Parameter]:
    """The parameters that a cell declares. One without an annotation takes the type of its default."""
    parameters: dict[str, Parameter] = {}
    lines = ["" if line.startswith(("%", "!")) else line for line in re.split(r"\r\n|\r|\n", source)]  # IPython's own
    previous_end, section = 0, ""
    for node in ast.parse("\n".join(lines)).body:
        above = lines[previous_end : node.lineno - 1]
        previous_end = node.end_lineno or node.lineno
        if not isinstance(node, ast.AnnAssign | ast.Assign) or node.value is None:
            continue
        target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
        if not isinstance(target, ast.Name):
            continue
        default = _literal(node.value)
        kind = ast.unparse(node.annotation) if isinstance(node, ast.AnnAssign) else _kind_of(default)
        beside = lines[previous_end - 1].encode()[node.end_col_offset :].decode()  # ast counts bytes
        comment = beside.partition("#")[2].strip()
        if not comment and isinstance(node, ast.AnnAssign):
            comment = _comment_above(above)
        match = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]", comment)
        description, constraint = match.groups() if match else (comment, "")
        section = (_heading(above) or section) if parameters else ""
        kind = "list[object]" if kind == "list" else kind
        # A full stop before a small letter, as in "e.g. rain", ends no sentence.
        label, *rest = re.split(r"(?:\.|(?<=\?)) (?![a-z\d])", description, maxsplit=1)
        parameters[target.id] = Parameter(target.id, kind, default, constraint.strip(), label, "".join(rest), section)
    return parameters


def _heading(lines: list[str]) -> str:
    """The last comment among `lines` that has a blank line after it."""
    blanks = [index for index, line in enumerate(lines) if not line.strip()]
    return next(filter(None, (_comment_above(lines[:index]) for index in reversed(blanks))), "")


def _comment_above(lines: list[str]) -> str:
    """The comment with which `lines` end. It reaches back to a blank line, a ruled heading or a disabled parameter."""
    words: list[str] = []
    for line in reversed(lines):
        text = line.strip().removeprefix("#").strip()
        if not text or re.search(r"^#|[-=*#]{3}", text) or _is_assignment(text):
            break
        words = text.split() + words
    return " ".join(words)


def _is_assignment(text: str) -> bool:
    try:
        statements = ast.parse(text).body
    except SyntaxError:
        return False
    # "Units: metres" is Python too, but assigns nothing.
    return any(isinstance(node, ast.AnnAssign | ast.Assign) and node.value is not None for node in statements)


def coerce_parameters(declared: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """The given values, checked and converted. An unknown name is an error."""
    for name in given:
        if name not in declared:
            remedy = checks.suggest(name, declared) if declared else "Tag the cell that declares it `parameters`."
            raise Refusal("unknown parameter", f"There is no parameter {name!r}. {remedy}")
    return {name: declared[name].coerce(value) for name, value in given.items()}
