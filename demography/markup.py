"""Numbers and text as HTML and plain text, free of matplotlib and Jupyter so that any object can show itself."""

import html
import math
import numbers
from collections.abc import Iterable, Sequence

# MathJax would otherwise typeset a stage called $x$.
NOT_MATH = "tex2jax_ignore mathjax_ignore"
MOST_ROWS_UNFOLDED = 12


def format_value(value: object, digits: int = 4) -> str:
    """A number to `digits` decimals (in scientific notation if that would hide it), or anything else as text."""
    if value is None:
        return "–"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    if isinstance(value, numbers.Integral):
        return f"{int(value):,}" if abs(int(value)) >= 10_000 else str(value)
    real = float(value)
    if math.isnan(real):
        return "–"
    # Below this lies rounding noise, which differs between machines.
    if abs(real) < 1e-12:
        return "0"
    if abs(real) >= 1e9 or (digits > 0 and abs(real) < 0.5 * 10.0**-digits):
        return f"{real:.1e}"
    return f"{real:,.{digits}f}"


def is_rounded(values: Iterable[object], digits: int = 0) -> bool:
    """Whether `digits` decimals show in full each number among the values, apart from rounding noise."""
    reals = (float(value) for value in values if isinstance(value, numbers.Real))
    return all(abs(real - round(real, digits)) < 1e-12 for real in reals if math.isfinite(real))


def html_table(header: Sequence[object], rows: Iterable[Sequence[object]], caption: str = "", digits: int = 4) -> str:
    """A table with every cell escaped. The first cell of each row is its heading."""

    def cell(tag: str, value: object) -> str:
        text = format_value(value, digits)
        align = "left" if isinstance(value, str) and any(map(str.isalpha, text.replace("e", ""))) else "right"
        return f'<{tag} style="text-align:{align}">{html.escape(text)}</{tag}>'

    head = "".join(cell("th", str(value)) for value in header)
    body = "".join(f"<tr>{cell('th', row[0])}{''.join(cell('td', value) for value in row[1:])}</tr>\n" for row in rows)
    title = f'<p class="caption">{html.escape(caption)}</p>' if caption else ""
    heading = f"<thead><tr>{head}</tr></thead>" if header else ""
    return f'<div class="demography-table {NOT_MATH}">{title}<table>{heading}\n<tbody>\n{body}</tbody></table></div>'


def html_fold(caption: str, rows: int, table: str) -> str:
    """The HTML `table`, folded behind its caption and its number of rows."""
    summary = f'<summary class="{NOT_MATH}" style="cursor:pointer">{html.escape(caption)} ({rows:,} rows)</summary>'
    return f'<details class="demography-fold">{summary}{table}</details>'


def text_table(header: Sequence[object], rows: Iterable[Sequence[object]], caption: str = "", digits: int = 4) -> str:
    """A table in aligned plain text, which is never truncated."""
    cells = [[format_value(value, digits) for value in row] for row in [header, *rows] if len(row)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join([caption, *lines] if caption else lines)


class Summarised:
    """A base class that gives an object its text and HTML display, from its `summary` method."""

    def summary(self) -> tuple[str, dict[str, object]]:
        """A title, and the values to show by their labels."""
        raise NotImplementedError

    def as_shown(self) -> tuple[Sequence[str], Iterable[Sequence[object]], str]:
        """The header, rows and caption. Override this, and not `summary`, to show more than two columns."""
        title, values = self.summary()
        return (), values.items(), title

    def __repr__(self) -> str:
        return text_table(*self.as_shown())

    def _repr_html_(self) -> str:
        return html_table(*self.as_shown())
