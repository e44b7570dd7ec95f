"""What a notebook needs to be run as a report."""

from demography.workbook.report import Report

__all__ = ["Report"]
