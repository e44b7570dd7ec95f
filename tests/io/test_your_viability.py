"""The parameters of 10_your_viability, each against a value worked out by hand or by another route."""

import json
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import demography as dm
from demography.examples import chthamalus
from demography.findings import Refusal
from demography.io.bundled import bundled
from demography.workbook import viability
from demography.workbook.runner.notebooks import find_notebook
from demography.workbook.runner.study_file import StudyFiles
from demography.workbook.viability.settings import PARAMETERS

from ..release import in_process, pinning

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE, OPTIONS_PAGE = ((DOCS / name).read_text(encoding="utf-8") for name in ("your-viability.md", "options.md"))
TEMPLATES = bundled("data", "your_viability")
# λ is 1.1 in a mean year, with equal numbers of both stages.
YEARS = """year,from,to,survival,fecundity
wet,young,adult,0.6,0
wet,adult,adult,0.7,0
wet,adult,young,0,1.4
dry,young,adult,0.4,0
dry,adult,adult,0.5,0
dry,adult,young,0,0.8
"""
MEAN = np.array([[0, 1.1], [0.5, 0.6]])
RANGES = ",young,adult\nyoung,0,0.6\nadult,0.12,0\n"
VITAL = "stage,survival,growth,fertility\ncalf,0.5,1,0\nyearling,0.7,1,0.1\nadult,0.9,,0.4\n"


@pytest.fixture
def plan(save):
    def build(data=YEARS, **settings):
        for name in ("ranges", "covariances", "year_transitions", "sampling_ranges"):
            if name in settings:
                settings[name] = save(settings[name], f"{name}.csv")
        return viability.Assessment(viability.Settings(**{"data": save(data), "replicates": 100} | settings))

    return build


def drawn(plan, chains=20_000, years=1):
    """Matrices, with shape (years, chains, to, from)."""
    run = plan.scenario.environment.years(chains, np.random.default_rng(1))
    return np.array([year.matrix for year in islice(run, years)])


def steady(plan, **settings):
    """The totals with nothing left to chance."""
    return plan(**{"variation": "none", "demographic_noise": False} | settings).forecast().runs.totals[0]


# Years


@pytest.mark.parametrize("chances", ["0.25, 0.75", "dry = 75%, wet = 1/4", ["Dry: 0.75", "wet: 0.25"]])
def test_chances_in_order_or_by_name(plan, chances):
    assert plan(probabilities=chances).model.fecundity[0, 1] == pytest.approx(0.25 * 1.4 + 0.75 * 0.8)


def test_a_sequence_is_followed(plan):
    found = plan(sequence="dry, dry, wet")
    assert drawn(found, 1, 5)[:, 0, 0, 1].tolist() == [0.8, 0.8, 1.4, 0.8, 0.8]
    assert found.model.fecundity[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    "table",
    [
        ",dry,wet\ndry,0.8,0.2\nwet,0.6,0.4\n",
        "to \\ from,wet,dry\nwet,0.4,0.2\ndry,0.6,0.8\n",
        "wet;dry\nwet;0,4;0,6\ndry;0,2;0,8",
    ],
)
def test_a_transition_table_is_read_by_its_labels(plan, table):
    found = plan(year_transitions=table)
    assert found.scenario.environment.transition == pytest.approx(np.array([[0.4, 0.6], [0.2, 0.8]]))
    assert "wet 0.25, dry 0.75" in found.assumptions["Years"]


@pytest.mark.parametrize("autocorrelation", [0.6, -0.6])
@pytest.mark.parametrize("variation", ["matrices", "covariances"])
def test_autocorrelation_of_either_sign_in_six_years(autocorrelation, variation):
    found = viability.Assessment(viability.Settings(autocorrelation=autocorrelation, variation=variation))
    growth = drawn(found, years=2) @ found.model.stable_structure @ found.model.reproductive_value
    assert np.corrcoef(growth)[0, 1] == pytest.approx(autocorrelation, abs=0.025)
    assert growth.mean() == pytest.approx(found.model.growth_rate, abs=0.005)


def test_ranges_are_full_widths_and_follow_a_changed_rate(plan):
    matrices = drawn(plan(ranges=RANGES, correlation=-0.5, changes="births * 2"))[0]
    births, growth = matrices[:, 0, 1], matrices[:, 1, 0]
    assert [births.min(), births.max(), growth.min(), growth.max()] == pytest.approx([1.6, 2.8, 0.44, 0.56], abs=0.001)
    assert np.corrcoef(births, growth)[0, 1] == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize(
    "ranges",
    [
        ",adult,young\nadult,0,0.12\nyoung,0.6,0\n",
        "0,0.6\n0.12,0\n",
        "from,to,range\nadult,young,0.6\nyoung,adult,0.12\n",
    ],
)
def test_ranges_in_other_layouts(plan, ranges):
    assert np.array_equal(drawn(plan(ranges=ranges), 5), drawn(plan(ranges=RANGES), 5))


