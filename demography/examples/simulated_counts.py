"""Simulated counts of an invented population. `python -m demography.examples.simulated_counts FOLDER` writes them."""

import sys
from pathlib import Path

import numpy as np

from demography import checks
from demography.checks import Seed

MEAN, VARIANCE, ERROR_VARIANCE = -0.02, 0.015, 0.015
YEARS, MISSED = range(1990, 2025), (1997, 2008, 2009, 2020)


def simulate(*, rng: Seed = None) -> str:
    """A population that starts at 400 with no density dependence, counted with error, as CSV text."""
    random = checks.generator(rng)
    log_sizes = np.log(400) + np.r_[0, random.normal(MEAN, np.sqrt(VARIANCE), len(YEARS) - 1).cumsum()]
    counts = np.exp(random.normal(log_sizes, np.sqrt(ERROR_VARIANCE)))
    rows = [f"{year},{'NA' if year in MISSED else round(count)}" for year, count in zip(YEARS, counts, strict=True)]
    title = "# Simulated counts of an invented population. Replace them with your own."
    return "\n".join([title, "year,count", *rows]) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1], "simulated_counts.csv").write_text(simulate(rng=1), encoding="utf-8", newline="\n")
