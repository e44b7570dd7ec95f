"""The parameters of a projection that a risk's sensitivity can turn, each without disturbing the random draws."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from demography.checks import Array
from demography.environments.base import Environment, Year
from demography.environments.catastrophes import Catastrophes
from demography.environments.kernel_selection import KernelSelection, as_environment
from demography.environments.parameter_selection import BuiltYear, ParameterSelection
from demography.environments.rate_noise import RateNoise
from demography.environments.rates import PARTS, chosen_rates, entries, entry_names, parts_of
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.viability.density import Ceiling
from demography.viability.engine import Plan

MOST_ENTRIES_APART = 40

# A parameter's value, and the plan that results when it is multiplied by a factor.
Lever: TypeAlias = tuple[float, Callable[[float], Plan]]


def find_levers(plan: Plan, groups: Mapping[str, Any] | None) -> dict[str, Lever]:
    rates, others = _rate_levers(plan, groups), _density_levers(plan) | _environment_levers(plan)
    for name in rates.keys() & others.keys():
        raise ValueError(f"rates has the name {name!r}, which another parameter has. Rename it.")
    return rates | others


def _layers(environment: Environment) -> list[Any]:
    """From the ordinary years outwards through any catastrophes."""
    return [*_layers(environment.source), environment] if isinstance(environment, Catastrophes) else [environment]


def _with_layer(plan: Plan, index: int, environment: Environment) -> Plan:
    for outer in _layers(plan.environment)[index + 1 :]:
        environment = outer._changed(source=environment)
    return replace(plan, environment=environment)


def _rate_levers(plan: Plan, groups: Mapping[str, Any] | None) -> dict[str, Lever]:
    inner, model = _layers(plan.environment)[0], plan.environment.typical_model
    constant = isinstance(inner, KernelSelection) and len(inner.models) == 1
    cycle: Any = inner.models[0] if constant else model

    def scaled(marked: Array, factor: float) -> Plan:
        return replace(plan, multipliers=np.where(marked, factor, 1))

    def rebuilt(name: str, factor: float) -> Plan:
        changed = cycle.with_rates({name: factor * cycle.rates[name]})
        return _with_layer(plan, 0, as_environment(changed) if constant else inner._changed(model=changed))

    if groups is None and isinstance(cycle, LifeCycle) and (constant or isinstance(inner, RateNoise)):
        return {name: (value, partial(rebuilt, name)) for name, value in cycle.rates.items() if value}
    parts = parts_of(model)
    if groups is None and np.count_nonzero(parts) <= MOST_ENTRIES_APART:
        levers: dict[str, Lever] = {}
        for name, *where in zip(entry_names(parts > 0, model.stages), *entries(parts > 0), strict=True):
            marked = np.zeros(parts.shape, dtype=bool)
            marked[tuple(where)] = True
            levers[name] = (float(parts[tuple(where)]), partial(scaled, marked))
        return levers
    if groups is None:
        groups = {f"all {part}": part for part in PARTS} if model.is_split else {"all rates": "all"}
    if not isinstance(groups, Mapping):
        raise ValueError(f"rates is {groups!r}. Give a mapping from names to choices: {{'births': 'fecundity'}}.")
    return {
        name: (1, partial(scaled, chosen_rates(f"rates[{name!r}]", group, model))) for name, group in groups.items()
    }


def _density_levers(plan: Plan) -> dict[str, Lever]:
    def changed(index: int, factor: float) -> Plan:
        rules, rule = list(plan.rules), plan.rules[index]
        if isinstance(rule, Ceiling):
            rules[index] = Ceiling(factor * rule.limit, stages=rule.stages, driven_by=rule.driven_by)
        else:
            rules[index] = rule._with_coefficient(factor * rule.coefficient)
        return replace(plan, rules=tuple(rules))

    levers: dict[str, Lever] = {}
    kinds = [type(rule) for rule in plan.rules]
    for index, rule in enumerate(plan.rules):
        name, value = (
            ("ceiling", rule.limit) if isinstance(rule, Ceiling) else ("density coefficient", rule.coefficient)
        )
        if value:
            levers[name + (f" {kinds[: index + 1].count(type(rule))}" if kinds.count(type(rule)) > 1 else "")] = (
                value,
                partial(changed, index),
            )
    return levers


def _environment_levers(plan: Plan) -> dict[str, Lever]:
    inner, *catastrophes = _layers(plan.environment)

    def changed(index: int, attribute: str, factor: float) -> Plan:
        layer = catastrophes[index - 1]
        return _with_layer(plan, index, layer._changed(**{attribute: factor * getattr(layer, attribute)}))

    levers: dict[str, Lever] = {}
    if isinstance(inner, RateNoise | ParameterSelection) or len(getattr(inner, "models", ())) > 1:
        levers["environmental variance"] = (1, lambda factor: _with_layer(plan, 0, _calmer(inner, math.sqrt(factor))))
    for index, layer in enumerate(catastrophes, 1):
        name = "catastrophe" + (f" {index}" if len(catastrophes) > 1 else "")
        for attribute in ("probability", "severity"):
            if value := float(np.max(getattr(layer, attribute))):
                levers[f"{name} {attribute}"] = (value, partial(changed, index, attribute))
    return levers


def _calmer(environment: Any, scale: float) -> Environment:
    """The same run of years, with every departure from the mean multiplied by `scale`."""
    if isinstance(environment, RateNoise):
        return environment._changed(standard_deviations=scale * environment.standard_deviations)
    if isinstance(environment, KernelSelection):
        mean = environment.mean_model
        shrunk = parts_of(mean) + scale * (np.stack(environment._stacks, axis=1) - parts_of(mean))
        return _with_models(environment, [MatrixModel._derived(parts, mean.stages, mean.mesh) for parts in shrunk])
    if environment._finite is None:
        return _CalmerParameters(environment, scale)
    rows = environment._means + scale * (environment._rows - environment._means)
    return _with_models(environment._finite, [environment._model(row) for row in rows])


def _with_models(selection: KernelSelection, models: list[MatrixModel]) -> KernelSelection:
    result = object.__new__(KernelSelection)
    vars(result).update({key: item for key, item in vars(selection).items() if not hasattr(KernelSelection, key)})
    vars(result).update(models=tuple(models))
    return result


class _CalmerParameters(Environment):
    source: ParameterSelection
    scale: float

    def __init__(self, source: ParameterSelection, scale: float) -> None:
        vars(self).update(source=source, scale=scale)

    @property
    def typical_model(self) -> MatrixModel:
        return self.source.typical_model

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        means = self.source._means
        return (BuiltYear(self.source, means + self.scale * (row - means)) for row in self.source._values(chains, rng))
