"""Checks of a table of individuals against what was declared about it."""

from collections import Counter

import numpy as np

from demography.checks import Array
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check
from demography.io.census.absence_checks import TAG, UNLIKELY, absence_checks
from demography.io.census.field_table import DROPPED, FieldTable, numbered
from demography.io.formats.cells import is_text
from demography.io.guess import vocabulary as words
from demography.names import counted, key, listed

MOST_DROPPED = 0.02
MOST_ESTABLISHED = 0.05  # of the newcomers
FEWEST_ESTABLISHED = 3
MOST_LEVELS = 500


def table_checks(table: FieldTable, transitions: Transitions, *used: str) -> tuple[Check, ...]:
    """Those that apply. `used` names any columns that were read without having a role."""
    found = []
    if table.dropped:
        share = (table.left_out == DROPPED).mean()
        message = f"Dropped {counted(len(table.dropped), 'record')} of {len(table.used):,}."
        if share > MOST_DROPPED:
            message += " So many suggest that a column is misread. Look at the list, and at the columns' roles."
        found.append(Check("contradictions", share <= MOST_DROPPED, message))
    for heading in () if table.design.dormant_if else table.unused(*used):
        if "dormant" in key(heading) and set(map(key, table.records.text(heading))) & {"1", "1.0", "yes", "y", "true"}:
            message = (
                f"The column {heading!r} was not used, so the dormant may be read as dead, missed or newly born. "
                f"Set dormant_if to what marks them, such as {heading + ' = 1'!r}."
            )
            found.append(Check("dormant column", False, message))
            break
    labels = _groupings(table, transitions, used)
    if labels and not table.design.is_one_population:
        found.append(_one_population(transitions, labels))
    return (*found, *absence_checks(table, transitions, labels))


def _groupings(table: FieldTable, transitions: Transitions, used: tuple[str, ...]) -> dict[str, Array]:
    """The unused columns that could name sites or treatments, with each transition's label."""
    records = table.records
    who = numbered(transitions.individual)
    is_followed = any(transitions.individual) and len(who) > 1.2 * (who.max() + 1)
    # Part of a name, such as the site, may be a grouping too.
    tags = set(map(records.heading, table.design.id_column))
    tags -= set(map(records.heading, [*table.design.plot_column, *table.group_headings]))
    found = {}
    for heading in (*table.unused(*used), *sorted(tags)):
        if len(set(records.cells(heading))) > 2 * MOST_LEVELS:
            continue
        labels = np.array(records.text(heading), dtype=object)[transitions.record]
        levels = set(labels) - {""}
        if not 2 <= len(levels) <= min(MOST_LEVELS, len(labels) / 5) or levels & set(words.DEAD):
            continue
        if TAG.search(key(heading)) and not words.GROUPING.search(key(heading)):
            continue
        is_whole = all(labels)  # a column that describes the individual is blank for newcomers, or for the dead
        is_fixed = is_whole and is_followed and numbered(who, labels).max() == who.max()
        is_wordy = is_whole and not is_followed and all(map(is_text, levels)) and not _are_flags(levels)
        if words.GROUPING.search(key(heading)) or is_fixed or is_wordy:
            found[heading] = labels
    return found


def _are_flags(levels: set[str]) -> bool:
    return set(map(key, levels)) <= {"yes", "no", "y", "n", "true", "false", "t", "f", "alive", *words.DEAD}


def _one_population(transitions: Transitions, groupings: dict[str, Array]) -> Check:
    from scipy.stats import rankdata

    known = np.isfinite(transitions.next_state) & transitions.starts
    growth = np.full(len(known), np.nan)
    growth[known] = rankdata(transitions.next_state[known])
    is_recruit = transitions.having(Outcome.RECRUIT)
    alike, everyone = numbered(transitions.group, transitions.classes), numbered(transitions.group)
    rates = {
        "survival": (transitions.survived, alike),
        "growth": (growth, alike),
        "recruitment": (np.where(is_recruit | (transitions.outcome <= Outcome.LOST), is_recruit, np.nan), everyone),
    }
    differing = {
        heading: names
        for heading, labels in groupings.items()
        if (names := [name for name, rate in rates.items() if _chance(*rate, labels, transitions.count) < UNLIKELY])
    }
    if not differing:
        return Check("one population", True, f"The rates do not clearly differ by {listed(list(groupings))}.")
    causes = "; ".join(f"{' and '.join(names)} by {heading!r}" for heading, names in differing.items())
    return Check(
        "one population",
        False,
        f"The rates differ across columns that were not used: {causes}. Pooled, they may describe no real population. "
        "Set group_column to compare them, or to 'none' to pool them on purpose.",
    )


def _chance(values: Array, strata: Array, labels: Array, count: Array) -> float:
    """The p of a one-way analysis of variance by `labels`, on what is left of `values` within `strata`."""
    from scipy.special import fdtrc

    known = np.isfinite(values) & (labels != "") & (count > 0)
    values, count, strata, levels = values[known], count[known], numbered(strata[known]), numbered(labels[known])
    if len(set(levels)) < 2:
        return 1
    left = values - (np.bincount(strata, values * count) / np.bincount(strata, count))[strata]
    between = (np.bincount(levels, left * count) ** 2 / np.bincount(levels, count)).sum()
    within, freedom = (left**2 * count).sum() - between, count.sum() - strata.max() - levels.max() - 1
    if freedom < 1 or between < 1e-9:
        return 1
    return float(fdtrc(levels.max(), freedom, between / levels.max() / max(within / freedom, 1e-12)))


def newcomer_checks(transitions: Transitions, breeding: Array | None = None) -> tuple[Check, ...]:
    """Do the recruits look like recruits? For stages, `breeding` marks those that reproduce more than the average."""
    is_recruit, has_survived = transitions.having(Outcome.RECRUIT), transitions.having(Outcome.SURVIVED)
    has_survived &= np.isfinite(transitions.next_state)
    if not is_recruit.any() or not has_survived.any():
        return ()
    recruits, survivors = transitions.next_state[is_recruit], transitions.next_state[has_survived]
    if transitions.stages is None or breeding is None:
        middle = np.median(survivors)
        is_odd, how = recruits > middle, f"are larger than the median survivor ({middle:.3g})"
    else:
        new, old = (
            np.bincount(transitions.next_state[rows].astype(int), transitions.count[rows], len(breeding))
            for rows in (is_recruit, has_survived)
        )
        is_established = (old > new) | breeding
        first = (new / np.maximum(new + old, 1)).argmax()  # the stage that recruits enter, if any do
        is_established[first] = breeding[first]
        is_odd = is_established[recruits.astype(int)]
        names = [transitions.stages[int(stage)] for stage, _ in Counter(recruits[is_odd]).most_common()]
        how = "are in stages that breed, or that mostly hold survivors" + (f" ({listed(names)})" if names else "")
    odd, total = int(transitions.count[is_recruit][is_odd].sum()), int(transitions.count[is_recruit].sum())
    passed = odd < FEWEST_ESTABLISHED or odd <= MOST_ESTABLISHED * total
    message = f"{odd:,} of the {total:,} newcomers {how}."
    if not passed:
        message += (
            " They may be established individuals that were found late. Counted as recruits, they make λ too high. Set "
            "recruit_if to what marks a true recruit, or to 'all' if every newcomer is one."
        )
    return (Check("newcomers", passed, message),)
