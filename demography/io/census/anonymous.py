"""Records that do not say who the parents were: the anonymous forms of Arrontes (2021), section 3.1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from demography.checks import Array
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Notes
from demography.io.by_name import is_named, numbers_by_name, plain_number
from demography.io.census.reproduction import Recruitment
from demography.io.formats.sheet import Unreadable
from demography.io.options import Options
from demography.names import listed


@dataclass(frozen=True)
class Sharing:
    """Types I and II. `effort` is each transition's claim on the recruits, and `form` the same for a `Census`."""

    source: str
    effort: Array
    form: dict[str, Any]


def sharing_by_stage(steps: Transitions, kept: Array, sources: list[str], options: Options) -> Sharing | None:
    """None unless `relative_fertility` or `breeders` is set."""
    given = {name: getattr(options, name) for name in ("relative_fertility", "breeders") if getattr(options, name)}
    if not given:
        return None
    source, stages = " and ".join(given), steps.stages or ()
    if sources:
        raise Unreadable(
            f"{source} is for records with no column of reproduction, but these have {listed(sources)}. Leave it "
            "empty, or set offspring_column to 'none'."
        )
    if options.timing == "unknown":
        raise Unreadable(
            f"With {source}, the time of the census decides who the parents are. Set timing to 'prebreeding' if it "
            "came just before the births, or to 'postbreeding' if just after."
        )
    for name, items in given.items():
        if not all(map(is_named, items)):  # records have no order of stages that the user could know
            raise Unreadable(f"{name} must name its stages, as {stages[-1]} = 2. They are {listed(list(stages), 30)}.")
    numbers = {name: numbers_by_name(name, items, stages) for name, items in given.items()}
    classes, present = steps.state, np.ones(len(steps))
    if options.timing == "postbreeding":
        classes = np.where(np.isfinite(steps.next_state), steps.next_state, steps.state)
        present = np.nan_to_num(steps.survived)
    classes, present = np.nan_to_num(classes).astype(int), present * np.isfinite(steps.state)
    weights = numbers.get("relative_fertility", np.ones(len(stages)))
    if "breeders" in numbers:
        followed = np.bincount(classes, present * steps.count * kept, len(stages))
        weights = weights * numbers["breeders"] / np.maximum(followed, 1)
    form = {name.removeprefix("relative_"): dict(zip(stages, own, strict=True)) for name, own in numbers.items()}
    return Sharing(source, weights[classes] * present, form | {"timing": options.timing})


def given_recruits(
    steps: Transitions, kept: Array, years: list[str], year: Array, values: Array, options: Options, notes: Notes
) -> Recruitment:
    """The `recruits` that the user counted: one total, or a number for each year."""
    if options.recruits_per_offspring or values.shape[1] > 1:
        other = "recruits_per_offspring" if options.recruits_per_offspring else "a column for each stage of recruit"
        raise Unreadable(f"recruits and {other} each say how many recruits there were. Give only one.")
    if steps.having(Outcome.RECRUIT).any():
        notes.add("recruits was used in place of the newcomers in the records.", warn=True)
    by_year = np.bincount(year, values[:, 0] * steps.count * kept, len(years))
    if not by_year.any():
        raise Unreadable(
            "recruits is set, but the records do not show who could have bred. Set offspring_column to a column of "
            "fruits or the like, or of 1 for those that bred; or set breeders or relative_fertility."
        )
    if not options.has_yearly_recruits:
        return Recruitment(years, plain_number("recruits", options.recruits[0]) * by_year / by_year.sum(), by_year)
    found = numbers_by_name("recruits", options.recruits, years)
    if len(options.recruits) < np.count_nonzero(np.bincount(year, kept)):
        raise Unreadable(f"recruits leaves out some of {listed(years, 30)}. Give each year its number, 0 if none.")
    return Recruitment(years, found, by_year)
