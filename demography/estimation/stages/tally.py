"""A matrix for each year, from individuals that were followed by stage.

Of n(j) that start a year in stage j, m(i, j) end it in stage i, and together they leave b(i, j) recruits there. The
estimates of survival and fecundity are m(i, j) / n(j) and b(i, j) / n(j) (Caswell 2001, Matrix Population Models,
chapter 6).
"""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from demography.checks import Array
from demography.estimation.missed import Sightings
from demography.estimation.stages.census import Census, Redrawn
from demography.estimation.stages.resighted import Resighted
from demography.estimation.transitions import Transitions
from demography.findings import Check, Notes
from demography.models.matrix import MatrixModel
from demography.names import are_numbered, counted, key, listed, natural_order
from demography.results import DataFrame, Result, frame

FEWEST_IN_A_YEAR = 10  # in each stage


@dataclass(frozen=True, repr=False)
class Individuals(Result):
    """A model for each year, the number of individuals behind it by stage, and the census of all years together."""

    models: dict[str, MatrixModel]
    sample_sizes: Array
    census: Census
    offspring_variance: Array  # by stage, among the individuals of one year

    def table(self) -> DataFrame:
        """Individuals of known fate, by year and first stage."""
        return frame(self.sample_sizes, list(self.models), "year", columns=self.census.stages)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Individuals of known fate", dict(zip(self.models, self.sample_sizes.sum(axis=1).tolist(), strict=True))


class Fertility(NamedTuple):
    """How the transitions' reproduction becomes recruits."""

    output: Array  # a row for each transition, and a column for each kind of offspring, fruit or claim
    shares: Array  # for each of those columns, the share of its recruits that enters each stage
    ratio: float  # the recruits for each unit, over all years
    yearly_ratios: Array
    # Where the ratio is estimated, it has sampling error of its own. This tells a `Census` who may be parents.
    parents: dict[str, Any] | None = None
    is_yearly: bool = False  # whether each year's ratio is its own estimate


class Tally:
    """The counts behind the matrices, from the transitions that are `kept`. `year` has their places in `years`."""

    def __init__(
        self, transitions: Transitions, kept: Array, years: list[str], year: Array, fertility: Fertility
    ) -> None:
        self._sightings, self._kept = Sightings(transitions), kept
        rows, self._fate, self._count = _fates(transitions, kept)
        self._stage, self._output = transitions.state[rows].astype(int), fertility.output[rows]
        present, self._year = np.unique(year[rows], return_inverse=True)
        self._fertility = fertility._replace(yearly_ratios=fertility.yearly_ratios[present])
        self.stages, self.years = transitions.stages or (), [years[at] for at in present]
        size = len(self.stages)
        self.moves = np.zeros((len(present), size + 1, size))  # by year, fate and stage; the last fate is death
        self.effort = np.zeros((len(present), size, self._output.shape[1]))  # by year, stage and kind of output
        np.add.at(self.moves, (self._year, self._fate, self._stage), self._count)
        np.add.at(self.effort, (self._year, self._stage), self._output * self._count[:, None])
        self.sizes = np.rint(self.moves.sum(axis=1)).astype(int)

    @property
    def dead_ends(self) -> list[str]:
        """The stages that individuals enter, but in which nobody survives or breeds."""
        living = self.moves[:, :-1]
        is_end = ~living.any(axis=(0, 1)) & ~self.effort.any(axis=(0, 2)) & living.any(axis=(0, 2))
        return [self.stages[at] for at in np.flatnonzero(is_end)]

    @property
    def breeding(self) -> Array:
        """Marks for the stages that reproduce more than the average."""
        by_stage = self.effort.sum(axis=(0, 2))
        return by_stage / self.sizes.sum(axis=0) > by_stage.sum() / self.sizes.sum()

    def individuals(self, sampling: str, notes: Notes) -> Individuals:
        """The matrices, with their stages in the order of life. `sampling` is as for a `Census`."""
        stages, sizes, fertility = self.stages, self.sizes, self._fertility
        order = _life_order(stages, self.moves.sum(axis=0), fertility.shares.sum(axis=0))
        names, grid = [stages[at] for at in order], np.ix_(order, order)
        if gaps := [f"{stages[at]} in {self.years[when]}" for when, at in np.argwhere(sizes == 0)]:
            text = (
                f"Nobody started in a stage in {counted(len(gaps), 'case')}: {listed(gaps)}. Its rates there are those "
                "of all years together, so the years vary less than they really did."
            )
            notes.note("stage with nobody", text, warn=True)
        steps = self._sightings.steps
        lived, measured = (steps.state[self._kept & rows] for rows in (steps.survived > 0, steps.next_state >= 0))
        if unknown := [stages[int(at)] for at in np.setdiff1d(lived, measured)]:
            text = (
                f"No survivor from {listed(unknown)} has a next stage, so all are taken to stay where they were. Give "
                "some their fates, or merge that stage with another."
            )
            notes.fail("survivors' stages", text)
        survival, fecundity = (
            np.where(sizes[:, None] > 0, total / np.maximum(sizes[:, None], 1), total.sum(axis=0) / sizes.sum(axis=0))
            for total in (self.moves[:, :-1], (self.effort @ fertility.shares).swapaxes(1, 2))
        )
        models = {
            name: MatrixModel(survival=lived[grid], fecundity=ratio * born[grid], stages=names)
            for name, lived, born, ratio in zip(self.years, survival, fecundity, fertility.yearly_ratios, strict=True)
        }
        census = self._census(names, sampling)
        if self._sightings.is_allowed_for:
            births, are_shared = fertility.output @ fertility.shares * fertility.ratio, fertility.parents is not None
            sampler = Resighted(self._sightings, self._kept, births, order, are_shared=are_shared)
            census = Redrawn(census, census.individuals, sampler)
        variance = self._offspring_variance()[order]
        if fertility.is_yearly:  # then each year's number of recruits is chance too
            variance += census.model.fecundity.sum(axis=0)
        return Individuals(models, sizes[:, order], census, variance)

    def _census(self, names: list[str], sampling: str) -> Census:
        """The individuals of all years together, for resampling."""
        shares, parents = self._fertility.shares * self._fertility.ratio, self._fertility.parents
        entering = {self.stages[at]: self._output @ shares[:, at] for at in np.flatnonzero(shares.any(axis=0))}
        form: dict[str, Any] = {"offspring": entering}
        if parents is not None:
            totals = {name: own @ self._count for name, own in entering.items()}
            form = {"recruits": totals, **(parents or {"effort": self._output[:, 0]})}
        labels = np.array([*self.stages, "dead"], dtype=object)
        return Census(
            labels[self._stage], labels[self._fate], stages=names, count=self._count, sampling=sampling, **form
        )

    def _offspring_variance(self) -> Array:
        """By stage, the variance of recruits among individuals, about their own year's mean."""
        year, stage, count = self._year, self._stage, self._count
        values = self._output.sum(axis=1) * self._fertility.yearly_ratios[year]
        sizes, sums = np.zeros((2, year.max() + 1, stage.max() + 1))
        np.add.at(sizes, (year, stage), count)
        np.add.at(sums, (year, stage), values * count)
        departures = values - (sums / np.maximum(sizes, 1e-300))[year, stage]
        return np.bincount(stage, count * departures**2) / np.maximum(np.maximum(sizes - 1, 0).sum(axis=0), 1)


