"""Yearly matrices that each come from a sample: how sure their mean is, and how much of their variation is real.

A rate x(t), estimated from n(t) individuals, has the variance τ² + σ² / n(t), where τ² is that among the years
themselves and σ² that among individuals. As in a one-way analysis of variance, with N = Σ n and T years,

    Σ n (x - x̄)²  has the expectation  (T - 1) σ² + (N - Σ n² / N) τ².

Solve for τ², and draw each year towards x̄ until the share √(τ² / (τ² + σ² / n)) of its departure is left. The years
then have the variance τ². `sizes` has the n, with a row for each year and a column for each stage.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from demography.checks import Array
from demography.models.matrix import MatrixModel
from demography.results import Result, frame

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("survival", "moves of survivors", "births")


def effective_sizes(sizes: Array, weights: Array) -> Array:
    """By stage, the one sample that is as precise as the weighted mean of the years. Thin years make it small."""
    pooled = sizes.sum(axis=0)
    # A year with nobody in a stage has that stage's pooled rates.
    own = np.where(sizes > 0, weights, 0)
    own = own + (1 - own.sum(axis=0)) * sizes / pooled
    return np.maximum(np.rint(1 / (own**2 / np.maximum(sizes, 1)).sum(axis=0)), 1)


@dataclass(frozen=True, repr=False)
class TrueYears(Result):
    """Yearly `models` without their sampling variance.

    kept   by year and stage, the share of its departure from the pooled rates that each year keeps
    real   for each of `KINDS` and each stage, the share of the variance among years that is left; NaN if it had none
    """

    models: dict[str, MatrixModel]
    kept: Array
    real: Array

    def table(self) -> "pd.DataFrame":
        return frame(self.real.T, next(iter(self.models.values())).stages, "stage", columns=KINDS)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ of each year, without sampling variance", {
            name: model.growth_rate for name, model in self.models.items()
        }


def without_sampling_variance(models: Mapping[str, MatrixModel], sizes: Array, offspring_variance: Array) -> TrueYears:
    """`offspring_variance` is, by stage, that of one individual's recruits within a year."""
    survival, fecundity = (np.stack([model.parts[part] for model in models.values()]) for part in (0, 1))
    lived = survival.sum(axis=1, keepdims=True)
    moves, survivors = survival / np.where(lived > 0, lived, 1), sizes * lived[:, 0]
    # Survival and the survivors' moves are drawn in apart, so that each stays a chance.
    results = (
        _drawn_in(lived, sizes, _among_individuals(lived, sizes)),
        _drawn_in(moves, survivors, _among_individuals(moves, survivors)),
        _drawn_in(fecundity, sizes, offspring_variance),
    )
    (lived, moves, fecundity), kept, real = zip(*results, strict=True)
    states = next(iter(models.values())).states
    parts = zip(models, lived * moves, fecundity, strict=True)
    shrunk = {name: MatrixModel.from_parts(own, states) for name, *own in parts}
    return TrueYears(shrunk, np.max(kept, axis=0), np.array(real))


def _among_individuals(chances: Array, sizes: Array) -> Array:
    """σ² of a binomial or multinomial fate. Each year uses up one individual for its own mean."""
    squares = (sizes * (chances * (1 - chances)).sum(axis=1)).sum(axis=0)
    spare = np.maximum(sizes - 1, 0).sum(axis=0)
    # With nobody to spare, real variation cannot be told from chance.
    return np.where(spare > 1e-9, squares / np.maximum(spare, 1e-9), np.inf)


def _drawn_in(rates: Array, sizes: Array, within: Array) -> tuple[Array, Array, Array]:
    """Rates (years, to, from) drawn towards their pooled values, with the shares `kept` and `real` of `TrueYears`."""
    total, years = np.maximum(sizes.sum(axis=0), 1e-300), np.count_nonzero(sizes, axis=0)
    pooled = (sizes[:, None] * rates).sum(axis=0) / total
    squares = sizes * ((rates - pooled) ** 2).sum(axis=1)
    varies = (years > 1) & (squares.sum(axis=0) > 1e-20)
    with np.errstate(divide="ignore", invalid="ignore"):
        among = (squares.sum(axis=0) - (years - 1) * within) / (total - (sizes**2).sum(axis=0) / total)
        kept = np.where(varies & (among > 0) & (sizes > 0), np.sqrt(among / (among + within / sizes)), 0)
        real = np.where(varies, (squares * kept**2).sum(axis=0) / squares.sum(axis=0), np.nan)
    return pooled + kept[:, None] * (rates - pooled), kept, real
