"""Border privet, Ligustrum obtusifolium, an invasive shrub whose seeds wait a year (Levin, Crandall & Knight 2019).

Size is height in cm. The coefficients and the mesh are those of the general IPM that comes with the R package ipmr.
"""

import numpy as np

from demography import checks
from demography.checks import Array
from demography.models.flows import Flow
from demography.models.ipm import GeneralIPM
from demography.models.mesh import Mesh
from demography.models.size_distributions import NormalSize

LOWER, UPPER = 1.02, 624.0
# The logit of survival, by rising power of height; and the intercept and sd of growth.
TREATMENTS = {
    "control": ((-0.352, 0.122, -0.000213), 5.781, 20.55699),
    "competitors removed": ((0.0209, 0.0831, -0.00012999), 7.229, 21.72262),
}
GERMINATION, ESTABLISHMENT = 0.5067, 0.15


def seeds(z: Array) -> Array:
    """The number of a plant's seeds that will germinate, by its height."""
    return GERMINATION * np.exp(2.6204 + 0.01256 * z) / (1 + np.exp(11.46 - 0.0835 * z))


def model(treatment: str = "control", nodes: int = 500, *, eviction: str = "renormalise") -> GeneralIPM:
    """The IPM for one of `TREATMENTS`."""
    logit, intercept, sd = TREATMENTS[checks.choice("treatment", treatment, TREATMENTS)]

    def survival(z: Array) -> Array:
        return 1 / (1 + np.exp(-np.polynomial.polynomial.polyval(z, logit)))

    return GeneralIPM(
        states={"seed": None, "plant": Mesh.midpoint(LOWER, UPPER, nodes)},
        survival=[
            Flow("plant", "plant", survival, NormalSize(lambda z: intercept + 0.988 * z, sd)),
            Flow("seed", "plant", ESTABLISHMENT, NormalSize(5.6655, 2.0734)),
        ],
        fecundity=[Flow("plant", "seed", seeds)],
        eviction=eviction,
        warn=False,  # the source cuts growth off at the smallest height on purpose
    )
