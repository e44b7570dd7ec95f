"""The two ways to simulate growth. An analysis calls `route` once, and then need not ask which it has.

In a finite environment, a year costs one product with a stored matrix, and averages over next year are exact. In any
other, each year's matrix must be built, so runs are shorter and averages are sampled.

λs is the largest of the rates of the life cycle's loops, so each loop is simulated alone.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from demography import checks
from demography.analysis.fatal_years import is_fatal
from demography.checks import Array
from demography.environments.base import Environment, FiniteEnvironment
from demography.findings import Undefined
from demography.models.spectrum import Spectrum
from demography.simulation.analysis import mixing
from demography.simulation.analysis.chains import Walk, expected_growth, realised_growth
from demography.simulation.analysis.mixing import Lineage

# With fewer, the error is itself too uncertain. With more, they no longer fit in the processor's cache.
FEWEST_CHAINS, MOST_CHAINS = 64, 2_048
MOST_NUMBERS = 2_000_000
# A run should meet the rarest kind of year this often.
MEETINGS = 50


def route(environment: Environment) -> "Route":
    return SampledRoute(environment) if environment.finite is None else FiniteRoute(environment.finite)


class Route(ABC):
    environment: Environment
    default_steps: int
    trial_chains: int  # for finding the burn-in

    @abstractmethod
    def loops(self, steps: int, rng: np.random.Generator) -> Iterator[float | Lineage]:
        """For each loop of the life cycle, its log λs where that is known exactly, or else what to simulate."""

    def chains(self, steps: int, burn_in: int, classes: int) -> int:
        """As many as can each run for 12 times their burn-in, and fit in memory. Many chains fill NumPy's loops."""
        most = min(MOST_CHAINS, MOST_NUMBERS // self.numbers_held(classes))
        return max(min(steps // (12 * burn_in), most), FEWEST_CHAINS)

    @abstractmethod
    def numbers_held(self, classes: int) -> int:
        """For one year of one chain."""

    @abstractmethod
    def walk(self, control_variates: bool) -> Walk:
        """The function that runs the chains."""

    @abstractmethod
    def doubt_extinction(self, population: Lineage) -> None:
        """Refuse or warn, where a simulated population that reached 0 may not really have died out."""

    @abstractmethod
    def affordable_steps(self, classes: int) -> int:
        """The length of a run that nobody would mind waiting for."""

    def enough_steps(self, steps: int, classes: int) -> int:
        """`steps`, raised if that is cheap until the rarest kind of year is met often. Otherwise it warns."""
        wait, affordable = self.environment.longest_wait, max(steps, self.affordable_steps(classes))
        if affordable >= wait * MEETINGS / 2:
            return max(steps, min(math.ceil(wait * MEETINGS), affordable))
        checks.warn(
            f"The rarest kind of year begins once in {wait:,.0f} years, which {steps:,} steps meet too seldom. The "
            f"true error may be larger than the one reported. Use at least {math.ceil(wait * MEETINGS):,} steps."
        )
        return steps


class FiniteRoute(Route):
    environment: FiniteEnvironment
    default_steps = 100_000
    trial_chains = 32

    def __init__(self, environment: FiniteEnvironment) -> None:
        self.environment = environment

    def loops(self, steps: int, rng: np.random.Generator) -> Iterator[float | Lineage]:
        links = self.environment.mean_model.matrix > 0
        for group in mixing.loops(links):
            piece = self.environment.within(group)
            if piece.cycle is not None:
                yield _cycle_growth(piece.matrices[piece.cycle], piece.models[0].stages)
            elif is_fatal(piece):
                yield -math.inf
            else:
                start, weights = mixing.positive_vectors(piece.mean_model)
                founders, cycle = mixing.cohort(links, group, piece.period)
                yield Lineage(piece, start * founders[group], weights, cycle=cycle)

    def numbers_held(self, classes: int) -> int:
        return classes

    def walk(self, control_variates: bool) -> Walk:
        return expected_growth if control_variates else realised_growth

    def doubt_extinction(self, population: Lineage) -> None:
        if is_fatal(population.environment.finite or self.environment) is False:
            raise Undefined(
                "The population rests on classes that become too rare to hold in a floating-point number "
                "(1e-308 of the total). Shorten the spells of the environment, or link those classes to others."
            ) from None

    def affordable_steps(self, classes: int) -> int:
        return 50_000_000 // max(classes, 10)


class SampledRoute(Route):
    default_steps = 10_000
    trial_chains = 8

    def __init__(self, environment: Environment) -> None:
        environment.typical_model.states.refuse_many("A simulation that builds each year's matrix")
        self.environment = environment

    def loops(self, steps: int, rng: np.random.Generator) -> Iterator[Lineage]:
        environment = self.environment
        links = mixing.sampled_links(environment, min(max(steps, 2_000), 100_000), rng)
        groups = mixing.loops(links)
        start, weights = mixing.positive_vectors(environment.typical_model)
        for group in groups:
            founders, cycle = mixing.cohort(links, group, environment.period)
            if len(groups) == 1 and cycle == 1:
                yield Lineage(environment, start, weights)
            else:
                yield Lineage(environment, start * founders, weights, np.isin(np.arange(len(links)), group), cycle)

    def numbers_held(self, classes: int) -> int:
        return classes**2

    def walk(self, control_variates: bool) -> Walk:
        return realised_growth

    def doubt_extinction(self, population: Lineage) -> None:
        if self.environment.floors_rates:
            checks.warn(
                "A run of years left nobody in some loop of the life cycle. This noise can draw negative rates, which "
                "are set to 0, so the result may be an artefact that changes with the seed. Narrow the noise, or let "
                "the rates vary on a log or logit scale with ParameterSelection."
            )

    def affordable_steps(self, classes: int) -> int:
        return 20_000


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