def with_own_stages(transitions: Transitions, kept: Array) -> Transitions:
    """The transitions with only those stages in which some of the `kept` ones start."""
    stages, own = transitions.stages or (), np.unique(transitions.state[kept]).astype(int)
    positions = np.full(len(stages) + 1, np.nan)
    positions[own] = range(len(own))
    state, next_state = (
        positions[np.nan_to_num(each, nan=-1).astype(int)] for each in (transitions.state, transitions.next_state)
    )
    return replace(transitions, state=state, next_state=next_state, stages=tuple(stages[at] for at in own))


def sample_checks(individuals: Individuals) -> tuple[Check, ...]:
    """Does each of several years have enough individuals in every stage for its matrix to be more than chance?"""
    if len(individuals.models) == 1:
        return ()
    fewest = individuals.sample_sizes.min(axis=1)
    thin = [name for name, size in zip(individuals.models, fewest, strict=True) if size < FEWEST_IN_A_YEAR]
    message = f"Every stage has at least {FEWEST_IN_A_YEAR} individuals in every year."
    if thin:
        message = (
            f"Some stage has fewer than {FEWEST_IN_A_YEAR} individuals in {listed(thin, 20, quoted=False)}. Those "
            "rates are mostly chance, yet each matrix counts as a full year in λs and in the risk with varying "
            "years. To drop a year, set leave_out."
        )
    return (Check("individuals in each year", not thin, message, parameters=["leave_out"]),)


def _fates(transitions: Transitions, kept: Array) -> tuple[Array, Array, Array]:
    """Entries of a transition, a fate and a number of individuals, as three arrays. Death is one past the last stage.

    One that lived but was not seen is shared among the stages, as the survivors from its own stage were.
    """
    size, survived = len(transitions.stages or ()), transitions.survived
    seen = kept & np.isfinite(transitions.next_state)
    reached = transitions.next_state[seen].astype(int)
    moves = np.zeros((size, size))
    np.add.at(moves, (transitions.state[seen].astype(int), reached), transitions.count[seen])
    moves += np.diag(moves.sum(axis=1) == 0)
    dead, unseen = np.flatnonzero(kept & (survived < 1)), np.flatnonzero(kept & ~seen & (survived > 0))
    chances = (moves / moves.sum(axis=1, keepdims=True))[transitions.state[unseen].astype(int)]
    which, to = np.nonzero(chances)
    rows = np.r_[np.flatnonzero(seen), dead, unseen[which]]
    shares = np.r_[np.ones(seen.sum()), 1 - survived[dead], survived[unseen[which]] * chances[which, to]]
    return rows, np.r_[reached, np.full(len(dead), size), to], shares * transitions.count[rows]


def _life_order(stages: tuple[str, ...], moves: Array, entering: Array) -> list[int]:
    """The order of numbered stages by their numbers, and of others by the mean age of reaching them."""
    if are_numbered(stages) and not any(re.fullmatch(r"[-+−]?\d*\.\d*", stage) for stage in stages):
        return sorted(range(len(stages)), key=lambda index: natural_order(stages[index]))
    survival = 0.99 * moves[:-1] / moves.sum(axis=0)  # a little death, so that every age is finite
    times = np.linalg.inv(np.eye(len(stages)) - survival)
    lived = times @ entering
    age = np.divide(times @ lived, lived, out=np.full(len(stages), np.inf), where=lived > 1e-12)
    age -= (times @ times).diagonal() / times.diagonal()  # the mean wait since first reaching the stage
    return sorted(
        range(len(stages)), key=lambda at: (entering[at] < entering.max(), round(age[at], 9), key(stages[at]))
    )
