"""From the fates of individuals over one interval to a matrix model, and to its bootstrap samples."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, findings, matching
from demography.checks import Array, Immutable, locked
from demography.estimation.bootstrap import BATCH_SIZE, Batch, Resampled, in_batches
from demography.estimation.stages.recruits import (
    Anonymous,
    Histories,
    KnownParents,
    aligned,
    anonymous,
    by_recruit_stage,
    credit_by_fate,
    per_record,
    totals_by,
)
from demography.findings import Undefined
from demography.models.life_cycle import TIMINGS
from demography.models.matrix import MatrixModel
from demography.results import DataFrame, Result, frame
from demography.simulation.environments.sparse import Entries
from demography.simulation.models import matrix_input

# With fewer individuals than this in a stage, a percentile interval is noticeably too narrow.
FEW_INDIVIDUALS = 20
_BLOCK = 2**21  # numbers drawn at a time
# From the numbers in each stage to one sample's survival and fecundity, with NaN for a stage that it misses.
Sampler: TypeAlias = Callable[[Array, np.random.Generator], Array]

_FORMS = {
    ("offspring",): "known parents",
    ("recruits", "effort"): "anonymous, type III",
    ("recruits", "breeders"): "anonymous, type II",
    ("recruits", "breeders", "fertility"): "anonymous, type II",
    ("recruits", "fertility"): "anonymous, type I",
}


class Census(Immutable, Resampled, Result):
    """Records of individuals: each one's `stage` at one census, and its `fate` (a stage, or `dead`) at the next.

    Give reproduction in one of the four forms of Arrontes (2021):

    offspring            known parents: the recruits that each individual left at the second census
    recruits, effort     type III: the total, shared in proportion to each record's effort (fruits; or bred, 1 or 0)
    recruits, breeders   type II: shared equally among the breeders counted in each stage; needs `timing`
    recruits, fertility  type I: shared among everyone by the relative fertility of their stage; needs `timing`

    Recruits enter the first of `stages`, unless `offspring` or `recruits` is a mapping from the stages they enter.
    `sampling` is "random" if individuals were picked whatever their stage, or "quotas" for a set number of each.
    A record stands for `count` individuals, one by default. Series are matched to `stage` by their row labels.

    >>> import demography as dm
    >>> stage, fate = ["young", "young", "adult", "adult"], ["adult", "dead", "adult", "dead"]
    >>> census = dm.Census(stage, fate, stages=["young", "adult"], offspring=[0, 0, 3, 1])
    >>> census.model.matrix.tolist()
    [[0.0, 2.0], [0.5, 0.5]]
    """

    stages: tuple[str, ...]
    individuals: Array
    sampling: str
    form: str
    _model: MatrixModel
    _histories: Histories
    _rule: KnownParents | Anonymous
    _sampler: Sampler | None = None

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
        count: ArrayLike | None = None,
    ) -> None:
        listed = [matching.label(name) for name in _listed("stages", stages)]
        names = checks.labels("stages", listed, len(listed))
        if matching.label(dead) in names:
            raise ValueError(f"{matching.label(dead)!r} marks death, but it is in stages. List only the living stages.")
        fate = aligned("fate", fate, _row_labels(stage))
        labels = _row_labels(stage, fate)
        offspring, effort = aligned("offspring", offspring, labels), aligned("effort", effort, labels)
        origin, end = _positions("stage", stage, names), _positions("fate", fate, (*names, matching.label(dead)))
        if len(origin) != len(end):
            raise ValueError(f"stage has {len(origin)} records but fate {len(end)}. Give both for every individual.")
        sharing = {"recruits": recruits, "effort": effort, "breeders": breeders, "fertility": fertility}
        form = _form(offspring=offspring, **sharing)
        count = (
            np.ones(len(origin)) if count is None else per_record("count", aligned("count", count, labels), len(origin))
        )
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
        transitions: Any,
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
        names, moved = _tallies(transitions, stages)
        entry_is_named = isinstance(offspring, Mapping) or matching.is_table(offspring)
        entry_is_named |= matching.is_labelled(recruits)
        is_sorted = matching.is_table(transitions) and matching.is_alphabetical(transitions.columns)
        if stages is None and is_sorted and not entry_is_named:
            findings.warn(
                "stage of recruits",
                f"Recruits were put in {names[0]!r}, the first stage of a table in alphabetical order. Give stages, "
                "starting with the one that recruits enter.",
                parameters=["stages"],
            )
        sizes = _sample_sizes(individuals, names)
        if (moved % 1).any():
            row, column = checks.first(moved % 1 != 0)
            raise ValueError(
                f"transitions has {moved[row, column]:g} in row {row + 1}, column {column + 1}. Give numbers of "
                "individuals. For rates, use Census.from_model."
            )
        if (moved.sum(axis=0) > sizes).any():
            index = int((moved.sum(axis=0) > sizes).argmax())
            raise ValueError(
                f"Stage {names[index]!r} has {sizes[index]:g} individuals but {moved[:, index].sum():g} survivors. "
                'Check that the columns of transitions are "from", and that it holds no recruits.'
            )
        sharing = {"recruits": recruits, "breeders": breeders, "fertility": fertility}
        form = _form(offspring=offspring, **sharing)
        origin, end, count = _cells(moved, sizes)
        if offspring is None:
            histories, rule = anonymous(origin, end, count, names, timing=timing, **sharing)
            return _Tallied(histories, rule, names, sampling, form)
        output = np.zeros((len(names), len(names)))
        for to, values in by_recruit_stage("offspring", offspring, names).items():
            if np.isscalar(values):
                raise ValueError(
                    f"offspring has {values!r} where the totals left by each stage are needed. Give a list or a Series "
                    "by parent stage. The keys of a mapping are the stages that recruits enter, each with such totals."
                )
            output[:, to] = matching.amounts("offspring", values, names) / sizes
        histories = Histories(origin, end, count, output[origin]).merged()
        return _Tallied(histories, KnownParents(averaged=True), names, sampling, "offspring by stage")

    @classmethod
    def from_model(
        cls, model: MatrixModel, individuals: Any, *, sampling: str = "random", timing: str = "prebreeding"
    ) -> "Census":
        """The census behind a published model, from the number studied in each stage. Recruits are taken as Poisson.

        With `timing="postbreeding"` they are credited to the survivors, so a sample with more deaths has fewer births.
        """
        if not isinstance(model, MatrixModel) or model.states.has_mesh:
            raise ValueError(f"model is a {type(model).__name__}. Give a MatrixModel with survival and fecundity.")
        survival, fecundity = model.split("A census")
        sizes = _sample_sizes(individuals, model.stages)
        origin, end, count = _cells(survival * sizes, sizes)
        output = fecundity.T[origin]
        if checks.choice("timing", timing, TIMINGS) == "postbreeding":
            output = output * credit_by_fate(survival, fecundity)[end, origin, None]
        histories = Histories(origin, end, count, output).merged()
        return _Tallied(histories, KnownParents(averaged=True), model.stages, sampling, "offspring by stage")

    def _store(
        self, histories: Histories, rule: KnownParents | Anonymous, stages: tuple[str, ...], sampling: str, form: str
    ) -> None:
        sizes = np.rint(np.bincount(histories.stage, histories.count, len(stages))).astype(np.int64)
        _sample_sizes(sizes, stages)
        self.stages, self.individuals, self.form = stages, locked(sizes), form
        self.sampling = checks.choice("sampling", sampling, ("random", "quotas"))
        self._histories, self._rule = histories, rule
        survival, fecundity = self._rates(histories.count[None], sizes[None], None, Entries(len(stages)))
        self._model = MatrixModel(survival=survival[0], fecundity=fecundity[0], stages=stages)

    @property
    def model(self) -> MatrixModel:
        return self._model

    def resized(self, individuals: Any) -> "Census":
        """The same estimate, resampled as if these numbers had been studied in each stage."""
        sizes = _sample_sizes(individuals, self.stages).astype(np.int64)
        return Redrawn(self, locked(sizes), self._sampler)

    def _rates(self, counts: Array, sizes: Array, rng: np.random.Generator | None, entries: Entries) -> Array:
        """Survival and fecundity for each row of `counts`, which says how many individuals had each history."""
        histories, size = self._histories, len(self.stages)
        places = np.full((size + 1, size), entries.count)  # a last place takes the deaths, and all that is not held
        places[entries.rows, entries.columns] = np.arange(entries.count)
        tallies = np.zeros((2, len(counts), entries.count + 1))
        tallies[0] = totals_by(counts, places[histories.fate, histories.stage], entries.count + 1)
        entered, births = self._rule.births(histories, counts, size, rng)
        tallies[1][:, places[entered]] = births
        return (tallies[:, :, :-1] / sizes[:, entries.columns]).reshape(2, -1, *entries.shape)

    @property
    def keeps_zeros(self) -> bool:
        """Whether each entry that is 0 in the model is 0 in every resample, so that `draw_entries` may be used."""
        return self._sampler is None

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        for parts in self.draw_entries(count, rng, Entries(len(self.stages))):
            yield from in_batches(*parts)

    def draw_entries(self, count: int, rng: np.random.Generator, entries: Entries) -> Iterator[Array]:
        """Yield the `entries` of survival and fecundity in `count` resamples, some at a time."""
        size, histories = len(self.stages), self._histories
        sizes = self._resampled_sizes(count, rng)
        block = max(1, _BLOCK // max(len(histories.count), entries.count))
        for start in range(0, count, block):
            rows = slice(start, start + block)
            counts = np.empty((len(sizes[rows]), len(histories.count)))
            for stage in range(size):
                members = histories.stage == stage
                chances = histories.count[members] / histories.count[members].sum()
                counts[:, members] = rng.multinomial(sizes[rows, stage], chances)
            yield self._rates(counts, sizes[rows], rng, entries)

    def _resampled_sizes(self, count: int, rng: np.random.Generator) -> Array:
        """The individuals in each stage, for each of `count` resamples. One that misses a stage is drawn again."""
        if self.sampling == "quotas":
            return np.tile(self.individuals, (count, 1))
        total = self.individuals.sum()
        shares = self.individuals / total
        complete = np.prod(1 - (1 - shares) ** total)  # nearly: stages are not missed quite independently
        rarest = f"{self.stages[shares.argmin()]!r} has only {self.individuals.min()} of the {total} individuals"
        remedy = "Merge the rare stages with others, or give sampling='quotas'."
        if complete < 0.01:
            raise Undefined(f"Nearly every resample misses a stage: {rarest}. {remedy}")
        sizes = rng.multinomial(total, shares, count)
        if not sizes.all():
            findings.warn(
                "resamples miss a stage",
                f"About {100 * (1 - complete):.2g}% of resamples miss a stage and were drawn again: {rarest}. The "
                f"sampling error of so few is understated. {remedy}",
                parameters=["sampling"],
            )
        while len(lost := np.flatnonzero(~sizes.all(axis=1))):
            sizes[lost] = rng.multinomial(total, shares, len(lost))
        return sizes

    def thin_spots(self) -> list[str]:
        spots = []
        for stage, size, lived in zip(self.stages, self.individuals, self.model.survival.sum(axis=0), strict=True):
            if size < FEW_INDIVIDUALS:
                spots.append(f"stage {stage!r} has only {size} individuals")
            elif lived > 1 - checks.ROUNDING:
                spots.append(f"stage {stage!r} has no deaths")
        return spots

    def table(self) -> DataFrame:
        """For each first stage: its individuals, how many reached each stage or died, and the recruits credited."""
        moved, born = (part * self.individuals for part in self.model.parts)
        columns = {"individuals": self.individuals}
        columns |= {f"to {stage}": row for stage, row in zip(self.stages, moved.round(9), strict=True)}
        columns |= {"died": (self.individuals - moved.sum(axis=0)).round(9), "recruits": born.sum(axis=0)}
        return frame(columns, self.stages, "stage")

    def plot(self, *, ax: Any = None) -> Any:
        """The life cycle."""
        return self.model.plot(ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        title = f"Census of {self.individuals.sum():,} individuals ({self.form}; sampling: {self.sampling})"
        title += f", λ = {self.model.growth_rate:.4f}. Individuals by stage:"
        return title, dict(zip(self.stages, self.individuals.tolist(), strict=True))


class _Tallied(Census):
    """A census whose histories come from counts, and not from records."""

    def __init__(
        self, histories: Histories, rule: KnownParents | Anonymous, stages: tuple[str, ...], sampling: str, form: str
    ) -> None:
        self._store(histories, rule, stages, sampling, form)


class Redrawn(Census):
    """A census that keeps another's estimate, and is resampled with other numbers in each stage, or by a `sampler`."""

    def __init__(self, census: Census, individuals: Array, sampler: Sampler | None) -> None:
        self.stages, self.individuals, self._sampler = census.stages, individuals, sampler
        self.sampling, self.form = census.sampling, census.form
        self._histories, self._rule, self._model = census._histories, census._rule, census._model

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        if not self._sampler:
            yield from super().draw(count, rng)
            return
        for start in range(0, count, BATCH_SIZE):
            seed = int(rng.integers(2**63))
            parts = _samples(self._sampler, tuple(self.individuals), min(BATCH_SIZE, count - start), seed)
            # So rare a stage is among the thin spots in any case.
            yield Batch(*np.where(np.isnan(parts), self.model.parts, parts).swapaxes(0, 1))


