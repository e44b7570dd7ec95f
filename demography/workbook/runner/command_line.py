"""The `demography` command. Heavy imports wait until the arguments have been checked."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import demography
from demography.cores import machine_cores
from demography.findings import Refusal
from demography.workbook.parameters import Typed
from demography.workbook.runner.notebooks import (
    LAB_FOLDER,
    Notebook,
    bundled_notebooks,
    edited_copy,
    find_notebook,
    outdated,
    read_notebook,
)
from demography.workbook.runner.pages import value_text

_MOST_DEFAULT_JOBS = 4  # each run needs its own memory

_out = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="reports",
    show_default=True,
    help="The folder to write into.",
)
_jobs = click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"How many runs at once.  [default: one for each core, up to {_MOST_DEFAULT_JOBS}]",
)
_timeout = click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True),
    default=3600,
    show_default=True,
    metavar="SECONDS",
    help="Stop a run that takes longer.",
)
_studies = click.option(
    "-f",
    "--parameters-file",
    "studies",
    type=click.Path(path_type=Path),
    callback=lambda context, option, paths: tuple(Path(os.path.expanduser(path)) for path in paths),  # noqa: PTH111
    multiple=True,
    metavar="STUDY.yml",
    help="Take parameters from a file with lines such as `seed: 1`. A later file overrides an earlier one.",
)


class _Exit(click.ClickException):
    """Click shows this error without a traceback. Its status means that the command could not go on."""

    exit_code = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # A Windows code page has no λ.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        # jsonschema would spend seconds building this optional parser of addresses, which no notebook needs.
        sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # before any work has begun
            sys.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            raise
        except Refusal as error:
            raise _Exit(str(error)) from None
        except OSError as error:
            raise _Exit(f"{error.filename}: {error.strerror}." if error.filename else str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(demography.__version__, message="demography %(version)s")
def main() -> None:
    """Run the notebooks of the demography workbook, or your own, as HTML reports."""
    machine_cores()  # so that a wrong setting is refused before any work


@main.command("list")
@click.argument("notebook", required=False)
@click.option("--all", "unfolded", is_flag=True, help="Describe every parameter, and not only the common ones.")
def list_notebooks(notebook: str | None, unfolded: bool) -> None:
    """List the notebooks, or the parameters of one."""
    if notebook is None:
        notebooks = [read_notebook(path) for path in bundled_notebooks()]
        width = max((len(each.name) for each in notebooks), default=0)
        for each in notebooks:
            click.echo(f"{each.name:{width}}  {each.title}")
        click.echo("\n`demography list NOTEBOOK` shows its parameters, and `demography run NOTEBOOK` makes its report.")
        return
    found = find_notebook(notebook)
    click.echo(f"{found.name}: {found.title}\n")
    for heading, parameters in found.sections.items():
        if heading:
            click.echo(f"\n{heading}")
        if heading and not unfolded:
            click.echo(click.wrap_text(", ".join(each.name for each in parameters), 100, "    ", "    "))
            continue
        for parameter in parameters:
            allowed = ", ".join(filter(None, [parameter.kind, parameter.constraint]))
            value = value_text(found.injected.get(parameter.name, parameter.default))
            click.echo(f"{parameter.name} = {value}  ({allowed})")
            if parameter.description:
                click.echo(click.wrap_text(parameter.description, 100, "    ", "    "))
    if len(found.sections) > 1 and not unfolded:
        click.echo("\nAdd --all to have those described too.")
    click.echo(
        "\nChange one with -p NAME VALUE, or several with -f STUDY.yml."
        if found.parameters
        else "It has no cell tagged `parameters`."
    )


@main.command()
@click.argument("notebooks", nargs=-1, metavar="[NOTEBOOK]...")
@click.option("-p", "--parameter", "pairs", nargs=2, multiple=True, metavar="NAME VALUE", help="Set a parameter.")
@_studies
@click.option(
    "--figures",
    type=click.Choice(["svg", "pdf"], case_sensitive=False),
    multiple=True,
    help="Save each figure in this form too, with its text kept as text. Give it twice for both.",
)
@_out
@_jobs
@_timeout
def run(
    notebooks: tuple[str, ...],
    pairs: tuple[tuple[str, str], ...],
    studies: tuple[Path, ...],
    figures: tuple[str, ...],
    out: Path,
    jobs: int | None,
    timeout: float,
) -> None:
    """Run notebooks and write their reports.

    NOTEBOOK is a path, or part of a bundled notebook's name, such as "saiga". With none, all are run.
    -p overrides -f. Each run saves a parameters.yml, to edit and pass back with -f.
    """
    given: dict[str, str] = {}
    for name, value in pairs:
        if name in given:
            raise _Exit(f"-p {name} is given twice. Give it once, or compare values with `demography sweep`.")
        given[name] = Typed(value)
    found = list(map(find_notebook, notebooks)) or list(map(read_notebook, bundled_notebooks()))
    _mention_copies(found)
    from demography.workbook.runner.runs import locally, plan_runs, run_notebooks

    out = out.expanduser()
    runs = plan_runs(found, given, out, studies, figures)
    _finish(partial(run_notebooks, runs, out, partial(locally, jobs or _default_jobs(), timeout)))


@main.command()
@click.argument("notebook")
@click.argument("grid", type=click.Path(path_type=Path), metavar="GRID.yml")
@_studies
@_jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is at this address.")
@_out
@_timeout
def sweep(
    notebook: str,
    grid: Path,
    studies: tuple[Path, ...],
    jobs: int | None,
    scheduler: str | None,
    out: Path,
    timeout: float,
) -> None:
    """Run a notebook over a grid of parameters.

    The grid is a YAML file with a line such as `seed: [1, 2, 3]` for each parameter to vary. Every combination gets a
    report, and an index compares them. The same command resumes a sweep that was stopped. -f gives the values
    that the runs share, and the grid overrides them.
    """
    if scheduler is not None and jobs:
        raise _Exit("--jobs and --scheduler do not go together: a cluster's workers set its pace. Give one.")
    if scheduler is not None and not scheduler.strip():
        raise _Exit("--scheduler is empty. Give the address that `dask scheduler` printed.")
    found = find_notebook(notebook)
    _mention_copies([found])
    from demography.workbook.runner.cluster import on_cluster
    from demography.workbook.runner.runs import locally
    from demography.workbook.runner.sweep import plan_sweep, run_sweep

    out = out.expanduser()
    runs = plan_sweep(found, grid.expanduser(), out, studies)
    backend = partial(on_cluster, scheduler) if scheduler else partial(locally, jobs or _default_jobs())
    _finish(partial(run_sweep, runs, out, partial(backend, timeout)))


@main.command(context_settings={"ignore_unknown_options": True}, options_metavar="")
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[FOLDER] [JUPYTERLAB OPTIONS]")
def lab(arguments: tuple[str, ...]) -> None:
    """Open the start page, with a form for each notebook, and JupyterLab.

    The notebooks and templates that FOLDER lacks are first copied there; it is `notebooks` by default. Options
    such as --no-browser and --port 8890 go to JupyterLab.
    """
    from demography.workbook.runner.lab import copy_notebooks, copy_templates, open_lab

    named = bool(arguments) and not arguments[0].startswith("-")
    folder = Path(arguments[0] if named else LAB_FOLDER).expanduser()
    options = arguments[1:] if named else arguments
    value_may_follow = False
    for option in options:
        if not option.startswith("-") and not value_may_follow:
            raise _Exit(f"{option!r} is out of place. Give one folder, before any options.")
        value_may_follow = option.startswith("-") and "=" not in option and option != "--no-browser"
    if copies := copy_notebooks(folder):
        click.echo(f"Copied to {folder}: {', '.join(copy.name for copy in copies)}.")
    if copy_templates(folder):
        click.echo(f"Templates for your data are in {folder / 'data'}.")
    click.echo(f"Opening the start page for {folder.resolve()}. To stop it, press Ctrl-C twice.")
    open_lab(folder, options)


def _mention_copies(notebooks: list[Notebook]) -> None:
    for copy in filter(None, map(edited_copy, notebooks)):
        click.echo(f"This runs the bundled {copy.stem}. To run your changed copy, give its path: {copy}")
    for warning in filter(None, map(outdated, notebooks)):
        click.echo(warning)


def _default_jobs() -> int:
    return min(machine_cores(), _MOST_DEFAULT_JOBS)


def _finish(work: Callable[[threading.Event], bool]) -> None:
    """Do the work, and exit with 0 if it all succeeded, 1 if not, or 128 plus the signal that stopped it.

    Ctrl-C and its kin ask the work to stop, so that nothing is cut off halfway. A second one is final.
    """
    stop = threading.Event()
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    # Under nohup, a hang-up stays ignored.
    numbers = [number for number in numbers if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        succeeded = work(stop)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if received:
        sys.exit(128 + received[0])
    sys.exit(0 if succeeded else 1)
