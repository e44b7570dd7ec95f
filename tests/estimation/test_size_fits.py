import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import demography as dm
from demography.estimation.fitted import Fitted
from demography.examples import simulated_plants
from demography.io.bundled import bundled


def plants(**options):
    return pd.read_csv(io.StringIO(simulated_plants.simulate(**options)), comment="#")


@pytest.fixture
def read(tmp_path):
    def records(table, **options):
        table.to_csv(tmp_path / "plants.csv", index=False)
        return dm.read_size_records(tmp_path / "plants.csv", **options)

    return records


@pytest.fixture
def table():
    return plants(plants=60, years=4, rng=2)


def growth_rate(fit, rates=None):
    return (rates or fit.rates).ipm(dm.Mesh.midpoint(*fit.size_limits, 50), warn=False).growth_rate


def test_iceplant_matches_r(reference_data):
    fit = dm.SizeFit(dm.read_size_records(reference_data / "iceplant.csv"))
    assert fit.records.log_scale
    assert fit.records.counts == {"survivors": 233, "deaths": 43, "unknown fates": 0, "recruits": 12}
    expected = {"survival": (2.696349, 0.731222), "growth": (0.026615, 0.889702)}
    expected |= {"reproduction": (0.880060, 1.102829), "offspring": (1.568383, 0.753043)}
    for rate, line in expected.items():
        assert tuple(fit.regressions[rate].coefficients.values()) == pytest.approx(line, abs=1e-6)
    assert fit.rates.parameters["growth_sd"] == pytest.approx(0.676545, abs=1e-6)

    data = pd.read_csv(reference_data / "iceplant.csv")
    recruits = data.log_size_next[data["size"].isna()]
    z = np.arange(-7, 4, 0.05) + 0.025
    survivors = special.expit(2.696349 + 0.731222 * z) * stats.norm.pdf(z[:, None], 0.026615 + 0.889702 * z, 0.676545)
    flowers = special.expit(0.880060 + 1.102829 * z) * np.exp(1.568383 + 0.753043 * z)
    born = flowers * 12 / data.flower_n.sum() * stats.norm.pdf(z[:, None], recruits.mean(), recruits.std())
    model = fit.rates.ipm(dm.Mesh.midpoint(-7, 4, 100), "lose")
    assert model.growth_rate == pytest.approx(np.linalg.eigvals(0.05 * (survivors + born)).real.max(), abs=1e-4)


def test_the_bundled_example_is_what_its_generator_writes():
    assert bundled("data", "your_ipm", "simulated_plants.csv").read_text() == simulated_plants.simulate(rng=1)


def test_fits_recover_the_rates_behind_a_simulation(read):
    fit = dm.SizeFit(read(plants(plants=8000, years=1, variation=0, rng=3)))
    for rate, line in fit.regressions.items():
        for term, name in zip(line.coefficients, ("intercept", "slope"), strict=False):
            truth = simulated_plants.RATES[f"{rate}_{name}"]
            assert abs(line.coefficients[term] - truth) < 4 * line.standard_errors[term]
    assert fit.rates.establishment == pytest.approx(0.28**2, rel=4 / np.sqrt(fit.records.counts["recruits"]))


def test_the_bootstrap_has_the_spread_of_repeated_studies(read):
    fits = [dm.SizeFit(read(plants(plants=400, years=1, variation=0, rng=seed))) for seed in range(50)]
    resampled = fits[0].bootstrap(dm.Mesh.midpoint(*fits[0].size_limits, 50), resamples=120, rng=1)
    # Each sd is known to about 10%.
    assert resampled.growth_rates.std() == pytest.approx(np.std([growth_rate(fit) for fit in fits]), rel=0.35)
    assert resampled.interval[0] < growth_rate(fits[0]) < resampled.interval[1]
    assert (resampled.interval_error > 0).all()


