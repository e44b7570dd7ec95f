"""How a census learns of reproduction: from known parents, or by sharing out anonymous recruits.

With n[j] individuals in stage j, who left B[i, j] recruits in stage i, fecundity is F[i, j] = B[i, j] / n[j]. Where
parents are unknown, the R[i] recruits are shared by each stage's total effort E[j]: B[i, j] = R[i] E[j] / ΣE.
The forms of effort are those that Arrontes (2021) names.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.findings import Refusal, Undefined
from demography.models.life_cycle import TIMINGS

# The stages that recruits enter, and their numbers, with shape (samples, those stages, stages of the parents).
Births: TypeAlias = tuple[Array, Array]


@dataclass(frozen=True)
class Histories:
    """The distinct individual histories of a census. A fate equal to the number of stages is death."""

    stage: Array
    fate: Array
    count: Array
    output: Array  # (histories, columns): known recruits to each stage, or one column of reproductive effort

    def merged(self) -> "Histories":
        """Join equal histories into one, so that a resample costs the same however many individuals share them."""
        rows, inverse = np.unique(np.column_stack([self.stage, self.fate, self.output]), axis=0, return_inverse=True)
        count = np.bincount(inverse.ravel(), self.count)
        rows, count = rows[count > 0], count[count > 0]
        return Histories(rows[:, 0].astype(int), rows[:, 1].astype(int), count, rows[:, 2:])


def totals_by(values: Array, groups: Array, size: int) -> Array:
    """The sums of each row of `values` within `groups`, with shape (rows, size)."""
    cells = np.arange(len(values))[:, None] * size + groups
    return np.bincount(cells.ravel(), values.ravel(), len(values) * size).reshape(-1, size)


@dataclass(frozen=True)
class KnownParents:
    """Each history carries its own recruits. With `averaged`, it carries only the mean of its stage."""

    averaged: bool = False

    def births(self, histories: Histories, counts: Array, size: int, rng: np.random.Generator | None) -> Births:
        """The recruits for each row of `counts`. Without `rng`, nothing is drawn."""
        entered = np.flatnonzero(histories.output.any(axis=0))
        births = np.zeros((len(counts), len(entered), size))
        for row, to in enumerate(entered):
            births[:, row] = totals_by(counts * histories.output[:, to], histories.stage, size)
        return entered, rng.poisson(births) if rng is not None and self.averaged else births


@dataclass(frozen=True)
class Anonymous:
    """`recruits` (by the stage that they enter) are shared out in proportion to effort.

    Where breeders were counted but not followed, `breeding` is their share of each class and `timing` says whether
    an individual's class is its stage or its fate.
    """

    recruits: Array
    breeding: Array | None = None
    timing: str | None = None

    def effort(self, histories: Histories, counts: Array, size: int, rng: np.random.Generator | None) -> Array:
        """The total effort of each stage, for each row of `counts`."""
        effort = counts * histories.output[:, 0]
        if self.breeding is not None:
            classes = breeding_class(histories.stage, histories.fate, self.timing)
            share = np.append(self.breeding, 0)[None]
            if rng is not None:
                present = totals_by(counts, classes, size + 1).astype(int)
                share = rng.binomial(present, share) / np.maximum(present, 1)
            effort = effort * share[:, classes]
        return totals_by(effort, histories.stage, size)

    def births(self, histories: Histories, counts: Array, size: int, rng: np.random.Generator | None) -> Births:
        effort, entered = self.effort(histories, counts, size, rng), np.flatnonzero(self.recruits)
        total = effort.sum(axis=1, keepdims=True)
        observed = self.effort(histories, histories.count[None], size, None).sum()
        recruits = self.recruits[entered] * total / (observed or 1)
        if rng is not None:
            # Shares are equal by assumption, so resampling them alone would treat the total as free of error.
            recruits = rng.poisson(recruits)
        return entered, recruits[:, :, None] * (effort / np.where(total > 0, total, 1))[:, None, :]


def breeding_class(stage: Array, fate: Array, timing: str | None) -> Array:
    """The stage in which an individual breeds: just after a pre-breeding census, just before a post-breeding one."""
    return stage if timing == "prebreeding" else fate


def credit_by_fate(survival: Array, fecundity: Array) -> Array:
    """A parent's recruits as a multiple of its stage's mean, by fate (death last) and stage.

    In a post-breeding census, parents breed in the stage that they reach, so the fertilities m are those that best
    solve m U = F.
    """
    from scipy.optimize import nnls

    fertility = nnls(survival.T, fecundity.sum(axis=0))[0]
    mean = fertility @ survival
    # Where no survivor could have bred, the parents bred and then died.
    return np.where(mean > 1e-12, np.append(fertility, 0)[:, None] / np.maximum(mean, 1e-12), 1)


def by_recruit_stage(name: str, values: Any, stages: Sequence[str]) -> dict[int, Any]:
    """Values by the position of the stage that recruits enter: the first, unless a mapping names others."""
    if isinstance(values, Mapping) or matching.is_table(values):
        return dict(zip(matching.places(name, values, stages), (item for _, item in values.items()), strict=True))
    return {0: values}


def aligned(name: str, values: Any, records: Any) -> Any:
    """A Series or DataFrame with its rows in the order of the labels `records`; anything else as it is.

    `records` is None where they have no labels.
    """
    if isinstance(values, Mapping):
        return {key: aligned(name, item, records) for key, item in values.items()}
    if not matching.is_labelled(values) or (records is not None and values.index.equals(records)):
        return values
    own = values.index
    if records is None:
        if matching.is_numbering(own) or set(own) != set(range(len(own))):
            return values
        fault = "has its row numbers out of order, but stage has no labels to match them to"
    elif own.is_unique and len(own) == len(records) and set(own) == set(records):
        return values.loc[records]
    elif matching.is_numbering(own) or matching.is_numbering(records):
        return values
    else:
        fault = "does not have the same row labels as stage, each once"
    raise ValueError(
        f"{name} {fault}. Give columns of one table; or, to take its values in their order, pass .to_numpy()."
    )


def per_record(name: str, values: Any, records: int) -> Array:
    """One finite number, zero or more, for each record."""
    result = checks.array(name, values)
    if result.shape != (records,):
        raise ValueError(f"{name} has shape {result.shape}. Give one number for each of the {records} records.")
    invalid = ~np.isfinite(result) | (result < 0)
    if invalid.any():
        index = int(invalid.argmax())
        raise ValueError(
            f"{name} is {result[index]:g} in record {index + 1}. Give a number, zero or more: 0 if the individual did "
            "not breed, and what it left before dying if it died."
        )
    return result


def anonymous(
    stage: Array,
    fate: Array,
    count: Array,
    stages: Sequence[str],
    *,
    recruits: Any,
    effort: Any = None,
    fertility: Any = None,
    breeders: Any = None,
    timing: str | None = None,
) -> tuple[Histories, Anonymous]:
    """The histories and the rule for sharing, in any of the three anonymous forms."""
    totals, breeding = np.zeros(len(stages)), None
    if matching.is_labelled(recruits):
        recruits = dict(recruits.items())  # such as value_counts()
    for to, total in by_recruit_stage("recruits", recruits, stages).items():
        if np.ndim(total):
            raise ValueError(
                "recruits is a list. Give their total, or a mapping from the stages that they enter to totals. "
                "For the recruits of each parent, give offspring instead."
            )
        totals[to] = checks.number("recruits", total, 0, 1e15)
    if effort is not None:
        weights = per_record("effort", effort, len(stage))
    else:
        if timing is None:
            raise Refusal(
                "timing missing",
                "timing is missing, and it decides who the parents are. Give 'prebreeding' if each census came just "
                "before the births, or 'postbreeding' if it came just after.",
                parameters=["timing"],
            )
        classes = breeding_class(stage, fate, checks.choice("timing", timing, TIMINGS))
        relative = np.ones(len(stages)) if fertility is None else matching.amounts("fertility", fertility, stages)
        weights = np.append(relative, 0)[classes]
        if breeders is not None:
            present = np.bincount(classes, count, len(stages) + 1)[:-1]
            seen = matching.amounts("breeders", breeders, stages)
            if (seen > present).any():
                index = int((seen > present).argmax())
                raise Refusal(
                    "too many breeders",
                    f"breeders is {seen[index]:g} for {stages[index]!r}, but only {present[index]:g} individuals were "
                    f"in that stage at the {'first' if timing == 'prebreeding' else 'second'} census. Count only "
                    "those in the records, and check timing.",
                    parameters=["breeders", "timing"],
                )
            breeding = seen / np.maximum(present, 1)
    histories, rule = Histories(stage, fate, count, weights[:, None]).merged(), Anonymous(totals, breeding, timing)
    if totals.any() and not rule.effort(histories, histories.count[None], len(stages), None).any():
        raise Undefined(
            f"There are {totals.sum():g} recruits but nobody who bred. Check effort, fertility or breeders. If the "
            "recruits came from a seed bank or from outside, these records cannot give their fecundity."
        )
    return histories, rule
