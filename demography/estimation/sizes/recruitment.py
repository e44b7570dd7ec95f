"""Recruits per offspring: over the whole study, beside a seed bank, and along a covariate."""

import math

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


def scaled(rates: VitalRates, factor: float) -> dict[str, float]:
    """The parameters under which `factor` times as many recruits arrive, by every way."""
    names = [name for name in ("establishment_root", "emergence_root") if name in rates.parameters]
    return {name: rates.parameters[name] * math.sqrt(factor) for name in names}


def recruits_vary(records: SizeRecords) -> bool:
    """Whether the recruits can show an effect of the covariate."""
    values = records.covariate[records.is_recruit]
    return bool(len(values) > FEWEST_RECRUITS and np.ptp(values) > 0)


def along_covariate(observations: Observations, rates: VitalRates, given: dict[str, float], points: Array) -> Array:
    """The factor on establishment at each of the covariate's `points`, which is 1 if establishment was `given`.

    It is exp(b x) over its mean. In a Poisson model, the best b gives the recruits their observed mean of x.
    """
    from scipy.optimize import brentq
    from scipy.special import logsumexp, softmax

    if "establishment_root" in given:
        return np.ones(len(points))
    records, born = observations.records, offspring_of(observations, rates)
    known = np.isfinite(records.covariate) & (born > 0)
    covariate = records.covariate[known]
    middle = records.covariate[records.is_recruit].mean() if recruits_vary(records) else math.nan
    if not covariate.min(initial=math.inf) < middle < covariate.max(initial=-math.inf):
        text = "Recruitment is held constant: the recruits' rows lack the covariate, or too few differ."
        findings.warn("recruitment held constant", text)
        return np.ones(len(points))
    scores, wanted = ((values - middle) / np.ptp(covariate) for values in (covariate, points))
    shares = np.log(born[known] / born[known].sum())
    slope = brentq(lambda slope: softmax(shares + slope * scores) @ scores, -1e6, 1e6)
    return np.exp(slope * wanted - logsumexp(shares + slope * scores))
