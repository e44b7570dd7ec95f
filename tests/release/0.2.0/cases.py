"""A program written against release 0.2.0, with what it adds to 0.1.0. All its rates and records are invented.

`CASES` has the calls whose results were recorded, and `OBJECTS` the objects that have new attributes. Both are frozen:
a change here no longer tests the release. Only what the docs name or the notebooks use is promised, so each case picks
its attributes, and none holds the wording of a message.
"""

import runpy
from functools import cache, partial
from io import StringIO
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import demography as dm
from demography.examples import carlina, chthamalus, privet, soay
from demography.workbook import viability

DATA = Path(__file__).parent / "data"
old = SimpleNamespace(**runpy.run_path(str(DATA.parents[1] / "0.1.0" / "cases.py")))
tables = SimpleNamespace(**runpy.run_path(str(DATA.parent / "runs.py")))
matrix = old.matrix
# An optimiser stops short of the last digits.
APPROXIMATE = old.APPROXIMATE
CASES = {}


def case(name, call, attributes="", tolerance=old.TOLERANCE):
    """Add a call, of whose result only the `attributes` are kept, if any are named. "table()" calls that method."""
    if name in CASES:
        raise ValueError(f"Two cases are named {name!r}.")
    CASES[name] = (lambda: pick(call(), attributes) if attributes else call(), tolerance)


def pick(result, attributes):
    found = {name: attrgetter(name.removesuffix("()"))(result) for name in attributes.split()}
    return {name: value() if name.endswith("()") else value for name, value in found.items()}


# Models


def general(eviction="renormalise"):
    return dm.GeneralIPM(
        states={"seed": None, "plant": dm.Mesh.midpoint(0, 8, 20)},
        survival=[
            dm.Flow("seed", "seed", 0.4),
            dm.Flow("seed", "plant", 0.15, dm.NormalSize(2, 0.6)),
            dm.Flow("plant", "plant", lambda z: 0.5 + 0.04 * z, dm.NormalSize(lambda z: 2 + 0.7 * z, 0.9)),
        ],
        fecundity=[dm.Flow("plant", "seed", lambda z, rain: 0.3 * z * rain)],
        covariates={"rain": 1.1},
        eviction=eviction,
        warn=False,
    )


def wetter():
    return general().replace(covariates={"rain": 1.6})


MODEL = "growth_rate net_reproductive_rate stable_structure reproductive_value matrix"
for eviction in ("renormalise", "clamp", "lose"):
    case(f"general_ipm/{eviction}", partial(general, eviction), f"{MODEL} evicted_share")
case("general_ipm/tables", lambda: [wetter().table("states"), wetter().table("flows")])
case("general_ipm/growth", lambda: dm.stochastic_growth(dm.KernelSelection([general(), wetter()]), 500, rng=1).rate)
case("general_ipm/project", lambda: old.project(general(), {"seed": 60}, counted="plant"), "totals")
case("examples/privet", lambda: privet.model("competitors removed", 60, eviction="clamp"), MODEL)
case("examples/soay", lambda: soay.model(20), MODEL)
case("examples/carlina", lambda: dm.stochastic_growth(carlina.environment(nodes=40, largest=7), 300, rng=1).rate)
case("examples/barnacle_breeders", lambda: chthamalus.bootstrap_breeders(100, rng=1).interval())
case(
    "log_variance",
    lambda: dm.project_unstructured(dm.UnstructuredModel(1.1, log_variance=0.1), 30, 6, 9, rng=1),
    "totals",
)
for quantity in ("matrix", "elasticity", "eigenvectors", "entries"):
    case(f"table/{quantity}", lambda quantity=quantity: matrix().table(quantity))
case("table/rates", lambda: old.life_cycle().table("rates"))
case("table/seasons", lambda: old.seasonal().table("seasons"))
case("table/labelled_input", lambda: matrix().project(pd.Series({"old": 5, "young": 20, "middle": 1}), 2))

# Analyses

