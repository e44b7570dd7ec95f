"""Northern monkshood, the first integral projection model (Easterling, Ellner & Dixon 2000, Ecology 81: 694).

Size is stem diameter in mm. The coefficients are those that the PADRINO database records as model aaa310.
"""

import numpy as np

from demography.checks import Array
from demography.models.ipm import IPM
from demography.models.mesh import Mesh
from demography.models.size_distributions import NormalSize, SizeMixture, UniformSize

LOWER, UPPER = 0.0, 5.83
# The seedlings' density jumps at the first two, and the mean size of a clone at the third.
BREAKS = (0.15, 0.25, 1.0)


def survival(z: Array) -> Array:
    return 1 / (1 + np.exp(-1.34 - 0.92 * z))


def fecundity(z: Array) -> Array:
    return 0.034 + 0.038 * z


growth = NormalSize(mean=lambda z: 0.37 + 0.73 * z, sd=lambda z: np.sqrt(0.127 + 0.23 * z))
seedlings = UniformSize(0.15, 0.25)
clones = NormalSize(
    mean=lambda z: np.where(z > 1, -0.3 + 0.57 * z, 0), sd=lambda z: np.sqrt(np.maximum(-0.0046 + 0.192 * z, 1e-7))
)
offspring = SizeMixture([(11 / 18, seedlings), (7 / 18, clones)])


def model(mesh: Mesh | None = None, *, eviction: str = "lose") -> IPM:
    """The IPM, by default on a mesh that gives λ to five decimals, and losing the evicted as the source does."""
    mesh = Mesh.gauss_legendre(LOWER, UPPER, 80, BREAKS) if mesh is None else mesh
    return IPM(survival=survival, growth=growth, fecundity=fecundity, offspring=offspring, mesh=mesh, eviction=eviction)
