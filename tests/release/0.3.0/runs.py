"""The commands that were recorded from release 0.3.0. Frozen, like cases.py. All the data are invented."""

import shutil
from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"
OLD_DATA = DATA.parents[1] / "0.2.0" / "data"

# For the released notebooks. Small runs, to keep the tests quick; every other parameter has its default.
NOTEBOOKS = {
    "01_seabream_temperature_ipm": {"replicates": 20, "resamples": 2000},
    "02_saiga_birth_distributions": {"lives": 20_000},
    "03_chthamalus_pva": {"replicates": 200, "years": 20},
    "04_lambda_s_approximation": {"steps": 10_000},
    "05_monkshood_quadrature": {},
    "06_unstructured_growth": {"replicates": 300},
    "07_management_scenarios": {"replicates": 100, "years": 25},
    "08_your_matrices": {"replicates": 200, "resamples": 100},
    "09_your_ipm": {"nodes": 40, "resamples": 100, "steps": 1_000, "replicates": 100, "years": 20},
    "10_your_viability": {"replicates": 200, "sensitivity_replicates": 100, "resamples": 100, "years": 25},
    "11_your_counts": {"replicates": 200, "resamples": 99},
    "12_published_models": {},
    "13_seed_banks_and_ages": {"privet_nodes": 60, "sheep_nodes": 20},
    "14_your_climate": {"nodes": 20, "resamples": 100, "steps": 1_000, "replicates": 100, "years": 10},
}

# For later versions of the notebooks, where a parameter or a result is new. "-f" names a study file in `data`.
# fmt: off
CHANGED = {
    "08_your_matrices/named": {"-f": "named.yml"},
    "08_your_matrices/missed": {"-f": "missed.yml"},
    "09_your_ipm": {"-f": "tables.yml"},
    "10_your_viability/named": {"-f": "named.yml", "changes": "deaths of sa * 0.9", "sensitivity_replicates": 0},
    "10_your_viability/linked": {"-f": "linked.yml"},
    "11_your_counts": {
        "data": "surveys.csv", "compute": "count = 2 * pairs", "ignore_columns": "visit", "combine": "max",
        "years": 5, "replicates": 100, "resamples": 99,
    },
    "12_published_models": {"data": "invented_matrices.rda", "population": "ficta meadow"},
    "14_your_climate/population": {"-f": "climate.yml"},
    "14_your_climate/cohort": {"-f": "cohort.yml"},
}
# fmt: on

# Results whose values are sentences, which may be reworded.
WORDED = ["assumptions"]


def missed():
    """The censuses of 0.2.0, less every sixth sighting and some of the counts of fruits."""
    rows = pd.read_csv(OLD_DATA / "censuses.csv", comment="#", dtype={"fruits": "Int64"}).drop(columns="site")
    rows.loc[rows.index % 11 == 0, "fruits"] = pd.NA
    return rows[(rows.index % 6 != 1) | (rows["status"] == "dead")]


def rate_tables():
    """Other plants, as a table for each of three rates."""
    plants = pd.read_csv(DATA / "plants.csv", comment="#").dropna(subset="size").head(200)
    return {
        "survival": plants[["size", "survived"]],
        "growth": plants[["size", "next_size"]].dropna(),
        "offspring": plants.loc[plants["reproduced"] == 1, ["size", "offspring"]],
    }


def surveys():
    """Two counts of pairs in each year, of which either may be the larger."""
    counts = pd.read_csv(OLD_DATA / "simulated_counts.csv", comment="#").set_axis(["year", "pairs"], axis=1)
    later = counts.assign(visit=2, pairs=counts["pairs"] + 9 * (counts["year"] % 3 - 1))
    return pd.concat([counts.assign(visit=1), later]).sort_values(["year", "visit"])


def write_inputs(folder):
    shutil.copytree(DATA, folder, dirs_exist_ok=True)
    shutil.copy(OLD_DATA / "invented_matrices.rda", folder)
    for name, table in ({"missed": missed(), "surveys": surveys()} | rate_tables()).items():
        table.to_csv(folder / f"{name}.csv", index=False)


# A user's own study, whose folder is kept whole in stored.zip.
STUDY = "herd"
REPORT = ("run", "herd.ipynb", "-f", "study.yml", "-p", "harvest", "0.05", "--figures", "svg")
SWEEP = ("sweep", "herd.ipynb", "grid.yml", "-f", "study.yml")
