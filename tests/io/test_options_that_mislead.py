"""Ways in which a management option could look better or worse than it is, and the sound options that are like them."""

import re

import numpy as np
import pytest

import demography as dm
from demography.findings import Refusal, Undefined
from demography.workbook import viability

DECLINING = ",juvenile,subadult,adult\njuvenile,0.30,0,0.95\nsubadult,0.25,0.45,0\nadult,0,0.28,0.76\n"
YOUNG_DIE = ",juvenile,subadult,adult\njuvenile,0,0,0.95\nsubadult,0.001,0.45,0\nadult,0,0.28,0.76\n"
ON_ARRIVAL, MULTIPLIED = "releases counted on arrival", "a release is multiplied"
DROPS = "an option drops part of the study"


@pytest.fixture
def compare(save):
    """The option `A` with these lines, if there are any, and the failed checks by name."""

    def build(*lines, data=DECLINING, **settings):
        usual = {"data": save(data), "initial": [40, 20, 30], "replicates": 400, "years": 25}
        present = viability.Assessment(viability.Settings(**usual | settings))
        path = save("\n  ".join(["A:", *lines]), "options.yml") if lines else ""
        options = viability.read_options(path, present)
        failed = {check.name: check for check in viability.option_checks(options, present) if not check.passed}
        return options.get("A"), failed

    return build


def percentages(check):
    return [float(number) for number in re.findall(r"([\d.]+)%", check.message)]


# Releases


@pytest.mark.parametrize(
    ("release", "threshold"), [("juvenile = 10", 9), ("juvenile = 9", 9), ("juvenile = 8, adult = 1", 10)]
)
def test_released_animals_that_all_die_do_not_win_unseen(compare, release, threshold):
    option, failed = compare(f"release: [{release}]", data=YOUNG_DIE, threshold=threshold)
    risk = option.assessment.forecast(rng=1).risk.probability
    assert list(failed) == [ON_ARRIVAL]
    assert percentages(failed[ON_ARRIVAL]) == [pytest.approx(100 * risk, abs=0.051), pytest.approx(100, abs=2)]


def test_a_release_just_under_the_threshold_hides_the_same_as_a_lower_threshold(compare):
    # Nothing comes of the juveniles, so with 8 of them each year the population is lost when it has no others.
    _, failed = compare("release: [juvenile = 8]", data=YOUNG_DIE, threshold=9, years=12)
    survival = np.array([[0, 0, 0], [0.001, 0.45, 0], [0, 0.28, 0.76]])
    model = dm.MatrixModel(survival=survival, fecundity=[[0, 0, 0.95], [0, 0, 0], [0, 0, 0]])
    runs = dm.project(model, [40, 20, 30], 12, 4000, rng=2)
    expected = [100 * runs.extinction_probability(threshold) for threshold in (1, 9)]
    assert percentages(failed[ON_ARRIVAL]) == pytest.approx(expected, abs=6)


def test_a_small_gain_that_is_all_owed_to_new_arrivals_is_said(compare):
    option, failed = compare("release: [juvenile = 10]", data=YOUNG_DIE, threshold=9, years=6, replicates=2000)
    assert option.present.forecast(rng=1).compare({"A": option.assessment.scenario}).best == "A"
    assert 0 < percentages(failed[ON_ARRIVAL])[1] < 5


def test_the_studys_own_release_is_checked_with_no_options(compare):
    _, failed = compare(data=YOUNG_DIE, release="juvenile = 10")
    assert [(name, check.parameters[0]) for name, check in failed.items()] == [(ON_ARRIVAL, "not_counted")]


@pytest.mark.parametrize(
    ("lines", "settings"),
    [
        (["release: [adult = 25]"], {"threshold": 20}),
        (["release: [adult = 1]"], {"threshold": 60}),
        (["release: [juvenile = 10]"], {"data": YOUNG_DIE, "not_counted": "juvenile"}),
        (["release: [juvenile = 10]", "release_years: 10"], {"data": YOUNG_DIE}),
    ],
)
def test_releases_that_live_or_are_not_counted_or_do_not_lower_the_risk_pass(compare, lines, settings):
    assert not compare(*lines, **settings)[1]


def test_a_lone_number_still_goes_into_every_stage_but_fails_a_check(compare):
    option, failed = compare("release: 10")
    assert option.assessment.release.tolist() == [10, 10, 10]
    assert [(name, check.parameters) for name, check in failed.items()] == [(MULTIPLIED, ("release",))]
    assert option.effects["Released in all, each year"] == ("0", "30")
    assert list(compare(release=10)[1]) == [MULTIPLIED]
    assert not compare("release: [10, 10, 10]", "harvest: 0.1")[1]


# Lists that replace the study's

CROWDED = {"density_form": "ricker", "density_coefficient": 0.001}


