"""A program written against release 0.3.0, with what it adds to 0.2.0. All its rates and records are invented.

`CASES` has the calls whose results were recorded, and `OBJECTS` the objects that have new attributes. Both are frozen:
a change here no longer tests the release. Only what the docs name or the notebooks use is promised, so each case picks
its attributes, and none holds the wording of a message.
"""

import runpy
from functools import cache, partial
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import demography as dm
from demography.workbook import TimeStep, assess, viability

DATA = Path(__file__).parent / "data"
previous = SimpleNamespace(**runpy.run_path(str(DATA.parents[1] / "0.2.0" / "cases.py")))
tables = SimpleNamespace(**runpy.run_path(str(DATA.parent / "runs.py")))
old, pick = previous.old, previous.pick
# An optimiser stops short of the last digits.
APPROXIMATE = old.APPROXIMATE
CASES = {}


def case(name, call, attributes="", tolerance=old.TOLERANCE):
    """Add a call, of whose result only the `attributes` are kept, if any are named. "table()" calls that method."""
    if name in CASES:
        raise ValueError(f"Two cases are named {name!r}.")
    CASES[name] = (lambda: pick(call(), attributes) if attributes else call(), tolerance)


def table(text):
    return pd.read_csv(StringIO(text.replace(";", "\n")))


# Named rates


@cache
def named(estimates="estimates.csv", draws=""):
    files = {"estimates": DATA / estimates} | ({"draws": DATA / draws} if draws else {})
    return dm.read_study(DATA / "formulas.csv", **files).with_births("first row")


def uncertainty(study):
    return dm.rate_uncertainty(study.environment(), study.fitted_rates, resamples=100, rng=1)


def with_errors():
    rates = table(
        "stage,survival,survival_se,growth,fertility,fertility_sd;calf,0.5,0.05,1,0,0;adult,0.8,0.02,,0.6,0.1"
    )
    return dm.read_study(rates, timing="postbreeding")


for name, study in {
    "estimates": named,
    "draws": partial(named, "variation.csv", "draws.csv"),
    "columns_of_errors": with_errors,
}.items():
    case(f"{name}/model", study, "model.survival model.fecundity")
    case(f"{name}/project", lambda s=study: old.project(s().environment(), sampling_error=s().fitted_rates), "totals")
case("rate_uncertainty/named", lambda: uncertainty(named()), "interval() table()")
case("rate_uncertainty/shares", lambda: uncertainty(named()).shares()["share"].sort_index())
case(
    "rate_uncertainty/census", lambda: dm.rate_uncertainty(old.matrix(), old.census_of(old.matrix()), rng=1).interval()
)
case("project/expected_minimum", lambda: old.project(old.markov()), "expected_minimum expected_minimum_error")
case(
    "project/errors_in_parameters",
    lambda: old.project(cycle(), sampling_error=dm.NormalParameters({"births": 1}, {"births": 0.1})),
    "totals",
)


def cycle():
    years = dm.ParameterTable({"births": [0.6, 1, 1.5]}, order="cycle")
    return dm.ParameterSelection(lambda year: old.matrix(fecundity=year["births"]), years)


case("parameter_table/cycle", lambda: dm.stochastic_growth(cycle(), rng=1).rate)

# Linked sites


def linked(wood=None, hedge=None, **options):
    sites = {"wood": wood or old.matrix(), "hedge": hedge or old.matrix(survival=0.8)}
    return dm.LinkedSites(sites, [[np.nan, 0.2], [0.1, 0.85]], **options)


def linked_runs():
    sites = linked(old.independent(), old.independent(), correlation=0.5)
    return old.project(sites, {"wood": 20, "hedge": 3}, density_dependence=dm.Ceiling(25), harvest={"wood": 0.1})


case("linked/all_move", linked, "typical_model.matrix table()")
case("linked/young_move", partial(linked, stages=["young"]), "typical_model.matrix table()")
case("linked/project", linked_runs, "totals occupancy.risk_by_site occupancy.table()")

# Assessments


def plan(**settings):
    return assess(viability.Settings(**{"years": 5, "replicates": 100, "resamples": 100} | settings))


@cache
def named_plan():
    return plan(data=DATA / "formulas.csv", estimates=DATA / "estimates.csv", births="first row", initial=[4, 4])


def linked_plan():
    files = {"data": "site_matrices.csv", "dispersal": "dispersal.csv", "sites": "sites.csv"}
    settings = {"compute": ["fecundity = chicks / 2"], "group_column": ["site"]}
    return plan(**{name: DATA / file for name, file in files.items()} | settings)


case("assess/linked", linked_plan, "model.matrix total threshold")
case("time_step/in_years", lambda: TimeStep(2).in_years(growth_rate=1.21, log_growth_rate=0.3, time=[1, 4]))
case("time_step/steps", lambda: [TimeStep(2).steps(7.4), TimeStep(2).steps(5, int), TimeStep(5).steps(1)])

# Tables

COHORT = "x,S(x),b(x);0,500,0;1,200,3;2,80,5;3,0,0"
ADULTS = "age,px,mx;1,0.7,0;2,0.8,0.7;3,0,1.1"
LASTING = "stage,survival,duration,fertility;egg,0.4,1,0;juvenile,0.7,2,0;adult,0.9,Inf,2"
DESIGN = {"id_column": ["plot", "tag"], "plot_column": "plot"}


