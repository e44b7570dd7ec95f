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


def digests(path: Path, name: str) -> dict[str, str]:
    """The SHA-256 of a file, or of each file directly in a folder, under `name`."""
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
        return {key: digest for file in files for key, digest in digests(file, f"{name}/{file.name}").items()}
    with path.open("rb") as file:
        return {name: hashlib.file_digest(file, "sha256").hexdigest()}
