"""Checks on releases, which can make a risk look lower than it is.

A release comes just before the census, so those released are counted once before they have had to survive. If they
are as many as the threshold, the risk is 0 even though every one of them then dies.
"""

from collections.abc import Iterator

import numpy as np

from demography.io.by_name import is_named
from demography.names import listed
from demography.viability.forecast import Forecast
from demography.viability.risk import Projection
from demography.viability.risk_sensitivity import paired_error
from demography.workbook.viability.assessment import Assessment

LEAST_HIDDEN_RISK = 0.05
MOST_REPLICATES, MOST_TOTALS = 20_000, 20_000_000  # a forecast keeps this many trajectories whole


def multiplied_release(assessment: Assessment) -> Iterator[str]:
    """A sentence for a release that may be meant as a total, but goes into every stage or every site."""
    sites, given = assessment.sites, assessment.settings.release
    releasing = {name: site for name, site in sites.items() if site.release.any()}
    for site in releasing.values():
        (number, *others), stages = site.settings.release, site.stages
        if not others and not is_named(number) and len(stages) > 1:
            yield (
                f"`release: {number}` puts {number} into each of {len(stages)} stages, {site.release.sum():,.6g} in "
                f"all. Name the stages that are released, as in `release: [{stages[-1]} = {number}]`."
            )
    if len(alike := [name for name, site in releasing.items() if site.settings.release == given]) > 1:
        yield f"The whole release goes into each of {listed(alike)}. Give each its own in the table of `sites`."


def hidden_risk(assessment: Assessment) -> Iterator[str]:
    """A sentence if the risk is far higher when those released count only once they have lived through a step."""
    scenario, threshold, settings = assessment.scenario, assessment.threshold, assessment.settings
    arrivals = np.zeros(scenario.years + 1)
    for site in assessment.sites.values():
        # A fraction of an individual is rounded at random, so only the whole ones are sure to have come.
        numbers = np.floor(site.release) if scenario.noise else site.release
        arrivals[1:][: site.scenario.management.release_years] += numbers[site.start.counted].sum()
    if not arrivals.any():
        return
    replicates = min(settings.replicates, MOST_REPLICATES, MOST_TOTALS // scenario.years)
    forecast = Forecast(scenario, threshold, replicates, rng=settings.seed)
    lost = forecast.runs.passed(threshold)
    risk = lost.mean()
    hidden = Projection(np.maximum(forecast.runs.totals - arrivals, 0)).passed(threshold).mean() - risk

    def is_most_of_the_gain() -> bool:
        gains = forecast.replay(scenario.with_values({"release": 0})).passed(threshold) - lost
        return 2 * paired_error(gains) < gains.mean() < 2 * hidden

    if hidden > max(risk, LEAST_HIDDEN_RISK) or (hidden > 0 and is_most_of_the_gain()):
        cause = "alone hold" if arrivals[1] >= threshold else "help to hold"
        yield (
            f"The {arrivals[1]:,.6g} just released {cause} the count above the threshold of {threshold:,.10g}. The "
            f"risk is {risk:.1%} with them, but {risk + hidden:.1%} if they count only once they have survived a step."
        )
