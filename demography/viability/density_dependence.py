"""Density dependence: a ceiling on numbers, or rates that fall as numbers rise (Arrontes 2021, section 3.3).

A `DensityDependence` multiplies some rates by a factor f(N), whose coefficient sets how fast it falls. For a carrying
capacity K, we find the factor φ at which λ is 1, and then solve f(K) = φ for the coefficient. If every rate is
affected, φ is 1 / λ, as in the paper's eq. 8 to 10.
"""

import copy
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from demography import checks, matching
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.findings import Refusal
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum
from demography.simulation.models.rate_choices import chosen_names, chosen_rates

FORMS = ("ricker", "beverton_holt", "ceiling")


class Ceiling(Immutable, Summarised):
    """Before each year, any excess of the stages `driven_by` over `limit` is removed from `stages`, in proportion.

    `stages` is all by default, and `driven_by` the same as `stages`. The census follows the year's births, so it
    can pass the limit.
    """

    limit: float
    stages: Any
    driven_by: Any

    def __init__(self, limit: float, *, stages: Any = None, driven_by: Any = None) -> None:
        self.limit = checks.number("limit", limit, 0, strict=True)
        self.stages = _kept(stages)
        self.driven_by = self.stages if driven_by is None else _kept(driven_by)

    def values(self) -> dict[str, float]:
        return {"ceiling": self.limit}

    def with_values(self, changes: Mapping[str, float]) -> "Ceiling":
        return Ceiling(checks.updated(self.values(), changes)["ceiling"], stages=self.stages, driven_by=self.driven_by)

    def marks(self, names: tuple[str, ...]) -> tuple[Array, Array]:
        """Masks of the stages that the ceiling removes, and of those that it counts, among the stages `names`."""
        drivers = matching.chosen_stages("driven_by", self.driven_by, names)
        affected = drivers if self.stages is None else matching.chosen_stages("stages", self.stages, names)
        uncounted = affected & ~drivers
        if uncounted.any():
            raise ValueError(
                f"The ceiling removes {names[uncounted.argmax()]!r} but does not count it, so removal could never meet "
                'the limit. Add it to driven_by, or let its rates fall with DensityDependence(model, "ceiling", ...).'
            )
        return affected, drivers

    def summary(self) -> tuple[str, dict[str, object]]:
        def listed(value: Any) -> str:
            return "all" if value is None else ", ".join(map(str, np.ravel(value)))

        cut = self.driven_by if self.stages is None else self.stages
        return "Ceiling", {"limit": f"{self.limit:,.12g}", "counts": listed(self.driven_by), "removes": listed(cut)}


def _kept(stages: Any) -> Any:
    """A copy of a choice of stages that can be read many times, even if it was an iterator. Labels are kept."""
    if matching.is_labelled(stages):
        return copy.copy(stages)
    return tuple(stages) if isinstance(stages, Iterable) and not isinstance(stages, str) else stages


