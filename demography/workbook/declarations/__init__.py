"""Each parameter of the bundled notebooks, declared once with its type, default, limits, label and help.

To add a parameter, add one `Parameter` to a notebook's list, or to a list that notebooks share. In those lists a string
is the heading of a section, and `replace` gives a shared parameter a notebook's own default. `make docs` then writes
the notebooks' parameters cells. The runner reads only the cell, so it treats a user's notebook just as it treats ours.

A notebook hands one of the `GROUPS` to a function with `dm.read_study(path, **report.arguments("matrix reading"))`.
Code in the package, which has the values but no report, uses `arguments("matrix reading", values)`. A notebook's name
is a group too, so `declared("10_your_viability")` has the default of each of that notebook's parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from demography import checks
from demography.workbook.declarations import case_studies, reading, your_data, your_viability
from demography.workbook.parameters import Parameter, coerce_parameters

NOTEBOOKS = case_studies.NOTEBOOKS | your_data.NOTEBOOKS | {"10_your_viability": your_viability.PARAMETERS}
GROUPS: dict[str, Sequence[Parameter | str]] = {
    "matrix reading": reading.MATRIX_READING,  # for read_study
    "size columns": [*your_data.SIZE_COLUMNS, your_data.COVARIATE],  # less "_column", the roles of read_size_records
    "size reading": your_data.SIZE_READING,  # for read_size_records
    "size fitting": your_data.SIZE_FITTING,  # for SizeFit, which takes None where these are empty or 0
    "climate reading": your_data.CLIMATE_READING,  # for read_climate
    "count reading": your_data.COUNT_READING,  # for read_counts
    **NOTEBOOKS,
}


def declared(group: str) -> dict[str, Parameter]:
    """The parameters of a group or a notebook, by name. Each knows the section in which it stands."""
    parameters, section = {}, ""
    for entry in GROUPS[checks.choice("group", group, GROUPS)]:
        if isinstance(entry, str):
            section = entry
        else:
            parameters[entry.name] = replace(entry, section=section)
    return parameters


def arguments(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `values` that are in the group, checked. An older copy of a notebook may lack some of the group."""
    parameters = declared(group)
    return coerce_parameters(parameters, {name: values[name] for name in parameters if name in values})
