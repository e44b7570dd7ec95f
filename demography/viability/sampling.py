"""Sampling error: each replicate lives its whole life under its own plausible estimate of the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array, Immutable
from demography.environments.base import Environment
from demography.environments.rates import RepairedYear, base_models, parts_of, range_widths, repaired
from demography.markup import Summarised
from demography.models.matrix import MatrixModel


class SamplingRanges(Immutable, Summarised):
    """Sampling error by ranges: each rate is uniform about its estimate, independently of the others (A18).

    `ranges` is the matrix of full widths, or a mapping from "survival" and "fecundity" to such matrices.
    """

    ranges: Any

    def __init__(self, ranges: ArrayLike | Mapping[str, ArrayLike]) -> None:
        vars(self).update(ranges=dict(ranges) if isinstance(ranges, Mapping) else ranges)

    def summary(self) -> tuple[str, dict[str, object]]:
        given = list(self.ranges.values()) if isinstance(self.ranges, dict) else self.ranges
        return "SamplingRanges", {"uncertain rates": int(np.count_nonzero(checks.array("ranges", given)))}


class Estimates:
    """A source of sampling error for each base model of an environment, checked and ready to draw."""

    def __init__(self, given: Any, environment: Environment) -> None:
        self.split = environment.typical_model.is_split
        models = base_models(environment)
        self.sources = _one_for_each(given, environment, len(models))
        # One census met twice, as in a sequence of years that repeats, is still one estimate.
        keys = [(id(source), id(model)) for source, model in zip(self.sources, models, strict=True)]
        self.first = [keys.index(key) for key in keys]
        self.widths = [_checked(source, model) for source, model in zip(self.sources, models, strict=True)]

    def draw(self, environment: Environment, count: int, rng: np.random.Generator) -> list[RepairedYear]:
        """For each base model, its parts in each of `count` replicates."""
        drawn: list[RepairedYear] = []
        for index, model in enumerate(base_models(environment)):
            if self.first[index] < index:
                drawn.append(drawn[self.first[index]])
                continue
            parts, widths = parts_of(model)[:, None], self.widths[index]
            if widths is not None:
                parts = parts + widths[:, None] * (rng.random((len(widths), count, *widths.shape[1:])) - 0.5)
            else:
                # As a ratio to the census's own estimate, so that a harvest or other change to the model is kept.
                census = self.sources[index]
                resampled, estimate = np.stack(census.resample(count, rng)), parts_of(census.model)[:, None]
                if not model.is_split:
                    resampled, estimate = resampled.sum(axis=0, keepdims=True), estimate.sum(axis=0, keepdims=True)
                parts = np.where(estimate > 0, resampled * (parts / np.where(estimate > 0, estimate, 1)), parts)
            drawn.append(repaired(tuple(parts if self.split else parts.sum(axis=0, keepdims=True))))
        return drawn


def _one_for_each(given: Any, environment: Any, count: int) -> list[Any]:
    if isinstance(given, Mapping):
        while hasattr(environment, "source"):
            environment = environment.source
        names = getattr(environment, "names", ("1",))
        by_name = {str(name): source for name, source in given.items()}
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


def _checked(source: Any, model: MatrixModel) -> Array | None:
    """The widths of a SamplingRanges, or None for a census."""
    if isinstance(source, SamplingRanges):
        return range_widths(source.ranges, model)
    if not hasattr(source, "resample") or not hasattr(source, "model"):
        raise ValueError(f"sampling_error has a {type(source).__name__}. Give a Census, or SamplingRanges(widths).")
    if tuple(source.stages) != model.stages:
        raise ValueError(
            f"The census has the stages {tuple(source.stages)}, but the model has {model.stages}. Give both the same "
            "stages, in the same order."
        )
    return None
