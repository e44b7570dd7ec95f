import pytest

import demography as dm
from demography.models.states import States


def test_blocks_of_stages_and_sizes_lie_end_to_end():
    states = States({"seed": None, "plant": dm.Mesh.midpoint(0, 1, 2), "dormant": None})
    assert states.labels == ("seed", "plant 0.25", "plant 0.75", "dormant")
    assert states.widths.tolist() == [1, 0.5, 0.5, 1]
    assert states.slices == {"seed": slice(0, 1), "plant": slice(1, 3), "dormant": slice(3, 4)}
    assert states.mesh is None
    assert states != States({"plant": dm.Mesh.midpoint(0, 1, 2), "seed": None, "dormant": None})


def test_one_mesh_labels_its_tables_by_size():
    index = States({"size": dm.Mesh.midpoint(0, 1, 2)}).index()
    assert (index.name, index.tolist()) == ("size", pytest.approx([0.25, 0.75]))
