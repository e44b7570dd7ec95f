"""The arguments of `SizeFit`, checked against one another and against the records."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from demography import checks, findings, matching
from demography.estimation.sizes.families import SIZE
from demography.estimation.sizes.observations import (
    FAMILIES,
    FEWEST_RECRUITS,
    Observations,
    checked_bank,
    flowering,
    has_flowered,
)
from demography.estimation.sizes.size_records import SizeRecords
from demography.findings import Check, Refusal, Undefined
from demography.models.size_distributions import SizeDistribution


def own_rates(rates: Mapping[str, Any] | None) -> dict[str, Any]:
    """The checked argument `rates`: the user's own functions, which take the place of fitted curves."""
    if rates is not None and not isinstance(rates, Mapping):
        raise ValueError(f"rates is {rates!r}. Give a mapping, such as {{'survival': a function of size}}.")
    for name, value in (rates or {}).items():
        is_size = FAMILIES[checks.choice("A name in rates", name, FAMILIES)] is SIZE
        if isinstance(value, SizeDistribution) and not is_size:
            raise ValueError(f"In rates, {name} is a distribution of sizes. Give a function of size, or a number.")
        if is_size and name != "growth" and not isinstance(value, SizeDistribution):
            raise ValueError(
                f"In rates, {name} is {value!r}. Give a distribution of sizes, such as NormalSize(1, 0.4)."
            )
    return dict(rates or {})


def observe(
    records: SizeRecords, curves: str, fatal_flowering: str | bool, seed_bank: Sequence[float] | None, own: Mapping
) -> Observations:
    """The observations of one population, under the life cycle that the arguments declare."""
    if records.groups:
        raise ValueError(
            f"These records are of {len(records.groups)} groups, each a population of its own. Fit each of "
            "records.groups, or read them with group_column='none' to pool them."
        )
    if isinstance(fatal_flowering, bool | np.bool_):
        is_fatal = bool(fatal_flowering)
    elif checks.choice("fatal_flowering", fatal_flowering, ("auto", "yes", "no")) == "auto":
        is_fatal = curves != "linear" and flowering(records).looks_fatal
    else:
        is_fatal = fatal_flowering == "yes"
    if is_fatal and not (has_flowered(records.of("survival")) == 0).any():
        raise Undefined(
            "fatal_flowering is 'yes', but no row with a fate shows an individual that did not flower. Name the column "
            "of flowering with reproduced_column, and set blank_reproduction to 'zero' if a blank means no. If there "
            "is none, and those that flowered are among the dead, set fatal_flowering to 'no'.",
            name="none that did not flower",
            parameters=["reproduced_column", "blank_reproduction", "fatal_flowering"],
        )
    bank, parents = checked_bank(seed_bank), records.of("offspring")
    if bank and ("offspring" not in parents.columns or parents.is_shared_by_size) and "offspring" not in own:
        text = "seed_bank has chances for each seed, but no column counts seeds. Set offspring_column."
        raise Refusal("no count of seeds", text, parameters=["offspring_column", "seed_bank"])
    observations = Observations(records, is_fatal, bank)
    if is_fatal:  # the reader could not know that those which flowered were not among the missed
        observations = observations.with_detection_of(np.ones(len(observations)))
    idle = [name for name in own if "dorman" in name or name == "waking"]
    if idle and not observations.cycle.has_dormancy:
        raise ValueError(f"rates has {idle[0]!r}, but these records give no dormant state. Read them with dormant_if.")
    return observations


