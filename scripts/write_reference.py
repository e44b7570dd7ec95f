"""Write what is generated from the package: the notebooks' parameters cells, the page that lists those, and the API."""

import inspect
import json
import textwrap
from pathlib import Path

import demography
import demography.display
from demography.workbook import Report, declarations, if_defined
from demography.workbook.parameters import Parameter

ROOT = Path(__file__).resolve().parents[1]

# Listing a member promises it for good, so each is added by hand. The rest are the package's own business.
MEMBERS = {
    "Census": "from_counts from_model resample table plot",
    "SizeFit": "model ltre resample audit_mesh other_readings elasticities start bootstrap by_year yearly_models "
    "along_covariate covariate_models table plot",
    "SizeRecords": "group table",
    "Study": "model group years census with_births other_readings start require table plot",
    "Collection": "table matrices populations population_of find periods environment comparable plot",
    "LTRE": "contributions by_rate total observed table plot",
    "Transients": "reactivity_bounds inertia_bounds greatest_amplification greatest_attenuation reactivity inertia "
    "amplification attenuation by_step table plot",
    "Maturity": "probability table",
    "Counts": "table plot",
    "CountFit": "with_error risk density_dependence reach checks table plot",
    "Split": "model table plot",
    "Bootstrap": "interval standard_error samples verdict table plot",
    "IPM": "replace",
    "GeneralIPM": "replace table plot",
    "LifeCycle": "with_rates table",
    "MatrixModel": "generation_time project split table plot",
    "Mesh": "midpoint gauss_legendre",
    "SeasonalModel": "starting_at table",
    "UnstructuredModel": "replace next_size project plot",
    "KernelSelection": "periodic states years table",
    "ParameterSelection": "sample years",
    "RateNoise": "from_ranges from_covariance from_models",
    "DensityDependence": "factor",
    "Projection": "trajectories quantiles risk extinction_probability table plot",
    "RiskSensitivity": "table plot",
    "Cohort": "table plot",
    "Refinement": "table plot",
    "LifeHistory": "recruit table plot",
    "SimulatedLives": "table",
    "SmallNoise": "table plot",
    "StochasticGrowth": "table",
    "StochasticSensitivity": "to_perturbation to_new_noise to_vital_rate to_parameters surface table plot",
    "Report": "check_parameters arguments input data say answer lead check note figure table record ledger finish",
}


def cell(text: str) -> str:
    return text.replace("|", "\\|").replace("<", "&lt;")


def default_text(parameter: Parameter) -> str:
    """The default as Python, in the style of ruff's formatter."""
    if isinstance(parameter.default, str):
        return json.dumps(parameter.default, ensure_ascii=False)
    is_long = parameter.kind == "int" and parameter.default >= 10_000
    return f"{parameter.default:_}" if is_long else repr(parameter.default)


def parameters_cell(notebook: str) -> str:
    """The source of a bundled notebook's parameters cell, from which `read_parameters` gets the declarations back."""

    def comment(text: str) -> list[str]:
        return [f"# {line}" for line in textwrap.wrap(text, 86, break_on_hyphens=False)]

    lines, section = [], ""
    for parameter in declarations.declared(notebook).values():
        if parameter.section != section:
            section = parameter.section
            lines += ["", *comment(section), ""]
        lines += comment(parameter.description)
        if parameter.constraint:
            limits = f"[{parameter.constraint}]"
            lines += [f"{lines.pop()} {limits}"] if len(lines[-1] + limits) < 88 else comment(limits)
        lines.append(f"{parameter.name}: {parameter.kind} = {default_text(parameter)}")
    return "\n".join(lines)


def write_parameters_cell(path: Path) -> None:
    notebook = json.loads(path.read_text(encoding="utf-8"))
    (tagged,) = (each for each in notebook["cells"] if "parameters" in each["metadata"].get("tags", []))
    tagged["source"] = parameters_cell(path.stem).splitlines(keepends=True)
    path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", encoding="utf-8", newline="\n")


def notebook_section(path: Path) -> list[str]:
    title = json.loads(path.read_text(encoding="utf-8"))["cells"][0]["source"][0].strip("# \n")
    header = ["", "| parameter | default | allowed | meaning |", "| --- | --- | --- | --- |"]
    lines, section = [f"## {path.stem}", "", title, *header], ""
    for name, parameter in declarations.declared(path.stem).items():
        if parameter.section != section:
            section = parameter.section
            lines += ["", f"{section}.", *header]
        default = json.dumps(parameter.default, ensure_ascii=False)
        allowed = parameter.constraint.replace(" |", ",") or parameter.kind
        meaning = f"**{parameter.label}**<br>{cell(parameter.help)}"
        lines.append(f"| `{name}` | `{default}` | {cell(allowed)} | {meaning} |")
    return [*lines, ""]


def call(name: str, function: object) -> str:
    """The call without its annotations, whose printed form differs between versions of Python and NumPy."""
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return f"{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def summary(item: object) -> str:
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split()).replace("<", "&lt;")


def members(kind: object) -> list[str]:
    lines = []
    for key in MEMBERS.get(getattr(kind, "__name__", ""), "").split():
        member = getattr(kind, key)
        lines.append(f"  - `{call(f'.{key}', member) if callable(member) else f'.{key}'}`: {summary(member)}")
    return [line.rstrip(": ") for line in lines]


def entry(name: str, item: object) -> list[str]:
    """A class with its members, or a function with those of a result that has no public name of its own."""
    if not callable(item):
        return []
    if inspect.isclass(item):
        return [f"- `{name if issubclass(item, Exception) else call(name, item)}`: {summary(item)}", *members(item)]
    result = inspect.signature(item).return_annotation
    result = vars(inspect.getmodule(item)).get(result) if isinstance(result, str) else result
    is_public = getattr(result, "__name__", "") in demography.__all__
    return [f"- `{call(name, item)}`: {summary(item)}", *([] if is_public else members(result))]


def api_page() -> list[str]:
    lines = ["# API", ""]
    lines += [
        "These names stay from release to release. So does each attribute that they or their results had in 0.1.0. A",
        "newer attribute is promised only once these docs name it; any other may change. Import from the modules named",
        "here: the files below those may move. `help(name)` has the formulas and every option.",
        "",
        "Bad input raises `ValueError`. A quantity that does not exist for sound input raises `Undefined`, a kind of",
        "`ValueError`. A doubtful result warns with `DemographyWarning`. `make docs` writes this page.",
    ]
    layers = {"io": "Files", "estimation": "Estimation", "models": "Models", "environments": "Environments"}
    layers |= {"analysis": "Analysis", "viability": "Viability", "checks": "Errors and warnings", "results": "Checks"}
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
    return [*lines, "", "## `demography.workbook`", "", *entry("Report", Report), *entry("if_defined", if_defined), ""]


def pages() -> dict[str, str]:
    notebooks = ["# The notebooks' parameters", ""]
    notebooks += ["Set one with `demography run NOTEBOOK -p NAME VALUE`. `make docs` writes this page.", ""]
    notebooks += [line for path in sorted((ROOT / "notebooks").glob("*.ipynb")) for line in notebook_section(path)]
    return {"notebooks.md": "\n".join(notebooks), "api.md": "\n".join(api_page())}


if __name__ == "__main__":
    for notebook in declarations.NOTEBOOKS:
        write_parameters_cell(ROOT / "notebooks" / f"{notebook}.ipynb")
    for name, text in pages().items():
        (ROOT / "docs" / name).write_text(text, encoding="utf-8", newline="\n")
