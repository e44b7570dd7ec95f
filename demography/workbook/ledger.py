"""The ledger: published values beside computed ones, with a status that is computed, never typed."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array
from demography.markup import MOST_ROWS_UNFOLDED, format_value, html_fold, html_table, text_table
from demography.results import Check

STATUSES = ("reproduced", "corrected", "not_reproducible", "not_applicable", "mismatch")
COLUMNS = ("source", "quantity", "published", "computed", "tolerance", "status", "note")


@dataclass(frozen=True)
class Published:
    """A value as its source prints it; `text` is empty where the source gives no number."""

    source: str
    quantity: str
    text: str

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
    computed: float | None
    tolerance: float | None
    status: str
    note: str


class Ledger:
    """Checks results against a CSV of published values, with the columns key, source, quantity and value.

    Rows that share a key form a vector, in file order. `applicable` says whether this run has the source's
    parameters; a single check can override it.
    """

    def __init__(self, published: Path, *, applicable: bool = True) -> None:
        self.applicable = applicable
        self._entries: dict[str, list[Published]] = {}
        self._checked: dict[str, list[Row]] = {}
        with published.open(encoding="utf-8-sig", newline="") as file:
            for line in csv.DictReader(line for line in file if not line.startswith("#")):
                self._entries.setdefault(line["key"], []).append(
                    Published(line["source"], line["quantity"], line["value"])
                )

    def published(self, key: str) -> Array:
        """The published values under `key`."""
        return np.array([entry.value for entry in self._lookup(key)], dtype=float)

    def precision(self, key: str) -> Array:
        """Half a unit in the last printed place of each."""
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
        """`reproduced` if within `tolerance`, which is the printed precision by default."""
        values, limits = self._vector(key, computed), self._limits(key, tolerance)
        statuses = np.where(_within(values, self.published(key), limits), "reproduced", "mismatch")
        self._record(key, values, limits, statuses.tolist(), [note] * len(values), applicable)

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
        """For an error in the source: `corrected` if within `tolerance` of a value found by an independent route."""
        values, others = self._vector(key, computed), self._vector(key, independent)
        limits = self._limits(key, tolerance)
        printed = _within(values, self.published(key), self.precision(key))
        statuses = np.where(printed, "reproduced", np.where(_within(values, others, limits), "corrected", "mismatch"))
        notes = [
            f"{note} Independent value: {format_value(other, max(entry.decimals, 0) + 1)}."
            for other, entry in zip(others, self._lookup(key), strict=True)
        ]
        self._record(key, values, np.where(printed, self.precision(key), limits), statuses.tolist(), notes, applicable)

    def missing(self, key: str, *, note: str, computed: ArrayLike = math.nan) -> None:
        """`not_reproducible`: the source omits an input, which `note` names."""
        count = len(self._lookup(key))
        values = self._limits(key, computed)
        self._record(key, values, np.full(count, math.nan), ["not_reproducible"] * count, [note] * count, True)

    def _lookup(self, key: str) -> list[Published]:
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

    def _record(
        self, key: str, values: Array, limits: Array, statuses: list[str], notes: list[str], applicable: bool | None
    ) -> None:
        if not (self.applicable if applicable is None else applicable):
            statuses, notes = ["not_applicable"] * len(values), ["This run's parameters differ."] * len(values)
        self._checked[key] = [
            Row(entry.source, entry.quantity, entry.value, _finite(value), _finite(limit), status, note)
            for entry, value, limit, status, note in zip(
                self._lookup(key), values, limits, statuses, notes, strict=True
            )
        ]

    def _pairs(self) -> list[tuple[Published, Row]]:
        """Every published value in file order. One that was never checked is a mismatch, so none can be forgotten."""
        pairs: list[tuple[Published, Row]] = []
        for key, entries in self._entries.items():
            status, note = ("mismatch", "Not checked.") if self.applicable else ("not_applicable", "Not in this run.")
            unchecked = [Row(entry.source, entry.quantity, entry.value, None, None, status, note) for entry in entries]
            pairs += zip(entries, self._checked.get(key, unchecked), strict=True)
        return pairs

    def records(self) -> list[dict[str, object]]:
        return [asdict(row) for _, row in self._pairs()]

    def as_check(self, name: str) -> Check:
        """Passed if no row is a mismatch."""
        counts = count_statuses(self.records())
        if "mismatch" not in counts:
            return Check(name, True, f"{ledger_text(counts)}.")
        remedy = "Do not rely on the results that the ledger marks as a mismatch until you know why they differ."
        return Check(name, False, f"{ledger_text(counts)}. {remedy}")

    def _caption(self) -> str:
        return f"Ledger: {ledger_text(count_statuses(self.records()))}."

    def __repr__(self) -> str:
        return text_table(COLUMNS, _cells(self._pairs()), self._caption())

    def _repr_html_(self) -> str:
        pairs = self._pairs()
        if len(pairs) <= MOST_ROWS_UNFOLDED:
            shown = html_table(COLUMNS, _cells(pairs), self._caption())
        else:
            shown = html_fold(self._caption(), len(pairs), html_table(COLUMNS, _cells(pairs)))
            if mismatches := [(entry, row) for entry, row in pairs if row.status == "mismatch"]:
                shown = html_table(COLUMNS, _cells(mismatches), "The ledger's mismatches.") + shown
        return f'<div class="demography-ledger">{shown}</div>'


def _cells(pairs: list[tuple[Published, Row]]) -> list[list[object]]:
    """The rows as they are shown, under `COLUMNS`."""
    cells: list[list[object]] = []
    previous = ""
    for entry, row in pairs:
        computed = format_value(row.computed, max(entry.decimals, 0) + 1)
        tolerance = None if row.tolerance is None else f"{row.tolerance:.2g}"
        note = "As above." if row.note and row.note == previous else row.note
        cells.append([row.source, row.quantity, entry.text or None, computed, tolerance, row.status, note])
        previous = row.note
    return cells


def count_statuses(rows: Iterable[Mapping[str, object]]) -> dict[str, int]:
    """How many rows have each status that occurs, in the order of `STATUSES`."""
    counts = Counter(row["status"] for row in rows)
    return {status: counts[status] for status in STATUSES if counts[status]}


def ledger_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts.get(status))


def _within(values: Array, targets: Array, limits: Array) -> Array:
    # The slack admits a value that lies exactly on a rounding boundary.
    return np.isfinite(limits) & (np.abs(values - targets) <= limits * (1 + 1e-9))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
