"""The start page, the form and the user's reports, served behind JupyterLab's login."""

import asyncio
import secrets
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jupyter_server.auth.decorator import authorized
from jupyter_server.base.handlers import JupyterHandler
from tornado import web

from demography.findings import Refusal
from demography.workbook.runner import pages
from demography.workbook.runner.form import fields, workspace
from demography.workbook.runner.form.job import Job
from demography.workbook.runner.form.reports import SavedReport, differences, saved_reports
from demography.workbook.runner.form.understanding import READING
from demography.workbook.runner.notebooks import Notebook, outdated

ADDRESS = "demography"
OUT = "reports"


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

    def chosen_reports(self) -> list[SavedReport]:
        """The reports that the address names. Only those that the start page lists can be named."""
        folders, saved = self.get_query_arguments("report", strip=False), saved_reports()
        if missing := [folder for folder in folders if folder not in saved]:
            raise Refusal("no such report", f"There is no report in {missing[0]}. It may have been moved or renamed.")
        return [saved[folder] for folder in folders]

    @web.authenticated
    @authorized
    async def get(self, *parts: str) -> None:
        try:
            await self.show(*parts)
        except (ValueError, OSError) as error:
            self.set_status(404)
            await self.finish(self.html("problem.html", title="That cannot be shown", problem=explained(error)))

    async def show(self, *parts: str) -> None:
        raise web.HTTPError(405)


def explained(error: ValueError | OSError) -> str:
    return f"{error.filename or 'A file'}: {error.strerror}." if isinstance(error, OSError) else str(error)


class StartPage(Page):
    async def show(self, *parts: str) -> None:
        found = await asyncio.to_thread(workspace.notebooks)
        context = {"folder": Path.cwd(), "reports": list(saved_reports().values()), "outdated": outdated}
        context["older"] = any(map(outdated, found.own.values()))
        await self.finish(self.html("start.html", title="Demography", notebooks=found, **context))


class FormPage(Page):
    """The form starts from the report that its address names, or else from the notebook's latest run."""

    async def show(self, *parts: str) -> None:
        name, notebook = await self.chosen()
        job = self.jobs.get(name)
        texts, out, left_behind = (job.texts, job.out.as_posix(), []) if job else ({}, OUT, [])
        if source := next(iter(self.chosen_reports()), None):
            values = source.values_for(notebook)
            texts, out = fields.carried_texts(source.notebook, values, notebook), source.name
            left_behind = [name for name in values if name not in texts]
        context = {
            "texts": fields.starting_texts(notebook) | texts,
            "defaults": fields.starting_texts(notebook),
            "out": out,
            "source": source,
            "left_behind": left_behind,
            "fields": fields,
            "reading": READING,
            "warning": outdated(notebook),
            "folder": Path.cwd(),
            "token": self.xsrf_token.decode(),
            "nonce": secrets.token_urlsafe(),
        }
        await self.finish(self.html("form.html", title=notebook.title, name=name, notebook=notebook, **context))


class ComparisonPage(Page):
    async def show(self, *parts: str) -> None:
        reports = self.chosen_reports()[::-1]  # the older first
        if len(reports) < 2:
            raise Refusal("too few reports", "Tick two reports, and then press the button again.")
        labels = {name: each.label for report in reports for name, each in report.notebook.parameters.items()}
        context = {"reports": reports, "differences": differences(reports), "labels": labels}
        await self.finish(self.html("compare.html", title="Reports side by side", **context))


class ReportPage(Page):
    """One report: to read under a bar of links, to download alone or with all its files, or to explore."""

    async def show(self, *parts: str) -> None:
        self.get_query_argument("report")  # which must be there
        report = self.chosen_reports()[0]
        if parts == ("explore",):
            self.redirect(f"{self.base_url}lab/tree/{quote(report.copy_to_explore().name)}")
            return
        contents = report.archive() if parts == ("archive",) else (report.folder / "report.html").read_bytes()
        if parts == ("report",):
            # Whatever the file holds, it must not act with this server's login.
            self.set_header("Content-Security-Policy", "script-src 'none'; frame-ancestors 'self'")
            bar = self.html("report_bar.html", report=report).encode()
            await self.finish(contents.replace(b"<body>", b"<body>" + bar, 1))
            return
        suffix = ".zip" if parts == ("archive",) else ".html"
        self.set_header("Content-Type", "application/octet-stream")
        self.set_attachment_header(report.file_name + suffix)
        await self.finish(contents)
