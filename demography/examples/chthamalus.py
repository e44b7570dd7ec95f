"""The barnacle Chthamalus montagui in northern Spain (Arrontes 2021, Appendix 2)."""

from collections.abc import Iterator

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.environments.rate_noise import RateNoise
from demography.estimation.bootstrap import Batch, Bootstrap, in_batches
from demography.estimation.stages.census import Census
from demography.examples import published_rows
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS

STAGES = ("class 1", "class 2", "class 3", "class 4")


def _parts(column: str) -> Array:
    """One column of rates.csv, laid out as a survival and a fecundity matrix."""
    parts = np.zeros((2, len(STAGES), len(STAGES)))
    for row in published_rows("chthamalus", "rates.csv"):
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
    """The barnacle's years, with each rate uniform over its printed range. The default `correlation` is the paper's."""
    return RateNoise.from_ranges(model(), ranges(), correlation=correlation, autocorrelation=autocorrelation)


def census(*, sampling: str = "quotas") -> Census:
    """The 501 barnacles behind the matrix. Their fates and fertilities are inferred from the printed rates."""
    classes = published_rows("chthamalus", "classes.csv")
    individuals, fertility = ([float(row[name]) for row in classes] for name in ("individuals", "fertility"))
    transitions = _parts("count")[0]
    return Census.from_counts(
        transitions,
        individuals,
        stages=STAGES,
        recruits=fertility @ transitions.sum(axis=1),  # 181, as the printed first row implies; the text says 203
        fertility=fertility,
        timing="postbreeding",
        sampling=sampling,
    )


def bootstrap_breeders(resamples: int = 10_000, *, rng: Seed = None) -> Bootstrap:
    """The bootstrap for the paper's records of type III, which say who bred. Here that is inferred from the matrix.

    All 501 barnacles are drawn together, as in its Appendix 1, and the breeders drawn share a fixed total of recruits.
    """
    counted, moved, bred = census(), _parts("count")[0], _parts("breeders")[0]
    recruits = round(counted.model.fecundity[0] @ counted.individuals)
    # A column for each class: those who bred, by fate; those who did not, by fate; and the dead.
    histories = np.vstack([bred, moved - bred, counted.individuals - moved.sum(axis=0)])

    def rates(counts: Array) -> tuple[Array, Array]:
        breeders, others, sizes = counts[:, :4], counts[:, 4:8], counts.sum(axis=1, keepdims=True)
        births = np.zeros(breeders.shape)
        births[:, 0] = recruits * breeders.sum(axis=1) / breeders.sum(axis=(1, 2))[:, None]
        return (breeders + others) / sizes, births / sizes

    def draw(count: int, generator: np.random.Generator) -> Iterator[Batch]:
        counts = generator.multinomial(counted.individuals.sum(), histories.ravel() / histories.sum(), count)
        return in_batches(*rates(counts.reshape(count, *histories.shape)))

    survival, fecundity = rates(histories[None])
    estimate = MatrixModel(survival=survival[0], fecundity=fecundity[0], stages=STAGES)
    return Bootstrap(estimate, draw, checks.whole_number("resamples", resamples, 100), rng, covers=counted.covers)
