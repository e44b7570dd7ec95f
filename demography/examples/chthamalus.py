"""The barnacle Chthamalus montagui in northern Spain (Arrontes 2021, Appendix 2)."""

import csv

import numpy as np

from demography.checks import Array
from demography.environments.rate_noise import RateNoise
from demography.estimation.census import Census
from demography.io.bundled import bundled
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS

STAGES = ("class 1", "class 2", "class 3", "class 4")


def _rows(name: str) -> list[dict[str, str]]:
    lines = bundled("data", "chthamalus", name).read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def _parts(column: str) -> Array:
    parts = np.zeros((2, len(STAGES), len(STAGES)))
    for row in _rows("rates.csv"):
        parts[PARTS.index(row["kind"]), int(row["to"]) - 1, int(row["from"]) - 1] = float(row[column] or 0)
    return parts


def model() -> MatrixModel:
    """The matrix as Table A1 prints it. All of its first row is fecundity."""
    survival, fecundity = _parts("rate")
    return MatrixModel(survival=survival, fecundity=fecundity, stages=STAGES)


def ranges() -> Array:
    """The full width of each entry's yearly range."""
    return _parts("range").sum(axis=0)


def environment(*, autocorrelation: float = 0, correlation: float = 0.8) -> RateNoise:
    """Uniform noise over the printed ranges. The correlation between rates is the paper's default."""
    return RateNoise.from_ranges(model(), ranges(), correlation=correlation, autocorrelation=autocorrelation)


def census(*, sampling: str = "quotas") -> Census:
    """The 501 barnacles behind the matrix. Their fates and fertilities are inferred from the printed rates."""
    individuals, fertility = (
        [float(row[name]) for row in _rows("classes.csv")] for name in ("individuals", "fertility")
    )
    transitions = _parts("count")[0]
    return Census.from_counts(
        transitions,
        individuals,
        stages=STAGES,
        recruits=fertility @ transitions.sum(axis=1),  # 182, as the printed first row implies; the text says 203
        fertility=fertility,
        timing="postbreeding",
        sampling=sampling,
    )
