"""The sequences w(t) and v(t) behind stochastic sensitivities (Tuljapurkar 1990; Caswell 2001, chapter 14).

Forwards in time, w(t + 1) ∝ K(t) w(t) is the structure. Backwards, v(t) ∝ v(t + 1) K(t) is the reproductive value.
Each forgets where it started, so a long run is taken a window at a time, and the last years of a window serve only
to let v forget. When K(t) becomes K(t) + ε C(t), ∂log λs/∂ε is the mean of <v(t + 1), C w(t)> / <v(t + 1), K w(t)>.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, TypeAlias

import numpy as np

from demography.checks import Array
from demography.environments.base import Environment
from demography.environments.year import Year
from demography.models.matrix import MatrixModel
from demography.progress import progress
from demography.simulation.analysis import mixing
from demography.simulation.analysis.chains import default_steps, enough_steps, simulated
from demography.simulation.analysis.fatal_years import is_fatal
from demography.simulation.analysis.mixing import DiedOut, Lineage

# Errors come from the spread among this many independent groups of chains.
GROUPS = 16
# The numbers that a window should hold, and the most that it may.
WINDOW, LARGEST_WINDOW = 10_000_000, 200_000_000

# Successive years, each with the structures w(t) that meet it.
Window: TypeAlias = list[tuple[Year, Array]]


@dataclass(frozen=True)
class Sample:
    """A batch of simulated years, with rows v(t + 1) in `values` and w(t) in `structures`, scaled to <v, K w> = 1.

    `year` has one matrix for each row, or a single one that all share: the model numbered `kind`. Rows are in order of
    group: those of `groups[i]` start at `starts[i]`.
    """

    values: Array
    structures: Array
    year: Year
    kind: int | None
    groups: Array
    starts: Array

    def add(self, totals: Array, rows: Array) -> None:
        """Add each row to its group's total."""
        totals[self.groups] += rows if len(rows) == len(self.groups) else np.add.reduceat(rows, self.starts)

    def by_class(self, changes: Array) -> Array:
        """The effect <v, C w> of the `changes` C in each row, split by the class of origin."""
        if len(changes) == 1:
            return self.values @ changes[0] * self.structures
        return np.matmul(self.values[:, None, :], changes)[:, 0, :] * self.structures