def test_yearly_rates_match_a_factor_in_statsmodels(read):
    from statsmodels.formula.api import logit, ols

    table = plants(plants=1500, years=3, rng=4)
    yearly = dm.SizeFit(read(table)).by_year()
    sized = table.dropna(subset="size").assign(z=lambda rows: np.log(rows["size"]))
    survival = logit("survived ~ 0 + C(year) + z", sized).fit(disp=False).params.to_numpy()
    growth = ols("np.log(next_size) ~ 0 + C(year) + z", sized).fit().params.to_numpy()
    for index, (year, rates) in enumerate(yearly.items()):
        rows = table[table.year == int(year)]
        assert rates.parameters["survival_intercept"] == pytest.approx(survival[index], abs=2e-3)
        assert rates.parameters["growth_intercept"] == pytest.approx(growth[index], abs=2e-4)
        assert rates.establishment == pytest.approx(rows["size"].isna().sum() / rows.offspring.sum(), rel=2e-3)


def test_a_year_with_no_deaths_and_no_recruits_has_finite_rates(read, table):
    kind = table[(table.year != 2012) | (table.survived == 1)]
    fit = dm.SizeFit(read(kind))
    yearly = fit.by_year()
    assert 0.95 < yearly["2012"].survival(2.2) < 1
    assert 0 < yearly["2012"].establishment < 0.1 * fit.rates.establishment


def test_normal_years_keep_the_mean_recruitment_and_approach_kernel_selection(read, table):
    fit = dm.SizeFit(read(table))
    yearly, mesh = fit.by_year(), dm.Mesh.midpoint(*fit.size_limits, 30)
    environment = dm.normal_years(yearly, mesh)
    drawn = environment.sample(5000, rng=1).establishment_root ** 2
    assert abs(drawn.mean() - np.mean([rates.establishment for rates in yearly.values()])) < 4 * drawn.sem()
    whole = dm.KernelSelection([rates.ipm(mesh, warn=False) for rates in yearly.values()])
    by_kernel, by_parameter = (dm.stochastic_growth(each, 3000, rng=1).log_rate for each in (whole, environment))
    assert by_parameter == pytest.approx(by_kernel, abs=0.005)


def test_a_covariate_with_two_values_gives_each_group_its_own_recruitment(read):
    table = plants(plants=500, years=2, rng=5)
    fit = dm.SizeFit(read(table))
    groups = table.groupby("covariate")
    along = fit.along_covariate(list(groups.groups))
    for rates, (_, rows) in zip(along, groups, strict=True):
        assert rates.establishment == pytest.approx(rows["size"].isna().sum() / rows.offspring.sum())
        assert rates.survival(np.log(rows["size"].dropna())).mean() == pytest.approx(rows.survived.mean())


def test_recruits_without_the_covariate_are_announced(read, table):
    table.loc[table["size"].isna(), "covariate"] = np.nan
    with pytest.warns(dm.DemographyWarning, match="Recruitment is held constant"):
        dm.SizeFit(read(table)).along_covariate([0])


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.drop(columns="survived"),
        lambda table: table.assign(survived=table.survived.map({1: "Yes", 0: "no"})),
        lambda table: table.assign(survived=table.survived.replace(0, np.nan)),
        lambda table: table.assign(next_size=table.next_size.fillna(0)),
        lambda table: table.assign(reproduced=table.reproduced.replace(0, np.nan)),
        lambda table: table.assign(offspring=table.offspring.where(table.reproduced == 1)),
        lambda table: table.assign(offspring=table.offspring * 1000),
        lambda table: table.assign(size=table["size"] * 1e6, next_size=table.next_size * 1e6),
        lambda table: table.assign(size=np.log(table["size"]) - 3, next_size=np.log(table.next_size) - 3),
        lambda table: table.rename(columns={"size": "Size (cm)", "next_size": "sizeNext", "survived": "surv"}),
        lambda table: table.iloc[::-1, ::-1],
    ],
)
def test_other_ways_to_write_the_table_give_the_same_growth_rate(read, table, change):
    assert growth_rate(dm.SizeFit(read(change(table)))) == pytest.approx(growth_rate(dm.SizeFit(read(table))))


