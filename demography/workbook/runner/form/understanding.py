"""What a notebook will make of the user's file. Its own reader is called at once, before any long run."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from demography.estimation.transitions import Accounts
from demography.findings import Check, Finding, Notes, Refusal
from demography.io.bundled import bundled
from demography.io.census.size_reader import read_size_records
from demography.io.climate.reader import read_climate
from demography.io.counts.count_reader import read_counts
from demography.io.databases.sources import downloaded_path, read_database
from demography.io.matrices.births import guessed_births
from demography.io.table.roles import YEAR_MARK
from demography.names import counted, listed
from demography.workbook import declarations
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.runs import all_values
from demography.workbook.viability.input_files import read_data
from demography.workbook.viability.settings import TABLES, Settings

INVENTED_DATABASE = bundled("data", "published_models", "invented_matrices.rda")
LAYOUTS = {
    "matrix": "square matrices",
    "matrix_per_row": "a matrix in each row",
    "long_table": "an entry of a matrix in each row",
    "records": "records of individuals",
    "life_table": "a life table",
    "vital_rates": "vital rates by stage",
}
# The parameters on which the reading of any file may depend.
READING = {name for group in declarations.GROUPS if group[0].isalpha() for name in declarations.declared(group)}
READING -= declarations.declared("size fitting").keys()
READING |= {"data", "download", "births", "group", "seasons", "size_scale", "only_growth"}
READING |= {f"{table}_sheet" for table in TABLES}
# Beside those that the reader names, these parameters have nothing to act on in some data.
_FOR_COLUMNS = ("stage_column", "fate_column", "id_column", "compute", "ignore_columns")
_FOR_NUMBERS = ("value_column", "orientation", "large_rates")
_FOR_YEARS = ("leave_out", "probabilities", "sequence", "year_transitions", "year_transitions_sheet", "seasons")


@dataclass
class Understanding:
    """What was read, or else the refusal among the `findings`. `names` has the "stages", "years" and the like."""

    summary: str = ""
    notes: Notes = field(default_factory=Notes)
    findings: list[Finding] = field(default_factory=list)
    accounts: Accounts | None = None
    names: dict[str, Sequence[str]] = field(default_factory=dict)
    idle: set[str] = field(default_factory=set)  # the parameters that cannot act on these data

    def keep(self, notes: Notes, checks: Sequence[Check], summary: str) -> None:
        """Keep what any reader gives."""
        self.notes, self.summary = notes, summary
        self.findings = [*(check.finding for check in checks if not check.passed), *notes.findings]
        self.idle |= notes.idle | (set() if self.names.get("groups") else {"group"})


def understand(notebook: Notebook, changed: Mapping[str, Any]) -> Understanding:
    """Read the data as the notebook will, with the `changed` values. A user's own notebook has no known reader."""
    found, values = Understanding(), all_values(notebook, changed)
    read = next((read for name, read in _READERS.items() if name in values), None)
    if read and notebook.version and (values.get("data") or read is _published):
        try:
            read(values, found)
        except ValueError as error:
            found.findings = [getattr(error, "finding", None) or Finding("refusal", "bad input", str(error))]
    return found


