"""`python -m demography`, for when the `demography` command is not on the PATH."""

from demography.workbook.runner.command_line import main

if __name__ == "__main__":
    main(prog_name="python -m demography")
