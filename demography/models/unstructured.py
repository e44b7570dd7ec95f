"""A population described by its size N alone: N(t + 1) = R N(t) f(N), with density dependence f.

This file has the deterministic part and the variances. `project_unstructured` adds environmental and demographic
stochasticity (Arrontes 2021, Ecology and Evolution 11: 1940, section 2 and appendix 1).
"""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array, Immutable, locked
from demography.findings import Refusal, Undefined
from demography.markup import Summarised
from demography.results import draw

FORMS = ("exponential", "ricker", "beverton_holt", "ceiling")
DISTRIBUTIONS = ("lognormal", "uniform", "triangular")
LONGEST_LAG = 100
_NAMED = {
    "capacity": "capacity",
    "Allee size": "allee",
    "environmental variance": "environmental_variance",
    "log variance": "log_variance",
    "demographic variance": "demographic_variance",
    "autocorrelation": "autocorrelation",
}


class UnstructuredModel(Immutable, Summarised):
    """N(t + 1) = R N(t) f, where the density dependence f is set by the `form` and the carrying `capacity` K.

    "exponential"    f = 1                          "ricker"   f = R^(-N/K)
    "beverton_holt"  f = 1 / (1 + (R - 1) N/K)      "ceiling"  f = min(1, K/N)

    growth_rate  R, or a list of yearly values with `order` "periodic" (in turn) or "random" (observed values).
                 With a list, f uses their geometric mean, so that high density never helps in a year with R < 1.
    allee        the size A at which growth is halved, by the factor N / (N + A)
    lag          density dependence responds to the size this many years ago

    Each year's growth factor is drawn from `distribution`, about its deterministic value, with the variance
    `environmental_variance` + `demographic_variance` / N. Give `survival` s instead of the demographic variance to
    have it worked out as s (1 - s) + R - s. `autocorrelation` links the environments of successive years.

    A model fitted to log counts has `log_variance` instead of `environmental_variance`: the variance of the factor's
    logarithm, the same at every size. The deterministic factor is then the median, and not the mean.

    >>> import demography as dm
    >>> model = dm.UnstructuredModel(1.5, form="beverton_holt", capacity=100)
    >>> model.project(20, years=3).round(1).tolist()
    [20.0, 27.3, 36.0, 45.8]
    """

    growth_rate: Any
    form: str
    capacity: Any
    order: str | None
    allee: float
    lag: int
    environmental_variance: float
    log_variance: float
    demographic_variance: float
    survival: float | None
    distribution: str
    autocorrelation: float
    yearly_rates: Array

    def __init__(
        self,
        growth_rate: ArrayLike,
        *,
        form: str = "exponential",
        capacity: float | None = None,
        order: str | None = None,
        allee: float = 0,
        lag: int = 0,
        environmental_variance: float = 0,
        demographic_variance: float | None = None,
        survival: float | None = None,
        distribution: str = "lognormal",
        autocorrelation: float = 0,
        log_variance: float = 0,
    ) -> None:
        rates = _checked_rates(growth_rate, order)
        self.yearly_rates, self.order = locked(rates), order
        self.growth_rate = rates.item() if order is None else tuple(rates.tolist())
        self.form = checks.choice("form", form, FORMS)
        self.capacity = None if capacity is None else checks.number("capacity", capacity, 0, strict=True)
        self.allee = checks.number("allee", allee, 0)
        self.lag = checks.whole_number("lag", lag, 0, LONGEST_LAG)
        self.environmental_variance = checks.number("environmental_variance", environmental_variance, 0)
        self.log_variance = checks.number("log_variance", log_variance, 0)
        self.demographic_variance = _demographic_variance(demographic_variance, survival, rates)
        self.survival = survival
        self.distribution = checks.choice("distribution", distribution, DISTRIBUTIONS)
        self.autocorrelation = checks.number("autocorrelation", autocorrelation, -1, 1)
        self._check_density_dependence()
        if order == "random" and environmental_variance:
            raise Refusal(
                "variance given twice",
                "environmental_variance was given with observed growth rates, which already hold the environment's "
                "variation. Leave it out, or give their mean as growth_rate.",
                parameters=["environmental_variance"],
            )
        if log_variance and (environmental_variance or order == "random" or distribution != "lognormal"):
            raise ValueError(
                f"log_variance is {log_variance:g}, which makes the environment lognormal and sets all its variation. "
                "Leave it out, or leave out environmental_variance, distribution and order='random'."
            )

    def _check_density_dependence(self) -> None:
        if self.form == "exponential":
            if self.capacity is not None or self.lag:
                idle = "lag" if self.capacity is None else "capacity"
                raise Refusal(
                    "no density dependence",
                    f"{idle} was given, but exponential growth has no density dependence. Leave it out, or give "
                    "form='ricker', 'beverton_holt' or 'ceiling'.",
                    parameters=[idle, "form"],
                )
        elif self.capacity is None:
            text = f"The {self.form} form needs a carrying capacity. Give capacity."
            raise Refusal("no capacity", text, parameters=["capacity"])
        elif self.form != "ceiling" and self.typical_rate < 1:
            name = "growth_rate" if self.order is None else "The geometric mean of growth_rate"
            raise Refusal(
                "growth rate below 1",
                f"{name} is {self.typical_rate:.6g}, below 1. The {self.form} equation would then make high density "
                "help, and a population above its capacity would explode. Give form='ceiling' for one that declines.",
                parameters=["growth_rate", "form"],
            )

    def replace(self, **changes: Any) -> "UnstructuredModel":
        """The same model, with new values for some of the arguments that built it."""
        given = {name: getattr(self, name) for name in inspect.signature(UnstructuredModel).parameters}
        for name in changes:
            checks.choice("An argument", name, given)
        # Survival and the demographic variance are two ways to say one thing.
        if changes.keys() & {"survival", "demographic_variance"}:
            given |= {"survival": None, "demographic_variance": None}
        elif self.survival is not None:
            given["demographic_variance"] = None
        return UnstructuredModel(**given | changes)

    def values(self) -> dict[str, float]:
        """The numbers that the model is built from, by name. Yearly growth rates are given by their mean."""
        others = {name: getattr(self, argument) for name, argument in _NAMED.items() if getattr(self, argument)}
        return {"growth rate": float(self.yearly_rates.mean()), **others}

    def with_values(self, changes: Mapping[str, float]) -> "UnstructuredModel":
        """The same model, with new numbers for some of `values`. A change in R leaves the variances as they were."""
        values = checks.updated(self.values(), changes)
        rate, mean = values.pop("growth rate"), self.yearly_rates.mean()
        rates = self.yearly_rates * (rate / mean) if mean else self.yearly_rates + rate
        return self.replace(growth_rate=rates, **{_NAMED[name]: value for name, value in values.items()})

    @cached_property
    def typical_rate(self) -> float:
        """The geometric mean of R."""
        if len(self.yearly_rates) == 1 or not self.yearly_rates.all():
            return float(self.yearly_rates.min())
        return float(np.exp(np.log(self.yearly_rates).mean()))

    def expected(self, rate: Any, sizes: Array, lagged: Array) -> tuple[Array, Array]:
        """The number that are left by any ceiling, and the factor by which they grow if there is no stochasticity."""
        if self.allee:
            rate = rate * sizes / (sizes + self.allee)
        if self.form == "ceiling":
            return sizes * (self.capacity / np.maximum(lagged, self.capacity)), rate
        if self.form == "ricker":
            return sizes, rate * np.exp(-np.log(self.typical_rate) / self.capacity * lagged)
        if self.form == "beverton_holt":
            return sizes, rate / (1 + (self.typical_rate - 1) / self.capacity * lagged)
        return sizes, rate

    def next_size(self, size: ArrayLike) -> Any:
        """The replacement curve: next year's size without noise or lag, at the geometric mean of R."""
        sizes = checks.array("size", size)
        invalid = sizes[~np.isfinite(sizes) | (sizes < 0)]
        if invalid.size:
            raise ValueError(f"size is {invalid[0]:g}. Give finite numbers, zero or more.")
        return np.multiply(*self.expected(self.typical_rate, sizes, sizes))

    @cached_property
    def equilibria(self) -> tuple[float, ...]:
        """The sizes above 0 that replace themselves, smallest first. With an Allee effect the first is a threshold."""
        rate, allee, capacity = self.typical_rate, self.allee, self.capacity
        if rate == 1 and not allee:
            raise Undefined("R is exactly 1, so a whole range of sizes replace themselves. Give another growth_rate.")
        if rate <= 1:
            return ()
        if self.form == "exponential":
            return (allee / (rate - 1),) if allee else ()
        if self.form == "ceiling":
            low, high = allee / (rate - 1), rate * capacity - allee
            return () if low > capacity else (low, high) if allee else (high,)
        if not allee:
            return (capacity,)
        from scipy.optimize import brentq

        def gain(size: float) -> float:
            return float(self.expected(rate, np.array(size), np.array(size))[1]) - 1

        # Where the growth factor peaks, found by setting the slope of its logarithm to zero.
        if self.form == "ricker":
            peak = (np.sqrt(allee**2 + 4 * allee * capacity / np.log(rate)) - allee) / 2
        else:
            peak = np.sqrt(allee * capacity / (rate - 1))
        return () if gain(peak) < 0 else (brentq(gain, 0, peak), brentq(gain, peak, 2 * capacity))

    def project(self, initial: float, years: int) -> Array:
        """The size from year 0 to `years`, without noise. Before year 0 the size is taken to have been `initial`."""
        if self.order == "random":
            raise ValueError(
                "Observed growth rates come in a random order, so there is no single trajectory. Simulate them with "
                "project_unstructured, or give order='periodic'."
            )
        sizes = np.empty(checks.whole_number("years", years, 0, 10**6) + 1)
        sizes[0] = checks.number("initial", initial, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            for year in range(len(sizes) - 1):
                rate = self.yearly_rates[year % len(self.yearly_rates)]
                sizes[year + 1] = np.multiply(*self.expected(rate, sizes[year], sizes[max(year - self.lag, 0)]))
        return checks.without_overflow(sizes)

    def plot(self, **options: Any) -> Any:
        """Draw next year's size against this year's. The options are those of `display.plot_replacement`."""
        return draw(self, **options)

    def summary(self) -> tuple[str, dict[str, object]]:
        rate = "R" if self.order is None else f"geometric mean of {len(self.yearly_rates)} values of R ({self.order})"
        values: dict[str, object] = {rate: self.typical_rate}
        noise = ("environmental_variance", "log_variance", "demographic_variance", "autocorrelation")
        for name in ("capacity", "allee", "lag", *noise):
            if getattr(self, name):
                values[name.replace("_", " ")] = getattr(self, name)
        if self.environmental_variance or self.demographic_variance:
            values["distribution"] = self.distribution
        return f"UnstructuredModel ({self.form})", values


def _checked_rates(growth_rate: Any, order: str | None) -> Array:
    """The argument `growth_rate`, as an array of one or more yearly values of R."""
    rates = checks.array("growth_rate", growth_rate)
    if rates.ndim > 1 or not rates.size:
        raise ValueError(f"growth_rate has shape {rates.shape}. Give one number, or a list of yearly values.")
    invalid = rates[~np.isfinite(rates) | (rates < 0)]
    if invalid.size:
        raise ValueError(
            f"growth_rate has {invalid[0]:g}. Give the factor R = N(t + 1) / N(t), zero or more, not its log."
        )
    if order is not None:
        checks.choice("order", order, ("periodic", "random"))
    elif rates.size > 1:
        raise ValueError("growth_rate is a list. Give order='periodic' to use it in turn, or 'random' to draw from it.")
    return rates.ravel()


def _demographic_variance(variance: float | None, survival: float | None, rates: Array) -> float:
    """The variance as given; or s (1 - s) + R - s, that of one individual's survival s plus its Poisson recruits."""
    if survival is None:
        return 0.0 if variance is None else checks.number("demographic_variance", variance, 0)
    if variance is not None:
        text = "Got demographic_variance and survival, which serves only to work it out. Give one of them."
        raise Refusal("variance given twice", text, parameters=["demographic_variance", "survival"])
    chance = checks.number("survival", survival, 0, 1)
    if chance > rates.mean():
        raise Refusal(
            "survival above growth rate",
            f"survival is {chance:g}, above the growth rate {rates.mean():g}. R is survival plus recruits, so lower "
            "survival or raise R.",
            parameters=["survival", "growth_rate"],
        )
    return float(chance * (1 - chance) + rates.mean() - chance)
