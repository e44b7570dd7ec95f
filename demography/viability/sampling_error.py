"""Sampling error: each replicate lives its whole life under its own plausible estimate of the model.

That estimate is drawn from a range about each rate (Arrontes 2021, A18), or is a bootstrap resample of the data. A
resample A* of the fit Â acts as a ratio: the projected model's entry A_ij becomes A_ij A*_ij / Â_ij. Where the years
are built from parameters, the estimate may instead be of those: a replicate then adds its error to them in every year.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, Immutable, Seed
from demography.environments.base import Environment
from demography.environments.parameter_distributions import JointParameters, Parameters, ParameterTable
from demography.environments.year import Stacks, Year, repaired
from demography.estimation.fitted import Fitted, FittedRates
from demography.estimation.stages.census import Census
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.simulation.environments.sparse import Entries, is_sparse
from demography.simulation.models.rate_choices import range_widths

# As `Environment.years`, for replicates that have drawn their estimates.
Years: TypeAlias = Callable[[int, np.random.Generator], Iterator[Year]]
# The same, with how many of the replicates' estimates needed each kind of repair.
SampledYears: TypeAlias = tuple[Years, dict[str, int]]
# Which estimate each replicate has. It is slice(None) if each has its own.
Picks: TypeAlias = Array | slice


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

    def resample(self, count: int, rng: Seed = None, entries: Entries | None = None) -> tuple[Array, ...]:
        entries = entries or Entries(len(self.model.stages))
        uniforms = checks.generator(rng).random((len(self.widths), count, *entries.shape))
        errors = _as_parts_of(self.model, entries.of(self.widths)[:, None] * (uniforms - 0.5))
        return tuple(entries.of(np.stack(self.model.parts))[:, None] + errors)


@dataclass(frozen=True)
class Transferred:
    """The relative errors of a fit, laid on `model`. So a harvest, or other change to the fit's own model, is kept.

    With `by_fate`, death has its relative error too, and each stage's fates are scaled to sum to 1. Survival then
    stays a chance, however far `model` is from the fit's own.
    """

    model: MatrixModel
    fit: Fitted
    by_fate: bool = False

    def resample(self, count: int, rng: Seed = None, entries: Entries | None = None) -> tuple[Array, ...]:
        entries = entries or Entries(len(self.model.stages))
        return self.laid_on(_resampled(self.fit, count, rng, entries), entries)

    def laid_on(self, resampled: Array, entries: Entries, year: Stacks | None = None) -> tuple[Array, ...]:
        """The parts of `model`, or else of a `year`, in each replicate, given those of the fit's resamples."""
        resampled = _as_parts_of(self.model, resampled)
        estimate = _as_parts_of(self.model, entries.of(np.stack(self.fit.model.parts))[:, None])
        parts = entries.of(np.stack(self.model.parts)[:, None] if year is None else np.stack(year))
        found = _in_proportion(parts, resampled, estimate)
        if self.model.states.has_mesh:
            # Far in a kernel's tails the ratios mean little, so each size's total gets the error of its own total.
            totals = _in_proportion(*(each.sum(axis=2, keepdims=True) for each in (parts, resampled, estimate)))
            found *= totals / np.maximum(found.sum(axis=2, keepdims=True), 1e-300)
        elif self.by_fate and self.model.is_split:
            deaths = (1 - entries.totals(each[0]) for each in (parts, resampled, estimate))
            fates = entries.totals(found[0]) + _in_proportion(*map(_without_dust, deaths))
            found[0] = np.where(fates > 0, found[0] / np.where(fates > 0, fates, 1), parts[0])
        return tuple(found)


def _possible(fit: Fitted) -> Array:
    """Marks on the entries that can be above 0 in a fit's resamples. Of an unknown kind of fit, that is all of them."""
    marked = fit.model.matrix > 0
    if isinstance(fit, Transferred):
        return marked | _possible(fit.fit)
    keeps_zeros = isinstance(fit, FittedRanges) or (isinstance(fit, Census) and fit.keeps_zeros)
    return marked if keeps_zeros else np.ones_like(marked)


