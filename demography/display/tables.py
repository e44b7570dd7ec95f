"""A table that shows in full as text and HTML, and saves as CSV."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from demography.display.text import csv_text
from demography.markup import format_value, html_table, text_table

MOST_ROWS_SHOWN = 300


class Table:
    """A DataFrame, or anything that `pandas.DataFrame` takes. An index is shown unless it merely counts the rows.

    `digits` is the number of decimals shown: one number, or a mapping from columns (4 for the others).
    """

    def __init__(self, data: Any, caption: str = "", digits: int | Mapping[str, int] = 4) -> None:
        import pandas as pd

        frame = pd.DataFrame(data)
        counted = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
        index_names = [] if counted else ["" if name is None else str(name) for name in frame.index.names]
        self.header = [*index_names, *map(str, frame.columns)]
        self.rows = [
            [*([] if counted else label if frame.index.nlevels > 1 else [label]), *row]
            for label, row in zip(frame.index, frame.itertuples(index=False, name=None), strict=True)
        ]
        self.rows = [[None if pd.isna(value) is True else value for value in row] for row in self.rows]
        self.caption = caption
        self._digits = [digits.get(name, 4) if isinstance(digits, Mapping) else digits for name in self.header]

    def _shown(self) -> tuple[list[str], list[list[str]], str]:
        rows = [list(map(format_value, row, self._digits)) for row in self.rows[:MOST_ROWS_SHOWN]]
        cut = (
            f" The first {len(rows)} of {len(self.rows):,} rows; the CSV has all." if len(rows) < len(self.rows) else ""
        )
        return self.header, rows, self.caption + cut

    def __repr__(self) -> str:
        return text_table(*self._shown())

    def _repr_html_(self) -> str:
        return html_table(*self._shown())

    def to_csv(self, path: str | Path) -> None:
        """Write every row at full precision, with the byte-order mark that Excel needs to read UTF-8."""
        with Path(path).open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([csv_text(value) for value in row] for row in [self.header, *self.rows])
