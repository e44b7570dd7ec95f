"""What an assessment assumes of its data and its management, in a sentence or two for each topic."""

from pathlib import Path

from demography.checks import Array
from demography.io.changes import is_of_survival, without_rates
from demography.io.named_rates.rate_models import vital_rates
from demography.io.study import Study
from demography.models.life_cycle import LifeCycle
from demography.names import counted, listed
from demography.workbook.viability.settings import Settings
from demography.workbook.viability.wording import by_stage


def of_data(settings: Settings, study: Study, years: int, *, is_variance_removed: bool) -> dict[str, str]:
    """What was read, and what is made of it. The matrices make up so many kinds of `years`."""
    source = repr(Path(settings.data).name) if settings.data else "Simulated plants"
    form = f", from records ({study.individuals.census.form})" if study.individuals else ""
    group = f", for the group {study.name}" if study.name else ""
    matrices = "1 matrix" if len(study.models) == 1 else f"{len(study.models):,} matrices"
    said = {"Data": f"{source}: {matrices} of {counted(len(study.model.stages), 'stage')}{form}{group}."}
    said["Step"] = "One year."
    if settings.interval != 1:
        said["Step"] = f"{settings.interval:g} years. Catastrophes, harvests and releases are for each step."
    if settings.seasons:
        once = "Demographic stochasticity and density dependence act once a year."
        said["Seasons"] = f"{', '.join(settings.seasons)}, counted before the first. {once}"
    said["Births"] = study.births_assumption or "The data give them apart from survival."
    if study.estimates:
        said["Named rates"] = f"{listed(map(str, study.estimates.values()), 30, quoted=False)}."
    if is_variance_removed:
        said["Sampling variance"] = "Removed, by drawing each year towards the rates of all years together."
    elif settings.uses_each_matrix(years):
        said["Sampling variance"] = "Left in the variation between years, which it exaggerates."
    return said


def of_losses(settings: Settings, study: Study) -> dict[str, str]:
    """After a post-breeding census, births hold the parents' survival, which a user may expect them to follow."""
    named = without_rates([*settings.catastrophe_rates, *settings.density_rates], study.estimates)
    if settings.timing != "postbreeding" or not any(map(is_of_survival, named)):
        return {}
    return {"Births after losses": "Parents that a catastrophe or crowding kills still breed, unless births are named."}


def of_management(
    settings: Settings, study: Study, harvest: Array, release: Array, *, holds_count: bool
) -> dict[str, str]:
    """The changes, the harvest and the releases, which `holds_count` if they alone meet the threshold."""
    stages, said = study.model.stages, dict.fromkeys(("Changed rates", "Harvest", "Releases"), "None.")
    if settings.changes:
        said["Changed rates"] = f"From the start: {'; '.join(settings.changes)}."
        first = next(iter(study.models.values()))
        of_entries = without_rates(settings.changes, study.estimates)
        if any(map(is_of_survival, of_entries)) and not (isinstance(first, LifeCycle) or vital_rates(first)):
            said["Changed rates"] += " The entries for births do not follow a change in survival."
    if harvest.any():
        when = f"After {settings.harvest_season}" if settings.harvest_season else "At the end of each step"
        said["Harvest"] = f"{when}, this share is removed: {by_stage(harvest, stages)}."
    if release.any():
        years = settings.release_years
        when = f"In each step of the first {years} years" if years else "In every step"
        said["Releases"] = (
            f"{when}, after any harvest and before the census: {by_stage(release, stages)}. They fare as wild ones do."
        )
        if holds_count:
            said["Releases"] += " While they last, they alone keep the count above the threshold."
    return said
