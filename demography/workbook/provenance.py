"""What a result came from: software versions and the digests of input files."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path

import demography


def versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib", "papermill")
    return {"demography": demography.__version__, "python": platform.python_version()} | {
        name: version(name) for name in libraries
    }


def folder_files(folder: Path) -> list[Path]:
    """The files directly in a folder, without hidden ones or the lock files of an open spreadsheet."""
    files = (file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
    return sorted(files, key=lambda file: file.name)


def digests(path: Path, name: str) -> dict[str, str]:
    """The SHA-256 of a file, or of each file directly in a folder, under `name`."""
    if path.is_dir():
        return {f"{name}/{file.name}": file_digest(file) for file in folder_files(path)}
    return {name: file_digest(path)}


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
