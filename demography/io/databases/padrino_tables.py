"""PADRINO's files, as rows of text. Each is tab separated, and joins the others on `ipm_id`."""

from pathlib import Path
from typing import TypeAlias

from demography.findings import Notes, Refusal
from demography.io.formats.files import file_content
from demography.io.formats.text_file import plain_text, read_delimited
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


def model_fault(text: str) -> Refusal:
    """Why one model cannot be rebuilt. It becomes a problem of that model's rows, and stops no other."""
    return Refusal("faulty model", text)


def items(cell: str) -> list[str]:
    """The names in a cell that lists several, as in "P; F"."""
    return [item.strip() for item in cell.split(";") if item.strip()]


def read_rows(path: Path, notes: Notes) -> list[Row]:
    """The rows of one table, by their headings. A missing value becomes an empty cell."""
    if not path.exists():
        remedy = "Give the folder that holds PADRINO's tables, or download them again."
        raise Refusal("no such file", f"There is no {path}. {remedy}")
    text = plain_text(path.name, file_content(path), None, notes)
    # Formulas are full of commas and semicolons, so only the headings can show which mark divides the cells.
    sheet = read_delimited(path.name, text, notes, max("\t;,", key=text.lstrip().partition("\n")[0].count))
    headings = [cell.lower() for cell in sheet.rows[0]] if sheet.rows else []
    if wrong := [name for name in ("ipm_id", *COLUMNS[path.stem]) if headings.count(name) != 1]:
        remedy = "Save it as tab-separated text with those headings, or download the table again."
        raise sheet.place.refusal("no such column", f"this needs one column for each of {listed(wrong)}. {remedy}")
    for row, cells in enumerate(sheet.rows):
        if len(cells) < len(headings) or any(cells[len(headings) :]):
            problem = f"there are {len(cells)} cells under {len(headings)} headings."
            remedy = "Give one for each, with NA where there is no value, or download the table again."
            raise sheet.where(row).refusal("ragged rows", f"{problem} {remedy}")
    rows = [["" if cell in ("NA", "NULL") else cell for cell in cells] for cells in sheet.rows[1:]]
    return [dict(zip(headings, cells, strict=False)) for cells in rows]
