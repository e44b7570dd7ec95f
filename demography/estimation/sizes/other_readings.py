"""λ under the other curves, scales, readings and meshes that a careful modeller might have chosen."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from demography.estimation.sizes.observations import Observations, flowering
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.sizes.vital_rates import SIZED
from demography.findings import Check, DemographyWarning
from demography.models.discretisation import EVICTIONS
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.models.refinement import refine
from demography.results import DataFrame, Result, frame

AS_FITTED = "as fitted"
LEAST_DISAGREEMENT = 0.01
MUCH_WORSE = 20  # in deviance
CURVES = {"auto": "curves chosen by AIC", "linear": "straight lines", "flexible": "the most flexible curves"}
# How far λ may move before a check fails.
WITH_MORE_NODES, WITH_ANY_CHOICE = 0.001, 0.01
WIDENING = 0.15  # of the range, at each end


class Reading(NamedTuple):
    """λ under one other set of choices. If those are not reasonable for the data, `fault` says why."""

    growth_rate: float
    fault: str = ""


def others(observations: Observations, arguments: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name of each other reading that these records allow, with the arguments of `SizeFit` that it changes."""
    records = observations.records
    for curves, name in CURVES.items():
        if curves != arguments["curves"]:
            yield name, {"curves": curves}
    is_measured = records.log_scale or (records.is_positive and np.nanmin(records.all_sizes) > 0)
    if is_measured and not arguments["rates"]:
        yield _on_the_other_scale(records, arguments["recruit_size"])
    if with_blanks(records) is not None:
        yield "a blank means no reproduction", {"records": blanks_as_zero(records)}
    if records.is_shared_by_size and arguments["establishment"] is None:
        columns = {role: name for role, name in records.columns.items() if role != "offspring"}
        unknown = np.full(len(records), np.nan)
        yield "parents of any size have equal shares", {"records": replace(records, columns=columns, offspring=unknown)}
    flowered, persisted, _ = flowering(records)
    if not observations.is_fatal and flowered and persisted <= flowered / 10:
        yield "flowering is fatal", {"fatal_flowering": "yes"}


def with_blanks(records: SizeRecords) -> SizeRecords | None:
    """The table in which blanks for reproduction were taken as unknown for want of a declaration, if there is one."""
    return next((table for table in map(records.of, ("offspring", "reproduction")) if table.is_blank.any()), None)


def blanks_as_zero(records: SizeRecords) -> SizeRecords:
    """The same records, with each blank for reproduction read as none."""

    def filled(table: SizeRecords) -> SizeRecords:
        role = "reproduced" if "reproduced" in table.columns else "offspring"
        changes: dict[str, Any] = {role: np.where(table.is_blank, 0, getattr(table, role))}
        return replace(table, **changes, is_blank=np.zeros(len(table), bool))

    return records.in_each_table(filled)


def blank_check(records: SizeRecords, growth_rate: float, with_zeros: float) -> Check:
    """A check that λ hardly depends on whether a blank means unknown reproduction or none."""
    message = (
        f"Reproduction is blank in {records.is_blank.sum():,} row(s), which were given the average for their size. "
        f"If a blank means none, λ for one interval is {with_zeros:.3f}, against {growth_rate:.3f}."
    )
    if abs(with_zeros - growth_rate) <= LEAST_DISAGREEMENT:
        return Check("blank reproduction", True, message)
    if (records.survived[records.is_blank] < 1).mean() > 0.9:
        message += " Nearly all of them died: if only survivors were counted, set reproduction_census to 'second'."
    message += " Set blank_reproduction to 'zero' or 'unknown' to settle it."
    return Check("blank reproduction", False, message, parameters=["blank_reproduction", "reproduction_census"])


def bank_check(growth_rate: float, without: float, staying: float) -> Check:
    """A check that λ does not rest on the chances given for the seed bank.

    `without` is λ with no bank, or NaN if the counted recruits do not fix it. `staying` is the elasticity to staying.
    """
    message = f"The chance of staying in the seed bank holds {staying:.0%} of the elasticity of λ."
    if staying <= 0.5 and not abs(growth_rate - without) > LEAST_DISAGREEMENT:
        return Check("lasting seeds", True, message)
    if math.isfinite(without):
        message += f" Without the bank, λ for one interval is {without:.3f}, against {growth_rate:.3f}."
    remedy = (
        " So λ and the risk rest on seed_bank, which the interval takes as exact, and may say more about how slowly "
        "the bank drains than about the plants. Try other chances, and none."
    )
    return Check("lasting seeds", False, message + remedy, parameters=["seed_bank"])


def _on_the_other_scale(records: SizeRecords, recruit_size: tuple[float, float] | None) -> tuple[str, dict[str, Any]]:
    """The reading that takes logs of the sizes, or that undoes them."""
    to_logs = not records.log_scale
    convert = np.log if to_logs else np.exp
    converted = records.in_each_table(
        lambda table: replace(
            table, size=convert(table.size), next_size=convert(table.next_size), log_scale=to_logs, is_logged=to_logs
        )
    )
    if recruit_size:  # by the moments of a lognormal
        mean, sd = recruit_size
        if to_logs:
            variance = math.log1p((sd / max(mean, sd / 10)) ** 2)
            recruit_size = (math.log(max(mean, sd / 10)) - variance / 2, math.sqrt(variance))
        else:
            recruit_size = (math.exp(mean + sd**2 / 2), math.exp(mean + sd**2 / 2) * math.sqrt(math.expm1(sd**2)))
    changes = {"records": converted, "recruit_size": recruit_size, "size_limits": None}
    return "log sizes" if to_logs else "sizes as measured, without logs", changes


