"""The sections of a report on a model of named rates: what was read of them, and which is most worth measuring."""

from collections.abc import Mapping

from demography.models.rate_estimate import RateEstimate
from demography.results import DataFrame
from demography.workbook.report import Report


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


def show_shares(report: Report, shares: Mapping[str, DataFrame]) -> None:
    """Say which estimate is most worth measuring better. `shares` has the rates' shares of "λ", "the risk", or both."""
    import pandas as pd

    if not shares:
        return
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
    report.table("shares_of_variance", pd.concat(columns, axis=1), caption, digits=2)
