"""The vital rates of a size-structured population, as an IPM or as normally varying years."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.environments.parameter_distributions import NormalParameters
from demography.environments.parameter_selection import ParameterSelection
from demography.estimation.sizes.families import CHANCE, SIZE
from demography.estimation.sizes.observations import FAMILIES, Cycle
from demography.estimation.sizes.shapes import Shape, ShapedSize
from demography.findings import Undefined
from demography.models.flows import Flow
from demography.models.ipm import IPM, GeneralIPM
from demography.models.mesh import Mesh, checked_mesh
from demography.models.size_distributions import NormalSize, SizeDistribution
from demography.results import DataFrame, Result, frame
from demography.simulation.models import size_functions
from demography.simulation.models.size_functions import Covariates, Rate

FEWEST_YEARS = 3  # for a covariance
SIZED, DORMANT, BANK = "size", "dormant", "seed bank"  # the states
ANY_SIZE = np.zeros(1)  # for a rate that does not depend on size


@dataclass(frozen=True)
class OwnRate:
    """A user's function of size, or number. It is the same in every year."""

    name: str
    function: Rate

    def __call__(self, size: Array, shift: Array | float = 0) -> Array:
        sizes, family = np.ravel(size).astype(float), FAMILIES.get(self.name)
        if family is SIZE:
            values = size_functions.evaluate(self.name, self.function, (sizes,), Covariates())
            size_functions.require(self.name, values, np.isfinite(values), (sizes,), "It must be a finite number.")
        else:
            values = size_functions.rate(self.name, self.function, sizes, Covariates(), chance=family is CHANCE)
        return values.reshape(np.shape(size))


@dataclass(frozen=True, repr=False, eq=False)
class VitalRates(Result):
    """The vital rates, as functions of size z. Straight lines come from a flat mapping of `parameters`:

    survival_, reproduction_  intercept and slope on the logit scale; without reproduction_, everyone reproduces
    growth_                   intercept, slope and sd of next size
    offspring_                intercept and slope on the log scale, for those that reproduce; without it, one each
    recruit_                  intercept (their mean size) and sd
    establishment_root        the square root of recruits per offspring: a year drawn on this scale is never negative

    A rate in `curves` is that curve instead. A year or a covariate moves it by the parameter RATE_shift: on the scale
    of its link, or for a size in standard deviations. A size also has the curve RATE_variance and one of the `shapes`,
    unless its whole distribution is given in `sizes`.
    """

    parameters: dict[str, Any]
    curves: Mapping[str, Callable[..., Array]] = field(default_factory=dict)
    shapes: Mapping[str, Shape | None] = field(default_factory=dict)
    sizes: Mapping[str, SizeDistribution] = field(default_factory=dict)
    cycle: Cycle = field(default_factory=Cycle)
    is_positive: bool = False

    def at(self, rate: str, z: Array = ANY_SIZE) -> Array:
        """The value of the named rate at the sizes `z`. For a next size, this is its mean."""
        shift = self.parameters.get(f"{rate}_shift", 0)
        if rate in self.curves:
            return self.curves[rate](z, shift * self.sd(rate, z) if FAMILIES[rate] is SIZE and shift else shift)
        if f"{rate}_intercept" not in self.parameters:
            return np.ones(np.shape(z))
        slope = self.parameters.get(f"{rate}_slope", 0)
        return FAMILIES[rate].mean(self.parameters[f"{rate}_intercept"] + slope * np.asarray(z))

    def sd(self, rate: str, z: Array) -> Array:
        """The standard deviation of a next size, over all years."""
        return np.sqrt(self.curves[f"{rate}_variance"](z))

    def distribution(self, rate: str) -> SizeDistribution:
        """The distribution of next size, for "growth", "recruit" or "waking"."""
        if rate in self.sizes:
            return self.sizes[rate]
        if rate not in self.shapes:
            mean = self.growth if rate == "growth" else self.parameters[f"{rate}_intercept"]
            return NormalSize(mean, self.parameters[f"{rate}_sd"])
        return ShapedSize(partial(self.at, rate), partial(self.scatter, rate), self.shapes[rate], self.is_positive)

    def scatter(self, rate: str, z: Array) -> Array:
        """The sd of next size within one year, which is less than that over all years."""
        return self.sd(rate, z) * self.parameters.get(f"{rate}_narrowing", 1)

    def survival(self, z: Array) -> Array:
        """The chance of surviving. If flowering is fatal, this is the chance of surviving all other causes of death."""
        return self.at("survival", z)

    def growth(self, z: Array) -> Array:
        """The mean next size."""
        return self.at("growth", z)

    def reproduction(self, z: Array) -> Array:
        """The chance of reproducing."""
        return self.at("reproduction", z)

    def offspring(self, z: Array) -> Array:
        """The mean number of offspring of an individual that reproduces."""
        return self.at("offspring", z)

    @property
    def establishment(self) -> float:
        """Recruits per offspring, apart from any that come by way of a seed bank."""
        return self.parameters["establishment_root"] ** 2

    def persistence(self, z: Array) -> Array:
        """The chance of being alive at the next census."""
        return self.survival(z) * (1 - self.reproduction(z)) if self.cycle.is_fatal else self.survival(z)

    def births(self, z: Array) -> Array:
        """Offspring for each individual counted this year."""
        return self.reproduction(z) * self.offspring(z) * (self.survival(z) if self.cycle.survivors_breed else 1)

    def fecundity(self, z: Array) -> Array:
        """Next year's recruits for each individual counted this year."""
        return self.births(z) * self.establishment

    def with_parameters(self, changes: Mapping[str, Any]) -> "VitalRates":
        return replace(self, parameters=self.parameters | dict(changes))

    def with_rates(self, **functions: Rate) -> "VitalRates":
        """The same rates, but for some chances or counts, which become these functions of size."""
        known = [rate for rate, family in FAMILIES.items() if family is not SIZE]
        own = {checks.choice("A rate", name, known): OwnRate(name, function) for name, function in functions.items()}
        return replace(self, curves={**self.curves, **own})

    def flows(self, sizes: Callable[[str], Any]) -> tuple[list[Flow], list[Flow]]:
        """The arrows of survival and of fecundity. `sizes` gives the distribution for a name, such as "growth"."""
        growth, recruits = sizes("growth"), sizes("recruit")
        survival = [Flow(SIZED, SIZED, self.persistence, growth)]
        fecundity = [Flow(SIZED, SIZED, self.fecundity, recruits)]
        if self.cycle.has_dormancy:
            lives, stays = self.at("dormant_survival").item(), self.at("staying_dormant").item()
            survival = [
                Flow(SIZED, SIZED, lambda z: self.persistence(z) * (1 - self.at("dormancy", z)), growth),
                Flow(SIZED, DORMANT, lambda z: self.persistence(z) * self.at("dormancy", z)),
                Flow(DORMANT, DORMANT, lives * stays),
                Flow(DORMANT, SIZED, lives * (1 - stays), sizes("waking")),
            ]
        if bank := self.cycle.seed_bank:
            emerging = np.minimum(self.parameters["emergence_root"] ** 2, 1 - bank.staying)  # in the best of years
            survival += [Flow(BANK, BANK, bank.staying), Flow(BANK, SIZED, emerging, recruits)]
            fecundity.append(Flow(SIZED, BANK, lambda z: bank.entering * self.births(z)))
        return survival, fecundity

    def ipm(self, mesh: Mesh, eviction: str = "renormalise", *, warn: bool = True) -> GeneralIPM:
        """The model: an `IPM`, unless it has a dormant state or a seed bank.

        Turn `warn` off when building many, and check `evicted_share` yourself.
        """
        if not self.cycle.has_dormancy and not self.cycle.seed_bank:
            growth, recruits = self.distribution("growth"), self.distribution("recruit")
            recipe: dict[str, Any] = {"growth": growth, "fecundity": self.fecundity, "offspring": recruits}
            return IPM(survival=self.persistence, **recipe, mesh=mesh, eviction=eviction, warn=warn)
        survival, fecundity = self.flows(self.distribution)
        states: dict[str, Mesh | None] = {flow.source: None for flow in survival} | {SIZED: mesh}
        return GeneralIPM(states=states, survival=survival, fecundity=fecundity, eviction=eviction, warn=warn)

    def one_of_many(self, mesh: Mesh, eviction: str) -> GeneralIPM:
        """The IPM without warnings about its mesh, as one of many years or resamples."""
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.isfinite(self.fecundity(checked_mesh(mesh).nodes)).all():
                raise Undefined("The fitted number of offspring is too large to compute at the ends of the mesh.")
        return self.ipm(mesh, eviction, warn=False)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Vital rates", dict(self.parameters)

    def table(self) -> DataFrame:
        """The parameters."""
        return frame({"value": list(self.parameters.values())}, list(self.parameters), "parameter")


