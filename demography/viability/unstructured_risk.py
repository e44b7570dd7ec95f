"""The risks of an unstructured population (Arrontes 2021, A1 to A10, as corrected in docs/unstructured.md).

N(t + 1) = R(t) N(t). The model gives the mean of R(t) at the present density, and its variance is σe² + σd² / N (eq.
5): environmental stochasticity, and demographic stochasticity, which fades in a large population.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.environments.kernel_selection import KernelSelection
from demography.environments.noise import gaussian_scores
from demography.findings import Refusal
from demography.models.unstructured import UnstructuredModel
from demography.progress import progress
from demography.simulation.viability.engine import refuse_overflow
from demography.simulation.viability.plan import MOST_NUMBERS_KEPT
from demography.viability.risk import Projection
from demography.viability.risk_sensitivity import RiskSensitivity
from demography.viability.scenario import LARGEST_COUNT, MOST_YEARS

FLOORED = "years in which a negative growth factor was set to 0"
# A Projection copies the totals that it is given.
MOST_SIZES = MOST_NUMBERS_KEPT // 4


def project_unstructured(
    model: UnstructuredModel, initial: float, years: int = 50, replicates: int = 10_000, *, rng: Seed = None
) -> Projection:
    """Project an unstructured model many times. Runs from one seed share their random numbers, whatever the model.

    Sizes are not rounded. With demographic variance, a population that falls below one individual is extinct.
    """
    if not isinstance(model, UnstructuredModel):
        raise ValueError(f"model is a {type(model).__name__}. Give an UnstructuredModel, or use project.")
    start = checks.number("initial", initial, 0, LARGEST_COUNT)
    years = checks.whole_number("years", years, 1, MOST_YEARS)
    replicates = checks.whole_number("replicates", replicates, 1)
    if replicates * (years + 1) > MOST_SIZES:
        raise Refusal(
            "too many replicates",
            f"{replicates:,} replicates of {years:,} years pass the limit of {MOST_SIZES:,} sizes. Make several calls "
            f"of at most {MOST_SIZES // (years + 1):,} replicates with different seeds, and average their risks.",
            parameters=["replicates", "years"],
        )
    entropy = checks.generator(rng).integers(2**63, size=2).tolist()
    order, environment, demography = np.random.default_rng(entropy).spawn(3)
    rates = _yearly_rates(model, replicates, order)
    # Each year's environment is a standard normal score. Making it uniform weakens a correlation by a known amount.
    linked = 2 * np.sin(np.pi * model.autocorrelation / 6) if model.distribution == "uniform" else model.autocorrelation
    environmental_scores = gaussian_scores((replicates,), linked, environment)
    totals, floored = np.empty((years + 1, replicates)), 0
    totals[0] = start
    with progress(years, "Projecting") as bar, np.errstate(over="ignore", invalid="ignore"):
        for year in range(years):
            sizes = totals[year]
            if model.demographic_variance:
                sizes = np.where(sizes < 1, 0, sizes)
            parents, factor = model.expected(next(rates), sizes, totals[max(year - model.lag, 0)])
            if model.log_variance or model.environmental_variance or model.demographic_variance:
                scores = next(environmental_scores)
            if model.log_variance:
                factor = factor * np.exp(np.sqrt(model.log_variance) * scores)
            if model.environmental_variance or model.demographic_variance:
                factor = _drawn(model, factor, parents, scores, demography)
                floored += int(np.count_nonzero((factor < 0) & (parents > 0)))
            sizes = parents * np.maximum(factor, 0)
            refuse_overflow(sizes.max(), year + 1)
            totals[year + 1] = np.where(sizes < 1, 0, sizes) if model.demographic_variance else sizes
            bar.update()
    return Projection(totals.T, repairs={FLOORED: floored})


def unstructured_risk_sensitivity(
    model: UnstructuredModel,
    initial: float,
    years: int = 50,
    replicates: int = 10_000,
    *,
    threshold: float = 1,
    above: bool = False,
    fraction: float = 0.05,
    rng: Seed = None,
) -> RiskSensitivity:
    """Cut each nonzero parameter in turn by `fraction`, as `risk_sensitivity` does for a structured model.

    Yearly growth rates are all cut together, and shown by their mean. The demographic variance is a parameter of its
    own: a cut in R leaves it as it was.
    """
    if not isinstance(model, UnstructuredModel):
        raise ValueError(f"model is a {type(model).__name__}. Give an UnstructuredModel, or use risk_sensitivity.")
    fraction = checks.number("fraction", fraction, 0, 1, strict=True)
    if model.form in ("ricker", "beverton_holt") and model.typical_rate * (1 - fraction) < 1:
        raise Refusal(
            "cut too large",
            f"A cut of {100 * fraction:g}% takes R from {model.typical_rate:.6g} to below 1, where the {model.form} "
            f"equation fails. Give a fraction below {1 - 1 / model.typical_rate:.3g}, or form='ceiling'.",
            parameters=["fraction"],
        )
    own, size = model.values(), checks.number("initial", initial, 0, strict=True)
    values = {"growth rate": own["growth rate"], "initial size": size} | own

    def simulate(changed: dict[str, float], seed: int) -> Projection:
        varied = model.with_values({name: changed[name] for name in own})
        return project_unstructured(varied, changed["initial size"], years, replicates, rng=seed)

    return RiskSensitivity(simulate, values, threshold=threshold, above=above, fraction=fraction, rng=rng)


def _yearly_rates(model: UnstructuredModel, replicates: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the growth rate of each year before noise and density: in the order given, or drawn for each replicate."""
    if model.order != "random":
        return itertools.cycle(model.yearly_rates)
    years = KernelSelection(model.yearly_rates[:, None, None], autocorrelation=model.autocorrelation)
    return (model.yearly_rates[selected] for selected in years.states(replicates, rng))


def _drawn(model: UnstructuredModel, mean: Array, parents: Array, scores: Array, rng: np.random.Generator) -> Array:
    """Growth factors with the given means, and the variance σe² + σd² / N."""
    variance: Array | float = model.environmental_variance
    if model.demographic_variance:
        # Demographic stochasticity is new every year: only the environment's share of the score carries over.
        demographic = model.demographic_variance / np.maximum(parents, 1)
        variance = model.environmental_variance + demographic
        share = model.environmental_variance / np.maximum(variance, 1e-300)
        scores = np.sqrt(share) * scores + np.sqrt(1 - share) * rng.standard_normal(len(scores))
    if model.distribution == "lognormal":
        log_variance = np.log1p(variance / np.maximum(mean, 1e-100) ** 2)
        return mean * np.exp(np.sqrt(log_variance) * scores - log_variance / 2)
    from scipy.special import erf

    even = erf(scores / np.sqrt(2))  # uniform from -1 to 1
    if model.distribution == "uniform":
        return mean + np.sqrt(3 * variance) * even
    return mean + np.sqrt(6 * variance) * np.sign(even) * (1 - np.sqrt(1 - np.abs(even)))
