"""Checks of transitions against what was taken for granted: one population, true recruits, and visited plots."""

from collections import Counter

import numpy as np

from demography.checks import Array
from demography.estimation.transitions import FEWEST_UNFOLLOWED, Outcome, Transitions
from demography.findings import Check
from demography.names import counted, listed, numbered

UNLIKELY = 0.001  # strict, since several rates are tested in each of several columns
MOST_ESTABLISHED = 0.05  # of the newcomers
FEWEST_ESTABLISHED = 3


def one_population(transitions: Transitions, groupings: dict[str, Array]) -> Check:
    """Do survival, growth or recruitment differ across any of the `groupings`, which label each transition?"""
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
        if (names := [name for name, rate in rates.items() if _p_value(*rate, labels, transitions.count) < UNLIKELY])
    }
    if not differing:
        return Check("one population", True, f"The rates do not clearly differ by {listed(groupings)}.")
    causes = "; ".join(f"{' and '.join(names)} by {heading!r}" for heading, names in differing.items())
    message = (
        f"The rates differ across columns that were not used: {causes}. Pooled, they may describe no real population. "
        "Set group_column to compare them, or to 'none' to pool them on purpose."
    )
    return Check("one population", False, message, parameters=["group_column"])


def _p_value(values: Array, strata: Array, labels: Array, count: Array) -> float:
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
    return (Check("newcomers", passed, message, parameters=["recruit_if"]),)


def recruits_recorded(transitions: Transitions, times: Array) -> list[Check]:
    """Were recruits looked for in every year? They come in pulses, so only a gap at either end is suspect."""
    is_parent, is_recruit = transitions.outcome <= Outcome.LOST, transitions.having(Outcome.RECRUIT)
    if np.isnan(times).any() or not is_recruit.any():
        return []
    is_barren = is_parent & ((times < times[is_recruit].min()) | (times > times[is_recruit].max()))
    share = transitions.count[is_barren].sum() / max(transitions.count[is_parent].sum(), 1)
    if (1 - share) ** transitions.count[is_recruit].sum() >= UNLIKELY:
        return []
    years = listed(sorted(set(transitions.year[is_barren])), quoted=False)
    message = (
        f"No recruits follow the censuses of {years}, though the other years have many. If none were looked for then, "
        "λ is too low: set keep_if to the other years. In paired rows, a recruit's year is the one before it is found."
    )
    return [Check("recruits recorded", False, message, parameters=["keep_if"])]


def plots_visited(transitions: Transitions, groupings: dict[str, Array]) -> Check:
    """Does a whole plot of any of the `groupings` vanish at once? One that was not visited looks as if all died."""
    is_gone = transitions.having(Outcome.VANISHED, Outcome.MISSED)
    for heading, labels in groupings.items():
        unit = numbered(transitions.group, labels, transitions.year)
        size = np.bincount(unit)
        could_not_all_die = (size >= FEWEST_UNFOLLOWED) & (is_gone.mean() ** size < UNLIKELY / len(size))
        emptied = (np.bincount(unit, is_gone) == size) & could_not_all_die
        if emptied.any():
            first = int(emptied[unit].argmax())
            message = (
                f"All of {heading} {labels[first]!r} disappear after {transitions.year[first]}, and count as dead "
                f"({counted(int(emptied.sum()), 'such case')}). If the plot was not visited, set plot_column to "
                f"{heading!r}."
            )
            return Check("plots visited", False, message, parameters=["plot_column"])
    return Check("plots visited", True, "No plot lost all its individuals at once.")
