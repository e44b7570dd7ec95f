"""One year of demographic stochasticity: the births, and where each individual goes, among the classes or to death.

The n individuals of a class go to class i with the chance p_i, and die with the chance 1 - s, where s = Σ p_i. So
their counts are multinomial (Arrontes 2021, Appendix 1). There are two plain ways to draw them:

- A chain of binomials, in which each destination takes its share of those whom the earlier ones left. NumPy's
  multinomial is such a chain. It costs a binomial for each destination, so it suits a sparse matrix of any size.
- A search. Each individual draws a uniform number, and goes to the first class whose running sum p_1 + ... + p_i is
  above it. That costs about as much for each individual.

Many individuals in many classes are slow either way. But a multinomial can be drawn in parts, with no approximation:
draw how many fall in each part of the chances, and then share those out by that part alone. So:

1. The survivors are binomial (n, s). They share out by the chances p_i / s.
2. Each popular class, where many will arrive, takes a binomial.
3. The others, whose chances are q_i, each pick one of the m cells of a table, in which class i has floor(m q_i).
4. The few who pick a spare cell take a search, by the remainders m q_i - floor(m q_i).

Newborns with a distribution of their own are shared out likewise. Counts have shape (classes, replicates).
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from demography import checks, matching
from demography.checks import Array
from demography.environments.year import Year
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.simulation.environments.sparse import Entries, SparseStack, is_sparse, possible_entries
from demography.simulation.models.rate_choices import chosen_rates
from demography.simulation.viability.draws import CountSampler
from demography.viability.demographic_stochasticity import DemographicNoise

# These choose the quickest way. They leave the distribution as it is, but results for a seed depend on them.
# Up to this many transitions, one binomial draw for each is quickest. Beyond, only occupied classes are visited.
MOST_LOOPED_ENTRIES = 300
# A class with more individuals than this, or than half the number of classes, is too full for searches.
MOST_SEARCHED = 50
# What it costs to set up a draw in parts, as a number of binomials or searches.
WORK_PER_REPLICATE, WORK_PER_CLASS = 400, 4_000
# A class is popular if more than this many are expected to arrive from one class.
POPULAR = 30
# About this many pick their cells at a time, so that they stay in the processor's cache.
INDIVIDUALS_AT_ONCE = 40_000


def demographic_draws(given: Any, model: MatrixModel) -> "FatesAndBirths | None":
    """The sampler for the `demographic` argument of a projection, or None if nothing is left to chance."""
    if not isinstance(given, DemographicNoise) and not checks.flag("demographic", given):
        return None
    draws = FatesAndBirths(given if isinstance(given, DemographicNoise) else DemographicNoise(), model)
    return draws if draws.marked.any() else None


class FatesAndBirths:
    """A DemographicNoise, checked against a model and ready to draw."""

    def __init__(self, noise: DemographicNoise, model: MatrixModel) -> None:
        if not model.is_split:
            raise Undefined(
                "Demographic stochasticity needs survival and fecundity apart, since fates and births follow different "
                "laws, but this model has only their sum. Build it with MatrixModel(survival=U, fecundity=F), or pass "
                "demographic=False."
            )
        self.fates, self.births = self.marked = chosen_rates("rates", noise.rates, model)
        self.litters: dict[int, tuple[Array, Array] | int] = {}
        for name, laws in {"offspring": noise.offspring, "uniform": noise.uniform}.items():
            positions = matching.positions(f"A stage in {name}", laws, model.stages)
            for index, law in zip(positions, laws.values(), strict=True):
                label, fecundity = model.stages[index], float(model.fecundity[:, index] @ self.births[:, index])
                if index in self.litters:
                    raise ValueError(f"Stage {label!r} has two distributions of offspring. Give it one.")
                if fecundity == 0:
                    raise ValueError(f"{name} names {label!r}, which has no fecundity left to chance. Leave it out.")
                if name == "uniform":
                    self.litters[index] = checks.whole_number(f"The uniform width of {label!r}", law, 0, 1e12)
                else:
                    self.litters[index] = _litter(label, law, fecundity)
        self.poisson = self.births & ~np.isin(np.arange(len(model.stages)), list(self.litters))

    def step(self, counts: Array, parents: Array, survival: Year, fecundity: Year, draws: CountSampler) -> Array:
        """Next year's whole counts, from the fates of `counts` and the births to `parents`."""
        expected, exposed = np.zeros(counts.shape), counts
        if not self.fates.all():
            # Those with a certain fate are set aside first, so that nobody has two fates.
            certain = _only(survival, ~self.fates)
            share = np.minimum(certain.matrices.sum(axis=1), 1)
            aside = draws.rounded(counts * certain.pick(share).T)
            expected += expected_counts(survival.with_matrices(_divided(certain.matrices, share[:, None, :])), aside)
            survival = survival.with_matrices(_divided(survival.matrices * self.fates, 1 - share[:, None, :]))
            exposed = counts - aside
        result = share_out(exposed, survival, draws)
        means = expected_counts(_only(fecundity, self.poisson), parents)
        recruited = np.flatnonzero(possible_entries(fecundity.matrices).any(axis=1))
        result[recruited] += draws.poisson(means[recruited])
        if self.litters:
            matrices = fecundity.matrices * (self.births & ~self.poisson)
            totals, born = matrices.sum(axis=1), np.zeros(counts.shape)
            for stage, law in self.litters.items():
                mean = np.broadcast_to(fecundity.pick(totals[:, stage]), counts.shape[1])
                draw = _uniform_offspring if isinstance(law, int) else _given_offspring
                born[stage] = draw(parents[stage], mean, law, draws)
            result += share_out(born, fecundity.with_matrices(_divided(matrices, totals[:, None, :])), draws)
        if not self.births.all():
            expected += expected_counts(_only(fecundity, ~self.births), parents)
        return result if self.marked.all() else result + draws.rounded(expected)


