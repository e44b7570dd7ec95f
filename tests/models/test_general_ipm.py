import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm

import demography as dm
from demography import Flow
from demography.examples import privet, soay

SMALL, LARGE = dm.Mesh.midpoint(0, 4, 20), dm.Mesh.gauss_legendre(0, 12, 40)
SEEDLING, GROWTH = dm.NormalSize(2, 0.4), dm.NormalSize(lambda z: 3 + 0.5 * z, 0.8)


def build(**changes):
    """A seed bank, and two continuous states whose meshes differ."""
    arguments = {
        "states": {"young": SMALL, "seed": None, "adult": LARGE},
        "survival": [
            Flow("seed", "seed", 0.4),
            Flow("seed", "young", 0.2, SEEDLING),
            Flow("young", "adult", lambda z: 0.1 + 0.1 * z, GROWTH),
            Flow("adult", "adult", 0.8, GROWTH),
        ],
        "fecundity": [Flow("adult", "seed", lambda z: 0.5 * z), Flow("adult", "young", 0.1, SEEDLING)],
    }
    return dm.GeneralIPM(**arguments | changes)


def seed_bank(*survival, **options):
    flows = {"survival": list(survival), "fecundity": [Flow("plant", "seed", 2)]}
    return dm.GeneralIPM(states={"seed": None, "plant": LARGE}, **flows, **options)


def test_the_matrices_are_those_built_by_hand():
    def arriving(mesh, mean, sd):
        columns = mesh.weights[:, None] * norm.pdf(mesh.nodes[:, None], mean, sd)
        return columns / columns.sum(axis=0)

    young, seed, adult = slice(0, 20), slice(20, 21), slice(21, 61)
    survival, fecundity = np.zeros((2, 61, 61))
    survival[seed, seed] = 0.4
    survival[young, seed] = 0.2 * arriving(SMALL, 2, 0.4)
    survival[adult, young] = (0.1 + 0.1 * SMALL.nodes) * arriving(LARGE, 3 + 0.5 * SMALL.nodes, 0.8)
    survival[adult, adult] = 0.8 * arriving(LARGE, 3 + 0.5 * LARGE.nodes, 0.8)
    fecundity[seed, adult] = 0.5 * LARGE.nodes
    fecundity[young, adult] = 0.1 * arriving(SMALL, 2, 0.4)
    model = build()
    assert model.survival == pytest.approx(survival, abs=1e-12)
    assert model.fecundity == pytest.approx(fecundity, abs=1e-12)
    assert model.growth_rate == pytest.approx(np.linalg.eigvals(survival + fecundity).real.max())
    assert np.array_equal(model.states.block(model.survival, "young", "adult"), model.survival[adult, young])


@given(
    st.lists(
        st.tuples(st.floats(0.05, 1), st.floats(0.05, 3), st.sampled_from([None, SMALL, LARGE])), min_size=1, max_size=5
    )
)
def test_rates_that_ignore_size_give_a_leslie_matrix_on_any_meshes(ages):
    chances, births, meshes = zip(*ages, strict=True)
    sizes = [None if mesh is None else SEEDLING for mesh in meshes]
    model = dm.GeneralIPM(
        states={f"age {age}": mesh for age, mesh in enumerate(meshes)},
        survival=[Flow(f"age {age - 1}", f"age {age}", chances[age - 1], sizes[age]) for age in range(1, len(ages))],
        fecundity=[Flow(f"age {age}", "age 0", count, sizes[0]) for age, count in enumerate(births)],
        warn=False,
    )
    alive, years = np.cumprod([1, *chances[:-1]]), np.arange(len(ages)) + 1.0
    rate = brentq(lambda rate: (alive * births * rate**-years).sum() - 1, 0.01, 10)
    stable = alive * rate**-years
    assert model.growth_rate == pytest.approx(rate)
    assert model.net_reproductive_rate == pytest.approx(alive @ births)
    assert model.table("states")["stable share"].to_numpy() == pytest.approx(stable / stable.sum())
    assert model.table("flows")["elasticity"].sum() == pytest.approx(1)


def test_an_ipm_is_the_case_with_one_state():
    simple = dm.IPM(survival=0.8, growth=GROWTH, fecundity=lambda z: 0.1 * z, offspring=SEEDLING, mesh=LARGE)
    general = dm.GeneralIPM(
        states={"size": LARGE},
        survival=[Flow("size", "size", 0.5, GROWTH), Flow("size", "size", 0.3, GROWTH)],
        fecundity=[Flow("size", "size", lambda z: 0.1 * z, SEEDLING)],
    )
    assert isinstance(simple, dm.GeneralIPM)
    assert general.matrix == pytest.approx(simple.matrix)
    assert simple.project({"size": 10}, 1).sum(axis=1) == pytest.approx([10, 10 * general.growth_rate])
    assert general.evicted_share == pytest.approx(simple.evicted_share)
    assert general.evicted_survivors == pytest.approx(simple.evicted_survivors)
    assert dm.refine(general).growth_rate == pytest.approx(dm.refine(simple).growth_rate)


