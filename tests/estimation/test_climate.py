"""Slopes on the weather, and what follows from them, against routes that share no code with the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import demography as dm
from demography.estimation.climate.weather import Weather
from demography.estimation.sizes.random_years import shifted
from demography.estimation.sizes.shifted_kernels import ShiftedKernels
from demography.examples import seabream, simulated_climate
from demography.findings import Refusal
from demography.io.bundled import bundled

from ..io.test_field_studies import SIZES
from . import weathered
from .resightings import sighted
from .studies import PLAIN, censuses

RECORD = weathered.weather(60, np.random.default_rng(1), persistence=0.5)


def failed(result):
    return {check.name for check in result.checks if not check.passed}


def fit_of(table, nodes=20, **options):
    return dm.SizeFit(dm.read_size_records(table, scale="log", **options), curves="auto", nodes=nodes)


@pytest.fixture(scope="module")
def plants():
    return weathered.study(RECORD, 30, 150, np.random.default_rng(2), sd=0.1)


@pytest.fixture(scope="module")
def fit(plants):
    return fit_of(plants)


def driven_by(fit, drivers=weathered.DRIVERS, record=RECORD, driver_rates=(), **options):
    return dm.ClimateFit(fit, dm.read_climate(record, drivers, **options), driver_rates=driver_rates)


@pytest.fixture(scope="module")
def driven(fit):
    return driven_by(fit, driver_changes="heat + 1")


def test_the_slopes_are_the_true_ones_in_the_drivers_own_units(driven):
    truth = {("survival", "heat"): weathered.HEAT, ("establishment", "rain lag 1"): weathered.RAIN}
    assert list(driven.slopes) == ["survival", "growth", "reproduction", "offspring", "establishment", "recruit_size"]
    for rate, by_driver in driven.slopes.items():
        for driver, own in by_driver.items():
            assert abs(own["slope"] - truth.get((rate, driver), 0)) < 3.5 * own["standard_error"]
    assert all(driven.slopes[rate][driver]["is_clear"] for rate, driver in truth)
    assert not failed(driven)


def test_a_driver_with_no_effect_or_the_wrong_lag_shows_none(fit):
    idle = driven_by(fit, ["wind", "heat lag 5"])
    assert not idle.has_effect
    assert "years left out" in failed(idle)


def test_other_units_change_the_slopes_and_nothing_else(fit, driven):
    metres = driven_by(fit, record=RECORD.assign(rain=RECORD.rain / 1000, heat=32 + 1.8 * RECORD.heat))
    assert metres.slopes["survival"]["heat"]["slope"] == pytest.approx(
        driven.slopes["survival"]["heat"]["slope"] / 1.8, rel=1e-3
    )
    assert metres.model({"rain": 0.1}).growth_rate == pytest.approx(driven.model({"rain": 100}).growth_rate, abs=1e-5)


def test_only_the_chosen_rates_are_driven(fit):
    some = driven_by(fit, driver_rates=["Survival", "recruit size"])
    assert list(some.slopes) == ["survival", "recruit_size"]
    assert some.model({"rain": 200}).fecundity.sum() == pytest.approx(some.model().fecundity.sum())


def test_the_ltre_sums_to_the_change_and_agrees_with_that_of_two_models(driven):
    sd = driven.seen[:, 0].std()
    other = dm.ltre(driven.model({"heat": sd}), driven.model({"heat": -sd}))
    parts = driven.response().table("rates").loc["heat"]
    assert parts["total"] == pytest.approx(other.observed, abs=1e-5)
    assert parts["survival"] == pytest.approx(other.by_rate["survival"], rel=0.01)


def test_each_years_growth_rate_is_that_of_its_weather(driven):
    now, before = RECORD.iloc[10], RECORD.iloc[9]
    changes = dict(
        zip(["heat", "rain", "wind"], [now.heat, before.rain, now.wind] - driven.seen.mean(axis=0), strict=True)
    )
    by_year = driven.response().table("years").set_index(["scenario", "year"])["λ"]
    assert by_year["observed", now.year] == pytest.approx(driven.model(changes).growth_rate)
    assert len(by_year["observed"]) == len(RECORD) - 1


def test_the_band_is_the_spread_of_growth_rates_over_draws_of_the_errors(driven):
    hottest = driven.response().table().query("driver == 'heat'").iloc[-1]
    environment = driven.environment()
    means = dict(zip(environment.names, environment.parameter_models.parameters.means, strict=True))
    at = (
        means
        | dict(zip(["heat", "rain_lag1", "wind"], driven.seen.mean(axis=0), strict=True))
        | {"heat": hottest.value}
    )
    draws = next(driven.sampling_error.draws(300, np.random.default_rng(1)))
    errors = [dict(zip(driven.sampling_error.names, row, strict=True)) for row in draws]
    logs = [np.log(environment.build({name: at[name] + own.get(name, 0) for name in at}).growth_rate) for own in errors]
    assert np.log(hottest["95% upper"] / hottest["λ"]) == pytest.approx(1.96 * np.std(logs), rel=0.15)


def test_the_change_in_stochastic_growth_is_the_true_one_and_follows_the_sensitivity(driven):
    now, warmer = weathered.true_rates(0.1, 1, years=3000)
    changed = driven.growth(1000, 100, rng=1).results["changed"]
    assert changed["change_lower"] < warmer - now < changed["change_upper"] < 0
    cooler = driven_by(driven.fit, driver_changes="heat - 1").environment("changed")
    across = np.log(changed["stochastic_growth_rate"]) - dm.stochastic_growth(cooler, 1000, rng=1).log_rate
    assert driven.sensitivities(300, rng=1).loc["heat", "sensitivity to the mean"] == pytest.approx(
        across / 2, rel=0.05
    )


def test_the_methods_agree_and_only_the_last_has_runs_of_weather(driven):
    *others, last = driven.environments().values()
    rates = [dm.stochastic_growth(each, 1000, rng=1).rate for each in (*others[1:], last)]
    assert np.ptp(rates) < 0.01
    assert dm.small_noise(last, 1000, rng=1).log_rate == pytest.approx(np.log(rates[-1]), abs=0.003)
    assert others[-1].sample(5000, rng=1).heat.autocorr() == pytest.approx(0, abs=0.05)
    assert last.sample(5000, rng=1).heat.autocorr() == pytest.approx(RECORD.heat.autocorr(), abs=0.05)


def test_a_future_is_met_in_turn_and_on_the_same_random_numbers(fit):
    steady = RECORD.assign(year=RECORD.year + 60).iloc[::-1].head(30)
    future = pd.concat([steady.assign(scenario="steady"), steady.assign(scenario="hot", heat=np.linspace(25, 15, 30))])
    driven = driven_by(fit, future_climate=future, driver_changes="rain + 0")
    assert driven.scenarios == {"observed": True, "changed": True, "steady": True, "hot": False}
    assert list(driven.growth(1000, 100, rng=1).results) == ["observed", "changed", "steady"]
    with pytest.raises(dm.Undefined):
        driven.environment("hot", long_run=True)
    observed, hot = (driven.environment(name).sample(29, rng=1) for name in ("observed", "hot"))
    assert hot.heat.to_numpy() == pytest.approx(np.linspace(15, 25, 30)[1:])  # the first row serves as a lag
    assert hot.filter(like="year effect").equals(observed.filter(like="year effect"))
    options = {"sampling_error": driven.sampling_error, "paired": True, "rng": 1}
    runs = [
        dm.project(driven.environment(name), driven.start().initial, 5, 20, **options)
        for name in ("observed", "changed")
    ]
    assert np.array_equal(runs[0].totals, runs[1].totals)
    with pytest.raises(Refusal) as refused:
        driven.climate.require_years(30)
    assert refused.value.parameters == ("years", "future_climate")


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"record": RECORD[RECORD.year != 2000]}, "years missing from the climate"),
        ({"drivers": [f"{name} lag {lag}" for name in ("heat", "rain") for lag in range(4)]}, "years for the drivers"),
        ({"record": RECORD.assign(wind=RECORD.heat + RECORD.wind / 2)}, "correlated drivers"),
        ({"driver_changes": "heat + 3"}, "beyond the weather seen"),
        ({"record": RECORD.assign(wind=RECORD.wind + RECORD.year / 15)}, "trend in the record"),
        ({"future_climate": RECORD.assign(heat=15.0)}, "smooth future"),
        ({"future_climate": RECORD}, "start of the future"),
        ({"record_years": [2018, 2020]}, "short record"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_doubt_fails_its_check(fit, options, name):
    assert name in failed(driven_by(fit, driver_rates="survival", **options))


@pytest.mark.parametrize("drivers", [["heat lag -1"], ["heat lag -1", "rain lag 2"], ["heat lag 1", "rain"]], ids=str)
def test_a_projection_meets_the_years_of_the_future_that_the_fit_would(fit, drivers):
    driven = driven_by(fit, drivers, driver_rates="survival", future_climate=RECORD, future_start=2000)
    assert driven.first_years == {"future": 2000}
    assert "start of the future" not in failed(driven)
    last = 2019 if "-1" in drivers[0] else 2020
    driven.climate.require_years(last - 1999)
    met = driven.environment("future").sample(last - 1999, rng=1)
    for driver in driven.climate.drivers:
        wanted = RECORD.set_index("year")[driver.column].loc[2000 - driver.lag : last - driver.lag]
        assert met[driver.parameter].to_numpy() == pytest.approx(wanted.to_numpy())


def test_drawn_weather_keeps_to_the_values_of_the_record_and_their_frequencies(fit):
    fires = RECORD.assign(fire=1 * (RECORD.year % 6 == 0))
    drawn = driven_by(fit, "fire", fires, "survival").environment().sample(3000, rng=1).fire
    assert set(drawn) == {0, 1}
    assert drawn.mean() == pytest.approx(1 / 6, abs=0.025)


def test_years_that_may_count_the_censuses_fail_a_check(plants):
    counted = fit_of(plants[plants.year > 2008].assign(year=lambda own: own.year - 2008))
    assert "years of the study" in failed(driven_by(counted, "heat", driver_rates="survival"))


def test_a_table_with_no_births_keeps_its_column_of_survival(plants, driven):
    parents = plants.dropna(subset="size")[["year", "size", "next_size", "survived"]]
    kept, ignored = (driven_by(fit_of(parents, only_growth=choice)) for choice in ("auto", "yes"))
    assert list(ignored.slopes) == ["growth"]
    assert kept.slopes["survival"]["heat"]["slope"] == pytest.approx(driven.slopes["survival"]["heat"]["slope"])
    # The small die first, so those that are left are larger.
    living, everyone = (each.cohorts(3, 100, rng=1).results["observed"]["mean_size"][-1] for each in (kept, ignored))
    assert living > everyone


def test_runs_of_like_years_are_seldom_a_trend_but_a_curved_rise_is():
    rng, years = np.random.default_rng(1), np.arange(60)
    series = (weathered.weather(60, rng, persistence=0.5).heat.to_numpy() for _ in range(300))
    assert np.mean([bool(Weather(("heat",), years, own[:, None]).trends) for own in series]) < 0.12
    assert Weather(("heat",), years, np.exp(years / 10)[:, None]).trends


def test_record_years_choose_the_observed_climate_but_not_the_fit(fit):
    trending = RECORD.assign(wind=RECORD.wind + RECORD.year / 15)
    whole, late = (
        driven_by(fit, record=trending, driver_rates="survival", record_years=ends) for ends in ([], [2001, 2020])
    )
    assert late.slopes == whole.slopes
    assert "trend in the record" not in failed(late)
    assert late.environment().sample(4000, rng=1).wind.mean() == pytest.approx(trending.wind[-20:].mean(), abs=0.1)


@pytest.mark.parametrize(
    ("record", "name"),
    [
        (RECORD.tail(6), "too few years"),
        (RECORD.assign(wind=2 * RECORD.heat), "driver adds nothing"),
        (RECORD.assign(wind=0.1), "driver adds nothing"),
        (RECORD.assign(year=RECORD.year - 100), "years do not match"),
    ],
)
def test_a_climate_that_can_show_nothing_is_refused(fit, record, name):
    with pytest.raises(dm.Undefined) as refused:
        driven_by(fit, record=record)
    assert refused.value.name == name


def test_short_years_match_only_one_century(plants, driven):
    short = fit_of(plants.assign(year=(plants.year % 100).map("{:02d}".format)))
    assert driven_by(short, driver_rates="survival").slopes["survival"]["heat"]["slope"] == pytest.approx(
        driven.slopes["survival"]["heat"]["slope"], rel=1e-3
    )
    with pytest.raises(dm.Undefined) as refused:
        driven_by(short, record=pd.concat([RECORD.assign(year=RECORD.year - 100), RECORD]))
    assert refused.value.parameters[0] == "compute"


@pytest.mark.parametrize("eviction", ["renormalise", "clamp", "lose"])
def test_kernels_made_together_are_those_of_the_shifted_rates(eviction):
    rng, plant = np.random.default_rng(1), replace(PLAIN, dormancy=0.2, bank=(0.3, 0.5, 0.1))
    records = dm.read_size_records(censuses(plant, 300, 3, rng), id_column="tag", dormant_if="dormant = 1", warn=False)
    whole = dm.SizeFit(records, curves="auto", seed_bank=plant.bank, nodes=25, size_limits=(0.3, 3), warn=False)
    shifts = {rate: rng.normal(0, 0.5, 4) for rate in whole.random_years.yearly_rates}
    assert {"growth", "recruit", "dormancy", "establishment"} <= shifts.keys()
    stacks = ShiftedKernels(whole.rates, whole.mesh, eviction).stacks(shifts)
    for year, parts in enumerate(zip(*stacks, strict=True)):
        exact = shifted(whole.rates, {rate: own[year] for rate, own in shifts.items()}).one_of_many(
            whole.mesh, eviction
        )
        for part, other in zip(parts, exact.parts, strict=True):
            assert part == pytest.approx(other, abs=1e-3 * other.max())


def test_a_cohort_follows_the_recursion_for_its_mean():
    rng, size = np.random.default_rng(1), np.tile(np.linspace(2, 12, 40), 30)
    year = RECORD.tail(30).loc[lambda own: own.index.repeat(40)]
    fish = pd.DataFrame({"year": year.year, "size": size, "next_size": 3 + 0.7 * size - 0.2 * (year.heat - 15)})
    fish["next_size"] += rng.normal(0, 0.3, len(fish))
    fit = dm.SizeFit(dm.read_size_records(fish, scale="linear", only_growth="auto"), recruit_size=(2.5, 0.3), nodes=60)
    driven = driven_by(fit, "heat", driver_changes="heat + 1")
    line = sm.OLS(fish.next_size, np.column_stack([np.ones(len(size)), size, year.heat])).fit().params.to_numpy()
    assert driven.slopes["growth"]["heat"]["slope"] == pytest.approx(line[2], rel=1e-3)
    observed, changed = driven.cohorts(6, 100, rng=1).results.values()
    mean, change = 2.5, 0
    for age in range(1, 7):
        mean, change = line @ [1, mean, RECORD.heat.mean()], line[1] * change + line[2]
        assert observed["mean_size"][age] == pytest.approx(mean, abs=4 * observed["mean_size_error"][age])
        assert changed["change"][age] == pytest.approx(change, rel=1e-3)
    with pytest.raises(dm.Undefined):
        driven.growth()


def test_a_covariate_gives_establishment_the_error_of_its_years():
    rng = np.random.default_rng(3)
    plants = weathered.study(RECORD, 15, 400, rng, sd=0.6, plant=replace(PLAIN, establishment=0.5))
    plants["covariate"] = plants.year.map(RECORD.set_index("year").rain.shift())
    totals = (
        plants.assign(recruits=plants["size"].isna())
        .groupby("year")
        .agg({"recruits": "sum", "seeds": "sum", "covariate": "mean"})
    )
    line = stats.linregress(totals.covariate, np.log(totals.recruits / totals.seeds))
    along = fit_of(plants).covariate_models(2)
    slope, error = along.slopes["establishment"]
    assert slope == pytest.approx(line.slope, abs=0.1 * line.stderr)
    assert error == pytest.approx(line.stderr * np.sqrt(13 / 15), rel=0.05)
    assert "establishment" in along.table("slopes").index


def test_missed_sightings_do_not_pass_for_unlike_years():
    rng, sds = np.random.default_rng(1), []
    plant = replace(PLAIN, survival=lambda z: np.full(len(z), 0.75), establishment=0.1)
    for _ in range(8):
        seen = sighted(censuses(plant, 200, 10, rng), 0.6, 1, rng)
        records = dm.read_size_records(
            seen, id_column="tag", recruit_if="seedling = 1", ignore_columns="all", warn=False
        )
        method = dm.SizeFit(records, curves="auto", nodes=10, warn=False).random_years
        sds.append(method.mixed("survival", method.observations.year).sd)
    assert np.mean(sds) < 0.1  # the years are alike


def test_the_example_is_what_its_generator_makes():
    for name, text in simulated_climate.simulate(rng=1).items():
        assert bundled("data", "your_climate", name).read_text(encoding="utf-8") == text


# The slopes and errors of lme4, with a random year and a natural spline of log size.
LME4 = {
    "wheatgrass": ("idaho", {"ppt1": (0.01356, 0.00584), "TmeanSpr1": (-0.071, 0.155)}),
    "cholla": ("cholla", {"PC1": (-0.057, 0.222), "PC2": (0.353, 0.217), "PC3": (-0.286, 0.171)}),
}


@pytest.mark.parametrize("name", LME4)
def test_survival_in_field_studies_follows_the_weather_as_in_lme4(reference_data, name):
    place, reference = LME4[name]
    fit = dm.SizeFit(dm.read_size_records(reference_data / f"{name}.csv", **SIZES[name]), curves="auto", nodes=30)
    driven = driven_by(fit, list(reference), reference_data / f"{place}_climate.csv", "survival")
    for driver, (slope, error) in reference.items():
        assert driven.slopes["survival"][driver]["slope"] == pytest.approx(slope, abs=error / 2)
        assert driven.slopes["survival"][driver]["standard_error"] == pytest.approx(error, rel=0.25)


def test_the_seabream_grow_less_in_warm_summers_as_in_their_own_notebook(reference_data):
    folder, stored = reference_data / "seabream", seabream.stored()
    shared = {"compute": ["year = Group.2", "summer = x"], "keep_if": ["OL.t1 < 2.7", "Group.3 = med"]}
    climate = dm.read_climate(folder / "summer_temps.csv", "summer", **shared)
    columns = {"size": "OL.t", "next_size": "OL.t1", "year": "t"}
    records = dm.read_size_records(
        folder / "for_analysis4.csv", columns=columns, only_growth="auto", climate=climate, **shared
    )
    # The authors' own line leaves out 6 of these 180 increments. Their mixed model has them all.
    references = {
        "linear": stored.coefficients["growth_temperature"],
        "auto": stored.ranking.loc["summerT", "temperature"],
    }
    for curves, reference in references.items():
        found = dm.ClimateFit(dm.SizeFit(records, curves=curves), climate).slopes["growth"]["summer"]
        assert found["slope"] == pytest.approx(reference, abs=found["standard_error"])
