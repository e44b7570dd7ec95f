"""Conditions on rows, such as `site = Fen|Scree` or `size is blank`. They are parsed, and never run as code."""

import math
import operator
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.findings import Refusal
from demography.io.formats.cells import MISSING, is_fraction, number_or_nan
from demography.io.table.roles import GROUP, YEAR, heading_key
from demography.io.table.table import Table
from demography.names import counted, key, listed

LONGEST = 2_000
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SPELLINGS = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_SIGNS = re.compile(r"[=!<>≠≤≥]+")
_BLANK = re.compile(r"(?is)(.+) is (not )?blank")
_FORM = "Write HEADING = VALUE, with any of = != < <= > >=, or HEADING is blank. Write A|B for either value."


class Condition(NamedTuple):
    """One condition of a `parameter`, such as keep_if. Its `values` are ("",) for a blank.

    A blank cell is unequal to every value, and neither below nor above any.
    """

    parameter: str
    text: str
    heading: str
    sign: str
    values: tuple[str, ...]

    def holds(self, table: Table, among: Array | None = None) -> Array:
        """Mark the records that meet it, of those in `among`. It warns of a value that never occurs."""
        among = np.ones(len(table), bool) if among is None else among
        if self.sign in _ORDERS:
            return _ORDERS[self.sign](table.values(self.heading, among), number_or_nan(self.values[0]))
        labels, wanted = table.text(self.heading), set(map(_comparable, self.values))
        known = {label: _comparable(label) for label in dict.fromkeys(labels)}
        if absent := [value for value in self.values if value and _comparable(value) not in known.values()]:
            text = f"{self.parameter} names {absent[0]!r}, which never occurs in {self.heading!r}."
            has = listed(filter(None, known)) or "only blanks"
            table.sheet.note("value never occurs", f"{text} That column has {has}.", self.parameter, warn=True)
        return among & (np.array([known[label] in wanted for label in labels], dtype=bool) == (self.sign == "="))


def parse(parameter: str, text: str, table: Table) -> Condition:
    """The condition in `text`, which the user gave as `parameter`. A heading may hold a sign, as `stems >1cm` does."""

    def refusal(fault: str) -> Refusal:
        return Refusal("not a condition", f"{parameter} has {fault}", parameters=[parameter])

    text = " ".join(text.split())
    if len(text) > LONGEST:
        raise refusal(f"a condition of over {LONGEST:,} letters, which is the limit. Shorten it.")
    readings = [(text[: sign.start()], sign[0], text[sign.end() :]) for sign in _SIGNS.finditer(text)]
    if blank := _BLANK.fullmatch(text):
        readings.append((blank[1], "!=" if blank[2] else "=", "NA"))
    known = [reading for reading in readings if table.has(_unquoted(reading[0]))]
    heading, sign, value = known[-1] if known else readings[0] if readings else ("", "", "")
    sign, values = _SPELLINGS.get(sign, sign), tuple(map(_unquoted, value.split("|")))
    if sign not in ("=", "!=", *_ORDERS) or not heading.strip() or not all(values):
        raise refusal(f"{text!r}, which is not a condition. {_FORM}")
    try:
        heading = table.heading(_unquoted(heading), parameter)
    except Refusal as error:
        raise error.reworded(f"{parameter} has {text!r}, but {error.text}") from None
    if _SIGNS.search(value) and not set(map(key, values)) & set(map(key, table.text(heading))):
        remedy = "Separate them with commas; or, for either of two values, write HEADING = A|B."
        raise refusal(f"{text!r}, which is more than one condition. {remedy}")
    if sign in _ORDERS and (len(values) > 1 or math.isnan(number_or_nan(values[0]))):
        raise refusal(f"{text!r}, but {sign} needs one plain number, such as 2.5, after it.")
    return Condition(parameter, text, heading, sign, tuple("" if each.lower() in MISSING else each for each in values))


def subjects(text: str) -> list[str]:
    """The headings that a condition, or a bare heading, could be about, the shortest first. No table is needed."""
    return [_unquoted(text[: end.start()]) for end in re.finditer(rf"(?i){_SIGNS.pattern}| is (not )?blank|$", text)]


def rows_kept(table: Table, keep_if: Iterable[str], naming: Sequence[str] = ()) -> Array:
    """Mark the records that meet every condition in `keep_if`. `naming` has any declared columns of sites or plots."""
    kept = np.ones(len(table), bool)
    for text in keep_if:
        condition = parse("keep_if", text, table)
        heading, labels = condition.heading, table.text(condition.heading)
        if heading_key(heading) in table.sheet.computed:
            table.sheet.sources.add(heading_key(heading))  # it may have been computed for this alone
        if condition.values != ("",):
            require_in_every_row(table, heading, naming)
        met = condition.holds(table, kept)
        lost, kept = kept & ~met, met
        if not kept.any():
            remedy = f"Set keep_if to conditions that some rows meet. {heading!r} has {listed(dict.fromkeys(labels))}."
            raise table.sheet.place.refusal("no row kept", f"no row is left after {text!r}. {remedy}", "keep_if")
        blanks = sum(not labels[row] for row in np.flatnonzero(lost))
        unknown = f", {blanks:,} of them for a blank" if blanks else ""
        is_doubtful = bool(blanks) and condition.sign in _ORDERS
        hint = " The dead and the newcomers have blanks too; a condition with != keeps them." if is_doubtful else ""
        message = f"{text!r}, in keep_if, left out {counted(int(lost.sum()), 'row')}{unknown}.{hint}"
        table.sheet.note("rows not kept", message, "keep_if", warn=is_doubtful)
    return kept


def require_in_every_row(table: Table, heading: str, naming: Iterable[str]) -> None:
    """Refuse a column of years or sites whose labels are written only once, as choosing rows would lose them."""
    declared = {heading_key(name) for name in (*naming, table.declared.get("year", ""))}
    # A column such as plot_area has a site's heading, but holds measurements.
    is_site = GROUP.fits(heading) and not any(map(is_fraction, set(table.written(heading))))
    if (heading_key(heading) in declared or is_site or YEAR.fits(heading)) and table.is_written_once(heading):
        text = "the label is written only once, so keep_if would part it from its rows. Write it in every row."
        raise table.where(table.written(heading).index(""), heading).refusal("label written once", text)


def _unquoted(text: str) -> str:
    return re.sub(r"""^(['"`])(.+)\1$""", r"\2", text.strip())


def _comparable(text: str) -> str | float:
    """A value in the form in which it is compared, so that 1 equals 1.0, and Fen equals FEN."""
    value = number_or_nan(text)
    return key(text) if math.isnan(value) else value
