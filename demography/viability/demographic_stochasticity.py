"""Demographic stochasticity: each individual's fate and offspring are a matter of chance (Arrontes 2021, Appendix 1).

The n_j individuals of class j share out among next year's classes, and death, by one multinomial draw with the chances
U_ij. Births into class i are Poisson, with the mean Σ_j F_ij n_j. So next year's counts are whole numbers whose mean is
(U + F) n. `simulation/viability/fates.py` makes the draws.
"""

from collections.abc import Mapping
from typing import Any

from demography import matching
from demography.checks import Immutable
from demography.markup import Summarised


class DemographicNoise(Immutable, Summarised):
    """Options for `project(..., demographic=)`. Fates are multinomial, and offspring numbers Poisson unless given.

    rates      which are left to chance: "all", "survival", "fecundity", a matrix of True and False, or a mapping
               such as {"survival": ["juvenile"], "fecundity": True}. The others act at their expected value.
    offspring  by parent stage, the chance of each number of offspring: {"adult": {0: 0.2, 1: 0.5, 2: 0.3}}.
               Where the year's fecundity is below that mean, each offspring survives to be counted with the chance
               that makes up the difference; where it is above, offspring are duplicated at random.
    uniform    by parent stage, the width (most minus fewest) of a uniform range centred on the fecundity. A range
               that would pass below 0 narrows to keep its mean.
    """

    rates: Any
    offspring: dict[Any, Any]
    uniform: dict[Any, Any]

    def __init__(
        self,
        *,
        rates: Any = "all",
        offspring: Mapping[Any, Mapping[int, float]] | None = None,
        uniform: Mapping[Any, int] | None = None,
    ) -> None:
        for name, value in {"offspring": offspring, "uniform": uniform}.items():
            if value is not None and not matching.is_labelled(value):
                example = "{0: 0.2, 1: 0.5, 2: 0.3}" if name == "offspring" else "4"
                raise ValueError(f"{name} is {value!r}. Give a mapping from parent stages: {{'adult': {example}}}.")
        self.rates = rates
        self.offspring = {} if offspring is None else dict(offspring)
        self.uniform = {} if uniform is None else dict(uniform)

    def summary(self) -> tuple[str, dict[str, object]]:
        values: dict[str, object] = {"rates left to chance": self.rates if isinstance(self.rates, str) else "chosen"}
        values |= {f"offspring of {stage}": "as given" for stage in self.offspring}
        values |= {f"offspring of {stage}": f"uniform, width {width}" for stage, width in self.uniform.items()}
        return "DemographicNoise, with multinomial fates and otherwise Poisson offspring", values
