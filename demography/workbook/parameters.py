"""A notebook's parameters, read from the one place that declares them: its parameters cell.

    dry_summer: float = 0.3  # Chance of a dry summer [0 to 1]

Types are int, float, bool, str and list[...] of those. The comment may end in a constraint: [0 to 1], [1 or more],
[above 0], [this | that] or [path].
"""

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demography import checks

_TYPES = ("int", "float", "bool", "str")
_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_NUMBER = r"(-?\d[\d_]*\.?\d*(?:e-?\d+)?)"


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str
    default: Any
    description: str
    constraint: str

    @property
    def is_path(self) -> bool:
        return self.constraint == "path"

    def is_default(self, value: Any) -> bool:
        return bool(value == self.default or (isinstance(self.default, tuple) and value == list(self.default)))

    def coerce(self, value: Any) -> Any:
        """The value as this parameter's type, whether it came as text from a shell, from YAML or from Python."""
        if not self.kind.startswith("list["):
            return self._scalar(self.kind, value)
        if isinstance(value, str):
            inner = re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", value.strip()).strip()
            value = [item.strip().strip("'\"") for item in inner.split(",")] if inner else []
        items = value if isinstance(value, list | tuple) else [value]
        return [self._scalar(self.kind[5:-1], item) for item in items]

    def _scalar(self, kind: str, value: Any) -> Any:
        if kind == "bool":
            return checks.flag(self.name, _TRUTH.get(str(value).strip().lower(), value))
        if kind == "str":
            return self._text(value)
        if kind not in _TYPES:
            return value
        if isinstance(value, str):
            value = self._number(value)
        low, high, strict = self._limits()
        checks.number(self.name, value, low, high, strict=strict)
        return checks.whole_number(self.name, value, low, high) if kind == "int" else float(value)

    def _number(self, text: str) -> float:
        for convert in (int, float):
            try:
                return convert(text)
            except ValueError:
                continue
        hint = " Write decimals with a point, and thousands without commas." if "," in text else ""
        allowed = f" ({self.constraint})" if self.constraint else ""
        raise ValueError(f"{self.name} is {text!r}, which is not a number. Give a number{allowed}.{hint}")

    def _text(self, value: Any) -> str:
        if not isinstance(value, str | int | float | Path) or isinstance(value, bool):
            raise ValueError(f"{self.name} is {value!r}, which is not text. Give one word or path, in quotes.")
        text = str(value)
        if "|" in self.constraint:
            return checks.choice(self.name, text, (option.strip() for option in self.constraint.split("|")))
        if self.is_path and text:
            path = Path(text).expanduser()
            if not path.exists():
                raise ValueError(f"{self.name} is {text!r}, but there is no {path.absolute()}. Check the path.")
            return str(path) if text.startswith("~") else text
        return text

    def _limits(self) -> tuple[float, float, bool]:
        if match := re.fullmatch(f"{_NUMBER} to {_NUMBER}", self.constraint):
            return float(match[1]), float(match[2]), False
        if match := re.fullmatch(f"{_NUMBER} or more|above {_NUMBER}", self.constraint):
            return float(match[1] or match[2]), math.inf, bool(match[2])
        return -math.inf, math.inf, False


def read_parameters(source: str) -> dict[str, Parameter]:
    """The parameters that a cell declares. One without an annotation takes the type of its default."""
    parameters = {}
    lines = source.splitlines()
    for node in ast.parse(source).body:
        if not isinstance(node, ast.AnnAssign | ast.Assign) or node.value is None:
            continue
        target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
        if not isinstance(target, ast.Name):
            continue
        try:
            default = ast.literal_eval(node.value)
        except ValueError:
            default = None
        if isinstance(node, ast.AnnAssign):
            kind = ast.unparse(node.annotation)
        else:
            kind = "list[object]" if isinstance(default, list) else type(default).__name__
        comment = lines[(node.end_lineno or 1) - 1].encode()[node.end_col_offset :].decode().strip(" #")
        match = re.fullmatch(r"(.*?)\s*\[([^\[\]]*)\]", comment)
        description, constraint = match.groups() if match else (comment, "")
        parameters[target.id] = Parameter(target.id, kind, default, description, constraint)
    return parameters


def coerce_parameters(declared: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """The given values, checked and converted. An unknown name is an error."""
    for name in given:
        if name not in declared:
            raise ValueError(f"There is no parameter {name!r}. {checks.suggest(name, declared)}")
    return {name: declared[name].coerce(value) for name, value in given.items()}
