"""Linked sites: a metapopulation whose states are the stages at each site.

A year is survival and births at each site, and then movement: K(t) = M diag(K_1(t), ..., K_s(t)) (Hunter & Caswell
2005, Ecological Modelling 188: 15). The whole matrix grows with the square of the sites, so a year is applied site by
site, and that matrix is formed only for an analysis that asks for it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, findings, matching
from demography.checks import Array
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.kernel_selection import as_environment, named_models
from demography.environments.movement import Movement
from demography.environments.year import Stacks, Year
from demography.findings import Check
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum
from demography.models.states import States
from demography.names import listed
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.environments.shared_luck import SharedLuck

# The whole matrices of all the kinds of year are stored only if they have at most this many entries.
MOST_ENTRIES_STORED = 1_000_000

Part = TypeVar("Part", bound=Any)


class LinkedSites(Environment, Result):
    """One population at several `sites`, which is a mapping from names to models or environments with the same stages.

    dispersal    a square table. Row i has the yearly chances of moving from site i to each. NaN on the diagonal means
                 that the rest stay; if a full row sums to under 1, the rest die.
    stages       the stages that move, as they are after survival and births; all by default
    correlation  of the years between any two sites, from 0 to 1. By default, sites whose years have the same names
                 meet the same year, and others are independent. If it is given for those, bad years go with bad.

    >>> import demography as dm
    >>> models = {"wood": dm.MatrixModel([[1.2]]), "hedge": dm.MatrixModel([[0.7]])}
    >>> dm.LinkedSites(models, [[0.9, 0.1], [0, 1]]).table()[["λ alone", "λ of those who stay", "role"]]
           λ alone  λ of those who stay    role
    site
    wood       1.2                 1.08  source
    hedge      0.7                 0.70    sink
    """

    sites: dict[str, Environment]
    movement: Movement
    correlation: float | None

    def __init__(
        self,
        sites: Mapping[Any, MatrixModel | Environment],
        dispersal: ArrayLike | Movement,
        *,
        stages: Any = None,
        correlation: float | None = None,
    ) -> None:
        if not isinstance(sites, Mapping) or not sites:
            raise ValueError("sites must be a mapping from each site's name to its model or its environment.")
        if any(map(LinkedSites.beneath, sites.values())):
            raise ValueError("One of the sites is itself a LinkedSites. List all the sites in one.")
        environments = list(map(as_environment, sites.values()))
        models, names, _ = named_models([each.typical_model for each in environments], sites)
        if len({model.is_split for model in models}) > 1:
            joined = listed(name for name, model in zip(names, models, strict=True) if not model.is_split)
            text = f"Survival and births are known apart at some sites, but not at {joined}. Give them apart at all."
            raise findings.Refusal("births are not known", text, parameters=["births"])
        self.sites = dict(zip(names, environments, strict=True))
        self.correlation = None if correlation is None else checks.number("correlation", correlation, 0, 1)
        if isinstance(dispersal, Movement):  # the package's own, whose caller reports any doubts
            self.movement = dispersal
        else:
            self.movement = Movement.build(dispersal, names, matching.chosen_stages("stages", stages, models[0].stages))
            findings.warn_of_failures(self.doubts("correlation"))

    @staticmethod
    def beneath(source: object) -> "LinkedSites | None":
        """The linked sites that `source` is, or that its catastrophes are laid over; or None if there are none."""
        years = source.ordinary_years if isinstance(source, Environment) else None
        return years if isinstance(years, LinkedSites) else None

    def with_sites(self, sites: Mapping[str, Environment], movement: Movement | None = None) -> "LinkedSites":
        """The same links between other environments, with any new `movement`."""
        return LinkedSites(sites, movement or self.movement, correlation=self.correlation)

    @cached_property
    def states(self) -> States:
        """The stages at each site in turn, with names such as "wood: adult"."""
        blocks = next(iter(self.sites.values())).typical_model.states.blocks
        return States({f"{site}: {name}": mesh for site in self.sites for name, mesh in blocks.items()})

    def whole(self, models: Iterable[MatrixModel]) -> MatrixModel:
        """The one model over all sites and stages, given a model for each site."""
        parts = zip(*(model.parts for model in models), strict=True)
        return MatrixModel.from_parts(map(self.movement.whole, parts), self.states)

    @cached_property
    def typical_model(self) -> MatrixModel:
        """The one matrix over all sites and stages, in a typical year at each."""
        return self.whole(site.typical_model for site in self.sites.values())

    # How the sites' years go together

    @cached_property
    def _kinds(self) -> dict[str, FiniteEnvironment]:
        """The kinds of ordinary year, at each site where one of several is picked at random."""
        ordinary = {name: site.ordinary_years for name, site in self.sites.items() if site.estimated_models}
        found = {name: getattr(years, "kinds", years.finite) for name, years in ordinary.items()}
        return {name: kinds for name, kinds in found.items() if kinds and kinds.cycle is None}

    @cached_property
    def studied_together(self) -> list[list[str]]:
        """The sites whose years are picked at random, in groups that have the same names of years."""
        groups: dict[frozenset[str], list[str]] = {}
        for name, kinds in self._kinds.items():
            groups.setdefault(frozenset(kinds.names), []).append(name)
        return list(groups.values())

    def streams(self, chains: int, rng: np.random.Generator) -> dict[str, np.random.Generator]:
        """The random numbers from which each site draws its years."""
        seed, streams = rng.integers(2**63, size=2).tolist(), {}
        years_differ = len(self.studied_together) > 1
        for name in self.sites:
            kinds = self._kinds.get(name)
            group = repr(sorted(kinds.names)) if kinds and years_differ and self.correlation is None else ""
            streams[name] = SharedLuck(seed, name, group, 1 if self.correlation is None else self.correlation, chains)
            if kinds:
                by_growth = years_differ and self.correlation is not None
                order = np.argsort([model.growth_rate for model in kinds.models] if by_growth else kinds.names)
                if (np.diff(order) < 0).any():
                    streams[name].reorder(kinds.first, kinds.transition, order)
        return cast(Any, streams)

    def doubts(self, parameter: str) -> list[Check]:
        """The failed checks on what had to be assumed. `parameter` is the name by which the correlation is given."""
        found = self.movement.doubts(list(self.sites))
        if self.correlation is not None:
            return found
        if len(self.studied_together) > 1:
            message = (
                f"{listed(group[0] for group in self.studied_together)} were not studied in the same years, so their "
                f"years are taken as independent, which usually lowers the risk. Set {parameter}, from 0 to 1: bad "
                "years then go with bad."
            )
            found.append(Check("other years", False, message, parameters=[parameter], otherwise={parameter: "1"}))
        unrecorded = [
            name
            for name, site in self.sites.items()
            if site.finite is None or (site.finite.cycle is None and not _is_recorded(site))
        ]
        if len(unrecorded) > 1:
            message = (
                f"Nothing in the data says how far {listed(unrecorded)} share their catastrophes or the yearly draws "
                f"of their rates. A bad year is taken to be bad at all of them. Set {parameter}, from 0 to 1."
            )
            found.append(Check("shared years", False, message, parameters=[parameter], otherwise={parameter: "0"}))
        return found

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        runs = [self.sites[name].years(chains, stream) for name, stream in self.streams(chains, rng).items()]
        return (LinkedYear(years, self.movement) for years in zip(*runs, strict=True))

    @cached_property
    def finite(self) -> FiniteEnvironment | None:
        """The whole matrix of each kind of year, if one run of years serves all the sites and those are few enough."""
        own = [finite for site in self.sites.values() if (finite := site.finite)]
        if len(own) < len(self.sites):
            return None
        varying = [finite for finite in own if np.count_nonzero(finite.probabilities) > 1]
        lead = (varying or own)[0]
        is_partly_shared = self.correlation not in (None, 1) and len(varying) > 1 and lead.cycle is None
        is_large = len(lead.models) * len(self.states.labels) ** 2 > MOST_ENTRIES_STORED and len(lead.models) > 1
        if is_partly_shared or is_large or not all(_same_run(lead, finite) for finite in varying):
            return None
        columns = [
            [finite.estimated_models[name] if finite in varying else finite.mean_model for name in lead.names]
            for finite in own
        ]
        models = list(map(self.whole, zip(*columns, strict=True)))
        return FiniteEnvironment(models, lead.names, lead.transition, lead.probabilities, lead.first)

    @property
    def is_independent(self) -> bool:
        return all(site.is_independent for site in self.sites.values())

    @property
    def period(self) -> int:
        return int(np.lcm.reduce([site.period for site in self.sites.values()]))

    @property
    def longest_wait(self) -> float:
        return max(site.longest_wait for site in self.sites.values())

    @property
    def floors_rates(self) -> bool:
        return any(site.floors_rates for site in self.sites.values())

    def warn_of_repeating(self, years: float = np.inf) -> None:
        for site in self.sites.values():
            site.warn_of_repeating(years)

    def warn_of_eviction(self) -> None:
        for site in self.sites.values():
            site.warn_of_eviction()

    def values(self) -> dict[str, float]:
        return shared_values(self.sites.values()) | self.movement.values()

    def with_values(self, changes: Mapping[str, float]) -> "LinkedSites":
        return self.with_sites(*with_shared_values(self.sites, self.movement, changes))

    def table(self) -> DataFrame:
        """Each site's λ in a typical year, and whether it is a source or a sink.

        "λ alone" has no movement, and "λ of those who stay" loses all who leave. "λ with emigrants" counts those who
        arrive elsewhere as if they had stayed. A site is a source if that is above 1, and a sink if it is below (after
        Runge, Runge & Nichols 2006, American Naturalist 167: 925).
        """
        movement, rows = self.movement, []
        for site, leaving, dying in zip(self.sites.values(), movement.leaving, movement.dying, strict=True):
            model = site.typical_model
            kept = (1 - lost * movement.dispersing[:, None] for lost in (0, leaving, dying))
            alone, staying, counted = (Spectrum(share * model.matrix, model.stages).root for share in kept)
            role = "neither" if abs(counted - 1) < 1e-9 else "source" if counted > 1 else "sink"
            rows.append([alone, staying, counted, role])
        columns = ["λ alone", "λ of those who stay", "λ with emigrants", "role"]
        return frame(rows, list(self.sites), "site", columns=columns)

    def plot(self, *, ax: Any = None) -> Any:
        """The sources and the sinks, with the flows between them."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        correlation = "by the names of the years" if self.correlation is None else self.correlation
        title, rate = f"LinkedSites: {listed(self.sites, quoted=False)}", self.typical_model.growth_rate
        return title, {"λ of the whole, in a typical year": rate, "correlation": correlation}