@pytest.mark.parametrize("absent", ["reproduced", "offspring"])
def test_one_column_of_reproduction_accounts_for_every_recruit(read, table, absent):
    fit = dm.SizeFit(read(table.drop(columns=absent)))
    parents = fit.records.size[~fit.records.is_recruit]
    assert fit.rates.fecundity(parents).sum() == pytest.approx(fit.records.counts["recruits"])


def test_columns_can_be_named(read, table):
    records = read(table.rename(columns={"size": "Plant height"}), columns={"size": "plant_height"})
    assert records.columns["size"] == "Plant height"
    np.testing.assert_array_equal(records.size, read(table).size)


def test_a_reproduction_column_may_hold_counts(read, table):
    records = read(table.drop(columns="reproduced").rename(columns={"offspring": "reproduction"}))
    assert np.nansum(records.offspring) == table.offspring.sum()


def test_a_year_written_once_holds_for_its_rows(read, table):
    table = table.sort_values("year").astype({"year": str})
    assert read(table.assign(year=table.year.mask(table.year.duplicated()))).year.tolist() == table.year.tolist()


def test_a_table_without_recruits_takes_given_values(read, table):
    whole, records = dm.SizeFit(read(table)), read(table.dropna(subset="size"))
    with pytest.raises(ValueError, match=r"0 recruits.*Set establishment"):
        dm.SizeFit(records)
    recruit_size = [whole.rates.parameters[name] for name in ("recruit_intercept", "recruit_sd")]
    given = dm.SizeFit(records, establishment=whole.rates.establishment, recruit_size=recruit_size)
    assert given.rates.parameters == pytest.approx(whole.rates.parameters)


def test_rows_that_are_left_out_are_counted(read, table):
    dead = table.index[table.survived == 0]
    table.loc[dead[:2], "survived"] = np.nan
    table.loc[dead[2], "size"] = np.nan
    table.loc[dead[3:6], "survived"] = 1
    records = read(table)
    assert (len(records), records.counts["unknown fates"]) == (len(table) - 1, 2)
    for note in ("2 rows with no fate", "1 row with neither", "3 rows alive but unmeasured"):
        assert note in " ".join(records.notes)


def first(table, column, value, among="survived == 1"):
    table.loc[table.query(among).index[0], column] = value
    return table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.head(8), "0 recruits"),
        (lambda table: pd.concat([table.head(8), table[table["size"].isna()]]), "too few rows to fit survival: 8"),
        (lambda table: table[table.survived != 0], r"All \d+ individuals survived"),
        (lambda table: table[table["size"].isna() | (table.survived == (table["size"] > 8))], "separates survival"),
        (lambda table: table.assign(reproduced=table["size"] < 8, offspring=0), "separates reproduction"),
        (lambda table: table.assign(reproduced=0, offspring=0), "did not reproduce"),
        (lambda table: first(table, "survived", 0), r"plants.csv.*'survived'.*died, yet has a next size"),
        (lambda table: first(table, "offspring", -1), "cannot be negative"),
        (lambda table: first(table, "size", -999), "code for 'missing'"),
        (lambda table: table.drop(columns="survived").fillna({"next_size": 0}), "0 may mean that it died"),
        (lambda table: table.fillna({"size": 0}), "0 may mean that it is a recruit"),
        (lambda table: table.rename(columns={"size": "height"}), r"size_column .*\n.*height.*\n.*columns=\{.size"),
        (lambda table: first(table, "next_size", -1), "only negative size may be a code"),
        (lambda table: table.rename(columns={"size": "size (t-1)", "next_size": "size (t)"}), "Set next_size_column"),
        (lambda table: table.assign(seeds=1), "both 'offspring' and 'seeds'"),
    ],
)
def test_data_that_cannot_be_fitted_get_a_plain_explanation(read, table, change, message):
    with pytest.raises(ValueError, match=message):
        dm.SizeFit(read(change(table)))