def test_an_entry_with_both_parts_needs_two_matrices_of_ranges(plan):
    data = "from,to,survival,fecundity\na,a,0.6,0.5\n"
    with pytest.raises(ValueError, match="titled survival and fecundity"):
        plan(data, ranges="from,to,range\na,a,0.2\n")
    found = plan(data, ranges="from,to,survival,fecundity\na,a,0.2,0.4\n")
    assert found.scenario.environment.standard_deviations == pytest.approx(np.array([0.2, 0.4]) / 12**0.5)


def test_ranges_on_a_sheet_of_the_data_are_no_year(plan):
    book = {"rates": [["", "young", "adult"], ["young", 0, 1.1], ["adult", 0.5, 0.6]]}
    book["Ranges"] = [line.split(",") for line in RANGES.splitlines()]
    found = plan(book, ranges_sheet="ranges")
    assert list(found.models) == ["rates"]
    assert np.ptp(drawn(found)[0, :, 0, 1]) == pytest.approx(0.6, abs=0.001)
    with pytest.raises(Refusal) as caught:
        plan(book)
    assert caught.value.parameters[0] == "ranges_sheet"


def test_covariances_by_label_in_one_triangle(plan):
    table = ",adult to young,survival young → adult\nadult to young,0.04,\nsurvival young → adult,-0.005,0.0025\n"
    matrices = drawn(plan(covariances=table), 50_000)[0]
    expected = np.array([[0.04, -0.005], [-0.005, 0.0025]])
    assert np.cov(matrices[:, 0, 1], matrices[:, 1, 0]) == pytest.approx(expected, rel=0.04)
    assert matrices[:, 1, 1] == pytest.approx(0.6)


def test_catastrophes_and_harvests_lower_the_long_run_rate(plan):
    found = plan(variation="none", catastrophe_chance=0.1, catastrophe_severity=0.5, harvest="10%")
    assert dm.stochastic_growth(found.uncrowded_years, rng=1).rate == pytest.approx(1.1 * 0.5**0.1 * 0.9, abs=1e-4)
    struck = plan(
        variation="none", catastrophe_chance=1, catastrophe_severity="adult = 0.5", catastrophe_rates="births"
    )
    assert drawn(struck, 1)[0, 0] == pytest.approx(np.array([[0, 0.55], [0.5, 0.6]]))


def test_r0_is_that_of_the_harvested_life_cycle(plan):
    found = plan(variation="none", harvest="young = 0.2, adult = 0.5")
    assert viability.lifetime_offspring(found) == pytest.approx(0.5 * 0.5 / (1 - 0.6 * 0.5) * 1.1 * 0.8)


# Models


def test_seasons_are_multiplied_in_their_order_with_a_harvest_between(plan):
    wet, dry = np.array([[0, 1.4], [0.6, 0.7]]), np.array([[0, 0.8], [0.4, 0.5]])
    found = plan(seasons="dry, wet", harvest="adult = 0.5", harvest_season="dry", changes="births in wet * 2")
    wet[0, 1] *= 2
    assert found.model.matrix == pytest.approx(wet @ np.diag([1, 0.5]) @ dry)
    assert not found.scenario.management.acts
    assert viability.elasticities(found.model)["elasticity"].sum() == pytest.approx(2)


def test_seasons_of_several_years_with_their_sampling_error(plan):
    rates = {"summer 2001": 0.9, "winter 2001": 0.5, "summer 2002": 0.7, "winter 2002": 0.7}
    data = "year,from,to,survival,fecundity\n" + "".join(f"{name},a,a,{rate},0.3\n" for name, rate in rates.items())
    found = plan(data, seasons="summer, winter", sample_sizes=50)
    assert {year: model.survival.item() for year, model in found.models.items()} == pytest.approx(
        {"2001": 0.45, "2002": 0.49}
    )
    # The variance of a product of two binomial shares, each of 100.
    variance = (0.8**2 + 0.16 / 100) * (0.6**2 + 0.24 / 100) - 0.48**2
    assert found.sampling.resample(20_000, rng=1)[0].var() == pytest.approx(variance, rel=0.04)


SEASONS = "".join(
    f"{name}\n,young,adult\nyoung,{rates[0]},{rates[1]}\nadult,{rates[2]},{rates[3]}\n\n"
    for name, rates in {
        "summer 2001": (0, 1.5, 0.8, 0.9),
        "winter 2001": (0.5, 0, 0, 0.7),
        "summer 2002": (0, 0, 0.8, 0),
        "winter 2002": (0.5, 0, 0, 0.7),
    }.items()
)


