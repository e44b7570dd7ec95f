"""The sentences of methods.md that several notebooks share, each made from the object that did the work."""

from functools import singledispatch

import numpy as np

from demography.analysis.stochastic_growth import StochasticGrowth
from demography.estimation.counts.series import Counts
from demography.estimation.missed import Sightings
from demography.estimation.sizes.curves import Curve
from demography.estimation.sizes.families import CHANCE, COUNT, SIZE, SQUARE
from demography.estimation.sizes.fit import SizeFit
from demography.estimation.sizes.observations import FAMILIES, label
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.transitions import Transitions
from demography.io.study import Study
from demography.models.life_cycle import LifeCycle
from demography.names import counted, listed
from demography.workbook.report import Report

_DECLARED = {
    "compute": "We derived these variables: {}.",
    "keep_if": "Only rows that met these conditions were used: {}.",
    "leave_out": "We left out these years: {}.",
    "births": "These entries of the matrix were births: {}.",
    "sample_sizes": "The sample sizes behind each matrix were: {}.",
    "dead_if": "An individual was dead if it met any of these conditions: {}.",
    "dormant_if": "An individual was dormant if it met any of these conditions: {}.",
    "recruit_if": "A newcomer was a recruit only if it met these conditions: {}.",
}
_FECUNDITY = {
    "known parents": "Fecundity was the mean number of offspring recorded for an individual of each stage",
    "anonymous, type III": "Recruits were assigned to parents in proportion to their recorded reproductive output",
    "anonymous, type II": "Recruits were assigned to stages by the number of breeders in each",
    "anonymous, type I": "Recruits were assigned to stages by assumed relative fertilities",
}
_ERRORS = {CHANCE: "binomial", COUNT: "quasi-Poisson", SIZE: "Gaussian", SQUARE: "gamma, on squared residuals"}
_EVICTION = {"renormalise": "prevented by renormalising", "clamp": "prevented by a floor and ceiling", "lose": "fatal"}


@singledispatch
def describe(source: object, report: Report) -> None:
    """Add to the report's methods how a `Study`, `SizeFit`, `Counts` or `StochasticGrowth` was obtained."""
    raise ValueError(f"A {type(source).__name__} cannot be described. Write its sentence with report.method.")


@describe.register(Counts)
def _of_data(source: Study | SizeRecords | Counts, report: Report) -> None:
    """Say which population this is, and what was declared or dropped in reading it."""
    if not isinstance(source, Counts):
        if source.name and report.parameters.get("dispersal"):
            report.method("Each site had a model from its own data, built as is described here for {}.", source.name)
        elif source.name:
            report.method("The data held several groups, and the details here are those of {}.", source.name)
        if source.accounts and (dropped := len(source.accounts.dropped)):
            report.method("We dropped the records behind {} in the data.", counted(dropped, "contradiction"))
    for name, sentence in _DECLARED.items():
        if (given := report.parameters.get(name)) and given != ["all"]:
            report.method(sentence, "; ".join(given))


def _of_fates(report: Report, group: str, steps: Transitions, fates: int, years: list[str]) -> None:
    """Say how many were followed, for how long, and whether any that were missed are allowed for."""
    is_followed = steps.starts & np.isfinite(steps.survived) & np.isin(steps.year, [*years, ""])
    marked = len(set(steps.individual[is_followed]) - {""})
    whose = f" of {marked:,} marked individuals" if marked else ""
    span = f", over {len(years)} census intervals that began from {years[0]} to {years[-1]}" if len(years) > 1 else ""
    report.method("{} were {}.", _data_of(group), f"{fates:,} fates{whose}{span}")
    if Sightings(steps).is_allowed_for:
        report.method("We allowed for survivors that were missed or unmeasured, with detection from later sightings.")


def _data_of(group: str) -> str:
    return f"The data of {group}" if group else "The data"


def _step(interval: float) -> str:
    return "one year" if interval == 1 else f"{interval:g} years (growth rates and times were converted to years)"