@pytest.mark.parametrize(
    ("change", "options", "parameters"),
    [
        (lambda table: table.dropna(subset="size"), {}, ("establishment", "recruit_size")),
        (lambda table: table.assign(next_size=table.next_size.where(table["size"] > 0, 1)), {}, ("recruit_size",)),
        (
            lambda table: table.query("reproduced != 0"),
            {"fatal_flowering": "yes"},
            ("reproduced_column", "blank_reproduction", "fatal_flowering"),
        ),
    ],
)
def test_an_undefined_fit_names_the_parameters_that_would_settle_it(read, table, change, options, parameters):
    with pytest.raises(dm.Undefined) as caught:
        dm.SizeFit(read(change(table)), **options)
    assert caught.value.parameters == parameters
    assert pickle.loads(pickle.dumps(caught.value)).finding == caught.value.finding


def test_offspring_of_a_plant_that_did_not_reproduce_are_refused(read, table):
    with pytest.raises(ValueError) as caught:
        read(first(table, "offspring", 3, "reproduced == 0"))
    assert (caught.value.name, caught.value.place.heading) == ("offspring with no reproduction", "offspring")


def test_a_last_census_among_paired_rows_gives_no_fates(read, table):
    unmarked = table.drop(columns="survived")
    with_last = read(pd.concat([unmarked, unmarked.head(9).assign(year=2020, next_size=None)]))
    assert any(note.startswith("9 rows from a last census") for note in with_last.notes)
    assert dm.SizeFit(with_last).rates.parameters == dm.SizeFit(read(unmarked)).rates.parameters


def test_a_covariate_that_separates_the_fates_is_explained(read, table):
    fit = dm.SizeFit(read(table.assign(covariate=table.survived.fillna(0.5))))
    with pytest.raises(dm.Undefined, match="separate the outcomes perfectly"):
        fit.along_covariate([0.5])


def test_recruits_labelled_by_the_year_they_appear_are_caught(read, table):
    table.loc[table["size"].isna(), "year"] += 1
    with pytest.warns(dm.DemographyWarning, match="a recruit's year is the one before it is found"):
        records = read(table)
    with pytest.raises(ValueError, match="'2015' has recruits but no parents"):
        dm.SizeFit(records).by_year()


def test_a_wild_size_is_pointed_out(read, table):
    with pytest.warns(dm.DemographyWarning, match="far from the other sizes"):
        read(first(table, "next_size", 1e7))


def test_a_fit_takes_a_table_or_a_file(read, table, tmp_path):
    expected = dm.SizeFit(read(table)).rates.parameters
    assert dm.SizeFit(table).rates.parameters == dm.SizeFit(tmp_path / "plants.csv").rates.parameters == expected
    with pytest.raises(ValueError, match="DataFrame"):
        dm.SizeFit(table.to_numpy())


def test_the_model_is_on_the_default_mesh_or_a_chosen_one(table):
    fit = dm.SizeFit(table)
    assert isinstance(fit, Fitted)
    assert (fit.model.mesh, fit.model.eviction) == (dm.Mesh.midpoint(*fit.size_limits, 100), "renormalise")
    chosen = dm.SizeFit(table, size_limits=(-1, 6), nodes=40, eviction="clamp")
    np.testing.assert_array_equal(chosen.model.matrix, fit.rates.ipm(dm.Mesh.midpoint(-1, 6, 40), "clamp").matrix)


def test_every_interval_comes_from_the_same_resamples(table):
    fit = dm.SizeFit(table, nodes=30)
    rates = np.linalg.eigvals(np.add(*fit.resample(100, rng=1))).real.max(axis=1)
    result, released = dm.bootstrap(fit, resamples=100, rng=1), fit.bootstrap(fit.mesh, resamples=100, rng=1)
    np.testing.assert_allclose(result.samples(), rates)
    assert result.interval() == tuple(released.interval) == pytest.approx(np.quantile(rates, [0.025, 0.975]))
    assert result.table().index.tolist() == ["λ"]
    np.testing.assert_allclose(dm.bootstrap([fit, fit], probabilities=[1, 0], resamples=100, rng=1).samples(), rates)


