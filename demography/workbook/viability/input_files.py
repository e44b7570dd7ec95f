"""The files that notebook 10's parameters name: the data, and the tables that go with them."""

import re
from pathlib import Path
from typing import Any

from demography.findings import Notes, Refusal
from demography.io.bundled import bundled
from demography.io.formats.sheet import Sheet
from demography.io.matrices.side_tables import side_sheet
from demography.io.study import Study
from demography.io.study_reader import read_study
from demography.names import key
from demography.workbook import declarations
from demography.workbook.viability.settings import TABLES, Settings


def how_to_read(settings: Settings) -> dict[str, Any]:
    """The arguments of `read_study`. Two management options with the same arguments share one reading."""
    return declarations.arguments("matrix reading", settings.values) | {
        "seasons": settings.seasons,
        "probabilities": [],  # they may be for years made of seasons, so `YearlyVariation` applies them
        "path": settings.data or bundled("data", "your_matrices", "records.csv"),
        "other_sheets": [settings.values[f"{name}_sheet"] for name in TABLES if not settings.values[name]],
    }


def read_data(settings: Settings) -> Study:
    """The study in `data`, with all its groups."""
    options = how_to_read(settings)
    study = read_study(**options)
    if settings.seasons and set(map(key, study.groups)) == set(map(key, settings.seasons)):
        options["group_column"] = ["none"]  # "summer 2001" looks like a site and a year
        study = read_study(**options)
    for name in study.models:
        if re.search(r"\b(range|covariance)s?$", key(name)) and len(study.models) > 1:
            raise Refusal(
                "a table among the years",
                f"The data have a matrix named {name!r}, which would count as a year. If it is a sheet of ranges or "
                "covariances, set ranges_sheet, sampling_ranges_sheet or covariances_sheet. If not, rename it.",
                parameters=["ranges_sheet", "sampling_ranges_sheet", "covariances_sheet"],
            )
    return study


def table_sheet(settings: Settings, name: str, notes: Notes) -> Sheet:
    """The table that the parameter `name` gives: in a file of its own, or else on a sheet of the data."""
    path, sheet = settings.values[name] or settings.data, settings.values[f"{name}_sheet"]
    return side_sheet(name, path, sheet, notes, settings.decimal, settings.encoding)


def table_name(settings: Settings, name: str) -> str:
    """Where that table is, in words."""
    sheet = settings.values[f"{name}_sheet"]
    return f"the sheet {sheet!r}" if sheet else f"the file {Path(settings.values[name]).name!r}"
