"""Record a release, so that the tests beside this file hold every later version to it.

1. Make a folder named by the version, with copies of the newest one's cases.py, runs.py, `data` and `study`. Keep only
   what the release adds. Names and commands are found without a list, and left out if an earlier release has them.
2. In a checkout of the release, run `python -m tests.release.record`. It writes into the folder named by the version
   of the `demography` that it imports. To record only some parts, name them: results, names, notebooks, spread, stored.

Never record again from later code. If a released result was wrong, change that value alone, and say why in the commit.
"""

import json
import sys
import tempfile
import zipfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import demography as dm
from demography.cores import free_cores

from . import in_process, interface, monte_carlo, pinning

RELEASE = Path(__file__).parent / dm.__version__
NOTEBOOKS = Path(dm.__file__).parents[1] / "notebooks"
# How many streams of random numbers each record meets. A notebook takes far longer than a case.
CASE_STREAMS, NOTEBOOK_STREAMS = 20, 10


def write(name, entries):
    """One entry to a line, which keeps the files small and their diffs readable."""
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    (RELEASE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")


def write_new(name, entries):
    """Without the entries that an earlier release has, just as they are."""
    earlier = [pinning.read(release / name) for release in pinning.before(RELEASE)]
    write(name, {key: value for key, value in entries.items() if all(old.get(key) != value for old in earlier)})


def record_results():
    cases = pinning.program(RELEASE, "cases").CASES
    write("results.json", {name: pinning.snapshot(call()) for name, (call, _) in cases.items()})


def record_names():
    cases = pinning.program(RELEASE, "cases")
    paths = [f"{module}:{name}" for module in interface.PUBLIC for name in interface.find(f"{module}:__all__")]
    paths += [f"demography.examples.{module}:{name}" for module, names in cases.EXAMPLES.items() for name in names]
    paths += sorted({path for notebook in NOTEBOOKS.glob("*.ipynb") for path in interface.used_names(notebook)})
    # RateNoise(...) only ever raised, and a warning or an error takes what any exception takes.
    unsigned = ("demography:RateNoise", "demography:DemographyWarning", "demography:Undefined")
    names = {path: "anything" if path in unsigned else interface.describe(interface.find(path)) for path in paths}
    write_new("names.json", names)
    objects = cases.OBJECTS.items()
    write("attributes.json", {name: attributes(builder(), cases.ATTRIBUTES[name]) for name, builder in objects})
    commands = interface.help_of()["commands"]
    write_new("commands.json", {"": interface.help_of()} | {name: interface.help_of(name) for name in commands})


def attributes(instance, names):
    described = {}
    for name in names:
        try:
            described[name] = interface.describe(getattr(instance, name))
        except ValueError:  # not defined for this instance, though it is for others
            described[name] = None
    return described


def record_notebooks():
    runs = pinning.program(RELEASE, "runs")
    (RELEASE / "notebooks").mkdir(exist_ok=True)
    for name in runs.NOTEBOOKS:
        write_without_outputs(NOTEBOOKS / f"{name}.ipynb", pinning.released(RELEASE, name))
    write("notebooks.json", on_every_core(partial(in_new_folder, pinning.run_released), runs.NOTEBOOKS))
    write("changed.json", on_every_core(partial(in_new_folder, pinning.run_bundled), runs.CHANGED))


def on_every_core(work, names):
    with ProcessPoolExecutor(free_cores(), get_context("spawn")) as pool:
        return dict(zip(names, pool.map(work, names), strict=True))


def write_without_outputs(source, target):
    notebook = pinning.read(source)
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            cell |= {"execution_count": None, "outputs": []}
    target.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", encoding="utf-8", newline="\n")


def in_new_folder(run, name):
    with tempfile.TemporaryDirectory() as folder:
        saved = run(RELEASE, name, Path(folder))
    # Any mapping matches an empty one, so these must stay, but may be reworded.
    saved["results"] |= {key: {} for key in pinning.program(RELEASE, "runs").WORDED if key in saved["results"]}
    return saved


def record_spread():
    spreads = {}
    for name, recorded in pinning.read(RELEASE / "results.json").items():
        call, tolerance = pinning.program(RELEASE, "cases").CASES[name]
        compute = partial(pinning.snapshot_of, call, recorded)
        spreads[f"results/{name}"] = measured_spread(recorded, compute, tolerance, CASE_STREAMS)
    runs = [f"{file}/{name}" for file in pinning.COMPARED for name in pinning.read(RELEASE / f"{file}.json")]
    spreads |= on_every_core(spread_of_run, runs)
    write("spread.json", {name: spread for name, spread in spreads.items() if spread})


def spread_of_run(run):
    file, _, name = run.partition("/")
    saved, tolerance = pinning.read(RELEASE / f"{file}.json")[name], pinning.tolerance(RELEASE, name)
    recorded = {key: saved[key] for key in pinning.COMPARED[file]}
    if spread := earlier_spread(file, name, recorded, tolerance):
        return spread
    with tempfile.TemporaryDirectory() as folder:
        pinning.program(RELEASE, "runs").write_inputs(Path(folder))
        notebook = pinning.released(RELEASE, name)
        compute = partial(in_process.findings, notebook, saved["parameters"], folder, list(recorded))
        return measured_spread(recorded, compute, tolerance, NOTEBOOK_STREAMS)


def earlier_spread(file, name, recorded, tolerance):
    """The spread of an earlier release's run that has just these results, to the digit, and so draws as this does."""
    for release in reversed(pinning.before(RELEASE)):
        saved = pinning.read(release / f"{file}.json").get(name, {})
        earlier = {key: saved.get(key) for key in recorded}
        if not pinning.differences(recorded, earlier, tolerance) + pinning.differences(earlier, recorded, tolerance):
            return pinning.spreads(release).get(f"{file}/{name}")
    return None


def measured_spread(recorded, compute, tolerance, streams):
    """How a record varies with the random numbers, or None if it draws none."""
    with monte_carlo.stream(0) as seeds:
        found = compute()
    changes = pinning.differences(recorded, found, tolerance)
    assert not changes, f"This is not the released code, or it draws numbers without a seed: {changes}"
    return monte_carlo.spread([found, *monte_carlo.in_other_streams(compute, streams)], tolerance) if seeds else None


def record_stored():
    """An archive, because the runner knows its files by their digests, and git would change their line endings."""
    runs = pinning.program(RELEASE, "runs")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for source in (RELEASE / "study").iterdir():
            (folder / source.name.removesuffix(".json")).write_bytes(source.read_bytes())
        pinning.command(folder, *runs.REPORT)
        pinning.command(folder, *runs.SWEEP)
        with zipfile.ZipFile(RELEASE / "stored.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(filter(Path.is_file, folder.rglob("*"))):
                archive.write(path, path.relative_to(folder))


PARTS = {
    "results": record_results,
    "names": record_names,
    "notebooks": record_notebooks,
    "spread": record_spread,
    "stored": record_stored,
}

if __name__ == "__main__":
    with pinning.quietly():
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
            print(f"Recorded the {part} of {Path(dm.__file__).parent} in {RELEASE}.")