@pytest.mark.parametrize(("treatment", "rate"), [("control", 1.2219826), ("competitors removed", 1.2585492)])
def test_privet_with_the_evicted_spread_back(treatment, rate):
    assert privet.model(treatment).growth_rate == pytest.approx(rate, abs=5e-8)


def test_soay_sheep_match_the_books_code():
    model = soay.model()
    assert model.growth_rate == pytest.approx(1.0148327, abs=5e-8)
    assert model.net_reproductive_rate == pytest.approx(1.0948139, abs=5e-8)
    refined = dm.refine(model)
    assert refined.converged
    assert refined.nodes[-1] <= 2000
    assert refined.growth_rate == pytest.approx(1.0148327, abs=1e-6)


def test_the_elasticity_of_each_flow_is_the_slope_of_log_lambda():
    model = build()
    table = model.table("flows")
    for part in ("survival", "fecundity"):
        flows = model.arguments()[part]
        for flow in flows:
            rate = flow.rate if callable(flow.rate) else lambda z, value=flow.rate: value
            extra = Flow(flow.source, flow.target, lambda z, rate=rate: 1e-6 * rate(z), flow.size)
            slope = math.log(model.replace(**{part: [*flows, extra]}).growth_rate / model.growth_rate) / 1e-6
            assert table["elasticity"][part, flow.source, flow.target] == pytest.approx(slope, rel=1e-4)
    assert table["mean rate"]["survival", "young", "adult"] == pytest.approx(0.3, abs=1e-6)
    states = model.table("states")
    assert states["elasticity"].to_dict() == pytest.approx(table["elasticity"].groupby("from").sum().to_dict())
    assert states["mean size"]["young"] == pytest.approx(2)
    assert states["stable share"] @ states["mean reproductive value"] == pytest.approx(1)


def test_tables_are_by_state_and_size_and_can_be_given_back():
    model = build()
    table = model.table("stable_structure")
    assert table.loc["adult"].index.to_numpy() == pytest.approx(LARGE.nodes)
    shuffled = table["stable_structure"].sample(frac=1, random_state=1)
    assert model.project(shuffled, 1)[1] == pytest.approx(model.growth_rate * model.stable_structure)
    assert model.table().loc["seed", "seed"].to_numpy().item() == 0.4
    with pytest.raises(ValueError, match="Transpose"):
        model.states.block(model.table().T, "seed", "young")


def test_same_keeps_each_size():
    model = dm.GeneralIPM(
        states={"awake": SMALL, "dormant": SMALL},
        survival=[Flow("awake", "dormant", lambda z: z / 8, "same"), Flow("dormant", "awake", 0.5, "same")],
        fecundity=[Flow("awake", "awake", 1, SEEDLING)],
    )
    assert np.array_equal(model.survival[20:, :20], np.diag(SMALL.nodes / 8))
    assert dm.refine(model, 1e-3).converged


@pytest.mark.parametrize(
    ("rate", "size"),
    [
        (lambda rain: rain / 10, dm.NormalSize(lambda rain: 2 + rain, 1)),
        (lambda z, rain: rain / 10, lambda z_next, rain: norm.pdf(z_next, 2 + rain)),
        (lambda rain: rain / 10, norm(5).pdf),
        (lambda rain: rain / 10, lambda z_next, z: math.exp(-((z_next - 5) ** 2) / 2) / math.sqrt(2 * math.pi)),
    ],
)
def test_functions_from_a_discrete_state_need_no_size(rate, size):
    model = seed_bank(Flow("seed", "plant", rate, size), covariates={"rain": 3}, eviction="lose")
    assert model.survival[1:, 0] == pytest.approx(0.3 * LARGE.weights * norm.pdf(LARGE.nodes, 5), abs=1e-9)
    assert model.replace(covariates={"rain": 4}).survival[:, 0].sum() == pytest.approx(0.4, abs=1e-6)


def test_eviction_is_measured_among_those_with_a_size():
    flows = Flow("seed", "plant", 0.1, dm.NormalSize(0, 1)), Flow("seed", "seed", 0.3)
    with pytest.warns(dm.DemographyWarning, match="large: the size in survival 'seed' → 'plant' puts 50%"):
        model = seed_bank(*flows)
    assert model.evicted_share == pytest.approx(0.5)
    assert model.evicted_survivors[0] == pytest.approx(0.5 * 0.1 / 0.4)
    for eviction, kept in {"renormalise": 0.1, "clamp": 0.1, "lose": 0.05}.items():
        assert model.replace(eviction=eviction, warn=False).survival[1:, 0].sum() == pytest.approx(kept)


