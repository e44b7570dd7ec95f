"""Models whose cells are formulas: how they are read, changed and drawn, each against a value found another way."""

import pickle
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.findings import Refusal
from demography.simulation.viability.engine import run_plan
from demography.workbook import viability

MATRIX = ",young,adult\nyoung,sj * f1,sj * fa\nadult,sa,sa\n"
RATES = "name,value,se\nsj,0.3,0.03\nsa,0.55,0.015\nf1,1.3,0.3\nfa,1.8,0.1\n"
SHRIKE = np.array([[0.39, 0.54], [0.55, 0.55]])
# Growth shares out the survivors, so scaling the entries that hold g is not the same as scaling g.
STAGED = "survival,young,adult\nyoung,s * (1 - g),0\nadult,s * g,sa\n\nfecundity,young,adult\nyoung,0,f\nadult,0,0\n"
STAGED_RATES = "name,value,se,sd\ns,0.6,0.05,0.1\ng,0.5,0,0\nsa,0.8,0.04,0\nf,1.2,0,0.3\n"
VITAL = "stage,survival,growth,fertility\ncalf,{},{},0\nyearling,{},{},{}\nadult,{},,{}\n"


def staged(s=0.6, g=0.5, sa=0.8, f=1.2):
    return np.array([[s * (1 - g), f], [s * g, sa]])


@pytest.fixture
def files(save):
    def write(data=MATRIX, estimates=RATES, **settings):
        tables = {"estimates": estimates, "draws": settings.pop("draws", "")}
        return save(data), {name: save(text, f"{name}.csv") for name, text in tables.items() if text} | settings

    return write


@pytest.fixture
def read(files):
    def study(*arguments, **settings):
        data, settings = files(*arguments, **settings)
        return dm.read_study(data, **settings)

    return study


@pytest.fixture
def plan(files):
    def build(data=STAGED, estimates=STAGED_RATES, **settings):
        data, settings = files(data, estimates, **settings)
        return viability.Assessment(viability.Settings(**{"data": data, "replicates": 100} | settings))

    return build


def failed(checks):
    return [check.name for check in checks if not check.passed]


def years_of(environment, chains=40_000, years=1):
    return np.array([year.matrix for year in islice(environment.years(chains, np.random.default_rng(1)), years)])


# Reading


@pytest.mark.parametrize(
    "data",
    [
        MATRIX,
        "sj*f1,sj*fa\nsa,sa\n",
        ";young;adult\nyoung;=sj × f1;0,54\nadult;sa;fa / fa * sa\n",
        "from,to,value\nyoung,young,sj * f1\nadult,young,sj * fa\nyoung,adult,sa\nadult,adult,sa\n",
        "survival,a,b\na,,\nb,sa,sa\n\nfecundity,b,a\nb,0,0\na,sj * fa,sj * f1\n",
    ],
)
def test_each_layout_of_formulas_gives_the_matrix(read, data):
    study = read(data)
    assert study.model.matrix == pytest.approx(SHRIKE)
    assert study.model.with_values({"sa": 0.5}).matrix == pytest.approx(np.array([[0.39, 0.54], [0.5, 0.5]]))
    assert not failed(study.checks)


def test_rows_as_from_turn_the_formulas_too(read):
    model = read(",young,adult\nyoung,sj * f1,sa\nadult,sj * fa,sa\n", orientation="rows_from").model
    assert model.with_values({"fa": 2}).matrix == pytest.approx(np.array([[0.39, 0.6], [0.55, 0.55]]))


@pytest.mark.parametrize("timing", ["prebreeding", "postbreeding"])
@pytest.mark.parametrize("first_growth", [1, 0.7])
def test_a_table_of_formulas_is_the_table_of_their_values(read, timing, first_growth):
    named = VITAL.format("s0", first_growth, "sa * 0.9", "g", "f / 2", "sa", "f")
    model = read(named, "name,value\ns0,0.5\nsa,0.9\ng,0.6\nf,1.1\n", timing=timing).model
    other = model.with_values({"s0": 0.3, "sa": 0.7, "g": 0.2, "f": 2})
    plain = read(VITAL.format(0.3, first_growth, 0.63, 0.2, 1, 0.7, 2), "", timing=timing).model
    assert np.stack(other.parts) == pytest.approx(np.stack(plain.parts))


def test_a_rate_may_have_the_name_of_a_heading(read):
    table = "stage,survival,growth,fertility\nyoung,0.4,1,0\nadult,survival,,fertility\n"
    study = read(table, "name,value\nsurvival,0.8\nfertility,0.6\n", timing="postbreeding")
    assert study.model.matrix == pytest.approx(np.array([[0.24, 0.48], [0.4, 0.8]]))


