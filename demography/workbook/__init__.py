"""What a notebook needs to be run as a report."""

from demography.workbook.report import Report, if_defined

__all__ = ["Report", "if_defined"]
