"""Records whose recruits were counted apart, with fecundities worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import demography as dm

MOVES = [("young", "adult", 6), ("young", "dead", 4), ("adult", "adult", 14), ("adult", "dead", 6)]


def records(**columns):
    rows = [(stage, fate) for stage, fate, count in MOVES for _ in range(count)]
    return pd.DataFrame(rows, columns=["stage", "fate"]).assign(**columns)


@pytest.mark.parametrize(
    ("options", "fecundity", "form"),
    [
        # Efforts of 10 × 1 and 20 × 2.
        ({"relative_fertility": ["young = 1", "adult = 2"], "timing": "prebreeding"}, [0.6, 1.2], "type I"),
        # The 20 adults at the second census are the parents, and 6 of them had been young.
        ({"relative_fertility": {"adult": 1}, "timing": "postbreeding"}, [0.9, 1.05], "type I"),
        ({"breeders": ["young = 1", "adult = 9"], "timing": "prebreeding"}, [0.3, 1.35], "type II"),
        ({"breeders": ["adult = 9"], "timing": "postbreeding"}, [0.9, 1.05], "type II"),
    ],
)
def test_types_one_and_two(options, fecundity, form):
    study = dm.read_study(records(), recruits=30, sampling="quotas", **options)
    for model in (study.model, *study.models.values()):
        assert model.fecundity[0] == pytest.approx(fecundity)
    assert (study.census().form, study.census().sampling) == (f"anonymous, {form}", "quotas")
    assert study.notes.warnings == []


def test_type_three():
    study = dm.read_study(records(bred=[1] * 2 + [0] * 8 + [1] * 8 + [0] * 12), offspring_column="bred", recruits=30)
    assert study.model.fecundity[0] == pytest.approx([0.6, 1.2])
    assert study.census().form == "anonymous, type III"


def test_each_year_can_have_its_own_recruits():
    table = pd.concat([records(year=2001), records(year=2002)], ignore_index=True)
    options = {"relative_fertility": ["adult = 1"], "timing": "prebreeding"}
    study = dm.read_study(table, recruits=["2002 = 10", "2001 = 40"], **options)
    assert [model.fecundity[0, 1] for model in study.models.values()] == pytest.approx([2, 0.5])
    assert study.model.fecundity[0, 1] == pytest.approx(1.25)
    assert "give recruits for each" in dm.read_study(table, recruits=50, **options).notes.warnings[0]
    with pytest.raises(ValueError, match="leaves out some of '2001', '2002'"):
        dm.read_study(table, recruits=["2002 = 10"], **options)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"recruits": 30}, "who could have bred"),
        ({}, {"recruits": 30, "breeders": ["adult = 9"]}, "Set timing"),
        ({}, {"recruits": 30, "breeders": [1, 9], "timing": "prebreeding"}, "must name its stages"),
        ({}, {"recruits": 30, "breeders": ["adult = 21"], "timing": "prebreeding"}, "only 20 individuals"),
        ({}, {"recruits": 30, "breeders": ["adlut = 2"], "timing": "prebreeding"}, "Did you mean 'adult'"),
        ({"fruits": 1}, {"breeders": ["adult = 9"], "timing": "prebreeding"}, "offspring_column to 'none'"),
        ({"fruits": 1}, {"recruits": 30, "recruits_per_offspring": 2}, "Give only one"),
        ({"fruits": 1, "site": np.arange(30) % 2}, {"recruits": 30, "group_column": "site"}, "counts one population"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(ValueError, match=message):
        dm.read_study(records(**columns), **options)


def test_chances_weight_the_mean_matrix_and_its_sample():
    table = pd.DataFrame({"year": ["wet", "dry"], "from": "a", "to": "a", "survival": [0.9, 0.4], "fecundity": 0.5})
    study = dm.read_study(table, probabilities={"dry": 0.2, "wet": 0.8}, sample_sizes=68)
    assert study.model.growth_rate == pytest.approx(1.3)
    assert study.census().individuals.tolist() == [100]  # 68 / (0.8² + 0.2²)