ERRORS = "stage,survival,survival_se,duration,fertility,fertility_{}\n"
ERRORS += "juvenile,0.3,0.03,1,0,0\nyearling,0.55,0.015,1,1.3,0.3\nadult,0.55,0.02,,1.8,0.1\n"


def test_columns_of_errors_are_estimates(read):
    study = read(ERRORS.format("sd"), "", timing="prebreeding")
    assert study.model.matrix == pytest.approx(SHRIKE)
    assert {name: (rate.se, rate.sd) for name, rate in study.estimates.items()} == {
        "newborn survival": (0.03, 0),
        "survival of yearling": (0.015, 0),
        "survival of adult": (0.02, 0),
        "fertility of yearling": (0, 0.3),
        "fertility of adult": (0, 0.1),
    }
    assert not failed(study.checks)


def test_columns_of_errors_give_way_to_a_declaration(read):
    for declared in ({"sample_sizes": [40, 60]}, {"ignore_columns": ["survival_se", "fertility_se"]}):
        assert not read(ERRORS.format("se"), "", timing="prebreeding", **declared).estimates


def test_a_rate_that_is_computed_anew_needs_its_error_computed_too(read):
    halved = ["fertility = fertility / 2"]
    assert failed(read(ERRORS.format("se"), "", timing="prebreeding", compute=halved).checks) == [
        "errors on another scale"
    ]
    study = read(ERRORS.format("se"), "", timing="prebreeding", compute=[*halved, "fertility_se = fertility_se / 2"])
    assert not failed(study.checks)
    assert study.estimates["fertility of adult"].se == 0.05


@pytest.mark.parametrize(
    ("data", "rates", "name", "row"),
    [
        (MATRIX, RATES.replace("0.03", "0.46"), "error too large", 2),
        (MATRIX, RATES.replace("0.015", "1.5"), "error too large", 3),
        (MATRIX, RATES.replace("0.015", "-0.015"), "negative spread", 3),
        (MATRIX, RATES.replace("f1,1.3", "sj,1.3"), "repeated name", 4),
        (MATRIX, RATES.replace("1.8", ""), "unknown rate", 5),
        (MATRIX, "name,value,kind\nsj,30,chance\n", "rate out of range", 2),
        (MATRIX, "name,value,kind\nsj,0.3,beta\n", "unknown kind", 2),
        (MATRIX, RATES.replace("name", "symbol"), "missing column", None),
        (MATRIX.replace("fa", "f2"), RATES, "unknown rate name", 2),
        (MATRIX.replace("sa,sa", "sa,saa"), RATES, "not a number", 3),
        (MATRIX.replace("sa,sa", "sa,log(sj - sa)"), RATES, "formula with no value", 3),
        ("0,1.1\n0.5,0.6\n", RATES, "no formulas", None),
    ],
)
def test_faults_are_refused_at_their_cells(read, data, rates, name, row):
    with pytest.raises(Refusal) as caught:
        read(data, rates)
    assert (caught.value.name, caught.value.place and caught.value.place.row) == (name, row)
    assert "estimates" in caught.value.parameters


def test_formulas_without_estimates_ask_for_them(read):
    with pytest.raises(Refusal) as caught:
        read(MATRIX, "")
    assert "estimates" in caught.value.parameters


@pytest.mark.parametrize(
    ("rates", "name"),
    [
        (RATES + "spare,0.2,0.01\n", "rates not used"),
        (RATES.replace("0.03", "0.4"), "error too large"),
        (RATES.replace(",se", ",width"), "errors not used"),
    ],
)
def test_doubtful_estimates_fail_a_check(read, rates, name):
    assert failed(read(MATRIX, rates).checks) == [name]


def test_draws_that_take_survival_past_one_fail_a_check(plan):
    apart = STAGED.replace("s * (1 - g)", "stay").replace("s * g", "grow")
    rates = "name,value,se\nstay,0.5,{0}\ngrow,0.4,{0}\nsa,0.8,0\nf,1.2,0\n"
    assert failed(plan(apart, rates.format(0.08)).checks) == ["draws of the rates"]
    assert not failed(plan(apart, rates.format(0.02)).checks)
    assert not failed(plan(MATRIX, RATES, births="first row").checks)


