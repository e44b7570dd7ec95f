"""One population under one set of parameters: its `Scenario`, and all that it assumes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Seed
from demography.environments.base import Environment
from demography.environments.catastrophes import Catastrophes
from demography.environments.linked_sites import LinkedSites
from demography.estimation.fitted import Fitted, FittedRates, fitted_rates
from demography.estimation.stages.matrix_checks import rate_checks
from demography.estimation.stages.yearly_samples import TrueYears, without_sampling_variance
from demography.findings import Check, Notes, Refusal, Undefined
from demography.io.by_name import numbers_by_name
from demography.io.changes import is_of_survival, with_changes
from demography.io.guess.matrix_names import NOT_YEARS
from demography.io.study import Study
from demography.models.matrix import MatrixModel
from demography.names import listed
from demography.results import DataFrame
from demography.viability.across_doubt import risk_shares
from demography.viability.forecast import Forecast
from demography.viability.linked_sampling import FittedSites, whole_fit
from demography.viability.rate_uncertainty import RateUncertainty, rate_uncertainty
from demography.viability.red_list import RedList, red_list
from demography.viability.sampling_error import SamplingRanges, Transferred
from demography.viability.scenario import MOST_ENTRIES_APART, Scenario
from demography.workbook.time_step import TimeStep
from demography.workbook.viability.assumptions import of_data, of_losses, of_management
from demography.workbook.viability.conflicts import idle_check, idle_parameters, refuse_contradictions
from demography.workbook.viability.initial_population import InitialPopulation, extinction_threshold, initial_population
from demography.workbook.viability.input_files import how_to_read, read_data, table_name
from demography.workbook.viability.projection_rules import ceiling, demographic_stochasticity, density_dependence
from demography.workbook.viability.seasons import Calendar, seasons_by_year
from demography.workbook.viability.settings import BY_RATE, Settings
from demography.workbook.viability.wording import stages_in_words
from demography.workbook.viability.yearly_variation import YearlyVariation


class Assessment:
    """One population under notebook 10's parameters. Building it checks them against the data, and simulates nothing.

    whole, study  all the data, and the one group with its births marked
    acting        the settings, less what they say of other groups' named rates
    models        each year's model, after any changes
    scenario      what to simulate; it is quasi-extinct below `threshold`
    assumptions   a sentence or two for each topic
    idle          a sentence for each parameter that was set to no effect
    """

    def __init__(self, settings: Settings, present: "Assessment | None" = None, *, whole: Study | None = None) -> None:
        """A management option takes from the `present` its threshold, its carrying capacity and its default start."""
        self.settings, self.step, self.notes = settings, TimeStep(settings.interval), Notes()
        self.whole = whole or read_data(settings)
        self.study = study = self._study().with_births(settings.births)
        self.stages = stages = study.model.stages
        self.acting = acting = settings.without_rates(self.whole.estimates.keys() - study.estimates.keys())
        self.calendar = Calendar(seasons_by_year(list(study.models), settings.seasons) if settings.seasons else {})
        refuse_contradictions(settings, len(self.calendar.seasons or study.models), bool(study.individuals))

        self._read = self.calendar.filled(study, settings.empty_stages, self.notes)
        read, changed = self._read, self._changed_rates()
        self.true_years = self._true_years()
        if self.true_years:
            read, changed = self.true_years.models, self.true_years.drawn_in(changed)
        sizes = study.sample_sizes if study.individuals and not settings.seasons else None
        self.variation = YearlyVariation(acting, self.calendar.years(read, {}), sizes, self.notes)
        self.harvest = numbers_by_name("harvest", settings.harvest, stages, 1)
        self.release = numbers_by_name("release", settings.release, stages)
        self.models = self.calendar.years(changed, self.calendar.harvest_after(settings.harvest_season, self.harvest))

        natural = self.variation.mean(self.variation.natural)
        self.start: InitialPopulation = initial_population(settings, natural, present.start if present else None)
        self.threshold: float = present.threshold if present else self._threshold(natural)
        noise, about_noise = demographic_stochasticity(settings, natural)
        ceilings, about_ceiling = ceiling(settings, stages, self.start.counted)
        density_rules, about_density = density_dependence(
            acting, self.start.unmanaged, self.start.counted, self.variation
        )
        self.sampling, about_sampling = self._sampling_error()
        self.scenario = self._scenario(noise, [*ceilings, *density_rules])

        lists = {"catastrophe_severity": self.variation.severity, "harvest": self.harvest, "release": self.release}
        zeros = [name for name, own in lists.items() if not own.any() and acting.values[name] == settings.values[name]]
        self.idle = idle_parameters(settings, len(self.models), zeros, rates_vary=self.variation.rates_vary)
        for name in [name for name in settings.given(*BY_RATE) if not acting.values[name]]:
            self.idle.setdefault(name, f"{name} can have no effect, as it names only the rates of other groups.")
        if settings.sample_sizes and isinstance(self.sampling, FittedRates):  # only a row of `sites` can set both
            self.idle["sample_sizes"] = "sample_sizes can have no effect, as the rates have their own errors."
        holds_count = self.release[self.start.counted].sum() >= self.threshold
        lost = f"below {self.threshold:,.10g} at any census up to year {self.horizon:g}"
        self.assumptions = {
            **of_data(settings, study, len(self.models), is_variance_removed=bool(self.true_years)),
            "Start": self.start.description,
            "Lost": f"When the total of {stages_in_words(self.start.counted, stages)} is {lost}.",
            **self.variation.assumptions(),
            "Chance fates": about_noise,
            "Sampling error": about_sampling,
            "Crowding": about_density,
            "Ceiling": about_ceiling,
            **of_management(acting, study, self.harvest, self.release, holds_count=holds_count),
            **of_losses(acting, study),
            "Sexes and places": "One sex, in one closed population. Nobody comes or goes, releases aside.",
            "Not modelled": "Trends in the rates, inbreeding, and trouble in finding mates.",
            "Simulation": f"{settings.replicates:,} replicates, from the seed {settings.seed}.",
        }

    def _study(self) -> Study:
        return self.whole.group(self.settings.group)

    def _threshold(self, natural: MatrixModel) -> float:
        return extinction_threshold(self.settings, natural, self.total)

    @property
    def sites(self) -> dict[str, "Assessment"]:
        """The assessment of each site. A single population is one site, with no name."""
        return {"": self}

    def _scenario(self, noise: Any, density_rules: list[Any]) -> Scenario:
        settings = self.settings
        releases_end = settings.release_years and self.release.any()
        # The sensitivity of the risk would otherwise cut each of a life cycle's rates in turn, however many.
        is_long = self.model.is_split and np.count_nonzero(list(self.model.values().values())) > MOST_ENTRIES_APART
        scenario = Scenario.build(
            self.variation.environment(self.models),
            np.ceil(self.start.counts),  # replaced below, as the shares of a total need no warning of fractions
            self.step.steps(settings.years),
            demographic=noise,
            density_dependence=density_rules,
            sampling_error=self.sampling,
            fixed_sequence=settings.fixed_sequence,
            counted=self.start.counted,
            harvest=None if settings.harvest_season else self.harvest,
            release=self.release,
            release_years=self.step.steps(settings.release_years, math.ceil) if releases_end else None,
            rates={"all survival": "survival", "all births": "fecundity"} if is_long else None,
        )
        return replace(scenario, initial=self.start.counts)

    def changed(self, **changes: Any) -> "Assessment":
        """The assessment of a management option, which changes these parameters."""
        settings = self.settings.changed(**changes)
        return Assessment(settings, self, whole=self.data_read_for(settings))

    def data_read_for(self, settings: Settings) -> Study | None:
        """The data, if these other `settings` would read them alike."""
        return self.whole if how_to_read(settings) == how_to_read(self.settings) else None

    def for_group(self, name: str) -> "Assessment":
        """The assessment of another group, with its own start. It is `Undefined` if the parameters do not fit it."""
        try:
            return Assessment(self.settings.changed(group=name), whole=self.whole)
        except Refusal as error:
            raise Undefined(str(error)) from None

    def forecast(self, rng: Seed = None) -> Forecast:
        """The replicates of the scenario, and the questions that are answered by running them again."""
        settings = self.settings
        return Forecast(
            self.scenario, self.threshold, settings.replicates, high_threshold=settings.high_threshold, rng=rng
        )

    def uncertainty(self, rng: Seed = None) -> RateUncertainty:
        """What the sampling error does to λ, R0 and the generation time of the mean year, and to λs."""
        return rate_uncertainty(self.uncrowded_years, self._fit(), resamples=self.settings.resamples, rng=rng)

    def _fit(self) -> Fitted:
        """The sampling error of `model`, which is that of all the sites together if there are several."""
        links = LinkedSites.beneath(self.uncrowded_years)
        fits = {name: own.sampling for name, own in self.sites.items()}
        if not (fit := next(filter(None, fits.values()), None)):
            raise Undefined("The rates are taken as exact.")
        if not links:
            return fit
        models = {name: self.sites[name].model for name in links.sites}
        samples = {name: self.scenario.sample_of(name) for name in links.sites}
        return whole_fit(FittedSites(links, models, {name: fits[name] for name in links.sites}, samples))

    def shares_of_risk(self, forecast: Forecast) -> DataFrame:
        """Each named rate's share of the variance in the risk, the largest first."""
        if not isinstance(fit := self._fit(), FittedRates):
            raise Undefined("That needs named rates with standard errors or draws: see estimates.")
        return risk_shares(forecast, fit)

    def red_list(self, forecast: Forecast) -> RedList:
        """The chance of true extinction at the horizons of the Red List's criterion E."""
        return red_list(forecast, self.model, self.settings.interval)

    @property
    def total(self) -> float:
        """The individuals that are counted at the start."""
        return self.start.total

    @property
    def horizon(self) -> float:
        """The years that are projected."""
        return float(self.step.in_years(time=self.scenario.years)["time"])

    @property
    def warnings(self) -> list[str]:
        """The warnings from reading the data and the tables that go with them."""
        return [*self.whole.notes.warnings, *self.notes.warnings]

    @property
    def caveats(self) -> list[str]:
        """What a reader of the risk alone must also know, in Markdown that holds none of the user's text."""
        settings, counts = self.settings, self.start.counts * self.start.counted
        is_young = self.model.is_split and not self.model.fecundity[:, counts.argmax()].any()
        by_default = "That threshold is a tenth of the start: for true extinction, set `threshold` to 1."
        unset = [f"`{name}`" for name in ("initial", "threshold") if not settings.values[name]]
        caveats = {
            f"The risk rests on an assumed {' and '.join(unset)}.": unset,
            by_default: not settings.threshold and self.total > 10,
            "Over four fifths of those counted are in one stage that does not breed: see `not_counted`.": (
                is_young and counts.max() > 0.8 * self.total and not settings.not_counted
            ),
            "The rates are taken as exact.": not self.sampling,
            f"These {len(self.models)} years stand for all to come.": self.variation.are_a_sample,
            "Which entries are births is a guess: set `births`.": (
                self.study.births_assumption and self.model.is_split and not settings.births
            ),
            "Sampling explains all the variation among these years, so **none is left**: that may be too hopeful.": (
                self.true_years and not self.true_years.kept.any()
            ),
            "Heed the warnings from reading the files.": self.warnings,
        }
        return [caveat for caveat, applies in caveats.items() if applies]

    @property
    def could_remove_sampling_variance(self) -> bool:
        settings = self.settings
        has_sizes = self.study.individuals or settings.sample_sizes
        return bool(has_sizes and not settings.seasons and settings.uses_each_matrix(len(self.models)))

    @cached_property
    def model(self) -> MatrixModel:
        """The mean of the ordinary years, after any changes."""
        return self.variation.mean(self.models)

    @property
    def uncrowded_years(self) -> Environment:
        """The years with their catastrophes and harvest, but no density dependence, for λs and R0."""
        # A harvest is a certain catastrophe. Taken just before a step, it gives the same λs and R0 as just after one.
        environment, harvest = self.scenario.environment, self.scenario.management.harvest
        return Catastrophes(environment, probability=1, severity=harvest) if harvest.any() else environment

    @cached_property
    def _rate_checks(self) -> tuple[Check, ...]:
        """Checks that the draws of any named rates are possible, and that no other parameter takes their place."""
        found = list(rate_checks(self.models))
        passed_over = {
            "ranges or covariances": self.variation.spreads and self.variation.kind in ("ranges", "covariances"),
            "sampling_ranges": self.settings.given("sampling_ranges") and fitted_rates(self.model),
            "remove_sampling_variance": self.true_years and any(rate.sd for rate in self.study.estimates.values()),
        }
        for name in (name for name, applies in passed_over.items() if applies):
            message = (
                f"With {name}, the rates' own sd or se is not used. Keep one, or put such columns in ignore_columns."
            )
            found.append(Check("errors not used", False, message, parameters=["estimates", "ignore_columns"]))
        return tuple(found)

    @property
    def data_checks(self) -> tuple[Check, ...]:
        settings = self.settings
        found = (*self.whole.checks, *self.notes.checks, *self.calendar.checks(self._read, settings))
        found += self._rate_checks
        # To say how the matrices follow each other is to say that they are years.
        are_years = settings.probabilities or settings.sequence or settings.given("year_transitions")
        settled = dict.fromkeys([NOT_YEARS, "places taken for years", "equal matrices", "mean as a year"], are_years)
        settled["timing of the census"] = not settings.sampling_error
        return tuple(check for check in found if not settled.get(check.name))

    @property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the data and of the parameters, which need no simulation."""
        found = [*self.data_checks, idle_check(self.idle)]
        if self.settings.demographic_noise and not self.model.is_split:
            message = f"Demographic stochasticity is left out, so the risk is too low. {self.study.births_assumption}"
            found.append(Check("chance fates", False, message, parameters=["births"]))
        return tuple(found)

    def _changed_rates(self) -> dict[str, MatrixModel]:
        changes = self.acting.changes
        changed = with_changes(self._read, changes, self.study.model, self.calendar.by_season)
        if self.whole.has_durations and (any(map(is_of_survival, changes)) or _survival_differs(self._read, changed)):
            raise Refusal(
                "survival changed under durations",
                "changes has survival or deaths, but the table gives durations, and the share that grows out of a "
                "stage depends on its survival. Change the rate in a copy of the table, and set data to that.",
                parameters=["changes", "data"],
            )
        return changed

    def _true_years(self) -> TrueYears | None:
        if not self.settings.remove_sampling_variance or not self.settings.uses_each_matrix(len(self.study.models)):
            return None
        self._require_births("remove_sampling_variance")
        study = self.study
        spread = study.individuals.offspring_variance if study.individuals else study.model.fecundity.sum(axis=0)
        return without_sampling_variance(study.models, study.sample_sizes, spread)

    def _require_births(self, parameter: str) -> None:
        if not self.study.model.is_split:
            text = f"{parameter} needs to know which entries are births. {self.study.births_assumption}"
            raise Refusal("births are not known", text, parameters=["births", parameter])

    def _sampling_error(self) -> tuple[Fitted | None, str]:
        settings, study, variation, model = self.settings, self.study, self.variation, self.model
        if not settings.sampling_error:
            return None, "Left out, as sampling_error says: the rates are taken as exact."
        if settings.given("sampling_ranges"):
            fit = SamplingRanges(variation.ranges("sampling_ranges", self.models)).around(model)
            source = table_name(settings, "sampling_ranges")
            return fit, f"Each replicate has its own mean rates, each uniform over its width in {source}."
        if rates := fitted_rates(model):
            doubted = {name: rate for name, rate in rates.model.estimates.items() if rate.doubt}
            how = "its own draw" if all(rate.draws is None for rate in doubted.values()) else "one row of the draws"
            return rates, f"Each replicate keeps {how} of {listed(doubted, 12)} for life, in every entry and year."
        if not study.individuals and not settings.sample_sizes:
            remedy = "Give se or draws" if study.estimates else "Set sample_sizes or sampling_ranges"
            return None, f"Left out, so the rates are taken as exact. {remedy} to include it."
        self._require_births("sample_sizes")
        weights = variation.weights
        if self.true_years:  # each year is now partly the pooled matrix
            weights = weights * self.true_years.kept[:, None]
        census = self.calendar.sampling_error(study, self._read, weights) if settings.seasons else study.census(weights)
        said = f"Each replicate has its own bootstrap resample of the {study.sample_sizes.sum():,.0f} fates followed."
        if len(self.models) > 1:
            said += " Its error is the same in every year. The years themselves are not resampled."
        return Transferred(model, census, by_fate=True), said


def _survival_differs(before: Mapping[str, MatrixModel], after: Mapping[str, MatrixModel]) -> bool:
    return not all(np.allclose(before[name].survival.sum(axis=0), after[name].survival.sum(axis=0)) for name in before)