def test_an_unobserved_stage_takes_the_rates_of_its_own_season(plan):
    settings = {"seasons": "summer, winter", "births": "adult to young"}
    failed = {check.name: check.message for check in plan(SEASONS, **settings).checks if not check.passed}
    assert "'adult in summer 2002'" in failed["empty stages"]
    found = plan(SEASONS, empty_stages="unobserved", **settings)
    assert found.models["2002"].matrix == pytest.approx(np.array([[0, 0.75], [0.56, 0.63]]))
    assert all(check.passed for check in found.checks)


def test_in_records_too(plan):
    fates = {"summer 2001": ["a,a,1", "b,b,0"], "summer 2002": ["a,a,1"], "winter 2001": ["a,b,0", "b,dead,0"]}
    fates["winter 2002"] = ["a,b,0", "b,dead,0"]
    data = "year,stage,fate,offspring\n" + "".join(f"{name},{row}\n" for name, rows in fates.items() for row in rows)
    found = plan(data, seasons="winter, summer", recruit_stage="a", initial=[5, 5], sampling_error=False)
    assert found.models["2002"].survival[1, 0] == 1


def test_an_annual_has_a_season_of_births_alone(plan, save):
    data = "summer\n,seed,plant\nseed,0,1.5\nplant,0,0\n\nwinter\n,seed,plant\nseed,0,0\nplant,0.7,0\n"
    found = plan(data, seasons="summer, winter", births="plant to seed")
    assert found.model.growth_rate == pytest.approx(1.05)
    options = viability.read_options(save("More:\n  changes: births * 1.2\n", "options.yml"), found)
    assert all(check.passed for check in (*found.checks, *viability.option_checks(options, found)))


@pytest.mark.parametrize("timing", ["prebreeding", "postbreeding"])
def test_all_survival_includes_the_first_year(plan, timing):
    before, after = (plan(VITAL, timing=timing, changes=changes).model for changes in ([], "survival * 0.8"))
    assert after.growth_rate == pytest.approx(0.8 * before.growth_rate)


def test_births_follow_survival_without_the_sampling_variance_too(plan):
    data = (
        "year,"
        + VITAL.replace("\n", "\n2001,", 3)
        + VITAL.partition("\n")[2].replace("0.9", "0.6").replace("\n", "\n2002,", 2).replace("calf", "2002,calf")
    )
    settings = {"timing": "postbreeding", "sample_sizes": 1000, "changes": "survival of adult * 0.5"}
    for is_removed in (False, True):
        assert plan(data, remove_sampling_variance=is_removed, **settings).model.matrix[0, 2] == pytest.approx(
            0.375 * 0.4
        )


@pytest.mark.parametrize(
    ("data", "change", "message"),
    [
        ("stage,survival,duration,fertility\negg,0.4,1,0\nyoung,0.6,7,0\nadult,0.9,,6\n", "deaths * 0.9", "durations"),
        ("age,lx,mx\n0,1,0\n1,0.5,1\n2,0.2,3\n", "deaths of age 2 * 0.5", "as they were"),
    ],
)
def test_a_change_that_a_table_cannot_follow_is_refused(plan, data, change, message):
    with pytest.raises(ValueError, match=message):
        plan(data, timing="postbreeding", changes=change)


def test_age_is_no_rate_to_cut_and_a_long_life_table_is_cut_as_a_whole(plan):
    def values(ages):
        data = "age,px,mx\n" + "".join(f"{age},{0.9 * (age < ages - 1)},{0.3 * (age > 0)}\n" for age in range(ages))
        return plan(data, timing="postbreeding").scenario.values()

    assert {name.split()[0] for name in values(4)} == {"survival", "fertility"}
    assert list(values(30)) == ["all survival", "all births"]


def test_thinned_offspring_are_among_the_assumptions(plan):
    assert "of which 50% live" in plan(offspring_numbers="adult = 0:0.45 4:0.55").assumptions["Chance fates"]


