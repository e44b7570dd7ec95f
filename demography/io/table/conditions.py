"""Conditions on rows, such as `site = Fen|Scree` or `size is blank`. They are parsed, and never run as code."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.findings import Refusal
from demography.io.formats.cells import MISSING, is_number
from demography.io.formats.sheet import Unreadable
from demography.io.records import Records
from demography.names import counted, key, listed

LONGEST = 2_000
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SPELLINGS = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_SIGNS = re.compile(r"[=!<>≠≤≥]+")
_BLANK = re.compile(r"(?is)(.+) is (not )?blank")
_FORM = "Write HEADING = VALUE, with any of = != < <= > >=, or HEADING is blank. Write A|B for either value."


class Condition(NamedTuple):
    """`values` is ("",) for a blank. A blank cell is unequal to every value, and neither below nor above any."""

    text: str
    heading: str
    sign: str
    values: tuple[str, ...]

    def holds(self, records: Records) -> Array:
        if self.sign in _ORDERS:
            return _ORDERS[self.sign](records.numbers(self.heading), _number(self.values[0]))
        labels, wanted = records.text(self.heading), set(map(_comparable, self.values))
        matching = {label for label in set(labels) if _comparable(label) in wanted}
        return np.array([label in matching for label in labels], dtype=bool) == (self.sign == "=")


def parse(option: str, text: str, records: Records) -> Condition:
    """The condition in `text`, which the user gave as `option`. A heading may itself hold a sign, as `stems >1cm`."""
    text = " ".join(text.split())
    if len(text) > LONGEST:
        raise Unreadable(f"{option} has a condition of over {LONGEST:,} letters, which is the limit. Shorten it.")
    readings = [(text[: sign.start()], sign[0], text[sign.end() :]) for sign in _SIGNS.finditer(text)]
    if blank := _BLANK.fullmatch(text):
        readings.append((blank[1], "!=" if blank[2] else "=", "NA"))
    if not readings:
        raise Unreadable(f"{option} has {text!r}, which is not a condition. {_FORM}")
    known = [reading for reading in readings if records.has(_unquoted(reading[0]))]
    heading, sign, value = known[-1] if known else readings[0]
    sign, values = _SPELLINGS.get(sign, sign), tuple(map(_unquoted, value.split("|")))
    if sign not in ("=", "!=", *_ORDERS) or not heading.strip() or not all(values):
        raise Unreadable(f"{option} has {text!r}, which is not a condition. {_FORM}")
    try:
        heading = records.heading(_unquoted(heading))
    except Refusal as error:
        raise Unreadable(f"{option} has {text!r}, but {error}") from None
    if _SIGNS.search(value) and not set(map(key, values)) & set(map(key, records.text(heading))):
        raise Unreadable(
            f"{option} has {text!r}, which is more than one condition. Separate them with commas; or, for either of "
            "two values, write HEADING = A|B."
        )
    if sign in _ORDERS and (len(values) > 1 or np.isnan(_number(values[0]))):
        raise Unreadable(f"{option} has {text!r}, but {sign} needs one plain number, such as 2.5, after it.")
    return Condition(text, heading, sign, tuple("" if value.lower() in MISSING else value for value in values))


def rows_meeting(option: str, condition: Condition, records: Records, among: Array | None = None) -> Array:
    """The rows that meet it, of those in `among`. A value that never occurs is pointed out: it may be misspelt."""
    among = np.ones(len(records), bool) if among is None else among
    met = among.copy()
    met[among] = condition.holds(records.take(among))
    if condition.sign not in _ORDERS:
        labels = [label for label in dict.fromkeys(records.text(condition.heading)) if label]
        present = {"", *map(_comparable, labels)}
        if absent := [value for value in condition.values if _comparable(value) not in present]:
            records.sheet.note(
                f"{option} names {absent[0]!r}, which never occurs in {condition.heading!r}. That column has "
                f"{listed(labels) or 'only blanks'}.",
                warn=True,
            )
    return met


def rows_kept(records: Records, keep_if: Sequence[str]) -> Array:
    """The rows that meet every condition in `keep_if`."""
    kept = np.ones(len(records), bool)
    for text in keep_if:
        condition = parse("keep_if", text, records)
        heading, met = condition.heading, rows_meeting("keep_if", condition, records, kept)
        labels, lost = records.text(heading), kept & ~met
        kept &= met
        if not kept.any():
            raise Unreadable(
                f"{records.sheet.title}: no row is left after {text!r}. Set keep_if to conditions that some rows "
                f"meet. {heading!r} has {listed(list(dict.fromkeys(labels)))}."
            )
        blanks = sum(not labels[row] for row in np.flatnonzero(lost))
        unknown = f", {blanks:,} of them for a blank" if blanks else ""
        is_doubtful = bool(blanks) and condition.sign in _ORDERS
        hint = " The dead and the newcomers have blanks too; a condition with != keeps them." if is_doubtful else ""
        message = f"{text!r}, in keep_if, left out {counted(int(lost.sum()), 'row')}{unknown}.{hint}"
        records.sheet.note(message, warn=is_doubtful)
    return kept


def _unquoted(text: str) -> str:
    return re.sub(r"""^(['"`])(.+)\1$""", r"\2", text.strip())


def _number(text: str) -> float:
    plain = text.replace("−", "-")
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+|\d+,(\d{1,2}|\d{4,}))([eE][-+]?\d{1,2})?", plain):
        return float(plain.replace(",", "."))
    return np.nan


def _comparable(text: str) -> str | float:
    """1 equals 1.0, and Fen equals FEN."""
    return _number(text) if is_number(text) and np.isfinite(_number(text)) else key(text)