def expected_counts(year: Year, counts: Array) -> Array:
    return year.project(counts.T).T


def _only(year: Year, marked: Array) -> Year:
    return year if marked.all() else year.with_matrices(year.matrices * marked)


def _litter(stage: str, law: Any, fecundity: float) -> tuple[Array, Array]:
    """The possible numbers of offspring of a stage, and their chances, from a user's mapping."""
    if not hasattr(law, "items"):
        raise ValueError(f"offspring of {stage!r} is {law!r}. Map each number to its chance: {{0: 0.4, 2: 0.6}}.")
    given = dict(law.items())
    numbers = np.array([checks.whole_number(f"A number of offspring of {stage!r}", key) for key in given], dtype=float)
    chances = matching.chances(f"the offspring chances of {stage!r}", list(given.values()), list(map(str, given)))
    mean = float(numbers @ chances)
    if mean < 0.99 * fecundity:
        raise ValueError(
            f"The offspring numbers of {stage!r} average {mean:.4g}, below its fecundity of {fecundity:.4g}. Give a "
            "distribution whose mean is the fecundity, or more if some offspring die before the census."
        )
    return numbers, chances


def _given_offspring(parents: Array, mean: Array, law: Any, draws: CountSampler) -> Array:
    """The parents' total offspring under a given distribution, thinned or duplicated to have this year's `mean`."""
    numbers, chances = law
    born = np.zeros(parents.shape)
    for number, chance, left in zip(numbers, chances, np.cumsum(chances[::-1])[::-1], strict=True):
        having = draws.binomial(parents, chance / left if left else 0)
        born, parents = born + number * having, parents - having
    copies, extra = np.divmod(mean / (numbers @ chances), 1)
    return copies * born + draws.binomial(born, extra)


def _uniform_offspring(parents: Array, mean: Array, width: Any, draws: CountSampler) -> Array:
    """The parents' total offspring, when each has a uniform number in a range of `width` about the `mean`."""
    # A limit that falls between two whole numbers takes the higher one for that fraction of the parents.
    span = np.minimum(width, 2 * mean)
    (fewest, shifted), (highest, widened) = np.divmod(mean - span / 2, 1), np.divmod(span, 1)
    wider = draws.binomial(parents, widened)
    spread = draws.uniform_sum(parents - wider, highest, width) + draws.uniform_sum(wider, highest + 1, width)
    return fewest * parents + draws.binomial(parents, shifted) + spread


def share_out(counts: Array, chances: Year, draws: CountSampler) -> Array:
    """Send each class's individuals to classes by the chances in its column. Those left over die."""
    possible = possible_entries(chances.matrices)
    if isinstance(chances.matrices, SparseStack) or is_sparse(possible):
        return _share_along_links(counts, chances, possible, draws)
    if np.count_nonzero(possible) > MOST_LOOPED_ENTRIES:
        return _share_among_many(counts, chances, draws)
    result = np.zeros(counts.shape)
    for origin in np.flatnonzero(possible.any(axis=0)):
        waiting, left = counts[origin], np.ones(1)
        for to in np.flatnonzero(possible[:, origin]):
            chance = chances.matrices[:, to, origin]
            moved = draws.binomial(waiting, chances.pick(chance / np.maximum(np.maximum(left, chance), 1e-300)))
            result[to] += moved
            waiting, left = waiting - moved, left - chance
    return result


