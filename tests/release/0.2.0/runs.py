"""The commands that were recorded from release 0.2.0. Frozen, like cases.py. All the data are invented."""

import shutil
from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"
OLD_DATA = DATA.parents[1] / "0.1.0" / "data"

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
}

# For later versions of the notebooks, where a parameter or a result is new. "-f" names a study file in `data`.
# fmt: off
CHANGED = {
    "01_seabream_temperature_ipm": {
        "warming": 0.7, "scenarios": [], "oldest_age": 3, "replicates": 20, "resamples": 100,
    },
    "02_saiga_birth_distributions": {"census_offset": 0, "lives": 20_000},
    "04_lambda_s_approximation": {"noise": 0.8, "study_years": 5, "steps": 10_000},
    "05_monkshood_quadrature": {"nodes": 50, "rule": "midpoint", "tolerance": 0.01},
    "06_unstructured_growth": {
        "survival": 0.6, "high_threshold": 70, "rate_order": "random", "years": 15, "replicates": 300,
    },
    "08_your_matrices": {"-f": "stages.yml"},
    "09_your_ipm": {"-f": "sizes.yml"},
    "10_your_viability/records": {"-f": "managed.yml"},
    "10_your_viability/ranges": {"-f": "ranges.yml"},
    "11_your_counts": {
        "data": "birds.csv", "count_column": "páry", "year_column": "rok", "keep_if": ["rok > 1991"],
        "leave_out": ["1999"], "observation_cv": 0.05, "threshold": 150, "years": 15, "replicates": 200,
        "resamples": 99, "encoding": "cp1250", "seed": 2,
    },
    "12_published_models": {"data": "invented_matrices.rda", "population": "ficta verge", "start": "small"},
    "13_seed_banks_and_ages": {
        "treatment": "competitors_removed", "establishment": 0.1, "seed_survival": 0.4, "privet_nodes": 70,
        "ageing": 0.4, "sheep_nodes": 22, "seed": 2,
    },
}
# fmt: on

# Results whose values are sentences, which may be reworded.
WORDED = ["assumptions"]
DESIGN = {"id_column": ["plot", "tag"], "plot_column": "plot"}


def censuses():
    return pd.read_csv(DATA / "censuses.csv", comment="#")


def write_inputs(folder):
    shutil.copytree(OLD_DATA, folder, dirs_exist_ok=True)
    shutil.copytree(DATA, folder, dirs_exist_ok=True)
    counts = pd.read_csv(DATA / "simulated_counts.csv", comment="#").set_axis(["rok", "páry"], axis=1)
    counts.to_csv(folder / "birds.csv", index=False, encoding="cp1250")
    matrix = pd.read_csv(OLD_DATA / "one_matrix.csv", comment="#", index_col=0)
    (0.3 * matrix).to_csv(folder / "ranges.csv")
    (0.1 * matrix).to_csv(folder / "doubt.csv")


# A user's own study, whose folder is kept whole in stored.zip.
STUDY = "counts"
REPORT = ("run", "counts.ipynb", "-f", "study.yml", "-p", "growth", "1.2")
SWEEP = ("sweep", "counts.ipynb", "grid.yml", "-f", "study.yml")
