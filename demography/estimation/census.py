"""From the fates of individuals over one interval to a matrix model, and to its bootstrap samples."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, Immutable, Seed, locked
from demography.estimation.recruits import (
    Anonymous,
    Histories,
    KnownParents,
    anonymous,
    by_recruit_stage,
    by_stage,
    per_record,
    totals_by,
)
from demography.markup import Summarised
from demography.models.matrix import MatrixModel

MOST_ENTRIES = 10**8
_BLOCK = 2**21  # numbers drawn at a time

_FORMS = {
    ("offspring",): "known parents",
    ("recruits", "effort"): "anonymous, type III",
    ("recruits", "breeders"): "anonymous, type II",
    ("recruits", "breeders", "fertility"): "anonymous, type II",
    ("recruits", "fertility"): "anonymous, type I",
}


class Census(Immutable, Summarised):
    """Records of individuals: each one's `stage` at one census, and its `fate` (a stage, or `dead`) at the next.

    Give reproduction in one of the four forms of Arrontes (2021):

    offspring            known parents: the recruits that each individual left at the second census
    recruits, effort     type III: the total, shared in proportion to each record's effort (fruits; or bred, 1 or 0)
    recruits, breeders   type II: shared equally among the breeders counted in each stage; needs `timing`
    recruits, fertility  type I: shared among everyone by the relative fertility of their stage; needs `timing`

    Recruits enter the first of `stages`, unless `offspring` or `recruits` is a mapping from the stages they enter.
    `sampling` is "random" if individuals were picked whatever their stage, or "quotas" for a set number of each.
    """

    stages: tuple[str, ...]
    model: MatrixModel
    individuals: Array
    sampling: str
    form: str
    _histories: Histories
    _rule: KnownParents | Anonymous

    def __init__(
        self,
        stage: Iterable[object],
        fate: Iterable[object],
        *,
        stages: Iterable[object],
        dead: object = "dead",
        offspring: Any = None,
        recruits: Any = None,
        effort: ArrayLike | None = None,
        breeders: Any = None,
        fertility: Any = None,
        timing: str | None = None,
        sampling: str = "random",
    ) -> None:
        listed = [matching.label(name) for name in _listed("stages", stages)]
        names = checks.labels("stages", listed, len(listed))
        if matching.label(dead) in names:
            raise ValueError(f"{matching.label(dead)!r} marks death, but it is in stages. List only the living stages.")
        origin, end = _positions("stage", stage, names), _positions("fate", fate, (*names, matching.label(dead)))
        if len(origin) != len(end):
            raise ValueError(f"stage has {len(origin)} records but fate {len(end)}. Give both for every individual.")
        sharing = {"recruits": recruits, "effort": effort, "breeders": breeders, "fertility": fertility}
        form, count = _form(offspring=offspring, **sharing), np.ones(len(origin))
        if offspring is None:
            self._store(*anonymous(origin, end, count, names, timing=timing, **sharing), names, sampling, form)
            return
        output = np.zeros((len(origin), len(names)))
        for to, values in by_recruit_stage("offspring", offspring, names).items():
            output[:, to] = per_record("offspring", values, len(origin))
        self._store(Histories(origin, end, count, output).merged(), KnownParents(), names, sampling, form)

    @classmethod
    def from_counts(
        cls,
        transitions: ArrayLike,
        individuals: Any,
        *,
        stages: Iterable[object] | None = None,
        offspring: Any = None,
        recruits: Any = None,
        breeders: Any = None,
        fertility: Any = None,
        timing: str | None = None,
        sampling: str = "random",
    ) -> "Census":
        """A census from tallies: of the `individuals` in stage j, `transitions[i, j]` reached i, and the rest died.

        `offspring` is the total that each stage left; the other options are as for records. Where the fertilities
        of a post-breeding census are known outright, `recruits` is `fertility @ transitions.sum(axis=1)`.
        """
        try:
            tallies = MatrixModel(transitions, stages=stages)
        except ValueError as error:
            raise ValueError(f"transitions: {error}") from None
        names, moved = tallies.stages, tallies.matrix
        sizes = _sample_sizes(individuals, names)
        for row, column in np.argwhere(moved % 1 != 0):
            raise ValueError(
                f"transitions has {moved[row, column]:g} in row {row + 1}, column {column + 1}. Give numbers of "
                "individuals. For rates, use Census.from_model."
            )
        for index in np.flatnonzero(moved.sum(axis=0) > sizes).tolist():
            raise ValueError(
                f"Stage {names[index]!r} has {sizes[index]:g} individuals but {moved[:, index].sum():g} survivors. "
                'Check that the columns of transitions are "from", and that it holds no recruits.'
            )
        sharing = {"recruits": recruits, "breeders": breeders, "fertility": fertility}
        form, census = _form(offspring=offspring, **sharing), object.__new__(cls)
        origin, end, count = _cells(moved, sizes)
        if offspring is None:
            census._store(*anonymous(origin, end, count, names, timing=timing, **sharing), names, sampling, form)
            return census
        output = np.zeros((len(names), len(names)))
        for to, values in by_recruit_stage("offspring", offspring, names).items():
            output[:, to] = by_stage("offspring", values, names) / sizes
        histories = Histories(origin, end, count, output[origin]).merged()
        census._store(histories, KnownParents(averaged=True), names, sampling, "offspring by stage")
        return census

    @classmethod
    def from_model(cls, model: MatrixModel, individuals: Any, *, sampling: str = "random") -> "Census":
        """The census behind a published model, from the number studied in each stage. Recruits are taken as Poisson."""
        if not isinstance(model, MatrixModel) or model.mesh is not None:
            raise ValueError(f"model is a {type(model).__name__}. Give a MatrixModel with survival and fecundity.")
        survival, fecundity = model.split("A census")
        sizes, census = _sample_sizes(individuals, model.stages), object.__new__(cls)
        origin, end, count = _cells(survival * sizes, sizes)
        histories = Histories(origin, end, count, fecundity.T[origin]).merged()
        census._store(histories, KnownParents(averaged=True), model.stages, sampling, "offspring by stage")
        return census

    def _store(
        self, histories: Histories, rule: KnownParents | Anonymous, stages: tuple[str, ...], sampling: str, form: str
    ) -> None:
        sizes = np.rint(np.bincount(histories.stage, histories.count, len(stages))).astype(np.int64)
        _sample_sizes(sizes, stages)
        checks.choice("sampling", sampling, ("random", "quotas"))
        vars(self).update(stages=stages, individuals=locked(sizes), sampling=sampling, form=form)
        vars(self).update(_histories=histories, _rule=rule)
        survival, fecundity = self._rates(histories.count[None], sizes[None], None)
        vars(self).update(model=MatrixModel(survival=survival[0], fecundity=fecundity[0], stages=stages))

    def _rates(self, counts: Array, sizes: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """Survival and fecundity for each row of `counts`, which says how many individuals had each history."""
        histories, size = self._histories, len(self.stages)
        fates = totals_by(counts, histories.fate * size + histories.stage, (size + 1) * size)
        births = self._rule.births(histories, counts, size, rng)
        return fates.reshape(-1, size + 1, size)[:, :size] / sizes[:, None], births / sizes[:, None]

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, Array]:
        """Survival and fecundity of `count` bootstrap samples, each with shape (count, stages, stages).

        A random sample that misses a stage has no matrix, so it is drawn again, with a warning.
        """
        size, histories, generator = len(self.stages), self._histories, checks.generator(rng)
        count = checks.whole_number("The number of resamples", count, 1, MOST_ENTRIES // size**2)
        sizes = self._resampled_sizes(count, generator)
        survival, fecundity = np.empty((2, count, size, size))
        block = max(1, _BLOCK // max(len(histories.count), size**2))
        for start in range(0, count, block):
            rows = slice(start, start + block)
            counts = np.empty((len(sizes[rows]), len(histories.count)))
            for stage in range(size):
                members = histories.stage == stage
                chances = histories.count[members] / histories.count[members].sum()
                counts[:, members] = generator.multinomial(sizes[rows, stage], chances)
            survival[rows], fecundity[rows] = self._rates(counts, sizes[rows], generator)
        return survival, fecundity

    def _resampled_sizes(self, count: int, rng: np.random.Generator) -> Array:
        if self.sampling == "quotas":
            return np.tile(self.individuals, (count, 1))
        total = self.individuals.sum()
        shares = self.individuals / total
        complete = np.prod(1 - (1 - shares) ** total)  # nearly: stages are not missed quite independently
        rarest = f"{self.stages[shares.argmin()]!r} has only {self.individuals.min()} of the {total} individuals"
        remedy = "Merge the rare stages with others, or give sampling='quotas'."
        if complete < 0.01:
            raise ValueError(f"Nearly every resample misses a stage: {rarest}. {remedy}")
        sizes = rng.multinomial(total, shares, count)
        if not sizes.all():
            checks.warn(
                f"About {100 * (1 - complete):.2g}% of resamples miss a stage and were drawn again: {rarest}. The "
                f"sampling error of so few is understated. {remedy}"
            )
        while len(lost := np.flatnonzero(~sizes.all(axis=1))):
            sizes[lost] = rng.multinomial(total, shares, len(lost))
        return sizes

    def summary(self) -> tuple[str, dict[str, object]]:
        title = f"Census of {self.individuals.sum():,} individuals ({self.form}; sampling: {self.sampling})"
        title += f", λ = {self.model.growth_rate:.4f}. Individuals by stage:"
        return title, dict(zip(self.stages, self.individuals.tolist(), strict=True))


def _form(**options: Any) -> str:
    given = tuple(name for name, value in options.items() if value is not None)
    if given not in _FORMS:
        partners = ", ".join(name for name in options if name not in ("offspring", "recruits"))
        raise ValueError(
            f"Got {' and '.join(given) or 'no reproduction'}. Give offspring alone where parents are known. Otherwise "
            f"give recruits, with one of these to share them out by: {partners}."
        )
    return _FORMS[given]


def _listed(name: str, values: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (items := list(values)):
        raise ValueError(f"{name} is {values!r}. Give a list of stage names, such as a column of your table.")
    return items


def _positions(name: str, values: Iterable[object], options: Sequence[str]) -> Array:
    lookup = {label: index for index, label in enumerate(options)}
    labels = [matching.label(value) for value in _listed(name, values)]
    for record, label in enumerate(labels, 1):
        if label in lookup:
            continue
        if label in ("", "nan", "None", "<NA>"):
            raise ValueError(
                f"{name} is missing in record {record}. Leave out new recruits and individuals of unknown fate, and "
                "mark the dead as dead: a blank is not taken for a death."
            )
        raise ValueError(
            f"{name} is {label!r} in record {record}, which is not known. {checks.suggest(label, options)}"
        )
    return np.array([lookup[label] for label in labels])


def _sample_sizes(individuals: Any, stages: Sequence[str]) -> Array:
    sizes = by_stage("individuals", individuals, stages)
    for stage, size in zip(stages, sizes, strict=True):
        if not checks.whole_number(f"individuals for {stage!r}", size, 0, 1e15):
            raise ValueError(
                f"No individual started in stage {stage!r}, so its rates are unknown. Merge it with another stage, "
                "or pool several years."
            )
    return sizes


def _cells(moved: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The stage, fate and count of each cell of a table of transitions, with death as its last row."""
    table = np.vstack([moved, np.maximum(sizes - moved.sum(axis=0), 0)])
    fate, stage = np.nonzero(table)
    return stage, fate, table[fate, stage]