def test_a_vital_rate_changes_every_entry_that_holds_it(plan):
    found = plan(VITAL, timing="postbreeding", changes=["deaths of adult * 0.5", "fertility of yearling * 2"])
    assert found.model.matrix[0] == pytest.approx([0.5 * 0.2, 0.7 * 0.4, 0.95 * 0.4])
    assert "survival of adult" in found.scenario.values()
    before = plan(VITAL, timing="prebreeding", changes="newborn survival * 1.2")
    assert before.model.matrix[0] == pytest.approx([0.6 * 0.1, 0.6 * 0.4])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("deaths of adult * 0.5", [[0, 1.1], [0.5, 0.8]]),
        ("Survival × 0.5", [[0, 1.1], [0.25, 0.3]]),
        ("young to adult x 1.2", [[0, 1.1], [0.6, 0.6]]),
        ("births of adult in dry * 0", [[0, 0.7], [0.5, 0.6]]),
    ],
)
def test_changes_to_entries(plan, change, expected):
    assert plan(changes=change).model.matrix == pytest.approx(np.array(expected))


def test_a_total_leaves_out_the_stages_that_are_not_counted(plan):
    found = plan(initial=40, not_counted="young")
    assert found.scenario.initial == pytest.approx([40, 40])
    assert (found.total, found.threshold) == (40, 4)
    assert steady(plan, initial=40, not_counted="young", years=2) == pytest.approx([40, 44, 48.4])


def test_the_harvest_and_release_of_a_step_that_is_not_a_year(plan):
    totals = steady(plan, initial=[10, 10], interval=2, years=6, harvest=0.5, release=3, release_years=4)
    assert totals == pytest.approx([20, 17, 15.35, 8.4425])


# Demographic stochasticity and density dependence


@pytest.mark.parametrize(
    ("settings", "variance"),
    [
        ({}, 1.1),
        ({"offspring_numbers": "adult = 0.2 0.5 0.3"}, 0.49),
        ({"offspring_numbers": "adult = 0:0.9 11:0.1"}, 10.89),
        ({"offspring_range": "adult = 2", "changes": "births * 10/11"}, 2 / 3),
        ({"demographic_rates": "survival"}, 0),
    ],
)
def test_the_variance_of_offspring(plan, settings, variance):
    found = plan(variation="none", initial=[1, 10], not_counted="adult", years=1, replicates=20_000, **settings)
    assert found.forecast(rng=1).runs.final_sizes.var() == pytest.approx(10 * variance, rel=0.05)


def test_sampling_error_by_ranges_or_by_default_where_the_data_allow(plan):
    found = plan(sampling_ranges=RANGES)
    assert np.ptp(found.sampling.resample(5000, rng=1)[1][:, 0, 1]) == pytest.approx(0.6, abs=0.002)
    spans = viability.growth_ranges(found, dm.stochastic_growth(found.uncrowded_years, rng=1), rng=1)
    extremes = [0.3 + (0.09 + births * growth) ** 0.5 for births, growth in [(0.8, 0.44), (1.4, 0.56)]]
    assert spans.loc["every combination within sampling_ranges"].tolist() == pytest.approx(extremes)
    assert plan().sampling is None
    assert "The rates are taken as exact." in plan().caveats
    assert viability.Assessment(viability.Settings()).scenario.estimates


def test_sampling_ranges_that_pass_certain_survival_are_counted_as_repairs(plan):
    runs = plan(sampling_ranges="0,0\n0,1\n", years=1, replicates=4000).forecast(rng=1).runs
    assert runs.repairs["sampled models in which survival above 1 was scaled to 1"] / 4000 == pytest.approx(
        0.1, abs=0.015
    )


def test_years_that_differ_only_as_small_samples_would_become_alike(plan):
    few, many = (plan(sample_sizes=size, remove_sampling_variance=True) for size in (4, 100_000))
    # With w = (1/2, 1/2) and v = (0.625, 1.375), the years' growth is 1.1 ± 0.23125.
    noise = (1.375**2 * (0.24 + 0.23) * 4 / 3 + 0.625**2 * 1.1) / 4 / 4
    kept = (1 - noise / (2 * 0.23125**2)) ** 0.5
    assert few.models["wet"].matrix == pytest.approx(MEAN + kept * np.array([[0, 0.3], [0.1, 0.1]]))
    alike = plan(sample_sizes=3, remove_sampling_variance=True)
    assert alike.models["wet"].matrix == pytest.approx(MEAN)
    assert any("none is left" in caveat for caveat in alike.caveats)
    assert many.models["wet"].matrix == pytest.approx(np.array([[0, 1.4], [0.6, 0.7]]), abs=1e-3)


@pytest.mark.parametrize("form", ["ricker", "beverton_holt", "ceiling"])
@pytest.mark.parametrize("rates", [[], ["births"], ["births", "survival of young"]])
def test_growth_stops_at_the_capacity(plan, form, rates):
    totals = steady(plan, initial=20, years=600, density_form=form, capacity=300, density_rates=rates)
    assert totals[-1] == pytest.approx(300, rel=1e-6)


