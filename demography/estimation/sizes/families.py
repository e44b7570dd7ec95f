"""The likelihoods behind the vital rates, each as a function of the response y and the linear predictor η.

statsmodels makes the first fit of every curve. Resamples and year effects need thousands more, each close to the
first, so those use Newton's method on the formulas here (McCullagh & Nelder 1989, Generalized Linear Models).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from demography.checks import Array

MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class Family:
    """A kind of response and its link function. `name` and `link` are statsmodels'."""

    name: str
    link: str
    mean: Callable[[Array], Array]  # from η
    variance: Callable[[Array], Array]  # from the mean, before it is multiplied by the dispersion
    loss: Callable[[Array, Array], Array]  # from y and η: minus the log likelihood, apart from a constant

    def slopes(self, response: Array, linear: Array) -> tuple[Array, Array]:
        """The first derivative of the log likelihood in η, and minus the second."""
        if self is SQUARE:  # the only one whose link is not canonical
            ratio = response * np.exp(-linear)
            return ratio - 1, ratio
        mean = self.mean(linear)
        return response - mean, self.variance(mean)

    def __reduce__(self) -> str:
        """Pickle a family by its name in this module, so that `is` still tells the families apart."""
        return next(name for name, value in globals().items() if value is self)


def _logistic(linear: Array) -> Array:
    from scipy.special import expit

    return expit(linear)


SIZE = Family("Gaussian", "Identity", lambda eta: eta, np.ones_like, lambda y, eta: (y - eta) ** 2 / 2)
CHANCE = Family("Binomial", "Logit", _logistic, lambda p: p * (1 - p), lambda y, eta: np.logaddexp(0, eta) - y * eta)
COUNT = Family("Poisson", "Log", np.exp, lambda mean: mean, lambda y, eta: np.exp(eta) - y * eta)
# This one is for squared residuals. Their mean is the variance of a size.
SQUARE = Family("Gamma", "Log", np.exp, np.square, lambda y, eta: y * np.exp(-eta) + eta)


def newton(
    family: Family, response: Array, design: Array, weights: Array, start: Array, offset: Array | float = 0
) -> Array:
    """The coefficients of greatest likelihood. A slight pull towards `start` keeps them finite under separation."""
    # On the logit or log scale, it is that of a prior with an sd of 10.
    pull = np.eye(len(start)) * (1e-9 * (weights.sum() or 1) if family is SIZE else 0.01)

    def objective(coefficients: Array) -> float:
        moved = coefficients - start
        with np.errstate(over="ignore", invalid="ignore"):
            return float(weights @ family.loss(response, offset + design @ coefficients) + moved @ pull @ moved / 2)

    coefficients, lowest = start, objective(start)
    for _ in range(MOST_STEPS):
        score, information = family.slopes(response, offset + design @ coefficients)
        gradient = (weights * score) @ design - pull @ (coefficients - start)
        step = np.linalg.solve((design.T * (weights * information)) @ design + pull, gradient)
        if step @ gradient < 1e-4 or family is SIZE:
            return coefficients + step
        while not (value := objective(coefficients + step)) <= lowest:
            step /= 2
        coefficients, lowest = coefficients + step, value
    return coefficients
