import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import demography as dm
from demography.examples import chthamalus

pytestmark = pytest.mark.benchmark

START = [8, 4, 3, 5]
EXACT_RISK = 0.024966  # by year 100, from the branching process


def test_ten_thousand_replicates_of_a_hundred_years(seconds, figure):
    matpopmod = pytest.importorskip("matpopmod")
    model, environment, census = chthamalus.model(), chthamalus.environment(), chthamalus.census()
    peer, runs = matpopmod.MPM(S=model.survival, F=model.fecundity), {}

    def run(name, source, initial=START, **options):
        return seconds(lambda: runs.update({name: dm.project(source, initial, 100, 10_000, rng=1, **options)}))

    theirs = seconds(lambda: peer.stochastic_trajectories(START, 100, 200)) * 10_000 / 200
    ours, everything = run("demographic", model), run("all", environment, sampling_error=census)
    crowd = run("crowd", model, 10**9 * np.array(START))
    assert runs["demographic"].extinction_probability() == pytest.approx(EXACT_RISK, abs=0.0063)
    figure(f"project with demographic noise ({ours:.2f} s), speed over matpopmod", theirs / ours, at_least=25)
    figure("project with all three sources of noise, time over demographic alone", everything / ours, at_most=2)
    figure("project with a billion times as many individuals, time over the same", crowd / ours)


MILLION = """
import sys, psutil, demography as dm
from demography.examples import chthamalus
runs = dm.project(chthamalus.model(), [8, 4, 3, 5], 100, 1_000_000, keep="summaries", rng=1)
if sys.platform == "win32":
    peak = psutil.Process().memory_info().peak_wset
elif sys.platform == "linux":  # getrusage would count the parent's peak too
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    import resource
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(runs.risk().probability, peak / 1e6)
"""


def test_a_million_replicates(figure):
    output = subprocess.run([sys.executable, "-c", MILLION], capture_output=True, text=True, check=True).stdout
    risk, megabytes = map(float, output.split())
    assert risk == pytest.approx(EXACT_RISK, abs=0.00063)
    figure("project, a million replicates of 100 years as summaries, peak memory", megabytes, " MB", at_most=1_000)


def many_stages(kind, stages, scale=1.0):
    """An invented life cycle whose λ is 1 at a `scale` of 1. All but the first three stages breed."""
    moves = np.subtract.outer(np.arange(stages), np.arange(stages))
    survival = {
        "Leslie": 0.93 * (moves == 1),
        "banded": 0.08 * (moves == -1) + 0.4 * (moves == 0) + 0.45 * (moves == 1),
        "dense": 0.93 * (spread := 0.8 ** np.abs(moves - 1)) / spread.sum(axis=0),
    }[kind]
    fecundity = np.zeros((stages, stages))
    fecundity[0, 3:] = 1 / np.linalg.inv(np.eye(stages) - survival)[3:, 0].sum()
    names = [f"stage {number + 1}" for number in range(stages)]
    return dm.MatrixModel(survival=scale * survival, fecundity=scale * fecundity, stages=names)


YEARLY_SCALES = (0.96, 0.99, 1.01, 1.04)


@pytest.mark.filterwarnings("ignore::demography.DemographyWarning")
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("is_plain", [True, False])
@pytest.mark.parametrize(
    ("kind", "error"),
    [("Leslie", "a census"), ("Leslie", "ranges"), ("banded", "a census"), ("banded", "ranges"), ("dense", "a census")],
)
def test_sampling_error_in_150_stages(kind, error, is_plain, paired, seconds, figure):
    source = model = many_stages(kind, 150)
    options, runs = {"replicates": 300 if kind == "dense" else 5_000, "paired": paired, "rng": 1}, []
    if not is_plain:
        years = dm.KernelSelection([many_stages(kind, 150, scale) for scale in YEARLY_SCALES])
        source = dm.Catastrophes(years, probability=0.05, severity=0.3)
        options["density_dependence"] = dm.DensityDependence(source, "ricker", coefficient=1e-5, rates="fecundity")
    # So little doubt costs as much to draw as any, and leaves the mean size as it was.
    doubt = dm.SamplingRanges(model.matrix / 500) if error == "ranges" else dm.Census.from_model(model, [10**6] * 150)

    def run(sampling_error):
        runs.append(np.log(dm.project(source, 1_000, 50, sampling_error=sampling_error, **options).final_sizes + 1))

    without, with_error = seconds(lambda: run(None), repeats=2), seconds(lambda: run(doubt), repeats=2)
    assert runs[-1].mean() == pytest.approx(runs[0].mean(), abs=4 * runs[0].std() * np.sqrt(2 / len(runs[0])))
    setting = "one matrix" if is_plain else "4 years, catastrophes and density dependence"
    work = f"150 stages, {kind}, {setting}{', paired' * paired}: time with {error} ({with_error:.1f} s) over without"
    figure(work, with_error / without, at_most=3)


@pytest.mark.parametrize(
    ("kind", "scales", "settings"),
    [
        ("Leslie", [1], {}),
        ("banded", YEARLY_SCALES, {}),
        ("banded", YEARLY_SCALES, {"initial": 20_000, "catastrophe_chance": 0.1, "catastrophe_severity": 0.3}),
    ],
)
def test_a_report_on_50_stages(kind, scales, settings, tmp_path, seconds, figure):
    (tmp_path / "matrices").mkdir()
    for year, scale in enumerate(scales, 2001):
        model = many_stages(kind, 50, scale)
        pd.DataFrame(model.matrix, model.stages, model.stages).to_csv(tmp_path / "matrices" / f"{year}.csv")
    births = ", ".join(f"{stage} to stage 1" for stage in model.stages[3:])
    parameters = {"data": "matrices", "births": births, "sample_sizes": ", ".join(["100"] * 50), **settings}
    command = [sys.executable, "-m", "demography", "run", "your_viability"]
    command += [str(word) for pair in parameters.items() for word in ("-p", *pair)]
    taken = seconds(lambda: subprocess.run(command, cwd=tmp_path, check=True, capture_output=True), repeats=1)
    results = json.loads((tmp_path / "reports" / "10_your_viability" / "results.json").read_bytes())["results"]
    assert len(results["stages"]) == 50
    assert "sampling error" in results["risk_added"]
    start = "20,000 individuals, with catastrophes" if settings else "the default start"
    figure(f"A viability report on 50 stages, {kind}, {len(scales)} matrices, {start}", taken, " s", at_most=60)
