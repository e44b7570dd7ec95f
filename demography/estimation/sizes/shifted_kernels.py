"""The kernels of many years that differ from a median year only by a shift in each vital rate.

Nearly all the cost of a fitted kernel is its distribution of next size, and a year changes that by one number. So it
is made only for shifts that are multiples of `STEP`, and a year mixes the two nearest. The mixture has exactly the
year's mean size, and a variance that is too large by at most STEP² / 4, or 0.06% of that over all years.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.sizes.random_years import shifted
from demography.estimation.sizes.vital_rates import ANY_SIZE, SIZED, VitalRates
from demography.models.discretisation import treat_eviction
from demography.models.flows import Flow
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.models.size_distributions import SizeDistribution, SizeMixture
from demography.simulation.models.size_functions import Covariates

STEP = 0.05  # in standard deviations of next size


class ShiftedKernels:
    """One year's `model`, or many years' `stacks`, from shifts by the name of the rate."""

    def __init__(self, median: VitalRates, mesh: Mesh, eviction: str) -> None:
        self.median, self.mesh, self.eviction = median, mesh, eviction
        self.states = median.one_of_many(mesh, eviction).states
        self._made: dict[tuple[str, int], tuple[Array, Array]] = {}

    def _distribution(self, rate: str, steps: int) -> SizeDistribution:
        return shifted(self.median, {rate: steps * STEP}).distribution(rate)

    def model(self, shifts: Mapping[str, float]) -> GeneralIPM:
        """The IPM of one year."""
        sizes = dict(self.median.sizes)
        for rate in shifts.keys() & {"growth", "recruit"}:
            steps, beyond = math.floor(shifts[rate] / STEP), shifts[rate] / STEP % 1
            nearest = [(1 - beyond, self._distribution(rate, steps)), (beyond, self._distribution(rate, steps + 1))]
            sizes[rate] = SizeMixture(nearest)
        return replace(shifted(self.median, shifts), sizes=sizes).ipm(self.mesh, self.eviction, warn=False)

    def stacks(self, shifts: Mapping[str, Array]) -> tuple[Array, Array]:
        """Survival and fecundity, with a matrix for each of the values in the `shifts`."""
        count = len(next(iter(shifts.values())))
        rates = shifted(self.median, {rate: values[:, None] for rate, values in shifts.items()})

        def block(flow: Flow) -> tuple[str, str, Array]:
            sizes = self.mesh.nodes if flow.source == SIZED else ANY_SIZE
            amounts = np.broadcast_to(flow.rate(sizes) if callable(flow.rate) else flow.rate, (count, len(sizes)))
            if not isinstance(flow.size, str):
                return flow.source, flow.target, amounts[:, None, :]
            return flow.source, flow.target, self.arrivals(flow.size, shifts.get(flow.size, np.zeros(count)), amounts)

        survival, fecundity = (self.states.assemble(list(map(block, flows)), count) for flows in rates.flows(str))
        return survival, fecundity

    def arrivals(self, rate: str, shifts: Array, amounts: Array) -> Array:
        """The nodes at which these `amounts`, by year and present size, arrive under each year's shift of next size."""
        steps, beyond = np.divmod(shifts / STEP, 1)
        lows, highs = ([self._at(rate, step + more) for step in steps.astype(int).tolist()] for more in (0, 1))
        low, high = (np.array([fates for _, fates in tables]) for tables in (lows, highs))
        fates = low + beyond[:, None, None] * (high - low)
        scale, first, last = treat_eviction(self.eviction, *fates.transpose(1, 0, 2))
        matrices = np.empty((len(shifts), len(self.mesh), amounts.shape[1]))
        # A year at a time stays in the processor's cache.
        for matrix, (inside, _), (further, _), share, factors in zip(
            matrices, lows, highs, beyond, scale * amounts, strict=True
        ):
            np.multiply((1 - share) * inside + share * further, factors, out=matrix)
        matrices[:, 0] += first * amounts
        matrices[:, -1] += last * amounts
        return matrices

    def _at(self, rate: str, steps: int) -> tuple[Array, Array]:
        """For a shift of so many `steps`, the chances of each node; and of the whole mesh, below it and above it."""
        if (rate, steps) not in self._made:
            sizes = self.mesh.nodes if rate == "growth" else self.mesh.nodes[:1]  # the others ignore the present size
            inside, below, above = self._distribution(rate, steps).at(rate, sizes, Covariates()).shares(self.mesh)
            self._made[rate, steps] = inside, np.array([inside.sum(axis=0), below, above])
        return self._made[rate, steps]