class DensityDependence(Immutable, Summarised):
    """The chosen `rates` are multiplied by a function of N, the number in the stages `driven_by` (all by default).

    "ricker"         exp(-c N)
    "beverton_holt"  1 / (1 + c N)
    "ceiling"        min(1, c / N)

    Give the `coefficient` c, or the `carrying_capacity`: the N at which `model`, under this rule alone, stops growing.
    The coefficient then stays fixed, so one rule can be used with harvested or otherwise changed models. `rates` is
    "all", "survival", "fecundity", a matrix of True and False, or a mapping such as {"survival": ["juvenile"]}.
    For a model of named rates, it may list some of those.

    >>> import demography as dm
    >>> model = dm.MatrixModel([[1.25]])
    >>> rule = dm.DensityDependence(model, "ricker", carrying_capacity=500)
    >>> round(float(rule.factor(500)), 6)  # just what cancels λ
    0.8
    """

    form: str
    coefficient: float
    stages: tuple[str, ...]
    affected: Array  # marks the entries of each part
    named: tuple[str, ...]  # the rates that fall, if it is those and not entries
    drivers: Array
    _model: MatrixModel

    def __init__(
        self,
        model: MatrixModel | Environment,
        form: str,
        *,
        carrying_capacity: float | None = None,
        coefficient: float | None = None,
        rates: Any = "all",
        driven_by: Any = None,
    ) -> None:
        typical, form = as_environment(model).typical_model, checks.choice("form", form, FORMS)
        self.named = chosen_names(rates, typical.named_rates)
        affected = np.zeros(np.shape(typical.parts), bool) if self.named else chosen_rates("rates", rates, typical)
        if not self.named and not (affected * np.stack(typical.parts)).any():
            raise ValueError("rates has no nonzero entry of the model, so density would do nothing. Choose others.")
        if (carrying_capacity is None) == (coefficient is None):
            raise ValueError("Give either carrying_capacity or coefficient, which each set the strength of the rule.")
        if coefficient is None:
            capacity = checks.number("carrying_capacity", carrying_capacity, 0, strict=True)
            factor = _balancing_factor(typical, self.named or affected)
            by_form = (-math.log(factor) / capacity, (1 / factor - 1) / capacity, factor * capacity)
            coefficient = by_form[FORMS.index(form)]
        self.coefficient = checks.number("coefficient", coefficient, 0, strict=form == "ceiling")
        self.form, self.stages, self.affected = form, typical.stages, locked(affected)
        self.drivers = locked(matching.chosen_stages("driven_by", driven_by, typical.stages))
        self._model = typical

    def factor(self, density: Any) -> Array:
        """What the chosen rates are multiplied by, when the driving stages hold `density` individuals."""
        density = np.asarray(density, dtype=float)
        if self.form == "ceiling":
            return self.coefficient / np.maximum(density, self.coefficient)
        return np.exp(-self.coefficient * density) if self.form == "ricker" else 1 / (1 + self.coefficient * density)

    def values(self) -> dict[str, float]:
        return {"density coefficient": self.coefficient}

    def with_values(self, changes: Mapping[str, float]) -> "DensityDependence":
        value = checks.updated(self.values(), changes)["density coefficient"]
        rates = self.named or self.affected
        return DensityDependence(self._model, self.form, coefficient=value, rates=rates, driven_by=self.drivers)

    def summary(self) -> tuple[str, dict[str, object]]:
        names = [stage for stage, drives in zip(self.stages, self.drivers, strict=True) if drives]
        drivers = "all" if self.drivers.all() else ", ".join(names) if len(names) <= 12 else f"{len(names)} classes"
        return "DensityDependence", {"form": self.form, "coefficient": f"{self.coefficient:.5g}", "driven by": drivers}


def crowded_growth_rate(model: MatrixModel, affected: Array | tuple[str, ...], factor: float) -> float:
    """λ once some entries, or some named rates, are multiplied by `factor`."""
    if isinstance(affected, tuple):
        return model.with_values({name: factor * model.named_rates[name] for name in affected}).growth_rate
    parts = np.stack(model.parts)
    return Spectrum((parts * ~affected).sum(axis=0) + factor * (parts * affected).sum(axis=0), model.stages).root


def _balancing_factor(model: MatrixModel, affected: Array | tuple[str, ...]) -> float:
    """The factor φ on the affected rates at which λ is 1."""
    from scipy.optimize import brentq

    def surplus(factor: float) -> float:
        return crowded_growth_rate(model, affected, factor) - 1

    if surplus(1) <= 1e-12:
        raise Refusal(
            "no carrying capacity",
            f"λ is {model.growth_rate:.4g}, so the population does not grow even when sparse and has no carrying "
            "capacity: the rates would rise with density, and the population could explode. Give the rates of a "
            "population at low density, or give coefficient= instead, or use a Ceiling.",
            parameters=["carrying_capacity"],
        )
    if surplus(0) >= -1e-12:
        raise Refusal(
            "no carrying capacity",
            f"With the chosen rates at 0, λ is still {surplus(0) + 1:.4g}, so they cannot hold the population at a "
            "carrying capacity. Choose more rates, or give coefficient= instead.",
            parameters=["carrying_capacity"],
        )
    return float(brentq(surplus, 0, 1, xtol=1e-300, rtol=1e-13, maxiter=2000))


def density_rules(given: Any, environment: Environment) -> tuple["Ceiling | DensityDependence", ...]:
    """The `density_dependence` of a projection as a tuple of rules, each checked against the environment."""
    model = environment.typical_model
    rules = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    for rule in rules:
        if isinstance(rule, Ceiling):
            rule.marks(model.stages)
        elif not isinstance(rule, DensityDependence):
            raise ValueError(f"density_dependence has {rule!r}. Give a Ceiling, a DensityDependence or a list of them.")
        elif rule.stages != model.stages:
            raise ValueError(
                "A DensityDependence was built for other stages than this model's. Build it from this one."
            )
        elif rule.named and not chosen_names(rule.named, environment.named_rates):
            raise ValueError(f"A DensityDependence acts on {rule.named}, which these years are not built from.")
        elif not model.is_split and not (rule.affected == rule.affected[0]).all():
            model.split("Density dependence in survival or fecundity alone")
    return rules
