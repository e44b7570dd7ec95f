"""Checks of a fitted IPM against the rows that it came from.

With thousands of rows every curve is measurably wrong somewhere, and with a hundred none is. So a check of residuals
fails only if they are both unlikely by chance and large enough to matter: the residuals in each tenth of the sizes,
times λ's sensitivity there, must add up to more than `MATTERS`.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from demography.checks import Array
from demography.estimation.sizes import elasticities, recruitment
from demography.estimation.sizes.families import COUNT
from demography.estimation.sizes.observations import FAMILIES, Observations, flowering, has_flowered
from demography.estimation.sizes.vital_rates import BANK, SIZED, VitalRates
from demography.estimation.transitions import DORMANT
from demography.findings import Check
from demography.models.ipm import GeneralIPM
from demography.simulation.models.size_functions import Covariates

MATTERS = 0.01  # in λ
UNLIKELY = 0.01
BINS, FEWEST_IN_BIN = 10, 10
MOST_BEYOND = 0.1  # of the elasticity
MOST_BEYOND_TABLE = 0.25  # of the elasticity to the one rate that a table gives
FEW_PERSIST = 0.1  # of the share that was to be expected


def size_bins(size: Array, most: int = BINS) -> Array:
    """The inner edges of classes with about equal numbers."""
    count = max(min(most, len(size) // FEWEST_IN_BIN), 1)
    edges = np.unique(np.quantile(size, np.arange(1, count) / count, method="lower"))
    return edges[edges < size.max()]


def normal_scores(rates: VitalRates, rate: str, size: Array, following: Array) -> Array:
    """The next sizes, changed so that they are standard normal if the fitted distribution is right."""
    from scipy.special import ndtri

    passed = rates.distribution(rate).at(rate, size, Covariates()).cdf(following)
    return ndtri(np.clip(passed, 0.1 / len(size), 1 - 0.1 / len(size)))


def _chance(bins: Array, residuals: Array, variances: Array | float, floor: float = 1) -> float:
    """The p-value for the bins' totals of residuals being so far from 0. `floor` keeps one rare event from deciding."""
    from scipy.special import chdtrc

    expected = np.bincount(bins, np.broadcast_to(variances, residuals.shape))
    spread = np.maximum(expected, np.bincount(bins, residuals**2)) + floor
    return float(chdtrc(max(len(spread) - 1, 1), (np.bincount(bins, residuals) ** 2 / spread).sum()))


def _check(name: str, passed: bool, message: str, remedy: str, *parameters: str) -> Check:
    """A check whose message ends with the `remedy` if it failed."""
    return Check(name, passed, message if passed else f"{message} {remedy}", parameters=parameters)


