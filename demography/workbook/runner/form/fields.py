"""A notebook's parameters as the fields of a form. A field holds what would be typed after -p."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from demography.findings import Refusal
from demography.workbook.parameters import Computed, Parameter, Typed
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.pages import value_text
from demography.workbook.runner.study_file import StudyFiles, command_text

_QUOTED = r"""(['"])(.*)\1"""
_MENUS = {"group": "groups", "leave_out": "periods", "not_counted": "stages", "drivers": "drivers"}
_MENUS_BY_ENDING = {"column": "columns", "columns": "columns", "sheet": "sheets", "sheets": "sheets"}
_MENUS_BY_ENDING |= {"stage": "stages", "stages": "stages"}


class Filled(NamedTuple):
    """For each parameter of a filled-in form, either its value or what is wrong with it."""

    values: dict[str, Any]
    errors: dict[str, str]


def as_typed(parameter: Parameter, value: Any) -> str:
    """The plainest text that is read back as `value`."""
    if isinstance(value, Computed):
        return ""
    if isinstance(value, str):
        if not parameter.is_typed and not parameter.is_path:
            return repr(value)
        return f'"{value}"' if value != value.strip() or re.fullmatch(_QUOTED, value) else value
    if not isinstance(value, list | tuple):
        return value_text(value)
    plain = value_text(value)[1:-1]
    with contextlib.suppress(ValueError):
        if parameter.is_list and parameter.coerce(Typed(plain)) == list(value):
            return plain
    return repr(list(value))


def starting_texts(notebook: Notebook) -> dict[str, str]:
    return {
        name: as_typed(parameter, notebook.injected.get(name, parameter.default))
        for name, parameter in notebook.parameters.items()
    }


def changed_texts(notebook: Notebook, texts: Mapping[str, str]) -> dict[str, str]:
    """The fields that the user has changed. A field is one line, so it drops the line breaks of a default."""
    start = {name: text.replace("\n", "").strip() for name, text in starting_texts(notebook).items()}
    return {name: texts[name] for name in start if name in texts and texts[name].strip() != start[name]}


def _read(parameter: Parameter, text: str) -> Any:
    text = text.strip()
    if (parameter.item_kind in ("int", "float") or parameter.is_by_name) and re.search(r"\d,\d", text):
        raise Refusal(
            "ambiguous comma",
            f"{parameter.name} is {text!r}, where a comma could be part of a number. Write decimals with a point and "
            "thousands without commas, and put a space after each comma between values.",
        )
    # A shell would remove quotes too, and both messages and Windows' copied paths have them.
    if parameter.kind.startswith("str") and (quoted := re.fullmatch(_QUOTED, text)):
        text = quoted[2]
    return parameter.coerce(Typed(text))


def read_fields(notebook: Notebook, texts: Mapping[str, str]) -> Filled:
    """The fields that were changed. One that is emptied takes its default, unless it can be empty."""
    found = Filled({}, {})
    for name, text in changed_texts(notebook, texts).items():
        parameter = notebook.parameters[name]
        try:
            if text.strip() or parameter.is_list or parameter.item_kind == "str":
                found.values[name] = _read(parameter, text)
        except ValueError as error:
            found.errors[name] = str(error)
    return found


def read_study_file(notebook: Notebook, path: Path) -> Filled:
    """The text of every field, from a study file. A wrong line, such as a missing path, comes as it is written."""
    try:
        study, found = StudyFiles([path], [notebook]), Filled(starting_texts(notebook), {})
    except Refusal as error:
        raise Refusal(
            error.name,
            f"This was not loaded as a study file for this notebook. If a field asks for it, such as scenarios, pick "
            f"it there. Otherwise: {error}",
        ) from None
    for name, parameter in notebook.parameters.items():
        try:
            for value in study.values(notebook, notebook.parameters.keys() - {name}).values():
                text = found.values[name] = as_typed(parameter, value)
                if "\n" in text or _read(parameter, text) != value:
                    raise Refusal("fits no field", f"No field can hold its {name} as it is. Run that file with -f.")
        except ValueError as error:
            found.values[name], found.errors[name] = study.as_written(name), str(error)
    return found


def carried_texts(source: Notebook, values: Mapping[str, Any], notebook: Notebook) -> dict[str, str]:
    """The fields of a notebook's form, from the `values` that were given to another `source`."""
    shared = [name for name in values if name in source.parameters and name in notebook.parameters]
    return {name: as_typed(source.parameters[name], values[name]) for name in shared}


def menu_of(parameter: Parameter) -> str:
    """What to offer beside a field: "files", or from the data its "columns", "sheets", "stages" and the like."""
    if parameter.is_path:
        return "files"
    if parameter.item_kind != "str":
        return ""
    return _MENUS.get(parameter.name) or _MENUS_BY_ENDING.get(parameter.name.rpartition("_")[2], "")


def boxes_of(parameter: Parameter) -> str:
    """What a field has a box for each of: "stages", "years", or nothing."""
    if parameter.name in ("probabilities", "recruits"):
        return "years"
    return "stages" if parameter.is_by_name or (parameter.name == "initial" and parameter.is_list) else ""


def goes_with_the_data(notebook: Notebook, parameter: Parameter) -> bool:
    """Whether a field is cleared when another file is chosen. Of a user's own notebook, little can be told."""
    if not notebook.version:
        return menu_of(parameter) in ("columns", "sheets")
    return parameter.name not in ("data", "years", "replicates", "resamples", "steps", "seed")


def command(name: str, notebook: Notebook, values: Mapping[str, Any], out: str, figures: Sequence[str] = ()) -> str:
    """The command that does the form's run in a terminal, unless a value has no quoting that suits every shell."""
    words = [word for key, value in values.items() for word in ("-p", key, as_typed(notebook.parameters[key], value))]
    if any(re.search(r'["\n]|^$', word) for word in words):  # Windows PowerShell drops these, however they are quoted
        return "A terminal would change some of these values. Save a study file, and you will get its command."
    return command_text([name, *words], Path(out), figures)
