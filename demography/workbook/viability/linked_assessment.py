"""Linked sites under notebook 10's parameters: an assessment of each site, joined into one `LinkedScenario`."""

from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from demography.environments.catastrophes import Catastrophes
from demography.environments.linked_sites import LinkedSites
from demography.environments.movement import Movement
from demography.estimation.comparison import merged
from demography.estimation.fitted import FittedRates
from demography.findings import Check, Notes, Refusal
from demography.io.by_name import marked_by_name, plain_number
from demography.io.matrices.side_tables import read_dispersal, side_sheet
from demography.io.study import Study
from demography.models.matrix import MatrixModel
from demography.models.spectrum import reachable
from demography.names import key, listed
from demography.viability.forecast import CATASTROPHES, YEARS, sources_of_chance
from demography.viability.linked_scenario import LinkedScenario
from demography.workbook.time_step import TimeStep
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.conflicts import idle_check
from demography.workbook.viability.initial_population import extinction_threshold
from demography.workbook.viability.input_files import read_data
from demography.workbook.viability.settings import PARAMETERS, Settings
from demography.workbook.viability.site_assessment import LINKS, SiteAssessment, values_by_site
from demography.workbook.viability.site_wording import assumptions_of_sites, emigration


def assess(settings: Settings) -> Assessment:
    """The assessment of one population; or, if there is `dispersal`, that of all the sites that it links."""
    return LinkedAssessment(settings) if settings.dispersal else ClosedAssessment(settings)


class ClosedAssessment(Assessment):
    """One population. Neither it nor its management options can use the parameters of linked sites."""

    def __init__(self, settings: Settings) -> None:
        _refuse_links(settings)
        super().__init__(settings)

    def changed(self, **changes: Any) -> Assessment:
        _refuse_links(self.settings.changed(**changes))
        return super().changed(**changes)


def _refuse_links(settings: Settings) -> None:
    if given := settings.given(*LINKS):
        raise Refusal(
            "the sites are not linked",
            f"{given[0]} is for linked sites, but the study is of one population. Set dispersal in the study. Where "
            "nobody moves as things are, its table needs only the sites' names across and down.",
            parameters=["dispersal", *given],
        )


