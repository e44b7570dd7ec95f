"""The pins need no compiler on any supported machine. uv's resolver can tell that without being on the machine."""

import os
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).resolve().parents[1]
PINS = ROOT / "constraints.txt"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PYTHONS = list(SpecifierSet(PROJECT["requires-python"]).filter(f"3.{minor}" for minor in range(30)))
# uv's name for each machine, with its sys_platform and platform_machine.
MACHINES = {
    "x86_64-pc-windows-msvc": ("win32", "AMD64"),
    "aarch64-pc-windows-msvc": ("win32", "ARM64"),
    "x86_64-apple-darwin": ("darwin", "x86_64"),
    "aarch64-apple-darwin": ("darwin", "arm64"),
    "x86_64-manylinux_2_28": ("linux", "x86_64"),
    "aarch64-manylinux_2_28": ("linux", "aarch64"),
}
# No release of statsmodels has wheels for the first two, and none of python-calamine for the last.
UNSUPPORTED = [("aarch64-pc-windows-msvc", python) for python in ("3.11", "3.12", "3.15")]
TARGETS = [(machine, python) for machine in MACHINES for python in PYTHONS if (machine, python) not in UNSUPPORTED]
pytestmark = pytest.mark.install


def resolve(machine, python, pins=PINS):
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--all-extras", "--constraints", "-"]
    command += ["--python", sys.executable, "--python-platform", machine, "--python-version", python]
    command += ["--only-binary", ":all:", "--no-header", "--no-annotate"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "12.0"}
    text = pins.read_text(encoding="utf-8")
    return subprocess.run(command, input=text, cwd=ROOT, env=environment, capture_output=True, encoding="utf-8")


def pinned_for(machine, python):
    system, processor = MACHINES[machine]
    markers = {"sys_platform": system, "platform_machine": processor, "os_name": "nt" if system == "win32" else "posix"}
    markers |= {"python_version": python, "python_full_version": f"{python}.0"}
    pins = map(Requirement, PINS.read_text(encoding="utf-8").splitlines())
    return {f"{pin.name}{pin.specifier}" for pin in pins if not pin.marker or pin.marker.evaluate(markers)}


@pytest.fixture(scope="module")
def resolutions():
    # The first fills uv's cache. The rest mostly wait for the index, so they can share the cores.
    first = resolve(*TARGETS[0])
    with ThreadPoolExecutor(4) as pool:
        return dict(zip(TARGETS, [first, *pool.map(lambda target: resolve(*target), TARGETS[1:])], strict=True))


@pytest.mark.parametrize(("machine", "python"), TARGETS)
def test_everything_needed_is_pinned_and_has_a_wheel(machine, python, resolutions):
    result = resolutions[machine, python]
    assert result.returncode == 0, result.stderr
    assert set(result.stdout.split()) == pinned_for(machine, python)


def test_a_pin_without_a_wheel_is_caught(tmp_path):
    pins = tmp_path / "pins.txt"
    pins.write_text("pyyaml==6.0.1", encoding="utf-8")  # older than Python 3.13
    result = resolve("x86_64-pc-windows-msvc", "3.13", pins)
    assert result.returncode != 0
    assert "pyyaml==6.0.1 has no usable wheels" in " ".join(result.stderr.split())


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="This needs make and a POSIX shell.")
def test_make_constraints_leaves_the_pins_as_they_are(tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    # Without their markers, so that the test fails if nothing is written.
    lines = PINS.read_text(encoding="utf-8").splitlines()
    (tmp_path / PINS.name).write_text("\n".join(line.partition(" ;")[0] for line in lines), encoding="utf-8")
    command = ["make", "constraints", "--old-file=.venv/installed-dev", f"BIN={Path(sys.executable).parent}"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / PINS.name).read_text(encoding="utf-8").splitlines() == lines
