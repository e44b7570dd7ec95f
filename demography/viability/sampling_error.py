"""Sampling error: each replicate lives its whole life under its own plausible estimate of the model.

That estimate is drawn from a range about each rate (Arrontes 2021, A18), or is a bootstrap resample of the data. A
resample A* of the fit Â acts as a ratio: the projected model's entry A_ij becomes A_ij A*_ij / Â_ij.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, Immutable, Seed
from demography.environments.base import Environment
from demography.environments.year import Year, repaired
from demography.estimation.fitted import Fitted
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.simulation.models.rate_choices import range_widths


class SamplingRanges(Immutable, Summarised):
    """Sampling error by ranges: each rate is uniform about its estimate, independently of the others (A18).

    `ranges` is the matrix of full widths, or a mapping from "survival" and "fecundity" to such matrices.
    """

    ranges: Any

    def __init__(self, ranges: ArrayLike | Mapping[str, ArrayLike]) -> None:
        self.ranges = dict(ranges) if isinstance(ranges, Mapping) else ranges

    def around(self, model: MatrixModel) -> "FittedRanges":
        return FittedRanges(model, range_widths(self.ranges, model))

    def summary(self) -> tuple[str, dict[str, object]]:
        given = list(self.ranges.values()) if isinstance(self.ranges, dict) else self.ranges
        return "SamplingRanges", {"uncertain rates": int(np.count_nonzero(checks.array("ranges", given)))}


@dataclass(frozen=True)
class FittedRanges:
    """SamplingRanges about one model, which can be resampled like any other `Fitted`."""

    model: MatrixModel
    widths: Array

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        uniforms = checks.generator(rng).random((len(self.widths), count, *self.widths.shape[1:]))
        errors = _as_parts_of(self.model, self.widths[:, None] * (uniforms - 0.5))
        return tuple(np.stack(self.model.parts)[:, None] + errors)


@dataclass(frozen=True)
class Transferred:
    """The relative errors of a fit, laid on `model`. So a harvest, or other change to the fit's own model, is kept.

    With `by_fate`, death has its relative error too, and each stage's fates are scaled to sum to 1. Survival then
    stays a chance, however far `model` is from the fit's own.
    """

    model: MatrixModel
    fit: Fitted
    by_fate: bool = False

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        return self.laid_on(np.stack(self.fit.resample(count, rng)))

    def laid_on(self, resampled: Array) -> tuple[Array, ...]:
        """The parts of `model` in each replicate, given those of the fit's resamples."""
        resampled = _as_parts_of(self.model, resampled)
        estimate = _as_parts_of(self.model, np.stack(self.fit.model.parts)[:, None])
        parts = np.stack(self.model.parts)[:, None]
        found = _in_proportion(parts, resampled, estimate)
        if self.model.states.has_mesh:
            # Far in a kernel's tails the ratios mean little, so each size's total gets the error of its own total.
            totals = _in_proportion(*(each.sum(axis=2, keepdims=True) for each in (parts, resampled, estimate)))
            found *= totals / np.maximum(found.sum(axis=2, keepdims=True), 1e-300)
        elif self.by_fate and self.model.is_split:
            deaths = (1 - each[0].sum(axis=1, keepdims=True) for each in (parts, resampled, estimate))
            fates = found[0].sum(axis=1, keepdims=True) + _in_proportion(*map(_without_dust, deaths))
            found[0] = np.where(fates > 0, found[0] / np.where(fates > 0, fates, 1), parts[0])
        return tuple(found)


def _without_dust(deaths: Array) -> Array:
    """The shares that die, with rounding error set to 0. A truly negative one stays, for its repair to be counted."""
    return np.where(np.abs(deaths) > checks.ROUNDING, deaths, 0)


def _in_proportion(parts: Array, resampled: Array, estimate: Array) -> Array:
    """`parts` times the ratio of `resampled` to `estimate`. Entries whose estimate is 0 are left as they are."""
    return np.where(estimate > 0, resampled * (parts / np.where(estimate > 0, estimate, 1)), parts)


