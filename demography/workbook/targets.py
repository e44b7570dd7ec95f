"""The values of λ that PADRINO stores to test its models, as a ledger."""

from typing import TYPE_CHECKING

from demography.checks import ROUNDING
from demography.io.databases.padrino import TOLERANCE
from demography.workbook.report import Report

if TYPE_CHECKING:
    import pandas as pd

# How near λ comes to its target. These are keys of results.json.
PRECISE, NEAR, MISSED = "met within their precision", f"only within the maintainers' {TOLERANCE}", "missed"
_NEAR_NOTE = (
    f"Within the maintainers' {TOLERANCE}, but not the target's precision. The tables omit the authors' own code, "
    "which gave the target."
)
_MISSED_NOTE = "The tables omit the model that gave the target, and hold one that differs."


def check_targets(report: Report, table: "pd.DataFrame") -> dict[str, int]:
    """Add the targets in a collection's table to the report's ledger, and count them by how near λ comes."""
    if "target" not in table or table["target"].isna().all():
        return {}
    targets = table[table["target"].notna()]
    references = [
        {
            "key": str(row.Index),
            "source": f"PADRINO {row.ipm_id}",
            "quantity": f"λ of {row.species} {row.parameter_set}".strip(),
            "value": f"{row.target:.12g}",
        }
        for row in targets.itertuples()
    ]
    ledger, counts = report.ledger("PADRINO", rows=references), dict.fromkeys((PRECISE, NEAR, MISSED), 0)
    for row in targets.itertuples():
        precision, gap = 0.5 * 0.1**row.target_decimals, abs(row.growth_rate - row.target) - ROUNDING
        kind = PRECISE if gap <= precision else NEAR if gap <= TOLERANCE else MISSED
        note = {PRECISE: "", NEAR: _NEAR_NOTE, MISSED: f"{_MISSED_NOTE} {row.problems}"}[kind]
        ledger.missing(str(row.Index), computed=row.growth_rate, tolerance=precision, note=note)
        counts[kind] += 1
    return counts