def _share_along_links(counts: Array, chances: Year, possible: Array, draws: CountSampler) -> Array:
    """`share_out` by all the classes' chains at once: one draw for the first destination of each, then the second."""
    stack = chances.matrices
    if not isinstance(stack, SparseStack):
        entries = Entries(len(counts), possible)
        stack = entries.stack(entries.of(stack))
    entries = stack.entries
    turns = (possible.cumsum(axis=0) * possible)[entries.rows, entries.columns]
    waiting, left = counts.copy(), np.ones((len(counts), len(stack)))
    moved = np.zeros((entries.count, counts.shape[1]))
    for turn in range(1, turns.max() + 1):
        (links,) = (turns == turn).nonzero()
        origins, chance = entries.columns[links], stack.values[links]
        share = chance / np.maximum(np.maximum(left[origins], chance), 1e-300)
        moved[links] = taken = draws.binomial(waiting[origins], chances.pick(share.T).T)
        waiting[origins] -= taken
        left[origins] -= chance
    return entries.summed(moved, entries.rows)


def _divided(values: Array, totals: Array) -> Array:
    """The quotients, or 0 where the total is 0."""
    return values / np.where(totals > 0, totals, np.inf)


class _Group(NamedTuple):
    """Individuals from one class: `counts[k]` of them in `replicates[k]`, whose chances are `chances[rows[k]]`."""

    replicates: Array
    counts: Array
    chances: Array
    rows: Array

    def having(self, counts: Array) -> "_Group":
        """The group with other counts, less the replicates in which that leaves nobody."""
        (kept,) = (counts > 0).nonzero()
        chances, rows = self.chances, self.rows[kept]
        if len(kept) < len(chances):
            chances, rows = chances[rows], np.arange(len(kept))
        return _Group(self.replicates[kept], counts[kept], chances, rows)

    def rescaled(self) -> "_Group":
        """The group with chances that sum to 1."""
        chances = np.ascontiguousarray(self.chances)
        return self._replace(chances=_divided(chances, chances.sum(axis=1, keepdims=True)))


def _share_among_many(counts: Array, chances: Year, draws: CountSampler) -> Array:
    """`share_out` for a large model: a chain or a draw in parts for a full class, and searches for the rest."""
    classes, replicates = counts.shape
    rows = chances.pick(np.arange(len(chances.matrices))) + np.zeros(replicates, dtype=int)
    occupied = np.flatnonzero(counts.any(axis=1))
    in_parts = np.minimum(counts, classes).sum() > WORK_PER_REPLICATE * replicates + WORK_PER_CLASS * len(occupied)
    # Only searches keep each individual's destination paired.
    most_searched = 0 if in_parts and not draws.paired else min(classes / 2, MOST_SEARCHED)
    few = np.where(counts > most_searched, 0, counts).astype(int)
    many = counts - few
    # How many numbers are used here depends on the counts. With a generator of their own, later draws stay paired.
    own = CountSampler(np.random.default_rng(draws.rng.integers(2**63)))
    # The nth individual of a replicate gets the same number whatever the others do, which keeps paired runs in step.
    uniforms = own.rng.random((few.sum(axis=0).max(), replicates)) if draws.paired else None
    so_far = np.cumsum(few, axis=0)
    if in_parts:  # step 1, with a generator that nothing else moves, so that deaths can be paired
        survival = np.minimum(chances.matrices.sum(axis=1), 1)[rows].T
        deaths = CountSampler(own.rng.spawn(1)[0], draws.paired)
        many = deaths.binomial(many.ravel(), survival.ravel()).reshape(counts.shape)
    result = np.zeros((replicates, classes + 1))  # the last column takes those who reach no class
    for origin in occupied.tolist():
        everyone = _Group(np.arange(replicates), counts[origin], chances.matrices[:, :, origin], rows)
        if many[origin].any():
            draw = _draw_in_parts if in_parts else _draw_by_chain
            draw(everyone.having(many[origin]), result, own)
        if few[origin].any():
            group = everyone.having(few[origin])
            if uniforms is None:
                numbers = own.rng.random(group.counts.sum())
            else:
                skipped = so_far[origin, group.replicates] - np.cumsum(group.counts)
                nth = np.arange(group.counts.sum()) + skipped.repeat(group.counts)
                numbers = uniforms[nth, group.replicates.repeat(group.counts)]
            _search(group, result, numbers)
    return result[:, :-1].T.copy()


