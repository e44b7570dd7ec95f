"""A fit in words and tables."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from demography.estimation.resampling import Jackknife
from demography.estimation.sizes.curves import Curve
from demography.estimation.sizes.cycle import FAMILIES
from demography.estimation.sizes.rates import VitalRates
from demography.estimation.sizes.records import SizeRecords
from demography.estimation.sizes.regression import Regression
from demography.results import frame

if TYPE_CHECKING:
    import pandas as pd


def label(rate: str) -> str:
    names = {"recruit": "recruits' size", "waking": "size on waking", "growth_variance": "spread of growth"}
    return names.get(rate, rate.replace("_", " "))


def fallbacks(rates: VitalRates) -> list[str]:
    return [
        f"The fit of {label(rate)} is a {curve.form.name}: {curve.fallback}. λ is less sure than its interval says."
        for rate, curve in rates.curves.items()
        if isinstance(curve, Curve) and curve.fallback
    ]


def forms(rates: VitalRates) -> dict[str, str]:
    """What was chosen for each rate."""
    found = {}
    for rate in FAMILIES:
        for name in (rate, "growth_variance") if rate == "growth" else [rate]:
            if curve := rates.curves.get(name):
                found[label(name)] = curve.form.name if isinstance(curve, Curve) else "as given"
        if rate in rates.shapes and isinstance(rates.curves[f"{rate}_variance"], Curve):
            shape = rates.shapes[rate]
            found["shape of growth" if rate == "growth" else label(rate)] = shape.name if shape else "normal"
    return found


def curves_table(rates: VitalRates) -> "pd.DataFrame":
    curves = {label(rate): curve for rate, curve in rates.curves.items() if isinstance(curve, Curve)}
    rows = []
    for name, form in forms(rates).items():
        curve = curves.get(name)
        rows.append((form, len(curve.rows) if curve else None, curve.gain if curve and curve.form.knots else None))
    table = frame(rows, list(forms(rates)), "rate", columns=["fitted as", "rows", "AIC below the simplest"])
    return table.astype({"rows": "Int64"})


def lines_table(regressions: Mapping[str, Regression]) -> "pd.DataFrame":
    rows = [
        {
            "rows": line.rows,
            "intercept": line.coefficients["intercept"],
            "intercept, standard error": line.standard_errors["intercept"],
            "slope": line.coefficients.get("size"),
            "slope, standard error": line.standard_errors.get("size"),
            "sd": line.sd,
        }
        for line in regressions.values()
    ]
    return frame(rows, list(map(label, regressions)), "rate")


def coverage(records: SizeRecords, years: Jackknife | None) -> str:
    """What an interval covers, as the end of a sentence."""
    who = "individuals" if any(records.transitions.individual) else "rows"
    if years:
        return f"the choice of {who} and of the {years.parts} years, so it is for the long run"
    return f"the choice of {who} only, so it is for the {'years' if len(records.years) > 1 else 'year'} studied"