def posterior(rows=400):
    rng = np.random.default_rng(3)
    sj = rng.beta(30, 70, rows)
    return pd.DataFrame({"sj": sj, "f1": 0.39 / sj, "fa": rng.gamma(50, 0.036, rows), "sa": rng.beta(55, 45, rows)})


def test_draws_keep_their_rows_together(read):
    draws = posterior()
    study = read(MATRIX, "", draws=draws.assign(deviance=7.5 * draws.sa).to_csv(index=False))
    (matrices,) = study.fitted_rates.resample(300, rng=1)
    assert matrices[:, 0, 0] == pytest.approx(0.39)  # the two rates make up for each other in every row
    rows = np.abs(matrices[:, 1, 1, None] - draws.sa.to_numpy()).argmin(axis=1)
    assert matrices[:, 0, 1] == pytest.approx((draws.sj * draws.fa).to_numpy()[rows])
    assert [finding.name for finding in study.notes.findings if finding.level == "warning"] == ["draws not used"]


def test_draws_may_be_on_a_link_scale(read):
    logits = pd.DataFrame({"b": np.linspace(-1, 1.4, 200)})
    (matrices,) = read("0,1.1\n0.5,1 / (1 + exp(-b))\n", "", draws=logits.to_csv(index=False)).fitted_rates.resample(
        9, 1
    )
    assert np.isin(np.log(matrices[:, 1, 1] / (1 - matrices[:, 1, 1])).round(8), logits.b.round(8)).all()


@pytest.mark.parametrize(
    ("change", "name"),
    [({"sa": [1.2] + [0.5, 0.6] * 199 + [0.5]}, "rate out of range"), ({"sa": 0.9}, "draws on another scale")],
)
def test_impossible_draws_are_refused(read, change, name):
    with pytest.raises(Refusal) as caught:
        read(MATRIX, "name,value,kind\nsa,0.55,chance\n", draws=posterior().assign(**change).to_csv(index=False))
    assert (caught.value.name, caught.value.parameters) == (name, ("draws",))


def test_two_sources_of_doubt_are_refused(read):
    with pytest.raises(Refusal) as caught:
        read(sample_sizes=[20, 30])
    assert caught.value.parameters[:2] == ("sample_sizes", "estimates")


# Drawing


@pytest.mark.parametrize("seed", range(4))
def test_a_rate_has_the_mean_and_the_spread_that_were_given(read, seed):
    rng = np.random.default_rng(seed)
    chance, amount = rng.uniform(0.02, 0.98), rng.uniform(1, 30)
    spreads = np.array([np.sqrt(chance * (1 - chance)), amount]) * rng.uniform(0.05, 0.45, 2)
    rates = f"name,value,se,sd\np,{chance},{spreads[0]},{spreads[0]}\nf,{amount},{spreads[1]},{spreads[1]}\n"
    study = read("0,f\np,0\n", rates)
    for matrices in (study.fitted_rates.resample(40_000, rng=seed)[0], years_of(study.environment())[0]):
        drawn = matrices[:, [1, 0], [0, 1]]
        assert (np.abs(drawn.mean(axis=0) - [chance, amount]) < 4 * spreads / 200).all()
        assert drawn.std(axis=0) == pytest.approx(spreads, rel=0.04)


def test_doubt_lasts_for_life_and_variation_for_a_year(plan):
    scenario = plan().scenario
    years, _ = scenario.estimates.years(scenario.environment, 20_000, np.random.default_rng(1), slice(None))
    first, second = (year.matrix for year in islice(years(20_000, np.random.default_rng(2)), 2))
    assert first[:, 0, 0] == pytest.approx(first[:, 1, 0])  # s is drawn once for both of its entries
    assert first[:, 1, 1] == pytest.approx(second[:, 1, 1])
    assert first[:, 1, 1].std() == pytest.approx(0.04, rel=0.03)
    assert np.corrcoef(first[:, 0, 1], second[:, 0, 1])[0, 1] == pytest.approx(0, abs=0.03)
    assert np.corrcoef(first[:, 1, 0], second[:, 1, 0])[0, 1] == pytest.approx(0.05**2 / (0.05**2 + 0.1**2), abs=0.03)


def test_years_may_come_in_runs_or_not_vary(plan):
    first, second = years_of(plan(autocorrelation=0.6).scenario.environment, years=2)[:, :, 0, 1]
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(0.6, abs=0.02)
    assert years_of(plan(variation="none").scenario.environment, 3)[0] == pytest.approx(np.array([staged()] * 3))


