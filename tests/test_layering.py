"""The package's layers, and the habits that keep one module out of another's insides. See docs/development.md."""

import ast
import graphlib
import re
from functools import cache
from pathlib import Path

import pytest

from demography.environments.base import Environment

PACKAGE = Path(__file__).resolve().parents[1] / "demography"
SOURCES = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}

FOUNDATIONS = {"checks", "cores", "findings", "markup", "matching", "names", "processes", "progress", "results"}
MAY_IMPORT = {
    "models": set(),
    "environments": {"models"},
    "analysis": {"models", "environments"},
    "estimation": {"models", "environments", "analysis"},
    "viability": {"models", "environments", "analysis", "estimation"},
    "io": {"models", "environments", "analysis", "estimation"},
    **{name: set() for name in sorted(FOUNDATIONS)},
}
GRAPHICAL = {"matplotlib", "IPython", "ipywidgets"}
# Public in the standard library and IPython, despite the underscore.
OTHERS_NAMES = {"_replace", "_asdict", "_fields", "_getframe", "_exit", "_repr_html_"}


@pytest.fixture(scope="module")
def trees():
    yield {path: ast.parse(source) for path, source in SOURCES.items()}
    all_nodes.cache_clear()


@cache
def all_nodes(tree):
    """Every test searches the same trees, and walking them is most of its work."""
    return list(ast.walk(tree))


def nodes(tree, *kinds):
    return [node for node in all_nodes(tree) if isinstance(node, kinds)]


def imports(tree):
    """Each import, with the dotted name of everything that it brings in."""
    for node in nodes(tree, ast.Import, ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((node, prefix + alias.name) for alias in node.names)


def layer_of(module):
    """The top folder or file of a dotted name in the package. `simulation.viability` is part of `viability`."""
    return module.removeprefix("demography.").removeprefix("simulation.").split(".")[0]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OTHERS_NAMES


def calls(tree, name):
    return [call for call in nodes(tree, ast.Call) if ast.unparse(call.func) == name]


def family(parent):
    return {parent.__name__}.union(*(family(child) for child in parent.__subclasses__()))


def private_names_of_other_modules(tree):
    own = {node.name for node in nodes(tree, ast.FunctionDef, ast.ClassDef)}
    own |= {node.attr for node in nodes(tree, ast.Attribute) if isinstance(node.ctx, ast.Store)}
    own |= {node.id for node in nodes(tree, ast.Name) if isinstance(node.ctx, ast.Store)}
    used = [node for node in nodes(tree, ast.Attribute) if is_private(node.attr) and node.attr not in own]
    return used + [node for node, name in imports(tree) if any(map(is_private, name.split(".")))]


def switches_on_the_type_of_environment(tree):
    # Telling an environment from a model is allowed, and so is a class knowing its own kind.
    kinds = family(Environment) - {"Environment"} - {node.name for node in nodes(tree, ast.ClassDef)}
    return [call for call in calls(tree, "isinstance") if kinds & {name.id for name in nodes(call.args[1], ast.Name)}]


def assignments_that_mypy_cannot_see(tree):
    changed = [node for node in nodes(tree, ast.Attribute) if node.attr in ("update", "setdefault", "pop")]
    changed += [node for node in nodes(tree, ast.Subscript) if isinstance(node.ctx, ast.Store)]
    hidden = [node for node in changed if calls(node.value, "vars") or "__dict__" in ast.unparse(node.value)]
    return hidden + calls(tree, "object.__new__") + calls(tree, "object.__setattr__")


def loops_that_mean_if(tree):
    return [loop for loop in nodes(tree, ast.For) if isinstance(loop.body[-1], ast.Raise | ast.Return)]


def text_times_a_condition(tree):
    def is_words(node):
        return isinstance(node, ast.JoinedStr) or (
            isinstance(node, ast.Constant) and re.search(r"[a-z] ", f"{node.value} ")
        )

    return [node for node in nodes(tree, ast.BinOp) if isinstance(node.op, ast.Mult) and is_words(node.left)]


def branches_on_a_message(tree):
    found = []
    for handler in nodes(tree, ast.ExceptHandler):
        tests = [node.test for node in nodes(handler, ast.If, ast.IfExp)]
        found += [test for test in tests if f"str({handler.name})" in ast.unparse(test)]
    return found


HABITS = {
    private_names_of_other_modules: "model._spectrum",
    switches_on_the_type_of_environment: "isinstance(years, RateNoise | int)",
    assignments_that_mypy_cannot_see: "vars(self).update(size=1)",
    loops_that_mean_if: "for row in wrong:\n raise ValueError(row)",
    text_times_a_condition: "' Transpose it.' * looks_transposed",
    branches_on_a_message: "try: read()\nexcept ValueError as error:\n if 'square' in str(error): pass",
}


@pytest.mark.parametrize("habit", HABITS, ids=lambda habit: habit.__name__)
def test_no_module_has_the_habit(habit, trees):
    assert habit(ast.parse(HABITS[habit])), "The search misses its own example."
    found = [f"{path}:{node.lineno}" for path, tree in trees.items() for node in habit(tree)]
    assert found == []


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_data_flows_one_way(layer, trees):
    allowed, found = MAY_IMPORT[layer] | FOUNDATIONS | {layer}, []
    own = {path: tree for path, tree in trees.items() if layer_of(path.replace("/", ".")) == layer}
    assert own
    for path, tree in own.items():
        for _, name in imports(tree):
            top, inner = name.split(".")[0], layer_of(name)
            if top in GRAPHICAL or (top == "demography" and inner not in allowed):
                found.append(f"{path}: {name}")
    assert found == []


def test_each_folder_of_simulation_serves_the_core_folder_of_its_name():
    served = {path.split("/")[1] for path in SOURCES if path.startswith("simulation/")}
    assert served == {"__init__.py", "models", "environments", "analysis", "viability"}


def test_estimation_opens_no_files(trees):
    for path, tree in trees.items():
        if path.startswith("estimation/"):
            assert not calls(tree, "open"), path
            assert not [name for _, name in imports(tree) if name.split(".")[0] in ("pathlib", "os", "csv")], path


def test_no_imports_form_a_cycle(trees):
    modules = {f"demography.{path.removesuffix('.py').replace('/', '.')}": path for path in SOURCES}
    needs = {}
    for module, path in modules.items():
        names = [name for _, name in imports(trees[path])]
        needs[module] = {each for name in names for each in (name, name.rpartition(".")[0]) if each in modules}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(modules)


def test_no_two_classes_share_a_name(trees):
    homes = {}
    for path, tree in trees.items():
        for node in nodes(tree, ast.ClassDef):
            homes.setdefault(node.name, []).append(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
