"""What the text of a cell says: a blank, a word or a number. This holds the one parser of numbers."""

import datetime
import math
import re
from collections.abc import Callable
from functools import lru_cache

from demography.findings import Refusal

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null"})
# Printed tables and SAS leave these where there is no entry.
DASHES = frozenset({"-", "--", "–", "—", "−", ".", "·"})

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－", "0123456789.,-")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")


class Date(str):
    """A cell that a spreadsheet holds as a date or a time."""


class Formula(str):
    """A formula that was saved without its result."""


class Uncomputed(Formula):
    """A cell for which `compute` gave no result. Its text says why."""


def number_text(value: float) -> str:
    """A computed number as a cell. 1.234 is written as 1.2340, so that its point cannot separate thousands."""
    text = f"{value:.15g}"
    return text + "0" if _EITHER.fullmatch(text) else text


def cell_text(value: object) -> str:
    """A value from a workbook or a DataFrame, as a text file would hold it. A number keeps every digit."""
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Date(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value).replace("\u200b", "").strip()


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or has a mark for a missing value such as NA or a dash."""
    return cell.lower() in MISSING or cell in DASHES


@lru_cache(maxsize=4096)
def is_number(cell: str) -> bool:
    """Whether a cell is a number in some country."""
    text = _bare(cell)
    return bool(_PLAIN.fullmatch(text) or _COMMA.fullmatch(text) or _GROUPED.fullmatch(text))


def is_text(cell: str) -> bool:
    """Whether a cell is a word: neither a number nor a blank."""
    return not is_blank(cell) and not is_number(cell)


def is_year(cell: str) -> bool:
    """Whether a cell is a year from 1800 to 2199."""
    return bool(re.fullmatch(r"(1[89]|2[01])\d\d", cell))


def is_fraction(cell: str) -> bool:
    """Whether a cell is a number that is not whole, and so a rate or a measurement and not a count or a label."""
    return is_number(cell) and bool(re.search(r"[.,]\d*[1-9]|%|e-", cell))


def decimal_mark(cell: str) -> str:
    """The point or the comma of a number that can be read in only one way; "" for any other cell."""
    text = _bare(cell)
    if _EITHER.fullmatch(text):
        return ""
    if _PLAIN.fullmatch(text) or _COMMA.fullmatch(text):
        return next((mark for mark in ",." if mark in text), "")
    return (match[3] or "") if (match := _GROUPED.fullmatch(text)) else ""


def _typed_mark(mark: str) -> bool | None:
    return True if mark == "." else None


def number(cell: str, is_decimal: Callable[[str], bool | None] = _typed_mark) -> float:
    """The value of a cell, or of a number that the user typed. A percentage is divided by 100.

    In 1,234 or 1.234 the mark may be decimal or may separate thousands. `is_decimal` says which, or gives None if that
    is not known. By default a point is decimal and a comma is refused.
    """
    text = cell if _PLAIN.fullmatch(cell) else _bare(cell)
    if _EITHER.fullmatch(text):
        mark = text[-4]
        decimal = is_decimal(mark)
        if decimal is None:
            both = f"{cell!r} could be {text.replace(mark, '.')} or {text.replace(mark, '')}."
            remedy = "Save the file without thousands separators, or set decimal to 'point' or 'comma'."
            raise Refusal("ambiguous number", f"{both} {remedy}", parameters=["decimal"])
        text = text.replace(mark, "." if decimal else "")
    elif _PLAIN.fullmatch(text) or _COMMA.fullmatch(text):
        text = text.replace(",", ".")
    elif match := _GROUPED.fullmatch(text):
        text = f"{match[1].replace(match[2], '')}.{match[4] or 0}"
    else:
        raise _no_number(cell)
    value = float(text)
    if math.isinf(value):
        raise Refusal("not a number", f"{cell[:60]!r} is too large to be a measurement. Correct it.")
    return float(f"{value / 100:.15g}") if cell.endswith("%") else value


def number_or_nan(text: str) -> float:
    """The value of a label or of typed text, with NaN if it is not plainly one number."""
    try:
        return number(text)
    except Refusal:
        return math.nan


def _bare(cell: str) -> str:
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return " ".join(cell.removeprefix("'").removesuffix("%").replace("−", "-").split())


def _no_number(cell: str) -> Refusal:
    if isinstance(cell, Uncomputed):
        remedy = "Change compute, or set keep_if to leave out such rows."
        return Refusal("no computed value", f"{cell}. {remedy}", parameters=["compute", "keep_if"])
    if isinstance(cell, Formula):
        # Unless told to recalculate, LibreOffice saves a placeholder 0 as the result.
        remedy = "Open the file in a spreadsheet, recalculate it (Ctrl+Shift+F9 in LibreOffice), and save it."
        return Refusal("formula with no result", f"the formula {cell!r} has no stored result. {remedy}")
    if isinstance(cell, Date):
        remedy = "Format the cell as a number and type it again."
        return Refusal("date for a number", f"this is the date {cell}, not a number. {remedy}")
    return Refusal("not a number", f"{cell[:60]!r} is not a number. Write a plain number, without units or remarks.")
