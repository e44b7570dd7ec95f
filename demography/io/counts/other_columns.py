"""What to ask of a column that was not used, in a table of yearly counts: did what was counted change?

If adults were counted in some years and nests in others, the log of the count jumps where the label changes. So the
steps of log N are regressed on the changes of label, beside the trend, and an F test asks whether those add anything.
"""

import numpy as np

from demography.checks import Array
from demography.findings import Check
from demography.io.table.table import Table
from demography.io.table.unused import Column, account_for_columns
from demography.names import listed, numbered

UNLIKELY = 0.001
UNLIKELY_IN_RUNS = 0.05  # labels that each hold one unbroken run of years are hardly there by chance
FEWEST_OF_A_KIND = 3  # counts, on average


def account_for_counts(table: Table, years: Array, counts: Array) -> None:
    """Check the unused columns of a table, given the year and the count of each record."""
    rows = np.flatnonzero(table.used)[np.argsort(years[table.used])]
    gaps = np.diff(years[rows])

    def question(column: Column) -> Check | None:
        labels = column.labels[rows]
        kinds = list(dict.fromkeys(labels))
        # A blank is no kind: a remark on one bad year explains the fall, and does not make it false.
        if "" in kinds or not gaps.all() or not 2 <= len(kinds) <= len(rows) / FEWEST_OF_A_KIND:
            return None
        changes = np.flatnonzero(labels[1:] != labels[:-1])
        is_in_runs = len(changes) == len(kinds) - 1
        if _p_of_jumps(np.log(counts[rows]), gaps, numbered(labels)) >= (UNLIKELY_IN_RUNS if is_in_runs else UNLIKELY):
            return None
        condition = column.condition([max(kinds, key=list(labels).count)])
        text = (
            f"The counts jump where {column.heading!r} changes ({listed(kinds, 4)}; first in "
            f"{years[rows[changes[0] + 1]]:g}). If different things or places were counted, the jumps are no growth: "
            f"set keep_if to one kind, as in {condition!r}."
        )
        place, otherwise = table.where(rows[changes[0] + 1], column.heading), {"keep_if": [condition]}
        return Check("one population", False, text, place=place, parameters=["keep_if"], otherwise=otherwise)

    account_for_columns(table, table.unused(), question)


def _p_of_jumps(logs: Array, gaps: Array, kinds: Array) -> float:
    """The p of the test that the numbered `kinds` of count are all on one scale. `gaps` are the years between them."""
    from scipy.special import fdtrc

    # A step's variance is in proportion to its length.
    steps = np.diff(logs) / np.sqrt(gaps)
    design = np.column_stack([gaps, np.diff(np.eye(kinds.max() + 1)[kinds, 1:], axis=0)]) / np.sqrt(gaps)[:, None]
    residuals = [steps - own @ np.linalg.lstsq(own, steps)[0] for own in (design[:, :1], design)]
    without, with_kinds = (own @ own for own in residuals)
    freedom = len(steps) - design.shape[1]
    ratio = max(without - with_kinds, 0) / kinds.max() / max(with_kinds / freedom, 1e-12)
    return float(fdtrc(kinds.max(), freedom, ratio))
