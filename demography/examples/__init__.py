"""The published examples, built from the files in data/."""

import csv

from demography.io.bundled import bundled


def published_rows(*path: str) -> list[dict[str, str]]:
    """The rows of one of the package's own CSV files under data/, without the comments that name its source."""
    lines = bundled("data", *path).read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))
