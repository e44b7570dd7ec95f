"""Chosen curves, users' own rates, and the life cycles, against other routes to the same numbers."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy.special import expit

import demography as dm
from demography.estimation.sizes.curves import Candidates, Form
from demography.estimation.sizes.families import CHANCE, COUNT, SIZE, SQUARE, newton
from demography.examples import simulated_plants
from demography.findings import Refusal

from .studies import BANKED, PLAIN, SHEEP, censuses, paired
from .test_size_cases import fitted


@pytest.fixture(scope="module")
def table():
    return paired(censuses(PLAIN, 600, 1, np.random.default_rng(1)))


def test_a_spline_fits_as_patsys_natural_spline_does():
    from patsy import cr

    size, knots = np.linspace(0, 5, 60), (0, 1, 2.5, 5)
    theirs = cr(size, knots=knots[1:-1], lower_bound=0, upper_bound=5)
    assert Form(knots).design(size) == pytest.approx(np.asarray(theirs), abs=1e-10)


@pytest.mark.parametrize("family", [SIZE, CHANCE, COUNT, SQUARE], ids=lambda family: family.name)
def test_a_refit_agrees_with_statsmodels(family):
    rng = np.random.default_rng(1)
    design, weights = sm.add_constant(rng.normal(size=2000)), rng.poisson(1, 2000) + 0.5
    mean = family.mean(design @ [0.3, 0.6])
    draws = {SIZE: rng.normal, CHANCE: lambda mean: rng.binomial(1, mean), COUNT: rng.poisson, SQUARE: rng.exponential}
    response = draws[family](mean)
    kind = getattr(sm.families, family.name)(getattr(sm.families.links, family.link)())
    expected = sm.GLM(response, design, kind, var_weights=weights).fit().params
    assert newton(family, response, design, weights, np.zeros(2)) == pytest.approx(expected, abs=1e-4)


def test_overdispersed_counts_do_not_make_a_line_look_curved():
    rng, chosen = np.random.default_rng(1), []
    for _ in range(30):
        size = rng.uniform(0, 4, 400)
        counts = rng.poisson(30 * rng.gamma(np.exp(1 + 0.5 * size) / 30 * 5))
        chosen.append(Candidates("auto", allows_logs=False).choose(COUNT, size, counts * 1.0).form.name)
    assert chosen.count("line") > 15  # AIC keeps the true line about three times in four


def test_a_plateau_is_followed_and_held_beyond_the_data():
    fit = fitted("survival levels off", 6000, 1)
    sizes, largest = np.array([0.5, 1.5, 3, 5]), np.nanmax(fit.records.size)
    assert fit.rates.survival(sizes) == pytest.approx(0.85 * expit(-4 + 3 * sizes), abs=0.05)
    for rate in ("survival", "growth", "offspring"):
        assert fit.rates.at(rate, np.array([largest + 3])) == pytest.approx(
            fit.rates.at(rate, np.array([largest])), 0.02
        )


def test_the_spread_of_growth_follows_size():
    sizes = np.array([1.0, 2.5, 4.5])
    assert fitted("spread rises", 6000, 1).rates.sd("growth", sizes) == pytest.approx(0.2 + 0.1 * sizes, rel=0.08)


def test_own_rates_give_the_model_that_they_describe(table):
    own = {"survival": PLAIN.survival, "reproduction": PLAIN.flowering, "offspring": PLAIN.seeds}
    own |= {"growth": dm.NormalSize(lambda z: 0.8 + 0.65 * z, 0.4), "recruit": dm.NormalSize(1, 0.4)}
    fit = dm.SizeFit(table, rates=own, establishment=0.09, size_limits=(-2, 7))
    assert fit.model.growth_rate == pytest.approx(PLAIN.growth_rate, abs=1e-3)
    assert set(fit.forms.values()) == {"as given"}


def test_an_own_rate_stays_as_it_is_in_every_resample(table):
    fit = dm.SizeFit(table, curves="auto", rates={"survival": 0.6})
    assert fit.resample(3, rng=1)[0].sum(axis=1) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": "spline"}, "curves is 'spline'"),
        ({"rates": {"survivl": 0.5}}, "survival"),
        ({"rates": {"survival": lambda z: z}}, "survival"),
        ({"rates": {"recruit": 1}}, "distribution of sizes"),
        ({"rates": {"dormancy": 0.1}}, "no dormant state"),
        ({"seed_bank": (50, 0.5, 0.1)}, "entering"),
        ({"fatal_flowering": "maybe"}, "fatal_flowering"),
    ],
)
def test_bad_arguments_are_explained(table, options, message):
    with pytest.raises(ValueError, match=message):
        dm.SizeFit(table, **options)


def test_separation_falls_back_and_says_so(table):
    separated = table.assign(flowered=(1.0 * (table["size"] > 9)).where(table["size"].notna()))
    separated["seeds"] = separated.flowered * 5
    with pytest.warns(dm.DemographyWarning, match="size separates the outcomes"):
        fit = dm.SizeFit(separated, curves="auto")
    assert "data for the curves" in [check.name for check in fit.checks if not check.passed]
    assert fit.rates.reproduction(np.log([3, 25])) == pytest.approx([0, 1], abs=0.02)


def test_a_few_counts_give_a_constant(table):
    few = table.copy()
    few.loc[few.index[few.flowered == 1][4:], "seeds"] = np.nan
    with pytest.warns(dm.DemographyWarning, match="offspring is a constant"):
        fit = dm.SizeFit(few, curves="auto")
    assert fit.rates.offspring(np.array([0, 3])) == pytest.approx(few.seeds[few.flowered == 1].mean())


@pytest.mark.parametrize(
    ("chances", "name"),
    [
        ((0.5, 0.5), "not three chances"),
        ((0.5, 0.8, 0.4), "impossible seed bank"),
        ((0, 0.5, 0.1), "impossible seed bank"),
    ],
)
def test_a_bad_seed_bank_names_its_parameter(table, chances, name):
    with pytest.raises(Refusal) as caught:
        dm.SizeFit(table, curves="auto", seed_bank=chances)
    assert (caught.value.name, caught.value.parameters) == (name, ("seed_bank",))


def test_a_failed_check_of_a_straight_line_points_to_curves():
    fit = dm.SizeFit(fitted("survival levels off", 6000, 1).records, curves="linear")
    (check,) = (check for check in fit.checks if check.name == "survival curve")
    assert (check.passed, check.parameters) == (False, ("curves",))


def test_a_seed_bank_adds_what_its_geometric_series_says(table):
    """Each seed gives e recruits after one year, and entering × staying^(n - 2) × emerging after n."""
    banked = dm.SizeFit(table, curves="auto", seed_bank=BANKED.bank, establishment=0.04)
    entering, staying, emerging = BANKED.bank
    rate = banked.model.growth_rate
    direct = dm.SizeFit(table, curves="auto", establishment=0.04 + entering * emerging / (rate - staying))
    assert direct.model.growth_rate == pytest.approx(rate, abs=1e-9)


def test_a_projection_does_not_count_the_seeds():
    fit = fitted("seed bank", 600, 1)
    start = fit.start(200)
    runs = dm.project(fit.model, start.initial, 1, 200, counted=fit.counted, demographic=False)
    assert runs.totals[0, 0] == pytest.approx(200, abs=1)
    assert (start.total, start.threshold) == (200, 20)


def test_births_at_the_second_census_are_read_alike_from_both_layouts():
    long = censuses(SHEEP, 400, 3, np.random.default_rng(1))
    pairs = paired(long)
    later = long[["tag", "year", "flowered", "seeds"]].assign(year=long.year - 1)
    pairs = pairs.drop(columns=["flowered", "seeds"]).merge(later, how="left")
    options = {"reproduction_census": "second", "warn": False}
    first = dm.SizeFit(dm.read_size_records(long, id_column="tag", **options), curves="auto")
    second = dm.SizeFit(dm.read_size_records(pairs, **options), curves="auto")
    assert first.model.matrix == pytest.approx(second.model.matrix, abs=1e-6)


@pytest.mark.parametrize("name", ["plain", "fatal, marked alive", "fatal, marked dead", "dormancy", "seed bank"])
def test_elasticities_match_finite_differences(name):
    fit = fitted(name, 1500, 1)
    totals, rates = fit.elasticities().totals, fit.rates
    for rate in totals.keys() & {"survival", "reproduction", "offspring", "dormancy", "dormant_survival"}:
        lower = rates.with_rates(**{rate: lambda z, rate=rate: (1 - 1e-5) * rates.at(rate, z)}).ipm(fit.mesh)
        assert totals[rate] == pytest.approx((1 - lower.growth_rate / fit.model.growth_rate) / 1e-5, abs=1e-4)


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_the_elasticity_to_next_size_matches_survivors_that_are_larger(table, scale):
    records = dm.read_size_records(table, scale=scale)

    def fit(factor):
        if scale == "log":
            growth = dm.NormalSize(lambda z: 0.8 + 0.65 * z + np.log(factor), 0.4)
        else:
            growth = dm.NormalSize(lambda z: factor * (4 + 0.7 * z), factor * 1.2)
        return dm.SizeFit(records, curves="auto", rates={"growth": growth}, nodes=400)

    expected = np.log(fit(1.001).model.growth_rate / fit(1 / 1.001).model.growth_rate) / np.log(1.001) / 2
    assert fit(1).elasticities().totals["growth"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_study_gives_a_sound_model_or_a_reason(seed):
    rng = np.random.default_rng(seed)
    text = simulated_plants.simulate(int(rng.integers(8, 60)), int(rng.integers(1, 5)), rng=rng)
    records = dm.read_size_records(pd.read_csv(io.StringIO(text), comment="#"), warn=False)
    if min(records.counts["survivors"] - 10, records.counts["recruits"] - 3) < 0:
        with pytest.raises(dm.Undefined, match=r"too few|at least"):
            dm.SizeFit(records, curves="auto")
        return
    fit = dm.SizeFit(records, curves="auto", warn=False)
    survival, fecundity = fit.resample(5, rng)
    assert 0 <= survival.min() <= survival.sum(axis=1).max() <= 1 + 1e-9
    assert 0 <= fecundity.min() <= fecundity.max() < np.inf
    assert all(check.message and "nan" not in check.message.split() for check in fit.checks)


@pytest.mark.parametrize("name", ["skewed growth", "dormancy", "seed bank", "no reproduction"])
def test_a_fit_shows_itself_and_survives_pickling(name):
    fit = fitted(name, 800, 1)
    for what in (None, "residuals"):
        figure = Figure()
        fit.plot(what, ax=figure.subplots(2, 3))
        assert sum(panel.has_data() for panel in figure.axes) >= 4
    for result in (fit, fit.elasticities(), fit.other_readings()):
        assert result.table().size
        assert "<table" in result._repr_html_()
    assert fit.elasticities().plot(ax=Figure().subplots()).has_data()
    copy = pickle.loads(pickle.dumps(fitted(name, 800, 1)))
    assert np.array_equal(copy.resample(2, rng=1), fit.resample(2, rng=1))
