"""The plan of a projection: how its replicates are split into blocks, and the random numbers that each block has."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demography import checks
from demography.checks import Seed
from demography.findings import Refusal
from demography.simulation.environments.sparse import is_sparse
from demography.simulation.viability.draws import CountSampler
from demography.simulation.viability.fates import MOST_LOOPED_ENTRIES
from demography.viability.density_dependence import DensityDependence
from demography.viability.sampling_error import ModelSampler, Picks
from demography.viability.scenario import Scenario

SAMPLING, ENVIRONMENT, DEMOGRAPHY, MANAGEMENT, CEILINGS = range(5)
# Results for a seed depend on how replicates are split, so these two must not change.
BLOCK_REPLICATES, BLOCK_NUMBERS = 2_500, 2_000_000
# The limits of one call.
MOST_REPLICATES = 10_000_000
MOST_NUMBERS_KEPT = 120_000_000
SUMMARY_TRAJECTORIES = 20_000


@dataclass(frozen=True)
class Plan:
    """All that a worker needs: a scenario, its seed, and what to keep of its replicates."""

    scenario: Scenario
    replicates: int
    entropy: tuple[int, ...]
    paired: bool = False
    kept: int = 0  # how many trajectories to return
    keep_stages: bool = False
    thresholds: tuple[tuple[float, bool], ...] = ()
    # Variants that differ in their rules and sources of chance, and not only in their values, stay paired if they
    # share a block size and each year starts its draws afresh. This is that size.
    shared_block: int | None = None
    repeats: int = 1  # so many replicates in a row share one draw of the sampling error

    @cached_property
    def block_size(self) -> int:
        """The number of replicates that are simulated together, which is fewer if each has a matrix of its own."""
        # Sites take their turns within a year, so a block is as large as it would be for the one that holds most.
        # But all keep their estimates throughout, so many sites together may hold only 16 times a block's numbers.
        each = [_numbers_held(site) for site in self.scenario.sites.values()]
        held = max(*each, sum(each) // 16)
        most = int(np.clip(BLOCK_NUMBERS // held, 1, self.shared_block or BLOCK_REPLICATES))
        if len(self.scenario.sites) == 1 or self.shared_block:
            return most
        # Even a few replicates of many sites are long work, so they come in pairs of equal blocks, for two cores.
        return math.ceil(self.replicates / (2 * math.ceil(self.replicates / (2 * most))))

    def size_of(self, block: int) -> int:
        """The number of replicates in a block. The last may be short."""
        return min(self.block_size, self.replicates - block * self.block_size)

    @property
    def blocks(self) -> int:
        return math.ceil(self.replicates / self.block_size)

    @property
    def suits_threads(self) -> bool:
        """Whether a year is a few long calls to NumPy: draws for a few stages or a sparse matrix, or products."""
        scenario, *other_sites = self.scenario.sites.values()
        environment = scenario.environment
        if not other_sites and environment.finite is not None and is_sparse(environment.typical_model.matrix > 0):
            return True
        if self.paired or other_sites or (environment.finite is None and environment.ordinary_years.parameter_models):
            return False
        if environment.typical_model.states.has_mesh or len(scenario.stages) ** 2 > MOST_LOOPED_ENTRIES:
            return not scenario.noise and not scenario.estimates
        return bool(scenario.noise) or environment.finite is None

    def stream(self, block: int, purpose: int, *year: int) -> np.random.Generator:
        """The random numbers for one source of chance. A change in one source leaves the others' draws as they were."""
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(block, purpose, *year)))

    def sampling(self, block: int, *site: int) -> tuple[int, np.random.Generator, Picks]:
        """How many estimates a block draws, from which random numbers, and which of them each replicate has."""
        size = self.size_of(block)
        if self.repeats == 1:
            return size, self.stream(block, SAMPLING, *site), slice(None)
        # Every block draws them all, so that those who share an estimate can be in different blocks.
        picks = (block * self.block_size + np.arange(size)) // self.repeats
        return math.ceil(self.replicates / self.repeats), self.stream(0, SAMPLING, *site), picks

    def draws(self, block: int, purpose: int, *year: int) -> CountSampler:
        return CountSampler(self.stream(block, purpose, *year), self.paired)


def make_plan(
    scenario: Scenario,
    replicates: int,
    rng: Seed,
    *,
    keep: str,
    thresholds: tuple[tuple[float, bool], ...] = (),
    paired: bool,
) -> Plan:
    """Check the size of a run, and fix its seed, before any work is done."""
    replicates = checks.whole_number("replicates", replicates, 1)
    summaries = checks.choice("keep", keep, ("totals", "stages", "summaries")) == "summaries"
    if replicates > MOST_REPLICATES:
        raise Refusal(
            "too many replicates",
            f"replicates is {replicates:,}, past the limit of {MOST_REPLICATES:,} for one call. Make several with "
            'keep="summaries" and different seeds, and average their risks.',
            parameters=["replicates"],
        )
    years, classes = scenario.years, len(scenario.stages)
    each = {"summaries": 3 + len(thresholds), "totals": years + 1, "stages": (years + 1) * (classes + 1)}[keep]
    if replicates * each > MOST_NUMBERS_KEPT:
        remedy = "Time fewer thresholds" if summaries else 'Pass keep="summaries"'
        raise Refusal(
            "too many replicates",
            f"{replicates:,} replicates of {years:,} years would keep {replicates * each * 8 / 1e9:,.1f} GB, past the "
            f"limit of {MOST_NUMBERS_KEPT:,} numbers. {remedy}, or use {MOST_NUMBERS_KEPT // each:,} replicates.",
            parameters=["replicates", "years"],
        )
    plan = Plan(
        scenario=scenario,
        replicates=replicates,
        entropy=tuple(checks.generator(rng).integers(2**63, size=2).tolist()),
        paired=checks.flag("paired", paired),
        kept=min(replicates, SUMMARY_TRAJECTORIES, 20_000_000 // years) if summaries else replicates,
        keep_stages=keep == "stages",
        thresholds=thresholds if summaries else (),
    )
    if plan.block_size == 1:
        next(iter(scenario.sites.values())).environment.typical_model.states.refuse_many(
            "A projection with a matrix for each replicate"
        )
    return plan


def _numbers_held(scenario: Scenario) -> int:
    """About how many numbers one replicate needs in a year."""
    classes, environment = len(scenario.stages), scenario.environment
    is_shared = environment.finite is not None and not environment.named_rates
    held = 8 * classes if is_shared and (thins_counts(scenario) or not falling_rates(scenario)) else classes**2
    if not scenario.estimates:
        return held
    each = scenario.estimates.entries(environment).count if isinstance(scenario.estimates, ModelSampler) else classes**2
    return max(held, each * (len(environment.estimated_models) or 1))


def falling_rates(scenario: Scenario) -> list[DensityDependence]:
    """The rules by which entries of the matrix fall with density."""
    return [rule for rule in scenario.rules if isinstance(rule, DensityDependence) and not rule.named]


def thins_counts(scenario: Scenario) -> bool:
    """Whether density dependence can scale the counts, which spares a large model a matrix for each replicate."""
    rules, noise = falling_rates(scenario), scenario.noise
    plain = noise is None or (noise.fates.all() and not noise.litters)
    by_column = all((rule.affected == rule.affected[:, :1]).all() for rule in rules)
    return bool(rules and plain and by_column and len(scenario.stages) > 12)
