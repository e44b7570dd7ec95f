"""Set-up shared by the tests and by nbval."""

import gc
import os
import tempfile
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# With thousands of tests and their libraries in memory, Python's default spends a tenth of a run looking for garbage.
gc.set_threshold(50_000)
# Parallel tests fill the cores already, so workers of their own would only add their start. Tests of those set this.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("DEMOGRAPHY_CORES", "1")


def pytest_configure(config):
    # No test uses the user's own cache, nor does any kernel that one starts.
    cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["DEMOGRAPHY_CACHE"] = cache.name
    config.add_cleanup(cache.cleanup)


def pytest_collectstart(collector):
    # Progress bars depend on the machine's speed. Warnings are shown as notes, so they are still compared.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


@pytest.fixture
def served(monkeypatch, tmp_path):
    """An empty `folder`, served on loopback at `address`. The user's cache is kept out of it."""
    folder = tmp_path / "served"
    folder.mkdir()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("DEMOGRAPHY_CACHE", str(tmp_path / "cache"))
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield SimpleNamespace(folder=folder, address=f"http://127.0.0.1:{server.server_port}/")
        server.shutdown()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's field data, which the project may not redistribute."""
    folder = os.environ.get("DEMOGRAPHY_REFERENCE_DATA")
    if not folder:
        pytest.skip("Set DEMOGRAPHY_REFERENCE_DATA to the folder of field data described in docs/development.md.")
    return Path(folder).resolve()
