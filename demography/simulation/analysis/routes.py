"""The two ways to simulate growth. An analysis makes a `Route`, and then need not ask which it has.

In a finite environment, a year costs one product with a stored matrix, and averages over next year are exact. In any
other, each year's matrix must be built, so runs are shorter and averages are sampled.

λs is the largest of the rates of the life cycle's loops, so each loop is simulated alone.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from demography import findings
from demography.checks import Array
from demography.environments.base import Environment, FiniteEnvironment
from demography.findings import Undefined
from demography.models.spectrum import Spectrum
from demography.simulation.analysis import mixing
from demography.simulation.analysis.chains import expected_growth, realised_growth
from demography.simulation.analysis.fatal_years import is_fatal
from demography.simulation.analysis.mixing import Lineage

# With fewer, the error is itself too uncertain. With more, they no longer fit in the processor's cache.
FEWEST_CHAINS, MOST_CHAINS = 64, 2_048
MOST_NUMBERS = 2_000_000
# A run should meet the rarest kind of year this often.
MEETINGS = 50


class Route:
    """The settings and steps of a simulation of growth that depend on whether its `environment` is finite."""

    def __init__(self, environment: Environment) -> None:
        self.finite = environment.finite
        if not self.finite:
            environment.typical_model.states.refuse_many("A simulation that builds each year's matrix")
        self.environment = self.finite or environment
        # The trial chains are those that measure the burn-in.
        self.default_steps, self.trial_chains = (100_000, 32) if self.finite else (10_000, 8)

    def loops(self, steps: int, rng: np.random.Generator) -> Iterator[float | Lineage]:
        """For each loop of the life cycle, its log λs where that is known exactly, or else what to simulate."""
        return _finite_loops(self.finite) if self.finite else _sampled_loops(self.environment, steps, rng)

    def chains(self, steps: int, burn_in: int, classes: int) -> int:
        """The number of chains: as many as can each run for 12 times their burn-in, and fit in memory."""
        most = min(MOST_CHAINS, MOST_NUMBERS // (classes if self.finite else classes**2))
        return max(min(steps // (12 * burn_in), most), FEWEST_CHAINS)

    def walk(self, control_variates: bool) -> Callable[..., tuple[Array, Array]]:
        """The function of `chains.py` that runs the chains."""
        return expected_growth if self.finite and control_variates else realised_growth

    def doubt_extinction(self, population: Lineage) -> None:
        """Refuse or warn, where a simulated population that reached 0 may not really have died out."""
        if self.finite and is_fatal(population.environment.finite or self.finite) is False:
            raise Undefined(
                "The population rests on classes that become too rare to hold in a floating-point number "
                "(1e-308 of the total). Shorten the spells of the environment, or link those classes to others."
            ) from None
        if self.environment.floors_rates:
            findings.warn(
                "extinction from floored rates",
                "A run of years left nobody in some loop of the life cycle. This noise can draw negative rates, which "
                "are set to 0, so the result may be an artefact that changes with the seed. Narrow the noise, or let "
                "the rates vary on a log or logit scale with ParameterSelection.",
            )

    def enough_steps(self, steps: int, classes: int) -> int:
        """`steps`, raised until the rarest kind of year is met often. If that would take long, it warns instead."""
        wait = self.environment.longest_wait
        needed = math.ceil(wait * MEETINGS)
        affordable = max(steps, 50_000_000 // max(classes, 10) if self.finite else 20_000)
        if affordable >= wait * MEETINGS / 2:
            return max(steps, min(needed, affordable))
        text = (
            f"The rarest kind of year begins once in {wait:,.0f} years, which {steps:,} steps meet too seldom. The "
            f"true error may be larger than the one reported. Use at least {needed:,} steps."
        )
        findings.warn("rare years seldom met", text, parameters=["steps"])
        return steps


def _finite_loops(environment: FiniteEnvironment) -> Iterator[float | Lineage]:
    """The mean matrix shows every loop. A loop's rate is exact if the years repeat, or if some run of them is fatal."""
    links = environment.mean_model.matrix > 0
    for group in mixing.loops(links):
        piece = environment.within(group)
        if piece.cycle is not None:
            yield _cycle_growth(piece.matrices[piece.cycle], piece.models[0].stages)
        elif is_fatal(piece):
            yield -math.inf
        else:
            start, weights = mixing.positive_vectors(piece.mean_model)
            founders, cycle = mixing.cohort(links, group, piece.period)
            yield Lineage(piece, start * founders[group], weights, cycle=cycle)


def _sampled_loops(environment: Environment, steps: int, rng: np.random.Generator) -> Iterator[Lineage]:
    """The loops are found from a sample of years, and each must be simulated."""
    links = mixing.sampled_links(environment, min(max(steps, 2_000), 100_000), rng)
    groups = mixing.loops(links)
    start, weights = mixing.positive_vectors(environment.typical_model)
    for group in groups:
        founders, cycle = mixing.cohort(links, group, environment.period)
        if len(groups) == 1 and cycle == 1:
            yield Lineage(environment, start, weights)
        else:
            yield Lineage(environment, start * founders, weights, np.isin(np.arange(len(links)), group), cycle)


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
