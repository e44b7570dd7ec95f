"""Reproduction in records by stage: how many recruits it gives, and in which stages, as the user has declared."""

import math
from typing import Any, NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.stages.recruit_ratio import Recruitment, claims_on_recruits, output_of_transitions
from demography.estimation.stages.tally import Fertility
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check, Notes, Refusal
from demography.io.by_name import is_named, numbers_by_name, plain_number
from demography.io.census.field_table import FieldTable
from demography.io.guess.columns import (
    likely_recruit_stage,
    reproduction_columns,
    stage_named,
    stage_of_column,
)
from demography.io.options import Options
from demography.io.table.roles import OFFSPRING
from demography.names import listed


class Output(NamedTuple):
    """The columns of reproduction, by heading. With `is_effort`, they count fruits or the like, and not recruits."""

    columns: dict[str, Array]
    is_effort: bool


def read_output(table: FieldTable, stages: tuple[str, ...]) -> Output:
    """The table's reproduction. As it is the last thing to be read, this also notes the columns that are not used."""
    headings, is_effort = reproduction_columns(table, stages)
    if unused := table.unused(*headings):
        table.sheet.note("columns not used", f"the columns {listed(unused)} were not used.")
        _doubt_tallies(table, [*table.roles.values(), *headings], unused)
    return Output({heading: table.counts(heading) for heading in headings}, is_effort)


def _doubt_tallies(table: FieldTable, used: list[str], unused: list[str]) -> None:
    """Records of individuals repeat one another. Where none does, each row may be a tally under another heading."""
    if "count" in table or "fate" not in table or not table.all_differ(used):
        return
    for name in unused:
        cells = table.written(name)
        if all(map(str.isdecimal, cells)) and len(set(cells)) > 1 and cells != list(map(str, range(1, len(cells) + 1))):
            remedy = f"If {name!r} is a number of individuals, rename it count."
            text = f"each row was taken as one individual, but no two are alike. {remedy}"
            table.sheet.note("rows may be tallies", text, warn=True)


def fertility_of(
    steps: Transitions, kept: Array, years: list[str], year: Array, output: Output, options: Options, notes: Notes
) -> tuple[Fertility, tuple[Check, ...]]:
    """How one population's reproduction becomes recruits, with the checks of that. The arguments are as for `Tally`."""
    names, values = list(output.columns), output_of_transitions(output.columns, steps, notes)
    parents: dict[str, Any] = {}
    if by_stage := _parents_by_stage(steps.stages or (), names, options):
        names = [" and ".join(by_stage)]
        numbers = {name.removeprefix("relative_"): own for name, own in by_stage.items()}
        values = claims_on_recruits(steps, kept, options.timing, **numbers)[:, None]
        parents = {name: dict(zip(steps.stages or (), own, strict=True)) for name, own in numbers.items()}
        parents["timing"] = options.timing
    shares = _destinations(steps, names, options, notes)
    if options.recruits:
        recruitment = _given_recruits(steps, kept, years, year, values, options, notes)
    else:
        entry, step = int(shares[0].argmax()), math.ceil(options.interval)
        recruitment = Recruitment.counted(steps, years, year, values.sum(axis=1), entry, step)
    is_yearly = options.recruitment == "yearly" or options.has_yearly_recruits
    if (output.is_effort or by_stage or options.recruits) and not options.recruits_per_offspring:
        ratio, ratios = recruitment.per_unit(names[0], notes, yearly=is_yearly, is_given=bool(options.recruits))
        found = () if is_yearly or options.recruits else recruitment.evenness(names[0])
        return Fertility(values, shares, ratio, ratios, parents, is_yearly), found
    ratio, found = options.recruits_per_offspring or 1, ()
    if names and options.recruits_per_offspring:
        text = f"Each unit of {listed(names)} gives {ratio:g} recruits, as recruits_per_offspring says."
        notes.note("recruits per unit", text, "recruits_per_offspring")
    elif names:
        text = (
            f"{listed(names)} was read as the recruits that each individual left alive at the next census. If it "
            "counts both sexes, or young that may die before then, set recruits_per_offspring."
        )
        notes.note("offspring are recruits", text, "recruits_per_offspring")
        if steps.having(Outcome.RECRUIT).any() or not (len(names) > 1 or OFFSPRING.fits(names[0])):
            found = recruitment.agreement(names[0])
    if is_yearly:
        text = "recruitment had no effect, as no ratio of recruits to fruits or the like is estimated."
        notes.note("no effect", text, "recruitment", warn=True)
    return Fertility(values, shares, ratio, np.full(len(years), ratio), parents or None), found


