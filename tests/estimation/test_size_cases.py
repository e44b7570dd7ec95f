"""Simulated studies with a known λ: each is right once its facts are declared, and right or flagged until then."""

import numpy as np
import pytest

import demography as dm

from .studies import CASES

TOLERANCE = 0.015


def fitted(name, plants, seed, *, declared=True, **more):
    reading, fitting = CASES[name].arguments(declared=declared)
    records = dm.read_size_records(CASES[name].table(plants, np.random.default_rng(seed)), warn=False, **reading)
    return dm.SizeFit(records, **{"curves": "auto", "warn": False} | fitting | more)


def failed(fit):
    """Of all the checks in a report."""
    checks = (*fit.records.checks, *fit.checks, *fit.audit_mesh().checks, *fit.other_readings().checks)
    return {check.name for check in checks if not check.passed}


def outcomes(name, plants, seeds):
    fits = [fitted(name, plants, seed) for seed in range(seeds)]
    return [fit.model.growth_rate - CASES[name].plant.growth_rate for fit in fits], list(map(failed, fits))


# One such study has a standard error of up to 0.011, so the mean of six has under a third of the tolerance.
@pytest.mark.parametrize("name", CASES)
def test_a_declared_study_gives_its_true_growth_rate(name):
    rates = [fitted(name, 4000, seed).model.growth_rate for seed in range(6)]
    assert np.mean(rates) == pytest.approx(CASES[name].plant.growth_rate, abs=TOLERANCE)


def test_at_most_one_control_in_ten_fails_any_check():
    assert sum(map(bool, outcomes("plain", 500, 20)[1])) <= 2


@pytest.mark.parametrize(
    ("name", "options", "check"),
    [
        ("found adults", {}, "newcomers"),
        ("dormancy", {}, "dormant column"),
        ("blank is no flower", {}, "blank reproduction"),
        ("blank is no flower", {}, "units of recruit_size"),
        ("second census", {}, "blank reproduction"),
        ("no reproduction", {}, "parents"),
        ("fatal, marked alive", {"fatal_flowering": "no"}, "fatal flowering"),
        ("fatal, marked alive", {"curves": "linear"}, "counted growth"),
        ("fatal, marked dead", {"curves": "linear"}, "fatal flowering"),
        ("survival levels off", {"curves": "linear"}, "survival curve"),
        ("survival levels off", {"curves": "linear"}, "beyond the data"),
        ("plain", {"fatal_flowering": "yes"}, "fatal flowering"),
        ("plain", {"establishment": 0.3}, "counted growth"),
        ("plain", {"recruit_size": (2.5, 0.4)}, "recruits' sizes"),
        ("plain", {"recruit_size": (2.5, 0.4)}, "predicted sizes"),
        ("plain", {"seed_bank": (0.9, 0.5, 0.4)}, "seed bank"),
        ("plain", {"seed_bank": (0.4, 0.6, 0.02), "establishment": 0.5}, "counted growth"),
        ("plain", {"seed_bank": (0.3, 0.95, 0.0005)}, "lasting seeds"),
        ("plain", {"seed_bank": (0.3, 0.95, 0.0005), "establishment": 0.09}, "lasting seeds"),
        ("plain", {"rates": {"reproduction": 0.3}, "establishment": 0.09}, "reproduction curve"),
        ("plain", {"rates": {"offspring": 20}, "establishment": 0.09}, "offspring curve"),
        ("plain", {"rates": {"growth": dm.NormalSize(lambda z: z, 0.4)}}, "growth curve"),
        ("plain", {"rates": {"growth": dm.NormalSize(lambda z: 0.8 + 0.65 * z, 0.9)}}, "spread of growth"),
        ("skewed growth", {"curves": "linear"}, "shape of growth"),
    ],
)
def test_a_wrong_model_fails_a_check(name, options, check):
    fit = fitted(name, 2000, 1, declared=False, **options)
    assert check in {each.name for each in (*fit.records.checks, *fit.checks) if not each.passed}


@pytest.mark.parametrize("name", ["fatal, marked alive", "fatal, marked dead"])
def test_fatal_flowering_is_noticed_unasked(name):
    fit = fitted(name, 1000, 1, declared=False)
    assert fit.model.growth_rate == fitted(name, 1000, 1).model.growth_rate
    assert "Flowering is fatal." in fit.life_cycle


@pytest.mark.parametrize("marked_dead", [0, 1, 300, 10**6])
def test_fatal_flowering_may_be_marked_either_way_where_the_other_dead_are_blank(marked_dead):
    table = CASES["fatal, marked alive"].table(4000, np.random.default_rng(1))
    expected = dm.SizeFit(table, curves="auto").model.growth_rate
    table.loc[table.survived == 0, ["flowered", "seeds"]] = np.nan
    table.loc[table.index[table.flowered == 1][:marked_dead], "survived"] = 0
    records = dm.read_size_records(table, blank_reproduction="unknown")
    assert dm.SizeFit(records, curves="auto").model.growth_rate == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"establishment": 0.04}])
def test_a_true_seed_bank_passes_every_check(options):
    assert not failed(fitted("seed bank", 4000, 1, **options))


def test_readings_on_both_sides_of_one_are_reported():
    fit = fitted("fatal, marked alive", 4000, 1, fatal_flowering="no")
    readings = fit.other_readings()
    assert fit.model.growth_rate > 1.2
    assert readings.dissent == ("flowering is fatal", fitted("fatal, marked alive", 4000, 1).model.growth_rate)
    assert not readings.checks[0].passed


def test_a_reading_that_the_data_reject_is_set_aside():
    readings = fitted("survival levels off", 3000, 1).other_readings()
    assert readings.table().loc["straight lines", "verdict"].startswith("set aside")
    assert "straight lines" not in readings.reasonable
    assert readings.dissent is None


def test_logged_sizes_are_not_logged_again_and_no_size_is_negative():
    assert not fitted("already logged", 500, 1).records.log_scale
    shrub = fitted("spread rises", 500, 1)
    assert shrub.mesh.lower == 0
    assert shrub.rates.distribution("growth")(np.array([-0.1]), 0.3) == 0
