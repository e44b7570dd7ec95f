"""Set-up shared by the tests and by nbval."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collectstart(collector):
    # Progress bars depend on the machine's speed. Warnings are shown as notes, so they are still compared.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's field data, which the project may not redistribute."""
    folder = os.environ.get("DEMOGRAPHY_REFERENCE_DATA")
    if not folder:
        pytest.skip("Set DEMOGRAPHY_REFERENCE_DATA to the folder of field data described in docs/development.md.")
    return Path(folder).resolve()