class LinkedYear(Year):
    """The `years` of the sites, followed by the `movement` between them."""

    def __init__(self, years: Sequence[Year], movement: Movement) -> None:
        controls = [year.controls for year in years if year.controls is not None]
        alike = [own for own in controls if own.shape == controls[0].shape]
        super().__init__([], controls=np.mean(alike, axis=0) if alike else None)
        self.years, self.movement = years, movement

    @property
    def stacks(self) -> Stacks:
        if not self._stacks:
            parts = zip(*(year.parts for year in self.years), strict=True)
            self._stacks = list(map(self.movement.whole, parts))
        return cast(Stacks, self._stacks)

    def built(self) -> Year:
        return LinkedYear([year.built() for year in self.years], self.movement)

    def project(self, counts: Array) -> Array:
        grown = [year.project(own).T for year, own in zip(self.years, np.hsplit(counts, len(self.years)), strict=True)]
        return self.movement.expected(np.stack(grown)).reshape(counts.shape[::-1]).T

    def project_back(self, values: Array) -> Array:
        moved = self.movement.expected(values.T.reshape(len(self.years), -1, len(values)), backwards=True)
        return np.hstack([year.project_back(own.T) for year, own in zip(self.years, moved, strict=True)])


def _is_recorded(site: Environment) -> bool:
    """Whether all that varies at a site with a finite environment is which of its named years comes."""
    ordinary, finite = site.ordinary_years.finite, site.finite
    if not (ordinary and finite and site.estimated_models):
        return False
    return np.count_nonzero(finite.probabilities) == np.count_nonzero(ordinary.probabilities)


