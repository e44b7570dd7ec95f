"""The woodchat shrike of Schaub & Kéry (2022), chapter 3, from its template: the book's values, and exact ones.

The exact risks come from the generating function of the branching process, with rates from NumPy's own samplers.
"""

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.findings import Undefined
from demography.io.bundled import bundled
from demography.workbook import viability
from demography.workbook.runner.notebooks import find_notebook
from demography.workbook.runner.study_file import StudyFiles

TEMPLATES = bundled("data", "your_viability")
RATES = {"sj": (0.3, 0.03), "sa": (0.55, 0.015), "f1": (1.3, 0.3), "fa": (1.8, 0.1)}


def shrike(**changes):
    notebook = find_notebook("your_viability")
    values = StudyFiles([TEMPLATES / "shrike.yml"], [notebook]).values(notebook)
    return viability.Assessment(viability.Settings(**values | changes))


def drawn(count, seed=5):
    rng, rates = np.random.default_rng(seed), {}
    for name, (mean, se) in RATES.items():
        size = mean * (1 - mean) / se**2 - 1
        is_chance = name.startswith("s")
        rates[name] = (
            rng.beta(mean * size, (1 - mean) * size, count)
            if is_chance
            else rng.gamma((mean / se) ** 2, se**2 / mean, count)
        )
    return rates


def exact_risk(years, sj, sa, f1, fa):
    young = adult = np.zeros_like(sj + sa + f1 + fa)
    for _ in range(years):
        young, adult = ((1 - sa + sa * adult) * np.exp(sj * f * (young - 1)) for f in (f1, fa))
    return (young * adult) ** 10


def growth_rate(sj, sa, f1, fa):
    trace, determinant = sj * f1 + sa, sj * sa * (f1 - fa)
    return trace / 2 + np.sqrt(trace**2 / 4 - determinant)


def exact_shares(result):
    """Each rate's Var(E[result | rate]) / Var(result), from pairs of draws that share that rate alone."""
    one, other = drawn(40_000), drawn(40_000, seed=6)
    first, second = result(**one), result(**other)
    return {
        name: np.mean((first - first.mean()) * (result(**other | {name: one[name]}) - second)) / first.var()
        for name in RATES
    }


@pytest.fixture(scope="module")
def plan():
    return shrike()


@pytest.fixture(scope="module")
def forecast(plan):
    return plan.forecast(rng=1)


@pytest.fixture(scope="module")
def doubt(plan):
    return plan.uncertainty(rng=1)


def test_the_books_growth_rate_and_interval(doubt):
    row = doubt.table().loc["λ"]
    assert row["mean"] == pytest.approx(1.0223, abs=4 * 0.064 / 20_000**0.5)
    # The book's normal fecundities move each of its limits, 0.9102 and 1.1553, a little from those of gamma ones.
    limits = np.quantile(growth_rate(**drawn(400_000)), [0.025, 0.975])
    assert limits == pytest.approx([0.9102, 1.1553], abs=0.006)
    assert doubt.interval() == pytest.approx(limits, abs=4 * row["simulation error of a limit"])


def test_each_draw_has_the_r0_and_generation_time_of_its_model(plan):
    doubt = dm.rate_uncertainty(plan.model, resamples=100, rng=1)
    parts = zip(*plan.sampling.resample(100, rng=1), strict=True)
    models = [dm.MatrixModel(survival=survival, fecundity=fecundity) for survival, fecundity in parts]
    assert doubt.samples["net_reproductive_rate"] == pytest.approx([model.net_reproductive_rate for model in models])
    assert doubt.samples["generation_time"] == pytest.approx([model.generation_time("parent_age") for model in models])


def test_the_risk_with_standard_errors(plan, forecast):
    assert exact_risk(50, **drawn(100_000)).mean() == pytest.approx(0.305, abs=0.003)
    assert forecast.risk.probability == pytest.approx(0.305, abs=4 * forecast.risk.standard_error)
    assert all(check.passed for check in (*plan.checks, *forecast.checks))


@pytest.mark.parametrize(
    ("changes", "published"),
    [({"sampling_error": False}, 0.28917), ({"estimates": str(TEMPLATES / "shrike_variation.csv")}, 0.38023)],
)
def test_the_books_risks_within_200_years(changes, published):
    risk = shrike(years=200, **changes).forecast(rng=1).risk
    assert risk.probability == pytest.approx(published, abs=4 * risk.standard_error)


