"""How often the intervals of a fitted IPM hold the truth, and how far its λ is off, over many simulated studies."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil
import pytest
from scipy import stats

import demography as dm
from demography.estimation.sizes.jumps import tenfold_jumps
from demography.examples import simulated_plants
from demography.processes import CORES_VARIABLE

from ..estimation.studies import CASES, FEN, PLAIN, censuses, in_varying_years, paired
from ..estimation.test_size_cases import outcomes
from ..io.test_rates_apart import COLUMNS, GIVEN, fitted, read

pytestmark = pytest.mark.benchmark

STUDIES = 100
STEADY = replace(PLAIN, establishment=0.2)  # λ is near 1, so that late years have plants too
# Plants at the start, years, and the sds of the years' effects on survival and on establishment.
DESIGNS = {
    "500 plants, one year": (500, 1, (0, 0)),
    "150 plants, 4 like years": (150, 4, (0, 0)),
    "300 plants, 5 varying years": (300, 5, (0.4, 0.5)),
    "150 plants, 10 varying years": (150, 10, (0.4, 0.5)),
}


def holds(limits, truth):
    return limits[0] <= truth <= limits[1]


@pytest.mark.parametrize("design", DESIGNS)
def test_coverage(design, figure):
    plants, years, sds = DESIGNS[design]
    mean, stochastic = in_varying_years(STEADY, sds)
    held = {"λ": [], "λs": [], "each year's λ": []}
    for rng in np.random.default_rng(1).spawn(STUDIES):
        luck = rng.normal(0, sds, (years, 2))
        records = dm.read_size_records(censuses(STEADY, plants, years, rng, luck=luck), id_column="tag", warn=False)
        fit = dm.SizeFit(records, curves="auto", nodes=60, warn=False)
        resampled = dm.bootstrap(fit, resamples=200, rng=rng)
        held["λ"].append(holds(resampled.interval(), mean))
        if years > 1:
            yearly = fit.yearly_models()
            growth = dm.stochastic_growth(dm.KernelSelection(yearly.models), steps=2000, rng=rng)
            held["λs"].append(holds(yearly.interval(growth, resampled), stochastic))
            truths = [replace(STEADY, luck=tuple(effects)).growth_rate for effects in luck]
            held["each year's λ"].append(np.mean(list(map(holds, yearly.intervals, truths))))
    for quantity, found in held.items():
        if found:
            figure(f"Coverage of the 95% interval for {quantity}, {design}", 100 * np.mean(found), "%", at_least=90)
            assert np.mean(found) >= stats.binom.ppf(0.001, STUDIES, 0.9) / STUDIES


@pytest.mark.filterwarnings("ignore::demography.DemographyWarning")  # a resample of so few may need more nodes
@pytest.mark.parametrize(
    ("rate", "rows", "years"), [("offspring", 25, 1), ("offspring", 25, 5), ("survival", 60, 1), ("growth", 25, 1)]
)
def test_coverage_where_a_rate_comes_from_a_small_table(rate, rows, years, figure):
    sds = (0.4, 0) if years > 1 else (0, 0)
    truth, held = in_varying_years(PLAIN, sds)[0], []
    for rng in np.random.default_rng(1).spawn(STUDIES):
        census = paired(censuses(PLAIN, 1000 // years, years, rng, luck=rng.normal(0, sds, (years, 2))))
        other = paired(censuses(PLAIN, 4 * rows, 1, rng))[COLUMNS[rate]].dropna().head(rows)
        records = read(census[["year", "size", "next_size", "seeds"]], **{f"{rate}_data": other})
        held.append(holds(dm.bootstrap(fitted(records, **GIVEN), resamples=200, rng=rng).interval(), truth))
    work = f"Coverage of the 95% interval for λ, with {rate} from {rows} other plants and a census of {years} year(s)"
    figure(work, 100 * np.mean(held), "%", at_least=90)
    assert np.mean(held) >= stats.binom.ppf(0.001, STUDIES, 0.9) / STUDIES


@pytest.mark.parametrize("name", CASES)
def test_error_once_the_facts_are_declared(name, figure):
    errors, failures = outcomes(name, 1000, 40)
    figure(
        f"Mean error of λ in 40 studies of 1,000 plants, {name}", 1000 * abs(np.mean(errors)), " thousandths", None, 15
    )
    figure(f"Studies that fail any check, {name}", 100 * np.mean(list(map(bool, failures))), "%")
    assert abs(np.mean(errors)) < 0.015


GROWTH = {
    "normal, sd 0.25": stats.norm(0, 0.25),
    "normal, sd 0.4": stats.norm(0, 0.4),
    "normal, sd 0.55": stats.norm(0, 0.55),
    "Student's t with 3 df": stats.t(3, 0, 0.3),
    "Student's t with 2 df": stats.t(2, 0, 0.3),
    "with dieback": stats.pearson3(-1.9, 0, 0.55),
}


@pytest.mark.parametrize("growth", GROWTH)
def test_slipped_decimals_against_true_growth(growth, figure):
    rng, found = np.random.default_rng(1), []
    for _ in range(400):
        size = rng.normal(2.3, 0.9, 700)
        following = np.exp(0.8 + 0.7 * size + GROWTH[growth].rvs(700, random_state=rng))
        slips = np.where(np.arange(700) < 14, 10, 1)
        found.append([tenfold_jumps(np.exp(size), each).any() for each in (following, following * slips)])
    alarms, caught = 100 * np.mean(found, axis=0)
    figure(f"Sound studies of 700 survivors that fail for tenfold jumps, growth {growth}", alarms, "%", at_most=2)
    figure("The same, with a slipped decimal in 2% of them", caught, "%")
    assert alarms <= 2


LARGE = {
    "paired, with ten years and a covariate": (lambda: simulated_plants.simulate(850, 10, rng=1), []),
    "by census, in a growing population": (
        lambda: censuses(FEN, 1300, 5, np.random.default_rng(1)).to_csv(index=False),
        ["-p", "id_column", "tag"],
    ),
}


@pytest.mark.parametrize("layout", LARGE)
def test_a_report_on_ten_thousand_rows(layout, tmp_path, seconds, figure):
    write, options = LARGE[layout]
    (tmp_path / "plants.csv").write_text(text := write(), encoding="utf-8")
    assert text.count("\n") > 9_500
    command = [sys.executable, "-m", "demography", "run", "your_ipm", "-p", "data", "plants.csv", *options]
    taken = seconds(lambda: subprocess.run(command, cwd=tmp_path, check=True, capture_output=True), repeats=1)
    figure(f"A report on 10,000 rows, {layout}", taken, " s", at_most=60)


def test_the_memory_for_a_report_on_a_hundred_thousand_rows(tmp_path, figure):
    (tmp_path / "plants.csv").write_text(text := simulated_plants.simulate(8500, 10, rng=1), encoding="utf-8")
    assert text.count("\n") > 100_000
    command = [sys.executable, "-m", "demography", "run", "your_ipm", "-p", "data", "plants.csv"]
    # On one core, all the work is in the kernel, which is the runner's largest child.
    runner, peak = psutil.Popen(command, cwd=tmp_path, env=os.environ | {CORES_VARIABLE: "1"}), 0
    while runner.poll() is None:
        with suppress(psutil.Error):
            peak = max([peak, *(child.memory_info().rss for child in runner.children(recursive=True))])
        time.sleep(0.02)
    assert runner.returncode == 0
    figure("A report on 100,000 rows, peak memory of its kernel", peak / 1e6, " MB", at_most=600)
