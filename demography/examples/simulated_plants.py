"""Simulated plants with invented vital rates. `python -m demography.examples.simulated_plants FILE` writes them."""

import sys
from pathlib import Path

import numpy as np

from demography import checks
from demography.checks import Seed

RATES = {
    "survival_intercept": -0.6,
    "survival_slope": 0.85,
    "growth_intercept": 0.85,
    "growth_slope": 0.72,
    "growth_sd": 0.35,
    "reproduction_intercept": -4.2,
    "reproduction_slope": 1.6,
    "offspring_intercept": -0.3,
    "offspring_slope": 0.8,
    "recruit_intercept": 1.1,
    "recruit_sd": 0.4,
    "establishment_root": 0.28,
}


def simulate(plants: int = 130, years: int = 8, variation: float = 1, *, rng: Seed = None) -> str:
    """A CSV table. `variation` scales the effects of the covariate (a wetness index) and of each year's noise."""
    random, rates = checks.generator(rng), RATES
    lines = [
        "# Simulated plants with invented rates: not real data",
        "year,size,next_size,survived,reproduced,offspring,covariate",
    ]
    for year in range(2011, 2011 + years):
        wetness = round(random.normal(), 2)
        noise = variation * (np.array([0.35, 0.06, 0.2]) * wetness + random.normal(0, [0.2, 0.04, 0.2]))
        z = random.normal(2.2, 0.8, plants)
        names = ("survival", "growth", "reproduction", "offspring")
        line = {name: rates[f"{name}_intercept"] + rates[f"{name}_slope"] * z for name in names}
        survived = random.logistic(size=plants) < line["survival"] + noise[0]
        following = np.exp(random.normal(line["growth"] + noise[1], rates["growth_sd"]))
        reproduced = random.logistic(size=plants) < line["reproduction"]
        offspring = reproduced * random.poisson(np.exp(line["offspring"]))
        for size, after, alive, bred, count in zip(np.exp(z), following, survived, reproduced, offspring, strict=True):
            lines.append(
                f"{year},{size:.2f},{f'{after:.2f}' if alive else ''},{int(alive)},{int(bred)},{count},{wetness}"
            )
        recruits = random.poisson(offspring.sum() * rates["establishment_root"] ** 2 * np.exp(noise[2]))
        sizes = np.exp(random.normal(rates["recruit_intercept"], rates["recruit_sd"], recruits))
        lines += [f"{year},,{size:.2f},,,,{wetness}" for size in sizes]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(simulate(rng=1), encoding="utf-8", newline="\n")
