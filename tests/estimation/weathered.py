"""Simulated studies of plants whose rates follow the weather, and their true λs. Nothing here uses the package."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .studies import PLAIN, censuses, paired

PLANT = replace(PLAIN, establishment=0.15)
DRIVERS = ["heat", "rain lag 1", "wind"]
# For one unit of heat on the logit of survival, and of last year's rain on the log of establishment. Wind does nothing.
HEAT, RAIN = -0.2, 0.004
MEANS, SDS = np.array([15, 500, 4]), np.array([1.5, 100, 1])


def weather(years, rng, persistence=0, first=1961):
    scores = rng.normal(size=(years, 3))
    for year in range(1, years):
        scores[year] = persistence * scores[year - 1] + np.sqrt(1 - persistence**2) * scores[year]
    return pd.DataFrame(MEANS + SDS * scores, columns=["heat", "rain", "wind"]).assign(year=first + np.arange(years))


def luck_of(record, rng, sd, persistence=0):
    """The effects on survival and establishment in each year but the first. Their random parts are correlated."""
    left = (weather(len(record) - 1, rng, persistence).iloc[:, :3].to_numpy() - MEANS) / SDS
    driven = np.column_stack([HEAT * (record.heat[1:] - MEANS[0]), RAIN * (record.rain[:-1] - MEANS[1])])
    return driven + sd * (left[:, :2] + left[:, 2:]) / np.sqrt(2)


def study(record, years, count, rng, sd=0.3, persistence=0, plant=PLANT):
    """A new sample of `count` plants in each of the last `years` of the record, with two censuses in each row."""
    luck, labels = luck_of(record, rng, sd, persistence)[-years:], record.year[-years:]
    samples = [
        paired(censuses(plant, count, 1, rng, luck=[own])).assign(year=year)
        for own, year in zip(luck, labels, strict=True)
    ]
    return pd.concat(samples, ignore_index=True)[["year", "size", "next_size", "survived", "flowered", "seeds"]]


def stochastic_rate(luck, plant=PLANT):
    """λs from one long run of years with these effects."""
    z = (plant.edges[1:] + plant.edges[:-1]) / 2
    barren = replace(plant, establishment=0).matrix()[:-1, :-1]
    births, grown = plant.matrix()[:-1, :-1] - barren, barren / plant.survival(z)
    odds, vector, total = plant.survival(z) / (1 - plant.survival(z)), plant.stable[1][:-1], 0
    for survival, establishment in np.exp(luck):
        vector = grown @ (vector * odds * survival / (1 + odds * survival)) + establishment * (births @ vector)
        total, vector = total + np.log(vector.sum()), vector / vector.sum()
    return np.exp(total / len(luck))


def true_rates(sd, warming, persistence=0, years=100_000):
    """λs as things are, and with so much more heat, in the same run of years."""
    rng = np.random.default_rng(0)
    luck = luck_of(weather(years, rng, persistence), rng, sd, persistence)
    return stochastic_rate(luck), stochastic_rate(luck + np.array([HEAT * warming, 0]))
