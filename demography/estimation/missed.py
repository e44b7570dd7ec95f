"""Allowing for individuals that were alive but not seen.

Of those seen at one census, m are missed at the next but seen later, r are seen both then and later, and n are seen
then but never again. If being missed has no bearing on what follows, the odds of being missed are m / r, and another
n m / r were missed and never seen again. They are among those that vanished, and would otherwise count as deaths. This
is the argument of the Jolly-Seber estimator, applied within each stage or size class, with r + 1 for r to take out the
bias of a ratio. A plot's last census has no later one to show who was missed, so the interval before it gives no
survival.

Recruits per offspring are Σ (recruits / p) / Σ (offspring / p), where each recruit or parent has its own chance p of
being seen. If the young and the first census are counted in full, p is 1 at an individual's first sighting. If they are
not, each one that was seen stands for m / r that were not, and those turn up later as established individuals.
"""

import math
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check
from demography.names import numbered

MATTERS = 0.02  # for each individual in an interval, and so about the most that it can move λ
# An allowance costs a year of data, so with fewer missed than this it is made only if it matters.
FEWEST_MISSED = 10
SMALLEST_SHARE = 0.01
MOST_SLIPS = 2  # so few gaps may be misread tags
FEWEST_EXPECTED = 5  # if so many should turn up late, it is no chance that none does


class Sightings:
    """What the gaps in one population's histories show of its detection, and the allowance that they call for.

    `is_doomed` marks any that cannot have lived unseen, as after fatal flowering.
    """

    def __init__(self, steps: Transitions, is_doomed: Array | bool = False) -> None:
        self.steps, self._classes, self._next_classes = steps, steps.classes, steps.classes_of(steps.next_state)
        self._size = max(self._classes.max(initial=0), self._next_classes.max(initial=0)) + 1
        self._measured, unmeasured, self._missed, self._vanished = (
            steps.having(outcome) & ~steps.is_last
            for outcome in (Outcome.SURVIVED, Outcome.UNMEASURED, Outcome.MISSED, Outcome.VANISHED)
        )
        seen, self._vanished = self._measured | unmeasured, self._vanished & ~np.asarray(is_doomed)
        self._known = np.where(steps.having(Outcome.VANISHED), 0, steps.survived)
        self._twice, self._once = seen & steps.seen_later, seen & ~steps.seen_later
        self.missed, self.seen_twice = int(steps.count @ self._missed), int(steps.count @ self._twice)
        self.odds = self.missed / (self.seen_twice + 1)
        never_again = steps.count @ (steps.having(Outcome.SURVIVED, Outcome.UNMEASURED) & ~self._twice)
        hidden = min(self.odds * never_again, steps.count @ steps.having(Outcome.VANISHED))
        self.hidden_share = hidden / max(steps.count @ (steps.outcome < Outcome.LOST), 1)
        enough = max(FEWEST_MISSED, SMALLEST_SHARE * seen.sum())
        self.moves_survival = self.missed >= enough or (self.missed > MOST_SLIPS and self.hidden_share > MATTERS)
        # Without names, nothing shows whether one that was not measured is absent from the next interval.
        self.is_allowed_for = self.moves_survival or (self._missed | unmeasured)[steps.individual != ""].sum() >= enough

    def allowance(self, count: Array) -> tuple[Array, Array]:
        """Each transition's `survived` and `weight`, where it is counted `count` times, as in a resample."""
        steps, classes, survived = self.steps, self._classes, self.steps.survived
        size, censuses = self._size, steps.end.max() + 1
        if self.moves_survival:
            cell, kinds = classes * censuses + steps.end, (self._missed, self._twice, self._once, self._vanished)
            tallies = (np.bincount(cell, kind * count, size * censuses).reshape(size, censuses) for kind in kinds)
            chance = _chance_alive(*tallies).ravel()[cell]
            survived = np.where(steps.is_last, np.nan, np.where(self._vanished, chance, self._known))
        alive, measured = np.where(survived > 0, survived, 0) * ~steps.is_last * count, self._measured * count

        def per_measured(groups: Array, length: int, totals: Array, measured: Array) -> Array:
            return _ratio(np.bincount(groups, totals, length), np.bincount(groups, measured, length))

        # Detection is known by the class that survivors came from, but a parent's is that of the class it reached.
        arrivals = measured * per_measured(classes, size, alive, measured)[classes]
        by_class = per_measured(self._next_classes, size, arrivals, measured)
        by_census = per_measured(steps.end, censuses, alive, measured * by_class[self._next_classes])
        parent = by_class[classes] * by_census[steps.start]
        recruit = _ratio(alive.sum(), measured.sum()) * by_census[steps.end]
        weight = np.where(steps.young_missed, parent / recruit, np.where(steps.is_first, 1, parent))
        return survived, np.where(steps.starts, weight, 1)

    def found_late(self, are_marked: bool) -> tuple[float, float]:
        """How many established individuals were first seen late, and how many would be if the young are missed.

        Unless recruits `are_marked`, only a class that they do not enter can show it, so this is the one with fewest.
        """
        steps, who = self.steps, numbered(self.steps.individual)
        is_recruit, has_joined = steps.having(Outcome.RECRUIT), steps.having(Outcome.JOINED)
        # Paired rows need not have one for a newcomer's arrival.
        is_late = steps.is_first & steps.could_be_seen_before & ~np.isin(who, who[is_recruit | has_joined])
        is_late |= has_joined if are_marked else has_joined | is_recruit
        is_new = steps.is_first & ~(are_marked & np.isin(who, who[is_late]))
        kinds = (is_late, is_new & steps.having(Outcome.SURVIVED))
        classes = (np.where(steps.starts, self._classes, self._next_classes), self._next_classes)
        late, again = (
            np.bincount(own * (not are_marked), kind * steps.count, self._size)
            for own, kind in zip(classes, kinds, strict=True)
        )
        expected = self.odds * again * (1 + _ratio(steps.count @ (is_new & self._missed), again.sum()))
        fewest = np.where(expected >= FEWEST_EXPECTED, _ratio(late, expected), np.inf).argmin()
        return late[fewest], expected[fewest]


