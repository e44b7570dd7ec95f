"""A simulated plant with invented rates. `python -m demography.examples.simulated_matrices FOLDER` writes its files."""

import sys
from pathlib import Path

import numpy as np

from demography import checks
from demography.checks import Array, Seed

STAGES = ("seedling", "small", "large", "flowering")
SURVIVAL = ((0, 0, 0, 0), (0.35, 0.48, 0.10, 0.05), (0, 0.22, 0.48, 0.38), (0, 0.03, 0.30, 0.42))
RECRUITS_PER_FLOWERING_PLANT = 3.5
_TITLE = "# Simulated plants with invented rates. Replace them with your own."


def simulate(plants: int = 40, years: int = 6, variation: float = 1, *, rng: Seed = None) -> dict[str, str]:
    """One study of `plants` in each stage each year, as CSV text in four layouts, by file name."""
    random = checks.generator(rng)
    chances = np.vstack([SURVIVAL, 1 - np.sum(SURVIVAL, axis=0)])
    records, long_table, grids = ["year,stage,fate,offspring"], ["year,from,to,survival,fecundity"], []
    total = np.zeros((4, 4))
    for year in range(2015, 2015 + years):
        noise = variation * random.normal()
        survival, fecundity = np.zeros((2, 4, 4))
        for origin, stage in enumerate(STAGES):
            weights = chances[:, origin] * np.exp([0, 0, 0, 0, -0.5 * noise])
            fates = random.choice(5, plants, p=weights / weights.sum())
            recruits = RECRUITS_PER_FLOWERING_PLANT * np.exp(0.4 * noise) * (stage == "flowering")
            offspring = random.poisson(recruits, plants)
            for fate, count in zip(fates, offspring, strict=True):
                records.append(f"{year},{stage},{(*STAGES, 'dead')[fate]},{count}")
            survival[:, origin], fecundity[0, origin] = np.bincount(fates, minlength=5)[:4] / plants, offspring.mean()
        for origin, to in np.argwhere((survival + fecundity).T):
            long_table.append(
                f"{year},{STAGES[origin]},{STAGES[to]},{survival[to, origin]:g},{fecundity[to, origin]:g}"
            )
        grids += ["", str(year), *_grid(survival + fecundity)]
        total += survival + fecundity
    files = {
        "records": records,
        "long_table": long_table,
        "years": grids,
        "one_matrix": _grid((total / years).round(4)),
    }
    return {f"{name}.csv": "\n".join([_TITLE, *lines]) + "\n" for name, lines in files.items()}


def _grid(matrix: Array) -> list[str]:
    rows = (",".join([stage, *(f"{value:g}" for value in row)]) for stage, row in zip(STAGES, matrix, strict=True))
    return [",".join(["to \\ from", *STAGES]), *rows]


if __name__ == "__main__":
    for name, text in simulate(rng=1).items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8", newline="\n")
