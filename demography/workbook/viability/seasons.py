"""The user's data as a model for each year: read, with births marked, rates changed and seasons joined."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.estimation.stages.census import Census
from demography.estimation.stages.matrix_checks import empty_in_some_years, plausible_growth, with_unobserved_filled
from demography.estimation.stages.yearly_samples import effective_sizes, weighted_mean
from demography.findings import Check, Notes
from demography.io.bundled import bundled
from demography.io.by_name import place_of
from demography.io.formats.sheet import Unreadable
from demography.io.options import Options
from demography.io.study import Study
from demography.io.study_reader import read_study
from demography.models.matrix import MatrixModel
from demography.models.seasonal import SeasonalModel, annual_parts
from demography.names import key, listed
from demography.workbook.viability.settings import TABLES, Settings


def how_to_read(settings: Settings) -> dict[str, Any]:
    """The arguments of `read_study`."""
    names = ("sheets", "cells", "decimal", "encoding", *(option.name for option in fields(Options)))
    return {name: settings.values[name] for name in names} | {
        "probabilities": [],  # they may be for years made of seasons, so `Years` applies them
        "path": settings.data or bundled("data", "your_matrices", "records.csv"),
        "other_sheets": [settings.values[f"{name}_sheet"] for name in TABLES if not settings.values[name]],
    }


def read_data(settings: Settings) -> Study:
    """Every group in the data."""
    options = how_to_read(settings)
    study = read_study(**options)
    if settings.seasons and set(map(key, study.groups)) == set(map(key, settings.seasons)):
        options["group_column"] = ["none"]  # "summer 2001" looks like a site and a year
        study = read_study(**options)
    for name in study.models:
        if re.search(r"\b(range|covariance)s?$", key(name)) and len(study.models) > 1:
            raise Unreadable(
                f"The data have a matrix named {name!r}, which would count as a year. If it is a sheet of ranges or "
                "covariances, set ranges_sheet, sampling_ranges_sheet or covariances_sheet. If not, rename it."
            )
    return study


def seasons_by_year(names: Sequence[str], seasons: Sequence[str]) -> dict[str, dict[str, str]]:
    """By year and season, the name of its matrix: the season's, with the year's beside it if there are several."""
    years: dict[str, dict[str, str]] = {}
    longest_first = sorted(checks.labels("seasons", seasons, len(seasons)), key=len, reverse=True)
    for name in names:
        patterns = {season: rf"(?i)(?<![^\W_]){re.escape(season)}(?![^\W_])" for season in longest_first}
        season = next((season for season, pattern in patterns.items() if re.search(pattern, name)), None)
        if season is None:
            raise Unreadable(
                f"The matrix {name!r} is of none of the seasons {listed(list(seasons))}. Add its season to seasons, "
                "in the order of the year; or set leave_out."
            )
        year = re.sub(patterns[season], "", name, count=1).strip(" _-,") or "the year"
        years.setdefault(year, {})[season] = name
    for year, own in years.items():
        if lacking := [season for season in seasons if season not in own]:
            raise Unreadable(f"There is no matrix for {lacking[0]!r} in {year!r}. Give every year all of seasons.")
    return {year: {season: own[season] for season in seasons} for year, own in years.items()}


@dataclass(frozen=True)
class Calendar:
    """How the matrices that were read make up years. `seasons` is empty where each is a year by itself."""

    seasons: dict[str, dict[str, str]]

    @property
    def by_season(self) -> dict[str, list[str]]:
        first = next(iter(self.seasons.values()), {})
        return {season: [year[season] for year in self.seasons.values()] for season in first}

    def filled(self, study: Study, empty_stages: str, notes: Notes) -> dict[str, MatrixModel]:
        """The study's matrices, in which a stage that nobody was seen in has that season's rates in other years."""
        models = dict(study.models)
        for names in self.by_season.values() if study.individuals or empty_stages == "unobserved" else ():
            for name in names if study.individuals else ():  # the reader gave it the rates of all seasons together
                is_seen = study.sample_sizes[list(models).index(name)] > 0
                models[name] = MatrixModel.from_parts(np.stack(models[name].parts) * is_seen, models[name].states)
            models |= with_unobserved_filled({name: models[name] for name in names}, notes)
        return models

    def checks(self, models: Mapping[str, MatrixModel], settings: Settings) -> tuple[Check, ...]:
        """A season may have a λ that no year would, and a stage that is empty in every year."""
        if not self.seasons:
            return ()
        gaps = []
        for names in self.by_season.values() if settings.empty_stages == "unknown" else ():
            empty = empty_in_some_years({name: models[name] for name in names})
            gaps += [f"{models[names[0]].stages[at]} in {names[row]}" for row, at in np.argwhere(empty)]
        message = (
            f"The column is all zeros for {listed(gaps)}, but not in that season of other years. Set empty_stages to "
            "'died', or to 'unobserved' if there was nobody in it."
        )
        filled = Check("empty stages", not gaps, message if gaps else "No season lacks a stage in only some years.")
        return filled, plausible_growth(self.years(models, {}), settings.interval)

    def years(self, models: Mapping[str, MatrixModel], harvest: Mapping[str, Array]) -> dict[str, MatrixModel]:
        return {
            year: SeasonalModel({season: models[name] for season, name in own.items()}, harvest=harvest)
            for year, own in self.seasons.items()
        } or dict(models)

    def harvest_after(self, season: str, shares: Array) -> dict[str, Array]:
        names = list(self.by_season)
        return {names[place_of("harvest_season", season, names)]: shares} if season else {}

    def sampling_error(self, study: Study, models: Mapping[str, MatrixModel], weights: Array) -> "SeasonalCensuses":
        """`weights` has a row for each year."""
        censuses = []
        for names in self.by_season.values():
            rows = [list(study.models).index(name) for name in names]
            sizes = effective_sizes(np.maximum(study.sample_sizes[rows], 1), weights)
            model = weighted_mean([models[name] for name in names], weights)
            # A stage that the season lacks cannot turn up in a random sample.
            sampling = study.options.sampling if study.sample_sizes[rows].any(axis=0).all() else "quotas"
            censuses.append(Census.from_model(model, sizes, sampling=sampling, timing=study.options.timing_of_samples))
        return SeasonalCensuses(censuses)


@dataclass(frozen=True)
class SeasonalCensuses:
    """A `Fitted` year, whose seasons are each resampled by themselves."""

    censuses: Sequence[Census]

    @property
    def model(self) -> MatrixModel:
        return SeasonalModel([census.model for census in self.censuses])

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        random = checks.generator(rng)
        drawn = [census.resample(count, random) for census in self.censuses]
        return annual_parts(drawn, np.zeros((len(drawn), len(self.censuses[0].stages))))
