"""Vital rates that follow the weather, and the environments that they make under each scenario of the climate.

Each rate of a `SizeFit` gets a slope on each driver, beside a random effect for each year (Ellner, Childs & Rees 2016,
chapter 7). The weather then drives a ParameterSelection, so that a long record or a future climate can supply years
that the study never saw.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.analysis.stochastic_sensitivity import stochastic_sensitivity
from demography.checks import Array, Immutable, Seed
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection
from demography.environments.parameter_distributions import NormalParameters
from demography.environments.parameter_selection import ParameterSelection
from demography.estimation.climate import doubts, outlook
from demography.estimation.climate.driven_years import DrivenYears
from demography.estimation.climate.matched_years import matched_years
from demography.estimation.climate.response import DriverResponse
from demography.estimation.climate.slopes import RateSlopes, can_fit, share_predicted
from demography.estimation.climate.weather import OBSERVED, UNLIKELY, Climate
from demography.estimation.sizes.fit import SizeFit
from demography.estimation.sizes.fitted_tables import fitted_coefficients, rates_at_nodes
from demography.estimation.sizes.observations import label
from demography.estimation.sizes.shifted_kernels import ShiftedKernels
from demography.estimation.starting_point import Start
from demography.findings import Check, Undefined
from demography.models.ipm import GeneralIPM
from demography.names import as_names, counted, key, listed
from demography.results import DataFrame, Result, draw, frame

# The rates by the names that users give and get, each with its name in a `SizeFit`.
RATES = {name: name for name in ("survival", "growth", "reproduction", "offspring", "establishment", "dormancy")}
RATES["recruit_size"] = "recruit"


class ClimateFit(Immutable, Result):
    """The slopes of a `fit`'s vital rates on the drivers of a `climate`, and the environments that they make.

    fit           a `SizeFit` of records that have years
    climate       from `read_climate`
    driver_rates  the rates on which the drivers act: survival, growth, reproduction, offspring, establishment,
                  recruit_size or dormancy. By default they act on all that the records can show

    >>> import demography as dm
    >>> from demography.io.bundled import bundled
    >>> fit = dm.SizeFit(bundled("data", "your_climate", "simulated_plants.csv"), curves="auto", nodes=40)
    >>> climate = dm.read_climate(bundled("data", "your_climate", "simulated_weather.csv"), ["rain", "temperature"])
    >>> driven = dm.ClimateFit(fit, climate)
    >>> driven.slopes["survival"]["temperature"]["upper"] < 0
    True
    """

    fit: SizeFit
    climate: Climate
    study_years: Array  # those that have every driver, as the climate numbers them
    seen: Array  # the drivers' values in those years
    notes: tuple[str, ...]
    _missing: list[str]
    _year_checks: list[Check]
    _years: DrivenYears
    _environments: dict[tuple[str, bool], ParameterSelection]

    def __init__(self, fit: SizeFit, climate: Climate, *, driver_rates: str | Iterable[str] = ()) -> None:
        if not isinstance(fit, SizeFit) or not isinstance(climate, Climate):
            raise ValueError("ClimateFit takes a SizeFit, and then what read_climate gives. Pass those two.")
        self.fit, self.climate, self._environments = fit, climate.at_site(fit.records.labels), {}
        years, notes, self._year_checks = matched_years(fit, self.climate)
        values = self.climate.record.of_drivers(climate.drivers, years)
        is_known: Array = np.asarray(np.isfinite(values).all(axis=1))
        self.study_years, self.seen = years[is_known], values[is_known]
        self._missing = [name for name, known in zip(fit.records.years, is_known, strict=True) if not known]
        # Each row's place among the years that are left, or -1. The last entry serves the rows that have no year.
        year = np.append(np.where(is_known, is_known.cumsum() - 1, -1), -1)[fit.observations.year]
        rates = self._fitted_rates(year, self._scores(), _chosen(driver_rates, fit), notes)
        median = fit.random_years.median_year({rate: own.effects for rate, own in rates.items()})
        self._years = DrivenYears(ShiftedKernels(median, fit.mesh, fit.eviction), rates, self.climate, self.seen)
        self.notes = tuple(notes)

    def _scores(self) -> Array:
        """The drivers' standard scores in each year, if the years can tell their effects apart."""
        names, sds = [each.name for each in self.climate.drivers], self.seen.std(axis=0)
        scores = (self.seen - self.seen.mean(axis=0)) / np.where(sds > 0, sds, 1)
        if can_fit(scores):
            return scores
        if len(scores) < len(names) + 3:
            text = (
                f"The study has {counted(len(scores), 'year')} with weather, but {counted(len(names), 'driver')} need "
                f"at least {len(names) + 3}, and had better have {doubts.YEARS_PER_DRIVER * len(names)}. All "
                "individuals meet the same weather, so the years are the sample. Use fewer drivers, or more years."
            )
            raise Undefined(text, name="too few years", parameters=["drivers", "climate"])
        idle = next(name for place, name in enumerate(names) if not can_fit(scores[:, : place + 1]))
        text = (
            f"In the study's years, {idle!r} does not vary, or follows from the other drivers. Take it out of drivers."
        )
        raise Undefined(text, name="driver adds nothing", parameters=["drivers"])

    def _fitted_rates(self, year: Array, scores: Array, chosen: list[str], notes: list[str]) -> dict[str, RateSlopes]:
        """The mixed model of each rate that varies, with the drivers if it is among the `chosen`."""
        method, found = self.fit.random_years, {}
        for rate in method.yearly_rates:
            is_seen = np.bincount(year[method.rows_of(rate)] + 1, minlength=len(scores) + 1)[1:] > 0
            own = scores if rate in chosen and can_fit(scores[is_seen]) else scores[:, :0]
            if is_seen.any():
                found[rate] = RateSlopes(method.mixed(rate, year, own[year]), own, is_seen)
        if not any(own.count for own in found.values()):
            text = "None of the driver_rates was measured in enough of the years that have weather. Choose others."
            raise Undefined(text, name="no rate to drive", parameters=["driver_rates"])
        if fixed := [label(rate) for rate in chosen if rate not in found]:
            notes.append(
                f"The drivers do not act on {listed(fixed, quoted=False)}, which the fit holds the same in every year. "
                "That is so for a rate that you set, that has too few rows with a year, or that was measured apart."
            )
        if sparse := [label(rate) for rate in chosen if rate in found and not found[rate].count]:
            notes.append(f"The drivers do not act on {listed(sparse, quoted=False)}, which has rows in too few years.")
        return found

    # The fit

    @cached_property
    def _driven(self) -> dict[str, RateSlopes]:
        return {rate: own for rate, own in self._years.rates.items() if own.count}

    @cached_property
    def slopes(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By rate and driver: the `slope` for one unit, its `standard_error`, its 95% limits, and if it `is_clear`.

        A chance is in logits, a count in logs, and a size on the scale of the analysis. A slope is clear if chance
        would give its driver one so steep, on any of the rates, in under one study in twenty.
        """
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for name, rate in RATES.items():
            if own := self._driven.get(rate):
                units = self.fit.random_years.typical_sd(rate) / self._years.sds
                rows = zip(self.climate.drivers, own.slopes * units, own.standard_errors * units, strict=True)
                found[name] = {
                    driver.name: {
                        "slope": float(slope),
                        "standard_error": float(error),
                        "lower": float(slope - own.margin() * error),
                        "upper": float(slope + own.margin() * error),
                        "is_clear": bool(abs(slope) > own.margin(UNLIKELY / len(self._driven)) * error),
                    }
                    for driver, slope, error in rows
                }
        return found

    @property
    def has_effect(self) -> bool:
        """Whether any slope is clear."""
        return any(slope["is_clear"] for own in self.slopes.values() for slope in own.values())

    @property
    def in_words(self) -> str:
        """A sentence on which effects are clear."""
        clear = [(rate, *each) for rate, own in self.slopes.items() for each in own.items() if each[1]["is_clear"]]
        effects = [
            f"{label(RATES[rate])} {'rises' if own['slope'] > 0 else 'falls'} with {driver}"
            for rate, driver, own in clear
        ]
        unclear = [each.name for each in self.climate.drivers if all(each.name != driver for _, driver, _ in clear)]
        nothing = f"show no clear effect of {_either(unclear)} on {_either([label(RATES[x]) for x in self.slopes])}."
        if not effects:
            return f"These {len(self.seen)} years {nothing}"
        rest = f" They {nothing}" if unclear else ""
        return f"Over {len(self.seen)} years, {'; '.join(effects)}.{rest}"

    def yearly_values(self) -> dict[str, Array]:
        """Each driven rate's departure from the median year, in the units of its slopes, from each year's own rows."""
        typical_sd = self.fit.random_years.typical_sd
        return {name: self._driven[RATES[name]].yearly * typical_sd(RATES[name]) for name in self.slopes}

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """The checks of the drivers, their years and the scenarios. The `fit` has its own."""
        rates, names = self._years.rates, [each.name for each in self.climate.drivers]
        if self.fit.records.has_only_growth:
            quantity, weights = "growth", np.array(list(rates)) == "growth"
        else:
            quantity, weights = "λ", self._years.sensitivities(np.zeros(len(rates)))
        missed = [weights @ [own.missed_by(with_drivers=flag) for own in rates.values()] for flag in (True, False)]
        return (
            *self._year_checks,
            doubts.missing_check(self._missing, len(self.seen)),
            doubts.years_check(len(self.seen), len(names)),
            *doubts.correlation_check(names, self.seen),
            doubts.prediction_check(share_predicted(*missed), quantity),
            doubts.range_check(self.climate, self.seen),
            *doubts.record_checks(self.climate, len(self.seen)),
            *doubts.future_checks(self.climate, self.first_years, self.study_years.max()),
        )

    # Environments

    @property
    def scenarios(self) -> dict[str, bool]:
        """The names of the scenarios, each with whether it has a λs. A future climate with a trend has none."""
        return {name: not (own.is_future and own.trends) for name, own in self.climate.scenarios.items()}

    @property
    def first_years(self) -> dict[str, int]:
        """The calendar year in which the projection of each future climate starts."""
        futures = {name: own for name, own in self.climate.scenarios.items() if own.is_future}
        return {name: int(own.driven_years(self.climate.drivers)[0][0]) for name, own in futures.items()}

    def environment(self, scenario: str = OBSERVED, *, long_run: bool = False) -> ParameterSelection:
        """The years of a scenario. Its weather is drawn like that of its table, with the same autocorrelation.

        A future climate gives its own years in turn instead, unless you ask for the `long_run`, as λs needs.
        """
        weather = self.climate.scenarios[checks.choice("scenario", scenario, self.scenarios)]
        if checks.flag("long_run", long_run) and not self.scenarios[scenario]:
            raise Undefined(f"{scenario!r} has a trend in {listed(weather.trends)}, so it has no long run and no λs.")
        in_turn = weather.is_future and not long_run
        if (scenario, in_turn) not in self._environments:
            source = weather.as_table("sequence") if in_turn else weather.as_process(autocorrelated=True)
            self._environments[scenario, in_turn] = self._years.environment(source)
        return self._environments[scenario, in_turn]

    def environments(self) -> dict[str, Environment]:
        """The observed climate by each method. The last is `environment()`."""
        self._require_population("λs")
        weather, rates = self.climate.scenarios[OBSERVED], self._years.rates
        shifts = self._years.shifts_at(self.seen) + np.array([own.effects.modes for own in rates.values()]).T
        found: dict[str, Environment] = {
            "kernel selection, from the study": KernelSelection(self._years.models(shifts)),
            "kernel selection, from the record": self._years.environment(weather.as_table("random"), is_normal=False),
        }
        if weather.autocorrelations is None:
            return found | {"parameter selection": self.environment()}
        found["parameter selection"] = self._years.environment(weather.as_process(autocorrelated=False))
        return found | {"parameter selection, with autocorrelation": self.environment()}

    @property
    def sampling_error(self) -> NormalParameters:
        """The errors in each rate's level and slopes, for the argument of `project` that has this name."""
        return self._years.sampling_error

    def model(self, changes: Mapping[str, float] | None = None) -> GeneralIPM:
        """The IPM of a median year with the study's mean weather, after adding `changes` to some of its columns."""
        added = dict.fromkeys(self.climate.lags, 0.0)
        added = checks.updated(added, changes or {})
        shifts = self._years.shifts_at(self._years.centres + [added[each.column] for each in self.climate.drivers])
        return self._years.kernels.model(dict(zip(self._years.rates, shifts.tolist(), strict=True)))

    def start(self, initial: float = 100, threshold: float = 0) -> Start:
        """As the `start` of the fit, but in whole individuals of each size, so that every scenario starts alike."""
        self._require_population("A projection")
        start = self.fit.start(initial, threshold)
        running = np.rint(start.initial * self.fit.model.stable_structure.cumsum())
        return start._replace(initial=np.diff(running, prepend=0))

    # Analyses

    def _require_population(self, what: str) -> None:
        if self.fit.records.has_only_growth:
            raise Undefined(f"{what} needs births, which these records do not show. Use cohorts.")

    def response(self) -> DriverResponse:
        """λ across each driver and in each year, and the rates that carry each effect."""
        self._require_population("λ")
        return DriverResponse(self._years, self.climate, self.seen, self.study_years)

    def sensitivities(self, steps: int = 1000, *, rng: Seed = None) -> DataFrame:
        """The response of log λs to the mean and to the variation of each column of the observed climate.

        A column acts through all its lags, so their effects are added. So are their errors, which overstates them.
        """
        self._require_population("λs")
        drivers = self.climate.drivers
        table = stochastic_sensitivity(self.environment(), steps, rng=rng).to_parameters(x.parameter for x in drivers)
        headings = {"sensitivity": "sensitivity to the mean", "sensitivity_error": "simulation error"}
        headings |= {"elasticity_to_sd": "elasticity to the sd", "elasticity_to_sd_error": "its simulation error"}
        totals = table[list(headings)].groupby(np.array([each.column for each in drivers]), sort=False).sum()
        return totals.rename(columns=headings).rename_axis("weather")

    def growth(self, steps: int = 5000, resamples: int = 400, *, rng: Seed = None) -> outlook.ScenarioGrowth:
        """λs in each scenario that has one, and its change from the observed, with limits from `sampling_error`."""
        self._require_population("λs")
        steady = {name: self.environment(name, long_run=True) for name, has_rate in self.scenarios.items() if has_rate}
        return outlook.scenario_growth(self._years, steady, steps, _resamples(resamples), _seed(rng))

    def cohorts(self, oldest_age: int = 10, resamples: int = 400, *, rng: Seed = None) -> outlook.CohortSizes:
        """The mean size at each age in each scenario, for records that have only growth."""
        records = self.fit.records
        if not records.has_only_growth:
            raise Undefined("cohorts is for records with only growth. Read them with only_growth='yes'.")
        ages = checks.whole_number("oldest_age", oldest_age, 1, 1000)
        self.climate.require_years(ages, "oldest_age")
        environments = {name: self.environment(name) for name in self.scenarios}
        sizes, followed = self.fit.mesh.nodes, self.fit.observations.rows("growth")[0]
        if records.log_scale:
            sizes, followed = np.exp(sizes), np.exp(followed)
        rows = outlook.cohort_sizes(self._years, environments, sizes, ages, _resamples(resamples), _seed(rng))
        return outlook.CohortSizes(rows, records.columns["size"], followed)

    # Showing itself

    def table(self, quantity: str = "slopes") -> DataFrame:
        """The "slopes"; how well the drivers predict the "rates"; the study's "years"; the "scenarios"; or, for a
        median year with the study's mean weather, the rates at the "nodes" or their "coefficients"."""
        names = [each.name for each in self.climate.drivers]
        checks.choice("quantity", quantity, ("slopes", "rates", "years", "scenarios", "nodes", "coefficients"))
        if quantity == "years":
            return frame(self.seen, self.study_years.astype(int), "year", columns=names)
        if quantity == "nodes":
            return rates_at_nodes(self._years.kernels.median, self.fit.mesh)
        if quantity == "coefficients":
            return fitted_coefficients(self._years.kernels.median)
        if quantity == "scenarios":
            shares = doubts.shares_beyond(self.climate, self.seen).values()
            columns = np.array([each.column for each in self.climate.drivers])
            beyond = [100 * own[columns == column].max() for own in shares for column in self.climate.record.columns]
            return self.climate.table().assign(**{"beyond the study (%)": beyond})
        if quantity == "rates":
            rows = [
                (int(own.is_seen.sum()), own.effects.sd * self.fit.random_years.typical_sd(rate), 100 * own.predicted)
                for rate, own in self._driven.items()
            ]
            headings = ["years", "sd left unexplained", "predicted (%)"]
            return frame(rows, list(map(label, self._driven)), "rate", columns=headings)
        slopes = [
            (label(RATES[rate]), driver, *list(own.values())[:-1], "yes" if own["is_clear"] else "no")
            for rate, by_driver in self.slopes.items()
            for driver, own in by_driver.items()
        ]
        return frame(slopes, columns=["rate", "driver", "slope", "standard error", "95% lower", "95% upper", "clear"])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each rate's yearly values against each driver, on a grid of axes with a row for each of the `slopes`."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Slopes on the weather of {len(self.seen)} years, with their standard errors", {
            f"{label(RATES[rate])} on {driver}": f"{own['slope']:.3g} ± {own['standard_error']:.2g}"
            for rate, by_driver in self.slopes.items()
            for driver, own in by_driver.items()
        }


def _chosen(driver_rates: str | Iterable[str], fit: SizeFit) -> list[str]:
    """The rates that the user named, or else all that the fit has, by their names in the fit."""
    if names := as_names(driver_rates):
        return [RATES[checks.choice("driver_rates", key(name).replace(" ", "_"), RATES)] for name in names]
    if fit.records.has_only_growth:
        return fit.random_years.yearly_rates
    measured = {*fit.observations.responses, "establishment"}
    if fit.records.of("offspring").is_shared_by_size:
        measured.remove("offspring")
    return [rate for rate in RATES.values() if rate in measured]


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _resamples(count: int) -> int:
    return checks.whole_number("resamples", count, 100, 100_000)


def _seed(rng: Seed) -> int:
    """A number from which each scenario starts the same stream of random numbers."""
    generator = checks.generator(rng)
    return rng if isinstance(rng, int) else int(generator.integers(2**63))
