"""Write the two pages that are generated from the product: the notebooks' parameters, and the API."""

import inspect
import json
from pathlib import Path

import demography
import demography.display
from demography.workbook import Report
from demography.workbook.parameters import read_parameters

ROOT = Path(__file__).resolve().parents[1]


def cell(text: str) -> str:
    return text.replace("|", "\\|").replace("<", "&lt;")


def notebook_section(path: Path) -> list[str]:
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    source = next("".join(each["source"]) for each in cells if "parameters" in each["metadata"].get("tags", []))
    lines = [f"## {path.stem}", "", cells[0]["source"][0].strip("# \n"), ""]
    lines += ["| parameter | default | allowed | meaning |", "| --- | --- | --- | --- |"]
    for name, parameter in read_parameters(source).items():
        default = json.dumps(parameter.default, ensure_ascii=False)
        allowed = parameter.constraint.replace(" |", ",") or parameter.kind
        lines.append(f"| `{name}` | `{default}` | {cell(allowed)} | {cell(parameter.description)} |")
    return [*lines, ""]


def call(name: str, function: object) -> str:
    """The call without its annotations, whose printed form differs between versions of Python and NumPy."""
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return f"{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def summary(item: object) -> str:
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split()).replace("<", "&lt;")


def entry(name: str, item: object) -> list[str]:
    if not callable(item):
        return []
    if not inspect.isclass(item) or issubclass(item, Exception):
        return [f"- `{name if inspect.isclass(item) else call(name, item)}`: {summary(item)}"]
    methods = [
        f"  - `{call(f'.{key}', getattr(item, key))}`: {summary(getattr(item, key))}".rstrip(": ")
        for key, member in vars(item).items()
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, classmethod | staticmethod))
    ]
    return [f"- `{call(name, item)}`: {summary(item)}", *methods]


def api_page() -> list[str]:
    lines = ["# API", ""]
    lines += [
        "These names, and the attributes of what they return, stay from release to release. Import them from the",
        "modules named here: the files below those may move. `help(name)` has the formulas and every option. Bad input",
        "raises `ValueError`, and a doubtful result warns with `DemographyWarning`. `make docs` writes this page.",
    ]
    layers = {"io": "Files", "estimation": "Estimation", "models": "Models", "environments": "Environments"}
    layers |= {"analysis": "Analysis", "viability": "Viability", "checks": "Warnings"}
    public = {name: getattr(demography, name) for name in demography.__all__}
    lines += ["", "## `import demography as dm`"]
    for layer, title in layers.items():
        members = [(name, item) for name, item in public.items() if item.__module__.split(".")[1] == layer]
        lines += ["", f"### {title}", "", *(line for name, item in members for line in entry(f"dm.{name}", item))]
    lines += [
        "",
        "## `demography.display`",
        "",
        "Each plot takes an `ax` and returns it. `PALETTE` has the colours.",
        "",
    ]
    lines += [line for name in demography.display.__all__ for line in entry(name, getattr(demography.display, name))]
    return [*lines, "", "## `demography.workbook`", "", *entry("Report", Report), ""]


def pages() -> dict[str, str]:
    notebooks = ["# The notebooks' parameters", ""]
    notebooks += ["Set one with `demography run NOTEBOOK -p NAME VALUE`. `make docs` writes this page.", ""]
    notebooks += [line for path in sorted((ROOT / "notebooks").glob("*.ipynb")) for line in notebook_section(path)]
    return {"notebooks.md": "\n".join(notebooks), "api.md": "\n".join(api_page())}


if __name__ == "__main__":
    for name, text in pages().items():
        (ROOT / "docs" / name).write_text(text, encoding="utf-8", newline="\n")
