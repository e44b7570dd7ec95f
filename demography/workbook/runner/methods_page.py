"""methods.md: the sentences that a notebook gave to `Report.method`, with the references that they cite."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from demography.display.text import markdown_text
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.pages import failed_checks


def methods_page(notebook: Notebook, results: Mapping[str, Any]) -> bytes:
    """The page for a run, from the contents of its results.json."""
    versions, seed = dict(results["versions"]), results["parameters"].get("seed")
    software = f"Analyses were run with the Python package demography {versions['demography']}"
    software += "." if seed is None else f", and any random numbers came from the seed {markdown_text(seed)}."
    items = [sentence for sentence in results["methods"] if sentence.startswith("- ")]
    prose = [sentence for sentence in results["methods"] if sentence not in items]
    blocks = ["# Methods", " ".join([*prose, software]), "\n".join(items)]
    if failed := "; ".join(dict.fromkeys(markdown_text(check["name"]) for check in failed_checks(results))):
        blocks.append(f"**These checks failed: {failed}.** The report says why. Settle them, or report them too.")
    if references := _cited(notebook.citations, results["methods"]):
        blocks += ["## References", *map(markdown_text, references)]
    if results.get("model"):
        blocks += ["## The model's files", markdown_text(results["model"])]
    blocks += ["## Versions", ", ".join(f"{name} {version}" for name, version in versions.items()) + "."]
    return _legible("\n\n".join(filter(None, blocks)) + "\n").encode(errors="replace")


def _cited(citations: Iterable[str], sentences: list[str]) -> list[str]:
    """Those of a notebook's citations, each `Purpose: Author ... (year) ...`, whose first author and year are cited."""
    found = set()
    for citation in citations:
        if parts := re.fullmatch(r"(?:[^:(]*: )?(([\w'’-]+).*?\((\d{4}[a-z]?)\).*)", citation):
            reference, author, year = parts.groups()
            if re.search(rf"\b{re.escape(author)}(?: et al\.| & [\w'’-]+)? \(?{year}\b", " ".join(sentences)):
                found.add(reference)
    return sorted(found)


def _legible(markdown: str) -> str:
    """The same Markdown for a file that is also read as it stands: with backslashes, and only where they are needed."""
    markdown = re.sub(r"</?span[^>]*>", "", markdown)
    harmless = r"&#(58|62|123|124|125);(?!//)|(?<= )&#(38|42);(?= )|(?<=[^\W_])&#(95);(?=[^\W_])"
    markdown = re.sub(harmless, lambda match: chr(int(match[match.lastindex or 0])), markdown)
    return re.sub(r"&#(\d+);", lambda match: "\\" + chr(int(match[1])), markdown)
