"""The kernel that runs a report. It ends itself, and whatever it started, when its runner is gone.

It is run as a script, so that it imports nothing from the package.
"""

import ast
import contextlib
import gc
import json
import os
import re
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import Any

import psutil

# Files in the run's scratch folder.
SOURCE, CONNECTION, LOG = "source.ipynb", "kernel.json", "kernel.log"
# Importing these shows nothing, so it makes no difference to a notebook if that was done before its first cell.
_SILENT = re.compile(r"demography(\.\w+)*|matplotlib(\.pyplot)?|numpy|pandas")
# These may show a warning, and so are left to the cell. They do not change how the others are imported.
_HARMLESS = {"matplotlib", "numpy", "pandas", "scipy", *sys.stdlib_module_names}


def kill_family(pid: int) -> None:
    """Kill a process and its descendants, sparing the caller."""
    with contextlib.suppress(psutil.Error):
        head = psutil.Process(pid)
        for process in [*head.children(recursive=True), head]:
            with contextlib.suppress(psutil.Error):
                if process.pid != os.getpid():
                    process.kill()


def _follow(runner: int, scratch: str) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(runner)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    kill_family(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    psutil.Process().kill()  # sys.exit would end only this thread


def opening_imports(notebook: dict[str, Any]) -> list[str]:
    """Of the imports with which a notebook starts, those of the silent libraries."""
    code = ("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code")
    imports = []
    for statement in ast.parse(next(code, "")).body:
        if isinstance(statement, ast.Import):
            modules = [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            modules = [statement.module or ""]
        else:
            break
        if all(map(_SILENT.fullmatch, modules)):
            imports.append(ast.unparse(statement))
        elif any(module.partition(".")[0] not in _HARMLESS for module in modules):
            break
    return imports


def _main() -> None:
    runner, scratch, *arguments = sys.argv[1:]
    if not sys.flags.safe_path:
        del sys.path[0]  # this script's folder, whose modules would hide the user's own
    gc.disable()  # the libraries' objects last, so searching them for garbage is wasted time
    sys.modules["debugpy"] = None  # type: ignore[assignment]  # slow to load, and nobody can debug a report
    # ipykernel's own watch misses a runner that dies during start-up, and leaves the kernel's children behind.
    threading.Thread(target=_follow, args=(int(runner), scratch), daemon=True).start()
    for stream in (sys.stdout, sys.stderr):
        # ipykernel prints a path as it starts, and a Windows code page may lack a letter of the user's name.
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    from ipykernel.kernelapp import IPKernelApp

    class Application(IPKernelApp):
        def init_iopub(self, context: Any) -> None:
            context.sndhwm = 0  # or ZeroMQ drops outputs whenever the runner is a thousand behind
            super().init_iopub(context)

    application: Any = Application.instance(connection_file=str(Path(scratch, CONNECTION)))
    application.initialize(arguments)
    # The runner is still loading papermill. The cell repeats these at no cost, and shows any error.
    with contextlib.suppress(Exception):
        for statement in opening_imports(json.loads(Path(scratch, SOURCE).read_bytes())):
            application.shell.ex(statement)  # in which pandas can tell that it is in a notebook
    gc.freeze()
    gc.enable()
    application.start()


if __name__ == "__main__":
    _main()
