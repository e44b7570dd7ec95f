"""The commands that were recorded from release 0.1.0. Frozen, like cases.py."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"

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
    "09_your_ipm": {"nodes": 40, "resamples": 100, "steps": 1_000},
}

# For later versions of the notebooks. Parameters are off their defaults, so that one which is ignored or read in
# another way changes a result. A name after the slash tells two runs of a notebook apart.
# fmt: off
CHANGED = {
    "01_seabream_temperature_ipm": {
        "warming": 1.5, "scenarios": [0.25], "oldest_age": 4, "trend": 0.05, "summer_sd": 0.3, "replicates": 20,
        "resamples": 100, "seed": 2,
    },
    "02_saiga_birth_distributions": {
        "dry_summer": 0.4, "bad_winter": 0.2, "persistence": 0.25, "census_offset": 0.5, "lives": 20_000, "seed": 2,
    },
    "03_chthamalus_pva": {
        "initial": [6, 3, 2, 4], "years": 12, "threshold": 10, "high_threshold": 30, "autocorrelation": 0.3,
        "rate_correlation": 0.5, "sampling_error": False, "replicates": 200, "seed": 2,
    },
    "04_lambda_s_approximation": {
        "noise": 0.6, "autocorrelation": 0.2, "study_years": 5, "nodes": 42, "steps": 10_000, "seed": 2,
    },
    "05_monkshood_quadrature": {"nodes": 60, "rule": "gauss_legendre", "eviction": "clamp", "tolerance": 0.01},
    "06_unstructured_growth": {
        "growth_rate": 1.2, "form": "beverton_holt", "capacity": 60, "allee": 2, "lag": 1,
        "environmental_variance": 0.09, "autocorrelation": 0.3, "distribution": "triangular",
        "demographic_variance": 0.8, "observed_rates": [1.3, 0.6, 1.1], "initial_size": 25, "threshold": 8,
        "years": 15, "replicates": 300, "seed": 2,
    },
    "07_management_scenarios": {
        "fertility": 0.8, "maturation": 0.5, "summer_survival": 0.94, "young_winter_survival": 0.6,
        "older_winter_survival": 0.87, "poor_summer_chance": 0.2, "density_form": "ricker", "capacity": 120,
        "harvest_share": 0.05, "catastrophe_chance": 0.08, "catastrophe_severity": 0.4, "improvement": 0.3,
        "initial_size": 60, "threshold": 30, "years": 10, "replicates": 100, "seed": 2,
    },
    "08_your_matrices/records": {
        "data": "records.csv", "leave_out": ["2016"], "persistence": 0.3, "initial": [20, 10, 8, 5], "threshold": 25,
        "years": 10, "replicates": 200, "resamples": 100, "seed": 2, "stage_column": "před", "fate_column": "po",
        "year_column": "sezóna", "offspring_column": "plodů", "recruit_stage": "small", "recruits_per_offspring": 0.4,
        "dead": "uhynulá", "decimal": "comma", "encoding": "cp1250",
    },
    "08_your_matrices/workbook": {
        "data": "matrices.xlsx", "sheets": ["wet", "dry"], "orientation": "rows_from", "large_rates": True,
        "births": ["flowering to seedling", "flowering to small"], "initial": [40], "years": 10, "replicates": 200,
    },
    "09_your_ipm": {
        "data": "sizes.csv", "size_column": "výška", "next_size_column": "výška příště", "survived_column": "přežila",
        "reproduced_column": "kvetla", "offspring_column": "plodů", "year_column": "sezóna",
        "covariate_column": "déšť", "size_scale": "linear", "establishment": 0.08, "recruit_size": [4, 1.5],
        "size_limits": [0, 50], "nodes": 40, "eviction": "clamp", "resamples": 100, "steps": 1_000,
        "decimal": "comma", "encoding": "cp1250", "seed": 2,
    },
}
# fmt: on


def write_inputs(folder):
    """The invented data, as a Czech colleague might keep them: nothing can be read without its parameter."""
    czech = {"sep": ";", "decimal": ",", "encoding": "cp1250", "index": False}
    records = pd.read_csv(DATA / "records.csv", comment="#").replace("dead", "uhynulá")
    records.set_axis(["sezóna", "před", "po", "plodů"], axis=1).to_csv(folder / "records.csv", **czech)
    headings = ["sezóna", "výška", "výška příště", "přežila", "kvetla", "plodů", "déšť"]
    pd.read_csv(DATA / "sizes.csv", comment="#").set_axis(headings, axis=1).to_csv(folder / "sizes.csv", **czech)
    matrix = pd.read_csv(DATA / "one_matrix.csv", comment="#", index_col=0).rename_axis(None)
    with pd.ExcelWriter(folder / "matrices.xlsx") as workbook:
        for sheet, factor in {"wet": 1.1, "burnt": 0.3, "dry": 0.8}.items():
            (factor * matrix.T).to_excel(workbook, sheet_name=sheet)


# A user's own study, whose folder is kept whole in stored.zip.
STUDY = "counts"
REPORT = ("run", "counts.ipynb", "-p", "growth", "1.2", "-p", "data", "counts.csv", "-p", "with_ledger", "true")
SWEEP = ("sweep", "counts.ipynb", "grid.yml")
