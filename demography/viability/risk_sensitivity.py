"""How a risk answers to each parameter, by common random numbers (Arrontes 2021, eq. 6 and 7)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array, Immutable, Seed
from demography.environments.base import Environment
from demography.markup import format_value, html_table, text_table
from demography.models.matrix import MatrixModel
from demography.progress import progress
from demography.viability.levers import find_levers
from demography.viability.projection import check_work, make_plan, run_plan
from demography.viability.risk import Projection, chance_interval, checked_threshold, passes


class RiskSensitivity(Immutable):
    """The change in a risk when each of `parameters` in turn is cut by `fraction`.

    `simulate(values, seed)` gets all the parameters' values and returns a Projection. Every call gets the same seed,
    so replicates are compared in pairs. With P the chance before, P' the chance after, and x the parameter:

    sensitivity   (P - P') / (fraction × x)
    elasticity    (P - P') / (fraction × P); NaN where P is 0

    These, `changed_probability`, and the standard errors `change_error` (of P - P'), `sensitivity_error` and
    `elasticity_error`, are dictionaries by parameter. They describe a cut of that size: risk is far from linear.
    """

    parameters: dict[str, float]
    fraction: float
    threshold: float
    above: bool
    replicates: int
    probability: float
    changed_probability: dict[str, float]
    change_error: dict[str, float]
    sensitivity: dict[str, float]
    sensitivity_error: dict[str, float]
    elasticity: dict[str, float]
    elasticity_error: dict[str, float]

    def __init__(
        self,
        simulate: Callable[[dict[str, float], int], Projection],
        parameters: Mapping[str, float],
        *,
        threshold: float = 1,
        above: bool = False,
        fraction: float = 0.05,
        rng: Seed = None,
    ) -> None:
        if not callable(simulate) or not isinstance(parameters, Mapping) or not parameters:
            raise ValueError("Give a function simulate(values, seed), and a mapping from parameters to their values.")
        values = {name: checks.number(f"The parameter {name!r}", value) for name, value in parameters.items()}
        for name in (name for name, value in values.items() if value == 0):
            raise ValueError(f"The parameter {name!r} is 0, which a cut by a fraction cannot change. Leave it out.")
        fraction = checks.number("fraction", fraction, 0, 1, strict=True)
        threshold, above = checked_threshold(threshold), checks.flag("above", above)
        seed = int(checks.generator(rng).integers(2**63))

        def passed(changes: dict[str, float]) -> Array:
            runs = simulate(values | changes, seed)
            if not isinstance(runs, Projection):
                raise ValueError(f"simulate returned a {type(runs).__name__}. Return the result of a projection.")
            return passes(runs.highest if above else runs.lowest, threshold, above).astype(float)

        before = passed({})
        rows = {
            name: _compare(before, passed({name: value * (1 - fraction)}), value, fraction)
            for name, value in values.items()
        }
        vars(self).update(parameters=values, fraction=fraction, threshold=threshold, above=above)
        vars(self).update(replicates=len(before), probability=float(before.mean()))
        for column in next(iter(rows.values())):
            vars(self)[column] = {name: float(row[column]) for name, row in rows.items()}
        if self.probability in (0, 1):
            checks.warn(self._caveat())

    def _caveat(self) -> str:
        if self.probability == 1:
            return (
                "Every replicate passed the threshold, so small changes cannot show. Use a harder one, or fewer years."
            )
        return (
            f"None of {self.replicates:,} replicates passed the threshold, so the chance is below "
            f"{chance_interval(0, self.replicates)[1]:.2g} and has no elasticity. Use a threshold nearer the starting "
            "size, more years, or more replicates."
        )

    def _table(self) -> tuple[list[str], list[list[Any]], str]:
        event = f"{'reaching' if self.above else 'falling below'} {self.threshold:,.12g}"
        caption = f"The chance of {event} is {self.probability:.4f}. Each parameter is cut by {100 * self.fraction:g}%."
        caption += f" {self._caveat()}" if self.probability in (0, 1) else ""
        rows = [
            [
                *(name, value, self.changed_probability[name]),
                *(f"{self.sensitivity[name]:.3g}", f"{self.sensitivity_error[name]:.2g}"),
                *(format_value(self.elasticity[name], 2), format_value(self.elasticity_error[name], 2)),
            ]
            for name, value in self.parameters.items()
        ]
        return (
            ["parameter", "value", "chance after", "sensitivity", "its error", "elasticity", "its error"],
            rows,
            caption,
        )

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def _compare(before: Array, after: Array, value: float, fraction: float) -> dict[str, Any]:
    if before.shape != after.shape:
        raise ValueError("simulate changed its number of replicates, so they cannot be paired. Keep it fixed.")
    change, chance = before - after, before.mean()

    def error(terms: Array) -> float:
        # Where no pair differs, the error is not 0: one more replicate might have.
        return max(float(terms.std()) / math.sqrt(len(terms)), 1 / len(terms))

    relative = change.mean() / chance if chance else math.nan
    return {
        "changed_probability": after.mean(),
        "change_error": error(change),
        "sensitivity": change.mean() / (fraction * value),
        "sensitivity_error": error(change) / abs(fraction * value),
        "elasticity": relative / fraction,
        "elasticity_error": error(change - relative * before) / (fraction * chance) if chance else math.nan,
    }


def risk_sensitivity(
    source: MatrixModel | Environment,
    initial: float | ArrayLike | Mapping[str, float],
    years: int = 50,
    replicates: int = 10_000,
    *,
    threshold: float = 1,
    above: bool = False,
    fraction: float = 0.05,
    rates: Mapping[str, Any] | None = None,
    demographic: Any = True,
    density_dependence: Any = None,
    sampling_error: Any = None,
    fixed_sequence: bool = False,
    counted: Any = None,
    rng: Seed = None,
    executor: Any = None,
) -> RiskSensitivity:
    """The sensitivity of a risk to vital rates, density dependence, environmental variance and catastrophes.

    The vital rates are a LifeCycle's own, or each nonzero entry, or past 40 of those all survival and all fecundity.
    `rates` names groups to cut instead: {"births": "fecundity", "young": {"survival": ["juvenile"]}}. A group, like the
    environmental variance, has the value 1 as it stands. The other arguments are those of `project`.
    """
    plan = make_plan(
        source,
        initial,
        years,
        replicates,
        demographic=demographic,
        density_dependence=density_dependence,
        sampling_error=sampling_error,
        fixed_sequence=fixed_sequence,
        counted=counted,
        keep="summaries",
        thresholds=[],
        paired=True,
        rng=rng,
    )
    plan = replace(plan, kept=0)
    levers = find_levers(plan, rates)
    check_work(plan, len(levers) + 1, executor)
    values = {name: value for name, (value, _) in levers.items()}
    with progress(plan.replicates * (len(levers) + 1), "Projecting") as bar:

        def simulate(changed: dict[str, float], seed: int) -> Projection:
            name = next((name for name in values if changed[name] != values[name]), None)
            return run_plan(plan if name is None else levers[name][1](changed[name] / values[name]), executor, bar)

        # The plan holds the seed, so this one goes unused.
        return RiskSensitivity(simulate, values, threshold=threshold, above=above, fraction=fraction, rng=0)
