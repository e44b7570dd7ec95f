"""Simulated studies in which the living are not always seen, with their true λ. Nothing here uses the package."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .studies import PLAIN, censuses

PLANT = replace(PLAIN, establishment=0.2)
STAGES = np.array(["young", "small", "large"])
MOVES = np.array([[0, 0, 0], [0.45, 0.4, 0.1], [0.05, 0.3, 0.75]])  # the columns are "from"
FRUITS, ESTABLISHMENT = np.array([0, 1, 4]), 0.12
MATRIX = MOVES + np.outer([1, 0, 0], FRUITS * ESTABLISHMENT)
TRUTH = {"stage": max(np.linalg.eigvals(MATRIX).real), "size": PLANT.growth_rate}


def by_stage(count, years, rng, moves=MOVES):
    """A row for each living plant at each of `years` + 1 censuses."""
    stage, tag, tables = rng.choice(3, count), np.arange(count), []
    for year in range(2001, 2002 + years):
        fruits = rng.poisson(FRUITS[stage])
        columns = {"tag": tag, "year": year, "stage": STAGES[stage], "fruits": fruits, "seedling": 1 * (stage == 0)}
        tables.append(pd.DataFrame(columns))
        fate = (rng.random(len(stage)) > moves.cumsum(axis=0)[:, stage]).sum(axis=0)
        born = rng.poisson(ESTABLISHMENT * fruits.sum())
        stage, tag = np.r_[fate[fate < 3], [0] * born].astype(int), np.r_[tag[fate < 3], year * 10**6 + np.arange(born)]
    return pd.concat(tables, ignore_index=True)


def sighted(rows, detection, young, rng):
    """The rows that are seen: recruits and the first census with the chance `young`, and the rest with `detection`."""
    is_new = (rows.seedling == 1) | (rows.year == rows.year.min())
    return rows[rng.random(len(rows)) < np.where(is_new, young, detection)]


def study(kind, count, detection, young, rng, years=5):
    """Censuses by "stage" or by "size", with about `count` seen at the first."""
    alive = round(count / young)
    rows = by_stage(alive, years, rng) if kind == "stage" else censuses(PLANT, alive, years, rng)
    return sighted(rows, detection, young, rng)
