"""Saiga antelope in four types of year (Hernandez-Suarez, Rabinovich & Hernandez 2012)."""

import numpy as np

from demography import checks
from demography.environments.kernel_selection import KernelSelection
from demography.examples import published_rows
from demography.models.matrix import MatrixModel


def models() -> dict[str, MatrixModel]:
    """A model for each type of year: Summer and Winter, each normal or drought."""
    rows, result = published_rows("saiga", "vital_rates.csv"), {}
    for name in dict.fromkeys(row["environment"] for row in rows):
        rates = [row for row in rows if row["environment"] == name]
        survival, fecundity = np.zeros((2, len(rates), len(rates)))
        for stage, row in enumerate(rates):
            survival[min(stage + 1, len(rates) - 1), stage] = float(row["survival"])
            fecundity[0, stage] = float(row["fertility"])
        result[name] = MatrixModel(survival=survival, fecundity=fecundity, stages=[row["stage"] for row in rates])
    return result


def environment(dry_summer: float = 0.3, bad_winter: float = 0.1, persistence: float = 0) -> KernelSelection:
    """The saiga's years. Summers and winters go bad independently, but a year repeats with the chance `persistence`."""
    summer, winter = checks.number("dry_summer", dry_summer, 0, 1), checks.number("bad_winter", bad_winter, 0, 1)
    chances = np.outer([1 - summer, summer], [1 - winter, winter]).ravel()
    return KernelSelection(models(), probabilities=chances, autocorrelation=persistence)
