"""The risk under each draw of the rates, from many replicates that share the draw.

A forecast's risk is the mean of these. Their spread is the part of the future that better data would settle, and the
rest is the luck of years and of individuals, which no data can.
"""

import math
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.fitted import FittedRates
from demography.results import DataFrame
from demography.simulation.viability.engine import run_plan
from demography.simulation.viability.plan import Plan
from demography.viability.forecast import Forecast
from demography.viability.rate_uncertainty import variance_shares
from demography.viability.scenario import Scenario

# A model of few states gets so many times the forecast's replicates. A larger one is slow, and gets only as many.
EXTRA_REPLICATES, FEW_STATES = 4, 12
FEWEST_DRAWS = 40
REPEATS_FOR_SHARES = 20


def plan_by_draw(forecast: Forecast, scenario: Scenario, threshold: float, repeats: int) -> Plan:
    """The plan in which `repeats` replicates in a row have the same draw. Nothing is compared, so none are paired."""
    factor = EXTRA_REPLICATES if len(scenario.stages) <= FEW_STATES else 1
    draws = max(math.ceil(factor * forecast.plan.replicates / repeats), FEWEST_DRAWS)
    plan = replace(forecast.plan, scenario=scenario, replicates=draws * repeats, repeats=repeats)
    return replace(plan, thresholds=((threshold, False),), paired=False, shared_block=None, kept=0)


def years_of_loss(plan: Plan) -> Array:
    """The step at which each replicate (columns) of each draw (rows) fell below the threshold, or infinity."""
    passages = run_plan(plan).passages(*plan.thresholds[0])
    return np.where(passages < 0, np.inf, passages).reshape(-1, plan.repeats)


def risk_shares(forecast: Forecast, fit: FittedRates) -> DataFrame:
    """Each named rate's share of the variance in the risk, the largest first, with its simulation error."""
    plan = plan_by_draw(forecast, forecast.scenario, forecast.threshold, REPEATS_FOR_SHARES)
    risks = np.isfinite(years_of_loss(plan)).mean(axis=1)
    count, rng, _ = plan.sampling(0)
    return variance_shares(risks, fit.model.errors(count, rng), noise=risks * (1 - risks) / (plan.repeats - 1))
