"""Checks of transitions against what was taken for granted: one population, true recruits, and visited plots."""

from collections import Counter

import numpy as np

from demography.checks import Array
from demography.estimation.linear_models import analysis_of_variance
from demography.estimation.transitions import FEWEST_UNFOLLOWED, Outcome, Transitions
from demography.findings import Check
from demography.names import counted, listed, numbered

UNLIKELY = 0.001  # strict, since several rates are tested in each of several columns
LEAST_SHARE = 0.002  # of a rate's variance; in a large study, a smaller difference is clear but does not matter
MOST_ESTABLISHED = 0.05  # of the newcomers
FEWEST_ESTABLISHED = 3
MOST_UNDATED = 0.05  # of the recruits, or of the parents


def rates_that_differ(transitions: Transitions, labels: Array, *, within_years: bool) -> list[str]:
    """Those of survival, growth and recruitment that differ by the `labels` of the transitions, for a given state.

    With `within_years`, what the years themselves explain is taken out first.
    """
    is_recruit, classes = transitions.having(Outcome.RECRUIT), transitions.classes
    if transitions.stages is None:  # with many individuals, coarse classes would leave an effect of size to be found
        classes = np.nan_to_num(_ranks(transitions.state) * np.clip(len(transitions) // 100, 5, 50), nan=-1).astype(int)
    alike, everyone = numbered(transitions.group, classes), numbered(transitions.group)
    rates = {
        "survival": (transitions.survived, alike),
        "growth": (np.where(transitions.starts, _ranks(transitions.next_state), np.nan), alike),
        "recruitment": (np.where(is_recruit | (transitions.outcome <= Outcome.LOST), is_recruit, np.nan), everyone),
    }
    years = [numbered(transitions.group, transitions.year)] if within_years else []
    found = []
    for name, (values, strata) in rates.items():
        share, p_value = analysis_of_variance(values, labels, transitions.count, [strata, *years])
        if p_value < UNLIKELY and share > LEAST_SHARE:
            found.append(name)
    return found


def share_explained(transitions: Transitions, labels: Array) -> float:
    """The largest share of the variance in the first or the next state that the `labels` of the transitions explain."""
    measures = []
    for states in (transitions.state, transitions.next_state):
        if transitions.stages is None:
            measures.append(_ranks(states))
        else:
            stages = [stage for stage, _ in Counter(states[np.isfinite(states)].tolist()).most_common(10)]
            measures += [np.where(np.isfinite(states), states == stage, np.nan) for stage in stages]
    strata = [numbered(transitions.group)]
    return max((analysis_of_variance(each, labels, transitions.count, strata)[0] for each in measures), default=0)


def _ranks(states: Array) -> Array:
    """Each state's place among the others, from 0 up to 1. It is NaN for the unknown and the dormant."""
    known = np.sort(states[np.isfinite(states)])
    return np.where(np.isfinite(states), np.searchsorted(known, states) / max(len(known), 1), np.nan)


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
    is_undated = np.isnan(times)
    if not is_recruit.any() or is_undated[is_recruit].mean() > MOST_UNDATED:  # they could fill any gap
        return []
    is_parent, is_recruit = is_parent & ~is_undated, is_recruit & ~is_undated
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
            return Check(
                "plots visited", False, message, parameters=["plot_column"], otherwise={"plot_column": [heading]}
            )
    return Check("plots visited", True, "No plot lost all its individuals at once.")