class Sequences:
    """A simulation that gives the same samples each time it is iterated, and holds only one window of them."""

    def __init__(self, source: Environment, steps: int | None, rng: np.random.Generator) -> None:
        self.source, self.environment, self.finite = source, simulated(source), source.finite
        self.model = self.environment.typical_model
        self.population, self.burn_in, steps = self._start(steps or default_steps(source), rng)
        # The numbers that a window holds for each year of each chain.
        held = 3 * (len(self.model.stages) if self.finite else self.model.matrix.size)
        reach = max(self.burn_in, 1)
        room = WINDOW // (2 * reach * held)
        if 2 * reach * held > LARGEST_WINDOW:
            raise ValueError(
                f"The structure takes {reach:,} years to forget its start, and so many matrices do not fit in "
                "memory. Use fewer classes, or a KernelSelection."
            )
        self.per_group = max(min(steps // (10 * reach), room, 768) // GROUPS, 1)
        self.groups_at_once = min(2 ** int(math.log2(max(room, 1))), GROUPS)
        self.length = max(math.ceil(steps / (GROUPS * self.per_group)), 16)
        self.length += -self.length % self.environment.period
        self.span = max(WINDOW // (held * self.per_group * self.groups_at_once) - reach, reach)
        self.steps = GROUPS * self.per_group * self.length
        self._rng = np.random.default_rng(rng.integers(2**63, size=4))

    def _start(self, steps: int, rng: np.random.Generator) -> tuple[Lineage, int, int]:
        """The population to simulate, its burn-in, and the number of steps to take."""
        cycle = self.finite.cycle if self.finite else None
        if cycle and len(cycle) == 1:
            return Lineage(self.environment, self.model.spectrum.right, self.model.spectrum.left), 0, 1
        if self.finite and is_fatal(self.finite):
            raise DiedOut
        population = Lineage(self.environment, *mixing.positive_vectors(self.model))
        burn_in = mixing.forgetting_time(population, rng)
        return population, burn_in, 1 if cycle else enough_steps(self.environment, steps, len(self.model.stages))

    def __iter__(self) -> Iterator[Sample]:
        rng = copy.deepcopy(self._rng)
        chains = self.per_group * self.groups_at_once
        with progress(self.steps, "Simulating years") as bar:
            for first in range(0, GROUPS, self.groups_at_once):
                groups = first + np.arange(chains) // self.per_group
                run = islice(self._forwards(chains, rng), self.burn_in, None)
                window: Window = []
                for done in range(0, self.length, self.span):
                    count = min(self.span, self.length - done)
                    window += islice(run, count + self.burn_in - len(window))
                    yield from self._samples(window[:count], self._backwards(window, count), groups)
                    del window[:count]
                    bar.update(count * chains)

    def _forwards(self, chains: int, rng: np.random.Generator) -> Iterator[tuple[Year, Array]]:
        """Yield each year, with the structures w(t) that meet it."""
        counts = self.population.starts(chains)
        for year in map(Year.built, self.environment.years(chains, rng)):
            yield year, counts
            counts = self.population.advance(year, counts)[0]

    def _backwards(self, window: Window, count: int) -> Array:
        """The values v(t + 1) for the first `count` years. The later years serve only to forget the last v."""
        result = np.empty((count, *window[0][1].shape))
        values = np.tile(self.population.weights, (result.shape[1], 1))
        for index, (year, structures) in reversed(list(enumerate(window))):
            earlier = year.project_back(values)
            totals = np.einsum("cn,cn->c", earlier, structures)
            if not totals.all():
                raise DiedOut
            scale = 1 / totals[:, None]
            if index < count:
                np.multiply(values, scale, out=result[index])
            values = earlier * scale
        return result

    def _samples(self, window: Window, values: Array, groups: Array) -> Iterator[Sample]:
        """A window's years in batches: all those of one kind if the environment is finite, or else one at a time."""
        if not self.finite:
            labels, starts = np.unique(groups, return_index=True)
            for (year, structures), rows in zip(window, values, strict=True):
                yield Sample(rows, structures, year, None, labels, starts)
            return
        builder = self.source.parameter_models
        table = builder.parameters.rows if builder else None
        kinds = np.concatenate([year.pick(np.arange(len(year.matrices))) for year, _ in window])
        groups = np.tile(groups, len(window))
        order = np.argsort(kinds * GROUPS + groups, kind="stable")
        values, structures = values.reshape(len(kinds), -1), np.concatenate([counts for _, counts in window])
        for kind, (start, end) in enumerate(pairwise([0, *np.bincount(kinds).cumsum()])):
            if end > start:
                parts = [part[None] for part in self.finite.models[kind].parts]
                year, rows = Year(parts, parameters=None if table is None else table[[kind]]), order[start:end]
                labels, starts = np.unique(groups[rows], return_index=True)
                yield Sample(values[rows], structures[rows], year, kind, labels, starts)

    def entry_means(self) -> tuple[Array, Array, Array]:
        """The means in each group of v w', of v w' ∘ K, and of K. The last has one row where it is exact."""
        added, scaled, matrices = np.zeros((3, GROUPS, *self.model.matrix.shape))
        for sample in self:
            if self.finite:  # the rows share a matrix, so each group's v w' can be summed first
                for group, (start, end) in zip(sample.groups, pairwise([*sample.starts, None]), strict=True):
                    products = sample.values[start:end].T @ sample.structures[start:end]
                    added[group] += products
                    scaled[group] += products * sample.year.matrix[0]
            else:
                products = sample.values[:, :, None] * sample.structures[:, None, :]
                sample.add(added, products)
                sample.add(scaled, products * sample.year.matrix)
                sample.add(matrices, sample.year.matrix)
        count = self.steps / GROUPS
        return added / count, scaled / count, self.model.matrix[None] if self.finite else matrices / count

    def exact_mean(self, by_kind: dict[int | None, Array]) -> Array | None:
        """The long-run mean of a quantity, if its value in every kind of year is known."""
        if not self.finite or len(by_kind) < np.count_nonzero(self.finite.probabilities):
            return None
        return np.sum([self.finite.probabilities[kind] * values for kind, values in by_kind.items()], axis=0)

    def described(self, sample: Sample) -> list[Any]:
        """What a user's function of the year gets: the parameters, if the environment has any, or else the model."""
        if self.source.parameter_models and sample.year.parameters is not None:
            return [self.source.parameter_models.named(values) for values in sample.year.parameters]
        if self.finite and sample.kind is not None:
            return [self.finite.models[sample.kind]]
        return [MatrixModel.from_parts(parts, self.model.states) for parts in zip(*sample.year.parts, strict=True)]
