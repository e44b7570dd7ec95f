"""A fit in words and tables."""

from collections.abc import Mapping

from demography.estimation.bootstrap import Jackknife
from demography.estimation.sizes.curves import Curve
from demography.estimation.sizes.line_regression import Regression
from demography.estimation.sizes.observations import FAMILIES
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.sizes.vital_rates import VitalRates
from demography.results import DataFrame, frame


def label(rate: str) -> str:
    """The words for a rate in a table or a plot."""
    names = {"recruit": "recruits' size", "waking": "size on waking", "growth_variance": "spread of growth"}
    return names.get(rate, rate.replace("_", " "))


def fallbacks(rates: VitalRates) -> list[str]:
    """A sentence for each rate whose data allowed only a simpler curve than a straight line."""
    return [
        f"The fit of {label(rate)} is a {curve.form.name}: {curve.fallback}. λ is less sure than its interval says."
        for rate, curve in rates.curves.items()
        if isinstance(curve, Curve) and curve.fallback
    ]


def forms(rates: VitalRates) -> dict[str, str]:
    """The kind of curve or distribution that each rate has, by the rate's label."""
    lines = [rate for rate in FAMILIES if f"{rate}_intercept" in rates.parameters]
    found = {label(rate): "normal" if rate == "recruit" else "line" for rate in lines}
    for rate in FAMILIES:
        for name in (rate, "growth_variance") if rate == "growth" else [rate]:
            if curve := rates.curves.get(name):
                found[label(name)] = curve.form.name if isinstance(curve, Curve) else "as given"
        if rate in rates.shapes and isinstance(rates.curves[f"{rate}_variance"], Curve):
            shape = rates.shapes[rate]
            found["shape of growth" if rate == "growth" else label(rate)] = shape.name if shape else "normal"
    return found


def life_cycle(records: SizeRecords, rates: VitalRates, given: Mapping[str, float]) -> str:
    """A few sentences on how the model recruits, breeds and goes dormant."""
    cycle, counted = rates.cycle, records.columns.get("offspring")
    per = f"unit of {counted}" if counted else "reproducing individual"
    how = "as you set" if "establishment_root" in given else "by the table's own totals"
    sentences = [f"There are {rates.establishment:.3g} recruits per {per}, {how}."]
    if bank := cycle.seed_bank:
        sentences.append(
            f"More come by way of the seed bank: {bank.entering:g} of new seeds enter it, and in each interval "
            f"{bank.staying:g} of those in it stay and {bank.emerging:g} emerge."
        )
    if cycle.is_fatal:
        sentences.append("Flowering is fatal.")
    else:
        sentences.append("Only survivors breed." if cycle.survivors_breed else "A parent need not survive to breed.")
    if cycle.has_dormancy:
        lives, stays = rates.at("dormant_survival").item(), rates.at("staying_dormant").item()
        sentences.append(f"Of the dormant, {lives:.0%} survive a step, and {stays:.0%} of those stay dormant.")
    return " ".join(sentences)


def curves_table(rates: VitalRates) -> DataFrame:
    """A row for each rate, with its form of curve, its number of rows and its gain in AIC."""
    curves = {label(rate): curve for rate, curve in rates.curves.items() if isinstance(curve, Curve)}
    rows = []
    for name, form in forms(rates).items():
        curve = curves.get(name)
        rows.append((form, len(curve.rows) if curve else None, curve.gain if curve and curve.form.knots else None))
    table = frame(rows, list(forms(rates)), "rate", columns=["fitted as", "rows", "AIC below the simplest"])
    return table.astype({"rows": "Int64"})


def lines_table(regressions: Mapping[str, Regression]) -> DataFrame:
    """A row for each straight line, with its coefficients and their standard errors."""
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
    """The words that end a sentence on what a bootstrap interval covers."""
    who = "individuals" if any(records.transitions.individual) else "rows"
    if years:
        return f"sampling error in the {who} and in the {years.parts} years, and so is for the long run"
    return (
        f"sampling error in the {who} only, and so is for the {'years' if len(records.years) > 1 else 'year'} studied"
    )
