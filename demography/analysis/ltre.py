"""Life table response experiments: which differences between models make their λ differ (Caswell 2001, chapter 10).

Write a model as numbers x: its entries, or its vital rates. On the straight line from one model to another, the change
in λ is the integral of its slope, so the contribution of x[k] is Δx[k] times the mean of ∂λ/∂x[k] along the line, and
the contributions sum exactly. The classical form takes the slope at one point instead.

Among years, c[k] is the contribution to each year's difference from the mean model. Then λ is a constant plus Σ c, so
its variance is the sum over k of Cov(c[k], Σ c): each number's own variance, and its covariance with all the others.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from demography import checks
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection
from demography.findings import Undefined
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel, one_model
from demography.results import DataFrame, Result, draw, frame

METHODS = ("exact", "classical")
RATES = ("survival", "growth", "fecundity", "recruit type")
MOST_ENTRIES_NAMED = 3
PRECISION = 1e-9  # of λ


def ltre(treatment: MatrixModel, reference: MatrixModel, *, method: str = "exact") -> "LTRE":
    """Why λ of `treatment` differs from that of `reference`. "classical" uses the sensitivity halfway between them.

    >>> import demography as dm
    >>> grazed = dm.MatrixModel(survival=[[0.5]], fecundity=[[0.4]])
    >>> fenced = dm.MatrixModel(survival=[[0.8]], fecundity=[[0.3]])
    >>> effect = dm.ltre(grazed, fenced)
    >>> [round(value, 9) for value in (effect.total, effect.by_rate["survival"], effect.by_rate["fecundity"])]
    [-0.2, -0.3, 0.1]
    """
    treatment, reference = one_model(treatment), one_model(reference)
    if treatment.states != reference.states:
        raise Undefined("An LTRE needs models with the same stages in the same order, or IPMs on the same mesh.")
    return LTRE((treatment, reference), None, checks.choice("method", method, METHODS))


def random_ltre(years: Any, *, method: str = "exact") -> "LTRE":
    """Why λ varies among `years`: a KernelSelection, or a list or mapping of models that are equally likely.

    The variance uses the years' probabilities, with no n/(n - 1). "classical" uses the mean model's sensitivity.

    >>> import demography as dm
    >>> round(dm.random_ltre([[[0.8]], [[1.2]]]).total, 9)
    0.04
    """
    finite = years.finite if isinstance(years, Environment) else KernelSelection(years)
    if finite is None:
        raise Undefined("An LTRE needs a finite set of years. Build a model for each of a sample of them.")
    if len(finite.models) < 2:
        raise Undefined("There is only one model, so nothing varies. Give two or more years.")
    return LTRE(tuple(finite.models), finite.probabilities, checks.choice("method", method, METHODS))


class Terms(NamedTuple):
    """A way to write models as numbers x, whose contributions are wanted.

    values   the array x of each model
    model    gives the model for any x
    effects  gives the slope of λ at x times a change in x, as an array of the given `shape`
    """

    values: list[Array]
    model: Callable[[Array], MatrixModel]
    effects: Callable[[Array, Array], Array]
    shape: tuple[int, ...]

    def along(self, start: Array, end: Array) -> Array:
        """The exact contributions to the change in λ: the `effects`, integrated from `start` to `end`."""
        from scipy.integrate import quad_vec

        def effects(position: float) -> Array:
            # Slowing down at both ends tames the infinite slope where a loop of the life cycle vanishes.
            share, pace = position**2 * (3 - 2 * position), 6 * position * (1 - position)
            try:
                return pace * self.effects(start + share * (end - start), end - start)
            except Undefined:  # where two parts of the life cycle tie. If that lasts, the sum below shows it
                return np.zeros(self.shape)

        before, after = self.model(start).growth_rate, self.model(end).growth_rate
        allowed = PRECISION * (max(before, after) or 1)
        found, _ = quad_vec(effects, 0, 1, epsabs=allowed, epsrel=0, norm="max", limit=200)
        if not math.isclose(found.sum(), after - before, abs_tol=100 * allowed):
            raise Undefined(
                "λ has no single sensitivity between these models, as when separate parts of the life cycle share it. "
                "Compare each part alone."
            )
        return found


def _entries(models: Sequence[MatrixModel]) -> Terms:
    """The models as the entries of their matrices."""

    def model(matrix: Array) -> MatrixModel:
        return MatrixModel.from_parts([matrix], models[0].states)

    matrices = [each.matrix for each in models]
    return Terms(matrices, model, lambda matrix, change: model(matrix).sensitivity * change, matrices[0].shape)


def _rates_by_state(models: Sequence[MatrixModel]) -> Terms:
    """The models as the `RATES` of each state: each column of U and F is a total (row 0), and where it goes."""
    parts = np.array([model.split("An LTRE by vital rate") for model in models])
    totals = parts.sum(axis=2, keepdims=True)
    shares = parts / np.where(totals > 0, totals, 1)
    # Where a total is 0 its shares are unknown, and those of the other models stand in.
    usual = shares.sum(axis=0) / np.maximum((totals > 0).sum(axis=0), 1)

    def model(values: Array) -> MatrixModel:
        return MatrixModel.from_parts(values[:, :1] * values[:, 1:], models[0].states)

    def effects(values: Array, change: Array) -> Array:
        spectrum = model(values).spectrum
        of_totals = change[:, 0] * (spectrum.left @ values[:, 1:])
        of_shares = values[:, 0] * (spectrum.left @ change[:, 1:])
        return np.array([of_totals[0], of_shares[0], of_totals[1], of_shares[1]]) * spectrum.right

    values = list(np.concatenate([totals, np.where(totals > 0, shares, usual)], axis=2))
    return Terms(values, model, effects, (len(RATES), parts.shape[-1]))


def _named_rates(cycles: Sequence[LifeCycle]) -> Terms:
    """Life cycles of one design, as their own vital rates."""
    names = list(cycles[0].rates)

    def model(values: Array) -> LifeCycle:
        return cycles[0].with_rates(dict(zip(names, values, strict=True)))

    def effects(values: Array, change: Array) -> Array:
        return np.array(list(model(values).rate_sensitivity.values())) * change

    return Terms([np.array([cycle.rates[name] for name in names]) for cycle in cycles], model, effects, (len(names),))


@dataclass(repr=False, eq=False)
class LTRE(Immutable, Result):
    """The `contributions` of each entry, and those `by_rate`. If the method is exact, each set sums to `observed`.

    The rates are a LifeCycle's own. For any other model they are each state's survival; growth, which is where its
    survivors go; fecundity; and recruit type, which is the stage or size of its recruits.
    """

    models: tuple[MatrixModel, ...]
    probabilities: Array | None  # None for a treatment and its reference
    method: str

    def _contributions(self, terms: Terms) -> Array:
        """The contribution of each of the `terms` to the difference in λ, or to its variance."""
        is_exact = self.method == "exact"
        if self.probabilities is None:
            end, start = terms.values
            return terms.along(start, end) if is_exact else terms.effects((start + end) / 2, end - start)
        mean = np.tensordot(self.probabilities, terms.values, 1)
        years = np.array(
            [terms.along(mean, own) if is_exact else terms.effects(mean, own - mean) for own in terms.values]
        )
        changes = years.reshape(len(years), -1).sum(axis=1)
        return np.tensordot(self.probabilities * (changes - self.probabilities @ changes), years, 1)

    @property
    def quantity(self) -> str:
        """The words for what is being explained."""
        return "difference in λ" if self.probabilities is None else "variance of λ"

    @property
    def observed(self) -> float:
        """The difference in λ, or its variance."""
        rates = np.array([model.growth_rate for model in self.models])
        if self.probabilities is None:
            return float(rates[0] - rates[1])
        return float(self.probabilities @ (rates - self.probabilities @ rates) ** 2)

    @cached_property
    def contributions(self) -> Array:
        """A matrix, with the contribution of each entry."""
        return locked(self._contributions(_entries(self.models)))

    @property
    def total(self) -> float:
        """The sum of the entries' contributions."""
        return float(self.contributions.sum())

    @property
    def is_split(self) -> bool:
        """Whether every model has survival and fecundity apart, as `by_rate` needs."""
        return all(model.is_split for model in self.models)

    @cached_property
    def _by_rate_and_state(self) -> Array:
        return self._contributions(_rates_by_state(self.models))

    @cached_property
    def by_rate(self) -> dict[str, float]:
        """The contribution of each vital rate, by its name."""
        cycles = [model for model in self.models if isinstance(model, LifeCycle)]
        designs = {(cycle.timing, frozenset(cycle.rates), tuple(cycle.recruit_shares)) for cycle in cycles}
        if len(cycles) == len(self.models) and len(designs) == 1:
            return dict(zip(cycles[0].rates, self._contributions(_named_rates(cycles)).tolist(), strict=True))
        return dict(zip(RATES, self._by_rate_and_state.sum(axis=1).tolist(), strict=True))

    def overview(self) -> dict[str, Any]:
        """Plain numbers for a report: the rates if they are known, and the largest of a matrix's entries."""
        found: dict[str, Any] = {"total": self.observed, "by_rate": self.by_rate if self.is_split else {}}
        if not self.models[0].states.has_mesh:
            entries = self.table("entries")["contribution"].head(MOST_ENTRIES_NAMED)
            found["largest_entries"] = {" → ".join(move): value for move, value in entries.items()}
        return found

    def table(self, quantity: str | None = None) -> DataFrame:
        """The contributions of the "entries" that differ, of the "rates", or of each rate in all the "states".

        The default is the entries for matrices, with the largest contribution first, and the states for IPMs.
        """
        states = self.models[0].states
        quantity = quantity or ("states" if states.has_mesh and self.is_split else "entries")
        if checks.choice("quantity", quantity, ("entries", "rates", "states")) == "rates":
            return frame({"contribution": self.by_rate}, name="rate")
        if quantity == "states":
            return frame(self._by_rate_and_state.T, states.index(), columns=RATES)
        matrices = [model.matrix for model in self.models]
        columns = dict(zip(("treatment", "reference"), matrices, strict=True)) if self.probabilities is None else {}
        columns["contribution"] = self.contributions
        return states.entry_table(columns, np.ptp(matrices, axis=0) > 0, order=-np.abs(self.contributions))

    def plot(self, quantity: str | None = None, *, size: str = "Size", ax: Any = None) -> Any:
        """Draw any `quantity` that `table` gives. `size` names the trait on a mesh."""
        return draw(self, quantity, size=size, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        values = {self.quantity: self.observed, "sum over the entries": self.total}
        return f"LTRE ({self.method})", {**values, **(self.by_rate if self.is_split else {})}
