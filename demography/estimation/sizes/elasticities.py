"""Elasticities by vital rate and size (Ellner, Childs & Rees 2016, chapters 4 and 7).

Let column j of D be the change in column j of the kernel when a rate at size j is multiplied by 1 + ε, over ε. The
elasticity is then v' D[:, j] w[j] / λ, and in varying years the mean of the same with each year's v, D and w. The
kernel is linear in every chance and count, so D is a plain difference. A next size moves along the slope of v.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from demography.analysis.stochastic_sensitivity import stochastic_sensitivity
from demography.checks import Array, Seed
from demography.environments.kernel_selection import KernelSelection
from demography.estimation.sizes.size_records import SizeRecords
from demography.estimation.sizes.vital_rates import BANK, SIZED, VitalRates
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel
from demography.models.mesh import Mesh
from demography.results import DataFrame, Result, draw, frame

WORDS = {
    "survival": "survival",
    "growth": "survivors' next size",
    "reproduction": "the chance of reproducing",
    "offspring": "the number of offspring",
    "recruit": "recruits' size",
    "dormancy": "the chance of going dormant",
    "dormant_survival": "survival while dormant",
    "staying_dormant": "the chance of staying dormant",
    "entering": "the chance of entering the seed bank",
    "staying": "the chance of staying in the seed bank",
    "emerging": "the chance of emerging from the seed bank",
}


def derivatives(rates: VitalRates, model: GeneralIPM, is_logged: bool) -> dict[str, Array]:
    """The matrix D for each rate, by its name. If the sizes `is_logged`, 1% more size is a step of 0.01 in them."""
    mesh, sized = model.states.meshes[SIZED], model.states.slices[SIZED]

    def of_rate(rate: str) -> Array:
        halved = rates.with_rates(**{rate: lambda z: rates.at(rate, z) / 2})
        return 2 * (model.matrix - halved.ipm(mesh, model.eviction, warn=False).matrix)

    def of_size(part: Array, sources: list[slice]) -> Array:
        slopes = np.transpose(np.gradient(np.eye(len(mesh)), mesh.nodes, axis=0)) * (1 if is_logged else mesh.nodes)
        found = np.zeros_like(part)
        for source in sources:
            found[sized, source] = slopes @ part[sized, source]
        return found

    def of_block(part: Array, target: slice, source: slice) -> Array:
        found = np.zeros_like(part)
        found[target, source] = part[target, source]
        return found

    found = {"survival": of_rate("survival"), "growth": of_size(model.survival, [sized])}
    if "reproduction" in rates.curves or "reproduction_slope" in rates.parameters:
        found["reproduction"] = of_rate("reproduction")
    found |= {"offspring": model.fecundity, "recruit": of_size(model.fecundity, [sized])}
    if rates.cycle.has_dormancy:
        found |= {rate: of_rate(rate) for rate in ("dormancy", "dormant_survival", "staying_dormant")}
    if rates.cycle.seed_bank:
        bank = model.states.slices[BANK]
        found["recruit"] += of_size(model.survival, [bank])
        found["entering"] = of_block(model.fecundity, bank, sized)
        found["staying"] = of_block(model.survival, bank, bank)
        found["emerging"] = of_block(model.survival, sized, bank)
    return found


@dataclass(frozen=True, repr=False, eq=False)
class RateElasticities(Result):
    """The elasticities to the vital rates: `values` has the percentage change in growth for 1% more, in each state.

    `by_state` is the kernel's own elasticity, which sums to 1. `errors` are the Monte Carlo errors of the totals.
    """

    records: SizeRecords
    model: MatrixModel
    values: dict[str, Array]
    by_state: Array
    errors: dict[str, float]

    @property
    def symbol(self) -> str:
        return "λs" if self.errors else "λ"

    @property
    def mesh(self) -> Mesh:
        return self.model.states.meshes[SIZED]

    @property
    def totals(self) -> dict[str, float]:
        """Each rate's elasticity, summed over all states."""
        return {rate: float(values.sum()) for rate, values in self.values.items()}

    def middle_half(self, values: Array | None = None) -> tuple[float, float]:
        """The sizes, as measured, between which half of the elasticity lies; by default, of the kernel's."""
        values = np.abs(self.by_state if values is None else values)[: len(self.mesh)]
        if not values.sum() > 1e-12:
            return np.nan, np.nan
        quartiles = np.interp([0.25, 0.75], np.append(0, values.cumsum()) / values.sum(), self.mesh.edges)
        low, high = np.exp(quartiles) if self.records.log_scale else quartiles
        return float(low), float(high)

    @property
    def in_words(self) -> str:
        """Two sentences on the sizes and the rates that matter most."""
        low, high = self.middle_half()
        totals = sorted(self.totals.items(), key=lambda pair: -abs(pair[1]))
        shown = [pair for place, pair in enumerate(totals) if place < 2 or pair[0] == "offspring"]
        effects = [f"{total:.2g}% for {WORDS[rate]}" for rate, total in shown]
        return (
            f"Individuals with {self.records.columns['size']} from {low:.3g} to {high:.3g} hold the middle half of the "
            f"elasticity of {self.symbol}. A 1% gain in a rate changes {self.symbol} by {', '.join(effects[:-1])} and "
            f"{effects[-1]}."
        )

    def table(self) -> DataFrame:
        """A row for each rate: its elasticity over all sizes, and the sizes that hold the middle half of it."""
        lows, highs = zip(*map(self.middle_half, self.values.values()), strict=True)
        columns = {"elasticity": list(self.totals.values())}
        columns |= {"simulation error": list(self.errors.values())} if self.errors else {}
        return frame(columns | {"from size": lows, "to size": highs}, [WORDS[rate] for rate in self.values], "rate")

    def by_size(self) -> DataFrame:
        """Each rate's elasticity as a density over size, on the scale of the analysis."""
        densities = {WORDS[rate]: values[: len(self.mesh)] / self.mesh.weights for rate, values in self.values.items()}
        return frame({name: values for name, values in densities.items() if values.any()}, self.mesh.nodes, "size")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the elasticities over size."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return f"Elasticities of {self.symbol}", {WORDS[rate]: total for rate, total in self.totals.items()}


def of_one_model(records: SizeRecords, rates: VitalRates, model: GeneralIPM) -> RateElasticities:
    """The elasticities of λ for one fitted model."""
    weights = model.sensitivity / model.growth_rate
    values = {
        rate: (weights * change).sum(axis=0) for rate, change in derivatives(rates, model, records.is_logged).items()
    }
    return RateElasticities(records, model, values, model.elasticity.sum(axis=0), {})


def of_years(
    records: SizeRecords, rates: Mapping[str, VitalRates], models: Mapping[str, GeneralIPM], steps: int, rng: Seed
) -> RateElasticities:
    """The elasticities of λs, when each year is drawn at random from `models`."""
    years = KernelSelection(models)
    slopes = stochastic_sensitivity(years, steps, rng=rng)
    changes = {id(model): derivatives(rates[year], model, records.is_logged) for year, model in models.items()}

    def change(rate: str, model: MatrixModel) -> Array:
        return changes[id(model)][rate]

    values, errors = {}, {}
    for rate in changes[id(years.models[0])]:
        table = slopes.to_vital_rate(lambda model: np.ones(len(model.stages)), partial(change, rate))
        values[rate] = table["sensitivity"].to_numpy()
        errors[rate] = slopes.to_perturbation(partial(change, rate)).standard_error
    return RateElasticities(records, years.mean_model, values, slopes.elasticity.sum(axis=0), errors)