@lru_cache(maxsize=16)
def _samples(sampler: Sampler, individuals: tuple[int, ...], count: int, seed: int) -> Array:
    """A batch from a sampler. They are slow, and each sensitivity of a risk asks again for the same ones."""
    rng = np.random.default_rng(seed)
    return np.array([sampler(np.array(individuals), rng) for _ in range(count)])


def _tallies(transitions: Any, stages: Iterable[object] | None) -> tuple[tuple[str, ...], Array]:
    """The stages, and the numbers that moved between them. A table is matched to `stages` by its labels."""
    if matching.is_table(transitions):
        matching.check_direction("transitions", transitions)
        if "dead" in transitions.index and "dead" not in transitions.columns:
            raise ValueError("transitions has a row for the dead, who are all the rest. Drop it: .drop('dead').")
        stages = None if stages is None else [matching.label(name) for name in _listed("stages", stages)]
        labelled = transitions.rename(index=matching.label, columns=matching.label)
        if stages and sorted(labelled.columns) == sorted(stages) and not matching.is_numbering(transitions.index):
            matching.places("the rows of transitions", labelled.index, stages)
            transitions = labelled.reindex(index=stages, columns=stages, fill_value=0)  # nobody reached the others
    moved = matrix_input.square("transitions", transitions)
    names = matrix_input.stage_names([transitions], stages, len(moved))
    return names, matrix_input.checked_entries("transitions", moved, names)


def _row_labels(*columns: Any) -> Any:
    """The index of the first column that is a Series, or None."""
    return next((each.index for each in columns if matching.is_labelled(each) and hasattr(each, "index")), None)


def _form(**options: Any) -> str:
    """The name of the form in which reproduction was given, from the options that are not None."""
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
    """The position of each record's stage or fate among the `options`."""
    lookup = {label: index for index, label in enumerate(options)}
    labels = [matching.label(value) for value in _listed(name, values)]
    if unknown := [label for label in labels if label not in lookup]:
        label, record = unknown[0], labels.index(unknown[0]) + 1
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
    sizes = matching.amounts("individuals", individuals, stages)
    for stage, size in zip(stages, sizes, strict=True):
        if not checks.whole_number(f"individuals for {stage!r}", size, 0, 1e15):
            raise Undefined(
                f"No individual started in stage {stage!r}, so its rates are unknown. Merge it with another stage, "
                "or pool several years."
            )
    return sizes


def _cells(moved: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """The stage, fate and count of each cell of a table of transitions, with death as its last row."""
    table = np.vstack([moved, np.maximum(sizes - moved.sum(axis=0), 0)])
    fate, stage = np.nonzero(table)
    return stage, fate, table[fate, stage]
