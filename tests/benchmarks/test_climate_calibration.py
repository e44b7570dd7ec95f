"""How often the intervals of a fit to the climate hold the truth, and how long a report takes."""

import subprocess
import sys

import numpy as np
import pytest

import demography as dm
from demography.examples import simulated_climate

from ..estimation import weathered

pytestmark = [pytest.mark.benchmark, pytest.mark.filterwarnings("ignore::demography.DemographyWarning")]

STUDIES, YEARS, WARMING = 200, 15, 1.5
# The sd of what the drivers leave unexplained, and the autocorrelation of that and of the weather.
KINDS = {"like years": (0.1, 0), "unlike years": (0.4, 0), "unlike years that come in runs": (0.4, 0.6)}


@pytest.mark.parametrize("kind", KINDS)
def test_intervals_hold_the_truth(kind, figure):
    (sd, persistence), rng, found = KINDS[kind], np.random.default_rng(1), []
    now, warmer = weathered.true_rates(sd, WARMING, persistence)
    for _ in range(STUDIES):
        record = weathered.weather(60, rng, persistence)
        plants = dm.read_size_records(weathered.study(record, YEARS, 150, rng, sd, persistence), scale="log")
        climate = dm.read_climate(record, weathered.DRIVERS, driver_changes=f"heat + {WARMING}")
        driven = dm.ClimateFit(dm.SizeFit(plants, curves="auto", nodes=30), climate)
        heat, rain = driven.slopes["survival"]["heat"], driven.slopes["establishment"]["rain lag 1"]
        observed, changed = driven.growth(1000, 200, rng=rng).results.values()
        found.append(
            [
                heat["lower"] < weathered.HEAT < heat["upper"],
                rain["lower"] < weathered.RAIN < rain["upper"],
                changed["change_lower"] < warmer - now < changed["change_upper"],
                observed["stochastic_growth_rate_lower"] < now < observed["stochastic_growth_rate_upper"],
                any(own["wind"]["is_clear"] for own in driven.slopes.values()),
                heat["slope"] / weathered.HEAT,
                rain["slope"] / weathered.RAIN,
                changed["change"] / (warmer - now),
            ]
        )
    shares, errors = 100 * np.mean(found, axis=0), 100 * np.std(found, axis=0) / np.sqrt(STUDIES)
    # The fit takes the years' random effects to be independent, so the last kind has no target.
    least, most = (None, None) if persistence else (90, 10)
    covered = ["survival's slope", "establishment's slope", "the change in λs", "λs"]
    for name, share in zip(covered, shares, strict=False):
        figure(f"Studies of {YEARS} {kind} whose interval holds {name}", share, "%", at_least=least)
    figure("Those in which a driver with no effect is called clear", shares[4], "%", at_most=most)
    for name, share, error in zip(covered, shares[5:], errors[5:], strict=False):
        figure(f"The mean estimate of {name}, over the truth (± {error:.1f})", share, "%")
    if not persistence:
        assert shares[:3].min() >= 90
        assert shares[4] <= 10


def test_a_report_on_ten_thousand_rows(tmp_path, seconds, figure):
    for name, text in simulated_climate.simulate(400, rng=1).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert (tmp_path / "simulated_plants.csv").read_text(encoding="utf-8").count("\n") > 10_000
    lines = ["data: simulated_plants.csv", "climate: simulated_weather.csv", "future_climate: simulated_future.csv"]
    lines += ["drivers: [temperature, rain, rain lag 1]", "driver_changes: temperature + 1"]
    (tmp_path / "study.yml").write_text("\n".join(lines), encoding="utf-8")
    command = [sys.executable, "-m", "demography", "run", "your_climate", "-f", "study.yml"]
    taken = seconds(lambda: subprocess.run(command, cwd=tmp_path, check=True, capture_output=True), repeats=1)
    figure("A report on 10,000 rows, 20 years, three drivers and three climates", taken, " s", at_most=60)
