"""Reading a sweep's grid.

YAML's own guesses are not used: it takes `1e4` for text, `no` for false, `010` for eight, and the last of two equal
keys. Every value is read as written, and converted by the type that the notebook declares.
"""

import codecs
import itertools
import math
import re
from pathlib import Path
from typing import Any

import click
import yaml

from demography.workbook.parameters import Parameter, Typed, coerce_parameters
from demography.workbook.runner.notebooks import Notebook, locate
from demography.workbook.runner.refusal import Refusal

MOST_RUNS = 10_000
MOST_BYTES = 2_000_000
_EXAMPLE = "Write one parameter to a line, as in `seed: [1, 2, 3]`."
_BACKSLASH = "Put a Windows path in single quotes, or write it with forward slashes."

Axes = dict[str, list[Any]]


def read_grid(path: Path, notebook: Notebook) -> list[dict[str, Any]]:
    """The checked values of each run, in the file's order; the last parameter varies fastest."""
    if not path.is_file():
        raise Refusal(f"There is no grid file {path.absolute()}. Check the path.")
    if path.stat().st_size > MOST_BYTES:
        raise Refusal(f"{path} is over {MOST_BYTES:,} bytes, which is the limit for a grid. Split it.")
    reader = _Reader(path, notebook)
    grids = reader.grids()
    for name in reader.flat_lists:
        click.echo(f"{name} takes a list, so its list is one value. To vary it, nest lists: [[1, 2], [3, 4]].")
    count = sum(math.prod(map(len, axes.values())) for axes in grids)
    if count > MOST_RUNS:
        raise Refusal(f"{path} asks for {count:,} runs, and the limit is {MOST_RUNS:,}. Split it, or use fewer values.")
    return [dict(zip(axes, values, strict=True)) for axes in grids for values in itertools.product(*axes.values())]


def _decode(contents: bytes) -> str:
    if contents.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        codec = "utf-16"
    elif b"\0" in contents[:2]:
        codec = "utf-16-be" if contents[0] == 0 else "utf-16-le"
    else:
        codec = "utf-8"
    try:
        text = contents.decode(codec)
    except UnicodeError:
        # An old code page. Its letters do no harm in a comment, and are refused in a value.
        text = contents.decode(codec, errors="replace")
    text = re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ")
    return re.sub(r"\r*\n|\r", "\n", text).expandtabs(4)