LTRE = "contributions by_rate total observed table()"
for method in ("exact", "classical"):
    case(f"ltre/{method}", lambda method=method: dm.ltre(matrix(0.8, 1.3), matrix(), method=method), LTRE)
    case(f"random_ltre/{method}", lambda method=method: dm.random_ltre(old.independent(), method=method), LTRE)
case("ltre/general_ipm", lambda: dm.ltre(wetter(), general("clamp")), LTRE)
TRANSIENTS = "reactivity_bounds inertia_bounds greatest_amplification greatest_attenuation reactivity inertia "
TRANSIENTS += "amplification attenuation by_step() table()"
case("transients", lambda: dm.transients(matrix(), {"old": 10, "young": 3}), TRANSIENTS)
case("collapse/groups", lambda: dm.collapse(matrix(), {"grown": ["middle", "old"]}), "stages survival fecundity")
case("collapse/breaks", lambda: dm.collapse(old.ipm(), breaks=[2, 4]), "survival fecundity")
case("life_table", lambda: [dm.life_table(matrix(), ages=4), dm.life_table(old.ipm(), 3.0, ages=3)])
case("lifespan", lambda: dm.lifespan(matrix(), {"young": 3, "old": 1}), "mean variance")
case("maturity/default", lambda: dm.maturity(matrix()), "probability mean_age table()")
case("maturity/chosen", lambda: dm.maturity(matrix(), "middle", breeding="old"), "probability mean_age")
case(
    "interval_from_years",
    lambda: dm.interval_from_years(old.models(), dm.stochastic_growth(dm.KernelSelection(old.models()), 500, rng=1)),
)
MANAGED = {"harvest": {"old": 0.2}, "release": {"young": 6}, "release_years": 3}
case("project/managed", lambda: old.project(old.markov(), **MANAGED), "totals table()")
case("project/pooled_census", lambda: old.project(old.markov(), sampling_error=old.census_of(matrix())), "totals")
case("risk_sensitivity/managed", lambda: old.risk_sensitivity(matrix(), **MANAGED), "probability elasticity")

# Counts


def counts(**options):
    return dm.read_counts(DATA / "simulated_counts.csv", **options)


@cache
def count_fit():
    return dm.fit_counts(counts(leave_out=[1995]))


TREND = "mean.value mean.lower mean.upper variance.value variance.lower variance.upper"
RISK = "probability interval by_year"
case("counts/read", lambda: counts(keep_if="year < 2000", leave_out=[1995]), "years counts table()")
case("counts/trend", lambda: count_fit().trend, TREND)
case("counts/risk", lambda: count_fit().risk(150, 12), RISK)
case("counts/reach", lambda: count_fit().reach(20))
case("counts/estimated_error", lambda: count_fit().with_error, f"{TREND} error_variance.value", APPROXIMATE)
case("counts/known_error", lambda: dm.fit_counts(counts(observation_cv=0.08)).with_error, TREND, APPROXIMATE)
case("counts/risk_with_error", lambda: count_fit().risk(150, 12, with_error=True), RISK, APPROXIMATE)
case("counts/crowding", lambda: count_fit().density_dependence(99, rng=1), "best p_value table()", APPROXIMATE)

# Published models


@cache
def compadre():
    return dm.read_compadre(DATA / "invented_matrices.rda")


def listed(collection):
    columns = ["species", "population", "growth_rate", "net_reproductive_rate", "generation_time", "interval"]
    return {"table": collection.table[columns], "flagged": collection.table["problems"] != ""}


case("compadre/table", lambda: listed(compadre()))
case("compadre/find", lambda: [compadre().find("ficta verge"), compadre().periods(6), compadre().population_of(6)])
case("compadre/matrices", lambda: compadre().matrices(6))
case("compadre/environment", lambda: dm.stochastic_growth(compadre().environment(6), 500, rng=1).rate)
case("compadre/population", lambda: dm.read_study(DATA / "invented_matrices.rda", population="verge").model.matrix)
case("padrino/table", lambda: listed(dm.read_padrino(DATA / "padrino")))

