"""Matrices for seasons, joined into a model for each year."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.estimation.stages.census import Census
from demography.estimation.stages.matrix_checks import empty_in_some_years, plausible_growth, with_unobserved_filled
from demography.estimation.stages.yearly_samples import effective_sizes, weighted_mean
from demography.findings import Check, Notes, Refusal
from demography.io.by_name import place_of
from demography.io.study import Study
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel
from demography.models.seasonal import SeasonalModel, annual_parts
from demography.names import listed
from demography.workbook.viability.settings import Settings


def seasons_by_year(names: Sequence[str], seasons: Sequence[str]) -> dict[str, dict[str, str]]:
    """The name of the matrix for each year and season. A name is a season's, with its year if there are several."""
    years: dict[str, dict[str, str]] = {}
    longest_first = sorted(checks.labels("seasons", seasons, len(seasons)), key=len, reverse=True)
    patterns = {season: rf"(?i)(?<![^\W_]){re.escape(season)}(?![^\W_])" for season in longest_first}
    for name in names:
        season = next((season for season, pattern in patterns.items() if re.search(pattern, name)), None)
        if season is None:
            raise Refusal(
                "a matrix of no season",
                f"The matrix {name!r} is of none of the seasons {listed(list(seasons))}. Add its season to seasons, "
                "in the order of the year; or set leave_out.",
                parameters=["seasons", "leave_out"],
            )
        year = re.sub(patterns[season], "", name, count=1).strip(" _-,") or "the year"
        years.setdefault(year, {})[season] = name
    for year, own in years.items():
        if lacking := [season for season in seasons if season not in own]:
            text = f"There is no matrix for {lacking[0]!r} in {year!r}. Give every year all of seasons."
            raise Refusal("a year lacks a season", text, parameters=["seasons", "leave_out"])
    return {year: {season: own[season] for season in seasons} for year, own in years.items()}


@dataclass(frozen=True)
class Calendar:
    """How the matrices that were read make up years. `seasons` is from `seasons_by_year`, or empty for no seasons."""

    seasons: dict[str, dict[str, str]]

    @property
    def by_season(self) -> dict[str, list[str]]:
        first = next(iter(self.seasons.values()), {})
        return {season: [year[season] for year in self.seasons.values()] for season in first}

    def filled(self, study: Study, empty_stages: str, notes: Notes) -> dict[str, MatrixModel]:
        """The study's matrices, in which a stage that nobody was seen in has that season's rates in other years."""
        models = dict(study.models)
        if study.individuals and self.seasons:  # the reader gave such a stage the rates of all seasons together
            for (name, model), sizes in zip(study.models.items(), study.sample_sizes, strict=True):
                models[name] = MatrixModel.from_parts(np.stack(model.parts) * (sizes > 0), model.states)
        if study.individuals or empty_stages == "unobserved":
            for names in self.by_season.values():
                models |= with_unobserved_filled({name: models[name] for name in names}, notes)
        return models

    def checks(self, models: Mapping[str, MatrixModel], settings: Settings) -> tuple[Check, ...]:
        """The reader's checks, made for seasons: λ is that of a whole year, and a stage may be empty in a season."""
        if not self.seasons:
            return ()
        gaps = [
            f"{models[names[0]].stages[stage]} in {names[year]}"
            for names in self.by_season.values()
            for year, stage in np.argwhere(empty_in_some_years({name: models[name] for name in names}))
        ]
        is_settled = not gaps or settings.empty_stages != "unknown"
        message = (
            "No season lacks a stage in only some years."
            if is_settled
            else f"The column is all zeros for {listed(gaps)}, but not in that season of other years. Set empty_stages "
            "to 'died', or to 'unobserved' if there was nobody in it."
        )
        otherwise = None if is_settled else {"empty_stages": "unobserved"}
        filled = Check("empty stages", is_settled, message, parameters=["empty_stages"], otherwise=otherwise)
        return filled, plausible_growth(self.years(models, {}), settings.interval)

    def years(self, models: Mapping[str, MatrixModel], harvest: Mapping[str, Array]) -> dict[str, MatrixModel]:
        """A model for each year, with any `harvest` after the season that it names."""
        return {
            year: _year_of({season: models[name] for season, name in own.items()}, harvest)
            for year, own in self.seasons.items()
        } or dict(models)

    def harvest_after(self, season: str, shares: Array) -> dict[str, Array]:
        names = list(self.by_season)
        return {names[place_of("harvest_season", season, names)]: shares} if season else {}

    def sampling_error(self, study: Study, models: Mapping[str, MatrixModel], weights: Array) -> "SeasonalCensuses":
        """What to resample for each season's mean matrix, in which the years count by the rows of `weights`."""
        censuses = []
        for names in self.by_season.values():
            rows = [list(study.models).index(name) for name in names]
            sizes = effective_sizes(np.maximum(study.sample_sizes[rows], 1), weights)
            model = weighted_mean([models[name] for name in names], weights)
            # A stage that the season lacks cannot turn up in a random sample.
            sampling = study.options.sampling if study.sample_sizes[rows].any(axis=0).all() else "quotas"
            censuses.append(Census.from_model(model, sizes, sampling=sampling, timing=study.options.timing_of_samples))
        return SeasonalCensuses(censuses)


def _year_of(seasons: Mapping[str, MatrixModel], harvest: Mapping[str, Array]) -> MatrixModel:
    """The model of a year with these seasons. If they are of named rates, so is the year."""
    year = SeasonalModel(seasons, harvest=harvest)
    named = [model for model in seasons.values() if isinstance(model, RateModel)]
    if not named:
        return year
    year.split("A year of seasons with named rates")
    harvests = [harvest.get(season, np.zeros(len(year.stages))) for season in seasons]
    return RateModel.combined(named, partial(annual_parts, harvests=harvests))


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