def _same_run(one: FiniteEnvironment, other: FiniteEnvironment) -> bool:
    """Whether two environments have the same names of years, which follow each other by the same chances."""
    if set(one.names) != set(other.names):
        return False
    order = [other.names.index(name) for name in one.names]
    return np.allclose(one.transition, other.transition[order][:, order]) and np.allclose(one.first, other.first[order])


def shared_values(parts: Iterable[Any]) -> dict[str, float]:
    """The `values` of all the sites. Where several have a value of one name, the largest stands for them all."""
    found: dict[str, float] = {}
    for part in parts:
        found |= {name: max(value, found.get(name, value)) for name, value in part.values().items()}
    return found


def with_shared_values(
    sites: Mapping[str, Part], movement: Movement, changes: Mapping[str, float]
) -> tuple[dict[str, Part], Movement]:
    """The sites and their movement after `changes`. A value changes in proportion at every site that has it."""
    before = shared_values(sites.values())
    checks.updated(before | movement.values(), changes)

    def changed(site: Part) -> Part:
        own = {name: value for name, value in site.values().items() if name in changes}
        shares = {name: value / before[name] if before[name] else 1 for name, value in own.items()}
        return site.with_values({name: changes[name] * share for name, share in shares.items()}) if own else site

    moves = {name: value for name, value in changes.items() if name not in before}
    return {name: changed(site) for name, site in sites.items()}, movement.with_values(moves)
