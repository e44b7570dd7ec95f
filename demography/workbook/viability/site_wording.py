"""What is assumed of linked sites, in words. Whatever is alike at all of them is said once."""

import numpy as np

from demography.environments.linked_sites import LinkedSites
from demography.names import counted, listed
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.wording import stages_in_words


def assumptions_of_sites(whole: Assessment, links: LinkedSites) -> dict[str, str]:
    """A sentence or two for each topic: the sites and their links, and then those of one population."""
    sites, marked = whole.sites, whole.scenario.counted[: len(whole.stages)]
    total = f"{stages_in_words(marked, whole.stages)}, over all the sites,"
    movers = stages_in_words(links.movement.dispersing, whole.stages)
    said = {
        "Sites": _sites(whole),
        "Movement": f"After survival and births, {movers} may move, however crowded either site is.",
        "Years between sites": _correlation(links),
        "Lost": f"When the total of {total} is below {whole.threshold:,.10g} at any census to year {whole.horizon:g}.",
    }
    for topic in dict.fromkeys(topic for site in sites.values() for topic in site.assumptions):
        first, *others = dict.fromkeys(site.assumptions.get(topic, "None.") for site in sites.values())
        said[topic] = "Differs among the sites: see each site's assumptions." if others else first
        if topic == "Sampling error" and whole.whole.groups and not others:
            said[topic] = f"At each site: {first}"
    return said | {"Sexes and places": "One sex. Nobody comes from beyond these sites, releases aside."}


def _sites(whole: Assessment) -> str:
    sites = whole.sites
    said = [f"{counted(len(sites), 'site')} ({listed(sites, quoted=False)}), with {whole.total:,.10g} at the start."]
    if not whole.whole.groups:
        said.append("The data have no groups, so all have the same matrices, and share any sampling error.")
    amounts = {
        "initial": lambda site: site.total,
        "ceiling": lambda site: site.settings.ceiling,
        "capacity": lambda site: site.settings.capacity,
        "release": lambda site: site.release.sum(),
    }
    for name in whole.settings.given(*amounts):
        alike = [site for site in sites.values() if site.settings.values[name] == whole.settings.values[name]]
        if len(alike) > 1:
            total = sum(map(amounts[name], alike))
            said.append(f"The study's {name} holds at each of {len(alike)} sites, which makes {total:,.10g} in all.")
    return " ".join(said)


def emigration(links: LinkedSites, origin: int) -> str:
    """Where those of a dispersing stage go from one site."""
    chances, dying, names = links.movement.between[origin], links.movement.dying[origin], list(links.sites)
    flows = [f"{chances[to]:.3g} to {names[to]}" for to in np.argsort(-chances, kind="stable") if chances[to]]
    said = f"The chances of moving are {listed(flows, quoted=False)}." if flows else "Nobody moves to another site."
    return f"{said} The chance of dying on the way is {dying:.3g}." if dying else said


def _correlation(links: LinkedSites) -> str:
    years_differ = len(links.studied_together) > 1
    if links.correlation is not None:
        ranked = " They were studied in different years, which are matched by the rank of λ." if years_differ else ""
        return f"Any two sites share a year's luck with the correlation {links.correlation:g}.{ranked}"
    if years_differ:
        return "Sites that were studied in the same years meet the same year, and others are independent."
    return "All the sites meet the same year, and the same catastrophes."