def _parents_by_stage(stages: tuple[str, ...], headings: list[str], options: Options) -> dict[str, Array]:
    """The numbers in `relative_fertility` and `breeders`, of those that are set: types I and II of Arrontes (2021)."""
    given = {name: getattr(options, name) for name in ("relative_fertility", "breeders") if getattr(options, name)}
    if given and headings:
        text = (
            f"{' and '.join(given)} is for records with no column of reproduction, but these have {listed(headings)}. "
            "Leave it empty, or set offspring_column to 'none'."
        )
        raise Refusal("two kinds of parents", text, parameters=[*given, "offspring_column"])
    if given and options.timing == "unknown":
        text = (
            f"With {' and '.join(given)}, the time of the census decides who the parents are. Set timing to "
            "'prebreeding' if it came just before the births, or to 'postbreeding' if just after."
        )
        raise Refusal("no timing", text, parameters=["timing"])
    for name, items in given.items():
        if not all(map(is_named, items)):  # records have no order of stages that the user could know
            text = f"{name} must name its stages, as {stages[-1]} = 2. They are {listed(stages, 30)}."
            raise Refusal("stages not named", text, parameters=[name])
    return {name: numbers_by_name(name, items, stages) for name, items in given.items()}


def _given_recruits(
    steps: Transitions, kept: Array, years: list[str], year: Array, values: Array, options: Options, notes: Notes
) -> Recruitment:
    """The `recruits` that the user counted: one total, or a number for each year."""
    if options.recruits_per_offspring or values.shape[1] > 1:
        other = "recruits_per_offspring" if options.recruits_per_offspring else "a column for each stage of recruit"
        text = f"recruits and {other} each say how many recruits there were. Give only one."
        raise Refusal("recruits given twice", text, parameters=["recruits", "recruits_per_offspring"])
    if steps.having(Outcome.RECRUIT).any():
        notes.note("newcomers not used", "recruits was used in place of the newcomers in the records.", warn=True)
    by_year = np.bincount(year, values[:, 0] * steps.count * kept, len(years))
    if not by_year.any():
        text = (
            "recruits is set, but the records do not show who could have bred. Set offspring_column to a column of "
            "fruits or the like, or of 1 for those that bred; or set breeders or relative_fertility."
        )
        raise Refusal("no parents", text, parameters=["offspring_column", "breeders", "relative_fertility"])
    if not options.has_yearly_recruits:
        return Recruitment(years, plain_number("recruits", options.recruits[0]) * by_year / by_year.sum(), by_year)
    found = numbers_by_name("recruits", options.recruits, years)
    if len(options.recruits) < np.count_nonzero(np.bincount(year, kept)):
        text = f"recruits leaves out some of {listed(years, 30)}. Give each year its number, 0 if none."
        raise Refusal("year with no number", text, parameters=["recruits"])
    return Recruitment(years, found, by_year)


def _destinations(steps: Transitions, headings: list[str], options: Options, notes: Notes) -> Array:
    """For each column of reproduction, the share of its recruits that enters each stage."""
    stages = steps.stages or ()
    unit = np.eye(len(stages))
    if options.recruit_stage:
        chosen = stage_named(options.recruit_stage, stages)
        if chosen is None or len(headings) > 1:
            cause = "is not a stage" if chosen is None else "cannot apply to several columns: set offspring_column too"
            text = f"recruit_stage {options.recruit_stage!r} {cause}. {checks.suggest(options.recruit_stage, stages)}"
            raise Refusal("wrong recruit stage", text, parameters=["recruit_stage", "offspring_column"])
        return unit[[chosen]]
    named = [stage_of_column(heading, stages) for heading in headings]
    if named and None not in named:
        notes.note("recruits' stage", f"The recruits in {listed(headings)} enter the stage of that name.")
        return unit[np.array(named)]
    if (new := steps.having(Outcome.RECRUIT)).any():
        seen = np.bincount(steps.next_state[new].astype(int), steps.count[new], len(stages))
        notes.note("recruits' stage", f"Recruits enter the stages as the {seen.sum():,.0f} that were seen did.")
        return seen[None] / steps.count[new].sum()
    guess = likely_recruit_stage(steps)
    if guess and headings:
        text = f"Recruits enter the stage {stages[guess[0]]!r}, {guess[1]}. If not, set recruit_stage."
        notes.note("recruits' stage", text, "recruit_stage")
    elif headings:
        text = f"The records do not show which stage recruits enter. Set recruit_stage to one of {listed(stages)}."
        raise Refusal("no recruit stage", text, parameters=["recruit_stage"])
    return unit[[guess[0] if guess else 0]]
