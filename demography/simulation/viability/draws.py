"""Counts drawn for many replicates at once, at a cost that does not grow with the counts.

Counts are 64-bit floats, which hold every whole number up to 2⁵³ and cannot wrap round to negative values.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from demography.checks import Array

# Past this, a draw comes from the normal distribution with the same mean and variance.
MOST_EXACT = 2.0**53
# NumPy's Poisson test subtracts logarithms of this size, and beyond it they lose the digits that matter.
MOST_POISSON = 1e11
# Among so many binomials, the quantiles of those with so small a mean come sooner from a sum than from a series.
FEWEST_SUMMED, LARGEST_SUMMED = 5_000, 4


class CountSampler:
    """A source of binomial and Poisson counts. If `paired`, each is the quantile of one uniform number.

    That is slower, but two runs from one seed then stay in step although their rates differ.
    """

    def __init__(self, rng: np.random.Generator, paired: bool = False) -> None:
        self.rng, self.paired = rng, paired

    def binomial(self, trials: Array, chance: Any) -> Array:
        if self.paired:
            return binomial_quantile(self._uniforms(trials.shape), trials, chance)
        if trials.max(initial=0) <= MOST_EXACT:
            return self.rng.binomial(trials.astype(np.int64), chance).astype(float)
        huge, mean = trials > MOST_EXACT, trials * chance
        normal = np.clip(np.rint(self.rng.normal(mean, np.sqrt(mean * (1 - chance)))), 0, trials)
        return np.where(huge, normal, self.binomial(np.where(huge, 0, trials), chance))

    def poisson(self, mean: Array) -> Array:
        if self.paired:
            return poisson_quantile(self._uniforms(mean.shape), mean)
        if mean.max(initial=0) <= MOST_POISSON:
            return self.rng.poisson(mean).astype(float)
        # Still exact (Ahrens & Dieter 1974): jump to an event well short of the end, whose time is a gamma variate.
        jumped = np.where(mean > MOST_POISSON, np.floor(mean - 40 * np.sqrt(mean)), 0)
        huge = mean > MOST_EXACT
        rest = np.where(huge, 0, mean - self.rng.standard_gamma(np.where(huge, 0, jumped)))
        return np.where(huge, np.rint(self.rng.normal(mean, np.sqrt(mean))), jumped + self.rng.poisson(rest))

    def multinomial(self, trials: Array, chances: Array) -> Array:
        """A row of counts for each row of `chances`, which may sum to less than 1. These are never paired."""
        chances = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1)
        chances = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
        huge = trials > MOST_EXACT
        counts = self.rng.multinomial(np.where(huge, 0, trials).astype(np.int64), chances).astype(float)
        if huge.any():
            means = trials[huge, None] * chances[huge]
            noise = self.rng.normal(0, np.sqrt(means))
            counts[huge] = np.maximum(np.rint(means + noise - chances[huge] * noise.sum(axis=1, keepdims=True)), 0)
        return counts[:, :-1]

    def rounded(self, amounts: Array) -> Array:
        """Whole numbers with the means `amounts` (classes, replicates). Each replicate's total moves by less than 1."""
        whole = np.floor(amounts)
        passed = np.floor(np.cumsum(amounts - whole, axis=0) + self.rng.random(amounts.shape[1]))
        return whole + np.diff(passed, axis=0, prepend=0)

    def uniform_sum(self, terms: Array, highest: Array, widest: int) -> Array:
        """The sum of `terms` numbers, each uniform on 0, 1, ..., `highest`, drawn one binary digit at a time."""
        total, values, unit = np.zeros(terms.shape), highest + 1, 1.0
        for _ in range(widest.bit_length()):
            # An odd number of values cannot be halved: first set aside the terms that take the top one.
            odd = values % 2 == 1
            top = self.binomial(terms, np.where(odd, 1 / np.maximum(values, 1), 0))
            terms = terms - top
            total += unit * (top * (values - 1) + self.binomial(terms, 0.5))
            values, unit = values // 2, 2 * unit
        return total

    def _uniforms(self, shape: tuple[int, ...]) -> Array:
        return np.clip(self.rng.random(shape), 1e-15, 1 - 1e-15)


