"""Life table response experiments: which differences between models make their λ differ (Caswell 2001, chapter 10).

Write a model as numbers x: its entries, or its vital rates. On the straight line from one model to another, the change
in λ is the integral of its slope, so the contribution of x[k] is Δx[k] times the mean of ∂λ/∂x[k] along the line, and
the contributions sum exactly. The classical form takes the slope at one point instead.

Among years, c[k] is the contribution to each year's difference from the mean model. Then λ is a constant plus Σ c, so
its variance is the sum over k of Cov(c[k], Σ c): each number's own variance, and its covariance with all the others.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from demography import checks
from demography.checks import Array, Immutable, locked
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection
from demography.findings import Undefined
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel, one_model
from demography.results import Result, draw, frame

if TYPE_CHECKING:
    import pandas as pd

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
    return LTRE(finite.models, finite.probabilities, checks.choice("method", method, METHODS))


class Terms(ABC):
    """A way to write models as numbers: `values` has an array for each."""

    values: list[Array]

    def __init__(self, models: Sequence[MatrixModel]) -> None:
        self.states = models[0].states

    @abstractmethod
    def model(self, values: Array) -> MatrixModel: ...

    @abstractmethod
    def effects(self, values: Array, change: Array) -> Array:
        """The slope of λ at `values`, times the `change`."""

    def along(self, start: Array, end: Array) -> Array:
        """The effects of going from `start` to `end`."""
        from scipy.integrate import quad_vec

        def effects(position: float) -> Array:
            # Slowing down at both ends tames the infinite slope where a loop of the life cycle vanishes.
            share, pace = position**2 * (3 - 2 * position), 6 * position * (1 - position)
            try:
                return pace * self.effects(start + share * (end - start), end - start)
            except Undefined:  # where two parts of the life cycle tie. If that lasts, the sum below shows it
                return nothing

        before, after = self.model(start).growth_rate, self.model(end).growth_rate
        nothing, allowed = self.no_effects(), PRECISION * (max(before, after) or 1)
        found, _ = quad_vec(effects, 0, 1, epsabs=allowed, epsrel=0, norm="max", limit=200)
        if not math.isclose(found.sum(), after - before, abs_tol=100 * allowed):
            raise Undefined(
                "λ has no single sensitivity between these models, as when separate parts of the life cycle share it. "
                "Compare each part alone."
            )
        return found

    def no_effects(self) -> Array:
        return np.zeros_like(self.values[0])


class Entries(Terms):
    def __init__(self, models: Sequence[MatrixModel]) -> None:
        super().__init__(models)
        self.values = [model.matrix for model in models]

    def model(self, values: Array) -> MatrixModel:
        return MatrixModel.from_parts([values], self.states)

    def effects(self, values: Array, change: Array) -> Array:
        return self.model(values).sensitivity * change


class RatesByState(Terms):
    """Each column of survival and of fecundity is a total (here, the first row) and the shares in which it arrives."""

    def __init__(self, models: Sequence[MatrixModel]) -> None:
        super().__init__(models)
        parts = np.array([model.split("An LTRE by vital rate") for model in models])
        totals = parts.sum(axis=2, keepdims=True)
        shares = parts / np.where(totals > 0, totals, 1)
        # Where a total is 0 its shares are unknown, and those of the other models stand in.
        usual = shares.sum(axis=0) / np.maximum((totals > 0).sum(axis=0), 1)
        self.values = list(np.concatenate([totals, np.where(totals > 0, shares, usual)], axis=2))

    def model(self, values: Array) -> MatrixModel:
        return MatrixModel.from_parts(values[:, :1] * values[:, 1:], self.states)

    def effects(self, values: Array, change: Array) -> Array:
        """A row for each of RATES, and a column for each state."""
        spectrum = self.model(values).spectrum
        of_totals = change[:, 0] * (spectrum.left @ values[:, 1:])
        of_shares = values[:, 0] * (spectrum.left @ change[:, 1:])
        return np.array([of_totals[0], of_shares[0], of_totals[1], of_shares[1]]) * spectrum.right

    def no_effects(self) -> Array:
        return np.zeros((len(RATES), len(self.states.labels)))


class NamedRates(Terms):
    def __init__(self, cycles: Sequence[LifeCycle]) -> None:
        super().__init__(cycles)
        self.cycle = cycles[0]
        self.values = [np.array([cycle.rates[name] for name in self.cycle.rates]) for cycle in cycles]

    def model(self, values: Array) -> LifeCycle:
        return self.cycle.with_rates(dict(zip(self.cycle.rates, values, strict=True)))

    def effects(self, values: Array, change: Array) -> Array:
        return np.array(list(self.model(values).rate_sensitivity.values())) * change


class LTRE(Immutable, Result):
    """`contributions` by entry, which sum to `total`, and `by_rate`. Both sum to `observed` if the method is exact.

    The rates are a LifeCycle's own. For any other model they are each state's survival; growth, which is where its
    survivors go; fecundity; and recruit type, which is the stage or size of its recruits.
    """

    models: tuple[MatrixModel, ...]
    probabilities: Array | None  # None for a treatment and its reference
    method: str

    def __init__(self, models: Sequence[MatrixModel], probabilities: Array | None, method: str) -> None:
        self.models, self.probabilities, self.method = tuple(models), probabilities, method

    def _contributions(self, terms: Terms) -> Array:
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
        return locked(self._contributions(Entries(self.models)))

    @property
    def total(self) -> float:
        return float(self.contributions.sum())

    @property
    def is_split(self) -> bool:
        return all(model.is_split for model in self.models)

    @cached_property
    def _by_rate_and_state(self) -> Array:
        return self._contributions(RatesByState(self.models))

    @cached_property
    def by_rate(self) -> dict[str, float]:
        cycles = [model for model in self.models if isinstance(model, LifeCycle)]
        designs = {(cycle.timing, frozenset(cycle.rates), tuple(cycle.recruit_shares)) for cycle in cycles}
        if len(cycles) == len(self.models) and len(designs) == 1:
            return dict(zip(cycles[0].rates, self._contributions(NamedRates(cycles)).tolist(), strict=True))
        return dict(zip(RATES, self._by_rate_and_state.sum(axis=1).tolist(), strict=True))

    def overview(self) -> dict[str, Any]:
        """Plain numbers for a report: the rates if they are known, and the largest of a matrix's entries."""
        found: dict[str, Any] = {"total": self.observed, "by_rate": self.by_rate if self.is_split else {}}
        if not self.models[0].states.has_mesh:
            entries = self.table("entries")["contribution"].head(MOST_ENTRIES_NAMED)
            found["largest_entries"] = {" → ".join(move): value for move, value in entries.items()}
        return found

    def table(self, quantity: str | None = None) -> "pd.DataFrame":
        """The "entries" that differ, the largest contribution first; the "rates"; or the rates in all "states".
        By default, the entries of a matrix and the states of an IPM."""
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
        """A picture of any `table`. `size` names the trait on a mesh."""
        return draw(self, quantity, size=size, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        values = {self.quantity: self.observed, "sum over the entries": self.total}
        return f"LTRE ({self.method})", {**values, **(self.by_rate if self.is_split else {})}
