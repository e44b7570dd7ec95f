"""A population and everything that acts on it: what a projection simulates, and what a sensitivity analysis changes.

Each thing that acts has `values()`, its numbers by name, and `with_values(changes)`. A scenario joins those into one
list, so whatever has a named value gets a risk sensitivity.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from demography import checks, findings, matching
from demography.checks import ROUNDING, Array
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.environments.linked_sites import LinkedSites
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS, entries
from demography.simulation.models.rate_choices import chosen_rates
from demography.simulation.viability.fates import FatesAndBirths, demographic_draws
from demography.viability.density_dependence import Ceiling, DensityDependence, density_rules
from demography.viability.management import Management
from demography.viability.sampling_error import Sampler, sampler_of

MOST_YEARS = 10_000
MOST_ENTRIES_APART = 40
# Stopping here leaves room for one more year, and for sums over replicates, below the largest float.
LARGEST_COUNT = 1e280


class RateGroup(NamedTuple):
    """Entries that change together, in proportion, in every year."""

    value: float
    marked: Array


@dataclass(frozen=True, eq=False)
class Scenario:
    """The checked arguments of `project`. `with_values` gives variants that use the same random numbers.

    `noise` is the demographic stochasticity, `rules` the density dependence, and `estimates` the sampling error.
    """

    environment: Environment
    stages: tuple[str, ...]
    initial: Array
    years: int
    noise: FatesAndBirths | None
    rules: tuple[Ceiling | DensityDependence, ...]
    estimates: Sampler | None
    counted: Array
    fixed_sequence: bool
    management: Management
    groups: Mapping[str, RateGroup] | None = None  # None for the default choice of rates
    changed_rates: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def build(
        cls,
        source: MatrixModel | Environment,
        initial: Any,
        years: int,
        *,
        demographic: Any = True,
        density_dependence: Any = None,
        sampling_error: Any = None,
        fixed_sequence: bool = False,
        counted: Any = None,
        harvest: Any = None,
        release: Any = None,
        release_years: int | None = None,
        rates: Mapping[str, Any] | None = None,
    ) -> "Scenario":
        """Check a scenario. The arguments are those of `project`, with `rates` as in `risk_sensitivity`."""
        environment = as_environment(source)
        model, years = environment.typical_model, checks.whole_number("years", years, 1)
        if years > MOST_YEARS:
            text = f"years is {years:,}, past the limit of {MOST_YEARS:,}. Use fewer, or stochastic_growth."
            raise findings.Refusal("too many years", text, parameters=["years"])
        environment.warn_of_repeating(years)
        environment.warn_of_eviction()
        noise = demographic_draws(demographic, model)
        return cls(
            environment=environment,
            stages=model.stages,
            rules=density_rules(density_dependence, environment),
            estimates=None if sampling_error is None else sampler_of(sampling_error, environment),
            initial=_initial_counts(initial, model, whole=noise is not None),
            years=years,
            noise=noise,
            counted=matching.chosen_stages("counted", counted, model.stages),
            fixed_sequence=checks.flag("fixed_sequence", fixed_sequence),
            management=Management.build(model, harvest, release, release_years),
            groups=None if rates is None else _named_groups(rates, model),
        )

    @property
    def sites(self) -> dict[str, "Scenario"]:
        """The scenario of each site. A single population is one site, with no name."""
        return {"": self}

    @property
    def links(self) -> LinkedSites | None:
        """What joins the sites, if there are several."""
        return None

    def sample_of(self, site: str) -> str:
        """A name for the random numbers of a site's sampling error. Sites that share an estimate share the name."""
        return ""

    def at_each_site(self, change: Callable[["Scenario"], "Scenario"]) -> "Scenario":
        """The scenario after a `change` to each of its `sites`."""
        return change(self)

    def with_rates_pooled(self) -> "Scenario":
        """The same scenario, whose `values` have all survival and all fecundity in place of each vital rate."""
        return replace(self, groups=_pooled_groups(self.environment.typical_model))

    def values(self) -> dict[str, float]:
        """Every number that can be changed: the vital rates, density dependence, the environment and management."""
        own = {name: group.value for name, group in self._rate_groups.items()} | dict(self.changed_rates)
        rates = self._vital_rates or own
        others = {name: self.rules[index].values()[key] for name, (index, key) in self._rule_names().items()}
        others |= self.environment.values() | self.management.values()
        if repeated := sorted(rates.keys() & others.keys()):
            raise ValueError(f"rates has the name {repeated[0]!r}, which another parameter has. Rename it.")
        return rates | others

    def with_values(self, changes: Mapping[str, float]) -> "Scenario":
        """The same scenario, from the same initial counts, with new numbers for some of `values`."""
        before = self.values()
        changed = {name: value for name, value in checks.updated(before, changes).items() if value != before[name]}

        def among(names: Mapping[str, object]) -> dict[str, float]:
            return {name: value for name, value in changed.items() if name in names}

        environment, rules = self.environment, list(self.rules)
        if among(self._vital_rates):
            models = environment.estimated_models.values()
            environment = environment.with_models([model.with_values(among(model.values())) for model in models])
        if environmental := among(environment.values()):
            environment = environment.with_values(environmental)
        for name, (index, key) in self._rule_names().items():
            if name in changed:
                rules[index] = rules[index].with_values({key: changed[name]})
        rates = {name: checks.number(name, value, 0) for name, value in among(self._rate_groups).items()}
        result = replace(
            self,
            environment=environment,
            rules=tuple(rules),
            management=self.management.with_values(among(self.management.values())),
            groups=None if self._vital_rates else self._rate_groups,
            changed_rates={**self.changed_rates, **rates},
        )
        result._check_survival()
        return result

    @cached_property
    def multipliers(self) -> Array | None:
        """The factor on each entry of survival and fecundity in every year, or None if no rate has been changed."""
        groups = [(self._rate_groups[name], value) for name, value in self.changed_rates.items()]
        factors = [np.where(group.marked, value / group.value, 1) for group, value in groups]
        return np.prod(factors, axis=0) if factors else None

    def _check_survival(self) -> None:
        if self.multipliers is None or len(self.multipliers) == 1 or self.multipliers[0].max() <= 1:
            return
        for model in self.environment.estimated_models.values() or [self.environment.typical_model]:
            totals = (model.survival * self.multipliers[0]).sum(axis=0)
            if totals.max() > 1 + ROUNDING:
                stage = self.stages[totals.argmax()]
                raise ValueError(f"The changes take survival of {stage!r} to {totals.max():.4g}, above 1. Lower them.")

    @cached_property
    def _vital_rates(self) -> dict[str, float]:
        """The rates that the years' models are built from, if they have such and those are wanted."""
        models = list(self.environment.estimated_models.values())
        if self.groups is not None:
            return {}
        if len(models) == 1 and isinstance(models[0], LifeCycle):
            return models[0].values()
        return {name: value for model in models for name, value in model.named_rates.items()}

    @cached_property
    def _rate_groups(self) -> Mapping[str, RateGroup]:
        if self.groups is not None:
            return self.groups
        return {} if self._vital_rates else _default_groups(self.environment.typical_model)

    def _rule_names(self) -> dict[str, tuple[int, str]]:
        """For the name of each value of a density rule, the rule's position and its own name for that value."""
        found = [(index, key) for index, rule in enumerate(self.rules) for key in rule.values()]
        keys = [key for _, key in found]
        return {
            key if keys.count(key) == 1 else f"{key} {keys[: place + 1].count(key)}": (index, key)
            for place, (index, key) in enumerate(found)
        }


