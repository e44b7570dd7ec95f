"""The sampling error of linked sites as that of their one whole matrix, for the intervals of its λ."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from demography import checks
from demography.checks import Array, Seed
from demography.environments.linked_sites import LinkedSites
from demography.environments.movement import Movement
from demography.estimation.fitted import Fitted, FittedRates
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel

MOST_STATES = 100  # sites times stages, since each draw needs the eigenvalues of a whole matrix


@dataclass(frozen=True)
class FittedSites:
    """A `Fitted` whole. Each site has its `models` entry, drawn by its own `fits`, with the random numbers that it
    shares with any site of the same name in `samples`."""

    links: LinkedSites
    models: Mapping[str, MatrixModel]
    fits: Mapping[str, Fitted | None]
    samples: Mapping[str, str]

    @property
    def model(self) -> MatrixModel:
        return self.links.whole(self.models.values())

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, ...]:
        seed, names = int(checks.generator(rng).integers(2**63)), sorted(set(self.samples.values()))
        drawn = [
            fit.resample(count, np.random.default_rng([seed, names.index(self.samples[site])])) if fit else model.parts
            for (site, model), fit in zip(self.models.items(), self.fits.values(), strict=True)
        ]
        return tuple(map(self.links.movement.whole, zip(*drawn, strict=True)))


def whole_fit(sites: FittedSites) -> Fitted:
    """The same sampling error, as that of named rates if all of it is. A rate that sites share is then drawn once."""
    if (states := len(sites.links.states.labels)) > MOST_STATES:
        raise Undefined(f"Sites times stages is {states:,}, past the limit of {MOST_STATES} for that.")
    named = [model for model in sites.models.values() if isinstance(model, RateModel)]
    if len(named) < len(sites.models) or not all(isinstance(fit, FittedRates | None) for fit in sites.fits.values()):
        return sites
    return FittedRates(RateModel.combined(named, partial(_whole, sites.links.movement), sites.links.states))


def _whole(movement: Movement, parts: Array) -> Array:
    return movement.whole(list(parts))