def _chance_alive(missed: Array, twice: Array, once: Array, vanished: Array) -> Array:
    """The chance that one which vanished was alive. It and the tallies have a row by class, and a column by census.

    Single cells hold too few, so the chance's logit is a term for the class plus one for the census, which are set to
    give each its own total. Late in a study there are few chances to be seen again, so more of the vanished are alive.
    """
    odds = missed.sum() / (twice.sum() + 1)
    # A class in which none was seen twice shows nothing of its own odds.
    by_class = once.sum(axis=1) * (missed.sum(axis=1) + odds * ~twice.any(axis=1)) / (twice.sum(axis=1) + 1)
    by_census = once.sum(axis=0) * _ratio(np.minimum(by_class, vanished.sum(axis=1)).sum(), once.sum())
    chance = np.full(vanished.shape, 0.5)
    for axis, wanted in 3 * [(0, by_census), (1, by_class)]:
        shares = _ratio(np.array([wanted, (chance * vanished).sum(axis)]), vanished.sum(axis)).clip(1e-6, 1 - 1e-6)
        factor = np.expand_dims(np.divide(*(shares / (1 - shares))), axis)
        chance = chance * factor / (1 - chance + chance * factor)
    return chance.round(5)  # which undoes the clipping


def _ratio(above: Array, below: Array) -> Array:
    """One over the other, or 1 where there is nothing to divide by."""
    return np.divide(above, below, out=np.ones(np.shape(above)), where=below > 0)


