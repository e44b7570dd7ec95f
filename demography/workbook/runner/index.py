"""index.html: every report and sweep in the output folder, from this run or an earlier one."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from demography.findings import Refusal
from demography.workbook.provenance import file_digest
from demography.workbook.runner import pages, storage
from demography.workbook.runner.prose import answer_html

FAILED = ".failed"
_DIGEST = ".demography-index.sha256"


@contextlib.contextmanager
def prepare_index(out: Path) -> Iterator[None]:
    """Lock `out` before anything is saved in it. A folder whose index.html is someone else's is refused untouched."""
    index = out / "index.html"
    if index.exists() and not (out / _DIGEST).exists() and pages.GENERATOR.encode() not in index.read_bytes():
        text = f"{index} was not written by demography, and would be replaced. Choose another --out."
        raise Refusal("another's index", text)
    with storage.folder_lock(out):
        storage.check_replaceable(index)
        if index.exists() and not (out / _DIGEST).exists():
            # Version 0.1.0 kept no digest, but wrote the index within seconds of a record. A later save was the user's.
            saved = index.stat().st_mtime
            if any(saved < record.stat().st_mtime + 10 for record in out.glob(f"*/{storage.RECORD}")):
                storage.write_whole(out / _DIGEST, file_digest(index).encode())
        yield


def write_index(out: Path) -> list[str]:
    """Write the index of the locked folder `out`. Returns a notice if an edited one was set aside, or none written."""
    records = {folder.name: storage.listed_record(folder) for folder in sorted(out.iterdir())}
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
    index, notices = out / "index.html", []
    try:
        if index.exists() and _known_digest(out) != file_digest(index):
            notices.append(storage.set_aside(index)[1])
        storage.write_whole(index, page)
        storage.write_whole(out / _DIGEST, file_digest(index).encode())
    except OSError as error:  # the reports themselves are safe
        notices.append(f"{index} is out of date. {storage.explain(error)}")
    return notices


def _known_digest(out: Path) -> str:
    return (out / _DIGEST).read_text("ascii", "replace") if (out / _DIGEST).exists() else ""
