"""Reproduction in records by stage: which columns hold it, and how many recruits it gives, in which stages."""

import re
from typing import NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check, Notes
from demography.io.census.absence_checks import UNLIKELY
from demography.io.census.field_table import FieldTable
from demography.io.columns import Role, thing_counted
from demography.io.formats.sheet import Unreadable
from demography.io.guess import vocabulary as words
from demography.io.options import Options
from demography.io.table.columns_by_year import YEAR_MARK, in_any_year
from demography.names import counted, key, listed, natural_order

OFFSPRING = Role("offspring", words.OFFSPRING, thing_counted, ranked=False)
EFFORT = Role(
    "offspring", (*words.EFFORT, *(word.removesuffix("s") for word in words.EFFORT)), thing_counted, ranked=False
)
_EFFORT = re.compile(rf"(?:{'|'.join(EFFORT.headings)}|buds?)(?![a-z])")


class Output(NamedTuple):
    """The `values` of each of the `sources`, by record. With `is_effort`, they are fruits or the like."""

    sources: list[str]
    values: Array
    is_effort: bool


def _stage_named(name: str, stages: tuple[str, ...]) -> int | None:
    """The stage that a column is named after, in the singular or the plural."""
    keys = [words.stage_key(stage).removesuffix("s") for stage in stages]
    own = words.stage_key(name.replace(YEAR_MARK, "")).removesuffix("s")
    return keys.index(own) if own in keys else None


def _is_effort(name: str) -> bool:
    return bool(_EFFORT.search(key(name)))


def read_output(table: FieldTable, stages: tuple[str, ...]) -> Output:
    headings, is_paired = table.unused(), "fate" in table
    # "flowers" beside a stage called "flower" counts blooms, not recruits into that stage.
    by_stage = [name for name in headings if _stage_named(name, stages) is not None] if is_paired else []
    by_stage = [name for name in by_stage if not _is_effort(name) or words.NEWBORN.search(key(name))]
    if by_stage and "offspring" not in table.named and set(OFFSPRING.matches(headings)) <= set(by_stage):
        sources, is_effort = by_stage, False
    else:
        source = table.find(OFFSPRING) or table.find(EFFORT)
        sources = [source] if source else []
        # A census counts its recruits, so there any measure of reproduction can be scaled to them.
        is_effort = _is_effort(source) or not (is_paired or in_any_year(OFFSPRING).matches(sources))
        is_effort &= bool(source) and source not in by_stage
    if unused := table.unused(*sources):
        table.sheet.note(f"the columns {listed(unused)} were not used.")
        _doubt_tallies(table, [*table.headings.values(), *sources], unused)
    values = [table.counts(name) for name in sources] or [np.zeros(len(table.records))]
    return Output(sources, np.column_stack(values), is_effort)


def _doubt_tallies(table: FieldTable, used: list[str], unused: list[str]) -> None:
    """Records of individuals repeat one another. Where none does, each row may be a tally under another heading."""
    records = table.records
    if "count" in table or "fate" not in table or not records.all_differ(used):
        return
    for name in unused:
        cells = records.cells(name)
        if all(map(str.isdecimal, cells)) and len(set(cells)) > 1 and cells != list(map(str, range(1, len(cells) + 1))):
            table.sheet.note(
                f"each row was taken as one individual, but no two are alike. If {name!r} is a number of individuals, "
                "rename it count.",
                warn=True,
            )