# Layouts and designs


def read(text, **options):
    models = dm.read_matrices(pd.read_csv(StringIO(text.replace(";", "\n"))), **options)
    return {name: model.table() for name, model in models.items()}


def stage_study(**options):
    return dm.read_study(tables.censuses().drop(columns="size"), stage_column="status", **tables.DESIGN | options)


def size_records():
    design = tables.DESIGN | {"recruit_if": "size < 6", "dormant_if": "status = resting"}
    return dm.read_size_records(tables.censuses(), **design)


LIFE_TABLE = "age,lx,mx;0,1,0;1,0.5,1;2,0.3,2.4"
RATES = "stage,survival,duration,fertility;egg,0.4,1,0;juvenile,0.7,3,0;adult,0.9,,2"
ROWS = "site,year,a11,a12,a21,a22;Fen,2021,0,1.1,0.5,0.6;Fen,2022,0,0.9,0.3,0.6;Scree,2021,0,0.4,0.2,0.5"
WIDE = "tag,stage21,eggs21,stage22,eggs22;1,adult,4,adult,4;2,adult,2,dead,;3,young,0,adult,4;4,,,young,0"
for timing in ("prebreeding", "postbreeding"):
    case(f"layout/life_table_{timing}", partial(read, LIFE_TABLE, timing=timing))
case("layout/vital_rates", partial(read, RATES, timing="postbreeding", layout="vital_rates"))
case("layout/matrix_per_row", partial(read, ROWS, keep_if="site = Fen"))
case("layout/columns_by_year", partial(read, WIDE, stage_column="stage{year}", offspring_column="eggs{year}"))
case("design/stages", lambda: stage_study(recruit_if="status = small"), "model.survival model.fecundity")
case("design/yearly", lambda: stage_study(recruitment="yearly", keep_if="year < 2004").table())
case("design/group", lambda: stage_study(group_column="site").group("Scree").model.matrix)
case("design/sizes", size_records, "counts")
TALLIES = {"stages": ["a", "b"], "offspring": [0, 1, 2], "count": [3, 5, 2]}
case("census/count", lambda: dm.Census(["a", "a", "b"], ["b", "dead", "b"], **TALLIES).table())

# Fitted IPMs


@cache
def size_fit(curves="linear"):
    return dm.SizeFit(tables.OLD_DATA / "sizes.csv", curves=curves, nodes=30)


def own_fit(**options):
    return dm.SizeFit(tables.OLD_DATA / "sizes.csv", nodes=30, **options)


for curves in ("auto", "flexible"):
    case(f"size_fit/{curves}", partial(size_fit, curves), "model.growth_rate model.matrix", APPROXIMATE)
OWN = {
    "seed_bank": {"seed_bank": (0.3, 0.5, 0.2)},
    "own_rate": {"rates": {"survival": lambda z: 0.9 / (1 + np.exp(1 - 1.3 * z))}},
    "own_mesh": {"size_limits": (0, 4), "eviction": "clamp"},
}
for name, options in OWN.items():
    case(f"size_fit/{name}", partial(own_fit, **options), "model.growth_rate model.matrix")
case("size_fit/dormancy", lambda: dm.SizeFit(size_records(), nodes=30).model.table("states"))
case("size_fit/elasticities", lambda: size_fit().elasticities().totals)
case("size_fit/ltre", lambda: size_fit().ltre(own_fit(**OWN["own_rate"])), "by_rate observed")
case("size_fit/start", lambda: size_fit().start(50), "initial threshold")
case("size_fit/yearly_models", lambda: size_fit().yearly_models().growth_rates)
case("size_fit/covariate_models", lambda: size_fit().covariate_models(3), "values growth_rates")
case("size_fit/bootstrap", lambda: dm.bootstrap(size_fit(), resamples=100, rng=1).interval())


def plan():
    return viability.Assessment(viability.Settings.among({"years": 5, "replicates": 100}))


