"""Users' text stays text in Markdown, plot labels, CSV cells and file names."""

import hashlib
import numbers
import re
import string
from typing import Any

from demography.markup import NOT_MATH


def markdown_text(text: object) -> str:
    """Text that Markdown, HTML and MathJax all leave as it is."""
    line = " ".join(str(text).split())
    escaped = re.sub(r"[\\`*_{}\[\]<>#|~&$!:@]|^[-+=]", lambda match: f"&#{ord(match[0])};", line)
    return f'<span class="{NOT_MATH}">{escaped}</span>' if re.search(r"[$\\]", line) else escaped


class _MarkdownFormatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        text = format(value, format_spec)
        return text if isinstance(value, numbers.Number) else markdown_text(text)


def fill_markdown(template: str, *values: object, **named: object) -> str:
    """`str.format` for Markdown: the template is markup, and the values are text."""
    return _MarkdownFormatter().format(template, *values, **named) if values or named else template


def plot_text(text: object) -> str:
    """A label that matplotlib neither typesets as mathematics nor hides from a legend."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def csv_text(value: object) -> object:
    """A cell that a spreadsheet will not run as a formula: such text gets a leading apostrophe."""
    if not isinstance(value, str) or re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", value):
        return value
    return f"'{value}" if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value


def from_csv_text(cell: str) -> str:
    """A cell without the apostrophe that `csv_text` gave it."""
    return cell[1:] if cell.startswith("'") and csv_text(cell[1:]) == cell else cell


def file_name(text: str) -> str:
    """A name that is safe on every system. One that had to change gets a digest, so that two never collide."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text)[:80].lstrip("-")
    if safe == text and safe and not re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", safe):
        return safe
    return f"{safe.strip('_')}_{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"
