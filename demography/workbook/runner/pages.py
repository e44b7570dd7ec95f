"""What the HTML pages share: their templates, and how they word a value and a run."""

from collections.abc import Mapping
from typing import Any

import jinja2

from demography.workbook.ledger import STATUS_WORDS, STATUSES

GENERATOR = '<meta name="generator" content="demography">'


def value_text(value: Any) -> str:
    """A parameter's value in full, as it could be typed after -p."""
    if isinstance(value, list | tuple):
        items = (f'"{item}"' if isinstance(item, str) and "," in item and '"' not in item else item for item in value)
        # In a list 1.0 stays, as a sweep's summary.csv has always had it.
        return f"[{', '.join(str(item) if isinstance(item, float) else value_text(item) for item in items)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return '""' if value == "" else str(value)


def settings_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value_text(value)}" for name, value in values.items())


def result_text(name: str) -> str:
    """A result's name in words. A group's name, in brackets after it, stays as it is."""
    result, bracket, group = name.partition(" (")
    return result.replace("_", " ") + bracket + group


def failed_checks(results: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The failed checks in a run's results.json or record. A run that was stored by 0.1.0 has no checks."""
    return [check for check in results.get("checks", []) if not check["passed"]]


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("demography.workbook.runner"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(value=value_text, settings=settings_text, result=result_text, failed_checks=failed_checks)
_TEMPLATES.filters["status"] = lambda status: STATUS_WORDS.get(status, status)  # a run's own status is a word already


def render(template: str, **context: Any) -> bytes:
    page = _TEMPLATES.get_template(template).render(generator=GENERATOR, statuses=STATUSES, **context)
    return page.encode("utf-8", errors="replace")
