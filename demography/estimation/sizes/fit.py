"""Vital rates fitted to records of size: over all rows, by year, or along a covariate.

The kernel is k(z', z) = s(z) g(z', z) + p(z) b(z) e c(z'), with a regression for each of survival s, growth g, the
chance of reproducing p, offspring b and recruits' size c (Ellner, Childs & Rees 2016, chapter 2). Establishment e is
all the recruits over all the offspring. `observations.py` has the other life cycles.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from demography import checks, findings
from demography.analysis.ltre import LTRE, ltre
from demography.checks import Array, Immutable, Seed
from demography.cores import in_processes
from demography.estimation.bootstrap import Batch, Bootstrap, Jackknife, Resampled, ResampledGrowth
from demography.estimation.sizes import description, elasticities, fit_arguments
from demography.estimation.sizes import other_readings as readings
from demography.estimation.sizes.curve_method import CurveMethod
from demography.estimation.sizes.elasticities import RateElasticities
from demography.estimation.sizes.goodness_of_fit import GoodnessOfFit
from demography.estimation.sizes.line_method import LineMethod, line_parameters, straight_lines
from demography.estimation.sizes.line_regression import Regression
from demography.estimation.sizes.mesh_audit import MeshAudit, audit_mesh
from demography.estimation.sizes.observations import Cycle, Observations
from demography.estimation.sizes.random_years import RandomYears
from demography.estimation.sizes.resampler import Resampler
from demography.estimation.sizes.size_records import SizeRecords, as_size_records
from demography.estimation.sizes.variation import CovariateModels, YearlyModels
from demography.estimation.sizes.vital_rates import BANK, VitalRates
from demography.estimation.starting_point import Start, starting_point
from demography.findings import Check, Undefined
from demography.models.discretisation import EVICTIONS
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.progress import progress
from demography.results import DataFrame, Result, draw

_NO_COVARIATE = "These records have no covariate. Name its column when reading them."


class SizeFit(Immutable, Resampled, Result):
    """The regressions of `records` on size, the `rates` that they give, and the `model` that those make.

    records          from `read_size_records`; or a DataFrame or a file with the usual headings
    curves           "auto" chooses each curve, spread and shape by AIC, and takes years as random effects. "linear"
                     fits straight lines and normal sizes, and "flexible" the richest curves that the data allow
    fatal_flowering  "yes", "no", or "auto": yes if none that reproduced was seen again, unless curves is "linear"
    seed_bank        the chances that a seed enters it, stays in it to the next census, and emerges from it as a recruit
    rates            your own, in place of the fitted: {"survival": a function of size, "growth": a `NormalSize`, ...}
    establishment    recruits per offspring, and
    recruit_size     their mean and sd on the scale of the analysis, for a table that has no rows of recruits
    size_limits      the ends of the model's mesh, on that scale; by default a little past the data
    nodes            the number of midpoints on the mesh. For another kind of mesh, use `rates.ipm(mesh)`
    eviction         as for `IPM`
    warn             False keeps quiet where a curve had to be simplified. `checks` say so in any case

    >>> import demography as dm
    >>> from demography.io.bundled import bundled
    >>> fit = dm.SizeFit(bundled("data", "your_ipm", "simulated_plants.csv"), curves="auto")
    >>> round(fit.model.growth_rate, 2), all(check.passed for check in fit.checks)
    (0.91, True)
    """

    records: SizeRecords
    observations: Observations
    rates: VitalRates
    size_limits: tuple[float, float]
    mesh: Mesh
    eviction: str
    _arguments: dict[str, Any]
    _method: LineMethod | CurveMethod
    _years: LineMethod | RandomYears
    _resampler: LineMethod | Resampler

    def __init__(
        self,
        records: Any,
        *,
        curves: str = "linear",
        fatal_flowering: str | bool = "auto",
        seed_bank: Sequence[float] | None = None,
        rates: Mapping[str, Any] | None = None,
        establishment: float | None = None,
        recruit_size: Sequence[float] | None = None,
        size_limits: Sequence[float] | None = None,
        nodes: int = 100,
        eviction: str = "renormalise",
        warn: bool = True,
    ) -> None:
        self.records, self.eviction = as_size_records(records), checks.choice("eviction", eviction, EVICTIONS)
        checks.choice("curves", curves, readings.CURVES)
        own = fit_arguments.own_rates(rates)
        self.observations = fit_arguments.observe(self.records, curves, fatal_flowering, seed_bank, own)
        given = fit_arguments.given_recruitment(self.records, establishment, recruit_size, own)
        self.size_limits = fit_arguments.limits(self.records, given, size_limits)
        self.mesh = Mesh.midpoint(*self.size_limits, nodes)
        if curves == "linear" and self.observations.cycle == Cycle() and not own:
            self._method = self._years = self._resampler = LineMethod(self.observations, given)
        else:
            self._method = CurveMethod(self.observations, curves, own, given, self.mesh)
            self._years, self._resampler = RandomYears(self._method), Resampler(self._method, eviction)
        self.rates = self._method.rates
        self._arguments = {
            "records": self.records,
            "curves": curves,
            "fatal_flowering": self.observations.is_fatal,
            "seed_bank": self.observations.seed_bank,
            "rates": own,
            "establishment": establishment,
            "recruit_size": (given["recruit_intercept"], given["recruit_sd"]) if "recruit_sd" in given else None,
            "size_limits": size_limits,
            "nodes": nodes,
            "eviction": eviction,
        }
        if checks.flag("warn", warn):
            for fallback in description.fallbacks(self.rates):
                findings.warn("data for the curves", fallback)

    @cached_property
    def model(self) -> GeneralIPM:
        """The IPM of the fitted rates."""
        return self.rates.ipm(self.mesh, self.eviction)

    def ltre(self, reference: "SizeFit") -> LTRE:
        """Why λ differs from that of another fit. Both are rebuilt on one mesh that spans the sizes of both."""
        if self.records.log_scale != reference.records.log_scale:
            raise Undefined("An LTRE needs sizes on one scale, but only one of these fits takes their logs.")
        limits = [*self.size_limits, *reference.size_limits]
        mesh = Mesh.midpoint(min(limits), max(limits), max(len(self.mesh), len(reference.mesh)))
        return ltre(*(fit.rates.one_of_many(mesh, fit.eviction) for fit in (self, reference)))

    @cached_property
    def _quiet_model(self) -> GeneralIPM:
        """The same IPM, built without warnings about its mesh, for use inside checks and comparisons."""
        return self.rates.one_of_many(self.mesh, self.eviction)

    @cached_property
    def regressions(self) -> dict[str, Regression]:
        """The straight line through each rate, whatever curve the model uses."""
        if isinstance(self._method, LineMethod):
            return self._method.regressions
        return straight_lines(self.observations, self._method.given)

    @property
    def line_parameters(self) -> dict[str, float]:
        """The parameters of the straight `regressions` and of recruitment, by their names in `VitalRates`."""
        recruitment = {"establishment_root": self.rates.parameters["establishment_root"]}
        return line_parameters(self.regressions, {"intercept": 1}) | recruitment | self._method.given

    @property
    def forms(self) -> dict[str, str]:
        """The kind of curve or distribution that each rate has."""
        return description.forms(self.rates)

    @property
    def life_cycle(self) -> str:
        """A few sentences on how the model recruits, breeds and goes dormant."""
        return description.life_cycle(self.records, self.rates, self._method.given)

    # Projecting

    @property
    def counted(self) -> list[str]:
        """The states that a census counts: all but a seed bank."""
        return [state for state in self._quiet_model.states.blocks if state != BANK]

    def start(self, initial: float = 100, threshold: float = 0) -> Start:
        """A stable population with `initial` individuals that are `counted`. By default it is lost below a tenth."""
        start = starting_point(self._quiet_model, checks.number("initial", initial, 1), threshold)
        if not self.rates.cycle.seed_bank:
            return start
        share = 1 - self._quiet_model.stable_structure[self._quiet_model.states.slices[BANK]].item()
        if not share > 1e-9:
            raise Undefined("The stable population is all seeds. Check seed_bank.")
        total = round(initial / share)
        return start._replace(initial=total, description=f"a stable population, with {total - initial:,.0f} seeds more")

    # Checks

    def audit_mesh(self) -> MeshAudit:
        """λ with more nodes, wider limits and each treatment of eviction, and `checks` that it hardly moves."""
        return audit_mesh(self.model)

    @cached_property
    def _goodness(self) -> GoodnessOfFit:
        return GoodnessOfFit(self.observations, self.rates, self._quiet_model, self._arguments["curves"])

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the curves, the life cycle and the kernel against the data."""
        found = list(self._goodness.checks)
        if fallbacks := description.fallbacks(self.rates):
            found.append(Check("data for the curves", False, " ".join(fallbacks)))
        if recruit_size := self._arguments["recruit_size"]:
            found += fit_arguments.units_check(self.records, recruit_size[0])
        if self.rates.cycle.seed_bank:
            is_counted = self._arguments["establishment"] is None
            without = self._reading({"seed_bank": None}).growth_rate if is_counted else math.nan
            staying = self.elasticities().totals["staying"]
            found.append(readings.bank_check(self._quiet_model.growth_rate, without, staying))
        if self.records.is_blank.any():
            with_zeros = self._reading({"records": readings.blanks_as_zero(self.records)}).growth_rate
            found.append(readings.blank_check(self.records, self._quiet_model.growth_rate, with_zeros))
        return tuple(found)

    def other_readings(self) -> readings.Readings:
        """λ under the other curves, scales and readings of the table. Those that do not fit the data are set aside."""
        found = {readings.AS_FITTED: readings.Reading(self._quiet_model.growth_rate)}
        others = dict(readings.others(self.observations, self._arguments))
        with progress(len(others), "Other readings") as bar:
            for name, changes in others.items():
                found[name] = self._reading(changes)
                bar.update(1)
        return readings.Readings(found)

    def _reading(self, changes: dict[str, Any]) -> readings.Reading:
        """λ with some arguments changed, and the reason to set it aside if that fit is worse than this one."""
        try:
            other = SizeFit(**self._arguments | changes, warn=False)
            failed = {check.name for check in other._goodness.checks if not check.passed}
        except Undefined:
            return readings.Reading(math.nan, "it cannot be fitted")
        model = other._quiet_model
        if any(problem.kind != "eviction" for problem in model.problems):
            return readings.Reading(model.growth_rate, "it needs more nodes")
        is_rescaled = other.records.log_scale != self.records.log_scale
        if is_rescaled and other._goodness.growth_deviance > self._goodness.growth_deviance + readings.MUCH_WORSE:
            return readings.Reading(model.growth_rate, "growth fits much worse on that scale")
        worse = sorted(failed - {check.name for check in self._goodness.checks if not check.passed})
        return readings.Reading(model.growth_rate, f"it fails the check of {worse[0]}" if worse else "")

    def elasticities(self) -> RateElasticities:
        """The elasticity of λ to each vital rate at each size."""
        return elasticities.of_one_model(self.records, self.rates, self._quiet_model)

    # Sampling error

    @property
    def among_years(self) -> Jackknife | None:
        return self._resampler.among_years

    @property
    def covers(self) -> str:
        return description.coverage(self.records, self.among_years)

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        """The matrices of `count` bootstrap refits. One that cannot be fitted comes as the reason why."""
        return self._refits(self.mesh, self.eviction, count, rng)

    def _refits(self, mesh: Mesh, eviction: str, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        chosen = (self._resampler.choose(rng) for _ in range(count))
        return in_processes(partial(_refit, self._resampler, mesh, eviction), chosen, count)

    def bootstrap(
        self, mesh: Mesh, eviction: str = "renormalise", *, resamples: int = 1000, rng: Seed = None
    ) -> ResampledGrowth:
        """The same bootstrap as `dm.bootstrap(fit)`, but on a mesh of your choice."""
        resamples = checks.whole_number("resamples", resamples, 100, 10**6)
        model, refits = self.rates.one_of_many(mesh, eviction), partial(self._refits, mesh, eviction)
        result = Bootstrap(model, refits, resamples, rng, covers=self.covers, among_years=self.among_years)
        for fault in result.faults:
            findings.warn("individuals for an interval", fault)
        return ResampledGrowth(result)

    # Years and covariates

    def by_year(self) -> dict[str, VitalRates]:
        """An intercept for each rate and year, with the shapes of the curves shared; and each year's establishment."""
        return self._years.by_year()

    def yearly_models(self) -> YearlyModels:
        """The rates of `by_year`, with an IPM for each year and the environments that they make."""
        yearly = self.by_year()
        models = {year: rates.one_of_many(self.mesh, self.eviction) for year, rates in yearly.items()}
        if isinstance(self._years, RandomYears) and isinstance(self._resampler, Resampler):
            return YearlyModels(self.records, yearly, models, self._years, self._resampler)
        return YearlyModels(self.records, yearly, models)

    def along_covariate(self, values: Sequence[float]) -> list[VitalRates]:
        """The rates at each value, with the covariate as one more linear term in every regression.

        Recruits' numbers and sizes follow it too if they all have a value for it; otherwise they are held constant.
        """
        if not np.isfinite(self.records.covariate).any():
            raise Undefined(_NO_COVARIATE)
        return self._years.along_covariate(checks.array("values", values).ravel())

    def covariate_models(self, points: int = 11) -> CovariateModels:
        """The rates of `along_covariate` as IPMs, at even steps across the observed range."""
        known = self.records.covariate[np.isfinite(self.records.covariate)]
        if not len(known):
            raise Undefined(_NO_COVARIATE)
        values = np.linspace(known.min(), known.max(), checks.whole_number("points", points, 2, 1000))
        models = tuple(rates.one_of_many(self.mesh, self.eviction) for rates in self.along_covariate(values.tolist()))
        slopes = self._years.slopes if isinstance(self._years, RandomYears) else {}
        try:
            return CovariateModels(self.records, values, models, self.yearly_models(), slopes)
        except Undefined:
            return CovariateModels(self.records, values, models, None, slopes)

    # Showing itself

    def table(self, quantity: str = "model") -> DataFrame:
        """A row for each rate of the "model"; or for each of the straight "lines", with its coefficients."""
        if checks.choice("quantity", quantity, ("model", "lines")) == "model" and self.rates.curves:
            return description.curves_table(self.rates)
        return description.lines_table(self.regressions)

    def plot(self, rate: str | None = None, *, ax: Any = None) -> Any:
        """Draw every rate over its data on a 2 × 3 grid of axes, or else the one `rate` that is named.

        `rate` may also be "sizes", for the stable and observed sizes, or "residuals", which needs the grid too.
        """
        return draw(self, rate, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = f"Vital rates fitted to {self.records.size_label}"
        return title, dict(self.forms if self.rates.curves else self.rates.parameters)


def _refit(resampler: LineMethod | Resampler, mesh: Mesh, eviction: str, chosen: Array) -> Batch | Undefined:
    try:
        model = resampler.resampled(chosen).one_of_many(mesh, eviction)
    except Undefined as reason:
        return reason
    return Batch(model.survival[None], model.fecundity[None])
