"""The scenario of linked sites: an ordinary `Scenario` for each site, and the movement between them.

So whatever can be said of one population can differ among the sites. A year is survival and births, movement, any
ceiling, the harvest and the release, and then the census.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from demography import checks, matching
from demography.environments.linked_sites import LinkedSites, shared_values, with_shared_values
from demography.estimation.fitted import FittedRates
from demography.findings import Refusal
from demography.viability.management import Management
from demography.viability.scenario import MOST_ENTRIES_APART, Scenario

BY_SITE = ("initial", "density_dependence", "harvest", "release", "sampling_error")


class LinkedScenario(Scenario):
    """The scenarios of the `sites`, joined as in `links`. Change it with `at_each_site` or `with_values`.

    The fields of a `Scenario` describe the whole, and `noise`, `rules` and `estimates` only whether any site has them.
    Sites with the same name in `samples` have one estimate between them, and so draw the same sampling error.
    """

    def __init__(self, sites: Mapping[str, Scenario], links: LinkedSites, samples: Mapping[str, str]) -> None:
        self._sites, self._samples, each = dict(sites), samples, list(sites.values())
        self._links = links.with_sites({name: site.environment for name, site in sites.items()})
        rules = [site.management for site in each]
        super().__init__(
            environment=self._links,
            stages=self._links.states.labels,
            initial=np.concatenate([site.initial for site in each]),
            years=each[0].years,
            noise=next((site.noise for site in each if site.noise), None),
            rules=tuple(rule for site in each for rule in site.rules),
            estimates=next((site.estimates for site in each if site.estimates), None),
            counted=np.concatenate([site.counted for site in each]),
            fixed_sequence=each[0].fixed_sequence,
            management=Management(np.hstack([own.harvest for own in rules]), np.hstack([own.release for own in rules])),
        )

    @property
    def sites(self) -> dict[str, Scenario]:
        return self._sites

    @property
    def links(self) -> LinkedSites:
        return self._links

    def sample_of(self, site: str) -> str:
        return self._samples[site]

    def at_each_site(self, change: Callable[[Scenario], Scenario]) -> "LinkedScenario":
        return LinkedScenario({name: change(site) for name, site in self.sites.items()}, self.links, self._samples)

    def with_few_values(self) -> "LinkedScenario":
        """The same scenario, in which the rates go as all survival and all fecundity if there are too many to cut."""
        if len(shared_values(self.sites.values())) <= MOST_ENTRIES_APART:
            return self
        return self.at_each_site(Scenario.with_rates_pooled)

    def values(self) -> dict[str, float]:
        """The values of all the sites, and the dispersal. A value that several sites have changes at all of them."""
        return shared_values(self.sites.values()) | self.links.movement.values()

    def with_values(self, changes: Mapping[str, float]) -> "LinkedScenario":
        sites, movement = with_shared_values(self.sites, self.links.movement, changes)
        return LinkedScenario(sites, self.links.with_sites(self.links.sites, movement), self._samples)


def scenario_of(source: Any, initial: Any, years: int, **options: Any) -> Scenario:
    """The scenario for the arguments of `project`, whether they are of one population or of linked sites."""
    links = LinkedSites.beneath(source)
    if links is None:
        return Scenario.build(source, initial, years, **options)
    if links is not source:
        raise ValueError(
            "Catastrophes over linked sites cannot be projected. Lay them over each site, and then link those: with a "
            "correlation of 1 they strike all the sites together."
        )
    options["initial"] = initial
    given = {name: _by_site(name, options[name], links) for name in BY_SITE}
    anybody_released = any(np.any(_numbers(own)) for own in given["release"].values())
    sites = {}
    for site, environment in links.sites.items():
        own: dict[str, Any] = options | {name: given[name].get(site) for name in BY_SITE}
        own["initial"] = given["initial"].get(site, 0)
        if anybody_released and not np.any(_numbers(own["release"])):
            own["release_years"] = None
        with at_site(site):
            sites[site] = Scenario.build(environment, years=years, **own)
    scenario = LinkedScenario(sites, links, sample_names({site: given["sampling_error"].get(site) for site in sites}))
    return scenario if options.get("rates") else scenario.with_few_values()


@contextmanager
def at_site(name: str) -> Iterator[None]:
    """Name the site in any error about its input."""
    try:
        yield
    except Refusal as error:
        raise error.reworded(f"At {name!r}: {error.text}") from None
    except ValueError as error:
        raise type(error)(f"At {name!r}: {error}") from None


def sample_names(sources: Mapping[str, object]) -> dict[str, str]:
    """A name for each site's source of sampling error: that of the first site to have it.

    Named rates may be shared by any sites, so all their sources have one name, as does a source that every site has.
    """
    first = {id(source): site for site, source in reversed(list(sources.items()))}
    return {
        site: "" if isinstance(source, FittedRates) or len(first) == 1 else first[id(source)]
        for site, source in sources.items()
    }


def _numbers(given: Any) -> Any:
    return [number for _, number in given.items()] if matching.is_labelled(given) else given


def _by_site(name: str, given: Any, links: LinkedSites) -> dict[str, Any]:
    """The value of an argument at each site that has one. It is either for every site, or labelled by site."""
    sites, stages = list(links.sites), next(iter(links.sites.values())).typical_model.stages
    items = list(given.iterrows() if matching.is_table(given) else given.items()) if matching.is_labelled(given) else []
    keys = [matching.label(key) for key, _ in items]
    if not set(keys) & set(sites):
        return dict.fromkeys(sites, given)
    if set(keys) <= set(stages) and all(np.isscalar(value) for _, value in items):
        raise ValueError(
            f"{name} has {keys[0]!r}, which could be a site or a stage. Map each site to a list or mapping by stage."
        )
    return {checks.choice(f"A site in {name}", key, sites): value for key, (_, value) in zip(keys, items, strict=True)}
