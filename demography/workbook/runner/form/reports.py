"""The user's saved reports. One can be compared, downloaded or explored, or lead on to the next question."""

import contextlib
import io
import itertools
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from demography.findings import Finding, Refusal
from demography.names import as_names
from demography.workbook.runner import pages, storage
from demography.workbook.runner.form import workspace
from demography.workbook.runner.form.understanding import INVENTED_DATABASE
from demography.workbook.runner.notebooks import Notebook, read_notebook
from demography.workbook.runner.prose import answer_html
from demography.workbook.runner.saved_notebook import notebook_file
from demography.workbook.runner.study_file import values_seen_from

# The notebook that asks the next question of the same data, and that question.
NEXT = {
    "12_published_models": ("08_your_matrices", "How will this population fare?"),
    "08_your_matrices": ("10_your_viability", "What would management do for it?"),
    "09_your_ipm": ("14_your_climate", "What does the weather do to it?"),
}


@dataclass(frozen=True)
class SavedReport:
    """A report in the working folder. Its `folder` is NAME/NOTEBOOK, where the name is the user's own."""

    folder: Path
    record: dict[str, Any]

    @property
    def name(self) -> str:
        return self.folder.parent.name

    @property
    def data(self) -> str:
        changed = self.record.get("changed", {})
        return str(changed.get("data") or changed.get("download") or "the notebook’s own example")

    @property
    def file_name(self) -> str:
        """A name that tells it from the others once it has been downloaded."""
        data = Path(str(self.record.get("changed", {}).get("data") or "")).stem
        return workspace.safe_name("_".join(filter(None, [self.name, data, self.folder.name])))

    @property
    def answer(self) -> list[str]:
        """Each sentence of its answer, as HTML."""
        return [answer_html([sentence], self.folder) for sentence in self.record.get("answer", [])]

    @property
    def failed_checks(self) -> list[Finding]:
        """Only a report by this version knows which parameters would settle each."""
        stored = (Finding("failed", check["name"], check["message"]) for check in pages.failed_checks(self.record))
        known = {(each.name, each.text): each for each in map(Finding.from_json, self.record.get("findings", []))}
        return [known.get((each.name, each.text), each) for each in stored]

    @cached_property
    def results(self) -> dict[str, Any]:
        return json.loads((self.folder / "results.json").read_bytes())

    @cached_property
    def notebook(self) -> Notebook:
        """The notebook as it was run."""
        return read_notebook(self.folder / "notebook.ipynb")

    @property
    def values(self) -> dict[str, Any]:
        """The values that it was given, with paths as seen from the working folder. A missing file is still named."""
        located, changed = self.notebook.located({}), self.record.get("changed", {})
        paths = [name for name, each in self.notebook.parameters.items() if each.is_path and name in located]
        # The record's paths start where the command was given, which may not be here.
        return changed | {name: located[name] for name in paths if all(map(os.path.exists, as_names(located[name])))}

    def form_among(self, notebooks: workspace.Notebooks) -> str:
        """The name of the form that made it, or empty text. A changed copy shares the bundled notebook's folder."""
        forms = notebooks.bundled | notebooks.own
        names = [name for name, notebook in forms.items() if notebook.name == self.folder.name]
        with contextlib.suppress(Refusal, OSError):
            if len(names) > 1:
                names.sort(key=lambda name: forms[name].digest != self.notebook.digest)
        return names[0] if names else ""

    @property
    def next_question(self) -> tuple[str, str] | None:
        """The notebook and the question that follow. An example leads nowhere, and nor does an IPM of PADRINO."""
        changed = self.record.get("changed", {})
        if self.folder.name != "12_published_models":
            return NEXT.get(self.folder.name) if changed.get("data") else None
        is_padrino = changed.get("download") == "padrino" or Path(changed.get("data") or "none").is_dir()
        return None if is_padrino else NEXT[self.folder.name]

    def values_for(self, notebook: Notebook) -> dict[str, Any]:
        """The values with which another `notebook` analyses the same data. It may not have all of their names."""
        if "download" not in self.notebook.parameters or "download" in notebook.parameters:
            return self.values
        data = self.values.get("data") or INVENTED_DATABASE
        if "download" in self.values:
            data = next(iter(self.results["inputs"]))
        return {"data": str(data), "population": str(self.results["results"]["row"])}

    def archive(self) -> bytes:
        """A zip file of the report, with its figures, tables, model and methods."""
        contents = io.BytesIO()
        with zipfile.ZipFile(contents, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            for name in self.record["files"]:
                if (self.folder / name).is_file():
                    archive.write(self.folder / name, f"{self.file_name}/{name}")
        return contents.getvalue()

    def copy_to_explore(self) -> Path:
        """A copy of its notebook in the working folder, where its paths hold. An earlier copy is opened again."""
        notebook, values = self.notebook, self.values

        def will_do(path: Path) -> bool:
            with contextlib.suppress(Refusal):
                return not path.exists() or read_notebook(path).injected == values_seen_from(Path(), notebook, values)
            return False

        path = next(filter(will_do, workspace.numbered(Path(f"explore_{self.file_name}.ipynb"))))
        if not path.exists():
            workspace.write_new(path, notebook_file(json.loads(notebook.text), notebook, values, Path()))
        return path


def saved_reports() -> dict[str, SavedReport]:
    """The reports in every folder of results, by their own folders, the newest first."""
    found = [SavedReport(page.parent, storage.listed_record(page.parent)) for page in Path().glob("*/*/report.html")]
    done = [report for report in found if report.record.get("kind") == "report"]
    done.sort(key=lambda each: (each.record["finished"], (each.folder / "report.html").stat().st_mtime), reverse=True)
    return {report.folder.as_posix(): report for report in done}


def differences(reports: list[SavedReport]) -> dict[str, dict[str, list[str]]]:
    """For the settings, the files and the results, each item that is not the same in all `reports`, with its values."""
    found = {}
    for part in ("parameters", "inputs", "versions", "results"):
        own = [dict(_single_values(report.results[part], is_result=part == "results")) for report in reports]
        rows = {name: [each.get(name, "–") for each in own] for name in itertools.chain(*own)}
        if len({report.folder.name for report in reports}) > 1 and part != "inputs":  # of different questions
            rows = {name: texts for name, texts in rows.items() if all(name in each for each in own)}
        found[part] = {name: texts for name, texts in rows.items() if len(set(texts)) > 1}
    return found


def _single_values(values: Mapping[str, Any], *, is_result: bool) -> Iterator[tuple[str, str]]:
    """Each value as text. Among results, arrays are left out, and those by group or option are named in full."""
    for name, value in values.items():
        if isinstance(value, dict):
            yield from ((f"{name}: {inner}", text) for inner, text in _single_values(value, is_result=is_result))
        elif not is_result:
            yield name, pages.value_text(value)
        elif value is not None and not isinstance(value, list):
            digits = ",.0f" if isinstance(value, float) and 1e3 <= abs(value) < 1e12 else ".4g"
            yield name, format(value, digits) if isinstance(value, float) else pages.value_text(value)
