"""The start page and the form, served by JupyterLab's own server and behind its login."""

import asyncio
import json
import secrets
import threading
from pathlib import Path
from typing import Any

from jupyter_server.auth.decorator import authorized
from jupyter_server.base.handlers import JupyterHandler
from tornado import web

from demography import checks
from demography.findings import Refusal
from demography.workbook.runner import pages
from demography.workbook.runner.form import fields, workspace
from demography.workbook.runner.form.job import Job
from demography.workbook.runner.notebooks import Notebook, outdated
from demography.workbook.runner.prose import answer_html
from demography.workbook.runner.study_file import command_text, study_text

ADDRESS = "demography"
OUT = "reports"
_STARTING = threading.Lock()


def add_pages(server: Any, jobs: dict[str, Job]) -> None:
    """Add the start page and the forms to a Jupyter server. `jobs` will hold the latest run of each notebook."""
    routes = {"/?": StartPage, "/form": FormPage, r"/form/(\w+)": Actions}
    start = f"{server.base_url}{ADDRESS}"
    server.web_app.add_handlers(".*$", [(start + path, page, {"jobs": jobs}) for path, page in routes.items()])


class Page(JupyterHandler):
    auth_resource = "kernels"  # whoever may use the form may run code

    def initialize(self, jobs: dict[str, Job]) -> None:
        self.jobs = jobs

    def html(self, template: str, **context: Any) -> str:
        return pages.render(template, base=self.base_url, home=self.base_url + ADDRESS, **context).decode()

    async def chosen(self) -> tuple[str, Notebook]:
        name, found = self.get_query_argument("notebook", strip=False), await asyncio.to_thread(workspace.notebooks)
        if name not in found.bundled | found.own:
            raise web.HTTPError(404, "There is no such notebook in this folder.")
        return name, (found.bundled | found.own)[name]


class StartPage(Page):
    @web.authenticated
    @authorized
    async def get(self) -> None:
        found = await asyncio.to_thread(workspace.notebooks)
        context = {"folder": Path.cwd(), "reports": workspace.reports(), "outdated": outdated}
        context["older"] = any(map(outdated, found.own.values()))
        await self.finish(self.html("start.html", title="Demography", notebooks=found, **context))


class FormPage(Page):
    @web.authenticated
    @authorized
    async def get(self) -> None:
        name, notebook = await self.chosen()
        job = self.jobs.get(name)
        context = {
            "texts": fields.starting_texts(notebook) | (job.texts if job else {}),
            "defaults": fields.starting_texts(notebook),
            "out": job.out.as_posix() if job else OUT,
            "menu_of": fields.menu_of,
            "warning": outdated(notebook),
            "folder": Path.cwd(),
            "token": self.xsrf_token.decode(),
            "nonce": secrets.token_urlsafe(),
        }
        await self.finish(self.html("form.html", title=notebook.title, name=name, notebook=notebook, **context))


class Actions(Page):
    """The form's requests. Each sends the fields, and gets what to change on the page. A refusal changes no field."""

    @web.authenticated
    @authorized
    async def post(self, action: str) -> None:
        actions = (self.check, self.preview, self.upload, self.load, self.save, self.run, self.status, self.stop)
        named = {each.__name__: each for each in actions}
        self.name, self.notebook = await self.chosen()
        try:
            self.texts = fields.changed_texts(self.notebook, json.loads(self.get_body_argument("fields")))
            self.out = self.get_body_argument("out", "").strip() or OUT
            self.filled = fields.read_fields(self.notebook, self.texts)
            # Reading a large workbook takes seconds, in which JupyterLab must go on working.
            answer = await asyncio.to_thread(named[checks.choice("The action", action, named)])
        except ValueError as error:
            answer = {"refusal": str(error)}
        except OSError as error:
            answer = {"refusal": f"{error.filename or 'A file'}: {error.strerror}."}
        await self.finish(answer)

    def check(self) -> dict[str, Any]:
        command = fields.command(self.name, self.notebook, self.filled.values, self.out)
        job = self.jobs.get(self.name)
        changed = job.what_changed(self.notebook, self.texts) if job else ""
        stale = f"{changed} has changed since the run below. Run it again." if changed else ""
        found = {"errors": self.filled.errors, "command": command, "files": workspace.files(), "stale": stale}
        return found | self.status()

    def preview(self) -> dict[str, Any]:
        shown, problem = workspace.Preview([], [], [], 0), ""
        try:
            if self.filled.values.get("data"):
                shown = workspace.preview(self.filled.values["data"], self.filled.values)
        except ValueError as error:  # the notebook may still read it, as it does a database
            problem = str(error)
        html = self.html("preview.html", preview=shown, problem=problem)
        return {"preview": html, "columns": shown.columns, "sheets": shown.sheets}

    def upload(self) -> dict[str, Any]:
        # Browsers escape some letters in an upload's own name, so the names come apart from it.
        contents = [file.body for file in self.request.files.get("file", [])]
        uploads = list(zip(self.get_body_arguments("name"), contents, strict=True))
        return {"path": workspace.keep_uploads(uploads).as_posix()}

    def load(self) -> dict[str, Any]:
        path = Path(self.get_body_argument("path"))
        texts, errors = fields.read_study_file(self.notebook, path)
        faults = f", but for {', '.join(errors)}. {' '.join(errors.values())}" if errors else "."
        return {"texts": texts, "refusal" if errors else "message": f"Loaded {path.as_posix()}{faults}"}

    def _valid_values(self) -> dict[str, Any]:
        if self.filled.errors:
            raise Refusal("bad value", " ".join(self.filled.errors.values()), parameters=self.filled.errors)
        return self.filled.values

    def save(self) -> dict[str, Any]:
        name = workspace.safe_name(self.get_body_argument("name", "") or "study")
        text = study_text(self.notebook, self.notebook.values(self._valid_values()), Path())
        path = workspace.keep(Path(name if name.endswith((".yml", ".yaml")) else f"{name}.yml"), text.encode())
        return {"message": f"Saved as {path}. To run it: {command_text([self.name, '-f', path], Path(self.out))}"}

    def run(self) -> dict[str, Any]:
        if workspace.safe_name(self.out) != self.out:
            raise Refusal("bad name", f"The folder for the results is {self.out!r}. Give a plain name, such as {OUT}.")
        with _STARTING:
            if self.name in self.jobs and self.jobs[self.name].thread.is_alive():
                raise Refusal("running", "This notebook is running already, perhaps in another tab. Stop it, or wait.")
            self.jobs[self.name] = Job(self.notebook, self._valid_values(), Path(self.out), self.texts)
        return {}

    def status(self) -> dict[str, Any]:
        job = self.jobs.get(self.name)
        if job is None or job.thread.is_alive():
            return {"running": job is not None, "share": job.share if job else 0, "outcome": ""}
        if job.is_replaced:
            return {"running": False, "outcome": "<p>Another run has replaced the report that was made here.</p>"}
        answer = answer_html(job.record.get("answer", []), job.run.folder)
        return {"running": False, "outcome": self.html("outcome.html", job=job, answer=answer)}

    def stop(self) -> dict[str, Any]:
        if job := self.jobs.get(self.name):
            job.stop.set()
        return {}
