import subprocess
import sys

import numpy as np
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
