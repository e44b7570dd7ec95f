"""Reading a sweep's grid."""

import itertools
import math
from pathlib import Path
from typing import Any

import click
import yaml

from demography.findings import Refusal
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.parameter_file import ParameterFile, read_yaml_text

MOST_RUNS = 10_000

Grid = dict[str, list[Any]]


def read_grid(path: Path, notebook: Notebook) -> list[dict[str, Any]]:
    """The checked values of each run, in the file's order; the last parameter varies fastest."""
    reader = _GridFile(path, notebook)
    grids = reader.grids()
    for name in reader.flat_lists:
        click.echo(f"{name} takes a list, so its list is one value. To vary it, nest lists: [[1, 2], [3, 4]].")
    count = sum(math.prod(map(len, axes.values())) for axes in grids)
    if count > MOST_RUNS:
        raise Refusal("too many runs", f"{path} asks for {count:,} runs, and the limit is {MOST_RUNS:,}. Split it.")
    return [dict(zip(axes, values, strict=True)) for axes in grids for values in itertools.product(*axes.values())]


class _GridFile(ParameterFile):
    example = "Write one parameter to a line, as in `seed: [1, 2, 3]`."
    deepest = 2

    def __init__(self, path: Path, notebook: Notebook) -> None:
        super().__init__(path, read_yaml_text(path, "grid"))
        self._declared = notebook.parameters
        self.flat_lists: list[str] = []

    def doubt(self, refusal: Refusal) -> None:
        click.echo(f"Warning: {refusal}", err=True)  # 0.1.0 ran such grids

    def grids(self) -> list[Grid]:
        root = self.compose()
        if root is None or not root.value:
            raise Refusal("empty file", f"{self.path} has no parameters. {self.example}")
        if isinstance(root, yaml.SequenceNode):
            return [self._axes(self.entries(run)) for run in root.value]
        shared = self.entries(root)
        runs = shared.get("runs", (None, None))[1]
        if not (isinstance(runs, yaml.SequenceNode) and runs.value and isinstance(runs.value[0], yaml.MappingNode)):
            return [self._axes(shared)]
        del shared["runs"]
        common = self._axes(shared)
        grids = [self._axes(self.entries(run)) for run in runs.value]
        return [own | {name: values for name, values in common.items() if name not in own} for own in grids]

    def _axes(self, entries: dict[str, tuple[Any, Any]]) -> Grid:
        axes = {}
        for name, (key, node) in entries.items():
            self.check_name(key, self._declared)
            parameter = self._declared[name]
            several = isinstance(node, yaml.SequenceNode)
            if several and parameter.is_list:  # a flat list is one value of such a parameter
                several = any(isinstance(item, yaml.SequenceNode) for item in node.value)
                if not several and len(node.value) > 1 and name not in self.flat_lists:
                    self.flat_lists.append(name)
            if several and not node.value:
                raise self.error(node, f"{name} has no values. Give at least one, or remove the line.")
            self.check_commas(node)
            hint = " Put several values in [square brackets]."
            axes[name] = [self.value(parameter, item, hint) for item in (node.value if several else [node])]
        return axes