def test_each_kind_of_year_has_its_own_formulas(plan):
    data = "year,from,to,survival,fecundity\n2001,a,b,s,0\n2001,b,a,0,f\n2002,a,b,s / 2,0\n2002,b,a,0,3\n"
    found = plan(data, "name,value\ns,0.6\nf,2\n", initial=9, sequence="2002, 2001", changes="s in 2002 * 1.5, f * 2")
    assert years_of(found.scenario.environment, 1, 2)[:, 0, [1, 0], [0, 1]] == pytest.approx(
        np.array([[0.45, 3], [0.6, 4]])
    )
    assert pickle.loads(pickle.dumps(found.model)).matrix == pytest.approx(np.array([[0, 3.5], [0.525, 0]]))


def test_a_single_trajectory_meets_one_kind_of_year_at_a_time(read):
    data = "year,from,to,value\n2001,a,a,s\n2001,b,b,0.1\n2002,a,a,2 * s\n2002,b,b,0.1\n"
    drawn = years_of(read(data, "name,value,sd\ns,0.4,0.05\n").environment(), 1, 400)[:, 0, 0, 0]
    assert drawn.mean() == pytest.approx(0.6, abs=4 * drawn.std() / 20)


def test_seasons_of_named_rates_keep_their_doubt(plan):
    data = "year,from,to,survival,fecundity\nsummer,a,a,s,0\nsummer,b,b,s,0\nsummer,b,a,0,2\n"
    data += "winter,a,b,0.5,0\nwinter,b,b,s,0\n"
    survival, _ = plan(data, "name,value,se\ns,0.8,0.05\n", seasons="summer, winter").sampling.resample(50, 1)
    assert survival[:, 1, 1] == pytest.approx((2 * survival[:, 1, 0]) ** 2)
    assert survival[:, 1, 1].std() > 0.04


# What goes by the rates' names


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("g * 1.5", staged(g=0.75)),
        ("deaths of sa * 0.5, F * 2", staged(sa=0.9, f=2.4)),
        ("births * 2, deaths of young * 0.5", staged(s=0.8, f=2.4)),
    ],
)
def test_changes(plan, changes, expected):
    assert plan(changes=changes).model.matrix == pytest.approx(expected)


@pytest.mark.parametrize("changes", ["births * 1.3", "deaths of adult * 0.5", "survival of calf * 1.2, deaths * 0.9"])
def test_changes_to_a_table_are_the_same_with_formulas_or_errors(plan, changes):
    numbers, settings = VITAL.format(0.5, 1, 0.81, 0.6, 0.55, 0.9, 1.1), {"timing": "postbreeding", "changes": changes}
    expected = plan(numbers, "", **settings).model.matrix
    named = VITAL.format(0.5, 1, "sa * 0.9", 0.6, "f / 2", "sa", "f")
    assert plan(named, "name,value\nsa,0.9\nf,1.1\n", **settings).model.matrix == pytest.approx(expected)
    with_errors = "\n".join(
        f"{row},{se}" for row, se in zip(numbers.split(), ["survival_se", 0.01, 0.02, 0.03], strict=True)
    )
    assert plan(with_errors, "", **settings).model.matrix == pytest.approx(expected)


@pytest.mark.parametrize("changes", ["sa * 1.3", "deaths of f * 0.5", "sx * 2"])
def test_impossible_changes_are_refused(plan, changes):
    with pytest.raises(Refusal) as caught:
        plan(changes=changes)
    assert caught.value.parameters == ("changes",)


def test_sensitivities_go_by_name(plan):
    found = plan()
    slopes = viability.elasticities(found.model)["sensitivity"]
    for name, value in {"s": 0.6, "g": 0.5, "sa": 0.8, "f": 1.2}.items():
        low, high = (np.linalg.eigvals(staged(**{name: value + step})).max() for step in (-1e-6, 1e-6))
        assert slopes[name] == pytest.approx((high - low) / 2e-6, rel=1e-5)
    assert list(found.scenario.values()) == ["s", "g", "sa", "f", "environmental variance"]
    assert found.scenario.with_values({"g": 0.2}).environment.typical_model.matrix == pytest.approx(staged(g=0.2))


CALM = {"variation": "none", "demographic_noise": False, "sampling_error": False, "initial": "50, 50"}


