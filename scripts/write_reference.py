"""Write what is generated from the package: the notebooks' parameters cells, the page that lists those, and the API."""

import importlib
import inspect
import json
import textwrap
from pathlib import Path

import demography
from demography.workbook import declarations
from demography.workbook.parameters import Parameter

ROOT = Path(__file__).resolve().parents[1]

OPENING = """# API

## What is promised

A program, a copy of a notebook or a study file that was written for one release works with every later one. These stay:

- Each name on this page, in the module that is given here, with its arguments and their defaults.
- The attributes of those classes and results that these docs name, that a released notebook uses, or that 0.1.0 had.
- The commands and their flags, the form's routes, and the notebooks' parameters.
- Stored reports, sweeps, grids and study files, the keys of `results.json`, and the names of checks.
- The numbers, unless one was wrong: [the changes](../CHANGELOG.md) list each correction. A seed repeats a random
  result within one version, and a later version agrees with it to within its Monte Carlo error.

Any other module or attribute may change, and so may the wording of a message or a report.

`help(name)` has the formulas and every option. Bad input raises `ValueError`. A quantity that does not exist for sound
input raises `Undefined`, a kind of `ValueError`. A doubtful result warns with `DemographyWarning`. `make docs` writes
this page."""

# The headings of the names in `demography`, by the folder or file that defines each.
TOPICS = {
    "io": "Files",
    "estimation": "Estimation",
    "models": "Models",
    "environments": "Environments",
    "analysis": "Analysis",
    "viability": "Viability",
    "findings": "Errors, warnings and checks",
}

# The other public modules, each with its introduction. Every name in a module's `__all__` is promised.
MODULES = {
    "demography.display": "Each plot takes an `ax` and returns it.",
    "demography.workbook": "A notebook uses these to be run as a report.",
}
CONSTANTS = {"PALETTE": "The colours of the plots."}

EXAMPLES = {
    "carlina": "environment model stored_years",
    "chthamalus": "bootstrap_breeders census environment model ranges",
    "monkshood": "model",
    "privet": "model",
    "saiga": "environment models",
    "seabream": "load",
    "simulated_climate": "study",
    "simulated_plants": "simulate",
    "soay": "model",
}

# The notebooks of 0.2.0 import these from inner modules. Never add to them: tests/release/test_listed.py refuses that.
KEPT = {
    "demography.display.risk": "plot_starts plot_times",
    "demography.estimation.comparison": "compare",
    "demography.io.bundled": "bundled",
    "demography.io.databases.sources": "read_database",
    "demography.viability.diffusion": "percent",
    "demography.viability.forecast": "Forecast sources_of_chance started_with",
    "demography.workbook.targets": "check_targets",
    "demography.workbook.viability": "Assessment PRESENT Settings elasticities growth_ranges lifetime_offspring "
    "option_checks read_options",
}

# These classes are met only as results or attributes of the others, so their modules are not promised.
INNER_RESULTS = (
    *("viability.occupancy.Occupancy", "viability.red_list.RedList", "viability.scenario.Scenario"),
    "workbook.viability.linked_assessment.LinkedAssessment",
    "workbook.viability.management_options.ManagementOption",
)

# Listing a member promises it for good, so each is added by hand. The rest are the package's own business.
MEMBERS = {
    "Census": "from_counts from_model resample table plot",
    "SizeFit": "model ltre resample audit_mesh other_readings elasticities start bootstrap by_year yearly_models "
    "along_covariate covariate_models table plot",
    "ClimateFit": "fit slopes has_effect in_words checks scenarios first_years environment environments "
    "sampling_error model start response sensitivities growth cohorts table plot",
    "Climate": "drivers require_years table",
    "SizeRecords": "has_only_growth group table",
    "RateUncertainty": "interval shares verdict table",
    "Assessment": "sites uncertainty shares_of_risk red_list",
    "LinkedAssessment": "files",
    "ManagementOption": "effects",
    "Occupancy": "risk_by_site table plot",
    "RedList": "category within_error across_doubt draws generation_length table",
    "Scenario": "links at_each_site",
    "Study": "model group years environment estimates fitted_rates draw_checks census with_births "
    "other_readings start require table plot",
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
    "LinkedSites": "table plot",
    "ParameterSelection": "sample years",
    "RateNoise": "from_ranges from_covariance from_models",
    "DensityDependence": "factor",
    "Projection": "trajectories quantiles risk extinction_probability expected_minimum expected_minimum_error "
    "occupancy table plot",
    "RiskSensitivity": "table plot",
    "Cohort": "table plot",
    "Refinement": "table plot",
    "LifeHistory": "recruit table plot",
    "SimulatedLives": "table",
    "SmallNoise": "table plot",
    "StochasticGrowth": "table",
    "StochasticSensitivity": "to_perturbation to_new_noise to_vital_rate to_parameters surface table plot",
    "Report": "check_parameters arguments input data say answer lead method model check both_ways note figure table "
    "record "
    "ledger finish",
    "TimeStep": "in_years steps label_axes",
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
        if key in inspect.get_annotations(kind):  # a plain attribute, which the class's docstring explains
            lines.append(f"  - `.{key}`")
            continue
        member = getattr(kind, key)
        lines.append(f"  - `{call(f'.{key}', member) if callable(member) else f'.{key}'}`: {summary(member)}")
    return [line.rstrip(": ") for line in lines]


def entry(name: str, item: object) -> list[str]:
    """A class with its members, or a function with those of a result that has no public name of its own."""
    if not callable(item):
        return [f"- `{name}`: {CONSTANTS[name]}"]
    if inspect.isclass(item):
        return [f"- `{name if issubclass(item, Exception) else call(name, item)}`: {summary(item)}", *members(item)]
    result = inspect.signature(item).return_annotation
    result = vars(inspect.getmodule(item)).get(result) if isinstance(result, str) else result
    is_public = getattr(result, "__name__", "") in demography.__all__
    return [f"- `{call(name, item)}`: {summary(item)}", *([] if is_public else members(result))]


def api_page() -> list[str]:
    by_topic: dict[str, list[str]] = {topic: [] for topic in TOPICS}
    for name in demography.__all__:
        item = getattr(demography, name)
        by_topic[item.__module__.split(".")[1]] += entry(f"dm.{name}", item)
    lines = [OPENING, "", "## `import demography as dm`"]
    for topic, title in TOPICS.items():
        lines += ["", f"### {title}", "", *by_topic[topic]]

    for path, introduction in MODULES.items():
        module = importlib.import_module(path)
        lines += ["", f"## `{path}`", "", introduction, ""]
        for name in module.__all__:
            lines += entry(name, getattr(module, name))

    lines += ["", "## `demography.examples`", "", "These are the models and the simulated data of the notebooks.", ""]
    for example, names in EXAMPLES.items():
        module = importlib.import_module(f"demography.examples.{example}")
        for name in names.split():
            lines += entry(f"{example}.{name}", getattr(module, name))

    lines += ["", "## Other results", "", "The names above give these, whose classes may move.", ""]
    for path, _, name in (each.rpartition(".") for each in INNER_RESULTS):
        kind = getattr(importlib.import_module(f"demography.{path}"), name)
        lines += [f"- {name}: {summary(kind)}", *members(kind)]

    lines += ["", "## Kept for released notebooks", ""]
    lines += ["The notebooks of 0.2.0 import these names from inner modules, so they stay. They are not for new code."]
    lines += ["", "| module | names |", "| --- | --- |"]
    lines += [f"| `{path}` | `{'`, `'.join(names.split())}` |" for path, names in KEPT.items()]
    return [*lines, ""]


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
