"""Rules that find the faults of a PADRINO model, each as a sentence. Nothing here changes a number."""

from collections.abc import Iterator

import numpy as np

from demography.io.databases.padrino_kernels import Kernel, Recipe
from demography.io.formats.cells import number_or_nan
from demography.models.matrix import MatrixModel

PLAUSIBLE_GROWTH = (0.1, 3)
# With an sd of a third of a bin, the midpoint rule makes or loses up to 22% of a normal density.
NARROWEST = 1 / 3
# A density must be amiss at this share of the sizes: an sd often shrinks to nothing at the very end of a mesh.
SHARE_OF_SIZES = 0.05


def has_doubled_width(kernels: list[Kernel]) -> bool:
    """Whether the bin width is applied both into (CD) and out of (DC) a discrete state."""
    return {"CD", "DC"} <= {kernel.family for kernel in kernels if kernel.has_width}


def table_faults(recipe: Recipe, kernels: list[Kernel]) -> Iterator[str]:
    """The faults that show in a model's tables and kernels."""
    if recipe.metadata.get("has_dd", "").upper() == "TRUE":
        yield "It is marked as density dependent, but no formula uses the population, so the matrix is a fixed one."
    if not number_or_nan(recipe.metadata["periodicity"]) > 0:
        yield "The length of a step is not given."
    if all(kernel.is_birth for kernel in kernels):
        yield "Every kernel counts as births. The id of a survival kernel must start with P."
    if doubled := has_doubled_width(kernels):
        yield (
            f"The bin width ({recipe.width:.3g}) is applied both into and out of a discrete state, so births through "
            "that state are multiplied by it, and λ depends on the number of nodes."
        )
    for kernel in kernels:
        needs_width = kernel.end == recipe.trait
        if recipe.states.mesh is None and kernel.has_width != needs_width and not (doubled and kernel.family == "CD"):
            yield f"Kernel {kernel.name} {'lacks the' if needs_width else 'has a needless'} bin width."
        yield from _kernel_faults(recipe, kernel)


def _kernel_faults(recipe: Recipe, kernel: Kernel) -> Iterator[str]:
    length = recipe.mesh.upper - recipe.mesh.lower
    by_next_size, by_size = (count > 1 for count in kernel.value.shape)
    for verb, state in (("starts", kernel.start), ("ends", kernel.end)):
        if state not in recipe.states.blocks:
            yield f"Kernel {kernel.name} {verb} in {state!r}, which is not a state of the model, so it is left out."
    if kernel.end == recipe.trait and not by_next_size and kernel.value.any():
        yield (
            f"Kernel {kernel.name} has no distribution of {'offspring' if kernel.is_birth else 'next'} sizes, so it "
            f"is multiplied by the length of the mesh ({length:.3g})."
        )
    if (by_size and kernel.start != recipe.trait) or (by_next_size and kernel.end != recipe.trait):
        yield f"Kernel {kernel.name} uses the size of a discrete state, which has none, so the smallest is taken."
    if kernel.has_total:
        yield f"Kernel {kernel.name} uses a total over the nodes, so λ may depend on how many there are."
    for name, sd in kernel.sds.items():
        if (share := np.mean(sd < NARROWEST * recipe.width)) > SHARE_OF_SIZES:
            yield f"The density {name} is far narrower than a bin at {share:.0%} of sizes, where the mesh distorts it."
        if (share := np.mean(sd > length)) > SHARE_OF_SIZES:
            yield f"The density {name} is far wider than the mesh at {share:.0%} of sizes, so most of it falls outside."


def matrix_faults(model: MatrixModel) -> Iterator[str]:
    """The faults that show in the finished matrix."""
    for name, block in model.states.slices.items():
        if name not in model.states.meshes and not np.delete(model.matrix[block.start], block.start).any():
            yield f"Nothing ever enters the state {name!r}."
    low, high = PLAUSIBLE_GROWTH
    if not low <= model.growth_rate <= high:
        yield f"λ is {model.growth_rate:.4g}, outside the plausible range of {low} to {high}."