def _as_parts_of(model: MatrixModel, parts: Array) -> Array:
    return parts if model.is_split else parts.sum(axis=0, keepdims=True)


class ModelSampler:
    """A source of sampling error for each of an environment's estimated models, checked and ready to draw."""

    def __init__(self, given: Any, environment: Environment) -> None:
        models = environment.estimated_models
        if not models:
            raise ValueError(
                f"sampling_error cannot act on a {type(environment.ordinary_years).__name__}, which has no estimated "
                "matrix to replace. Use a model, a KernelSelection or a RateNoise; or project once for each refit of "
                "the parameters."
            )
        # One fit for all the years gives a replicate the same errors in each.
        self.shared = given if isinstance(given, Fitted) else None
        given = [given] * len(models) if self.shared else given
        pairs = list(zip(_one_for_each(given, list(models)), models.values(), strict=True))
        # One census met twice, as in a sequence of years that repeats, is still one estimate.
        keys = [(id(source), id(model)) for source, model in pairs]
        self.first = [keys.index(key) for key in keys]
        self.sources = [_fitted(source, model) for source, model in pairs]

    def draw(self, environment: Environment, count: int, rng: np.random.Generator) -> list[Year]:
        """For each estimated model, as the environment now has it, its parts in each of `count` replicates."""
        drawn: list[Year] = []
        shared = np.stack(self.shared.resample(count, rng)) if self.shared else None
        for source, first, model in zip(self.sources, self.first, environment.estimated_models.values(), strict=True):
            if first < len(drawn):
                drawn.append(drawn[first])
                continue
            if shared is not None and self.shared:
                parts = Transferred(model, self.shared, by_fate=len(self.sources) > 1).laid_on(shared)
            else:
                parts = replace(source, model=model).resample(count, rng)
            drawn.append(repaired(tuple(_as_parts_of(environment.typical_model, np.stack(parts)))))
        return drawn


def _one_for_each(given: Any, names: list[str]) -> list[Any]:
    """The entry of `sampling_error` for each of the models with these `names`."""
    count = len(names)
    if isinstance(given, Mapping):
        by_name = {key if isinstance(key, str) else matching.label(key): source for key, source in given.items()}
        # A sequence that repeats names its steps "3: dry".
        wanted = [name if name in by_name else name.partition(": ")[2] or name for name in names]
        if set(wanted) != set(by_name):
            raise ValueError(
                f"sampling_error has the names {', '.join(by_name)}, but the environments are "
                f"{', '.join(dict.fromkeys(wanted))}. Give one entry for each."
            )
        return [by_name[name] for name in wanted]
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if isinstance(given, SamplingRanges):
        sources *= count
    if len(sources) != count:
        raise ValueError(
            f"sampling_error has {len(sources)} entries, but the environment has {count} estimated models. Give a "
            "list with one Census for each, in their order, or a mapping from their names."
        )
    return sources


def _fitted(source: Any, model: MatrixModel) -> FittedRanges | Transferred:
    if isinstance(source, SamplingRanges):
        return source.around(model)
    if not isinstance(source, Fitted) or not isinstance(source.model, MatrixModel):
        raise ValueError(
            f"sampling_error has a {type(source).__name__}. Give a Census, a SizeFit, or SamplingRanges(widths)."
        )
    if source.model.states != model.states and (source.model.states.has_mesh or model.states.has_mesh):
        raise ValueError(
            f"The {type(source).__name__} in sampling_error has other sizes than the model. Project its .model, or "
            "build both on one mesh."
        )
    if source.model.stages != model.stages:
        raise ValueError(
            f"The census has the stages {source.model.stages}, but the model has {model.stages}. Give both the same "
            "stages, in the same order."
        )
    return Transferred(model, source)
