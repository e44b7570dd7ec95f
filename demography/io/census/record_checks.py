"""Checks of a table of individuals against what was declared about it."""

from demography.estimation.transition_checks import one_population
from demography.estimation.transitions import Transitions
from demography.findings import Check
from demography.io.census.absence_checks import absence_checks
from demography.io.census.field_table import DROPPED, FieldTable
from demography.io.guess.group_columns import groupings_of_individuals
from demography.names import counted, key

MOST_DROPPED = 0.02
_YES = {"1", "yes", "y", "true"}


def table_checks(table: FieldTable, transitions: Transitions, *used: str) -> tuple[Check, ...]:
    """The checks that apply to this table. `used` names any columns that were read without having a role."""
    found = []
    if table.dropped:
        share = (table.left_out == DROPPED).mean()
        message = f"Dropped {counted(len(table.dropped), 'record')} of {len(table):,}."
        if share > MOST_DROPPED:
            message += " So many suggest that a column is misread. Look at the list, and at the columns' roles."
        found.append(Check("contradictions", share <= MOST_DROPPED, message, parameters=["contradictions"]))
    unused = table.unused(*used)
    marking = [name for name in unused if "dormant" in key(name) and set(map(key, table.text(name))) & _YES]
    if marking and not table.design.dormant_if:
        message = (
            f"The column {marking[0]!r} was not used, so the dormant may be read as dead, missed or newly born. "
            f"Set dormant_if to what marks them, such as {marking[0] + ' = 1'!r}."
        )
        found.append(Check("dormant column", False, message, parameters=["dormant_if"]))
    # Part of an individual's name, such as its site, may be a grouping too.
    tags = sorted(set(table.id_headings) - {*table.plot_headings, *table.group_headings})
    groupings = groupings_of_individuals(table, [*unused, *tags], transitions.record, transitions.individual)
    if groupings and not table.design.is_one_population:
        found.append(one_population(transitions, groupings))
    return (*found, *absence_checks(table, transitions, groupings))
