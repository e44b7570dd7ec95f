"""The ledger: reference values beside computed ones, with a status that is computed, never typed."""

import csv
import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array
from demography.findings import Check
from demography.markup import MOST_ROWS_UNFOLDED, format_value, html_fold, html_table, text_table

STATUSES = ("reproduced", "cross_checked", "corrected", "not_reproducible", "not_applicable", "mismatch")
# results.json and the CSV have those names, and a reader sees these words.
STATUS_WORDS = {status: status.replace("not_", "not ").replace("_", "-") for status in STATUSES}
# Where a value came from, and the status that agreeing with it earns.
ORIGINS = {
    "printed": "reproduced",
    "stored": "reproduced",
    "recomputed": "cross_checked",
    "input": "not_applicable",
    "words": "not_applicable",
}


@dataclass(frozen=True)
class Reference:
    """A value to compare with, to the digits that were given; `text` is empty where the source gives no number."""

    source: str
    quantity: str
    text: str
    origin: str
    cached_in: str  # a file from which a run may read its own answer, instead of computing it
    is_optional: bool

    @property
    def value(self) -> float | None:
        return float(self.text) if self.text else None

    @property
    def decimals(self) -> int:
        return -int(Decimal(self.text).as_tuple().exponent) if self.text else 3


@dataclass(frozen=True)
class Row:
    source: str
    quantity: str
    published: float | None
    recomputed: float | None
    computed: float | None
    tolerance: float | None
    status: str
    note: str


class Ledger:
    """Checks results against a CSV with the columns key, source, quantity and value, or against such rows as mappings.

    Rows that share a key form a vector, in order. Three more columns may be left out: `origin`, one of `ORIGINS`
    ("stored" by default); `cached_in`, a file that holds the answer, so that agreement does not count if it is among
    the run's `inputs`; and `optional`, "yes" for a row that is listed only if it is checked. `applicable` says whether
    this run has the source's parameters; a single check can override it.
    """

    def __init__(
        self, published: Path | Iterable[Mapping[str, str]], *, applicable: bool = True, inputs: Container[str] = ()
    ) -> None:
        self.applicable = applicable
        self._inputs = inputs
        self._entries: dict[str, list[Reference]] = {}
        self._checked: dict[str, list[Row]] = {}
        for line in _read(Path(published)) if isinstance(published, str | Path) else published:
            self._entries.setdefault(line["key"], []).append(_reference(line))

    def published(self, key: str) -> Array:
        """The reference values under `key`."""
        return np.array([entry.value for entry in self._lookup(key)], dtype=float)

    def precision(self, key: str) -> Array:
        """Half a unit in the last printed place of each reference value under `key`."""
        return np.array([0.5 * 10.0**-entry.decimals for entry in self._lookup(key)])

    def check(
        self,
        key: str,
        computed: ArrayLike,
        *,
        tolerance: ArrayLike | None = None,
        note: str = "",
        applicable: bool | None = None,
    ) -> None:
        """Compare results with the values under `key`. They agree within `tolerance`, or the printed precision."""
        self._record(key, self._compare(key, computed, tolerance, "mismatch", note), applicable)

    def correct(
        self,
        key: str,
        computed: ArrayLike,
        *,
        independent: ArrayLike,
        tolerance: ArrayLike,
        note: str,
        applicable: bool | None = None,
    ) -> None:
        """Check where the source is wrong. A result is `corrected` if within `tolerance` of an `independent` value."""
        values, others = self._vector(key, computed), self._vector(key, independent)
        limits = self._limits(key, tolerance)
        rows = self._compare(key, computed, None, "mismatch", note)
        for index, agrees in enumerate(_within(values, others, limits)):
            if rows[index].status == "mismatch":
                status = "corrected" if agrees else "mismatch"
                other, limit = _finite(others[index]), _finite(limits[index])
                rows[index] = replace(rows[index], recomputed=other, tolerance=limit, status=status)
        self._record(key, rows, applicable)

    def missing(
        self, key: str, *, note: str, computed: ArrayLike = math.nan, tolerance: ArrayLike | None = None
    ) -> None:
        """Check where the source omits an input, which `note` names. A result that differs is `not_reproducible`."""
        # With other parameters than the source's, agreement would be luck.
        tolerance = tolerance if self.applicable else math.nan
        self._checked[key] = self._compare(key, self._limits(key, computed), tolerance, "not_reproducible", note)

    def _lookup(self, key: str) -> list[Reference]:
        return self._entries[checks.choice("The ledger key", key, self._entries)]

    def _vector(self, key: str, values: ArrayLike) -> Array:
        vector = checks.array(key, values).ravel()
        if len(vector) != len(self._lookup(key)):
            raise ValueError(f"{key!r} has {len(self._lookup(key))} published values, but got {len(vector)}.")
        return vector

    def _limits(self, key: str, values: ArrayLike | None) -> Array:
        if values is None:
            return self.precision(key)
        return self._vector(key, np.full(len(self._lookup(key)), values) if np.ndim(values) == 0 else values)

    def _compare(
        self, key: str, computed: ArrayLike, tolerance: ArrayLike | None, otherwise: str, note: str
    ) -> list[Row]:
        values, limits = self._vector(key, computed), self._limits(key, tolerance)
        agreement = _within(values, self.published(key), limits)
        rows = []
        for entry, value, limit, agrees in zip(self._lookup(key), values, limits, agreement, strict=True):
            status, remark = ORIGINS[entry.origin], note
            if not agrees:
                status = otherwise
            elif status == "not_applicable":
                remark = "The source gives no such result, so agreement is not counted."
            elif entry.cached_in in self._inputs:
                status, remark = "not_applicable", "This run read its value from a file, so agreement is not counted."
            rows.append(_row(entry, status, remark, value, limit if entry.text else math.nan))
        return rows

    def _record(self, key: str, rows: list[Row], applicable: bool | None) -> None:
        if not (self.applicable if applicable is None else applicable):
            rows = [replace(row, status="not_applicable", note="This run's parameters differ.") for row in rows]
        self._checked[key] = rows

    def _pairs(self) -> list[tuple[Reference, Row]]:
        """Every reference value in order. One that was never checked is a mismatch, so none can be forgotten."""
        status, note = ("mismatch", "Not checked.") if self.applicable else ("not_applicable", "Not in this run.")
        pairs: list[tuple[Reference, Row]] = []
        for key, entries in self._entries.items():
            if key in self._checked:
                pairs += zip(entries, self._checked[key], strict=True)
            else:
                pairs += [(entry, _row(entry, status, note)) for entry in entries if not entry.is_optional]
        return pairs

    def records(self) -> list[dict[str, object]]:
        return [asdict(row) for _, row in self._pairs()]

    def as_check(self, name: str) -> Check:
        """The ledger as one check, which passes if no row is a mismatch."""
        counts = count_statuses(self.records())
        if "mismatch" not in counts:
            return Check(name, True, f"{ledger_text(counts)}.")
        remedy = "Do not rely on the results that the ledger marks as a mismatch until you know why they differ."
        return Check(name, False, f"{ledger_text(counts)}. {remedy}")

    def _caption(self) -> str:
        return f"Ledger: {ledger_text(count_statuses(self.records()))}."

    def __repr__(self) -> str:
        return text_table(*_cells(self._pairs()), self._caption())

    def _repr_html_(self) -> str:
        pairs = self._pairs()
        if len(pairs) <= MOST_ROWS_UNFOLDED:
            shown = html_table(*_cells(pairs), self._caption())
        else:
            shown = html_fold(self._caption(), len(pairs), html_table(*_cells(pairs)))
            if mismatches := [(entry, row) for entry, row in pairs if row.status == "mismatch"]:
                shown = html_table(*_cells(mismatches), "The ledger's mismatches.") + shown
        return f'<div class="demography-ledger">{shown}</div>'


