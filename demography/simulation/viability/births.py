"""One year of demographic stochasticity: births, and the fates of `fates.py`. Counts are (classes, replicates)."""

from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.environments.year import Year
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.simulation.models.rate_choices import chosen_rates
from demography.simulation.viability.draws import CountSampler
from demography.simulation.viability.fates import divided, share_out
from demography.viability.demographic_stochasticity import DemographicNoise


def demographic_draws(given: Any, model: MatrixModel) -> "FatesAndBirths | None":
    """The sampler for the `demographic` argument of a projection, or None if nothing is left to chance."""
    if not isinstance(given, DemographicNoise) and not checks.flag("demographic", given):
        return None
    draws = FatesAndBirths(given if isinstance(given, DemographicNoise) else DemographicNoise(), model)
    return draws if draws.marked.any() else None


class FatesAndBirths:
    """A DemographicNoise, checked against a model and ready to draw."""

    def __init__(self, noise: DemographicNoise, model: MatrixModel) -> None:
        if not model.is_split:
            raise Undefined(
                "Demographic stochasticity needs survival and fecundity apart, since fates and births follow different "
                "laws, but this model has only their sum. Build it with MatrixModel(survival=U, fecundity=F), or pass "
                "demographic=False."
            )
        self.fates, self.births = self.marked = chosen_rates("rates", noise.rates, model)
        self.litters: dict[int, tuple[Array, Array] | int] = {}
        for name, laws in {"offspring": noise.offspring, "uniform": noise.uniform}.items():
            positions = matching.positions(f"A stage in {name}", laws, model.stages)
            for index, law in zip(positions, laws.values(), strict=True):
                label, fecundity = model.stages[index], float(model.fecundity[:, index] @ self.births[:, index])
                if index in self.litters:
                    raise ValueError(f"Stage {label!r} has two distributions of offspring. Give it one.")
                if fecundity == 0:
                    raise ValueError(f"{name} names {label!r}, which has no fecundity left to chance. Leave it out.")
                if name == "uniform":
                    self.litters[index] = checks.whole_number(f"The uniform width of {label!r}", law, 0, 1e12)
                else:
                    self.litters[index] = _litter(label, law, fecundity)
        self.poisson = self.births & ~np.isin(np.arange(len(model.stages)), list(self.litters))

    def step(self, counts: Array, parents: Array, survival: Year, fecundity: Year, draws: CountSampler) -> Array:
        """Next year's whole counts, from the fates of `counts` and the births to `parents`."""
        expected, exposed = np.zeros(counts.shape), counts
        if not self.fates.all():
            # Those with a certain fate are set aside first, so that nobody has two fates.
            certain = _only(survival, ~self.fates)
            share = np.minimum(certain.matrices.sum(axis=1), 1)
            aside = draws.rounded(counts * certain.pick(share).T)
            expected += expected_counts(survival.with_matrices(divided(certain.matrices, share[:, None, :])), aside)
            survival = survival.with_matrices(divided(survival.matrices * self.fates, 1 - share[:, None, :]))
            exposed = counts - aside
        result = share_out(exposed, survival, draws)
        means = expected_counts(_only(fecundity, self.poisson), parents)
        recruited = np.flatnonzero(fecundity.matrices.any(axis=(0, 2)))
        result[recruited] += draws.poisson(means[recruited])
        if self.litters:
            matrices = fecundity.matrices * (self.births & ~self.poisson)
            totals, born = matrices.sum(axis=1), np.zeros(counts.shape)
            for stage, law in self.litters.items():
                mean = np.broadcast_to(fecundity.pick(totals[:, stage]), counts.shape[1])
                draw = _uniform_offspring if isinstance(law, int) else _given_offspring
                born[stage] = draw(parents[stage], mean, law, draws)
            result += share_out(born, fecundity.with_matrices(divided(matrices, totals[:, None, :])), draws)
        if not self.births.all():
            expected += expected_counts(_only(fecundity, ~self.births), parents)
        return result if self.marked.all() else result + draws.rounded(expected)


def expected_counts(year: Year, counts: Array) -> Array:
    return year.project(counts.T).T


def _only(year: Year, marked: Array) -> Year:
    return year if marked.all() else year.with_matrices(year.matrices * marked)


def _litter(stage: str, law: Any, fecundity: float) -> tuple[Array, Array]:
    """The possible numbers of offspring of a stage, and their chances, from a user's mapping."""
    if not hasattr(law, "items"):
        raise ValueError(f"offspring of {stage!r} is {law!r}. Map each number to its chance: {{0: 0.4, 2: 0.6}}.")
    given = dict(law.items())
    numbers = np.array([checks.whole_number(f"A number of offspring of {stage!r}", key) for key in given], dtype=float)
    chances = matching.chances(f"the offspring chances of {stage!r}", list(given.values()), list(map(str, given)))
    mean = float(numbers @ chances)
    if mean < 0.99 * fecundity:
        raise ValueError(
            f"The offspring numbers of {stage!r} average {mean:.4g}, below its fecundity of {fecundity:.4g}. Give a "
            "distribution whose mean is the fecundity, or more if some offspring die before the census."
        )
    return numbers, chances


def _given_offspring(parents: Array, mean: Array, law: Any, draws: CountSampler) -> Array:
    """The parents' total offspring under a given distribution, thinned or duplicated to have this year's `mean`."""
    numbers, chances = law
    born = np.zeros(parents.shape)
    for number, chance, left in zip(numbers, chances, np.cumsum(chances[::-1])[::-1], strict=True):
        having = draws.binomial(parents, chance / left if left else 0)
        born, parents = born + number * having, parents - having
    copies, extra = np.divmod(mean / (numbers @ chances), 1)
    return copies * born + draws.binomial(born, extra)


def _uniform_offspring(parents: Array, mean: Array, width: Any, draws: CountSampler) -> Array:
    """The parents' total offspring, when each has a uniform number in a range of `width` about the `mean`."""
    # A limit that falls between two whole numbers takes the higher one for that fraction of the parents.
    span = np.minimum(width, 2 * mean)
    (fewest, shifted), (highest, widened) = np.divmod(mean - span / 2, 1), np.divmod(span, 1)
    wider = draws.binomial(parents, widened)
    spread = draws.uniform_sum(parents - wider, highest, width) + draws.uniform_sum(wider, highest + 1, width)
    return fewest * parents + draws.binomial(parents, shifted) + spread