class LinkedAssessment(Assessment):
    """The sites that `dispersal` links, as one population. `stages` are those of one site, and `model` the whole."""

    def __init__(
        self, settings: Settings, present: "LinkedAssessment | None" = None, *, whole: Study | None = None
    ) -> None:
        self.settings, self.step, self.notes = settings, TimeStep(settings.interval), Notes()
        self.whole, self.true_years = whole or read_data(settings), None
        before = present.sites if present else {}
        if settings.dispersal:
            sheet = side_sheet("dispersal", settings.dispersal, "", self.notes, settings.decimal, settings.encoding)
            names, chances = read_dispersal(sheet, list(self.whole.groups), list(before))
        else:  # an option that stops all movement
            names, chances = list(before), np.eye(len(before))
        self._rows = values_by_site(settings, list(dict.fromkeys([*names, *before, *self.whole.groups])), self.notes)
        self._sites: dict[str, Assessment] = {}
        for name in names:
            start = {"initial": ["0"]} if present and name not in before else {}  # a new site has to be settled
            own = settings.changed(**start | self._rows.get(name, {}))
            site = self._sites[name] = SiteAssessment(name, own, before.get(name), self.whole)
            self.notes.keep(site.notes.in_group(name) if self.whole.groups else site.notes.findings)
        sites = list(self._sites.values())
        # A sink need not breed, so the whole is represented by a site that does.
        first = next((site for site in sites if site.model.parts[-1].any()), sites[0])
        self.study, self.stages = first.study, first.stages
        self.scenario = self._linked_scenario(chances)
        self.threshold = present.threshold if present else extinction_threshold(settings, first.model, self.total)
        if not present:
            self._check_sites()
        self._check_variation()
        self.idle = self._idle(present)
        for origin, own_site in enumerate(sites):
            own_site.assumptions = {"Emigration": emigration(self.links, origin)} | own_site.assumptions
        self.assumptions = assumptions_of_sites(self, self.links)

    def _linked_scenario(self, chances: Any) -> LinkedScenario:
        settings, scenarios = self.settings, {name: site.scenario for name, site in self.sites.items()}
        dispersing = marked_by_name("dispersing_stages", settings.dispersing_stages or self.stages, self.stages)
        given = settings.site_correlation
        self.links = LinkedSites(
            {name: scenario.environment for name, scenario in scenarios.items()},
            Movement.build(chances, list(scenarios), dispersing),
            correlation=None if key(given) in ("", "auto") else plain_number("site_correlation", given, 1),
        )
        # Sites that have the same matrices, or named rates from one table, share their sampling error.
        samples = {
            name: name if self.whole.groups and not isinstance(site.sampling, FittedRates) else ""
            for name, site in self.sites.items()
        }
        return LinkedScenario(scenarios, self.links, samples).with_few_values()

    def _check_sites(self) -> None:
        if missing := [name for name in self.whole.groups if name not in self.sites]:
            text = (
                f"The data have {listed(missing)}, which dispersal lacks, so the whole is without them. Give each a "
                "row and a column there, blank if nobody moves; or drop their rows with keep_if."
            )
            self.notes.fail("a group is not linked", text, "dispersal", "keep_if")
        assumed = [name for name, site in self.sites.items() if not site.settings.initial]
        if 0 < len(assumed) < len(self.sites):
            text = f"sites has no initial for {listed(assumed)}, so a start is assumed. Give one, if only 0."
            self.notes.fail("a site has no start", text, "sites")

    def _check_variation(self) -> None:
        kinds = {site.variation.kind for site in self.sites.values()}
        if "matrices" in kinds and kinds - {"matrices", "none"} and self.links.correlation != 0:
            text = (
                "Some sites vary by their matrices and others by ranges or covariances. The two kinds cannot share "
                "their luck, and are independent. Give all the sites the same variation, or set site_correlation to 0."
            )
            self.notes.fail("kinds of variation differ", text, "variation", "site_correlation")

    def _idle(self, present: "LinkedAssessment | None") -> dict[str, str]:
        """The study's own parameter is idle if it acts at no site, and a cell of `sites` if it does not act there."""
        settings, idle = self.settings, {}
        for name in settings.given(*settings.values):
            overridden = [site for site in self.sites if name in self._rows.get(site, {})]
            reasons = [own.idle.get(name, "") for site, own in self.sites.items() if site not in overridden]
            is_changed = present and settings.values[name] != present.settings.values[name]
            if not reasons or (overridden and is_changed):
                idle[name] = f"{name} has no effect at {listed(overridden)}, where sites gives another."
            elif all(reasons):
                idle[name] = reasons[0]
        cells = [
            f"At {site!r}, {sentence}"
            for site, own in self.sites.items()
            for name, sentence in own.idle.items()
            if name in self._rows.get(site, {})
        ]
        if cells:
            idle["sites"] = listed(cells, 3, quoted=False)
        varying = [site for site in self.scenario.sites.values() if {YEARS, CATASTROPHES} & {*sources_of_chance(site)}]
        if len(varying) < 2 and self.links.correlation is not None:
            idle["site_correlation"] = "site_correlation can have no effect, as the years vary at fewer than two sites."
        if settings.group:
            idle["group"] = "group can have no effect, as dispersal joins all the groups."
        return idle

    @property
    def sites(self) -> dict[str, Assessment]:
        return self._sites

    def changed(self, **changes: Any) -> "LinkedAssessment":
        settings = self.settings.changed(**changes)
        return LinkedAssessment(settings, self, whole=self.data_read_for(settings))

    @property
    def files(self) -> list[str]:
        """The files that the table `sites` names."""
        return [value for row in self._rows.values() for name, value in row.items() if PARAMETERS[name].is_path]

    @property
    def total(self) -> float:
        return round(sum(site.total for site in self.sites.values()), 6)

    @property
    def caveats(self) -> list[str]:
        found = [caveat for site in self.sites.values() for caveat in site.caveats]
        if not self.whole.groups:
            found.append("All the sites have the same matrices. If the data tell them apart, set `group_column`.")
        if len(self._reached.sites) < len(self.sites):
            found.append("Sites that are empty, and that nobody can reach, are left out of λ, λs and R0.")
        return list(dict.fromkeys(found))

    @property
    def could_remove_sampling_variance(self) -> bool:
        return any(site.could_remove_sampling_variance and not site.true_years for site in self.sites.values())

    @cached_property
    def _reached(self) -> LinkedSites:
        """The sites that can ever be occupied. Otherwise a good site that stays empty would give the whole its λ."""
        movement, settled = self.links.movement, [own.start.counts + own.release for own in self.sites.values()]
        reached = reachable(movement.between.T > 0, np.any(settled, axis=1))
        if reached.all() or not reached.any():
            return self.links
        sites = dict(compress(self.links.sites.items(), reached))
        return self.links.with_sites(sites, replace(movement, chances=movement.chances[reached][:, reached]))

    @cached_property
    def model(self) -> MatrixModel:
        """The one matrix over the stages at each site that can be occupied, from its mean of the ordinary years."""
        return self._reached.whole(self.sites[name].model for name in self._reached.sites)

    @property
    def uncrowded_years(self) -> LinkedSites:
        if not self.scenario.management.harvest.any():
            return self._reached
        # Every site has the certain catastrophe, if only with no loss, so that all still have the same kinds of year.
        sites = [(name, self.scenario.sites[name]) for name in self._reached.sites]
        return self._reached.with_sites(
            {name: Catastrophes(own.environment, probability=1, severity=own.management.harvest) for name, own in sites}
        )

    @property
    def data_checks(self) -> tuple[Check, ...]:
        by_site = {name: site.data_checks for name, site in self.sites.items()}
        shared = [check for check in self.whole.checks if any(check in own for own in by_site.values())]
        own = {name: [check for check in checks if check not in shared] for name, checks in by_site.items()}
        return (*shared, *merged(own), *self.notes.checks, *self.links.doubts("site_correlation"))

    @property
    def checks(self) -> tuple[Check, ...]:
        found = [*self.data_checks, idle_check(self.idle)]
        others = merged({name: site.checks for name, site in self.sites.items()})
        return (*found, *(check for check in others if check.name not in [each.name for each in found]))
