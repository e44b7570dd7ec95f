"""Benchmarks print ratios measured within one run. They assert that the results agree, never how long they took."""

import time

import pytest

LINES = []


@pytest.fixture
def seconds():
    """The shortest time of a few calls."""

    def measure(work, repeats=3):
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        return min(times)

    return measure


@pytest.fixture
def figure():
    """Report a measured figure beside its target."""

    def report(work, value, unit="×", at_least=None, at_most=None):
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        target = f"at least {at_least:,}" if at_least else f"at most {at_most:,}" if at_most else ""
        verdict = f"  ({target}{unit}: {'met' if met else 'NOT MET'})" if target else ""
        LINES.append(f"{work}: {value:,.{2 if value < 100 else 0}f}{unit}{verdict}")

    return report


def pytest_terminal_summary(terminalreporter):
    for line in LINES:
        terminalreporter.write_line(line)
