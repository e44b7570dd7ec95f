"""`demography lab`: the user's own copies of the notebooks, open in JupyterLab."""

from collections.abc import Sequence
from pathlib import Path

from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpec, KernelSpecManager

from demography.workbook.runner.notebooks import bundled_notebooks
from demography.workbook.runner.refusal import Refusal


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the bundled notebooks that `folder` lacks, and return the copies."""
    if folder.exists() and not folder.is_dir():
        raise Refusal(f"{folder} is a file. Give the folder to keep your notebooks in.")
    folder.mkdir(parents=True, exist_ok=True)
    copies = []
    for source in bundled_notebooks():
        contents, copy = source.read_bytes(), folder / source.name
        try:
            with copy.open("xb") as file:  # fails rather than overwrite
                file.write(contents)
        except FileExistsError:
            continue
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
        # Each of these would go to the network.
        "LabApp.news_url": None,
        "LabApp.check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "LabApp.extension_manager": "readonly",
    }
    theirs = {option.lstrip("-").partition("=")[0] for option in options}
    LabApp.launch_instance([*(f"--{name}={value}" for name, value in ours.items() if name not in theirs), *options])
