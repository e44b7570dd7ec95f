"""The checks of a fit to the climate: are there years enough, and is each scenario like anything that was seen?"""

import numpy as np

from demography.checks import Array
from demography.estimation.climate.weather import OBSERVED, Climate
from demography.findings import Check
from demography.names import counted, listed

YEARS_PER_DRIVER = 5
MOST_CORRELATION = 0.7  # past this, a slope's variance has doubled
MOST_BEYOND = 0.2  # of a scenario's years, over what chance would put outside the range of the study's
FEWEST_RECORDED = 10  # years
LEAST_VARIATION = 0.5  # of the observed sd


def years_check(years: int, drivers: int) -> Check:
    """A check that the years are enough for the drivers."""
    message = f"There are {years} years for {counted(drivers, 'driver')}."
    if years >= YEARS_PER_DRIVER * drivers:
        return Check("years for the drivers", True, message)
    message += (
        f" With under {YEARS_PER_DRIVER} for each, the slopes fit the years' luck too, however many individuals there "
        f"are. Keep to {counted(max(years // YEARS_PER_DRIVER, 1), 'driver')}, chosen by what you know of the species."
    )
    return Check("years for the drivers", False, message, parameters=["drivers"])


def correlation_check(names: list[str], seen: Array) -> list[Check]:
    """A check that no driver is nearly a combination of the others, in the years that were `seen`."""
    if len(names) < 2:
        return []
    correlations = np.corrcoef(seen, rowvar=False)
    multiple = np.sqrt(np.maximum(1 - 1 / np.linalg.inv(correlations).diagonal(), 0))
    worst = int(multiple.argmax())
    nearest = int(np.abs(correlations[worst] - np.eye(len(names))[worst]).argmax())
    message = f"{names[worst]!r} has a correlation of {correlations[worst, nearest]:.2f} with {names[nearest]!r}"
    message += f", and {multiple[worst]:.2f} with all the others together." if len(names) > 2 else "."
    if passed := bool(multiple[worst] <= MOST_CORRELATION):
        return [Check("correlated drivers", passed, message)]
    message += " The data can hardly tell their effects apart, so a change in one alone is a guess. Drop one of them."
    return [Check("correlated drivers", False, message, parameters=["drivers"])]


def prediction_check(share: float, quantity: str) -> Check:
    """A check that the drivers help to predict a year that was left out. `share` is from `share_predicted`."""
    how = f"{abs(share):.0%} {'smaller' if share > 0 else 'larger'}"
    message = f"In a year that was left out, the squared error in {quantity} is {how} with the drivers than without."
    if share > 0:
        return Check("years left out", True, message)
    message += " So the mean of the other years is the better forecast, and the scenarios rest on little. Use fewer "
    message += "drivers, or fewer driver_rates."
    return Check("years left out", False, message, parameters=["drivers", "driver_rates"])


def missing_check(missing: list[str], years: int) -> Check:
    """A check that every year of the study has its drivers."""
    if not missing:
        return Check("years missing from the climate", True, f"All {years} years of the study have every driver.")
    message = (
        f"The climate lacks a driver for {listed(missing, 20, quoted=False)}. Every result here rests on the other "
        f"{years} years of the study. Add the missing weather, with any years that a lag needs; or leave those years "
        "out on purpose with keep_if."
    )
    return Check("years missing from the climate", False, message, parameters=["climate", "keep_if"])


def shares_beyond(climate: Climate, seen: Array) -> dict[str, Array]:
    """For each scenario, the share of its years in which each driver is outside the range of those `seen`."""
    values = {name: weather.driven_years(climate.drivers)[1] for name, weather in climate.scenarios.items()}
    return {name: ((own < seen.min(axis=0)) | (own > seen.max(axis=0))).mean(axis=0) for name, own in values.items()}


def range_check(climate: Climate, seen: Array) -> Check:
    """A check that no scenario lies much further beyond the study's weather than another sample of years would."""
    by_chance, lines, beyond = 2 / (len(seen) + 1), [], shares_beyond(climate, seen)
    for name, shares in beyond.items():
        if shares.max() > by_chance + MOST_BEYOND:
            worst = int(shares.argmax())
            lines.append(
                f"In {shares[worst]:.0%} of the years of {name!r}, {climate.drivers[worst].name} is outside the "
                f"{seen[:, worst].min():.4g} to {seen[:, worst].max():.4g} that the study saw."
            )
    if not lines:
        most = np.max(list(beyond.values()))
        message = f"In each scenario, a driver is outside the range that the study saw in at most {most:.0%} of years."
        return Check("beyond the weather seen", True, message)
    message = (
        f"{' '.join(lines)} Those results extend a straight line beyond the data, and no interval covers that. If "
        "this surprises you, check that all the tables have the same units."
    )
    return Check("beyond the weather seen", False, message, parameters=["driver_changes", "future_climate"])


def record_checks(climate: Climate, study_years: int) -> list[Check]:
    """Failed checks if the observed climate rests on few years, or has a trend."""
    found, observed = [], climate.scenarios[OBSERVED].complete
    if len(observed.years) < min(FEWEST_RECORDED, study_years):
        message = (
            f"The observed climate is that of only {len(observed.years)} years, which no interval allows for. Widen "
            "record_years."
        )
        found.append(Check("short record", False, message, parameters=["record_years"]))
    if observed.trends and not climate.is_period_declared:
        trends = " and ".join(f"{name} by {10 * slope:+.3g}" for name, slope in observed.trends.items())
        message = (
            f"From {observed.years[0]:g} to {observed.years[-1]:g}, the record changes in every ten years: {trends}. "
            "The observed climate is the mean of that whole period, which may be unlike today. Set record_years to "
            "the first and last years that should stand for it."
        )
        found.append(Check("trend in the record", False, message, parameters=["record_years"]))
    return found


def future_checks(climate: Climate, first_years: dict[str, int], last_studied: float) -> list[Check]:
    """Failed checks if the futures do not all start in one year after the study, or have lost their bad years."""
    found, observed, starts = [], climate.scenarios[OBSERVED].complete, set(first_years.values())
    if len(starts) > 1 or (starts and min(starts) <= last_studied and not climate.is_start_declared):
        each = ", ".join(f"{name!r} in {year}" for name, year in first_years.items())
        message = (
            f"The study's last interval starts in {last_studied:g}, and the projections start with {each}. So their "
            "risks are not for the same years to come. Set future_start to the first year to project."
        )
        found.append(Check("start of the future", False, message, parameters=["future_start"]))
    usual = np.diff(observed.values, axis=0).std(axis=0)
    for name, weather in climate.scenarios.items():
        if weather.is_future and len(weather.complete.years) > 2:
            is_smooth = np.diff(weather.complete.values, axis=0).std(axis=0) < LEAST_VARIATION * usual
            if is_smooth.any():
                message = (
                    f"In {name!r}, {observed.columns[is_smooth.argmax()]} changes from year to year by under half as "
                    "much as in the record. A mean of several climate models has lost its good and bad years, and so "
                    "gives too low a risk. Give each model's own run as a scenario, or use driver_changes."
                )
                return [*found, Check("smooth future", False, message, parameters=["future_climate"])]
    return found
