"""A scenario's risk, and the questions that are answered by replaying its replicates with something changed.

Every replay meets the same random numbers (common random numbers). So a difference between two risks is a mean over
pairs of replicates, and its error is far smaller than that of either risk.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property

from demography import checks
from demography.checks import Array, Seed
from demography.environments.base import VARIANCE
from demography.findings import Check, Undefined
from demography.simulation.viability.engine import run_plan
from demography.simulation.viability.plan import make_plan
from demography.simulation.viability.replays import RankedOptions, RiskSources, SmallestStart, repair_check
from demography.viability.risk import Projection, Risk, checked_threshold
from demography.viability.risk_sensitivity import RiskSensitivity, plan_sensitivities
from demography.viability.scenario import Scenario

PRESENT = "as it is"
MOST_SIMULATION_ERROR = 0.025
# The search for a safe start tries these multiples of the present one, up to the largest.
GROWTH_OF_STARTS, LARGEST_START = (4, 16, 64, 256, 10**4, 10**6, 10**8), 1e9
# The sources of chance are keys of results.json, so these words cannot change. FATES is demographic stochasticity.
YEARS, CATASTROPHES, FATES, SAMPLING = "varying years", "catastrophes", "chance fates", "sampling error"


def sources_of_chance(scenario: Scenario) -> list[str]:
    """Those of the four sources of chance that act in the scenario."""
    acts = {source: any(values.values()) for source, values in _environmental_sources(scenario).items()}
    acts |= {FATES: scenario.noise is not None, SAMPLING: scenario.estimates is not None}
    return [source for source, is_on in acts.items() if is_on]


def _environmental_sources(scenario: Scenario) -> dict[str, dict[str, float]]:
    """For varying years and for catastrophes, the environment's values that switch that source off if they are 0."""
    values = scenario.environment.values()
    return {
        YEARS: {name: value for name, value in values.items() if name == VARIANCE},
        CATASTROPHES: {name: value for name, value in values.items() if name.endswith(" probability")},
    }


def _without_sources(scenario: Scenario, sources: tuple[str, ...]) -> Scenario:
    """The scenario with some sources of chance switched off. Without varying years, every year is their mean."""

    def without(site: Scenario) -> Scenario:
        calm = {name: 0 for source in sources for name in _environmental_sources(site).get(source, ())}
        return replace(
            site,
            environment=site.environment.with_values(calm),
            noise=None if FATES in sources else site.noise,
            estimates=None if SAMPLING in sources else site.estimates,
        )

    return scenario.at_each_site(without)


def started_with(scenario: Scenario, total: float) -> Scenario:
    """The scenario with its initial counts scaled, so that the stages that are counted sum to `total`."""
    factor = total / scenario.initial[scenario.counted].sum()
    return scenario.at_each_site(lambda site: replace(site, initial=site.initial * factor))