def _draw_by_chain(group: _Group, result: Array, draws: CountSampler) -> None:
    result[group.replicates, :-1] += draws.multinomial(group.counts, group.chances[group.rows])


def _draw_in_parts(survivors: _Group, result: Array, draws: CountSampler) -> None:
    """Step 2, which hands the others on to step 3."""
    group = survivors.rescaled()
    counts_by_row = np.bincount(group.rows, group.counts, len(group.chances))
    arrivals = counts_by_row @ group.chances / len(group.counts)
    popular = np.flatnonzero(arrivals > POPULAR)
    if not len(popular):
        _draw_by_table(group, result, draws)
        return
    # Replicates can differ greatly in size, and in a small one no class is popular.
    small = group.counts < POPULAR / 2 * len(popular)
    if small.any():
        _draw_by_table(group.having(group.counts * small), result, draws)
        group = group.having(group.counts * ~small)
    # With few replicates, or a matrix for each, tables can cost more than the binomials that they would save.
    saved = (len(arrivals) - len(popular)) * len(group.counts)
    if saved < WORK_PER_CLASS + group.chances.size / 2:
        _draw_by_chain(group, result, draws)
        return
    # The others come first, so that their chance is given, however small, and is not a difference from 1.
    others = group.chances.copy()
    others[:, popular] = 0
    parts = np.column_stack([others.sum(axis=1), group.chances[:, popular]])
    moved = draws.multinomial(group.counts, parts[group.rows])
    places = result.shape[1] * group.replicates[:, None] + popular
    np.add.at(result.ravel(), places.ravel(), moved[:, 1:].ravel())
    if moved[:, 0].any():
        rest = group._replace(chances=others).having(moved[:, 0])
        _draw_by_table(rest.rescaled(), result, draws)


def _draw_by_table(group: _Group, result: Array, draws: CountSampler) -> None:
    """Steps 3 and 4, for chances that sum to 1."""
    group = group._replace(counts=group.counts.astype(int))
    (tables, classes), individuals = group.chances.shape, group.counts.sum()
    if individuals > 500 + group.chances.size / 4:  # enough to repay making the tables
        # More cells take longer to fill, but leave fewer to search. A power of 2 scales chances without rounding.
        cells = 2 ** min(int(np.log2(5_000 * individuals / tables) / 2), 16)
        whole = np.floor(group.chances * cells)
        widths = np.column_stack([whole, cells - whole.sum(axis=1)]).astype(int)
        labels = np.arange(classes + 1, dtype=np.min_scalar_type(classes))
        table = np.tile(labels, tables).repeat(widths.ravel())
        result[:, -1] = 0  # to count those who pick a spare cell
        _pick_cells(group, table, cells, result, draws.rng)
        spare = result[group.replicates, -1].astype(int)
        group = group._replace(chances=group.chances * cells - whole).having(spare).rescaled()
    _search(group, result, draws.rng.random(group.counts.sum()))


def _pick_cells(group: _Group, table: Array, cells: int, result: Array, rng: np.random.Generator) -> None:
    """`table` has `cells` destinations for each row of chances, one row after another."""
    cuts = np.flatnonzero(np.diff(np.cumsum(group.counts) // INDIVIDUALS_AT_ONCE)) + 1
    for start, end in pairwise([0, *cuts.tolist(), len(group.counts)]):
        counts = group.counts[start:end]
        places = np.repeat(result.shape[1] * group.replicates[start:end], counts)
        # One random number of 64 bits serves four individuals.
        bits = rng.integers(2**64, size=len(places) // 4 + 1, dtype=np.uint64).view(np.uint16)
        picked = bits[: len(places)] & (cells - 1)
        if len(group.chances) > 1:
            picked = picked + np.repeat(cells * group.rows[start:end], counts)
        places += table.take(picked)
        np.add.at(result.ravel(), places, 1.0)


def _search(group: _Group, result: Array, numbers: Array) -> None:
    """Place each individual by its own uniform number."""
    limits = np.minimum(group.chances.cumsum(axis=1), 1)
    starts = result.shape[1] * group.replicates
    if len(limits) > 1:
        # The rows' running sums are laid end to end, 2 apart, so that one search serves all.
        limits += np.arange(0, 2 * len(limits), 2)[:, None]
        numbers = numbers + (2 * group.rows).repeat(group.counts)
        starts -= limits.shape[1] * group.rows
    found = limits.ravel().searchsorted(numbers, side="right")
    np.add.at(result.ravel(), found + starts.repeat(group.counts), 1.0)