def test_each_rate_can_answer_to_its_own_stages(plan):
    rates = ["births by adult", "young to adult by young|adult"]
    totals = steady(
        plan, initial=[10, 20], years=1, density_form="ricker", density_coefficient=0.01, density_rates=rates
    )
    assert totals[1] == pytest.approx(22 * np.exp(-0.2) + 5 * np.exp(-0.3) + 12)


def test_a_declining_population_can_have_a_ceiling_of_either_kind(plan):
    data = "from,to,survival,fecundity\na,a,0.6,0.3\n"
    for settings in ({"ceiling": 50}, {"density_form": "ceiling", "capacity": 50}):
        assert steady(plan, data=data, initial=80, years=2, **settings) == pytest.approx([80, 45, 40.5])
    totals = steady(plan, initial=[30, 30], years=1, ceiling=40, ceiling_stages="young", ceiling_counts="young, adult")
    assert totals[1] == pytest.approx((MEAN @ [10, 30]).sum())


# What is named before any simulation


@pytest.mark.parametrize(
    ("settings", "parameters"),
    [
        (
            {"probabilities": [0.5, 0.5], "sequence": "wet", "density_form": "ricker"},
            "probabilities sequence capacity density_coefficient",
        ),
        ({"persistence": 0.2, "autocorrelation": 0.3}, "persistence autocorrelation"),
        ({"sequence": "wet", "ranges": RANGES}, "sequence ranges"),
        ({"variation": "ranges"}, "ranges"),
        ({"remove_sampling_variance": True}, "sample_sizes"),
        ({"sample_sizes": 5, "sampling_ranges": RANGES}, "sample_sizes sampling_ranges"),
        ({"harvest_season": "wet"}, "seasons"),
    ],
)
def test_contradictions_are_refused_together(plan, settings, parameters):
    with pytest.raises(Refusal) as caught:
        plan(**settings)
    assert caught.value.name == "parameters contradict each other"
    assert caught.value.parameters == tuple(parameters.split())


@pytest.mark.parametrize(
    ("settings", "name", "remedy"),
    [
        (
            {"catastrophe_chance": 0.1, "catastrophe_severity": "young = 0.9", "catastrophe_rates": "births"},
            "a severity with no rate to strike",
            "catastrophe_severity",
        ),
        ({"initial": 10, "threshold": 11}, "start below the threshold", "initial"),
        ({"initial": 10, "high_threshold": 10}, "start at the high threshold", "high_threshold"),
        ({"not_counted": "young, adult"}, "no stage is counted", "not_counted"),
        ({"seasons": "wet"}, "a matrix of no season", "seasons"),
        ({"seasons": "wet, dry, cold"}, "a year lacks a season", "seasons"),
        ({"offspring_numbers": "adult = 3"}, "not chances of offspring", "offspring_numbers"),
        ({"density_form": "ricker", "capacity": 9, "probabilities": [0, 1]}, "no growth to limit", "density_form"),
        (
            {"ceiling": 9, "ceiling_stages": "young", "ceiling_counts": "adult"},
            "the ceiling cannot be met",
            "ceiling_counts",
        ),
    ],
)
def test_a_refusal_names_the_parameter_that_settles_it(plan, settings, name, remedy):
    with pytest.raises(Refusal) as caught:
        plan(**settings)
    assert (caught.value.name, caught.value.parameters[0]) == (name, remedy)
    assert set(caught.value.parameters) <= PARAMETERS.keys()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"probabilities": [0.5, 0.6]}, "sum to 1.1"),
        ({"probabilities": "wte = 1"}, "Did you mean 'wet'"),
        ({"harvest": 10}, "as 0.1 or 10%"),
        ({"harvest": "adult = 0,1"}, "comma could be part of a number"),
        ({"harvest": "adult = 0, 1"}, "with no name"),
        ({"harvest": [0.1, 0.2, 0.3]}, "has 3 numbers"),
        ({"release": "adult = 1, Adult = 2"}, "twice"),
        ({"release": -5}, "not a number of zero or more"),
        ({"initial": "1,500"}, "thousands without commas"),
        ({"initial": "1,000"}, "thousands without commas"),
        ({"sample_sizes": "adult = 30"}, "0 for 'young'"),
        ({"changes": "survival * 1.5"}, "'adult' in 'wet' to 1.05"),
        ({"changes": "deaths * 3"}, "Use a smaller factor"),
        ({"changes": "births + 10%"}, "a star"),
        ({"changes": "births of young * 2"}, "is 0 in the data"),
        ({"changes": "births in wte * 2"}, "names no rate"),
        ({"changes": "deaths young to adult * 0.5"}, "a whole stage"),
        ({"ranges": ",young,adult\nyoung,0.1,0\nadult,0,0\n"}, "row 2, column 2"),
        ({"ranges": "0.1,0,0\n0,0.1,0\n0,0,0.1\n"}, "have 3 stages"),
        ({"covariances": "0.1,0.01\n0.01,0.1\n"}, "with labels across and down"),
        ({"covariances": ",survival\nsurvival,0.1\n"}, "stands for 2 rates"),
        ({"covariances": ",births,adult to adult\nbirths,1,0.5\nadult to adult,0.5,1\n"}, "correlations"),
        ({"year_transitions": ",wet,dry\nwet,0.5,0.4\ndry,0.3,0.3\n"}, "not 1"),
        ({"year_transitions": ",wet\nwet,1\n"}, "lacks some of"),
    ],
)
def test_values_that_cannot_be_read(plan, settings, message):
    with pytest.raises(ValueError, match=message):
        plan(**settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"capacity": 100},
        {"catastrophe_chance": 0.1},
        {"catastrophe_severity": 0.5},
        {"correlation": 0.2},
        {"distribution": "uniform"},
        {"release_years": 5},
        {"density_form": "ricker", "capacity": 90, "density_rates": "births by adult", "density_stages": "young"},
        {"ceiling_stages": "adult"},
        {"demographic_noise": False, "offspring_range": "adult = 2"},
        {"sampling_error": False, "sample_sizes": 20},
        {"ranges": RANGES, "truncation": 3},
        {"variation": "matrices", "ranges": RANGES},
        {"variation": "none", "autocorrelation": 0.5},
    ],
)
def test_a_parameter_set_in_vain_fails_a_check_and_truly_does_nothing(plan, settings):
    *others, idle = settings
    vain, plain = plan(**settings), plan(**{name: settings[name] for name in others})
    assert [check.parameters for check in vain.checks if not check.passed] == [(idle,)]
    assert all(check.passed for check in plain.checks)
    assert np.array_equal(vain.forecast(rng=1).runs.totals, plain.forecast(rng=1).runs.totals)