def missed(**options):
    rows = tables.missed().drop(columns="size")
    return dm.read_study(rows, stage_column="status", recruit_if="status = small", **DESIGN | options)


def counts(combine):
    return dm.read_counts(tables.surveys(), compute="count = 2 * pairs", ignore_columns="visit", combine=combine)


def from_own_tables():
    given = {f"{rate}_data": rows for rate, rows in tables.rate_tables().items()}
    return dm.SizeFit(dm.read_size_records(tables.missed(), recruit_if="size < 6", **DESIGN | given), nodes=20)


case(
    "layout/compute", partial(previous.read, COHORT, timing="postbreeding", compute=["nx = `S(x)`", "mx = `b(x)` / 2"])
)
case("layout/life_table_from_age_1", partial(previous.read, ADULTS, timing="prebreeding"))
case("layout/endless_duration", partial(previous.read, LASTING, timing="postbreeding"))
for answer in ("yes", "no"):
    case(f"missed/{answer}", partial(missed, recruits_missed=answer), "model.survival model.fecundity")
for combine in ("max", "mean", "sum"):
    case(f"counts/{combine}", partial(counts, combine), "years counts")
case("size_fit/own_tables", from_own_tables, "model.growth_rate model.matrix", APPROXIMATE)
case("size_fit/nodes", lambda: previous.size_fit("auto").table("nodes"), tolerance=APPROXIMATE)
case("size_fit/knots", lambda: previous.size_fit("auto").table("coefficients")[["knot", "value"]], "", APPROXIMATE)

# Climate


@cache
def climate():
    scenarios = {"driver_changes": ["temperature + 0.5"], "future_climate": DATA / "future.csv", "future_start": 2028}
    return dm.read_climate(DATA / "weather.csv", ["temperature", "rain lag 1"], record_years=[1992, 2020], **scenarios)


@cache
def driven(only_growth="no"):
    records = dm.read_size_records(DATA / "plants.csv", climate=climate(), only_growth=only_growth)
    return dm.ClimateFit(dm.SizeFit(records, nodes=20), climate())


def climate_runs():
    years, start = driven().environment("warming"), driven().start(40)
    return old.project(years, start.initial, years=4, sampling_error=driven().sampling_error)


case("climate/read", climate, "table()")
case("climate/slopes", driven, "slopes has_effect scenarios first_years", APPROXIMATE)
case("climate/model", lambda: driven().model({"rain": 50}), "growth_rate matrix", APPROXIMATE)
case("climate/response", lambda: driven().response().table("rates"), tolerance=1e-4)  # its slopes are differences
case("climate/project", climate_runs, "totals", APPROXIMATE)
case("climate/cohorts", lambda: driven("yes").cohorts(3, 100, rng=1), "results", APPROXIMATE)


def red_list():
    return named_plan().red_list(named_plan().forecast(rng=1))


def option():
    return viability.read_options(DATA / "options.csv", named_plan())["Nest boxes"]


# For each object, its builder and the attributes that are newly promised. The notebooks' runs hold the rest of theirs.
ASSESSMENT = "sites uncertainty shares_of_risk red_list"
# fmt: off
PROMISED = {
    "Report": (old.report, "arguments both_ways method model"),
    "Check": (lambda: dm.Check("mesh", False, "Too coarse.", parameters=["nodes"]), "place parameters otherwise"),
    "TimeStep": (lambda: TimeStep(2), "in_years steps label_axes"),
    "read_study": (named, "environment estimates fitted_rates draw_checks"),
    "read_size_records": (lambda: driven().fit.records, "has_only_growth"),
    "rate_uncertainty": (lambda: uncertainty(named()), "interval shares verdict table"),
    "LinkedSites": (linked, "typical_model table plot"),
    "project": (linked_runs, "expected_minimum expected_minimum_error occupancy"),
    "project.occupancy": (lambda: linked_runs().occupancy, "risk_by_site table plot"),
    "read_climate": (climate, "drivers require_years table"),
    "ClimateFit": (driven, "fit slopes has_effect in_words checks scenarios first_years environment environments "
                   "sampling_error model start response sensitivities growth cohorts table plot"),
    "assess": (named_plan, ASSESSMENT),
    "assess.red_list": (red_list, "category within_error across_doubt draws generation_length table"),
    "assess.linked": (linked_plan, f"{ASSESSMENT} files"),
    "assess.linked.scenario": (lambda: linked_plan().scenario, "links at_each_site"),
    "read_options": (option, "effects"),
}
# fmt: on
OBJECTS = {name: builder for name, (builder, _) in PROMISED.items()}
ATTRIBUTES = {name: attributes.split() for name, (_, attributes) in PROMISED.items()}

# What the docs show of the examples. What the notebooks use is read from their code.
EXAMPLES = {
    "carlina": ["environment", "model", "stored_years"],
    "chthamalus": ["bootstrap_breeders", "census", "environment", "model", "ranges"],
    "simulated_climate": ["study"],
}