def _read(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def _reference(line: Mapping[str, str]) -> Reference:
    origin = checks.choice(f"The origin of {line['quantity']!r}", line.get("origin") or "stored", ORIGINS)
    cached_in, is_optional = line.get("cached_in") or "", line.get("optional") == "yes"
    return Reference(line["source"], line["quantity"], line["value"], origin, cached_in, is_optional)


def _row(entry: Reference, status: str, note: str, computed: float = math.nan, limit: float = math.nan) -> Row:
    published, recomputed = (None, entry.value) if entry.origin == "recomputed" else (entry.value, None)
    return Row(entry.source, entry.quantity, published, recomputed, _finite(computed), _finite(limit), status, note)


def _cells(pairs: list[tuple[Reference, Row]]) -> tuple[list[str], list[list[object]]]:
    """The header and rows as they are shown, without the columns that are empty."""
    lines: list[dict[str, object]] = []
    previous = ""
    for entry, row in pairs:
        digits = max(entry.decimals, 0) + 1
        line = asdict(row) | {"status": STATUS_WORDS[row.status]}
        for name in ("recomputed", "computed"):
            if line[name] is not None:
                line[name] = format_value(line[name], digits)
        if entry.text:
            line["recomputed" if entry.origin == "recomputed" else "published"] = entry.text
        if row.tolerance is not None:
            line["tolerance"] = f"{row.tolerance:.2g}"
        if row.note and row.note == previous:
            line["note"] = "As above."
        lines.append(line)
        previous = row.note
    header = [column.name for column in fields(Row) if any(line[column.name] for line in lines)]
    return header, [[line[name] for name in header] for line in lines]


def count_statuses(rows: Iterable[Mapping[str, object]]) -> dict[str, int]:
    """How many rows have each status that occurs, in the order of `STATUSES`."""
    counts = Counter(row["status"] for row in rows)
    return {status: counts[status] for status in STATUSES if counts[status]}


def ledger_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[status]} {STATUS_WORDS[status]}" for status in STATUSES if counts.get(status))


def _within(values: Array, targets: Array, limits: Array) -> Array:
    # The slack admits a value that lies exactly on a rounding boundary.
    return np.isfinite(limits) & (np.abs(values - targets) <= limits * (1 + 1e-9))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
