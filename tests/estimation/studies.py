"""Simulated studies of invented plants, with their true λ. Nothing here uses the package. z is the size analysed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit


@dataclass(frozen=True)
class Plant:
    survival: Callable = lambda z: expit(-0.9 + 0.9 * z)
    growth: Callable = lambda z: stats.norm(0.8 + 0.65 * z, 0.4)
    flowering: Callable = lambda z: expit(-4 + 1.5 * z)
    seeds: Callable = lambda z: np.exp(0.5 + 0.7 * z)
    establishment: float = 0.09
    recruits: object = stats.norm(1, 0.4)
    logged: bool = True
    limits: tuple = (-3, 9)
    survivors_breed: bool = False
    fatal: bool = False
    dormancy: float = 0  # of survivors; they wake a year later, at the size to which they had grown
    bank: tuple = (0, 0, 0)  # entering, staying, emerging
    luck: tuple = (0, 0)  # a year's effects on the logit of survival and the log of establishment

    @property
    def edges(self):
        return np.linspace(*self.limits, 201)

    def _survival(self, z):
        chance = self.survival(z)
        return chance * np.exp(self.luck[0]) / (1 + chance * np.expm1(self.luck[0]))

    def matrix(self):
        """The plants at each size; then the dormant at each size, if any; then the seed bank."""
        z = (self.edges[1:] + self.edges[:-1]) / 2
        grown, born = np.diff(self.growth(z).cdf(self.edges[:, None]), axis=0), np.diff(self.recruits.cdf(self.edges))
        lives, flowers, born = self._survival(z), self.flowering(z), born / born.sum()
        stay = grown / np.maximum(grown.sum(axis=0), 1e-300) * lives * (1 - flowers * self.fatal)
        seeds, count = flowers * self.seeds(z) * (lives if self.survivors_breed else 1), len(z)
        matrix = np.zeros((count * (2 if self.dormancy else 1) + 1,) * 2)
        matrix[:count, :count] = (1 - self.dormancy) * stay
        matrix[:count, :count] += np.outer(born, seeds) * self.establishment * np.exp(self.luck[1])
        if self.dormancy:
            matrix[count:-1, :count], matrix[:count, count:-1] = self.dormancy * stay, np.eye(count)
        matrix[-1, :count], matrix[-1, -1], matrix[:count, -1] = self.bank[0] * seeds, self.bank[1], self.bank[2] * born
        return matrix

    @cached_property
    def stable(self):
        """λ and the stable structure."""
        return dominant(self.matrix())

    @property
    def growth_rate(self):
        return self.stable[0]


def dominant(matrix):
    vector = np.ones(len(matrix))
    for _ in range(1500):
        vector = matrix @ (vector / vector.sum())
    return vector.sum(), vector / vector.sum()


def censuses(plant, count, years, rng, *, even=None, luck=None):
    """A row for each living plant at each of `years` + 1 censuses. `luck` has a row of effects for each year."""
    stable, edges = plant.stable[1], plant.edges
    state = rng.choice(len(stable) - 1, count, p=stable[:-1] / stable[:-1].sum())
    z = rng.uniform(*even, count) if even else rng.uniform(edges[state % 200], edges[state % 200 + 1])
    asleep, bank = state >= 200, count * stable[-1] / stable[:-1].sum()
    tags, is_new, tables, next_tag = np.arange(count), np.zeros(count, bool), [], count
    for year in range(2001, 2002 + years):
        now = plant if luck is None else replace(plant, luck=tuple(luck[(year - 2001) % years]))
        lives = asleep | (rng.random(len(z)) < now._survival(z))
        flowers = ~asleep & (rng.random(len(z)) < plant.flowering(z)) & (lives | (not plant.survivors_breed))
        seeds = flowers * rng.poisson(plant.seeds(z))
        size = np.where(asleep, np.nan, np.exp(z) if plant.logged else z).round(4)
        columns = {"tag": tags, "year": year, "size": size, "flowered": 1 * flowers, "seeds": seeds}
        tables.append(pd.DataFrame(columns | {"seedling": 1 * is_new, "dormant": 1 * asleep}))
        lives &= ~(flowers & plant.fatal)
        grown = np.where(asleep, z, np.maximum(plant.growth(z).rvs(random_state=rng), edges[0] + 0.01))[lives]
        born = rng.poisson(seeds.sum() * plant.establishment * np.exp(now.luck[1]) + bank * plant.bank[2])
        bank = bank * plant.bank[1] + seeds.sum() * plant.bank[0]
        z = np.append(grown, plant.recruits.rvs(born, random_state=rng))
        asleep = np.append((~asleep & (rng.random(len(lives)) < plant.dormancy))[lives], np.zeros(born, bool))
        tags, next_tag = np.append(tags[lives], next_tag + np.arange(born)), next_tag + born
        is_new = np.arange(len(z)) >= len(grown)
    table = pd.concat(tables, ignore_index=True)
    return table if plant.dormancy else table.drop(columns="dormant")


def paired(table):
    """The same study with two censuses in each row."""
    visits, intervals = [visit.set_index("tag") for _, visit in table.groupby("year")], []
    for before, after in pairwise(visits):
        both = before.reindex(before.index.union(after.index))
        both["year"] = before.year.iloc[0]
        both["next_size"], both["seedling"] = after["size"], after.seedling
        both["survived"] = np.where(both["size"].isna(), np.nan, both.next_size > -np.inf)
        intervals.append(both.reset_index())
    return pd.concat(intervals, ignore_index=True)


def in_varying_years(plant, luck):
    """λ of the mean kernel and λs, where the years have effects with the sds in `luck`."""
    rng, matrices = np.random.default_rng(0), []
    scores, chances = np.polynomial.hermite_e.hermegauss(5)
    for first in scores:
        matrices += [replace(plant, luck=(first * luck[0], second * luck[1])).matrix() for second in scores]
    chances = np.outer(chances, chances).ravel() / chances.sum() ** 2
    mean, vector = dominant(np.tensordot(chances, matrices, 1))
    logs = []
    for pick in rng.permutation(np.repeat(np.arange(25), np.rint(20_000 * chances).astype(int))):
        vector = matrices[pick] @ vector
        logs.append(np.log(vector.sum()))
        vector /= vector.sum()
    return mean, np.exp(np.mean(logs))


PLAIN = Plant()
FEN = Plant(survival=lambda z: expit(0.2 + 0.9 * z), establishment=0.13)
PLATEAU = Plant(
    survival=lambda z: 0.85 * expit(-4 + 3 * z),
    growth=lambda z: stats.norm(0.9 + 0.83 * z, 0.3),
    flowering=np.ones_like,
    seeds=lambda z: np.exp(-2 + 0.9 * z),
    establishment=0.02,
    recruits=stats.norm(0.8, 0.4),
)
MONOCARP = Plant(
    growth=lambda z: stats.norm(1.1 + 0.75 * z, 0.4),
    flowering=lambda z: expit(-12 + 4 * z),
    seeds=lambda z: np.exp(-1 + 1.5 * z),
    establishment=0.07,
    survivors_breed=True,
    fatal=True,
)
SHRUB = Plant(
    survival=lambda z: expit(0.5 + 1.1 * z),
    growth=lambda z: stats.norm(0.15 + 0.97 * z, 0.2 + 0.1 * z),
    flowering=np.ones_like,
    seeds=lambda z: 0.11 * z,
    establishment=1,
    recruits=stats.norm(0.3, 0.05),
    logged=False,
    limits=(0, 12),
)
# Most grow a little, and a few die back a long way.
CACTUS = Plant(
    survival=lambda z: expit(0.5 + 0.8 * z),
    growth=lambda z: stats.pearson3(-1.9, 0.4 + 0.87 * z, 0.55),
    flowering=lambda z: expit(-12 + 3 * z),
    seeds=lambda z: np.exp(-2 + 1.3 * z),
    recruits=stats.gamma(2, 0.3, 0.3),
)
ORCHID = Plant(dormancy=0.2, establishment=0.12)
SHEEP = Plant(survival=lambda z: expit(-0.1 + 0.3 * z), establishment=0.5, survivors_breed=True)
BANKED = Plant(establishment=0.04, bank=(0.4, 0.6, 0.06))


@dataclass(frozen=True)
class Case:
    """A table and its `plant`. `reading` and `fitting` declare its facts; without `needed`, it is refused."""

    plant: Plant
    table: Callable
    reading: dict
    fitting: dict
    needed: dict

    def arguments(self, *, declared=True):
        """Those of `read_size_records`, and those of `SizeFit`."""
        reading, fitting = dict(self.needed), dict(self.needed.get("fitting", {}))
        reading.pop("fitting", None)
        return (reading | self.reading, fitting | self.fitting) if declared else (reading, fitting)


def case(plant, change=lambda rows, rng: rows, *, years=1, even=None, pair=True, needed=(), fitting=(), **reading):
    def table(count, rng):
        rows = censuses(plant, count // years, years, rng, even=even)
        return change(paired(rows) if pair else rows, rng)

    return Case(plant, table, reading, dict(fitting), dict(needed))


def _found_late(rows, rng):
    """Newcomers that are no seedlings, with the sizes of the larger survivors."""
    sizes = rows.next_size[rows.survived == 1].to_numpy()
    adults = rng.choice(sizes, len(rows) // 12, p=sizes / sizes.sum())
    return pd.concat([rows, pd.DataFrame({"year": rows.year.min(), "next_size": adults, "seedling": 0})])


def _missed(rows, rng):
    is_safe = (rows.seedling == 1) | rows.year.isin([rows.year.min(), rows.year.max()])
    return rows[rng.random(len(rows)) > np.where(is_safe, 0, 0.15)]


def _wide(rows, rng):
    spread = rows.pivot(index="tag", columns="year")
    return spread.set_axis([f"{name}{year}" for name, year in spread.columns], axis=1)


def _no_recruits(rows):
    return rows.dropna(subset="size")


def _blank_unless_flowered(rows, rng):
    poor = rng.random(len(rows)) < 0.1  # flowers with no seed; establishment makes up for them
    return _no_recruits(rows.assign(seeds=(rows.seeds * ~poor).where(rows.flowered == 1))).drop(columns="flowered")


def _blank_for_the_dead(rows, rng):
    lived = rows.survived == 1
    return _no_recruits(rows.assign(seeds=rows.seeds.where(lived), flowered=rows.flowered.where(lived)))


def _logged(rows, rng):
    logs = {"log_size": np.log(rows["size"]) + 3, "log_size_next": np.log(rows.next_size) + 3}
    return rows.drop(columns=["size", "next_size"]).assign(**logs)


def _two_slips(rows, rng):
    rows.loc[rows.index[rows.survived == 1][:2], "survived"] = 0
    return rows


def given(establishment, *recruit_size):
    return {"fitting": {"establishment": establishment, "recruit_size": recruit_size}}


TAG = {"id_column": "tag"}
CASES = {
    "plain": case(PLAIN),
    "found adults": case(PLAIN, _found_late, recruit_if="seedling = 1"),
    "survival levels off": case(PLATEAU, even=(0, 5.5)),
    "fatal, marked alive": case(
        MONOCARP,
        lambda rows, rng: rows.assign(survived=rows.survived.mask(rows.flowered == 1, 1)),
        fitting={"fatal_flowering": "yes"},
    ),
    "fatal, marked dead": case(MONOCARP, fitting={"fatal_flowering": "yes"}),
    "long": case(PLAIN, years=3, pair=False, needed=TAG),
    "missed sightings": case(FEN, _missed, years=5, pair=False, needed=TAG),
    "dormancy": case(ORCHID, _wide, years=4, pair=False, dormant_if="dormant{year} = 1"),
    "spread rises": case(
        SHRUB, lambda rows, rng: _no_recruits(rows), even=(0.3, 5), scale="linear", needed=given(1, 0.3, 0.05)
    ),
    "skewed growth": case(CACTUS, even=(0, 5.5)),
    "blank is no flower": case(
        PLAIN, _blank_unless_flowered, blank_reproduction="zero", scale="log", needed=given(0.1, 1, 0.4)
    ),
    "second census": case(
        SHEEP, _blank_for_the_dead, reproduction_census="second", scale="log", needed=given(0.5, 1, 0.4)
    ),
    "no reproduction": case(
        PLAIN, lambda rows, rng: rows.drop(columns=["flowered", "seeds"]), columns={"offspring": "none"}
    ),
    "identical years": case(PLAIN, years=6),
    "already logged": case(PLAIN, _logged, needed={"columns": {"size": "log_size", "next_size": "log_size_next"}}),
    "contradictions": case(PLAIN, _two_slips, needed={"contradictions": "drop"}),
    "seed bank": case(BANKED, fitting={"seed_bank": BANKED.bank}),
}
