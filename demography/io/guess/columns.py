"""What a table's columns hold, where their headings alone do not settle it.

The user can declare which columns tell sites, treatments or species apart with `group_column`; which hold reproduction,
and the stage that recruits enter, with `offspring_column` and `recruit_stage`; and whether sizes are better analysed as
logarithms with `size_scale`.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from demography.estimation.linear_models import fit_line
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Notes
from demography.io.formats.cells import is_fraction, is_text
from demography.io.guess.vocabulary import NEWBORN, stage_key
from demography.io.table.roles import EFFORT, EFFORT_WORDS, GROUP, OFFSPRING, YEAR_MARK, Role
from demography.io.table.table import Table
from demography.names import are_numbered, key, natural_order

_EFFORT = re.compile(rf"(?:{EFFORT_WORDS}|buds?)(?![a-z])")
# Such as log_size, lnVol, Area (log10) or logheight; but not logger or length.
_LOGGED = re.compile(r"(?<![a-z])(log|ln)(?![a-z])|^(log|ln)(size|area|vol|height|length|mass|weight|diam|dbh|cover)")


def named_like_groups(table: Table, headings: Iterable[str], role: Role = GROUP) -> dict[str, list[str]]:
    """The columns with a heading such as site that hold several labels, with those labels."""
    found = {}
    for heading in filter(role.fits, headings):
        labels = list(dict.fromkeys(filter(None, np.array(table.text(heading), dtype=object)[table.used])))
        if len(labels) > 1:
            found[heading] = labels
    return found


def telling_matrices_apart(
    table: Table, titles: list[str], others: list[str], entries: Sequence[Sequence[object]]
) -> list[str]:
    """The `others` that tell matrices apart where the `titles` do not, or that put whole matrices at different sites.

    In a long table, `entries` are the columns that place a row in its matrix.
    """

    def distinct(*labels: Sequence[object]) -> int:
        return len(set(zip(*labels, strict=True))) or 1

    years = [table.filled_down(name) for name in titles]
    wordy = [name for name in others if any(map(is_text, set(table.text(name))))]
    whole = [name for name in others if not any(map(is_fraction, set(table.written(name))))]
    places = list(filter(GROUP.fits, dict.fromkeys([*wordy, *whole])))
    found: dict[str, list[str]] = {}
    for name in dict.fromkeys([*places, *wordy]):
        labels = table.filled_down(name, needed=False) if name in places else table.text(name)
        known = [*years, *found.values()]
        gain = distinct(*known, *entries, labels) / distinct(*known, *entries)
        if name not in places:
            # In a long table, a remark may tell two rows apart, but the name of a matrix does so for most.
            tells = all(labels) and (gain >= 1.5 if entries else gain > 1)
        elif name in wordy:
            is_new = all(labels) and distinct(*found.values(), labels) > distinct(*found.values())
            tells = gain > 1 or (is_new and distinct(*known, labels) == distinct(*known))
        else:
            tells = gain > 1 and all(map(str.isdigit, filter(None, labels)))
        if tells:
            found[name] = labels
    return [name for name in others if name in found]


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


def is_named_as_logged(heading: str) -> bool:
    """Whether a heading says that its sizes are logarithms already."""
    return bool(_LOGGED.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


def likely_scale(heading: str, transitions: Transitions, notes: Notes, *, are_positive: bool) -> str:
    """The scale, "log" or "linear", on which a straight line fits growth better, unless sizes are logged already."""
    both = np.isfinite(transitions.state) & np.isfinite(transitions.next_state)
    before, after = transitions.state[both], transitions.next_state[both]
    scale = "linear"
    if is_named_as_logged(heading):
        reason = f"Sizes are used as they are: the heading {heading!r} says that they are logged."
    elif not are_positive:
        reason = "Sizes are used as they are: some are negative, so they are taken to be logged already."
    elif len(np.unique(before)) < 4:
        return scale  # the fits will say what is missing
    else:
        # The Jacobian puts both likelihoods on the scale of the measurements.
        plain, logged = fit_line(after, [before]).sd, fit_line(np.log(after), [np.log(before)]).sd
        gain = 2 * len(after) * (np.log(max(plain, 1e-300) / max(logged, 1e-300)) - np.log(after).mean())
        scale, other = ("log", "linear") if gain > 0 else ("linear", "log")
        reason = f"Growth fits better on the {scale} scale than the {other}, by {abs(gain):.0f} in AIC."
    notes.note("scale of sizes", reason, "size_scale")
    return scale