@pytest.mark.parametrize("struck", ["g", "births"])
def test_density_dependence_and_catastrophes_act_on_a_rate_in_all_its_entries(plan, struck):
    crowding = {"density_form": "ricker", "density_coefficient": 0.002, "density_rates": "g"}
    disaster = {"catastrophe_chance": 1, "catastrophe_severity": 0.2, "catastrophe_rates": struck}
    counts, expected = np.array([50.0, 50]), []
    for _ in range(5):
        growth = 0.5 * np.exp(-0.002 * counts.sum())
        counts = (staged(g=0.8 * growth) if struck == "g" else staged(g=growth, f=0.96)) @ counts
        expected.append(counts.sum())
    assert plan(**CALM, **crowding, **disaster, years=5).forecast().runs.totals[0, 1:] == pytest.approx(expected)


def test_a_capacity_is_reached_through_a_named_rate(plan):
    found = plan(**CALM, density_form="beverton_holt", capacity=400, density_rates="g", years=300)
    assert found.forecast().runs.final_sizes[0] == pytest.approx(400)


def test_a_severity_by_rate_gives_the_exact_stochastic_rate(plan):
    found = plan(**CALM, catastrophe_chance=0.1, catastrophe_severity="s = 0.5, sa = 0.5, f = 0.5")
    expected = np.linalg.eigvals(staged()).max() * 0.5**0.1
    assert dm.stochastic_growth(found.uncrowded_years, rng=1).rate == pytest.approx(expected)


def test_a_rate_of_another_group_leaves_this_one_alone(plan):
    data = "site,from,to,survival,fecundity\nfen,a,b,s,0\nfen,b,a,0,wet\nhill,a,b,s,0\nhill,b,a,0,dry\n"
    settings = {"density_form": "ricker", "density_coefficient": 0.01, "density_rates": "dry", "changes": "dry * 2"}
    fen = plan(data, "name,value\ns,0.5\nwet,3\ndry,2\n", group_column="site", initial=9, **settings)
    hill = fen.for_group("hill")
    assert (fen.model.matrix[0, 1], len(fen.scenario.rules)) == (3, 0)
    assert (hill.model.matrix[0, 1], len(hill.scenario.rules)) == (4, 1)


def test_variation_that_is_passed_over_fails_a_check(plan, save):
    ranges = save(",young,adult\nyoung,0,0.6\nadult,0,0\n", "ranges.csv")
    assert failed(plan(ranges=ranges).checks) == ["errors not used"]


# At linked sites

SITES = "site,from,to,survival,fecundity\n" + "".join(
    f"{site},young,adult,sj,0\n{site},adult,adult,sa,0\n{site},adult,young,0,{births}\n"
    for site, births in {"fen": "wet", "hill": "dry"}.items()
)
SITE_RATES = "name,value,se,sd\nsa,0.7,0.05,0\nsj,0.4,0,0\nwet,1.2,0.1,0.2\ndry,1,0.1,0.2\n"


@pytest.fixture
def linked(files, save):
    def build(dispersal=",fen,hill\nfen,,\nhill,,\n", **settings):
        data, settings = files(SITES, SITE_RATES, dispersal=save(dispersal, "moves.csv"), **settings)
        return viability.assess(viability.Settings(data=data, initial="adult = 100", **settings))

    return build


@pytest.mark.parametrize(
    ("settings", "births", "adults"),
    [({"variation": "none"}, 0, 1), ({"site_correlation": 0.6}, 0.6 * 0.2**2 / (0.2**2 + 0.1**2), 1)],
)
def test_sites_share_the_error_of_a_shared_rate_and_their_years_as_asked(linked, settings, births, adults):
    forecast = linked(years=1, demographic_noise=False, **settings).forecast(rng=1)
    counts = run_plan(replace(forecast.plan, keep_stages=True)).counts[:, 1]
    assert np.corrcoef(counts.T)[[0, 1], [2, 3]] == pytest.approx([births, adults], abs=0.05)


def test_the_interval_of_linked_sites_is_that_of_their_block_matrix(linked):
    found = linked(",fen,hill\nfen,,0.3\nhill,0.1,\n", variation="none", resamples=4000)
    rng, rates = np.random.default_rng(2), []
    for sa, wet, dry in zip(
        rng.beta(58.1, 24.9, 4000), *rng.gamma([144, 100], [1 / 120, 0.01], (4000, 2)).T, strict=True
    ):
        blocks = np.array([[0, wet, 0, 0], [0.4, sa, 0, 0], [0, 0, 0, dry], [0, 0, 0.4, sa]])
        rates.append(np.linalg.eigvals(np.kron([[0.7, 0.1], [0.3, 0.9]], np.eye(2)) @ blocks).real.max())
    doubt = found.uncertainty(rng=1)
    assert doubt.interval() == pytest.approx(np.quantile(rates, [0.025, 0.975]), abs=0.008)
    assert doubt.shares().index[0] == "sa"


