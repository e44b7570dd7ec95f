"""The slope of each vital rate on each driver, and how little a few years can say about it.

In year t a rate moves by b · x(t) + u(t), on the scale of its link, where x has the drivers and u is a random effect.
All individuals meet the same weather, so the sample is the n years. Seen from there, the fit is a weighted regression
of each year's own value on the drivers, with the variance σ² + 1 / information and n - k degrees of freedom, for k
coefficients. That regression gives the errors that the rates share, and predicts each year from the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.estimation.sizes.mixed_model import YearEffects

FEWEST_FREEDOM = 2


def can_fit(scores: Array) -> bool:
    """Whether years with these values of the drivers, one to a row, can show a slope for each, with its error."""
    design = np.column_stack([np.ones(len(scores)), scores])
    has_enough = len(design) >= design.shape[1] + FEWEST_FREEDOM
    return has_enough and np.linalg.matrix_rank(design, rtol=1e-6) == design.shape[1]


@dataclass(frozen=True, eq=False)
class RateSlopes:
    """One rate's mixed model. `scores` has the standard scores of its drivers, if it has any, with a row for each year.

    `is_seen` marks the years that have rows of this rate. The `slopes` are for one sd of a driver.
    """

    effects: YearEffects
    scores: Array
    is_seen: Array

    @property
    def count(self) -> int:
        """The number of drivers."""
        return self.scores.shape[1]

    @property
    def slopes(self) -> Array:
        return self.effects.coefficients[len(self.effects.coefficients) - self.count :]

    @property
    def freedom(self) -> int:
        return max(int(self.is_seen.sum()) - self.count - 1, 1)

    @property
    def standard_errors(self) -> Array:
        """The slopes' errors by maximum likelihood, as lme4 gives them."""
        return self.effects.standard_errors[len(self.effects.coefficients) - self.count :]

    def margin(self, chance: float = 0.05) -> float:
        """The number of standard errors that an estimate misses by with this `chance`.

        It is Student's t, times √(n / (n - k)), since maximum likelihood underestimates σ² by that ratio.
        """
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, 1 - chance / 2) * np.sqrt(self.is_seen.sum() / self.freedom))

    @cached_property
    def yearly(self) -> Array:
        """The rate's shift in each year, from that year's rows alone; NaN if it has none."""
        return np.where(self.is_seen, self.effects.alone + self.scores @ self.slopes, np.nan)

    @cached_property
    def _weights(self) -> Array:
        information = self.effects.information
        return self.is_seen * information / (1 + self.effects.sd**2 * information)

    def _regression(self, scores: Array) -> tuple[Array, Array]:
        """A design with an intercept, and the matrix that turns the yearly values into its coefficients."""
        design = np.column_stack([np.ones(len(scores)), scores])
        return design, np.linalg.pinv((design.T * self._weights) @ design) @ (design.T * self._weights)

    def missed_by(self, *, with_drivers: bool) -> Array:
        """How far each year is from what the other years predict for it, with the drivers or by their mean alone."""
        design, solver = self._regression(self.scores if with_drivers else self.scores[:, :0])
        hat, values = design @ solver, np.nan_to_num(self.yearly)
        return self.is_seen * (values - hat @ values) / np.maximum(1 - hat.diagonal(), 1e-6)

    @property
    def predicted(self) -> float:
        """The share of the squared error in years left out that the drivers remove."""
        return share_predicted(self.missed_by(with_drivers=True), self.missed_by(with_drivers=False))

    @property
    def surprises(self) -> Array:
        """What the drivers leave unexplained in each year, scaled so that the squares sum to 1."""
        scores = self.effects.alone * np.sqrt(self._weights)
        return scores / (np.linalg.norm(scores) or 1)

    @property
    def influence(self) -> Array:
        """How far a surprise of one sd in each year (the columns) moves the rate's level and slopes (the rows).

        It is widened so that a normal distribution has the 95% limits of `margin`.
        """
        found = self._regression(self.scores)[1] / np.sqrt(np.maximum(self._weights, 1e-12))
        found[1:] *= (self.standard_errors / np.linalg.norm(found[1:], axis=1))[:, None]
        return found * self.margin() / 1.96


def joint_covariance(rates: list[RateSlopes]) -> Array:
    """The covariance of the errors in each rate's level and slopes. A year that is good for two rates misleads both."""

    def block(first: RateSlopes, second: RateSlopes) -> Array:
        correlation = 1 if first is second else first.surprises @ second.surprises
        return correlation * first.influence @ second.influence.T

    return np.block([[block(first, second) for second in rates] for first in rates])


def share_predicted(with_drivers: Array, without: Array) -> float:
    """The share by which the drivers cut the squared error in the years left out. Below 0, they make it worse."""
    return float(1 - with_drivers @ with_drivers / (without @ without or 1))
