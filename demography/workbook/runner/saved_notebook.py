"""A run's notebook as a file that runs again where it is saved: JupyterLab starts a kernel in the notebook's folder."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from papermill.translators import PythonTranslator

from demography.workbook.runner.notebooks import Notebook, tags
from demography.workbook.runner.study_file import values_seen_from

_TAG = "injected-parameters"


def notebook_file(node: Mapping[str, Any], notebook: Notebook, values: Mapping[str, Any], folder: Path) -> bytes:
    """The file of a notebook's `node`, with papermill's cell of `values` as it must be in this `folder`."""
    saved = nbformat.from_dict(copy.deepcopy(node))
    places = {tag: at for at, cell in enumerate(saved.cells) for tag in tags(cell)}
    if values:
        source = PythonTranslator.codify(values_seen_from(folder, notebook, values))
        if _TAG in places:
            saved.cells[places[_TAG]].source = source
        else:
            cell = nbformat.v4.new_code_cell(source, metadata={"tags": [_TAG]})
            saved.cells.insert(places.get("parameters", -1) + 1, cell)
    return (nbformat.v4.writes(saved) + "\n").encode(errors="replace")
