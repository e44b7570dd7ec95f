"""A simulated study of invented plants, and columns that say nothing new about it."""

import numpy as np
import pandas as pd
from scipy.special import expit


def census(plants, rng, *, years=4, vigour=0.0, dormancy=0.0):
    """A row for each living plant and year. `vigour` is added to the logit of survival. The dormant have no size."""
    logs, tags, rows = rng.normal(2, 0.7, plants), np.arange(plants), []
    is_new, is_asleep = np.zeros(plants, bool), np.zeros(plants, bool)
    for year in range(2001, 2001 + years):
        seeds = rng.poisson(np.exp(logs - 1)) * ~is_asleep
        sizes = np.where(is_asleep, np.nan, np.exp(logs).round(3))
        rows.append(pd.DataFrame({"tag": tags, "year": year, "size": sizes, "seeds": seeds, "new": is_new * 1}))
        lives = is_asleep | (rng.random(len(tags)) < expit(vigour - 0.9 + 0.9 * logs))
        born = rng.poisson(0.09 * seeds.sum())
        logs = np.r_[rng.normal(0.8 + 0.65 * logs, 0.4)[lives], rng.normal(1, 0.4, born)]
        is_asleep = np.r_[(~is_asleep & (rng.random(len(tags)) < dormancy))[lives], np.zeros(born, bool)]
        tags = np.r_[tags[lives], (year - 2000) * 10**6 + np.arange(born)]
        is_new = np.arange(len(tags)) >= lives.sum()
    return pd.concat(rows, ignore_index=True)


def paired(rows):
    """A row for each plant and interval. A newcomer has no size, and the dead no next size."""
    later = rows.assign(year=rows.year - 1)[["tag", "year", "size", "new"]].rename(columns={"size": "next_size"})
    both = rows.drop(columns="new").merge(later, on=["tag", "year"], how="outer")
    return both[both.year.between(rows.year.min(), rows.year.max() - 1)].reset_index(drop=True)


def in_stages(rows):
    """The same rows with stages in place of sizes. Nearly all recruits are small."""
    names = {"size": "stage", "next_size": "fate"}
    stages = {
        new: pd.cut(rows[old], [0, 8, 16, np.inf], labels=["small", "medium", "large"])
        for old, new in names.items()
        if old in rows
    }
    return rows.drop(columns=list(names), errors="ignore").assign(**stages)


def _for_each_plant(rows, values):
    return values[pd.factorize(rows.tag)[0]]


def _last_size(rows):
    return rows.get("next_size", rows["size"])


UNRELATED = {
    "easting": lambda rows, rng: _for_each_plant(rows, rng.uniform(0, 50, len(rows)).round(1)),
    "northing": lambda rows, rng: _for_each_plant(rows, rng.integers(0, 100, len(rows))),
    "colour": lambda rows, rng: _for_each_plant(rows, rng.choice(["white", "pink", "red"], len(rows))),
    "quadrat": lambda rows, rng: _for_each_plant(rows, rng.integers(1, 21, len(rows))),
    "recorder": lambda rows, rng: rng.choice(["A", "B", "C"], len(rows)),
    "photo": lambda rows, rng: rng.integers(0, 2, len(rows)),
    "moisture": lambda rows, rng: rng.uniform(0, 1, len(rows)).round(2),
    "notes": lambda rows, rng: rng.choice(["", "retagged", "near path"], len(rows), p=[0.9, 0.05, 0.05]),
    "weather": lambda rows, rng: np.array(["wet", "dry"])[rows.year % 2],
    "row": lambda rows, rng: np.arange(len(rows)),
}
# These predict the rates, but only because they describe a plant's size, age or fate.
DESCRIPTIVE = {
    "width": lambda rows, rng: (rows["size"] ** 0.5 * rng.lognormal(0, 0.2, len(rows))).round(2),
    "leaves": lambda rows, rng: rng.poisson(rows["size"].fillna(0) / 3),
    "next leaves": lambda rows, rng: np.where(_last_size(rows) > 0, rng.poisson(_last_size(rows).fillna(0) / 3), None),
    "rounded": lambda rows, rng: rows["size"].round(),
    "next class": lambda rows, rng: np.select([_last_size(rows) < 4, _last_size(rows) >= 4], ["S", "L"], "D"),
    "present": lambda rows, rng: _last_size(rows).notna() * 1,
    "in flower": lambda rows, rng: np.where(rows.seeds > 0, "yes", "no"),
    "first seen": lambda rows, rng: (rows.year + rows["size"].isna()).groupby(rows.tag).transform("min"),
    "last seen": lambda rows, rng: rows.groupby("tag").year.transform("max"),
    "times seen": lambda rows, rng: rows.groupby("tag").year.transform("size"),
    "seedling": lambda rows, rng: rows.new,
}


def with_columns(rows, makers, rng):
    return rows.assign(**{name: make(rows, rng) for name, make in makers.items()}).drop(columns="new")
