"""The sensitivity of a risk to each parameter (Arrontes 2021, eq. 6 and 7, as corrected in docs/viability.md).

A parameter x is cut by the fraction f, which takes the risk from P to P'. The sensitivity is (P - P') / (f x), and the
elasticity (P - P') / (f P). Both runs use the same random numbers, so most of their Monte Carlo error cancels.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import tee
from typing import Any

from numpy.typing import ArrayLike

from demography import checks, findings
from demography.checks import Array, Immutable, Seed
from demography.environments.base import Environment
from demography.markup import format_value
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.viability.engine import run_plans
from demography.simulation.viability.plan import Plan, make_plan
from demography.viability.linked_scenario import scenario_of
from demography.viability.risk import Projection, chance_interval, checked_threshold, event_name


class RiskSensitivity(Immutable, Result):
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
        if zeros := [name for name, value in values.items() if value == 0]:
            raise ValueError(f"The parameter {zeros[0]!r} is 0, which a cut by a fraction cannot change. Leave it out.")
        fraction = checks.number("fraction", fraction, 0, 1, strict=True)
        threshold, above = checked_threshold(threshold), checks.flag("above", above)
        seed = int(checks.generator(rng).integers(2**63))

        def passed(changes: dict[str, float]) -> Array:
            runs = simulate(values | changes, seed)
            if not isinstance(runs, Projection):
                raise ValueError(f"simulate returned a {type(runs).__name__}. Return the result of a projection.")
            return runs.passed(threshold, above)

        outcomes = map(passed, _cuts(values, fraction))
        before = next(outcomes)
        self.parameters, self.fraction, self.threshold, self.above = values, fraction, threshold, above
        self.replicates, self.probability = len(before), float(before.mean())
        self.changed_probability, self.change_error = {}, {}
        self.sensitivity, self.sensitivity_error, self.elasticity, self.elasticity_error = {}, {}, {}, {}
        for name, after in zip(values, outcomes, strict=True):
            self._compare(name, before, after)
        if self.probability in (0, 1):
            findings.warn("risk of 0 or 1", self._caveat(), parameters=["threshold", "years"])

    def _compare(self, name: str, before: Array, after: Array) -> None:
        """Store the effect of one parameter, from the outcome of each replicate before and after its cut."""
        if before.shape != after.shape:
            raise ValueError("simulate changed its number of replicates, so they cannot be paired. Keep it fixed.")
        change, cut = before - after, self.fraction * self.parameters[name]
        self.changed_probability[name], self.change_error[name] = float(after.mean()), paired_error(change)
        self.sensitivity[name] = float(change.mean()) / cut
        self.sensitivity_error[name] = paired_error(change) / abs(cut)
        self.elasticity[name] = self.elasticity_error[name] = math.nan
        if self.probability:
            relative = float(change.mean()) / self.probability
            self.elasticity[name] = relative / self.fraction
            self.elasticity_error[name] = paired_error(change - relative * before) / (self.fraction * self.probability)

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

    def table(self) -> DataFrame:
        """A row for each parameter. The errors are the simulation's standard errors."""
        names = ("changed_probability", "sensitivity", "sensitivity_error", "elasticity", "elasticity_error")
        return frame({"value": self.parameters} | {name: getattr(self, name) for name in names}, name="parameter")

    def plot(self, *, ax: Any = None) -> Any:
        """The elasticities, ranked, with their Monte Carlo intervals."""
        return draw(self, ax=ax)

    def as_shown(self) -> tuple[list[str], list[list[Any]], str]:
        event = event_name(self.threshold, self.above)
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
        headings = ["parameter", "value", "chance after", "sensitivity", "its error", "elasticity", "its error"]
        return headings, rows, caption


def paired_error(terms: Array) -> float:
    """The standard error of a mean over replicates, or over pairs of them."""
    # Where no pair differs, the error is not 0: one more replicate might have.
    return max(float(terms.std()) / math.sqrt(len(terms)), 1 / len(terms))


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
    harvest: Any = None,
    release: Any = None,
    release_years: int | None = None,
    rng: Seed = None,
    executor: Any = None,
) -> RiskSensitivity:
    """The sensitivity of a risk to vital rates, density dependence, the environment and management.

    The vital rates are a LifeCycle's own, or each nonzero entry, or past 40 of those all survival and all fecundity.
    `rates` names groups to cut instead: {"births": "fecundity", "young": {"survival": ["juvenile"]}}. A group, like the
    environmental variance, has the value 1 as it stands. The other arguments are those of `project`.

    >>> import demography as dm
    >>> birds = dm.LifeCycle(survival={"young": 0.4, "adult": 0.8}, fertility={"adult": 0.5}, timing="postbreeding")
    >>> result = dm.risk_sensitivity(birds, 30, replicates=2_000, rng=1)
    >>> result.table()["elasticity"].idxmin()
    'survival of adult'
    """
    scenario = scenario_of(
        source,
        initial,
        years,
        demographic=demographic,
        density_dependence=density_dependence,
        sampling_error=sampling_error,
        fixed_sequence=fixed_sequence,
        counted=counted,
        harvest=harvest,
        release=release,
        release_years=release_years,
        rates=rates,
    )
    plan = make_plan(scenario, replicates, rng, keep="summaries", paired=True)
    return plan_sensitivities(plan, [(threshold, above)], fraction, executor)[0]


def plan_sensitivities(
    plan: Plan, thresholds: Sequence[tuple[float, bool]], fraction: float, executor: Any
) -> list[RiskSensitivity]:
    """Cut each nonzero value of the plan's scenario in turn. The same runs serve every threshold and side."""
    values = {name: value for name, value in plan.scenario.values().items() if value}
    cuts = _cuts(values, checks.number("fraction", fraction, 0, 1, strict=True))
    plans = [replace(plan, scenario=plan.scenario.with_values(cut), kept=0) for cut in cuts]
    with closing(run_plans(plans, executor)) as runs:
        # One threshold needs no copies, so that each run can be dropped once it has been compared.
        copies = tee(runs, len(thresholds)) if len(thresholds) > 1 else [runs]
        return [_from_runs(copy, values, *event, fraction) for copy, event in zip(copies, thresholds, strict=True)]


def _from_runs(
    runs: Iterator[Projection], values: Mapping[str, float], threshold: float, above: bool, fraction: float
) -> RiskSensitivity:
    """The sensitivities from runs that come in the order of `_cuts`. Their plan holds the seed, so `rng` is unused."""
    return RiskSensitivity(lambda *_: next(runs), values, threshold=threshold, above=above, fraction=fraction, rng=0)


def _cuts(values: Mapping[str, float], fraction: float) -> Iterator[dict[str, float]]:
    """The changes to simulate: none at first, and then each value cut in turn."""
    yield {}
    for name, value in values.items():
        yield {name: value * (1 - fraction)}
