"""One of several linked sites under notebook 10's parameters, and the two tables that say what the sites are."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from demography.findings import Notes, Place
from demography.io.by_name import place_of
from demography.io.study import Study
from demography.models.matrix import MatrixModel
from demography.names import listed
from demography.viability.density_dependence import Ceiling
from demography.viability.linked_scenario import at_site
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.input_files import how_to_read
from demography.workbook.viability.parameter_table import read_parameter_table
from demography.workbook.viability.settings import PARAMETERS, Settings
from demography.workbook.viability.site_stages import with_stages
from demography.workbook.viability.wording import stages_in_words

LINKS = ("dispersal", "dispersing_stages", "sites", "site_correlation")
_OF_THE_WHOLE = (
    *(*LINKS, "data", "group", "threshold", "high_threshold", "not_counted", "years", "scenarios", "acceptable_risk"),
    *("fixed_sequence", "demographic_noise"),
)
# These go to the reader of the data, but act only afterwards.
_AFTER_READING = ("probabilities", "sample_sizes")


class SiteAssessment(Assessment):
    """The site `name`, with its own row of `sites` among its settings. It may start empty, and has no threshold."""

    def __init__(self, name: str, settings: Settings, present: Assessment | None, whole: Study) -> None:
        self.name = name
        self._stages = present.stages if present else whole.group().model.stages
        with at_site(name):
            super().__init__(settings, present, whole=whole)
        del self.assumptions["Lost"], self.assumptions["Sexes and places"]
        self.assumptions["Data"] = self.assumptions["Data"].replace(f", for the group {name}", "")
        for rule in self.scenario.rules:
            if isinstance(rule, Ceiling):
                removed, counted = (stages_in_words(marks, self.stages) for marks in rule.marks(self.stages))
                excess = f"any excess of {counted} over {rule.limit:,.10g} at the site"
                self.assumptions["Ceiling"] = f"After the movement, {excess} is removed from {removed}."

    def _study(self) -> Study:
        study = with_stages(self.whole.groups.get(self.name, self.whole), self._stages)
        return replace(study, options=replace(study.options, sample_sizes=tuple(self.settings.sample_sizes)))

    def _threshold(self, natural: MatrixModel) -> float:
        return math.inf


def values_by_site(settings: Settings, known: list[str], notes: Notes) -> dict[str, dict[str, Any]]:
    """What the table `sites` sets at each site that it names, which must be among those that are `known`."""
    if not settings.sites:
        return {}
    rows, place = read_parameter_table("sites", settings.sites, notes, settings.group_column), Path(settings.sites).name
    simulation = [name for name, own in PARAMETERS.items() if own.section == PARAMETERS["seed"].section]
    fixed = {*_OF_THE_WHOLE, *simulation, *how_to_read(settings)} - set(_AFTER_READING)
    if wrong := list(dict.fromkeys(name for _, values in rows for name in values if name in fixed)):
        text = f"{listed(wrong, 30)} cannot differ among the sites. Set it in the study, and delete its column here."
        raise Place(place).refusal("not a parameter of a site", text, "sites")
    names = [known[place_of("sites", name, known)] for name, _ in rows]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise Place(place).refusal("a site named twice", f"{repeated[0]!r} has two rows. Join them.", "sites")
    return {name: values for name, (_, values) in zip(names, rows, strict=True)}
