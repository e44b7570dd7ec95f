"""One population under one set of parameters: its `Scenario`, and all that it assumes."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from demography.checks import Seed
from demography.environments.base import Environment
from demography.environments.catastrophes import Catastrophes
from demography.estimation.fitted import Fitted
from demography.estimation.stages.yearly_samples import TrueYears, without_sampling_variance
from demography.findings import Check, Notes, Refusal, Undefined
from demography.io.by_name import numbers_by_name
from demography.io.formats.sheet import Unreadable
from demography.io.rate_names import is_of_survival, with_changes
from demography.io.study import Study
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.names import counted
from demography.viability.forecast import Forecast
from demography.viability.sampling_error import SamplingRanges, Transferred
from demography.viability.scenario import MOST_ENTRIES_APART, Scenario
from demography.workbook.viability import density_rules as rules
from demography.workbook.viability.conflicts import idle_parameters, refuse_contradictions
from demography.workbook.viability.initial_population import Beginning, beginning, lost_below
from demography.workbook.viability.seasons import Calendar, how_to_read, read_data, seasons_by_year
from demography.workbook.viability.settings import Settings
from demography.workbook.viability.wording import by_stage, stages_in_words
from demography.workbook.viability.yearly_variation import Years, as_ranges, table_name

_ALWAYS = {
    "Sexes and places": "One sex, in one closed population. Nobody comes or goes, releases aside.",
    "Not modelled": "Trends in the rates, inbreeding, and trouble in finding mates.",
}


class Assessment:
    """Building one checks every parameter against the data, and simulates nothing.

    whole, study  all the data, and the one group with its births marked
    models        each year's model, after any changes
    scenario      what to simulate; it is lost below `threshold`
    assumptions   a sentence or two for each topic
    idle          a sentence for each parameter that was set in vain
    """

    def __init__(self, settings: Settings, present: "Assessment | None" = None, *, whole: Study | None = None) -> None:
        """An option takes from the `present` its threshold, what a capacity means, and by default its start."""
        self.settings, self.notes = settings, Notes()
        self.whole = whole or read_data(settings)
        self.study = study = self.whole.group(settings.group).with_births(settings.births)
        self.stages = stages = study.model.stages
        self.calendar = Calendar(seasons_by_year(list(study.models), settings.seasons) if settings.seasons else {})
        refuse_contradictions(settings, len(self.calendar.seasons or study.models), bool(study.individuals))

        self._read = self.calendar.filled(study, settings.empty_stages, self.notes)
        read, changed = self._read, self._changed_rates()
        self.true_years = self._true_years()
        if self.true_years:
            read, changed = self.true_years.models, self.true_years.drawn_in(changed)
        sizes = study.sample_sizes if study.individuals and not settings.seasons else None
        self.years = Years(settings, self.calendar.years(read, {}), sizes, self.notes)
        self.harvest = numbers_by_name("harvest", settings.harvest, stages, 1)
        self.release = numbers_by_name("release", settings.release, stages)
        self.models = self.calendar.years(changed, self.calendar.harvest_after(settings.harvest_season, self.harvest))

        natural = self.years.mean(self.years.natural)
        self.start: Beginning = beginning(settings, natural, present.start if present else None)
        self.threshold: float = present.threshold if present else lost_below(settings, natural, self.total)
        noise, about_fates = rules.chance_fates(settings, natural)
        ceiling, about_ceiling = rules.ceiling(settings, stages, self.start.counted)
        crowding, about_crowding = rules.crowding(settings, self.start.unmanaged, self.start.counted)
        self.sampling, about_sampling = self._sampling_error()
        self.scenario = self._scenario(noise, [*ceiling, *crowding])

        lists = {"catastrophe_severity": self.years.severity, "harvest": self.harvest, "release": self.release}
        self.idle = idle_parameters(settings, len(self.models), [name for name, own in lists.items() if not own.any()])
        lost = f"below {self.threshold:,.10g} at any census up to year {self.horizon:g}"
        self.assumptions = {
            **self._data_assumptions(),
            "Start": self.start.description,
            "Lost": f"When the total of {stages_in_words(self.start.counted, stages)} is {lost}.",
            **self.years.assumptions(),
            "Chance fates": about_fates,
            "Sampling error": about_sampling,
            "Crowding": about_crowding,
            "Ceiling": about_ceiling,
            **self._management_assumptions(),
            **_ALWAYS,
            "Simulation": f"{settings.replicates:,} futures, from the seed {settings.seed}.",
        }

    def _scenario(self, noise: Any, density_rules: list[Any]) -> Scenario:
        settings = self.settings
        last_release = math.ceil(settings.release_years / settings.interval) if self.release.any() else 0
        # A Scenario would cut every one of a life cycle's own rates, however many.
        is_long = self.model.is_split and np.count_nonzero(list(self.model.values().values())) > MOST_ENTRIES_APART
        scenario = Scenario.build(
            self.years.environment(self.models),
            np.ceil(self.start.counts),  # replaced below, as the shares of a total need no warning of fractions
            max(round(settings.years / settings.interval), 1),
            demographic=noise,
            density_dependence=density_rules,
            sampling_error=self.sampling,
            fixed_sequence=settings.fixed_sequence,
            counted=self.start.counted,
            harvest=None if settings.harvest_season else self.harvest,
            release=self.release,
            release_years=last_release or None,
            rates={"all survival": "survival", "all births": "fecundity"} if is_long else None,
        )
        return replace(scenario, initial=self.start.counts)

    def changed(self, **changes: Any) -> "Assessment":
        """A management option."""
        settings = self.settings.changed(**changes)
        is_read = how_to_read(settings) == how_to_read(self.settings)
        return Assessment(settings, self, whole=self.whole if is_read else None)

    def for_group(self, name: str) -> "Assessment":
        """Another population in the data, with its own start. `Undefined` if the parameters do not fit it."""
        try:
            return Assessment(self.settings.changed(group=name), whole=self.whole)
        except Refusal as error:
            raise Undefined(str(error)) from None

    def forecast(self, rng: Seed = None) -> Forecast:
        settings = self.settings
        return Forecast(
            self.scenario, self.threshold, settings.replicates, high_threshold=settings.high_threshold, rng=rng
        )

    @property
    def total(self) -> float:
        """The individuals that are counted at the start."""
        return self.start.total

    @property
    def horizon(self) -> float:
        return self.scenario.years * self.settings.interval

    @property
    def warnings(self) -> list[str]:
        """From reading the files."""
        return [*self.whole.notes.warnings, *self.notes.warnings]

    @property
    def caveats(self) -> list[str]:
        """What a reader of the risk alone must also know, in Markdown that holds none of the user's text."""
        settings, counts = self.settings, self.start.counts * self.start.counted
        is_young = self.model.is_split and not self.model.fecundity[:, counts.argmax()].any()
        unset = [f"`{name}`" for name in ("initial", "threshold") if not settings.values[name]]
        caveats = {
            f"The risk rests on an assumed {' and '.join(unset)}.": unset,
            "Over four fifths of those counted are in one stage that does not breed: see `not_counted`.": (
                is_young and counts.max() > 0.8 * self.total and not settings.not_counted
            ),
            "The rates are taken as exact.": not self.sampling,
            f"These {len(self.models)} years stand for all to come.": self.years.are_a_sample,
            "Which entries are births is a guess: set `births`.": (
                self.study.births_assumption and self.model.is_split and not settings.births
            ),
            "Sampling explains all the variation among these years, so **none is left**: that may be too hopeful.": (
                self.true_years and not self.true_years.kept.any()
            ),
            "See the warnings under *What is assumed*.": self.warnings,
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
        return self.years.mean(self.models)

    @property
    def uncrowded_years(self) -> Environment:
        """The years with their harvest. Taken just before a step, it leaves the same λs and R0 as just after one."""
        environment, harvest = self.scenario.environment, self.scenario.management.harvest
        return Catastrophes(environment, probability=1, severity=harvest) if harvest.any() else environment

    @property
    def data_checks(self) -> tuple[Check, ...]:
        return (*self.whole.checks, *self.calendar.checks(self._read, self.settings))

    @property
    def checks(self) -> tuple[Check, ...]:
        """Those that need no simulation."""
        settings, found = self.settings, self.data_checks
        found += (
            Check("every parameter acts", not self.idle, " ".join(self.idle.values()) or "None was set in vain."),
        )
        if settings.demographic_noise and not self.model.is_split:
            message = f"Chance fates are left out, so the risk is too low. {self.study.births_assumption}"
            found += (Check("chance fates", False, message),)
        return found

    def _changed_rates(self) -> dict[str, MatrixModel]:
        changes = self.settings.changes
        if self.whole.has_durations and any(map(is_of_survival, changes)):
            raise Unreadable(
                "changes has survival or deaths, but the table gives durations, and the share that grows out of a "
                "stage depends on its survival. Change the rate in a copy of the table, and set data to that."
            )
        return with_changes(self._read, changes, self.study.model, self.calendar.by_season)

    def _true_years(self) -> TrueYears | None:
        if not self.settings.remove_sampling_variance or not self.settings.uses_each_matrix(len(self.study.models)):
            return None
        study = self._with_known_births("remove_sampling_variance")
        spread = study.individuals.offspring_variance if study.individuals else study.model.fecundity.sum(axis=0)
        return without_sampling_variance(study.models, study.sample_sizes, spread)

    def _with_known_births(self, parameter: str) -> Study:
        if not self.study.model.is_split:
            raise Unreadable(f"{parameter} needs to know which entries are births. {self.study.births_assumption}")
        return self.study

    def _sampling_error(self) -> tuple[Fitted | None, str]:
        settings, study, years, model = self.settings, self.study, self.years, self.model
        if not settings.sampling_error:
            return None, "Left out, as sampling_error says: the rates are taken as exact."
        if settings.given("sampling_ranges"):
            fit = SamplingRanges(as_ranges(years.widths("sampling_ranges", self.models))).around(model)
            source = table_name(settings, "sampling_ranges")
            return fit, f"Each future has its own mean rates, each uniform over its width in {source}."
        if not study.individuals and not settings.sample_sizes:
            return (
                None,
                "Left out, so the rates are taken as exact. To include it, set sample_sizes or sampling_ranges.",
            )
        study, weights = self._with_known_births("sample_sizes"), years.weights
        if self.true_years:  # each year is now partly the pooled matrix
            weights = weights * self.true_years.kept[:, None]
        census = self.calendar.sampling_error(study, self._read, weights) if settings.seasons else study.census(weights)
        said = f"Each future has its own bootstrap resample of the {study.sample_sizes.sum():,.0f} fates followed."
        if len(self.models) > 1:
            said += " Its error is the same in every year. The years themselves are not resampled."
        if not study.individuals and settings.timing == "unknown":
            said += " Births are taken as independent of survival: if the census follows the births, set timing."
        return Transferred(model, census, by_fate=True), said

    def _data_assumptions(self) -> dict[str, str]:
        settings, study = self.settings, self.study
        source = repr(Path(settings.data).name) if settings.data else "Simulated plants"
        form = f", from records ({study.individuals.census.form})" if study.individuals else ""
        group = f", for the group {study.name}" if study.name else ""
        matrices = "1 matrix" if len(study.models) == 1 else f"{len(study.models):,} matrices"
        said = {"Data": f"{source}: {matrices} of {counted(len(self.stages), 'stage')}{form}{group}."}
        said["Step"] = "One year."
        if settings.interval != 1:
            said["Step"] = f"{settings.interval:g} years. Catastrophes, harvests and releases are for each step."
        if settings.seasons:
            said["Seasons"] = (
                f"{', '.join(settings.seasons)}, counted before the first. Chance and crowding act once a year."
            )
        said["Births"] = study.births_assumption or "The data give them apart from survival."
        if self.true_years:
            said["Sampling variance"] = (
                "Removed from the variation between years, by drawing each towards the pooled rates."
            )
        elif settings.uses_each_matrix(len(self.models)):
            said["Sampling variance"] = "Left in the variation between years, which it exaggerates."
        return said

    def _management_assumptions(self) -> dict[str, str]:
        harvest, release = self.harvest, self.release
        settings, said = self.settings, dict.fromkeys(("Changed rates", "Harvest", "Releases"), "None.")
        if settings.changes:
            said["Changed rates"] = f"From the start: {'; '.join(settings.changes)}."
            if any(map(is_of_survival, settings.changes)) and not isinstance(
                next(iter(self._read.values())), LifeCycle
            ):
                said["Changed rates"] += " The entries for births do not follow a change in survival."
        if harvest.any():
            when = f"After {settings.harvest_season}" if settings.harvest_season else "At the end of each step"
            said["Harvest"] = f"{when}, this share is removed: {by_stage(harvest, self.stages)}."
        if release.any():
            when = (
                f"In each step of the first {settings.release_years} years"
                if settings.release_years
                else "In every step"
            )
            said["Releases"] = (
                f"{when}, after any harvest and before the census: {by_stage(release, self.stages)}. "
                "They fare as wild ones do."
            )
            if release[self.start.counted].sum() >= self.threshold:
                said["Releases"] += " While they last, they alone keep the count above the threshold."
        return said