# Ways in which a spread could be lost, or an option could mislead


@pytest.mark.parametrize(("heading", "names"), [("S.D.", []), ("process SD", ["errors not used"])])
def test_a_column_of_variation_is_used_or_fails_a_check(read, heading, names):
    rates = STAGED_RATES.replace(",sd", f",{heading}")
    study = read(STAGED, rates)
    assert (failed(study.checks), study.estimates["f"].sd) == (names, 0 if names else 0.3)
    assert not failed(read(STAGED, rates, ignore_columns=[heading]).checks)


def test_a_posterior_as_samplers_write_it(read):
    draws = posterior().rename(columns={"f1": "f[1]", "fa": "f[2]"}).assign(divergent__=0).to_csv(index=False)
    study = read(MATRIX.replace("f1", "f[1]").replace("fa", "f[2]"), "", draws=draws)
    assert (list(study.estimates), failed(study.checks)) == (["sj", "f[1]", "f[2]", "sa"], [])


@pytest.mark.parametrize(
    ("rates", "column", "name"),
    [("sj,0.36", "sj", "value and draws differ"), ("sj,0.3", "Sj", "errors not used")],
)
def test_draws_that_the_estimates_do_not_match_fail_a_check(read, rates, column, name):
    draws = posterior().rename(columns={"sj": column}).to_csv(index=False)
    assert failed(read(MATRIX, f"name,value\n{rates}\n", draws=draws).checks) == [name]


def test_a_logit_varies_normally(read):
    matrices = years_of(read("0,1.1\n0.5,1 / (1 + exp(-b))\n", "name,value,sd,kind\nb,0,0.4,number\n").environment())[0]
    assert np.log(matrices[:, 1, 1] / (1 - matrices[:, 1, 1])).std() == pytest.approx(0.4, rel=0.02)


@pytest.mark.parametrize(("se", "changes"), [(0.2, ""), (0.05, "f * 1.2")])
def test_a_fecundity_that_is_taken_for_a_chance_fails_a_check_where_that_matters(plan, se, changes):
    rates = f"name,value,se,kind\ns,0.9,0.04,\ng,0.5,,\nsa,0.8,,\nf,0.8,{se},"
    assert failed(plan(STAGED, rates, changes=changes).checks) == ["kind of a rate"]
    assert not failed(plan(STAGED, rates + "amount", changes=changes).checks)


def test_a_change_that_acts_only_in_another_group_is_idle(plan):
    assert list(plan(SITES, SITE_RATES, group_column="site", changes="dry * 1.5").idle) == ["changes"]


@pytest.mark.parametrize(
    ("rates", "with_draws", "is_failed"),
    [
        (RATES.replace("0.3,0.03", "0.33,0.03"), False, False),
        (RATES.replace("0.03", ""), False, True),
        (RATES.replace("0.3,0.03", "0.31,0.03"), True, True),
    ],
)
def test_an_option_with_other_estimates(plan, save, rates, with_draws, is_failed):
    present = plan(MATRIX, RATES, births="first row", draws=posterior().to_csv(index=False) if with_draws else "")
    save(rates, "other.csv")
    options = viability.read_options(save("Other:\n  estimates: other.csv\n", "options.yml"), present)
    assert "Named rates" in options["Other"].effects
    assert bool(failed(viability.option_checks(options, present))) == is_failed


@pytest.mark.parametrize("corner", ["to \\ from (per year)", "destination \\ origin", "to - from"])
def test_a_corner_turns_a_table_of_dispersal(linked, corner):
    assert linked(f"{corner},fen,hill\nfen,NA,0.3\nhill,0,NA\n").links.movement.leaving == pytest.approx([0, 0.3])


def test_a_corner_or_a_cell_with_two_readings_is_refused(linked, save):
    with pytest.raises(Refusal) as caught:
        linked("From → To ↓,fen,hill\nfen,,0.3\nhill,0,\n")
    assert caught.value.name == "unclear corner"
    with pytest.raises(Refusal) as caught:
        linked(sites=save('site,initial\nfen,"10,20"\nhill,5\n', "sites.csv"))
    assert (caught.value.parameters, caught.value.place.row) == (("sites",), 2)


def test_sample_sizes_of_a_site_whose_rates_have_errors_are_idle(linked, save):
    assert list(linked(sites=save("site,sample_sizes\nfen,30\n", "sites.csv")).idle) == ["sites"]
