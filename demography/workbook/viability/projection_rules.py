"""The parameters for demographic stochasticity, density dependence and a ceiling, as the rules of a projection.

Each function returns its rules, and what they assume in words.
"""

import re
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.findings import Refusal
from demography.io.by_name import marked_by_name, marked_rates, named_items, plain_number
from demography.models.matrix import MatrixModel
from demography.viability.demographic_stochasticity import DemographicNoise
from demography.viability.density_dependence import Ceiling, DensityDependence, crowded_growth_rate
from demography.workbook.viability.settings import Settings
from demography.workbook.viability.wording import rates_in_words, stages_in_words
from demography.workbook.viability.yearly_variation import YearlyVariation

_FACTORS = {"ricker": "exp(−c N)", "beverton_holt": "1 / (1 + c N)", "ceiling": "min(1, c / N)"}


def demographic_stochasticity(settings: Settings, model: MatrixModel) -> tuple[DemographicNoise | bool, str]:
    """The luck of individuals in their survival and offspring, as the `demographic` argument of a projection."""
    if not settings.demographic_noise or not model.is_split:
        return False, "None: numbers follow the rates exactly, however few are left."
    stages = model.stages
    laws = named_items("offspring_numbers", settings.offspring_numbers, stages)
    ranges = named_items("offspring_range", settings.offspring_range, stages)
    widths = {stages[place]: plain_number("offspring_range", text) for place, text in ranges.items()}
    noise = DemographicNoise(
        rates=marked_rates("demographic_rates", settings.demographic_rates, model),
        offspring={stages[place]: _offspring_chances(text) for place, text in laws.items()},
        uniform={stage: checks.whole_number("offspring_range", width) for stage, width in widths.items()},
    )
    said = [
        f"For each individual, {rates_in_words(settings.demographic_rates)} are left to chance.",
        "Its recruits are Poisson, and independent of its own fate.",
    ]
    for stage, law in noise.offspring.items():
        chances = ", ".join(f"{number} with the chance {chance:.3g}" for number, chance in law.items())
        mean, fecundity = np.dot(list(law), list(law.values())), model.fecundity[:, stages.index(stage)].sum()
        if mean > 1.01 * fecundity:
            chances += f", of which {fecundity / mean:.0%} live to be counted, so the mean is the data's"
        said.append(f"But {stage} has {chances}.")
    said += [f"But those of {stage} are uniform, over a range of {width:g}." for stage, width in noise.uniform.items()]
    return noise, " ".join(said)


def _offspring_chances(text: str) -> dict[int, float]:
    """The chance of each number of offspring, written as `0.2 0.5 0.3` for 0, 1 and 2, or as `0:0.2 4:0.8`."""
    items = re.sub(r"\s*:\s*", ":", text).split()
    pairs = [item.split(":", 1) if ":" in text else [str(number), item] for number, item in enumerate(items)]
    numbers = [pair[0] for pair in pairs]
    if (
        len(pairs) < 2 - (":" in text)
        or not all(len(pair) == 2 and pair[0].isdecimal() for pair in pairs)
        or len(set(numbers)) < len(pairs)
    ):
        raise Refusal(
            "not chances of offspring",
            f"offspring_numbers has {text.strip()!r}. Give the chances of 0, 1, 2, ... offspring with spaces between, "
            "as: adult = 0.2 0.5 0.3; or each number with its chance, as: adult = 0:0.2 4:0.8.",
            parameters=["offspring_numbers"],
        )
    return {int(number): plain_number("offspring_numbers", chance, 1) for number, chance in pairs}


def _stages(parameter: str, names: list[str], stages: tuple[str, ...], otherwise: Array) -> Array:
    return marked_by_name(parameter, names, stages) if names else otherwise