def binomial_quantile(uniforms: Array, trials: Array, chance: Any) -> Array:
    """The smallest binomial count whose cumulative chance reaches each uniform number."""
    # Count the rarer outcome: the search moves in steps of 1, which a count past 2⁵³ cannot take.
    common = np.broadcast_to(np.greater(chance, 0.5), trials.shape)
    uniforms, chance = np.abs(common - uniforms), np.abs(common - chance)
    if trials.size < FEWEST_SUMMED and trials.ndim == 1:
        return np.abs(common * trials - _series_quantile(uniforms, trials, chance))
    mean, rare = trials * chance, np.zeros(trials.shape)
    is_small = (mean < LARGEST_SUMMED) & (uniforms < 1 - 1e-9)  # far in the tail, a sum has too few digits
    for quantile, chosen in ((_summed_quantile, is_small & (mean > 0)), (_series_quantile, ~is_small)):
        at = np.flatnonzero(chosen)
        rare.ravel()[at] = quantile(uniforms.take(at), trials.take(at), chance.take(at))
    return np.abs(common * trials - rare)


def _summed_quantile(uniforms: Array, trials: Array, chance: Array) -> Array:
    """Add up the chances of 0, 1, 2 and so on, until they reach the uniform number."""
    counts, at, odds = np.zeros(len(trials)), np.arange(len(trials)), chance / (1 - chance)
    term, count = np.exp(trials * np.log1p(-chance)), 0
    while len(short := np.flatnonzero(uniforms > term)):
        uniforms, at, trials, odds = (uniforms - term)[short], at[short], trials[short], odds[short]
        term = term[short] * odds * (trials - count) / (count + 1)
        counts[at] = count = count + 1
    return counts


def _series_quantile(uniforms: Array, trials: Array, chance: Array) -> Array:
    from scipy.special import betainc, gammaincc

    def cumulative(counts: Array, at: Array) -> Array:
        left = trials[at] - counts
        result = np.where(left > 0, 1 - betainc(counts + 1, np.clip(left, 1, MOST_EXACT), chance[at]), 1)
        if (huge := left > MOST_EXACT).any():  # only a tiny chance comes here, so the count is Poisson
            result[huge] = gammaincc(counts[huge] + 1, (trials[at] * chance[at])[huge])
        return result

    return _quantile(uniforms, trials * chance, chance, trials, cumulative)


def poisson_quantile(uniforms: Array, mean: Array) -> Array:
    """The smallest Poisson count whose cumulative chance reaches each uniform number."""
    from scipy.special import gammaincc

    def cumulative(counts: Array, at: Array) -> Array:
        return gammaincc(counts + 1, mean[at])

    mean = mean.ravel()
    return _quantile(uniforms.ravel(), mean, 0, np.inf, cumulative).reshape(uniforms.shape)


def _quantile(uniforms: Array, mean: Array, chance: Any, most: Any, cumulative: Callable[..., Array]) -> Array:
    """A Cornish-Fisher series gives the count; the costly `cumulative` decides only where it is too close to call."""
    from scipy.special import ndtri

    score, miss = ndtri(uniforms), 1 - chance
    variance = mean * miss
    square, floor = score * score, np.maximum(variance, 0.05)
    both = chance * miss
    series = mean + np.sqrt(variance) * score + (2 + 2 * chance + (miss - chance) * square) / 6
    series += score * (14 * both - 2 - (1 + 2 * both) * square) / (72 * np.sqrt(floor))
    counts = np.floor(series)
    doubt = (0.05 + square * (0.025 + 0.0125 * square)) / floor
    unsure = (np.abs(series - counts - 0.5) > 0.5 - doubt) & (variance > 0) & (variance < 1e9)
    counts = np.where(variance > 0, np.clip(counts, 0, most), mean)
    at = np.flatnonzero(unsure)
    short = cumulative(counts[at], at) < uniforms[at]
    rising, falling = at[short], at[~short]
    while len(rising):
        counts[rising] += 1
        rising = rising[cumulative(counts[rising], rising) < uniforms[rising]]
    while len(falling := falling[counts[falling] > 0]):
        falling = falling[cumulative(counts[falling] - 1, falling) >= uniforms[falling]]
        counts[falling] -= 1
    return counts
