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
from demography.estimation.sizes import elasticities, fit_arguments
from demography.estimation.sizes import other_readings as readings
from demography.estimation.sizes.curves import Curve
from demography.estimation.sizes.elasticities import RateElasticities
from demography.estimation.sizes.fitted_tables import fitted_coefficients, rates_at_nodes
from demography.estimation.sizes.goodness_of_fit import GoodnessOfFit
from demography.estimation.sizes.line_method import LineMethod, Regression, line_parameters, straight_lines
from demography.estimation.sizes.observations import FAMILIES, Cycle, Observations, label
from demography.estimation.sizes.random_years import RandomYears
from demography.estimation.sizes.size_records import SizeRecords, as_size_records
from demography.estimation.sizes.variation import CovariateModels, YearlyModels
from demography.estimation.sizes.vital_rates import BANK, VitalRates
from demography.estimation.starting_point import Start, starting_point
from demography.findings import Check, Undefined
from demography.models.discretisation import EVICTIONS
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.progress import progress
from demography.results import DataFrame, Result, draw, frame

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
    rule: str  # the argument `curves`
    _arguments: dict[str, Any]
    _method: LineMethod | RandomYears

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
        self.rule = checks.choice("curves", curves, readings.CURVES)
        own = fit_arguments.own_rates(rates)
        if self.records.has_only_growth:  # a cohort, in which none are born
            own, establishment = own | {"reproduction": 1, "offspring": 1}, 0
            if not self.records.of("survival").counts["deaths"]:
                own["survival"] = 1
            fatal_flowering, seed_bank = False, None
            recruit_size = fit_arguments.first_sizes(self.records) if recruit_size is None else recruit_size
        self.observations = fit_arguments.observe(self.records, curves, fatal_flowering, seed_bank, own)
        given = fit_arguments.given_recruitment(self.records, establishment, recruit_size, own)
        self.size_limits = fit_arguments.limits(self.records, given, size_limits)
        self.mesh = Mesh.midpoint(*self.size_limits, nodes)
        if curves == "linear" and self.observations.cycle == Cycle() and not own and not self.records.apart:
            self._method = LineMethod(self.observations, given)
        else:
            self._method = RandomYears(self.observations, curves, own, given, self.mesh, eviction)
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
            for fallback in self._fallbacks:
                findings.warn("data for the curves", fallback)

    @cached_property
    def model(self) -> GeneralIPM:
        """The IPM of the fitted rates."""
        if self.records.has_only_growth:
            raise Undefined("These records have no births, so they make no model of a population.")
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
        rates = self.rates
        lines = [rate for rate in FAMILIES if f"{rate}_intercept" in rates.parameters]
        found = {label(rate): "normal" if rate == "recruit" else "line" for rate in lines}
        for rate in FAMILIES:
            for name in (rate, "growth_variance") if rate == "growth" else [rate]:
                if curve := rates.curves.get(name):
                    found[label(name)] = curve.form.name if isinstance(curve, Curve) else "as given"
            if rate in rates.shapes and isinstance(rates.curves[f"{rate}_variance"], Curve):
                shape = rates.shapes[rate]
                found["shape of growth" if rate == "growth" else label(rate)] = shape.name if shape else "normal"
        return found

    @property
    def _curves(self) -> dict[str, Curve]:
        """The curves that came from the data, by their labels."""
        return {label(rate): curve for rate, curve in self.rates.curves.items() if isinstance(curve, Curve)}

    @property
    def _fallbacks(self) -> list[str]:
        """A sentence for each rate whose data allowed only a simpler curve than a straight line."""
        return [
            f"The fit of {name} is a {curve.form.name}: {curve.fallback}. λ is less sure than its interval says."
            for name, curve in self._curves.items()
            if curve.fallback
        ]

    @property
    def life_cycle(self) -> str:
        """A few sentences on how the model recruits, breeds and goes dormant."""
        rates, cycle, counted = self.rates, self.rates.cycle, self.records.of("offspring").columns.get("offspring")
        per = f"unit of {counted}" if counted else "reproducing individual"
        how = "by assumption" if "establishment_root" in self._method.given else "by the table's own totals"
        sentences = [f"There are {rates.establishment:.3g} recruits per {per}, {how}."]
        if bank := cycle.seed_bank:
            sentences.append(
                f"More come by way of the seed bank: {bank.entering:g} of new seeds enter it, and in each interval "
                f"{bank.staying:g} of those in it stay and {bank.emerging:g} emerge."
            )
        if cycle.is_fatal:
            sentences.append("Flowering is fatal.")
        elif cycle.survivors_breed:
            sentences.append("Only survivors breed.")
        else:
            sentences.append("A parent need not survive to breed.")
        if cycle.has_dormancy:
            lives, stays = rates.at("dormant_survival").item(), rates.at("staying_dormant").item()
            sentences.append(f"Of the dormant, {lives:.0%} survive a step, and {stays:.0%} of those stay dormant.")
        return " ".join(sentences)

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

    def audit_mesh(self) -> readings.MeshAudit:
        """λ with more nodes, wider limits and each treatment of eviction, and `checks` that it hardly moves."""
        return readings.MeshAudit(self.model)

    @cached_property
    def _goodness(self) -> GoodnessOfFit:
        return GoodnessOfFit(self.observations, self.rates, self._quiet_model, self._arguments["curves"])

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the curves, the life cycle and the kernel against the data."""
        if self.records.has_only_growth:
            start = self._arguments["recruit_size"]  # the other checks go by their effects on λ
            is_given = start not in (None, fit_arguments.first_sizes(self.records))
            return tuple(fit_arguments.units_check(self.records, start[0]) if is_given else ())
        found = [*self._goodness.checks, *self.observations.year_checks()]
        if fallbacks := self._fallbacks:
            found.append(Check("data for the curves", False, " ".join(fallbacks)))
        if recruit_size := self._arguments["recruit_size"]:
            found += fit_arguments.units_check(self.records, recruit_size[0])
        is_counted = self._arguments["establishment"] is None
        if is_counted and not self.rates.cycle.survivors_breed:
            found += fit_arguments.parents_check(self.records)
        if self.rates.cycle.seed_bank:
            without = self._reading({"seed_bank": None}).growth_rate if is_counted else math.nan
            staying = self.elasticities().totals["staying"]
            found.append(readings.bank_check(self._quiet_model.growth_rate, without, staying))
        if (parents := readings.with_blanks(self.records)) is not None:
            with_zeros = self._reading({"records": readings.blanks_as_zero(self.records)}).growth_rate
            found.append(readings.blank_check(parents, self._quiet_model.growth_rate, with_zeros))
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
        return self._method.among_years

    @property
    def covers(self) -> str:
        """The words that end a sentence on what a bootstrap interval covers."""
        error = f"sampling error in the {'individuals' if any(self.records.transitions.individual) else 'rows'}"
        if self.records.apart:
            error += " of each table"
        exact = " and for the establishment that was assumed" if "establishment_root" in self._method.given else ""
        if self.among_years:
            return f"{error} and in the {self.among_years.parts} years, and so is for the long run{exact}"
        return f"{error} only, and so is for the {'years' if len(self.records.years) > 1 else 'year'} studied{exact}"

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        """The matrices of `count` bootstrap refits. One that cannot be fitted comes as the reason why."""
        return self._refits(self.mesh, self.eviction, count, rng)

    def _refits(self, mesh: Mesh, eviction: str, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        chosen = (self._method.choose(rng) for _ in range(count))
        return in_processes(partial(_refit, self._method, mesh, eviction), chosen, count)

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

    @cached_property
    def random_years(self) -> RandomYears:
        """The curves with the years as random effects, even if the fit itself takes years at face value."""
        if isinstance(self._method, RandomYears):
            return self._method
        return RandomYears(self.observations, "linear", {}, self._method.given, self.mesh, self.eviction)

    def by_year(self) -> dict[str, VitalRates]:
        """An intercept for each rate and year, with the shapes of the curves shared; and each year's establishment."""
        return self._method.by_year()

    def yearly_models(self) -> YearlyModels:
        """The rates of `by_year`, with an IPM for each year and the environments that they make."""
        yearly = self.by_year()
        models = {year: rates.one_of_many(self.mesh, self.eviction) for year, rates in yearly.items()}
        random = self._method if isinstance(self._method, RandomYears) else None
        return YearlyModels(self.records, yearly, models, random)

    def along_covariate(self, values: Sequence[float]) -> list[VitalRates]:
        """The rates at each value, with the covariate as one more linear term in every regression.

        Recruits' numbers and sizes follow it too if they all have a value for it; otherwise they are held constant.
        """
        if not np.isfinite(self.records.covariate).any():
            raise Undefined(_NO_COVARIATE)
        return self._method.along_covariate(checks.array("values", values).ravel())

    def covariate_models(self, points: int = 11) -> CovariateModels:
        """The rates of `along_covariate` as IPMs, at even steps across the observed range."""
        known = self.records.covariate[np.isfinite(self.records.covariate)]
        if not len(known):
            raise Undefined(_NO_COVARIATE)
        values = np.linspace(known.min(), known.max(), checks.whole_number("points", points, 2, 1000))
        models = tuple(rates.one_of_many(self.mesh, self.eviction) for rates in self.along_covariate(values.tolist()))
        slopes = self._method.slopes if isinstance(self._method, RandomYears) else {}
        try:
            return CovariateModels(self.records, values, models, self.yearly_models(), slopes)
        except Undefined:
            return CovariateModels(self.records, values, models, None, slopes)

    # Showing itself

    def table(self, quantity: str = "model") -> DataFrame:
        """A row for each rate of the "model"; its rates at the "nodes"; its "coefficients"; or straight "lines",
        which are the model only if it has no other curves."""
        if checks.choice("quantity", quantity, ("model", "nodes", "coefficients", "lines")) == "nodes":
            return rates_at_nodes(self.rates, self.mesh)
        if quantity == "coefficients":
            return fitted_coefficients(self.rates)
        if quantity == "model" and self.rates.curves:
            rows = []
            for name, form in self.forms.items():
                curve = self._curves.get(name)
                gain = curve.gain if curve and curve.form.knots else None
                rows.append((form, len(curve.rows) if curve else None, gain))
            table = frame(rows, list(self.forms), "rate", columns=["fitted as", "rows", "AIC below the simplest"])
            return table.astype({"rows": "Int64"})
        lines = [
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
        return frame(lines, list(map(label, self.regressions)), "rate")

    def plot(self, rate: str | None = None, *, ax: Any = None) -> Any:
        """Draw every rate over its data on a 2 × 3 grid of axes, or else the one `rate` that is named.

        `rate` may also be "sizes", for the stable and observed sizes, or "residuals", which needs the grid too.
        """
        return draw(self, rate, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = f"Vital rates fitted to {self.records.size_label}"
        return title, dict(self.forms if self.rates.curves else self.rates.parameters)


def _refit(method: LineMethod | RandomYears, mesh: Mesh, eviction: str, chosen: Array) -> Batch | Undefined:
    try:
        model = method.resampled(chosen).one_of_many(mesh, eviction)
    except Undefined as reason:
        return reason
    return Batch(model.survival[None], model.fecundity[None])