# For each object, its builder and the attributes that are newly promised. The notebooks' runs hold the rest of theirs.
SHOWN = "table plot"
COLLECTION = "table matrices populations population_of find periods environment comparable plot"
# fmt: off
PROMISED = {
    "Report": (old.report, "answer lead check table figure ledger"),
    "Check": (lambda: dm.Check("mesh", True, "Fine."), "name passed message"),
    "Flow": (lambda: dm.Flow("a", "b", 0.5, dm.NormalSize(1, 1)), "source target rate size"),
    "GeneralIPM": (general, f"{MODEL} {SHOWN} replace survival fecundity sensitivity elasticity damping_ratio "
                   "evicted_share generation_time project split stages states"),
    "GeneralIPM.states": (lambda: general().states, "has_mesh totals"),
    "ltre": (lambda: dm.ltre(matrix(0.8), matrix()), f"{SHOWN} contributions by_rate total observed is_split"),
    "random_ltre": (lambda: dm.random_ltre(old.models()), f"{SHOWN} contributions by_rate total observed"),
    "transients": (lambda: dm.transients(matrix(), [1, 2, 3]), TRANSIENTS.replace("()", "") + " plot"),
    "lifespan": (lambda: dm.lifespan(matrix()), "mean variance table"),
    "maturity": (lambda: dm.maturity(matrix()), "probability mean_age table"),
    "read_counts": (counts, f"{SHOWN} years counts notes warnings default_threshold ends_in_zero"),
    "fit_counts": (count_fit, f"{SHOWN} trend with_error risk density_dependence reach checks"),
    "fit_counts.trend": (lambda: count_fit().trend, "mean variance growth_rate verdict table"),
    "fit_counts.risk": (lambda: count_fit().risk(), f"{SHOWN} {RISK} in_words"),
    "fit_counts.density_dependence": (lambda: count_fit().density_dependence(99, rng=1), "models best p_value table"),
    "read_compadre": (compadre, COLLECTION),
    "read_padrino": (lambda: dm.read_padrino(DATA / "padrino"), COLLECTION),
    "read_study": (stage_study, f"{SHOWN} model group groups years census with_births other_readings start require "
                   "transitions accounts checks"),
    "read_size_records": (size_records, "table group groups transitions accounts checks"),
    "read_size_records.transitions": (lambda: size_records().transitions, "histories table"),
    "SizeFit": (size_fit, f"{SHOWN} model ltre resample audit_mesh other_readings elasticities start yearly_models "
                "covariate_models checks counted"),
    "SizeFit.audit_mesh": (lambda: size_fit().audit_mesh(), "checks table"),
    "SizeFit.elasticities": (lambda: size_fit().elasticities(), f"{SHOWN} totals in_words"),
    "SizeFit.yearly_models": (lambda: size_fit().yearly_models(), "models environments growth_rates"),
    "Assessment": (plan, "forecast for_group scenario model stages total threshold assumptions checks"),
    "Assessment.forecast": (lambda: plan().forecast(rng=1), "runs risk sources compare smallest_start sensitivities"),
}
PROMISED |= {name: (old.OBJECTS[name], attributes) for attributes, names in {
    SHOWN: ["refine", "project_cohort", "small_noise", "stochastic_sensitivity", "Census", "project", "project.risk",
            "risk_sensitivity"],
    f"{SHOWN} split": ["MatrixModel", "LifeCycle", "SeasonalModel", "IPM"],
    f"{SHOWN} recruit": ["life_history"],
    f"{SHOWN} verdict": ["bootstrap"],
    f"{SHOWN} model": ["split_births"],
    "table": ["KernelSelection", "simulate_lives", "stochastic_growth"],
    "plot": ["UnstructuredModel"],
}.items() for name in names}
# fmt: on
OBJECTS = {name: builder for name, (builder, _) in PROMISED.items()}
ATTRIBUTES = {name: attributes.split() for name, (_, attributes) in PROMISED.items()}

# What the docs show of the examples. What the notebooks use is read from their code.
EXAMPLES = {"privet": ["model"], "soay": ["model"]}
