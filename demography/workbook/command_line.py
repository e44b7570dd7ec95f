"""An editable install of 0.1.0 has a `demography` script that imports `main` from here."""

from demography.workbook.runner.command_line import main

__all__ = ["main"]
