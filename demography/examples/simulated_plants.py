"""Simulated plants with invented vital rates. `python -m demography.examples.simulated_plants FILE` writes them."""

import sys
from pathlib import Path

import numpy as np

from demography import checks
from demography.checks import Array, Seed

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


def one_year(year: int, plants: int, effects: Array, random: np.random.Generator) -> list[str]:
    """The rows of a year with these `effects` on the logit of survival, on log size, and on log establishment."""
    z = random.normal(2.2, 0.8, plants)
    names = ("survival", "growth", "reproduction", "offspring")
    line = {name: RATES[f"{name}_intercept"] + RATES[f"{name}_slope"] * z for name in names}
    survived = random.logistic(size=plants) < line["survival"] + effects[0]
    following = np.exp(random.normal(line["growth"] + effects[1], RATES["growth_sd"]))
    reproduced = random.logistic(size=plants) < line["reproduction"]
    offspring = reproduced * random.poisson(np.exp(line["offspring"]))
    rows = [
        f"{year},{size:.2f},{f'{after:.2f}' if alive else ''},{int(alive)},{int(bred)},{count}"
        for size, after, alive, bred, count in zip(np.exp(z), following, survived, reproduced, offspring, strict=True)
    ]
    recruits = random.poisson(offspring.sum() * RATES["establishment_root"] ** 2 * np.exp(effects[2]))
    sizes = np.exp(random.normal(RATES["recruit_intercept"], RATES["recruit_sd"], recruits))
    return rows + [f"{year},,{size:.2f},,," for size in sizes]


def simulate(plants: int = 130, years: int = 8, variation: float = 1, *, rng: Seed = None) -> str:
    """A CSV table. `variation` scales the effects of the covariate (a wetness index) and of each year's noise."""
    random = checks.generator(rng)
    lines = [
        "# Simulated plants with invented rates: not real data",
        "year,size,next_size,survived,reproduced,offspring,covariate",
    ]
    for year in range(2011, 2011 + years):
        wetness = round(random.normal(), 2)
        noise = variation * (np.array([0.35, 0.06, 0.2]) * wetness + random.normal(0, [0.2, 0.04, 0.2]))
        lines += [f"{row},{wetness}" for row in one_year(year, plants, noise, random)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(simulate(rng=1), encoding="utf-8", newline="\n")
