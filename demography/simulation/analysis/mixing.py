"""Where a simulated population starts, and how long it takes to forget that.

Two populations that meet the same years come to have the same structure: this is weak ergodicity (Caswell 2001,
Matrix Population Models, chapter 14). Their distance apart is Hilbert's, d(x, y) = log max(x/y) - log min(x/y),
which no non-negative matrix can lengthen. So the burn-in is measured: it is the time until d is negligible.

That fails where classes never mix: in separate loops of a life cycle, and in the cohorts of one of fixed length.
Those are found first, from which moves are possible, and followed alone. λs is the largest of the loops' rates.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from demography.checks import Array
from demography.environments.base import Environment
from demography.environments.linked_sites import LinkedSites
from demography.environments.year import Year
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum, communicating_classes, cycle_length, depths
from demography.simulation.analysis.fatal_years import is_fatal

LONGEST_BURN_IN = 40_000
# Linked sites take their turns within a year, so the more there are, the fewer years can be afforded.
MOST_SITE_YEARS = 200_000
# Two structures count as one when no ratio of classes differs by more than this.
FORGOTTEN = 1e-5


class DiedOut(Undefined):
    """Some run of years leaves nobody alive."""

    def __init__(self) -> None:
        super().__init__(
            "Some run of years leaves nobody alive, so λs is 0 and log λs has no slope. Give some stage a way through "
            "those years, or study the risk of extinction with project()."
        )


@dataclass(frozen=True)
class Lineage:
    """The part of a population that is simulated: the classes marked `inside`, or all of them if that is None.

    It begins as `start`, and its total is measured by `weights`. A lone cohort passes through the classes in a `cycle`
    of years, so its growth must be averaged over whole cycles.
    """

    environment: Environment
    start: Array
    weights: Array
    inside: Array | None = None
    cycle: int = 1

    def advance(self, year: Year, counts: Array) -> tuple[Array, Array]:
        """Next year's counts, scaled to a total of 1, and the totals before scaling."""
        counts = year.project(counts)
        if self.inside is not None:
            counts = counts * self.inside
        totals = counts @ self.weights
        if not np.isfinite(totals).all():
            raise ValueError("A year has an infinite or missing rate. Check the rates at extreme parameters.")
        if not totals.all():
            raise DiedOut
        return counts / totals[:, None], totals

    def starts(self, chains: int) -> Array:
        """The starting counts of each chain, scaled to a total of 1."""
        return np.tile(self.start / (self.start @ self.weights), (chains, 1))


def positive_vectors(model: MatrixModel) -> tuple[Array, Array]:
    """The model's w and v with their zeros filled in, or ones where it has none.

    Any positive start and weights give the same λs; good ones give it sooner. A zero could hide the classes that
    grow fastest when the years vary.
    """
    try:
        right, left = model.spectrum.right, model.spectrum.left
    except Undefined:
        right = left = np.ones(len(model.stages))
    left = left / left.max()
    return np.where(right > 0, right, right.mean()), np.where(left > 0, np.maximum(left, 1e-12), 1e-3 * left.mean())


def lineages(environment: Environment, steps: int, rng: np.random.Generator) -> Iterator[float | Lineage]:
    """For each loop of the life cycle, its log λs where that is known exactly, or else what to simulate.

    In a finite environment the mean matrix shows every loop, and a loop's rate is exact if the years repeat, or if some
    run of them is fatal. In any other the loops are found from a sample of years, and each must be simulated.
    """
    finite = environment.finite
    links = finite.mean_model.matrix > 0 if finite else _sampled_links(environment, min(max(steps, 2_000), 10**5), rng)
    groups = _loops(links)
    for group in groups:
        if not finite:
            start, weights = positive_vectors(environment.typical_model)
            founders, cycle = _cohort(links, group, environment.period)
            if len(groups) == 1 and cycle == 1:
                yield Lineage(environment, start, weights)
            else:
                yield Lineage(environment, start * founders, weights, np.isin(np.arange(len(links)), group), cycle)
        elif (piece := finite.within(group)).cycle is not None:
            yield _cycle_growth(piece.matrices[piece.cycle], piece.models[0].stages)
        elif is_fatal(piece):
            yield -math.inf
        else:
            start, weights = positive_vectors(piece.mean_model)
            founders, cycle = _cohort(links, group, piece.period)
            yield Lineage(piece, start * founders[group], weights, cycle=cycle)


