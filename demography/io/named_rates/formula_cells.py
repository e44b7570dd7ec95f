"""Cells that are formulas in named rates, such as `sj * f1`.

Each is replaced by its value before the sheet is read, so every layout is found and checked as it would be with
numbers. The sheet remembers the formulas, from which `rate_models.py` then builds the models.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from demography import checks
from demography.checks import Array
from demography.findings import Refusal
from demography.io.formats.cells import is_text, number_text
from demography.io.formats.sheet import Sheet
from demography.io.table.formulas import OF_COLUMNS, Calculator, names_in
from demography.models.rate_estimate import RateEstimate

_SIGNS = str.maketrans("×·−–", "**--")
_FORM = "A formula has + - * / ^, exp, log and sqrt, and decimals with a point."
_NOT_UNDERSTOOD = ("not a number", "not a matrix", "misshapen matrix", "no matrix", "stages differ", "missing column")


def rates_in(formula: str) -> list[str]:
    """The names in a formula, without their backticks. There are none if it cannot be parsed."""
    try:
        return [name.strip("`") for name in names_in(formula)]
    except Refusal:
        return []


def value_of(formula: str, rates: Mapping[str, Array]) -> Array:
    """A formula's value for each of some values of the `rates`."""
    values = Calculator(OF_COLUMNS).value(formula, lambda name: rates[name.strip("`")])
    if not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        given = (f"{name} is {np.ravel(rates[name])[at % np.size(rates[name])]:g}" for name in rates_in(formula))
        text = f"The formula {formula!r} has no value where {' and '.join(given)}. Change it, or those rates."
        raise Refusal("formula with no value", text, parameters=["estimates"])
    return values


def work_out_formulas(sheet: Sheet, estimates: Mapping[str, RateEstimate]) -> None:
    """Write the value of each cell that is a formula in the `estimates`. Titles and rows of headings are left alone."""
    values = {name: np.array(rate.value) for name, rate in estimates.items()}
    top = next((row for row, cells in enumerate(sheet.rows) if sum(map(bool, cells)) > 1), 0)
    for row, cells in enumerate(sheet.rows if estimates else ()):
        texts = {column: _as_formula(cell, estimates) for column, cell in enumerate(cells) if is_text(cell)}
        formulas = {column: text for column, text in texts.items() if not values.keys().isdisjoint(rates_in(text))}
        is_header = row == top and len(texts) == sum(map(bool, cells)) and len(texts) - len(formulas) > 1
        for column, formula in formulas.items():
            if formula.strip("`") in values and (is_header or (sum(map(bool, cells)) == 1 and not column)):
                continue
            try:
                if comma := re.search(r"(?<![\w.\[])\d+,\d+", formula):
                    raise Refusal("bad formula", f"The comma in {comma[0]} could be decimal. {_FORM}")
                if unknown := [name for name in rates_in(formula) if name not in values]:
                    text = f"{formula!r} has {unknown[0]!r}, which is not among the estimates."
                    raise Refusal("unknown rate name", f"{text} {checks.suggest(unknown[0], values)}")
                sheet.write_column(column, {row: number_text(float(value_of(formula, values)))})
            except Refusal as refusal:
                raise refusal.reworded(refusal.text, "estimates").at(sheet.where(row, column)) from None
            sheet.formulas[row, column] = formula


def _as_formula(cell: str, estimates: Mapping[str, RateEstimate]) -> str:
    """A cell as the parser takes it. A name needs no backticks if it stands alone, or is one such as phi[1]."""
    if cell in estimates:
        return f"`{cell}`"
    return re.sub(r"(?<![\w.`])[\w.]+\[[\d, ]+\]", r"`\g<0>`", cell.removeprefix("=").strip().translate(_SIGNS))


@contextmanager
def formulas_explained(sheets: Sequence[Sheet], estimates: Mapping[str, RateEstimate]) -> Iterator[None]:
    """Add advice to a refusal that may be owed to a formula that was not worked out."""
    try:
        yield
    except Refusal as refusal:
        if refusal.name not in _NOT_UNDERSTOOD:
            raise
        if estimates:
            advice = (
                f"A cell is a formula only if its names are among the estimates, {', '.join(list(estimates)[:30])}, "
                f"with the same capitals. {_FORM} No stage may have the name of a rate."
            )
        else:
            cells = (cell for sheet in sheets for row in sheet.rows[:200] for cell in row)
            products = (cell for cell in cells if re.search(r"[*×]", cell) and rates_in(cell.translate(_SIGNS)))
            if not (formula := next(products, "")):
                raise
            advice = f"If {formula!r} is a formula, set estimates to a table with the name and the value of each rate."
        raise refusal.reworded(f"{refusal.text}\n{advice}", "estimates") from None