def test_a_projection_carries_the_error_of_a_fit(table):
    fit = dm.SizeFit(table, nodes=30)
    runs = dm.project(fit.model, 1000, 60, 100, demographic=False, sampling_error=fit, rng=1)
    spread = (runs.totals[:, -1] / runs.totals[:, -2]).std()
    # Each sd is known to about 7%.
    assert spread == pytest.approx(dm.bootstrap(fit, resamples=100, rng=2).standard_error(), rel=0.3)


def test_resamples_that_cannot_be_fitted_are_counted_or_drawn_again(table):
    def with_counts(count):
        counted = table.index[table.reproduced == 1][:count]
        return dm.SizeFit(table.assign(offspring=table.offspring[counted]), nodes=30)

    fit = with_counts(14)  # and 10 are needed
    result = dm.bootstrap(fit, resamples=100, rng=1, warn=False)
    assert 0 < result.failures == 100 - len(result.samples())
    assert [check.passed for check in result.checks] == [False]
    with pytest.warns(dm.DemographyWarning, match="could not be fitted"):
        survival, _ = fit.resample(100, rng=1)
    assert len(np.unique(survival, axis=0)) == 100
    with pytest.raises(dm.Undefined, match="too thin"):
        with_counts(10).resample(100, rng=1)


@pytest.mark.filterwarnings("ignore::demography.DemographyWarning")
@pytest.mark.parametrize(
    ("options", "passed"),
    [
        ({}, [True, True]),
        ({"size_limits": (1, 3)}, [True, False]),
        ({"size_limits": (-9, 9), "nodes": 10}, [False] * 2),
    ],
)
def test_the_audit_of_the_mesh_can_fail(table, options, passed):
    assert [check.passed for check in dm.SizeFit(table, **options).audit_mesh().checks] == passed


def test_years_and_covariates_are_undefined_without_their_columns(table):
    fit = dm.SizeFit(table.drop(columns=["year", "covariate"]))
    for ask in (fit.yearly_models, fit.covariate_models):
        with pytest.raises(dm.Undefined):
            ask()
    assert list(dm.SizeFit(table[table.year < 2013]).yearly_models().environments()) == ["kernel selection"]


def test_fits_show_themselves(table):
    fit = dm.SizeFit(table, nodes=30)
    assert fit.plot(ax=Figure().subplots(2, 3)).shape == (2, 3)
    assert fit.table().loc["growth", "slope"] == fit.rates.parameters["growth_slope"]
    np.testing.assert_allclose(fit.records.table()["size"], table["size"])
    for result in (fit.audit_mesh(), fit.yearly_models(), fit.covariate_models()):
        ax = Figure().subplots()
        assert result.plot(ax=ax) is ax
        assert "λ" in result.table() and repr(result)


def test_an_ltre_of_two_fits_finds_the_rate_that_was_changed(read, table):
    harsh = table.copy()
    dies = (np.random.default_rng(1).random(len(table)) < 0.4) & table["size"].notna()
    harsh.loc[dies, ["survived", "next_size"]] = 0, np.nan
    first, second = dm.SizeFit(read(harsh, scale="log")), dm.SizeFit(read(table, scale="log"))
    effect = first.ltre(second)
    difference = first.model.growth_rate - second.model.growth_rate
    assert sum(effect.by_rate.values()) == pytest.approx(difference, abs=0.001)
    assert effect.by_rate["survival"] == pytest.approx(difference, rel=0.1)
    logged = table.assign(size=np.log(table["size"]) + 5, next_size=np.log(table["next_size"]) + 5)
    with pytest.raises(dm.Undefined, match="one scale"):
        first.ltre(dm.SizeFit(read(logged, scale="linear")))
