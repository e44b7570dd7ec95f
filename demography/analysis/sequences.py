"""The sequences w(t), found forwards in time, and v(t), found backwards, a window of years at a time."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

import numpy as np

from demography.analysis import mixing
from demography.analysis.mixing import DiedOut, Population
from demography.checks import Array
from demography.environments.base import Environment, Year
from demography.environments.parameter_selection import BuiltYear, ParameterSelection
from demography.models.matrix import MatrixModel
from demography.progress import progress

# Errors come from the spread among this many independent groups of chains.
GROUPS = 16
# The numbers that a window should hold, and the most that it may.
WINDOW, LARGEST_WINDOW = 10_000_000, 200_000_000


@dataclass(frozen=True)
class Sample:
    """Some years, with a row of v(t + 1) and of w(t) for each, scaled so that <v, K w> = 1.

    `year` and `parameters` have one entry for each row, or a single one that all share: the model numbered `kind`.
    Rows are in order of group: those of `groups[i]` start at `starts[i]`.
    """

    values: Array
    structures: Array
    year: Year
    parameters: Array | None
    kind: int | None
    groups: Array
    starts: Array

    def add(self, totals: Array, rows: Array) -> None:
        """Add each row to its group's total."""
        totals[self.groups] += rows if len(rows) == len(self.groups) else np.add.reduceat(rows, self.starts)

    def by_class(self, changes: Array) -> Array:
        """<v, C w> for each row, split by the class of origin."""
        if len(changes) == 1:
            return self.values @ changes[0] * self.structures
        return np.matmul(self.values[:, None, :], changes)[:, 0, :] * self.structures


class Sequences:
    """A simulation that gives the same samples each time it is iterated, and holds only one window of them."""

    def __init__(self, source: Environment, steps: int, rng: np.random.Generator) -> None:
        self.source, self.finite = source, source._finite
        self.environment = self.finite or source
        self.population, self.burn_in = self._start(steps, rng)
        steps = 1 if self.finite and self.finite._cycle else mixing.enough_steps(source, steps)
        classes, reach = len(self.model.stages), max(self.burn_in, 1)
        held = 3 * classes ** (1 if self.finite else 2)  # numbers for each year of each chain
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

    @cached_property
    def model(self) -> MatrixModel:
        return self.environment.typical_model

    def _start(self, steps: int, rng: np.random.Generator) -> tuple[Population, int]:
        if self.finite and len(self.finite._cycle or ()) == 1:
            return Population(self.finite, self.model._spectrum.right, self.model._spectrum.left), 0
        if mixing.is_fatal(self.environment):
            raise DiedOut
        population = Population(self.environment, *mixing.positive_vectors(self.model))
        return population, mixing.forgetting_time(population, rng)

    def __iter__(self) -> Iterator[Sample]:
        rng = copy.deepcopy(self._rng)
        chains = self.per_group * self.groups_at_once
        with progress(self.steps, "Simulating years") as bar:
            for first in range(0, GROUPS, self.groups_at_once):
                groups = first + np.arange(chains) // self.per_group
                run = islice(self._forwards(chains, rng), self.burn_in, None)
                window: list[tuple[Any, Array]] = []
                for done in range(0, self.length, self.span):
                    count = min(self.span, self.length - done)
                    window += islice(run, count + self.burn_in - len(window))
                    values = self._backwards(window, count)
                    arrange = self._by_kind if self.finite else self._by_year
                    yield from arrange(window[:count], values, groups)
                    del window[:count]
                    bar.update(count * chains)

    def _forwards(self, chains: int, rng: np.random.Generator) -> Iterator[tuple[Year, Array]]:
        counts = self.population.starts(chains)
        for year in self.environment.years(chains, rng):
            if not self.finite:
                year.matrix  # noqa: B018 (built once, for both directions)
            yield year, counts
            counts = self.population.advance(year, counts)[0]

    def _backwards(self, window: list[tuple[Year, Array]], count: int) -> Array:
        """v(t + 1) for the first `count` years. The later years serve only to forget the last v."""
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

    def _by_year(self, window: list[tuple[Year, Array]], values: Array, groups: Array) -> Iterator[Sample]:
        labels, starts = np.unique(groups, return_index=True)
        for (year, structures), rows in zip(window, values, strict=True):
            parameters = year.values if isinstance(year, BuiltYear) else None
            yield Sample(rows, structures, year, parameters, None, labels, starts)

    def _by_kind(self, window: list[tuple[Any, Array]], values: Array, groups: Array) -> Iterator[Sample]:
        assert self.finite
        table = self.source._rows if isinstance(self.source, ParameterSelection) else None
        kinds = np.concatenate([year.selected for year, _ in window])
        groups = np.tile(groups, len(window))
        order = np.argsort(kinds * GROUPS + groups, kind="stable")
        values, structures = values.reshape(len(kinds), -1), np.concatenate([counts for _, counts in window])
        for kind, (start, end) in enumerate(pairwise([0, *np.bincount(kinds).cumsum()])):
            if end > start:
                rows, model = order[start:end], self.finite.models[kind]
                year = Year(*(part[None] for part in model._parts or [model.matrix]))
                parameters = None if table is None else table[[kind]]
                labels, starts = np.unique(groups[rows], return_index=True)
                yield Sample(values[rows], structures[rows], year, parameters, kind, labels, starts)