def test_one_fault_at_every_age_warns_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = soay.model(8)
    assert len({problem.name for problem in model.problems}) > 20
    assert 1 <= len(caught) <= 2
    assert "Other flows with this fault" in str(caught[0].message)


def test_refining_grows_every_mesh_and_names_a_jump():
    model = build()
    result = dm.refine(model, 1e-6)
    young, adult = result.model.states.meshes.values()
    assert result.converged
    assert (young.rule, adult.rule, len(young) + len(adult)) == ("midpoint", "gauss_legendre", result.nodes[-1])
    assert len(young) > 2 * len(SMALL)
    jumping = model.replace(fecundity=[Flow("adult", "seed", lambda z: 4.0 * (z > 5.5))])
    with pytest.warns(dm.DemographyWarning, match="fecundity 'adult' → 'seed' jumps at 5.5"):
        assert not dm.refine(jumping, 1e-5, most_nodes=300).converged
    with pytest.raises(ValueError, match="no mesh to refine"):
        dm.refine(dm.GeneralIPM(states={"seed": None}, survival=[Flow("seed", "seed", 0.5)], fecundity=[]))


def test_replacing_and_pickling():
    simple = seed_bank(Flow("seed", "plant", 0.125, SEEDLING))
    restored = pickle.loads(pickle.dumps(simple))
    assert restored.replace(mesh=SMALL).states.blocks == {"seed": None, "plant": SMALL}
    assert restored.project({"plant": 3}, 1)[1, 0] == pytest.approx(6)
    with pytest.raises(ValueError, match="Give only states"):
        build().replace(mesh=SMALL)
    without_functions = pickle.loads(pickle.dumps(build()))
    assert repr(without_functions) == repr(build())
    with pytest.raises(ValueError, match=r"again with GeneralIPM"):
        without_functions.replace(eviction="lose")


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([Flow("seeds", "seed", 0.5)], "source of a survival flow is 'seeds'.*Did you mean 'seed'"),
        ([Flow("seed", "tree", 0.5)], "target of a survival flow is 'tree'"),
        ([Flow("seed", "plant", 0.5)], r"has no size, but 'plant' has a mesh.*sd\)\.$"),
        ([Flow("plant", "plant", 0.5)], 'or size="same"'),
        ([Flow("seed", "plant", 0.5, "same")], "between states with one mesh"),
        ([Flow("plant", "seed", 0.5, SEEDLING)], "has a size, but 'seed' is discrete"),
        ([Flow("seed", "seed", 1.5)], "survival 'seed' → 'seed' is 1.5"),
        ([Flow("seed", "seed", "0.5")], "not a finite number"),
        ([Flow("plant", "seed", lambda z: z / 10)], "survival 'plant' → 'seed' is 1.0.* at size 10"),
        ([Flow("seed", "seed", 0.9), Flow("seed", "plant", 0.2, SEEDLING)], "out of 'seed' sum to 1.1,"),
        ([Flow("plant", "seed", lambda z: z / 20), Flow("plant", "plant", 0.5, GROWTH)], "out of 'plant 11.99' sum"),
        ([Flow("seed", "seed", lambda z: z / 100)], "'seed' have no size, but survival 'seed' → 'seed' depends"),
        ([Flow("seed", "seed", lambda z: 0.5 if z > 4 else 0.1)], "have no size"),
        ([Flow("seed", "plant", 0.5, GROWTH)], "have no size, but the size in survival"),
        ([Flow("seed", "plant", 0.5, 2.0)], "has the size 2.0"),
        ([("seed", "seed", 0.5)], "not a list of flows"),
    ],
)
def test_a_faulty_flow_is_refused(flows, message):
    with pytest.raises(ValueError, match=message):
        seed_bank(*flows)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (["seed"], "Give a dictionary"),
        ({0: None}, "named 0"),
        ({"seed": 100}, "Give a Mesh, or None"),
        ({"seed": None, "tuber": None}, "No flow enters or leaves the state 'tuber'"),
        ({"seed": dm.Mesh.midpoint(0, 2, 1), "seed 1": None}, "'seed 1' 2 times"),
        ({f"age {age}": dm.Mesh.midpoint(0, 1, 500) for age in range(22)}, "11,000 nodes in all"),
    ],
)
def test_faulty_states_are_refused(states, message):
    with pytest.raises(ValueError, match=message):
        dm.GeneralIPM(states=states, survival=[Flow("seed", "seed", 0.5)], fecundity=[])
