"""Where the notebooks and data that ship with the package are."""

from pathlib import Path


def bundled(*parts: str) -> Path:
    """A path under `notebooks` or `data`: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return root.joinpath(*parts)
