"""How an assessed population grows without demographic stochasticity or density dependence."""

from contextlib import suppress
from typing import TYPE_CHECKING

from demography.analysis.life_history import life_history
from demography.analysis.stochastic_growth import StochasticGrowth
from demography.checks import Seed
from demography.environments.base import VARIANCE
from demography.estimation.few_years import interval_from_years
from demography.estimation.stages.ranges import growth_rate_range
from demography.findings import Undefined
from demography.io.study import MOST_STATES
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel
from demography.models.seasonal import SeasonalModel
from demography.results import frame
from demography.viability.rate_uncertainty import RateUncertainty
from demography.workbook.viability.assessment import Assessment

if TYPE_CHECKING:
    import pandas as pd


def growth_ranges(
    plan: Assessment, growth: StochasticGrowth | None, rng: Seed = None, doubt: RateUncertainty | None = None
) -> "pd.DataFrame":
    """The lowest and the highest yearly λ, in each sense that the inputs allow. `doubt` may be at hand already."""
    settings, rows = plan.settings, {}
    if list(plan.sites.values()) != [plan]:
        raise Undefined("The sites are linked, and each has its own ranges.")
    if plan.sampling:
        doubt = doubt or plan.uncertainty(rng)
        rows[f"sampling error: the middle 95% of {len(doubt.samples['growth_rate']):,} draws"] = doubt.interval()
    if plan.sampling and settings.given("sampling_ranges"):
        ranges = plan.variation.ranges("sampling_ranges", plan.models)
        rows["every combination within sampling_ranges"] = growth_rate_range(plan.model, ranges)
    if plan.variation.kind == "ranges":
        ranges = plan.variation.ranges("ranges", plan.models)
        rows["the worst and best year within the ranges"] = growth_rate_range(plan.model, ranges)
    if len(plan.models) > 1:
        yearly = [model.growth_rate for model in plan.models.values()]
        rows["the worst and best of the yearly matrices"] = min(yearly), max(yearly)
    if plan.variation.are_a_sample and growth and not growth.hits_zero:
        with suppress(Undefined):
            limits = interval_from_years(plan.models, growth)
            rows[f"λs, from only {len(plan.models)} years: a rough 95% interval"] = limits
    if not rows:
        raise Undefined("There is one matrix, with no ranges and no sampling error.")
    table = frame(list(rows.values()), list(rows), "λ across", columns=["lowest", "highest"])
    return plan.step.in_years(growth_rate=table)["growth_rate"]


def lifetime_offspring(plan: Assessment) -> float:
    """R0 of an average recruit, through the years as they come, with their catastrophes and harvests."""
    environment = plan.uncrowded_years
    years = environment.finite
    if not years and plan.whole.estimates and environment.is_independent:  # such years give the R0 of their mean
        years = environment.with_values({VARIANCE: 0}).finite
    if years is None or len(years.models) * len(plan.model.stages) > MOST_STATES:
        raise Undefined("That needs a short list of kinds of year. Notebook 08 gives R0 for the matrices themselves.")
    plan.study.require("births")
    return life_history(years).net_reproductive_rate


def elasticities(model: MatrixModel) -> "pd.DataFrame":
    """The elasticities of λ to what the model was built from: vital rates, its seasons' entries, or its own."""
    import pandas as pd

    if isinstance(model, LifeCycle | RateModel):
        return model.table("rates").sort_values("elasticity", ascending=False, kind="stable")
    if not isinstance(model, SeasonalModel):
        return model.table("entries")
    slopes = model.season_sensitivity
    tables = {
        season: model.states.entry_table({"sensitivity": slopes[season], "elasticity": own}, own > 0, order=-own)
        for season, own in model.season_elasticity.items()
    }
    return pd.concat(tables, names=["season"])