def filled(output: Output, steps: Transitions, notes: Notes) -> Array:
    """The output of each transition, with its blanks filled."""
    values = np.where(np.isfinite(steps.state)[:, None], output.values[steps.record], 0)
    dead, counts = steps.having(Outcome.DIED, Outcome.VANISHED), np.isfinite(steps.survived)
    for name, column, written in zip(output.sources, values.T, output.values.T, strict=False):
        blank = np.isnan(column)
        # Where zeros are never written, or never for the dead, a blank is a zero. Elsewhere it is a missed count.
        column[blank if not (written == 0).any() else blank & dead & blank[dead].all()] = 0
        missed = 0
        for stage in np.unique(steps.state[np.isnan(column)]):
            members, unknown = steps.state == stage, np.isnan(column)
            mean = column[members & ~unknown].mean() if (members & ~unknown).any() else 0
            missed += int((members & counts & unknown).sum()) if mean else 0
            column[members & unknown] = mean
        if zeros := int((blank & counts).sum()) - missed:
            notes.add(f"{counted(zeros, 'blank')} in {name!r} counted as no offspring.")
        if missed:
            notes.add(
                f"{counted(missed, 'blank')} in {name!r} took the mean of the stage. Write 0 for none.", warn=True
            )
    return values


def are_numbered(stages: tuple[str, ...]) -> bool:
    """Whether the names are one pattern with a number in it, as 1, 2, 3+ or age0, age1."""
    parts = [natural_order(stage) for stage in stages]
    return all(len(part) > 1 for part in parts) and len({part[0] for part in parts}) == 1


def destinations(steps: Transitions, sources: list[str], options: Options, notes: Notes) -> Array:
    """For each column of reproduction, the share of its recruits that enters each stage."""
    stages = steps.stages or ()
    unit = np.eye(len(stages))
    if options.recruit_stage:
        chosen = _stage_named(options.recruit_stage, stages)
        if chosen is None or len(sources) > 1:
            cause = "is not a stage" if chosen is None else "cannot apply to several columns: set offspring_column too"
            raise Unreadable(
                f"recruit_stage {options.recruit_stage!r} {cause}. {checks.suggest(options.recruit_stage, stages)}"
            )
        return unit[[chosen]]
    named = [_stage_named(name, stages) for name in sources if words.NEWBORN.search(key(name)) or not _is_effort(name)]
    if named and None not in named:
        notes.add(f"The recruits in {listed(sources)} enter the stage of that name.")
        return unit[np.array(named)]
    if (new := steps.having(Outcome.RECRUIT)).any():
        notes.add(f"Recruits enter the stages as the {steps.count[new].sum():,.0f} that were seen did.")
        return (
            np.bincount(steps.next_state[new].astype(int), steps.count[new], len(stages))[None] / steps.count[new].sum()
        )
    moved = steps.having(Outcome.SURVIVED) & (steps.next_state != steps.state)
    unreached = np.setdiff1d(range(len(stages)), steps.next_state[moved]).tolist()
    young = [index for index, stage in enumerate(stages) if words.NEWBORN.search(key(stage))]
    clues = {
        "the lowest": [stages.index(min(stages, key=natural_order))] if are_numbered(stages) else [],
        "the only one that no other stage leads to": unreached,
        "going by its name": [index for index in young if index in unreached] or young,
        "the smallest": [index for index, stage in enumerate(stages) if key(stage) == "small" and not young],
    }
    for reason, candidates in clues.items():
        if len(candidates) == 1:
            if sources:
                notes.add(f"Recruits enter the stage {stages[candidates[0]]!r}, {reason}. If not, set recruit_stage.")
            return unit[candidates]
    if not sources:
        return unit[:1]
    raise Unreadable(
        f"The records do not show which stage recruits enter. Set recruit_stage to one of {listed(list(stages))}."
    )


