"""Descriptions of the public interface: signatures, the attributes of live objects, and the command line."""

import ast
import importlib
import inspect
import json
import numbers
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from . import pinning

PUBLIC = ("demography", "demography.display", "demography.workbook")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
REQUIRED = "required"
# These methods of a report take a sentence and any number of values.
SENTENCES = ("say", "answer", "lead")
# Text may be an option or a key if it has up to five words, no field to fill in and no closing full stop.
KEY = re.compile(r"([^\s{]+ ){0,4}[^\s{]*[^\s{.]")
# What a program can do with an attribute depends on which of these it is. The first that fits names it.
KINDS = {
    "flag": bool | np.bool_,
    "whole number": numbers.Integral,
    "number": numbers.Real,
    "text": str,
    "array": np.ndarray,
    "DataFrame": pd.DataFrame,
    "Series": pd.Series,
    "mapping": Mapping,
    "tuple": tuple,
    "list": list,
    "anything": object,
}


def find(path):
    """The object at a path such as "demography.display:plot_risk" or "demography:Mesh.midpoint"."""
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def code_cells(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def is_parameters(cell):
    return "parameters" in cell["metadata"].get("tags", [])


def syntax(notebook):
    return ast.parse("\n".join("".join(cell["source"]) for cell in code_cells(notebook)))


def demands(notebook):
    """All that a notebook's code may ask of the package: names, attributes, ways of calling, and options or keys.

    Nothing else in it can break, so its variables' names, its layout and its sentences are left out. So are its
    parameters, since test_parameters.py reads every release's.
    """
    names = used_names(notebook)
    functions = {path.partition(":")[2] for path in names}
    found = names | used_attributes(notebook)
    code = ["".join(cell["source"]) for cell in code_cells(notebook) if not is_parameters(cell)]
    for node in ast.walk(ast.parse("\n".join(code))):
        if isinstance(node, ast.Call) and (isinstance(node.func, ast.Attribute) or ast.unparse(node.func) in functions):
            called = ast.unparse(node.func).rpartition(".")[2]
            if called not in SENTENCES:
                found |= {f"{called}({len(node.args)})", *(f"{called}({keyword.arg}=)" for keyword in node.keywords)}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found |= set(re.findall(r"\{\w*([.\[].*?)[:!}]", node.value))  # a field such as {0.rate} reads a result
            if KEY.fullmatch(node.value) and not re.fullmatch(r"[+,]*\.\d+[efg%]", node.value):  # not a format, as .4f
                found.add(repr(node.value))
    return found


def used_names(notebook):
    """The paths of the names that a notebook takes from the package, by importing them or through a module."""
    nodes = list(ast.walk(syntax(notebook)))
    imported = {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imported |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            imported |= {alias.asname or alias.name: alias.name for alias in node.names}
            imported |= {
                alias.name.partition(".")[0]: alias.name.partition(".")[0] for alias in node.names if not alias.asname
            }
    dotted = list(imported.values())
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in imported:
                dotted.append(f"{imported[first]}.{rest}")
    return {_path(name) for name in dotted if re.fullmatch(r"demography(\.[\w*]+)+", name)} - {None}


def _path(dotted):
    """The path of the first name in `dotted` that is no module, as "demography:Mesh" for demography.Mesh.midpoint."""
    module, *names = dotted.split(".")
    for name in names:
        if not inspect.ismodule(getattr(__import__(module, fromlist=[name]), name, None)):
            return f"{module}:{name}"
        module += f".{name}"
    return None


def used_attributes(notebook):
    """Every name that follows a dot in a notebook, whatever it belongs to."""
    return {node.attr for node in ast.walk(syntax(notebook)) if isinstance(node, ast.Attribute)}


def parameters(function):
    """[name, kind, default] for each."""
    return [
        [name, parameter.kind.name, REQUIRED if parameter.default is parameter.empty else _text(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def _text(default):
    # 1 and 1.0 are the same default.
    return repr(int(default) if isinstance(default, float) and default.is_integer() else default)


def broken_calls(recorded, function):
    """A line for each way in which a call that the recorded parameters allowed would now fail or mean another thing."""
    today = parameters(function)
    by_name = {name: (position, kind, default) for position, (name, kind, default) in enumerate(today)}
    lines = []
    for position, (name, kind, default) in enumerate(recorded):
        if kind in VARIADIC:
            if kind not in [other for _, other, _ in today]:
                lines.append(f"the variable arguments {name} are lost")
        elif name not in by_name:
            lines.append(f"{name} is lost")
        else:
            new_position, new_kind, new_default = by_name[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                lines.append(f"{name} was {kind}, and is now {new_kind}")
            if kind in POSITIONAL and new_position != position:
                lines.append(f"{name} was at position {position}, and is now at {new_position}")
            if default not in (REQUIRED, new_default):
                lines.append(f"the default of {name} was {default}, and is now {new_default}")
    known = [name for name, _, _ in recorded]
    for name, kind, default in today:
        if name not in known and kind not in VARIADIC and default == REQUIRED:
            lines.append(f"{name} is new, and has no default")
    return lines


def describe(value):
    """The parameters of a function, or else the kind of a value."""
    if inspect.isroutine(value) or inspect.isclass(value):
        return parameters(value)
    return next(name for name, kind in KINDS.items() if isinstance(value, kind))


def broken_uses(recorded, value):
    if isinstance(recorded, list):
        return broken_calls(recorded, value)
    if not isinstance(value, KINDS[recorded]):
        return [f"was {recorded}, and is now {type(value).__name__}"]
    return []


def help_of(*command):
    """What `--help` shows of a command: its arguments, its flags with the values that each takes, and its commands."""
    text = pinning.command(".", *command, "--help")
    usage = " ".join(text.partition("\n\n")[0].split())
    options, _, commands = text.partition("\nOptions:")[2].partition("\nCommands:")
    flags = {}
    for entry in re.split(r"\n  (?=-)", options)[1:]:
        words = re.split(r"\s{2,}", entry.strip())[0].replace(",", "").split()
        default = re.search(r"\[default: (\S+?)[;\]]", " ".join(entry.split()))
        details = {"values": sum(not word.startswith("-") for word in words)}
        if default:
            details["default"] = default[1]
        flags |= {word: details for word in words if word.startswith("-")}
    return {
        "arguments": re.findall(r"\S*[A-Z]{2,}\S*", usage.replace("[OPTIONS]", "")),
        "flags": flags,
        "commands": dict.fromkeys(re.findall(r"^  (\w+)", commands, flags=re.MULTILINE), True),
    }
