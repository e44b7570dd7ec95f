"""Record a release, so that the tests beside this file hold every later version to it.

1. Copy the newest release's folder to one named by the new version. Keep its Python files and `data`, and add to
   cases.py what the release adds. A case that an earlier release has recorded need not be repeated.
2. With the released code as `demography`, run `python tests/release/record.py`. It writes into the folder named by
   that code's version. To record only some parts, name them: `python tests/release/record.py results names`.

Never record again from later code. If a released result was wrong, change that value alone, and say why in the commit.
"""

import json
import sys
from pathlib import Path

import interface
import pinning

import demography as dm
import demography.display

RELEASE = Path(__file__).parent / dm.__version__


def write(name, entries):
    """One entry to a line, which keeps the files small and their diffs readable."""
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    (RELEASE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")


def record_results():
    cases = pinning.program(RELEASE, "cases").CASES
    write("results.json", {name: pinning.snapshot(call()) for name, (call, _) in cases.items()})


def record_names():
    cases = pinning.program(RELEASE, "cases")
    paths = [f"{module.__name__}:{name}" for module in (dm, demography.display) for name in module.__all__]
    paths += [f"demography.examples.{module}:{name}" for module, names in cases.EXAMPLES.items() for name in names]
    paths += ["demography.workbook:Report"]
    # RateNoise(...) only ever raised, and a warning takes what any exception takes.
    unsigned = ("demography:RateNoise", "demography:DemographyWarning")
    names = {path: "anything" if path in unsigned else interface.describe(interface.find(path)) for path in paths}
    write("names.json", names)
    write("attributes.json", {name: attributes(builder()) for name, builder in cases.OBJECTS.items()})
    commands = interface.help_of()["commands"]
    write("commands.json", {"": interface.help_of()} | {name: interface.help_of(name) for name in commands})


def attributes(instance):
    described = {}
    for name in pinning.public_names(instance):
        try:
            described[name] = interface.describe(getattr(instance, name))
        except ValueError:  # not defined for this instance, though it is for others
            described[name] = None
    return described


PARTS = {"results": record_results, "names": record_names}

if __name__ == "__main__":
    with pinning.quietly():
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
            print(f"Recorded the {part} of {Path(dm.__file__).parent} in {RELEASE}.")
