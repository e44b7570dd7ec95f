"""Study files: the values that `-f` gives, and the parameters.yml that each run saves to be passed back."""

import functools
import os
import re
import shlex
import sys
import textwrap
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from demography.findings import Finding, Refusal
from demography.workbook.parameters import Parameter
from demography.workbook.runner.notebooks import Notebook, direct, each_path
from demography.workbook.runner.parameter_file import ParameterFile, quoted, read_yaml_text

SAVED = "parameters.yml"
_ACTS_IN_QUOTES = re.compile(r'["“”„$%!`\n]|\\\\|\\$')  # what some shell changes even between double quotes


class StudyFiles:
    """The lines of some study files, the later winning. Each must name a parameter of one of the notebooks."""

    def __init__(self, paths: Sequence[Path], notebooks: Sequence[Notebook]) -> None:
        known = {name: parameter for notebook in notebooks for name, parameter in notebook.parameters.items()}
        self._lines: dict[str, tuple[ParameterFile, Any]] = {}
        for path in paths:
            # Lines that are pasted from a message come indented.
            file = ParameterFile(path, re.sub(r"(?m)^ +(?=\w+:( |$))", "", read_yaml_text(path, "study")))
            if not file.text.strip():
                raise Refusal("empty file", f"{path} is empty. {file.example}")
            root = file.compose()
            for name, (key, node) in (file.entries(root) if root else {}).items():
                file.check_name(key, known)
                self._lines[name] = file, node

    def values(self, notebook: Notebook, overridden: Collection[str] = ()) -> dict[str, Any]:
        """The checked values for one notebook. An overridden line is not checked, so -p can mend it."""
        return {
            name: _value(file, notebook.parameters[name], node)
            for name, (file, node) in self._lines.items()
            if name in notebook.parameters and name not in overridden
        }

    def as_written(self, name: str) -> str:
        """The text that a parameter has in its file, unchecked."""
        file, node = self._lines[name]
        return (
            node.value if isinstance(node, yaml.ScalarNode) else file.text[node.start_mark.index : node.end_mark.index]
        )


def _value(file: ParameterFile, parameter: Parameter, node: Any) -> Any:
    if isinstance(node, yaml.SequenceNode) and parameter.is_typed and not parameter.is_list:
        raise file.error(
            node,
            f"{parameter.name} takes one value, but has a list. Give one, in single quotes if the brackets are part of "
            "it. To compare several, put the list in a grid for `demography sweep`.",
        )
    value = file.value(parameter, node)
    return each_path(parameter, value, direct)


def _seen_from(folder: Path, path: str) -> str:
    """The path to save in `folder`. A relative one stays so, so that the data and reports can be moved together."""
    target, folder = Path(path).parent.resolve() / Path(path).name, folder.resolve()
    if Path(path).is_absolute() or target.drive != folder.drive:
        return str(Path(path).absolute())
    return Path(os.path.relpath(target, folder)).as_posix()


def values_seen_from(folder: Path, notebook: Notebook, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values, with each path as it must be written in a file that is saved in `folder`."""
    seen = functools.partial(_seen_from, folder)
    return {name: each_path(notebook.parameters[name], value, seen) for name, value in values.items()}


def study_text(notebook: Notebook, values: Mapping[str, Any], folder: Path) -> str:
    """Every parameter of a run, as a study file to save in `folder`."""
    lines = [
        _comment(f"The parameters of a run of {notebook.path.stem}. Edit them, and pass this file back with -f."),
        "# Keep text in single quotes. A path that is not a full one starts from this file's folder.",
    ]
    defaults = {name: parameter.default for name, parameter in notebook.parameters.items()}
    seen = values_seen_from(folder, notebook, defaults | dict(values))
    for name, parameter in notebook.parameters.items():
        line = f"{name}: {_yaml(seen[name])}"
        if name not in values and not _gives_default(line, parameter):
            line = _comment(f"{line}  # the notebook supplies this default")
        lines += ["", *_described(parameter), line]
    return "\n".join(lines) + "\n"


def command_text(arguments: Sequence[object], out: Path, figures: Sequence[str] = ()) -> str:
    """`demography run`, as it can be pasted into a terminal. No shell will expand or run a part of any word."""
    arguments = [*arguments, *(word for form in figures for word in ("--figures", form))]
    words = list(map(str, arguments if out == Path("reports") else [*arguments, "--out", out]))
    # Of Windows' two shells, only PowerShell takes single quotes. The other refuses a whole line that starts with &.
    start = "& " if sys.platform == "win32" and any(map(_ACTS_IN_QUOTES.search, words)) else ""
    return f"{start}demography run {' '.join(map(_shell_word, words))}"


def _shell_word(word: str) -> str:
    if not _ACTS_IN_QUOTES.search(word):  # double quotes then serve in every shell
        return word if re.fullmatch(r"[\w./:-]+", word) else f'"{word}"'
    if sys.platform == "win32":
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"  # PowerShell takes each of these for a quote
    return shlex.quote(word)


def lines_to_fill(refusal: Finding, notebook: Notebook, values: Mapping[str, Any]) -> str:
    """The lines of a study file for the parameters that would settle a refusal, other than paths."""
    lines = []
    for name in refusal.parameters:
        if (parameter := notebook.parameters.get(name)) and not parameter.is_path:
            lines += [*_described(parameter), f"{name}: {_yaml(values.get(name, parameter.default))}"]
    return "\n    ".join(["\nFill in the lines that apply, in a study file:", *lines]) if lines else ""


def _described(parameter: Parameter) -> list[str]:
    """The comment above a parameter's line: its label and help, and what it takes."""
    allowed = ", ".join(filter(None, [parameter.kind.replace("bool", "true | false"), parameter.constraint]))
    return [_comment(line) for line in textwrap.wrap(f"{parameter.description} ({allowed})".strip(), 100)]


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _yaml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):
        return quoted(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _gives_default(line: str, parameter: Parameter) -> bool:
    """Whether a line is read back as the default. That of an expression, a tuple or `cap: int = None` is not."""
    file = ParameterFile(Path(SAVED), line)
    try:
        return bool(_value(file, parameter, file.entries(file.compose())[parameter.name][1]) == parameter.default)
    except Refusal:
        return False


def describes(path: Path, notebook: Notebook, values: Mapping[str, Any]) -> bool:
    """Whether the study file at `path` would by itself give a run these values."""

    def changed(values: Mapping[str, Any]) -> dict[str, Any]:
        found = notebook.changed(values).items()
        return {name: each_path(notebook.parameters[name], value, os.path.realpath) for name, value in found}

    try:
        return changed(notebook.values(StudyFiles([path], [notebook]).values(notebook))) == changed(values)
    except Refusal:
        return False