def _matrices(values: Mapping[str, Any], found: Understanding) -> None:
    if values["population"] or Path(values["data"]).suffix.lower() in (".rda", ".rdata", ".rds"):
        with contextlib.suppress(Refusal):  # an R file need not be a database
            found.names["populations"] = sorted(read_database(values["data"]).populations)
    whole = read_data(Settings(**{name: values[name] for name in values.keys() & READING}))
    study = whole.group(values["group"])
    stages, years = study.model.stages, list(study.models)
    found.names |= {"stages": stages, "years": years, "groups": list(whole.groups)}
    # Where groups have matrices of their own, `leave_out` names those, and not their years.
    in_any_group = [year for each in (study, *whole.groups.values()) for year in each.models]
    found.names["periods"] = list(dict.fromkeys(in_any_group if study.individuals else whole.models))
    found.names["entries"] = [f"{stages[start]} to {stages[end]}" for start, end in np.argwhere(study.model.matrix.T)]
    layouts = " and ".join(LAYOUTS[name] for name in sorted(whole.notes.layouts))
    summary = whole.source or f"The data were read as {layouts}."
    if whole.groups:
        summary += f" They hold {len(whole.groups)} groups: {listed(whole.groups)}."
    matrices = "one matrix" if len(years) == 1 else f"{len(years)} matrices ({listed(years, quoted=False)})"
    summary += f" {study.name + ' has' if whole.groups else 'They give'} {matrices}, "
    summary += f"with {counted(len(stages), 'stage')}: {listed(stages, 12, quoted=False)}."
    if values["births"] and not values.get("seasons"):
        study.with_births(values["births"])  # which refuses any that do not fit
    births = () if values["births"] else guessed_births(study.models)
    found.keep(whole.notes, [*whole.checks, *births], summary)
    found.accounts = whole.accounts
    if whole.notes.layouts <= {"matrix"}:
        found.idle.update(_FOR_COLUMNS)
    if "records" in whole.notes.layouts:
        found.idle.update(_FOR_NUMBERS)
    else:
        found.idle.add("id_column")
    if len(whole.models) == 1:
        found.idle.update(_FOR_YEARS)
    if study.model.is_split:
        found.idle.add("births")
    if not whole.estimates:
        found.idle.update(("estimates", "draws"))
    if "populations" not in found.names:
        found.idle.add("population")


def _sizes(values: Mapping[str, Any], found: Understanding) -> None:
    headings = declarations.arguments("size columns", values)
    columns = {"covariate": "none"} | {name.removesuffix("_column"): heading for name, heading in headings.items()}
    design = declarations.arguments("size reading", values) | {"only_growth": values.get("only_growth", "no")}
    if values.get("drivers"):
        weather = declarations.arguments("climate reading", values) | {"climate": values["climate"] or values["data"]}
        design["climate"] = read_climate(**weather)
    whole = read_size_records(values["data"], columns=columns, scale=values["size_scale"], warn=False, **design)
    found.names |= {"groups": list(whole.groups)}
    roles = whole.reader_notes.roles
    layout = "two censuses in each row" if "next_size" in roles.values() else "a row for each individual and census"
    if any(YEAR_MARK in heading for _, heading in roles):
        layout = "columns for each year"
    summary = f"The data were read as individuals' sizes, with {layout}"
    summary += f", in {counted(len(whole.years), 'year')}." if whole.years else "."
    if whole.has_only_growth:
        summary += " They show growth but no births, so a cohort will be followed. If that is wrong, set only_growth."
    if whole.groups:
        summary += f" They hold {len(whole.groups)} groups: {listed(whole.groups)}."
    of_weather = design["climate"].checks if "climate" in design else ()
    found.keep(whole.reader_notes, [*whole.checks, *of_weather], summary)
    found.accounts = whole.accounts


def _counts(values: Mapping[str, Any], found: Understanding) -> None:
    series = read_counts(values["data"], **declarations.arguments("count reading", values))
    found.names["periods"] = years = [f"{year:g}" for year in series.years]
    summary = (
        f"The data were read as {len(years)} counts, from {series.counts[0]:,.10g} in {years[0]} "
        f"to {series.counts[-1]:,.10g} in {years[-1]}."
    )
    found.keep(series.reader_notes, series.checks, summary)


def _published(values: Mapping[str, Any], found: Understanding) -> None:
    path, name = values["data"] or INVENTED_DATABASE, values["download"]
    if name != "no" and not values["data"]:
        path = downloaded_path(name)
        if not path.exists():  # only a run downloads it
            found.summary = "The first run fetches the database. After that, you can search its populations here."
            return
    collection = read_database(path)
    found.names["populations"] = populations = sorted(collection.populations)
    matches = dict.fromkeys(map(collection.population_of, collection.find(values["population"])))
    found.summary = f"{collection.name} has {len(collection):,} matrices, of {counted(len(populations), 'population')}."
    if values["population"]:
        found.summary += f" Your choice matches {listed(matches, quoted=False)}."


# Each reader goes by a parameter that only its notebooks have.
_READERS: dict[str, Callable[[Mapping[str, Any], Understanding], None]] = {
    "layout": _matrices,
    "size_scale": _sizes,
    "count_column": _counts,
    "download": _published,
}
