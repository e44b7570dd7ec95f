"""Notebooks' cells run in this process, as JupyterLab runs them. It is several times quicker than a kernel."""

import io
import os
import warnings
from contextlib import chdir, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from demography.io.bundled import bundled
from demography.workbook import Report
from demography.workbook.report import OUTPUT_VARIABLE
from demography.workbook.runner.notebooks import find_notebook
from demography.workbook.runner.study_file import StudyFiles

from . import interface, pinning


class Shell:
    """As much of IPython's shell as a `Report` asks for."""

    def __init__(self):
        self.user_ns, self.hooks = {}, []
        self.events = SimpleNamespace(register=lambda event, hook: self.hooks.append(hook))

    def run_cell(self, source):
        for hook in self.hooks:
            hook(SimpleNamespace(raw_cell=source, cell_id=None))
        exec(source, self.user_ns)


@contextmanager
def new_shell():
    shell = Shell()
    with (
        mock.patch("IPython.core.getipython.get_ipython", lambda: shell),
        mock.patch("IPython.get_ipython", lambda: shell),
        warnings.catch_warnings(),  # a Report takes over their display
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        yield shell


def findings(notebook, parameters, folder, parts, *, sliders=False):
    """The `parts` that `demography run` would save, of "results" and "ledger". Figures are made, but get no pixels."""
    ledgers, start_ledger = [], Report.ledger

    def keep_ledger(*arguments, **options):
        ledgers.append(start_ledger(*arguments, **options))
        return ledgers[-1]

    with (
        chdir(folder),
        mock.patch.object(Report, "ledger", keep_ledger),
        mock.patch("matplotlib.figure.Figure.draw"),
        mock.patch("matplotlib.image.imsave"),
        nullcontext() if sliders else mock.patch("demography.display.explore"),
        new_shell() as shell,
    ):
        for cell in interface.code_cells(notebook):
            shell.run_cell("".join(cell["source"]))
            if interface.is_parameters(cell):
                shell.user_ns.update(parameters)
    rows = [row for ledger in ledgers for row in ledger.records()]
    saved = {"results": shell.user_ns["report"].results, "ledger": pinning.by_quantity(rows)}
    return pinning.as_saved({part: saved[part] for part in parts})


def report(name, folder, study=None, *, sliders=False, **parameters):
    """The results.json of a bundled notebook, from any `study` file. Its tables are saved in `folder` too."""
    notebook = find_notebook(name)
    values = StudyFiles([study], [notebook]).values(notebook) if study else {}
    values |= {key: str(value) if isinstance(value, Path) else value for key, value in parameters.items()}
    with mock.patch.dict(os.environ, {OUTPUT_VARIABLE: str(Path(folder).resolve())}):
        findings(bundled("notebooks", f"{notebook.name}.ipynb"), values, folder, [], sliders=sliders)
    return pinning.read(Path(folder) / "results.json")
