"""PADRINO's files, as rows of text. Each is tab separated, and joins the others on `ipm_id`."""

import csv
import io
import math
import re
from pathlib import Path
from typing import TypeAlias

from demography.findings import Notes
from demography.io.formats.decoding import decoded
from demography.io.formats.files import file_content
from demography.io.formats.sheet import Unreadable
from demography.names import listed

Row: TypeAlias = dict[str, str]
Tables: TypeAlias = dict[str, list[Row]]  # one model's rows in each table

# The columns that a table must have, beside ipm_id. StateVariables is never read: it repeats StateVectors, and where
# they differ the kernels agree with StateVectors.
COLUMNS = {
    "Metadata": ("species_accepted", "apa_citation", "periodicity", "evict_type"),
    "StateVectors": ("expression", "n_bins"),
    "ContinuousDomains": ("state_variable", "lower", "upper"),
    "IntegrationRules": ("integration_rule", "n_meshpoints"),
    "IpmKernels": ("kernel_id", "formula", "model_family", "domain_start", "domain_end"),
    "VitalRateExpr": ("formula", "model_type", "kernel_id"),
    "ParameterValues": ("parameter_name", "parameter_value"),
    "ParSetIndices": ("vr_expr_name", "range", "drop_levels"),
    "EnvironmentalVariables": ("vr_expr_name", "env_range", "env_function", "model_type"),
    "TestTargets": ("target_name", "target_value", "precision"),
}


def number(cell: str) -> float:
    """NaN for anything but a finite number."""
    try:
        value = float(cell.replace("−", "-"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in cell else math.nan


def items(cell: str) -> list[str]:
    return [item.strip() for item in cell.split(";") if item.strip()]


def _text(path: Path, notes: Notes) -> str:
    if not path.exists():
        raise Unreadable(f"There is no {path}. Give the folder that holds PADRINO's tables, or download them again.")
    return decoded(path.name, file_content(path), notes=notes)


def read_table(path: Path, notes: Notes) -> list[Row]:
    """A missing value becomes an empty cell."""
    text = _text(path, notes)
    # Formulas are full of commas and semicolons, so only the headings can show which mark divides the cells.
    delimiter = max("\t;,", key=re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0].count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, strict=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()]
    except csv.Error:
        raise Unreadable(
            f'{path.name}, line {reader.line_num}: a quote (") is out of place here or above, or the file is not '
            "plain text. Mend it, or download the table again."
        ) from None
    headings = [cell.lower() for cell in lines[0][1]] if lines else []
    if wrong := [name for name in ("ipm_id", *COLUMNS[path.stem]) if headings.count(name) != 1]:
        raise Unreadable(
            f"{path.name} needs one column for each of {listed(wrong)}, named in its first line. Save it as "
            "tab-separated text with those headings, or download the table again."
        )
    rows = []
    for line, cells in lines[1:]:
        if len(cells) < len(headings) or any(cells[len(headings) :]):
            raise Unreadable(
                f"{path.name}, line {line}: there are {len(cells)} cells under {len(headings)} headings. Give one "
                "for each, with NA where there is no value, or download the table again."
            )
        rows.append({name: "" if cell in ("NA", "NULL") else cell for name, cell in zip(headings, cells, strict=False)})
    return rows
