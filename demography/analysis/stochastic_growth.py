"""The stochastic growth rate λs, by simulation (Tuljapurkar 1990; Ellner, Childs & Rees 2016, chapter 7).

Almost every run of years gives the same log λs = lim (1/t) log N(t)/N(0), which is the mean of the yearly log growth.
It is estimated from independent chains of years, each run until it has forgotten its start, and their spread gives the
error. If the life cycle falls into separate loops, each has its own rate, and the population grows at the fastest.
"""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from demography import checks, findings
from demography.environments.base import Environment
from demography.environments.kernel_selection import as_environment
from demography.models.matrix import MatrixModel
from demography.progress import progress
from demography.results import DataFrame, Result, frame
from demography.simulation.analysis import chains, mixing
from demography.simulation.analysis.mixing import DiedOut, Lineage
from demography.simulation.analysis.monte_carlo import Estimate, controlled, estimate

SHORTEST_CHAIN = 4
MOST_STEPS = 10**10
# Floating-point rounding alone leaves about this much doubt in a simulated log rate.
ROUNDING_ERROR = 1e-13


@dataclass(frozen=True, repr=False)
class StochasticGrowth(Result):
    """An estimate of log λs with its standard error and 95% interval, from `steps` years shared among `chains`.

    The error is that of the simulation alone: it says nothing of how well the rates themselves are known.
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
        """The stochastic growth rate λs."""
        return math.exp(self.log_rate)

    @property
    def hits_zero(self) -> bool:
        """Whether some run of years leaves nobody, however many there were. Then λs is 0 and log λs is -inf."""
        return self.log_rate == -math.inf

    def table(self) -> DataFrame:
        """log λs and λs, each with the standard error and the 95% limits that the simulation leaves."""
        table = Estimate(self.log_rate, self.standard_error, self.interval).table("log λs")
        table.loc["λs"] = [self.rate, self.rate * self.standard_error, *map(math.exp, self.interval)]
        return table

    def summary(self) -> tuple[str, dict[str, object]]:
        if self.hits_zero:
            return "Stochastic growth: some run of years leaves nobody alive", {"λs": 0, "log λs": "-inf"}
        if not self.steps:
            return "Stochastic growth (exact)", {"λs": self.rate, "log λs": f"{self.log_rate:.6f}"}
        digits = min(max(1 - math.floor(math.log10(self.standard_error)), 2), 9)
        return f"Stochastic growth, from {self.steps:,} simulated years. The error is the simulation's alone.", {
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
    """Estimate log λs = lim (1/t) log N(t)/N(0), for a population that starts with individuals in every class.

    steps             the years to simulate, over all chains: 100,000 by default, or 10,000 where each year's model
                      has to be built. A run too short to give an honest interval is lengthened.
    standard_error    run until the error of log λs is this small; `steps`, if given, is then the most to spend
    measure           follow the total "reproductive_value" or the total "size". Both give the same λs.
    control_variates  False gives the plain mean of the yearly growth, which is far noisier

    >>> import demography as dm
    >>> growth = dm.stochastic_growth(dm.KernelSelection([[[1.6]], [[0.6]]]), rng=1)
    >>> round(growth.rate, 4)  # the geometric mean, though the average year brings growth
    0.9798
    """
    environment = as_environment(environment)
    environment.warn_of_repeating()
    environment.warn_of_eviction()
    environment = chains.simulated(environment)
    by_size = checks.choice("measure", measure, ("reproductive_value", "size")) == "size"
    control_variates = checks.flag("control_variates", control_variates)
    generator = checks.generator(rng)
    limit = None if steps is None else checks.whole_number("steps", steps, 1, MOST_STEPS)
    first = limit or chains.default_steps(environment)
    if standard_error is not None:
        standard_error = checks.number("standard_error", standard_error, 10 * ROUNDING_ERROR)
        first = min(first, chains.default_steps(environment) // 5)

    results = []
    for loop in mixing.lineages(environment, first, generator):
        if isinstance(loop, float):
            results.append(_exact(loop))
            continue
        population = replace(loop, weights=np.ones(len(loop.start))) if by_size else loop
        try:
            burn_in = mixing.forgetting_time(population, generator)
            enough = chains.enough_steps(environment, first, len(population.start))
            result = _simulate(population, enough, burn_in, control_variates, generator)
            while standard_error is not None and (more := _steps_to(standard_error, result, limit)):
                # Afresh, so that a lucky small error cannot end the run.
                result = _simulate(population, more, burn_in, control_variates, generator)
        except DiedOut:
            chains.doubt_extinction(population)
            result = _exact(-math.inf)
        results.append(result)
    return _fastest(results)


def yearly_growth(environment: Environment | MatrixModel, years: int, *, rng: checks.Seed = None) -> DataFrame:
    """One trajectory's log growth in each year: a DataFrame with the columns "size" and "reproductive_value".

    It starts at the stable structure of the environment's typical model, and uses that model's reproductive
    values. From a year that leaves nobody, growth is -inf.
    """
    environment = as_environment(environment)
    years = checks.whole_number("years", years, 1, 10**7)
    environment.warn_of_repeating(years)
    counts, values = mixing.positive_vectors((environment.finite or environment).typical_model)
    measures = np.stack([np.ones(len(values)), values])
    logs = np.full((years, 2), -np.inf)
    for index, year in enumerate(islice(environment.years(1, checks.generator(rng)), years)):
        following = year.project(counts[None])[0]
        if not following.any():
            break
        logs[index] = np.log(measures @ following / (measures @ counts))
        counts = following / following.sum()
    return frame(logs, range(1, years + 1), "year", columns=["size", "reproductive_value"])


def _simulate(
    population: Lineage, steps: int, burn_in: int, control_variates: bool, rng: np.random.Generator
) -> StochasticGrowth:
    """One loop's growth rate from about `steps` years, shared among chains that each span whole cycles."""
    count = chains.chain_count(population, steps, burn_in)
    length = max(math.ceil(steps / count), SHORTEST_CHAIN)
    length += -length % math.lcm(population.environment.period, population.cycle)
    walk = chains.expected_growth if population.environment.finite and control_variates else chains.realised_growth
    with progress(count * (burn_in + length), "Simulating years") as bar:
        means, controls = walk(population, count, burn_in, length, rng, bar.update)
    mean = estimate(controlled(means, controls) if control_variates else means, ROUNDING_ERROR)
    return StochasticGrowth(mean.value, mean.standard_error, mean.interval, count * length, count, burn_in)


