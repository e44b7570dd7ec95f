"""Products of many matrices with many vectors, one pair for each trajectory."""

from itertools import pairwise

import numpy as np

from demography.checks import Array


def multiply(matrices: Array, vectors: Array) -> Array:
    """The product matrices[c] @ vectors[c] for each row c. A stack of one matrix serves all the rows."""
    if len(matrices) == 1:
        return (matrices[0] @ vectors.T).T
    if matrices.strides[0] == matrices.itemsize:  # trajectories lie side by side in memory, which suits einsum
        return np.einsum("cij,cj->ci", matrices, vectors)
    return np.matmul(matrices, vectors[:, :, None])[:, :, 0]


def multiply_selected(vectors: Array, matrices: Array, selected: Array) -> Array:
    """The product vectors[c] @ matrices[selected[c]] for each row c, in whichever of three ways is quickest."""
    (chains, classes), kinds = vectors.shape, len(matrices)
    if kinds * classes <= 100:
        every = vectors @ matrices.transpose(1, 0, 2).reshape(classes, -1)
        return every.reshape(-1, classes).take(selected + np.arange(0, chains * kinds, kinds), axis=0)
    if chains * classes**2 < 5_000 * min(kinds, chains):
        return np.matmul(vectors[:, None, :], matrices[selected])[:, 0, :]
    # One product for each environment, on the trajectories that have it.
    order = np.argsort(selected)
    grouped, products = vectors.take(order, axis=0).astype(float, copy=False), np.empty(vectors.shape)
    for matrix, (start, end) in zip(matrices, pairwise([0, *np.bincount(selected).cumsum().tolist()]), strict=False):
        if end > start:
            np.matmul(grouped[start:end], matrix, out=products[start:end])
    grouped[order] = products
    return grouped