@dataclass(frozen=True, repr=False, eq=False)
class Readings(Result):
    """Each of the `readings` by name, with the fit itself first."""

    readings: dict[str, Reading]

    @property
    def reasonable(self) -> dict[str, float]:
        """λ under each reading that fits the data about as well as the fit itself."""
        return {name: reading.growth_rate for name, reading in self.readings.items() if not reading.fault}

    @property
    def dissent(self) -> tuple[str, float] | None:
        """The reasonable reading that is farthest on the other side of 1, and its λ; or None."""
        own = self.readings[AS_FITTED].growth_rate
        name, rate = (min if own > 1 else max)(self.reasonable.items(), key=lambda pair: pair[1])
        return (name, rate) if (own > 1) != (rate > 1) else None

    @property
    def checks(self) -> tuple[Check, ...]:
        """Whether the reasonable readings agree that the population grows, or that it declines."""
        low, high = min(self.reasonable.values()), max(self.reasonable.values())
        message = f"The reasonable curves, scales and readings give λ from {low:.3f} to {high:.3f} for one interval."
        passed = not self.dissent or high - low <= LEAST_DISAGREEMENT
        remedy = " They disagree about growth or decline. Quote that range, or declare the reading that is right."
        return (Check("other readings", passed, message if passed else message + remedy),)

    def table(self) -> DataFrame:
        """A row for each reading, with its λ and any reason why it was set aside."""
        rows = [(rate, f"set aside: {fault}" if fault else "reasonable") for rate, fault in self.readings.values()]
        return frame(rows, list(self.readings), "model", columns=["λ", "verdict"])

    def summary(self) -> tuple[str, dict[str, object]]:
        return "λ under other reasonable choices", dict(self.reasonable)


class MeshAudit(Result):
    """The `model` under other numerical `choices`: a refined mesh, wider limits, and each treatment of eviction."""

    def __init__(self, model: GeneralIPM) -> None:
        self.model, self.choices, mesh = model, {"as fitted": model}, _mesh(model)
        extra = WIDENING * (mesh.upper - mesh.lower)
        lower = mesh.lower - extra if mesh.lower else 0  # a mesh that stops at 0 holds sizes that cannot be negative
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DemographyWarning)  # the checks say the same, once
            self.refinement = refine(model, tolerance=1e-4)
            for eviction in EVICTIONS:
                if eviction != model.eviction:
                    self.choices[f"eviction: {eviction}"] = model.replace(eviction=eviction)
            wider = Mesh.midpoint(lower, mesh.upper + extra, round((1 + 2 * WIDENING) * len(mesh)))
            self.choices |= {"wider limits": model.replace(mesh=wider), "refined mesh": self.refinement.model}

    @property
    def checks(self) -> tuple[Check, Check]:
        """Whether λ holds steady with more nodes, and with other limits and treatments of eviction."""
        nodes, finer = len(_mesh(self.model)), self.refinement.growth_rate
        if abs(finer - self.model.growth_rate) > WITH_MORE_NODES:
            fault = f"{nodes} nodes are too few, since a finer mesh gives λ = {finer:.4f}. Raise nodes."
        elif not self.refinement.converged:
            fault = f"λ had not settled by {self.refinement.nodes[-1]:,} nodes. Narrow size_limits, or take log sizes."
        else:
            fault = ""
        enough = f"A finer mesh moves λ by less than {WITH_MORE_NODES}."
        spread = np.ptp([model.growth_rate for model in self.choices.values()])
        steady = bool(spread <= WITH_ANY_CHOICE)
        moved = f"Other limits and treatments of eviction move λ by {spread:.3f}"
        remedy = ", which its interval leaves out. Set size_limits to the sizes that the species really reaches."
        return (
            Check("mesh nodes", not fault, fault or enough, parameters=["nodes", "size_limits"]),
            Check("mesh limits", steady, f"{moved}." if steady else moved + remedy, parameters=["size_limits"]),
        )

    def table(self) -> DataFrame:
        """The mesh, the share of the stable population that is evicted, and λ, under each choice."""
        rows = [
            (_mesh(model).lower, _mesh(model).upper, len(_mesh(model)), evicted_percent(model), model.growth_rate)
            for model in self.choices.values()
        ]
        return frame(rows, list(self.choices), "choice", columns=["from", "to", "nodes", "evicted (%)", "λ"])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw λ against the number of nodes. The line is flat once the mesh is fine enough."""
        return self.refinement.plot(ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = " ".join(["λ under other numerical choices.", *(check.message for check in self.checks)])
        return title, {name: model.growth_rate for name, model in self.choices.items()}


def _mesh(model: GeneralIPM) -> Mesh:
    return model.states.meshes[SIZED]


def evicted_percent(model: GeneralIPM) -> float:
    """The percentage evicted, rounded for a table, in which a millionth would only distract."""
    return round(100 * model.evicted_share, 2)
