"""How many recruits each fruit, egg or breeder gives, where it is not known who the parents were.

The ratio is the recruits found at the end of each year, over the effort at its start: Σ recruits / Σ effort. Where no
effort was counted, each stage's claim on the recruits stands in for it (Arrontes 2021, section 3.1).
"""

from typing import NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.transition_checks import UNLIKELY
from demography.estimation.transitions import Outcome, Transitions
from demography.findings import Check, Notes, Refusal
from demography.names import counted, listed

MOST_UNSURE = 0.05  # of the births, which is seldom more than 0.01 in λ


def output_of_transitions(written: dict[str, Array], transitions: Transitions, blanks: str, notes: Notes) -> Array:
    """Each transition's reproduction, with a column for each that is `written`. `blanks` is blank_reproduction."""
    dead, has_fate = transitions.having(Outcome.DIED, Outcome.VANISHED), np.isfinite(transitions.survived)
    columns = []
    for name, values in written.items():
        column = np.where(np.isfinite(transitions.state), values[transitions.record], 0)
        blank = np.isnan(column)
        # Where zeros are never written, or never for the dead, a blank is a zero. Elsewhere it is a missed count.
        if blanks == "zero" or (blanks == "auto" and not (values == 0).any()):
            column[blank] = 0
        elif blanks == "auto":
            column[blank & dead & blank[dead].all()] = 0
        missed = 0
        for stage in np.unique(transitions.state[np.isnan(column)]):
            members, unknown = transitions.state == stage, np.isnan(column)
            mean = column[members & ~unknown].mean() if (members & ~unknown).any() else 0
            missed += int((members & has_fate & unknown).sum()) if mean else 0
            column[members & unknown] = mean
        if zeros := int((blank & has_fate).sum()) - missed:
            notes.note("blank offspring", f"{counted(zeros, 'blank')} in {name!r} counted as no offspring.")
        if missed:
            text = f"{counted(missed, 'blank')} in {name!r} took the mean of the stage."
            notes.note("uncounted offspring", text, "blank_reproduction", warn=True)
            born = column * transitions.count * has_fate
            if blanks == "auto" and born[blank].sum() > MOST_UNSURE * born.sum():
                text += " Set blank_reproduction to 'zero' if a blank means none, or to 'unknown' if not counted."
                notes.fail("blank reproduction", text, "blank_reproduction", otherwise={"blank_reproduction": "zero"})
        columns.append(column)
    return np.column_stack(columns or [np.zeros(len(transitions))])


def claims_on_recruits(
    transitions: Transitions, kept: Array, timing: str, fertility: Array | None = None, breeders: Array | None = None
) -> Array:
    """Each transition's claim on the recruits, from each stage's relative `fertility`, its `breeders`, or both.

    With a census just after the births, the parents are the survivors, in the stages that they have reached.
    """
    stage, present = transitions.state, np.ones(len(transitions))
    if timing == "postbreeding":
        stage = np.where(np.isfinite(transitions.next_state), transitions.next_state, transitions.state)
        present = np.nan_to_num(transitions.survived)
    stage, present = np.nan_to_num(stage).astype(int), present * np.isfinite(transitions.state)
    weights = np.ones(len(transitions.stages or ())) if fertility is None else fertility
    if breeders is not None:
        weights = (
            weights * breeders / np.maximum(np.bincount(stage, present * transitions.count * kept, len(weights)), 1)
        )
    claims = weights[stage] * present
    if timing == "postbreeding" and (transitions.weight != 1).any():
        # The stage that a missed survivor reached is unknown, so each has the mean claim of those from its own.
        origin, is_seen = transitions.classes, transitions.having(Outcome.SURVIVED)
        total, seen, alive, followed = (
            np.bincount(origin, values * transitions.count * kept) for values in (claims * is_seen, is_seen, present, 1)
        )
        present = np.where(transitions.is_last, (alive / np.maximum(followed, 1))[origin], present)
        claims = (total / np.maximum(seen, 1))[origin] * present
    return claims


