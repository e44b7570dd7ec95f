"""Rare bad years, laid over any other environment."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array, locked
from demography.environments.base import Environment, Year
from demography.environments.kernel_selection import as_environment
from demography.environments.rates import Layer, Means, RepairedYear, base_models, chosen_rates, years_around
from demography.models.matrix import MatrixModel


class Catastrophes(Layer):
    """Each year, with chance `probability`, the chosen `rates` lose the fraction `severity`.

    By default that is every rate, so a catastrophe kills that fraction before the year's growth and births.
    `severity` may differ by stage: give a list, or a mapping from stages. `rates` is "all", "survival", "fecundity",
    a matrix of True and False, or a mapping such as {"survival": ["juvenile"]}. Nest them for several kinds.
    """

    source: Environment
    probability: float
    severity: Array
    _struck: Array

    def __init__(
        self,
        source: Environment | MatrixModel,
        *,
        probability: float,
        severity: float | ArrayLike | Mapping[str, float],
        rates: Any = "all",
    ) -> None:
        environment = as_environment(source)
        model = environment.typical_model
        if not hasattr(severity, "keys") and np.ndim(severity) == 0:  # type: ignore[arg-type]
            severity = np.full(len(model.stages), checks.number("severity", severity, 0, 1))
        losses = checks.amounts("severity", severity, model.stages)
        checks.number("The largest severity (a fraction lost)", losses.max(), 0, 1)
        struck = chosen_rates("rates", rates, model)
        if not struck.any():
            raise ValueError("rates has no entries, so a catastrophe would do nothing. Choose at least one.")
        vars(self).update(source=environment, probability=checks.number("probability", probability, 0, 1))
        vars(self).update(severity=locked(losses), _struck=locked(struck))

    @property
    def typical_model(self) -> MatrixModel:
        """That of a year without a catastrophe."""
        return self.source.typical_model

    @property
    def _depth(self) -> int:
        return 1 + self.source._depth if isinstance(self.source, Catastrophes) else 0

    def _base_models(self) -> tuple[MatrixModel, ...]:
        return base_models(self.source)

    def _years_around(self, means: Means, chains: int, rng: np.random.Generator) -> Iterator[Year]:
        # A stream of its own leaves the other years as they would be without catastrophes, for fair comparisons.
        strikes = np.random.default_rng([self._depth, *copy.deepcopy(rng).integers(2**63, size=2).tolist()])
        kept = 1 - self._struck * self.severity
        for year in years_around(self.source, means, chains, rng):
            hit, parts = strikes.random(chains) < self.probability, [part.copy(order="K") for part in year.parts]
            for part, factors in zip(parts, kept, strict=True):
                part[np.broadcast_to(hit, len(part))] *= factors
            yield RepairedYear(parts, getattr(year, "repairs", {}))

    def _summary(self) -> tuple[str, dict[str, object]]:
        title, values = self.source._summary()
        low, high = self.severity.min(), self.severity.max()
        lost = f"{low:.1%}" if low == high else f"{low:.1%} to {high:.1%}, by stage"
        name = "catastrophe" + (f" {self._depth + 1}" if self._depth else "")
        own = {f"yearly chance of {name}": self.probability, f"loss in {name}": lost}
        return title if self._depth else f"Catastrophes over {title}", {**own, **values}