def _steps_to(target: float, result: StochasticGrowth, limit: int | None) -> int:
    """The number of steps for the next run towards the `target` standard error, or 0 to stop."""
    if result.standard_error <= target:
        return 0
    needed = 1.3 * result.steps * (result.standard_error / target) ** 2
    if limit is None and needed > MOST_STEPS:
        raise ValueError(f"standard_error is {target:g}, which needs about {needed:.0e} steps. Give a larger one.")
    if limit is not None and result.steps >= limit:
        findings.warn(
            "standard error not reached",
            f"The standard error is {result.standard_error:.1e} after {result.steps:,} steps, not the {target:g} "
            f"asked for. That needs about {needed:.0e} steps.",
            parameters=["steps", "standard_error"],
        )
        return 0
    # A longer run has more chains and better control variates, so it may need less than a short one suggests.
    return math.ceil(min(needed, 30 * result.steps, limit or MOST_STEPS))


def _exact(log_rate: float) -> StochasticGrowth:
    """A rate that needed no simulation, and so has no error."""
    return StochasticGrowth(log_rate, 0.0, (log_rate, log_rate), steps=0, chains=0, burn_in=0)


def _fastest(results: list[StochasticGrowth]) -> StochasticGrowth:
    """The largest of the loops' rates. Any loop whose interval reaches the leader's may be the true leader."""
    if not results:
        return _exact(-math.inf)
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