@pytest.mark.parametrize(
    ("line", "study"),
    [
        ("changes: [deaths of adult * 0.9]", {"changes": "deaths of adult * 0.8"}),
        ("changes: [births * 1.2]", {"changes": "deaths of adult * 0.8, births * 1.2"}),
        ("harvest: [adult = 0.02]", {"harvest": "juvenile = 0.1, adult = 0.05"}),
        ("harvest: [adult = 0.02]", {"harvest": 0.05}),
        ("release: [adult = 1]", {"release": [2, 0, 0]}),
        ("initial: [adult = 60]", {}),
        ("catastrophe_severity: [adult = 0.1]", {"catastrophe_severity": 0.5, "catastrophe_chance": 0.1}),
        ("density_rates: [births]", {"density_rates": "survival of juvenile", **CROWDED}),
        ("ceiling_stages: [adult]", {"ceiling_stages": "adult, subadult", "ceiling": 100}),
    ],
)
def test_a_list_that_drops_the_studys_items_fails_until_either_of_its_remedies_is_taken(compare, line, study):
    option, failed = compare(line, **study, years=3)
    assert [(name, check.parameters) for name, check in failed.items()] == [(DROPS, ("scenarios",))]
    _, keep, let_go = re.findall("`(.+?)`", failed[DROPS].message)
    (kept, after_keeping), (gone, after_letting_go) = (compare(each, **study, years=3) for each in (keep, let_go))
    assert DROPS not in after_keeping | after_letting_go
    assert gone.assessment.assumptions == option.assessment.assumptions != kept.assessment.assumptions


def test_an_options_changes_still_replace_the_studys(compare):
    def survival(line):
        return compare(line, changes="deaths of adult * 0.8")[0].assessment.model.survival[2, 2]

    assert survival("changes: [deaths of adult * 0.9]") == pytest.approx(1 - 0.24 * 0.9)
    assert survival("changes: [deaths of adult * 0.8, deaths of adult * 0.9]") == pytest.approx(1 - 0.24 * 0.72)
    assert survival("changes: none") == pytest.approx(0.76)


@pytest.mark.parametrize(
    "line",
    [
        "changes: []",
        "harvest: none",
        "changes: [births * 1.1, Deaths of adult×0.80]",
        "harvest: [Adult = 0.02]",
        "harvest: 0.01",
        "initial: 200",
        "ceiling: 80",
    ],
)
def test_an_option_that_empties_or_restates_a_list_passes(compare, line):
    assert not compare(line, changes="deaths of adult * 0.8", harvest="adult = 0.05, juvenile = 0")[1]


def test_an_option_is_set_beside_the_study(compare):
    option, _ = compare("changes: [deaths of adult * 0.9]", "ceiling: 80", changes="deaths of adult * 0.8")
    assert list(option.effects) == ["Parameters", "Ceiling", "Changed rates"]
    before, after = option.effects["Changed rates"]
    assert ("* 0.8" in before, "* 0.9" in after) == (True, True)
    assert before in str(option)
    assert after in str(option)


def test_a_row_of_totals_is_no_option_and_the_report_is_told(compare, save):
    present = compare("harvest: 0.1")[0].present
    options = viability.read_options(save("name,harvest\nA,0.1\nB,0.2\nTotal,0.3\n", "options.csv"), present)
    assert list(options) == ["A", "B"]
    assert [(each.name, each.place.row) for each in present.notes.findings] == [("row left out", 4)]


# The start, and the flags of a database


def test_no_start_is_assumed_where_a_stable_population_has_no_breeders(save):
    # The old outlast the breeders, and never breed again.
    path = save(",young,adult,old\nyoung,0,0.5,0\nadult,0.3,0.4,0\nold,0,0.2,0.95\n")
    study = dm.read_study(path).with_births("adult to young")
    with pytest.raises(Undefined) as left_out:
        study.start()
    with pytest.raises(Refusal) as refused:
        viability.Assessment(viability.Settings(data=path, births="adult to young"))
    assert left_out.value.parameters == refused.value.parameters == ("initial",)
    assert study.start([10, 20, 5]).total == 35


@pytest.mark.parametrize("row", [14, 17, 41])
def test_published_matrices_with_no_stable_breeders_ask_for_a_start(reference_data, row):
    with pytest.raises(Refusal) as caught:
        viability.Assessment(viability.Settings(data=reference_data / "Compadre.rda", population=str(row)))
    assert (caught.value.name, caught.value.parameters) == ("no start can be assumed", ("initial",))


def test_a_study_has_the_flags_that_the_database_has_in_its_table(reference_data):
    path = reference_data / "Compadre.rda"
    problems = dm.read_compadre(path).table["problems"]
    for row in (14, 22, 39, 72):
        (check,) = (each for each in dm.read_study(path, population=row).checks if each.name == "flags in the database")
        assert not check.passed
        assert problems[row] in check.message
