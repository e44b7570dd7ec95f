"""Rare bad years, laid over any other environment."""

import copy
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, locked
from demography.environments.base import Environment, Year
from demography.environments.kernel_selection import KernelSelection, SelectedYear, as_environment
from demography.environments.rates import Layer, Means, RepairedYear, base_models, chosen_rates, parts_of, years_around
from demography.models.matrix import MatrixModel

MOST_MODELS_DOUBLED = 500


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
        if not hasattr(severity, "keys") and np.ndim(severity) == 0:
            severity = np.full(len(model.stages), checks.number("severity", severity, 0, 1))
        losses = matching.amounts("severity", severity, model.stages)
        checks.number("The largest severity (a fraction lost)", losses.max(), 0, 1)
        struck = chosen_rates("rates", rates, model)
        if not struck.any():
            raise ValueError("rates has no entries, so a catastrophe would do nothing. Choose at least one.")
        if not (struck * parts_of(model)).any() and model.matrix.any():
            checks.warn(
                "The chosen rates are all 0 in a typical year, so a catastrophe does nothing then. Check rates."
            )
        vars(self).update(source=environment, probability=checks.number("probability", probability, 0, 1))
        vars(self).update(severity=locked(losses), _struck=locked(struck))

    @property
    def typical_model(self) -> MatrixModel:
        """That of a year without a catastrophe."""
        return self.source.typical_model

    @property
    def is_independent(self) -> bool:
        return self.source.is_independent

    @property
    def _longest_wait(self) -> float:
        rarer = min(self.probability, 1 - self.probability)
        return max(self.source._longest_wait, 1 / rarer if rarer else 1)

    @cached_property
    def _finite(self) -> KernelSelection | None:
        """Each of the source's models, followed by the same after a catastrophe."""
        calm = self.source._finite
        if calm is None or len(calm.models) > MOST_MODELS_DOUBLED:
            return None
        parts, typical = np.stack(calm._stacks, axis=1), calm.models[0]
        pairs = (pair for own in parts for pair in (own, own * (1 - self._struck * self.severity)))
        chances, result = [1 - self.probability, self.probability], object.__new__(KernelSelection)
        vars(result).update(
            models=tuple(MatrixModel._derived(pair, typical.stages, typical.mesh) for pair in pairs),
            names=tuple(name + suffix for name in calm.names for suffix in ("", f" with {self._name}")),
            transition=locked(np.kron(calm.transition, [chances, chances])),
            probabilities=locked(np.kron(calm.probabilities, chances)),
            _first=locked(np.kron(calm._first, chances)),
        )
        return result

    @property
    def _name(self) -> str:
        return "catastrophe" + (f" {self._depth + 1}" if self._depth else "")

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
            hit = strikes.random(chains) < self.probability
            if isinstance(year, SelectedYear) and self._finite is not None:
                yield SelectedYear(self._finite, 2 * year.selected + hit)
                continue
            parts = [part.copy(order="K") for part in year.parts]
            for part, factors in zip(parts, kept, strict=True):
                part[np.broadcast_to(hit, len(part))] *= factors
            controls = [(hit - self.probability)[:, None], *([] if year.controls is None else [year.controls])]
            yield RepairedYear(parts, getattr(year, "repairs", {}), controls)

    def summary(self) -> tuple[str, dict[str, object]]:
        title, values = self.source.summary()
        low, high = self.severity.min(), self.severity.max()
        lost = f"{low:.1%}" if low == high else f"{low:.1%} to {high:.1%}, by stage"
        own = {f"yearly chance of {self._name}": self.probability, f"loss in {self._name}": lost}
        return title if self._depth else f"Catastrophes over {title}", {**own, **values}
