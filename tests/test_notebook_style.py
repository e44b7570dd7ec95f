"""The notebooks' code is there to be read and copied: the science stands apart from the reporting."""

import ast
import builtins
import json
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))
REPORTING = {"report", "ledger"}

pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def names(source):
    """Those that a cell reads, and those that it binds."""
    read, bound = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Name):
            (read if isinstance(node.ctx, ast.Load) else bound).add(node.id)
        elif isinstance(node, ast.alias):
            bound.add(node.asname or node.name.split(".")[0])
        elif isinstance(node, ast.FunctionDef | ast.ExceptHandler):
            bound.add(node.name)
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
    return read, bound


def test_the_science_runs_without_the_cells_that_report_it(path):
    known = set(dir(builtins))
    for cell in code_cells(path):
        # The parameters are no part of the reporting, though the report hands them over.
        read, bound = names(cell.replace("report.arguments(", "dict("))
        if not read & REPORTING:
            assert read - bound - known == set(), cell
            known |= bound


def test_no_cell_hides_an_error(path):
    handlers = [node for cell in code_cells(path) for node in ast.walk(ast.parse(cell)) if hasattr(node, "handlers")]
    caught = {ast.unparse(handler.type) if handler.type else "all" for node in handlers for handler in node.handlers}
    assert caught <= {"dm.Undefined"}


def test_the_report_opens_with_an_answer(path):
    assert any("report.answer(" in cell for cell in code_cells(path))
