"""Individuals that are alive but not seen. All the data are simulated; the benchmarks measure bias and coverage."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import demography as dm
from demography.estimation.transitions import Outcome

from .resightings import MOVES, STAGES, TRUTH, by_stage, sighted, study
from .studies import MONOCARP, censuses

DESIGN = {"id_column": "tag", "recruit_if": "seedling = 1"}


def failed(result):
    return {check.name: check for check in result.checks if not check.passed}


def fitted(kind, rows, curves="linear", **design):
    """What was read, and the estimate that can be resampled."""
    if kind == "stage":
        read = dm.read_study(rows, **DESIGN | design)
        return read, read.census()
    read = dm.read_size_records(rows, **DESIGN | design, warn=False)
    return read, dm.SizeFit(read, curves=curves, nodes=30)


@pytest.mark.parametrize("young", [1, 0.6])
@pytest.mark.parametrize("kind", TRUTH)
def test_the_data_tell_whether_the_young_are_missed(kind, young):
    read, fit = fitted(kind, study(kind, 2500, 0.6, young, np.random.default_rng(1)))
    assert not failed(read)
    assert read.transitions.young_missed.all() == (young < 1)
    assert fit.model.growth_rate == pytest.approx(TRUTH[kind], abs=0.025)  # the standard error is under 0.01


def test_a_declaration_settles_what_the_data_cannot():
    rows = study("stage", 1500, 0.5, 0.75, np.random.default_rng(1))  # the young are missed, but less than the rest
    check = failed(fitted("stage", rows)[0])["recruits missed"]
    assert check.parameters == ("recruits_missed",)
    rates = {}
    for choice in ("no", "yes"):
        read, fit = fitted("stage", rows, recruits_missed=choice)
        assert "recruits missed" not in failed(read)
        rates[choice] = fit.model.growth_rate
    assert rates["no"] < TRUTH["stage"] < rates["yes"]
    assert fitted("stage", rows, **check.otherwise)[1].model.growth_rate != fitted("stage", rows)[1].model.growth_rate


def test_missed_young_need_recruit_if():
    rng = np.random.default_rng(1)
    assert not failed(dm.read_study(study("stage", 500, 0.6, 1, rng), id_column="tag"))
    for choice in ("auto", "yes"):
        read = dm.read_study(study("stage", 500, 0.6, 0.6, rng), id_column="tag", recruits_missed=choice)
        assert failed(read)["recruits missed"].parameters[0] == "recruit_if"


def test_with_perfect_detection_the_rates_are_plain_shares():
    rows = by_stage(300, 3, np.random.default_rng(1))
    pairs = rows[rows.year < 2004].merge(rows.assign(year=rows.year - 1), on=["tag", "year"], how="left")
    for choice in ("auto", "yes", "no"):
        model = fitted("stage", rows, recruits_missed=choice)[1].model
        assert_allclose(model.survival.sum(axis=0), pairs.stage_y.notna().groupby(pairs.stage_x).mean()[list(STAGES)])


def test_yearly_survival_has_no_trend_from_the_fewer_chances_to_be_seen_again():
    read = fitted("stage", study("stage", 6000, 0.4, 1, np.random.default_rng(1)))[0]
    for model in read.models.values():
        assert model.survival.sum(axis=0).mean() == pytest.approx(MOVES.sum(axis=0).mean(), abs=0.05)


@pytest.mark.parametrize(("kind", "curves"), [("stage", ""), ("size", "linear"), ("size", "auto")])
def test_resamples_estimate_detection_again(kind, curves):
    """Over many such studies λ has an sd near 0.06. With the inferred fates as data, resamples give under half that."""
    rows = study(kind, 500, 0.3, 1, np.random.default_rng(1), years=3)
    fit = fitted(kind, rows, curves)[1]
    if curves == "auto":  # its interval has the error among years too, which would hide this
        assert fit._method.among_individuals.standard_error > 0.04
    else:
        assert dm.bootstrap(fit, resamples=100, rng=1, warn=False).standard_error() > 0.04


def test_few_recaptures_still_correct_survival_and_fail_a_check():
    """Ringed birds, of which few return, and fewer are seen."""
    moves, estimates = np.array([[0, 0, 0], [0.08, 0.4, 0.4], [0, 0, 0]]), []
    for rng in np.random.default_rng(1).spawn(20):
        rows = sighted(by_stage(120, 5, rng, moves), 0.45, 1, rng).replace({"stage": {"large": "small"}})
        read = dm.read_study(rows, **DESIGN, recruits_per_offspring=0.1)
        if (gaps := read.transitions.having(Outcome.MISSED).sum()) < 10:
            assert not gaps or "recaptures" in failed(read)
            estimates.append(read.model.survival[1, 1])
    assert np.mean(estimates) == pytest.approx(0.4, abs=0.07)


@pytest.mark.parametrize("timing", ["prebreeding", "postbreeding"])
def test_recruits_that_were_counted_apart_are_shared_among_the_missed_parents_too(timing):
    rng = np.random.default_rng(1)
    rows = by_stage(3000, 4, rng).drop(columns="fruits")
    design = DESIGN | {"recruits": int(rows.query("year > 2001").seedling.sum()), "timing": timing}
    design |= {"relative_fertility": ["young = 0", "small = 1", "large = 4"]}
    whole, part = (dm.read_study(sighted(rows, chance, 1, rng), **design).model for chance in (1, 0.6))
    assert_allclose(part.fecundity, whole.fecundity, rtol=0.06)


def test_those_that_flowered_fatally_are_not_among_the_missed():
    rng = np.random.default_rng(1)
    read, fit = fitted("size", sighted(censuses(MONOCARP, 600, 4, rng), 0.6, 1, rng), "auto")
    flowered, survived = read.reproduced == 1, fit.observations.records.survived
    assert np.nansum(read.survived[flowered]) > 20
    assert np.nansum(survived[~flowered]) == pytest.approx(np.nansum(read.survived), rel=0.01)


def test_paired_rows_need_none_for_newcomers_or_returns():
    rows = study("stage", 2500, 0.5, 1, np.random.default_rng(1))
    fates = rows.assign(year=rows.year - 1, fate=rows.stage)[["tag", "year", "fate"]]
    pairs = rows[rows.year < 2006].drop(columns="seedling").merge(fates, how="left")
    read = dm.read_study(pairs, id_column="tag", dead="blank", recruit_stage="young")
    assert read.model.growth_rate == pytest.approx(TRUTH["stage"], abs=0.025)


def test_a_stage_that_none_survives_has_no_hidden_survivors():
    rng = np.random.default_rng(1)
    read = fitted("stage", sighted(by_stage(500, 4, rng, MOVES * [1, 1, 0]), 0.6, 1, rng))[0]
    assert not read.model.survival[:, 2].any()
    assert "survivors' stages" not in failed(read)
