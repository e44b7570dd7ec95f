"""Every result shows itself, has a labelled table with the same numbers as its arrays, and most have a picture."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import demography as dm

STAGES = ["$young$", "<b>adult"]  # users' text must stay text
GOOD = dm.MatrixModel(survival=[[0, 0], [0.6, 0.8]], fecundity=[[0.2, 0.7], [0, 0]], stages=STAGES)
BAD = dm.MatrixModel(survival=[[0, 0], [0.3, 0.6]], fecundity=[[0, 0.2], [0, 0]], stages=STAGES)
YEARS = dm.KernelSelection({"good": GOOD, "bad": BAD}, [0.6, 0.4], autocorrelation=0.3)
BIRD = dm.LifeCycle(survival={"young": 0.4, "adult": 0.8}, fertility={"adult": 0.6}, timing="postbreeding")
SEASONS = dm.SeasonalModel({"summer": GOOD, "winter": BAD}, harvest={"summer": 0.1})
GROWTH, MESH = dm.NormalSize(lambda z: 2 + 0.6 * z, 0.5), dm.Mesh.midpoint(0, 9, 60)
IPM = dm.IPM(survival=0.7, growth=GROWTH, fecundity=lambda z: 0.1 * z, offspring=dm.NormalSize(2, 0.4), mesh=MESH)
COUNTS = pd.DataFrame({"year": range(12), STAGES[1]: [9, 14, 22, 30, 41, 38, 47, 40, 52, 44, 39, 48]})

RESULTS = {
    "life_history": lambda: dm.life_history(YEARS),
    "life_history of an IPM": lambda: dm.life_history(IPM),
    "simulate_lives": lambda: dm.simulate_lives(YEARS, lives=4_000, rng=1),
    "stochastic_growth": lambda: dm.stochastic_growth(YEARS, rng=1),
    "small_noise": lambda: dm.small_noise(YEARS),
    "stochastic_sensitivity": lambda: dm.stochastic_sensitivity(YEARS, rng=1),
    "stochastic_sensitivity of an IPM": lambda: dm.stochastic_sensitivity(IPM, rng=1),
    "to_perturbation": lambda: dm.stochastic_sensitivity(YEARS, rng=1).to_perturbation(np.eye(2)),
    "project": lambda: dm.project(YEARS, 20, 30, 500, rng=1),
    "risk": lambda: dm.project(YEARS, 20, 30, 500, rng=1).risk(5),
    "risk_sensitivity": lambda: dm.risk_sensitivity(YEARS, 20, 30, 500, rng=1),
    "rate_uncertainty": lambda: dm.rate_uncertainty(YEARS, dm.Census.from_model(GOOD, [90, 90]), resamples=100, rng=1),
    "refine": lambda: dm.refine(IPM),
    "project_cohort": lambda: dm.project_cohort(initial=dm.NormalSize(2, 0.4), growth=GROWTH, mesh=MESH, years=4),
    "read_counts": lambda: dm.read_counts(COUNTS, observation_cv=0.1),
    "fit_counts": lambda: dm.fit_counts(dm.read_counts(COUNTS)),
    "trend": lambda: dm.fit_counts(dm.read_counts(COUNTS)).with_error,
    "risk from counts": lambda: dm.fit_counts(dm.read_counts(COUNTS)).risk(),
    "density_dependence": lambda: dm.fit_counts(dm.read_counts(COUNTS)).density_dependence(99, rng=1),
    "environment": lambda: YEARS,
    "ltre": lambda: dm.ltre(GOOD, BAD),
    "ltre of an IPM": lambda: dm.ltre(IPM.replace(survival=0.6), IPM),
    "random_ltre": lambda: dm.random_ltre(YEARS),
    "transients": lambda: dm.transients(GOOD, [1, 2]),
    "lifespan": lambda: dm.lifespan(GOOD),
    "maturity": lambda: dm.maturity(GOOD),
}
WITHOUT_A_PICTURE = {
    "rate_uncertainty",
    "simulate_lives",
    "stochastic_growth",
    "to_perturbation",
    "trend",
    "environment",
    "lifespan",
    "maturity",
}
MODELS = {"matrix": GOOD, "life cycle": BIRD, "seasons": SEASONS, "IPM": IPM}


def draw(result, *arguments):
    figure = Figure()
    ax = figure.subplots()
    assert result.plot(*arguments, ax=ax) is ax
    figure.draw_without_rendering()
    assert ax.has_data() or ax.texts


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_shows_tabulates_and_plots_itself(name):
    result = RESULTS[name]()
    table = result.table()
    assert isinstance(table, pd.DataFrame)
    assert table.size
    assert table.index.name or all(isinstance(label, str | tuple) for label in table.index)
    assert "<b>" not in result._repr_html_()
    if name not in WITHOUT_A_PICTURE:
        draw(result)


@pytest.mark.parametrize(("name", "quantity"), [(name, each) for name in MODELS for each in MODELS[name].TABLES])
def test_each_table_of_a_model_has_a_picture(name, quantity):
    assert MODELS[name].table(quantity).size
    draw(MODELS[name], quantity)


def test_tables_put_each_number_under_its_own_labels():
    young, adult = STAGES
    assert GOOD.table().loc[adult, young] == 0.6
    assert GOOD.table("entries").loc[(young, adult), "entry"] == 0.6
    assert GOOD.table("eigenvectors").loc[adult].tolist() == [GOOD.stable_structure[1], GOOD.reproductive_value[1]]
    assert dm.MatrixModel(GOOD.table()).stages == GOOD.stages
    slopes, history, terms = dm.stochastic_sensitivity(YEARS, rng=1), dm.life_history(YEARS), dm.small_noise(YEARS)
    assert slopes.table().loc[(young, adult), "sensitivity"] == slopes.sensitivity[1, 0]
    assert slopes.table("elasticity_to_sd").loc[young, adult] == slopes.elasticity_to_sd[0, 1]
    assert history.table("longevity").loc[young, "bad"] == history.longevity_mean_by_state[1, 0]
    assert history.table("environments").loc["bad", "deaths"] == history.deaths[1]
    assert terms.table("entries")["both"].sum() == pytest.approx(terms.variance_term)
    runs = dm.project(YEARS, 20, 30, 500, rng=1)
    assert runs.table().loc[30, "median"] == np.median(runs.final_sizes)
    assert runs.risk(5).table().loc[30].tolist() == [runs.risk(5).probability, *runs.risk(5).interval]


def test_changing_a_table_leaves_the_result_alone():
    table = GOOD.table()
    table.iloc[0, 0] = 9
    assert GOOD.matrix[0, 0] == 0.2
