"""Vital rates fitted to records of size: over all rows, by year, or along a covariate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demography import checks
from demography.checks import Array, Immutable, Seed
from demography.estimation.size_rates import VitalRates
from demography.estimation.size_records import SizeRecords
from demography.estimation.size_regression import FEWEST_RECRUITS, Regression, regress
from demography.markup import Summarised
from demography.models.mesh import Mesh
from demography.progress import progress

MOST_YEARS = 200


@dataclass(frozen=True, repr=False, eq=False)
class ResampledGrowth(Summarised):
    """λ in each bootstrap resample that could be fitted; `failures` counts the others."""

    growth_rates: Array
    failures: int

    @property
    def interval(self) -> Array:
        """The 95% percentile interval."""
        return np.quantile(self.growth_rates, [0.025, 0.975])

    @property
    def interval_error(self) -> Array:
        """The Monte Carlo standard error of each limit, from the binomial error of its rank."""
        levels = np.array([0.025, 0.975])
        shift = 2 * np.sqrt(levels * (1 - levels) / len(self.growth_rates))
        low, high = np.quantile(self.growth_rates, np.clip([levels - shift, levels + shift], 0, 1))
        return (high - low) / 4

    def summary(self) -> tuple[str, dict[str, object]]:
        limits = dict(zip(("lower 95% limit", "upper 95% limit"), self.interval, strict=True))
        return "Bootstrap of λ", limits | {"resamples": len(self.growth_rates), "failed": self.failures}


class SizeFit(Immutable, Summarised):
    """The regressions of `records` on size, and the `rates` that they give.

    `establishment` (recruits per offspring) and `recruit_size` (mean and sd, on the scale of the analysis) replace
    the estimates from the recruits' rows, for a table that has none.
    """

    records: SizeRecords
    regressions: dict[str, Regression]
    rates: VitalRates
    _given: dict[str, float]

    def __init__(
        self, records: SizeRecords, *, establishment: float | None = None, recruit_size: Sequence[float] | None = None
    ) -> None:
        given = {}
        if establishment is not None:
            given["establishment_root"] = math.sqrt(checks.number("establishment", establishment, 0))
        if recruit_size is not None:
            if np.shape(recruit_size) != (2,):
                raise ValueError(f"recruit_size is {recruit_size!r}. Give two numbers: the mean and the sd.")
            given["recruit_intercept"] = checks.number("The mean of recruit_size", recruit_size[0])
            given["recruit_sd"] = checks.number("The sd of recruit_size", recruit_size[1], 0, strict=True)
        recruits = records.counts["recruits"]
        if (establishment is None and not recruits) or (recruit_size is None and recruits < FEWEST_RECRUITS):
            raise ValueError(
                f"The table has {recruits} recruits, too few to say how many offspring establish and at what size. Add "
                "each recruit as a row with a next size and a blank first size, or set establishment (recruits per "
                "offspring) and recruit_size (their mean and sd, on the scale of the analysis)."
            )
        self._estimate(records, given)

    def _estimate(self, records: SizeRecords, given: dict[str, float]) -> None:
        vars(self).update(records=records, _given=given)
        regressions = {rate: regress(rate, values, self._terms(rate)) for rate, values in self._responses.items()}
        parameters = _parameters(regressions, {"intercept": 1})
        if "establishment_root" not in given:
            parameters["establishment_root"] = math.sqrt(records.is_recruit.sum() / self._born(parameters).sum())
        vars(self).update(regressions=regressions, rates=VitalRates(parameters | given))

    @cached_property
    def _responses(self) -> dict[str, Array]:
        records = self.records
        responses = {"survival": records.survived, "growth": np.where(records.is_recruit, np.nan, records.next_size)}
        if (records.reproduced == 0).any():
            responses["reproduction"] = records.reproduced
        if "offspring" in records.columns:
            responses["offspring"] = records.offspring
        if "recruit_sd" not in self._given:
            responses["recruit"] = np.where(records.is_recruit, records.next_size, np.nan)
        return responses

    def _terms(self, rate: str) -> dict[str, Array]:
        return {"intercept": np.ones(len(self.records))} | ({} if rate == "recruit" else {"size": self.records.size})

    def _born(self, parameters: Mapping[str, float]) -> Array:
        """Each row's offspring: as counted, or as fitted where they were not."""
        records, rates = self.records, VitalRates(parameters)
        size = np.where(records.is_recruit, np.nanmean(records.size), records.size)
        chance = np.where(np.isnan(records.reproduced), rates.reproduction(size), records.reproduced)
        count = np.where(np.isnan(records.offspring), rates.offspring(size), records.offspring)
        return np.where(records.is_recruit, 0, chance * count)

    @property
    def size_limits(self) -> tuple[float, float]:
        """The range of the sizes, widened by a tenth at each end; but not below 0 where no size is negative."""
        sizes = np.concatenate([self.records.size, self.records.next_size])
        if "recruit_sd" in self._given:
            sizes = np.append(sizes, self._given["recruit_intercept"] + self._given["recruit_sd"] * np.array([-2, 2]))
        low, high = float(np.nanmin(sizes)), float(np.nanmax(sizes))
        floor = -math.inf if self.records.log_scale or low < 0 else 0.0
        return max(low - 0.1 * (high - low), floor), high + 0.1 * (high - low)

    def bootstrap(
        self, mesh: Mesh, eviction: str = "renormalise", *, resamples: int = 1000, rng: Seed = None
    ) -> ResampledGrowth:
        """Resample the rows, refit everything and recompute λ. It treats the rows as independent."""
        resamples, random = checks.whole_number("resamples", resamples, 100, 10**6), checks.generator(rng)
        rates, reason = [], ""
        with progress(resamples, "Bootstrap") as bar:
            for _ in range(resamples):
                refit = object.__new__(SizeFit)
                try:
                    rows = random.integers(len(self.records), size=len(self.records))
                    refit._estimate(self.records.take(rows), self._given)
                    rates.append(refit.rates.ipm(mesh, eviction, warn=False).growth_rate)
                except ValueError as error:
                    reason = str(error)
                bar.update(1)
        failures = resamples - len(rates)
        message = f"{failures} of {resamples} resamples could not be fitted. In the last: {reason}"
        if failures > resamples / 4:
            raise ValueError(f"The data are too thin for an interval: {message}")
        if failures:
            checks.warn(f"The interval may be too narrow: {message}")
        return ResampledGrowth(checks.locked(np.array(rates)), failures)

    def by_year(self) -> dict[str, VitalRates]:
        """An intercept for each rate and year, with slopes and sds shared; and each year's own establishment.

        Every year gets one extra, average individual. That keeps the estimates finite in a year when all survived,
        and gives the overall rate to a year with no data on it.
        """
        records, years = self.records, self.records.years
        if not 2 <= len(years) <= MOST_YEARS:
            raise ValueError(f"The table has {len(years)} year(s). Variation between years needs 2 to {MOST_YEARS}.")
        member = records.year[:, None] == np.array(years)
        for index in np.flatnonzero(~member[~records.is_recruit].any(axis=0)):
            raise ValueError(
                f"Year {years[index]!r} has recruits but no parents. Label every row, recruits too, with the year in "
                "which its interval starts."
            )
        if (records.is_recruit & ~member.any(axis=1)).any():
            raise ValueError("Some recruits have no year, so yearly recruitment is unknown. Give each its year.")
        regressions = {}
        for rate, response in self._responses.items():
            response = np.where(member.any(axis=1), response, np.nan)
            terms = {f"year {name}": np.append(member[:, at], np.eye(len(years))[at]) for at, name in enumerate(years)}
            if rate == "recruit":
                average = np.full(len(years), self.rates.parameters["recruit_intercept"])
            else:
                middle = np.full(len(years), records.size[np.isfinite(self._responses[rate])].mean())
                terms["size"], average = np.append(records.size, middle), getattr(self.rates, rate)(middle)
            regressions[rate] = regress(rate, np.append(response, average), terms, check=False)
        yearly = {}
        for name, rows in zip(years, member.T, strict=True):
            parameters = _parameters(regressions, {f"year {name}": 1})
            born = self._born(parameters)
            extra = born[~records.is_recruit].mean()
            recruits = records.is_recruit[rows].sum() + extra * self.rates.establishment
            parameters["establishment_root"] = math.sqrt(recruits / (born[rows].sum() + extra))
            yearly[name] = VitalRates(parameters | self._given)
        return yearly

    def along_covariate(self, values: Sequence[float]) -> list[VitalRates]:
        """The rates at each value, with the covariate as one more linear term in every regression.

        Recruits' numbers and sizes follow it too if they all have a value for it; otherwise they are held constant.
        """
        records, covariate = self.records, self.records.covariate
        if "covariate" not in records.columns:
            raise ValueError("These records have no covariate. Name its column when reading them.")
        regressions = dict(self.regressions)
        recruits = covariate[records.is_recruit]
        varies = len(recruits) > FEWEST_RECRUITS and np.ptp(recruits) > 0
        for rate, response in self._responses.items():
            if rate != "recruit" or varies:
                regressions[rate] = regress(rate, response, self._terms(rate) | {"covariate": covariate})
        points = checks.array("values", values).ravel()
        establishment = np.full(len(points), self.rates.establishment)
        if "establishment_root" not in self._given:
            born = self._born(self.rates.parameters)
            known = np.isfinite(covariate) & (born > 0)
            if varies and covariate[known].min() < recruits.mean() < covariate[known].max():
                establishment *= _relative_establishment(covariate[known], born[known], recruits.mean(), points)
            else:
                checks.warn("Recruitment is held constant: the recruits' rows lack the covariate, or too few differ.")
        lines = (_parameters(regressions, {"intercept": 1, "covariate": point}) for point in points)
        return [
            VitalRates(line | {"establishment_root": math.sqrt(share)} | self._given)
            for line, share in zip(lines, establishment, strict=True)
        ]

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Vital rates fitted to {self.records.size_label}", dict(self.rates.parameters)


def _parameters(regressions: Mapping[str, Regression], setting: Mapping[str, float]) -> dict[str, float]:
    """Each regression as a line in size, with its other terms at the values in `setting`."""
    parameters = {}
    for rate, fit in regressions.items():
        parameters[f"{rate}_intercept"] = sum(fit.coefficients.get(term, 0) * value for term, value in setting.items())
        if "size" in fit.coefficients:
            parameters[f"{rate}_slope"] = fit.coefficients["size"]
        if fit.sd is not None:
            parameters[f"{rate}_sd"] = fit.sd
    return parameters


def _relative_establishment(covariate: Array, born: Array, recruits_mean: float, points: Array) -> Array:
    """exp(a + b x), over its mean. Under a Poisson model, the best b gives recruits their observed mean of x."""
    from scipy.optimize import brentq
    from scipy.special import logsumexp, softmax

    scores, wanted = ((values - recruits_mean) / np.ptp(covariate) for values in (covariate, points))
    shares = np.log(born / born.sum())
    slope = brentq(lambda slope: softmax(shares + slope * scores) @ scores, -1e6, 1e6)
    return np.exp(slope * wanted - logsumexp(shares + slope * scores))
