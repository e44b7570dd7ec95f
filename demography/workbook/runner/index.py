"""index.html: every report and sweep in the output folder, from this run or an earlier one."""

from collections import Counter
from pathlib import Path
from typing import Any

from demography.workbook.runner import pages, storage
from demography.workbook.runner.prose import answer_html
from demography.workbook.runner.refusal import Refusal

FAILED = ".failed"


def check_index(out: Path) -> None:
    """Refuse a folder whose index.html is someone else's."""
    if out.exists() and not out.is_dir():
        raise Refusal(f"{out} is a file. Give --out a folder.")
    index = out / "index.html"
    if index.exists() and pages.GENERATOR.encode() not in index.read_bytes():
        raise Refusal(f"{index} was not written by demography, and would be replaced. Choose another --out.")


def write_index(out: Path) -> None:
    """Call with the folder locked."""
    check_index(out)
    records = {folder.name: _record(folder) for folder in sorted(out.iterdir())}
    found = {
        kind: {name: record for name, record in records.items() if record.get("kind") == kind}
        for kind in ("report", "failure", "sweep")
    }
    reports = {name: record for name, record in found["report"].items() if (out / name / "report.html").exists()}
    failures = {name.removesuffix(FAILED): record for name, record in found["failure"].items()}
    page = pages.render(
        "index.html",
        title="Demography reports",
        rows=[(name, reports.get(name), failures.get(name)) for name in sorted(reports | failures)],
        answers={name: answer_html(record.get("answer", []), out / name) for name, record in reports.items()},
        totals=sum((Counter(record["ledger"]) for record in reports.values()), Counter[str]()),
        sweeps=found["sweep"],
    )
    storage.write_whole(out / "index.html", page)


def _record(folder: Path) -> dict[str, Any]:
    try:
        return storage.read_record(folder)
    except Refusal:  # a later version's folder must not stop the others from being listed
        return {}
