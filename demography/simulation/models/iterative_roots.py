"""λ and R0 of a large matrix by iteration. Each gives None if it is in doubt, and the plain method is then used."""

import numpy as np

from demography.checks import Array

# Above this many classes, Arnoldi iteration beats a full eigendecomposition.
ITERATIVE_SIZE = 60


def arnoldi_root(block: Array) -> tuple[float, Array] | None:
    """The root and its right eigenvector by Arnoldi iteration, or None unless A w = λ w holds in every entry."""
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse.linalg import ArpackError, eigs

    try:
        values, vectors = eigs(block, k=1, which="LR", v0=np.ones(len(block)), maxiter=100)
    except ArpackError:
        return None
    root, vector = float(values[0].real), np.abs(vectors[:, 0])
    if not root > 0:
        return None
    factors = None
    # Products restore the relative accuracy of tiny entries. The far tails of a narrow kernel need inverse iteration.
    for step in range(50):
        following = block @ vector / root
        if step >= 4 and (np.abs(following - vector) <= 1e-9 * vector + 1e-250).all() and vector.any():
            return root, following
        if step >= 12:
            factors = factors or lu_factor((1 + 1e-10) * np.eye(len(block)) - block / root, check_finite=False)
            following = np.abs(lu_solve(factors, following, check_finite=False))
        if not 0 < following.max() < np.inf:
            break
        vector = following / following.max()
    return None


def generation_root(survival: Array, fecundity: Array) -> float | None:
    """R0, the root of F (I - U)⁻¹, by following generations. That is several times as fast as taking the inverse."""
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, is_singular = dgetrf(np.eye(len(survival)) - survival, overwrite_a=True)
    born = np.ones(len(survival))
    if is_singular or not (dgetrs(factors, pivots, born, trans=1)[0] > 0).all():  # lifespans that make no sense
        return None
    for _ in range(100):
        following = fecundity @ dgetrs(factors, pivots, born)[0]
        if not following.any():
            return 0.0
        root = following.sum() / born.sum()
        if (np.abs(following / root - born) <= 1e-12 * born + 1e-250).all():
            return float(root)
        born = following / following.max()
    return None
