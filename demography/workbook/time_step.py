"""The one place where a model's steps become years.

If the censuses were k years apart, a model's step is k years. A growth rate λ is then λ^(1/k) a year, its logarithm is
log λ / k, and a time of T steps is k T years. The notebooks compute in steps, and convert what they report.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from demography import checks

# The results that depend on the step, by their names in results.json. The first of each kind serves for any other.
_GROWTH_RATES = (
    *("growth_rate", "growth_rate_lower", "growth_rate_upper", "growth_rate_by_reading", "growth_rate_by_covariate"),
    *("yearly_growth_rates", "stochastic_growth_rate", "kernel_selection_rate", "parameter_selection_rate"),
)
_LOG_RATES = (
    *("log_growth_rate", "log_stochastic_growth_rate", "log_stochastic_growth_rate_error"),
    "approximate_log_stochastic_growth_rate",
)
_TIMES = (
    "time",
    "longevity_mean",
    "cohort_generation_time",
    "generation_time",
    "generation_times",
    "fundamental_matrix",
)
_ERRORS_OF_RATES = ("kernel_selection_error", "parameter_selection_error")
TIMED_RESULTS = (*_GROWTH_RATES, *_LOG_RATES, *_TIMES, *_ERRORS_OF_RATES)


class TimeStep:
    """The step of a model whose censuses were `interval` years apart."""

    def __init__(self, interval: float) -> None:
        self.interval = checks.number("interval", interval, 0, strict=True)

    def in_years(self, **results: Any) -> dict[str, Any]:
        """Results for one step, converted to years. A name says what its numbers are: `growth_rate`,
        `log_growth_rate`, `time`, or the name of such a result in results.json."""
        return {name: self._converted(name, value, results) for name, value in results.items()}

    def all_in_years(self, results: Mapping[str, Any]) -> dict[str, Any]:
        """All the `results`, with those that depend on the step converted to years."""
        return {**results, **self.in_years(**{name: own for name, own in results.items() if name in TIMED_RESULTS})}

    def _converted(self, name: str, value: Any, results: Mapping[str, Any]) -> Any:
        per_year = 1 / self.interval
        if isinstance(value, Mapping):
            return {key: self._converted(name, item, results) for key, item in value.items()}
        if checks.choice("A result to put in years", name, TIMED_RESULTS) in _GROWTH_RATES:
            return np.power(value, per_year)
        if name in _ERRORS_OF_RATES:  # it is multiplied by the slope of λ^(1/k), at the rate that comes with it
            rate = results[name.removesuffix("error") + "rate"]
            return value * per_year * rate ** (per_year - 1) if rate else 0.0
        return np.multiply(value, per_year if name in _LOG_RATES else self.interval)

    def steps(self, years: float, rounding: Callable[[float], int] = round) -> int:
        """The whole number of steps in so many years, and at least 1."""
        return max(rounding(years / self.interval), 1)

    def label_axes(self, *axes: Any) -> None:
        """Mark in years the horizontal axes of plots that count steps."""
        from demography.display import label_in_years

        for ax in axes:
            label_in_years(ax, self.interval)
