"""Correlated Gaussian noise, from which every continuous environment takes its years.

If z holds independent standard normal scores and L L' = Σ, then L z has the covariance Σ. Letting each score follow
an AR(1) process links the years without changing Σ (Arrontes 2021, Appendix 1).
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array
from demography.findings import Refusal


def covariance_factor(name: str, covariance: ArrayLike, size: int) -> Array:
    """The symmetric L with L L' = covariance, scaled by row. Unlike Cholesky's, it exists for singular matrices."""
    matrix = checks.array(name, covariance)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ValueError(f"{name} has shape {matrix.shape} or a missing entry. Give {size} × {size} finite numbers.")
    if (matrix.diagonal() < 0).any():
        index = matrix.diagonal().argmin()
        raise ValueError(f"{name} has {matrix[index, index]:g} in row {index + 1} of its diagonal. Give 0 or more.")
    # Work with correlations, so that rates on very different scales are all checked to the same precision.
    spread = np.sqrt(matrix.diagonal())
    scale = np.where(spread > 0, spread, 1)
    correlation = matrix / np.outer(scale, scale)
    asymmetric = np.abs(correlation - correlation.T) > 1e-8
    if asymmetric.any():
        row, column = checks.first(asymmetric)
        raise ValueError(
            f"{name} differs between row {row + 1}, column {column + 1} and its mirror. Make it symmetric."
        )
    values, vectors = np.linalg.eigh(correlation)
    if size and values[0] < -1e-8 * size:
        raise Refusal(
            "impossible correlations",
            f"{name} is impossible: its correlations contradict one another (smallest eigenvalue {values[0]:.3g}). "
            "Weaken them, or estimate them all from the same years.",
        )
    roots = np.sqrt(np.where(values > 1e-12 * size, values, 0))
    return spread[:, None] * ((vectors * roots) @ vectors.T)


def gaussian_scores(
    shape: tuple[int, ...], autocorrelation: float | Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Independent stationary AR(1) series with standard normal margins: e(t) = κ e(t - 1) + √(1 - κ²) z(t)."""
    scores = rng.standard_normal(shape)
    independent = not np.any(autocorrelation)
    fresh = np.sqrt(1 - np.square(autocorrelation))
    while True:
        yield scores
        shocks = rng.standard_normal(shape)
        scores = shocks if independent else autocorrelation * scores + fresh * shocks
