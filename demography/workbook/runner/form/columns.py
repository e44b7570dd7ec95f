"""The menu of roles beside each column of the user's file. A choice only fills in what the user could have typed."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from demography.names import as_names, in_formula
from demography.workbook.runner.form.understanding import Understanding
from demography.workbook.runner.form.workspace import COLUMNS_SHOWN, Preview, with_year_mark
from demography.workbook.runner.notebooks import Notebook

IGNORED = "ignore"
WORDS = {
    "stage": "stage",
    "age": "age",
    "fate": "stage at the next census",
    "size": "size",
    "next_size": "size at the next census",
    "survived": "survived, yes or no",
    "reproduced": "reproduced, yes or no",
    "offspring": "offspring",
    "count": "count",
    "error": "standard error",
    "value": "entry of the matrix",
    "year": "year",
    "id": "individual's tag",
    "plot": "plot",
    "group": "site or treatment",
    "nx": "number alive, nx",
    "lx": "share alive, lx",
    "px": "survival to the next age, px",
    "qx": "mortality, qx",
    "growth": "share of survivors that move on",
    IGNORED: "beside the point",
}
# These roles have no parameter of their own. A column gets one from a line of `compute`.
_RATES = {
    "life_table": ("nx", "lx", "px", "qx", "fertility"),
    "vital_rates": ("survival", "growth", "duration", "fertility"),
}


class DescribedColumn(NamedTuple):
    """A column with its `role`, and the words for each role that its menu offers. "" stands for no role."""

    heading: str
    examples: list[str]
    role: str
    menu: dict[str, str]


def described(
    notebook: Notebook, values: Mapping[str, Any], shown: Preview, found: Understanding
) -> list[DescribedColumn]:
    """The columns of the data, each with the role that the user declared or else the one that the reader found."""
    layouts = found.notes.layouts or {values.get("layout", "")}
    uses = {heading: use for (file, heading), use in found.notes.roles.items() if file in shown.files}
    if layouts == {"matrix"} or not (uses or found.findings):
        return []
    offered, columns = _offered_roles(notebook, layouts, found.idle), []
    for heading in shown.columns[:COLUMNS_SHOWN]:
        is_pattern = heading not in shown.examples
        # Once the file is read, columns by year are shown as one if they were read as one, and otherwise apart.
        if uses and (heading not in uses if is_pattern else with_year_mark(heading) in uses.keys() - {heading}):
            continue
        members = [each for each in shown.examples if heading in (each, with_year_mark(each))]
        declared = (role for role in offered if _is_declared(notebook, values, role, heading))
        role = next(declared, uses.get(heading, ""))
        if role == IGNORED and uses.get(heading):  # the layout needs it, whatever the user says
            role = uses[heading]
        menu = {"": "not used" if uses else "Choose…"}
        menu |= {each: WORDS.get(each, each.replace("_", " ")) for each in [*offered, role] if each}
        columns.append(DescribedColumn(heading, shown.examples[members[0]], role, menu))
    return columns


def _offered_roles(notebook: Notebook, layouts: Collection[str], idle: Collection[str]) -> list[str]:
    """The roles that can be declared for a column of data in these `layouts`, on which `idle` parameters cannot act."""
    names = [name for name in notebook.parameters if name.endswith("_column") and name not in idle]
    roles = [name.removesuffix("_column") for name in names]
    if rates := [role for layout in layouts for role in _RATES.get(layout, ())]:
        roles = ["age" if "life_table" in layouts else "stage", *dict.fromkeys(rates), "year", "group"]
    return [*roles, IGNORED] if "ignore_columns" in notebook.parameters else roles


def _declaration(notebook: Notebook, role: str, heading: str) -> tuple[str, str]:
    """The parameter that gives a column this role, and the text that it must hold."""
    name = {IGNORED: "ignore_columns", "age": "stage_column"}.get(role, f"{role}_column")
    return (name, heading) if name in notebook.parameters else ("compute", f"{role} = {in_formula(heading)}")


def _is_declared(notebook: Notebook, values: Mapping[str, Any], role: str, heading: str) -> bool:
    name, text = _declaration(notebook, role, heading)
    return text in as_names(values.get(name, ()))


def with_role(notebook: Notebook, values: Mapping[str, Any], heading: str, old: str, new: str) -> dict[str, Any]:
    """The values that must change for a column to lose its `old` role and take a `new` one. Either may be empty."""
    changes: dict[str, Any] = {}
    if old and _is_declared(notebook, values, old, heading):
        name, text = _declaration(notebook, old, heading)
        changes[name] = [each for each in values[name] if each != text] if notebook.parameters[name].is_list else ""
    elif old and not new:  # the reader found it unasked, and would again
        new = IGNORED
    if new:
        name, text = _declaration(notebook, new, heading)
        others = [each for each in as_names(changes.get(name, values.get(name, ()))) if each != "none"]
        if name == "compute":  # a role has one column
            others = [each for each in others if not each.startswith(f"{new} = ")]
        changes[name] = [*others, text] if notebook.parameters[name].is_list else text
    return changes