def test_the_books_stochastic_growth_rate_and_its_interval():
    plan = shrike(estimates=str(TEMPLATES / "shrike_variation.csv"), resamples=2000)
    doubt = plan.uncertainty(rng=1)
    assert doubt.estimates["stochastic_growth_rate"] == pytest.approx(1.01964, abs=0.0005)
    # Such small errors move λs as they move λ, which is 0.004 higher.
    gap = doubt.estimates["growth_rate"] - doubt.estimates["stochastic_growth_rate"]
    assert doubt.interval("stochastic_growth_rate") == pytest.approx(np.array(doubt.interval()) - gap, abs=0.003)


def test_the_shares_of_the_variance(plan, forecast, doubt):
    assert doubt.shares()["share"].to_dict() == pytest.approx(exact_shares(growth_rate), abs=0.025)
    found, expected = plan.shares_of_risk(forecast), pd.Series(exact_shares(lambda **rates: exact_risk(50, **rates)))
    assert ((found["share"] - expected[found.index]).abs() < 4 * found["simulation error"] + 0.01).all()
    assert found["simulation error"].max() < 0.05


def test_the_red_list(plan, forecast):
    listing, rates = plan.red_list(forecast), drawn(40_000)
    table, risks = listing.table(), np.array([exact_risk(years, **rates) for years in (10, 20, 100)])
    assert table["years"].tolist() == [10, 20, 100]
    assert (np.abs(table["chance of extinction"] - risks.mean(axis=1)) < 4 * table["simulation error"]).all()
    assert listing.category == "Vulnerable"
    endangered, vulnerable = (risks[1] >= 0.2).mean(), ((risks[1] < 0.2) & (risks[2] >= 0.1)).mean()
    expected = {"Critically Endangered": 0, "Endangered": endangered, "Vulnerable": vulnerable}
    assert listing.across_doubt == pytest.approx(
        expected | {"none": 1 - endangered - vulnerable}, abs=4 * 0.5 / 200**0.5
    )


@pytest.mark.parametrize(
    ("survival", "interval", "years", "category"),
    [
        (0.3, 1, [10, 20, 100], "Critically Endangered"),
        (0.9, 1, [23, 39, 100], "Vulnerable"),
        (0.9, 4, [92, 100, 100], "Vulnerable"),
        (0.98, 1, [26, 43, 100], "none"),
    ],
)
def test_the_horizons_go_by_generations_and_count_every_stage(tmp_path, survival, interval, years, category):
    # The parents' ages are geometric, so their mean is 1 + 1 / (1 - s / λ). That is 7.76 steps if s is 0.9.
    data = tmp_path / "matrix.csv"
    data.write_text(f"from,to,survival,fecundity\nseed,plant,0.5,0\nplant,plant,{survival},0\nplant,seed,0,0.33\n")
    settings = {"initial": "plant = 3", "not_counted": "seed", "threshold": 2, "interval": interval, "replicates": 2000}
    plan = viability.Assessment(viability.Settings(data=str(data), **settings))
    listing = plan.red_list(plan.forecast(rng=1))
    assert listing.generation_length == pytest.approx(interval * (1 + 1 / (1 - survival / plan.model.growth_rate)))
    table, seed, plant, exact = listing.table(), 0, 0, [0]
    for _ in range(100):
        seed, plant = 0.5 + 0.5 * plant, (1 - survival + survival * plant) * np.exp(0.33 * (seed - 1))
        exact.append(plant**3)
    assert table["years"].tolist() == years
    expected = np.array(exact)[np.array(years) // interval]
    assert (
        np.abs(table["chance of extinction"] - expected) <= 4 * np.sqrt(expected * (1 - expected) / 2000) + 1e-3
    ).all()
    assert (listing.category, listing.across_doubt) == (category, {})


def test_the_red_list_needs_the_luck_of_individuals():
    plan = shrike(demographic_noise=False)
    with pytest.raises(Undefined):
        plan.red_list(plan.forecast())


def test_releases_do_not_keep_a_population_off_the_red_list():
    plan = shrike(changes="births * 0.4", release="yearling = 1", sampling_error=False, replicates=1000)
    table = plan.red_list(plan.forecast(rng=1)).table()
    expected = exact_risk(table["years"].iloc[0].astype(int), 0.4 * 0.3, 0.55, 1.3, 1.8)
    assert table["chance of extinction"].iloc[0] == pytest.approx(expected, abs=4 * table["simulation error"].iloc[0])