def _cycle_growth(matrices: Array, stages: tuple[str, ...]) -> float:
    """The log of the dominant eigenvalue of the product over one cycle, per year."""
    product, log_scale = np.eye(len(stages)), 0.0
    for matrix in matrices:
        product = matrix @ product
        if not product.any():
            return -math.inf
        log_scale += math.log(product.max())
        product /= product.max()
    root = Spectrum(product, stages).root
    return (log_scale + math.log(root)) / len(matrices) if root else -math.inf


def _loops(links: Array) -> list[Array]:
    """The groups of classes that lead back to themselves, where links[i, j] says that class j can give rise to i."""
    return [group for group in communicating_classes(links) if links[group[0], group].any()]


def _cohort(links: Array, group: Array, period: int) -> tuple[Array, int]:
    """A mask of the classes of `group` in which to start, and the length of their cycle. `period` is the years'.

    In a life cycle of fixed length, cohorts never mix. All have the same λs, unless the environment keeps step with
    them, but their sum follows whichever has been luckiest and so seems to grow faster. One is followed alone.
    """
    block = links[np.ix_(group, group)]
    length = cycle_length(block)
    stride = math.gcd(length, period ** length.bit_length())  # the part of the cycle that keeps step
    return np.isin(np.arange(len(links)), group[depths(block) % (length // stride) == 0]), length


def _sampled_links(environment: Environment, years: int, rng: np.random.Generator) -> Array:
    """The moves between classes that occur in about `years` years, or as many as show that all the classes mix."""
    links = np.zeros(environment.typical_model.matrix.shape, dtype=bool)
    chains = 4 if len(links) > 30 else 32
    for index, year in enumerate(islice(environment.years(chains, rng), max(years // chains, environment.period))):
        seen = (year.matrix > 0).any(axis=0)
        if (seen & ~links).any() or index == 0:
            links |= seen
            groups = _loops(links)
            if len(groups) == 1 and cycle_length(links[np.ix_(groups[0], groups[0])]) == 1:
                break
    return links


def forgetting_time(population: Lineage, rng: np.random.Generator) -> int:
    """The years until populations that start differently, but meet the same years, have the same structure."""
    chains = 32 if population.environment.finite else 8
    years = (year.built() for year in population.environment.years(chains, rng))
    usual = population.starts(chains)
    other = rng.lognormal(size=usual.shape) * (population.start > 0)
    links = LinkedSites.beneath(population.environment)
    longest = min(LONGEST_BURN_IN, MOST_SITE_YEARS // len(links.sites)) if links else LONGEST_BURN_IN
    for elapsed, year in enumerate(islice(years, longest), 1):
        usual, other = population.advance(year, usual)[0], population.advance(year, other)[0]
        if (elapsed < 20 or elapsed % (elapsed // 10) == 0) and _distance(usual, other) < FORGOTTEN:
            return math.ceil(1.2 * elapsed)
    raise Undefined(
        f"The population still remembers its starting structure after {longest:,} years, so a simulation "
        "cannot be trusted. Its life cycle has a fixed length, or parts that hardly mix. Analyse each part alone, "
        "or let a few individuals move between them."
    )


def _distance(first: Array, second: Array) -> float:
    """Hilbert's projective distance. It counts rare classes too: they may be the common ones later."""
    present = np.maximum(first, second) > 1e-40
    gaps = np.log(first + 1e-300) - np.log(second + 1e-300)
    return float(
        (gaps.max(axis=1, where=present, initial=-np.inf) - gaps.min(axis=1, where=present, initial=np.inf)).max()
    )
