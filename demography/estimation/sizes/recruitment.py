"""Recruits per offspring: over the whole study, beside a seed bank, and along a covariate."""

import math
from typing import Any

import numpy as np

from demography import findings
from demography.checks import Array
from demography.estimation.sizes.observations import FEWEST_RECRUITS, Observations, SeedBank
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.sizes.vital_rates import OwnRate, VitalRates


def offspring_of(observations: Observations, rates: VitalRates) -> Array:
    """Each record's offspring: as counted, or as fitted where they were not.

    They include those of any parents that were missed, and for whom it stands.
    """
    records = observations.records
    parents = np.flatnonzero(~records.is_recruit)
    born = np.zeros(len(records))
    born[parents] = records.weight[parents]
    for rate in ("reproduction", "offspring", *(["survival"] if rates.cycle.survivors_breed else [])):
        values = np.full(len(parents), np.nan)
        # A user's function need not be in the units of the table.
        if rate in observations.responses and not isinstance(rates.curves.get(rate), OwnRate):
            values = observations.responses[rate][parents]
        unknown = np.isnan(values)
        if unknown.any():
            values[unknown] = rates.at(rate, records.size[parents][unknown])
        born[parents] *= values
    return born


def recruits_of(records: SizeRecords) -> Array:
    """The number of recruits that each record counts for, which is 0 unless it is a recruit's."""
    return records.is_recruit * 1.0


def dated_share(records: SizeRecords, born: Array) -> float:
    """The share of the recruits that have a year, over that of the offspring. It is 1 if every row has a year.

    Yearly recruitment is divided by it, which spreads the rows with no year over the years as the others are.
    """
    recruits, is_dated = recruits_of(records), records.year != ""
    if not recruits[is_dated].any() or not born[is_dated].any():
        return 0
    return recruits[is_dated].sum() / recruits.sum() / (born[is_dated].sum() / born.sum())


def from_bank(bank: SeedBank, growth_rate: float) -> float:
    """Recruits that emerge in a year, for each seed made in that year, when the bank is at its stable size.

    In a steep decline that size has no bound, so it is held to twice what a steady rain of seed would keep.
    """
    return bank.entering * bank.emerging / max(growth_rate - bank.staying, (1 - bank.staying) / 2)


def scaled(rates: VitalRates, factor: Array | float) -> dict[str, Any]:
    """The parameters under which `factor` times as many recruits arrive, by every way."""
    names = [name for name in ("establishment_root", "emergence_root") if name in rates.parameters]
    return {name: rates.parameters[name] * np.sqrt(factor) for name in names}


def recruits_vary(records: SizeRecords) -> bool:
    """Whether the recruits can show an effect of the covariate."""
    values = records.covariate[records.is_recruit]
    return bool(len(values) > FEWEST_RECRUITS and np.ptp(values) > 0)


def _exposure(observations: Observations, rates: VitalRates) -> tuple[Array, Array]:
    """The covariate of each parent that has one and had offspring, and the log of its share of them."""
    born, covariate = offspring_of(observations, rates), observations.records.covariate
    known = np.isfinite(covariate) & (born > 0)
    return covariate[known], np.log(born[known] / born[known].sum())


def plain_slope(
    observations: Observations, rates: VitalRates, given: dict[str, float], used: Array | None = None
) -> float | None:
    """The slope b of log establishment on the covariate, with no year effects; or None if it is `given` or has none.

    In a Poisson model, the best b gives the recruits their observed mean of the covariate. Some of the recruits must
    be among any rows that are marked as `used`.
    """
    from scipy.optimize import brentq
    from scipy.special import softmax

    if "establishment_root" in given:
        return None
    records, (covariate, shares) = observations.records, _exposure(observations, rates)
    are_used = used is None or used[: len(records)][records.is_recruit].any()
    middle = records.covariate[records.is_recruit].mean() if are_used and recruits_vary(records) else math.nan
    if not covariate.min(initial=math.inf) < middle < covariate.max(initial=-math.inf):
        text = "Recruitment is held constant: the recruits' rows lack the covariate or the year, or too few differ."
        findings.warn("recruitment held constant", text)
        return None
    scores = (covariate - middle) / np.ptp(covariate)
    return brentq(lambda slope: softmax(shares + slope * scores) @ scores, -1e6, 1e6) / np.ptp(covariate)


def along_covariate(observations: Observations, rates: VitalRates, slope: float | None, points: Array) -> Array:
    """The factor on establishment at each of the covariate's `points`: exp(slope × x), over its mean in the study."""
    from scipy.special import logsumexp

    if slope is None:
        return np.ones(len(points))
    covariate, shares = _exposure(observations, rates)
    return np.exp(slope * points - logsumexp(shares + slope * covariate))