class Forecast:
    """The replicates of a `Scenario`. A population is lost below `threshold`, and safe at any `high_threshold`."""

    def __init__(
        self, scenario: Scenario, threshold: float, replicates: int, *, high_threshold: float = 0, rng: Seed = None
    ) -> None:
        self.scenario, self.threshold, self.high_threshold = scenario, checked_threshold(threshold), high_threshold
        timed = ((self.threshold, False), (high_threshold, True))[: 2 if high_threshold else 1]
        plan = make_plan(scenario, replicates, rng, keep="summaries", thresholds=timed, paired=True)
        self.plan = replace(plan, shared_block=plan.block_size)

    @cached_property
    def runs(self) -> Projection:
        return run_plan(self.plan)

    @property
    def risk(self) -> Risk:
        """The chance of falling below the threshold."""
        return self.runs.risk(self.threshold)

    @property
    def safety(self) -> Risk | None:
        """The chance of reaching the high threshold, if there is one."""
        return self.runs.risk(self.high_threshold, above=True) if self.high_threshold else None

    def replay(self, scenario: Scenario) -> Projection:
        """The projection of another scenario on the same random numbers. Its trajectories are not kept."""
        return self.runs if scenario is self.scenario else run_plan(replace(self.plan, scenario=scenario, kept=0))

    def _lost(self, scenario: Scenario) -> Array:
        return self.replay(scenario).passed(self.threshold)

    def sources(self) -> RiskSources:
        """The risk from each source of chance alone, and what it adds to all the others."""
        sources = tuple(sources_of_chance(self.scenario))
        if not sources:
            raise Undefined("Nothing is left to chance.")

        @cache
        def lost_without(*off: str) -> Array:
            return self._lost(_without_sources(self.scenario, off) if off else self.scenario)

        alone = {source: lost_without(*(other for other in sources if other != source)) for source in sources}
        without = {source: lost_without(source) for source in sources}
        return RiskSources(lost_without(), alone, without, float(lost_without(*sources).mean()))

    def compare(self, options: Mapping[str, Scenario], present: str = PRESENT) -> RankedOptions:
        """The `options`, ranked by their risk together with this scenario, which is given the name `present`."""
        runs = {name: self.replay(scenario) for name, scenario in {present: self.scenario, **options}.items()}
        return RankedOptions(runs, self.threshold, present)

    def smallest_start(self, level: float, scenario: Scenario | None = None) -> SmallestStart:
        """The fewest individuals, to within 2%, whose risk is at most `level`. The threshold stays where it is."""
        level, scenario = checks.number("The acceptable risk", level, 0, 1, strict=True), scenario or self.scenario
        tried: dict[int, float] = {}

        def is_safe(total: int) -> bool:
            tried[total] = float(self._lost(started_with(scenario, total)).mean())
            return tried[total] <= level

        fewest = math.ceil(self.threshold)  # any fewer are lost at the first census
        present = max(round(scenario.initial[scenario.counted].sum()), fewest)
        # Under density dependence a large start can crash, so that a smaller one is safer.
        smaller = [fewest * 2**power for power in range(1, (present // fewest).bit_length())] if scenario.rules else []
        larger = [total for factor in GROWTH_OF_STARTS if (total := present * factor) <= LARGEST_START]
        for safe in dict.fromkeys([present, *smaller, *larger]):
            if is_safe(safe):
                break
            if scenario.rules and safe > present and tried[sorted(tried)[-2]] <= tried[safe] < 1:
                break  # density dependence undoes any larger start
        if tried[safe] > level:
            return SmallestStart(level, None, tried, self.plan.replicates)
        unsafe = max((total for total in tried if total < safe), default=fewest - 1)
        while safe - unsafe > max(1, 0.02 * safe):
            middle = min(max(round(math.sqrt(max(unsafe, 1) * safe)), unsafe + 1), safe - 1)
            unsafe, safe = (unsafe, middle) if is_safe(middle) else (middle, safe)
        return SmallestStart(level, safe, tried, self.plan.replicates)

    def sensitivities(self, fraction: float, replicates: int) -> list[RiskSensitivity]:
        """The sensitivities of the risk, and then of reaching any high threshold, from at most `replicates`."""
        if not replicates:
            raise Undefined("sensitivity_replicates is 0.")
        plan = replace(self.plan, replicates=min(replicates, self.plan.replicates))
        return plan_sensitivities(plan, plan.thresholds, fraction, None)

    @property
    def checks(self) -> tuple[Check, ...]:
        """Checks that few impossible rates were drawn, and that there are enough replicates."""
        lower, upper = self.risk.interval
        error = max(upper - self.risk.probability, self.risk.probability - lower)
        message = f"The simulation's own error in the risk is within {100 * error:.2g} percentage points."
        is_precise = error <= MOST_SIMULATION_ERROR
        message += "" if is_precise else " Raise replicates."
        return repair_check(self.runs), Check("number of futures", is_precise, message, parameters=["replicates"])
