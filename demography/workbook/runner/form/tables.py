"""Small tables that are typed or pasted into the form. Each starts from a template, and is saved as a CSV file."""

import contextlib
import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from demography.display.text import csv_text, from_csv_text
from demography.findings import Notes, Refusal
from demography.io.bundled import bundled
from demography.io.formats.files import read_sheets
from demography.io.guess.delimiter import guess_delimiter
from demography.workbook.runner.notebooks import Notebook

MOST_CELLS = 5_000
_INVENTED = "These values are invented. Replace them with your own."
# By parameter, the title and the file of each template. One for `data` goes by a parameter of the notebooks it suits.
_FILES = {
    "layout": {
        "A life cycle, stage by stage": "your_matrices/life_cycle.csv",
        "A matrix": "your_matrices/one_matrix.csv",
        "A matrix of named rates": "your_viability/shrike_matrix.csv",
    },
    "count_column": {"Yearly counts": "your_counts/simulated_counts.csv"},
    "scenarios": {"Management options": "your_viability/options.csv"},
    "estimates": {"Named rates": "your_viability/shrike_estimates.csv"},
    "dispersal": {"Four invented sites": "your_viability/linked_dispersal.csv"},
    "sites": {"Four invented sites": "your_viability/linked_sites.csv"},
    "climate": {"Yearly weather": "your_climate/simulated_weather.csv"},
    "future_climate": {"Years to come": "your_climate/simulated_future.csv"},
}
# These tables have a row for each of the data's own names. With no headings of their own, they have a column too.
_BY_NAME = {
    "dispersal": ("groups", ["from \\ to"]),
    "sites": ("groups", ["site", "initial", "ceiling"]),
    "year_transitions": ("years", ["from \\ to"]),
    "ranges": ("stages", ["to \\ from"]),
    "sampling_ranges": ("stages", ["to \\ from"]),
    "covariances": ("entries", ["rate"]),
}
_HEADINGS = {
    "size_scale": ["year", "size", "next_size", "survived", "offspring"],
    "survival_data": ["size", "survived"],
    "growth_data": ["size", "next_size"],
    "offspring_data": ["size", "offspring"],
    "draws": ["sj", "sa", "f1", "fa"],
}


class StartingTable(NamedTuple):
    """A table to start from, and the name of the file that it would be saved as."""

    title: str
    rows: list[list[str]]
    file: str
    remark: str = ""
    is_yours: bool = False  # it is the file that the field names


def starts(notebook: Notebook, name: str, path: str, names: Mapping[str, Sequence[str]]) -> list[StartingTable]:
    """What the table for the parameter `name` may start from: the file at `path` if that is small, or a template."""
    found, file = [], "my_data.csv" if name == "data" else f"{name}.csv"
    if path.lower().endswith(".csv"):
        with contextlib.suppress(ValueError):  # it is too large, or unreadable
            found.append(StartingTable(f"Your file {path}", _rows(Path(path)), Path(path).name, is_yours=True))
    kind, headings = _BY_NAME.get(name, ("", []))
    if (own := list(names.get(kind, ()))) and len(own) ** 2 <= MOST_CELLS:
        rows = [headings if len(headings) > 1 else [*headings, *own], *([each] for each in own)]
        found.append(StartingTable(f"Your {kind}", rows, file))
    others = [each.name for each in notebook.parameters.values() if not each.is_path]
    for parameter in others if name == "data" else [name]:
        for title, source in _FILES.get(parameter, {}).items():
            rows = _rows(bundled("data", source))
            remark = ", ".join(rows.pop(0)).lstrip("# ") if rows[0][0].startswith("#") else _INVENTED
            found.append(StartingTable(title, rows, file, remark))
        if parameter in _HEADINGS:
            found.append(StartingTable("Headings to fill in", [_HEADINGS[parameter]], file))
    return [*found, StartingTable("An empty table", [], file)]


def _rows(path: Path) -> list[list[str]]:
    [sheet] = read_sheets(path, Notes())
    _check_size(sheet.rows)
    return [list(map(from_csv_text, row)) for row in sheet.rows]


def _check_size(rows: Sequence[Sequence[str]]) -> None:
    if (cells := len(rows) * max(map(len, rows), default=0)) > MOST_CELLS:
        text = f"The table has {cells:,} cells, and the limit here is {MOST_CELLS:,}. Upload it as a file."
        raise Refusal("table too large", text)


def as_csv(typed: Sequence[Sequence[str]]) -> bytes:
    """A table as a file that Excel opens too. The empty rows and columns at its end are left out."""
    filled = [(row, column) for row, cells in enumerate(typed) for column, cell in enumerate(cells) if cell.strip()]
    if not filled:
        raise Refusal("empty table", "The table is empty. Type its cells, or paste them from a spreadsheet.")
    height, width = (1 + max(positions) for positions in zip(*filled, strict=True))
    rows = [[str(csv_text(cell.strip())) for cell in cells[:width]] for cells in typed[:height]]
    _check_size(rows)
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    # Excel knows this line, but R does not, so it is written only where the reader would guess wrongly.
    declaration = "" if guess_delimiter(text.getvalue()) == "," else "sep=,\r\n"
    return (declaration + text.getvalue()).encode("utf-8-sig", errors="replace")
