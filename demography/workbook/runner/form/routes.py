"""The addresses of the start page, the form and the reports, on JupyterLab's own server."""

from typing import Any

from demography.workbook.runner.form import handlers
from demography.workbook.runner.form.actions import Actions
from demography.workbook.runner.form.job import Job

_ROUTES = {
    "/?": handlers.StartPage,
    "/form": handlers.FormPage,
    r"/form/(\w+)": Actions,
    "/compare": handlers.ComparisonPage,
    "/(report|download|archive|explore)": handlers.ReportPage,
}


def add_pages(server: Any, jobs: dict[str, Job]) -> None:
    """Add the pages to a Jupyter server. `jobs` will hold the latest run of each notebook."""
    start = f"{server.base_url}{handlers.ADDRESS}"
    server.web_app.add_handlers(".*$", [(start + path, page, {"jobs": jobs}) for path, page in _ROUTES.items()])
