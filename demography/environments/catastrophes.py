"""Catastrophes: rare bad years, laid over any other environment.

With the chance p, independently each year, the chosen rates of K(t) are multiplied by 1 - s, where s is the severity.
If every rate loses the same share, log λs changes by exactly p log(1 - s).
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, findings, matching
from demography.checks import Array, locked
from demography.environments.base import Environment, FiniteEnvironment
from demography.environments.kernel_selection import as_environment
from demography.environments.year import Stacks, Year
from demography.models.matrix import MatrixModel
from demography.simulation.environments.shared_luck import side_stream
from demography.simulation.models.rate_choices import chosen_names, chosen_rates

# A longer list of models is treated as a continuous environment, to save storing a struck copy of each.
MOST_MODELS_DOUBLED = 500


class Catastrophes(Environment):
    """Each year, with chance `probability`, the chosen `rates` lose the fraction `severity`.

    By default that is every rate, so a catastrophe kills that fraction before the year's growth and births.
    `severity` may differ by stage: give a list, or a mapping from stages. `rates` is "all", "survival", "fecundity",
    a matrix of True and False, or a mapping such as {"survival": ["juvenile"]}. Nest them for several kinds.
    For a model of named rates, `rates` may list some of those, and `severity` then goes by their names.

    >>> import demography as dm
    >>> fires = dm.Catastrophes(dm.MatrixModel([[1.05]]), probability=0.1, severity=0.5)
    >>> round(dm.stochastic_growth(fires, rng=1).rate, 4)  # 1.05 × 0.5 ** 0.1
    0.9797
    """

    source: Environment
    probability: float
    severity: Array
    _struck: Array | tuple[str, ...]  # the marked entries, or the names of rates
    _inner: tuple["Catastrophes", ...]  # the other kinds that it is laid over, innermost first

    def __init__(
        self,
        source: Environment | MatrixModel,
        *,
        probability: float,
        severity: float | ArrayLike | Mapping[str, float],
        rates: Any = "all",
    ) -> None:
        self.source = as_environment(source)
        self._inner = (*source._inner, source) if isinstance(source, Catastrophes) else ()
        model, names = self.source.typical_model, chosen_names(rates, self.source.named_rates)
        labels = names or model.stages
        if not isinstance(severity, Mapping) and np.ndim(severity) == 0:
            severity = np.full(len(labels), checks.number("severity", severity, 0, 1))
        self.severity = locked(matching.amounts("severity", matching.by_node("severity", severity, labels), labels))
        checks.number("The largest severity (a fraction lost)", self.severity.max(), 0, 1)
        self._struck = names or _struck_entries(rates, model)
        self.probability = checks.number("probability", probability, 0, 1)

    @property
    def typical_model(self) -> MatrixModel:
        """The typical model of a year without a catastrophe."""
        return self.source.typical_model

    @property
    def is_independent(self) -> bool:
        return self.source.is_independent

    @property
    def period(self) -> int:
        return self.source.period

    @property
    def longest_wait(self) -> float:
        rarer = min(self.probability, 1 - self.probability)
        return max(self.source.longest_wait, 1 / rarer if rarer else 1)

    @property
    def floors_rates(self) -> bool:
        return self.source.floors_rates

    @property
    def _name(self) -> str:
        return f"catastrophe {len(self._inner) + 1}" if self._inner else "catastrophe"

    def _struck_model(self, model: MatrixModel) -> MatrixModel:
        if not isinstance(self._struck, tuple):
            return model.mapped(partial(np.multiply, (1 - self._struck * self.severity)[:, None]))
        rates, kept = model.named_rates, zip(self._struck, 1 - self.severity, strict=True)
        return model.with_values({name: rates[name] * share for name, share in kept if name in rates})

    @cached_property
    def finite(self) -> FiniteEnvironment | None:
        """The finite environment in which model 2i is the source's model i, and 2i + 1 is the same in a catastrophe."""
        calm = self.source.finite
        if calm is None or len(calm.models) > MOST_MODELS_DOUBLED:
            return None
        models, names = [], []
        for name, model, parts in zip(calm.names, calm.models, np.stack(calm.stacks, axis=1), strict=True):
            model = model if model.named_rates else MatrixModel.from_parts(parts, model.states)
            models += [model, self._struck_model(model)]
            names += [name, f"{name} with {self._name}"]
        chances = [1 - self.probability, self.probability]
        transition = np.kron(calm.transition, [chances, chances])
        return FiniteEnvironment(
            models, names, transition, np.kron(calm.probabilities, chances), np.kron(calm.first, chances)
        )

    def years(self, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return self._strike(self.source.years(chains, rng), chains, rng)

    def years_around(self, estimates: Sequence[Stacks], chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return self._strike(self.source.years_around(estimates, chains, rng), chains, rng)

    def years_shifted(self, shifts: checks.Array, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        return self._strike(self.source.years_shifted(shifts, chains, rng), chains, rng)

    def _strike(self, years: Iterator[Year], chains: int, rng: np.random.Generator) -> Iterator[Year]:
        """The source's `years`, in each of which a catastrophe strikes some of the chains."""
        # A stream of its own leaves the other years as they would be without catastrophes, for fair comparisons.
        strikes = side_stream(rng, len(self._inner))
        for year in years:
            hit = strikes.random(chains) < self.probability
            if year.selected is not None and self.finite is not None:
                yield self.finite.year(2 * year.selected + hit)
            else:
                yield self._struck_year(year, hit)

    def _struck_year(self, year: Year, hit: Array) -> Year:
        """The year with a catastrophe in the chains that are `hit`."""
        surprise, rescale = (hit - self.probability)[:, None], year.scaled
        controls = surprise if year.controls is None else np.hstack([surprise, year.controls])
        if isinstance(self._struck, tuple):
            assert rescale is not None
            year = rescale(dict(zip(self._struck, 1 - np.outer(self.severity, hit), strict=True)))
            return Year(year.parts, controls=controls, repairs=year.repairs, scaled=year.scaled)
        parts = [part.copy(order="K") for part in year.parts]
        for part, factors in zip(parts, 1 - self._struck * self.severity, strict=True):
            part[np.broadcast_to(hit, len(part))] *= factors
        scaled = rescale and (lambda factors: self._struck_year(rescale(factors), hit))
        return Year(parts, controls=controls, repairs=year.repairs, scaled=scaled)

    @property
    def named_rates(self) -> dict[str, float]:
        return self.source.named_rates

    @property
    def ordinary_years(self) -> Environment:
        return self.source.ordinary_years

    @property
    def estimated_models(self) -> dict[str, MatrixModel]:
        return self.source.estimated_models

    def with_models(self, models: Sequence[MatrixModel]) -> "Catastrophes":
        source = self.source.with_models(models)
        return Catastrophes(source, probability=self.probability, severity=self.severity, rates=self._struck)

    def _kinds(self) -> dict[str, "Catastrophes"]:
        """Each kind of catastrophe in the nest, innermost first, by the name that its values go under."""
        if not self._inner:
            return {"catastrophe": self}
        return {f"catastrophe {number}": kind for number, kind in enumerate([*self._inner, self], 1)}

    def values(self) -> dict[str, float]:
        """The values of the ordinary years, and then the probability and the largest severity of each kind."""
        values = self.ordinary_years.values()
        for name, kind in self._kinds().items():
            values |= {f"{name} probability": kind.probability, f"{name} severity": float(kind.severity.max())}
        return values

    def with_values(self, changes: Mapping[str, float]) -> Environment:
        values = checks.updated(self.values(), changes)
        result = self.ordinary_years.with_values({name: values[name] for name in self.ordinary_years.values()})
        for name, kind in self._kinds().items():
            by_stage = kind.severity / kind.severity.max() if kind.severity.any() else np.ones(len(kind.severity))
            probability, severity = values[f"{name} probability"], values[f"{name} severity"] * by_stage
            result = Catastrophes(result, probability=probability, severity=severity, rates=kind._struck)
        return result

    def summary(self) -> tuple[str, dict[str, object]]:
        title, values = self.source.summary()
        low, high = self.severity.min(), self.severity.max()
        lost = f"{low:.1%}" if low == high else f"{low:.1%} to {high:.1%}, by stage"
        own = {f"yearly chance of {self._name}": self.probability, f"loss in {self._name}": lost}
        return title if self._inner else f"Catastrophes over {title}", {**own, **values}


def _struck_entries(rates: Any, model: MatrixModel) -> Array:
    """The marks on the entries that `rates` chooses."""
    struck = locked(chosen_rates("rates", rates, model))
    if not struck.any():
        raise ValueError("rates has no entries, so a catastrophe would do nothing. Choose at least one.")
    if not (struck * np.stack(model.parts)).any() and model.matrix.any():
        text = "The chosen rates are all 0 in a typical year, so a catastrophe does nothing then. Check rates."
        findings.warn("catastrophe without effect", text, parameters=["rates"])
    return struck