# Options


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "options.yml",
            "Hunt:\n  harvest: [adult = 0.1, young = 0.2]\nFeed:\n  changes: births * 2\n  ceiling: 50.5\n",
        ),
        (
            "options.yaml",
            "- name: Hunt\n  harvest: [0.2, 0.1]\n- name: Feed\n  changes:\n    - births * 2\n  ceiling: 50.5\n",
        ),
        (
            "titled.csv",
            "Our plans\n\nceiling;name;harvest;Notes;changes\n;Hunt;0.2, 0.1;cheap;\n50,5;Feed;none;;births * 2\n",
        ),
        ("options.csv", 'option,Harvest,changes,ceiling\nHunt,"adult = 0.1; young = 0.2",,\nFeed,,births * 2,50.5\n'),
    ],
)
def test_options_in_each_form_keep_the_start_the_threshold_and_the_density_dependence(plan, save, name, text):
    present = plan(density_form="ricker", capacity=300)
    options = viability.read_options(save(text, name), present)
    hunt, feed = (option.assessment for option in options.values())
    assert list(options) == ["Hunt", "Feed"]
    assert hunt.scenario.management.harvest.tolist() == [0.2, 0.1]
    assert (feed.model.fecundity[0, 1], feed.scenario.rules[0].limit) == (pytest.approx(2.2), 50.5)
    assert feed.scenario.rules[1].coefficient == present.scenario.rules[0].coefficient
    assert (feed.threshold, *feed.scenario.initial) == (present.threshold, *present.scenario.initial)
    assert all(check.passed for check in viability.option_checks(options, present))


def test_an_option_can_bring_its_own_data_and_start(plan, save):
    save(YEARS.replace("1.4", "2.4"), "burned.csv")
    present = plan(density_form="ricker", capacity=300)
    (option,) = viability.read_options(save("Burn:\n  data: burned.csv\n  initial: 50\n", "o.yml"), present).values()
    assert option.assessment.scenario.rules[0].coefficient == present.scenario.rules[0].coefficient
    assert option.assessment.model.fecundity[0, 1] == pytest.approx(1.6)
    assert (option.assessment.total, option.assessment.threshold) == (50, present.threshold)
    assert Path(option.files[0]).name == "burned.csv"
    assert str(option).startswith("data: burned.csv; initial: 50")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A:\n  harvset: 0.1\n", "line 2: There is no parameter 'harvset'. Did you mean 'harvest'"),
        ("A:\n  harvest: 2\n", "option 'A': harvest has 2"),
        ("A:\n  ceiling: 5\nA:\n  ceiling: 6\n", "given twice"),
        ("harvest: 0.1\n", "each option's name"),
        ("- harvest: 0.1\n", "has no name"),
    ],
)
def test_bad_options(plan, save, text, message):
    with pytest.raises(ValueError, match=message):
        viability.read_options(save(text, "options.yml"), plan())


