"""Fitting with chosen curves: each rate gets its own form of curve, and each size its own spread and shape.

The bootstrap keeps each curve's form, and resamples a study's individuals and its years together.
A resample gives each row a weight: the number of times that its individual was drawn, times a weight for its year.
Drawing both in full would count the individuals' sampling error three times, since it also makes years look different.
So two jackknives first measure the variance of log λ: I by leaving out individuals, and Y by leaving out years. The
years' weights are then moved towards 1, keeping a share b of their spread, where I + b² (Y + I) = max(I, Y).
The individuals of each table are drawn by themselves. A table with no years has no part in Y, and so none in that I.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Array
from demography.estimation.bootstrap import Jackknife
from demography.estimation.sizes import recruitment
from demography.estimation.sizes.curves import Candidates, Curve
from demography.estimation.sizes.families import SIZE, SQUARE
from demography.estimation.sizes.line_method import fit_line
from demography.estimation.sizes.observations import FAMILIES, Observations
from demography.estimation.sizes.shapes import Shape, choose_shape
from demography.estimation.sizes.vital_rates import FEWEST_YEARS, OwnRate, VitalRates
from demography.findings import Undefined
from demography.models.mesh import Mesh
from demography.models.size_distributions import SizeDistribution
from demography.simulation.models.size_functions import Covariates

SIZED_RATES = ("survival", "growth", "reproduction", "offspring", "dormancy")  # the others are constants
PARTS = 40  # of the individuals, each left out in turn


class CurveMethod:
    """The `rates` of a study, chosen by the `rule` of `Candidates`. The user's `own` rates and `given` values stand."""

    def __init__(
        self,
        observations: Observations,
        rule: str,
        own: Mapping[str, Any],
        given: dict[str, float],
        mesh: Mesh,
        eviction: str,
    ) -> None:
        self.observations, self.given, self.mesh, self.eviction = observations, given, mesh, eviction
        is_positive = observations.records.is_positive
        candidates = Candidates(rule, allows_logs=is_positive)
        sizes = {rate: value for rate, value in own.items() if isinstance(value, SizeDistribution)}
        curves: dict[str, Any] = {
            rate: _MeanSize(sizes[rate], mesh) if rate in sizes else OwnRate(rate, value) for rate, value in own.items()
        }
        for curve in curves.values():
            curve(mesh.nodes)  # an impossible value is refused now, and not at the first use
        shapes: dict[str, Shape | None] = {}
        if "recruit_sd" in given:
            curves["recruit"] = OwnRate("recruit", given["recruit_intercept"])
            curves["recruit_variance"], shapes["recruit"] = OwnRate("variance", given["recruit_sd"] ** 2), None
        for rate, response in observations.responses.items():
            if FAMILIES[rate] is SIZE and rate not in sizes and rate not in shapes:
                self._explain_if_hopeless(rate)
                found = self._choose_sizes(rate, candidates, curves.get(rate))
                curves[rate], curves[f"{rate}_variance"], shapes[rate] = found
            elif rate not in curves:
                self._explain_if_hopeless(rate)
                curves[rate] = candidates.choose(FAMILIES[rate], self._size(rate), response)
        if observations.records.has_only_growth and isinstance(growth := curves["growth"], Curve):
            # A cohort may outgrow the sizes that were followed, and a level curve would stop it there.
            curves["growth"] = replace(growth, form=replace(growth.form, goes_on=True))
        unscaled = VitalRates({}, curves, shapes, sizes, observations.cycle, is_positive)
        self.rates = self._with_recruitment(observations, unscaled, np.ones(len(observations)))

    @property
    def fitted(self) -> dict[str, Curve]:
        """The curves that came from the data."""
        return {name: curve for name, curve in self.rates.curves.items() if isinstance(curve, Curve)}

    def _size(self, rate: str) -> Array:
        return self.observations.size if rate in SIZED_RATES else np.full(len(self.observations), np.nan)

    def _explain_if_hopeless(self, rate: str) -> None:
        """Raise the straight line's refusal, which says why, if the data could support no curve at all."""
        response = self.observations.responses[rate]
        has_no_deaths = rate == "survival" and not (response < 1).any() and not self.observations.is_fatal
        never_happens = rate in ("survival", "reproduction", "offspring") and not (response > 0).any()
        if rate in ("growth", "recruit") or has_no_deaths or never_happens:
            fit_line(self.observations, rate)

    def _choose_sizes(self, rate: str, candidates: Candidates, own: OwnRate | None) -> tuple[Any, Curve, Shape | None]:
        """The curves for the mean and the variance of a next size, and the shape of its residuals."""
        size, response = self._size(rate), self.observations.responses[rate]
        rows, precision = np.isfinite(response), np.ones(len(size))
        for _ in range(2):  # the second time, with the mean weighted by the spread
            mean = own or candidates.choose(SIZE, size, response, precision)
            residuals = np.full(len(size), np.nan)
            residuals[rows] = response[rows] - mean(np.nan_to_num(size[rows]))
            variance = candidates.choose(SQUARE, size, _squares(residuals))
            precision[rows] = 1 / variance.fitted
        return mean, variance, choose_shape(size[rows], (residuals * np.sqrt(precision))[rows], candidates.rule)

    def resampled(self, weights: Array) -> VitalRates:
        """The rates with the same forms of curve, fitted again with each row counted `weights` times."""
        curves, shapes, fitted = dict(self.rates.curves), dict(self.rates.shapes), self.fitted
        observations = self.observations.with_detection_of(weights)
        for rate in fitted.keys() & {"survival", "dormant_survival"}:
            fitted[rate] = replace(fitted[rate], response=observations.responses[rate][fitted[rate].rows])
        for rate, response in self.observations.responses.items():
            if rate in fitted:
                curves[rate] = mean = fitted[rate].refitted(weights)
            if variance := fitted.get(f"{rate}_variance"):
                rows = variance.rows
                means = mean.fitted if rate in fitted else curves[rate](np.nan_to_num(self.observations.size[rows]))
                residuals = response[rows] - means
                variance = replace(variance, response=_squares(residuals)).refitted(weights)
                curves[f"{rate}_variance"] = variance
                if shape := shapes[rate]:
                    shapes[rate] = shape.refitted(residuals / np.sqrt(variance.fitted), weights[rows])
        return self._with_recruitment(observations, replace(self.rates, curves=curves, shapes=shapes), weights)

    def _with_recruitment(self, observations: Observations, rates: VitalRates, weights: Array) -> VitalRates:
        """The `rates` with their establishment: as it was given, or else the counted recruits over the offspring."""
        records, bank = observations.records, rates.cycle.seed_bank
        parameters = {"emergence_root": math.sqrt(bank.emerging)} if bank else {}
        if "establishment_root" in self.given:
            return replace(rates, parameters=parameters | {"establishment_root": self.given["establishment_root"]})
        weights = weights[: len(records)]
        born = weights @ recruitment.offspring_of(observations, rates)
        share = weights @ recruitment.recruits_of(records) / born if born else 0.0
        if bank:  # the recruits that were counted include those from the bank
            no_bank = rates.cycle._replace(seed_bank=None)
            plain = replace(rates, parameters={"establishment_root": share**0.5}, cycle=no_bank)
            share -= recruitment.from_bank(bank, plain.one_of_many(self.mesh, "renormalise").growth_rate)
        return replace(rates, parameters=parameters | {"establishment_root": math.sqrt(max(share, 0))})

    def _jackknife(self, kept: Iterable[Array]) -> Jackknife:
        """The standard error of log λ, from a refit to each of the masks of rows in `kept`."""
        models = (self.resampled(rows * 1.0).one_of_many(self.mesh, self.eviction) for rows in kept)
        values = np.log([max(model.growth_rate, 1e-6) for model in models])
        return Jackknife(math.sqrt((len(values) - 1) * values.var()), len(values))

    @cached_property
    def among_individuals(self) -> Jackknife:
        """The error of log λ from the sampling of individuals."""
        return self._among(np.ones(len(self.observations), bool))

    @cached_property
    def _within_years(self) -> Jackknife:
        """The part of that error which makes years look different: that of the rows that have a year."""
        is_dated = self.observations.year >= 0
        return self.among_individuals if is_dated.all() else self._among(is_dated)

    def _among(self, rows: Array) -> Jackknife:
        """The error of log λ from the sampling of the individuals in the marked `rows`."""
        individual = self.observations.individual
        count = int(individual.max()) + 1
        parts = min(PARTS, count)
        # A fixed shuffle, since a table is often sorted by size or by fate.
        part = np.random.default_rng(0).permutation(count)[individual] % parts
        return self._jackknife((part != each) | ~rows for each in range(parts))

    @cached_property
    def among_years(self) -> Jackknife | None:
        """The error of log λ from the sampling of years, or None if there are too few years."""
        try:
            years = len(self.observations.checked_years())
        except Undefined:
            return None
        kept = (self.observations.year != each for each in range(years))
        return self._jackknife(kept) if years >= FEWEST_YEARS else None

    def choose(self, rng: np.random.Generator) -> Array:
        """The weight of each row in one resample."""
        weights = np.empty(len(self.observations))
        for table in range(len(self.observations.records.tables)):
            rows = self.observations.table == table
            individual = self.observations.individual[rows] - self.observations.individual[rows].min()
            count = individual.max() + 1
            weights[rows] = np.bincount(rng.integers(count, size=count), minlength=count)[individual]
        if self.among_years:
            between, within = self.among_years.standard_error**2, self._within_years.standard_error**2
            kept, years = math.sqrt(max(between - within, 0) / (between + within or 1)), self.among_years.parts
            # One fewer than there are, so that the variance is not too small (Rao & Wu 1988, JASA 83: 231).
            times = np.bincount(rng.integers(years, size=years - 1), minlength=years)
            weights *= np.append(1 + kept * (times * years / (years - 1) - 1), 1)[self.observations.year]
        return weights


def _squares(residuals: Array) -> Array:
    """The squared residuals, raised slightly because a square of exactly 0 would have no likelihood."""
    return residuals**2 + 1e-6 * np.nanmean(residuals**2)


@dataclass(frozen=True)
class _MeanSize:
    """The mean of a user's distribution on the mesh, for the plots."""

    distribution: SizeDistribution
    mesh: Mesh

    def __call__(self, size: Array, shift: float = 0) -> Array:
        shares = self.distribution.at("a size in rates", np.ravel(size), Covariates()).shares(self.mesh).inside
        return (self.mesh.nodes @ shares / np.maximum(shares.sum(axis=0), 1e-300)).reshape(np.shape(size))
