"""The form's requests. Each sends the fields, and gets what to change on the page. A refusal changes no field.

The page says with `replace` what to do where a name is taken: "yes", "no" to add a number, or "ask". A program that
leaves it out gets what the routes were released with: a report is replaced, a study file gets a number, and the
latest run's outcome is given whatever the fields hold.
"""

import asyncio
import contextlib
import json
import threading
from pathlib import Path
from typing import Any

from jupyter_server.auth.decorator import authorized
from tornado import web

from demography import checks
from demography.findings import Refusal
from demography.workbook.runner.form import columns, fields, tables, workspace
from demography.workbook.runner.form.handlers import OUT, Page, explained
from demography.workbook.runner.form.job import Job
from demography.workbook.runner.form.reports import saved_reports
from demography.workbook.runner.form.understanding import LAYOUTS, Understanding, understand
from demography.workbook.runner.runs import input_digests, input_paths
from demography.workbook.runner.study_file import command_text, study_text

_STARTING = threading.Lock()
_ACTIONS = ("check", "preview", "role", "upload", "templates", "table", "load", "save", "run", "status", "stop")


class Actions(Page):
    @web.authenticated
    @authorized
    async def post(self, action: str) -> None:
        self.name, self.notebook = await self.chosen()
        try:
            self.texts = fields.changed_texts(self.notebook, json.loads(self.get_body_argument("fields")))
            self.out = self.get_body_argument("out", "").strip() or OUT
            self.replace = self.get_body_argument("replace", "")
            self.figures = [checks.choice("figures", each, ("svg", "pdf")) for each in self.get_arguments("figures")]
            self.filled = fields.read_fields(self.notebook, self.texts)
            # Reading a large workbook takes seconds, in which JupyterLab must go on working.
            answer = await asyncio.to_thread(getattr(self, checks.choice("The action", action, _ACTIONS)))
        except (ValueError, OSError) as error:
            answer = {"refusal": explained(error)}
        await self.finish(answer)

    def check(self) -> dict[str, Any]:
        folder, values = self._folder(), self.filled.values
        return self.status() | {
            "errors": self.filled.errors,
            "lists": {name: list(map(str, value)) for name, value in values.items() if isinstance(value, list)},
            "command": fields.command(self.name, self.notebook, values, folder, self.figures),
            "files": workspace.files(),
            "folder": folder,
            "inputs": list(input_digests(input_paths(self.notebook, values)).values()),
            "taken": workspace.free_folder(self.out, self.notebook) != self.out,
        }

    # The data

    def preview(self) -> dict[str, Any]:
        values, shown, problem = self.filled.values, workspace.Preview(), ""
        found = Understanding() if "data" in self.filled.errors else understand(self.notebook, values)
        try:
            if values.get("data") and "populations" not in found.names:
                shown = workspace.preview(values["data"], values)
        except ValueError as error:  # the notebook may still read it
            problem = str(error)
        drivers = list(shown.examples)
        if values.get("climate"):
            drivers = []
            with contextlib.suppress(ValueError):  # the reader will say what is wrong
                drivers = list(workspace.preview(values["climate"], {}).examples)
        if shown.tables and not shown.sheets:
            found.idle.update(("sheet", "sheets"))
        context = {"preview": shown, "problem": problem, "found": found, "values": values, "layouts": LAYOUTS}
        context |= {"notebook": self.notebook, "columns": columns.described(self.notebook, values, shown, found)}
        context["most_columns"] = workspace.COLUMNS_SHOWN
        menus = {"columns": shown.columns, "sheets": shown.sheets, "drivers": drivers, **found.names}
        return {"preview": self.html("preview.html", **context), "idle": sorted(found.idle), **menus}

    def role(self) -> dict[str, Any]:
        heading, old, new = (self.get_body_argument(name) for name in ("heading", "old", "new"))
        changes = columns.with_role(self.notebook, self._valid_values("compute"), heading, old, new)
        return {"texts": fields.carried_texts(self.notebook, changes, self.notebook)}

    def upload(self) -> dict[str, Any]:
        # Browsers escape some letters in an upload's own name, so the names come apart from it.
        contents = [file.body for file in self.request.files.get("file", [])]
        uploads = list(zip(self.get_body_arguments("name"), contents, strict=True))
        return {"path": workspace.keep_uploads(uploads).as_posix()}

    def templates(self) -> dict[str, Any]:
        name = checks.choice("The field", self.get_body_argument("field"), self.notebook.parameters)
        names = json.loads(self.get_body_argument("names"))
        found = tables.starts(self.notebook, name, self.filled.values.get(name, ""), names)
        return {"starts": [start._asdict() for start in found]}

    def table(self) -> dict[str, Any]:
        contents = tables.as_csv(json.loads(self.get_body_argument("rows")))
        return self._save_file(workspace.DATA_FOLDER / self._file_name("table", ".csv"), contents)

    # Study files

    def load(self) -> dict[str, Any]:
        path = Path(self.get_body_argument("path"))
        texts, errors = fields.read_study_file(self.notebook, path)
        faults = f", but for {', '.join(errors)}. {' '.join(errors.values())}" if errors else "."
        return {"texts": texts, "refusal" if errors else "message": f"Loaded {path.as_posix()}{faults}"}

    def save(self) -> dict[str, Any]:
        text = study_text(self.notebook, self.notebook.values(self._valid_values()), Path())
        saved = self._save_file(Path(self._file_name("study", ".yml", ".yaml")), text.encode())
        if "path" in saved:
            saved["message"] += f" To run it: {command_text([self.name, '-f', saved['path']], Path(self._folder()))}"
        return saved

    def _valid_values(self, *names: str) -> dict[str, Any]:
        """The values of the fields, unless one is wrong: any of them, or one of those that are named."""
        if errors := {name: text for name, text in self.filled.errors.items() if name in names or not names}:
            raise Refusal("bad value", " ".join(errors.values()), parameters=errors)
        return self.filled.values

    def _file_name(self, default: str, *suffixes: str) -> str:
        name = workspace.safe_name(self.get_body_argument("name", "") or default)
        return name if name.lower().endswith(suffixes) else name + suffixes[0]

    def _save_file(self, path: Path, contents: bytes) -> dict[str, Any]:
        free = workspace.free_path(path, contents)
        if free != path and self.replace == "ask":
            return {"question": f"{path.as_posix()} exists already, and is different.", "free": free.name}
        if free != path and self.replace == "yes":
            workspace.write_over(path, contents)
        else:
            path = workspace.keep(path, contents)
        return {"path": path.as_posix(), "name": path.name, "message": f"Saved as {path.as_posix()}."}

    # Runs

    def _folder(self) -> str:
        """The folder of results into which the next run goes."""
        return self.out if self.replace in ("", "yes") else workspace.free_folder(self.out, self.notebook)

    def run(self) -> dict[str, Any]:
        if workspace.safe_name(self.out) != self.out:
            raise Refusal("bad name", f"The name is {self.out!r}, which no folder can have. Give a plainer one.")
        with _STARTING:
            if self.name in self.jobs and self.jobs[self.name].thread.is_alive():
                raise Refusal("running", "This notebook is running already, perhaps in another tab. Stop it, or wait.")
            folder = Path(self._folder())
            self.jobs[self.name] = Job(self.notebook, self._valid_values(), folder, self.texts, self.figures)
        return {}

    def status(self) -> dict[str, Any]:
        job = self.jobs.get(self.name)
        if job and job.thread.is_alive():
            return {"running": True, "share": job.share, "outcome": "", "stale": ""}
        changed = job.what_changed(self.notebook, self.texts) if job else ""
        earlier = [report for report in saved_reports().values() if report.folder.name == self.notebook.name]
        earlier.sort(key=lambda report: not job or report.folder != job.run.folder)
        made = next((each for each in earlier if job and each.folder == job.run.folder and job.is_kept), None)
        # The page drops an answer that is about other data, and a refusal once anything has changed.
        if job and self.replace and (job.texts.get("data") != self.texts.get("data") or (changed and not made)):
            job = made = None
        context = {"job": job, "made": made, "earlier": earlier}
        stale = f"{changed} has changed since the run below. Run it again." if changed and made else ""
        outcome = self.html("outcome.html", notebook=self.notebook, **context).strip()
        return {"running": False, "share": 0, "outcome": outcome, "stale": stale}

    def stop(self) -> dict[str, Any]:
        if job := self.jobs.get(self.name):
            job.stop.set()
        return {}
