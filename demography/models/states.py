"""What the rows and columns of a model stand for: stages, or the nodes of a mesh.

An IPM is a matrix model once each continuous state is cut into nodes. Its vector holds the count at each node, which is
the density there times the node's width. So one class describes both kinds, and each analysis is written once.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, Immutable, locked
from demography.findings import Undefined
from demography.models.mesh import MOST_NODES, Mesh
from demography.results import DataFrame, frame

if TYPE_CHECKING:
    import pandas as pd

PARTS = ("survival", "fecundity")
MOST_IN_BULK = 1_000


class States(Immutable):
    """The states of a model, as named `blocks` in order. A block is one discrete stage (None), or a `Mesh` of nodes."""

    blocks: dict[str, Mesh | None]

    def __init__(self, blocks: Mapping[str, Mesh | None]) -> None:
        self.blocks = dict(blocks)

    @classmethod
    def discrete(cls, stages: Iterable[str]) -> "States":
        """The states of a matrix model with these stages."""
        return cls(dict.fromkeys(stages))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each state: a stage's own, or its block's and the size at its node."""
        names: list[str] = []
        for name, mesh in self.blocks.items():
            names += [name] if mesh is None else _node_labels(name, mesh)
        if not self.has_mesh:
            return tuple(names)
        labels = matching.Labels(names)
        labels.groups = {name: self.slices[name] for name in self.meshes}
        return labels

    @cached_property
    def widths(self) -> Array:
        """The range of sizes that each state stands for; 1 for a discrete state."""
        return locked(np.concatenate([[1.0] if mesh is None else mesh.weights for mesh in self.blocks.values()]))

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each block lies in a vector of states."""
        found, start = {}, 0
        for name, mesh in self.blocks.items():
            found[name] = slice(start, start + (1 if mesh is None else len(mesh)))
            start = found[name].stop
        return found

    @property
    def mesh(self) -> Mesh | None:
        """The mesh, if every state is a node of the same one."""
        return next(iter(self.blocks.values())) if len(self.blocks) == 1 else None

    @cached_property
    def meshes(self) -> dict[str, Mesh]:
        """The mesh of each continuous block, by the block's name."""
        return {name: mesh for name, mesh in self.blocks.items() if mesh is not None}

    @property
    def has_mesh(self) -> bool:
        """Whether any state is a node, so that single entries of the matrix mean little."""
        return bool(self.meshes)

    def assemble(self, pieces: Sequence[tuple[str, str, Array]], *years: int) -> Array:
        """The matrix that is the sum of some `pieces`, each a (source, target, block). `years` stacks that many."""
        if len(self.blocks) == len(pieces) == 1:
            return pieces[0][2]
        matrix = np.zeros((*years, len(self.widths), len(self.widths)))
        for source, target, block in pieces:
            matrix[..., self.slices[target], self.slices[source]] += block
        return matrix

    def totals(self, values: ArrayLike, axis: int = -1) -> Array:
        """The sum of `values` over each block, along an axis that has an entry for each state."""
        values = checks.array("values", values)
        if values.ndim == 0 or values.shape[axis] != len(self.labels):
            raise ValueError(f"values has shape {values.shape}. Give {len(self.labels)} numbers along axis {axis}.")
        return np.add.reduceat(values, [block.start for block in self.slices.values()], axis=axis)

    def block(self, matrix: ArrayLike, source: str, target: str) -> Array:
        """The part of a matrix or surface that leads from one block (columns) to another (rows)."""
        rows = self.slices[checks.choice("target", target, self.blocks)]
        columns = self.slices[checks.choice("source", source, self.blocks)]
        return matching.square("matrix", matrix, self.labels)[rows, columns]

    @cached_property
    def sizes(self) -> Array:
        """The size at each node; NaN for a discrete state."""
        return locked(np.concatenate([[np.nan] if mesh is None else mesh.nodes for mesh in self.blocks.values()]))

    def refuse_many(self, purpose: str) -> None:
        """Raise `Undefined` if there are too many nodes for `purpose`, as can happen when each age has its own mesh."""
        if self.mesh is None and self.has_mesh and len(self.labels) > MOST_IN_BULK:
            raise Undefined(
                f"{purpose} is out of reach for a model with {len(self.labels):,} nodes in all; the limit "
                f"is {MOST_IN_BULK:,}. Use fewer nodes in each state: refine shows how few are enough."
            )

    def index(self, name: str | None = None) -> "pd.Index":
        """The rows of a table by state. Sizes are numbers, so that they can be plotted and sliced."""
        import pandas as pd

        if not self.has_mesh:
            return pd.Index(self.labels, name=name or "stage")
        if self.mesh is not None:
            return pd.Index(self.mesh.nodes, name=name or "size")
        blocks = [state for state, block in self.slices.items() for _ in range(block.start, block.stop)]
        return pd.MultiIndex.from_arrays([blocks, self.sizes], names=[name or "state", f"{name or ''} size".strip()])

    def entry_names(self, marked: Array) -> tuple[str, ...]:
        """Names such as "survival young → adult", for the `entries` that are marked in a model's stacked parts."""
        kinds = PARTS if len(marked) == 2 else ("entry",)
        places = zip(*entries(marked), strict=True)
        return tuple(f"{kinds[part]} {self.labels[origin]} → {self.labels[to]}" for part, to, origin in places)

    def matrix_table(self, matrix: Array) -> DataFrame:
        """A matrix as a DataFrame, whose columns are "from" and rows "to"."""
        return frame(matrix, self.index("to"), columns=self.index("from"))

    def entry_table(self, columns: Mapping[str, Array], marked: Array, order: Array) -> DataFrame:
        """A DataFrame with a row for each `marked` entry, by rising `order`, and the entries of `columns` beside it."""
        to, origin = np.nonzero(marked)
        # Rounded, so that equal values come in the same order on every machine.
        rank = np.argsort(order[to, origin].round(10), kind="stable")
        to, origin = to[rank], origin[rank]
        ends = self.index("from")[origin], self.index("to")[to]
        moves = [end.get_level_values(level) for end in ends for level in range(end.nlevels)]
        return frame({name: matrix[to, origin] for name, matrix in columns.items()}, moves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, States) and list(self.blocks.items()) == list(other.blocks.items())

    def __hash__(self) -> int:
        return hash(tuple(self.blocks.items()))


