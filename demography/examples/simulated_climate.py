"""Simulated plants and weather, with invented effects. `python -m demography.examples.simulated_climate FOLDER`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Seed
from demography.examples.simulated_plants import one_year
from demography.io.bundled import bundled

FIRST, STUDY, NOW, LAST = 1966, 2005, 2025, 2075
WARMING = 0.03  # degrees a year, from now on


def study() -> dict[str, Any]:
    """The bundled example, by the parameters of notebook 14."""
    folder = bundled("data", "your_climate")
    return {
        "data": folder / "simulated_plants.csv",
        "climate": folder / "simulated_weather.csv",
        "future_climate": folder / "simulated_future.csv",
        "drivers": ["temperature", "rain", "rain lag 1"],
        "driver_changes": ["rain * 0.9"],
    }


def simulate(plants: int = 100, *, rng: Seed = None) -> dict[str, str]:
    """CSV tables of the plants, the weather and the future, by their file names.

    A degree lowers the logit of survival by 0.35. 100 mm of rain adds 0.06 to the next log size, and in the year
    before, 0.4 to the log of establishment.
    """
    random, years = checks.generator(rng), np.arange(FIRST, LAST + 1)
    wetness = random.normal(size=len(years))
    for year in range(1, len(years)):  # wet years come in runs
        wetness[year] = 0.4 * wetness[year - 1] + np.sqrt(1 - 0.4**2) * wetness[year]
    warmth = random.normal(0, 0.8, len(years)) + WARMING * np.maximum(years - NOW, 0)
    rows = [
        f"{year},{500 + 100 * wet:.0f},{14 + warm:.1f}" for year, wet, warm in zip(years, wetness, warmth, strict=True)
    ]
    census = ["year,size,next_size,survived,reproduced,offspring"]
    for place in range(STUDY - FIRST, NOW - FIRST):
        effects = np.array([-0.35 * warmth[place], 0.06 * wetness[place], 0.3 + 0.4 * wetness[place - 1]])
        census += one_year(years[place], plants, effects + random.normal(0, [0.15, 0.03, 0.15]), random)
    tables = {
        "plants": census,
        "weather": ["year,rain,temperature", *rows[: NOW - FIRST + 1]],
        "future": ["scenario,year,rain,temperature", *(f"warming,{row}" for row in rows[NOW - FIRST + 1 :])],
    }
    notice = "# Simulated, with invented rates and weather: not real data"
    return {f"simulated_{name}.csv": "\n".join([notice, *lines, ""]) for name, lines in tables.items()}


if __name__ == "__main__":
    for name, text in simulate(rng=1).items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8", newline="\n")
