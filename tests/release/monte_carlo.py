"""Whether a result agrees with a release's: exactly if it is deterministic, and else within its Monte Carlo error.

A release's spread.json has the mean and the standard deviation of each number that varied when the released code met
several streams of random numbers. If today's code gives the recorded digits, there is no more to ask. If it does not,
it may only be drawing in another order, and so it meets as many streams, and each mean is put to Student's t test:

    |today's mean - released mean| <= t sqrt((released sd² + today's sd²) / streams)

Means are compared, and not single results, because a rare event or a label has no useful standard deviation.
"""

import math
from contextlib import contextmanager
from unittest import mock

import numpy as np
from scipy import stats

from demography.examples import simulated_plants

from . import pinning

# The chance that sound code with new random numbers fails one record, which is shared among that record's numbers.
FALSE_ALARM = 1e-5
# Today's scatter counts only up to this multiple of the release's, or wild results would excuse themselves.
WIDEST_SCATTER = 10
# These say how a simulation was divided up, which is no result.
LAYOUT = {"/attributes/chains", "/attributes/steps"}
# This stands between the place of a value that is no number, such as a label, and the value.
IS = " :: "


@contextmanager
def stream(number):
    """Give every seed other random numbers, unless `number` is 0. This yields a list of the seeds that were met."""
    usual, simulate, seeds = np.random.default_rng, simulated_plants.simulate, []

    def other(seed=None):
        # The package seeds with 0 where a function takes no `rng`, and so counts as deterministic.
        if not isinstance(seed, int) or seed == 0:
            return usual(seed)
        seeds.append(seed)
        return usual([seed, number] if number else seed)

    def same_plants(*arguments, **options):
        """The cases fit models to these plants, so they are data and must not vary."""
        with mock.patch("numpy.random.default_rng", usual):
            return simulate(*arguments, **options)

    with mock.patch("numpy.random.default_rng", other), mock.patch.object(simulated_plants, "simulate", same_plants):
        yield seeds


def in_other_streams(compute, streams):
    """What `compute` gives in each of the streams but the first, which is the seed's own."""
    results = []
    for number in range(1, streams):
        with stream(number):
            results.append(compute())
    return results


def numbers(value, where=""):
    """A result as numbers by their places. A list also gives its length, and a label gives a 1 under its own name."""
    if isinstance(value, int | float):
        return {where: float(value)}
    if not isinstance(value, dict | list):
        return {f"{where}{IS}{value}": 1.0}
    found = {where: float(len(value)) if isinstance(value, list) else 1.0}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        found |= numbers(item, f"{where}/{key}")
    return found


def columns(results):
    """The values at each place, with 0 for any result that lacks the place."""
    rows = [numbers(result) for result in results]
    return {place: np.array([row.get(place, 0) for row in rows]) for row in rows for place in row}


def spread(results, tolerance):
    """The mean and the standard deviation at each place where the `results` differ by more than rounding."""
    varying = {}
    for place, values in columns(results).items():
        if not pinning.is_same(values.min(), values.max(), tolerance):
            sd = float(f"{values.std(ddof=1):.3g}")
            varying[place] = [round(float(values.mean()), 2 - math.floor(math.log10(sd))), sd]
    return {"streams": len(results), "varying": varying}


def differences(recorded, found, tolerance, released, compute, *, ordered=False):
    """A line for each way in which `found` departs from `recorded`.

    `released` is the record's `spread`, or None if it drew no random numbers. `compute` gives `found` again.
    """
    exact = pinning.differences(recorded, found, tolerance, ordered=ordered)
    if not exact or released is None:
        return exact
    results = [found, *in_other_streams(compute, released["streams"])]
    random = {place.partition(IS)[0] for place in released["varying"]} | LAYOUT
    # What never varied is held to its digits. It may be a rare event, so only a change in every stream counts.
    first, *others = (pinning.changes(recorded, result, tolerance, ordered=ordered, skip=random) for result in results)
    lines = [line for place, line in first.items() if all(place in changes for changes in others)]
    return lines + biases(released, columns(results), tolerance)


def biases(released, today, tolerance):
    """A line for each mean that has moved by more than chance allows."""
    streams, varying = released["streams"], released["varying"]
    t = stats.t.isf(FALSE_ALARM / max(len(varying), 1) / 2, 2 * streams - 2)
    lines = []
    for place, (mean, sd) in varying.items():
        values = today.get(place, np.zeros(streams))
        error = math.hypot(sd, min(values.std(ddof=1), WIDEST_SCATTER * sd)) / math.sqrt(streams)
        is_near = abs(values.mean() - mean) <= t * error or pinning.is_same(mean, values.mean(), tolerance)
        if not is_near and place not in LAYOUT:
            lines.append(f"{place} had a mean of {mean}, and now has {values.mean():.8g}, with an error of {error:.2g}")
    return lines