class Recruitment(NamedTuple):
    """For each year, the recruits found at its end and the `effort` before them. Both are 0 if either is unknown."""

    years: list[str]
    recruits: Array
    effort: Array
    scatter: float = 0  # the variance of a year's effort over its mean, where only some of the parents were seen

    @classmethod
    def counted(
        cls, transitions: Transitions, years: list[str], year: Array, effort: Array, entry: int, step: int
    ) -> "Recruitment":
        """The recruits in the records. With no newcomers' rows, they are those new to the `entry` stage a `step` on."""

        def by_year(values: Array) -> Array:
            return np.bincount(year, values * transitions.count, len(years))

        effort, is_sampled = effort * transitions.weight, bool((transitions.weight != 1).any())
        scatter = by_year(effort**2).sum() / (by_year(effort).sum() or 1) if is_sampled else 0
        if (new := transitions.having(Outcome.RECRUIT)).any():
            is_followed = by_year(transitions.outcome < Outcome.LOST) > 0
            of_parents = by_year(effort * (transitions.outcome <= Outcome.LOST))
            return cls(years, by_year(new), of_parents * is_followed, scatter)
        present, stayed = by_year(transitions.state == entry), by_year(transitions.next_state == entry)
        if is_sampled:  # one that was missed, and is back in that stage, is not new
            present, stayed = by_year((transitions.state == entry) & transitions.is_first), 0 * stayed
        positions = {int(name): at for at, name in enumerate(years) if name.isdecimal()}
        later = np.array([positions.get(int(name) + step, -1) if name.isdecimal() else -1 for name in years])
        return cls(
            years, np.maximum(present[later] - stayed, 0) * (later >= 0), by_year(effort) * (later >= 0), scatter
        )

    def per_unit(self, name: str, notes: Notes, *, yearly: bool, is_given: bool) -> tuple[float, Array]:
        """The recruits for each unit of `name`: in all years together, and in each, which differ only if `yearly`.

        `is_given` says that the user gave the number of recruits.
        """
        recruits, total = self.recruits.sum(), self.effort.sum()
        if not recruits or not total:
            text = (
                f"{name!r} does not count recruits, and the records do not show how many recruits followed. Set "
                "recruits_per_offspring to the number that each gives by the next census."
            )
            raise Refusal("no recruits to count", text, parameters=["recruits_per_offspring"])
        is_own = (self.effort > 0) & yearly
        rates = np.divide(self.recruits, self.effort, out=np.full(len(is_own), recruits / total), where=is_own)
        can_vary = (self.effort > 0).sum() > 1 and not is_own.any()
        if is_given:
            text = f"The {recruits:,.0f} recruits were shared among their possible parents by {name!r}."
            text += " One ratio serves for all years: to let them differ, give recruits for each." if can_vary else ""
            notes.note("recruits shared out", text, "recruits", warn=can_vary)
        else:
            how = "on average, but each year has its own ratio" if is_own.any() else "in every year"
            text = (
                f"{name!r} does not count recruits. In all, {total:,.0f} were followed by {recruits:,.0f} new "
                f"individuals a year later, so each is taken to give {recruits / total:.4g} recruits, {how}. That "
                "assumes that the same plots were searched each year, with no seed bank or immigration. To use another "
                "number, set recruits_per_offspring."
            )
            text += " For each year's own, set recruitment to 'yearly'." if can_vary else ""
            notes.note("recruits per unit", text, "recruits_per_offspring", "recruitment", warn=True)
        if is_own.any() and (others := [year for year, own in zip(self.years, is_own, strict=True) if not own]):
            text = f"{listed(others)} took the average ratio, having no {name!r} or no count of what followed."
            notes.note("average ratio", text)
        if is_own.any() and (orphans := self.recruits[~is_own].sum()):
            text = f"{orphans:,.0f} recruits followed a year with no {name!r}, and are in no yearly matrix."
            notes.note("recruits with no parents", text, "recruitment", warn=True)
            if orphans > MOST_UNSURE * recruits:
                text += " So λs is too low, and the risk too high. Set recruitment to 'pooled'."
                notes.fail("recruits with no parents", text, "recruitment")
        return float(recruits / total), rates

    def evenness(self, name: str) -> tuple[Check, ...]:
        """Could one ratio have given every year's recruits? This is the likelihood ratio test for Poisson counts."""
        from scipy.special import chdtrc, rel_entr

        known = self.effort > 0
        recruits, effort = self.recruits[known], self.effort[known]
        if len(effort) < 2 or not recruits.any():
            return ()
        ratio = recruits.sum() / effort.sum()
        deviance = 2 * rel_entr(recruits, effort * ratio).sum() / (1 + ratio * self.scatter)
        passed, ratios = bool(chdtrc(len(effort) - 1, deviance) >= UNLIKELY), recruits / effort
        message = f"The recruits for each of {name!r} range from {ratios.min():.3g} to {ratios.max():.3g} between years"
        if passed:
            message += ", as chance allows."
        else:
            message += ", yet one ratio serves for all, so the years look too alike. Set recruitment to 'yearly'."
        return (Check("recruitment in each year", passed, message, parameters=["recruitment"]),)

    def agreement(self, name: str) -> tuple[Check, ...]:
        """Does a column that is taken to count recruits match the recruits that were found?"""
        recruits, total = self.recruits.sum(), self.effort.sum()
        if not recruits or not total:
            return ()
        passed = bool(abs(total - recruits) <= max(min(total, recruits), 10))
        message = f"{name!r} is taken to count recruits. It sums to {total:,.0f}, and {recruits:,.0f} followed."
        if not passed:
            message += (
                f" If the same plots were searched for both, set recruits_per_offspring to {recruits / total:.3g}."
                " If it does count recruits, and only some of them were followed, set it to 1."
            )
        return (Check("offspring and recruits", passed, message, parameters=["recruits_per_offspring"]),)
