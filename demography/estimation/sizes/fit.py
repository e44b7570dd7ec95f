"""Vital rates fitted to records of size: over all rows, by year, or along a covariate.

The kernel is k(z', z) = s(z) g(z', z) + p(z) b(z) e c(z'), with a regression for each of survival s, growth g, the
chance of reproducing p, offspring b and recruits' size c (Ellner, Childs & Rees 2016, chapter 2). Establishment e is
all the recruits over all the offspring.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks, matching
from demography.checks import Array, Immutable, Seed, Undefined
from demography.estimation.bootstrap import Bootstrap, ResampledGrowth
from demography.estimation.dormancy import dormancy_checks
from demography.estimation.resampling import Batch, Resampled
from demography.estimation.sizes.mesh_audit import MeshAudit, audit_mesh
from demography.estimation.sizes.rates import VitalRates
from demography.estimation.sizes.records import SizeRecords, as_size_records
from demography.estimation.sizes.regression import FEWEST_RECRUITS, Regression, regress
from demography.estimation.sizes.variation import CovariateModels, YearlyModels
from demography.models.ipm import IPM
from demography.models.mesh import Mesh, checked_mesh
from demography.models.transition import EVICTIONS
from demography.results import Check, Result, frame

if TYPE_CHECKING:
    import pandas as pd

MOST_YEARS = 200
_NO_COVARIATE = "These records have no covariate. Name its column when reading them."


class SizeFit(Immutable, Resampled, Result):
    """The regressions of `records` on size, the `rates` that they give, and the `model` that those make.

    records        from `read_size_records`; or a DataFrame or a file with the usual headings
    establishment  recruits per offspring, and
    recruit_size   their mean and sd on the scale of the analysis, for a table that has no rows of recruits
    size_limits    the ends of the model's mesh, on that scale; by default a little past the data
    nodes          the number of midpoints on the mesh. For another kind of mesh, use `rates.ipm(mesh)`
    eviction       as for `IPM`

    >>> import demography as dm
    >>> from demography.io.bundled import bundled
    >>> fit = dm.SizeFit(bundled("data", "your_ipm", "simulated_plants.csv"))
    >>> list(fit.regressions), round(fit.model.growth_rate, 2)
    (['survival', 'growth', 'reproduction', 'offspring', 'recruit'], 0.91)
    """

    records: SizeRecords
    regressions: dict[str, Regression]
    rates: VitalRates
    size_limits: tuple[float, float]
    mesh: Mesh
    eviction: str
    _given: dict[str, float]

    def __init__(
        self,
        records: Any,
        *,
        establishment: float | None = None,
        recruit_size: Sequence[float] | None = None,
        size_limits: Sequence[float] | None = None,
        nodes: int = 100,
        eviction: str = "renormalise",
    ) -> None:
        self.records, self.eviction = as_size_records(records), checks.choice("eviction", eviction, EVICTIONS)
        if self.records.groups:
            raise ValueError(
                f"These records are of {len(self.records.groups)} groups, each a population of its own. Fit each of "
                "records.groups, or read them with group_column='none' to pool them."
            )
        given = {}
        if establishment is not None:
            given["establishment_root"] = math.sqrt(checks.number("establishment", establishment, 0))
        if recruit_size is not None:
            mean, sd = matching.pair("recruit_size", recruit_size, ("mean", "sd"), ("mean", "std"))
            given["recruit_intercept"] = checks.number("The mean of recruit_size", mean)
            given["recruit_sd"] = checks.number("The sd of recruit_size", sd, 0, strict=True)
        recruits = self.records.counts["recruits"]
        if (establishment is None and not recruits) or (recruit_size is None and recruits < FEWEST_RECRUITS):
            raise Undefined(
                f"The table has {recruits} recruits, too few to say how many offspring establish and at what size. Add "
                "each recruit as a row with a next size and a blank first size, or set establishment (recruits per "
                "offspring) and recruit_size (their mean and sd, on the scale of the analysis)."
            )
        self._given = given
        self.regressions, self.rates = _estimate(self.records, given)
        lower, upper = usual = _default_limits(self.records, given)
        if size_limits is not None:
            lower, upper = matching.pair("size_limits", size_limits, ("lower", "upper"), ("min", "max"))
        self.size_limits, self.mesh = (lower, upper), Mesh.midpoint(lower, upper, nodes)
        if self.records.log_scale and upper > 3 * usual[1] - 2 * usual[0]:
            checks.warn(
                f"size_limits ends at {upper:g}, but the analysis is of log sizes, which end near {usual[1]:.2g}. If "
                "you gave sizes, give their logs."
            )

    @cached_property
    def model(self) -> IPM:
        return self.rates.ipm(self.mesh, self.eviction)

    def audit_mesh(self) -> MeshAudit:
        """λ with more nodes, wider limits and each treatment of eviction, and `checks` that it hardly moves."""
        return audit_mesh(self.model)

    @property
    def checks(self) -> tuple[Check, ...]:
        """Whether the model can do without a dormant state, if the records have one."""
        return dormancy_checks(self.model, self.records)

    # Sampling error

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        return self._refits(self.mesh, self.eviction, count, rng)

    def _refits(self, mesh: Mesh, eviction: str, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        for _ in range(count):
            rows = rng.integers(len(self.records), size=len(self.records))
            try:
                model = _model(_estimate(self.records.take(rows), self._given)[1], mesh, eviction)
            except Undefined as reason:
                yield reason
            else:
                yield Batch(model.survival[None], model.fecundity[None], np.array([model.growth_rate]))

    def bootstrap(
        self, mesh: Mesh, eviction: str = "renormalise", *, resamples: int = 1000, rng: Seed = None
    ) -> ResampledGrowth:
        """Resample the rows, refit everything and recompute λ. It treats the rows as independent.

        This is `dm.bootstrap(fit)` on a mesh of your choice.
        """
        resamples = checks.whole_number("resamples", resamples, 100, 10**6)
        result = Bootstrap(_model(self.rates, mesh, eviction), partial(self._refits, mesh, eviction), resamples, rng)
        for fault in result.faults:
            checks.warn(fault)
        return ResampledGrowth(result)

    # Years and covariates

    def yearly_models(self) -> YearlyModels:
        """The rates of `by_year`, with an IPM for each year and the environments that they make."""
        yearly = self.by_year()
        models = {year: _model(rates, self.mesh, self.eviction) for year, rates in yearly.items()}
        return YearlyModels(self.records, yearly, models)

    def covariate_models(self, points: int = 11) -> CovariateModels:
        """The rates of `along_covariate` as IPMs, at even steps across the observed range."""
        known = self.records.covariate[np.isfinite(self.records.covariate)]
        if not len(known):
            raise Undefined(_NO_COVARIATE)
        values = np.linspace(known.min(), known.max(), checks.whole_number("points", points, 2, 1000))
        models = tuple(_model(rates, self.mesh, self.eviction) for rates in self.along_covariate(values.tolist()))
        try:
            return CovariateModels(self.records, values, models, self.yearly_models())
        except Undefined:
            return CovariateModels(self.records, values, models, None)

    def by_year(self) -> dict[str, VitalRates]:
        """An intercept for each rate and year, with slopes and sds shared; and each year's own establishment.

        Every year gets one extra, average individual. That keeps the estimates finite in a year when all survived,
        and gives the overall rate to a year with no data on it.
        """
        records, years = self.records, self.records.years
        if "year" not in records.columns:
            raise Undefined("Nothing is known of how years differ: the table has no year column.")
        if not 2 <= len(years) <= MOST_YEARS:
            raise Undefined(f"The table has {len(years)} year(s). Variation between years needs 2 to {MOST_YEARS}.")
        member = records.year[:, None] == np.array(years)
        has_parents = member[~records.is_recruit].any(axis=0)
        if not has_parents.all():
            raise Undefined(
                f"Year {years[has_parents.argmin()]!r} has recruits but no parents. Label every row, recruits too, "
                "with the year in which its interval starts."
            )
        if (records.is_recruit & ~member.any(axis=1)).any():
            raise Undefined("Some recruits have no year, so yearly recruitment is unknown. Give each its year.")
        regressions = {}
        for rate in self.regressions:
            response = np.where(member.any(axis=1), records.response(rate), np.nan)
            terms = {f"year {name}": np.append(member[:, at], np.eye(len(years))[at]) for at, name in enumerate(years)}
            if rate == "recruit":
                average = np.full(len(years), self.rates.parameters["recruit_intercept"])
            else:
                middle = np.full(len(years), records.size[np.isfinite(records.response(rate))].mean())
                terms["size"], average = np.append(records.size, middle), getattr(self.rates, rate)(middle)
            regressions[rate] = regress(rate, np.append(response, average), terms, check=False)
        yearly = {}
        for name, rows in zip(years, member.T, strict=True):
            parameters = _parameters(regressions, {f"year {name}": 1})
            born = _born(records, parameters)
            extra = born[~records.is_recruit].mean()
            recruits = records.credit[records.is_recruit & rows].sum() + extra * self.rates.establishment
            parameters["establishment_root"] = math.sqrt(recruits / (born[rows].sum() + extra))
            yearly[name] = VitalRates(parameters | self._given)
        return yearly

    def along_covariate(self, values: Sequence[float]) -> list[VitalRates]:
        """The rates at each value, with the covariate as one more linear term in every regression.

        Recruits' numbers and sizes follow it too if they all have a value for it; otherwise they are held constant.
        """
        records, covariate = self.records, self.records.covariate
        if "covariate" not in records.columns:
            raise Undefined(_NO_COVARIATE)
        regressions = dict(self.regressions)
        recruits = covariate[records.is_recruit]
        varies = len(recruits) > FEWEST_RECRUITS and np.ptp(recruits) > 0
        for rate in self.regressions:
            if rate != "recruit" or varies:
                regressions[rate] = regress(
                    rate, records.response(rate), _terms(records, rate) | {"covariate": covariate}
                )
        points = checks.array("values", values).ravel()
        establishment = np.full(len(points), self.rates.establishment)
        if "establishment_root" not in self._given:
            born = _born(records, self.rates.parameters)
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

    # Showing itself

    def table(self) -> "pd.DataFrame":
        """A row for each regression: its coefficients, their standard errors, and the residual sd."""
        rows = [
            {
                "rows": line.rows,
                "intercept": line.coefficients["intercept"],
                "intercept, standard error": line.standard_errors["intercept"],
                "slope": line.coefficients.get("size"),
                "slope, standard error": line.standard_errors.get("size"),
                "sd": line.sd,
            }
            for line in self.regressions.values()
        ]
        return frame(rows, ["recruits' size" if rate == "recruit" else rate for rate in self.regressions], "rate")

    def plot(self, rate: str | None = None, *, ax: Any = None) -> Any:
        """Every regression over its data, on a 2 × 3 grid of axes. Or one `rate`; or "sizes", stable and observed."""
        from demography.display import fits

        if rate is None:
            return fits.plot_fits(self, ax=ax)
        return fits.plot_sizes(self, ax=ax) if rate == "sizes" else fits.plot_fit(self, rate, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Vital rates fitted to {self.records.size_label}", dict(self.rates.parameters)


def _estimate(records: SizeRecords, given: dict[str, float]) -> tuple[dict[str, Regression], VitalRates]:
    """The regressions that the records call for, and the rates, in which the `given` parameters stand."""
    needed = {
        "survival": True,
        "growth": True,
        "reproduction": (records.reproduced == 0).any(),
        "offspring": "offspring" in records.columns,
        "recruit": "recruit_sd" not in given,
    }
    regressions = {
        rate: regress(rate, records.response(rate), _terms(records, rate)) for rate in needed if needed[rate]
    }
    parameters = _parameters(regressions, {"intercept": 1})
    if "establishment_root" not in given:
        parameters["establishment_root"] = math.sqrt(
            records.credit[records.is_recruit].sum() / _born(records, parameters).sum()
        )
    return regressions, VitalRates(parameters | given)


def _terms(records: SizeRecords, rate: str) -> dict[str, Array]:
    return {"intercept": np.ones(len(records))} | ({} if rate == "recruit" else {"size": records.size})


def _born(records: SizeRecords, parameters: Mapping[str, float]) -> Array:
    """Each row's offspring: as counted, or as fitted where they were not."""
    rates = VitalRates(parameters)
    size = np.where(records.is_recruit, np.nanmean(records.size), records.size)
    chance = np.where(np.isnan(records.reproduced), rates.reproduction(size), records.reproduced)
    count = np.where(np.isnan(records.offspring), rates.offspring(size), records.offspring)
    return np.where(records.is_recruit, 0, chance * count)


def _default_limits(records: SizeRecords, given: dict[str, float]) -> tuple[float, float]:
    """The range of the sizes, widened by a tenth at each end; but not below 0 where no size is negative."""
    sizes = np.concatenate([records.size, records.next_size])
    if "recruit_sd" in given:
        sizes = np.append(sizes, given["recruit_intercept"] + given["recruit_sd"] * np.array([-2, 2]))
    low, high = float(np.nanmin(sizes)), float(np.nanmax(sizes))
    floor = -math.inf if records.log_scale or low < 0 else 0.0
    return max(low - 0.1 * (high - low), floor), high + 0.1 * (high - low)


def _model(rates: VitalRates, mesh: Mesh, eviction: str) -> IPM:
    """One of many IPMs, so without warnings about the mesh."""
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(rates.fecundity(checked_mesh(mesh).nodes)).all():
            raise Undefined("The fitted number of offspring is too large to compute at the ends of the mesh.")
    return rates.ipm(mesh, eviction, warn=False)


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