def ceiling(settings: Settings, stages: tuple[str, ...], counted: Array) -> tuple[list[Ceiling], str]:
    """The ceiling, if there is one. The `drivers` are counted against it, and any excess is taken from `removed`."""
    if not settings.ceiling:
        return [], "None."
    drivers = _stages("ceiling_counts", settings.ceiling_counts, stages, counted)
    removed = _stages("ceiling_stages", settings.ceiling_stages, stages, drivers)
    drivers = drivers if settings.ceiling_counts else removed
    if (removed & ~drivers).any():
        raise Refusal(
            "the ceiling cannot be met",
            f"ceiling_stages has {stages[(removed & ~drivers).argmax()]!r}, but ceiling_counts does not, so removing "
            "it could never meet the ceiling. Add it to ceiling_counts.",
            parameters=["ceiling_counts", "ceiling_stages"],
        )
    said = (
        f"Before each step, any excess of {stages_in_words(drivers, stages)} over {settings.ceiling:,.10g} is removed "
        f"from {stages_in_words(removed, stages)}. The census follows the births, so it can be higher."
    )
    return [Ceiling(settings.ceiling, stages=removed, driven_by=drivers)], said


def density_dependence(
    settings: Settings, model: MatrixModel, counted: Array, variation: YearlyVariation
) -> tuple[list[DensityDependence], str]:
    """A rule for each set of rates. `model` is the unmanaged mean year, so all options share a carrying capacity."""
    if settings.density_form == "none":
        return [], "None: the rates are the same at any density."
    stages, form = model.stages, settings.density_form
    usual = _stages("density_stages", settings.density_stages, stages, counted)
    groups: dict[str, list[str]] = {}  # the rates, by the stages on whose numbers they depend
    for item in settings.density_rates or ["all"]:
        rate, _, by = item.partition(" by ")
        groups.setdefault(by, []).append(rate)
    affected: dict[str, Any]
    if together := variation.rates_by_name("density_rates", [rate for rates in groups.values() for rate in rates]):
        model = model if set(together) <= model.named_rates.keys() else variation.mean(variation.natural)
        affected = {by: variation.rates_by_name("density_rates", rates) for by, rates in groups.items()}
        is_repeated = len(set(together)) < len(together)
    else:
        affected = {by: marked_rates("density_rates", rates, model) for by, rates in groups.items()}
        is_repeated = (np.sum(list(affected.values()), axis=0)[np.stack(model.parts) > 0] > 1).any()
    if is_repeated:
        text = "density_rates makes one rate depend on two sets of stages. Name each rate once."
        raise Refusal("a rate named twice", text, parameters=["density_rates"])
    all_affected = together or np.any(list(affected.values()), axis=0)
    coefficient = settings.density_coefficient or _coefficient(settings, model, all_affected)
    rules, said = [], []
    for by, marked in affected.items():
        drivers = _stages("density_rates", [name.strip() for name in by.split("|") if name], stages, usual)
        rules.append(DensityDependence(model, form, coefficient=coefficient, rates=marked, driven_by=drivers))
        said.append(f"{rates_in_words(groups[by])}, with N the number in {stages_in_words(drivers, stages)}")
    text = f"The factor {_FACTORS[form]}, with c = {coefficient:.5g}, acts on {'; and on '.join(said)}."
    if settings.capacity and model.growth_rate > 1:
        when = "N were" if len(rules) == 1 else "every N were"
        text += f" With no chance or management, growth would stop if {when} {settings.capacity:,.10g}."
    return rules, f"{text} The data are taken to be from a population at low density."


def _coefficient(settings: Settings, model: MatrixModel, affected: Array | tuple[str, ...]) -> float:
    """The c at which λ is 1 when N is the carrying capacity."""
    if model.growth_rate <= 1 + 1e-12:
        if settings.density_form == "ceiling":
            return settings.capacity  # there is no growth to cancel, so the rates start to fall at the capacity itself
        raise Refusal(
            "no growth to limit",
            f"λ is {model.growth_rate:.4g}, so the population does not grow even when sparse, and the form "
            f"{settings.density_form!r} has no capacity. Set density_form to 'ceiling', or give density_coefficient "
            "in place of capacity.",
            parameters=["density_form", "density_coefficient"],
        )
    unaffected = crowded_growth_rate(model, affected, 0)
    if unaffected >= 1 - 1e-12:
        raise Refusal(
            "growth cannot be stopped",
            f"With the density_rates at 0, λ is still {unaffected:.4g}, so they cannot hold the population at a "
            "capacity. Name more rates, or give density_coefficient in place of capacity.",
            parameters=["density_rates", "density_coefficient"],
        )
    return DensityDependence(
        model, settings.density_form, carrying_capacity=settings.capacity, rates=affected
    ).coefficient
