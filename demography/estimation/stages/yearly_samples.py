"""Yearly matrices that each come from a sample: how sure their mean is, and how much of their variation is real.

What matters to a risk is the variance of the yearly growth a = <v, A w>, where v and w belong to the pooled matrix.
Year t has the variance τ² + s²(t): τ² among the years themselves, and s² = Σ w[j]² σ[j]² / n[t, j] from sampling,
where σ[j]² is the variance among the individuals of stage j in the reproductive value that they leave. With weights
u = 1 / s², U = Σ u and T years, as in a meta-analysis with random effects,

    Σ u (a - ā)²  has the expectation  T - 1 + (U - Σ u² / U) τ².

Solve for τ², and draw each year towards the pooled matrix until the share √(τ² / (τ² + s²)) of its departure is left.
The years then have the variance τ². Doing so rate by rate would weaken the real correlations among the rates, and leave
too little. `sizes` has the n, with a row for each year and a column for each stage.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from demography.checks import Array
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel, mean_of
from demography.results import DataFrame, Result, frame
from demography.simulation.analysis.mixing import positive_vectors


def weighted_mean(models: Sequence[MatrixModel], weights: Array) -> MatrixModel:
    """The mean of the models, with a row of `weights` for each: one weight, or one for each stage."""
    if len(models) == 1:
        return models[0]  # which keeps its vital rates
    if formulas := [model for model in models if isinstance(model, RateModel)]:
        return mean_of(formulas, weights)
    is_split = all(model.is_split for model in models)
    parts = np.array([model.parts if is_split else [model.matrix] for model in models])
    return MatrixModel.from_parts((weights[:, None, None] * parts).sum(axis=0), models[0].states)


def effective_sizes(sizes: Array, weights: Array) -> Array:
    """By stage, the one sample that is as precise as the weighted mean of the years. Thin years make it small.

    Whatever the `weights` lack of 1 goes to the pooled rates.
    """
    pooled = sizes.sum(axis=0)
    # A year with nobody in a stage has that stage's pooled rates.
    own = np.where(sizes > 0, weights, 0)
    own = own + (1 - own.sum(axis=0)) * sizes / pooled
    return np.maximum(np.rint(1 / (own**2 / np.maximum(sizes, 1)).sum(axis=0)), 1)


@dataclass(frozen=True, repr=False)
class TrueYears(Result):
    """The `estimated` yearly models, and the same `models` without their sampling variance.

    `kept` is the share of its departure from the pooled matrix that each year keeps.
    """

    estimated: Mapping[str, MatrixModel]
    sizes: Array
    kept: Array

    @property
    def models(self) -> dict[str, MatrixModel]:
        return self.drawn_in(self.estimated)

    def drawn_in(self, models: Mapping[str, MatrixModel]) -> dict[str, MatrixModel]:
        """Shrink each year towards the pooled matrix. `models` are the estimated ones, perhaps after a change."""
        parts, pooled = _with_pool(models, self.sizes)
        shrunk = pooled.parts + self.kept[:, None, None, None] * (parts - pooled.parts)
        return {
            name: MatrixModel.from_parts(own, models[name].states) for name, own in zip(models, shrunk, strict=True)
        }

    def table(self) -> DataFrame:
        before, after = ([model.growth_rate for model in each.values()] for each in (self.estimated, self.models))
        return frame({"λ as estimated": before, "share kept": self.kept, "λ as used": after}, list(self.models), "year")

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ of each year, without sampling variance", self.table()["λ as used"].to_dict()


def without_sampling_variance(models: Mapping[str, MatrixModel], sizes: Array, offspring_variance: Array) -> TrueYears:
    """Remove the sampling variance. `offspring_variance` is, by stage, that of one individual's recruits in a year."""
    parts, pooled = _with_pool(models, sizes)
    structure, value = positive_vectors(pooled)
    # Each year uses up one individual of each stage for its own mean.
    spare = np.maximum(sizes - 1, 0).sum(axis=0)
    if not spare.all():
        raise Undefined(
            f"No year has two individuals in {pooled.stages[spare.argmin()]!r}, so real variation cannot be told from "
            "chance. Merge that stage with another, or set remove_sampling_variance to false."
        )
    by_fate = (sizes * (value**2 @ parts[:, 0] - (value @ parts[:, 0]) ** 2)).sum(axis=0) / spare
    recruit = value @ pooled.fecundity / np.maximum(pooled.fecundity.sum(axis=0), 1e-300)
    by_stage = structure**2 * (by_fate + recruit**2 * offspring_variance)
    # A stage with nobody in it has the pooled rates.
    noise = np.maximum((by_stage / np.where(sizes > 0, sizes, sizes.sum(axis=0))).sum(axis=1), 1e-15)
    growth, weights = parts.sum(axis=1) @ structure @ value, 1 / noise
    squares = weights @ (growth - np.average(growth, weights=weights)) ** 2
    among = max(squares - (len(models) - 1), 0) / (weights.sum() - weights @ weights / weights.sum())
    return TrueYears(models, sizes, np.sqrt(among / (among + noise)))


def _with_pool(models: Mapping[str, MatrixModel], sizes: Array) -> tuple[Array, MatrixModel]:
    years = list(models.values())
    return np.array([model.parts for model in years]), weighted_mean(years, sizes / sizes.sum(axis=0))