def normal_years(yearly: Mapping[str, VitalRates], mesh: Mesh, eviction: str = "renormalise") -> ParameterSelection:
    """Independent years whose parameters are normal, with the means and covariances of those in `yearly`."""
    if len(yearly) < FEWEST_YEARS:
        raise Undefined(f"There are {len(yearly)} year(s), and parameter selection needs at least {FEWEST_YEARS}.")
    first = next(iter(yearly.values()))
    names = list(first.parameters)
    table = np.array([[rates.parameters[name] for name in names] for rates in yearly.values()])
    varies = np.ptp(table, axis=0) > 0

    def build(values: dict[str, float]) -> GeneralIPM:
        return first.with_parameters(values).ipm(mesh, eviction, warn=False)

    if not varies.any():  # sampling error explains all the differences
        return ParameterSelection(build, dict(zip(names, table.T, strict=True)))
    means = {name: mean for name, mean, free in zip(names, table.mean(axis=0), varies, strict=True) if free}
    # Dividing by n gives these years the same spread as when they are resampled whole.
    covariance = np.atleast_2d(np.cov(table[:, varies], rowvar=False, ddof=0))
    if first.curves:
        return ParameterSelection(build, _balanced_sample(means, covariance, 128 if len(mesh) <= 400 else 32))
    return ParameterSelection(build, NormalParameters(means, covariance=covariance))


def _balanced_sample(means: dict[str, float], covariance: Array, count: int) -> dict[str, Array]:
    """Normal years in mirrored pairs, with exactly these means and covariances. Curved kernels are slow to build."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    scores = ndtri(Sobol(len(means), scramble=False).random(count // 2) + 1 / count)
    scores = np.linalg.qr(np.vstack([scores, -scores]))[0] * count**0.5
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return dict(zip(means, (list(means.values()) + scores @ root).T, strict=True))