def checked_states(blocks: object) -> States:
    """The `States` for a user's dictionary from names to meshes."""
    if not isinstance(blocks, Mapping) or not blocks:
        raise ValueError(f'states is {blocks!r}. Give a dictionary, such as {{"seed": None, "plant": mesh}}.')
    for name, mesh in blocks.items():
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f'A state is named {name!r}. Name each in words, such as "age 2".')
        if mesh is not None and not isinstance(mesh, Mesh):
            raise ValueError(f"The state {name!r} has a {type(mesh).__name__}. Give a Mesh, or None if it is discrete.")
    return shared_states(*blocks.items())


@lru_cache(maxsize=32)
def shared_states(*blocks: tuple[str, Mesh | None]) -> States:
    """The `States` with these blocks. Models share one object, so that it is checked and labelled only once."""
    states = States(dict(blocks))
    nodes = sum(map(len, states.meshes.values()))
    if nodes > MOST_NODES:
        raise ValueError(f"The meshes have {nodes:,} nodes in all, and the limit is {MOST_NODES:,}. Use fewer nodes.")
    checks.labels("The list of states and their nodes", states.labels, len(states.labels))
    return states


def entries(marked: Array) -> tuple[Array, Array, Array]:
    """The indices (part, to, from) of the marked entries: column by column, with survival before fecundity."""
    origin, to, part = np.nonzero(marked.T)
    return part, to, origin


@lru_cache(maxsize=32)
def _node_labels(name: str, mesh: Mesh) -> tuple[str, ...]:
    """A label for each node, such as "plant 1.25", with as few digits as tell the nodes apart."""
    for digits in range(4, 18):
        labels = tuple(f"{name} {node:.{digits}g}" for node in mesh.nodes.tolist())
        if len(set(labels)) == len(labels):
            break
    return labels