@pytest.mark.parametrize(
    ("file", "text", "name", "row"),
    [
        ("options.yml", "A:\n  threshold: 3\n", "an option changes the question", None),
        ("options.yml", "As it is:\n  ceiling: 5\n", "name of an option", None),
        ("options.yml", "# nothing\n", "number of options", None),
        ("options.yml", "A:\n  harvest: 2\n", "an option does not fit the data", None),
        ("options.csv", "name,ceiling\nA,5\nB,many\n", "a bad cell of options", 3),
    ],
)
def test_a_fault_in_the_options_has_its_place(plan, save, file, text, name, row):
    with pytest.raises(Refusal) as caught:
        viability.read_options(save(text, file), plan())
    assert (caught.value.name, caught.value.parameters) == (name, ("scenarios",))
    assert (caught.value.place.file, caught.value.place.row) == (file, row)


def test_an_option_cannot_win_unseen_by_having_fewer_sources_of_chance(plan, save):
    save(",young,adult\nyoung,0,1\nadult,0.5,0.6\n", "burned.csv")
    present = plan()
    (check,) = viability.option_checks(
        viability.read_options(save("A:\n  data: burned.csv\n", "o.yml"), present), present
    )
    assert not check.passed
    assert "it has no environmental stochasticity" in check.message


def test_an_options_stages_may_come_in_another_order(plan, save):
    header, *rows = YEARS.splitlines()
    save("\n".join([header, *reversed(rows)]), "turned.csv")
    path = save("A:\n  data: turned.csv\n  release: {adult: 2}\n  harvest: [young: 0.1]\n", "o.yml")
    present = plan(initial="young = 30, adult = 10", not_counted="young", density_form="ricker", capacity=50)
    own = viability.read_options(path, present)["A"].assessment
    assert own.stages == ("adult", "young")
    assert [own.scenario.initial.tolist(), own.release.tolist(), own.harvest.tolist()] == [[10, 30], [2, 0], [0, 0.1]]
    assert own.scenario.rules[0].drivers.tolist() == [True, False]
    assert own.scenario.rules[0].coefficient == pytest.approx(present.scenario.rules[0].coefficient)
    with pytest.raises(ValueError, match="Name those in initial"):
        viability.read_options(path, plan(initial=[30, 10]))


def test_an_option_may_leave_one_of_the_studys_parameters_idle(plan, save):
    present = plan(release="young = 2", release_years=5)
    (check,) = viability.option_checks(viability.read_options(save("A:\n  release: []\n", "o.yml"), present), present)
    assert check.passed


def test_an_option_that_does_nothing_fails_a_check(plan, save):
    present = plan()
    options = viability.read_options(save("A:\n  capacity: 50\nB:\n  harvest: 0\n", "options.yml"), present)
    (check,) = viability.option_checks(options, present)
    assert not check.passed
    assert re.fullmatch("In 'A': capacity can have no effect.* In 'B': It changes nothing.", check.message)


# The notebook


def test_it_has_every_parameter_of_notebook_08():
    for name, parameter in find_notebook("your_matrices").parameters.items():
        assert PARAMETERS[name].default == parameter.default


def test_the_docs_map_options_to_parameters_that_exist():
    tables = re.findall(r"### \w+ models: notebook (\d+)\n\n(.+?)\n\n", PAGE, re.DOTALL)
    assert len(tables) == 2
    for number, table in tables:
        assert set(re.findall(r"`(\w+)`", table)) <= set(find_notebook(f"{number}_").parameters)


def test_the_docs_examples_are_accepted(save):
    study, options = (re.findall(r"```yaml\n(.+?)```", page, re.DOTALL)[0] for page in (PAGE, OPTIONS_PAGE))
    rates = [["", "seed", "seedling", "adult"], ["seed", 0.3, 0, 20], ["seedling", 0.1, 0, 0], ["adult", 0, 0.3, 0.7]]
    for name in ("my_years.xlsx", "burned_plots.xlsx"):
        save({"rates": rates}, name)
    notebook = find_notebook("your_viability")
    present = viability.Assessment(
        viability.Settings(**StudyFiles([save(study, "s.yml")], [notebook]).values(notebook))
    )
    options = viability.read_options(save(options, "options.yml"), present)
    assert [check.passed for check in (*present.checks, *viability.option_checks(options, present))] == [True] * 4


