"""The usual vital rates of a size-structured population, as an IPM or as normally varying years."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from demography.checks import Array, Immutable, Undefined
from demography.environments.parameter_distributions import NormalParameters
from demography.environments.parameter_selection import ParameterSelection
from demography.models.ipm import IPM
from demography.models.mesh import Mesh
from demography.models.sizes import NormalSize
from demography.models.transition import discretise
from demography.models.vital_rates import Covariates
from demography.results import Result, frame

if TYPE_CHECKING:
    import pandas as pd

FEWEST_YEARS = 3  # for a covariance


class VitalRates(Immutable, Result):
    """Functions of size z, from a flat mapping of `parameters`:

    survival_, reproduction_  intercept and slope on the logit scale; without reproduction_, everyone reproduces
    growth_                   intercept, slope and sd of next size
    offspring_                intercept and slope on the log scale, for those that reproduce; without it, one each
    recruit_                  intercept (their mean size) and sd
    establishment_root        the square root of recruits per offspring: a year drawn on this scale is never negative
    """

    parameters: dict[str, Any]

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self.parameters = dict(parameters)

    def _line(self, rate: str, z: Array) -> Array:
        return self.parameters[f"{rate}_intercept"] + self.parameters[f"{rate}_slope"] * np.asarray(z)

    def survival(self, z: Array) -> Array:
        return _logistic(self._line("survival", z))

    def growth(self, z: Array) -> Array:
        """The mean next size."""
        return self._line("growth", z)

    def reproduction(self, z: Array) -> Array:
        fitted = "reproduction_slope" in self.parameters
        return _logistic(self._line("reproduction", z)) if fitted else np.ones(np.shape(z))

    def offspring(self, z: Array) -> Array:
        return np.exp(self._line("offspring", z)) if "offspring_slope" in self.parameters else np.ones(np.shape(z))

    @property
    def establishment(self) -> float:
        """Recruits per offspring."""
        return self.parameters["establishment_root"] ** 2

    def fecundity(self, z: Array) -> Array:
        """Next year's recruits for each individual counted this year."""
        return self.reproduction(z) * self.offspring(z) * self.establishment

    def ipm(self, mesh: Mesh, eviction: str = "renormalise", *, warn: bool = True) -> IPM:
        """The model. Turn `warn` off when building many, and check `evicted_share` yourself."""
        recipe: dict[str, Any] = {
            "survival": self.survival,
            "growth": NormalSize(self.growth, self.parameters["growth_sd"]),
            "fecundity": self.fecundity,
            "offspring": NormalSize(self.parameters["recruit_intercept"], self.parameters["recruit_sd"]),
        }
        return IPM(**recipe, mesh=mesh, eviction=eviction, warn=warn)

    def summary(self) -> tuple[str, dict[str, object]]:
        return "Vital rates", dict(self.parameters)

    def table(self) -> "pd.DataFrame":
        """The parameters."""
        return frame({"value": list(self.parameters.values())}, list(self.parameters), "parameter")


def _logistic(logit: Array) -> Array:
    return np.exp(-np.logaddexp(0, -logit))


def normal_years(yearly: Mapping[str, VitalRates], mesh: Mesh, eviction: str = "renormalise") -> ParameterSelection:
    """Independent years whose parameters are normal, with the means and covariances of those in `yearly`."""
    if len(yearly) < FEWEST_YEARS:
        raise Undefined(f"There are {len(yearly)} year(s), and parameter selection needs at least {FEWEST_YEARS}.")
    names = list(next(iter(yearly.values())).parameters)
    table = np.array([[rates.parameters[name] for name in names] for rates in yearly.values()])
    varies = np.ptp(table, axis=0) > 0
    shared = {name: value for name, value, free in zip(names, table[0], varies, strict=True) if not free}
    means = {name: mean for name, mean in zip(names, table.mean(axis=0), strict=True) if name not in shared}
    # Dividing by n gives these years the same spread as when they are resampled whole.
    covariance = np.atleast_2d(np.cov(table[:, varies], rowvar=False, ddof=0))

    def build(values: dict[str, float]) -> IPM:
        return VitalRates(shared | values).ipm(mesh, eviction, warn=False)

    def batch(values: dict[str, Array]) -> tuple[Array, Array]:
        count = len(next(iter(values.values())))
        rates = VitalRates({name: np.broadcast_to((shared | values)[name], count)[:, None] for name in names})

        def placed(centres: Array, sds: Array) -> Array:
            """The chance of each node for every year and centre, with shape (years, nodes, centres)."""
            spread = np.broadcast_to(sds, centres.shape).ravel()
            sizes = NormalSize(lambda z: z, lambda z: spread)
            matrix = discretise("growth", sizes, centres.ravel(), mesh, eviction, Covariates()).matrix
            return matrix.reshape(len(mesh), *centres.shape).transpose(1, 0, 2)

        growth = placed(rates.growth(mesh.nodes), rates.parameters["growth_sd"])
        recruits = placed(rates.parameters["recruit_intercept"], rates.parameters["recruit_sd"])
        return growth * rates.survival(mesh.nodes)[:, None], recruits * rates.fecundity(mesh.nodes)[:, None]

    return ParameterSelection(build, NormalParameters(means, covariance=covariance), batch=batch)
