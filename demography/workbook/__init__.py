"""What a notebook needs to be run as a report."""

from demography.workbook.methods import describe
from demography.workbook.named_rates import show_uncertainty
from demography.workbook.report import Report, if_defined
from demography.workbook.sections import compare_groups, show_what_was_read
from demography.workbook.time_step import TimeStep
from demography.workbook.viability import assess

__all__ = [
    "Report",
    "TimeStep",
    "assess",
    "compare_groups",
    "describe",
    "if_defined",
    "show_uncertainty",
    "show_what_was_read",
]