def _initial_counts(initial: Any, model: MatrixModel, *, whole: bool) -> Array:
    """The count in each stage. A single total is spread as the stable structure."""
    if not matching.is_labelled(initial) and checks.array("initial", initial).ndim == 0:
        total = checks.number("initial", initial, 0, LARGEST_COUNT)
        counts = total * model.stable_structure if len(model.stages) > 1 else np.array([total])
        fractional = not total.is_integer()
    else:
        counts = model.counts("initial", initial)
        given = np.array([count for _, count in initial.items()], float) if matching.is_labelled(initial) else counts
        fractional = bool((np.abs(given - np.rint(given)) > 1e-9).any())
    if whole and fractional:
        text = (
            f"initial has fractions of individuals ({counts.sum():,.6g} in all), but demographic stochasticity needs "
            "whole ones. Each replicate rounds them at random, keeping their means. To avoid this, give whole counts, "
            "or one whole total to be spread as the stable structure."
        )
        findings.warn("fractions of individuals", text, parameters=["initial"])
    return counts


def _default_groups(model: MatrixModel) -> dict[str, RateGroup]:
    """A group for each entry above 0; or, if there are many, one for all survival and one for all fecundity."""
    parts = np.stack(model.parts)
    if np.count_nonzero(parts) > MOST_ENTRIES_APART:
        return _pooled_groups(model)
    groups = {}
    for name, *where in zip(model.states.entry_names(parts > 0), *entries(parts > 0), strict=True):
        marked = np.zeros(parts.shape, dtype=bool)
        marked[tuple(where)] = True
        groups[name] = RateGroup(float(parts[tuple(where)]), marked)
    return groups


def _pooled_groups(model: MatrixModel) -> dict[str, RateGroup]:
    return _named_groups({f"all {part}": part for part in PARTS} if model.is_split else {"all rates": "all"}, model)


def _named_groups(rates: Any, model: MatrixModel) -> dict[str, RateGroup]:
    if not isinstance(rates, Mapping):
        raise ValueError(f"rates is {rates!r}. Give a mapping from names to choices: {{'births': 'fecundity'}}.")
    return {name: RateGroup(1, chosen_rates(f"rates[{name!r}]", choice, model)) for name, choice in rates.items()}
