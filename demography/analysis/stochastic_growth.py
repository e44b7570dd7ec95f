"""The stochastic growth rate λs, by simulation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from demography import checks
from demography.analysis import mixing
from demography.analysis.chains import expected_growth, realised_growth
from demography.analysis.mixing import DiedOut, Population
from demography.analysis.monte_carlo import Estimate, controlled, estimate, exact
from demography.checks import Array
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection, as_environment
from demography.environments.rate_noise import RateNoise
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum
from demography.progress import progress

FEWEST_CHAINS, SHORTEST_CHAIN = 64, 4
MOST_STEPS = 10**10
# Floating-point rounding alone leaves about this much doubt in a simulated log rate.
ROUNDING_ERROR = 1e-13


@dataclass(frozen=True, repr=False)
class StochasticGrowth(Summarised):
    """log λs with its standard error and 95% interval, from `steps` years in all, shared among `chains`.

    Each chain first ran for `burn_in` more years. All three are 0 where the answer needed no simulation.
    """

    log_rate: float
    standard_error: float
    interval: tuple[float, float]
    steps: int
    chains: int
    burn_in: int

    @property
    def rate(self) -> float:
        """λs."""
        return math.exp(self.log_rate)

    @property
    def hits_zero(self) -> bool:
        """Whether some run of years leaves nobody, however many there were. Then λs is 0 and log λs is -inf."""
        return self.log_rate == -math.inf

    def summary(self) -> tuple[str, dict[str, object]]:
        if self.hits_zero:
            return "Stochastic growth: some run of years leaves nobody alive", {"λs": 0, "log λs": "-inf"}
        if not self.steps:
            return "Stochastic growth (exact)", {"λs": self.rate, "log λs": f"{self.log_rate:.6f}"}
        digits = min(max(1 - math.floor(math.log10(self.standard_error)), 2), 9)
        return f"Stochastic growth, from {self.steps:,} simulated years", {
            "λs": self.rate,
            "log λs": f"{self.log_rate:.{digits}f}",
            "standard error of log λs": f"{self.standard_error:.1e}",
            "95% interval of log λs": " to ".join(f"{limit:.{digits}f}" for limit in self.interval),
        }


def stochastic_growth(
    environment: Environment | MatrixModel,
    steps: int | None = None,
    *,
    standard_error: float | None = None,
    measure: str = "reproductive_value",
    control_variates: bool = True,
    rng: checks.Seed = None,
) -> StochasticGrowth:
    """log λs = lim (1/t) log N(t)/N(0), for a population that starts with some individuals in every class.

    steps             the years to simulate, over all chains: 100,000 by default, or 10,000 where each year's model
                      has to be built. A run too short to give an honest interval is lengthened.
    standard_error    run until the error of log λs is this small; `steps`, if given, is then the most to spend
    measure           follow the total "reproductive_value" or the total "size". Both give the same λs.
    control_variates  False gives the plain mean of the yearly growth, which is far noisier
    """
    environment = as_environment(environment)
    finite = environment._finite
    by_size = checks.choice("measure", measure, ("reproductive_value", "size")) == "size"
    control_variates = checks.flag("control_variates", control_variates)
    generator = checks.generator(rng)
    limit = None if steps is None else checks.whole_number("steps", steps, 1, MOST_STEPS)
    first = limit or (10_000 if finite is None else 100_000)
    if standard_error is not None:
        standard_error = checks.number("standard_error", standard_error, 10 * ROUNDING_ERROR)
        first = min(first, 2_000 if finite is None else 20_000)

    results = []
    pieces = _sampled_pieces(environment, first, generator) if finite is None else _finite_pieces(finite)
    for piece in pieces:
        if isinstance(piece, float):
            results.append(_result(exact(piece)))
            continue
        population = replace(piece, weights=np.ones(len(piece.start))) if by_size else piece
        try:
            run = partial(_simulate, population, mixing.forgetting_time(population, generator), control_variates)
            result = run(mixing.enough_steps(population.environment, first), generator)
            while standard_error is not None and (more := _steps_to(standard_error, result, limit)):
                result = run(more, generator)  # afresh, so that a lucky small error cannot end the run
        except DiedOut:
            if finite is not None and mixing.is_fatal(population.environment) is False:
                raise ValueError(
                    "The population rests on classes that become too rare to hold in a floating-point number "
                    "(1e-308 of the total). Shorten the spells of the environment, or link those classes to others."
                ) from None
            _warn_if_floored(environment)
            result = _result(exact(-math.inf))
        results.append(result)
    return _fastest(results)


def yearly_growth(environment: Environment | MatrixModel, years: int, *, rng: checks.Seed = None) -> Any:
    """One trajectory's log growth in each year: a DataFrame with the columns "size" and "reproductive_value".

    It starts at the stable structure of the environment's typical model, and uses that model's reproductive
    values. From a year that leaves nobody, growth is -inf.
    """
    import pandas as pd

    environment = as_environment(environment)
    years = checks.whole_number("years", years, 1, 10**7)
    counts, values = mixing.positive_vectors((environment._finite or environment).typical_model)
    measures = np.stack([np.ones(len(values)), values])
    logs = np.full((years, 2), -np.inf)
    for index, year in enumerate(islice(environment.years(1, checks.generator(rng)), years)):
        following = year.project(counts[None])[0]
        if not following.any():
            break
        logs[index] = np.log(measures @ following / (measures @ counts))
        counts = following / following.sum()
    return pd.DataFrame(logs, columns=["size", "reproductive_value"], index=pd.RangeIndex(1, years + 1, name="year"))


def _finite_pieces(environment: KernelSelection) -> Iterator[float | Population]:
    """For each loop of the life cycle, its log λs where that is known exactly, or else what to simulate."""
    links = environment.mean_model.matrix > 0
    for group in mixing.loops(links):
        piece = environment._within(group)
        if piece._cycle is not None:
            yield _cycle_growth(piece.matrices[piece._cycle], piece.models[0].stages)
        elif mixing.is_fatal(piece):
            yield -math.inf
        else:
            start, weights = mixing.positive_vectors(piece.mean_model)
            founders, cycle = mixing.cohort(links, group, piece.period)
            yield Population(piece, start * founders[group], weights, cycle=cycle)


def _sampled_pieces(environment: Environment, years: int, rng: np.random.Generator) -> Iterator[Population]:
    links = mixing.sampled_links(environment, min(max(years, 2_000), 100_000), rng)
    groups = mixing.loops(links)
    start, weights = mixing.positive_vectors(environment.typical_model)
    for group in groups:
        founders, cycle = mixing.cohort(links, group, environment.period)
        if len(groups) == 1 and cycle == 1:
            yield Population(environment, start, weights)
        else:
            yield Population(environment, start * founders, weights, np.isin(np.arange(len(links)), group), cycle)


def _warn_if_floored(environment: Environment) -> None:
    """Say so where the year that left nobody may be only the tail of a distribution."""
    if isinstance(environment, RateNoise) and environment._can_reach_zero:
        checks.warn(
            "A run of years left nobody in some loop of the life cycle. This noise can draw negative rates, which are "
            "set to 0, so the result may be an artefact that changes with the seed. Narrow the noise, or let the "
            "rates vary on a log or logit scale with ParameterSelection."
        )
    for inner in environment._wrapped:
        _warn_if_floored(inner)


def _cycle_growth(matrices: Array, stages: tuple[str, ...]) -> float:
    """The log of the dominant eigenvalue of the product over one cycle, per year."""
    product, log_scale = np.eye(len(stages)), 0.0
    for matrix in matrices:
        product = matrix @ product
        if not product.any():
            return -math.inf
        log_scale += math.log(product.max())
        product /= product.max()
    root = Spectrum(product, stages).root
    return (log_scale + math.log(root)) / len(matrices) if root else -math.inf


def _simulate(
    population: Population, burn_in: int, control_variates: bool, steps: int, rng: np.random.Generator
) -> StochasticGrowth:
    environment, classes = population.environment, len(population.start)
    finite = isinstance(environment, KernelSelection)
    # Enough chains to fill NumPy's loops, but not so many that their burn-in, or their matrices, outweigh the run.
    most = 2_048 if finite else min(1_024, 2_000_000 // classes**2)
    chains = max(min(steps // (12 * burn_in), most), FEWEST_CHAINS)
    if finite and classes <= 12 and steps >= 200_000:  # with so few classes, NumPy's calls cost more than burn-in does
        chains = max(min(steps // (6 * burn_in), 3_072), chains)
    length = max(math.ceil(steps / chains), SHORTEST_CHAIN)
    length += -length % math.lcm(environment.period, population.cycle)
    walk = expected_growth if finite and control_variates else realised_growth
    with progress(chains * (burn_in + length), "Simulating years") as bar:
        means, controls = walk(population, chains, burn_in, length, rng, bar.update)
    replicates = controlled(means, controls) if control_variates else means
    return _result(estimate(replicates, ROUNDING_ERROR), chains * length, chains, burn_in)


def _steps_to(target: float, result: StochasticGrowth, limit: int | None) -> int:
    """The length of the next run towards a standard error; 0 to stop."""
    if result.standard_error <= target:
        return 0
    needed = 1.3 * result.steps * (result.standard_error / target) ** 2
    if limit is None and needed > MOST_STEPS:
        raise ValueError(f"standard_error is {target:g}, which needs about {needed:.0e} steps. Give a larger one.")
    if limit is not None and result.steps >= limit:
        checks.warn(
            f"The standard error is {result.standard_error:.1e} after {result.steps:,} steps, not the {target:g} "
            f"asked for. That needs about {needed:.0e} steps."
        )
        return 0
    # A longer run has more chains and better control variates, so it may need less than a short one suggests.
    return math.ceil(min(needed, 30 * result.steps, limit or MOST_STEPS))


def _result(mean: Estimate, steps: int = 0, chains: int = 0, burn_in: int = 0) -> StochasticGrowth:
    return StochasticGrowth(mean.value, mean.standard_error, mean.interval, steps, chains, burn_in)


def _fastest(results: list[StochasticGrowth]) -> StochasticGrowth:
    """The largest of the loops' rates. Any loop whose interval reaches the leader's may be the true leader."""
    if not results:
        return _result(exact(-math.inf))
    best = max(result.log_rate for result in results)
    rivals = [result for result in results if result.interval[1] >= max(other.interval[0] for other in results)]
    noisiest = max(rivals, key=lambda result: result.standard_error)
    if len(rivals) == 1 or not noisiest.steps:
        return max(results, key=lambda result: result.log_rate)
    from scipy.special import ndtri

    # The largest of several estimates is too high more often than one is: Bonferroni's rule on the lower limit.
    stretch = float(ndtri(0.025 / len(rivals)) / ndtri(0.025))
    low = max(rival.log_rate - stretch * (rival.log_rate - rival.interval[0]) for rival in rivals)
    interval = (low, max(rival.interval[1] for rival in rivals))
    return StochasticGrowth(best, noisiest.standard_error, interval, noisiest.steps, noisiest.chains, noisiest.burn_in)