class GoodnessOfFit:
    """The `checks` of fitted rates and their model. `curves` is the argument of `SizeFit` that chose them."""

    def __init__(self, observations: Observations, rates: VitalRates, model: GeneralIPM, curves: str) -> None:
        self.observations, self.records, self.rates, self.model = observations, observations.records, rates, model
        self.mesh, self.sized = model.states.meshes[SIZED], model.states.slices[SIZED]
        # What to try when a curve does not fit, and the parameter for it.
        other_scale = "Look at the plots of the rates, and try the other size_scale, or a function of your own."
        self.remedy = ("Set curves to 'auto'.", "curves") if curves == "linear" else (other_scale, "size_scale")

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        by_rate = elasticities.of_one_model(self.records, self.rates, self.model).values
        return (*self._of_curves(by_rate), *self._of_one_year(), self._of_reach(by_rate), *self._of_life_cycle())

    def _of_curves(self, by_rate: dict[str, Array]) -> Iterator[Check]:
        for rate in ("survival", "reproduction", "offspring", "dormancy"):
            if rate in self.observations.responses and rate in by_rate:
                yield self._of_rate(rate, by_rate[rate][self.sized])
        yield from self._of_growth()
        if self.records.is_recruit.sum() >= 2 * FEWEST_IN_BIN:
            yield self._of_recruits()

    @property
    def growth_deviance(self) -> float:
        """The deviance of the next sizes as they were measured, so that fits with and without logs can be compared."""
        size, following = self.observations.rows("growth")
        density = self.rates.distribution("growth").at("growth", size, Covariates()).density(following)
        density = np.maximum(density, 0.01 / len(size) / np.ptp(following))  # so that no one outlier decides
        return -2 * (np.log(density) - following * self.records.log_scale).sum()

    def _verdict(self, name: str, what: str, chance: float, effect: float) -> Check:
        """A check that fails if the p-value `chance` is small and the `effect` on λ is large too."""
        if chance >= UNLIKELY:
            return Check(name, True, f"{what} by no more than chance.")
        if abs(effect) <= MATTERS:
            return Check(name, True, f"{what} by more than chance, but that moves λ by less than {MATTERS}.")
        how = f"{abs(effect):.2f} too {'low' if effect > 0 else 'high'}"
        return _check(name, False, f"{what} by more than chance, so λ may be about {how}.", *self.remedy)

    def _of_rate(self, rate: str, elasticity: Array) -> Check:
        size, response = self.observations.rows(rate)
        fitted, edges = self.rates.at(rate, size), size_bins(size)
        bins, residuals, variances = np.searchsorted(edges, size), response - fitted, FAMILIES[rate].variance(fitted)
        dispersion = (residuals**2).sum() / (variances.sum() or 1) if FAMILIES[rate] is COUNT else 1
        chance = _chance(bins, residuals, dispersion * variances, dispersion + 1e-6 * variances.mean() or 1)
        relative = np.bincount(bins, residuals) / np.maximum(np.bincount(bins, fitted), 1e-12)
        effect = self.model.growth_rate * elasticity @ relative[np.searchsorted(edges, self.mesh.nodes)]
        return self._verdict(f"{rate} curve", "The means by size differ from the curve", chance, float(effect))

    def _surprises(self, rate: str, size: Array, following: Array) -> tuple[Array, Array]:
        """Each next size as a standard normal score; and its reproductive value, less what the model expects."""
        value, distribution = self.model.reproductive_value[self.sized], self.rates.distribution(rate)
        shares = distribution.at(rate, self.mesh.nodes, Covariates()).shares(self.mesh).inside
        expected = np.interp(size, self.mesh.nodes, value @ shares / np.maximum(shares.sum(axis=0), 1e-300))
        return normal_scores(self.rates, rate, size, following), np.interp(following, self.mesh.nodes, value) - expected

    def _of_growth(self) -> Iterator[Check]:
        size, following = self.observations.rows("growth")
        scores, gains = self._surprises("growth", size, following)
        edges = size_bins(size)
        bins = np.searchsorted(edges, size)
        survivors = (self.model.survival[self.sized].sum(axis=0) * self.model.spectrum.right)[self.sized]
        effect = survivors @ (np.bincount(bins, gains) / np.bincount(bins))[np.searchsorted(edges, self.mesh.nodes)]
        yield self._verdict("growth curve", "Next sizes stray from the curve", _chance(bins, scores, 1), effect)
        spread = _chance(bins, scores**2 - 1, 2)
        yield self._verdict("spread of growth", "The spread by size differs from the fit", spread, effect)
        shape = _shape(np.searchsorted(size_bins(size, 3), size), scores)
        yield self._verdict("shape of growth", "The skew or the tails differ from the fit", shape, effect)

    def _of_recruits(self) -> Check:
        following = self.observations.rows("recruit")[1]
        scores, gains = self._surprises("recruit", np.full(len(following), self.mesh.nodes[0]), following)
        one = np.zeros(len(scores), int)
        chance = min(_chance(one, scores, 1), _chance(one, scores**2 - 1, 2), _shape(one, scores)) * 3
        effect = gains.mean() * self.model.fecundity[self.sized].sum(axis=0) @ self.model.spectrum.right
        return self._verdict("recruits' sizes", "They differ from the fitted distribution", chance, effect)

    def _of_one_year(self) -> Iterator[Check]:
        """The kernel, applied to the individuals at their first census, should give those of the second."""
        records, fates, model = self.records, self.records.of("survival"), self.model
        is_followed, recruits = np.isfinite(fates.survived), recruitment.recruits_of(records)
        is_fatal = self.observations.is_fatal or flowering(records).looks_fatal
        alive = np.where(is_fatal & (has_flowered(fates) == 1), 0, fates.survived)[is_followed]
        weights = records.weight[~records.is_recruit]
        parents = weights.sum()
        counted, expected = alive.mean(), model.survival @ self._on_mesh(fates.size[is_followed])
        variance, what = alive.var() / len(alive), "survive"
        arrivals, observed = expected[self.sized], [self.observations.rows("growth")[1]]
        shares = [arrivals.sum()]
        predicted = expected.sum()
        if recruits.any() and parents:
            born = self._recruits(self._on_mesh(records.size[~records.is_recruit], weights))
            counted, predicted, what = counted + recruits.sum() / parents, predicted + born.sum(), "survive or are born"
            variance += recruits.sum() / parents**2
            arrivals, shares = arrivals + born, [*shares, born.sum()]
            observed.append(self.observations.rows("recruit")[1])
        passed = abs(counted - predicted) <= max(MATTERS, 3 * math.sqrt(variance))
        message = f"For each individual, {counted:.3f} {what} by the counts, and {predicted:.3f} by the model."
        remedy = "Check establishment, size_limits, eviction and the life cycle."
        yield _check("counted growth", passed, message, remedy, "establishment", "size_limits", "eviction")
        if fates is not records.of("growth"):  # those that were measured again are not these survivors
            return
        seen = sum(share * self._on_mesh(sizes)[self.sized] for share, sizes in zip(shares, observed, strict=True))
        sizes = np.concatenate(observed)
        gap = np.abs(np.cumsum(seen - arrivals)) @ self.mesh.weights / (arrivals.sum() or 1) / sizes.std()
        passed = gap <= max(0.1, 3 / math.sqrt(len(sizes)))
        message = f"The predicted sizes at the second census lie {gap:.2f} sd from the observed, on average."
        yield _check("predicted sizes", passed, message, *self.remedy)

    def _recruits(self, parents: Array) -> Array:
        """The recruits of each size that `parents` leave. Any seed bank is taken to be at its stable size."""
        born = self.model.fecundity @ parents
        if bank := self.rates.cycle.seed_bank:
            buried = self.model.states.slices[BANK]
            sizes = self.model.survival[self.sized, buried].ravel() / bank.emerging
            seeds = born[buried].item() / bank.entering
            return born[self.sized] + sizes * seeds * recruitment.from_bank(bank, self.model.growth_rate)
        return born[self.sized]

    def _on_mesh(self, sizes: Array, weights: Array | None = None) -> Array:
        """The share of these sizes at each node. Each is divided between its two nearest, which keeps the mean."""
        place, states = np.interp(sizes, self.mesh.nodes, np.arange(len(self.mesh))), len(self.model.stages)
        lower = np.minimum(place.astype(int), len(self.mesh) - 2)
        shares = np.full(len(sizes), 1 / len(sizes)) if weights is None else weights / weights.sum()
        upper = (place - lower) * shares
        return np.bincount(lower, shares - upper, states) + np.bincount(lower + 1, upper, states)

    def _beyond(self, elasticity: Array, sizes: Array) -> float:
        """The elasticity that lies below or above all these sizes."""
        edges = self.mesh.edges
        return elasticity[self.sized][(edges[1:] < np.nanmin(sizes)) | (edges[:-1] > np.nanmax(sizes))].sum()

    def _of_reach(self, by_rate: dict[str, Array]) -> Check:
        """A check that little of the elasticity lies at sizes beyond those that were followed, in any of the tables."""
        for rate in ("survival", "growth", "offspring"):
            if self.records.apart and rate in self.observations.responses:
                elasticity = np.abs(by_rate[rate])
                share = self._beyond(elasticity, self.observations.rows(rate)[0]) / (elasticity.sum() or 1)
                if share > MOST_BEYOND_TABLE:
                    message = (
                        f"{share:.0%} of the elasticity to {rate} lies at sizes beyond those at which it was measured, "
                        "so that rate is a guess. If the tables' sizes have different units, convert them with "
                        "compute. Otherwise measure such individuals."
                    )
                    return Check("beyond the data", False, message, parameters=["compute"])
        share = self._beyond(self.model.elasticity.sum(axis=0), self.records.of("survival").size)
        message = f"{share:.1%} of the elasticity lies at sizes smaller or larger than any that was followed."
        remedy = "The rates there are a guess. Follow such individuals, or set size_limits to the sizes that occur."
        return _check("beyond the data", share <= MOST_BEYOND, message, remedy, "size_limits")

    def _of_life_cycle(self) -> Iterator[Check]:
        flowered, persisted, chance = flowering(self.records)
        message = f"{persisted:,} of the {flowered:,} that reproduced were seen at the next census."
        if self.observations.is_fatal:
            remedy = "The model has them all die. Correct those rows, or set fatal_flowering to 'no'."
            passed = persisted <= 0.02 * flowered
            message += " Flowering is taken to be fatal." if passed else ""
            yield _check("fatal flowering", passed, message, remedy, "fatal_flowering")
        elif flowered:
            passed = chance >= UNLIKELY or persisted > FEW_PERSIST * flowered * (1 - chance ** (1 / flowered))
            remedy = "The model does not let flowering kill. If it does, set fatal_flowering to 'yes'."
            yield _check("fatal flowering", passed, message, remedy, "fatal_flowering")
        if sleepers := sum(int((table.transitions.next_state == DORMANT).sum()) for table in self.records.tables):
            passed, message = self.rates.cycle.has_dormancy, f"An individual was dormant in {sleepers:,} case(s)."
            message += " The model has a state for them." if passed else ""
            yield _check("dormancy", passed, message, _NONE_WOKE, "dormant_if")
        if self.rates.cycle.seed_bank:
            bank, stable = self.model.states.slices[BANK], self.model.spectrum.right
            emerging = (self.model.survival[self.sized, bank] @ stable[bank]).sum()
            share = emerging / (emerging + (self.model.fecundity[self.sized] @ stable).sum() or 1)
            passed = self.rates.establishment > 0 or not self.records.is_recruit.any()
            message = f"In the long run, {share:.0%} of the recruits come from the seed bank."
            yield Check("seed bank", passed, message if passed else _BANK_TOO_RICH, parameters=["seed_bank"])


def _shape(bins: Array, scores: Array) -> float:
    """The p-value for the skew and the tails of normal scores, by the third and fourth Hermite polynomials."""
    return 2 * min(_chance(bins, scores**3 - 3 * scores, 6), _chance(bins, scores**4 - 6 * scores**2 + 3, 24))


_NONE_WOKE = (
    "Too few were seen to wake to fit a dormant state, so they count as survivors like any other. They may have died: "
    "check dormant_if."
)
_BANK_TOO_RICH = (
    "The seed bank alone gives more recruits than were counted, so λ is too high. In seed_bank, emerging is the chance "
    "that a buried seed is a recruit at the next census, and not just that it germinates. Lower it."
)
