"""`demography lab`: the start page, and the user's own copies of the notebooks in JupyterLab."""

import contextlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpec, KernelSpecManager

from demography.findings import DemographyWarning, Refusal
from demography.io.bundled import bundled
from demography.workbook.runner.form.handlers import ADDRESS
from demography.workbook.runner.form.job import Job
from demography.workbook.runner.form.routes import add_pages
from demography.workbook.runner.form.workspace import DATA_FOLDER, write_new
from demography.workbook.runner.notebooks import bundled_notebooks

TEMPLATES = ("your_*", "published_models")


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the bundled notebooks that `folder` lacks, and return the copies."""
    if folder.exists() and not folder.is_dir():
        raise Refusal("not a folder", f"{folder} is a file. Give the folder to keep your notebooks in.")
    return _copy({folder / source.name: source for source in bundled_notebooks()})


def copy_templates(folder: Path) -> list[Path]:
    """Copy the templates for users' data that `folder` lacks, and return the copies."""
    data = bundled("data")
    sources = [file for name in TEMPLATES for file in sorted(data.glob(f"{name}/**/*")) if file.is_file()]
    return _copy({folder / DATA_FOLDER / source.relative_to(data): source for source in sources})


def _copy(sources: dict[Path, Path]) -> list[Path]:
    copies = []
    for copy, source in sources.items():
        with contextlib.suppress(FileExistsError):
            write_new(copy, source.read_bytes())
            copies.append(copy)
    return copies


class OwnPython(KernelSpecManager):
    """`python3` is this interpreter, even if the user has registered that name for another. Other kernels stay."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        if kernel_name == NATIVE_KERNEL_NAME:
            return KernelSpecManager(kernel_dirs=[]).get_kernel_spec(kernel_name)
        return super().get_kernel_spec(kernel_name)


def open_lab(folder: Path, options: Sequence[str]) -> None:
    """Run JupyterLab in this process until the user stops it."""
    from jupyterlab.labapp import LabApp

    ours = {
        "ServerApp.root_dir": folder.resolve(),
        "ServerApp.kernel_spec_manager_class": f"{__name__}.{OwnPython.__name__}",
        "LabApp.default_url": f"/{ADDRESS}",
        # Each of these would go to the network.
        "LabApp.news_url": None,
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "LabApp.extension_manager": "readonly",
    }
    theirs = {option.lstrip("-").partition("=")[0] for option in options}
    arguments = [f"--{name}={value}" for name, value in ours.items() if name not in theirs]
    server = LabApp.initialize_server([*arguments, *options])
    warnings.simplefilter("ignore", DemographyWarning)  # the form shows what its readers find
    jobs: dict[str, Job] = {}
    add_pages(server, jobs)
    os.chdir(server.root_dir)  # so that the form's paths are those of the command that it shows
    try:
        server.start()
    finally:
        for job in jobs.values():
            job.stop.set()
            job.thread.join()
