import numpy as np
import pytest
from matplotlib.figure import Figure

import demography as dm
from demography import Flow
from demography.display import plot_eviction, plot_kernel
from demography.examples import soay

ODD = r"$\oops$ <b>"
MESH = dm.Mesh.gauss_legendre(0, 10, 30)
MODEL = dm.GeneralIPM(
    states={"size": MESH, "dormant": None, ODD: None},
    survival=[
        Flow("size", "size", 0.6, dm.NormalSize(lambda z: 3 + 0.4 * z, 0.9)),
        Flow("size", "dormant", 0.2),
        Flow("dormant", "size", 0.7, dm.NormalSize(4, 1)),
        Flow(ODD, "size", 0.1, dm.NormalSize(3, 0.8)),
    ],
    fecundity=[Flow("size", ODD, lambda z: z)],
)
SHEEP = soay.model(25)


@pytest.fixture
def ax():
    return Figure(figsize=(4, 3), dpi=40).subplots()


@pytest.mark.parametrize("model", [MODEL, SHEEP], ids=["one mesh", "ages"])
@pytest.mark.parametrize("quantity", [None, "sensitivity", "eigenvectors", "entries", "states", "flows"])
def test_each_picture_draws_on_one_axes(ax, model, quantity):
    assert model.plot(quantity, size=ODD, ax=ax) is ax
    ax.figure.draw_without_rendering()


def test_the_elasticity_over_the_mesh_and_its_strips_integrates_to_one(ax):
    image = MODEL.plot("elasticity", ax=ax).collections[0]
    widths = np.diff(image.get_coordinates()[0, :, 0])
    masses = image.get_array() * np.outer(widths, widths)
    assert masses.sum() == pytest.approx(1)
    assert masses[0].sum() == pytest.approx(MODEL.table("flows")["elasticity"]["survival", "size", "dormant"])
    assert np.array_equal(image.get_array()[2:, 2:], MODEL.elasticity_surface[:30, :30])
    assert ax.get_yticklabels()[0].get_text() == "dormant"


def test_several_meshes_are_drawn_as_the_matrix_with_the_same_growth_rate(ax):
    cells = plot_kernel(SHEEP, ax=ax).images[0].get_array()
    assert cells.shape == (22, 22)
    assert np.linalg.eigvals(cells.data).real.max() == pytest.approx(SHEEP.growth_rate)
    shares = plot_kernel(SHEEP, "elasticity", ax=ax).images[1].get_array()
    assert shares[2, 1] == pytest.approx(SHEEP.elasticity[50:75, 25:50].sum())


def test_a_pair_of_states_gives_their_surface(ax):
    SHEEP.plot("elasticity", source="age 1", target="age 2", ax=ax)
    assert np.array_equal(ax.collections[0].get_array(), SHEEP.elasticity_surface[50:75, 25:50])
    with pytest.raises(ValueError, match=r"target \(a state with a mesh\) is None"):
        SHEEP.plot(source="age 1", ax=ax)
    with pytest.raises(ValueError, match="Leave them out"):
        SHEEP.plot("eigenvectors", source="age 1", target="age 2", ax=ax)


def test_curves_leave_discrete_states_to_the_legend(ax):
    MODEL.plot("stable_structure", ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(MODEL.stable_density[:30])
    assert ax.get_legend().get_texts()[0].get_text() == f"dormant: {MODEL.stable_structure[30]:.3g}"


def test_eviction_and_lives_by_age(ax):
    plot_eviction(SHEEP, ax=ax)
    assert np.array_equal(ax.lines[3].get_ydata(), SHEEP.evicted_survivors[75:100])
    assert len(ax.get_legend().get_texts()) <= 8
    assert len(dm.life_history(SHEEP).plot(ax=ax).lines) == 3 * 22


def test_stochastic_elasticities(ax):
    result = dm.stochastic_sensitivity(MODEL, rng=1)
    drawn = result.plot(ax=ax).collections[0].get_array()
    assert drawn[2:, 2:].data == pytest.approx(MODEL.elasticity_surface[:30, :30])
