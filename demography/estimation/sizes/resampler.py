"""Resampling a study's individuals and its years together.

A resample gives each row a weight: the number of times that its individual was drawn, times a weight for its year.
Drawing both in full would count the individuals' sampling error three times, since it also makes years look different.
So two jackknives first measure the variance of log λ: I by leaving out individuals, and Y by leaving out years. The
years' weights are then moved towards 1, keeping a share b of their spread, where I + b² (Y + I) = max(I, Y).
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.estimation.bootstrap import Jackknife
from demography.estimation.sizes.curve_method import CurveMethod
from demography.estimation.sizes.vital_rates import FEWEST_YEARS, VitalRates
from demography.findings import Undefined

PARTS = 40  # of the individuals, each left out in turn


class Resampler:
    """The bootstrap of a fit with chosen curves. It keeps each curve's form, and fits its coefficients again."""

    def __init__(self, method: CurveMethod, eviction: str) -> None:
        self.method, self.eviction = method, eviction
        self.individual, self.year = method.observations.individual, method.observations.year
        self.individuals, self.years = int(self.individual.max()) + 1, 0
        with suppress(Undefined):
            years = len(method.observations.checked_years())
            self.years = years if years >= FEWEST_YEARS else 0

    def _jackknife(self, kept: Iterable[Array]) -> Jackknife:
        """The standard error of log λ, from a refit to each of the masks of rows in `kept`."""
        models = (self.method.refitted(rows * 1.0).one_of_many(self.method.mesh, self.eviction) for rows in kept)
        values = np.log([max(model.growth_rate, 1e-6) for model in models])
        return Jackknife(math.sqrt((len(values) - 1) * values.var()), len(values))

    @cached_property
    def among_individuals(self) -> Jackknife:
        """The error of log λ from the sampling of individuals."""
        parts = min(PARTS, self.individuals)
        # A fixed shuffle, since a table is often sorted by size or by fate.
        part = np.random.default_rng(0).permutation(self.individuals)[self.individual] % parts
        return self._jackknife(part != each for each in range(parts))

    @cached_property
    def among_years(self) -> Jackknife | None:
        """The error of log λ from the sampling of years, or None if there are too few years."""
        return self._jackknife(self.year != each for each in range(self.years)) if self.years else None

    def choose(self, rng: np.random.Generator) -> Array:
        """The weight of each row in one resample."""
        drawn = np.bincount(rng.integers(self.individuals, size=self.individuals), minlength=self.individuals)
        weights = drawn[self.individual].astype(float)
        if self.among_years:
            between, within = self.among_years.standard_error**2, self.among_individuals.standard_error**2
            kept = math.sqrt(max(between - within, 0) / (between + within or 1))
            # One fewer than there are, so that the variance is not too small (Rao & Wu 1988, JASA 83: 231).
            times = np.bincount(rng.integers(self.years, size=self.years - 1), minlength=self.years)
            weights *= np.append(1 + kept * (times * self.years / (self.years - 1) - 1), 1)[self.year]
        return weights

    def resampled(self, weights: Array) -> VitalRates:
        return self.method.refitted(weights)