def run(folder, notebook, *arguments):
    pinning.command(folder, "run", notebook, *arguments)
    (saved,) = folder.glob(f"reports/*{notebook}/results.json")
    return json.loads(saved.read_text(encoding="utf-8")), saved.with_name("report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_study_file_gives_the_barnacles_risk_from_three_sources():
    notebook = find_notebook("your_viability")
    plan = viability.Assessment(
        viability.Settings(**StudyFiles([TEMPLATES / "barnacle.yml"], [notebook]).values(notebook))
    )
    forecast = plan.forecast(rng=1)
    risk = dm.project(
        chthamalus.environment(), [8, 4, 3, 5], 50, 40_000, sampling_error=chthamalus.census(), rng=1
    ).risk()
    error = np.hypot(risk.standard_error, forecast.risk.standard_error)
    assert forecast.risk.probability == pytest.approx(risk.probability, abs=3 * error)
    alone = forecast.sources().alone["chance fates"].mean()
    assert alone == pytest.approx(0.012642, abs=0.0034)  # exact, within three errors
    assert all(check.passed for check in (*plan.checks, *forecast.checks))


@pytest.mark.slow
@pytest.mark.parametrize("notebook", ["your_viability", "your_matrices"])
def test_a_study_file_gives_the_saigas_growth(tmp_path, notebook):
    found = in_process.report(notebook, tmp_path, TEMPLATES / "saiga.yml", replicates=500)["results"]
    assert found["net_reproductive_rate"] == pytest.approx(3.455794, abs=1e-6)
    assert np.log(found["stochastic_growth_rate"]) == pytest.approx(0.276978, abs=1e-5)
    assert np.log(found["growth_rate"]) == pytest.approx(0.288966, abs=1e-6)
    if notebook == "your_matrices":
        elasticities = np.array([[0.142, 0.076, 0.140], [0.216, 0, 0], [0, 0.140, 0.287]])
        assert np.array(found["stochastic_elasticity"]) == pytest.approx(elasticities, abs=0.0015)


@pytest.mark.slow
def test_notebook_08_gives_the_barnacles_table_from_its_sample_sizes(tmp_path):
    settings = {"data": TEMPLATES / "barnacle_matrix.csv", "births": "first row", "sample_sizes": "203,127,105,66"}
    settings |= {"timing": "postbreeding", "initial": "8,4,3,5", "threshold": 1}
    found = in_process.report("your_matrices", tmp_path, **settings)["results"]
    assert (found["growth_rate_lower"], found["growth_rate_upper"]) == pytest.approx((0.97, 1.08), abs=0.01)
    assert found["damping_ratio"] == pytest.approx(1.9139, abs=1e-4)
    assert found["generation_times"]["replacement"] == pytest.approx(10.339, abs=1e-3)
    assert found["fundamental_matrix"][3][3] == pytest.approx(1 / 0.12)
    assert found["extinction_probability_with_sampling_error"] > 3 * found["extinction_probability"]


@pytest.mark.slow
def test_names_stay_text_in_a_report_with_groups_and_options(tmp_path, save):
    rows = YEARS.replace("adult", "<i>$x$").splitlines()
    data = save("\n".join([f"site,{rows[0]}", *(f"{site},{row}" for site in ("<u>", "Fen") for row in rows[1:])]))
    options = save("'<b>**$y$**':\n  release: 30\n", "options.yml")
    settings = {"data": data, "scenarios": options, "group_column": "site", "harvest": 0.15, "replicates": 300}
    saved, page = run(tmp_path, "your_viability", *(item for pair in settings.items() for item in ("-p", *pair)))
    assert saved["results"]["best_option"] == "<b>**$y$**"
    assert saved["results"]["groups"]["<u>"]["extinction_probability"] == saved["results"]["extinction_probability"]
    assert "The population as it is.</p>" in page  # the assumptions are not folded away, so they print
    assert not re.search("<[biu]>|<mi>[xy]</mi>|<strong>.y", page)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("hudsonia", {"not_counted": "seed"}),
        ("aquilegia.csv", {"remove_sampling_variance": True}),
        ("calathea.csv", {"group": "plot2", "empty_stages": "unobserved"}),
        ("monkeyflower.csv", {}),
    ],
)
def test_field_studies_grow_on_average_as_their_mean_matrix_says(reference_data, name, settings):
    settings |= {"data": reference_data / name, "years": 3, "sampling_error": False, "harvest": 0.1}
    found = viability.Assessment(viability.Settings(**settings))
    sizes = found.forecast(rng=1).runs.final_sizes
    expected = (np.linalg.matrix_power(0.9 * found.model.matrix, 3) @ found.scenario.initial)[found.start.counted].sum()
    assert sizes.mean() == pytest.approx(expected, abs=4 * sizes.std() / len(sizes) ** 0.5)
