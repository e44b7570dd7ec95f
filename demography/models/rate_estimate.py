"""A vital rate as it is published: a value with a standard error or posterior draws, and with its yearly variation.

A chance with the mean m and the variance v is Beta(m k, (1 - m) k), where k = m (1 - m) / v - 1. An amount is
Gamma(m² / v, v / m), by its shape and its scale.

A draw is kept as its departure from the value, on the logit scale for a chance and the log scale for an amount. So a
replicate's error, a year's luck and a manager's change can be laid on one another, and a chance stays a chance.
"""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from demography.checks import Array

# A rate of the last kind may be negative, as a slope or a logit is. Its spreads are normal.
CHANCE, AMOUNT, NUMBER = "chance", "amount", "number"
_SCORES = np.linspace(-6, 6, 601)
_FARTHEST = 200


@dataclass(frozen=True, eq=False)
class RateEstimate:
    """One named rate. Its doubt is the standard error `se` or the `draws`, and `sd` is its variation between years.

    Rates of different sites that play the same `role` meet the same luck in a year that the sites share.
    """

    name: str
    value: float
    kind: str
    se: float = 0
    sd: float = 0
    draws: Array | None = None
    role: int = 0
    is_kind_known: bool = True  # or else it was taken from the value

    @property
    def doubt(self) -> float:
        """The standard error, or the standard deviation of the draws."""
        return self.se if self.draws is None else float((self.draws - self.draws[0]).std())

    def __str__(self) -> str:
        spreads = [f"{name} {spread:.3g}" for name, spread in {"se": self.doubt, "sd": self.sd}.items() if spread]
        return f"{self.name} = {self.value:.4g}" + (f" ({', '.join(spreads)})" if spreads else "")

    def errors(self, count: int, seed: int) -> Array:
        """The departures of `count` replicates. With one `seed`, all rates take the same rows of their draws."""
        if not self.doubt:
            return np.zeros(count)
        if self.draws is not None:
            rows = np.random.default_rng(seed).integers(len(self.draws), size=count)
            return linked(self.kind, self.draws[rows]) - linked(self.kind, self.value)
        # With a stream to itself, a rate is drawn alike at every site and under every option.
        scores = np.random.default_rng([seed, zlib.crc32(self.name.encode())]).standard_normal(count)
        return self.departures(scores, self.se)

    def departures(self, scores: Array, spread: float) -> Array:
        """The departures at the quantiles of normal `scores`, if the rate has the standard deviation `spread`."""
        return np.interp(scores, _SCORES, _quantiles(self.kind, self.value, spread))


def linked(kind: str, values: Array | float) -> Array:
    """Rates of this kind on the scale of their departures. 0 and 1 are kept finite, so that departures can be added."""
    from scipy.special import logit

    if kind == NUMBER:
        return np.asarray(values)
    with np.errstate(divide="ignore"):
        return np.clip(logit(values) if kind == CHANCE else np.log(values), -_FARTHEST, _FARTHEST)


def moved(kind: str, values: Array | float, departures: Array | float) -> Array:
    """Rates of this kind after these departures from their `values`."""
    from scipy.special import expit

    result = linked(kind, values) + departures
    return expit(result) if kind == CHANCE else np.exp(result) if kind == AMOUNT else result


def beta_shapes(mean: float, spread: float) -> tuple[float, float]:
    """The two shapes of the beta distribution with this mean and standard deviation. It exists if they are above 0."""
    size = mean * (1 - mean) / spread**2 - 1
    return mean * size, (1 - mean) * size


@lru_cache(maxsize=4096)
def _quantiles(kind: str, mean: float, spread: float) -> Array:
    """The departure at each of the `_SCORES`. To interpolate in this is fifty times quicker than to invert anew."""
    from scipy.special import betaincinv, gammaincinv, ndtr

    if kind == NUMBER:
        return spread * _SCORES
    below, tiny = ndtr(_SCORES), np.exp(-_FARTHEST)
    if kind == AMOUNT:
        shape = (mean / spread) ** 2
        return np.log(np.maximum(gammaincinv(shape, below) / shape, tiny))
    first, second = beta_shapes(mean, spread)
    # The complement is found by itself, since 1 - x loses the digits of a chance near 1.
    odds = np.maximum([betaincinv(first, second, below), betaincinv(second, first, below[::-1])], tiny)
    return np.log(odds[0]) - np.log(odds[1]) - linked(kind, mean)
