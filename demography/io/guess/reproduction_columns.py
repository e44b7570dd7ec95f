"""Which columns of records by stage hold reproduction, and which stage recruits enter.

The user can declare these with `offspring_column` and `recruit_stage`.
"""

import re

import numpy as np

from demography.estimation.transitions import Outcome, Transitions
from demography.io.guess.vocabulary import NEWBORN, stage_key
from demography.io.table.roles import EFFORT, EFFORT_WORDS, OFFSPRING, YEAR_MARK
from demography.io.table.table import Table
from demography.names import are_numbered, key, natural_order

_EFFORT = re.compile(rf"(?:{EFFORT_WORDS}|buds?)(?![a-z])")


def stage_named(name: str, stages: tuple[str, ...]) -> int | None:
    """The position of the stage with this name, in the singular or the plural, if there is one."""
    keys = [stage_key(stage).removesuffix("s") for stage in stages]
    own = stage_key(name.replace(YEAR_MARK, "")).removesuffix("s")
    return keys.index(own) if own in keys else None


def stage_of_column(heading: str, stages: tuple[str, ...]) -> int | None:
    """The stage whose recruits a column counts, if it is named after one."""
    # "flowers" beside a stage called "flower" counts blooms, not recruits into that stage.
    is_bloom = _EFFORT.search(key(heading)) and not NEWBORN.search(key(heading))
    return None if is_bloom else stage_named(heading, stages)


def reproduction_columns(table: Table, stages: tuple[str, ...]) -> tuple[list[str], bool]:
    """The headings of reproduction, and whether they measure effort, as fruits do, and do not count recruits."""
    unused, is_paired = table.unused(), "fate" in table
    by_stage = [name for name in unused if is_paired and stage_of_column(name, stages) is not None]
    if by_stage and "offspring" not in table.declared and set(OFFSPRING.likeliest(unused)) <= set(by_stage):
        return list(map(table.heading, by_stage)), False
    heading = table.find(OFFSPRING.then(EFFORT))
    if not heading:
        return [], False
    # A census counts its recruits, so there any measure of reproduction can be scaled to them.
    is_effort = bool(_EFFORT.search(key(heading))) or not (is_paired or OFFSPRING.fits(heading))
    return [heading], is_effort and heading not in by_stage


def likely_recruit_stage(transitions: Transitions) -> tuple[int, str] | None:
    """The one stage that recruits seem to enter where none was seen, with the reason; or None if no clue settles it."""
    stages = transitions.stages or ()
    moved = transitions.having(Outcome.SURVIVED) & (transitions.next_state != transitions.state)
    unreached = np.setdiff1d(range(len(stages)), transitions.next_state[moved]).tolist()
    young = [index for index, stage in enumerate(stages) if NEWBORN.search(key(stage))]
    clues = {
        "the lowest": [stages.index(min(stages, key=natural_order))] if are_numbered(stages) else [],
        "the only one that no other stage leads to": unreached,
        "going by its name": [index for index in young if index in unreached] or young,
        "the smallest": [index for index, stage in enumerate(stages) if key(stage) == "small" and not young],
    }
    return next(((candidates[0], reason) for reason, candidates in clues.items() if len(candidates) == 1), None)