def allowed_for(transitions: Transitions, recruits_missed: str, *, are_marked: bool) -> Transitions:
    """The transitions with each group's allowance. Recruits `are_marked` if the user has said which they are."""
    survived, weight = transitions.survived.copy(), transitions.weight.copy()
    young_missed = np.full(len(transitions), recruits_missed == "yes")
    for group in dict.fromkeys(transitions.group[transitions.having(Outcome.MISSED, Outcome.UNMEASURED)]):
        rows = transitions.group == group
        sightings = Sightings(transitions.take(rows))
        if sightings.is_allowed_for:
            if recruits_missed == "auto" and are_marked and sightings.steps.having(Outcome.JOINED).any():
                late, expected = sightings.found_late(are_marked)
                young_missed[rows] = late > expected / 2 > 0
            own = replace(sightings.steps, young_missed=young_missed[rows])
            survived[rows], weight[rows] = Sightings(own).allowance(own.count)
    return replace(transitions, survived=survived, weight=weight, young_missed=young_missed)


def recapture_checks(steps: Transitions) -> tuple[Check, ...]:
    """Where missed sightings matter, are there enough recaptures to measure them?"""
    sightings = Sightings(steps)
    if sightings.hidden_share <= MATTERS:
        return ()
    passed = min(sightings.missed, sightings.seen_twice) >= FEWEST_MISSED
    message = (
        f"Of the survivors that were seen at a later census, {sightings.missed:,} had been missed and "
        f"{sightings.seen_twice:,} had not. At that rate, survival is {sightings.hidden_share:.2f} more than was seen."
    )
    if not passed:
        message += (
            " It allows for that, but from so few it may be far out, and its interval too narrow."
            if sightings.moves_survival
            else " Those are too few to allow for, so λ may be too low. Check their tags."
        )
        message += " More censuses, or groups pooled by group_column, would give more recaptures."
    return (Check("recaptures", passed, message, parameters=["group_column"]),)


def young_checks(steps: Transitions, recruits_missed: str, *, are_marked: bool) -> tuple[Check, ...]:
    """Where recruits are counted and it matters, do the data show whether the young are missed as often as the rest?"""
    sightings, name = Sightings(steps), "recruits missed"
    # The two readings differ by about the odds in the number of recruits, who are this share of a census.
    is_later = steps.starts & steps.could_be_seen_before
    stake = sightings.odds * (steps.count @ (is_later & steps.is_first)) / max(steps.count @ is_later, 1)
    is_settled = recruits_missed == "no" or (recruits_missed == "yes" and are_marked)
    if is_settled or stake <= MATTERS or not sightings.is_allowed_for:
        return ()
    if recruits_missed == "yes":
        message = (
            "The young that were missed turn up later, and then count as recruits a second time, so λ is too high. Set "
            "recruit_if to what marks a true recruit."
        )
        return (Check(name, False, message, parameters=["recruit_if"]),)
    (late, expected), are_missed = sightings.found_late(are_marked), bool(steps.young_missed.any())
    error = abs(late / max(expected, 1) - are_missed) * stake / (1 + are_missed * sightings.odds)
    variance = (1 + sightings.odds) / max(late, 1) + 1 / sightings.missed + 1 / (sightings.seen_twice + 1)
    is_chance = are_missed and abs(math.log(late / expected)) < 3 * math.sqrt(variance)
    passed = bool(expected >= FEWEST_EXPECTED and (error <= MATTERS or is_chance))
    message = (
        f"{late:,.0f} individuals that {'are no recruits' if are_marked else 'look established'} were first seen late. "
        f"About {expected:,.0f} would be if the young were missed as often as the rest, and none if they never were. "
        f"They are taken to be {'missed as often' if are_missed else 'counted in full'}."
    )
    if passed:
        return (Check(name, True, message, parameters=["recruits_missed"]),)
    if not are_marked:
        message += " If they were, set recruits_missed to 'no'. If not, set recruit_if to what marks a true recruit."
        return (Check(name, False, message, parameters=["recruit_if", "recruits_missed"]),)
    message += " The data do not settle that. Set recruits_missed to 'yes' or 'no'."
    otherwise = {"recruits_missed": "no" if are_missed else "yes"}
    return (Check(name, False, message, parameters=["recruits_missed"], otherwise=otherwise),)