def _resampled(fit: Fitted, count: int, rng: Seed, entries: Entries) -> Array:
    """The `entries` of a fit's parts in `count` resamples."""
    if isinstance(fit, Transferred | FittedRanges):
        return np.stack(fit.resample(count, rng, entries))
    if isinstance(fit, Census) and not entries.is_whole:
        return np.concatenate(list(fit.draw_entries(count, checks.generator(rng), entries)), axis=1)
    return np.stack(fit.resample(count, rng))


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
        # One fit for all the years gives a replicate the same errors in each.
        self.shared = given if isinstance(given, Fitted) else None
        given = [given] * len(models) if self.shared else given
        pairs = list(zip(_one_for_each(given, list(models)), models.values(), strict=True))
        # One census met twice, as in a sequence of years that repeats, is still one estimate.
        keys = [(id(source), id(model)) for source, model in pairs]
        self.first = [keys.index(key) for key in keys]
        self.sources = [_fitted(source, model) for source, model in pairs]

    def entries(self, environment: Environment) -> Entries:
        """The entries that each replicate holds. Noise in the rates fills whole matrices, and so does a mesh."""
        typical = environment.typical_model
        possible = np.any([_possible(source) for source in self.sources], axis=0)
        possible |= np.any([model.matrix for model in environment.estimated_models.values()], axis=0)
        holds_few = environment.finite is not None and not typical.states.has_mesh and is_sparse(possible)
        return Entries(len(possible), possible if holds_few else None)

    def draw(self, environment: Environment, count: int, rng: np.random.Generator, entries: Entries) -> list[Year]:
        """For each estimated model, as the environment now has it, its parts' `entries` in `count` replicates."""
        drawn: list[Year] = []
        shared = _resampled(self.shared, count, rng, entries) if self.shared else None
        for source, first, model in zip(self.sources, self.first, environment.estimated_models.values(), strict=True):
            if first < len(drawn):
                drawn.append(drawn[first])
                continue
            if shared is not None and self.shared:
                parts = Transferred(model, self.shared, by_fate=len(self.sources) > 1).laid_on(shared, entries)
            else:
                parts = replace(source, model=model).resample(count, rng, entries)
            drawn.append(repaired(tuple(_as_parts_of(environment.typical_model, np.stack(parts))), entries=entries))
        return drawn

    def years(self, environment: Environment, count: int, rng: np.random.Generator, picks: Picks) -> SampledYears:
        """The years of replicates that have the `picks` among `count` estimates."""
        entries = self.entries(environment)
        drawn = self.draw(environment, count, rng, entries)
        needed = {kind: np.any([each.repairs[kind] for each in drawn], axis=0)[picks] for kind in drawn[0].repairs}
        parts = [[entries.stack(part[picks]) for part in each.parts] for each in drawn]
        return partial(environment.years_around, parts), {kind: int(own.sum()) for kind, own in needed.items()}


class YearSampler:
    """The relative errors of one fit, laid on every year of an environment that has no estimated models."""

    def __init__(self, fit: Fitted, environment: Environment) -> None:
        _fitted(fit, environment.typical_model)  # which refuses a fit with other states
        self.errors = Transferred(environment.typical_model, fit, by_fate=True)

    def years(self, environment: Environment, count: int, rng: np.random.Generator, picks: Picks) -> SampledYears:
        resampled = np.stack(self.errors.fit.resample(count, rng))[:, picks]
        laid_on = partial(self.errors.laid_on, resampled, Entries(resampled.shape[-1]))

        def years(chains: int, stream: np.random.Generator) -> Iterator[Year]:
            return (repaired(laid_on(year.parts)) for year in environment.years(chains, stream))

        return years, {}


class ParameterSampler:
    """Errors in some parameters of a ParameterSelection. A replicate's are how far its one draw is from the means."""

    def __init__(self, given: Parameters, parameters: JointParameters) -> None:
        self.given, self.parameters = given, parameters
        for name in given.names:
            matching.index_of("A name in sampling_error", name, parameters.names)

    def years(self, environment: Environment, count: int, rng: np.random.Generator, picks: Picks) -> SampledYears:
        return partial(environment.years_shifted, self.parameters.errors(self.given, count, rng)[picks]), {}


class RateSampler:
    """Errors in the named rates that the years are built from. A rate has one error, however many entries hold it."""

    def __init__(self, fit: FittedRates, environment: Environment) -> None:
        self.model = fit.model
        for name in self.model.rates:
            checks.choice("A rate in sampling_error", name, environment.named_rates)

    def years(self, environment: Environment, count: int, rng: np.random.Generator, picks: Picks) -> SampledYears:
        errors = self.model.errors(count, rng)
        shifts = np.array([errors.get(name, np.zeros(count)) for name in environment.named_rates]).T
        return partial(environment.years_shifted, shifts[picks]), {}


Sampler: TypeAlias = ModelSampler | YearSampler | ParameterSampler | RateSampler


def sampler_of(given: Any, environment: Environment) -> Sampler:
    """The argument `sampling_error`, checked against the environment on which it is to act."""
    if environment.named_rates and isinstance(given, FittedRates):
        return RateSampler(given, environment)
    if environment.estimated_models and not environment.named_rates:
        return ModelSampler(given, environment)
    if isinstance(given, Fitted):
        return YearSampler(given, environment)
    given = ParameterTable(given) if matching.is_table(given) else given
    if isinstance(given, Parameters) and given.period == 1 and (builder := environment.ordinary_years.parameter_models):
        return ParameterSampler(given, builder.parameters)
    raise ValueError(
        f"sampling_error is a {type(given).__name__}, which cannot act on a "
        f"{type(environment.ordinary_years).__name__}. Give one Census or SizeFit; or, for the parameters of a "
        "ParameterSelection, NormalParameters with their standard errors, or a DataFrame of draws."
    )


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