@describe.register
def _(study: Study, report: Report) -> None:
    model, names = study.model, list(study.models)
    sentence = "We used a matrix population model (Caswell 2001) with {} ({}) and a projection interval of {}."
    stages = listed(model.stages, 20, quoted=False)
    report.method(sentence, counted(len(model.stages), "stage"), stages, _step(study.interval))
    _of_data(study, report)
    if study.options.timing != "unknown" and "timing" not in study.notes.idle:
        report.method("The census was {}.", study.options.timing.replace("breeding", "-breeding"))
    if study.individuals and study.transitions:
        _of_fates(report, study.name, study.transitions, int(study.sample_sizes.sum()), names)
        report.method("Transition probabilities were the proportions of each stage that met each fate.")
        if not study.sample_sizes.all():
            report.method("Where a stage had no individuals in a year, it took its rates from all years pooled.")
        if model.fecundity.any():
            form, ratio = study.individuals.census.form, study.options.recruits_per_offspring
            assumed = f", with an assumed {ratio:g} recruits per offspring" if ratio else ""
            report.method("{}{} (Arrontes 2021).", _FECUNDITY[form], assumed)
            if form != "known parents" and not ratio:
                is_yearly = study.options.recruitment == "yearly" or study.options.has_yearly_recruits
                how = "for each year apart" if is_yearly else "as one ratio for all years"
                report.method("The number of recruits per unit of reproduction was estimated {}.", how)
        return
    several = f"{len(names)} matrices ({listed(names, 20, quoted=False)})" if len(names) > 1 else "one matrix"
    is_built = isinstance(study.models[names[0]], LifeCycle)
    report.method("{} gave the vital rates of {}." if is_built else "{} were {}.", _data_of(study.name), several)
    if any(finding.name == "empty stages filled" for finding in study.notes.findings):
        report.method("Where a stage was not observed in a year, it took its mean rates in the other years.")
    if study.source:
        report.method("{}", study.source.replace(" Cite ", " Sources: "))
    if study.has_durations:
        report.method("Transitions between stages were derived from survival and stage durations.")
    if study.estimates:
        rates = listed(map(str, study.estimates.values()), 30, quoted=False)
        report.method("Matrix entries were functions of these rates: {}.", rates)
    if study.births_assumption and model.is_split and not report.parameters.get("births"):
        report.method("Which entries are births was inferred from the matrix itself, and not from the data.")


@describe.register
def _(fit: SizeFit, report: Report) -> None:
    records, rates, rule = fit.records, fit.rates, fit.rule
    sentence = "We built an integral projection model (Easterling et al. 2000; Ellner et al. 2016) structured by {}, "
    report.method(sentence + "with a projection interval of {}.", records.size_label, _step(records.interval))
    _of_data(records, report)
    _of_fates(report, records.name, records.transitions, int(np.isfinite(records.survived).sum()), records.years)
    if records.apart:
        report.method("A separate table supplied {}.", " and ".join(records.apart))
    forms = [
        f"{label(rate)}, {curve.form.name} ({_ERRORS[curve.family]}, {curve.family.link.lower()} link, "
        f"n = {len(curve.rows):,})"
        for rate, curve in rates.curves.items()
        if isinstance(curve, Curve) and (rate == "growth_variance" or rate in FAMILIES)
    ] or [
        f"{label(rate)}, {fit.forms[label(rate)]} ({_ERRORS[FAMILIES[rate]].removeprefix('quasi-')}, "
        f"{FAMILIES[rate].link.lower()} link, n = {line.rows:,})"
        for rate, line in fit.regressions.items()
    ]
    report.method("Vital rates were generalised linear models of size, fitted to all years: {}.", "; ".join(forms))
    if rule != "linear":
        how = "chosen by AIC (QAIC for counts)" if rule == "auto" else "the most flexible that the data allowed"
        report.method("Each form was {}, among lines and natural cubic splines with up to 4 df.", how)
    if rates.curves and not records.has_only_growth:
        report.method("Beyond the observed sizes, each curve was held constant.")
    smoothed = [label(rate) for rate, shape in rates.shapes.items() if shape]
    unless = f", except that {' and '.join(smoothed)} followed a kernel density of the residuals" if smoothed else ""
    above = " and kept above 0" if rates.is_positive and rates.curves else ""
    report.method(f"Sizes were normal about their fitted means{above}{unless}.")
    if given := report.parameters.get("recruit_size"):
        report.method("The size of recruits was assumed to have a mean of {:g} and an sd of {:g}.", *given)
    if not records.has_only_growth:
        report.method("{}", fit.life_cycle)
    sentence = "The kernel was discretised by the midpoint rule, with {} nodes from {:.3g} to {:.3g}; eviction was {}."
    report.method(sentence, len(fit.mesh), *fit.size_limits, _EVICTION[fit.eviction])


@describe.register
def _(growth: StochasticGrowth, report: Report) -> None:
    opening = "The stochastic growth rate λs (Tuljapurkar 1990) was "
    if growth.steps:
        sentence = "estimated by simulating {:,} time steps in {:,} independent runs, each after a burn-in of {:,}."
        report.method(opening + sentence, growth.steps, growth.chains, growth.burn_in)
    else:
        report.method(opening + "found exactly, without simulation.")