def given_recruitment(
    records: SizeRecords, establishment: float | None, recruit_size: Sequence[float] | None, own: Mapping
) -> dict[str, float]:
    """The parameters of recruitment that the user gave. The records must be enough to estimate the others."""
    given = {}
    if establishment is not None:
        given["establishment_root"] = math.sqrt(checks.number("establishment", establishment, 0))
    if recruit_size is not None:
        if "recruit" in own:
            raise ValueError("recruit_size and rates['recruit'] both give the recruits' sizes. Leave one out.")
        mean, sd = matching.pair("recruit_size", recruit_size, ("mean", "sd"), ("mean", "std"))
        given["recruit_intercept"] = checks.number("The mean of recruit_size", mean)
        given["recruit_sd"] = checks.number("The sd of recruit_size", sd, 0, strict=True)
    recruits, has_sizes = records.counts["recruits"], recruit_size is not None or "recruit" in own
    lacking, parents = {}, records.of("offspring")
    is_counted = "offspring" in parents.columns and "reproduced" not in parents.columns and "offspring" not in own
    if is_counted and not (parents.offspring > 0).any():
        lacking["offspring_data"] = "offspring_data (a table in which some had offspring)"
    if establishment is None and recruits in (0, len(records)):
        lacking["establishment"] = "establishment (recruits per offspring)"
    if not has_sizes and recruits < FEWEST_RECRUITS:
        lacking["recruit_size"] = f"recruit_size (the mean and sd of their {records.size_label})"
    if lacking:
        bred = "none" if "offspring_data" in lacking else f"{len(records) - recruits:,}"
        raise Undefined(
            f"The table has {recruits} recruits, and {bred} that may have had offspring: too few to show recruitment. "
            f"Set {' and '.join(lacking.values())}. Any recruit needs a row with a next size and a blank first size.",
            name="too few recruits",
            parameters=lacking,
        )
    return given


def first_sizes(records: SizeRecords) -> tuple[float, float] | None:
    """The mean and sd of the smallest quarter of the sizes, from which a cohort starts; or None if it has recruits."""
    if records.counts["recruits"] >= FEWEST_RECRUITS:
        return None
    sizes = records.of("growth").size
    smallest = sizes[sizes <= np.nanquantile(sizes, 0.25)]
    return float(smallest.mean()), float(max(smallest.std(), 0.01 * np.nanstd(sizes)))


def units_check(records: SizeRecords, mean: float) -> list[Check]:
    """A failed check if the reader chose log sizes by itself, since `recruit_size` may then not be in logs."""
    if records.is_scale_declared or not records.log_scale or mean <= 0:
        return []
    message = (
        f"Log sizes fit growth better, so recruit_size was read as logs: a typical recruit has a size of "
        f"{math.exp(min(mean, 700)):.3g}. If that is right, set size_scale to 'log'; for {mean:g}, to 'linear'."
    )
    return [Check("units of recruit_size", False, message, parameters=["size_scale", "recruit_size"])]


def parents_check(records: SizeRecords) -> list[Check]:
    """A failed check if the recruits are credited to a table of survivors, whose deaths are in another table."""
    counts = records.counts
    if "survival" not in records.apart or counts["deaths"] or counts["unknown fates"]:
        return []
    message = (
        f"All {counts['survivors']:,} parents in the main table survived. If it leaves out those that died, their "
        "recruits are credited to the others, and λ is too high. Set establishment to the recruits for each offspring."
    )
    return [Check("parents that died", False, message, parameters=["establishment"])]


def limits(records: SizeRecords, given: dict[str, float], chosen: Sequence[float] | None) -> tuple[float, float]:
    """The ends of the mesh: as `chosen`, or a tenth beyond the sizes at each end, stopping at 0 if none is below.

    A cohort with no births gets more room to grow.
    """
    sizes = records.all_sizes
    if "recruit_sd" in given:
        sizes = np.append(sizes, given["recruit_intercept"] + given["recruit_sd"] * np.array([-2, 2]))
    low, high = float(np.nanmin(sizes)), float(np.nanmax(sizes))
    floor = -math.inf if records.log_scale or low < 0 else 0.0
    lower, upper = max(low - 0.1 * (high - low), floor), high + (0.6 if records.has_only_growth else 0.1) * (high - low)
    if chosen is None:
        return lower, upper
    ends = matching.pair("size_limits", chosen, ("lower", "upper"), ("min", "max"))
    if records.log_scale and checks.number("upper", ends[1]) > 3 * upper - 2 * lower:
        findings.warn(
            "size limits not logged",
            f"size_limits ends at {ends[1]:g}, but the analysis is of log sizes, which end near {upper:.2g}. If "
            "you gave sizes, give their logs.",
            parameters=["size_limits"],
        )
    return ends
