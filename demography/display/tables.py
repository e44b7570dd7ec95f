"""A table that shows as text and as HTML, folded if it is long, and saves as CSV."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from demography.display.text import csv_text
from demography.markup import MOST_ROWS_UNFOLDED, format_value, html_fold, html_table, is_rounded, text_table

MOST_ROWS_SHOWN = 300


class ShownTable:
    """A table for a report, from a result that has a `table` method or from whatever `pandas.DataFrame` takes.

    `digits` is the number of decimals shown: one number, or a mapping from columns (4 for the others). A column
    of whole numbers has none. An index that merely counts the rows is left out.
    """

    def __init__(self, data: Any, caption: str = "", digits: int | Mapping[str, int] = 4, *, fold: bool = True) -> None:
        import pandas as pd

        frame = pd.DataFrame(data.table() if callable(getattr(data, "table", None)) else data)
        self.header = list(map(str, frame.columns))
        rows = list(frame.itertuples(index=False, name=None))
        if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
            self.header = ["" if name is None else str(name) for name in frame.index.names] + self.header
            labels = frame.index if frame.index.nlevels > 1 else [(label,) for label in frame.index]
            rows = [(*label, *row) for label, row in zip(labels, rows, strict=True)]
        self.rows: list[list[Any]] = [[None if pd.isna(value) is True else value for value in row] for row in rows]
        self.caption, self._fold = caption, fold
        self._digits = [digits.get(name, 4) if isinstance(digits, Mapping) else digits for name in self.header]
        self._labels = len(self.header) - len(frame.columns)

    def _column(self, index: int) -> list[str]:
        values, digits = [row[index] for row in self.rows], self._digits[index]
        shown = values[:MOST_ROWS_SHOWN]
        if is_rounded(values):
            # As integers, so that the year 2024 gets no comma.
            shown = [round(value) if isinstance(value, float) and abs(value) < 1e9 else value for value in shown]
        elif index < self._labels:  # such as half years
            digits = next((fewer for fewer in range(digits) if is_rounded(values, fewer)), digits)
        return [format_value(value, digits) for value in shown]

    def _shown(self) -> tuple[list[str], list[list[str]], str]:
        rows = list(map(list, zip(*map(self._column, range(len(self.header))), strict=True)))
        caption = self.caption
        if len(rows) < len(self.rows):
            caption += f" The first {len(rows)} of {len(self.rows):,} rows; the CSV has all."
        return self.header, rows, caption

    def __repr__(self) -> str:
        return text_table(*self._shown())

    def _repr_html_(self) -> str:
        header, rows, caption = self._shown()
        if not self._fold:
            return f'<div class="demography-open">{html_table(header, rows, caption)}</div>'
        if len(rows) <= MOST_ROWS_UNFOLDED:
            return html_table(header, rows, caption)
        return html_fold(self.caption, len(self.rows), html_table(header, rows, caption.removeprefix(self.caption)))

    def to_csv(self, path: str | Path) -> None:
        """Write every row at full precision, with the byte-order mark that Excel needs to read UTF-8."""
        with Path(path).open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([csv_text(value) for value in row] for row in [self.header, *self.rows])