class Recruitment(NamedTuple):
    """By year: the recruits found at its end, and the `effort` before them. Both are 0 if either is unknown."""

    years: list[str]
    recruits: Array
    effort: Array

    @classmethod
    def counted(
        cls, steps: Transitions, years: list[str], year: Array, effort: Array, entry: int, step: int
    ) -> "Recruitment":
        """With no newcomers' rows, the recruits are those in the `entry` stage that were not there before."""

        def by_year(values: Array) -> Array:
            return np.bincount(year, values * steps.count, len(years))

        if (new := steps.having(Outcome.RECRUIT)).any():
            is_followed = by_year(steps.outcome < Outcome.LOST) > 0
            return cls(
                years, by_year(new * steps.credit), by_year(effort * (steps.outcome <= Outcome.LOST)) * is_followed
            )
        present, stayed = by_year(steps.state == entry), by_year(steps.next_state == entry)
        numbered = {int(name): at for at, name in enumerate(years) if name.isdecimal()}
        later = np.array([numbered.get(int(name) + step, -1) if name.isdecimal() else -1 for name in years])
        return cls(years, np.maximum(present[later] - stayed, 0) * (later >= 0), by_year(effort) * (later >= 0))

    def per_unit(self, name: str, options: Options, notes: Notes) -> tuple[float, Array]:
        """The recruits for each fruit or the like: in all years together, and in each."""
        recruits, total = self.recruits.sum(), self.effort.sum()
        if not recruits or not total:
            raise Unreadable(
                f"{name!r} does not count recruits, and the records do not show how many recruits followed. Set "
                "recruits_per_offspring to the number that each gives by the next census."
            )
        is_own = (self.effort > 0) & (options.recruitment == "yearly")
        rates = np.divide(self.recruits, self.effort, out=np.full(len(is_own), recruits / total), where=is_own)
        how = "on average, but each year has its own ratio" if is_own.any() else "in every year"
        can_vary = (self.effort > 0).sum() > 1 and not is_own.any()
        note = (
            f"{name!r} does not count recruits. In all, {total:,.0f} were followed by {recruits:,.0f} new individuals "
            f"a year later, so each is taken to give {recruits / total:.4g} recruits, {how}. That assumes that the "
            "same plots were searched each year, with no seed bank or immigration. To use another number, set "
            "recruits_per_offspring." + (" For each year's own, set recruitment to 'yearly'." if can_vary else "")
        )
        if options.recruits:
            note = f"The {recruits:,.0f} recruits were shared among their possible parents by {name!r}."
            note += " One ratio serves for all years: to let them differ, give recruits for each." if can_vary else ""
        notes.add(note, warn=can_vary or not options.recruits)
        if is_own.any() and (others := [year for year, own in zip(self.years, is_own, strict=True) if not own]):
            notes.add(f"{listed(others)} took the average ratio, having no {name!r} or no count of what followed.")
        if is_own.any() and (orphans := self.recruits[~is_own].sum()):
            notes.add(
                f"{orphans:,.0f} recruits followed a year with no {name!r}, and are in no yearly matrix.", warn=True
            )
        return float(recruits / total), rates

    def evenness(self, name: str) -> tuple[Check, ...]:
        """Could one ratio have given every year's recruits? This is the likelihood ratio test for Poisson counts."""
        from scipy.special import chdtrc, rel_entr

        known = self.effort > 0
        recruits, effort = self.recruits[known], self.effort[known]
        if len(effort) < 2 or not recruits.any():
            return ()
        deviance = 2 * rel_entr(recruits, effort * recruits.sum() / effort.sum()).sum()
        passed, ratios = bool(chdtrc(len(effort) - 1, deviance) >= UNLIKELY), recruits / effort
        message = f"The recruits for each of {name!r} range from {ratios.min():.3g} to {ratios.max():.3g} between years"
        if passed:
            message += ", as chance allows."
        else:
            message += ", yet one ratio serves for all, so the years look too alike. Set recruitment to 'yearly'."
        return (Check("recruitment in each year", passed, message),)

    def agreement(self, name: str) -> tuple[Check, ...]:
        """A column that is taken to count recruits should match the recruits that were found."""
        recruits, total = self.recruits.sum(), self.effort.sum()
        if not recruits or not total:
            return ()
        passed = bool(abs(total - recruits) <= max(min(total, recruits), 10))
        message = f"{name!r} is taken to count recruits. It sums to {total:,.0f}, and {recruits:,.0f} followed."
        if not passed:
            message += (
                f" If the same plots were searched for both, set recruits_per_offspring to {recruits / total:.3g}."
            )
        return (Check("offspring and recruits", passed, message),)