class _Reader:
    def __init__(self, path: Path, notebook: Notebook) -> None:
        self._path, self._declared = path, notebook.parameters
        self._text = _decode(path.read_bytes())
        self.flat_lists: list[str] = []

    def _error(self, node: Any, message: str) -> Refusal:
        return Refusal(f"{self._path}, line {node.start_mark.line + 1}: {message}")

    def _compose(self) -> Any:
        try:
            return yaml.compose(self._text, Loader=yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark, remedy = error.problem_mark, _EXAMPLE
            if error.context_mark and mark:
                unfinished = self._text[error.context_mark.index : mark.index]
                if unfinished.startswith(("[", "{")):  # it may lack its closing bracket
                    mark = error.context_mark
                elif unfinished.startswith('"') and "\\" in unfinished:
                    remedy = _BACKSLASH
            problem = ", ".join(filter(None, [error.context, error.problem]))
            line = f", line {mark.line + 1}" if mark else ""
            raise Refusal(f"{self._path}{line} is not valid YAML ({problem}). {remedy}") from None
        except (yaml.YAMLError, RecursionError):
            raise Refusal(f"{self._path} is not YAML. Save the grid as plain text. {_EXAMPLE}") from None

    def grids(self) -> list[Axes]:
        root = self._compose()
        if root is None or not root.value:
            raise Refusal(f"{self._path} has no parameters. {_EXAMPLE}")
        if isinstance(root, yaml.SequenceNode):
            return [self._axes(self._entries(run)) for run in root.value]
        shared = self._entries(root)
        runs = shared.get("runs", (None, None))[1]
        if not (isinstance(runs, yaml.SequenceNode) and runs.value and isinstance(runs.value[0], yaml.MappingNode)):
            return [self._axes(shared)]
        del shared["runs"]
        common = self._axes(shared)
        grids = [self._axes(self._entries(run)) for run in runs.value]
        return [own | {name: values for name, values in common.items() if name not in own} for own in grids]

    def _entries(self, node: Any) -> dict[str, tuple[Any, Any]]:
        if not isinstance(node, yaml.MappingNode):
            raise self._error(
                node, f"this is not a parameter and its values. {_EXAMPLE} Leave a space after the colon."
            )
        entries: dict[str, tuple[Any, Any]] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, f"this is not the name of a parameter. {_EXAMPLE}")
            if key.value in entries:
                raise self._error(key, f"{key.value} is given twice. Put all its values in one list.")
            entries[key.value] = key, value
        return entries

    def _axes(self, entries: dict[str, tuple[Any, Any]]) -> Axes:
        axes = {}
        for name, (key, node) in entries.items():
            if name not in self._declared:
                try:
                    coerce_parameters(self._declared, {name: None})
                except ValueError as error:
                    raise self._error(key, str(error)) from None
            parameter = self._declared[name]
            several = isinstance(node, yaml.SequenceNode)
            if several and parameter.is_list:  # a flat list is one value of such a parameter
                several = any(isinstance(item, yaml.SequenceNode) for item in node.value)
                if not several and len(node.value) > 1 and name not in self.flat_lists:
                    self.flat_lists.append(name)
            if several and not node.value:
                raise self._error(node, f"{name} has no values. Give at least one, or remove the line.")
            self._check_commas(node)
            axes[name] = [self._value(parameter, item) for item in (node.value if several else [node])]
        return axes

    def _value(self, parameter: Parameter, node: Any) -> Any:
        value = self._written(parameter.name, node, depth=0)
        try:
            return parameter.coerce(locate(parameter.name, value, self._path.parent) if parameter.is_path else value)
        except ValueError as error:
            hint = " Put several values in [square brackets]." if isinstance(value, Typed) and "," in value else ""
            raise self._error(node, f"{error}{hint}") from None

    def _written(self, name: str, node: Any, depth: int) -> Any:
        if isinstance(node, yaml.SequenceNode) and depth < 2:
            self._check_commas(node)
            return [self._written(name, item, depth + 1) for item in node.value]
        if not isinstance(node, yaml.ScalarNode):
            raise self._error(node, f"{name} must be a value or a list of values. {_EXAMPLE}")
        if not node.style and node.value in ("", "~", "null"):
            raise self._error(node, f'{name} has no value. Give one; empty text is written "".')
        if node.style == '"' and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", node.value):
            raise self._error(node, f"{name} has a backslash that YAML reads as a special character. {_BACKSLASH}")
        if "\ufffd" in node.value:
            raise self._error(node, f"{name} has letters that cannot be read. Save the file as UTF-8.")
        return node.value if node.style else Typed(node.value)

    def _check_commas(self, node: Any) -> None:
        """`[0,1, 0,2]` and `[10,000, 20,000]` are four values to YAML, but were meant as two."""
        if isinstance(node, yaml.SequenceNode) and all(isinstance(item, yaml.ScalarNode) for item in node.value):
            pairs = list(itertools.pairwise(node.value))
            gaps = [self._text[left.end_mark.index : right.start_mark.index] for left, right in pairs]
            for (left, right), gap in zip(pairs, gaps, strict=True):
                digits = gap == "," and left.value.lstrip("-").isdigit() and right.value.isdigit()
                if digits and (set(gaps) != {","} or re.match(r"0\d", right.value)):
                    raise self._error(
                        left,
                        f"{left.value},{right.value} could be one number or two. Write decimals with a point and "
                        "thousands without commas, and put a space after each comma between values.",
                    )
