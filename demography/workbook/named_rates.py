"""The sections of a report on a model of named rates: what was read of them, and what their doubt does."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from demography.findings import Undefined
from demography.models.rate_estimate import RateEstimate
from demography.results import DataFrame
from demography.viability.rate_uncertainty import LABELS, RateUncertainty
from demography.workbook.report import Report
from demography.workbook.time_step import TimeStep

_PHRASES = {
    "stochastic_growth_rate": "{:.3f} to {:.3f} for λs (taking the years as given)",
    "net_reproductive_rate": "{:.2f} to {:.2f} for R0",
    "generation_time": "{:.1f} to {:.1f} years for the generation time",
}


def show_estimates(report: Report, estimates: Mapping[str, RateEstimate]) -> None:
    """Show each named rate, with its doubt and its variation apart."""
    rows = [
        {
            "rate": name,
            "value": rate.value,
            "kind": rate.kind,
            "doubt (se)": rate.doubt,
            "drawn from": "" if not rate.doubt else "its se" if rate.draws is None else f"{len(rate.draws):,} draws",
            "yearly variation (sd)": rate.sd,
        }
        for name, rate in estimates.items()
    ]
    caption = (
        "The rates. Doubt is drawn once for each replicate, and variation each year. A chance is beta and an amount "
        "gamma. Where no kind is given, a value below 1 is taken for a chance."
    )
    if rows:
        report.table("estimates", rows, caption)


def show_uncertainty(report: Report, doubt: RateUncertainty, step: TimeStep, in_risk: Any = None) -> None:
    """Show the intervals of λ, R0, the generation time and λs, and which named rate is most worth measuring better.

    `in_risk` has the rates' shares of the variance in a risk, if those are known.
    """
    table = replace(
        doubt, estimates=step.all_in_years(doubt.estimates), samples=step.all_in_years(doubt.samples)
    ).table()
    limits = {name: table.loc[LABELS[name], ["95% lower", "95% upper"]].tolist() for name in doubt.samples}
    for name, (lower, upper) in limits.items():
        report.record(**{f"{name}_lower": lower, f"{name}_upper": upper})
    report.record(mean_growth_rate=table.loc["λ", "mean"])
    others = [phrase.format(*limits[name]) for name, phrase in _PHRASES.items() if name in limits]
    others[:-1] = [", ".join(others[:-1])] if others[:-1] else []
    report.answer(
        "Across the doubt in the rates, the 95% interval of λ is **{:.3f} to {:.3f}**: the data {}. {}",
        *limits["growth_rate"],
        doubt.verdict,
        f"It is {', and '.join(others)}." if others else "",
    )
    caption = (
        f"Intervals from {len(doubt.samples['growth_rate']):,} draws of the rates. λ, R0 and the generation time (the "
        "mean age of parents, in years) are those of the mean ordinary year."
    )
    report.table("uncertainty", table, caption, digits=3)
    shares = {} if in_risk is None else {"the risk": in_risk}
    with suppress(Undefined):  # where the doubt is not that of named rates
        shares = {"λ": doubt.shares(), **shares}
    if shares:
        _show_shares(report, shares)


def _show_shares(report: Report, shares: Mapping[str, DataFrame]) -> None:
    import pandas as pd

    for what, table in shares.items():
        (best, error), others = table.iloc[0], table.iloc[1:]
        rivals = others.index[best - others["share"] < 2 * (error**2 + others["simulation error"] ** 2) ** 0.5]
        report.answer(
            "For {}, the estimate most worth measuring better is **{}**, with {:.0%} of the variance. {}",
            what,
            table.index[0],
            best,
            f"The simulation cannot tell it from: {'; '.join(rivals[:5])}." if len(rivals) else "",
        )
    names = {"λ": "share_of_variance_in_growth_rate", "the risk": "share_of_variance_in_risk"}
    report.record(**{names[what]: table["share"] for what, table in shares.items()})
    columns = [table.set_axis([f"share in {what}", f"its error ({what})"], axis=1) for what, table in shares.items()]
    caption = (
        "The share of the variance that would be gone if that rate were known exactly, with the simulation's standard "
        "error. Shares need not sum to 1, where rates act together or their draws are correlated."
    )
    report.table("shares_of_variance", pd.concat(columns, axis=1), caption, digits=3)
