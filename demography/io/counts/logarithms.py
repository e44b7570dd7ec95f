"""Are these counts really their logarithms? Taken for counts, logarithms hardly vary, and the risk vanishes.

A density or an index has decimals too, so those alone prove nothing. The signs are that each number is the logarithm
of a whole number, that the numbers are far steadier than a population is, or that the heading says so.
"""

import math

import numpy as np

from demography.checks import Array
from demography.io.guess.columns import is_named_as_logged
from demography.io.table.roles import heading_key
from demography.io.table.table import Table
from demography.names import in_formula

LARGEST_LOG = 20  # of 500 million
SMALLEST_STEADY_LOG = 2  # a smoothed index that starts at 1 is steady too
STEADY = 0.05  # the standard deviation of yearly log growth; that of most populations is above it
BY_CHANCE = 1e-4
_INVERSES = {math.e: "exp({})", 10: "10^{}"}


def check_for_logs(table: Table, years: Array) -> None:
    """Fail a check if the counts look like logarithms; or refuse them, if some are below 0."""
    heading = table["count"]
    rows = np.flatnonzero(table.used)[np.argsort(years[table.used], kind="stable")]
    values = table.values(heading, table.used)[rows]
    is_declared = heading_key(heading) in table.sheet.computed
    if is_declared or not (values % 1).any() or np.abs(values).max() > LARGEST_LOG:
        return
    base = next((base for base in _INVERSES if _are_logs_of_whole_numbers(values, base)), None)
    if base:
        sign = "each is the logarithm of a whole number"
    elif is_named_as_logged(heading):
        sign, base = "their heading says so", 10 if "log10" in heading.lower() else None
    elif (values[values < 0] % 1).any():  # a whole number, such as -1, may be a code
        sign = "some are below 0"
    elif values.min() > SMALLEST_STEADY_LOG and len(values) > 2 and np.diff(np.log(values)).std(ddof=1) < STEADY:
        sign = f"they are all under {LARGEST_LOG}, and change by under {STEADY:.0%} in a typical year"
    else:
        return
    name = in_formula(heading) if "count" in table.declared else "count"  # a declared column keeps its role
    formulas = [f"{name} = {_INVERSES[base or math.e].format(in_formula(heading))}"]
    if "error" in table:  # the error of a logarithm is a share of the count
        formulas.append(f"`{table['error']}` = `{table['error']}` * {name}" + (" * log(10)" if base == 10 else ""))
    text = (
        f"The counts look like logarithms, as {sign}. Taken for counts, those give far too small a risk. Set compute "
        f"to {' and '.join(map(repr, formulas))}{'' if base else ', with 10^ in place of exp for base 10'}."
    )
    place = table.where(rows[values.argmin()], heading)
    if values.min() < 0:
        raise place.refusal("negative count", text, "compute")
    text += f" If they are a density or an index, say so by setting it to '{name} = {in_formula(heading)}'."
    table.sheet.notes.fail("logarithms", text, "compute", place=place, otherwise={"compute": formulas})


def _are_logs_of_whole_numbers(values: Array, base: float) -> bool:
    """Whether each value is such a logarithm, as closely as it is written, and chance would hardly do as well."""
    decimals = next((digits for digits in range(9) if (np.round(values, digits) == values).all()), 9)
    counts = base ** np.unique(values)
    slack = counts * math.log(base) * 0.51 * 10.0**-decimals
    return bool((np.abs(counts - np.rint(counts)) <= slack).all() and np.minimum(2 * slack, 1).prod() < BY_CHANCE)
