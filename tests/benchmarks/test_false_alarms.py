"""How often a sound simulated study with five unrelated columns fails any check, as quoted in docs/columns.md."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import demography as dm

from ..io.tagged_plants import DESCRIPTIVE, UNRELATED, census, in_stages, paired, with_columns

pytestmark = pytest.mark.benchmark

STUDIES = 100


def five_of(makers, rng):
    return {name: makers[name] for name in rng.choice(list(makers), 5, replace=False)}


def of_sizes(rows, **declared):
    records = dm.read_size_records(rows, warn=False, **declared)
    fit = dm.SizeFit(records, warn=False)
    return *records.checks, *fit.checks, *fit.audit_mesh().checks, *fit.other_readings().checks


def paired_sizes(makers, rng):
    return of_sizes(with_columns(paired(census(500, rng, years=2)), five_of(makers, rng), rng))


def census_of_sizes(makers, rng):
    return of_sizes(with_columns(census(250, rng), five_of(makers, rng), rng), id_column="tag")


def census_of_stages(makers, rng):
    return dm.read_study(in_stages(with_columns(census(400, rng), five_of(makers, rng), rng)), id_column="tag").checks


@pytest.mark.parametrize("study", [paired_sizes, census_of_sizes, census_of_stages])
@pytest.mark.parametrize(("kind", "makers"), [("unrelated", UNRELATED), ("descriptive", DESCRIPTIVE)])
def test_individuals(study, kind, makers, figure):
    report(f"{study.__name__}, {kind} columns", lambda rng: study(makers, rng), figure)


def test_counts(figure):
    def study(rng):
        counts = 400 * np.exp(rng.normal(0, 0.15, 30).cumsum())
        rows = pd.DataFrame({"year": range(1991, 2021), "count": counts.round(), "tag": range(30), "new": 0})
        rows = with_columns(rows, five_of(UNRELATED, rng), rng).drop(columns=["tag", "quadrat"], errors="ignore")
        return dm.read_counts(rows).checks

    report("reading counts, unrelated columns", study, figure)


def report(name, study, figure):
    failed = [[check for check in study(np.random.default_rng(seed)) if not check.passed] for seed in range(STUDIES)]
    causes = Counter(f"{check.name} {check.place.heading if check.place else ''}" for own in failed for check in own)
    figure(f"False alarms: {name} {dict(causes)}", 100 * np.mean(list(map(bool, failed))), "%", at_most=10)
    assert np.mean(list(map(bool, failed))) <= 0.1
