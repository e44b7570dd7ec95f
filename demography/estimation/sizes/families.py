"""The likelihoods behind the vital rates, each as a function of the response y and the linear predictor η.

statsmodels makes the first fit of every curve. Resamples and year effects need thousands more, each close to the
first, so those use Newton's method on the formulas here (McCullagh & Nelder 1989, Generalized Linear Models).
"""

import numpy as np

from demography.checks import Array

MOST_STEPS = 50


class Family:
    """The normal family with the identity link, and the base of the others. `name` and `link` are statsmodels'."""

    name, link = "Gaussian", "Identity"

    def mean(self, linear: Array) -> Array:
        return linear

    def variance(self, mean: Array) -> Array:
        """The variance of a response with this mean, before it is multiplied by the dispersion."""
        return np.ones(np.shape(mean))

    def loss(self, response: Array, linear: Array) -> Array:
        """Minus the log likelihood, apart from a constant."""
        return (response - linear) ** 2 / 2

    def slopes(self, response: Array, linear: Array) -> tuple[Array, Array]:
        """The first derivative of the log likelihood in η, and minus the second."""
        mean = self.mean(linear)
        return response - mean, self.variance(mean)

    def __reduce__(self) -> str:
        """Pickle a family by its name in this module, so that `is` still tells the families apart."""
        return next(name for name, value in globals().items() if value is self)


class _Chance(Family):
    name, link = "Binomial", "Logit"

    def mean(self, linear: Array) -> Array:
        from scipy.special import expit

        return expit(linear)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def loss(self, response: Array, linear: Array) -> Array:
        return np.logaddexp(0, linear) - response * linear


class _Count(Family):
    name, link = "Poisson", "Log"

    def mean(self, linear: Array) -> Array:
        return np.exp(linear)

    def variance(self, mean: Array) -> Array:
        return mean

    def loss(self, response: Array, linear: Array) -> Array:
        return np.exp(linear) - response * linear


class _Square(_Count):
    """The gamma family, for squared residuals. Their mean is the variance of a size."""

    name = "Gamma"

    def variance(self, mean: Array) -> Array:
        return mean**2

    def loss(self, response: Array, linear: Array) -> Array:
        return response * np.exp(-linear) + linear

    def slopes(self, response: Array, linear: Array) -> tuple[Array, Array]:
        ratio = response * np.exp(-linear)
        return ratio - 1, ratio


SIZE, CHANCE, COUNT, SQUARE = Family(), _Chance(), _Count(), _Square()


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
